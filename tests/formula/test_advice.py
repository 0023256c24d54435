"""The advice in a refusal: it is never a product by default, and following it gives the meaning."""

import math
import re

import numpy as np
import pytest
import scipy.special
from reading import refusal

from sfa_xl.formula import evaluate, parse, to_primitives
from sfa_xl.formula._advice import _RECIPE_FOR
from sfa_xl.models import read_model

KNOWN = {"x": 0.3, "a": 2.0, "k": 5.0, "i": 7.0, "Vmax": 3.0, "J0": 4.0}
X = KNOWN["x"]


def value(text):
    return float(evaluate(to_primitives(parse(text)), KNOWN))


@pytest.mark.parametrize(
    "call",
    [
        *("scipy.special.airy(x)", "hyp2f1(a,1,2,x)", "T.DIST(x,3,1)"),
        *("beta(a,x)", "k(a;x)", "struve(x-1)", "EXPP(x)", "epx(x)", "foo()"),
        *("cot(x)", "sum(x)", "Ei(x)", "eexp(x)", "f(x)"),
    ],
)
def test_a_function_is_not_taken_for_a_product(call):
    message = refusal(parse, f"a*{call}")
    assert f"{call.partition('(')[0]} is not available" in message
    assert "*(...)" not in message


@pytest.mark.parametrize("name", ["erfi", "expi", "gammaincc", "T.INV"])
def test_another_function_is_not_taken_for_a_slip(name):
    assert "Did you mean" not in refusal(parse, f"{name}(x)")


@pytest.mark.parametrize(
    ("text", "wrong", "advice", "meant"),
    [
        ("a(x+1)", "a(x+1)", "a*(...)", 2 * (X + 1)),
        ("k (1-a)", "k (1-a)", "k*(...)", -5),
        ("Vmax(1-x)", "Vmax(1-x)", "Vmax*(...)", 3 * (1 - X)),
        ("1/k(1-x)", "/k(1-x)", "/(k*(...))", 1 / (5 * (1 - X))),
        ("J0(EXP(x)-1)", "J0(EXP(x)-1)", "J0*(...)", 4 * math.expm1(X)),
        ("pi(1-x)", "pi(1-x)", "pi*(...)", math.pi * (1 - X)),
        ("aexp(-x)", "aexp(-x)", "a*exp(...)", 2 * math.exp(-X)),
        ("e(-x)", "e(-x)", "EXP(...)", math.exp(-X)),
        ("torch.log(x)", "torch.log(x)", "LN(...)", math.log(X)),
        ("log3(x)", "log3(x)", "LOG(x, 3)", math.log(X, 3)),
        ("a/cot(x)", "cot(x)", "(1/TAN(x))", 2 * math.tan(X)),
        ("3 x", "3 x", "3*x", 3 * X),
        ("2πx", "2πx", "2*π*x", 2 * math.pi * X),
        ("2e^x", "2e", "2*e", 2 * math.exp(X)),
        ("e^-2x", "^-2x", "^(-2*x)", math.exp(-2 * X)),
        ("1/2x", "/2x", "/(2*x)", 1 / (2 * X)),
        ("x²a", "²a", "²*a", X**2 * 2),
        ("(1-x)2", ")2", ")^2", (1 - X) ** 2),
        ("2.5D-3*x", "2.5D-3", "2.5E-3", 0.0025 * X),
        ("1.5x10^-3*x", "1.5x10^-3", "1.5E-3", 0.0015 * X),
        ("0x10", "0x10", "16", 16),
        ("sin^2(x)", "sin^2(x)", "sin(x)^2", math.sin(X) ** 2),
        ("tanh²x", "tanh²x", "tanh(x)^2", math.tanh(X) ** 2),
        ("sin⁻¹(x)", "sin⁻¹(x)", "ASIN(x)", math.asin(X)),
        ("tanh x", "tanh x", "tanh(x)", math.tanh(X)),
        ("Tanh[x]", "Tanh[x]", "Tanh(x)", math.tanh(X)),
        ("sin(30°)", "30°", "RADIANS(30)", 0.5),
    ],
)
def test_following_the_advice_gives_what_was_meant(text, wrong, advice, meant):
    assert advice in refusal(parse, text).partition("': ")[2]
    argument = re.search(r"\((.*)\)", wrong)
    mended = advice.replace("...", argument[1] if argument else "")
    assert value(text.replace(wrong, mended)) == pytest.approx(meant)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("x+10uM", "leave out the unit uM"),
        ("x-5 min", "leave out the unit min"),
        ("1e*x", "exponent is unfinished"),
        ("1 000*x", "no thousands marks"),
        ("1.2.3", "at most one point"),
        ("J0(k*x)", "BESSELJ(x, 0)"),
        ("1/(1+1jω)", "2j*pi*f"),
        ("x/5!", "GAMMA(n+1)"),
        ("x(1)*t", "Write b1"),
        ("p(2)*x", "Write p2"),
        ("a*Time (s)", "[Time (s)]"),
        ("a*Conc(mg/L)", "[Conc(mg/L)]"),
        ("a[1-x]", "Group with round"),
        ("x>1 and x<2", "AND("),
        ("x>1 ? a : b", "IF("),
        ("a*x # slope", "no comments"),
        ("IF(x=>1, a)", ">="),
        ("A' = -k*A; B' = k*A", "dA/dt"),
        ("y'(x) = k*y; y(0) = 1", "dy/dx"),
        ("A'' = -A; A(0) = 1; A'(0) = 0", "two rates"),
        ("d²A/dt² = -k*A", "two rates"),
        ("dA/dx = -A; A(0) = 1; B(0) = 1", "dB/dx"),
    ],
)
def test_other_notations_are_not_taken_for_products(text, advice):
    message = refusal(read_model, text)
    assert advice in message
    assert "To multiply" not in message


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("exp10", scipy.special.exp10),
        *[(name, getattr(np, name)) for name in ("cbrt", "ceil", "exp2", "deg2rad", "rad2deg")],
        ("factorial", scipy.special.factorial),
        ("csc", lambda x: 1 / math.sin(x)),
        ("sind", scipy.special.sindg),
    ],
)
def test_a_recipe_holds_for_a_sum_and_inside_a_formula(name, meant):
    recipe = _RECIPE_FOR[name].replace("x", "1-x")
    assert value(f"a/{recipe}^2") == pytest.approx(2 / meant(1 - X) ** 2)
