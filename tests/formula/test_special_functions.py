"""Special functions under every spelling, with SciPy as the oracle; and pasted code."""

import numpy as np
import pytest
from reading import refusal
from scipy import special, stats

import sfa_xl
from sfa_xl.formula import parse, to_text
from sfa_xl.models import FormulaModel, read_model

X = np.array([0.05, 0.4, 0.9])
SCIPY = {"np": np, "special": special, "stats": stats}


def model(text):
    return FormulaModel(parse(text), ["x"], ["a", "b"])


def values(text, x=X):
    return model(text).values(np.array([[1.7, 0.6]]), {"x": x})[0]


@pytest.mark.parametrize(
    ("ours", "scipys"),
    [
        *((f"BESSEL{kind}(a*x,2)", f"special.{kind.lower()}v(2,a*x)") for kind in "JYIK"),
        ("BESSELJ(x,0)", "special.j0(x)"),
        ("KV(a,x)", "special.kv(a,x)"),
        ("LAMBERTW(a*x)", "np.real(special.lambertw(a*x))"),
        ("LAMBERTW(-x/3,-1)", "np.real(special.lambertw(-x/3,-1))"),
        ("VOIGT(x,a,b)", "special.voigt_profile(x,a,b)"),
        ("ERFCX(900*x)", "special.erfcx(900*x)"),
        ("EXPINT(x)", "special.exp1(x)"),
        ("SINC(pi*x)", "np.sinc(x)"),
        ("EXPIT(-700*x)", "special.expit(-700*x)"),
        ("COTH(x)*SECH(x)", "1/np.sinh(x)"),
        ("GAMMA.DIST(x,a,b,FALSE)", "stats.gamma.pdf(x,a,scale=b)"),
        ("GAMMA.DIST(x,a,1,TRUE)", "special.gammainc(a,x)"),
        ("WEIBULL.DIST(x,a,b,TRUE)", "stats.weibull_min.cdf(x,a,0,b)"),
        ("LOGNORM.DIST(x,LN(b),a,FALSE)", "stats.lognorm.pdf(x,a,scale=b)"),
        ("BETA.DIST(x,a,b,FALSE,-1,2)", "stats.beta.pdf(x,a,b,loc=-1,scale=3)"),
        ("BETA.DIST(x,a,b,TRUE)", "special.betainc(a,b,x)"),
        ("WEIBULL.DIST(MAX(x-0.2,0),a,b,TRUE)", "stats.weibull_min.cdf(x,a,0.2,b)"),
        ("IFERROR(GAMMA.DIST(x-b,a,1,FALSE),0)", "stats.gamma.pdf(x,a,loc=b)"),
        ("BETA.DIST(MIN(MAX(x,0.1),0.6),a,b,TRUE,0.1,0.6)", "stats.beta.cdf(x,a,b,0.1,0.5)"),
        ("NORM.INV(x,a,b)", "stats.norm.ppf(x,a,b)"),
    ],
)
def test_both_spellings_give_scipys_values(ours, scipys):
    wanted = eval(scipys, SCIPY, {"x": X, "a": 1.7, "b": 0.6})
    assert values(ours) == pytest.approx(wanted, rel=1e-12, abs=0)
    assert values(scipys) == pytest.approx(wanted, rel=1e-12, abs=0)
    assert parse(to_text(parse(scipys))) is parse(scipys)


def test_round_and_iferror_are_excels():
    assert values("ROUND(x,0)", np.array([2.5, -0.5, 0.49])).tolist() == [3, -1, 0]
    assert values("ROUND(x,2)", np.array([1.005, 2.675])).tolist() == [1.01, 2.68]
    assert values("IFERROR(LN(x),a)", np.array([-1.0, 0, 1])).tolist() == [1.7, 1.7, 0]


@pytest.mark.parametrize("tau", [1e-3, 0.6, 40, -0.6])
def test_the_modified_gaussian_is_scipys_even_far_out(tau):
    x = np.array([-30.0, -2, 0, 3, 50])
    wanted = stats.exponnorm.pdf(np.sign(tau) * x, abs(tau) / 1.7, scale=1.7)
    assert values(f"EMG(x,a,{tau})", x) == pytest.approx(wanted, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("text", "x"),
    [
        *(("VOIGT(x,a,b)", 3e4), ("EMG(x,a,b)", -20), ("ERFCX(a*x)", 1e6), ("SINC(a*x)", 0.02)),
        *(("EXPIT(a*x)", -300), ("SECH(a*x)", 300), ("IMABS(a/(b+1j*x)^b)", 9)),
    ],
)
def test_slopes_keep_their_digits_where_the_usual_formulas_cancel(text, x):
    point, columns, moves = np.array([[1.7, 0.6]]), {"x": np.array([x])}, 1e-5 * np.eye(2)
    ahead, behind = (model(text).values(point + side * moves, columns) for side in (1, -1))
    floor = 1e-10 * abs(ahead).max()
    found = model(text).jacobian(point, columns)[0]
    assert found == pytest.approx((ahead - behind) / 2e-5, rel=1e-5, abs=floor)


def test_a_new_function_yields_to_a_name_of_the_users():
    x = np.arange(9.0)
    fit = sfa_xl.fit("voigt*x+sinc+trials*x^2", x, 2 * x + 1 + x**2, "trials=1")
    assert dict(fit.params) == pytest.approx({"voigt": 2, "sinc": 1, "trials": 1})
    own = sfa_xl.fit("sinc(u) = u^2; dA/dt = sinc(k); A(0) = 0; k>0", {"t": x}, 9 * x)
    assert own.params["k"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("lambda t, a, k: a*np.exp(-k*t)", ["a", "k"]),
        ("f = lambda x, *p: p[0]*np.exp(-p[1]*x)", ["p0", "p1"]),
        ("fun = @(b,xdata) b(1)*exp(-b(2).*xdata);", ["b1", "b2"]),
        ("@(x,xdata) x(1)*exp(log(1)-x(2)*xdata)", ["p1", "p2"]),
        ("p(1)*exp(-p(2)*x); p(2)>0", ["p1", "p2"]),
        ("@(b,X) b(1)*exp(-b(2)*X(:,1))", ["b1", "b2"]),
        ("def f(t, a, k):\n    return a*np.exp(-k*t)", ["a", "k"]),
        ("p[0]*exp(-p[1]*x)+p[2]; p[2]=0; 0<p[1]<9", ["p0", "p1"]),
    ],
)
def test_pasted_code_is_fitted(text, names):
    x = np.arange(8.0)
    fit = sfa_xl.fit(text, {"Time (s)": x, "Signal": 3 * np.exp(-x / 2)})
    assert [fit.params[name] for name in names] == pytest.approx([3, 0.5])


def test_matlab_means_what_matlab_means():
    x = np.linspace(1, 9, 30)
    fit = sfa_xl.fit("@(p,x) p(1)*besselj(1,x)+p(2)*log(x)", x, 2 * special.j1(x) + 3 * np.log(x))
    assert list(fit.params.values()) == pytest.approx([2, 3])


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("a(2)*x", "Write a2"),
        ("p[0]*x+p0", "Rename one"),
        ("@(p,x) gammainc(x,p(1))", "GAMMA.DIST"),
        ("a*BESSELJ(x,0.5)", "JV(0.5, x)"),
    ],
)
def test_text_with_two_readings_is_refused(text, advice):
    assert advice in refusal(read_model, text)
