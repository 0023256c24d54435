"""Python functions: traced to a formula where that is right, and probed where it is not."""

import numpy as np
import pytest
from scipy import special

import sfa_xl
from sfa_xl.data import table_from_python
from sfa_xl.fitting import prepare
from sfa_xl.models import traced_model
from sfa_xl.search.auto._separation import probe

X = np.random.default_rng(0).permutation(np.linspace(0.1, 8, 40))


def problem_of(function, **options):
    return prepare(function, table_from_python(X, X), **options).problem


@pytest.mark.parametrize(
    "function",
    [
        lambda x, a, b: a * np.exp(-b * x) ** 2 / (1 + abs(x - a)),
        lambda x, a, b: np.where((x > a) & (x < 5), np.log(x), b % x),
        lambda x, a, b: special.erf(a * x) + special.expit(b - x) + np.arctan2(a, x),
        lambda x, a, b: np.clip(a * x, 1, b) + np.float64(2) * np.maximum(x, b) + 2**x,
    ],
)
def test_a_traced_formula_equals_its_function(function):
    problem, points = problem_of(function), np.array([[0.7, 2.53], [1.9, 4.07]])
    traced = traced_model(problem.model).values(points, problem.columns)
    assert np.allclose(traced, problem.model.values(points, problem.columns), rtol=1e-13)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, a, b: a * np.cumsum(x) + b,
        lambda x, a, b: a * (x - x.mean()) + b,
        lambda x, a, b: a * x if b > 0 else -x,
        lambda x, a, b: a * X + b,
        lambda x, a, b: a * special.dawsn(b * x),
    ],
)
def test_anything_but_row_by_row_arithmetic_is_not_traced(function):
    assert traced_model(problem_of(function).model) is None


def test_a_function_with_a_hidden_scale_and_a_fixed_value_is_fitted():
    def model(x, a, s, c):
        return a * np.exp(-x * s / 1.6e-16) + c

    fit = sfa_xl.fit(model, X, model(X, 3, 4e-17, 1), fixed={"c": 1})
    assert fit.params == pytest.approx({"a": 3, "s": 4e-17, "c": 1}, rel=1e-8, abs=0)


def test_a_trace_that_misleads_is_noticed():
    def model(x, a, b):
        return a * np.exp(-b * x) if isinstance(x, np.ndarray) else a * x + b

    fit = sfa_xl.fit(model, X, model(X, 3, 0.4))
    assert fit.params == pytest.approx({"a": 3, "b": 0.4}, rel=1e-7)


@pytest.mark.parametrize(
    ("function", "linear"),
    [
        (lambda x, a, k, c: a * special.j0(k * x) + c, [0, 2]),
        (lambda x, a, b: a * b * x, [0]),
        (lambda x, a, k: abs(a) * np.exp(-1e-9 * k * x), None),
    ],
)
def test_probing_finds_just_the_linear_parameters(function, linear):
    with np.errstate(all="ignore"):
        found = probe(problem_of(function))
    assert (found and found.linear.tolist()) == linear
