"""What is to be solved: Solver's stored model, and whatever the user says in its place.

Solver keeps one model for each sheet in hidden names. solver_opt is the objective, solver_typ its
sense, solver_adj the changing cells and solver_neg the non-negative box. Of the constraints
solver_lhsN, solver_relN and solver_rhsN only the first solver_num count; the rest were deleted.
"""

import re
from dataclasses import dataclass
from string import digits
from typing import NamedTuple

from sfa_xl.base import MAX_PARAMETERS, SfaError, listed, quoted
from sfa_xl.cells._compiler import Compiler
from sfa_xl.cells._syntax import (
    Expression,
    UnreadableError,
    parse_formula,
)
from sfa_xl.cells._values import UnsupportedError, in_text
from sfa_xl.cells._workbook import Address, Range, Workbook
from sfa_xl.data import Book, column_number, split_sheet, unquoted_sheet
from sfa_xl.formula import number_text

_OBJECTIVE, _CHANGING = "solver_opt", "solver_adj"
_RELATIONS = {1.0: "<=", 2.0: "=", 3.0: ">="}
_MAXIMUM, _VALUE, _TICKED = 1.0, 3.0, 1.0
_PARTS = re.compile(r"(?:'(?:[^']|'')*'|[^,;])+")
_SENTENCE = re.compile(
    r"(?is)\s*(?:(?P<verb>m(?:in|ax)imi[sz]e)\s+(?P<cell>.+?)|set\s+(?P<set>.+)\s+to\s+"
    r"(?P<target>\S+))\s+by\s+changing\s+(?P<changing>(?:'[^']*'|[^;])+)(?:;(?P<options>.*))?"
)
EXAMPLE = "minimise F6 by changing B2:B4"


class IncompleteModelError(SfaError):
    """The user has to say which cells are meant."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"{cause} Name the objective and the changing cells, as in --objective F6 --changing "
            "B2:B4."
        )
        self.cause = cause


@dataclass(frozen=True)
class Request:
    """What is None is taken from the sheet's stored model."""

    sheet: str | None = None
    objective: str | None = None
    changing: str | None = None
    maximize: bool | None = None
    options: str = ""
    target: float | None = None


def read_request(text: str, sheet: str | None = None) -> Request | None:
    """From a sentence such as EXAMPLE, with any options after it. None for any other text."""
    if (found := _SENTENCE.fullmatch(text)) is None:
        return None
    target = None if found["verb"] else in_text(found["target"])
    if not found["verb"] and target is None:
        return None
    maximize = (found["verb"] or "").lower().startswith("max")
    objective, options = found["cell"] or found["set"], (found["options"] or "").strip()
    return Request(sheet, objective, found["changing"], maximize, options, target)


class StoredConstraint(NamedTuple):
    left: Expression
    relation: str
    right: Expression
    text: str


@dataclass(frozen=True)
class SolverModel:
    sheet: str
    objective: Address
    changing: tuple[Range, ...]
    maximize: bool
    target: float | None  # Solver's "Value of"
    constraints: tuple[StoredConstraint, ...]
    nonnegative: bool

    @property
    def cells(self) -> list[Address]:
        return list(dict.fromkeys(cell for each in self.changing for cell in each.addresses()))

    def sentence(self, *, with_sheet: bool = False) -> str:
        """As `read_request` reads it."""
        objective = self.objective.range.text("" if with_sheet else self.sheet, in_formula=True)
        changing = ",".join(each.text(self.sheet, in_formula=True) for each in self.changing)
        if self.target is not None:
            return f"set {objective} to {number_text(self.target)} by changing {changing}"
        return f"{'maximise' if self.maximize else 'minimise'} {objective} by changing {changing}"


def sheets_with_models(book: Book) -> list[str]:
    names = {(sheet, name.lower()): text for (sheet, name), text in book.names.items()}
    # Other programs than Excel may store the names for the whole workbook.
    shared = unquoted_sheet(names.get(("", _CHANGING), "").removeprefix("=").partition("!")[0])
    return [sheet for sheet in book.sheets if (sheet, _CHANGING) in names or sheet == shared]


def solver_model(workbook: Workbook, request: Request) -> SolverModel:
    """Solver's constraints hold unless both the objective and the changing cells are others."""
    sheet = _sheet_for(workbook, request)
    stored = _Stored(workbook, sheet)
    if not ((request.objective or stored.text(_OBJECTIVE)) and (request.changing or stored.exists)):
        what = "with an objective " * stored.exists
        raise IncompleteModelError(f"The sheet {quoted(sheet)} has no Solver model {what}stored.")
    objective = _one_cell(workbook, stored.chosen(request.objective, _OBJECTIVE, "objective"))
    changing = stored.chosen(request.changing, _CHANGING, "changing cells")
    if (count := sum(each.shape[0] * each.shape[1] for each in changing)) > MAX_PARAMETERS:
        raise SfaError(
            f"There are {count:,} changing cells, and the limit is {MAX_PARAMETERS}. Choose fewer."
        )
    same_objective = [each.corner for each in stored.ranges(_OBJECTIVE)] == [objective]
    cells = {cell for each in changing for cell in each.addresses()}
    applies = same_objective or any(e.holds(c) for e in stored.ranges(_CHANGING) for c in cells)
    kind, value = stored.number("solver_typ"), stored.number("solver_val")
    kind = kind if same_objective and request.maximize is None else None
    return SolverModel(
        sheet,
        objective,
        changing,
        bool(request.maximize) or kind == _MAXIMUM,
        (value or 0.0) if kind == _VALUE else request.target,
        stored.constraints() if applies else (),
        applies and stored.number("solver_neg") == _TICKED,
    )


def _sheet_for(workbook: Workbook, request: Request) -> str:
    if request.sheet is not None:
        return workbook.require_sheet(request.sheet)
    if named := _split(request.objective or "")[0]:
        return workbook.require_sheet(named)
    book = workbook.book
    found = sheets_with_models(book)
    if len(found) > 1:
        raise SfaError(
            f"Several sheets of {book.source} have a Solver model: {listed(map(quoted, found))}. "
            "Choose one with --sheet."
        )
    if not book.sheets:
        raise SfaError(f"{book.source} has no worksheet. Choose the workbook that has the model.")
    return found[0] if found else workbook.find_sheet(book.active) or book.sheets[0]


def address_of(text: str) -> Address:
    """From what `Address.text` gives."""
    sheet, _, cell = text.rpartition("!")
    letters = cell.rstrip(digits)
    return Address(sheet, int(cell[len(letters) :]), column_number(letters))


def _split(text: str) -> tuple[str, str]:
    """The sheet and the cells. A typed name needs no quotes, even with spaces in it."""
    return split_sheet(text.strip().removeprefix("="))


def _one_cell(workbook: Workbook, ranges: tuple[Range, ...]) -> Address:
    """Merged cells are given as their whole range."""
    first, *others = (cell for each in ranges for cell in workbook.clipped(each).addresses())
    if any(workbook.formula(cell) or workbook.value(cell) is not None for cell in others):
        raise SfaError(
            f"The objective must be one cell, not {listed(each.text() for each in ranges)}. "
            "Choose the cell that holds the total."
        )
    return first


class _Stored:
    def __init__(self, workbook: Workbook, sheet: str) -> None:
        self._workbook, self._sheet = workbook, sheet
        self._compiler = Compiler(workbook, [])
        self._compiler.cell = Address(sheet, 1, 1)
        self.exists = sheet in sheets_with_models(workbook.book)
        self.text(_CHANGING)  # so that a report's copy always has the name by which that is known

    def text(self, name: str) -> str:
        return (self.exists and self._workbook.definition(name, self._sheet, "")) or ""

    def number(self, name: str) -> float | None:
        return in_text(self.text(name))

    def ranges(self, name: str) -> tuple[Range, ...]:
        try:
            return self.chosen(None, name, "")
        except SfaError:
            return ()

    def chosen(self, given: str | None, name: str, what: str) -> tuple[Range, ...]:
        text = (given or self.text(name)).strip().removeprefix("=")
        text = text[1:-1] if text.startswith("(") and text.endswith(")") else text
        if not given and "#REF!" in text:
            raise IncompleteModelError(
                f"Solver's stored model on {quoted(self._sheet)} has #REF! for its {what}, since "
                "cells were deleted."
            )
        return tuple(self._range(part, what) for part in _PARTS.findall(text) or [text])

    def _range(self, text: str, what: str) -> Range:
        sheet, cells = _split(text)
        own = self._workbook.require_sheet(sheet) if sheet else self._sheet
        self._compiler.cell = Address(own, 1, 1)
        try:
            tree = parse_formula(cells)
            found = self._compiler.place(tree)
        except (UnreadableError, UnsupportedError):
            found = None
        if found is None:
            raise SfaError(
                f"{quoted(text.strip())} cannot be the {what}. Write an address such as F6 or "
                "B2:B4,D2, or a name that the workbook defines."
            )
        return found

    def constraints(self) -> tuple[StoredConstraint, ...]:
        found = []
        for number in range(1, int(self.number("solver_num") or 0) + 1):
            left, right = (self.text(f"solver_{side}{number}") for side in ("lhs", "rhs"))
            relation = _RELATIONS.get(self.number(f"solver_rel{number}") or 0.0)
            shown = [self._shown(side) for side in (left, right)]
            if not left:
                break
            if relation is None:
                raise SfaError(
                    f"Solver's model has an integer constraint on {shown[0]}, and Solve finds only "
                    "continuous values. Delete that constraint, or use Solver for this model."
                )
            text = f"{shown[0]} {relation} {shown[1]}"
            try:
                sides = [parse_formula(side) for side in (left, right)]
            except UnreadableError:
                sides = []
            if not sides or "#REF!" in text:
                raise SfaError(
                    f"Solver's constraint {quoted(text)} cannot be read. Correct or delete it in "
                    "Solver."
                )
            found.append(StoredConstraint(sides[0], relation, sides[1], text))
        return tuple(found)

    def _shown(self, text: str) -> str:
        sheet, cells = _split(text)
        return (cells if sheet == self._sheet else text).replace("$", "")
