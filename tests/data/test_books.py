"""Workbooks with their formulas, from XML in the forms that different programs write."""

import re
import zipfile

import openpyxl
import pytest
from openpyxl.workbook.defined_name import DefinedName
from openpyxl.worksheet.table import Table
from reading import refusal

from sfa_xl.base import _limits
from sfa_xl.data import CellError, CellFormula, ListObject, Span, read_book

COMPOUND = b"\xd0\xcf\x11\xe0"
LINKS = """<Relationships>
  <Relationship Id="a" Type="x/chartsheet" Target="chartsheets/sheet1.xml"/>
  <Relationship Id="b" Type="x/worksheet" Target="/xl/worksheets/Sheet1.xml"/>
  <Relationship Id="c" Type="x/xlMacrosheet" Target="macrosheets/sheet1.xml"/></Relationships>"""
TABS = """<sheets><sheet name="Chart" r:id="a"/><sheet name="S" r:id="b" state="hidden"/>
  <sheet name="Macro" r:id="c"/></sheets>"""


def zipped(path, parts):
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path


@pytest.fixture(params=["", "x:"], ids=["plain", "prefixed"])
def book_of(request, tmp_path):
    def read(cells="", settings="", texts="", after=""):
        parts = {
            "xl/workbook.xml": f"<workbook>{TABS}{settings}</workbook>",
            "xl/sharedStrings.xml": f"<sst>{texts}</sst>",
            "xl/worksheets/sheet1.xml": f"<sheet><sheetData>{cells}</sheetData>{after}</sheet>",
        }
        parts = {k: re.sub(r"(</?)(\w)", rf"\1{request.param}\2", v) for k, v in parts.items()}
        path = zipped(tmp_path / "model.dat", parts | {"xl/_rels/workbook.xml.rels": LINKS})
        book = read_book(path)
        path.unlink()
        return book

    return read


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("<c><v>2</v></c>", 2.0),
        ("<c>\n <v> 1.5E-3 </v>\n</c>", 0.0015),
        ("<c><v>NaN</v></c>", CellError("#NUM!")),
        ('<c t="b"><v>0</v></c>', False),
        ('<c t="e"><v>#DIV/0!</v></c>', CellError("#DIV/0!")),
        ('<c t="s"><v>1</v></c>', "k off\r_x000D_\N{GRINNING FACE}"),
        ('<c t="inlineStr"><is><r><t>=a</t></r> <r><t>&amp;b</t></r></is></c>', "=a&b"),
        ('<c t="str"><f>""</f><v></v></c>', ""),
        ('<c t="d"><v>2023-03-15T12:00:00Z</v></c>', 45000.5),
        ('<c t="d"><v>1900-01-01</v></c>', 1.0),
        ('<c t="d"><v>06:00:00</v></c>', 0.25),
        ('<c s="3"/>', None),
        ("<c><f>1+1</f><v/></c>", None),
        ('<c t="str"><f>1+1</f></c>', None),
    ],
)
def test_each_kind_of_value(book_of, cell, value):
    texts = """<si><t/></si><si><r><rPr><b/></rPr><t>k </t></r>
      <r><t>off_x000D__x005F_x000D__xD83D__xDE00_</t></r><rPh><t>kei</t></rPh></si>"""
    values = book_of(f"<row>{cell}</row>", texts=texts).load("S").values
    assert repr(values) == repr({} if value is None else {(1, 1): value})


def test_dates_count_from_the_workbooks_own_epoch(book_of):
    book = book_of('<row><c t="d"><v>1904-01-03</v></c></row>', '<workbookPr date1904="1"/>')
    assert book.load("S").values == {(1, 1): 2}


def test_cells_without_addresses_follow_on(book_of):
    one = "<v>1</v></c>"
    rows = f'<row r="3"><c r="AB3">{one}<c>{one}</row><row><c/><c>{one}<c r="AB4">{one}</row>'
    assert list(book_of(rows).load("S").values) == [(3, 28), (3, 29), (4, 2), (4, 28)]


def test_shared_formulas_arrays_and_what_if_tables(book_of):
    cells = book_of(
        """<row><c><f t="shared" si="0"/></c>
          <c><f t="shared" si="0" ref="A1:B2">_xlfn.GAMMA(H1)</f></c>
          <c cm="1"><f t="array" ref="C1:C2">H1:H2</f><v>1</v></c>
          <c><f t="dataTable" ref="D1:D2" r1="H1"/><v>5</v></c></row>
        <row><c/><c><f t="shared" si="0"/></c><c><f ca="1"/><v>2</v></c><c><v>6</v></c></row>""",
        after="<extLst><sparkline><f>S!A1:A2</f></sparkline></extLst>",
    ).load("S")
    assert cells.formulas == {
        **dict.fromkeys([(1, 1), (1, 2), (2, 2)], CellFormula("_xlfn.GAMMA(H1)", 1, 2)),
        (1, 3): CellFormula("H1:H2", 1, 3),
        **dict.fromkeys([(1, 4), (2, 4)], CellFormula("TABLE()", 1, 4)),
    }
    assert cells.arrays == [Span(1, 3, 2, 3)]
    assert cells.values == {(1, 3): 1, (2, 3): 2, (1, 4): 5, (2, 4): 6}


@pytest.mark.parametrize(("flag", "result", "kept"), [(1, 0, 1), (0, 0, 4), (1, 7, 4)])
def test_placeholder_zeros_are_no_values(book_of, flag, result, kept):
    row = f"""<row><c><v>0</v></c><c><f>A1</f><v>{result}</v></c>
      <c><f t="array" ref="C1:D1">A1:B1</f><v>0</v></c><c><v>0</v></c></row>"""
    assert len(book_of(row, f'<calcPr fullCalcOnLoad="{flag}"/>').load("S").values) == kept


def test_the_scope_of_a_name_counts_every_kind_of_sheet(book_of):
    names = """<definedName name="solver_opt" localSheetId="1" hidden="1">S!$A$1</definedName>
      <definedName name="Auto_Open" localSheetId="2">Macro!$A$1</definedName>
      <definedName name="Rate">0.5</definedName>"""
    book = book_of(settings=names)
    assert (book.source, book.sheets, book.active) == ("model.dat", ["S"], "S")
    assert book.names == {("S", "solver_opt"): "S!$A$1", ("", "Rate"): "0.5"}
    assert "no worksheet 'Macro'" in refusal(book.load, "Macro")


def test_tables_and_the_active_sheet_as_openpyxl_writes_them(tmp_path):
    made = openpyxl.Workbook()
    sheet = made.active = made.create_sheet("Zoë's")
    for row in (["Dose", "Mean effect"], [1, 2], [3, "=A3"], ["Total", None]):
        sheet.append(row)
    sheet.add_table(Table(displayName="Runs", ref="A1:B4", totalsRowCount=1))
    sheet.defined_names["k"] = DefinedName("k", attr_text="'Zoë''s'!$A$2")
    made.save(tmp_path / "runs.xlsx")
    book = read_book(tmp_path / "runs.xlsx")
    assert book.tables == [ListObject("Runs", "Zoë's", Span(2, 1, 3, 2), ("Dose", "Mean effect"))]
    assert (book.active, book.names) == ("Zoë's", {("Zoë's", "k"): "'Zoë''s'!$A$2"})
    assert (3, 2) not in book.load("Zoë's").values


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (b"x,y\n1,2\n", "is text"),
        (b"", "is empty"),
        (COMPOUND, "old .xls format"),
        (COMPOUND + "EncryptedPackage".encode("utf-16-le"), "protected by a password"),
        ({"xl/workbook.bin": ""}, ".xlsb format"),
        ({"content.xml": ""}, "(.ods) format"),
        ({"word/document.xml": ""}, "not an Excel workbook"),
        ({"xl/workbook.xml": "<workbook"}, "damaged"),
        (b"PK\x03\x04 cut short", "damaged"),
    ],
)
def test_other_files_are_to_be_saved_as_xlsx(tmp_path, contents, cause):
    path = tmp_path / "model.xlsx"
    zipped(path, contents) if isinstance(contents, dict) else path.write_bytes(contents)
    said = refusal(read_book, path)
    assert cause in said
    assert "as .xlsx" in said


@pytest.mark.parametrize(
    "cell", ['<c r="7"/>', '<c t="s"><v>9</v></c>', '<c><f t="shared" si="4"/></c>', "<c>"]
)
def test_a_damaged_sheet_is_named_when_it_is_loaded(book_of, cell):
    assert "model.dat is damaged" in refusal(book_of(f"<row>{cell}</row>").load, "S")


@pytest.mark.parametrize(
    "cells",
    ["<c><v>1</v></c>" * 4, "<c><f>1</f></c>" * 4, '<c><f t="dataTable" ref="A1:XFD99999"/></c>'],
)
def test_the_limit_on_cells(book_of, monkeypatch, cells):
    monkeypatch.setattr(_limits, "MAX_BOOK_CELLS", 3)
    said = refusal(book_of(f"<row>{cells}</row>").load, "S")
    assert "sheet S uses more than the limit of 3 cells" in said
