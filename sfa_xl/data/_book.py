"""A workbook with its formulas and names, as a file or an application gives it.

Rows and columns count from 1. Formulas, addresses and sheet names are in Excel's English spelling,
and a formula has no leading =.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

from sfa_xl.data._cells import CellError, column_letters, column_number

Position = tuple[int, int]  # row and column
# Every number is a float, and a date is its serial number.
Stored = float | bool | str | CellError
ADDRESS = re.compile(r"\$?([A-Za-z]{1,3})\$?(\d{1,9})")


def position_of(address: str) -> Position:
    found = ADDRESS.fullmatch(address)
    if not found:
        raise ValueError(address)
    return int(found[2]), column_number(found[1])


def quoted_sheet(name: str) -> str:
    """As a formula spells it."""
    return "'" + name.replace("'", "''") + "'"


def unquoted_sheet(text: str) -> str:
    return text[1:-1].replace("''", "'") if text.startswith("'") else text


def split_sheet(text: str) -> tuple[str, str]:
    """The sheet, if one is given, and the rest of 'My data'!B2 or of Sheet1!rate."""
    sheet, _, rest = text.rpartition("!")
    return unquoted_sheet(sheet), rest


class Span(NamedTuple):
    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def of(cls, address: str) -> "Span":
        """From B2 or B2:C7. Raises ValueError."""
        first, _, last = address.partition(":")
        rows, columns = zip(position_of(first), position_of(last or first), strict=True)
        return cls(min(rows), min(columns), max(rows), max(columns))

    @property
    def size(self) -> int:
        return (self.bottom - self.top + 1) * (self.right - self.left + 1)

    def address(self) -> str:
        first = f"{column_letters(self.left)}{self.top}"
        last = f"{column_letters(self.right)}{self.bottom}"
        return first if first == last else f"{first}:{last}"

    def positions(self) -> Iterator[Position]:
        return product(range(self.top, self.bottom + 1), range(self.left, self.right + 1))


class CellFormula(NamedTuple):
    """`text` is as it reads at this row and column. Cells that share a formula have the first's."""

    text: str
    row: int
    column: int


class ListObject(NamedTuple):
    """One of Excel's tables, for references such as Runs[Dose]. `body` has no header or totals."""

    name: str
    sheet: str
    body: Span
    headers: tuple[str, ...]


@dataclass
class SheetCells:
    """A blank cell has no value, and nor has a formula that was never calculated.

    An array formula, or one that spills, is in `formulas` at the top left of its span only. If the
    sheet is `dynamic`, every formula works on arrays, and @ marks an implicit intersection.
    """

    values: dict[Position, Stored] = field(default_factory=dict)
    formulas: dict[Position, CellFormula] = field(default_factory=dict)
    arrays: list[Span] = field(default_factory=list)
    dynamic: bool = False


@dataclass(frozen=True)
class Book:
    """`load` reads one of the `sheets`, which are the worksheets, hidden ones too.

    `names` has what each defined name refers to, by its sheet ("" for the whole workbook) and its
    name as spelled. Relative references in it are as seen from A1.
    """

    source: str
    sheets: Sequence[str]
    load: Callable[[str], SheetCells]
    names: Mapping[tuple[str, str], str] = field(default_factory=dict)
    tables: Sequence[ListObject] = ()
    active: str = ""
