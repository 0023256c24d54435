"""The default for a bare objective: independent restarts of funnel and descent, until they agree.

This is multistart, with the stopping rule of `is_confirmed`. Each restart has its own random
numbers and its own range of sizes, and knows nothing of the others. Only the first uses the
starting values. It runs a short funnel, descends, and hops to a better valley for as long as a scan
along one parameter shows one.
"""

from dataclasses import dataclass, replace

import numpy as np

from sfa_xl.base import Floats
from sfa_xl.search._levenberg_marquardt import refit
from sfa_xl.search._task import Minimum, Outcome, Stop, Task, is_confirmed, same_minimum_up_to
from sfa_xl.search.methods._coordinates import LARGEST, LocalFrame, SearchSpace
from sfa_xl.search.methods._local import descend, polish
from sfa_xl.search.methods._pool import funnel, funnel_for_start
from sfa_xl.search.methods._population import explore_then_polish
from sfa_xl.search.methods._state import SearchState

# With no data to suggest sizes, the restarts take turns at these ranges: 0.1 to 10, times this.
WIDENINGS = (1.0, 100.0, 10.0, 1e5)
MOST_RESTARTS = 4 * len(WIDENINGS)  # after four of each, it gives up
# Two restarts found the same minimum if their values differ by less than these parts of the value
# and of a frame's `change` together, or if they lie this close in the SearchSpace. The usual rule
# will not do, since a bare objective may hold any constant, of which a share means nothing.
_SAME_VALUE, _SAME_CHANGE, _SAME_PLACE = 1e-11, 1e-9, 1e-7
# Half as many as before a lone descent, because here a poor start costs only one restart.
FUNNEL_GENERATIONS = 15
# A parameter this near the limit has run off towards infinity.
_DIVERGED = LARGEST / 10


@dataclass(frozen=True, eq=False)
class _Restart:
    """`tolerance` is how near another value must be to count as the same."""

    state: SearchState
    is_minimum: bool
    tolerance: float


def search_multistart(task: Task) -> Outcome:
    if task.controls.noisy:
        return explore_then_polish(
            task, lambda state, space, rng: funnel(state, space, rng, state.left)
        )
    state, space = SearchState(task), SearchSpace(task)
    restarts: list[_Restart] = []

    def same(one: _Restart, other: _Restart) -> bool:
        apart = np.abs(space.coordinates(one.state.point) - space.coordinates(other.state.point))
        gap = abs(one.state.value - other.state.value)
        return gap <= min(one.tolerance, other.tolerance) or bool(apart.max() < _SAME_PLACE)

    stop = None
    while stop is None:
        restarts.append(_restart(state.part(recorded=False), len(restarts)))
        restarts.sort(key=lambda each: each.state.value)
        agreeing = sum(each.is_minimum and same(restarts[0], each) for each in restarts)
        if is_confirmed(len(restarts), agreeing, fewest=len(WIDENINGS)):
            stop = Stop.AGREED
        elif not state.left:
            stop = Stop.BUDGET
        elif len(restarts) == MOST_RESTARTS:
            stop = Stop.DISAGREED
    distinct = restarts[:1]
    for each in restarts:
        if each.is_minimum and not any(same(known, each) for known in distinct):
            distinct.append(each)
    return replace(
        restarts[0].state.outcome(stop),
        minima=tuple(Minimum(each.state.point, each.state.value) for each in distinct[1:]),
        searches=len(restarts),
        agreeing=max(agreeing, 1),
    )


def _restart(state: SearchState, number: int) -> _Restart:
    space = SearchSpace(state.task, WIDENINGS[number % len(WIDENINGS)])
    rng = np.random.default_rng([state.task.seed, number])
    funnel_for_start(state, space, rng, FUNNEL_GENERATIONS, with_start=not number)
    change = 0.0

    def descend_and_hop(state: SearchState) -> Stop:
        nonlocal change
        descend(state.part(), "quasi-newton", state.point)
        while state.value < np.inf and _hop(state, space, rng):
            state.record_best("redraw")
        stop = polish(state.part(), state.point)
        if stop is Stop.CONVERGED:
            change = LocalFrame(state, "").change
        return stop

    state.attempt(descend_and_hop)
    # Restarts also agree on a plateau, or when they all run off to infinity.
    is_minimum = change > 0 and bool(np.abs(state.point).max() < _DIVERGED)
    return _Restart(state, is_minimum, _SAME_VALUE * abs(state.value) + _SAME_CHANGE * change)


# Along each parameter. More would show narrower dips, at that many evaluations for every hop.
_SCAN_POINTS = 64
# A scan's heights rank its dips only roughly, so a few are tried. Each gets this many evaluations
# for each parameter, which is some 50 gradients: enough to show whether it is deeper.
_DIPS_TRIED, _EVALUATIONS_PER_DIP = 3, 100
# A better point that is nearer than this, in the SearchSpace, only refines the present minimum.
_SHORTEST_HOP = 1e-4


def _hop(state: SearchState, space: SearchSpace, rng: np.random.Generator) -> bool:
    """Scan along each parameter, and descend from the lowest other dips. True if one is better."""
    here = space.coordinates(state.point)
    dips: list[tuple[float, Floats]] = []
    for index in range(space.size):
        line = np.tile(here, (_SCAN_POINTS + 1, 1))
        line[1:, index] = (np.arange(_SCAN_POINTS) + rng.random(_SCAN_POINTS)) / _SCAN_POINTS
        order = np.argsort(line[:, index])
        points = space.points(line[order])
        values = state.evaluate(points)
        walled = np.concatenate([[np.inf], values, [np.inf]])
        low = (values < walled[:-2]) & (values < walled[2:]) & (order > 0)
        dips += zip(values[low], points[low], strict=True)
    for _, point in sorted(dips, key=lambda dip: dip[0])[:_DIPS_TRIED]:
        trial = state.part(_EVALUATIONS_PER_DIP * (space.size + 1), recorded=False)
        descend(trial, "quasi-newton", point)
        if np.abs(space.coordinates(state.point) - here).max() > _SHORTEST_HOP:
            return True
    return False


# Standard deviations of the draws, by turns. Where a model has a parameter for every year or
# subject, those are mostly logarithms, ratios and effects, and so of order 1.
_SPREADS = (1.0, 0.3, 3.0)
_MOST_DESCENTS = 3 * len(_SPREADS)


def search_by_descents(task: Task) -> Outcome:
    """For a fit with too many parameters to sample: Levenberg-Marquardt from small random values.

    Each restart takes the best of its own sample. The first takes the starting values instead.
    """
    problem, controls, rng = task.problem, task.controls, np.random.default_rng(task.seed)
    assert problem is not None
    restarts: list[SearchState] = []
    stop, agreeing = None, 0
    while stop is None:
        state, number = SearchState(task).part(recorded=False), len(restarts)
        sample = rng.normal(
            0, _SPREADS[number % len(_SPREADS)], (controls.population, len(task.names))
        )
        # What has to be positive is drawn so. The rest are on every other turn, in case it helps.
        sample = np.where((task.lower >= 0) | (number % 2 == 1), np.abs(sample), sample)
        sample = np.where(np.isnan(task.start) | (number > 0), sample, task.start)
        sample = np.clip(sample, task.lower, task.upper)
        state.record(sample, state.task.evaluate(sample), "sample")
        state.task.budget.note(*refit(problem, state.point[None], budget=state.task.budget))
        state.record_best("descend")
        restarts = sorted([*restarts, state], key=lambda each: each.value)
        reach = same_minimum_up_to(restarts[0].value, problem.exact_sse)
        agreeing = sum(each.value <= reach < np.inf for each in restarts)
        if is_confirmed(len(restarts), agreeing, fewest=1 + len(_SPREADS)):
            stop = Stop.AGREED
        elif task.budget.spent or len(restarts) == _MOST_DESCENTS:
            stop = Stop.DISAGREED
    outcome = replace(restarts[0].outcome(stop), evaluations=task.budget.evaluations)
    return replace(outcome, searches=len(restarts), agreeing=agreeing)
