"""A bare objective with exact gradients, within constraints of any kind.

    minimise f(x)   where   g(x) >= 0,  h(x) = 0  and  lower <= x <= upper

Each restart runs a short funnel, in which a point that breaks a constraint ranks behind any that
does not. It then descends by sequential quadratic programming (SciPy's SLSQP), in units that give
each parameter the same curvature. Restarts are judged by the rule of `is_confirmed`.

Funnels share a fault: they settle first on the crudest explanation, such as a mixture whose parts
coincide. So before an answer is confirmed, parts of it are redrawn, some from among the data.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from sfa_xl.base import Floats, Mask
from sfa_xl.search._task import (
    EvaluationBudget,
    Generation,
    Outcome,
    Stop,
    Task,
    is_confirmed,
    same_minimum_up_to,
)
from sfa_xl.search.methods._coordinates import SearchSpace
from sfa_xl.search.methods._multistart import FUNNEL_GENERATIONS, MOST_RESTARTS, WIDENINGS
from sfa_xl.search.methods._pool import funnel_for_start
from sfa_xl.search.methods._state import SearchState

# A constraint is met to within this share of the terms that make it up. Solver allows 1e-6.
_SLACK = 1e-8
_INFEASIBLE = 1e200  # in the funnel, times 1 more than the sum of the shortfalls
_PROBE = 1e-3  # of a parameter, to find its curvature
_LEAST_BEND, _LONGEST_UNIT = 1e-13, 10  # of the objective; and in sizes of the parameter
# Each round is scaled afresh, which follows a curved valley better than one long run does.
_ROUNDS, _STEPS, _CONVERGED = 8, 100, 1e-13
_MOST_INFEASIBLE = 2  # rounds of one descent, and batches of restarts, that end outside
_UNDEFINED = 1e30  # in units of the objective: a wall that SLSQP backs away from
_SAME_PLACE, _SAME_GAIN = 1e-6, 1e-13  # for minima of 0: shares of the point and of the way down
# Each redraw is the best of a sample so small that the best is still far from where it began.
_REDRAWS, _REDRAW_SAMPLE, _REDRAW_SPREAD = 8, 12, 0.5
_RUN_AWAY = 1e30  # a parameter beyond this is following the objective down for ever


@dataclass(frozen=True, eq=False)
class NonlinearProgram:
    """The outputs are the objective and then each constraint, of which some are `equalities`.

    `values` is population x outputs. `slopes` gives one point's outputs, and parameters x outputs.
    """

    values: Callable[[Floats], Floats]
    slopes: Callable[[Floats], tuple[Floats, Floats]]
    equalities: Mask
    data: Floats  # numbers that the objective is made from, if any

    def shortfalls(self, outputs: Floats) -> Floats:
        rest = outputs[..., 1:]
        return np.where(self.equalities, np.abs(rest), np.maximum(-rest, 0.0))

    def broken(self, point: Floats) -> Mask:
        """The constraints that the point does not meet."""
        if not len(self.equalities):
            return self.equalities
        outputs, slopes = self.slopes(point)
        met: Mask = self.shortfalls(outputs) <= _SLACK * (np.abs(point) @ np.abs(slopes[:, 1:]))
        return ~met

    def value_at(self, point: Floats) -> float:
        """Infinity where the objective is undefined or a constraint is broken."""
        value = float(self.values(point[None])[0, 0])
        return value if np.isfinite(value) and not self.broken(point).any() else np.inf

    def merit(self, points: Floats) -> Floats:
        outputs = self.values(points)
        short = self.shortfalls(outputs).sum(axis=1)
        values = np.where(short == 0, outputs[:, 0], _INFEASIBLE * (1 + short))
        return np.where(np.isfinite(values + outputs[:, 0]), values, np.inf)


def descend_within(task: Task, program: NonlinearProgram, start: Floats) -> tuple[Floats, float]:
    """The local minimum below a point, or the point itself if none is found; and its value."""
    point = best = np.clip(start, task.lower, task.upper)
    least = program.value_at(point)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        for number in range(1, _ROUNDS + 1):
            before, point = least, _round(task, program, point)
            if (value := program.value_at(point)) < least:
                best, least = point, value
            if before < np.inf and not least < before - _CONVERGED * abs(before):
                break
            if least == np.inf and number >= _MOST_INFEASIBLE:
                break
            if task.budget.spent or not np.abs(point).max() < _RUN_AWAY:
                break
    return best, least


def _round(task: Task, program: NonlinearProgram, start: Floats) -> Floats:
    from scipy.optimize import minimize

    outputs, slopes = program.slopes(start)
    if not np.isfinite(outputs).all():
        return start
    size = abs(outputs[0]) or 1.0
    units = _units(program, start, outputs[0], size)
    scales = np.linalg.norm(slopes * units[:, None], axis=0)
    scales = np.append(size, np.where(scales > 0, scales, 1.0)[1:])

    def placed(steps: Floats) -> Floats:
        return np.clip(start + units * steps, task.lower, task.upper)

    @lru_cache(1)
    def scaled(key: bytes) -> tuple[Floats, Floats]:
        task.budget.count(1 + len(start))
        values, changes = program.slopes(placed(np.frombuffer(key)))
        if not np.isfinite(values).all():
            return np.append(_UNDEFINED, outputs[1:] / scales[1:]), np.zeros(changes.T.shape)
        return values / scales, np.nan_to_num(changes.T * units / scales[:, None])

    def part(which: int, rows: Mask | int) -> Any:
        return lambda steps: scaled(steps.tobytes())[which][rows].copy()

    kinds = {"eq": program.equalities, "ineq": ~program.equalities}
    rows = {kind: np.append(False, mask) for kind, mask in kinds.items() if mask.any()}
    limits: Any = [{"type": k, "fun": part(0, r), "jac": part(1, r)} for k, r in rows.items()]
    found = minimize(
        part(0, 0),
        np.zeros(len(start)),
        jac=part(1, 0),
        method="SLSQP",
        bounds=list(zip((task.lower - start) / units, (task.upper - start) / units, strict=True)),
        constraints=limits,
        options={"maxiter": _STEPS, "ftol": _CONVERGED},
    )
    point = placed(np.nan_to_num(found.x))
    # Rounding leaves a parameter just off the bound on which SLSQP has put it.
    for bound in (task.lower, task.upper):
        point = np.where(
            np.abs(point - bound) <= _CONVERGED * (np.abs(start) + units), bound, point
        )
    return point


def _units(program: NonlinearProgram, point: Floats, value: float, size: float) -> Floats:
    steps = _PROBE * np.where(point == 0, 1.0, np.abs(point))
    up, down = (program.values(point + side * np.diag(steps))[:, 0] for side in (1, -1))
    bends, plain = np.abs(up + down - 2 * value) / size, np.maximum(np.abs(point), 1.0)
    units = np.minimum(steps / np.sqrt(bends), _LONGEST_UNIT * plain)
    return np.where(bends > _LEAST_BEND, units, np.where(np.isnan(bends), steps, plain))


@dataclass(frozen=True, eq=False)
class _Restart:
    point: Floats
    value: float
    history: list[Generation]


def search_within(task: Task, program: NonlinearProgram, starts: Sequence[Floats]) -> Outcome:
    """The best descent from the `starts` counts as one restart. The others know nothing of them."""
    task = replace(task, start=np.full(len(task.names), np.nan), objective=program.merit)
    given = [_restart(task, program, start, []) for start in starts]
    restarts = sorted(given, key=lambda each: each.value)[:1]
    stop, gain = None, 0.0
    while stop is None:
        state = SearchState(replace(task, budget=EvaluationBudget(task.budget.limit)))
        space = SearchSpace(task, WIDENINGS[len(restarts) % len(WIDENINGS)])
        rng = np.random.default_rng([task.seed, len(restarts)])
        funnel_for_start(state, space, rng, FUNNEL_GENERATIONS)
        task.budget.count(state.task.budget.evaluations)
        restarts.append(_restart(task, program, state.point, state.history))
        restarts.sort(key=lambda each: each.value)
        best = restarts[0]
        if state.value < _INFEASIBLE and best.value < np.inf:
            gain = min(state.value - best.value, gain or np.inf)
        reach = same_minimum_up_to(best.value, _SAME_GAIN * gain)
        agreeing = sum(
            each.value <= reach or np.allclose(each.point, best.point, _SAME_PLACE, 0)
            for each in restarts
            if each.value < np.inf
        )
        if not np.abs(best.point).max() < _RUN_AWAY:
            stop = Stop.OUT_OF_RANGE
        elif is_confirmed(len(restarts), agreeing, len(WIDENINGS)) and _is_felt(program, best):
            better = _redrawn(task, program, best, rng, _SAME_GAIN * gain)
            restarts += better
            stop = None if better else Stop.AGREED
        elif task.budget.spent or len(restarts) >= (
            MOST_RESTARTS if best.value < np.inf else _MOST_INFEASIBLE * len(WIDENINGS)
        ):
            stop = Stop.BUDGET if task.budget.spent else Stop.DISAGREED
    searches, spent = len(restarts), task.budget.evaluations
    outcome = Outcome(best.point, best.value, stop, tuple(best.history), evaluations=spent)
    return replace(outcome, searches=searches, agreeing=max(agreeing, 1))


def _restart(
    task: Task, program: NonlinearProgram, start: Floats, history: list[Generation]
) -> _Restart:
    point, value = descend_within(task, program, start)
    task.budget.note(point[None], np.array([value]))
    shown = [replace(g, sse=np.where(g.sse < _INFEASIBLE, g.sse, np.inf)) for g in history]
    last = Generation(point[None], np.array([value]), point, point, "descend")
    return _Restart(point, value, [*shown, last])


def _redrawn(
    task: Task, program: NonlinearProgram, best: _Restart, rng: np.random.Generator, rounding: float
) -> list[_Restart]:
    """Descents from redraws of the best point that end lower than it."""
    shape, found = (_REDRAW_SAMPLE, len(best.point)), []
    for _ in range(_REDRAWS):
        if task.budget.spent:
            break
        nearby = best.point * rng.lognormal(0, _REDRAW_SPREAD, shape)
        datum = rng.choice(program.data, shape) if len(program.data) else -nearby
        kinds = [np.broadcast_to(best.point, shape), nearby, datum, rng.random(shape)]
        sample = np.choose(rng.integers(len(kinds), size=shape), kinds)
        sample = np.where((sample > task.lower) & (sample < task.upper), sample, kinds[-1])
        sample = np.clip(sample, task.lower, task.upper)
        task.budget.count(len(sample))
        found.append(_restart(task, program, sample[program.merit(sample).argmin()], best.history))
    return [
        each
        for each in found
        if same_minimum_up_to(each.value, rounding) < best.value
        and not np.allclose(each.point, best.point, _SAME_PLACE, 0)
    ]


def _is_felt(program: NonlinearProgram, best: _Restart) -> bool:
    """Restarts also agree on a plateau, where no small move changes anything."""
    steps = np.diag(_PROBE * np.where(best.point == 0, 1.0, np.abs(best.point)))
    changes = program.values(best.point + np.vstack([steps, -steps]))[:, 0] - best.value
    return not (np.abs(changes) <= _LEAST_BEND * abs(best.value)).all()
