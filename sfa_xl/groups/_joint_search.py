"""The best joint fit of groups that share parameters, with no starting values.

A global search over every group's parameters at once would drown, but given the shared values
the groups are independent. So:

1. Propose shared values: from single groups, from all rows as one curve, and from a global
   search of a few groups together, which settles which of two like terms is the shared one.
2. For each proposal, refit every group with the shared values held, then descend jointly.
3. At the best shared values, search each group globally again. If any does better, go to 2.

Each proposal is an independent search, and `is_confirmed` judges them as it does any others. While
they do not suffice, step 1 is repeated on other groups and seeds. A proposal has only searched the
groups' own parameters locally, so step 3 must confirm every group too.

One flat curve, whose EC50 runs away, spoils every step of a descent on all the parameters at
once. So in step 2 the shared values s also take Levenberg-Marquardt steps alone, on the objective
in which each group's own parameters o are refitted. Its gradient is the groups' gradient in s,
and its curvature is the sum of their Schur complements, A_ss - A_so A_oo^-1 A_os.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sfa_xl.base import Floats, Indices, Mask, SfaError, Tally, run_each
from sfa_xl.fitting import Job, search
from sfa_xl.groups._joint import JointModel, joint_job
from sfa_xl.models import DynamicModel
from sfa_xl.search import (
    Criterion,
    Damping,
    FullObjective,
    Minimum,
    Outcome,
    Problem,
    Stop,
    is_confirmed,
    presses_on_bound,
    refit,
    same_minimum_up_to,
)

# Each proposal refits every group, and each pass searches every group again, so both are few.
_GROUP_PROPOSALS, _OTHER_MINIMA, _MOST_PASSES = 4, 2, 3
_MOST_PROPOSALS = 9  # room for three that agree after as many again have ended apart
# Groups are searched together until they have this many parameters, since each makes the search
# slower; but always two of them, and never more than four.
_MOST_SEARCHED_TOGETHER, _FEWEST_GROUPS, _MOST_GROUPS = 10, 2, 4
# Of the shared values, and of one group that sets out from near its minimum.
_STEPS, _GROUP_STEPS = 40, 30
_TOLERANCE = 1e-10  # of the objective; the descent on all the parameters does the rest
_FINAL_TOLERANCE = 1e-15  # rounding error, since the ends of the proposals are compared
_RIDGE = 1e-10  # keeps A_oo invertible in a flat group


@dataclass(frozen=True, eq=False)
class JointFit:
    """`given_shared` has each group's own search, at the shared values found."""

    job: Job
    problem: Problem
    outcome: Outcome
    given_shared: tuple[Outcome, ...]


def search_jointly(
    jobs: Mapping[str, Job],
    alone: Mapping[str, Outcome],
    shared: Sequence[str],
    criterion: Criterion,
    executor: Any = None,
    tally: Tally | None = None,
) -> JointFit:
    """`alone` has the separate fits of those groups that have the rows for one."""
    job = joint_job(jobs, shared)
    problem, model = job.problem.under(criterion), job.model
    assert isinstance(model, JointModel)
    parts = [each.problem.under(criterion) for each in jobs.values()]
    is_shared = np.array([name in shared for name in model.curve.parameters])
    together = _searched_together(jobs, shared, criterion, 0)
    singles = _spread([each.point for each in alone.values()], is_shared)
    proposals = [*(points[0] for points in together), *singles]
    if not proposals:
        raise SfaError(
            "No group has enough points to be fitted alone, and they could not be fitted as one "
            "curve either. Add data, or fix some parameters."
        )
    common = [*(point for points in together for point in points), *singles]
    starts = [[*_own_points(alone.get(name)), *common] for name in jobs]
    repeats = job.options.method == "auto"
    for _ in range(_MOST_PASSES):
        points, values = _descents(problem, model, parts, starts, np.array(proposals), is_shared)
        if not np.isfinite(values.min()):
            raise SfaError(
                "No shared values were found at which the model is defined in every group. "
                "Add bounds, or share fewer parameters."
            )
        outcome = _outcome(points, values, problem)
        while repeats and not outcome.confirmed and len(proposals) < _MOST_PROPOSALS:
            together = _searched_together(jobs, shared, criterion, len(proposals))
            if not together:
                break
            starts = [[*own, *together[-1]] for own in starts]
            proposals.append(together[-1][0])
            more = _descents(problem, model, parts, starts, together[-1][:1], is_shared)
            points, values = np.vstack([points, more[0]]), np.append(values, more[1])
            outcome = _outcome(points, values, problem)
        best = outcome.point
        held = {name: float(best[model.parameters.index(name)]) for name in shared}
        tasks = [(each, held, criterion) for each in jobs.values()]
        checks = run_each(_search_given, tasks, executor, tally)
        slack = same_minimum_up_to(outcome.value, problem.exact_sse) - outcome.value
        settled = True
        for part, places, check, own in zip(parts, model.places, checks, starts, strict=True):
            if check.value < part.objective(best[None, places])[0] - slack:
                own.append(best[places])
                own[-1][~is_shared] = check.point
                settled = False
        if settled:
            break
        # It stands in for the proposal that led to it, and so is not counted twice.
        proposals[int(values.argmin())] = best[model.places[0]]
    if not (repeats and settled and (is_shared.all() or all(each.confirmed for each in checks))):
        outcome = replace(outcome, stop=Stop.DISAGREED)
    slow = any(each.slow_waves_only for each in (*alone.values(), *checks))
    return JointFit(job, problem, replace(outcome, slow_waves_only=slow), tuple(checks))


def _own_points(outcome: Outcome | None) -> list[Floats]:
    if outcome is None:
        return []
    return [outcome.point, *(each.point for each in outcome.minima[:_OTHER_MINIMA])]


def _spread(points: Sequence[Floats], is_shared: Mask) -> list[Floats]:
    """A few of the points, from all along the range of the first shared parameter."""
    ranked = sorted(points, key=lambda point: point[is_shared][0])
    count = min(len(ranked), _GROUP_PROPOSALS)
    return [ranked[int((index + 0.5) * len(ranked) / count)] for index in range(count)]


def _searched_together(
    jobs: Mapping[str, Job], shared: Sequence[str], criterion: Criterion, repeat: int
) -> list[Floats]:
    """Global fits of all rows as one curve, and of a few groups. Each is groups x parameters.

    A `repeat` makes only the last, with its own seed, and with other groups if there are more.
    """
    curve = next(iter(jobs.values())).problem.model
    own = len(curve.parameters) - len(shared)
    trials = [joint_job(jobs, curve.parameters)]
    if own and curve.structure is not None:
        count = min(
            max((_MOST_SEARCHED_TOGETHER - len(shared)) // own, _FEWEST_GROUPS), _MOST_GROUPS
        )
        ranked = sorted(jobs, key=lambda name: -len(jobs[name].problem.y))
        chosen = [ranked[(repeat + at) % len(ranked)] for at in range(count)]
        trials.append(joint_job({name: jobs[name] for name in chosen}, shared))
    # A recurrence that reads data as it runs has other data in each group.
    can_pool = curve.independent_rows or (
        isinstance(curve, DynamicModel) and not curve.system.series
    )
    found = []
    for job in trials[-1:] if repeat else trials:
        model, problem = job.model, job.problem.under(criterion)
        assert isinstance(model, JointModel)
        if can_pool and job is trials[0]:
            problem = _as_one_curve(problem, model)
        elif curve.structure is not None:
            problem = replace(problem, model=model.as_formula(), extras={})
        seeded = replace(job, options=replace(job.options, seed=job.options.seed + repeat))
        with suppress(SfaError):
            found.append(np.unique(search(problem, seeded).point[model.places], axis=0))
    return found


def _as_one_curve(problem: Problem, model: JointModel) -> Problem:
    columns = model.own_columns(problem.columns)
    order = np.lexsort([problem.y, *reversed(list(columns.values()))])
    return replace(problem, model=model.curve, columns=columns).take(order)


def _descents(
    problem: Problem,
    model: JointModel,
    parts: Sequence[Problem],
    starts: Sequence[Sequence[Floats]],
    proposals: Floats,
    is_shared: Mask,
) -> tuple[Floats, Floats]:
    """The joint minimum that each proposal's shared values lead to, and its value."""
    proposals, places_of = np.unique(proposals[:, is_shared], axis=0, return_inverse=True)
    joint = np.empty((len(proposals), len(problem.names)))
    for part, places, own in zip(parts, model.places, starts, strict=True):
        tried = np.tile(own, (len(proposals), 1))
        tried[:, is_shared] = np.repeat(proposals, len(own), axis=0)
        points, values = refit(part, tried, np.tile(is_shared, (len(tried), 1)), steps=_STEPS)
        best = values.reshape(len(proposals), -1).argmin(axis=1)
        joint[:, places] = points[best + len(own) * np.arange(len(proposals))]
    ends = [_descend(problem, parts, model.places, is_shared, start) for start in joint]
    return np.array([ends[at][0] for at in places_of]), np.array([ends[at][1] for at in places_of])


def _search_given(task: tuple[Job, Mapping[str, float], Criterion]) -> Outcome:
    job, held, criterion = task
    if job.options.peaks:  # they were read with the shared parameters free, and stay as read
        options = replace(job.options, bounds={**job.options.bounds, **job.bounds}, peaks=None)
        job = replace(job, model=job.with_peaks_as_read(), options=options)
    job = replace(job, options=replace(job.options, fixed={**job.options.fixed, **held}))
    # A custom loss may name shared parameters, which the job's own problem has filled in.
    problem = job.problem.under(criterion) if criterion.is_robust else job.problem
    try:
        return search(problem, job)
    except SfaError:
        return Outcome(np.full(len(problem.names), np.nan), np.inf, Stop.DISAGREED)


def _outcome(points: Floats, values: Floats, problem: Problem) -> Outcome:
    slack = same_minimum_up_to(values.min(), problem.exact_sse) - values.min()
    order = [at for at in np.argsort(values, kind="stable") if np.isfinite(values[at])]
    distinct = [order[0]]
    for at in order:
        if values[at] > values[distinct[-1]] + slack:
            distinct.append(at)
    best, *others = distinct
    agreeing = int((values <= values[best] + slack).sum())
    return Outcome(
        points[best],
        float(values[best]),
        Stop.AGREED if is_confirmed(len(values), agreeing) else Stop.DISAGREED,
        minima=tuple(Minimum(points[at], float(values[at])) for at in others),
        searches=len(values),
        agreeing=agreeing,
    )


def _descend(
    problem: Problem, parts: Sequence[Problem], places: Indices, is_shared: Mask, start: Floats
) -> tuple[Floats, float]:
    """`parts` are the groups of `problem`, and `places` says where their parameters are in it."""
    points, values = refit(problem, start[None], tolerance=_FINAL_TOLERANCE)
    if np.isfinite(values[0]) and not is_shared.all():
        with np.errstate(all="ignore"):
            moved = _by_shared_values(parts, points[0][places], is_shared)
        points[0][places] = moved
        points, values = refit(problem, points, tolerance=_FINAL_TOLERANCE)
    return points[0], float(values[0])


def _by_shared_values(parts: Sequence[Problem], points: Floats, is_shared: Mask) -> Floats:
    """`points` is groups x parameters."""
    lower, upper = parts[0].lower[is_shared], parts[0].upper[is_shared]
    value, normal, gradient, follow = _reduced(parts, points, is_shared)
    damping = Damping()
    for _ in range(_STEPS):
        here = points[0, is_shared]
        free = ~presses_on_bound(here, gradient, lower, upper)
        scale = np.sqrt(np.diag(normal))
        scale = np.where(free & (scale > 0), scale, np.inf)
        system = normal / np.outer(scale, scale) + damping.values * np.eye(len(here))
        if not (np.isfinite(system).all() and np.isfinite(gradient).all()):
            break
        step = np.linalg.solve(system, -gradient / scale) / scale
        if not -step @ gradient > _TOLERANCE * abs(value) or damping.exhausted:
            break
        step = np.clip(here + step, lower, upper) - here
        trial = np.empty_like(points)
        for group, part in enumerate(parts):
            # The group's own parameters stay put, or follow the shared ones.
            starts = np.tile(points[group], (2, 1))
            starts[:, is_shared] += step
            starts[1, ~is_shared] += np.nan_to_num(follow[group] @ step)
            found, values = refit(part, starts, np.tile(is_shared, (2, 1)), steps=_GROUP_STEPS)
            trial[group] = found[values.argmin()]
        there = _reduced(parts, trial, is_shared)
        damping.update(value - there[0], -step @ (2 * gradient + normal @ step))
        if there[0] < value:
            points, (value, normal, gradient, follow) = trial, there
    return points


def _reduced(
    parts: Sequence[Problem], points: Floats, is_shared: Mask
) -> tuple[float, Floats, Floats, list[Floats]]:
    """The value, curvature and gradient in the shared values, and how each group would follow."""
    own, count = ~is_shared, int(is_shared.sum())
    value, curvature, gradient, follow = 0.0, np.zeros((count, count)), np.zeros(count), []
    for part, point in zip(parts, points, strict=True):
        near = FullObjective(part).linearize(point[None].copy())
        normal, scale = np.nan_to_num(near.normal[0]), near.scale[0]
        mixed = normal[np.ix_(own, is_shared)]
        taken_up = np.linalg.solve(normal[np.ix_(own, own)] + _RIDGE * np.eye(own.sum()), mixed)
        left = normal[np.ix_(is_shared, is_shared)] - mixed.T @ taken_up
        value += float(near.values[0])
        curvature += left * np.outer(scale[is_shared], scale[is_shared])
        gradient += (near.gradient[0] * scale)[is_shared]
        follow.append(-taken_up * scale[is_shared] / scale[own, None])
    return value, curvature, gradient, follow
