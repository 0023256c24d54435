"""Several responses with common parameters."""

import pickle

import needs
import numpy as np
import pytest
import reports
from lab import FORMULAS, SCHEME, TIMES, rows_of, species
from memory_host import MemoryHost
from scipy.optimize import least_squares

import sfa_xl
from sfa_xl.addin._registry import call_function, run_command

DATA = species()


def curves(k1, k2, a0):
    decay = np.exp(-k1 * TIMES)
    return np.array([a0 * decay, a0 * k1 / (k2 - k1) * (decay - np.exp(-k2 * TIMES))])


def by_scipy(data):
    y = np.array([data["A"], data["B"]])
    found = least_squares(
        lambda p: np.nan_to_num(y - curves(*p)).ravel(), [0.3, 0.1, 10], ftol=1e-14
    )
    return pytest.approx(dict(zip(("k1", "k2", "A0"), found.x, strict=True)), rel=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        SCHEME,
        f"{SCHEME}; k1>0; half=LN(2)/k1",
        f"{SCHEME}; B = B; A = A",
        FORMULAS,
        FORMULAS.replace("; ", "\n"),
        "u = EXP(-k1*t); [A] = A0*u; k1>0; r = k1/(k2-k1); [B] = A0*r*(u-EXP(-k2*t))",
    ],
)
@pytest.mark.parametrize("header", [["t", "A", "B"], ["t (s)", "A (mM)", "[B] (mM)"]])
def test_every_column_is_fitted(lab, model, header):
    found = lab.fit([header, *rows_of(DATA)[1:]], model)
    assert found["params"] == by_scipy(DATA)
    assert found["confirmed"]
    assert {name: each["rows"] for name, each in found["responses"].items()} == {"A": 10, "B": 10}
    assert "the responses count alike" in found["criterion"]


def test_a_blank_costs_only_its_own_reading(lab):
    data = {**DATA, "B": np.where(TIMES == 3, np.nan, DATA["B"])}
    found = lab.fit(rows_of(data), SCHEME)
    assert (found["params"], found["statistics"]["rows"]) == (by_scipy(data), 19)
    assert found["data"]["notes"] == ["There is no reading of 'B' in row 5."]
    assert lab.fit(rows_of(DATA), f"{SCHEME}; exclude=5[B]")["params"] == by_scipy(data)


def test_the_text_or_the_columns_may_choose_one(lab):
    one = lab.fit(rows_of(DATA), f"{SCHEME}; B = B; k1>0.2")
    assert one["statistics"]["rows"] == 10
    alone = lab.fit(rows_of({"t": TIMES, "B": DATA["B"]}), f"{SCHEME}; k1>0.2")
    assert alone["params"] == pytest.approx(one["params"])
    lab.fit(rows_of(DATA), SCHEME)
    reports.edit(lab.report, settings={"Model": f"{SCHEME}; B = B", "Options": "k1>0.2"})
    assert lab.rebuilt()["params"] == pytest.approx(one["params"])


def test_a_quantity_after_a_formula_is_still_derived():
    fit = sfa_xl.fit("A = A0*EXP(-k*t); B = 2*k", DATA)
    assert (fit.statistics.rows, fit.derived["B"].value) == (10, 2 * fit.params["k"])


def test_responses_may_be_called_x_and_y():
    t = np.arange(1.0, 7)
    fit = sfa_xl.fit("x = u*t; y = u*t-g*t^2/2", {"t": t, "x": 3 * t, "y": 3 * t - 4.9 * t**2})
    assert dict(fit.params) == pytest.approx({"u": 3, "g": 9.8})


def test_one_formula_may_be_undefined_on_the_others_rows():
    t = np.arange(-3.0, 6)
    data = {"t": t, "p": 2 * t, "q": np.where(t > 0, 2 * np.log(np.abs(t) + (t == 0)), np.nan)}
    fit = sfa_xl.fit("p = a*t; q = a*LN(t/b)", data)
    assert dict(fit.params) == pytest.approx({"a": 2, "b": 1})


def test_with_replicates(lab):
    other = species(seed=1)
    columns = {"t": TIMES, "A 1": DATA["A"], "A 2": other["A"], "B 1": DATA["B"], "B 2": other["B"]}
    found = lab.fit(rows_of(columns), f"{SCHEME}; replicates=2")
    assert "set replicates=2" in lab.refusal(rows_of(columns), SCHEME)
    assert "set replicates=2" in lab.text([["t", *"AABB"], *rows_of(columns)[1:]], SCHEME)
    assert found["params"] == by_scipy({name: (DATA[name] + other[name]) / 2 for name in "AB"})


@pytest.mark.parametrize("model", [SCHEME, FORMULAS])
def test_with_groups(lab, model):
    hot = species(k1=0.6, seed=1)
    rows = [["run", "t", "A", "B"]]
    rows += [[name, *r] for name, d in (("cold", DATA), ("hot", hot)) for r in rows_of(d)[1:]]
    assert lab.fit(rows, f"{model}; by=run")["params"]["hot"] == by_scipy(hot)
    (each,) = lab.fit(rows, f"{model}; by=run; shared=k2; differ=k1")["differences"]
    assert each["fold_lower"] < 2 < each["fold_upper"] < 2.2


def test_r_squared_is_about_each_responses_own_mean():
    data = {"t": TIMES, "p": 1000 + DATA["A"], "q": DATA["B"]}
    fit = sfa_xl.fit("p = a+b*t; q = c+b*t", data)
    total = sum(len(TIMES) * data[name].var() for name in "pq")
    assert fit.statistics.r_squared == pytest.approx(1 - fit.sse / total)


def test_responses_of_very_different_sizes(lab):
    data = {**DATA, "B": 1000 * species(seed=3)["B"]}
    model = FORMULAS.replace("B = ", "B = 1000*")
    *_, warning = lab.fit(rows_of(data), model)["warnings"]
    assert (warning["code"], "weights=scatter" in warning["message"]) == ("uneven_scatter", True)
    found = lab.fit(rows_of(data), f"{model}; weights=scatter")
    assert found["warnings"] == []
    assert "each response weighted by its own scatter" in found["criterion"]
    # The units of a response no longer matter.
    same = sfa_xl.fit(FORMULAS, {**data, "B": data["B"] / 1000}, weights="scatter")
    assert found["params"] == pytest.approx(dict(same.params), rel=1e-6)
    bands = sfa_xl.fit(model, data, weights="scatter").band(5.0, "prediction")
    assert 300 < bands["B"].stderr / bands["A"].stderr < 3000


@pytest.mark.parametrize("model", [SCHEME, FORMULAS])
def test_in_python_and_in_cells(model):
    fit = pickle.loads(pickle.dumps(sfa_xl.fit(model, DATA)))
    expected = curves(*(fit.params[name] for name in ("k1", "k2", "A0")))
    assert np.array(list(fit.predict(TIMES).values())) == pytest.approx(expected, abs=1e-6)
    assert fit.inverse(expected[0, 2])["A"].x == pytest.approx(TIMES[2])
    rows = rows_of(DATA)
    inputs = [[r[1:] for r in rows], [r[:1] for r in rows], [[model]]]
    assert call_function("SFA_PREDICT", [[[2.0]], *inputs]) == [pytest.approx(expected[:, 2])]
    host = MemoryHost(rows, [model])
    run_command("new_funnel", host)
    run_command("step", host)
    assert host.told == []


@pytest.mark.parametrize(
    ("model", "said"),
    [
        ("A = A0*EXP(-k*t); C = k*t", "no column has that name"),
        ("A = A0*EXP(-k*t)\nC = k*t", "The model gives C"),
        ("u = v*t\nv = u\nA = u", "uses itself"),
        ("dP/dt = -k*P; dQ/dt = k*P; P(0) = c; Q(0) = 0", "Add y = Q"),
        ("\n".join(["u0 = k*t", *(f"u{n + 1} = u{n}*u{n}" for n in range(40)), "A = u40"]), "long"),
    ],
)
def test_a_slip_is_refused(lab, model, said):
    assert said in lab.refusal(rows_of(DATA), model)


def test_the_reference_scheme(lab):
    text = needs.shared_case("two-species.csv").read_text("utf-8")
    found = lab.fit([[line] for line in text.splitlines()], SCHEME)
    assert list(found["params"].values()) == pytest.approx([0.293085, 0.0969229, 9.85283], rel=1e-5)
    assert found["sse"] == pytest.approx(0.513343, rel=1e-5)
