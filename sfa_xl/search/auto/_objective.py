"""The objective that the default search moves over: the model on one set of rows.

It is _projection's where the model has linear parameters, and the full one otherwise. Two guards
keep the search from fits that are artefacts. A frequency beyond what the rows can show scores
infinity. And where huge terms cancel, a curve with rounding error e in each of n rows can gain
about n*e^2 from that error alone, so `penalized` charges for it. Both guards are our own.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from sfa_xl.base import Floats, Mask
from sfa_xl.search._criterion import LEAST_SQUARES, ROUNDING_SHARE
from sfa_xl.search._levenberg_marquardt import (
    FIRST_DAMPING,
    BatchedLevenbergMarquardt,
    FullObjective,
    Quadratic,
    SearchObjective,
)
from sfa_xl.search._problem import Problem
from sfa_xl.search._task import EvaluationBudget
from sfa_xl.search.auto._projection import ProjectedObjective, SeededObjective
from sfa_xl.search.auto._sampling import Sampler
from sfa_xl.search.auto._structure import ModelStructure
from sfa_xl.search.auto._waves import Spectrum

# Values up to this many times the problem's noise floor count as an exact fit, since a formula's
# value is rounded more than once.
_FLOOR_MARGIN = 100
# An error e in each prediction changes a sum of squares S by about 2*e*sqrt(S), and e is a few
# epsilons of y.
_ROUNDINGS = 8
_SQUARES_PER_FLOOR = 1 / _FLOOR_MARGIN / ROUNDING_SHARE  # back to the sum of y squared
_ROUNDING_ROWS = 5  # cancellation shows along the whole curve, so a few rows measure it cheaply
# Rounding error is charged for once its sum of squares passes this share of the value plus so
# many floors. The second term spares exact fits, whose value is all rounding.
_HARMLESS_SHARE, _HARMLESS_FLOORS = 1e-6, 1e5
_ROUNDING_PENALTY = 100  # times that sum, so that the charge outweighs what the error could gain
_EPSILON = float(np.finfo(float).eps)


class GuardedObjective:
    """A SearchObjective that also knows how to draw points and descend from them.

    `hints` are rates for each frequency that were found on more rows than these.
    """

    def __init__(
        self,
        structure: ModelStructure,
        problem: Problem,
        budget: EvaluationBudget,
        hints: Mapping[str, Floats] | None = None,
    ) -> None:
        self.structure = structure
        self.problem = problem
        self.budget = budget
        self._hints = hints or {}
        self._unguarded: SearchObjective = FullObjective(problem, budget)
        self.squares: ProjectedObjective | None = None
        if structure.projector is not None:
            self.squares = squares = ProjectedObjective(structure.projector, problem.plain, budget)
            self._unguarded = (
                squares if problem.is_plain_least_squares else SeededObjective(problem, squares)
            )
        self.moving = self._unguarded.moving
        self.geometric = structure.geometric[self.moving]
        self._floor = _FLOOR_MARGIN * problem.noise_floor

    @cached_property
    def sampler(self) -> Sampler:
        spectra = {
            wave.role.name: Spectrum(
                wave,
                self.problem.plain,
                self._hints.get(wave.role.name),
                self.structure.mixes_waves,
            )
            for wave in self.structure.waves
            if self.structure.ablations.spectrum
        }
        return Sampler(
            self.problem.plain, self.structure.roles, spectra, self.structure.break_points
        )

    @property
    def peak_count(self) -> int:
        """How many peaks _pursuit can place. It knows only least squares."""
        like = self.structure.like_peaks
        return len(like.places) if like and self.problem.is_plain_least_squares else 0

    @property
    def _either_sign(self) -> Mask:
        return (self.problem.lower < 0) & (self.problem.upper > 0)

    @property
    def free_heights(self) -> Mask:
        """Those of peaks that the bounds leave free to point either way."""
        return self.structure.peak_heights & self._either_sign

    def with_heights_of_sign(self, sign: int) -> "GuardedObjective":
        """The same, with every peak that is free to point either way pointing one way."""
        problem, free = self.problem, self.free_heights
        widths = self.structure.turning_widths & self._either_sign
        lower = np.where(widths | (free & (sign > 0)), 0.0, problem.lower)
        upper = np.where(free & (sign < 0), 0.0, problem.upper)
        limited = replace(problem, lower=lower, upper=upper)
        return GuardedObjective(self.structure, limited, self.budget, self._hints)

    @property
    def terms_may_cancel(self) -> bool:
        """Not if bounds hold every peak's height to one side of zero."""
        heights, problem = self.structure.peak_heights, self.problem
        return not heights.any() or problem.lower[heights].min() < 0 < problem.upper[heights].max()

    def under_least_squares(self, budget: EvaluationBudget) -> "GuardedObjective":
        return GuardedObjective(
            self.structure, self.problem.plain.under(LEAST_SQUARES), budget, self._hints
        )

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        points, values = self._unguarded.evaluate(points)
        if self.structure.guard is not None:
            values[self.structure.guard(points)] = np.inf
        return points, values

    def linearize(self, points: Floats) -> Quadratic:
        here = self._unguarded.linearize(points)
        if self.structure.guard is not None:
            here.values[self.structure.guard(here.points)] = np.inf
        return here

    def descent(
        self,
        points: Floats,
        tolerance: float,
        held: Mask | None = None,
        damping: float = FIRST_DAMPING,
    ) -> BatchedLevenbergMarquardt:
        """`held` covers every parameter."""
        held = None if held is None else held[:, self.moving]
        return BatchedLevenbergMarquardt(self, points, tolerance, held, self.geometric, damping)

    @cached_property
    def _rounding(self) -> Callable[[Floats], Floats]:
        assert self.structure.rounding is not None
        plain = self.problem.plain
        few = plain.take(np.arange(_ROUNDING_ROWS) * (len(plain.y) - 1) // (_ROUNDING_ROWS - 1))
        run = self.structure.rounding.bind(few.columns)
        weights = _EPSILON * (1.0 if few.root_weights is None else few.root_weights)
        return lambda points: run(points)[0] * weights * np.ones((len(points), 1))

    def rounding(self, points: Floats) -> Floats:
        """About how far rounding error moves each point's curve, at the worst of a few rows."""
        if self.structure.rounding is None:
            return np.zeros(len(points))
        errors = np.abs(self._rounding(points))
        worst: Floats = np.where(errors < np.inf, errors, 0.0).max(axis=1)
        return worst

    def penalized(self, points: Floats, values: Floats) -> Floats:
        """The values, raised where huge terms cancel so far that rounding error is fitted."""
        if not self.problem.is_plain_least_squares:
            return values
        error = np.square(self.rounding(points)) * len(self.problem.y)
        harmless = _HARMLESS_SHARE * values + _HARMLESS_FLOORS * self._floor
        return np.where(error > harmless, values + _ROUNDING_PENALTY * error, values)

    def slack(self, value: float, share: float = 0.0) -> float:
        """A share of a value, plus the rounding error in it."""
        rounding = _ROUNDINGS * _EPSILON * math.sqrt(abs(value) * self._floor * _SQUARES_PER_FLOOR)
        return float((share + _ROUNDINGS * _EPSILON) * abs(value) + rounding + self._floor)

    def is_exact(self, value: float) -> bool:
        return 0 <= value <= self._floor
