"""Every remedy that a warning advises is followed, and must help."""

import re
from typing import NamedTuple

import numpy as np
import pytest
from local_fits import codes, noise, warning

import sfa_xl
from sfa_xl.inference import CODES

X = np.linspace(0, 10, 30)
LONG, NOISE = np.linspace(0, 30, 120), noise(30, 0.05)
DECAY = 3 * np.exp(-0.5 * X) + NOISE
LINE = X + 0.01 * X**2 + 2 * NOISE
BUMP = np.exp(-((X - 5) ** 2))
TWO_PEAKS = "a1*EXP(-((x-m1)/s1)^2)+a2*EXP(-((x-m2)/s2)^2)"
DOSES, ONE_ON_THE_SLOPE = [1, 1.25, 2.5, 5, 10, 25, 50, 100], [100, 100, 100, 33.3, 0, 0, 0, 0]
COUNTS = np.geomspace(30, 3000, 400)
WIDE = np.linspace(0, 200, 30)


class Case(NamedTuple):
    """`named` are the options that the message spells out. `worded` follows the rest of it."""

    code: str
    model: str
    y: object
    named: int
    worded: tuple = ()
    options: str = ""
    x: object = X


STEPS = np.arange(12.0)
FADING, FED = 5 * 0.999**STEPS, "dA/dt = c*feed-k*A; A(0) = 5"
FROM_1990 = {"model": "dA/dt = -k*A; A(1990) = a"}
AS_A_RECURRENCE = {"model": "A(t+1) = A+c*feed-k*A; A(0) = 5"}

CASES = [
    Case("too_few_points", "a+b*x+c*x^2", [1, 2, 4, 8.5], 1, ({"x": X, "y": X + NOISE},), x=X[:4]),
    Case("too_few_points", "a+b*x+c*x^2", [1, 2, 1.1, 2.1] * 2, 1, x=[1, 2] * 4),
    Case("not_converged", "a*EXP(-b*x)", DECAY, 1, options="method=paper; generations=1"),
    Case("budget", "a*EXP(-b*x)", DECAY, 1, options="budget=100"),
    Case("cancelling_terms", "a*EXP(-k*x)+b*EXP(-r*x)", (1 + 3 * X) * np.exp(-X), 1),
    Case("cancelling_terms", "a*EXP(-k*x)-b*EXP(-r*x)", (1 + 3 * X) * np.exp(-X), 1),
    Case("cancelling_terms", TWO_PEAKS, BUMP * (X - 4.5), 1, ({"model": "a*EXP(-((x-m)/s)^2)"},)),
    Case("equivalent_fit", "V/((1+K/(x+1))*(1+(x+1)/L))", (X + 1) / (X + 2) / (X + 9), 2),
    Case("pole", "a/(x-b)", 1 / (X - 4.3) + NOISE, 0, ({"options": "b>10"},)),
    Case("redundant", "a*EXP(b*x+c)", DECAY, 1, ({"model": "a*EXP(b*x)"},)),
    Case("runaway", "michaelis-menten", LINE, 1, ({"options": "Km<99"}, {"model": "V*x"})),
    Case("runaway", "a*(1-EXP(-b*x))", 5 * (X > 0) + 0.2 * (X[1] == X), 1, ({"options": "b<5"},)),
    Case("runaway", "4pl", np.round(np.array(ONE_ON_THE_SLOPE), 8), 1, x=DOSES),
    Case("no_effect", "c+a*EXP(-k*x)", 1 + NOISE, 1, ({"model": "c+0*x", "options": ""},), "a=0"),
    Case("at_bound", "a*EXP(-b*x)", DECAY, 2, ({"options": "b>0"},), "b>0.51"),
    Case("step", "IF(x<c, a, b)", 1 + 2 * (X > 4.3) + NOISE, 1),
    Case(
        "imprecise",
        "V*x/(K+x)",
        X / (1 + X / 60) + (-1) ** np.arange(30),
        1,
        ({"options": "V=60"}, {"x": WIDE, "y": WIDE / (1 + WIDE / 60) + (-1) ** np.arange(30)}),
    ),
    Case("loss_curvature", "a*x", LINE, 3, options="loss=ABS(obs-pred); resamples=40"),
    Case(
        "rival_minimum",
        "EXP(-(x-m)^2)",
        np.roll(BUMP, 8) + 0.98 * np.roll(BUMP, -8),
        0,
        ({"options": "m<5"}, {"options": "m>5"}),
    ),
    Case("outliers", "a*x", X + NOISE + 2 * (X[9] == X), 2, ({"y": X + NOISE},)),
    Case("residual_pattern", "a*x", LINE + X**2 / 9, 0, ({"model": "a*x+b*x^2"},)),
    Case("uneven_scatter", "a*x", (LONG + 2) * (1 + noise(120, 0.05)), 1, x=LONG + 2),
    Case("uneven_scatter", "a*x", COUNTS + np.sqrt(COUNTS) * noise(400, 1), 1, x=COUNTS),
    Case("uneven_scatter", "a*x", LONG * (1 + noise(120, 0.05)), 1, x=LONG),
    Case("sigma_mismatch", "a*x", X + NOISE, 0, ({"options": "weights=1/0.01^2"},), "sigma=0.01"),
    Case(
        "overdispersion",
        "a*x",
        np.round(99 * X + 900 * abs(NOISE)),
        1,
        options="loss=poisson",
        x=X + 1,
    ),
    Case("distant_start", "dA/dt = -k*A; A(0) = a", FADING, 0, (FROM_1990,), x=STEPS + 1990),
    Case("held_constant", FED, FADING, 0, (AS_A_RECURRENCE,), x={"t": STEPS, "feed": STEPS**2}),
]

_OPTION = r"\w+(?:[=<>](?:\(\S*\)|[-\w./^+])*(?<=[\w)]))+"
_OPTIONS = re.compile(rf"(?:[\d.]+<)?{_OPTION}(?:; {_OPTION})*")


def test_every_code_has_a_case():
    elsewhere = {"maybe_swapped"}  # it needs a file; see tests/fitting/test_column_choices.py
    elsewhere |= {"formula_break", "nonnegative_costs"}  # they need a sheet; see tests/cells
    assert {case.code for case in CASES} | elsewhere == set(CODES)


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.code}: {case.model}")
def test_following_the_advice_helps(case):
    fit = sfa_xl.fit(case.model, case.x, case.y, case.options)
    given = warning(fit, case.code)
    advised = list(dict.fromkeys(_OPTIONS.findall(given.message)))
    assert len(advised) == case.named, given.message
    for option in advised:
        name = option.partition("=")[0]
        typed = option.replace("=value", f"={fit.params.get(name)}")
        kept = case.options.replace("generations=1", "")
        after = sfa_xl.fit(case.model, case.x, case.y, f"{kept}; {typed}")
        if name == "interval":
            limits = [after.interval()[each] for each in given.parameters]
            assert not np.isnan(limits).any(), option
            assert limits != [fit.interval()[each] for each in given.parameters]
        elif name == "loss" and case.code == "outliers":  # they stay listed, but lose their pull
            assert abs(after.params["a"] - 1) < abs(fit.params["a"] - 1) / 2
        else:
            assert case.code not in codes(after), option
    for change in case.worded:
        changed = case._replace(**change)
        after = sfa_xl.fit(changed.model, changed.x, changed.y, changed.options)
        assert case.code not in codes(after), change


def test_advice_in_a_shared_fit_is_an_option_that_exists():
    y = {"one": DECAY, "two": 2 * DECAY}
    fit = sfa_xl.fit("a*EXP(b*x+c)", X, y, "shared=b")["one"]
    (option,) = _OPTIONS.findall(warning(fit, "redundant").message)
    assert "redundant" not in codes(sfa_xl.fit("a*EXP(b*x+c)", X, y, f"shared=b; {option}")["one"])
