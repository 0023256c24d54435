"""Finding cells in a user's workbook, and keeping a copy of those that mattered."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from sfa_xl.base import SfaError, did_you_mean, listed, quoted
from sfa_xl.cells._syntax import formula_at, pattern_of
from sfa_xl.data import Book, CellFormula, Position, SheetCells, Span, Stored, quoted_sheet


class Address(NamedTuple):
    sheet: str
    row: int
    column: int

    @property
    def range(self) -> "Range":
        return Range(self.sheet, self.row, self.column, self.row, self.column)

    def text(self, home: str = "") -> str:
        """Such as T5, or Other!T5 away from the `home` sheet."""
        return self.range.text(home)

    def moved(self, down: int, across: int) -> "Address":
        return Address(self.sheet, self.row + down, self.column + across)


class Range(NamedTuple):
    sheet: str
    top: int
    left: int
    bottom: int
    right: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top + 1, self.right - self.left + 1

    @property
    def corner(self) -> Address:
        return Address(self.sheet, self.top, self.left)

    def addresses(self) -> Iterator[Address]:
        """Row by row."""
        for row in range(self.top, self.bottom + 1):
            for column in range(self.left, self.right + 1):
                yield Address(self.sheet, row, column)

    def holds(self, cell: Address) -> bool:
        inside = self.top <= cell.row <= self.bottom and self.left <= cell.column <= self.right
        return inside and cell.sheet == self.sheet

    def parted(self) -> tuple["Range", "Range"]:
        """All but its last row, and that row; or for a single row, likewise by columns.

        A running total such as SUM(A$2:A9) then costs one cell more than the total above it.
        """
        if self.bottom > self.top:
            return self._replace(bottom=self.bottom - 1), self._replace(top=self.bottom)
        return self._replace(right=self.right - 1), self._replace(left=self.right)

    def text(self, home: str = "", *, in_formula: bool = False) -> str:
        cells = Span(*self[1:]).address()
        if self.sheet == home:
            return cells
        is_plain = not in_formula or (self.sheet.isidentifier() and self.sheet.isascii())
        name = self.sheet if is_plain else quoted_sheet(self.sheet)
        return f"{name}!{cells}"


def ranges_text(cells: Iterable[Address], home: str) -> str:
    """With neighbours joined, as in B2:B4 and D2."""
    ranges: list[Range] = []
    for sheet, row, column in dict.fromkeys(cells):
        last = ranges[-1] if ranges and ranges[-1].sheet == sheet else None
        if last and (last.bottom + 1, last.left, last.right) == (row, column, column):
            ranges[-1] = last._replace(bottom=row)
        elif last and (last.top, last.bottom, last.right + 1) == (row, row, column):
            ranges[-1] = last._replace(right=column)
        else:
            ranges.append(Range(sheet, row, column, row, column))
    blocks: list[Range] = []
    for each in ranges:
        if blocks and each == blocks[-1]._replace(top=blocks[-1].bottom + 1, bottom=each.bottom):
            blocks[-1] = blocks[-1]._replace(bottom=each.bottom)
        else:
            blocks.append(each)
    return listed((each.text(home) for each in blocks), most=6)


class Grid:
    """One sheet's cells, with each formula as its pattern."""

    def __init__(self, cells: SheetCells) -> None:
        self.values, self.formulas, self.dynamic = cells.values, cells.formulas, cells.dynamic
        self.arrays: dict[Position, Span] = {
            (row, column): span
            for span in cells.arrays
            for row in range(span.top, span.bottom + 1)
            for column in range(span.left, span.right + 1)
        }
        used = [*self.values, *self.formulas, *self.arrays]
        self.last_row = max((row for row, _ in used), default=1)
        self.last_column = max((column for _, column in used), default=1)
        self._patterns: dict[CellFormula, str] = {}

    def pattern(self, position: Position) -> str | None:
        if (formula := self.formulas.get(position)) is None:
            return None
        if (pattern := self._patterns.get(formula)) is None:
            pattern = self._patterns[formula] = pattern_of(*formula)
        return pattern


class Workbook:
    """`seen` has the cells that have had a say in the result, and `used_names` the names."""

    def __init__(self, book: Book) -> None:
        self.book = book
        self.seen: set[Address] = set()
        self.used_names: set[tuple[str, str]] = set()
        self._sheets = {name.casefold(): name for name in book.sheets}
        self._names = {(sheet, name.upper()): (sheet, name) for sheet, name in book.names}
        self._grids: dict[str, Grid] = {}

    def find_sheet(self, name: str) -> str | None:
        return self._sheets.get(name.casefold())

    def require_sheet(self, name: str) -> str:
        if sheet := self.find_sheet(name) or self.find_sheet(name.strip()):
            return sheet
        sheets = self.book.sheets
        raise SfaError(
            f"{self.book.source} has no sheet {quoted(name)}. It has "
            f"{listed(map(quoted, sheets))}.{did_you_mean(name, sheets)}"
        )

    def grid(self, sheet: str) -> Grid:
        if (grid := self._grids.get(sheet)) is None:
            grid = self._grids[sheet] = Grid(self.book.load(sheet))
        return grid

    def definition(self, name: str, *scopes: str) -> str | None:
        """In the first of these sheets that has the name. "" is the whole workbook."""
        for scope in scopes:
            if key := self._names.get((scope, name.upper())):
                self.used_names.add(key)
                return self.book.names[key].removeprefix("=")
        return None

    def clipped(self, cells: Range) -> Range:
        """Without the rows and columns beyond the last in use, but never empty."""
        grid = self.grid(cells.sheet)
        bottom = max(min(cells.bottom, grid.last_row), cells.top)
        return cells._replace(
            bottom=bottom, right=max(min(cells.right, grid.last_column), cells.left)
        )

    def has_formula(self, cell: tuple[str, int, int]) -> bool:
        grid, position = self.grid(cell[0]), cell[1:]
        return position in grid.formulas or position in grid.arrays

    def value(self, cell: Address) -> Stored | None:
        self.seen.add(cell)
        return self.grid(cell.sheet).values.get(cell[1:])

    def pattern(self, cell: Address) -> str | None:
        self.seen.add(cell)
        return self.grid(cell.sheet).pattern(cell[1:])

    def formula(self, cell: Address) -> str:
        """As the formula bar shows it, or nothing."""
        span = self.grid(cell.sheet).arrays.get(cell[1:])
        cell = cell if span is None else Address(cell.sheet, span.top, span.left)
        pattern = self.pattern(cell)
        return "" if pattern is None else "=" + formula_at(pattern, cell.row, cell.column)

    def extract(self) -> Book:
        """Just what was seen, which is enough to reach the same result again."""
        sheets: dict[str, SheetCells] = {}
        for cell in sorted(self.seen):
            grid, position = self.grid(cell.sheet), cell[1:]
            part = sheets.setdefault(cell.sheet, SheetCells(dynamic=grid.dynamic))
            if position in grid.values:
                part.values[position] = grid.values[position]
            span = grid.arrays.get(position)
            position = position if span is None else span[:2]
            if position not in part.formulas and (pattern := grid.pattern(position)):
                part.formulas[position] = CellFormula(formula_at(pattern, *position), *position)
                part.arrays += [] if span is None else [span]
        return replace(
            self.book,
            sheets=[name for name in self.book.sheets if name in sheets],
            load=sheets.__getitem__,
            names={key: self.book.names[key] for key in sorted(self.used_names)},
            tables=[table for table in self.book.tables if table.sheet in sheets],
        )
