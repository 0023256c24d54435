"""Parameters that cannot move freely, even alone: on a bound, at a step, or with no effect.

The linear approximation says nothing true about these, so the others' errors are computed with
them held where they are. The tests are our own. They measure a change in a parameter by the
change that it makes in the curve, against the noise, so that units do not matter.
"""

import re
from collections.abc import Iterator

import numpy as np

from sfa_xl.base import listed
from sfa_xl.formula import is_word, rough_names, stepping_names
from sfa_xl.inference._linearization import Linearization, UnscaledCovariance, norms
from sfa_xl.inference.checks._valleys import RUNAWAY
from sfa_xl.inference.checks._warning import FitWarning, declare
from sfa_xl.search import Deviance

NO_EFFECT = declare(
    "no_effect", "The curve does not respond to {}.", severity=100, withholds="has no effect"
)
AT_BOUND = declare("at_bound", "A bound holds {}.", severity=90, withholds="on a bound")
STEP = declare(
    "step", "The curve jumps at a place set by {}.", severity=80, withholds="places a step"
)

# A search may stop just short of a bound. The gap is none if it moves the curve by this share of
# the noise, or is this share of the value; and if closing it costs no more than this many unit
# rises, which it does where the slope is flat only at the estimate.
_GAP_IN_NOISE, _GAP_IN_VALUE, _COST_OF_GAP = 1e-5, 1e-12, 1e-6
_GAP_IN_SIDES = 1e-7  # of an inequality. Like terms that merge close in only slowly
_PRESSING_SLOPE = 1e-3  # of a parameter's greatest slope, on a row at the limit of its mean
_PAST_LIMIT = 1e-4  # a change in that mean, well beyond what counts as on the limit


def on_bounds(fit: Linearization) -> Iterator[FitWarning]:
    problem = fit.problem
    for side, bounds in (("lower", problem.lower), ("upper", problem.upper)):
        gaps = np.abs(fit.point - bounds)
        near = gaps * fit.sensitivity <= _GAP_IN_NOISE * fit.noise
        near |= gaps <= _GAP_IN_VALUE * np.abs(fit.point)
        for index in np.flatnonzero(near & np.isfinite(bounds)).tolist():
            there = fit.with_value(index, bounds[index, None])
            as_good = fit.objective + _COST_OF_GAP * fit.unit_rise
            if gaps[index] == 0 or problem.objective(there)[0] <= as_good:
                name = fit.names[index]
                yield AT_BOUND.warning(
                    f"{name} sits on its {side} bound, {bounds[index]:g}, so it has no standard "
                    "error, and the other errors take it as known. Relax the bound, or accept it "
                    f"with {name}={bounds[index]:.15g}. For its other limit, use interval=profile.",
                    (name,),
                )


def on_constraints(fit: Linearization) -> Iterator[FitWarning]:
    """An inequality between parameters that holds only as an equality."""
    constraints = fit.problem.constraints
    if not constraints:
        return
    larger, smaller = (each[0] for each in constraints.sides(fit.names, fit.point[None]))
    for each, one, other in zip(constraints.each, larger, smaller, strict=True):
        if one - other <= _GAP_IN_SIDES * (abs(one) + abs(other)):
            names = tuple(name for name in fit.names if name in each.margin.names)
            tie = re.sub("[<>]", "=", each.text)
            is_tie = is_word(tie.partition("=")[0])
            remedy = f"write {tie} in its place" if is_tie else "tie one parameter to the others"
            yield AT_BOUND.warning(
                f"The data press against {each.text}, so its two sides are equal. There are no "
                f"standard errors for {listed(names)}, and the other errors take them as known. "
                f"Relax it or, to accept that and have errors, {remedy}.",
                names,
            )


def at_limit_of_mean(fit: Linearization, skipped: set[str]) -> Iterator[FitWarning]:
    """Parameters that would make a count's mean negative, or a probability above 1."""
    criterion = fit.problem.criterion
    if not isinstance(criterion, Deviance):
        return
    if not (at_limit := criterion.at_limit(fit.problem, fit.fitted)).any():
        return
    jacobian = fit.problem.model.jacobian(fit.point[None], fit.problem.inputs)[0]
    slopes = np.abs(np.nan_to_num(jacobian))
    # In a tail, a mean is tiny too, but then so are its slopes, and no move takes it past 0.
    there = slopes[:, at_limit].max(axis=1)
    presses, (least, most) = there > _PRESSING_SLOPE * slopes.max(axis=1), criterion.possible
    for index in np.flatnonzero(presses).tolist():
        moved = fit.point[index] + np.array([-_PAST_LIMIT, _PAST_LIMIT]) / there[index]
        means = fit.problem.values(fit.with_value(index, moved))[:, at_limit]
        presses[index] = ((means < least) | (means > most)).any()
    if names := tuple(name for name in fit.named(presses) if name not in skipped):
        value = np.round(fit.point[fit.names.index(names[0])], 6) + 0.0
        row = fit.problem.rows[at_limit][slopes[presses][:, at_limit].max(axis=0).argmax()]
        yield AT_BOUND.warning(
            f"The curve is at the limit of what a count allows in row {row}, and that holds "
            f"{listed(names)}. There is no standard error, and the other errors take the value as "
            f"known. Accept it with {names[0]}={value:.6g}, or use interval=profile for its other "
            "limit.",
            names,
        )


# Nudges each way that move the curve by this share of the noise raise a smooth loss by 2e-4 unit
# rises in all. A wall raises it by more than the second.
_NUDGE, _WALL_RISE = 1e-2, 0.1


def on_penalties(fit: Linearization) -> Iterator[FitWarning]:
    """Parameters pressed against a wall in the user's loss, such as (a<0)*100000."""
    walled = rough_names(fit.problem.criterion.formula)
    for index, name in enumerate(fit.names):
        if name in walled and fit.sensitivity[index] > 0:
            nudges = np.array([-_NUDGE, _NUDGE]) * fit.noise / fit.sensitivity[index]
            values = fit.problem.objective(fit.with_value(index, fit.point[index] + nudges))
            if values.sum() - 2 * fit.objective > _WALL_RISE * fit.unit_rise:
                yield AT_BOUND.warning(
                    f"{name} is held at {fit.point[index]:.6g} by a penalty in the loss, so it "
                    "has no standard error, and the other errors take it as known. Relax the "
                    f"penalty, or fix {name} with {name}=value.",
                    (name,),
                )


# A jump matters within this many standard errors, which cover any usual interval.
_JUMP_ERRORS = 3
# Points of the grid: more when there is no standard error, and the whole range is searched.
_JUMP_GRID, _WIDE_JUMP_GRID = 13, 65
# Each look divides a cell by 12. A steep but continuous rise has flattened by the last.
_CLOSER_LOOKS = 6
# A cell's change is smooth up to this many times what the steeper of its ends would give.
_SLOPE_MARGIN = 3
# A jump below this share of the noise does the errors no harm.
_LEAST_JUMP = 0.05


def at_steps(
    fit: Linearization, cov: UnscaledCovariance, skipped: set[str]
) -> Iterator[FitWarning]:
    """A kink leaves the errors valid, so only a true jump counts."""
    if fit.tree is None or not (stepping := stepping_names(fit.tree) - skipped):
        return
    names = tuple(
        name
        for index, name in enumerate(fit.names)
        if name in stepping and _moves_a_jump(fit, cov, index)
    )
    if names:
        yield STEP.warning(
            f"The curve jumps at a place set by {listed(names)}. Any place between the "
            "neighbouring rows fits alike, so there is no standard error, and the other errors "
            "take the place as known. Use interval=profile for its range.",
            names,
        )


def _moves_a_jump(fit: Linearization, cov: UnscaledCovariance, index: int) -> bool:
    widest = max(abs(fit.point[index]), float(np.ptp(next(iter(fit.sample.columns.values())))))
    if fit.sensitivity[index] == 0 or cov.aliased[index]:
        return _jumps_within(fit, index, widest, _WIDE_JUMP_GRID)
    radius = min(_JUMP_ERRORS * fit.noise * cov.errors[index], widest)
    return _jumps_within(fit, index, radius, _JUMP_GRID)


def _jumps_within(fit: Linearization, index: int, radius: float, count: int) -> bool:
    """Close in on the greatest change that the slopes do not explain. Only a jump stays."""
    grid = fit.point[index] + radius * np.linspace(-1, 1, count)
    for _ in range(_CLOSER_LOOKS):
        points = fit.with_value(index, grid)
        slopes = np.abs(fit.sample.jacobian(points)[:, index])
        smooth = _SLOPE_MARGIN * (grid[1] - grid[0]) * np.maximum(slopes[1:], slopes[:-1])
        moved = np.abs(np.diff(fit.sample.residuals(points), axis=0))
        excess = np.nan_to_num(moved - smooth, posinf=0.0).max(axis=1)
        if not excess.max() > _LEAST_JUMP * fit.noise:
            return False
        grid = np.linspace(grid[excess.argmax()], grid[excess.argmax() + 1], _JUMP_GRID)
    return True


# A parameter's effect is how far its slope says that doubling it moves the curve, in units of the
# noise. Below this it has none, unless that is only because its value is near zero.
_NEGLIGIBLE = 1e-3
# If so, its slope holds good over a move that changes the curve by this share of the noise.
_TRIAL_EFFECT = 0.1
# At a turning point, these multiples of the value both move the curve by over this many effects,
# where the slope would give a quarter of one.
_EITHER_SIDE, _TURNING_EFFECTS = (0.75, 1.25), 10
# Multiples of the value that show on which side the curve stays the same: far, and very far, as a
# tiny amplitude starts to matter only at the latter. It is the same within this share of the noise.
_LARGER, _SMALLER, _LEAST, _MOST = 1e3, 1e-3, 1e-30, 1e30
_SAME_CURVE = 10 * _NEGLIGIBLE


def without_effect(fit: Linearization, skipped: set[str]) -> Iterator[FitWarning]:
    effects = np.abs(fit.point) * fit.sensitivity / fit.noise
    for index in np.flatnonzero(effects < 1).tolist():
        if fit.names[index] in skipped:
            continue
        if _is_turning(fit, index, effects[index]):
            yield _turning(fit.names[index], fit.point[index])
        elif effects[index] < _NEGLIGIBLE:
            move = np.zeros((1, len(fit.point)))
            move[0, index] = _TRIAL_EFFECT * fit.noise / fit.sensitivity[index]
            if not (np.isfinite(move).all() and fit.is_linear_along(move)[0]):
                yield _unresponsive(fit, index)


def _is_turning(fit: Linearization, index: int, effect: float) -> bool:
    """Whether the curve moves far more on both sides than its slope says, as COS(p) does at pi."""
    changes = fit.changes(fit.with_value(index, fit.point[index] * np.array(_EITHER_SIDE)))
    return bool((norms(changes) > _TURNING_EFFECTS * max(effect, _NEGLIGIBLE) * fit.noise).all())


def _turning(name: str, value: float) -> FitWarning:
    return NO_EFFECT.warning(
        f"The curve stops responding to {name} just at {value:.6g}, where its effect turns round, "
        f"so it has no standard error. Use interval=profile for its range, or fix it with "
        f"{name}=value.",
        (name,),
    )


def _unresponsive(fit: Linearization, index: int) -> FitWarning:
    """It has run away if the curve ignores it on one side only."""
    name, value = fit.names[index], fit.point[index]
    trials = fit.with_value(index, value * np.array([_LARGER, _SMALLER, _LEAST, _MOST]))
    larger, smaller, least, most = norms(fit.changes(trials)) < _SAME_CURVE * fit.noise
    if larger and not (smaller and least):
        where = "infinity" if value > 0 else "minus infinity"
    elif smaller and not (larger and most):
        where = "zero"
    else:
        return NO_EFFECT.warning(
            f"The curve does not respond to {name} near {value:.6g}, so that value is arbitrary "
            f"and has no standard error. Remove the term that holds {name}, fix it with "
            f"{name}=value, or add data where it matters.",
            (name,),
        )
    return RUNAWAY.warning(
        f"{name} runs towards {where}, where the curve no longer responds to it, so {value:.6g} "
        f"is arbitrary and has no standard error. Add data where {name} matters, bound or fix "
        "it, or use a simpler model; interval=profile shows which values the data rule out.",
        (name,),
    )
