"""How the statements of a dynamic model are read, and refused."""

import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sfa_xl import SfaError, fit
from sfa_xl.base import MAX_STATES
from sfa_xl.cli import main
from sfa_xl.data import ReadOptions, read_file, table_from_python
from sfa_xl.fitting import analyse, prepare
from sfa_xl.formula import parse_equation
from sfa_xl.models import read_model

DECAY = "dA/dt = -k*A; A(0) = A0"
TIMES = {"t": np.arange(6.0)}


def model_of(text):
    draft = read_model(text)
    return draft.build([draft.axis])


@pytest.mark.parametrize(
    "text",
    [
        DECAY,
        "dA/dt = -k*A\r\nA(0) = A0\r\n",
        "dA/dt =\n  -k\n  *A(t)\nA(0) = A0; y(t) = A(t);",
        "d[A]/dt = −k·[A]; [A](0) = A0",
        "d(A)/dt = -k*A; A(0) = A0; A = A",
        "d[drug level]/dt = -k*[drug level]; [drug level](0) = A0",
        '"dy/dt = -k*y; y(0) = A0"',
        "dA/dt = -v; v = k*A; A(0) = A0",
        "y = half+half; dA/dt = loss(A); loss(A) = -k*A; half = A/2; A(0) = A0",
        "dA/dt = -MAX(k;0,1)*A; A(0) = A0*2*0,5",
        "A(t+1) = A(t)*EXP(-k); A(0) = A0",
        "A(t+1) = A*EXP(-k); A(0) = A0; y = A(t+1)*EXP(k)",
        "A(t) = A(t-1)*EXP(-k); A(0) = A0",
    ],
)
def test_every_spelling_of_a_decay(text):
    model = model_of(text)
    assert model.tree is None
    assert model.parameters == ("k", "A0")
    for same in (model, model_of(model.text), pickle.loads(pickle.dumps(model))):
        assert same.text == model.text
        values = same.values(np.array([[0.4, 3.0]]), TIMES)
        assert values[0] == pytest.approx(3 * np.exp(-0.4 * TIMES["t"]), rel=1e-8)


@pytest.mark.parametrize(
    "text", ["IF(x>0,5;a;b);", "y = a*x\n+b", "f(t) = a*t", "dA/dt", "y = a = x", "y\n= MAX(a;\nx)"]
)
def test_a_single_formula_keeps_its_meaning(text):
    assert read_model(text).build(["x"]).tree is parse_equation(text).tree


@pytest.mark.parametrize("text", ["a*x+b; a>0", "a*(x", "2x", ""])
def test_a_faulty_formula_keeps_its_message(text):
    with pytest.raises(SfaError) as alone:
        parse_equation(text)
    with pytest.raises(SfaError, match=re.escape(str(alone.value))):
        read_model(text)


def test_a_definitions_argument_does_not_capture_a_parameter():
    model = model_of("N(t+1) = f(N); f(r) = g(r); g(u) = r*u; N(0) = 1")
    assert model.values(np.array([[2.0]]), TIMES)[0].tolist() == [1, 2, 4, 8, 16, 32]


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        ("dA/dt = -k*A", "dA/dt", r"needs the initial value A\(0\)"),
        ("A' = -k*A; A(0) = 1", "A'", "dA/dt"),
        ("N[t+1] = r*N[t]; N[0] = 1", "N[t+1]", r"Write N\(t\+1\)"),
        (f"{DECAY}; k>0", "k>0", "go in the options"),
        (f"{DECAY}; y = 2A", "2A", "operator is missing"),
        (f"{DECAY}; y =", "=", "nothing follows"),
        (f"{DECAY}; dA/dt = 1", "dA/dt = 1", "defined twice"),
        (f"{DECAY}; A(0) = 2", "A(0) = 2", "given twice"),
        (f"{DECAY}; B(0) = 2", "B(0)", "nothing says how B changes"),
        (f"{DECAY}; dB/dx = A; B(0) = 0", "dB/dx", "one name"),
        (f"{DECAY}; dB/dt = A; B(1) = 0", "B(1)", "same time"),
        (f"{DECAY}; B(t+1) = A; B(0) = 0", "B(t+1)", "not both"),
        (f"{DECAY}; dB/dt = A; B(0) = A; y = B", "B(0)", "initial value cannot use"),
        (f"{DECAY}; u = k; y = A", "u = k", "uses none of A"),
        (f"{DECAY}; y = A0", "y = A0", "uses none of A"),
        (f"{DECAY}; y = A(t-1)", "y = A(", "cannot be followed"),
        (f"{DECAY}; y = A(t, 1)", "A(t, 1)", "takes 1 argument"),
        (f"{DECAY}; t = 2", "t = 2", "is the time"),
        (f"{DECAY}; k = u; u = k", "k = u", "in terms of itself"),
        ("dA/dt = -k*A, A(0) = 1", "= 1", "Put ; between"),
        ("dmax/dt = -k; y = max", "dmax", "already means a function"),
        ("N(t+1) = r*N(t-1); N(0) = 1", "N(t+1)", r"initial value N\(-1\)"),
        ("N(t) = r*N; N(0) = 1", "N(t)", "not known yet"),
        ("N(t+1) = r*N(2*t); N(0) = 1", "N(t+1)", "cannot be followed"),
        ("N(t+0.5) = r*N; N(0) = 1", "N(t+", "cannot be used"),
        ("N(t+1) = r*N; N(0.5) = 1", "N(0.5)", "whole times"),
    ],
)
def test_errors_point_at_the_place(text, place, words):
    with pytest.raises(SfaError, match=f"At character {text.rindex(place) + 1} .*{words}"):
        read_model(text)


def test_with_several_states_the_measured_one_must_be_named():
    with pytest.raises(SfaError, match="Add y = B"):
        fit(f"{DECAY}; dB/dt = k*A; B(0) = 0", [1, 2, 3], [3, 2, 1])


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ([f"dB{i}/dt = A; B{i}(0) = 0" for i in range(MAX_STATES)], "limit is 30 equations"),
        (["f0(u) = u", *(f"f{i + 1}(u) = f{i}(u+1)*f{i}(u+u)" for i in range(40))], "too long"),
        (["k = u0", *(f"u{i} = u{i + 1}" for i in range(500))], "nest more than"),
        (["y = A" + "+A" * 5000], "characters"),
    ],
)
def test_limits(parts, words):
    with pytest.raises(SfaError, match=words):
        read_model("; ".join([DECAY, *parts]))


PIECES = [
    *("dA/dt = -k*A", "dA/dt = B", "dB/dt = f(A)-t", "A(0) = 1", "A(-1) = c", "B(0) = c*t"),
    *("A(t+1) = k*A(t-1)", "A(t) = B", "B(t+2) = f(B)", "f(u) = u*k", "f(t) = A(t-1)", "f = 2"),
    *("y = A", "y = f", "y = A(t+1)/B", "k = A", "A = B", "y(t) = f(t)", "=", "(", "A(0)", "t = k"),
]


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sampled_from(PIECES), min_size=2, max_size=5, unique=True))
def test_any_mix_of_statements_works_or_is_refused(pieces):
    try:
        model = model_of("; ".join(["A(0) = 1", *pieces]))
        points = np.full((2, len(model.parameters)), 0.5)
        slopes = model.jacobian(points, TIMES)
    except SfaError:
        return
    assert slopes.shape == (2, len(model.parameters), 6)
    assert model_of(model.text).text == model.text


def test_effort_survives_fixing_a_parameter():
    model = model_of(DECAY)
    assert model.with_fixed({"k": 1}).cost == model.cost > 1


@pytest.mark.parametrize(
    ("columns", "options", "time"),
    [
        (["Time (s)"], "", "Time (s)"),
        (["x"], "", "x"),
        (["other", "T"], "", "T"),
        (["t", "hours"], "x=hours", "hours"),
    ],
)
def test_the_time_finds_its_column(columns, options, time):
    table = table_from_python({name: [1, 2, 3] for name in columns}, [3, 2, 1])
    assert prepare(DECAY, table, options).inputs == {"t": time}


def test_the_time_is_not_guessed_among_several_columns():
    table = table_from_python({"hours": [1, 2, 3], "well": [4, 5, 6]}, [3, 2, 1])
    with pytest.raises(SfaError, match="t could be any of the columns hours and well"):
        prepare(DECAY, table)


def test_a_rate_may_use_another_rate():
    short, full = (
        read_model(f"dX/dt = m*X*S; dS/dt = -(1/Y)*{rate}; X(0) = 1; S(0) = 9; y = S").build(["t"])
        for rate in ("dX/dt", "(m*X*S)")
    )
    assert short.parameters == ("m", "Y")
    assert short.text == full.text
    with pytest.raises(SfaError, match="in terms of itself"):
        read_model("dA/dt = k*dB/dt; dB/dt = A-dA/dt; A(0) = 1; B(0) = 0")


def test_a_slip_in_a_system_is_not_blamed_on_the_name_that_ends_it():
    with pytest.raises(SfaError, match="cannot be followed"):
        fit("dA/dt = -k*A(t-1); A(0) = start", [1, 2, 3], [3, 2, 1])


@pytest.mark.parametrize(
    ("header", "columns", "measured"),
    [
        ("t,x,y", "txy", ("x", "y")),
        ("year,x,y", "txy", ("x", "y")),
        ("t,x", "tx", ("x",)),
        ("t,signal", "ty", ("y",)),
        ("x,y", "ty", ("y",)),
    ],
)
def test_states_named_x_and_y(header, columns, measured, tmp_path):
    t = np.linspace(0, 5, 12)
    values = {"t": t, "x": 3 * np.cos(2 * t), "y": 3 * np.sin(2 * t)}
    data, report, again = (tmp_path / name for name in ("data.csv", "first.xlsx", "again.xlsx"))
    np.savetxt(
        data, np.transpose([values[c] for c in columns]), delimiter=",", header=header, comments=""
    )
    model = "dx/dt = -w*y; dy/dt = w*x; x(0) = a; y(0) = 0"
    job = prepare(model, read_file(data, ReadOptions()))
    assert job.model.system.measured == measured
    assert dict(analyse(job).params) == pytest.approx({"w": 2, "a": 3})
    assert main(["fit", str(data), model, "-o", str(report)]) == 0
    assert main(["rebuild", str(report), "-o", str(again)]) == 0
    assert report.read_bytes() == again.read_bytes()
