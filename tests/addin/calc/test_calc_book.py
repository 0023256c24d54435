"""The formulas and names of an open document, pointing and confirming, in a real Calc."""

import os
import pickle
from unittest import mock

import calc_driver
import openpyxl
import pytest
from calc_driver import IN_CALC
from openpyxl.workbook.defined_name import DefinedName
from openpyxl.worksheet.formula import ArrayFormula

from sfa_xl import SfaError
from sfa_xl.addin.calc import _build
from sfa_xl.addin.calc._spelling import excel_address
from sfa_xl.addin.calc._worker import CalcHost

# Python runs this as the worker starts. Each command then calls the Host's method of that name.
PROBE = """
import dataclasses, pathlib, pickle
from sfa_xl.addin import _registry

def probe(name, host):
    found = host.workbook() if name == "workbook" else getattr(host, name)("Which?")
    if name == "workbook":
        found = dataclasses.replace(found, load={s: found.load(s) for s in found.sheets}.get)
    pathlib.Path(__file__).with_name("found").write_bytes(pickle.dumps(found))

_registry.run_command = probe
"""
SOLVER = {
    "solver_adj": "'My data'!$A$1:$A$2,'My data'!$A$4",
    "solver_opt": "'My data'!$B$1",
    "solver_rhs1": "0.000001",
    "solver_rhs2": "-2.5",
    "solver_typ": "2",
}
XLS_NAME_FLAGS = 15  # bytes before the name's text, in its record


@pytest.fixture(scope="module")
def probed(tmp_path_factory):
    """A Calc, and a function that gives what a method of the Host returns in a document."""
    folder = tmp_path_factory.mktemp("probe")
    (folder / "sitecustomize.py").write_text(PROBE)
    settings = _build.launch()
    settings["path"] = os.pathsep.join(filter(None, [str(folder), settings["path"]]))
    with mock.patch.object(_build, "launch", lambda: settings):
        profile = calc_driver.installed_profile(folder / "profile")

    def call(book, method, *answers):
        (folder / "found").unlink(missing_ok=True)
        told = book.command(method, *answers)
        assert (folder / "found").exists(), told
        return pickle.loads((folder / "found").read_bytes()), told

    with calc_driver.Calc(profile) as calc:
        yield calc, call


def solver_file(calc, path):
    made = openpyxl.Workbook()
    sheet = made.active = made.create_sheet("My data")
    for row in ([1 / 3, "=SUMSQ(C1:C2)"], [2], [3], [4]):
        sheet.append(row)
    sheet["C1"] = ArrayFormula("C1:C2", "=A1:A2*3")
    for name, text in SOLVER.items():
        sheet.defined_names[name] = DefinedName(name, attr_text=text, hidden=True)
    made.save(path.with_suffix(".xlsx"))
    if path.suffix != ".xlsx":
        book = calc.open(path.with_suffix(".xlsx"))
        book.save(path)
        book.close()
    if path.suffix == ".xls":  # Calc does not save a name as hidden, as Excel does
        data = bytearray(path.read_bytes())
        for name in SOLVER:
            data[data.index(name.encode()) - XLS_NAME_FLAGS] |= 1
        path.write_bytes(data)
    return path


@IN_CALC
@pytest.mark.parametrize("name", ["model.xlsx", "model.xls", "model.ods"])
def test_solvers_names_and_arrays_survive(probed, tmp_path, name):
    calc, call = probed
    document = calc.open(solver_file(calc, tmp_path / name))
    book, _ = call(document, "workbook")
    cells = book.load("My data")
    assert (book.source, book.sheets, book.active) == (name, ["Sheet", "My data"], "My data")
    assert book.names == {("My data", key): text for key, text in SOLVER.items()}
    assert [formula.text for formula in cells.formulas.values()] == ["SUMSQ(C1:C2)", "A1:A2*3"]
    assert cells.arrays == [(1, 3, 2, 3)]
    assert [cells.values[1, 1], cells.values[1, 2]] == pytest.approx([1 / 3, 37], rel=1e-14)
    assert not document.is_modified()
    document.close()


@IN_CALC
def test_unsaved_edits_are_read_and_stay_unsaved_and_undoable(probed):
    calc, call = probed
    document = calc.open()
    document.put("A1", [[2, "=A1^2"]])
    before = document.history()
    book, _ = call(document, "workbook")
    assert book.load("Sheet1").values == {(1, 1): 2, (1, 2): 4}
    assert (document.history(), document.is_modified()) == (before, True)
    document.close()


@IN_CALC
def test_sheets_keep_names_that_are_too_long_for_excel(probed, tmp_path):
    calc, call = probed
    first, second = (f"The measurements of the second week, {day}" for day in ("Mon", "Tue"))
    document = calc.open()
    for name in (first, second):
        document.add_sheet(name)
    document.put(f"{second}.A1", [[7]])
    document.put("A1", [[f"=$'{first}'.A1+$'{second}'.A1"]])
    document.save(tmp_path / "long.ods")
    document.close()
    document = calc.open(tmp_path / "long.ods")
    book, _ = call(document, "workbook")
    assert book.sheets == document.sheet_names() == ["Sheet1", first, second]
    assert book.load("Sheet1").formulas[1, 1].text == f"'{first}'!A1+'{second}'!A1"
    assert book.load(second).values == {(1, 1): 7}
    assert not document.is_modified()
    document.close()


@IN_CALC
def test_a_document_with_a_password_is_read_once_it_is_open(probed, tmp_path):
    calc, call = probed
    for name in ("locked.ods", "locked.xlsx"):
        document = calc.open()
        document.put("A1", [[2]])
        document.save(tmp_path / name, "word")
        document.close()
        document = calc.open(tmp_path / name, "word")
        assert call(document, "workbook")[0].load("Sheet1").values == {(1, 1): 2}
        document.close()


@IN_CALC
def test_a_script_points_and_confirms(probed):
    calc, call = probed
    document = calc.open()
    assert call(document, "point", "$Sheet1.$B$2;D2") == ("Sheet1!B2,D2", "")
    assert call(document, "point") == (None, "")
    assert call(document, "confirm", "yes") == (True, "Which?")
    assert call(document, "confirm", "no") == call(document, "confirm") == (False, "Which?")
    document.close()


@pytest.mark.parametrize(
    ("typed", "spelled"),
    [
        ("$'My data'.$B$2:$B$4; $'a;b.c''d'.$D$2", "'My data'!B2:B4,'a;b.c''d'!D2"),
        ("$Zoë.$A$1:$Zoë.$A$3~C1", "Zoë!A1:A3,C1"),
        ("='My data'!B2:B4,D2", "'My data'!B2:B4,D2"),
        ("k.on;rate", "k.on,rate"),
        (" ", ""),
    ],
)
def test_addresses_are_spelled_as_in_excel(typed, spelled):
    assert excel_address(typed) == spelled


def test_an_earlier_extension_is_to_be_installed_again():
    pipe = mock.Mock()
    with pytest.raises(SfaError, match="install the add-in again"):
        CalcHost(pipe, {"progress": True}).workbook()
    pipe.send.assert_not_called()
