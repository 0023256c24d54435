"""A model, data and options, checked against each other and ready to fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sfa_xl.base import (
    UNBOUNDED,
    Columns,
    Floats,
    Indices,
    Mask,
    SfaError,
    did_you_mean,
    listed,
    quoted,
)
from sfa_xl.data import Dataset, find_column
from sfa_xl.fitting._binding import Binding
from sfa_xl.formula import (
    bound_text,
    evaluate,
    name_text,
    names_in,
    parse,
    substitute,
    to_primitives,
)
from sfa_xl.inference import FitWarning
from sfa_xl.models import GROUP, Bounds, Model, dose_scale_advice, with_peaks_pointing
from sfa_xl.options import Options
from sfa_xl.search import LEAST_SQUARES, LOSSES, OBSERVED, PREDICTED, Criterion, Problem

# A saved report keeps a scan's SSE to six digits.
_SCAN_PRECISION = 1e-5


@dataclass(frozen=True)
class Scan:
    """What a scan for periods found, where a job is only the descent from its result."""

    sse: float
    rivalled: bool

    def holds_for(self, sse: float) -> bool:
        """Not once an edit to the data, the model or the options has changed the fit."""
        return math.isclose(sse, self.sse, rel_tol=_SCAN_PRECISION)


@dataclass(frozen=True, eq=False)
class Job:
    """`model` has every parameter, the fixed ones too. `inputs` maps its names to columns."""

    source: str
    model: Model
    response: str
    inputs: Mapping[str, str]
    data: Dataset
    options: Options
    notes: tuple[str, ...] = ()
    scan: Scan | None = None
    warnings: tuple[FitWarning, ...] = ()  # about the input, whatever the fit turns out to be

    @property
    def y(self) -> Floats:
        return self.data.columns[self.response]

    @property
    def columns(self) -> Columns:
        return {name: self.data.columns[column] for name, column in self.inputs.items()}

    @property
    def predictors(self) -> Mapping[str, str]:
        """The `inputs` that the user knows: all but the column that numbers several responses."""
        return {name: column for name, column in self.inputs.items() if name != GROUP}

    @property
    def understood(self) -> str:
        return self.model.equation(self.response)

    @property
    def advice(self) -> tuple[str, ...]:
        """On a named model that seems not to suit the predictor."""
        found = (
            dose_scale_advice(self.source, c, self.data.columns[c]) for c in self.inputs.values()
        )
        return tuple(filter(None, found))

    @cached_property
    def weights(self) -> Floats | None:
        """Each row's weight in the SSE, from `weights` or from `sigma`."""
        option = "weights" if self.options.sigma is None else "sigma"
        text = self.options.sigma or self.options.weights
        if text is None:
            return None
        tree = to_primitives(parse(text))
        binding, columns = Binding(self.response, dict(self.inputs)), self.data.columns
        known = {name: columns[weight_column(name, binding, list(columns))] for name in tree.names}
        with np.errstate(all="ignore"):
            given = np.broadcast_to(evaluate(tree, known), self.y.shape)
            weights: Floats = given.copy() if option == "weights" else given**-2.0
        bad = ~(np.isfinite(weights) & np.isfinite(given) & (given >= 0))
        if bad.any():
            row = int(bad.argmax())
            wanted = "0 or more" if option == "weights" else "above 0"
            raise SfaError(
                f"{option}={text} is {given[row]:g} in row {self.data.rows[row]}, but must be "
                f"finite and {wanted}. Correct or remove that row, or change {option}."
            )
        if not weights.any():
            raise SfaError(f"weights={text} is 0 in every row, so nothing is left to fit.")
        return weights

    @cached_property
    def order(self) -> Indices:
        """The rows of the problem: those with any weight, sorted by their values."""
        keys = [*self.columns.values(), self.y]
        if self.model.keeps_row_order or (keys[0][1:] > keys[0][:-1]).all():
            order = np.arange(len(self.y))
        else:
            order = np.argsort(keys[0])
            ranked = keys[0][order]
            if (ranked[1:] == ranked[:-1]).any():
                keys += [] if self.weights is None else [self.weights]
                order = np.lexsort(keys[::-1])
        return order[~self.is_left_out[order]]

    @cached_property
    def is_left_out(self) -> Mask:
        """The rows that were read and are shown, but play no part in the fit."""
        return np.zeros(len(self.y), dtype=bool) if self.weights is None else self.weights == 0

    @cached_property
    def _constrained(self) -> tuple[Model, Bounds]:
        """The model in its free parameters, and their bounds, with all that `peaks` implies."""
        options = self.options
        model = self.model.with_fixed(options.fixed)
        if options.peaks is None:
            return model, options.bounds
        model, implied = with_peaks_pointing(model, 1 if options.peaks == "positive" else -1)
        return model, _with_peak_bounds(options, implied)

    @property
    def bounds(self) -> Bounds:
        return self._constrained[1]

    @cached_property
    def problem(self) -> Problem:
        """The free parameters' problem. A robust loss joins it once its scale is estimated."""
        options = self.options
        model, bounds = self._constrained
        limits = [bounds.get(name, UNBOUNDED) for name in model.parameters]
        lower, upper = np.array(limits, dtype=float).reshape(-1, 2).T
        return Problem(
            model,
            {name: column[self.order] for name, column in self.columns.items()},
            self.y[self.order],
            lower,
            upper,
            np.array([options.start.get(name, np.nan) for name in model.parameters]),
            self.data.rows[self.order],
            None if self.weights is None else np.sqrt(self.weights[self.order]),
            options.sigma is not None,
            LEAST_SQUARES if self.criterion.is_robust else self.criterion,
        )

    @cached_property
    def criterion(self) -> Criterion:
        """What `loss=` asks for. A robust loss is yet to be given its scale."""
        text = self.options.loss or LEAST_SQUARES.name
        if text.lower() in LOSSES:
            return LOSSES[text.lower()]
        tree = parse(text)
        if PREDICTED not in tree.names:
            named = [name for name, each in LOSSES.items() if not each.is_least_squares]
            raise SfaError(
                f"loss must be {listed(named, 'or')}, or a formula in obs and pred such "
                f"as (obs-pred)^2, not {quoted(text)}.{did_you_mean(text, named)}"
            )
        own = [*self.model.parameters, *self.inputs]
        for name in names_in(tree):
            if (name in own) == (name in (OBSERVED, PREDICTED)):
                raise SfaError(
                    f"The loss cannot use {quoted(name)}. It may name obs, pred and the model's "
                    f"own names ({listed(own)}), which must differ from those two."
                )
        return Criterion(text, substitute(tree, self.options.fixed))

    def with_fixed_values(self, points: Floats) -> Floats:
        """Points of the problem as points of the whole model."""
        fixed = self.options.fixed
        if not fixed:
            return points
        template = np.array([fixed.get(name, np.nan) for name in self.model.parameters])
        whole = np.tile(template, (*points.shape[:-1], 1))
        whole[..., np.isnan(template)] = points
        return whole


def _with_peak_bounds(options: Options, implied: Bounds) -> Bounds:
    bounds = dict(options.bounds)
    for name, (least, most) in implied.items():
        lower, upper = bounds.get(name, UNBOUNDED)
        lower, upper = bounds[name] = max(lower, least), min(upper, most)
        if lower >= upper or not lower <= options.start.get(name, lower) <= upper:
            raise SfaError(
                f"peaks={options.peaks} means {bound_text(name, least, most)}, which the bounds or "
                f"the starting value of {name} contradict. Change one, or leave the option out."
            )
    return bounds


def weight_column(name: str, binding: Binding, columns: Sequence[str]) -> str:
    """The column that a name in `weights` or `sigma` means; y is always the response."""
    if name in ("y", OBSERVED):
        return binding.response
    column = binding.inputs.get(name) or find_column(name, columns)
    if column is None and name == "x" and len(binding.inputs) == 1:
        return next(iter(binding.inputs.values()))
    if column is None:
        raise SfaError(
            f"The weights or errors name {quoted(name)}, which is not a column. They may use y "
            f"and the columns {listed(map(name_text, columns))}.{did_you_mean(name, columns)}"
        )
    return column


def check_variation(job: Job) -> None:
    if len(job.y) > 1 and all(column.min() == column.max() for column in job.columns.values()):
        name = next(iter(job.inputs.values()))
        raise SfaError(
            f"The predictor {quoted(name)} is constant: {job.data.columns[name][0]:g} in every "
            "row. A curve needs different x values; choose another column with x=name."
        )
