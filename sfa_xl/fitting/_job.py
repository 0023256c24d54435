"""A model, data and options, checked against each other and ready to fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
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
from sfa_xl.data import Dataset
from sfa_xl.fitting._binding import Binding
from sfa_xl.fitting._headers import column_for
from sfa_xl.fitting._left_out import excluded_rows
from sfa_xl.fitting._readings import check_counts, refuse_rows, x_error_formulas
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
from sfa_xl.models import (
    GROUP,
    READING,
    SIGMA_Y,
    Bounds,
    Model,
    TransformedModel,
    WithErrorsInX,
    check_shares,
    dose_scale_advice,
    formulas_for,
    logarithms_in,
    sigma_of,
    values_of,
    with_peaks_pointing,
)
from sfa_xl.options import Options, limits_of_free
from sfa_xl.search import (
    LEAST_SQUARES,
    LOSSES,
    OBSERVED,
    PREDICTED,
    Constraints,
    Criterion,
    Deviance,
    Problem,
)

SCATTER = "scatter"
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
    """`model` has every parameter, fixed and tied too. `inputs` maps its names to columns."""

    source: str
    model: Model
    response: str
    inputs: Mapping[str, str]
    data: Dataset
    options: Options
    notes: tuple[str, ...] = ()
    scan: Scan | None = None
    warnings: tuple[FitWarning, ...] = ()  # about the input, whatever the fit turns out to be
    found_weights: Floats | None = None  # those that depend on the fit, once there has been one
    stepwise: Mapping[str, str] = field(
        default_factory=dict
    )  # like `inputs`, but read at each step
    likelihood: Criterion | None = None  # one that was recognised in a sheet, in place of loss=

    @property
    def blank(self) -> float:
        return float(self.options.blank or 0)

    @property
    def readings(self) -> Floats:
        return self.data.columns[self.response]

    @cached_property
    def y(self) -> Floats:
        """What the model is fitted to: the readings less any blank, transformed or as shares."""
        if (trials := self.trials) is not None:
            return np.divide(self.readings, trials, out=np.zeros(len(trials)), where=trials > 0)
        return self.on_fitted_scale(self.readings, self.columns)

    def on_fitted_scale(self, readings: Floats, columns: Columns) -> Floats:
        readings = readings - self.blank if self.blank else readings
        return self.model.transform.of(readings, columns) if self.model.transform else readings

    def untransformed(self, values: Floats, columns: Columns) -> Floats:
        """Values of the model as values of the response, less any blank."""
        if (transform := self.model.transform) is None:
            return values
        return transform.undone(values, columns, self.readings[~self._unwanted] - self.blank)

    @property
    def fitted_name(self) -> str:
        """What `y` is."""
        return self.model.transform.text if self.model.transform else self.predicted_name

    @property
    def predicted_name(self) -> str:
        return self.response if self.trials is None else f"Share {self.response}"

    @cached_property
    def trials(self) -> Floats | None:
        text = self.options.trials
        return None if text is None else self._on_each_row("trials", text)

    @cached_property
    def x_errors(self) -> Columns:
        """The standard deviation of each predictor that has one."""
        formulas = x_error_formulas(self.options.sigma_x, self.predictors, self.model)
        return {name: self._on_each_row("sigma_x", text) for name, text in formulas.items()}

    @property
    def response_numbers(self) -> Indices:
        """Which of the model's responses each row is of."""
        return self.columns.get(GROUP, np.zeros(len(self.y))).astype(np.intp)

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
            dose_scale_advice(self.source, c, self.data.columns[c])
            for c in self.predictors.values()
        )
        return tuple(filter(None, found))

    @cached_property
    def plain_units(self) -> Mapping[str, str]:
        """For each parameter that is a logarithm, the name and the formula of the amount itself."""
        taken = {*self.model.parameters, *self.options.derived, *self.inputs}
        found = {each.plain_name: each.formula for each in logarithms_in(self.model).values()}
        return {name: formula for name, formula in found.items() if name not in taken}

    @property
    def takes_log_doses(self) -> bool:
        return any(each.beside_x for each in logarithms_in(self.model).values())

    def column_in(self, option: str, name: str) -> str | None:
        binding = Binding(self.response, dict(self.inputs))
        return option_column(option, name, binding, list(self.data.columns))

    def _on_each_row(self, option: str, text: str, curve: Floats | None = None) -> Floats:
        """A formula of the columns. Its y and pred are readings as they were, with any blank."""
        tree = to_primitives(parse(text))
        columns = {name: self.column_in(option, name) for name in tree.names}
        known = {name: self.data.columns[column] for name, column in columns.items() if column}
        if SCATTER in columns.keys() - known.keys():
            raise SfaError(f"{SCATTER} cannot be part of a formula. Write weights={SCATTER}.")
        if curve is not None and PREDICTED in columns.keys() - known.keys():
            known[PREDICTED] = self.untransformed(curve, self.columns) + self.blank
        with np.errstate(all="ignore"):
            return np.broadcast_to(evaluate(tree, known), self.readings.shape)

    @cached_property
    def is_excluded(self) -> Mask:
        return excluded_rows(self.data, self.options.exclude)

    @cached_property
    def is_outside(self) -> Mask:
        """The rows that fail where=."""
        if (text := self.options.where) is None:
            return np.zeros(len(self.readings), dtype=bool)
        outside: Mask = np.nan_to_num(self._on_each_row("where", text)) == 0
        return outside

    @cached_property
    def is_left_out(self) -> Mask:
        """The rows that were read and are shown, but play no part in the fit."""
        return self._unwanted if self.weights is None else self.weights == 0

    @property
    def _unwanted(self) -> Mask:
        unwanted: Mask = self.is_excluded | self.is_outside
        if unwanted.all():
            given = [f"{n}={v}" for n in ("where", "exclude") if (v := getattr(self.options, n))]
            raise SfaError(f"No row is left to fit by {listed(given)}. Check against the data.")
        return unwanted

    @property
    def weights_by_scatter(self) -> bool:
        return self.options.weights == SCATTER and self.column_in("weights", SCATTER) is None

    @property
    def weights_follow_fit(self) -> bool:
        """Whether they are yet to be found, or were found, by fitting again and again."""
        names = parse(self.options.sigma or self.options.weights or "1").names
        follows = PREDICTED in names and self.column_in("weights", PREDICTED) is None
        return follows or self.weights_by_scatter

    def require_given_weights(self, what: str) -> None:
        if self.weights_follow_fit:
            raise SfaError(
                f"{what} needs weights that are known beforehand, and these depend on the fit. "
                "Take them from the readings, as in weights=1/y^2."
            )

    @cached_property
    def weights(self) -> Floats | None:
        """Each row's weight in the SSE, from `weights`, `sigma` or `trials`."""
        if self.trials is not None:
            return np.where(self._unwanted, 0.0, self.trials)
        if self.found_weights is not None or not (self.options.sigma or self.options.weights):
            return self.found_weights
        unwanted = self._unwanted
        if self.weights_by_scatter:  # to begin with, each response's spread stands for its scatter
            found, numbers = np.unique(self.response_numbers, return_inverse=True)
            spreads = np.array(
                [np.nanvar(self.y[numbers == at]) or 1.0 for at in range(len(found))]
            )
            return np.where(unwanted, 0.0, 1 / spreads[numbers])
        readings = self.readings
        if self.weights_follow_fit and not (readings[~unwanted] > 0).all():
            readings = np.full(len(readings), np.abs(readings).mean())
        return self.weights_for(self.on_fitted_scale(readings, self.columns), unwanted)

    def weights_for(self, curve: Floats, unwanted: Mask) -> Floats:
        """With these values for pred. The rows that are not wanted get 0."""
        option = "weights" if self.options.sigma is None else "sigma"
        text = self.options.sigma or self.options.weights or "1"
        given = self._on_each_row(option, text, curve)
        with np.errstate(all="ignore"):
            weights: Floats = np.where(unwanted, 0.0, given if option == "weights" else given**-2.0)
        bad = ~(np.isfinite(weights) & np.isfinite(given) & (given >= 0) | unwanted)
        if bad.any():
            row = int(bad.argmax())
            wanted = "0 or more" if option == "weights" else "above 0"
            raise SfaError(
                f"{option}={text} is {given[row]:g} in row {self.data.rows[row]}, but must be "
                f"finite and {wanted}. Correct that row, leave it out with "
                f"exclude={self.data.rows[row]}, or change {option}."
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
    def _constrained(self) -> tuple[Model, Bounds, Constraints]:
        """The model in its free parameters, and their limits, with all that `peaks` implies."""
        options, known = self.options, self.options.known
        model = self.model.with_fixed(known)
        if self.stepwise:
            columns, names = self.data.with_unmeasured().columns, {**self.inputs, **self.stepwise}
            model = model.with_steps({name: columns[column] for name, column in names.items()})
        if options.ahead:
            fed = ~self.is_left_out
            model = model.one_step_ahead({n: x[fed] for n, x in self.columns.items()}, self.y[fed])
        bounds, constraints = limits_of_free(options.bounds, options.inequalities, known)
        bounds = model.within_domain(bounds)
        if options.peaks is not None:
            model, implied = with_peaks_pointing(model, 1 if options.peaks == "positive" else -1)
            bounds = _with_peak_bounds(options, bounds, implied)
        return model, bounds, constraints

    @property
    def bounds(self) -> Bounds:
        return self._constrained[1]

    def with_peaks_as_read(self) -> Model:
        """The model of a job that is the same as this one, but for the option `peaks`."""
        model = self._constrained[0]
        if self.model.transform and model.tree:
            return TransformedModel(
                self.model.transform, model.tree, model.predictors, model.parameters
            )
        return model

    def _check_readings(self) -> None:
        wanted, rows = ~self._unwanted, self.data.rows
        if isinstance(loss := self.criterion, Deviance) and self.likelihood is None:
            check_counts(loss, self.readings, self.trials, rows, wanted)
        check_shares(self.source, self.y[wanted])
        if self.model.transform:
            problem = f"{self.fitted_name} has no value in {{row}}, where the reading is {{y}}."
            remedy = "Write the model for the response itself, or choose rows with where=."
            refuse_rows(wanted & ~np.isfinite(self.y), rows, problem, remedy, y=self.readings)
        for errors in self.x_errors.values():
            problem = "sigma_x is {sigma} in {row}, but must be finite and 0 or more."
            bad = wanted & ~((errors >= 0) & (errors < np.inf))
            refuse_rows(bad, rows, problem, "Correct it.", sigma=errors)

    @cached_property
    def problem(self) -> Problem:
        """The free parameters' problem. A robust loss joins it once its scale is estimated."""
        self._check_readings()
        options, order = self.options, self.order
        model, bounds, constraints = self._constrained
        limits = [bounds.get(name, UNBOUNDED) for name in model.parameters]
        lower, upper = np.array(limits, dtype=float).reshape(-1, 2).T
        columns, y = {name: x[order] for name, x in self.columns.items()}, self.y[order]
        roots = None if self.weights is None else np.sqrt(self.weights[order])
        model, extras = model.with_readings(columns, y), {}
        if self.x_errors and roots is not None:
            model = WithErrorsInX(model, list(self.x_errors))
            extras = {
                SIGMA_Y: 1 / roots,
                **{sigma_of(n): s[order] for n, s in self.x_errors.items()},
            }
        return Problem(
            model,
            columns,
            y,
            lower,
            upper,
            np.array([options.start.get(name, np.nan) for name in model.parameters]),
            self.data.rows[order],
            roots,
            options.sigma is not None,
            LEAST_SQUARES if self.criterion.is_robust else self.criterion,
            np.array(self.data.qualifiers)[order] if self.data.qualifiers else None,
            {READING: y, **extras} if model.needs_readings else {},
            constraints,
        )

    @cached_property
    def criterion(self) -> Criterion:
        """What `loss=` asks for. A robust loss is yet to be given its scale."""
        if self.likelihood is not None:
            return self.likelihood
        if (loss := self.options.named_loss) is not None:
            return loss
        text = str(self.options.loss)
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
        return Criterion(text, substitute(tree, self.options.known))

    def with_fixed_values(self, points: Floats) -> Floats:
        """Points of the problem as points of the whole model."""
        known, names = self.options.known, self.model.parameters
        free = [name for name in names if name not in known]
        return values_of(formulas_for(names, known), free, points) if known else points


def _with_peak_bounds(options: Options, given: Bounds, implied: Bounds) -> Bounds:
    bounds = dict(given)
    for name, (least, most) in implied.items():
        lower, upper = bounds.get(name, UNBOUNDED)
        lower, upper = bounds[name] = max(lower, least), min(upper, most)
        if lower >= upper or not lower <= options.start.get(name, lower) <= upper:
            raise SfaError(
                f"peaks={options.peaks} means {bound_text(name, least, most)}, which the bounds or "
                f"the starting value of {name} contradict. Change one, or leave the option out."
            )
    return bounds


def option_column(option: str, name: str, binding: Binding, columns: Sequence[str]) -> str | None:
    """The column that a name in an option such as `weights` means; y is always the response.

    None is for the words that take the weights from the fit, unless a column has that name.
    """
    if name in ("y", OBSERVED):
        return binding.response
    column = binding.inputs.get(name) or column_for(name, columns)
    if column is None and name == "Y":
        return binding.response
    if column is None and name in ("x", "X") and len(binding.predictors) == 1:
        return next(iter(binding.predictors.values()))
    is_weight = option in ("weights", "sigma")
    if column is None and not (is_weight and name in (PREDICTED, SCATTER)):
        who, they = (
            ("The weights or errors name", "They") if is_weight else (f"{option}= names", "It")
        )
        offered = [column for column in columns if column != GROUP]
        raise SfaError(
            f"{who} {quoted(name)}, which is not a column. {they} may use y and the columns "
            f"{listed(map(name_text, offered))}.{did_you_mean(name, offered)}"
        )
    return column


def check_variation(job: Job) -> None:
    columns = [job.columns[name] for name in job.predictors]
    if len(job.y) > 1 and all(column.min() == column.max() for column in columns):
        name = next(iter(job.inputs.values()))
        raise SfaError(
            f"The predictor {quoted(name)} is constant: {job.data.columns[name][0]:g} in every "
            "row. A curve needs different x values; choose another column with x=name."
        )
