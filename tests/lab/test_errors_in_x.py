"""Orthogonal distance, with ODRPACK as the oracle. The data is simulated."""

import numpy as np
import pytest
from odrpack import odr_fit
from reading import refusal

import sfa_xl

RNG = np.random.default_rng(0)
X = np.linspace(0.5, 9, 25)
SX, SY = RNG.uniform(0.05, 0.2, (2, len(X)))
PRECISELY = {"diff_scheme": "central", "sstol": 1e-15, "partol": 1e-15, "maxit": 500}
CURVES = {
    "a+b*x": lambda x, p: p[0] + p[1] * x,
    "a*EXP(-x/b)": lambda x, p: p[0] * np.exp(-x / p[1]),
    "a/(1+(x-b)^2)": lambda x, p: p[0] / (1 + (x - p[1]) ** 2),
    "dy/dx = -y/b; y(0) = a": lambda x, p: p[0] * np.exp(-x / p[1]),
    "y = a*x-y^3*0+b": lambda x, p: p[0] * x + p[1],
}
TRUTH = np.array([9.0, 4.0])


def assert_is_odrpacks(fit, wanted):
    assert [fit.params[name] for name in "ab"] == pytest.approx(wanted.beta, rel=1e-5)
    errors = np.sqrt(np.diag(wanted.cov_beta))  # not scaled by the scatter, as sigma is known
    assert [fit.stderr[name] for name in "ab"] == pytest.approx(errors, rel=1e-4)
    assert fit.sse == pytest.approx(wanted.sum_square, rel=1e-6)


@pytest.mark.parametrize("model", [*CURVES, lambda x, a, b: a * np.exp(-x / b)])
def test_estimates_errors_and_chi_squared_are_odrpacks(model):
    curve, rng = CURVES.get(model, CURVES["a*EXP(-x/b)"]), np.random.default_rng(1)
    x, y = rng.normal(X, SX), rng.normal(curve(X, TRUTH), SY)
    wanted = odr_fit(curve, x, y, TRUTH, weight_x=SX**-2, weight_y=SY**-2, **PRECISELY)
    assert_is_odrpacks(sfa_xl.fit(model, x, y, sigma=SY, sigma_x=SX), wanted)


def test_each_predictor_has_its_own_error():
    def curve(x, p):
        return p[0] * x[0] / (p[1] + x[1])

    true, sigmas = np.array([X, X[::-1] ** 0.5]), np.array([SX, np.full(len(X), 0.1)])
    x, y = RNG.normal(true, sigmas), RNG.normal(curve(true, TRUTH), SY)
    wanted = odr_fit(curve, x, y, TRUTH, weight_x=sigmas**-2, weight_y=SY**-2, **PRECISELY)
    data = {"u": x[0], "v": x[1], "su": SX, "sy": SY, "y": y}
    assert_is_odrpacks(sfa_xl.fit("y = a*u/(b+v); sigma=sy; sigma_x=u: su, v: 0.1", data), wanted)


def test_a_circle_is_fitted_by_its_true_distances():
    turn = np.linspace(0.2, 6.1, 30)
    x, y = RNG.normal([2 + 3 * np.cos(turn), 1 + 3 * np.sin(turn)], 0.05)
    fit = sfa_xl.fit("(x-a)^2+(y-b)^2 = r^2; r>0; sigma=0.05; sigma_x=0.05", x, y)
    a, b, r = fit.params.values()
    distances = np.hypot(x - a, y - b)
    assert (r, fit.sse) == pytest.approx((distances.mean(), distances.var() * 30 / 0.05**2))
    assert (a, b, r) == pytest.approx((2, 1, 3), abs=0.05)


def test_a_reading_of_x_may_lie_outside_the_models_domain():
    x, y = np.append(-0.2, X), np.append(0.3, 2 * np.sqrt(X))
    fit = sfa_xl.fit("a*x^b; sigma=0.03; sigma_x=0.08", x, y)
    assert dict(fit.params) == pytest.approx({"a": 2, "b": 0.5}, rel=0.05) and fit.confirmed


def test_an_exact_x_changes_nothing():
    y = RNG.normal(9 * np.exp(-X / 4), SY)
    plain, exact = (sfa_xl.fit("a*EXP(-x/b)", X, y, more, sigma=SY) for more in ("", "sigma_x=0"))
    assert dict(exact.stderr) == pytest.approx(dict(plain.stderr))


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("a*x; sigma_x=1", "sigma="),
        ("a*x; sigma=1; sigma_x=-1", "row 1"),
        ("a*x; sigma=1; sigma_x=q: 1", "q"),
        ("a*x; sigma=1; sigma_x=1; loss=ABS(obs-pred)", "loss"),
        ("y(x+1) = a*y; y(0) = 1; sigma=1; sigma_x=1", "recurrence"),
    ],
)
def test_what_has_no_distance_is_refused_by_name(model, words):
    message = refusal(sfa_xl.fit, model, np.arange(25.0), X)
    assert "sigma_x" in message and words in message
