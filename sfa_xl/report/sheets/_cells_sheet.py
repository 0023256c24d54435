"""The Data sheet of a solved sheet's report, written and read back.

It has a row for each of the user's cells and names that had a say in the result, with any formula
as text. Its headers and the words under Kind are part of the file format.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator

from sfa_xl.base import SfaError
from sfa_xl.cells import Address, address_of
from sfa_xl.data import Book, CellError, CellFormula, Grid, ListObject, SheetCells, Span, Stored
from sfa_xl.report.sheets import _styles as styles
from sfa_xl.report.sheets._description import Sheet, Value
from sfa_xl.report.sheets._layout import Column, Page, unprinted
from sfa_xl.report.sheets._settings_sheet import cell_text

_HEADERS = ("Kind", "Sheet", "Cell or name", "Formula", "Value")
_WIDTHS = (14, 18, 16, 70, 24)
_SHEET, _DYNAMIC, _NAME, _TABLE, _ARRAY = "sheet", "dynamic sheet", "name", "table", "array"
_NUMBER, _TEXT, _TRUTH, _ERROR, _UNCALCULATED = "number", "text", "truth", "error", "no value"

_Row = tuple[str, str, str, str | None, Value]


def cells_sheet(book: Book, name: str) -> Sheet:
    page = Page(name, _WIDTHS)
    looks = [*[styles.ONE_LINE] * (len(_HEADERS) - 1), styles.PLAIN]
    page.table(list(map(Column, _HEADERS, zip(*_rows(book), strict=True), looks)))
    return unprinted(page.sheet(frozen_rows=1, gridlines=True))


def _rows(book: Book) -> Iterator[_Row]:
    for (sheet, name), text in book.names.items():
        yield _NAME, sheet, name, "=" + text.removeprefix("="), None
    for table in book.tables:
        place = table.body.address()
        yield from ((_TABLE, table.sheet, place, table.name, each) for each in table.headers)
    for sheet in book.sheets:
        cells = book.load(sheet)
        yield _DYNAMIC if cells.dynamic else _SHEET, sheet, "", None, None
        yield from ((_ARRAY, sheet, span.address(), None, None) for span in cells.arrays)
        for position in sorted({*cells.values, *cells.formulas}, key=lambda each: each[::-1]):
            formula = cells.formulas.get(position)
            kind, value = _written(cells.values.get(position))
            yield kind, sheet, Address("", *position).text(), formula and f"={formula.text}", value


def _written(value: Stored | None) -> tuple[str, Value]:
    if isinstance(value, CellError):
        return _ERROR, value.code
    if isinstance(value, bool):
        return _TRUTH, int(value)
    return _UNCALCULATED if value is None else _TEXT if isinstance(value, str) else _NUMBER, value


def copied_book(grid: Grid, source: str) -> Book:
    rows = iter(enumerate(grid, 1))
    if not any(tuple(row[: len(_HEADERS)]) == _HEADERS for _, row in rows):
        raise SfaError("The report's Data sheet has lost its headers. Solve your own sheet again.")
    sheets: dict[str, SheetCells] = defaultdict(SheetCells)
    names: dict[tuple[str, str], str] = {}
    tables: dict[tuple[str, str, Span], list[str]] = defaultdict(list)
    for number, row in rows:
        kind, sheet, place, formula, text = map(cell_text, row[: len(_HEADERS)])
        try:
            if kind == _NAME:
                names[sheet, place] = formula.removeprefix("=")
            elif kind == _TABLE:
                tables[formula, sheet, Span.of(place)].append(text)
            elif kind in (_SHEET, _DYNAMIC):
                sheets[sheet].dynamic = kind == _DYNAMIC
            elif kind == _ARRAY:
                sheets[sheet].arrays.append(Span.of(place))
            elif kind:
                _read_cell(sheets[sheet], kind, address_of(place), formula, text)
        except (KeyError, ValueError):
            raise SfaError(
                f"Row {number} of the report's Data sheet has been changed, and cannot be read. "
                "Undo the change, or solve your own sheet again."
            ) from None
    listed = [ListObject(*key, tuple(headers)) for key, headers in tables.items()]
    return Book(source, list(sheets), sheets.__getitem__, names, listed)


def _read_cell(cells: SheetCells, kind: str, cell: Address, formula: str, text: str) -> None:
    if formula:
        cells.formulas[cell[1:]] = CellFormula(formula.removeprefix("="), *cell[1:])
    if kind != _UNCALCULATED:
        cells.values[cell[1:]] = _READERS[kind](text)


_READERS: dict[str, Callable[[str], Stored]] = {
    _NUMBER: float,
    _TEXT: str,
    _TRUTH: lambda text: bool(float(text)),
    _ERROR: CellError,
}
