"""A user's own loss: whether it has a true minimum, and whether its Hessian gives errors there.

The Hessian is the expected one: the model counts as linear, and each row has the curvature that
its loss has on average. So (obs-pred)^2 gives the errors of least squares, a deviance gives those
of quasi-likelihood (Wedderburn, Biometrika, 1974), and multiplying a loss by a constant changes
nothing. In the coordinates used here that part is the identity, and the terms in which the loss
names a parameter add to it. The tests of when to trust it are our own.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sfa_xl.base import Floats, listed
from sfa_xl.formula import rough_names
from sfa_xl.inference._linearization import Linearization, UnscaledCovariance, blocks_of, norms
from sfa_xl.inference.checks._valleys import RUNAWAY
from sfa_xl.inference.checks._warning import FitWarning, declare

LOSS_CURVATURE = declare(
    "loss_curvature",
    "The loss is not smooth here.",
    severity=60,
    withholds="the loss is not smooth",
)

# A curve misses the data if its mean residual is this share of y's spread; a flat line's is 1.
_MISSES_DATA = 0.5


def unbounded_loss(fit: Linearization) -> Iterator[FitWarning]:
    """A loss that prefers a bad curve to a perfect one, as (obs-pred)^2/pred does below zero."""
    problem, criterion = fit.problem, fit.problem.criterion
    misses = np.abs(fit.residuals).mean() > _MISSES_DATA * fit.y_spread
    if criterion.residuals_are_noise or criterion.is_deviance or not misses:
        return
    both = np.stack([fit.fitted, problem.y])
    found, perfect = criterion.costs(problem, np.tile(fit.point, (2, 1)), both)
    # Within the data's range, a perfect fit may cost more just because it meets a penalty.
    beyond = (fit.fitted < problem.y.min()) | (fit.fitted > problem.y.max())
    if np.nansum((found - perfect)[beyond | (found > perfect)]) < 0:
        yield RUNAWAY.warning(
            "The loss is lower for this curve, which misses the data, than for a perfect fit, so "
            "the estimates mean nothing and have no standard errors. Check its sign, or keep the "
            f"curve where the loss makes sense: bound {listed(fit.names)}, or guard the loss, as "
            "in IF(pred>0, (obs-pred)^2/pred, 1E9).",
            fit.names,
        )


# An eigenvalue below this share of the largest is no curvature, but what cancelling terms left.
_LEAST_CURVATURE = 1e-10
# In standard errors. So near, a smooth loss is quadratic, and a kink rises far more than that.
_PROBE = 0.02
# The rise found, over the rise foretold. It is wide, as the Hessian is only the expected one.
_LEAST_RISE, _MOST_RISE = 0.05, 20
# The probe proves nothing unless the noise is this far above the resolution, nor along an axis so
# poorly determined (a scaled error above the second) that the model itself bends within it.
_CLEAR_NOISE, _POORLY_DETERMINED = 1e3, 1e3


def loss_covariance(fit: Linearization, cov: UnscaledCovariance) -> UnscaledCovariance | None:
    """The covariance with the loss's curvature in it; None where that cannot be trusted."""
    criterion = fit.problem.criterion
    if not (fit.has_curvature or criterion.is_least_squares):
        return None
    if criterion.residuals_are_noise or criterion.is_deviance or not cov.root.size:
        return cov
    hessian = _half_hessian(fit, cov.root / cov.scale[:, None])
    if not np.isfinite(hessian).all():
        return None
    eigenvalues, axes = np.linalg.eigh(hessian)
    if not eigenvalues[0] > _LEAST_CURVATURE * eigenvalues[-1] > 0:
        return None
    root = cov.root @ (axes / np.sqrt(eigenvalues))
    # A kink or a jump shows as a rise that the curvature did not foretell.
    moves = _PROBE * fit.noise * (root / cov.scale[:, None]).T
    points = fit.point + np.concatenate([moves, -moves, 0 * moves[:1]])
    # A loss with no kink in its formula can pass on a long table's sample.
    smooth = fit.problem.model.independent_rows and not rough_names(criterion.formula)
    for problem in dict.fromkeys([fit.sample if smooth else fit.problem, fit.problem]):
        values = problem.objective(points) * (fit.rows / len(problem.y))
        up, down = (values[:-1] - values[-1]).reshape(2, -1)
        rises = (up + down) / (2 * _PROBE**2 * fit.unit_rise)
        passed = (rises > _LEAST_RISE) & (rises < _MOST_RISE)
        if (passed | (norms(root.T) > _POORLY_DETERMINED)).all():
            return replace(cov, root=root)
    return None if fit.noise > _CLEAR_NOISE * fit.resolution else replace(cov, root=root)


def _half_hessian(fit: Linearization, basis: Floats) -> Floats:
    criterion, point = fit.problem.criterion, fit.point[None]
    hessian = 2 * np.eye(basis.shape[1])
    if criterion.formula.names.isdisjoint(fit.names):
        return hessian / 2
    for rows, block in blocks_of(fit.problem):
        fitted = fit.fitted[None, rows]
        slopes = basis.T @ np.nan_to_num(block.model.jacobian(point, block.inputs)[0])
        for index, (mixed, direct) in criterion.direct_curvatures(block, point, fitted):
            cross = np.outer(basis[index], slopes @ mixed)
            hessian += cross + cross.T + np.outer(basis[index], direct @ basis)
    return hessian / 2


def no_curvature(fit: Linearization) -> FitWarning:
    return LOSS_CURVATURE.warning(
        "The loss is not a smooth bowl at this minimum: it has a kink, a jump or no curvature. "
        "Its Hessian therefore gives no standard errors. Use interval=bootstrap, or a named loss "
        "such as loss=absolute or loss=huber.",
        fit.names,
    )
