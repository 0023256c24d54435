"""Levenberg-Marquardt on a whole population at once.

Near a point the objective is modelled as f + 2 g.u + u.A.u, where A = J'J and g = -J'r, in
coordinates u that give A a unit diagonal (Marquardt's scaling). Each point solves

    (A + damping*I) u = -g

and keeps its own damping, which follows the ratio of the gain found to the gain foretold
(Nielsen's rule; H. B. Nielsen, Damping parameter in Marquardt's method, 1999). A parameter that
presses on a bound is held for that step, and a step that breaks a constraint is moved back onto it
by the least change in that same quadratic model, so that it slides along the constraint.
One NumPy call serves every point, which is why this is not SciPy's one-point routine.
"""

from typing import NamedTuple, Protocol

import numpy as np

from sfa_xl.base import Floats, Indices, Mask
from sfa_xl.search._problem import Problem
from sfa_xl.search._task import EvaluationBudget

# Nearly a Gauss-Newton step, as A has a unit diagonal.
FIRST_DAMPING = 3e-3
# Below the first the damping is lost in A's rounding; above the second a step goes nowhere.
_LEAST_DAMPING, _MOST_DAMPING = 1e-14, 1e9
# Bolder than Nielsen's 2 and 1/3, because most points start far off and get only a few steps.
_FIRST_GROWTH, _MOST_SHRINKAGE = 4.0, 0.1
# Above this damping a step says little about a narrow valley, so the test of convergence is made
# stricter in proportion, but by no more than the second factor.
_TRUSTED_DAMPING, _MOST_CAUTION = 1e-5, 1e-4
_SLIDING_DAMPING = 1e-10  # keeps the inverse that corrects a step good to six digits
# Sums of squares between these can be multiplied without overflow or underflow.
_LEAST_SQUARE, _MOST_SQUARE = 1e-280, 1e280
# A mean this near its limit may be stiffened, so many times and by at most this factor each.
_CLEAR_OF_LIMIT, _STIFFENINGS, _MOST_STIFFENING, _MOST_OF_THE_WAY = 0.05, 3, 1e3, 0.9
# From so many rows, a loss's curvature is about the same a few standard errors from its minimum.
_NEWTON_ROWS = 3000


class Quadratic(NamedTuple):
    """Near each point, a step s changes the value by about 2*gradient.u + u.normal.u.

    Here u = s*scale. The scale makes the diagonal of `normal` one, or zero for a parameter with
    no effect. `gradient` is half the objective's, as is usual in least squares.
    """

    points: Floats
    values: Floats
    normal: Floats
    gradient: Floats
    scale: Floats


class SearchObjective(Protocol):
    """What a search moves over. It steers the `moving` parameters, and the rest are solved for."""

    @property
    def problem(self) -> Problem: ...
    @property
    def moving(self) -> Indices: ...
    @property
    def budget(self) -> EvaluationBudget: ...

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        """The points with their solved parameters filled in, and their values."""

    def linearize(self, points: Floats) -> Quadratic:
        """The same, with the Gauss-Newton model of the objective."""


def needs_scaling(squares: Floats) -> Mask:
    """Which sums of squares are undefined, or too large or small to multiply."""
    return ~((squares < _MOST_SQUARE) & (squares > _LEAST_SQUARE))


def normal_equations(jacobian: Floats, residuals: Floats) -> tuple[Floats, Floats, Floats]:
    """(normal, gradient, scale) from the predictions' Jacobian, which is overwritten."""
    normal = jacobian @ jacobian.mT
    squares = normal.diagonal(0, 1, 2)
    if not np.count_nonzero(extreme := needs_scaling(squares)):
        lengths = scale = np.sqrt(squares)
    else:
        # Undefined slopes count as flat, and extreme ones are scaled before they are squared.
        slopes, size = jacobian[extreme], np.ones(squares.shape)
        slopes[~np.isfinite(slopes)] = 0.0
        size[extreme] = largest = np.maximum(np.abs(slopes).max(axis=1), 1e-300)
        jacobian[extreme] = slopes / largest[:, None]
        normal = jacobian @ jacobian.mT
        lengths = np.sqrt(normal.diagonal(0, 1, 2))
        lengths[lengths == 0] = 1.0
        scale = lengths * size
    gradient = -np.vecdot(jacobian, residuals[:, None, :]) / lengths
    return normal / (lengths[:, :, None] * lengths[:, None, :]), gradient, scale


class FullObjective:
    """Any model under any criterion, with every parameter steered."""

    def __init__(self, problem: Problem, budget: EvaluationBudget | None = None) -> None:
        self.problem = problem
        self.budget = budget or EvaluationBudget(0)
        self.moving = np.arange(len(problem.names))

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        self.budget.count(len(points))
        return points, self.problem.objective(points)

    def linearize(self, points: Floats) -> Quadratic:
        problem, criterion = self.problem, self.problem.criterion
        self.budget.count(len(points) * (1 + len(self.moving)))
        curved = not (criterion.is_least_squares or criterion.has_corner)
        if curved and len(problem.y) >= _NEWTON_ROWS and (here := self._by_newton(points)):
            return here
        predicted, jacobian = problem.model.values_and_jacobian(points, problem.inputs)
        if criterion.is_least_squares:  # its working weights are the problem's own
            residuals = problem.y - predicted
            if problem.root_weights is not None:
                residuals *= problem.root_weights
                jacobian *= problem.root_weights
            values = np.vecdot(residuals, residuals)
            equations = normal_equations(jacobian, residuals)
            return Quadratic(points, problem.ruling_out(points, values), *equations)
        costs, weights, slopes, direct = criterion.working(problem, points, predicted, newton=False)
        gradient = np.vecdot(jacobian, slopes[:, None, :]) + direct
        if criterion.is_deviance:
            weights = _stiffened(problem, predicted, jacobian, weights, gradient)
        jacobian *= np.sqrt(weights)[:, None, :]
        normal, _, scale = normal_equations(jacobian, weights)
        values = problem.ruling_out(points, costs.sum(axis=1))
        return Quadratic(points, values, normal, gradient / (2 * scale), scale)

    def _by_newton(self, points: Floats) -> Quadratic | None:
        """With the loss's own curvature, unless that is no bowl at one of the points."""
        values, gradient = np.zeros(len(points)), np.zeros(points.shape)
        normal: Floats = np.zeros((*points.shape, points.shape[1]))
        for block in self.problem.blocks:
            predicted, jacobian = block.model.values_and_jacobian(points, block.inputs)
            costs, weights, slopes, direct = block.criterion.working(block, points, predicted, True)
            values += costs.sum(axis=1)
            gradient += np.vecdot(jacobian, slopes[:, None, :]) + direct
            normal += jacobian * weights[:, None, :] @ jacobian.mT
        squares = normal.diagonal(axis1=1, axis2=2)
        if needs_scaling(squares).any():
            return None
        scale = np.sqrt(squares)
        normal = normal / scale[:, :, None] / scale[:, None, :]
        if not np.isfinite(normal).all() or np.linalg.eigvalsh(normal).min() < -_LEAST_DAMPING:
            return None
        values = self.problem.ruling_out(points, values)
        return Quadratic(points, values, normal, gradient / (2 * scale), scale)


def _stiffened(
    problem: Problem, means: Floats, jacobian: Floats, weights: Floats, gradient: Floats
) -> Floats:
    """More weight for each row whose mean the next step would take past what a count allows.

    A count of 0 draws its mean towards 0, where the best fit may well lie. Steps that overshoot
    are rejected, and would stall every parameter. With these weights a step goes most of the way.
    """
    least, most = problem.criterion.possible
    if min((means - least).min(), (most - means).min()) > _CLEAR_OF_LIMIT:
        return weights
    for _ in range(_STIFFENINGS):
        normal, _, scale = normal_equations(jacobian * np.sqrt(weights)[:, None, :], weights)
        steps = damped_steps(normal, gradient / (2 * scale), np.full((1, 1), _SLIDING_DAMPING))
        changes = ((steps / scale)[:, None, :] @ jacobian)[:, 0]
        room = np.where(changes < 0, means - least, most - means)
        excess = np.nan_to_num(np.abs(changes) / (_MOST_OF_THE_WAY * room), posinf=1.0)
        if not (excess > 1 / _MOST_OF_THE_WAY).any():
            break
        weights = weights * excess.clip(1, _MOST_STIFFENING)
    return weights


def stepped(values: Floats, steps: Floats, geometric: Mask | None) -> Floats:
    if geometric is None:
        return values + steps
    return np.where(geometric & (values != 0), values * np.exp(steps / values), values + steps)


def damped_steps(normal: Floats, gradient: Floats, damping: Floats) -> Floats:
    """`damping` has a row for each point, of one value or of one for each parameter."""
    if gradient.shape[1] == 1:
        return -gradient / (normal[:, 0] + damping)
    system = normal.copy()
    system.reshape(len(system), -1)[:, :: gradient.shape[1] + 1] += damping
    try:
        return np.asarray(np.linalg.solve(system, -gradient[..., None])[..., 0], float)
    except np.linalg.LinAlgError:
        return -gradient / (1 + damping)


def presses_on_bound(values: Floats, gradient: Floats, lower: Floats, upper: Floats) -> Mask:
    return ((values <= lower) & (gradient > 0)) | ((values >= upper) & (gradient < 0))


class Damping:
    """Nielsen's rule, for each of several descents. The normal matrix has a unit diagonal."""

    def __init__(self, count: int = 1, first: float = FIRST_DAMPING) -> None:
        self.values = np.full(count, first)
        self._growth = np.full(count, _FIRST_GROWTH)

    @property
    def exhausted(self) -> Mask:
        return self.values > _MOST_DAMPING

    def update(
        self, gain: Floats | float, expected: Floats | float, rows: Indices | slice = slice(None)
    ) -> None:
        """Less after a step that gained as foretold, and ever more after each that failed."""
        better, growth = gain > 0, self._growth[rows]
        shrink = np.fmax(1 - (2 * np.divide(gain, expected) - 1) ** 3, _MOST_SHRINKAGE)
        factor = np.where(better, shrink, growth)
        self.values[rows] = np.maximum(self.values[rows] * factor, _LEAST_DAMPING)
        self._growth[rows] = np.where(better, _FIRST_GROWTH, 2 * growth)


class BatchedLevenbergMarquardt:
    """`held` marks, for each point, the moving parameters that it must leave alone.

    Those marked `geometric` step in their logarithm, which straightens valleys such as that of
    b*EXP(-k*x) on calendar years. A point retires once it expects to gain less than `tolerance`
    of its value.
    """

    def __init__(
        self,
        objective: SearchObjective,
        points: Floats,
        tolerance: float,
        held: Mask | None = None,
        geometric: Mask | None = None,
        damping: float = FIRST_DAMPING,
    ) -> None:
        self._objective = objective
        self._geometric = geometric if geometric is not None and geometric.any() else None
        self._tolerance = tolerance
        self._floor = objective.problem.noise_floor
        self._held = held
        self._lower = objective.problem.lower[objective.moving]
        self._upper = objective.problem.upper[objective.moving]
        self._bounded = bool(np.isfinite(self._lower).any() or np.isfinite(self._upper).any())
        self._damping = Damping(len(points), damping)
        self.here = objective.linearize(points.copy())
        self.points, self.values = self.here.points, self.here.values
        self.active: Mask = np.isfinite(self.values) & bool(len(objective.moving))

    def run(self, steps: int) -> None:
        for _ in range(steps):
            if not np.count_nonzero(self.active):
                break
            self.step()

    def step(self) -> None:
        """Move every active point, or retire it if it has nowhere to go."""
        rows = self.active.nonzero()[0]
        here, moving = self.here, self._objective.moving
        damping, trial = self._damping.values[rows], here.points.take(rows, 0)
        moved, expected = self._proposals(rows, trial.take(moving, 1))
        trial[:, moving] = np.clip(moved, self._lower, self._upper) if self._bounded else moved
        if self._objective.problem.constraints:
            self._slide(rows, trial, expected)
        there = self._objective.linearize(trial)
        before = here.values[rows]
        gain = before - there.values
        better = gain > 0
        (accepted,) = better.nonzero()
        improved = rows[accepted]
        for kept, found in zip(here, there, strict=True):
            kept[improved] = found.take(accepted, 0)
        self._damping.update(gain, expected, rows)

        slight = self._tolerance * np.abs(before) + self._floor
        caution = np.maximum(np.minimum(_TRUSTED_DAMPING / damping, 1), _MOST_CAUTION)
        self.active[rows] = (expected > slight * caution**better) & (damping <= _MOST_DAMPING)

    def _slide(self, rows: Indices, trial: Floats, expected: Floats) -> None:
        """Correct the trials that break a constraint, and what they are expected to gain."""
        problem, moving = self._objective.problem, self._objective.moving
        (broken,) = np.nonzero(~problem.constraints.hold(problem.names, trial))
        if not len(broken):
            return
        rows = rows[broken]
        (normal, gradient), scale = self._free_equations(rows), self.here.scale[rows]
        damping = np.maximum(self._damping.values[rows], _SLIDING_DAMPING)[:, None, None]
        is_free = np.ones(scale.shape, bool) if self._held is None else ~self._held[rows]
        reach = is_free / np.maximum(scale, _LEAST_SQUARE**0.25)
        freedom = np.zeros((len(rows), trial.shape[1], trial.shape[1]))
        inverse = np.linalg.inv(normal + damping * np.eye(len(moving)))
        freedom[:, moving[:, None], moving] = inverse * reach[:, :, None] * reach[:, None, :]
        trial[broken] = problem.constraints.met(
            problem.names, trial[broken], freedom, (problem.lower, problem.upper)
        )
        steps = (trial[broken] - self.points[rows])[:, moving] * scale
        gains = np.abs(np.vecdot(steps, 2 * gradient + (normal @ steps[..., None])[..., 0]))
        expected[broken] = np.where(np.isfinite(gains), gains, expected[broken])

    def promised(self, rows: Indices) -> Floats:
        """What a full Gauss-Newton step would be expected to gain."""
        normal, gradient = self._free_equations(rows)
        steps = damped_steps(normal, gradient, np.full((1, 1), _LEAST_DAMPING))
        gains: Floats = -np.vecdot(steps, gradient)
        return gains

    def _proposals(self, rows: Indices, at: Floats) -> tuple[Floats, Floats]:
        """Where the moving parameters should go from `at`, and what that is expected to gain."""
        normal, gradient = self._free_equations(rows)
        damping = self._damping.values[rows, None]
        scaled = damped_steps(normal, gradient, damping)
        expected = np.vecdot(scaled, damping * scaled - gradient)
        return stepped(at, scaled / self.here.scale.take(rows, 0), self._geometric), expected

    def _free_equations(self, rows: Indices) -> tuple[Floats, Floats]:
        normal, gradient = self.here.normal.take(rows, 0), self.here.gradient.take(rows, 0)
        held = None if self._held is None else self._held[rows]
        if self._bounded:
            at = self.points[rows][:, self._objective.moving]
            pressing = presses_on_bound(at, gradient, self._lower, self._upper)
            held = pressing if held is None else held | pressing
        if held is None:
            return normal, gradient
        return normal * ~(held[:, :, None] | held[:, None, :]), gradient * ~held


def refit(
    problem: Problem,
    starts: Floats,
    held: Mask | None = None,
    budget: EvaluationBudget | None = None,
    steps: int = 200,
    tolerance: float = 1e-12,
) -> tuple[Floats, Floats]:
    """The local minimum below each start, and its value. `held` is population x parameters."""
    with np.errstate(all="ignore"):
        starts = problem.allowed(starts, held)
        descent = BatchedLevenbergMarquardt(FullObjective(problem, budget), starts, tolerance, held)
        descent.run(steps)
    return descent.points, descent.values
