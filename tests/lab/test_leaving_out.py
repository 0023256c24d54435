"""exclude=, where=, starred cells and rows of weight 0."""

import re

import numpy as np
import pytest
import reports
from lab import LOG_DOSES, inhibition
from memory_host import MemoryHost

import sfa_xl
from sfa_xl.addin._registry import call_function, run_command

X = np.arange(0, 24.0, 2)
Y = (10 + 100 * np.exp(-0.2 * X) + np.random.default_rng(0).normal(0, 1, len(X))).round(2)
Y[4] += 30
ROWS = [["Time (min)", "Signal"], *np.column_stack([X, Y]).tolist()]
MODEL = "exponential-plateau"


def without(*positions):
    fit = sfa_xl.fit(MODEL, np.delete(X, positions), np.delete(Y, positions))
    return pytest.approx(dict(fit.params), rel=1e-6)


@pytest.mark.parametrize(
    ("options", "positions"),
    [
        ("exclude=6", [4]),
        ("exclude=6,9", [4, 7]),
        ("exclude=6; exclude=9", [4, 7]),
        ("exclude=rows 5-7, 13", [3, 4, 5, 11]),
        ("exclude=6 and 9", [4, 7]),
        ("where=x<>8", [4]),
        ("where=AND(x>2, x<=20)", [0, 1, 11]),
        ("where=2<x<=20", [0, 1, 11]),
        ("2<x<=20", [0, 1, 11]),
        ("20>Time>=2", [0, 10, 11]),
        ("[Time (min)]>0; where=x<22; exclude=6", [0, 4, 11]),
        ("y<100", [0]),
        ("weights=x<>8", [4]),
    ],
)
def test_the_fit_is_that_of_the_other_rows(lab, options, positions):
    found = lab.fit(ROWS, f"{MODEL}; {options}")
    assert found["params"] == without(*positions)
    assert found["statistics"]["rows"] == len(X) - len(positions)
    assert sorted(each["row"] for each in found["not_fitted"]) == [at + 2 for at in positions]
    flags = reports.below(reports.rows(lab.report, "Data"), "Flag")
    assert [at for at, flag in enumerate(flags) if flag and "outlier" not in flag] == positions
    assert "Left out of the fit" in reports.text(reports.rows(lab.report, "Fit"))


@pytest.mark.parametrize("column", [0, 1])
def test_a_starred_cell(lab, column):
    rows = [list(row) for row in ROWS]
    rows[5][column] = f"{rows[5][column]}*"
    assert lab.fit(rows, MODEL)["params"] == without(4)
    table = call_function("SFA_FIT", [[r[1:] for r in rows], [r[:1] for r in rows], [[MODEL]]])
    assert table[0][0] == "(!) Parameter: 1 row left out"
    assert reports.beside(table, "Rows used")[0] == len(X) - 1
    assert "Row 6: excluded" in reports.beside(table, "Rows left out")[-1]


def test_a_star_typed_on_the_data_sheet_counts_by_the_source_row(lab):
    lab.fit([["A title"], [], *ROWS], MODEL)
    reports.edit(lab.report, data={"B6": f"{Y[4]}*"})
    found = lab.rebuilt()
    assert (found["params"], found["not_fitted"][0]["row"]) == (without(4), 8)


def test_in_python():
    for keywords in ({"exclude": [5]}, {"exclude": 5}, {"where": X != 8}, {"where": "x<>8"}):
        assert dict(sfa_xl.fit(MODEL, X, Y, **keywords).params) == without(4)
    assert sfa_xl.fit(MODEL, X, Y, exclude=[]).statistics.rows == len(X)


def test_a_column_that_only_chooses_rows(lab):
    rows = [[*ROWS[0], "ok", "lot"], *([*r, int(r[0] != 8), "AB"[r[0] == 8]] for r in ROWS[1:])]
    for options in ("where=ok", "ok>0", 'where=AND(ok>=0, lot="A")', "where=AND(ok>=0,lot<>B)"):
        assert lab.fit(rows, f"{MODEL}; {options}")["params"] == without(4)
    assert "no row of 'lot' holds 'C'" in lab.refusal(rows, f"{MODEL}; where=lot=C")


def test_an_excluded_row_needs_no_weight(lab):
    rows = [*ROWS, [24, 0]]
    assert "exclude=14" in lab.refusal(rows, f"{MODEL}; weights=1/y^2")
    assert lab.fit(rows, f"{MODEL}; weights=1/y^2; exclude=14")["statistics"]["rows"] == len(X)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("exclude=60", "rows 2 to 13"),
        ("exclude=x>3", "use where="),
        ("exclude=6[OD2]", "the readings are in 'Signal'"),
        ("exclude=2-13", "No row is left"),
        ("x>100", "No row is left"),
        ("where=temp>3", "not a column"),
    ],
)
def test_a_slip_is_refused(lab, options, said):
    assert said in lab.refusal(ROWS, f"{MODEL}; {options}")


@pytest.mark.parametrize("options", ["replicates=all", "replicates=3", "replicates=3; shared=hill"])
def test_an_outlier_warning_offers_the_option_for_just_that_reading(lab, options):
    y = inhibition((-7, -7))
    y[6, 4] += 40
    header = ["dose", "Control", None, None, "Treated", None, None]
    rows = [header, *np.column_stack([LOG_DOSES, y]).tolist()]
    (warning,) = lab.fit(rows, f"4pl-log; {options}")["warnings"]
    (advice,) = re.findall(r"add (exclude=.*)\.$", warning["message"])
    assert advice == "exclude=8[Treated 2]"
    assert advice in lab.text(rows, f"4pl-log; {options}")
    after = lab.fit(rows, f"4pl-log; {options}; {advice}")
    assert after["warnings"] == []
    assert after["not_fitted"] == [{"row": 8, "column": "Treated 2", "reason": "excluded"}]


def test_one_of_several_y_columns(lab):
    rows = [["x", "p", "q"], *([x, y, y - 30 * (x == 8)] for x, y in ROWS[1:])]
    (warning,) = lab.fit(rows, f"{MODEL}; y=*")["warnings"]
    assert warning["message"].endswith("add exclude=6[p].")
    groups = lab.fit(rows, f"{MODEL}; y=*; exclude=6[p]")["groups"]
    assert [each["statistics"]["rows"] for each in groups.values()] == [11, 12]
    found = lab.fit(rows, f"{MODEL}; y=*; exclude=2-13[p]")
    assert (list(found["params"]), found["failures"]) == (["q"], {})


def test_a_comparison_and_a_funnel_leave_them_out_too(lab):
    found = lab.fit(ROWS, MODEL, "linear", "--set", "exclude=6; x>0", command="compare")
    assert found["models"][0]["fit"]["params"] == without(0, 4)
    host = MemoryHost(ROWS, [f"{MODEL}; exclude=6"])
    run_command("new_funnel", host)
    run_command("step", host)
    assert host.told == []
    assert (Y[3] in host.sheets["Steps"].values(), Y[4] in host.sheets["Steps"].values()) == (1, 0)


@pytest.mark.parametrize(
    "name", ["where", "exclude", "replicates", "differ", "blank", "dilution", "across"]
)
def test_the_new_options_names_keep_their_old_uses(name):
    fit = sfa_xl.fit(f"a*EXP(-k*x)+{name}", X, Y, f"{name}=10")
    assert (fit.params[name], fit.statistics.rows) == (10, len(X))
    for model in ("a*EXP(-k*x)", MODEL):
        fit = sfa_xl.fit(model, X, Y, f"{name}=2*k")
        assert fit.derived[name].value == 2 * fit.params["k"]
