"""Sheets of Excel's files: .xlsx and .xlsm through calamine, and .xls through xlrd.

Calamine gives error cells and uncalculated formulas as blanks, mistakes some times for dates, and
allocates a sheet's whole bounding rectangle, so the sheet's XML is surveyed first.
"""

import datetime as dt
import io
import re
import zipfile
from collections import Counter
from functools import cached_property, partial
from typing import Any

import numpy as np

from sfa_xl.base import SfaError, _limits
from sfa_xl.data._book import ADDRESS
from sfa_xl.data._cells import (
    UNCALCULATED,
    Block,
    Cell,
    CellError,
    Cells,
    SheetTooLargeError,
    check_span,
    check_text_size,
    column_letters,
    column_number,
    columns_of,
    is_too_sparse,
    sheet_block,
)
from sfa_xl.data._notation import EPOCH, FIRST_SURE_DAY
from sfa_xl.data._package import EPOCH_1904, Package
from sfa_xl.data._workbook import Worksheet, chunks, parse_part, sheet_source

# What calamine does not tell about a sheet

_LETTERS = re.compile(rb'<c r="([A-Z]{1,3})\d')
_ROW = re.compile(rb'<c r="[A-Z]{1,3}(\d{1,9})"')
_FAULT_SIGNS = (b'"e"', b"'e'", b"<f>", b"<f ", b"<f/")
_ODD_CELLS = (b":c ", b":c>", b"<c>", b"<c/", b"<c\n", b"<c\t", b"<c\r", b"'s'")
_LONGEST_STORED = 100  # characters kept of a value: ample for a number or an error's code
_BEFORE_ANY_DATE = 1462  # serial days; where the 1904 system starts


def _count_texts_if_plain(archive: zipfile.ZipFile, part: str) -> int | None:
    """How many cells hold shared text, given a quick proof that the sheet needs no survey."""
    bottom, right, cells, texts, rest = 0, 0, 0, 0, b""
    for chunk in chunks(archive, part):
        text, mark, tail = (rest + chunk).rpartition(b"<")
        rest = mark + tail
        rows = _ROW.findall(text)
        if len(rest) > len(chunk) or len(rows) != text.count(b"<c "):
            return None
        if any(sign in text for sign in _FAULT_SIGNS + _ODD_CELLS):
            return None
        cells += text.count(b"<v>")
        texts += text.count(b'"s"')
        bottom = max(bottom, max(map(int, rows), default=0))
        right = max([right, *(column_number(each.decode()) for each in {*_LETTERS.findall(text)})])
        if bottom * right > _limits.MAX_SHEET_CELLS:
            return None
    if is_too_sparse(cells, bottom * right):
        return None
    return texts if 0 < bottom <= _limits.MAX_ROWS and right <= _limits.MAX_COLUMNS else None


def _shared_text_lengths(archive: zipfile.ZipFile, part: str) -> list[int]:
    lengths: list[int] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        if tag.rpartition(":")[2] == "si":
            lengths.append(0)

    def text(text: str) -> None:
        if lengths:
            lengths[-1] += len(text)

    parse_part(archive, part, start, text=text)
    return lengths


class _Survey:
    """One pass over a sheet's XML: its extent, its faulty cells, and raw numbers where asked."""

    def __init__(
        self, archive: zipfile.ZipFile, part: str, source: str, columns: set[int] | None = None
    ) -> None:
        self.faults: dict[tuple[int, int], Cell] = {}
        self.small_numbers: dict[tuple[int, int], float] = {}
        self.shared_texts: Counter[int] = Counter()
        self.zero_formulas: list[tuple[int, int]] = []
        self.calculated = False  # whether any formula has a result besides 0
        self.top = self.left = 2**62
        self.bottom = self.right = self._cells = self._row = self._column = 0
        self._source, self._wanted = source, columns or set()
        self._type = self._value = ""
        self._formula = self._stored = self._in_value = False
        parse_part(archive, part, self._start, self._end, self._text)
        spanned = (self.bottom - self.top + 1) * (self.right - self.left + 1)
        if self._cells and is_too_sparse(self._cells, spanned):
            raise SheetTooLargeError(
                f"The few cells in use in {source} reach row {self.bottom:,} and column "
                f"{column_letters(self.right)}, past the limit for a nearly empty sheet. Clear the "
                "far-away cells, or copy the columns to fit to a new workbook."
            )

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "c":
            self._column += 1
            if address := ADDRESS.fullmatch(attributes.get("r", "")):
                self._column, self._row = column_number(address[1]), int(address[2])
            elif "r" in attributes:
                raise ValueError(attributes["r"])
            self._type, self._value = attributes.get("t", "n"), ""
            self._formula = self._stored = False
        elif tag in ("v", "is"):
            self._stored, self._in_value = True, tag == "v"
        elif tag == "f":
            self._formula = True
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0

    def _text(self, text: str) -> None:
        if self._in_value:
            self._value = (self._value + text)[:_LONGEST_STORED]

    def _end(self, tag: str) -> None:
        self._in_value = False
        if (tag == "c" or tag.endswith(":c")) and (
            self._stored or self._formula or self._type == "e"
        ):
            self._note_cell(self._row, self._column)

    def _note_cell(self, row: int, column: int) -> None:
        self._cells += 1
        if not (self.top <= row <= self.bottom and self.left <= column <= self.right):
            self.top, self.bottom = min(self.top, row), max(self.bottom, row)
            self.left, self.right = min(self.left, column), max(self.right, column)
            check_span(self.top, self.left, self.bottom, self.right, self._source)
        if self._type == "e":
            self.faults[row, column] = CellError(self._value or "#N/A")
        elif self._formula:
            self._note_formula(row, column)
        if self._value and self._type == "s":
            self.shared_texts[int(self._value)] += 1
        elif self._value and self._type == "n" and column in self._wanted:
            days = float(self._value)
            if abs(days) < _BEFORE_ANY_DATE:
                self.small_numbers[row, column] = days

    def _note_formula(self, row: int, column: int) -> None:
        is_text = self._stored and self._type in ("str", "inlineStr")  # ="" stores empty text
        if self._value == "0":
            self.zero_formulas.append((row, column))
        elif self._value or is_text:
            self.calculated = True
        else:
            self.faults[row, column] = UNCALCULATED


# Reading an .xlsx sheet


def xlsx_sheets(data: bytes, archive: zipfile.ZipFile, file: str) -> list[Worksheet]:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    book = _Book(data, archive, file)
    return [
        Worksheet(
            each.name, each.visible != SheetVisibleEnum.Visible, partial(book.load, each.name)
        )
        for each in book.calamine.sheets_metadata
        if each.typ == SheetTypeEnum.WorkSheet
    ]


class _Book:
    def __init__(self, data: bytes, archive: zipfile.ZipFile, file: str) -> None:
        from python_calamine import CalamineWorkbook

        self._archive, self._file = archive, file
        self._package = Package(archive)
        self._parts = {sheet.name: sheet.part for sheet in self._package.sheets}
        for name in set(archive.namelist()) - set(self._parts.values()):
            if name.lower().endswith((".xml", ".rels")):
                for _ in chunks(archive, name):  # checks the size of what calamine unpacks at once
                    pass
        self.calamine = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def load(self, name: str) -> Block:
        part, source = self._parts[name], sheet_source(self._file, name)
        survey = self._survey(part, source)
        cells, top, left = self._values(name)
        if survey and survey.faults:
            cells, top, left = _with_faults(cells, top, left, survey), survey.top, survey.left
        if timed := {left + index for index, column in enumerate(cells.T) if _holds_times(column)}:
            raw = _Survey(self._archive, part, source, timed).small_numbers
            for (row, column), days in raw.items():
                if isinstance(cells[row - top, column - left], dt.date | dt.time):
                    cells[row - top, column - left] = dt.timedelta(days=days)
        return sheet_block(tuple(cells.T), top, left)

    def _survey(self, part: str, source: str) -> _Survey | None:
        """None for a sheet that calamine alone reads rightly and within the limits."""
        most = _limits.MAX_FILE_BYTES
        texts = _count_texts_if_plain(self._archive, part)
        if texts is not None and texts * max(self._text_lengths, default=0) <= most:
            return None
        survey = _Survey(self._archive, part, source)
        repeated = (self._text_lengths[i] * count for i, count in survey.shared_texts.items())
        check_text_size(sum(repeated), source)
        if self._package.awaits_calculation and not survey.calculated:
            # XlsxWriter, and pandas through it, store 0 for every formula.
            survey.faults |= dict.fromkeys(survey.zero_formulas, UNCALCULATED)
        return survey

    @cached_property
    def _text_lengths(self) -> list[int]:
        parts = self._package.shared_text_parts()
        return [length for part in parts for length in _shared_text_lengths(self._archive, part)]

    def _values(self, name: str) -> tuple[Cells, int, int]:
        sheet = self.calamine.get_sheet_by_name(name)
        if sheet.start is None:
            return np.empty((0, 0), dtype=object), 1, 1
        top, left = sheet.start
        return np.array(sheet.to_python(), dtype=object), top + 1, left + 1


def _with_faults(cells: Cells, top: int, left: int, survey: _Survey) -> Cells:
    """The survey's whole rectangle, which faults at the edge make larger than calamine's."""
    whole = np.full((survey.bottom - survey.top + 1, survey.right - survey.left + 1), None, object)
    if cells.size:
        whole[top - survey.top :, left - survey.left :][: len(cells), : cells.shape[1]] = cells
    for (row, column), fault in survey.faults.items():
        whole[row - survey.top, column - survey.left] = fault
    return whole


def _holds_times(cells: Cells) -> bool:
    """Calamine wraps negative times, and makes a date of 25:00 unless its format is [h]:mm."""
    values = cells.tolist()
    types = set(map(type, values))
    if dt.time in types:
        return True
    dated = types & {dt.date, dt.datetime}
    return bool(dated) and any(
        isinstance(value, dt.date) and (value.year, value.month) < (1900, 3) for value in values
    )


# Excel 97-2003, through xlrd, which unlike calamine reports error cells


def is_encrypted_xlsx(data: bytes) -> bool:
    """Such a file has the same container as an .xls."""
    return "EncryptedPackage".encode("utf-16-le") in data


def xls_sheets(data: bytes, file: str) -> list[Worksheet]:
    import xlrd

    locked = SfaError(f"{file} is protected by a password. Save a copy without one.")
    if is_encrypted_xlsx(data):
        raise locked
    try:
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    except xlrd.XLRDError as error:
        if "encrypted" in str(error):
            raise locked from None
        raise
    epoch = EPOCH_1904 if book.datemode else EPOCH
    return [
        Worksheet(sheet.name, bool(sheet.visibility), partial(_load_xls, sheet, epoch))
        for sheet in book.sheets()
    ]


def _load_xls(sheet: Any, epoch: dt.datetime) -> Block:
    import xlrd

    def cell(kind: int, value: Any) -> Cell:
        if kind == xlrd.XL_CELL_ERROR:
            return CellError(xlrd.error_text_from_code.get(value, "#N/A"))
        if kind == xlrd.XL_CELL_DATE:
            elapsed = dt.timedelta(milliseconds=round(value * 86_400_000))
            # Smaller serials are times or durations.
            return elapsed if value < FIRST_SURE_DAY else epoch + elapsed
        plain: Cell = bool(value) if kind == xlrd.XL_CELL_BOOLEAN else value
        return plain

    rows = (list(map(cell, sheet.row_types(i), sheet.row_values(i))) for i in range(sheet.nrows))
    return sheet_block(columns_of(rows))
