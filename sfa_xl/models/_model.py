"""What every kind of model answers, and the plainest kind: a closed formula."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from sfa_xl.base import UNBOUNDED, Columns, Floats, Mask, SfaError
from sfa_xl.formula import (
    PRIMITIVES,
    Name,
    Node,
    Program,
    derivative,
    evaluate,
    name_text,
    names_in,
    remembered,
    substitute,
    to_primitives,
    to_text,
    walk,
)
from sfa_xl.models._differences import along
from sfa_xl.models._roots import Transform

GROUP = " group"  # the column that numbers several responses; no formula can spell it

READING = " reading"  # the column of the response, for a model that `needs_readings`
Bounds = Mapping[str, tuple[float, float]]
Known = Mapping[str, Node | float]  # values of parameters, or formulas for them in the others
_BLOCK_CELLS = 2**15  # so that a block's arrays stay in the processor's cache
_FEWEST_BLOCK_ROWS = 256  # with fewer, the calls cost more than the arithmetic


class Model(ABC):
    """`points` is population x parameters; `columns` has one array for each predictor.

    A kind of model gives values and derivatives, and overrides those defaults that it can better.
    The defaults promise nothing, so they are always safe.
    """

    parameters: tuple[str, ...]
    predictors: tuple[str, ...]
    text: str
    # The closed formula as typed, where there is one.
    tree: Node | None = None
    # Whether a row's value is the same whichever other rows are given, so that rows can be
    # left out, taken in blocks or made up.
    independent_rows = False
    # Whether the rows must stay in the order given, and not be sorted by their values.
    keeps_row_order = False
    # Whether values and derivatives are good to rounding, rather than to a solver's tolerance.
    exact = False
    # The time that one evaluation takes, in those of a formula on a small table.
    cost = 1.0
    # The names of the responses, if the rows are of several. The column GROUP numbers them.
    responses: tuple[str, ...] = ()
    # Whether those are different things, each with its own mean, and not groups of one thing.
    distinct_quantities = False
    # Sentences on how the model was read, for the report.
    notes: tuple[str, ...] = ()
    # Whether a row's value depends on its reading too, which is then given as the column READING.
    needs_readings = False
    # In a `plain_form`, the parameters that must not be solved for, as that would give y = y.
    identity_makers: frozenset[str] = frozenset()
    # What the values are a model of, if not of the response as it was read.
    transform: Transform | None = None

    @abstractmethod
    def values(self, points: Floats, columns: Columns) -> Floats:
        """Population x rows; not finite where the model is undefined."""

    @abstractmethod
    def jacobian(self, points: Floats, columns: Columns) -> Floats:
        """Population x parameters x rows."""

    def values_and_jacobian(self, points: Floats, columns: Columns) -> tuple[Floats, Floats]:
        """Both, for a kind of model in which they share work."""
        return self.values(points, columns), self.jacobian(points, columns)

    def values_and_slopes(
        self, points: Floats, columns: Columns, names: tuple[str, ...]
    ) -> tuple[Floats, Floats]:
        """Slopes in the parameters or in some predictors. Each point may have its own columns."""
        values = np.empty((len(points), row_count(columns)))
        slopes = np.empty((len(points), len(names), values.shape[1]))
        for at, point in enumerate(points[:, None]):
            own = {name: x[at] if x.ndim > 1 else x for name, x in columns.items()}
            if names == self.parameters:
                values[at], slopes[at] = self.values_and_jacobian(point, own)
            else:
                values[at] = here = self.values(point, own)[0]
                slopes[at] = [along(partial(self.values, point), own, n, here) for n in names]
        return values, slopes

    @cached_property
    def structure(self) -> Node | None:
        """The formula in primitives, for the search and the checks to see into."""
        return None if self.tree is None else to_primitives(self.tree)

    @property
    def is_slow(self) -> bool:
        return self.cost > 1

    @property
    def search_cost(self) -> float:
        """The `cost` for the default search, which may ask for fewer digits."""
        return self.cost

    def equation(self, response: str) -> str:
        """The model in full, as a report states it."""
        return self.text

    def with_fixed(self, fixed: Known) -> "Model":
        """The model as a function of its other parameters."""
        return _PartlyFixed(self, fixed) if fixed else self

    def at_level(self, predictor: str, level: float) -> "Model":
        """The model as a function of its other predictors."""
        return _AtLevel(self, predictor, level)

    def with_steps(self, columns: Columns) -> "Model":
        """The model with the columns that it reads at each step, given beside its predictors."""
        return self

    def within_domain(self, bounds: Bounds) -> Bounds:
        """With 0 as the least of a bare width such as VOIGT's, where a fit may well end."""
        nodes = [node for node in walk(self.structure) if node.args] if self.structure else []
        widths = {node.args[at] for node in nodes for at in PRIMITIVES[node.op].least_zero}
        ranges = {n: bounds.get(n, UNBOUNDED) for n in self.parameters if Name(n) in widths}
        return {
            **bounds,
            **{n: (0.0, most) for n, (least, most) in ranges.items() if least < 0 < most},
        }

    def with_readings(self, columns: Columns, y: Floats) -> "Model":
        """The model that is to be fitted to these rows."""
        return self

    def plain_form(self, columns: Columns, y: Floats) -> "tuple[Model, Columns, Floats] | None":
        """If this is no plain y = f(x): a model, columns and y that are, to guide a search."""
        return None

    def one_step_ahead(self, columns: Columns, y: Floats) -> "Model":
        """The model that predicts each value from these readings before it."""
        raise SfaError(
            "ahead=1 predicts each step of a recurrence from the reading before, and this model is "
            "not one. Write it like N(t+1) = ...; N(0) = N0, or leave the option out."
        )

    def traced(self) -> Node | None:
        """A formula that seems to equal a model that has none. Check it before trusting it."""
        return None

    def raise_own_error(self, points: Floats, columns: Columns) -> None:
        """If the model knows why it fails at every one of these points, it says so."""
        return


class OnePassModel(Model):
    """A kind whose derivatives bring its values with them."""

    @abstractmethod
    def values_and_jacobian(self, points: Floats, columns: Columns) -> tuple[Floats, Floats]: ...

    def jacobian(self, points: Floats, columns: Columns) -> Floats:
        return self.values_and_jacobian(points, columns)[1]


def row_count(columns: Columns) -> int:
    return next(iter(columns.values())).shape[-1] if columns else 1


def with_level(columns: Columns, name: str, level: float) -> Columns:
    return {**columns, name: np.full(row_count(columns), level)}


def row_blocks(columns: Columns, population: int) -> Iterator[tuple[slice, Columns]]:
    size = max(_BLOCK_CELLS // max(population, 1), _FEWEST_BLOCK_ROWS)
    for start in range(0, row_count(columns), size):
        rows = slice(start, start + size)
        yield rows, {name: column[..., rows] for name, column in columns.items()}


class FormulaModel(OnePassModel):
    """A closed formula, with exact derivatives.

    Its names that are not `predictors` are its parameters, in order of first appearance,
    unless `parameters` lists them.
    """

    tree: Node
    independent_rows = True
    exact = True

    def __init__(
        self, tree: Node, predictors: Sequence[str], parameters: Sequence[str] | None = None
    ) -> None:
        self.tree = tree
        self.predictors = tuple(predictors)
        if parameters is None:
            parameters = [name for name in names_in(tree) if name not in predictors]
        self.parameters = tuple(parameters)

    def __reduce__(self) -> tuple[Any, ...]:
        return FormulaModel, (self.tree, self.predictors, self.parameters)

    @cached_property
    def text(self) -> str:  # type: ignore[override]
        return to_text(self.tree)

    @cached_property
    def structure(self) -> Node:
        return to_primitives(self.tree)

    def equation(self, response: str) -> str:
        return f"{name_text(response)} = {self.text}"

    def with_fixed(self, fixed: Known) -> "FormulaModel":
        if not fixed:
            return self
        free = [name for name in self.parameters if name not in fixed]
        return FormulaModel(substitute(self.tree, fixed), self.predictors, free)

    def at_level(self, predictor: str, level: float) -> "FormulaModel":
        others = [name for name in self.predictors if name != predictor]
        return FormulaModel(substitute(self.tree, {predictor: level}), others, self.parameters)

    @cached_property
    def _values(self) -> Program:
        return Program([self.structure], self.parameters)

    def values(self, points: Floats, columns: Columns) -> Floats:
        result = np.empty((len(points), row_count(columns)))
        with np.errstate(all="ignore"):
            for rows, block in row_blocks(columns, len(points)):
                (result[:, rows],) = self._values.bind(block)(points)
        return result

    def values_and_jacobian(self, points: Floats, columns: Columns) -> tuple[Floats, Floats]:
        return self.values_and_slopes(points, columns, self.parameters)

    def values_and_slopes(
        self, points: Floats, columns: Columns, names: tuple[str, ...]
    ) -> tuple[Floats, Floats]:
        values = np.empty((len(points), row_count(columns)))
        result = np.empty((len(points), len(names), values.shape[1]))
        program = partial(_slope_program, self.structure, self.parameters, names)
        with np.errstate(all="ignore"):
            for rows, block in row_blocks(columns, len(points)):
                part = result[:, :, rows]
                values[:, rows], *slopes = program(False).bind(block)(points)
                for index, slope in enumerate(slopes):
                    part[:, index] = slope
                if not np.isfinite(part.sum()):
                    # 1/(1+EXP(800)) is flat at 0, though its slope is computed as inf/inf.
                    for index, slope in enumerate(program(True).bind(block)(points)):
                        part[:, index] = np.where(np.isfinite(slope), slope, 0.0)
        return values, result

    def rows_at_a_limit(self, point: Floats, columns: Columns) -> Mask:
        """Rows whose value is reached by way of infinity; a spreadsheet shows an error there."""
        reached = np.zeros((1, row_count(columns)), dtype=bool)
        with np.errstate(all="ignore"):
            for value in Program(walk(self.structure), self.parameters).bind(columns)(point[None]):
                reached |= np.isinf(value)
        return reached[0, :]


@remembered
def _slope_program(
    tree: Node, parameters: tuple[str, ...], names: tuple[str, ...], as_limits: bool
) -> Program:
    slopes = [derivative(tree, name) for name in names]
    if as_limits:
        return Program(slopes, parameters, set(walk(*slopes)) - set(walk(tree)))
    return Program([tree, *slopes], parameters)


def formulas_for(parameters: Sequence[str], known: Known) -> list[Node]:
    """Each parameter, in primitives of those that are not known."""
    return [to_primitives(substitute(Name(name), known)) for name in parameters]


def values_of(trees: Sequence[Node], names: Sequence[str], points: Floats) -> Floats:
    """These formulas at points of the named parameters, along the last axis of both."""
    given = {name: points[..., at] for at, name in enumerate(names)}
    values = np.empty((*points.shape[:-1], len(trees)))
    with np.errstate(all="ignore"):
        for at, tree in enumerate(trees):
            values[..., at] = evaluate(tree, given)
    return values


class _PartlyFixed(Model):
    """A model with no tree, some of whose parameters are fixed, or tied to the others."""

    def __init__(self, model: Model, fixed: Known) -> None:
        self._whole, self._fixed = model, fixed
        self._formulas = formulas_for(model.parameters, fixed)
        self.parameters = tuple(name for name in model.parameters if name not in fixed)
        self.predictors = model.predictors
        self.text = model.text
        self.independent_rows, self.keeps_row_order = model.independent_rows, model.keeps_row_order
        self.exact, self.cost = model.exact, model.cost
        self.responses, self.distinct_quantities = model.responses, model.distinct_quantities

    def _filled(self, points: Floats) -> Floats:
        return values_of(self._formulas, self.parameters, points)

    def values(self, points: Floats, columns: Columns) -> Floats:
        return self._whole.values(self._filled(points), columns)

    def jacobian(self, points: Floats, columns: Columns) -> Floats:
        whole = self._whole.jacobian(self._filled(points), columns)
        result = np.zeros((len(points), len(self.parameters), whole.shape[2]))
        for at, tree in enumerate(self._formulas):
            for name in tree.names:
                slope = values_of([derivative(tree, name)], self.parameters, points)
                result[:, self.parameters.index(name)] += slope * whole[:, at]
        return result

    def traced(self) -> Node | None:
        tree = self._whole.traced()
        return None if tree is None else substitute(tree, self._fixed)

    def raise_own_error(self, points: Floats, columns: Columns) -> None:
        self._whole.raise_own_error(self._filled(points), columns)


class _AtLevel(Model):
    """A model with no tree, one of whose predictors is held at a given value."""

    def __init__(self, model: Model, predictor: str, level: float) -> None:
        self._whole, self._held = model, (predictor, level)
        self.parameters, self.text = model.parameters, model.text
        self.predictors = tuple(name for name in model.predictors if name != predictor)
        self.independent_rows, self.keeps_row_order = model.independent_rows, model.keeps_row_order
        self.exact, self.cost = model.exact, model.cost
        if predictor != GROUP:
            self.responses, self.distinct_quantities = model.responses, model.distinct_quantities

    def values(self, points: Floats, columns: Columns) -> Floats:
        return self._whole.values(points, with_level(columns, *self._held))

    def jacobian(self, points: Floats, columns: Columns) -> Floats:
        return self._whole.jacobian(points, with_level(columns, *self._held))


def traced_model(model: Model) -> FormulaModel | None:
    tree = model.traced()
    return None if tree is None else FormulaModel(tree, model.predictors, model.parameters)
