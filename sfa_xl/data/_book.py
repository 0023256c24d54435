"""A workbook with its formulas and names, as a file or an application gives it.

Rows and columns count from 1. Formulas are in Excel's English spelling, without the leading =.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sfa_xl.data._cells import CellError

Position = tuple[int, int]  # row and column
# Every number is a float, and a date is its serial number.
Stored = float | bool | str | CellError


class Span(NamedTuple):
    top: int
    left: int
    bottom: int
    right: int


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
