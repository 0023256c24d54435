"""The formulas and names of an open workbook, pointing and confirming, in the model of Excel."""

from unittest import mock

import pytest
from excel_com import Dispatch, load_windows_xlwings

from sfa_xl import SfaError
from sfa_xl.addin.excel._book import ExcelHost
from sfa_xl.addin.excel._formulas import SheetReader, names_of
from sfa_xl.addin.excel._native import Mac, Windows
from sfa_xl.base import _limits
from sfa_xl.data import CellError, ListObject, Span


@pytest.fixture
def host(excel):
    xw = load_windows_xlwings()
    return ExcelHost(xw.Book(impl=xw._xlwindows.Book(xl=excel.book)), Windows())


@pytest.fixture
def asked(monkeypatch):
    """The members that Python calls. Those listed in its `lacking` are not there."""
    calls, invoke = mock.Mock(names=[], lacking=[]), Dispatch._invoke

    def noted(self, name, /, *arguments, **named):
        calls.names.append(name)
        if name in calls.lacking:
            raise AttributeError(name)
        return invoke(self, name, *arguments, **named)

    monkeypatch.setattr(Dispatch, "_invoke", noted)
    return calls


def texts(cells):
    return {place: formula.text for place, formula in cells.formulas.items()}


def test_formulas_and_values_of_each_kind(excel, host):
    excel.type("D2", [["=A2/3", "'=A2", True, "=1/0", '=""', 0.1 + 0.2]])
    before = excel.state, excel.book.Saved
    book = host.workbook()
    cells = book.load("Sheet1")
    assert (book.source, book.sheets, book.active) == (excel.book.Name, ["Sheet1"], "Sheet1")
    assert texts(cells) == {(2, 4): "A2/3", (2, 7): "1/0", (2, 8): '""'}
    shown = [1 / 3, "=A2", True, CellError("#DIV/0!"), "", 0.1 + 0.2]
    assert [cells.values[2, column] for column in range(4, 10)] == shown
    assert (cells.dynamic, cells.arrays, (2, 3) in cells.values) == (True, [], False)
    assert (excel.state, excel.book.Saved) == before


def test_spills_and_arrays_have_their_formula_at_the_top_left(excel, host):
    excel.sheet.Range("C2:C7").Formula = "=$A$2"
    excel.spill("=A2:B7*2", "D2")
    excel.spill("=TRANSPOSE(A2:A4)", "C8")
    excel.array("G2:G4", "=A2:A4+1")
    excel.array("G5:G7", "=A2:A4+1")
    excel.sheet.Range("H2").Formula = "=A2:A7"
    cells = host.workbook().load("Sheet1")
    assert sorted(cells.arrays) == [(2, 4, 7, 5), (2, 7, 4, 7), (5, 7, 7, 7), (8, 3, 8, 5)]
    assert texts(cells) == {(row, 3): "$A$2" for row in range(2, 8)} | {
        (2, 4): "A2:B7*2",
        (8, 3): "TRANSPOSE(A2:A4)",
        (2, 7): "A2:A4+1",
        (5, 7): "A2:A4+1",
        (2, 8): "@A2:A7",
    }
    assert (cells.values[7, 5], cells.values[7, 7]) == (448, 4)


def test_an_excel_without_formula2_tells_its_arrays_of_one_cell(excel, host, asked):
    excel.sheet.Range("C2:C300").Formula = "=A2*2"
    excel.array("D9", "=SUM(A2:A7*B2:B7)")
    excel.array("E2:E3", "=A2:A3")
    asked.lacking.append("Formula2")
    cells = host.workbook().load("Sheet1")
    assert (cells.dynamic, sorted(cells.arrays)) == (False, [(2, 5, 3, 5), (9, 4, 9, 4)])
    assert len(cells.formulas) == 301
    assert asked.names.count("HasArray") < 10


def test_the_calls_do_not_grow_with_the_rows(excel, host, asked):
    counts = []
    for rows in (20, 300):
        excel.sheet.Range(f"C1:C{rows}").Formula = "=$A$2"
        excel.spill(f"=SEQUENCE({rows})", "D1")
        asked.names.clear()
        assert host.workbook().load("Sheet1").arrays == [(1, 4, rows, 4)]
        counts.append(len(asked.names))
    assert counts[0] == counts[1]


def test_a_value_of_unknown_origin_is_never_taken_for_a_constant(excel, host, asked):
    excel.spill("=A2:A7", "D2")
    asked.lacking.append("SpillingToRange")
    with pytest.raises(SfaError, match=r"what formula gives D3 .* unprotect"):
        host.workbook().load("Sheet1")


def test_a_used_range_that_is_nearly_empty_is_skipped_through(excel, host, monkeypatch):
    monkeypatch.setattr("sfa_xl.addin.excel._formulas._BLOCK_CELLS", 100)
    monkeypatch.setattr(_limits, "MAX_BOOK_CELLS", 400)
    excel.type("Z900", [[5]])
    assert len(host.workbook().load("Sheet1").values) == 15
    monkeypatch.setattr(_limits, "MAX_BOOK_CELLS", 10)
    with pytest.raises(SfaError, match=r"^Book1, sheet Sheet1 uses more than the limit of 10 "):
        host.workbook().load("Sheet1")


def test_hidden_names_and_tables(excel, host):
    excel.sheet.Name = "Zoë's data"
    areas = "'Zoë''s data'!$A$2:$A$3,'Zoë''s data'!$B$5"
    excel.sheet.Names.Add("solver_adj", f"={areas}", False)
    excel.book.Names.Add("rate", "=0.5")
    excel.sheet.ListObjects.Add(1, excel.sheet.Range("A1:B7"), None, 1).Name = "Runs"
    book = host.workbook()
    assert book.names == {("Zoë's data", "solver_adj"): areas, ("", "rate"): "0.5"}
    assert book.tables == [ListObject("Runs", "Zoë's data", Span(2, 1, 7, 2), ("x", "y"))]


@pytest.mark.parametrize(
    ("in_r1c1", "seen_from_a1"),
    [
        ("=S!RC", "S!A1"),
        ("=S!R[-1]C[2]", "S!C1048576"),
        ("=SUM('R C'!R2C:R[3]C4,S!C[-1],S!R1:R[2])", "SUM('R C'!A$2:$D4,S!XFD:XFD,S!$1:3)"),
        ('=ROUND(Rate*S!RC1,2)&"RC"&T[C]&T[[R]:[C]]', 'ROUND(Rate*S!$A1,2)&"RC"&T[C]&T[[R]:[C]]'),
        ("=S!R1C1:R2C2", "as given"),
    ],
)
def test_relative_names_do_not_depend_on_the_active_cell(in_r1c1, seen_from_a1):
    platform = mock.Mock(**{"names.return_value": [("k", "=as given", in_r1c1)]})
    assert names_of(None, platform) == {("", "k"): seen_from_a1}


def test_pointing(excel, host):
    excel.answers = ["B2:B4,D2"]
    assert host.point("Which?", "A1") == "'Sheet1'!B2:B4,'Sheet1'!D2"
    assert (host.point("Which?"), excel.defaults) == (None, ["A1", ""])
    excel.answers = [excel.api.Workbooks.Add().Worksheets(1).Range("A1").target]
    with pytest.raises(SfaError, match="another workbook"):
        host.point("Which?")


def test_confirming(excel, host):
    excel.answers = ["yes", "no"]
    assert [host.confirm("Write?"), host.confirm("Sure?")] == [True, False]
    assert excel.told == ["Write?", "Sure?"]


def test_a_mac_with_whole_numbers_empty_text_and_a_what_if_table():
    cells = mock.Mock(shape=(1, 4), row=1, column=1, formula2="")
    block = mock.Mock(formula2=["2", '=""', "=TABLE(,A1)", "=TABLE(,A1)"])
    block.api.value2.get.return_value = [2, "", 3.5, 4.5]
    block.api.string_value.get.return_value = ["2", "", "3.5", "4.5"]
    sheet = mock.Mock(used_range=cells, range={"A1": cells, "A1:D1": block}.get)
    read = SheetReader(sheet, Mac(), "Book1").read()
    assert list(map(repr, read.values.values())) == ["2.0", "''", "3.5", "4.5"]
    assert texts(read) == {(1, 2): '""', (1, 3): "TABLE()", (1, 4): "TABLE()"}
