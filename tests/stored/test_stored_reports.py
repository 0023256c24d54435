"""Reports of format 1, which every later version must rebuild. Never make these files again.

plain and comparison are of BoxBOD; the others are of simulated data. A new format gets new files.
groups has a shared parameter and a curve that fails; separate has neither. periods keeps its scan
in a reading note, and scan keeps it in rows of its own. assay, differ and responses have the form
on their Settings sheet, and were read from columns side by side. stepwise has rows with a catch and
no reading. solved is the report on a Solver sheet. linked has a special function too.
"""

import shutil
from pathlib import Path

import pytest
import reports
from results import assert_same_results, sheets_of

from sfa_xl.cli import main

FOLDER = Path(__file__).parent
KINDS = (
    *("plain", "weighted", "dates", "groups", "comparison", "robust", "own-loss", "separate"),
    *("shared", "periods", "differential", "recurrence", "paper", "other-method", "scan"),
    *("assay", "differ", "responses", "stepwise", "ahead", "counts", "errors-in-x", "implicit"),
    *("transformed", "complex", "linked"),
)


def data_in(sheets):
    """As far as the source's row numbers, which end what was read."""
    end = sheets["Data"][0].index("Source row") + 1
    return [row[:end] for row in sheets["Data"] if row[0] != ""]


def settings_in(sheets):
    """Labels with their values, down to the versions."""
    rows = sheets["Settings"]
    end = [row[0] for row in rows].index("Made with")
    return [(label, value) for label, value, *_ in rows[:end] if value != ""]


def verdict_in(sheets):
    """Up to the reasons, which may count the searches."""
    return reports.below(next(iter(sheets.values())), "Verdict")[0].partition(":")[0]


@pytest.mark.parametrize("kind", KINDS)
def test_a_report_of_format_1_rebuilds_whole(kind, tmp_path):
    stored, rebuilt = FOLDER / f"format-1-{kind}.xlsx", tmp_path / "rebuilt.xlsx"
    assert main(["rebuild", str(stored), "-o", str(rebuilt)]) == 0
    old, new = sheets_of(stored), sheets_of(rebuilt)
    assert reports.beside(old["Settings"], "Format version")[0] == 1
    assert set(old) <= set(new)
    assert data_in(new) == data_in(old)
    assert set(old["Data"][0]) <= set(new["Data"][0])
    assert set(settings_in(old)) <= set(settings_in(new))
    assert verdict_in(new) == verdict_in(old)
    assert_same_results(rebuilt, stored)


def test_the_report_of_a_function_rebuilds_once_its_formula_is_typed(tmp_path, capsys):
    stored = FOLDER / "format-1-function.xlsx"
    edited, rebuilt = tmp_path / "edited.xlsx", tmp_path / "rebuilt.xlsx"
    assert main(["rebuild", str(stored), "-o", str(rebuilt)]) == 2
    assert "Python function" in capsys.readouterr().err
    shutil.copyfile(stored, edited)
    reports.edit(edited, settings={"Model": "a*(1-EXP(-b*x))"})
    assert main(["rebuild", str(edited), "-o", str(rebuilt)]) == 0
    assert_same_results(rebuilt, stored)


def test_the_report_on_a_solver_sheet_rebuilds_whole(tmp_path):
    stored, rebuilt = FOLDER / "format-1-solved.xlsx", tmp_path / "rebuilt.xlsx"
    assert main(["rebuild", str(stored), "-o", str(rebuilt)]) == 0
    old, new = sheets_of(stored), sheets_of(rebuilt)
    assert set(old) <= set(new)
    assert set(map(tuple, old["Data"])) <= set(map(tuple, new["Data"]))
    assert verdict_in(new) == verdict_in(old)
    assert "[formula_break]" in reports.text(new["Fit"])
    assert_same_results(rebuilt, stored)


def test_a_race_holds_no_data_and_so_is_refused(tmp_path, capsys):
    rebuilt = tmp_path / "rebuilt.xlsx"
    assert main(["rebuild", str(FOLDER / "format-1-race.xlsx"), "-o", str(rebuilt)]) == 2
    assert "not a report that can be rebuilt" in capsys.readouterr().err
    assert not rebuilt.exists()


def test_every_stored_workbook_is_tested():
    names = {f"format-1-{kind}.xlsx" for kind in (*KINDS, "function", "race", "solved")}
    assert {path.name for path in FOLDER.glob("format-*.xlsx")} == names
