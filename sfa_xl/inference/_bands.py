"""The fitted curve with its bands, read forwards (y from x) and backwards (x from y).

By the delta method the curve's variance at x is g'Cg, where g is its gradient in the parameters
and C their covariance. A confidence band is the curve +- t times the root of that, at each x
separately (Bates and Watts, Nonlinear Regression Analysis and Its Applications, 1988, chapter 2).
A prediction band adds the variance of a new observation. The mean of a count is far from linear
near its limits. If the model is a generalized linear one, however it is written, its band is made
on the scale of the link. Any other's is its own value at the parameters +- t C g / SQRT(g'Cg).

Inverse prediction finds the x at which the curve reaches a given y. Its interval holds every x
nearby whose band contains that y, which for a straight line is Fieller's (Journal of the Royal
Statistical Society B, 1954). So it is lopsided where the curve bends, and open where the curve
levels off within the noise.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sfa_xl.base import Columns, Floats, Indices, SfaError, listed, read_only
from sfa_xl.inference._assessment import Assessment
from sfa_xl.inference._linearization import norms
from sfa_xl.models import WithErrorsInX, row_count, sigma_of
from sfa_xl.search import Deviance, Link, Problem

_BLOCK_CELLS = 2**20  # numbers held at once, which is 8 MB
_CLEAR_OF_LIMITS, _LINEAR = 1e-6, 1e-7  # a link's value then has this many digits, and more
_NUDGE = 1e-5  # of a standard error, over which a change of scale is straight

Weigh = Callable[[Columns, Floats], Floats | None]


@dataclass(frozen=True, eq=False)
class Band:
    """Read-only arrays, one value for each new point; NaN where the data give no limit.

    `stderr` is the curve's for a confidence band, and a new observation's for a prediction band.
    """

    predicted: Floats
    lower: Floats
    upper: Floats
    stderr: Floats

    def through(self, function: Callable[[Floats], Floats]) -> "Band":
        """On another scale. A side whose end lies beyond a pole or the function's range is open."""
        with np.errstate(all="ignore"):
            middle, nudged = map(function, (self.predicted, self.predicted + _NUDGE * self.stderr))
            rises, ends = nudged >= middle, (function(self.lower), function(self.upper))
            lower, upper = np.where(rises, ends, ends[::-1])
            open_end = np.where(np.isnan(nudged), np.nan, np.inf)
            lower = np.where(lower <= middle, lower, -open_end)
            upper = np.where(upper >= middle, upper, open_end)
            return Band(*map(read_only, (middle, lower, upper, np.abs(nudged - middle) / _NUDGE)))


@dataclass(frozen=True, eq=False)
class Curve:
    """The fitted curve with its errors. `weigh` gives the weights of new observations."""

    problem: Problem
    assessment: Assessment
    weigh: Weigh

    def values(self, columns: Columns) -> Floats:
        return self.problem.model.values(self.assessment.point[None], columns)[0, :]

    def errors(self, columns: Columns) -> Floats:
        model, point, rows = self.problem.model, self.assessment.point, row_count(columns)
        errors = np.zeros(rows)
        size = max(_BLOCK_CELLS // max(len(point), 1) if model.independent_rows else rows, 1)
        for start in range(0, rows if len(point) else 0, size):
            block = {name: column[start : start + size] for name, column in columns.items()}
            gradients = model.jacobian(point[None], block)[0].T
            errors[start : start + size] = self.assessment.errors_of(gradients)
        return errors

    def scatter(self, columns: Columns, y: Floats) -> Floats:
        """The standard deviation of a new observation of about `y` at each point."""
        problem, weights = self.problem, self.weigh(columns, y)
        with np.errstate(all="ignore"):
            roots = np.ones(len(y)) if weights is None else np.sqrt(weights)
            if problem.criterion.residuals_are_noise:
                return np.hypot(self.assessment.scatter / roots, self._scatter_from_x(columns))
            there = replace(problem, columns=columns, y=y, root_weights=roots)
            natural = problem.criterion.natural_curvature(there, self.assessment.point, y)
            if not (natural > 0).any():
                return self.assessment.statistics.rmse / roots
            return self.assessment.scatter / np.sqrt(natural)

    def _scatter_from_x(self, columns: Columns) -> Floats | float:
        """What errors in x add to it. Each is taken from the rows nearby."""
        model, problem = self.problem.model, self.problem
        if not isinstance(model, WithErrorsInX):
            return 0.0
        point = self.assessment.point[None]
        slopes = model.curve.values_and_slopes(point, columns, model.uncertain)[1][0]
        for at, name in enumerate(model.uncertain):
            errors, order = problem.extras[sigma_of(name)], np.argsort(problem.columns[name])
            slopes[at] *= np.interp(columns[name], problem.columns[name][order], errors[order])
        return norms(slopes.T)

    def band(self, columns: Columns, kind: str, level: float) -> Band:
        predicted, errors = self.values(columns), self.errors(columns)
        return self.band_from(columns, predicted, errors, kind, self.assessment.t_quantile(level))

    def band_from(
        self, columns: Columns, values: Floats, errors: Floats, kind: str, t: float
    ) -> Band:
        with np.errstate(all="ignore"):
            if kind == "prediction":
                errors = np.hypot(errors, self.scatter(columns, values))
            errors = np.where(np.isfinite(values), errors, np.nan)
            limits, criterion = values + np.outer([-t, t], errors), self.problem.criterion
            if (
                criterion.is_deviance
                and kind != "prediction"
                and self.problem.model.independent_rows
            ):
                link = self._link
                if link is None:
                    reached = self._reached(columns, t)
                else:
                    reach = np.outer([-t, t], errors * link.slope(values))
                    reached = link.inverse(link.of(values) + reach)
                is_sound = (reached[0] <= values) & (values <= reached[1]) & (errors > 0)
                limits = np.where(is_sound, reached, limits)
            return Band(*map(read_only, (values, *np.clip(limits, *criterion.possible), errors)))

    @cached_property
    def _link(self) -> Link | None:
        """One on whose scale the curve is a sum of its own slopes, as a linear model is."""
        problem, point = self.problem, self.assessment.point[None]
        assert isinstance(problem.criterion, Deviance)
        (means,), (slopes,) = problem.model.values_and_jacobian(point, problem.inputs)
        clear = problem.criterion.variance(means) > _CLEAR_OF_LIMITS
        for link in problem.criterion.links():
            linear, basis = link.of(means[clear]), slopes[:, clear] * link.slope(means[clear])
            basis = np.nan_to_num(basis / norms(basis)[:, None]).T
            rest = linear - basis @ np.linalg.lstsq(basis, linear)[0]
            if clear.any() and np.abs(rest).max() <= _LINEAR * np.abs(linear).max():
                return link
        return None

    def _reached(self, columns: Columns, t: float) -> Floats:
        """The model itself, at the parameters that would move it by -t and by t errors."""
        model, fit = self.problem.model, self.assessment
        cov, gradients = fit.cov_unscaled, model.jacobian(fit.point[None], columns)[0].T
        along = np.where(fit.held, 0.0, gradients) / cov.scale @ cov.root
        moves = t * fit.sigma * (along / norms(along)[:, None]) @ cov.root.T / cov.scale
        own = {name: x[:, None] for name, x in columns.items()}
        return np.array([model.values(fit.point + side * moves, own)[:, 0] for side in (-1, 1)])


@dataclass(frozen=True)
class Solution:
    """An infinite limit means that the data leave that side open."""

    x: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Inverse:
    """`status` is ok, extrapolated, several or none; `note` says so in words, if need be.

    `x`, `lower` and `upper` are NaN unless there is exactly one solution. `flag` is "below" or
    "above" where y lies outside the standards. One of 0 is a blank, and does not count.
    """

    y: float
    x: float
    lower: float
    upper: float
    status: str
    note: str
    solutions: tuple[Solution, ...]
    flag: str = ""


def invert(curve: Curve, targets: Floats, kind: str, level: float) -> tuple[Inverse, ...]:
    """The curve must have one predictor. A prediction band counts each y's own scatter."""
    with np.errstate(all="ignore"):
        try:
            inverter = _Inverter(curve, kind, curve.assessment.t_quantile(level))
        except SfaError as error:
            raise SfaError(
                "Inverse prediction needs a model with a value at every x between the rows, which "
                "a recurrence, or a function tied to its own rows, lacks. Predict at the x values "
                "of interest and compare those with y."
            ) from error
        size = max(_BLOCK_CELLS // len(inverter.grid), 1)
        blocks = (targets[at : at + size] for at in range(0, len(targets), size))
        return tuple(answer for block in blocks for answer in inverter.solve(block))


# Roots are bracketed on a grid, which can miss two that share a cell. It has even steps; the rows'
# own x, up to a limit; and, for a positive x such as a dose, half as many logarithmic steps, which
# go this many times below the least dose if there is a blank.
_EVEN_POINTS, _MOST_ROW_POINTS, _BELOW_LEAST_DOSE = 513, 4096, 1e6
# Places closer than this share of their size, or of the data's span, are the same but for rounding.
_SAME_PLACE = 1e-9
# Past the data the grid widens geometrically, from the first of these to the second, in spans of
# the data. A model that is solved step by step has to travel all the way, so it stops at the third.
_NEAREST_BEYOND, _FURTHEST_BEYOND, _FURTHEST_STEPPED = 1e-3, 1e6, 3
_POINTS_BEYOND = 200
# On a side that faces zero it also closes in on zero, where LN(x) and powers change fastest: from
# and to these shares of the data's end, in so many points.
_TOWARDS_ZERO = (0.9, 1e-12, 100)
# A change below this share of the largest y is rounding, and no turn in the curve.
_FLAT = 1e-13
# At a true root the misfit has fallen to this share of that at the nearer end of its cell, or to
# this share of y.
_ROOT_SHRINKAGE, _ROOT_ROUNDING = 1e-3, 1e-9
# A root's relative tolerance: rounding, or looser for a model that has a tolerance of its own.
# The iterations are more than bisection would need for either.
_EXACT_ROOT, _INEXACT_ROOT, _MOST_ITERATIONS = 1e-15, 1e-10, 80
# A y that the curve never reaches is beyond the nearer end, if the ends span so much of its range.
_MONOTONE = 0.99
# A periodic curve has solutions without end. So many are found, and so many named in the note.
_MOST_SOLUTIONS, _MOST_SOLUTIONS_SHOWN = 100, 6


def _margin(band: Band, y: Floats) -> Floats:
    """Positive where the band misses y."""
    return np.maximum(band.lower - y, y - band.upper)


class _Inverter:
    def __init__(self, curve: Curve, kind: str, t: float) -> None:
        self._curve, self._kind, self._t = curve, kind, t
        ((self._name, x),) = curve.problem.columns.items()
        x = np.sort(x)
        self._low, self._high = float(x[0]), float(x[-1])
        self._least = float(x[x > 0][0]) if self._low == 0 < self._high else self._low
        self._independent_rows = curve.problem.model.independent_rows
        inner = self._inner_grid(x)
        below, above = self._beyond(inner[1::-1], -1), self._beyond(inner[-2:], 1)
        self.grid = np.concatenate([below[::-1], inner, above])
        self._values = self._at(curve.values, self.grid)
        if not np.isfinite(self._values[len(below) :][: len(inner)]).any():
            raise SfaError(f"The model gives no values at a new set of {self._name}.")
        self._band = self._band_at(self.grid, self._values)

    def _at(self, compute: Callable[[dict[str, Floats]], Floats], x: Floats) -> Floats:
        if self._independent_rows or not len(x):
            return compute({self._name: x})
        # Such a model may take its origin or its scale from the ends of the x that it is given.
        places, back = np.unique(np.append(x, [self._low, self._high]), return_inverse=True)
        return compute({self._name: places})[back[:-2]]

    def _inner_grid(self, x: Floats) -> Floats:
        stride = math.ceil(len(x) / _MOST_ROW_POINTS)
        parts = [np.linspace(self._low, self._high, _EVEN_POINTS), x[::stride]]
        if self._low >= 0 and self._high > 0:
            least = self._low or float(x[x > 0][0]) / _BELOW_LEAST_DOSE
            parts.append(np.geomspace(least, self._high, _EVEN_POINTS // 2))
        grid = np.unique(np.clip(np.concatenate(parts), self._low, self._high))
        span = self._high - self._low
        distinct = np.diff(grid, append=np.inf) > _SAME_PLACE * np.minimum(np.abs(grid), span)
        return grid[distinct] if span else self._low + np.array([0, abs(self._low) or 1.0])

    def _beyond(self, edge: Floats, sign: int) -> Floats:
        """Places past one end of the data, as far as the curve keeps its direction."""
        end, span = edge[1], (self._high - self._low) or abs(edge[1] - edge[0])
        furthest = _FURTHEST_BEYOND if self._independent_rows else _FURTHEST_STEPPED
        places = end + sign * span * np.geomspace(_NEAREST_BEYOND, furthest, _POINTS_BEYOND)
        if end * sign < 0 and (self._independent_rows or abs(end) < furthest * span):
            places = np.concatenate([places, end * np.geomspace(*_TOWARDS_ZERO), [0.0]])
        if not self._independent_rows and sign < 0 <= end:
            places = places[places >= 0]
        places = np.unique(places)[::sign]
        steps = np.diff(self._at(self._curve.values, np.concatenate([edge, places])))
        signs = np.sign(steps) * (np.abs(steps) > _FLAT * np.abs(self._curve.problem.y).max())
        heading = signs[np.abs(signs).argmax()]
        stops = ~np.isfinite(steps[1:]) | (signs[1:] * heading < 0)
        return places[: stops.argmax()] if stops.any() else places

    def solve(self, targets: Floats) -> list[Inverse]:
        gaps = self._values - targets[:, None]
        signs = np.sign(gaps)
        hits = signs == 0
        hits[:, :-1] |= signs[:, :-1] * signs[:, 1:] < 0
        within = (self.grid >= self._low) & (self.grid <= self._high)
        # A curve that reaches its asymptote only by rounding never truly gets there.
        level = np.gradient(self._values) == 0
        level = level | np.append(level[1:], False) | np.append(False, level[:-1])
        hits &= (signs != 0) | within | ~level
        hits &= np.cumsum(hits, axis=1) <= _MOST_SOLUTIONS
        which, cells = np.nonzero(hits)
        y, ahead = targets[which], np.minimum(cells + 1, len(self.grid) - 1)
        x = self._find_roots(self._misfit, self.grid[cells], self.grid[ahead], y)
        # A pole or a step changes the sign too, but without passing through y.
        sides = np.minimum(np.abs(gaps[which, cells]), np.abs(gaps[which, ahead]))
        true = np.abs(self._misfit(x, y)) <= _ROOT_SHRINKAGE * sides + _ROOT_ROUNDING * np.abs(y)
        which, cells, x, y = which[true], cells[true], x[true], y[true]
        lower, upper = (self._limits(x, y, cells, sign) for sign in (-1, 1))
        found: list[list[Solution]] = [[] for _ in targets]
        for index, *solution in zip(which, x.tolist(), lower.tolist(), upper.tolist(), strict=True):
            found[index].append(Solution(*solution))
        return [self._answer(*each) for each in zip(targets.tolist(), found, strict=True)]

    def _misfit(self, x: Floats, y: Floats) -> Floats:
        return self._at(self._curve.values, x) - y

    def _band_at(self, x: Floats, values: Floats) -> Band:
        errors = self._at(self._curve.errors, x)
        return self._curve.band_from({self._name: x}, values, errors, self._kind, self._t)

    def _outside_band(self, x: Floats, y: Floats) -> Floats:
        return _margin(self._band_at(x, self._at(self._curve.values, x)), y)

    def _limits(self, x: Floats, y: Floats, cells: Indices, sign: int) -> Floats:
        """On one side of each solution, the nearest place where the band leaves its y."""
        limits = np.full(len(x), sign * math.inf)
        places, size = np.arange(len(self.grid)), max(_BLOCK_CELLS // len(self.grid), 1)
        stops = np.full(len(x), -1)
        for at in range(0, len(x), size):
            part = slice(at, at + size)
            past = places > cells[part, None] if sign > 0 else places <= cells[part, None]
            missed = (past & (_margin(self._band, y[part, None]) > 0))[:, ::sign]
            stops[part] = np.where(missed.any(axis=1), places[::sign][missed.argmax(axis=1)], -1)
        closed = stops >= 0
        before = self.grid[stops[closed] - sign]
        inner = np.maximum(before, x[closed]) if sign > 0 else np.minimum(before, x[closed])
        outer = self.grid[stops[closed]]
        limits[closed] = self._find_roots(self._outside_band, inner, outer, y[closed])
        return np.where(np.isnan(self._outside_band(x, y)), np.nan, limits)

    def _find_roots(
        self, function: Callable[[Floats, Floats], Floats], one: Floats, other: Floats, y: Floats
    ) -> Floats:
        """The zero in each bracket; `one` where rounding has hidden the change of sign."""
        from scipy.optimize.elementwise import find_root

        if not len(y):
            return one
        brackets = np.minimum(one, other), np.maximum(one, other)
        tolerances = {"xrtol": _EXACT_ROOT if self._curve.problem.model.exact else _INEXACT_ROOT}
        roots = find_root(  # type: ignore[call-overload,unused-ignore]
            function, brackets, args=(y,), tolerances=tolerances, maxiter=_MOST_ITERATIONS
        ).x
        return np.where(np.isfinite(roots) & (function(one, y) != 0), roots, one)

    def _answer(self, y: float, found: list[Solution]) -> Inverse:
        name, slack = self._name, _SAME_PLACE * (self._high - self._low)
        within = [each for each in found if self._low - slack <= each.x <= self._high + slack]
        solutions = tuple(within or found)
        if len(solutions) == 1:
            (only,) = solutions
            ends = (("below", only.lower), ("above", only.upper))
            sides = [side for side, end in ends if math.isinf(end)]
            notes = [] if within else [f"Outside the range of the data in {name}."]
            flag = "below" if only.x < self._least - _SAME_PLACE * abs(self._least) else ""
            flag = "above" if only.x > self._high + slack else flag
            notes += ["Below the lowest non-zero standard."] * bool(flag and within)
            notes += [f"The interval is open {listed(sides)}."] if sides else []
            notes += ["The fit gives no interval here."] if math.isnan(only.lower) else []
            status = "ok" if within else "extrapolated"
            note = " ".join(notes)
            return Inverse(y, only.x, only.lower, only.upper, status, note, solutions, flag)
        flag = ""
        if solutions:
            places = listed((f"{each.x:.6g}" for each in solutions), most=_MOST_SOLUTIONS_SHOWN)
            status, note = "several", f"Several solutions: {name} = {places}."
        elif math.isfinite(y):
            inner = self._values[(self.grid >= self._low) & (self.grid <= self._high)]
            first, last = inner[np.isfinite(inner)][[0, -1]]
            status, flag = "none", "below" if abs(y - first) < abs(y - last) else "above"
            flag *= bool(abs(last - first) >= _MONOTONE * (np.nanmax(inner) - np.nanmin(inner)))
            note = (
                f"No solution: the curve does not reach {y:.6g}. Over the data it runs from "
                f"{np.nanmin(inner):.6g} to {np.nanmax(inner):.6g}."
            )
        else:
            status, note = "none", "No solution: y is not a number."
        return Inverse(y, math.nan, math.nan, math.nan, status, note, solutions, flag)
