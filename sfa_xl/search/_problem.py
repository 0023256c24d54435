"""A fitting problem: the model, the data, and what counts as a good fit."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sfa_xl.base import Columns, Floats, Indices, Mask
from sfa_xl.models import READING, SIGMA_Y, Model
from sfa_xl.search._constraints import Constraints
from sfa_xl.search._criterion import BLOCK_ROWS, LEAST_SQUARES, Criterion

_BLOCK_CELLS = 2**20  # predictions held at once, which is 8 MB

_EXACT_SHARE = 1e-20
# Sizes of parameter, at some of which a row is defined. None is whole, as any power of -1 is then.
_PROBES = np.pi * 10.0 ** np.arange(-12, 13, 4)


@dataclass(frozen=True, eq=False)
class Problem:
    """`model` has only the free parameters; `lower`, `upper` and `start` follow their order.

    Rows are sorted by the predictors, so that the order of the input cannot change a result.
    """

    model: Model
    columns: Columns
    y: Floats
    lower: Floats
    upper: Floats
    start: Floats  # NaN where none was given
    rows: Indices  # each row's number in the source
    root_weights: Floats | None = None
    known_errors: bool = False  # the weights are 1/sigma^2, not relative
    criterion: Criterion = LEAST_SQUARES
    origins: NDArray[np.str_] | None = None  # each row's column, where rows share their numbers
    # What the model needs of each row besides its predictors, such as its reading or its errors.
    extras: Columns = field(default_factory=dict)
    constraints: Constraints = field(default_factory=Constraints)

    @property
    def names(self) -> tuple[str, ...]:
        return self.model.parameters

    @property
    def inputs(self) -> Columns:
        return {**self.columns, **self.extras} if self.extras else self.columns

    @cached_property
    def _plain(self) -> "Problem | None":
        if (form := self.model.plain_form(self.columns, self.y)) is None:
            return None
        errors = {name: x for name, x in self.extras.items() if name not in (READING, SIGMA_Y)}
        plain = replace(self, model=form[0], columns=form[1], y=form[2], extras=errors).plain
        if plain.model.structure is None:
            return plain
        # A noisy x or y may lie outside the model's domain. A neighbour stands in for it.
        probes = np.outer(_PROBES, np.linspace(1, 2, len(self.names)))
        usable = np.flatnonzero(np.isfinite(plain.residuals(probes)).any(axis=0))
        if not 0 < len(usable) < len(self.y):
            return plain
        return plain.take(
            usable[usable.searchsorted(np.arange(len(self.y))).clip(max=len(usable) - 1)]
        )

    @property
    def plain(self) -> "Problem":
        """The nearest problem of the form y = f(x), which is mostly this one."""
        return self._plain or self

    @property
    def is_plain_least_squares(self) -> bool:
        """Whether parameters in which the formula is linear can be solved for exactly."""
        return self.criterion.is_least_squares and self.plain is self

    @cached_property
    def entangled(self) -> frozenset[str]:
        """The names that a linear solution would get wrong, such as those in the loss."""
        return self.criterion.formula.names | self.constraints.names | self.model.identity_makers

    @property
    def has_known_scatter(self) -> bool:
        """Whether the size of the errors is given, and not estimated from the residuals."""
        criterion = self.criterion
        return criterion.is_likelihood or (self.known_errors and criterion.is_least_squares)

    @property
    def weights(self) -> Floats:
        return np.ones(len(self.y)) if self.root_weights is None else np.square(self.root_weights)

    @property
    def weighted_y(self) -> Floats:
        return self.y if self.root_weights is None else self.y * self.root_weights

    @cached_property
    def noise_floor(self) -> float:
        """Differences in the objective below this are rounding error."""
        return self.criterion.noise_floor(self.weighted_y)

    @property
    def exact_sse(self) -> float:
        """The SSE of a curve that is right to ten digits, which is all that any method promises."""
        return _EXACT_SHARE * float(np.square(self.weighted_y).sum())

    def under(self, criterion: Criterion) -> "Problem":
        return replace(self, criterion=criterion)

    def take(self, rows: Indices | slice) -> "Problem":
        """The same problem on some of its rows."""
        return replace(
            self,
            columns={name: column[rows] for name, column in self.columns.items()},
            extras={name: column[rows] for name, column in self.extras.items()},
            y=self.y[rows],
            rows=self.rows[rows],
            root_weights=None if self.root_weights is None else self.root_weights[rows],
            origins=None if self.origins is None else self.origins[rows],
        )

    @property
    def blocks(self) -> list["Problem"]:
        """The problem in pieces whose objectives add up, if it is long and can be parted."""
        rows = len(self.y)
        if rows <= BLOCK_ROWS or self.criterion.is_counted or not self.model.independent_rows:
            return [self]
        return [self.take(slice(at, at + BLOCK_ROWS)) for at in range(0, rows, BLOCK_ROWS)]

    def values(self, points: Floats) -> Floats:
        """The predictions: population x rows."""
        return self.model.values(points, self.inputs)

    def ruling_out(self, points: Floats, values: Floats) -> Floats:
        """The values of the objective, with infinity where it is undefined or not allowed."""
        is_allowed = np.isfinite(values)
        if self.constraints:
            is_allowed &= self.constraints.hold(self.names, points)
        return np.where(is_allowed, values, np.inf)

    def allowed(self, points: Floats, held: Mask | None = None) -> Floats:
        """The points moved within the bounds, and by the least shares to meet the constraints."""
        points = np.clip(points, self.lower, self.upper)
        if not self.constraints:
            return points
        sizes = np.where(points == 0, 1.0, np.square(points)) * (True if held is None else ~held)
        freedom = sizes[:, :, None] * np.eye(len(self.names))
        return self.constraints.met(self.names, points, freedom, (self.lower, self.upper))

    def residuals(self, points: Floats) -> Floats:
        """Observed minus predicted, weighted: population x rows."""
        with np.errstate(all="ignore"):
            residuals = self.y - self.values(points)
            return residuals if self.root_weights is None else residuals * self.root_weights

    def jacobian(self, points: Floats) -> Floats:
        """The predictions' derivatives, weighted: population x parameters x rows."""
        jacobian = self.model.jacobian(points, self.inputs)
        if self.root_weights is not None:
            with np.errstate(all="ignore"):
                jacobian *= self.root_weights
        return jacobian

    def objective(self, points: Floats) -> Floats:
        """The weighted SSE, or the summed loss, of each point; infinity where it is undefined."""
        if len(blocks := self.blocks) > 1:
            total: Floats = np.sum([block.objective(points) for block in blocks], axis=0)
            return total
        size = max(_BLOCK_CELLS // len(self.y), 1)
        if len(points) > size:
            starts = range(0, len(points), size)
            return np.concatenate([self.objective(points[at : at + size]) for at in starts])
        with np.errstate(all="ignore"):
            if self.criterion.is_least_squares:
                totals = np.square(self.residuals(points)).sum(axis=1)
            else:
                totals = self.criterion.costs(self, points, self.values(points)).sum(axis=1)
        return self.ruling_out(points, totals)
