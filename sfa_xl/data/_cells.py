"""Raw cells: what one can hold, what sort of thing that is, and a block of them.

Every reader of a file, a range or a Python sequence ends in these types, so that one set of rules
finds the table and cleans its values.
"""

import datetime as dt
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set, ValuesView
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cache
from itertools import chain, islice, zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sfa_xl.base import Indices, Mask, SfaError, _limits
from sfa_xl.data._notation import is_moment, is_numeral, plain, tidy


@dataclass(frozen=True)
class CellError:
    """An error value such as #N/A, as distinct from text that is spelled the same."""

    code: str


Cell = float | int | bool | str | dt.datetime | dt.date | dt.time | dt.timedelta | CellError | None
Grid = Sequence[Sequence[Cell]]


@dataclass(frozen=True)
class Area:
    """A block of cells and the position of its top left one, counted from 1."""

    cells: Grid
    row: int = 1
    column: int = 1


# Stands for a formula that a program wrote and no spreadsheet has calculated yet.
UNCALCULATED = CellError("no stored value")


def column_letters(number: int) -> str:
    """1 is A and 27 is AA."""
    letters = ""
    while number > 0:
        number, last = divmod(number - 1, 26)
        letters = chr(ord("A") + last) + letters
    return letters


@cache
def column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


# Kinds of cell

_MISSING_WORDS = frozenset(
    ("", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "null", "none", "missing", ".", "\\n")
)
ERROR_TEXT = re.compile(
    r"#(?:N/A|NV|NAME\?|[A-ZÄÖÜ/0_¡]+!|#+)|Err:\d{3}",
)
_SIMPLE_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
_LONGEST_VALUE = 1000  # characters; longer text is prose, and is spared the patterns
_DIGIT = re.compile(r"\d")
_NEARLY_A_NUMBER = re.compile(
    r"[<>≤≥~≈]=? ?(?:[-+]?[.,]?\d[-+\d.,eE]*|L?LO[DQ])|[-+]?(?i:inf|infinity|∞)"
    r"|ND|(?i:n\.d\.|bdl|blq|bql|tntc|ovrflw|undetermined)"  # what instruments write for a limit
)


class Kind(Enum):
    """What sort of thing a cell holds, before a decimal mark or a date order is chosen."""

    BLANK = auto()
    MISSING = auto()  # NA, a dash and the like
    VALUE = auto()  # a number or date, or something standing in for one: <0.05, ND, #DIV/0!
    TEXT = auto()


def is_missing(text: str) -> bool:
    """Whether `plain` text says that there is no value."""
    return text.lower() in _MISSING_WORDS or not text.strip("-")


def is_starred(cell: Cell) -> bool:
    """Whether it is a number that is marked to be left out, as Prism writes one: 61.6*."""
    return isinstance(cell, str) and cell.rstrip().endswith("*") and is_numeral(unstarred(cell))


def unstarred(text: str) -> str:
    return plain(text).removesuffix("*").rstrip()


def kind_of(cell: Cell) -> Kind:
    if isinstance(cell, str):
        if len(cell) > _LONGEST_VALUE:
            return Kind.TEXT
        return Kind.VALUE if _SIMPLE_NUMBER.fullmatch(cell) else _kind_of_text(plain(cell))
    if cell is None:
        return Kind.BLANK
    if isinstance(cell, bool):
        return Kind.TEXT
    return Kind.VALUE if cell == cell else Kind.MISSING  # NaN is unequal to itself


def _kind_of_text(text: str) -> Kind:
    if is_missing(text):
        return Kind.MISSING if text else Kind.BLANK
    if _DIGIT.search(text) and (is_numeral(text) or is_moment(text) or is_starred(text)):
        return Kind.VALUE
    stands_in = _NEARLY_A_NUMBER.fullmatch(text) or ERROR_TEXT.fullmatch(text)
    return Kind.VALUE if stands_in else Kind.TEXT


def text_of(cell: Cell) -> str:
    """A cell as a name or a label: 2.0 is "2", and a blank is empty."""
    if isinstance(cell, str):
        return tidy(cell)
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, CellError):
        return cell.code
    if kind_of(cell) is not Kind.VALUE:
        return ""
    if isinstance(cell, float):
        return str(cell + 0.0).removesuffix(".0")
    return tidy(str(cell)).removesuffix(" 00:00:00")


# Blocks

# Objects for a sheet's cells, NumPy's compact strings for a text file's, or numbers from Python.
Cells = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Block:
    """A rectangle of raw cells, held by column."""

    columns: tuple[Cells, ...]
    rows: Indices  # each row's number in the source
    places: tuple[str, ...]  # for each column, how to name a cell in it, given its row's number
    numbers: tuple[int, ...] = ()  # each column's number in the source, where that is known

    def __len__(self) -> int:
        return len(self.rows)

    def row(self, index: int) -> list[Cell]:
        return [column[index] for column in self.columns]

    def take(self, which: slice | Mask) -> "Block":
        columns = tuple(column[which] for column in self.columns)
        return replace(self, columns=columns, rows=self.rows[which])

    def between(self, first: int, last: int) -> "Block":
        """The rows with these numbers in the source, and all between them."""
        return self.take(
            slice(self.rows.searchsorted(first), self.rows.searchsorted(last, "right"))
        )

    def without_blanks(self) -> "Block":
        """The same cells, less the rows and columns that hold nothing."""
        any_filled = np.zeros(len(self), dtype=bool)
        used = []
        for index, column in enumerate(self.columns):
            if (mask := filled(column)).any():
                any_filled |= mask
                used.append(index)
        columns = tuple(self.columns[index] for index in used)
        numbers = tuple(self.numbers[index] for index in used if self.numbers)
        block = Block(columns, self.rows, tuple(self.places[index] for index in used), numbers)
        return block if any_filled.all() else block.take(any_filled)


def filled(cells: Cells) -> Mask:
    mask: Mask = cells != ""
    if cells.dtype == object:
        mask &= cells != None  # noqa: E711 (compares each cell)
    return mask


def cell_array(cells: Sequence[Any]) -> Cells:
    return np.fromiter(cells, dtype=object, count=len(cells))


def columns_of(rows: Iterable[Sequence[Cell]]) -> tuple[Cells, ...]:
    rows = list(rows)
    if len(widths := set(map(len, rows))) == 1:
        (width,) = widths
        flat = np.fromiter(chain.from_iterable(rows), dtype=object, count=len(rows) * width)
        return tuple(flat.reshape(len(rows), width).T)
    return tuple(cell_array(column) for column in zip_longest(*rows))


def sheet_places(columns: Iterable[int]) -> tuple[str, ...]:
    return tuple(f"cell {column_letters(column)}{{}}" for column in columns)


def sheet_block(columns: Sequence[Cells], row: int = 1, column: int = 1) -> Block:
    """Columns of one length whose top left cell is at this position on a sheet."""
    height = len(columns[0]) if columns else 0
    numbers = tuple(range(column, column + len(columns)))
    return Block(tuple(columns), np.arange(row, row + height), sheet_places(numbers), numbers)


# Limits on size


def check_rows(rows: int, source: str) -> None:
    if rows > _limits.MAX_ROWS:
        raise SfaError(
            f"There are more than {_limits.MAX_ROWS:,} rows in {source}, which is the limit. "
            "Fit a sample of them, or averages."
        )


class SheetTooLargeError(SfaError):
    """A sheet whose cells span more than can be held."""


def check_text_size(characters: int, source: str) -> None:
    """A workbook holds a repeated text once, so its size says little about this."""
    if characters > _limits.MAX_FILE_BYTES:
        raise SheetTooLargeError(
            f"The text in {source} is past the limit of {_limits.MAX_FILE_BYTES // 2**20} MB. "
            "Copy the columns to fit to a new workbook."
        )


# A stray far-away cell makes a small file span a huge rectangle, all of which would be allocated.
_MOST_SPANNED_PER_USED = 100


def is_too_sparse(used: int, spanned: int) -> bool:
    return spanned > max(_limits.MAX_SPARSE_CELLS, _MOST_SPANNED_PER_USED * used)


def check_span(top: int, left: int, bottom: int, right: int, source: str) -> None:
    """Refuse a sheet before anything the size of its bounding rectangle is allocated."""
    height, width = bottom - top + 1, right - left + 1
    too_long = bottom > _limits.MAX_ROWS or right > _limits.MAX_COLUMNS
    if too_long or height * width > _limits.MAX_SHEET_CELLS:
        raise SheetTooLargeError(
            f"The cells in use in {source} reach row {bottom:,} and column "
            f"{column_letters(right)}, past the limit of {_limits.MAX_SHEET_CELLS:,} cells in "
            f"{_limits.MAX_ROWS:,} rows. Clear any stray far-away cell, or copy the columns "
            "to fit to a new workbook."
        )


# Python, NumPy and pandas sequences, as private copies of their cells

_PLAIN_TYPES = {float, int, str, bool, type(None), dt.datetime, dt.date}


def as_array(values: Any, name: str) -> Cells:
    """A new array of the same shape, with NaN, NaT or None wherever a value is masked."""
    if isinstance(values, str | bytes | Set | Mapping) or values is None or callable(values):
        raise SfaError(f"{name} must be a list or array of values, not {type(values).__name__}.")
    if isinstance(values, Iterator | ValuesView):
        values = list(islice(values, _limits.MAX_ROWS + 1))
    if isinstance(values, list | tuple | range):
        check_rows(len(values), name)
    try:
        array = np.array(values, ndmin=1)
        if array.dtype.kind in "US":  # NumPy would spell out the numbers in a mixed list
            array = np.array(values, dtype=object, ndmin=1)
    except (TypeError, ValueError):
        raise SfaError(
            f"The rows of {name} differ in length. Give each the same number of values."
        ) from None
    check_rows(len(array), name)
    if array.dtype.kind in "cV":
        raise SfaError(f"{name} must hold real numbers, not {array.dtype}.")
    if hasattr(values, "recordmask"):  # a masked array, known without importing numpy.ma
        if array.dtype.kind not in "fMm":
            array = array.astype(object)
        array[np.ma.getmaskarray(values)] = None
    return array


def cells_from_python(values: Any, name: str) -> Cells:
    return as_column(as_array(values, name), name)


def as_column(array: Cells, name: str) -> Cells:
    if array.ndim > 1 and array.size not in (max(array.shape), 0):
        raise SfaError(f"{name} must be one column of values, but its shape is {array.shape}.")
    array = array.reshape(-1)
    if array.dtype.kind not in "OT":
        return array
    cells = array.tolist()
    return cell_array(
        cells if set(map(type, cells)) <= _PLAIN_TYPES else [_cell(each) for each in cells]
    )


def _cell(value: Any) -> Any:
    if type(value).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return None
    if isinstance(value, np.datetime64 | np.timedelta64):
        return value.astype(f"{value.dtype.kind}8[us]").item()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, np.ndarray) or type(value).__name__ == "Period":
        return str(value)
    return value
