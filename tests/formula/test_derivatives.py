"""Exact derivatives, and values at the edges of the domain."""

import random

import numpy as np
import pytest

import sfa_xl
from sfa_xl.formula import (
    FUNCTIONS,
    evaluate,
    linear_parameters,
    parse,
    rough_names,
    rounding_error,
    stepping_names,
    to_primitives,
)
from sfa_xl.models import FormulaModel

NAMES = ("a", "b", "c", "d")
REAL = [name for name in FUNCTIONS if name != "COMPLEX"]
COLUMNS = {"x": np.array([0.23, 0.61, 1.37, 2.19])}


def generated(rng, depth):
    if depth == 0:
        return rng.choice([*NAMES, "x", "x", "2", "0.5"])
    if rng.random() < 0.6:
        operator = rng.choice([*"+-*/^+-*/^<", "*-"])
        return f"({generated(rng, depth - 1)}{operator}{generated(rng, rng.randrange(depth))})"
    name = rng.choice(REAL)
    count = rng.randint(FUNCTIONS[name].least, min(FUNCTIONS[name].most, 4))
    return call(name, [generated(rng, depth - 1) for _ in range(count)])


def call(name, arguments):
    if name == "LAMBERTW" or name.startswith("BESSEL"):  # a branch or an order is whole
        arguments[1:] = ["0" if name == "LAMBERTW" else "2"]
    return f"{name}({','.join(arguments)})"


def compare_with_differences(text, point):
    """The slopes compared: those where two step sizes agree, so not across a jump or a pole."""
    model = FormulaModel(parse(text), ["x"], NAMES)

    def differences(step):
        moves = step * np.eye(len(NAMES))
        ahead, behind = model.values(point + moves, COLUMNS), model.values(point - moves, COLUMNS)
        return (ahead - behind) / (2 * step)

    with np.errstate(all="ignore"):
        coarse, fine = differences(3e-5), differences(1e-5)
        moderate = abs(model.values(point[None], COLUMNS)) < 1e3
        sound = moderate & (abs(coarse - fine) < 1e-7 * (1 + abs(fine)))
    exact = model.jacobian(point[None], COLUMNS)[0]
    np.testing.assert_allclose(exact[sound], fine[sound], rtol=1e-5, atol=1e-6, err_msg=text)
    return exact[sound]


def test_generated_formulas_agree_with_finite_differences():
    rng = random.Random(0)
    compared = 0
    for _ in range(600):
        point = np.array([rng.uniform(0.2, 1.8) for _ in NAMES])
        compared += np.count_nonzero(compare_with_differences(generated(rng, 3), point))
    assert compared > 1500


@pytest.mark.parametrize("name", REAL)
def test_each_function_in_each_argument(name):
    arguments = [f"{each}*x" for each in NAMES[: FUNCTIONS[name].most]]
    text = f"a*{call(name, arguments)}"
    slopes = [compare_with_differences(text, np.array([a, 0.7, 1.1, 0.4])) for a in (0.3, 1.9)]
    assert sum(map(len, slopes)) >= 12


def at(text, x, **point):
    model = FormulaModel(parse(text), ["x"], list(point))
    arguments = np.array([list(point.values())], dtype=float), {"x": np.array([float(x)])}
    return model.values(*arguments)[0, 0], model.jacobian(*arguments)[0, :, 0].tolist()


@pytest.mark.parametrize("h", [0.3, 1, 2.5])
@pytest.mark.parametrize(
    "text", ["k*x^h", "(x/k)^h", "x^h/(k^h+x^h)", "1/(1+(k/x)^h)", "SQRT(k*x)*h", "POWER(k*x,h)"]
)
def test_zero_to_a_power_is_zero_and_flat(text, h):
    assert at(text, 0, k=2, h=h) == (0, [0, 0])


def test_a_dose_of_zero_leaves_the_errors_finite():
    dose, response = [0, 0.5, 1, 2, 4, 8, 16], [0.1, 1.2, 2.5, 5.1, 7.3, 9.0, 9.5]
    direct = sfa_xl.fit("V*x^h/(K^h+x^h)", dose, response, "K>0")
    inverted = sfa_xl.fit("V/(1+(K/x)^h)", dose, response, "K>0")
    assert all(0 < error < 1 for error in direct.stderr.values())
    assert dict(inverted.stderr) == pytest.approx(dict(direct.stderr), rel=1e-6)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("EXP(a*x)", np.inf),
        ("a/(x-1000)", np.inf),
        ("1/(1+EXP(a*x))", 0),
        ("LN(-a*x)", np.nan),
        ("(-x)^(a/2)", np.nan),
        ("NORM.DIST(x,0,-a,1)", np.nan),
        ("IF(LN(-a)>0,1,2)", np.nan),
        ("MAX(SQRT(-a),x)", np.nan),
        ("IF(x>0,a,LN(-x))", 1),
    ],
)
def test_overflow_and_domain_errors_are_silent(text, expected):
    with np.errstate(all="raise"):
        value, slopes = at(text, 1000, a=1)
    np.testing.assert_equal(value, expected)
    assert np.isfinite(slopes).all()


@pytest.mark.parametrize(
    ("text", "linear"),
    [
        ("a*EXP(-b*x)+c", "ac"),
        ("a*(b*x+c*x^2)", "bc"),
        ("(a+b*x)/(1+c*x)", "ab"),
        ("IF(x<c,a,b*x)", "ab"),
        ("a*a*x+MAX(b,x)+c^x", ""),
    ],
)
def test_linear_parameters(text, linear):
    assert linear_parameters(to_primitives(parse(text)), "abc") == tuple(linear)


def test_names_that_move_a_jump_or_a_kink():
    tree = to_primitives(parse("a*(x>b)+ABS(x-c)+MOD(x,d)+EXP(k*x)"))
    assert stepping_names(tree) == set("xbd")
    assert rough_names(tree) == set("xbcd")


@pytest.mark.parametrize(
    ("text", "exact", "is_outer"),
    [
        ("a*(1-EXP(-x/a))", lambda a, x: -a * np.expm1(-x / a), True),
        ("((a+2*x)-a)/3", lambda a, x: 2 * x / 3, True),
        ("EXP((a+x)-a)", lambda a, x: np.exp(x), False),
        ("1/((a+x)-a)", lambda a, x: 1 / x, False),
    ],
)
def test_the_estimate_of_rounding_error_is_near_the_true_error(text, exact, is_outer):
    tree, known = to_primitives(parse(text)), {"a": 1e10, "x": np.linspace(1, 2, 1000)}
    true = np.abs(evaluate(tree, known) - exact(**known))
    estimate = evaluate(rounding_error(tree), known) * 2.0**-53
    assert 0.1 < (true / estimate).max() <= 1
    outer = evaluate(rounding_error(tree, outer_only=True), known) * 2.0**-53
    assert outer == pytest.approx(estimate if is_outer else 0)
