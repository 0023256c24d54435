"""The linear approximation of the model at the fitted point, from which errors and checks start.

Near the estimates the predictions change by J*step, where J is the weighted Jacobian, and the
covariance of the estimates is sigma^2 (J'J)^-1 (Bates and Watts, Nonlinear Regression Analysis
and Its Applications, 1988, chapter 2). J is reduced to the small R of J = QR, and R with columns
of unit norm is U S V'. In those scaled coordinates

    (J'J)^-1 = V S^-2 V'

so neither the units nor the square of the condition number cost any digits. The singular vectors
whose values are lost in the error of J span its null space: changes that leave the curve as it is.
On a long table, R comes from Cholesky's factor of J'J, if that is well enough conditioned.

Where the approximation is in doubt, `refit_held` asks the model itself.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sfa_xl.base import Floats, Indices, Mask
from sfa_xl.formula import evaluate, rounding_error
from sfa_xl.search import Problem, refit

# Rows factored at once: pieces that stay in the processor's cache.
_QR_ROWS = 2048
# With no smaller eigenvalue than this, the scaled J'J keeps 11 digits.
_WELL_CONDITIONED = 1e-5
# Numbers between these can be squared without overflow or underflow, with room for sums.
_LEAST_NORM, _MOST_NORM = 1e-140, 1e140


def norms(rows: Floats) -> Floats:
    """Euclidean norms along the last axis, safe for entries whose squares would overflow."""
    if not rows.shape[-1]:
        return np.zeros(rows.shape[:-1])
    size = np.abs(rows).max(axis=-1, keepdims=True)
    scaled = rows / np.where(size > 0, size, 1.0)
    result: Floats = size[..., 0] * np.sqrt(np.vecdot(scaled, scaled))
    return result


def r_factor_of(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _r_by_qr(jacobian: Floats) -> Floats:
    """For a finite Jacobian laid out as parameters x rows."""
    starts = range(0, jacobian.shape[1], _QR_ROWS)
    pieces = [r_factor_of(jacobian[:, at : at + _QR_ROWS].T) for at in starts]
    return pieces[0] if len(pieces) == 1 else r_factor_of(np.vstack(pieces))


def _r_by_cholesky(normal: Floats) -> Floats | None:
    """From J'J, which is far quicker to form; None where that would cost digits."""
    scale = np.sqrt(normal.diagonal())
    if not (len(scale) and scale.min() > _LEAST_NORM and scale.max() < _MOST_NORM):
        return None
    scaled = normal / np.outer(scale, scale)
    if np.linalg.eigvalsh(scaled)[0] < _WELL_CONDITIONED:
        return None
    r_factor: Floats = np.linalg.cholesky(scaled).T * scale
    return r_factor


# An error in J turns a null vector by about that error over the least singular value kept. A
# parameter's share in the null space counts only if it is this many times as large.
_NULL_MARGIN = 10
# Whatever that gives, a share below the first is rounding and one above the second is real.
_LEAST_NULL_SHARE, _MOST_NULL_SHARE = 1e-11, 1e-2


@dataclass(frozen=True, eq=False)
class UnscaledCovariance:
    """The covariance for a sigma of 1, as R's cov.unscaled, of the parameters times `scale`.

    root @ root.T is (J'J)^-1 where the data determine the parameters, and the columns of
    `null_space` span the rest. Both have rows of zeros for the parameters that were held.
    """

    scale: Floats  # the norms of J's columns
    root: Floats
    null_space: Floats
    null_tolerance: float  # a smaller share in the null space may be rounding error

    @property
    def nullity(self) -> int:
        """How many parameters are too many."""
        return int(self.null_space.shape[1])

    @property
    def aliased(self) -> Mask:
        """The parameters that have a share in the null space, and so cannot be identified."""
        return norms(self.null_space) > self.null_tolerance

    @property
    def errors(self) -> Floats:
        """Each parameter's standard error for a sigma of 1."""
        return norms(self.root) / self.scale

    def errors_of(self, gradients: Floats) -> Floats:
        """The same for quantities (quantities x parameters); NaN for one that is not estimable."""
        scaled = gradients / self.scale
        errors = norms(scaled @ self.root)
        if self.nullity:
            errors[norms(scaled @ self.null_space) > self.null_tolerance * norms(scaled)] = np.nan
        return errors

    def valley(self, index: int | np.intp) -> Floats:
        """How the parameters move together, to keep the best fit, as this one moves by 1."""
        basis = self.null_space if self.aliased[index] else self.root
        along: Floats = basis @ basis[index]
        along *= self.scale[index] / self.scale / along[index]
        return along

    def take(self, places: Indices) -> "UnscaledCovariance":
        """That of some of the parameters, still allowing for the others."""
        scale, root, null_space = self.scale[places], self.root[places], self.null_space[places]
        return replace(self, scale=scale, root=root, null_space=null_space)


def covariance_from(r_factor: Floats, free: Mask, tolerance: float) -> UnscaledCovariance:
    """Singular values below `tolerance` times the largest count as zero."""
    scale = norms(r_factor.T)
    scale[scale == 0] = 1.0
    count = int(free.sum())
    vectors, singular = np.zeros((len(free), count)), np.zeros(count)
    if count:
        _, found, transposed = np.linalg.svd((r_factor / scale)[:, free])
        vectors[free], singular[: len(found)] = transposed.T, found
    kept = singular > tolerance * singular.max(initial=0.0)
    share = _NULL_MARGIN * tolerance / singular[kept].min(initial=1.0)
    share = min(max(share, _LEAST_NULL_SHARE), _MOST_NULL_SHARE)
    return UnscaledCovariance(scale, vectors[:, kept] / singular[kept], vectors[:, ~kept], share)


# Rows whose Jacobian is in memory at once.
_BLOCK_ROWS = 2**13
# Checks on the curve's shape look at no more rows than this, so that long tables stay quick.
_SAMPLE_ROWS = 2048
# Steps of the golden ratio spread evenly, and fall in step with no period in the data.
_GOLDEN_STEP = 0.6180339887498949
# The relative error of J: a hundred roundings, or the seven digits of a numerical derivative.
_EXACT_JACOBIAN, _INEXACT_JACOBIAN = 2e-14, 1e-7
# As shares of y's size: a spread below the first is rounding, so y is constant. Any other counts
# as at least the second, or y's own rounding would look large beside it.
_CONSTANT_SPREAD, _LEAST_SPREAD = 1e-14, 1e-11
# Scatter is taken for arithmetic, not noise, below any of these: a share of y's spread, which is
# larger for a model computed to a tolerance; a share of y's size; and so many rounding errors.
_EXACT_RESOLUTION, _INEXACT_RESOLUTION = 1e-9, 1e-6
_SIZE_RESOLUTION, _ROUNDINGS_RESOLVED = 1e-13, 30
_UNIT_ROUNDOFF = 2.0**-53  # the most by which one rounding changes a number, as a share of it
# The resolution has to have a square.
_LEAST_RESOLUTION, _MOST_RESOLUTION = 1e-150, 1e150
# A move is linear if J foretells its effect to within this share. Errors need only be roughly so.
_LINEAR_ENOUGH = 0.5


class Linearization:
    """Use inside `np.errstate(all="ignore")`. Residuals and derivatives are weighted."""

    r_factor: Floats
    gradient: Floats  # -J'r, half that of the objective
    sample_jacobian: Floats  # parameters x picked rows

    def __init__(self, problem: Problem, point: Floats) -> None:
        self.problem, self.point = problem, point
        self.names = problem.names
        self.rows = len(problem.y)
        self.tree = problem.model.structure
        self.fitted: Floats = problem.values(point[None])[0]
        self.residuals = problem.y - self.fitted
        if problem.root_weights is not None:
            self.residuals *= problem.root_weights
        self.influence = problem.criterion.influence(problem, point, self.fitted, self.residuals)
        self.has_curvature = math.isfinite(self.influence.squares)

        # Where rows depend on each other, the model runs on all of them and its results are
        # picked, and the sample serves only for its data.
        self.picked = _sample_of(self.rows)
        self.sample = problem.take(self.picked) if self.rows > _SAMPLE_ROWS else problem
        self._factor()
        self.r_factor[~np.isfinite(self.r_factor)] = 0.0
        self.sensitivity = norms(self.r_factor.T)  # of the curve to each parameter: |J's column|

        size, self.y_spread = _size_and_spread(self.sample)
        self.y_norm = size * math.sqrt(self.rows)
        self.rounding = self._rounding_error()
        share = _EXACT_RESOLUTION if problem.model.exact else _INEXACT_RESOLUTION
        least = max(
            self.y_spread * share, _SIZE_RESOLUTION * size, _ROUNDINGS_RESOLVED * self.rounding
        )
        self.resolution = min(max(least, _LEAST_RESOLUTION), _MOST_RESOLUTION)
        sigma = self.sigma(self.rows - len(point))
        if not self.has_curvature:
            sigma = math.sqrt(float(self.residuals @ self.residuals) / self.rows)
        # The scatter, and the objective's rise at one standard error, that checks judge by.
        self.noise = sigma if sigma > self.resolution else self.resolution
        self.unit_rise = self.influence.stiffness * self.noise**2

    def _rounding_error(self) -> float:
        """Typical of a weighted prediction."""
        if self.tree is None:
            return 0.0
        known = {**self.sample.columns, **dict(zip(self.names, self.point, strict=True))}
        errors = evaluate(rounding_error(self.tree), known) * np.ones(len(self.sample.y))
        errors = np.where(errors < np.inf, errors * _UNIT_ROUNDOFF, 0.0)
        if self.sample.root_weights is not None:
            errors *= self.sample.root_weights
        return float(np.sort(errors)[len(errors) // 2])

    def _jacobian(self, rows: Indices | slice, part: Problem) -> Floats:
        """Of those rows, as the criterion weights them. An undefined slope counts as flat."""
        if not len(self.point):
            return np.empty((0, len(part.y)))
        jacobian: Floats = part.jacobian(self.point[None])[0]
        if self.influence.roots is not None:
            jacobian *= self.influence.roots[rows]
        if not np.isfinite(jacobian.sum()):
            jacobian[~np.isfinite(jacobian)] = 0.0
        return jacobian

    def _factor(self) -> None:
        """A long table goes block by block, and by Cholesky if that proves accurate enough."""
        scores = self.influence.scores
        if not self.problem.model.independent_rows or self.sample is self.problem:
            jacobian = self._jacobian(slice(None), self.problem)
            self.sample_jacobian = jacobian[:, self.picked]
            self.r_factor, self.gradient = _r_by_qr(jacobian), -(jacobian @ scores)
            return
        self.sample_jacobian = sample = self._jacobian(self.picked, self.sample)
        promising = _r_by_cholesky(sample @ sample.T) is not None
        for quick in (True, False) if promising else (False,):
            parts, self.gradient = [], np.zeros(len(self.point))
            for rows, block in blocks_of(self.problem):
                jacobian = self._jacobian(rows, block)
                self.gradient -= jacobian @ scores[rows]
                parts.append(jacobian @ jacobian.T if quick else _r_by_qr(jacobian))
            r = _r_by_cholesky(np.sum(parts, axis=0)) if quick else r_factor_of(np.vstack(parts))
            if r is not None:
                self.r_factor = r
                return

    @property
    def known_errors(self) -> bool:
        return self.problem.has_known_scatter

    def sigma(self, dof: int) -> float:
        if self.known_errors:
            return 1.0
        return math.sqrt(self.influence.squares / dof) if dof > 0 else math.nan

    @property
    def jacobian_error(self) -> float:
        return _EXACT_JACOBIAN if self.problem.model.exact else _INEXACT_JACOBIAN

    def covariance(self, free: Mask) -> UnscaledCovariance:
        """With the parameters that are not `free` taken as known."""
        return covariance_from(self.r_factor, free, self.jacobian_error)

    @cached_property
    def objective(self) -> float:
        if self.problem.criterion.is_least_squares:
            return self.influence.squares
        return float(self.problem.objective(self.point[None])[0])

    def changes(self, points: Floats) -> Floats:
        """How the picked rows' predictions differ at these points: points x rows."""
        if self.problem.model.independent_rows:
            values = self.sample.values(points)
        else:
            values = self.problem.values(points)[:, self.picked]
        changes: Floats = values - self.fitted[self.picked]
        if self.sample.root_weights is not None:
            changes *= self.sample.root_weights
        if self.influence.roots is not None:
            changes *= self.influence.roots[self.picked]
        return changes

    def is_linear_along(self, moves: Floats) -> Mask:
        """Whether the predictions follow their slopes for each move, and for its opposite."""
        both = np.concatenate([moves, -moves])
        expected = both @ self.sample_jacobian
        errors = norms(self.changes(self.point + both) - expected)
        linear = errors < _LINEAR_ENOUGH * norms(expected)
        return linear[: len(moves)] & linear[len(moves) :]

    def with_value(self, index: int, values: Floats) -> Floats:
        """Copies of the point with one parameter changed."""
        points = np.tile(self.point, (len(values), 1))
        points[:, index] = values
        return points

    def named(self, chosen: Mask) -> tuple[str, ...]:
        return tuple(name for name, taken in zip(self.names, chosen, strict=True) if taken)


def _sample_of(rows: int) -> Indices | slice:
    if rows <= _SAMPLE_ROWS:
        return slice(None)
    places = np.arange(_SAMPLE_ROWS) + np.arange(_SAMPLE_ROWS) * _GOLDEN_STEP % 1
    picked = (places * (rows / _SAMPLE_ROWS)).astype(np.intp)
    return picked[np.diff(picked, prepend=-1) > 0]


def _size_and_spread(problem: Problem) -> tuple[float, float]:
    """Of the weighted y. Under a loss they are medians, which an outlier cannot inflate."""
    y = problem.y
    roots = np.ones(len(y)) if problem.root_weights is None else problem.root_weights
    weights = np.square(roots / roots.max())
    by_means = problem.criterion.is_least_squares or problem.criterion.is_deviance
    centre = y @ weights / weights.sum() if by_means else np.median(y)
    typical = np.mean if by_means else np.median
    size = float(typical(np.abs(y) * roots))
    spread = float(typical(np.abs(y - centre) * roots))
    return size, max(spread, _LEAST_SPREAD * size) if spread > _CONSTANT_SPREAD * size else size


def blocks_of(problem: Problem) -> Iterator[tuple[slice, Problem]]:
    """The problem in pieces whose Jacobians are small, if its rows can be parted."""
    if not problem.model.independent_rows or len(problem.y) <= _BLOCK_ROWS:
        yield slice(None), problem
        return
    for start in range(0, len(problem.y), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        yield rows, problem.take(rows)


# Numbers in a batch of refits, which is 32 MB: for each point and row, J's and a few more.
_BATCH_CELLS, _CELLS_BESIDE_JACOBIAN = 2**22, 4
# Steps for a check's refit. It only has to show a rise or a fall, and the user is waiting.
SHORT_DESCENT = 30


def batch_size(problem: Problem) -> int:
    """How many points can be refitted at once in little memory."""
    return max(_BATCH_CELLS // (len(problem.y) * (len(problem.names) + _CELLS_BESIDE_JACOBIAN)), 1)


def refit_held(
    problem: Problem, starts: Floats, held: Mask, steps: int, tolerance: float = 1e-12
) -> tuple[Floats, Floats]:
    """Refit from the best of each point's starts (choices x points x parameters)."""
    starts = np.array([problem.allowed(each, held) for each in starts])
    choices, count, width = starts.shape
    best = starts[0]
    if choices > 1:
        starts = np.where(np.isfinite(starts), starts, best)
        values = problem.objective(starts.reshape(-1, width)).reshape(choices, count)
        best = starts[values.argmin(axis=0), np.arange(count)]
    size = batch_size(problem)
    parts = [
        refit(problem, best[at : at + size], held[at : at + size], steps=steps, tolerance=tolerance)
        for at in range(0, count, size)
    ]
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def starts_along(points: Floats, valleys: Floats, held: Mask, targets: Floats) -> Floats:
    """Guesses at the best fit once each point's one held parameter is at its target.

    The others stay put, or follow the valley on linear or on logarithmic scales.
    """
    now = points[held][:, None]
    move, ratio = targets[:, None] - now, targets[:, None] / now
    guesses = np.stack(
        [
            points,
            points + valleys * move,
            points * ratio ** (valleys * now / points),
            points + valleys * now * np.log(ratio),
        ]
    )
    guesses[:, held] = targets
    return guesses
