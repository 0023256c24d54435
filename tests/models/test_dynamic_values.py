"""Recurrences and differential equations against closed forms and plain loops, by both routes."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sfa_xl
from sfa_xl import SfaError
from sfa_xl.cli import main
from sfa_xl.formula import FUNCTIONS, Program, ScalarProgram, parse, to_primitives
from sfa_xl.models import FormulaModel, read_model
from sfa_xl.models.dynamic import _loading

CHAIN = "dA/dt = -k1*A; dB/dt = k1*A-k2*B; dC/dt = k2*B; A(0) = A0; B(0) = 0; C(0) = 0; y = B"
CHAIN_CLOSED = "A0*k1/(k2-k1)*(EXP(-k1*t)-EXP(-k2*t))"
# A term that is 0 but not linear sends the same chain to the integrator.
STEPPED_CHAIN = CHAIN.replace("-k1*A;", "-k1*A+(A*B-B*A);")
LOGISTIC = "dN/dt = r*N*(1-N/K); N(0) = N0"
MUDDLED = np.array([3, 0, 0.2, 7.5, 3, 10, 1, 0.2, 5])


@pytest.fixture(autouse=True, params=["kernel", "scipy"])
def route(request, monkeypatch):
    if request.param == "scipy":
        monkeypatch.setattr(_loading, "kernel_fault", lambda: "No Numba")
    assert model_of(LOGISTIC).is_compiled == (request.param == "kernel")


def model_of(text, predictors=("t",)):
    return read_model(text).build(predictors)


def assert_same(text, closed, point, columns, tolerance=1e-8):
    model = model_of(text, tuple(columns))
    exact = FormulaModel(parse(closed), tuple(columns), model.parameters)
    points = np.array([point], float)
    for kind, allowed in (("values", tolerance), ("jacobian", 20 * tolerance)):
        found, wanted = (getattr(each, kind)(points, columns) for each in (model, exact))
        assert (np.abs(found - wanted).max(-1) <= allowed * np.abs(wanted).max(-1)).all(), kind


@pytest.mark.parametrize("second", [1e-9, 1, 1e9])
@pytest.mark.parametrize("amount", [1e-12, 5, 1e12])
def test_in_any_units(second, amount):
    times = {"t": MUDDLED * second}
    assert_same(CHAIN, CHAIN_CLOSED, [0.8 / second, 0.3 / second, amount], times)
    assert_same(STEPPED_CHAIN, CHAIN_CLOSED, [0.8 / second, 0.3 / second, amount], times)
    closed = "K/(1+(K/N0-1)*EXP(-r*t))"
    assert_same(LOGISTIC, closed, [1.5 / second, amount, amount / 1000], times)


@pytest.mark.parametrize(
    ("text", "closed", "point"),
    [
        (CHAIN, CHAIN_CLOSED, [1e6, 0.3, 2]),
        (STEPPED_CHAIN, CHAIN_CLOSED, [1e6, 0.3, 2]),
        ("dA/dt = r-k*A; A(3) = c", "r/k+(c-r/k)*EXP(-k*(t-3))", [2, 0.4, 1]),
        ("dA/dt = r; A(0) = c", "c+r*t", [2, 1]),
        ("dA/dt = -k*A; dB/dt = k*(A-B); A(0) = c; B(0) = 0; y = B", "c*k*t*EXP(-k*t)", [0.4, 3]),
        ("dA/dt = -k*A^2; A(4) = c", "c/(1+k*c*(t-4))", [0.1, 2]),
        ("dA/dt = -k*A; A(0) = 1; y = s*A^2+b*t", "s*EXP(-2*k*t)+b*t", [0.2, 3, 0]),
        ("dA/dt = v; dv/dt = -w^2*A; A(0) = 0; v(0) = c; y = A", "c/w*SIN(w*t)", [3, 2]),
        ("dA/dt = a*COS(w*t); A(0) = 0", "a/w*SIN(w*t)", [2, 1.3]),
        ("dA/dt = IF(AND(t>4, t<4.001), r, 0); A(0) = 0", "r*0.001*(t>4.5)", [7]),
        (
            "dA/dt = -k*A^2; dB/dt = c*A; dC/dt = B; A(0) = 1; B(0) = 0; C(0) = 0; y = C",
            "c/k^2*((1+k*t)*LN(1+k*t)-k*t)",
            [0.5, 1e-14],
        ),
    ],
)
def test_against_closed_forms(text, closed, point):
    assert_same(text, closed, point, {"t": MUDDLED}, 1e-7)


@pytest.mark.parametrize("gap", [0, 1e-12, 1e-7, 1e-5, 1e-3])
def test_nearly_equal_rates_lose_no_digits(gap):
    points, columns = np.array([[0.5, 0.5 + gap, 2]]), {"t": MUDDLED}
    for kind in ("values", "jacobian"):
        direct, stepped = (
            getattr(model_of(m), kind)(points, columns) for m in (CHAIN, STEPPED_CHAIN)
        )
        assert direct == pytest.approx(stepped, abs=2e-8)


def test_a_state_that_runs_out_stays_at_zero():
    model = model_of("dh/dt = -k*SQRT(h); h(0) = h0")
    values = model.values(np.array([[1.0, 4.0]]), {"t": MUDDLED})[0]
    assert values == pytest.approx(np.maximum(2 - MUDDLED / 2, 0) ** 2, abs=1e-7)


def test_a_state_that_truly_leaves_its_domain_loses():
    model = model_of("dh/dt = -k-SQRT(h); h(0) = 1")
    assert np.isnan(model.values(np.ones((2, 1)), {"t": MUDDLED})[:, MUDDLED > 2]).all()


def test_a_fitted_lag_has_a_derivative():
    text = "dA/dt = IF(t<lag, 0, -k*A); A(0) = 2"
    assert_same(text, "2*EXP(-k*MAX(t-lag,0))", [2.2, 0.4], {"t": MUDDLED}, 1e-6)


def test_a_brief_dose_that_repeats_is_never_missed_and_its_timing_has_derivatives():
    text = "dA/dt = IF(MOD(t-first, gap)<w, r, 0); A(0) = 0"
    closed = "r*(w*INT((t-first)/gap+1)-MAX(w-MOD(t-first,gap),0))"
    assert_same(text, closed, [0.1, 0.73, 0.02, 50], {"t": np.append(MUDDLED, 3.76)}, 1e-5)


def test_other_columns_make_separate_experiments():
    columns = {"t": MUDDLED, "dose": np.resize([1.0, 5.0], 9), "gain": np.arange(9.0)}
    text = "dA/dt = -k*A^2; A(0) = dose; y = gain*A"
    assert_same(text, "gain*dose/(1+k*dose*t)", [0.3], columns)
    assert "differ in dose are separate" in model_of(text, tuple(columns)).notes[0]


@pytest.mark.parametrize(
    "text", [CHAIN, "dH/dt = a*H-H*L; dL/dt = H*L-c*L^m; H(0) = 2; L(0) = 1; y = H"]
)
def test_wild_candidates_lose_silently_and_spoil_nothing(text, capfd, recwarn):
    model, columns = model_of(text), {"t": MUDDLED}
    rng = np.random.default_rng(0)
    points = rng.choice([-1, 1], (24, 3)) * 10 ** rng.uniform(-6, 6, (24, 3))
    points[:5] = [[0.8, 0.3, 1], [np.nan, 1, 1], [1, np.inf, 1], [1e300, -1e300, 1], [0, 0, 0]]
    values, slopes = model.values(points, columns), model.jacobian(points, columns)
    alive = np.isfinite(values).all(axis=1)
    assert alive[0] and not alive[1:4].any() and alive.sum() > 3
    for row in np.flatnonzero(alive)[:6]:
        assert values[row] == pytest.approx(model.values(points[[row]], columns)[0], rel=1e-12)
    assert slopes[0] == pytest.approx(model.jacobian(points[:1], columns)[0], rel=1e-12)
    assert capfd.readouterr() == ("", "")
    assert not recwarn


def test_stiff_nonlinear_kinetics():
    robertson = model_of(
        "dA/dt = k3*B*C-k1*A; dB/dt = k1*A-k3*B*C-k2*B^2; dC/dt = k2*B^2; "
        "A(0) = 1; B(0) = 0; C(0) = 0; y = B"
    )
    points, times = np.array([[1e4, 0.04, 3e7]]), np.array([1e-3, 0.4, 40, 4e5])

    def rates(_, y):
        made, lost = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return -made, made - lost, lost

    peer = solve_ivp(rates, (0, 4e5), [1, 0, 0], "Radau", times, rtol=1e-8, atol=1e-16)
    assert robertson.values(points, {"t": times})[0] == pytest.approx(peer.y[1], rel=1e-6)
    assert np.isfinite(robertson.jacobian(points, {"t": times})).all()


def test_work_is_capped():
    model = model_of("dA/dt = v; dv/dt = -w*SIN(A); A(0) = 1; v(0) = 0; y = A")
    values = model.values(np.array([[1.0], [1e12]]), {"t": MUDDLED})
    assert np.isfinite(values[0]).all()
    assert np.isnan(values[1, MUDDLED > 0]).all()


def test_a_prediction_keeps_the_rows_before_an_explosion():
    model = model_of("dA/dt = k*A^2; A(0) = 1")
    values = model.values(np.array([[1.0]]), {"t": np.array([0.5, np.nan, 2.0])})[0]
    assert values == pytest.approx([2, np.nan, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    "op", [*(f for f, of in FUNCTIONS.items() if of.least and f != "COMPLEX"), *"+-*/^<>="]
)
def test_floats_are_evaluated_as_arrays_are(op):
    text = f"a{op}b"
    if function := FUNCTIONS.get(op):
        text = f"{op}({','.join('abab'[: max(function.least, min(function.most, 3))])})"
    tree = to_primitives(parse(text))
    edges = [0.0, 0.5, -2.0, 800.0, np.inf, np.nan]
    points = np.array([(a, b) for a in edges for b in edges])
    program = ScalarProgram([tree], ["a"], ["b"])
    with np.errstate(all="ignore"):
        (wanted,) = Program([tree], ["a", "b"]).bind({})(points)
        found = [program.bind([a])([b])[0] for a, b in points.tolist()]
    assert found == pytest.approx(wanted.ravel().tolist(), nan_ok=True)


def test_a_recurrence_with_lags_matches_a_loop():
    model = model_of(
        "N(t+1) = N*a*X^m/(2+X^m)+t/100; X(t+1) = 1+P(N)+P(N)*P(N(t-1))+N(t+1)/100; "
        "P(n) = EXP(-n^2/v); N(0) = N0; N(-1) = N0/2; X(0) = 2; y = N"
    )

    def loop(a, m, v, n0):
        n, x = [n0 / 2, n0], 2
        for t in range(12):
            n.append(n[-1] * a * x**m / (2 + x**m) + t / 100)
            now, before = np.exp(-(n[-2] ** 2) / v), np.exp(-(n[-3] ** 2) / v)
            x = 1 + now + now * before + n[-1] / 100
        return np.array(n)[times + 1]

    times, point = np.array([12, -1, 0, 5, 5, 3]), np.array([2, 3, 10, 1.0])
    columns = {"t": times.astype(float)}
    assert model.parameters == ("a", "m", "v", "N0")
    assert model.values(point[None], columns)[0] == pytest.approx(loop(*point), rel=1e-12)
    exact = [loop(*(point + 1e-30j * step)).imag * 1e30 for step in np.eye(4)]
    assert model.jacobian(point[None], columns)[0] == pytest.approx(np.array(exact), rel=1e-10)


@pytest.mark.parametrize(
    ("times", "words"),
    [
        ([0, 1.5], "only at whole t"),
        ([-1, 3], r"N\(-1\) is needed"),
        ([45658, 45659], "later time"),
    ],
)
def test_times_that_a_recurrence_cannot_reach(times, words):
    with pytest.raises(SfaError, match=words):
        sfa_xl.fit("N(t+1) = r*N; N(0) = 1", times, [1, 2])


@pytest.mark.parametrize("second", [1e-6, 3600])
def test_kinetics_need_no_starting_values(second):
    t = np.array([0, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 10, 15] * 2)
    y = 8 * (np.exp(-0.3 * t) - np.exp(-0.8 * t)) + np.random.default_rng(1).normal(0, 0.03, 22)
    # B alone cannot tell k1 from k2 unless A0 is known.
    fit = sfa_xl.fit(CHAIN, t * second, y, fixed={"A0": 5})
    start = {"k1": 0.8 / second, "k2": 0.3 / second}
    closed = sfa_xl.fit(CHAIN_CLOSED, {"t": t * second}, y, fixed={"A0": 5}, start=start)
    assert dict(fit.params) == pytest.approx(dict(closed.params), rel=1e-7)
    assert dict(fit.stderr) == pytest.approx(dict(closed.stderr), rel=1e-6)


def test_a_recurrence_is_fitted_reported_and_rebuilt(tmp_path):
    years = np.arange(1990, 2002)
    stock = 50 + (3 - 50) * 0.8 ** (years - 1990)
    fit = sfa_xl.fit("S(t+1) = keep*S+added\nS(1990) = S0", {"year": years}, stock)
    assert dict(fit.params) == pytest.approx({"keep": 0.8, "added": 10, "S0": 3})
    fit.save(tmp_path / "first.xlsx")
    assert main(["rebuild", str(tmp_path / "first.xlsx"), "-o", str(tmp_path / "second.xlsx")]) == 0
    assert (tmp_path / "first.xlsx").read_bytes() == (tmp_path / "second.xlsx").read_bytes()
