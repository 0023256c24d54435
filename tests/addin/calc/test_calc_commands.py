"""The menu's commands in a real LibreOffice Calc."""

import pytest
from calc_driver import IN_CALC

from sfa_xl.addin._registry import COMMANDS, FUNCTIONS
from sfa_xl.data import Area, ReadOptions, table_from_selection
from sfa_xl.fitting import analyse, prepare
from sfa_xl.report.sheets import REPORT_NAMES, save_report

pytestmark = IN_CALC

MODEL = "a*(1-EXP(-b*x))"
READY = {"calculating": True, "painting": True}


def headless(book, options=""):
    table = table_from_selection([Area(book.get("Sheet1.A1:B7"))], ReadOptions())
    return analyse(prepare(MODEL, table, options))


def test_the_menu_lists_the_registrys_commands(calc):
    menu = dict(calc.call(None, "menu"))
    assert [title.replace("~", "") for title in menu] == [command.label for command in COMMANDS]
    fields = menu.pop("~Models")
    assert list(menu.values()) == [f"sfaxl.calc:{c.name}" for c in COMMANDS if not c.menus]
    assert {"~Solve", "S~tep", "~Race", "R~un", "R~eset"} <= set(menu)
    assert "sfaxl.calc:model:4pl" in fields["Dose-response"].values()


def test_a_model_from_the_menu_is_refitted_from_its_form(book):
    book.select("B3")
    assert book.command("model:exponential-rise", "exponential rise; ") == ""
    cells = {row[0]: f"Settings.B{number}" for number, row in enumerate(book.used("Settings"), 1)}
    assert book.choices(cells["band"]) == ["none", "confidence", "prediction"]
    assert "michaelis menten" in book.choices(cells["Model"])
    book.put(cells["Model"], [["michaelis menten"]])
    book.put(cells["weights"], [["1/y"]])
    assert book.command("refit") == ""
    assert (book.active_sheet(), book.state()) == ("Fit (2)", READY)
    assert ["Options", "weights=1/y; Vmax>0; Km>0"] in [r[:2] for r in book.used("Settings (2)")]


def test_fit_adds_the_headless_workbooks_sheets_and_charts(calc, book, tmp_path):
    before = book.used("Sheet1")
    book.select("B3")
    assert book.command("fit", f"{MODEL}; seed=2") == ""
    assert book.sheet_names() == ["Sheet1", *REPORT_NAMES]
    assert (book.active_sheet(), book.state(), book.used("Sheet1")) == ("Fit", READY, before)

    save_report(headless(book, "seed=2"), tmp_path / "headless.xlsx")
    expected = calc.open(tmp_path / "headless.xlsx")
    expected.recalculate()
    book.recalculate()
    for name in REPORT_NAMES:
        assert book.used(name) == expected.used(name)
        assert book.formulas(name) == expected.formulas(name)
        assert book.charts(name) == expected.charts(name)
        assert book.printing(name) == expected.printing(name)
    # A name that is in a cell follows that cell.
    row = [cells[0] for cells in expected.used("Fit")].index("Fitted curve") + 1
    for each in (book, expected):
        each.put(f"Fit.A{row}", [["Renamed"]])
        assert each.charts("Fit")[0][1][0] == "Renamed"
    expected.close()
    assert len(book.charts("Fit")) == 2
    assert all(series[0] for series in book.charts("Fit")[0][:2])


def test_a_report_takes_names_that_are_free_and_its_charts_follow(book):
    book.add_sheet("DATA")
    book.put("DATA.A1", [["mine"]])
    book.put("D1", book.get("B1:B7"))
    book.select("A1:A1048576", "D1:D1048576")
    assert book.command("fit", "a*(1-EXP(b*x))") == ""
    # This name is in no cell, and holds Calc's list separator.
    assert book.charts("Funnel (2)")[0][2][0].endswith("ends negative")
    assert book.sheet_names()[2:] == [f"{name} (2)" for name in REPORT_NAMES]
    assert book.used("DATA") == [["mine"]]
    sources = [s for chart in book.charts("Fit (2)") for series in chart for s in series[1:]]
    assert sources
    assert all(source.startswith("$'Fit (2)'.") for source in sources)


def test_fit_names_an_error_cell_and_adds_nothing(book):
    book.put("B4", [["=1/0"]])
    book.select("A1:B7")
    told = book.command("fit", MODEL)
    assert "B4" in told
    assert "#DIV/0!" in told
    assert (book.sheet_names(), book.state()) == (["Sheet1"], READY)


def test_a_selections_dates_are_read_as_dates(book):
    book.put("A2", [[45000 + day] for day in (1, 2, 3, 5, 7, 10)])
    book.format("A2:A7", "YYYY-MM-DD")
    assert book.command("fit", "a*(1-EXP(-b*(x-45000)))") == ""
    cells = [cell for row in book.used("Fit") for cell in row]
    assert pytest.approx(0.54723748542) in cells
    assert any("date" in str(cell) for cell in cells)


def test_steps_go_on_after_saving_and_reopening(calc, book, tmp_path):
    assert book.command("new_funnel", f"{MODEL}; seed=4") == ""
    assert [book.command("step") for _ in range(3)] == [""] * 3
    book.save(tmp_path / "steps.ods")
    reopened = calc.open(tmp_path / "steps.ods")
    assert [reopened.command("step") for _ in range(2)] == [""] * 2

    generations = headless(book, "method=paper; seed=4").generations
    rows = reopened.used("Steps")
    best = [row[13:15] for row in rows if row[10:12] == [5, "Best"]]
    assert best == generations[4].best.tolist()
    assert [series[0] for series in reopened.charts("Steps")[0]] == ["a", "", "b", ""]

    assert reopened.command("run") == ""
    assert reopened.get("B8") == [[len(generations)]]
    assert reopened.command("reset") == ""
    assert not any(any(row[3:16]) for row in reopened.used("Steps")[2:])
    reopened.close()


def test_step_spares_a_formula_that_shows_nothing_and_a_protected_sheet(book):
    book.command("new_funnel", MODEL)
    book.put("N50", [['=""']])
    assert "N50" in book.command("step")
    book.put("N50", [[None]])
    book.protect("Steps")
    assert "protected" in book.command("step")
    assert (book.get("B8"), book.state()) == ([[0]], READY)


def test_the_example_is_live(book):
    assert book.command("example") == ""
    cells = [cell for row in book.used("Example") for cell in row]
    assert pytest.approx(213.80940889) in cells
    assert f"y = {MODEL}" in cells
    assert not any(isinstance(cell, dict) or str(cell).startswith("#SFA") for cell in cells)
    book.put("E6", [["b=1"]])
    assert pytest.approx(213.80940889) not in [cell for row in book.used("Example") for cell in row]


def test_the_self_test_passes(book):
    assert book.command("self_test") == ""
    assert book.active_sheet() == "Self-test"
    rows = book.used("Self-test")
    assert "LibreOffice" in rows[1][0]
    assert [row for row in rows[5:] if row[0] != "pass"] == []
    assert rows[2][0] == f"All {len(rows[5:])} checks passed."


def test_help_lists_every_function_and_command(book):
    assert book.command("help") == ""
    terms = [row[0].partition("(")[0] for row in book.used("sfa-xl help")]
    assert {f.name for f in FUNCTIONS} | {c.label for c in COMMANDS} <= set(terms)


def test_manual_calculation_stays_manual(book):
    book.calculate_by_hand()
    assert book.command("example") == ""
    assert book.state() == {**READY, "calculating": False}
    assert book.get("B14") == [[pytest.approx(213.80940889)]]
