"""The Settings sheet as a form, and the Refit command, on a workbook in memory."""

import numpy as np
import pytest
import reports
from memory_host import MemoryHost

from sfa_xl.addin._registry import run_command
from sfa_xl.data import table_from_python
from sfa_xl.fitting import prepare
from sfa_xl.groups import prepare_curves
from sfa_xl.report.sheets._settings_sheet import batch_settings, job_settings, model_lines

DOSE = np.repeat([0.1, 0.3, 1, 3, 10, 30, 100], 2)
NOISE = np.random.default_rng(0).normal(1, 0.02, (2, len(DOSE)))
Y = (5 + 95 * DOSE / (DOSE + np.array([[2], [6]]))) * NOISE
CURVE = [["dose", "signal"], *np.column_stack([DOSE, Y[0]]).tolist()]
CURVES = [["dose", "a", "b"], *np.column_stack([DOSE, *Y]).tolist()]
REPORTS = {
    "curve": (CURVE, "fit", "4pl"),
    "groups": (CURVES, "fit", "4pl; y=*"),
    "comparison": (CURVE, "rank", "3pl, 4pl"),
}


def reported(rows=CURVE, command="fit", answer="4pl"):
    host = MemoryHost(rows, [answer])
    run_command(command, host)
    assert host.told == []
    return host


def form(host, sheet="Settings"):
    return dict(host.read(sheet, 1, 1, 80, 2))


def edit(host, edits, sheet="Settings"):
    labels = [label for (label,) in host.read(sheet, 1, 1, 80, 1)]
    for label, value in edits.items():
        host.write(sheet, labels.index(label) + 1, 2, [[value]])


def refitted(host, edits):
    edit(host, edits)
    run_command("refit", host)
    assert host.told == []
    return form(host, "Settings (2)")


@pytest.mark.parametrize("kind", REPORTS)
def test_an_unedited_report_is_made_again_from_any_of_its_sheets(kind):
    host = reported(*REPORTS[kind])
    first = {name: dict(cells) for name, cells in host.sheets.items() if name != "Sheet1"}
    for number, name in enumerate(first, 2):
        host.activate(name)
        run_command("refit", host)
        assert {each: host.sheets[f"{each} ({number})"] for each in first} == first
    assert (host.told, {name: host.sheets[name] for name in first}) == ([], first)


@pytest.mark.parametrize(
    ("typed", "edits", "options"),
    [
        ("a*x", {"weights": "1/y^2", "level": 0.9}, "weights=1/y^2; level=0.9"),
        ("a*x; weights=1/y; band=confidence", {"weights": "None", "band": None}, None),
        ("a*x; weights=1/y", {"Options": "weights=1/x"}, "weights=1/x"),
        ("a*x; weights=1/y", {"Options": None}, None),
        ("a*x", {"Options": "WEIGHTS=1/x; a>0", "weights": "1/y"}, "weights=1/y; a>0"),
        ("a*x+level; level=2", {"level": "0.9"}, "option.level=0.9; level=2"),
        ("a*x+level; level=2; option.level=0.9", {"Parameter level": None}, "option.level=0.9"),
        ("a*x+b; a>5; b=1", {"Parameter a": "=1", "Parameter b": "<50"}, "b<50; a=1"),
        ("a*x+b; a>0", {"Parameter a": "free", "Parameter b": "0<b<50"}, "0<b<50"),
        ("a*x; exclude=3; 0<x<50", {"exclude": 4.0, "where": None}, "exclude=4"),
        ("4pl", {"Model": "5pl"}, "ec50>0; hill>0; asymmetry>0"),
        ("5pl; y0=5; weights=1/y", {"Model": "michaelis menten"}, "weights=1/y; Vmax>0; Km>0"),
        ("4pl; y0=5; ec50<9", {"Model": "3pl"}, "0<ec50<9; y0=5"),
        ("exponential-growth", {"Model": "logistic"}, None),
        ("4pl", {"Model": "a*x/(ec50+x)"}, "ec50>0"),
        ("a*x+b; b=0; start.b=0", {"Model": "mm"}, "Vmax>0; Km>0"),
    ],
)
def test_an_edited_row_overrides_the_options_and_a_new_model_sheds_the_old(typed, edits, options):
    assert refitted(reported(answer=typed), edits)["Options"] == options


def test_groups_are_compared_from_the_form():
    host = reported(*REPORTS["groups"])
    options = refitted(host, {"differ": "ec50", "shared": "hill"})["Options"]
    assert "shared=hill; differ=ec50" in options


def test_a_compared_model_can_be_changed_for_another():
    host = reported(*REPORTS["comparison"])
    refitted(host, {"Model": "michaelis menten"})
    assert "Refused model" not in form(host, "Settings (2)")
    assert {"michaelis-menten", "4pl"} <= set(host.sheets["Comparison (2)"].values())


def test_the_report_in_view_is_the_one_that_is_refitted():
    host = reported()
    refitted(host, {"Model": "linear"})
    edit(host, {"loss": "huber"}, "Settings (2)")
    host.activate("Data (2)")
    run_command("refit", host)
    again = form(host, "Settings (3)")
    assert (again["Model"].split()[0], again["Options"]) == ("linear", "loss=huber")
    host.activate("Sheet1")
    run_command("refit", host)
    assert "Go to a sheet of the report" in host.told[0]


def test_a_long_data_sheet_is_read_to_its_end_across_a_gap():
    x = np.arange(1500.0)
    host = reported([["x", "y"], *np.column_stack([x, x + np.sin(x)]).tolist()], answer="a*x")
    host.write("Data", 400, 1, [[None] * 20] * 250)
    refitted(host, {})
    assert host.read("Data (2)", 1251, 1, 2, 1) == [[1499], [None]]


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        ({"band": "wide"}, "band must be none, confidence or prediction"),
        ({"weights": "1/(y"}, "lacks a )"),
        ({"Parameter hill": "steep"}, "hill must be a number"),
        ({"Model": "4lp"}, "Did you mean 4pl"),
        ({"Model": None}, "gives no model"),
    ],
)
def test_a_slip_is_explained_and_changes_nothing(edits, words):
    host = reported()
    edit(host, edits)
    before = {name: dict(cells) for name, cells in host.sheets.items()}
    run_command("refit", host)
    assert words in host.told[0]
    assert host.sheets == before


@pytest.mark.parametrize(("lost", "words"), [("Settings", "with Fit"), ("Data", "no sheet 'Data'")])
def test_a_missing_sheet_is_named(lost, words):
    host = reported()
    del host.sheets[lost]
    run_command("refit", host)
    assert words in host.told[0]


def lists_on(sheet):
    return {
        sheet.value(each.cell.row, 1): [
            sheet.value(row, each.source.column)
            for row in range(each.source.row, each.source.last_row + 1)
        ]
        for each in sheet.drop_downs
    }


def test_the_form_shows_what_applies_and_prints_none_of_its_lists():
    job = prepare("gaussian", table_from_python(DOSE, Y[0]), "sigma=2")
    sheet = job_settings(job, "Settings", model_lines(job))
    assert set(lists_on(sheet)).isdisjoint({"weights", "shared"})
    assert lists_on(sheet)["peaks"] == ["none", "positive", "negative"]
    assert reports.beside(reports.values(sheet), "Parameter position")[2] == "x at the peak"
    assert all(each.source.row > sheet.printing.area.last_row for each in sheet.drop_downs)
    table = table_from_python(DOSE, {"a": Y[0], "b": Y[1]})
    lists = lists_on(batch_settings(prepare_curves("4pl", table, "y0=5"), "Settings"))
    assert (lists["shared"], "peaks" in lists) == (["none", "yinf", "ec50", "hill"], False)
    assert "scatter" in lists["weights"]
