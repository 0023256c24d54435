"""Doubts about the answer as a whole: is it a minimum, the only good one, and a sensible curve?

The distance from the minimum is the length of the Gauss-Newton step in standard errors, much as
in the relative offset of Bates and Watts (Technometrics, 1981). A rival minimum is one that a
profile interval would include. Cancelling terms and poles are read from the formula, by
heuristics of our own.
"""

from collections.abc import Collection, Iterator
from itertools import compress
from typing import Any

import numpy as np

from sfa_xl.base import LARGEST, Columns, Floats, Mask, listed
from sfa_xl.formula import Apply, Node, Number, evaluate, is_affine, terms_of, walk
from sfa_xl.inference._linearization import (
    SHORT_DESCENT,
    Linearization,
    UnscaledCovariance,
    norms,
    refit_held,
)
from sfa_xl.inference._statistics import t_quantile
from sfa_xl.inference.checks._remedies import peak_curves, peaks_remedy
from sfa_xl.inference.checks._valleys import REDUNDANT, RUNAWAY, structurally_aliased
from sfa_xl.inference.checks._warning import CheckContext, FitWarning, check, declare
from sfa_xl.models import peaks_of
from sfa_xl.search import Outcome, Problem, Stop

NOT_CONVERGED = declare(
    "not_converged", "The fit is not at a minimum.", severity=160, withholds="not at a minimum"
)
BUDGET = declare("budget", "The search ran out of its budget.", severity=150)
CANCELLING_TERMS = declare(
    "cancelling_terms",
    "Large terms cancel each other.",
    severity=140,
    withholds="lost in rounding error",
)
POLE = declare("pole", "The curve goes to infinity among the data.", severity=130)
RIVAL_MINIMUM = declare("rival_minimum", "Other values fit nearly as well.", severity=50)

# In squared standard errors. A third of one from the minimum, the intervals are much the same.
_NEAR_ENOUGH = 0.1


def short_of_minimum(
    fit: Linearization, outcome: Outcome, cov: UnscaledCovariance, free: Mask
) -> Iterator[FitWarning]:
    """The gradient raises the suspicion; a descent that really gains confirms it."""
    if outcome.confirmed or not free.any():
        return
    criterion = fit.problem.criterion
    distance = norms(fit.gradient / cov.scale @ cov.root) / fit.noise
    if distance**2 < _NEAR_ENOUGH and (outcome.polished or criterion.is_least_squares):
        return
    value = float(refit_held(fit.problem, fit.point[None, None], ~free[None], SHORT_DESCENT)[1][0])
    if fit.objective - value > _NEAR_ENOUGH * fit.unit_rise:
        remedy = "Use method=auto, or a larger budget."
        if outcome.searches > 1 and outcome.stop is not Stop.BUDGET:  # the default has given up
            remedy = "Some may be running away: bound or fix them, or use a simpler model."
        yield NOT_CONVERGED.warning(
            f"These values are not at a minimum: a short descent lowers the {criterion.label} from "
            f"{fit.objective:.6g} to {value:.6g}. They serve as starting values, but have no "
            f"standard errors. {remedy}",
            fit.names,
        )


# The budget to suggest: enough more to make a difference, and never a trifle.
_BUDGET_GROWTH, _LEAST_BUDGET = 5, 10_000


@check(always=True)
def _spent_budget(context: CheckContext) -> Iterator[FitWarning]:
    if context.outcome.stop is Stop.BUDGET:
        spent = context.outcome.evaluations
        yield BUDGET.warning(
            f"The search used up its budget after {spent:,} evaluations, so a better fit may "
            f"exist. Allow more with budget={max(_BUDGET_GROWTH * spent, _LEAST_BUDGET)}, or "
            "narrow the search with bounds."
        )


# Not the user's level, so that asking for other intervals does not change the warnings.
_RIVAL_LEVEL = 0.95
# Curves within this share of the noise are one curve in other words, such as two terms swapped.
_SAME_CURVE = 1e-2
_MOST_VALUES_SHOWN = 4  # keeps the message to a sentence


@check()
def _rivals(context: CheckContext) -> Iterator[FitWarning]:
    """Another minimum that the data cannot reject, outside the intervals of this one."""
    fit, t = context.fit, t_quantile(context.error_dof, _RIVAL_LEVEL)
    for rival in context.outcome.minima:
        if not rival.value - fit.objective < t**2 * fit.unit_rise:
            return
        apart = np.abs(rival.point - fit.point) > t * context.stderr
        if apart.any() and norms(fit.changes(rival.point[None]))[0] > _SAME_CURVE * fit.noise:
            if any(poles(fit, rival.point)) and not any(poles(fit, fit.point)):
                continue  # a curve that threads a pole between two rows is no rival
            values = [f"{fit.names[i]} = {rival.point[i]:.4g}" for i in np.flatnonzero(apart)]
            yield RIVAL_MINIMUM.warning(
                f"Another minimum fits nearly as well ({rival.value:.6g} against "
                f"{fit.objective:.6g}), with {listed(values, most=_MOST_VALUES_SHOWN)}. The "
                "intervals describe the better one only. Choose between them with bounds, or add "
                "data; see the alternatives.",
                fit.named(apart),
            )
            return


# With rounding error above this share of y's spread, under three digits of the shape are true.
_MOST_ROUNDING = 1e-3


def past_arithmetic(fit: Linearization) -> Iterator[FitWarning]:
    """Estimates so extreme that the arithmetic, not the data, has settled them."""
    size = np.abs(fit.point)
    extreme = (size > LARGEST) | ((size < 1 / LARGEST) & (size > 0))
    for index in np.flatnonzero(extreme).tolist():
        # Slopes overflow out here, so halve the value to see whether it matters.
        halved = fit.changes(fit.with_value(index, fit.point[index, None] / 2))
        extreme[index] = norms(halved)[0] > fit.noise
    if extreme.any():
        yield RUNAWAY.warning(
            f"The search took {listed(fit.named(extreme))} to the limit of what a number can "
            "hold, so the values are arbitrary and have no standard errors. Measure x from an "
            "origin near the data, add bounds, or use a simpler model.",
            fit.names,
        )
    elif fit.rounding > _MOST_ROUNDING * fit.y_spread > 0:
        yield CANCELLING_TERMS.warning(
            f"At these values of {listed(fit.names)}, parts of the formula cancel so closely that "
            "rounding error shapes the curve, and there are no standard errors. Measure x from an "
            "origin near the data, add bounds, or use a simpler model.",
            fit.names,
        )


# Times the largest observation. Sound terms can exceed it somewhat, as in a rise and fall.
_HUGE_TERM = 5
# A larger ratio is easier to read with an exponent.
_MOST_IN_FULL = 1e9


@check(keeps_errors=True)
def _cancelling_terms(context: CheckContext) -> Iterator[FitWarning]:
    """The terms of a polynomial in years cancel too, harmlessly, so some must be nonlinear."""
    fit, vague = context.fit, _poorly_determined(context)
    if opposed := opposed_peaks(fit.problem, fit.point, fit.named(vague), _HUGE_TERM):
        yield opposed
        return
    strong = np.abs(fit.point) * fit.sensitivity > fit.y_norm
    if fit.tree is None or not (vague & strong).any() or len(terms := terms_of(fit.tree)) < 2:
        return
    limit = _HUGE_TERM * max(np.abs(fit.problem.y).max(), np.abs(fit.fitted).max())
    sizes = {
        term: float(np.abs(_value(fit, fit.point, term, fit.sample.columns)).max())
        for term in terms
    }
    huge = [term for term in terms if sizes[term] > limit and term.names.intersection(fit.names)]
    if len(huge) < 2 or all(is_affine(term, fit.names) for term in huge):
        return
    amplitudes = [
        name
        for name in fit.names
        if any(name in term.names and is_affine(term, (name,)) for term in huge)
    ]
    names = tuple(amplitudes or (n for n in fit.names if any(n in term.names for term in huge)))
    if set(names).isdisjoint(fit.named(vague)):
        return
    if all(term.names.intersection(fit.sample.columns) for term in huge) and amplitudes:
        # A term written as -a*... needs the opposite bound.
        slopes = dict(zip(fit.names, fit.sample_jacobian.sum(axis=1), strict=True))
        signs = {name: "<>"[bool(slopes[name] * fit.problem.y.sum() >= 0)] for name in amplitudes}
        bounds = "; ".join(f"{name}{sign}0" for name, sign in signs.items())
        remedy = f"If the terms should have one sign, add {bounds}. Otherwise drop a term."
    else:
        remedy = "Measure x from an origin near the data, bound them, or use a simpler model."
    ratio = max(sizes[term] for term in huge) / limit * _HUGE_TERM
    times = f"{float(f'{ratio:.2g}'):,.0f}" if ratio < _MOST_IN_FULL else f"{ratio:.1e}"
    yield CANCELLING_TERMS.warning(
        f"The terms with {listed(names)} are about {times} times the size of the data "
        f"and nearly cancel, so they mean little apart. {remedy}",
        names,
    )


def opposed_peaks(
    problem: Problem, point: Floats, vague: Collection[str], least: float
) -> FitWarning | None:
    """Peaks with `vague` heights that cancel, somewhere, `least` times the range of y."""
    if not vague or len(peaks := peaks_of(problem.model)) < 2:
        return None
    curves = peak_curves(problem, point, peaks)
    cancelled = np.minimum(curves.clip(0).sum(axis=0), -curves.clip(None, 0).sum(axis=0))
    worst = int(cancelled.argmax())
    heights = {
        name
        for peak in compress(peaks, np.abs(curves[:, worst]) > cancelled[worst] / len(peaks))
        for name in (peak.heights[0] if peak.heights else peak.part).names
    }
    if not cancelled[worst] > least * np.ptp(problem.y) or heights.isdisjoint(vague):
        return None
    names = tuple(name for name in problem.names if name in heights)
    remedy = "Drop a peak, or bound them."
    if sign := peaks_remedy(problem, point):
        remedy = f"If they should all point one way, add peaks={sign}. Otherwise drop a peak."
    return CANCELLING_TERMS.warning(
        f"The peaks with {listed(names)} point opposite ways and largely cancel, so they mean "
        f"little apart. {remedy}",
        names,
    )


def _poorly_determined(context: CheckContext) -> Mask:
    """The parameters whose errors are withheld, or as large as themselves."""
    fit = context.fit
    # How a redundant constant is split between terms is arbitrary, and no fault of its own.
    excused = np.array([context.withheld.get(name) == REDUNDANT.code for name in fit.names], bool)
    if excused.any():
        excused &= structurally_aliased(fit, context.free)
    vague: Mask = ~(context.stderr < np.abs(fit.point)) & ~excused
    return vague


def _value(fit: Linearization, point: Floats, node: Node, columns: Columns) -> Any:
    return evaluate(node, {**columns, **dict(zip(fit.names, point, strict=True))})


# Where to look for a divisor's change of sign, between two places.
_GRID = np.linspace(0, 1, 257)
# Changes of sign examined. One pole is enough to report, and a periodic divisor has hundreds.
_MOST_CROSSINGS = 8
# Each look is 256 times closer. From one to the next a pole grows by more than the second figure,
# as 1/SQRT(u) does by 16, and a curve that stays finite hardly at all.
_CLOSER_LOOKS, _POLE_GROWTH = 3, 4


@check(always=True)
def _own_poles(context: CheckContext) -> Iterator[FitWarning]:
    return poles(context.fit, context.fit.point)


def poles(fit: Linearization, point: Floats) -> Iterator[FitWarning]:
    if fit.tree is None:
        return
    for divisor in _divisors(fit.tree):
        names = tuple(name for name in fit.names if name in divisor.names)
        if not names or divisor.names.isdisjoint(fit.sample.columns):
            continue
        for start, end in _crossings(fit, point, divisor):
            place = _pole_between(fit, point, divisor, start, end)
            if place is not None:
                where = ", ".join(f"{name} = {value:.6g}" for name, value in place.items())
                yield POLE.warning(
                    f"The curve goes to infinity among the data, at {where}, so predictions near "
                    f"there are meaningless. Unless that is intended, bound {listed(names, 'or')} "
                    "to keep the divisor from zero, or use a simpler model.",
                    names,
                )
                return


def _divisors(tree: Node) -> list[Node]:
    """Expressions whose passing through zero could make the model infinite."""
    pending = []
    for node in walk(tree):
        if node.op == "/":
            pending.append(node.args[1])
        elif node.op == "TAN":
            pending.append(Apply("COS", node.args[0]))
        elif node.op == "^" and not (isinstance(node.args[1], Number) and node.args[1].value > 0):
            pending.append(node.args[0])
    factors = []
    while pending:
        node = pending.pop()
        if node.op == "*":
            pending += node.args
        elif node.op in ("^", "ABS", "SQRT", "neg", "/"):
            pending.append(node.args[0])
        elif node not in factors and not node.is_complex:
            factors.append(node)
    return factors


def _crossings(fit: Linearization, point: Floats, divisor: Node) -> Iterator[tuple[Floats, Floats]]:
    """Pairs of places, as values of the predictors, between which the divisor changes sign."""
    columns = fit.problem.columns
    if len(columns) == 1:
        ((name, x),) = columns.items()
        grid = np.sort(np.concatenate([x[fit.picked], x[0] + _GRID * (x[-1] - x[0])]))
        signs = np.sign(_value(fit, point, divisor, {name: grid}))
        grid, signs = grid[signs != 0], signs[signs != 0]
        for at in np.flatnonzero(signs[1:] * signs[:-1] < 0)[:_MOST_CROSSINGS]:
            yield grid[at, None], grid[at + 1, None]
        return
    values = _value(fit, point, divisor, fit.sample.columns)
    if values.min() < 0 < values.max():
        table = np.array(list(fit.sample.columns.values()))
        above, below = np.where(values > 0, values, np.inf), np.where(values < 0, -values, np.inf)
        yield table[:, above.argmin()], table[:, below.argmin()]


def _pole_between(
    fit: Linearization, point: Floats, divisor: Node, start: Floats, end: Floats
) -> dict[str, float] | None:
    """Close in on the divisor's zero. SIN(u)/u and ATAN(1/u) stay finite there; a pole grows."""
    assert fit.tree is not None
    predictors, heights = fit.problem.columns, []
    for _ in range(_CLOSER_LOOKS):
        path = start[:, None] + (end - start)[:, None] * _GRID
        signs = np.sign(_value(fit, point, divisor, dict(zip(predictors, path, strict=True))))
        at = max(int((signs != signs[0]).argmax()), 1)
        start, end = path[:, at - 1], path[:, at]
        beside = np.stack([2 * start - end, 2 * end - start], axis=1)
        values = _value(fit, point, fit.tree, dict(zip(predictors, beside, strict=True)))
        heights.append(float(np.abs(values).max()))
    if not heights[-1] > max(_POLE_GROWTH * heights[-2], np.abs(fit.problem.y).max()):
        return None
    return dict(zip(predictors, end.tolist(), strict=True))
