"""Groups and comparisons from the command line, in workbooks and in worksheet functions."""

import json

import numpy as np
import openpyxl
import pytest
from memory_host import MemoryHost

import sfa_xl
from sfa_xl.addin._registry import call_function, run_command
from sfa_xl.cli import main
from sfa_xl.data import CellError

X = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]
A, B = [2.1, 3.9, 6.0, 8.1, 9.8, 12.1], [3.0, 6.2, 8.9, 11.9, 15.1, 18.0]
SLOPES = [pytest.approx(np.dot(X, y) / np.dot(X, X)) for y in (A, B)]
WIDE = [["t", "a", "bad", "=b"], *map(list, zip(X, A, [1, 2, "OVRFLW", 4, 5, 6], B, strict=True))]
# Interleaved, and the first group's first row is blank.
LONG = [["t", "y", "g"], [9, None, "1"]]
LONG += [row for x, a, b in zip(X, A, B, strict=True) for row in ([x, b, "=2"], [x, a, "1"])]
ONE = [row[:2] for row in WIDE]


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, rows in (("wide", WIDE), ("long", LONG), ("one", ONE)):
        lines = (",".join("" if cell is None else str(cell) for cell in row) for row in rows)
        (tmp_path / f"{name}.csv").write_text("\n".join(lines))

    def run(*words, status=0):
        found = main(words)
        output = capsys.readouterr()
        assert found == status, output.err
        return output.err if status else output.out

    return run


def test_groups_as_text_and_json(run):
    lines = run("fit", "long.csv", "m*x", "--set", "by=g; level=0.9").splitlines()
    assert any(line.split()[:6] == ["g", "m", "SE", "m", "lower", "90%"] for line in lines)
    found = json.loads(run("fit", "wide.csv", "m*x", "--set", "y=*", "--json"))
    assert found["params"] == {"a": {"m": SLOPES[0]}, "=b": {"m": SLOPES[1]}}
    assert found["groups"]["a"]["statistics"]["dof"] == 5
    assert (list(found["failures"]), found["confirmed"]) == (["bad"], False)
    assert {"stderr", "sse", "warnings"} < set(found)


def test_a_comparison_as_json_with_models_after_the_options(run):
    found = json.loads(run("compare", "one.csv", "linear", "--json", "proportional", "nonesuch"))
    best, second, refused = found["models"]
    assert (found["best"], best["fit"]["params"]) == ("proportional", {"slope": SLOPES[0]})
    assert second["f_test"]["restriction"] == "intercept=0"
    assert (refused["fit"], refused["aicc"]) == (None, None)


@pytest.mark.parametrize(
    "words",
    [
        ("fit", "long.csv", "linear", "--set", "by=g; shared=intercept; band=confidence"),
        ("fit", "wide.csv", "c+m*t", "--set", "y=*; c=0; weights=1/y; half=m/2; seed=4"),
        ("fit", "wide.csv", "m*t+n*a", "--set", "y=[=b],bad"),
        ("compare", "one.csv", "du/ds=k; u(0)=u0", "linear"),
        ("compare", "one.csv", "linear; intercept=1", "a = m*t", "m*LN(-x)", "nonesuch", "5pl"),
        ("compare", "wide.csv", "m*t+n*[=b]", "m*t", "m*bad", "--set", "y=a; sigma=0.1; m>0"),
    ],
)
def test_a_workbook_is_rebuilt_byte_for_byte(run, tmp_path, words):
    printed = run(*words, "-o", "first.xlsx")
    assert run("rebuild", "first.xlsx", "-o", "again.xlsx") == printed.replace("first.", "again.")
    assert (tmp_path / "first.xlsx").read_bytes() == (tmp_path / "again.xlsx").read_bytes()


def test_the_groups_workbook_has_the_summary_a_chart_and_names_as_text(tmp_path):
    sfa_xl.fit("m*x", X, {"a": A, "=b": B}).save(tmp_path / "book.xlsx")
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    assert book.sheetnames == ["Groups", "Estimates", "Data", "Settings"]
    rows = [row for row in book["Groups"].iter_rows() if row[0].value in ("a", "=b")][:2]
    assert [row[1].value for row in rows] == SLOPES
    assert [len(chart.series) for chart in book["Groups"]._charts] == [4]
    assert all(cell.data_type != "f" for sheet in book for row in sheet for cell in row)


def test_a_rebuilt_comparison_follows_edits(run, tmp_path):
    run("compare", "one.csv", "linear", "quadratic", "-o", "book.xlsx")
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    cell = next(row[1] for row in book["Settings"] if str(row[1].value).startswith("quadratic"))
    cell.value = "proportional"
    book.save(tmp_path / "book.xlsx")
    found = json.loads(run("rebuild", "book.xlsx", "-o", "new.xlsx", "--json"))
    assert [row["model"] for row in found["models"]] == ["proportional", "linear"]


def test_what_a_workbook_cannot_hold_is_refused(run, tmp_path):
    sfa_xl.compare([lambda x, m: m * x, "linear"], X, A).save(tmp_path / "book.xlsx")
    assert "Python function" in run("rebuild", "book.xlsx", "-o", "new.xlsx", status=2)
    with pytest.raises(sfa_xl.SfaError, match="Save the whole result"):
        sfa_xl.fit("linear", X, {"a": A, "b": B}, shared="intercept")["a"].save(tmp_path / "a.xlsx")


@pytest.mark.parametrize("options", ["by=g", "shared=m", "by=g; shared=m"])
@pytest.mark.parametrize("command", ["race", "template", "compare"])
def test_no_command_ignores_groups(run, command, options):
    message = run(command, "long.csv", "m*t", "--set", options, "-o", "book.xlsx", status=2)
    assert "by=" in message


def columns(rows, *wanted):
    return [[row[at] for at in wanted] for row in rows]


def test_sfa_fit_and_sfa_params_give_a_row_to_each_curve():
    inputs = [columns(WIDE, 1, 2, 3), columns(WIDE, 0), [["m*x"]]]
    table = call_function("SFA_FIT", inputs)
    assert table[0][:5] == [
        "(!) curve: 1 failed",
        "m",
        "m std. error",
        "m lower 95%",
        "m upper 95%",
    ]
    assert [row[:2] for row in table[1:4]] == [["a", SLOPES[0]], ["bad", ""], ["=b", SLOPES[1]]]
    assert "OVRFLW" in table[2][-1]
    assert call_function("SFA_PARAMS", inputs) == [[SLOPES[0]], [CellError("#N/A")], [SLOPES[1]]]


def test_the_group_column_is_part_of_known_x():
    inputs = [columns(LONG, 1), columns(LONG, 0, 2), [["linear"]], [["by=g; shared=intercept"]]]
    expected = sfa_xl.fit("linear", X, {"1": A, "2": B}, shared="intercept")
    found = call_function("SFA_PARAMS", inputs)
    assert found == [pytest.approx(list(fit.params.values())) for fit in expected.values()]
    for name in ("SFA_FUNNEL", "SFA_COMPARE"):
        assert "do not apply" in call_function(name, inputs)[0][0]
    predicted = [fit.predict(1.0) for fit in expected.values()]
    assert call_function("SFA_PREDICT", [[[1.0]], *inputs]) == [pytest.approx(predicted)]


def test_sfa_compare():
    data = [columns(ONE, 1), columns(ONE, 0)]
    table = call_function("SFA_COMPARE", [*data, [["linear"], [None], ["m*t"]]])
    assert [row[0] for row in table[:3]] == ["Model", "m*t", "linear"]
    assert table[1][5] + table[2][5] == pytest.approx(1)
    assert table[2][8] == "m*t (intercept=0)"
    assert "models holds 3" in call_function("SFA_COMPARE", [*data, [[3.0]]])[0][0]


def test_the_fit_command_adds_the_groups_report():
    host = MemoryHost(LONG, ["proportional; by=g"] * 2)
    run_command("fit", host)
    run_command("fit", host)
    names = ["Groups", "Estimates", "Data", "Settings"]
    assert not host.told
    assert host.sheet_names()[1:] == [*names, *(f"{name} (2)" for name in names)]


def test_the_stepped_funnel_takes_a_name_whatever_the_columns_are_called():
    host = MemoryHost([["Km", "Vmax"], *ONE[1:]], ["michaelis-menten"])
    run_command("new_funnel", host)
    run_command("step", host)
    assert not host.told
    assert ["Generation", 1] in host.read("Steps", 1, 1, 10, 2)
