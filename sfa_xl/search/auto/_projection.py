"""Variable projection: the objective with the linear parameters solved at every point.

For a model offset(t) + B(t) c, the best coefficients c at each t leave the residual

    r(t) = (I - Q Q') (y - offset(t)),    where B = Q R,

so only t is searched for (G. H. Golub and V. Pereyra, SIAM Journal on Numerical Analysis 10, 1973).
The Jacobian is (I - Q Q') J, with J the model's own at (t, c) (L. Kaufman, BIT 15, 1975). The term
that this drops is orthogonal to r, so the gradient is exact and the optimum is the true one.

Q and R are found for a whole population at once, from Cholesky's factor of B'B. That would lose
columns that differ in the ninth digit, as 1 and 1-EXP(-x/b) do when x is far from zero, so those
get Gram-Schmidt with reorthogonalization. Bounds on c are met by an active-set method on R, after
P. B. Stark and R. L. Parker, Bounded-variable least-squares, Computational Statistics 10, 1995.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from sfa_xl.base import Columns, Floats, Indices
from sfa_xl.formula import Stages
from sfa_xl.search._levenberg_marquardt import (
    FullObjective,
    Quadratic,
    needs_scaling,
    normal_equations,
)
from sfa_xl.search._problem import Problem
from sfa_xl.search._task import EvaluationBudget

# What is left of a slope that the linear parameters can mimic is rounding error below the first
# share, and may be below the second.
_LEAST_SLOPE, _DOUBTFUL_SLOPE = 1e-13, 1e-7
_BLOCK_ROWS = 2**14  # evaluated at once, which limits the size of the formula's temporary arrays
_HEADROOM = 1e12  # a coefficient this close to overflowing would overflow in the formula itself
_BATCH_CELLS = 2**17  # so that a batch stays in the processor's cache


class Projector(Protocol):
    """What variable projection needs of a model, whatever rows it is used on.

    `phases` pairs the column of each sinusoid's amplitude with the index of its phase.
    """

    linear: Indices
    moving: Indices
    phases: tuple[tuple[int, int], ...]
    has_offset: bool

    def bind(self, columns: Columns) -> Stages:
        """First the linear columns, the offset and the phases' rates; then the moving slopes."""


class ProjectedObjective:
    """Least squares over the parameters that are not linear."""

    def __init__(self, projector: Projector, problem: Problem, budget: EvaluationBudget) -> None:
        self.problem = problem
        self.budget = budget
        self.moving = projector.moving
        self._projector = projector
        self._count = len(projector.linear) + len(projector.phases)
        size = _BLOCK_ROWS if problem.model.independent_rows else len(problem.y)
        self._blocks = [
            (rows, projector.bind({name: x[rows] for name, x in problem.columns.items()}))
            for at in range(0, len(problem.y), size)
            for rows in [slice(at, at + size)]
        ]
        self._lower = np.full(self._count, -np.inf)
        self._upper = np.full(self._count, np.inf)
        amplitudes = {column for column, _ in projector.phases}
        for column, index in enumerate(projector.linear):
            if column not in amplitudes:
                self._lower[column] = problem.lower[index]
                self._upper[column] = problem.upper[index]
        self._headroom = np.full(len(problem.names), _HEADROOM)
        self._bounded = bool(np.isfinite([self._lower, self._upper]).any())
        self._batch = max(_BATCH_CELLS // (len(problem.y) * (self._count + 1)), 1)

    def drawn_in(self, share: float) -> "ProjectedObjective":
        y = self.problem.y
        problem = replace(self.problem, y=y.mean() + share * (y - y.mean()))
        return ProjectedObjective(self._projector, problem, self.budget)

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        if len(points) > self._batch:
            parts = [self.evaluate(part) for part in self._batches(points)]
            return np.concatenate([p for p, _ in parts]), np.concatenate([v for _, v in parts])
        self.budget.count(len(points))
        points = points.copy()
        return points, self._solve(points)[0]

    def linearize(self, points: Floats) -> Quadratic:
        if len(points) > self._batch:
            parts = [self.linearize(part) for part in self._batches(points)]
            return Quadratic(*[np.concatenate(field) for field in zip(*parts, strict=True)])
        self.budget.count(len(points) * (1 + len(self.moving)))
        points = points.copy()
        values, stack, stages = self._solve(points)
        if not len(self.moving):
            nothing = np.empty((len(points), 0))
            return Quadratic(points, values, np.empty((len(points), 0, 0)), nothing, nothing.copy())
        jacobian = np.empty((len(points), len(self.moving), stack.shape[2]))
        for rows, run in self._blocks:
            slopes = next(stages) if len(self._blocks) == 1 else list(run(points))[1]
            for index, slope in enumerate(slopes):
                jacobian[:, index, rows] = slope
        if self.problem.root_weights is not None:
            jacobian *= self.problem.root_weights
        basis = stack[:, :-1]
        along = jacobian @ basis.mT
        if np.count_nonzero(np.isfinite(along)) < along.size:
            # 1/(1+EXP(800)) is flat, though its slope is computed as inf/inf.
            jacobian[~np.isfinite(jacobian)] = 0.0
            along = jacobian @ basis.mT
        jacobian -= along * basis if self._count == 1 else along @ basis
        normal, gradient, scale = normal_equations(jacobian, stack[:, -1])
        mimicked = np.abs(along[:, :, 0]) if self._count == 1 else np.abs(along).max(axis=2)
        if np.count_nonzero(scale < _DOUBTFUL_SLOPE * mimicked):
            # What is left may lie along a basis that is not quite orthonormal.
            inside = np.square(jacobian @ basis.mT).sum(axis=2)
            real = (scale > _LEAST_SLOPE * mimicked) & (2 * inside < np.vecdot(jacobian, jacobian))
            normal *= real[:, :, None] & real[:, None, :]
            gradient *= real
        return Quadratic(points, values, normal, gradient, scale)

    def _batches(self, points: Floats) -> list[Floats]:
        return np.array_split(points, -(-len(points) // self._batch))

    def stacked(self, points: Floats) -> tuple[Floats, list[Any], Iterator[list[Any]]]:
        """Each point's weighted columns, then what they must fit; the rates; the slopes to come."""
        problem, count = self.problem, self._count
        stack = np.empty((len(points), count + 1, len(problem.y)))
        for rows, run in self._blocks:
            stages = run(points)
            outputs = next(stages)
            for index in range(count):
                stack[:, index, rows] = outputs[index]
            y = problem.y[rows]
            stack[:, count, rows] = y - outputs[count] if self._projector.has_offset else y
        if problem.root_weights is not None:
            stack *= problem.root_weights
        return stack, outputs[count + 1 :], stages

    def _solve(self, points: Floats) -> tuple[Floats, Floats, Iterator[list[Any]]]:
        """Fills in the solved parameters. The stack is the basis, then the residual."""
        stack, rates, stages = self.stacked(points)
        if self._bounded:
            coefficients = enforce_bounds(stack, solve_in_place(stack), self._lower, self._upper)
        else:
            coefficients = _coefficients_in_place(stack)
        self._write(points, coefficients, rates)
        values = np.vecdot(stack[:, -1], stack[:, -1])
        values[~np.isfinite(points @ self._headroom)] = np.inf
        return self.problem.ruling_out(points, values), stack, stages

    def _write(self, points: Floats, coefficients: Floats, rates: list[Any]) -> None:
        linear = self._projector.linear
        points[:, linear] = coefficients[:, : len(linear)]
        for number, (column, index) in enumerate(self._projector.phases):
            along, ahead = coefficients[:, column], coefficients[:, len(linear) + number]
            rate = np.ravel(rates[number])
            phase, turn = np.arctan2(ahead, along) / rate, 2 * np.pi / np.abs(rate)
            lower, upper = self.problem.lower[index], self.problem.upper[index]
            if lower > -np.inf:
                phase = lower + (phase - lower) % turn
            elif upper < np.inf:
                phase = upper - (upper - phase) % turn
            points[:, linear[column]], points[:, index] = np.hypot(along, ahead), phase


# Shares of y's departures from its mean. Least squares may put a curve where a count cannot be,
# such as below 0, but its fit to data that are drawn in towards their mean stays clear of that.
_DRAWN_IN = (0.8, 0.3)


class SeededObjective(FullObjective):
    """Any other objective: plain least squares gives the linear parameters their first values."""

    def __init__(self, problem: Problem, squares: ProjectedObjective) -> None:
        super().__init__(problem, squares.budget)
        is_count = problem.criterion.is_deviance
        self._seeds = [squares, *(squares.drawn_in(share) for share in _DRAWN_IN if is_count)]

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        points, values = super().evaluate(self._seeds[0].evaluate(points)[0])
        for seed in self._seeds[1:]:
            if (failed := values == np.inf).any():
                points[failed], values[failed] = super().evaluate(seed.evaluate(points[failed])[0])
        return points, values


# A column that adds less than this share of its length to those before it is rounding error.
_INDEPENDENT = 1e-11
_FEWEST_FOR_CHOLESKY = 5  # columns; with fewer, Gram-Schmidt is as quick
# The first keeps a singular matrix from ending the whole batch. The basis is then orthonormal to
# about that times the square of the condition number, which the second holds to eight digits.
_RIDGE, _MOST_CONDITION = 1e-14, 1e3
_MOST_RELEASES = 4  # sweeps that may free a coefficient; the later ones only pin, so they end


def solve_in_place(stack: Floats) -> tuple[Floats, Floats, Floats]:
    """Fit the last row of each matrix by the rows before it.

    Those rows become an orthonormal basis, and the last the residual. Returns the coefficients,
    the factors that the rows were scaled down by, and R: the scaled rows in terms of the basis.
    """
    count = stack.shape[1] - 1
    columns = stack[:, :count]
    squares = np.vecdot(columns, columns)
    size = np.ones_like(squares)
    if np.count_nonzero(extreme := needs_scaling(squares)):
        found = columns[extreme]
        size[extreme] = largest = np.maximum(np.abs(found).max(axis=1), 1e-300)
        columns[extreme] = found = found / largest[:, None]
        squares[extreme] = np.vecdot(found, found)
    solve = _by_cholesky if count >= _FEWEST_FOR_CHOLESKY else _by_gram_schmidt
    coefficients, r_factor = solve(stack, np.sqrt(squares))
    return coefficients / size, size, r_factor


def _coefficients_in_place(stack: Floats) -> Floats:
    """The same without R. One column is the commonest case, and needs a third of the calls."""
    if stack.shape[1] == 2:
        column, residual = stack[:, 0], stack[:, 1]
        squares = np.vecdot(column, column)
        if not np.count_nonzero(needs_scaling(squares)):
            lengths = np.sqrt(squares)[:, None]
            column /= lengths
            along = np.vecdot(column, residual)[:, None]
            residual -= along * column
            coefficients: Floats = along / lengths
            return coefficients
    return solve_in_place(stack)[0]


def _by_cholesky(stack: Floats, lengths: Floats) -> tuple[Floats, Floats]:
    """With B'B = L L', the basis is Q = B L'^-1. Ill-conditioned matrices are handed on."""
    count = lengths.shape[1]
    columns, residual = stack[:, :count], stack[:, count:]
    units = (lengths > 0) / (lengths + 1e-300)
    gram = columns @ stack.mT  # with the last row too, as NumPy's routine for B'B alone is slower
    gram = gram[:, :, :count] * units[:, :, None] * units[:, None, :]
    gram.reshape(len(stack), -1)[:, :: count + 1] = 1 + _RIDGE
    try:
        lower = np.linalg.cholesky(gram)
        inverse = np.linalg.inv(lower)
    except np.linalg.LinAlgError:
        return _by_gram_schmidt(stack, lengths)
    hard = (np.abs(inverse).max(axis=(1, 2)) > _MOST_CONDITION).nonzero()[0]
    if len(hard) == len(stack):
        return _by_gram_schmidt(stack, lengths)
    others = stack[hard]
    inverse *= units[:, None, :]
    columns[:] = basis = inverse @ columns
    along = residual @ basis.mT
    residual -= along @ basis
    rest = residual @ basis.mT
    residual -= rest @ basis
    along += rest
    coefficients = (along @ inverse)[:, 0]
    r_factor = np.concatenate([lower * lengths[:, :, None], along], axis=1).mT
    if len(hard):
        coefficients[hard], r_factor[hard] = _by_gram_schmidt(others, lengths[hard])
        stack[hard] = others
    return coefficients, r_factor


def _by_gram_schmidt(stack: Floats, lengths: Floats) -> tuple[Floats, Floats]:
    count = lengths.shape[1]
    r_factor = np.zeros((len(stack), count, count + 1))
    inverse = np.empty((len(stack), count))
    for index in range(count + 1):
        row, basis = stack[:, index, None], stack[:, :index]
        # One pass leaves rounding error along the basis; a second removes it.
        for _ in range(min(count, 2) if index else 0):
            along = np.vecdot(basis, row)
            row -= along[:, :, None] * basis if index == 1 else along[:, None] @ basis
            r_factor[:, :index, index] += along
        if index < count:
            left = np.sqrt(np.vecdot(row, row)[:, 0]) if index else lengths[:, 0]
            inverse[:, index] = (left > _INDEPENDENT * lengths[:, index]) / (left + 1e-300)
            row *= inverse[:, index, None, None]
            r_factor[:, index, index] = left
    coefficients = r_factor[:, :, count] * inverse
    for index in range(count - 2, -1, -1):
        later = np.vecdot(r_factor[:, index, index + 1 : count], coefficients[:, index + 1 :])
        coefficients[:, index] -= later * inverse[:, index]
    return coefficients, r_factor


def enforce_bounds(
    stack: Floats, solution: tuple[Floats, Floats, Floats], lower: Floats, upper: Floats
) -> Floats:
    """The coefficients within bounds, by active sets. `stack` is left with the free basis."""
    coefficients, size, r_factor = solution
    rows = np.flatnonzero(((coefficients < lower) | (coefficients > upper)).any(axis=1))
    if not len(rows):
        return coefficients
    count = len(lower)
    small = r_factor[rows].transpose(0, 2, 1)
    low, high = lower * size[rows], upper * size[rows]
    found = coefficients[rows] * size[rows]
    pinned = (found < low) | (found > high)
    solved, going = np.empty(small.shape), np.arange(len(rows))
    for sweep in range(count + _MOST_RELEASES):
        part, held = small[going], pinned[going]
        at = np.where(held, np.clip(found[going], low[going], high[going]), 0.0)
        work = part.copy()
        work[:, count] -= (at[:, None] @ part[:, :count])[:, 0]
        work[:, :count] *= ~held[:, :, None]
        latest = found[going] = solve_in_place(work)[0] + at
        solved[going] = work
        outside = (latest < low[going]) | (latest > high[going])
        gradient = -np.vecdot(part[:, :count], work[:, count, None])
        wants_in = held & np.where(latest <= low[going], gradient < 0, gradient > 0)
        wants_in &= (sweep < _MOST_RELEASES) & ~outside.any(axis=1, keepdims=True)
        pinned[going] = (held | outside) & ~wants_in
        going = going[(outside | wants_in).any(axis=1)]
        if not len(going):
            break
    moved = solved @ stack[rows, :count]
    moved[:, count] += stack[rows, count]
    stack[rows] = moved
    coefficients[rows] = np.clip(found / size[rows], lower, upper)
    return coefficients
