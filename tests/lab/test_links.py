"""Parameters that are tied by a formula, or ordered. The data is simulated."""

import numpy as np
import pytest
import reports
from lab import rows_of
from local_fits import codes, noise
from reading import refusal

import sfa_xl

X = np.linspace(0.1, 10, 40)
Y = 0.6 * np.exp(-0.5 * X) + 0.4 * np.exp(-3 * X) + noise(40, 0.003)
MODEL = "a*EXP(-k1*x)+b*EXP(-k2*x)"
AS_RATES = "dA/dx = -k1*A; dB/dx = -k2*B; A(0) = a; B(0) = b; y = A+B"


def as_function(x, a, k1, b, k2):
    return a * np.exp(-k1 * x) + b * np.exp(-k2 * x)


@pytest.mark.parametrize("model", [MODEL, AS_RATES, as_function])
def test_a_tied_parameter_has_its_error_and_costs_no_degree_of_freedom(model):
    fit = sfa_xl.fit(model, X, Y, "k1>k2", tied={"b": "1-a"})
    wanted = sfa_xl.fit("a*EXP(-k1*x)+(1-a)*EXP(-k2*x); k1>1; k2<1; b=1-a", X, Y)
    assert fit.params["a"] == pytest.approx(wanted.params["a"], rel=1e-5)
    assert fit.params["b"] == pytest.approx(1 - fit.params["a"])
    assert fit.stderr["b"] == pytest.approx(wanted.stderr["a"], rel=1e-4)
    assert (fit.statistics.dof, fit.statistics.aicc) == (37, pytest.approx(wanted.statistics.aicc))


@pytest.mark.parametrize("kind", ["asymptotic", "profile", "bootstrap"])
def test_a_tied_parameters_interval_follows_its_formula(kind):
    limits = sfa_xl.fit(MODEL, X, Y, "b=1-a; k1>k2; resamples=100").interval(kind=kind)
    assert limits["b"] == pytest.approx((1 - limits["a"][1], 1 - limits["a"][0]))


@pytest.mark.parametrize(("order", "fast"), [("k1>k2", "k1"), ("0<k1<k2", "k2"), ("k1>2*k2", "k1")])
def test_an_order_chooses_the_labels_and_changes_nothing_else(order, fast):
    fit = sfa_xl.fit(MODEL, X, Y, order)
    assert fit.params[fast] == pytest.approx(3, rel=0.05)
    assert fit.sse == pytest.approx(sfa_xl.fit(MODEL, X, Y).sse) and not fit.warnings


@pytest.mark.parametrize("method", ["auto", "simplex"])
def test_an_inequality_that_the_data_press_against_is_the_tie(method):
    fit, tied = (sfa_xl.fit(MODEL, X, Y, f"k1{sign}9*k2; k2>0", method=method) for sign in ">=")
    assert fit.params["k1"] >= 9 * fit.params["k2"] * (1 - 1e-12)
    if method == "auto":
        assert fit.sse == pytest.approx(tied.sse) and "at_bound" in codes(fit)


def test_a_tie_in_the_wrong_case_is_pointed_out():
    assert "To tie b, write b=1-a" in " ".join(str(sfa_xl.fit(MODEL, X, Y, "B=1-a")).split())


def test_a_bound_on_a_tied_parameter_holds():
    assert sfa_xl.fit(MODEL, X, Y, "b=1-a; b>0.5").params["b"] == pytest.approx(0.6, rel=0.05)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("k1>k2; k2>k1; a>b", "k1>k2 and k2>k1 contradict"),
        ("k1>k2; k1=k2", "k1>k2 and k1=k2 contradict"),
        ("k1>k2; k1<1; k2>2; a>0", "k1>k2, k1<1 and k2>2 contradict"),
        ("a=1; b=2; a>b", "a>b, a=1 and b=2 contradict"),
        ("b=1-a; b=2", "b=1-a and b=2 contradict"),
        ("b=1-a; b=a", "b=1-a and b=a contradict"),
        ("a=b; b=k1; k1=a; k2=a", "a=b, b=k1 and k1=a would go round in a circle"),
        ("b=a*x", "'x', which is not a parameter"),
        ("k2=kl", "'kl', which is not a parameter"),
        ("a+b=1", "b=1-a"),
    ],
)
def test_contradictions_and_cycles_are_named(options, words):
    assert words in refusal(sfa_xl.fit, MODEL, X, Y, options)


@pytest.mark.parametrize(("typed", "b"), [(0.25, 0.25), ("a", None), ("free", 0.6)])
def test_a_tie_is_changed_on_the_settings_sheet(lab, typed, b):
    lab.fit(rows_of({"x": X, "y": Y}), f"{MODEL}; b=1-a; k1>k2")
    reports.edit(lab.report, settings={"Parameter b": typed})
    found = lab.rebuilt()["params"]
    assert found["b"] == pytest.approx(b or found["a"], rel=0.05)
    assert found["k1"] > found["k2"] and found["a"] + found["b"] != pytest.approx(1, abs=1e-9)
