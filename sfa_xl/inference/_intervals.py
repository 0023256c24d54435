"""A row of the table of estimates, and the intervals that it may have.

- Asymptotic: the estimate +- t standard errors. A derived quantity with the gradient g has the
  variance g'Cg, where C is the parameters' covariance (the delta method).
- Profile: hold one parameter further and further out and refit the rest, until the objective has
  risen by t^2 sigma^2 (Bates and Watts, Nonlinear Regression Analysis and Its Applications, 1988,
  chapter 6). The way that we step out and close in is our own.
- Bootstrap: refit to resampled data, and take percentiles of the estimates (Efron and Tibshirani,
  An Introduction to the Bootstrap, 1993). They are widened as in Hesterberg's expanded percentile
  interval (What Teachers Should Know about the Bootstrap, 2014).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sfa_xl.base import Columns, Floats, Indices, Mask, listed
from sfa_xl.formula import Node, derivative, evaluate
from sfa_xl.inference._assessment import Assessment
from sfa_xl.inference._linearization import batch_size, refit_held, starts_along
from sfa_xl.inference._statistics import t_quantile
from sfa_xl.inference.checks import HUGE_ERROR
from sfa_xl.models import Model, OnePassModel
from sfa_xl.search import Deviance, Problem, refit


@dataclass(frozen=True)
class Estimate:
    """`t` and `p` test the value against zero. `note` explains anything missing or infinite."""

    value: float
    stderr: float
    lower: float
    upper: float
    t: float = math.nan
    p: float = math.nan
    note: str = ""


def symmetric_estimate(
    value: float, stderr: float, dof: float, level: float, note: str
) -> Estimate:
    """For an error that comes from no assessment."""
    limits = value + t_quantile(dof, level) * stderr * np.array([-1, 1])
    return _estimate(value, stderr, limits, dof, note)


def estimate_of(
    assessment: Assessment, value: float, stderr: float, limits: Floats, *notes: str
) -> Estimate:
    return _estimate(value, stderr, limits, assessment.error_dof, *notes)


def _estimate(value: float, stderr: float, limits: Floats, dof: float, *notes: str) -> Estimate:
    from scipy.special import ndtr, stdtr

    lower, upper = limits.tolist()
    t = value / stderr if stderr > 0 else math.nan
    p = 2 * float(ndtr(-abs(t)) if dof == math.inf else stdtr(dof, -abs(t)))
    sides = [side for side, end in (("below", lower), ("above", upper)) if math.isinf(end)]
    note = "; ".join(filter(None, [*notes, f"open {listed(sides)}" if sides else ""]))
    return Estimate(value, stderr, lower, upper, t, p, note)


def derived_values(tree: Node, names: tuple[str, ...], points: Floats) -> Floats:
    """A formula of the free parameters, at each of these points."""
    with np.errstate(all="ignore"):
        values = evaluate(tree, dict(zip(names, points.T, strict=True)))
    return np.broadcast_to(values, len(points))


def derived_error(tree: Node, names: tuple[str, ...], assessment: Assessment) -> float:
    """By the delta method. A ratio that the data fix has an error even if its parts have none."""
    point = assessment.point[None]
    gradient = np.array([derived_values(derivative(tree, name), names, point)[0] for name in names])
    used = np.array([name in tree.names for name in names], dtype=bool)
    if (used & assessment.held).any() or not np.isfinite(gradient).all():
        return math.nan
    error = float(assessment.errors_of(gradient[None])[0]) if used.any() else 0.0
    if np.isnan(assessment.stderr[used]).any():
        # A huge error shares the fault of the parameter that has none, so it is withheld too.
        value = derived_values(tree, names, point)[0]
        return error if error / HUGE_ERROR < abs(value) else math.nan
    return error


# A refit that stops short makes the profile too high, and so the interval too narrow.
_REFIT_STEPS = 100
# Room to step out across dozens of decades, and then to bisect. It ends a profile that wanders.
_MOST_ROUNDS = 160
# In squared resolutions. Exact data have no scatter, but the profile needs some rise to aim for.
_LEAST_RISE = 1e-6


def profile_limits(problem: Problem, assessment: Assessment, level: float) -> Floats:
    """Parameters x (lower, upper). A side that the data leave open is infinite, or its bound.

    All sides advance together, so that each round is one batch of refits.
    """
    t, count = assessment.t_quantile(level), len(problem.names)
    if not (assessment.unit_rise >= 0 and math.isfinite(t)):
        return np.full((count, 2), np.nan)
    with np.errstate(all="ignore"):
        sides = [_Side(i, sign, assessment, problem, t) for i in range(count) for sign in (-1, 1)]
        least = float(problem.objective(assessment.point[None])[0])
        rise = max(t**2 * assessment.unit_rise, assessment.resolution**2 * _LEAST_RISE)
        for _ in range(_MOST_ROUNDS):
            if not (active := [side for side in sides if side.end is None]):
                break
            held = np.eye(count, dtype=bool)[[side.index for side in active]]
            starts = starts_along(
                np.array([side.point for side in active]),
                np.array([side.valley for side in active]),
                held,
                np.array([side.target() for side in active]),
            )
            points, values = refit_held(problem, starts, held, _REFIT_STEPS)
            heights = np.sqrt(np.maximum(values - least, 0) / rise)
            for side, point, height in zip(active, points, heights.tolist(), strict=True):
                side.record(point, height)
    limits = np.array([side.best_guess for side in sides]).reshape(count, 2)
    running = [assessment.withheld.get(name) == "runaway" for name in problem.names]
    if not (limits == np.column_stack([problem.lower, problem.upper]))[running].any():
        limits[running] = np.nan  # rounding error has walled in a valley that is known to be open
    return limits


# The first step is this share of the way to the asymptotic limit, or else of the estimate.
_FIRST_STEP, _FIRST_BLIND_STEP = 0.5, 0.05
# Later steps aim a little past the limit, so as to bracket it. They are at most so many times the
# distance already gone, so that the refit starts near its valley.
_OVERSHOOT, _MOST_GROWTH = 1.1, 4
# Zero is often a wall with a mirror image behind it, so it is approached by this factor at a time.
# It is crossed from this share of the estimate: far nearer if there is no standard error, as such
# an estimate may be many decades too large.
_TOWARDS_ZERO, _NEAR_ZERO, _BLIND_NEAR_ZERO = 10, 1e-3, 1e-24
# A step is level if it would take this many like it to reach the limit. A side is open after so
# many level steps in a row, once it is this many times the parameter's own scale out.
_LEVEL_PACE, _LEVEL_STEPS, _FAR = 300, 3, 1e3
# Regula falsi stalls if the outer end is much too high, or one end keeps moving. We then bisect.
_MOST_SECANT_HEIGHT, _MOST_ON_ONE_SIDE = 3, 3
# A bracket around zero has no geometric mean, so every other try divides its inner end by this.
_BRACKET_SHRINKAGE = 30
# The finest step: a few units in the last place, or this share of the scale for a limit at zero.
_FEWEST_ULPS, _LEAST_BRACKET = 4, 1e-40


class _Side:
    """The search for one end of one interval. It steps out, brackets the end, and closes in.

    A height is Bates and Watts's profile t over the t sought: 0 at the estimate and 1 at the end.
    `point` is the furthest refit that is still inside.
    """

    def __init__(
        self, index: int, sign: int, assessment: Assessment, problem: Problem, t: float
    ) -> None:
        self.index, self._sign = index, sign
        self.point = assessment.point
        self._estimate = float(self.point[index])
        self._bound = float((problem.upper if sign > 0 else problem.lower)[index])
        self._accuracy = problem.criterion.refit_accuracy
        error = float(assessment.stderr[index])
        size = abs(self._estimate) or 1.0
        fault = assessment.withheld.get(problem.names[index])
        if fault == "at_bound" and problem.criterion.is_deviance:  # it may be a hair from 0
            size = max(abs(self._estimate), 1 / float(assessment.cov_unscaled.scale[index]))
        self._step = t * error * _FIRST_STEP if error > 0 else _FIRST_BLIND_STEP * size
        self._scale = max(size, self._step)
        if fault == "step":  # level until the next row, however small the parameter
            self._scale = max(self._scale, *(float(np.ptp(x)) for x in problem.columns.values()))
        self._near_zero = abs(self._estimate) * (_NEAR_ZERO if error > 0 else _BLIND_NEAR_ZERO)
        self.valley = np.nan_to_num(assessment.cov_unscaled.valley(index))
        self._height = 0.0
        self._outside: tuple[float, float] | None = None  # a value past the end, and its height
        self._rounds = self._level_steps = self._same_side = 0
        self._last_inside = False
        free = fault in ("redundant", "too_few_points") and assessment.cov_unscaled.aliased[index]
        self.end: float | None = self._bound if free or self._inside == self._bound else None

    @property
    def _inside(self) -> float:
        return float(self.point[self.index])

    @property
    def best_guess(self) -> float:
        if self.end is not None:
            return self.end
        return self._bound if self._outside is None else self._outside[0]

    def target(self) -> float:
        """Where to hold the parameter next."""
        self._rounds += 1
        inside = self._inside
        if self._outside is None:
            target = inside + self._sign * max(self._step, _FEWEST_ULPS * math.ulp(inside))
            nearer = inside / _TOWARDS_ZERO
            if target * math.copysign(1, inside) < abs(nearer) > self._near_zero / _TOWARDS_ZERO:
                target = nearer
            return min(target, self._bound) if self._sign > 0 else max(target, self._bound)
        outside, height = self._outside
        if self._has_closed():
            return outside
        if height < _MOST_SECANT_HEIGHT and self._same_side < _MOST_ON_ONE_SIDE:
            return inside + (outside - inside) * (1 - self._height) / (height - self._height)
        if inside * math.copysign(1, outside) > 0 and outside:
            return math.copysign(math.sqrt(abs(inside)) * math.sqrt(abs(outside)), inside)
        return (
            inside / _BRACKET_SHRINKAGE if inside and self._rounds % 2 else (inside + outside) / 2
        )

    def _has_closed(self) -> bool:
        assert self._outside is not None
        gap, inside = abs(self._outside[0] - self._inside), self._inside
        near = min(abs(inside - self._estimate), abs(inside) or math.inf)
        finest = _FEWEST_ULPS * math.ulp(inside), _LEAST_BRACKET * self._scale
        return gap <= max(self._accuracy * near, *finest)

    def record(self, point: Floats, height: float) -> None:
        value, is_inside = float(point[self.index]), height < 1
        self._same_side = self._same_side + 1 if is_inside == self._last_inside else 0
        self._last_inside = is_inside
        if abs(height - 1) < self._accuracy:
            self.end = value
        elif is_inside:
            self._advance(point, height)
        elif self._outside is not None and self._has_closed():
            self.end = value
        else:
            self._outside = value, height

    def _advance(self, point: Floats, height: float) -> None:
        value = float(point[self.index])
        move, gain = value - self._inside, height - self._height
        if move:
            self.valley = (point - self.point) / move
        self.point, self._height = point, height
        if self._outside is not None and value == self._outside[0]:
            self._outside = None  # that refit had only failed, from a start too far away
        distance = abs(value - self._estimate)
        needed = _OVERSHOOT * abs(move) * (1 - height) / gain if gain > 0 else math.inf
        self._step = min(needed, _MOST_GROWTH * distance)
        self._level_steps = self._level_steps + 1 if gain < (1 - height) / _LEVEL_PACE else 0
        is_open = self._level_steps >= _LEVEL_STEPS and distance > _FAR * self._scale
        if value == self._bound or is_open:
            self.end = self._bound


# Looser than a fit's, as the percentiles' own sampling error is far larger.
_BOOTSTRAP_TOLERANCE = 1e-9
# Refits in one batch, if memory allows. The default number of resamples then takes one.
_MOST_AT_ONCE = 1000
# Keeps the resamples' random numbers apart from the search's, which have the same seed.
_STREAM = 0xB007
# If fewer of the draws are defined than this, those that are would give a biased interval.
_LEAST_USABLE = 0.9
# Times the estimate or its error. A refit so far out has not found a minimum, but stopped.
_RUN_AWAY = 1e5


def bootstrap_draws(problem: Problem, assessment: Assessment, resamples: int, seed: int) -> Floats:
    """The estimates from each resample, refitted from the fit's: resamples x parameters.

    Residuals are resampled; known errors and counts are drawn afresh instead; and under any other
    loss, where a residual may mean nothing, rows are resampled.
    """
    rng = np.random.default_rng([seed, _STREAM])
    point = assessment.point
    if not (len(point) and assessment.error_dof > 0):
        return np.full((resamples, len(point)), np.nan)
    size = min(batch_size(problem), _MOST_AT_ONCE)
    batches = [min(size, resamples - done) for done in range(0, resamples, size)]
    if not problem.criterion.residuals_are_noise:
        return np.concatenate([_refit_rows(problem, assessment, rng, count) for count in batches])
    residuals = problem.residuals(point[None])[0]
    rows = len(residuals)
    pool = problem.criterion.noise_sample(residuals, len(point), assessment.statistics.dof)
    draws = []
    for count in batches:
        shape = (count, rows)
        known = assessment.error_dof == math.inf
        noise = rng.standard_normal(shape) if known else rng.choice(pool, shape)
        draws.append(_refit_shifted(problem, point, noise - residuals))
    return np.concatenate(draws)


class _Shifted(OnePassModel):
    """A model less one of several shifts, chosen by an extra parameter that is held.

    Fitting it to y is fitting the model to y plus that shift, so one batch serves many resamples.
    """

    def __init__(self, model: Model, shifts: Floats) -> None:
        self._model, self._shifts = model, shifts
        self.parameters = (*model.parameters, " resample")
        self.predictors, self.text = model.predictors, model.text

    def values(self, points: Floats, columns: Columns) -> Floats:
        values: Floats = self._model.values(points[:, :-1], columns) - self._shifts[_chosen(points)]
        return values

    def values_and_jacobian(self, points: Floats, columns: Columns) -> tuple[Floats, Floats]:
        values, jacobian = self._model.values_and_jacobian(points[:, :-1], columns)
        return values - self._shifts[_chosen(points)], np.pad(jacobian, ((0, 0), (0, 1), (0, 0)))


def _chosen(points: Floats) -> Indices:
    return np.nan_to_num(points[:, -1]).astype(np.intp)


def _refit_shifted(problem: Problem, point: Floats, shifts: Floats) -> Floats:
    if problem.root_weights is not None:
        shifts /= problem.root_weights
    shifted = replace(problem, model=_Shifted(problem.model, shifts))
    return _refit_each(shifted, point, np.zeros(len(point), dtype=bool), len(shifts))


def _refit_rows(
    problem: Problem, assessment: Assessment, rng: np.random.Generator, count: int
) -> Floats:
    rows = len(problem.y)
    model, criterion = _Shifted(problem.model, np.zeros((count, 1))), problem.criterion
    if isinstance(criterion, Deviance) and criterion.is_likelihood:
        draws = criterion.drawn(rng, problem, problem.values(assessment.point[None])[0], count)
        criterion = criterion.observing(lambda points: draws[_chosen(points)])
    else:
        counts = rng.multinomial(rows, np.full(rows, 1 / rows), count).astype(float)
        # No row is moved or left out, so rows that depend on each other stay together.
        criterion = criterion.counted(lambda points: counts[_chosen(points)])
    drawn = replace(problem, model=model, criterion=criterion)
    return _refit_each(drawn, assessment.point, assessment.held, count)


def _refit_each(problem: Problem, point: Floats, held: Mask, count: int) -> Floats:
    """The model has the extra parameter; the bounds and the start are yet to get it."""
    problem = replace(
        problem,
        lower=np.append(problem.lower, 0),
        upper=np.append(problem.upper, count),
        start=np.append(problem.start, 0),
    )
    starts = np.column_stack([np.tile(point, (count, 1)), np.arange(count)])
    held = np.broadcast_to(np.append(held, True), starts.shape)
    return refit(problem, starts, held, tolerance=_BOOTSTRAP_TOLERANCE)[0][:, :-1]


def percentile_limits(draws: Floats, assessment: Assessment, level: float) -> Floats:
    """Quantities x (lower, upper), from draws of them (resamples x quantities).

    Plain percentiles ignore that the scatter is estimated, and cover too little on few rows.
    So the tail taken is the normal one beyond the level's t.
    """
    from scipy.special import ndtr

    tail = float(ndtr(-assessment.t_quantile(level)))
    limits = np.full((draws.shape[1], 2), np.nan)
    for index, column in enumerate(draws.T):
        usable = column[np.isfinite(column)]
        if len(usable) >= _LEAST_USABLE * len(column) and tail >= 0:
            limits[index] = np.quantile(usable, [tail, 1 - tail], method="weibull")
    return limits


def open_where_run_away(limits: Floats, problem: Problem, assessment: Assessment) -> Floats:
    """The parameters' limits, made infinite where the resamples that set them ran away."""
    point = assessment.point
    with np.errstate(all="ignore"):
        far = np.abs(limits) > _RUN_AWAY * np.fmax(np.abs(point), assessment.stderr)[:, None]
    bounds = np.column_stack([problem.lower, problem.upper])
    return np.where(far & (limits * [-1, 1] > 0), bounds, limits)
