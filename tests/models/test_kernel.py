"""The compiled kernel, with SciPy and NumPy as its oracles; and how it is loaded and kept."""

import importlib.util
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import needs
import numba
import numpy as np
import pytest

from benchmarks import systems
from sfa_xl.addin import _doctor
from sfa_xl.base import Watcher, watched
from sfa_xl.formula import FUNCTIONS
from sfa_xl.models import GROUP, read_model
from sfa_xl.models.dynamic import _loading

LEFT_TO_SCIPY = (
    r"GAMMA|ROUND|IFERROR|.*INV|WEIBULL|BETA|BESSEL|.V$|SINC|ERFCX|EXPINT|LAMB|VOIGT|EMG"
)


def both_routes(parsed, predictors, monkeypatch):
    kernel = parsed.build(predictors)
    assert kernel.is_compiled
    with monkeypatch.context() as patch:
        patch.setattr(_loading, "kernel_fault", lambda: "No Numba")
        oracle = parsed.build(predictors)
        assert not oracle.is_compiled
    return kernel, oracle


def error(found, wanted):
    return (np.abs(found - wanted).max(axis=-1) / np.abs(wanted).max(axis=-1)).max()


@pytest.mark.parametrize("number", range(len(systems.FAMILIES)), ids=systems.FAMILIES)
def test_it_agrees_with_lsoda(number, monkeypatch):
    case = systems.simulated(number)
    parsed, count = read_model(case.model), len(case.y)
    columns = {name: np.tile(x, count) for name, x in case.x.items()}
    if count > 1:
        columns[GROUP] = np.repeat(np.arange(count, dtype=float), len(case.x["t"]))
    parsed = parsed.measuring(list(case.y)) if parsed.measuring else parsed
    kernel, oracle = both_routes(parsed, list(columns), monkeypatch)
    kernel._is_linear = False  # or the exact solution would answer for it
    point = np.array([[case.truth[name] for name in kernel.parameters]])
    wanted = case.predicted(case.truth.values(), 1e-13).ravel(), oracle.jacobian(point, columns)
    for model, allowed in (kernel, 1e-7), (kernel.loosened(1e-5), 1e-3):
        values, slopes = model.values_and_jacobian(point, columns)
        assert error(values, wanted[0]) < allowed
        assert error(model.values(point, columns), wanted[0]) < allowed
        assert error(slopes, wanted[1]) < 20 * allowed


@pytest.mark.parametrize(
    "op",
    [
        *(f for f, of in FUNCTIONS.items() if of.least and not f.startswith(("IM", "COMPLEX"))),
        *(*"+-*/^<>=", "<=", ">=", "<>", "^3+"),
    ],
)
def test_each_operation_is_numpys(op, monkeypatch):
    rule = f"-A{op}B"
    if function := FUNCTIONS.get(op):
        rule = f"{op}({','.join('ABAB'[: max(function.least, min(function.most, 3))])})"
    parsed = read_model(f"A(t+1) = ({rule}); B(t+1) = B; A(0) = a; B(0) = b; y = A")
    if re.match(LEFT_TO_SCIPY, op):
        assert not parsed.build(["t"]).is_compiled
        return
    edges = [0.0, 0.5, -2.0, 1.0, 800.0, np.inf, np.nan]
    columns = {"t": np.array([1.0])}
    kernel, oracle = both_routes(parsed, ["t"], monkeypatch)
    points = np.array([(a, b) for a in edges for b in edges])[:, : len(kernel.parameters)]
    values, wanted = kernel.values(points, columns), oracle.values(points, columns)
    assert values == pytest.approx(wanted, nan_ok=True, rel=1e-13)
    alive = points[np.isfinite(wanted[:, 0])]
    slopes = oracle.jacobian(alive, columns)
    assert kernel.jacobian(alive, columns) == pytest.approx(slopes, nan_ok=True, rel=1e-13)


def test_any_function_of_the_parameters_alone_keeps_the_kernel():
    model = read_model("dA/dt = -GAMMA(n)*A^2; A(0) = 1").build(["t"])
    assert model.is_compiled
    assert model.values(np.array([[4.0]]), {"t": np.array([1.0])}) == pytest.approx(1 / 7)


def test_a_decay_keeps_its_logarithm_over_many_decades():
    model = read_model("dV/dt = -c*V*(1+0*V)-V*V*1e-30; V(0) = 1e9; y = LOG10(V)").build(["t"])
    t = np.linspace(0, 20, 9)
    assert model.values(np.ones((1, 1)), {"t": t})[0] == pytest.approx(9 - t / np.log(10), abs=1e-4)


@pytest.mark.parametrize("text", ["dA/dt = k*A*(1-A); A(0) = A0", "A(t+1) = k*A*(1-A); A(0) = A0"])
def test_steering_is_the_same_by_both_routes_and_draws_the_curve_to_the_data(text, monkeypatch):
    columns, point = {"t": np.arange(12.0)}, np.array([[1.5, 0.1]])
    y = 0.5 + 0.1 * np.sin(columns["t"] / 3)
    kernel = read_model(text).build(["t"])
    free, steered = kernel.values(point, columns), kernel.steered(columns, y, 1.0)
    values, slopes = steered.values_and_jacobian(point, columns)
    assert np.abs(values - y)[0, 3:].sum() < 0.9 * np.abs(free - y)[0, 3:].sum()
    monkeypatch.setattr(_loading, "kernel_fault", lambda: "No Numba")
    oracle = read_model(text).build(["t"]).steered(columns, y, 1.0)
    assert error(values, oracle.values(point, columns)) < 1e-7
    assert error(slopes, oracle.jacobian(point, columns)) < 1e-6


def test_threads_may_share_a_model():
    model = read_model("dA/dt = -k*A^2+SIN(9*t); A(0) = 1").build(["t"])
    columns, parts = {"t": np.arange(20.0)}, np.linspace(0.01, 0.1, 64).reshape(8, 8, 1)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda points: model.values(points, columns), parts))
    np.testing.assert_array_equal(found, [model.values(points, columns) for points in parts])


def in_new_python(code):
    command = [
        sys.executable,
        "-c",
        f"import sys, sfa_xl; x, y = [0, 1, 2, 3], [8, 4, 2, 1]; {code}",
    ]
    return subprocess.run(command, cwd=needs.ROOT, capture_output=True, text=True, check=True)


def test_a_plain_formula_does_not_load_it():
    done = in_new_python("sfa_xl.fit('a*EXP(-k*x)', x, y); print('numba' in sys.modules)")
    assert done.stdout.strip() == "False"


def test_once_compiled_it_is_loaded_in_silence():
    assert _loading.kernel_fault() is None
    done = in_new_python(
        "sfa_xl.fit('N(t+1) = r*N; N(0) = 8', x, y); print('numba' in sys.modules)"
    )
    assert (done.stdout.strip(), done.stderr) == ("True", "")


def test_without_numba_a_fit_is_made_all_the_same():
    fit = "sfa_xl.fit('dN/dt = -k*N^m; N(0) = 8', x, y)"
    done = in_new_python(f"sys.modules['numba'] = None; print(*{fit}.params.values())")
    assert [*map(float, done.stdout.split())] == pytest.approx([np.log(2), 1])


def test_the_doctor_says_why_there_is_no_kernel(monkeypatch):
    assert [check.passed for check in _doctor.fitting_checks()] == [True]
    monkeypatch.setattr(_doctor, "kernel_fault", lambda: "ImportError: no DLL")
    (check,) = _doctor.fitting_checks()
    assert not check.passed
    assert "no DLL" in check.detail
    assert "numba" in check.remedy


@pytest.fixture
def load(tmp_path):
    """Loads a small function as the kernel's are, afresh each time. Returns what was announced."""
    source = tmp_path / "small.py"
    source.write_text("import numba\n@numba.njit\ndef twice(x):\n    return 2 * x\n")

    def loaded():
        spec = importlib.util.spec_from_file_location("small", source)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        said = []
        with watched(Watcher(said.append)):
            _loading.load({module.twice: (1.0,)})
        assert module.twice(4.0) == 8
        return said

    return loaded


def test_it_is_compiled_once_with_a_message(load):
    assert [len(load()), len(load())] == [1, 0]


@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_made_again(load, tmp_path, damaged):
    load()
    (file,) = tmp_path.rglob(damaged)
    file.write_bytes(file.read_bytes()[:30])
    assert [len(load()), len(load())] == [1, 0]


@pytest.mark.parametrize("step", ["_CacheLocator.ensure_cache_path", "IndexDataCacheFile.save"])
def test_a_cache_that_cannot_be_written_does_no_harm(load, monkeypatch, step):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(f"{numba.core.caching.__name__}.{step}", refuse)
    assert [len(load()), len(load())] == [1, 1]
