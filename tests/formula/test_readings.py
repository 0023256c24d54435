"""What a formula means: spellings, precedence, pasted typography, and refusals."""

import math

import numpy as np
import pytest
from reading import refusal

import sfa_xl
from sfa_xl.formula import names_in, parse, parse_equation, to_text
from sfa_xl.models import FormulaModel, read_model

X, Y = [1, 2, 3, 5, 7, 10], [109, 149, 149, 191, 213, 224]


def value(text, **known):
    model = FormulaModel(parse(text), (), list(known))
    return model.values(np.array([list(known.values())], dtype=float), {})[0, 0]


@pytest.mark.parametrize(
    "text",
    [
        "a*(1-EXP(-b*x))",
        "=a*(1-exp(-b*x))",
        "y = a * (1 - np.exp(-b * x))",
        "=y=a*(1-math.exp(-b*x))",
        "y ~ a*(1-Exp(-b*x))",
        "y <- a*(1-exp(-b*x))",
        "f(x; a, b) = a*(1-e^(-b*x))",
        "a*(1-np.e**(-b*x));",
        "a.*(1-exp(-b.*x))",
        "a × (1 − e^(−b·x))",
        "“a*(1–EXP(–b*x))”",
        "‘a*(1-EXP(-b*x))’",
        "a\u00a0*（1－EXP(-b\u200b*x)）\r\n",
        "𝑎*(1-𝑒^(-𝑏*𝑥))",
        "a*(1-EXP(-b*[x]))",
    ],
)
def test_spellings_of_one_model(text):
    assert to_text(parse_equation(text).tree) == "a*(1-EXP(-b*x))"


@pytest.mark.parametrize(
    ("typed", "understood"),
    [
        ("x**2", "x^2"),
        ("x.^2./b", "x^2/b"),
        ("a*x²+b*x⁻¹", "a*x^2+b*x^(-1)"),
        ("x¹⁰", "x^10"),
        ("a*xᵇ", "a*x^b"),
        ("a*e⁻ˣ", "a*EXP(-x)"),
        ("1.5×10⁻³÷x", "1.5*10^(-3)/x"),
        ("α*√x+β₁", "α*SQRT(x)+β1"),
        ("\u00b5*\u03bc", "\u03bc*\u03bc"),
        ("pi*PI()*π*np.pi*Pi", "PI()*PI()*PI()*PI()*Pi"),
        ("(x≤1)+(x≥2)+(x≠3)+(x!=4)+(x==5)", "(x<=1)+(x>=2)+(x<>3)+(x<>4)+(x=5)"),
        ("IF(x>0,5; 1,25; 2.5)", "IF(x>0.5,1.25,2.5)"),
        ("MAX(0,5)", "MAX(0,5)"),
        ("NORM.DIST(x,m,s,TRUE())+false", "NORM.DIST(x,m,s,1)+0"),
        ("np.where(x>0,np.maximum(x,a),pmin(x,b))", "IF(x>0,MAX(x,a),MIN(x,b))"),
        ("np.log(x)+log(x)", "LN(x)+LOG(x)"),
        ("np.arctan2(v,u)+ATAN2(u,v)", "ATAN2(u,v)+ATAN2(u,v)"),
        ("[Time [s]]*`a b`*“c; d”*[exp]", "[Time [s]]*[a b]*[c; d]*[exp]"),
        ("gamma*max+k.on", "gamma*max+k.on"),
    ],
)
def test_how_it_is_understood(typed, understood):
    assert to_text(parse(typed)) == understood


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-(x-5)^2", -9),
        ("-x^2", -4),
        ("-x²", -4),
        ("(-x)^2", 4),
        ("2^-x", 0.25),
        ("2^-x*3", 0.75),
        ("8/x/2", 2),
        ("8-x-2", 4),
        ("1+x*3^2", 19),
        ("1+x>2", 1),
        ("50%*x", 1),
        ("4^50%", 2),
        ("e^x", math.exp(2)),
        ("LOG(1000)", 3),
        ("LOG(8,x)", 3),
        ("log2(8)+log1p(0)+expm1(0)+np.square(x)", 7),
        ("POWER(x,3)", 8),
        ("IF(x>1,10,20)+IF(x>3,1)", 10),
        ("MIN(x,3,-1,5,0)+MAX(x,3,-1,5,0)", 4),
        ("AND(x,1,0)+2*OR(0,0,x)+4*NOT(x)", 2),
        ("ABS(-x)+SIGN(-x)+INT(-2.5)", -2),
        ("MOD(-1,3)", 2),
        ("ERF(x)", math.erf(2)),
        ("GAMMA(5)", 24),
        ("NORM.DIST(x,1,2,TRUE)", (1 + math.erf(0.5 / math.sqrt(2))) / 2),
        ("dnorm(x,1,2)", math.exp(-1 / 8) / math.sqrt(8 * math.pi)),
        ("ATAN2(0,x)", math.pi / 2),
    ],
)
def test_values(text, expected):
    assert value(text, x=2) == pytest.approx(expected, rel=1e-14)


def test_case_tells_parameters_apart_and_e_is_one_unless_raised():
    assert names_in(parse("K*x/(k+x)+e*e^x+E^x")) == ("K", "x", "k", "e", "E")
    assert value("(e)^2", e=3) == 9


@pytest.mark.parametrize(
    ("text", "response"),
    [("[Rate (1/s)] = a*x", "Rate (1/s)"), ("N(t) = a*t", "N"), ("=a*x", None), ("a < -x", None)],
)
def test_the_left_side_names_the_response(text, response):
    assert parse_equation(text).response == response


@pytest.mark.parametrize(
    ("model", "options", "noted"),
    [("a*log(x)+b", "", True), ("a*x+b", "half=log(2)/a", True), ("a*LN(x)+b*LOG(x,2)", "", False)],
)
def test_the_report_says_that_log_is_base_ten(model, options, noted):
    assert ("base-10" in str(sfa_xl.fit(model, X, Y, options))) == noted


def test_a_pasted_model_is_fitted_and_echoed():
    fit = sfa_xl.fit("“y = β × (1 − e^(−λ·x))”", X, Y)
    assert fit.params == pytest.approx({"β": 213.80940889, "λ": 0.54723748542})
    assert "y = β*(1-EXP(-λ*x))" in str(fit)


@pytest.mark.parametrize(
    ("text", "character", "advice"),
    [
        ("a+2x", 3, "write 2*x"),
        ("a+2[Time (s)]", 3, "write 2*[Time (s)]"),
        ("b+a(x+1)", 3, "write a*(...)"),
        ("(a+1)(x+1)", 5, "operator is missing"),
        ("a*e⁻ᵏˣ", 4, "write k*x"),
        ("a*EXPP(x)", 3, "Did you mean EXP?"),
        ("1+a^b^c", 3, "(a^b)^c or a^(b^c)"),
        ("e^-x²", 1, "a power of a power"),
        ("a*(1-EXP(-b*x)", 3, "never closed"),
        ("a*x)", 4, "closes nothing"),
        ("a*[x", 3, "never closed"),
        ("a*“x", 3, "never closed"),
        ("a*/x", 3, "is missing"),
        ("a*x^0,5", 6, "write 0.5"),
        ("IF(x>a; b, c)", 10, "not with both"),
        ("a*(1<x<2)", 7, "AND("),
        ("a*EXP(x,2)", 3, "takes 1 argument, not 2"),
        ("a*x/MAX(x)", 5, "row by row"),
        ("a*exp^x", 3, "as in exp(x)"),
        ("a*x%2", 4, "MOD(a, b)"),
        ("p[0]*x+p", 1, "Write p0"),
        ("$B$1*x", 1, "not cells"),
        ("a*|x|", 3, "ABS("),
        ("a*{x}", 3, "round brackets"),
        ("a*x@2", 4, "character @"),
        ("a*x\0", 4, "U+0000"),
        ("1e999*x", 1, "too large"),
        ("  “a×2x”", 6, "write 2*x"),
    ],
)
def test_errors_point_at_the_place_and_suggest_the_mend(text, character, advice):
    message = refusal(read_model, text)
    assert message.startswith(f"At character {character} ")
    assert advice in message


@pytest.mark.parametrize(
    ("text", "said"),
    [("a*x+", "At the end"), ("", "empty"), ("y = ", "empty"), (";", "empty"), (None, "as text")],
)
def test_an_unfinished_formula(text, said):
    assert said in refusal(read_model, text)


def test_a_message_stays_one_short_line():
    message = refusal(parse, "(" + "a+\n" * 150 + "a)^b^c")
    assert message.isprintable()
    assert len(message) < 200
