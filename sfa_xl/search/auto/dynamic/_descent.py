"""Levenberg-Marquardt for rate constants, which are wrong by factors and not by amounts.

A parameter p steps in u = asinh(p/s). That is its logarithm where |p| is well above s, and lets it
pass through zero where it is not. A parameter that may change sign has for s the value at which it
all but ceases to matter, and any other has s near 0.

The damping is the same for every u, as Levenberg had it. Marquardt's would give the longest steps
to the parameters that matter least, and send a rate to where it is instant or nil and can never
return (parameter evaporation).
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sfa_xl.base import Columns, Floats, Indices, Mask
from sfa_xl.formula import Stages, derivative, linear_parameters, substitute
from sfa_xl.models import DynamicModel
from sfa_xl.search._levenberg_marquardt import (
    BatchedLevenbergMarquardt,
    FullObjective,
    SearchObjective,
    damped_steps,
)
from sfa_xl.search._problem import Problem
from sfa_xl.search._task import EvaluationBudget
from sfa_xl.search.auto._projection import ProjectedObjective, SeededObjective


class _OutputProjector:
    """For a gain and a baseline, as in y = gain*A + blank."""

    phases: tuple[tuple[int, int], ...] = ()
    has_offset = True

    def __init__(self, model: DynamicModel, linear: Sequence[str]) -> None:
        self._model, output = model, model.system.output
        solved = np.isin(model.parameters, linear)
        self.linear, self.moving = np.flatnonzero(solved), np.flatnonzero(~solved)
        columns = [derivative(output, model.parameters[at]) for at in self.linear]
        self._parts = (*columns, substitute(output, dict.fromkeys(linear, 0.0)))

    def bind(self, columns: Columns) -> Stages:
        def run(points: Floats) -> Iterator[list[Any]]:
            yield self._model.outputs(self._parts, points, columns)
            yield list(self._model.jacobian(points, columns)[:, self.moving].swapaxes(0, 1))

        return run


def objective_of(problem: Problem, budget: EvaluationBudget) -> SearchObjective:
    """With the parameters solved in which the output is linear."""
    model = problem.model
    assert isinstance(model, DynamicModel)
    outer = [name for name in model.outer_parameters if name not in problem.entangled]
    if not (linear := linear_parameters(model.system.output, outer)):
        return FullObjective(problem, budget)
    squares = ProjectedObjective(_OutputProjector(model, linear), problem, budget)
    return squares if problem.criterion.is_least_squares else SeededObjective(problem, squares)


_FAR_DAMPING, NEAR_DAMPING = 1e-2, 1e-5  # to begin with, from a random draw and from a near miss
_LONGEST = 1.5  # step in u, a factor of 4.5: further on, a trajectory is nothing like the last
_NEGLIGIBLE = 0.1  # of the residuals' length: a parameter that moves the curve less hardly matters
_NEAR_ZERO = 1e-9  # of a parameter, as its s: enough to keep asinh finite, too little to cross zero
_LEAST_WEIGHT, _MOST_WEIGHT = 1e-9, 1e30  # of the damping, beyond which arithmetic would fail
# After the first steps, a point is dropped if so many more at its recent pace would not be enough.
_FREE_STEPS, _HORIZON, _PACE_MEMORY = 3, 25, 0.5
_HALVING_STEPS, FEWEST = 4, 3  # between halvings of those that go on, and how many they leave
AT_HOME = 0.05  # points within this share of each other, in every parameter, are one point
_FOLLOWING = 1e-3  # a point within this share of the one ahead of it is on the same way down


class RatioDescent(BatchedLevenbergMarquardt):
    """`crossing` marks what may change sign, for each point or for all of them.

    The `plain` parameters, such as phases and logarithms, step by amounts. Both masks cover every
    parameter.
    """

    def __init__(
        self,
        objective: SearchObjective,
        points: Floats,
        tolerance: float,
        crossing: Mask | bool,
        plain: Mask,
        damping: float = _FAR_DAMPING,
    ) -> None:
        super().__init__(objective, points, tolerance, damping=damping)
        self._crossing = np.broadcast_to(crossing, points.shape)[:, objective.moving]
        self._plain = plain[objective.moving]

    def _proposals(self, rows: Indices, at: Floats) -> tuple[Floats, Floats]:
        normal, gradient = self._free_equations(rows)
        scale, misfit = self.here.scale[rows], np.sqrt(np.abs(self.values[rows]))[:, None]
        crossing = self._crossing[rows] | (at == 0)
        s = np.maximum(crossing * _NEGLIGIBLE * misfit / scale, _NEAR_ZERO * abs(at))
        # How far a unit step in each u moves the curve.
        reach = scale * np.where(self._plain, 1.0, np.hypot(at, s))
        felt = reach * (normal.diagonal(axis1=1, axis2=2) > 0)
        weights = np.square(np.minimum(felt.max(axis=1, keepdims=True), misfit) / felt)
        weights = np.fmin(weights, _MOST_WEIGHT).clip(min=_LEAST_WEIGHT)
        scaled = damped_steps(normal, gradient, self._damping.values[rows, None] * weights)
        scaled *= np.fmin(_LONGEST / np.abs(scaled / reach).max(axis=1, keepdims=True), 1.0)
        expected = -np.vecdot(scaled, 2 * gradient + (normal @ scaled[..., None])[..., 0])
        steps = scaled / reach
        moved = np.where(self._plain, at + steps, s * np.sinh(np.arcsinh(at / s) + steps))
        return np.where(np.isfinite(moved) & (steps != 0), moved, at), expected

    def race(self, steps: int, teams: Indices) -> Mask:
        """Descend, dropping the points that will not catch the best of their own team.

        `teams` counts up from 0 along the points. Returns which points came to rest by themselves.
        """
        firsts, sizes = np.unique(teams, return_index=True, return_counts=True)[1:]
        values, active, rested = self.values, self.active, np.zeros(len(teams), bool)
        for step, pace, stopped in self._paces(steps):
            rested |= stopped
            if step >= _FREE_STEPS:
                order = np.lexsort([values, teams])
                ranked = values[order]
                going = active[order] & (ranked - ranked[firsts][teams] <= _HORIZON * pace[order])
                following = ranked[1:] - ranked[:-1] <= _FOLLOWING * np.abs(ranked[1:])
                going[1:] &= ~following | (teams[1:] != teams[:-1])
                ahead = going.cumsum() - going
                quotas = np.maximum(sizes >> (step // _HALVING_STEPS), FEWEST)
                active[order] = going & (ahead < (ahead[firsts] + quotas)[teams])
        return rested

    def seek(self, steps: int, goal: float, home: Floats) -> None:
        """Descend to the value `goal`, dropping the points that will not, or are heading `home`."""
        for step, pace, _ in self._paces(steps):
            self.active &= self.values > goal
            self.active &= ~np.isclose(self.points, home, AT_HOME, 0).all(axis=1)
            if step >= _FREE_STEPS:
                self.active &= self.values <= _HORIZON * pace

    def _paces(self, steps: int) -> Iterator[tuple[int, Floats, Mask]]:
        """After each step: its number, each point's recent gain, and which have just stopped."""
        pace = np.zeros(len(self.values))
        for step in range(1, steps + 1):
            if not self.active.any() or self._objective.budget.spent:
                break
            before, going = self.values.copy(), self.active.copy()
            self.step()
            pace = np.fmax(before - self.values, _PACE_MEMORY * pace)
            yield step, pace, going & ~self.active
