"""Cells of the open workbook as a table: a worksheet function's ranges, or a command's selection.

Ranges pair by position, since a function is not told where they lie. The areas of a selection pair
by their row on the sheet.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sfa_xl.base import Floats, SfaError
from sfa_xl.data._cells import (
    Area,
    Block,
    Cells,
    Grid,
    Kind,
    cell_array,
    check_rows,
    check_span,
    columns_of,
    filled,
    kind_of,
    sheet_places,
)
from sfa_xl.data._layout import find_layout
from sfa_xl.data._options import ReadOptions
from sfa_xl.data._several import Choose, Tables, tables_from_block
from sfa_xl.data._table import Reading, Table, distinct, numbered, rows_named
from sfa_xl.data._values import Column, Conventions, read_values

_RANGES_SOURCE = "worksheet ranges"


@dataclass(frozen=True, eq=False)
class _Range:
    """One argument, as series that run down or across."""

    argument: str
    series: tuple[Cells, ...]
    across: bool = False
    padding: int = 0  # blank cells put on top, to stand beside the other range's header

    @property
    def length(self) -> int:
        return len(self.series[0])

    @cached_property
    def used(self) -> int:
        """The length without trailing blanks, of which a whole column has a million."""
        masks = [filled(cells) for cells in self.series]
        ends = [len(mask) - int(mask[::-1].argmax()) for mask in masks if mask.any()]
        return max(ends, default=0)

    @property
    def has_header(self) -> bool:
        first = [kind_of(cells[0]) for cells in self.series]
        return Kind.TEXT in first and Kind.VALUE not in first

    def turned(self) -> "_Range":
        return _Range(self.argument, tuple(np.array(self.series).T), not self.across)

    def fitted(self, length: int) -> tuple[Cells, ...]:
        top = cell_array([None] * self.padding)
        bottom = cell_array([None] * max(0, length - self.padding - self.length))
        return tuple(
            np.concatenate([top, cells[:length], bottom])[:length] for cells in self.series
        )

    def places(self) -> list[str]:
        along, other = ("column", "row") if self.across else ("row", "column")
        if len(self.series) == 1:
            return [f"{along} {{}} of {self.argument}"]
        return [
            f"{along} {{}}, {other} {n} of {self.argument}" for n in range(1, len(self.series) + 1)
        ]


def table_from_ranges(known_y: Grid, known_x: Grid, options: ReadOptions) -> Table:
    y, x = _oriented(_range(known_y, "known_y"), _range(known_x, "known_x"))
    y, x, notes = _aligned(y, x, options)
    length = max(x.used + x.padding, y.used + y.padding)
    check_rows(length, "the ranges")
    whole = Block(
        x.fitted(length) + y.fitted(length), np.arange(1, length + 1), (*x.places(), *y.places())
    )
    occupied = np.any([filled(cells) for cells in whole.columns], axis=0)
    block = whole.take(occupied)
    layout = find_layout(block, options.header, "known_x and known_y", titled=False)
    body = layout.body
    defaults = numbered("x", len(x.series)) + numbered("y", len(y.series))
    names, renamed = distinct(
        [name or each for name, each in zip(layout.names, defaults, strict=True)]
    )
    paddings = [x.padding] * len(x.series) + [y.padding] * len(y.series)
    columns = {
        name: Column(name, cells, body.rows - paddings[at], body.places[at], **layout.headers(at))
        for at, (name, cells) in enumerate(zip(names, body.columns, strict=True))
    }
    columns = {name: replace(column, declared=True) for name, column in columns.items()}
    blank = np.flatnonzero(~occupied[: body.rows[-1]]) + 1
    blank = blank[blank > body.rows[0]] - y.padding
    if len(blank):
        notes.append(f"Left out {rows_named(blank)}: blank.")
    reading = Reading(
        _RANGES_SOURCE, layout.left_out + len(blank), (*notes, *layout.notes, *renamed)
    )
    count = len(x.series)
    return Table(
        columns, body.rows - y.padding, reading, options, tuple(names[count:]), tuple(names[:count])
    )


def _range(grid: Grid, argument: str) -> _Range:
    across = len(grid) == 1 and len(grid[0]) > 1
    whole = _Range(argument, (cell_array(grid[0]),) if across else columns_of(grid), across)
    if not whole.used:
        raise SfaError(
            f"There are no rows to fit: {argument} is empty. "
            "Point it at the cells that hold the data."
        )
    return whole


def _oriented(y: _Range, x: _Range) -> tuple[_Range, _Range]:
    """A block of cells runs the way of a single row or column beside it, or else the long way."""
    if len(y.series) > 1 and len(x.series) > 1:
        wide = len(y.series) == len(x.series) > max(y.length, x.length)
        return (y.turned(), x.turned()) if wide else (y, x)
    return _along(y, x), _along(x, y)


def _along(block: _Range, line: _Range) -> _Range:
    if len(block.series) == 1:
        return block
    down, across = abs(block.length - line.length), abs(len(block.series) - line.length)
    if line.across:
        return block if down <= 1 < across else block.turned()
    return block.turned() if across <= 1 < down else block


def _aligned(y: _Range, x: _Range, options: ReadOptions) -> tuple[_Range, _Range, list[str]]:
    """Pair the rows. Ranges of one length pair as they stand; others only if nothing can shift."""
    if y.length == x.length:
        return y, x, []
    y_head, x_head = (int(each.has_header and options.header != 0) for each in (y, x))
    if y.length - y_head != x.length - x_head and y.used - y_head != x.used - x_head:
        raise SfaError(
            f"known_y has {_size(y, y_head)} but known_x has {_size(x, x_head)}. "
            "Make the two ranges start and end on the same rows."
        )
    if y_head == x_head:
        return y, x, []
    headed, bare = (y, x) if y_head else (x, y)
    note = (
        f"Only {headed.argument} starts with a header, so its second cell pairs with the first "
        f"of {bare.argument}."
    )
    return replace(y, padding=x_head), replace(x, padding=y_head), [note]


def _size(cells: _Range, header: int) -> str:
    count = cells.length - header
    return f"{count:,} cell{'s' * (count != 1)}{' after its header' * header}"


def numbers_from_range(grid: Grid, argument_name: str, options: ReadOptions) -> Floats:
    """The cells as numbers in the same shape, with NaN for blanks."""
    whole = _range(grid, argument_name) if _has_cells(grid) else None
    if whole is None:
        return np.full((len(grid), len(grid[0]) if len(grid) else 0), np.nan)
    rows = np.arange(1, whole.length + 1)
    columns = [
        Column("", cells, rows, place)
        for cells, place in zip(whole.series, whole.places(), strict=True)
    ]
    conventions = Conventions(options, used=columns)
    numbers = np.array([read_values(column, conventions).numbers for column in columns])
    return numbers if whole.across else numbers.T


def _has_cells(grid: Grid) -> bool:
    return any(cell is not None and cell != "" for row in grid for cell in row)


# Selections

_SELECTION_SOURCE = "the selection"


def table_from_selection(
    areas: Sequence[Area], options: ReadOptions, choose: Choose = Tables.only
) -> Table:
    """Cells pair by their row on the sheet, however many areas they were selected in."""
    areas = [area for area in areas if len(area.cells) and len(area.cells[0])]
    if not areas:
        raise SfaError("There are no rows of data in the selection. Select the x and y columns.")
    _check_lined_up(areas)
    top, bottom = min(area.row for area in areas), max(_rows(area)[-1] for area in areas)
    numbers = tuple(sorted({column for area in areas for column in _columns(area)}))
    check_span(top, 1, bottom, len(numbers), _SELECTION_SOURCE)
    canvas = {number: np.full(bottom - top + 1, None, dtype=object) for number in numbers}
    for area in areas:
        for number, cells in enumerate(columns_of(area.cells), area.column):
            canvas[number][area.row - top :][: len(cells)] = cells
    block = Block(
        tuple(canvas.values()), np.arange(top, bottom + 1), sheet_places(numbers), numbers
    )
    return choose(tables_from_block(block, _SELECTION_SOURCE, options))


def _rows(area: Area) -> range:
    return range(area.row, area.row + len(area.cells))


def _columns(area: Area) -> range:
    return range(area.column, area.column + max(map(len, area.cells)))


def _check_lined_up(areas: Sequence[Area]) -> None:
    """A2:A7 beside B3:B8 might pair by row or by position, so it is refused."""
    spans: dict[range, set[range]] = {}
    for area in areas:
        spans.setdefault(_columns(area), set()).add(_rows(area))
    starts = {min(rows[0] for rows in each) for each in spans.values()}
    ends = {max(rows[-1] for rows in each) for each in spans.values()}
    if len(starts) > 1 and len(ends) > 1:
        raise SfaError(
            "The selected areas do not line up. Select columns that start and end on the same rows."
        )
