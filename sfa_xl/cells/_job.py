"""A Solver model, compiled and checked against the sheet's own values, and ready to solve."""

import gc
import math
import re
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sfa_xl.base import UNBOUNDED, Floats, SfaError, listed, quoted
from sfa_xl.cells._audit import formula_breaks
from sfa_xl.cells._compiler import Compiler
from sfa_xl.cells._graph import DATUM, Tape
from sfa_xl.cells._labels import Names, labels_of
from sfa_xl.cells._solver_model import Request, SolverModel, StoredConstraint, solver_model
from sfa_xl.cells._syntax import parse_formula
from sfa_xl.cells._values import VALUE, Fault, Scalar, UnsupportedError, caught
from sfa_xl.cells._workbook import Address, Workbook, ranges_text
from sfa_xl.data import Book, CellError, Stored
from sfa_xl.formula import number_text
from sfa_xl.inference import FitWarning
from sfa_xl.options import (
    READERS,
    Options,
    option_named,
    resolve,
    split_outside_brackets,
    statements_in,
)
from sfa_xl.search import Controls, NonlinearProgram

# The sheet decides what the others would: the rows, their weights and the loss.
OPTIONS = {"method", "seed", "level", "interval", "band", "resamples", "keep"}
OPTIONS |= READERS.keys() & vars(Controls()).keys()
# Stored numbers may have only 15 digits. A value agrees to within the first share of itself, or
# else to within what the second share of every number on the way to it could add up to.
_AGREES, _STORED_ROUNDING = 1e-9, 1e-13
# Where a number is too small to hold, or 0 is raised to 0, spreadsheets differ among themselves.
_NUMERICAL_ERRORS = (CellError("#NUM!"), CellError("#DIV/0!"))


class Constraint(NamedTuple):
    """The node has to be 0 or more, or else exactly 0."""

    node: int
    is_equality: bool
    text: str


@dataclass(frozen=True, eq=False)
class SheetJob:
    """Arrays and `names` follow the changing cells. `options` has their bounds and fixed values.

    Those bounds do not include the non-negative box until `with_box` has added it.
    """

    model: SolverModel
    compiler: Compiler
    objective: int
    names: tuple[str, ...]
    labels: tuple[str, ...]
    saved: Floats
    typed: str  # the options as they were given
    options: Options
    constraints: tuple[Constraint, ...]  # those that are not bounds
    tape: Tape  # of the objective and the constraints
    is_checked: bool  # whether the workbook had values to check against
    warnings: tuple[FitWarning, ...]

    @property
    def source(self) -> str:
        return f"{self.compiler.workbook.book.source}, sheet {self.model.sheet}"

    @cached_property
    def cells(self) -> tuple[str, ...]:
        return tuple(cell.text(self.model.sheet) for cell in self.model.cells)

    @property
    def objective_cell(self) -> str:
        return self.model.objective.text(self.model.sheet)

    @property
    def cost_name(self) -> str:
        """What is minimised, in a word."""
        if self.model.target is not None:
            return f"({self.objective_cell} - target)²"
        return "minus " * self.model.maximize + self.objective_cell

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        fixed, bounds = self.options.fixed, self.options.bounds
        pairs = [[fixed[n]] * 2 if n in fixed else bounds.get(n, UNBOUNDED) for n in self.names]
        lower, upper = np.array(pairs, float).T
        return lower, upper

    @property
    def start(self) -> Floats:
        """The saved values, or any that the options give, brought within the bounds."""
        given = map(self.options.start.get, self.names, self.saved.tolist())
        start: Floats = np.clip(list(given), *self.limits)
        return start

    @property
    def free(self) -> list[int]:
        """The changing cells that are not fixed, and that anything depends on."""
        return [at for at in self.tape.inputs.tolist() if self.names[at] not in self.options.fixed]

    def unbound(self, point: Floats) -> list[int]:
        """Those of the `free` cells that lie on no bound."""
        lower, upper = self.limits
        return [at for at in self.free if lower[at] < point[at] < upper[at]]

    def places(self, names: Sequence[str]) -> list[int]:
        return [self.names.index(name) for name in names]

    def typed_without(self, options: Container[str]) -> str:
        parts = (part.strip() for part in split_outside_brackets(self.typed, ";"))
        named = {part: option_named(s, self.names) for part in parts for s in statements_in(part)}
        return "; ".join(part for part, option in named.items() if option not in options)

    def with_saved(self, values: Sequence[float]) -> "SheetJob":
        """With every digit of the saved values, which an application's copy may have rounded."""
        for cell, value in zip(self.model.cells, values, strict=True):
            self.compiler.workbook.grid(cell.sheet).values[cell[1:]] = value
        return replace(self, saved=np.array(values))

    def with_box(self) -> "SheetJob":
        """Solver keeps a changing cell from being negative only if it has no lower bound."""
        if not self.model.nonnegative:
            return self
        bounds, fixed = dict(self.options.bounds), dict(self.options.fixed)
        for name, cell in zip(self.names, self.cells, strict=True):
            lower, upper = bounds.get(name, UNBOUNDED)
            if lower == -math.inf and name not in fixed:
                _limit(name, cell, 0.0, upper, bounds, fixed)
        return replace(self, options=replace(self.options, bounds=bounds, fixed=fixed))

    def objective_at(self, points: Floats) -> Floats:
        """NaN where the sheet would show an error."""
        return self.tape.values(points)[:, 0]

    def program(self, point: Floats, moving: Sequence[int]) -> NonlinearProgram:
        """What is to be minimised, in the changing cells that move. The rest are as at `point`."""
        model, places = self.model, list(moving)

        def whole(points: Floats) -> Floats:
            filled = np.tile(point, (len(points), 1))
            filled[:, places] = points
            return filled

        def goal(values: Floats) -> tuple[Floats, Floats | float]:
            if model.target is None:
                return (-values, -1.0) if model.maximize else (values, 1.0)
            return (values - model.target) ** 2, 2 * (values - model.target)

        def values(points: Floats) -> Floats:
            found = self.tape.values(whole(points))
            with np.errstate(over="ignore"):
                found[:, 0] = goal(found[:, 0])[0]
            return found

        def slopes(own: Floats) -> tuple[Floats, Floats]:
            if self.constraints:
                (found,), (changes,) = self.tape.values_and_jacobian(whole(own[None]))
            else:
                found, gradient, _ = self.tape.adjoints(whole(own[None])[0])
                changes = gradient[:, None]
            with np.errstate(all="ignore"):
                found[0], factor = goal(found[0])
                changes[:, 0] *= factor
            return found, changes[places]

        equalities = np.array([each.is_equality for each in self.constraints], bool)
        return NonlinearProgram(values, slopes, equalities, self._data)

    @cached_property
    def _data(self) -> Floats:
        graph = self.compiler.graph
        return np.unique(
            [v for op, v in zip(graph.ops, graph.known, strict=True) if op == DATUM]
        ).astype(float)

    def cost(self, point: Floats) -> float:
        """What is minimised; infinity if the point is out of bounds or breaks a constraint."""
        lower, upper = self.limits
        is_inside = ((point >= lower) & (point <= upper)).all()
        return self.program(point, range(len(point))).value_at(point) if is_inside else math.inf


@contextmanager
def _uncollected() -> Iterator[None]:
    """Python's collector of cycles would spend a third of the time on objects that all stay."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_uncollected()
def sheet_job(book: Book, request: Request) -> SheetJob:
    workbook = Workbook(book)
    model = solver_model(workbook, request)
    cells = model.cells
    compiler, saved = Compiler(workbook, cells), np.array([_saved(workbook, c) for c in cells])
    try:
        objective = _objective(compiler, model)
        pairs = [pair for each in model.constraints for pair in _sides(compiler, model, each)]
    except UnsupportedError as error:
        where = error.cell.text(model.sheet) if error.cell else "A constraint"
        raise SfaError(f"{where} {error.reason}.") from None
    is_checked = _check(compiler, model, saved)

    labels, taken = labels_of(workbook, cells), Names()
    addresses = [cell.text(model.sheet) for cell in cells]
    names = tuple(map(taken.add, labels, addresses))
    options = _options(request.options, names, addresses)
    options, constraints = _with_bounds(compiler, options, pairs, addresses)
    tape = Tape(compiler.graph, [objective, *(each.node for each in constraints)])
    warnings = formula_breaks(compiler, model.sheet)
    job = SheetJob(
        *(model, compiler, objective, names, tuple(labels), saved, request.options, options),
        *(constraints, tape, is_checked, tuple(warnings)),
    )
    job.with_box()  # which refuses a bound that contradicts it
    return job


def _saved(workbook: Workbook, cell: Address) -> float:
    value = workbook.value(cell)
    if isinstance(value, str) and value.strip():
        raise SfaError(
            f"The changing cell {cell.text()} holds the text {quoted(value)}. Choose the cells "
            "that hold the values, not their labels."
        )
    return value if isinstance(value, float) else 0.0


def _objective(compiler: Compiler, model: SolverModel) -> int:
    cell, home = model.objective, model.sheet
    reference = cell.range.text(in_formula=True)
    ((value,),) = compiler.result(parse_formula(reference), home)
    if isinstance(value, Fault):
        raise _faulty(f"The objective {cell.text(home)}", value, compiler, home)
    if type(value) is not int or not compiler.is_live(value):
        what = "does not depend on" if compiler.workbook.formula(cell) else "has no formula of"
        raise SfaError(
            f"The objective {cell.text(home)} {what} the changing cells "
            f"{ranges_text(model.cells, home)}. Check both; the objective is usually a sum of "
            "squared residuals."
        )
    return value


def _faulty(what: str, fault: Fault, compiler: Compiler, home: str) -> SfaError:
    origin = "Correct its formula."
    if (cell := fault.cell) is not None:
        formula = compiler.workbook.formula(cell)
        origin = f"It arises in {cell.text(home)}" + f", which is {formula[:200]}" * bool(formula)
        read = (each.corner for each in compiler.precedents(cell) if each.shape == (1, 1))
        texts = [(each, v) for each in read if isinstance(v := compiler.values.get(each), str)]
        if texts and fault.code == VALUE:
            origin += f", since {texts[0][0].text(home)} holds the text {quoted(texts[0][1])}"
        origin += ". Correct that."
    return SfaError(f"{what} is {fault.code} whatever the changing cells hold. {origin}")


_Pair = tuple[int, str, int, str]  # the left side, the relation, the right side, and as text


def _sides(compiler: Compiler, model: SolverModel, stored: StoredConstraint) -> list[_Pair]:
    """One for each cell. A row may be set against a column."""

    def node(value: Scalar) -> int:
        if isinstance(found := caught(compiler.number, value), Fault):
            raise _faulty(f"The constraint {stored.text}", found, compiler, model.sheet)
        return int(found)

    left, right = (
        [node(value) for row in compiler.result(side, model.sheet) for value in row]
        for side in (stored.left, stored.right)
    )
    if len(right) not in (1, len(left)):
        raise SfaError(f"The sides of the constraint {stored.text} differ in size. Correct it.")
    return [(n, stored.relation, right[at % len(right)], stored.text) for at, n in enumerate(left)]


def _check(compiler: Compiler, model: SolverModel, saved: Floats) -> bool:
    """Refuse a sheet whose stored values are not ours. False if it has none."""
    workbook = compiler.workbook
    pairs = [
        (cell, value, workbook.grid(cell.sheet).values.get(cell[1:]))
        for cell, value in compiler.values.items()
        if compiler.is_calculated(cell) and cell in workbook.seen
    ]
    pairs = [each for each in pairs if each[2] is not None and each[2] not in _NUMERICAL_ERRORS]
    nodes = [value if type(value) is int else 0 for _, value, _ in pairs]
    if not nodes:
        return False
    tape = Tape(compiler.graph, nodes)
    ours = tape.values(saved[None])[0]
    theirs = np.array([each[2] if isinstance(each[2], float | bool) else np.nan for each in pairs])
    gaps = np.where(np.isnan(ours) & np.isnan(theirs), 0.0, np.abs(ours - theirs))
    agrees = gaps <= _AGREES * np.abs(np.nan_to_num(theirs))
    if not agrees.all():
        agrees |= gaps <= tape.rounding(saved, _STORED_ROUNDING)
    for (cell, value, stored), found, close in zip(pairs, ours.tolist(), agrees, strict=True):
        is_same = isinstance(stored, CellError) if isinstance(value, Fault) else stored == value
        if not (close if type(value) is int else is_same):
            own = found if type(value) is int else value
            raise SfaError(
                f"Solve does not reproduce this sheet. The first cell that differs is "
                f"{cell.text(model.sheet)}, which holds {_shown(stored)}; its formula "
                f"{workbook.formula(cell)[:200]} gives {_shown(own)}. Recalculate the workbook and "
                "save it, with Set Precision As Displayed off. If it still differs, write that "
                "formula in another way."
            )
    return isinstance(workbook.value(model.objective), float)


def _shown(value: Stored | Fault | None) -> str:
    if isinstance(value, float):
        return "an error" if math.isnan(value) else f"{value:.12g}"
    return value.code if isinstance(value, CellError | Fault) else quoted(str(value))


def _options(text: str, names: Sequence[str], addresses: Sequence[str]) -> Options:
    """A changing cell goes by its name or by its address."""
    if not isinstance(text, str):
        raise SfaError('The options must be text, such as "seed=3; B2>0".')
    meanings = {cell.upper(): name for cell, name in zip(addresses, names, strict=True)}

    def named(found: re.Match[str]) -> str:
        return found[0] if found[0] in names else meanings.get(found[0].upper(), found[0])

    statements = statements_in(re.sub(r"(?:\w+!)?\w+", named, text.replace("$", "")))
    for each in statements:
        if (option := option_named(each, names)) and option not in OPTIONS:
            raise SfaError(
                f"{option}= has no meaning here, since Solve takes the rows, weights and loss from "
                "the sheet as it is written. Change the sheet, or use Fit."
            )
    options = resolve(statements, names)
    if options.links:
        raise SfaError(
            f"{options.links[0]} links changing cells, which Solve takes from the sheet as it is "
            "written. Put a formula in the cell, or add it to Solver's constraints."
        )
    return options


_REVERSED = {"<=": ">=", "=": "=", ">=": "<="}


def _with_bounds(
    compiler: Compiler, options: Options, pairs: Sequence[_Pair], cells: Sequence[str]
) -> tuple[Options, tuple[Constraint, ...]]:
    """A changing cell against a constant is a bound. The other constraints are returned."""
    graph, bounds, fixed, others = compiler.graph, dict(options.bounds), dict(options.fixed), []
    for pair in pairs:
        left, relation, right, text = pair
        if not compiler.is_live(left):
            left, relation, right = right, _REVERSED[relation], left
        if not compiler.is_live(left):
            if not compiler.compare(relation, left, right):
                raise SfaError(
                    f"The constraint {text} is broken, and no changing cell affects it. Correct it."
                )
        elif left < graph.parameters and (limit := graph.known[right]) is not None:
            name = options.parameters[left]
            lower, upper = [fixed[name]] * 2 if name in fixed else bounds.get(name, UNBOUNDED)
            lower = lower if relation == "<=" else max(lower, limit)
            upper = upper if relation == ">=" else min(upper, limit)
            _limit(name, cells[left], lower, upper, bounds, fixed)
        else:
            larger, smaller = (right, left) if relation == "<=" else (left, right)
            others.append(Constraint(graph.apply("-", larger, smaller), relation == "=", text))
    return replace(options, bounds=bounds, fixed=fixed), tuple(dict.fromkeys(others))


def _limit(
    name: str,
    cell: str,
    lower: float,
    upper: float,
    bounds: dict[str, tuple[float, float]],
    fixed: dict[str, float],
) -> None:
    if lower > upper:
        limits = listed([f"at least {number_text(lower)}", f"at most {number_text(upper)}"])
        raise SfaError(
            f"{cell} would have to be {limits}. Correct its constraints or options, and mind "
            "Solver's box Make Unconstrained Variables Non-Negative."
        )
    bounds[name] = lower, upper
    if lower == upper:
        fixed[name] = bounds.pop(name)[0]
