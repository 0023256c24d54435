"""A sheet as plain data, which knows nothing of files or applications.

Rows and columns count from 1. A sheet's charts and formulas refer to that sheet alone, so that
it can be copied into another workbook by itself.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

from sfa_xl.base import MAX_SHEET_COLUMNS, MAX_SHEET_ROWS, SfaError
from sfa_xl.data import column_letters

MAX_CELL_TEXT = 32_767
MAX_CELL_FORMULA = 8_192


@dataclass(frozen=True)
class Formula:
    """A live formula with no leading "=", and the value that previews show for it."""

    text: str
    value: float | str | None = None


# Text is always written as text. A number that is not finite leaves its cell empty.
Value = float | int | str | Formula | None


@dataclass(frozen=True)
class Style:
    """How a cell looks. Colours are RRGGBB; the named styles are in _styles.py."""

    number_format: str = "General"
    align: Literal["left", "center", "right"] = "left"
    vertical: Literal["top", "center", "bottom"] = "center"
    size: int = 11
    bold: bool = False
    italic: bool = False
    wrap: bool = False
    colour: str = "000000"
    fill: str | None = None
    rule: str | None = None  # the colour of a line under the cell


@dataclass(frozen=True, slots=True)
class Row:
    """Cells from column A on. A cell with neither value nor style does not exist."""

    values: tuple[Value, ...] = ()
    styles: tuple[Style | None, ...] = ()
    height: float | None = None  # in points


@dataclass(frozen=True)
class Block:
    """A rectangle of cells."""

    row: int
    column: int
    rows: int = 1
    columns: int = 1

    @property
    def last_row(self) -> int:
        return self.row + self.rows - 1

    @property
    def last_column(self) -> int:
        return self.column + self.columns - 1

    def address(self, fixed: bool = False) -> str:
        """Such as B2:C7, or $B$2:$C$7 when fixed."""
        first = address(self.row, self.column, fixed)
        last = address(self.last_row, self.last_column, fixed)
        return first if first == last else f"{first}:{last}"

    def column_at(self, offset: int) -> "Block":
        """One of the columns, counted from 0."""
        return Block(self.row, self.column + offset, self.rows)


class Mark(Enum):
    """How a series is drawn."""

    POINTS = auto()
    FLAGGED_POINTS = auto()
    HOLLOW_POINTS = auto()
    LINE = auto()
    THIN_LINE = auto()
    DASHED_LINE = auto()


@dataclass(frozen=True)
class Series:
    """One with no name is left out of the legend. `error` is half the length of each error bar."""

    name: str
    x: Block
    y: Block
    mark: Mark
    colour: str
    error: Block | None = None
    error_is_across: bool = False


@dataclass(frozen=True)
class Axis:
    """Limits and step left as None are chosen by the application."""

    title: str
    log: bool = False
    low: float | None = None
    high: float | None = None
    step: float | None = None  # between ticks; a factor on a log axis
    number_format: str = "General"


@dataclass(frozen=True)
class Chart:
    """A scatter chart."""

    title: str
    x: Axis
    y: Axis
    series: tuple[Series, ...]
    legend: bool = True


@dataclass(frozen=True)
class DropDown:
    """Suggestions for a cell, which still takes anything typed. They lie in the `source` cells."""

    cell: Block
    source: Block


@dataclass(frozen=True)
class Printing:
    """A sheet prints one page wide."""

    landscape: bool = False
    area: Block | None = None
    repeated_row: int | None = None
    page_starts: tuple[int, ...] = ()


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: tuple[Row, ...]
    widths: tuple[float, ...] = ()  # in digits, from column A on
    merges: tuple[Block, ...] = ()
    charts: tuple[tuple[Chart, Block], ...] = ()  # each with the cells that it covers
    frozen_rows: int = 0
    frozen_columns: int = 0
    gridlines: bool = False
    printing: Printing = Printing()
    drop_downs: tuple[DropDown, ...] = ()
    column_styles: tuple[Style | None, ...] = ()  # of the cells that are yet to be written

    def value(self, row: int, column: int) -> Value:
        values = self.rows[row - 1].values if row <= len(self.rows) else ()
        return values[column - 1] if column <= len(values) else None


def address(row: int, column: int, fixed: bool = False) -> str:
    """Such as B2, or $B$2 when fixed."""
    mark = "$" if fixed else ""
    return f"{mark}{column_letters(column)}{mark}{row}"


def column_count(sheet: Sheet) -> int:
    return max((len(row.values) for row in sheet.rows), default=0)


def storable(text: str) -> str:
    """The text as a cell will hold it: valid Unicode, and cut to the longest allowed."""
    # The limit counts UTF-16 units.
    units = text.encode("utf-16-le", "surrogatepass")
    if len(units) > 2 * MAX_CELL_TEXT:
        return units[: 2 * (MAX_CELL_TEXT - 1)].decode("utf-16-le", "ignore") + "…"
    return units.decode("utf-16-le", "replace")


def check_size(name: str, rows: int, columns: int, remedy: str) -> None:
    limits = ((rows, MAX_SHEET_ROWS, "rows"), (columns, MAX_SHEET_COLUMNS, "columns"))
    for needed, most, what in limits:
        if needed > most:
            raise SfaError(
                f"The {name} sheet would need {needed:,} {what}, and a sheet holds {most:,}. "
                + remedy
            )
