"""The writer stores exactly what it is given, and never harms a file."""

import errno
import math
import os
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pytest
from python_calamine import load_workbook

from sfa_xl import SfaError
from sfa_xl.report.sheets import (
    Axis,
    Block,
    Cell,
    Chart,
    Column,
    Formula,
    Mark,
    Page,
    Row,
    Series,
    Sheet,
    _xlsx,
    write_workbook,
)

CHART = "{http://schemas.openxmlformats.org/drawingml/2006/chart}"


def column_of(values):
    return [Sheet("One", tuple(Row((value,)) for value in values))]


def read_column(path):
    return [row[0] for row in load_workbook(path).get_sheet_by_index(0).to_python()]


@pytest.fixture
def book(tmp_path):
    return tmp_path / "book.xlsx"


def test_every_digit_of_a_number_survives(book):
    random = np.random.default_rng(0)
    numbers = [
        0.1 + 0.2,
        5e-324,
        *random.normal(size=500) * 10.0 ** random.integers(-300, 300, 500),
    ]
    write_workbook(column_of(numbers), book)
    assert read_column(book) == numbers


def test_a_number_that_is_not_finite_leaves_its_cell_empty(book):
    write_workbook(column_of([1.0, math.nan, math.inf, 2.0]), book)
    assert read_column(book) == [1.0, "", "", 2.0]


def test_text_stays_text(book):
    texts = ["=1+1", "+A1", "@SUM(A1)", "#N/A", "#DIV/0!", "007", "TRUE", " a ", "<a>&amp;", "μ😀"]
    texts += ["bell\x07", "two\r\nlines", "_x0041_", "_x005F_x0041_", "\uffff"]
    write_workbook(column_of(texts), book)
    assert read_column(book) == texts
    assert {cell.data_type for cell in openpyxl.load_workbook(book).active["A"]} == {"s"}


@pytest.mark.parametrize("letter", ["a", "😀", "\ud800"], ids=["plain", "astral", "surrogate"])
def test_text_is_cut_to_what_a_cell_holds(book, letter):
    write_workbook(column_of([letter * 40_000]), book)
    (text,) = read_column(book)
    assert text.endswith("…")
    assert len(text.encode("utf-16-le")) // 2 <= 32_767


def test_a_formula_has_its_value_beside_it(book):
    write_workbook(column_of([Formula("IF(1<2,3,4)", 3.0)]), book)
    assert openpyxl.load_workbook(book).active["A1"].value == "=IF(1<2,3,4)"
    assert read_column(book) == [3.0]


def test_long_notes_get_tall_rows_and_go_on_in_the_next():
    page = Page("One", [20, 20])
    page.note("Short.")
    text = "A sentence of some forty letters or so. " * 100
    page.note(text)
    short, *long = page.sheet().rows
    assert "".join(row.values[0] for row in long) == text
    assert short.height == 15
    assert max(row.height for row in long) <= 409
    assert sum(row.height for row in long) >= 100 * 15


def test_no_page_break_cuts_a_chart():
    page = Page("One", [20, 20])
    for _ in range(35):
        page.row(Cell("text"))
    (place,) = page.reserve(20)
    page.draw(Chart("", Axis(""), Axis(""), ()), place)
    assert page.sheet().printing.page_starts == (place.row,)


def test_charts_leave_nothing_to_the_defaults_that_excel_and_libreoffice_disagree_on(book):
    page = Page("It's (2)", [20, 20])
    (place,) = page.reserve(15)
    table = page.table([Column("x", [1.0, 10.0]), Column("y", [3.0, math.nan])])
    series = [Series("s\x01", table.column_at(0), table.column_at(1), m, "000000") for m in Mark]
    page.draw(Chart("t\x00", Axis("x", log=True), Axis("y"), tuple(series)), place)
    write_workbook([page.sheet()], book)
    chart = ElementTree.fromstring(zipfile.ZipFile(book).read("xl/charts/chart1.xml"))

    def values(tag):
        return [element.get("val") for element in chart.iter(CHART + tag)]

    assert values("delete") == ["0", "0", "1"]  # the axes, and the hollow marker's key
    assert values("overlay") == ["0"] * 4
    assert values("smooth") == ["0"] * (len(Mark) + 1)
    assert values("varyColors") == values("roundedCorners") == ["0"]
    assert values("crosses") == ["min"] * 2
    assert values("axPos") == ["b", "l"]
    assert values("logBase") == ["10"]
    y = next(chart.iter(CHART + "yVal"))
    assert y.findtext(f".//{CHART}f") == "'It''s (2)'!$B$17:$B$18"
    assert [point.text for point in y.iter(CHART + "v")] == ["3"]


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), SfaError)],
)
def test_a_write_that_stops_half_way_leaves_the_old_file(book, monkeypatch, fault, raised):
    def half(sheet, styles):
        yield b"<sheetData>"
        raise fault

    book.write_bytes(b"old")
    monkeypatch.setattr(_xlsx, "sheet_data", half)
    with pytest.raises(raised):
        write_workbook(column_of([1.0]), book)
    assert book.read_bytes() == b"old"
    assert list(book.parent.iterdir()) == [book]


def test_a_locked_file_is_explained(book, monkeypatch):
    def locked(self, target):
        raise PermissionError(errno.EACCES, "Access is denied")

    book.write_bytes(b"old")
    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(SfaError, match=r"book\.xlsx: it is open in another program.*Close it"):
        write_workbook(column_of([1.0]), book)
    assert book.read_bytes() == b"old"
    assert list(book.parent.iterdir()) == [book]


@pytest.mark.parametrize("way", ["roundabout", "symlink_to", "hardlink_to"])
def test_the_input_is_not_overwritten_by_any_path(book, way):
    book.write_bytes(b"input")
    other = book.with_name("other.xlsx")
    if way == "roundabout":
        other = book.parent / os.pardir / book.parent.name / book.name
    else:
        getattr(other, way)(book)
    with pytest.raises(SfaError, match="is the input"):
        write_workbook(column_of([1.0]), other, protect=["-", book])
    assert book.read_bytes() == b"input"


@pytest.mark.parametrize(
    ("name", "message"),
    [("", "is a folder"), ("a.csv", r"must end in \.xlsx"), ("no/a.xlsx", "does not exist")],
)
def test_an_unusable_name_is_explained(tmp_path, name, message):
    with pytest.raises(SfaError, match=message):
        write_workbook(column_of([1.0]), tmp_path / name)


def test_more_rows_than_a_sheet_holds_are_refused(book):
    with pytest.raises(SfaError, match="1,048,577 rows, and a sheet holds 1,048,576"):
        write_workbook([Sheet("One", (Row(),) * 1_048_577)], book)


def test_rows_under_a_chart_or_a_tall_note_have_heights_of_their_own():
    page = Page("One", [10, 10])
    page.table([Column("Words", ["one", "many words that have to wrap"])])
    page.put(5, 1, Cell("A note"), rows=2)
    page.draw(Chart("", Axis("x"), Axis("y"), ()), Block(2, 2, 8))
    assert [row.height for row in page.sheet().rows] == [15, 15, 60, *[15] * 6]
