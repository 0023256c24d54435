"""A peak's measures and their errors, against closed forms given as derived quantities."""

import math

import numpy as np
import pytest
from local_fits import near, noise

from sfa_xl.formula import evaluate, parse, to_primitives
from sfa_xl.models import catalogue

X = np.linspace(1, 20, 120)
MEASURES = ("position", "height", "area", "fwhm")
GAUSS, LORENTZ = "EXP(-((x-m)/s)^2/2)", "1/(1+4*((x-m)/s)^2)"
ROOT, HALF = "SQRT(2*PI())", "SQRT(2*LN(2))"
TRUE = {"a": 3.0, "m": 8.0, "s": 1.5, "c": 1.0, "b": 0.02, "f": 0.4, "w": 0.6}

# The model, then its position, height, area and FWHM.
CLOSED_FORMS = {
    "gaussian": (f"c+a*{GAUSS}", "m", "a", f"a*s*{ROOT}", f"2*s*{HALF}"),
    "by area": ("c+a*NORM.DIST(x,m,s,FALSE)", "m", f"a/s/{ROOT}", "a+0", f"2*s*{HALF}"),
    "dip": (f"c-a*{GAUSS}", "m", "-a", f"-a*s*{ROOT}", f"2*s*{HALF}"),
    "top and base": (f"c+(a-c)*{GAUSS}", "m", "a-c", f"(a-c)*s*{ROOT}", f"2*s*{HALF}"),
    "lorentzian on a slope": (f"c+b*x+a*{LORENTZ}", "m", "a", "a*s*PI()/2", "s"),
    "pseudo-voigt": (
        f"c+a*(f*{LORENTZ}+(1-f)*EXP(-4*LN(2)*((x-m)/s)^2))",
        *("m", "a", "a*s/2*(f*PI()+(1-f)*SQRT(PI()/LN(2)))", "s"),
    ),
    "lognormal": (
        "c+a*EXP(-(LN(x/m)/w)^2/2)",
        *("m", "a", f"a*m*w*{ROOT}*EXP(w^2/2)", f"2*m*SINH(w*{HALF})"),
    ),
    "lognormal by area": (
        f"c+a*m/(x*w*{ROOT})*EXP(-(LN(x/m)/w)^2/2)",
        *("m*EXP(-(w^2))", f"a*EXP(w^2/2)/w/{ROOT}", "a*m", f"2*m*EXP(-(w^2))*SINH(w*{HALF})"),
    ),
    "cusp": ("c+a*EXP(-ABS(x-m)/s)", "m", "a", "2*a*s", "2*s*LN(2)"),
}


def fitted(model, true=TRUE, x=X, options="", scatter=0.01):
    with np.errstate(over="ignore"):
        curve = evaluate(to_primitives(parse(model)), {**true, "x": x})
    return near(model, x, curve + noise(len(x), scatter * np.ptp(curve)), true, options)


def measured(fit):
    return [each.measures for each in fit.peaks]


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("case", CLOSED_FORMS)
def test_measures_and_errors_are_those_of_the_closed_forms(case, scale):
    model, *forms = CLOSED_FORMS[case]
    true = TRUE | {"m": 8 * scale, "s": 1.5 * scale, "b": 0.02 / scale}
    true["a"] *= scale if case == "by area" else 1
    derived = "; ".join(f"its_{n}=1*({form})" for n, form in zip(MEASURES, forms, strict=True))
    fit = fitted(model, true, X * scale, derived)
    (peak,) = measured(fit)
    for name in MEASURES:
        exact = fit.derived()[f"its_{name}"]
        tolerance = 1e-4 if case == "cusp" else 1e-6
        assert getattr(peak, name) == pytest.approx(exact.value, rel=tolerance, abs=0), name
        assert getattr(peak, f"{name}_stderr") == pytest.approx(exact.stderr, rel=1e-3, abs=0), name


TWO = f"c+a*{GAUSS}+a2*EXP(-((x-m2)/s2)^2/2)"
OF_TWO = TRUE | {"a2": 2.0, "m2": 4.0, "s2": 0.8}


@pytest.mark.parametrize("options", ["", "peaks=positive"])
def test_peaks_are_in_order_and_each_stands_alone_on_the_baseline(options):
    fit = fitted(TWO, OF_TWO, options=options)
    first, second = measured(fit)
    assert (first.position, second.position) == (fit.params["m2"], fit.params["m"])
    curves = [each.alone.values(fit.outcome.point[None], {"x": X})[0] for each in fit.peaks]
    assert sum(curves) - fit.params["c"] == pytest.approx(fit.fitted)


def test_what_is_fixed_has_no_error():
    (peak,) = measured(fitted(f"c+a*{GAUSS}", options="m=8; s=1.5"))
    assert (peak.position, peak.position_stderr, peak.fwhm_stderr) == (8, 0, 0)
    assert peak.area_stderr == pytest.approx(peak.height_stderr * 1.5 * math.sqrt(2 * math.pi))


def test_a_withheld_error_is_withheld_only_from_what_depends_on_it():
    (peak,) = measured(fitted(f"c+a*{GAUSS}", TRUE | {"s": 1.5}, options="s<1.4"))
    assert np.isnan([peak.area_stderr, peak.fwhm_stderr]).all()
    assert min(peak.position_stderr, peak.height_stderr) > 0


def test_an_absorption_line_is_as_deep_as_it_looks():
    fit = fitted(f"c*EXP(-a*{GAUSS})")
    (peak,) = measured(fit)
    assert peak.height == pytest.approx(fit.params["c"] * math.expm1(-fit.params["a"]))


def test_a_resonance_is_measured_without_its_mirror_image():
    fit = fitted("a/((m^2-x^2)^2+(s*x)^2)")
    (peak,) = measured(fit)
    a, m, s = (fit.params[name] for name in "ams")
    assert peak.position == pytest.approx(math.sqrt(m**2 - s**2 / 2))
    assert peak.area == pytest.approx(a * math.pi / (2 * s * m**2), rel=1e-3)


def test_tails_that_hold_no_finite_area_give_none():
    (peak,) = measured(fitted("a/SQRT(1+((x-m)/s)^2)"))
    assert np.isnan([peak.area, peak.area_stderr]).all()
    assert peak.fwhm == pytest.approx(2 * 1.5 * math.sqrt(3), rel=0.02)


def test_a_python_function_has_peaks_too():
    def line(x, c, a, m, s):
        return c + a * np.exp(-(((x - m) / s) ** 2))

    fit = near(line, X, line(X, 1, 3, 8, 1.5) + noise(len(X), 0.01), TRUE)
    assert [each.position for each in measured(fit)] == [fit.params["m"]]


def test_a_hill_curve_and_a_surface_have_none():
    assert measured(fitted("a/(1+(x/m)^2)", x=X - 1)) == []
    columns = {"x": X, "u": np.resize([1.0, 2.0], len(X))}
    y = columns["u"] * np.exp(-(((X - 8) / 1.5) ** 2) / 2)
    assert measured(near(f"a*u*{GAUSS}", columns, y, TRUE)) == []


def test_of_the_catalogue_only_the_peaks_have_any():
    x, found, expected = np.linspace(0.05, 6, 60), set(), set()
    for name, named in catalogue().items():
        if parse(named.formula).names == {"x", *named.parameters}:
            true = dict(zip(named.parameters, np.linspace(0.4, 0.9, 20), strict=False))
            found |= {name} if measured(fitted(named.formula, true, x, scatter=1e-9)) else set()
            expected |= {name} if named.field == catalogue()["gaussian"].field else set()
    assert found == expected
