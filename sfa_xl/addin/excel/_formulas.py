"""An open workbook as a Book, read in bulk and without saving it.

Excel gives a block's formulas and values in one call each, but neither says where the arrays are.
A cell that a formula has spilled into has a value and an empty formula, which shows where to ask.
Arrays entered with Ctrl+Shift+Enter are found by halving, since HasArray answers for a whole block.
"""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

from sfa_xl.addin.excel._native import Native, as_rows
from sfa_xl.base import MAX_SHEET_COLUMNS, MAX_SHEET_ROWS, SfaError
from sfa_xl.data import (
    DATA_TABLE,
    Cell,
    CellError,
    CellFormula,
    ListObject,
    Position,
    SheetCells,
    Span,
    Stored,
    check_book_cells,
    column_letters,
    split_sheet,
)

_BLOCK_CELLS = 100_000  # read in one call
_DATA_TABLE = re.compile(r"\{?=TABLE\(")


def _span_of(cells: Any) -> Span:
    (rows, columns), top, left = cells.shape, cells.row, cells.column
    return Span(top, left, top + rows - 1, left + columns - 1)


class SheetReader:
    def __init__(self, sheet: Any, platform: Native, source: str) -> None:
        self._sheet, self._platform, self._source = sheet, platform, source
        self._cells = SheetCells(dynamic=self._has_formula2())
        self._spilled: set[Position] = set()  # with a value, though nothing was entered there

    def read(self) -> SheetCells:
        count = 0
        for block in self._filled_blocks(_span_of(self._sheet.used_range)):
            count += block.size
            check_book_cells(count, self._source)
            self._read_block(block)
        self._find_spills()
        self._find_arrays()
        return self._cells

    def _range(self, span: Span) -> Any:
        return self._sheet.range(span.address())

    def _has_formula2(self) -> bool:
        with contextlib.suppress(Exception):  # before Excel 2021
            return isinstance(self._sheet.range("A1").formula2, str)
        return False

    def _filled_blocks(self, span: Span) -> Iterator[Span]:
        """Formats alone can stretch the used range to the end of the sheet."""
        if span.size <= _BLOCK_CELLS:
            yield span
            return
        for half in _halves(span):
            if not self._platform.is_empty(self._sheet, half.address()):
                yield from self._filled_blocks(half)

    def _read_block(self, block: Span) -> None:
        cells = self._range(block)
        entries = as_rows(cells.formula2 if self._cells.dynamic else cells.formula)
        values = self._platform.exact_values(cells)
        # A Mac gives one column as it gives one row, so the shapes are not relied on.
        flat = ((item for row in grid for item in row) for grid in (entries, values))
        for place, entry, value in zip(block.positions(), *flat, strict=True):
            # Text that begins with = is its own value.
            if isinstance(entry, str) and entry.startswith(("=", "{=")) and entry != value:
                text = DATA_TABLE if _DATA_TABLE.match(entry) else entry[1:]
                self._cells.formulas[place] = CellFormula(text, *place)
                self._cells.values[place] = _stored(value)
            elif value is not None:
                self._cells.values[place] = _stored(value)
                if entry in ("", None):
                    self._spilled.add(place)

    def _find_spills(self) -> None:
        """The first cell of a spill that is met lies just below its formula, or just beside it."""
        for row, column in sorted(self._spilled):
            for first in ((row - 1, column), (row, column - 1)):
                if (row, column) in self._spilled and first in self._cells.formulas:
                    self._note_spill(first)
            if (row, column) in self._spilled and isinstance(
                self._cells.values[row, column], float
            ):
                raise SfaError(
                    f"Excel does not say what formula gives {column_letters(column)}{row} of "
                    f"{self._source}. If the sheet is protected, unprotect it. Otherwise save the "
                    "workbook as .xlsx, and run 'sfa-xl solve' on the file."
                )

    def _note_spill(self, first: Position) -> None:
        if address := self._platform.spill_address(self._range(Span(*first, *first))):
            span = _span_of(self._sheet.range(address))
            if not self._spilled.isdisjoint(span.positions()):
                self._cells.arrays.append(span)
                self._spilled.difference_update(span.positions())

    def _find_arrays(self) -> None:
        formulas = self._cells.formulas
        spills = {(span.top, span.left) for span in self._cells.arrays}
        places = [
            place
            for place, formula in formulas.items()
            if place not in spills and formula.text != DATA_TABLE
            # Where every formula works on arrays, an array of one cell is like any other.
            if not self._cells.dynamic or "@" in formula.text or self._is_repeated(place)
        ]
        for place in self._in_arrays(sorted(places)):
            span = Span(*place, *place)
            if self._is_repeated(place):
                span = _span_of(self._sheet.range(self._platform.array_address(self._range(span))))
            self._cells.arrays.append(span)
            if "@" in formulas[place].text:  # Formula2 may mark intersections that an array lacks
                text = self._range(Span(*place, *place)).formula[1:]
                formulas[place] = CellFormula(text, *place)
            for each in span.positions():
                if each != (span.top, span.left):
                    formulas.pop(each, None)

    def _is_repeated(self, place: Position) -> bool:
        """Every cell of an array shows the same formula, so its first has a twin."""
        formulas, (row, column) = self._cells.formulas, place
        beside = (formulas.get(each) for each in ((row + 1, column), (row, column + 1)))
        return any(other and other.text == formulas[place].text for other in beside)

    def _in_arrays(self, places: list[Position]) -> Iterator[Position]:
        """The first cell of each array. The caller removes an array's other formulas at once."""
        places = [place for place in places if place in self._cells.formulas]
        if not places:
            return
        rows, columns = (sorted(set(each)) for each in zip(*places, strict=True))
        around = Span(rows[0], columns[0], rows[-1], columns[-1])
        answer = self._platform.has_array(self._range(around))
        if len(places) == 1 and answer is True:
            yield places[0]
        elif len(places) > 1 and answer is not False:
            # Whole columns of a tall table are parted first, since each is usually of one kind.
            axis = int(len(rows) == 1 or 1 < len(columns) <= len(rows))
            lines = (rows, columns)[axis]
            middle = lines[len(lines) // 2]
            yield from self._in_arrays([place for place in places if place[axis] < middle])
            yield from self._in_arrays([place for place in places if place[axis] >= middle])


def _halves(span: Span) -> tuple[Span, Span]:
    if span.bottom - span.top >= span.right - span.left:
        middle = (span.top + span.bottom) // 2
        return span._replace(bottom=middle), span._replace(top=middle + 1)
    middle = (span.left + span.right) // 2
    return span._replace(right=middle), span._replace(left=middle + 1)


def _stored(value: Cell) -> Stored:
    if isinstance(value, bool | str | CellError):
        return value
    # A Mac gives a formula's empty text as it gives a blank.
    return float(value) if isinstance(value, int | float) else ""


def tables_of(sheet: Any, platform: Native) -> Iterator[ListObject]:
    for table in sheet.tables:
        if (body := table.data_body_range) is not None:  # None if it has no rows
            headers = tuple(platform.column_names(table))
            yield ListObject(table.name, sheet.name, _span_of(body), headers)


# Defined names

_QUOTED = r"\"[^\"]*\"|'[^']*'|\[(?:'.|[^\[\]])*\]"
_INDEX = r"(?:\[-?\d+\]|\d+)?"
_R1C1 = rf"(?:R{_INDEX}C{_INDEX}|R{_INDEX}|C{_INDEX})"
_REFERENCE = re.compile(rf"{_QUOTED}|(?<![\w.\\?])({_R1C1})(?::({_R1C1}))?(?![\w.(!\[?])")
_PARTS = re.compile(rf"(?:R({_INDEX}))?(?:C({_INDEX}))?")


def names_of(book: Any, platform: Native) -> dict[tuple[str, str], str]:
    names = {}
    for full_name, in_a1, in_r1c1 in platform.names(book):
        scope, name = split_sheet(full_name)
        # Excel gives a relative reference as seen from the active cell, except in R1C1.
        ends = (end for found in _REFERENCE.finditer(in_r1c1) for end in found.groups() if end)
        is_relative = any(not re.fullmatch(r"(?:[RC]\d+)+", end) for end in ends)
        text = _REFERENCE.sub(_from_a1, in_r1c1) if is_relative else in_a1
        names[scope, name] = text.removeprefix("=")
    return names


def _from_a1(found: re.Match[str]) -> str:
    first, last = found.groups()
    if not first:
        return found[0]
    is_cell = "R" in first and "C" in first
    return _end(first) if is_cell and not last else f"{_end(first)}:{_end(last or first)}"


def _end(reference: str) -> str:
    parts = _PARTS.fullmatch(reference)
    assert parts is not None
    row, column = parts.groups()
    text = ""
    for index, last, spelled in (
        (column, MAX_SHEET_COLUMNS, column_letters),
        (row, MAX_SHEET_ROWS, str),
    ):
        if index is not None and index.isdecimal():
            text += "$" + spelled(int(index))
        elif index is not None:  # an offset, which wraps round the sheet's edge
            text += spelled(int(index.strip("[]") or 0) % last + 1)
    return text
