"""Signs that a better basin may be hiding. The search spends its effort where they show.

If the residuals look like noise and every term is needed, then a lower minimum could only fit the
noise, and would have to give up a term to do so. The tests are our own, and a false alarm costs
only time.
"""

import numpy as np

from sfa_xl.base import Floats, Mask
from sfa_xl.search._levenberg_marquardt import FullObjective
from sfa_xl.search._problem import Problem
from sfa_xl.search.auto._objective import GuardedObjective
from sfa_xl.search.auto._roles import Kind

# In standard deviations. Noise passes the first, for the residuals' lag-1 autocorrelation, once in
# a hundred fits, and the second once in 16,000 rows.
_PATTERN, _SPIKE = 2.3, 4
_OUTSIZE = 1.5  # times the range of y, which a true peak can pass a little on a sloping baseline
_NEARLY_ALL = 0.01  # the share of the variation left unexplained: R^2 above 0.99
# The least curvature, where each parameter's own is 1. Below it, an error is inflated 30,000-fold.
_MERGED = 1e-9
_NEEDED = 6  # standard errors of a height. A peak that is fitted to noise reaches about 4
_ROWS_PER_PARAMETER = 5  # with fewer, a wrong curve can leave residuals that pass for noise


def leaves_pattern(problem: Problem, points: Floats) -> Mask:
    """Which points leave a spike or a pattern in the residuals."""
    residuals = problem.residuals(points)
    if not problem.criterion.residuals_are_noise:
        # Those of counts or of yes and no are skewed and uneven, so each pair gives its own spread.
        pairs = residuals[:, 1:] * residuals[:, :-1]
        agree: Mask = pairs.sum(axis=1) > _PATTERN * np.sqrt(np.vecdot(pairs, pairs))
        return agree
    if problem.criterion.is_robust:
        residuals = np.sign(residuals)  # such a loss expects spikes
    rows, totals = residuals.shape[1], np.vecdot(residuals, residuals)
    spiked = np.square(residuals).max(axis=1) * rows > _SPIKE**2 * totals
    patterned: Mask = are_correlated(residuals, points.shape[1]) | spiked
    return patterned


def are_correlated(residuals: Floats, parameters: int) -> Mask:
    rows, lagged = residuals.shape[-1], np.vecdot(residuals[..., 1:], residuals[..., :-1])
    # Each fitted parameter takes about 1/rows off the correlation that noise would show.
    correlations = lagged / np.vecdot(residuals, residuals) + parameters / rows
    correlated: Mask = correlations * np.sqrt(rows) > _PATTERN
    return correlated


def looks_wrong(objective: GuardedObjective, point: Floats) -> bool:
    """The same, or a peak that imitates a dip by towering over a sunken baseline."""
    problem, heights = objective.problem, objective.structure.peak_heights
    if leaves_pattern(problem, point[None])[0]:
        return True
    if not heights.any():
        return False
    peaks = problem.model.jacobian(point[None], problem.columns)[0, heights] * point[heights, None]
    return bool(np.ptp(peaks, axis=1).max() > _OUTSIZE * np.ptp(problem.y))


def could_be_rearranged(objective: GuardedObjective, point: Floats, value: float) -> bool:
    """One shape that explains nearly everything leaves a pattern through no fault of the search."""
    structure, problem = objective.structure, objective.problem
    weights = problem.weights
    variation = weights @ np.square(problem.y - weights @ problem.y / weights.sum())
    placed = any(role.kind is Kind.OFFSET and not role.divides for role in structure.roles)
    close = problem.criterion.is_least_squares and value < _NEARLY_ALL * variation
    return bool(placed or structure.families or not close) and looks_wrong(objective, point)


def has_merged_terms(objective: GuardedObjective, point: Floats) -> bool:
    """Whether like terms have merged, vanished or run away. There are many ways to, all shallow."""
    return bool(objective.structure.families) and _is_singular(objective, point)


def _is_singular(objective: GuardedObjective, point: Floats) -> bool:
    here = FullObjective(objective.problem).linearize(point[None].copy())
    smooth = ~objective.structure.stepping
    normal = np.nan_to_num(here.normal[0][np.ix_(smooth, smooth)])
    return bool(smooth.any() and np.linalg.eigvalsh(normal)[0] < _MERGED)


def _has_weak_peak(objective: GuardedObjective, point: Floats) -> bool:
    """Whether the other parameters could nearly make up for the loss of a peak."""
    problem, like = objective.problem, objective.structure.like_peaks
    if like is None or not problem.criterion.is_least_squares:
        return False
    here = FullObjective(problem).linearize(point[None].copy())
    curvatures, axes = np.linalg.eigh(np.nan_to_num(here.normal[0]))
    variances = np.square(axes) @ (here.values[0] / len(problem.y) / np.fmax(curvatures, _MERGED))
    return bool((np.square(point * here.scale[0]) < _NEEDED**2 * variances)[like.heights].any())


def has_rows_to_judge_by(problem: Problem) -> bool:
    return len(problem.y) >= _ROWS_PER_PARAMETER * len(problem.names)


def is_beyond_doubt(objective: GuardedObjective, point: Floats, value: float) -> bool:
    """Whether there are rows enough to judge by, and the fit shows none of these signs."""
    if value == np.inf or not has_rows_to_judge_by(objective.problem):
        return False
    if objective.is_exact(value):
        return True
    if any(sign(objective, point) for sign in (looks_wrong, _is_singular, _has_weak_peak)):
        return False
    # The rows are in the order of the first predictor, which hides a pattern along another.
    problem = objective.problem
    others = list(problem.columns.values())[1:]
    return not any(
        leaves_pattern(problem.take(np.argsort(x, kind="stable")), point[None])[0] for x in others
    )
