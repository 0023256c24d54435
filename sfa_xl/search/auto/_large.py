"""Large data: search on a reduced set and finish on all rows; again if that shows a miss.

The method is our own. With one predictor and a smooth model, neighbouring rows are averaged. A mean
of m rows has weight m, which keeps all their power against noise. Otherwise one row is drawn from
each of equal stretches (a stratified sample).

Either would lose a narrow peak or a fast sine. So frequencies are read from all the rows, and
narrow features get rows of their own. They are found from the second differences
|2*s[i] - s[i-2] - s[i+2]| of sums s over 1, 2, 4, ... rows: first of y, then of the residuals.

Each pass over all the rows is costly. So steps are placed on a close-up, which keeps the rows near
them and averages the rest, and a point from a sample first descends on a thinned table.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sfa_xl.base import Floats, Indices
from sfa_xl.search._problem import Problem
from sfa_xl.search._task import Minimum, Outcome, Stop, Task, same_minimum_up_to
from sfa_xl.search.auto._agreement import search_until_agreed, with_generations
from sfa_xl.search.auto._finish import MANY_ROWS, best_break_points, finish, polished
from sfa_xl.search.auto._objective import GuardedObjective
from sfa_xl.search.auto._restart import Restarts
from sfa_xl.search.auto._structure import ModelStructure
from sfa_xl.search.auto._waves import Spectrum

_SIZES = (200, 500, 1200)  # the cheapest first; the next only if the last left doubt
# Minima within this share of the best may change places on all rows. Each costs a descent on them
# all, so only the first few are tried.
_CLOSE_RIVAL, _MOST_RIVALS = 0.02, 2
_TOLERANCE, _MOST_STEPS = 1e-6, 60  # of that descent, which need only get near enough to polish
_NEARBY_DAMPING = 1e-5  # it starts within a few standard errors, where full steps are safe
_THINNING = 13  # one row in so many; a prime, so as not to fall in step with replicates
_DIGITS = 8  # fewer than on small data, since each step of the polish reads every row
_UNDEFINED_ROWS = 4  # of those where the fit is undefined, enough join the set to rule it out
_ORDINARY = 3  # scales of a robust loss, to which outliers are cut, so that only runs of them show
_WIDEST_FEATURE = 4  # in gaps between the reduced rows, which show a wider one unaided


_Stretch = tuple[int, int]  # first row, and length


@dataclass(frozen=True)
class _Features:
    """What a reduced set could miss: narrow features, and each frequency's strongest rates."""

    stretches: list[_Stretch]
    rates: dict[str, Floats]
    significant: bool  # whether any of the latest stands out from noise

    def __add__(self, other: "_Features") -> "_Features":
        rates = {
            name: np.append(mine, other.rates.get(name, ())) for name, mine in self.rates.items()
        }
        return _Features(self.stretches + other.stretches, rates, other.significant)


def search_large(task: Task, whole: GuardedObjective, rng: np.random.Generator) -> Outcome:
    problem, structure = whole.problem, whole.structure
    features = _features(whole, problem.y, _SIZES[0])
    kept: Outcome | None = None
    for size in _SIZES:
        small = _reduced(problem, structure, min(size, len(problem.y)), features.stretches, rng)
        objective = GuardedObjective(structure, small, task.budget, features.rates)
        restarts = Restarts(objective, task.controls, rng)
        found = _on_all_rows(whole, small, search_until_agreed(task, restarts))
        found = with_generations(found, restarts, problem)
        if kept is not None and kept.value < np.inf and not _beats(whole, found.value, kept.value):
            return kept if kept.confirmed or _beats(whole, kept.value, found.value) else found
        kept = found
        enough = whole.is_exact(found.value) or not structure.roles
        if (
            task.budget.spent
            or enough
            or (found.value < np.inf and not structure.ablations.repeats)
        ):
            break
        features += _features(whole, _misfit(problem, found.point), size)
        if found.confirmed and not features.significant:
            break
        task = replace(task, start=found.point)
    assert kept is not None
    return kept


def _misfit(problem: Problem, point: Floats) -> Floats:
    """The residuals as the criterion feels them, so that what it expects does not stand out."""
    residuals: Floats = problem.residuals(point[None])[0]
    criterion = problem.criterion
    if criterion.is_least_squares or not np.isfinite(residuals).all():
        return residuals
    if criterion.is_robust:
        return np.clip(residuals, -_ORDINARY * criterion.scale, _ORDINARY * criterion.scale)
    fitted = problem.values(point[None])[0]
    return criterion.influence(problem, point, fitted, residuals).scores


def _beats(whole: GuardedObjective, one: float, other: float) -> bool:
    return same_minimum_up_to(one, whole.slack(one)) < other


def _features(whole: GuardedObjective, values: Floats, size: int) -> _Features:
    undefined = np.flatnonzero(~np.isfinite(values))
    if len(undefined):
        rows = undefined[np.linspace(0, len(undefined) - 1, _UNDEFINED_ROWS).astype(np.intp)]
        return _Features([(int(row), 1) for row in rows], {}, True)
    if not whole.structure.roles:
        return _Features([], {}, False)
    beside = whole.problem.plain.columns.keys() - whole.problem.columns.keys()
    waves = [wave for wave in whole.structure.waves if not wave.chirped]
    waves = [wave for wave in waves if wave.role.factor.names.isdisjoint(beside)]
    axes = {wave.role.factor: wave for wave in waves}
    lines = {axis: Spectrum(wave, whole.problem).strongest(values) for axis, wave in axes.items()}
    stretches = _narrow_features(values, _WIDEST_FEATURE * len(values) // size)
    rates = {wave.role.name: lines[wave.role.factor][0] for wave in waves}
    return _Features(stretches, rates, bool(stretches) or any(clear for _, clear in lines.values()))


def _on_all_rows(whole: GuardedObjective, small: Problem, found: Outcome) -> Outcome:
    """The reduced set's minima judged on all rows, where a close rival may come out ahead."""
    if found.value == np.inf:
        return found
    best = _descended(whole, found.point)
    # A likelihood's value holds an arbitrary constant, so it is no measure of the scatter.
    typed = found.minima and not small.criterion.residuals_are_noise
    scatter = np.square(_misfit(small, found.point)).sum() if typed else abs(found.value)
    others = []
    for number, before in enumerate(found.minima):
        rival = Minimum(before.point, float(whole.problem.objective(before.point[None])[0]))
        close = before.value - found.value <= _CLOSE_RIVAL * scatter
        if (close and number < _MOST_RIVALS) or rival.value < best.value:
            rival = _descended(whole, rival.point)
        if _beats(whole, rival.value, best.value):
            best, rival = rival, best
            found = replace(found, stop=Stop.DISAGREED, agreeing=1)
        others.append(rival)
    others = [
        each for each in others if each.value < np.inf and _beats(whole, best.value, each.value)
    ]
    minima = tuple(sorted(others, key=lambda each: each.value))
    return replace(found, point=best.point, value=best.value, minima=minima)


def _descended(whole: GuardedObjective, point: Floats) -> Minimum:
    problem, structure = whole.problem, whole.structure
    stepping = structure.stepping.any() and structure.ablations.break_points
    close_up = stepping and _can_average(problem, structure) and len(problem.y) > MANY_ROWS
    if close_up:
        point = _steps_placed(whole, point)
    elif (
        not _can_average(problem, structure)
        and not structure.waves
        and len(problem.y) > 2 * MANY_ROWS
    ):
        # A sample leaves the point far off, and most of the way back needs only some of the rows.
        some = problem.take(slice(None, None, _THINNING))
        nearer = GuardedObjective(structure, some, whole.budget).descent(point[None], _TOLERANCE)
        nearer.run(_MOST_STEPS)
        point = min(point, nearer.points[0], key=lambda each: problem.objective(each[None])[0])
    descent = whole.descent(point[None], _TOLERANCE, damping=_NEARBY_DAMPING)
    descent.run(0 if close_up else _MOST_STEPS)
    if structure.rough.any() and not close_up:
        return finish(whole, descent.points[0], _DIGITS)
    return polished(whole, descent.here, _DIGITS)


# Single rows on either side of a break point reach as far as the finish tries. Between so many
# averages, a smooth curve is all but straight.
_ROWS_AT_A_BREAK, _FINE_SIZE = 500, 1000
# A new close-up is made while it lacks so many of the rows now nearest, up to a cap.
_STILL_COVERED, _MOST_CLOSE_UPS = 0.75, 8


def _steps_placed(whole: GuardedObjective, point: Floats) -> Floats:
    """Each try of a step's place reads every row, though only those nearby can tell."""
    problem, structure, rows = whole.problem, whole.structure, len(whole.problem.y)
    firsts = np.empty(0, dtype=np.intp)
    for _ in range(_MOST_CLOSE_UPS):
        distances = [
            np.abs(whole.sampler.crossings(role, point) - point[problem.names.index(role.name)])
            for role in structure.break_points
        ]
        near = [np.argpartition(each, _ROWS_AT_A_BREAK)[:_ROWS_AT_A_BREAK] for each in distances]
        if len(firsts) and all(np.isin(each, firsts).mean() > _STILL_COVERED for each in near):
            break
        firsts = _valid([np.arange(_FINE_SIZE) * (rows / _FINE_SIZE), *near], rows)
        close_up = GuardedObjective(structure, _averaged(problem, firsts), whole.budget)
        descent = close_up.descent(point[None], _TOLERANCE)
        descent.run(_MOST_STEPS)
        point = best_break_points(close_up, descent.points[0], many_rows=True)
    return point


_LAG = 2  # not 1, because a feature may straddle two sums
_FEWEST_SUMS = 30  # with fewer, the signal itself would set their median
_MEDIAN_OF = 2000  # about so many differences give the noise closely enough, and quickly
_NORMAL_MAD = 0.6745  # the median of |z| for a standard normal z
_LEAST_NOISE = 1e-6  # of the largest difference, or rounding error would stand out in exact data
_STANDS_OUT = 6.0  # standard deviations, which noise passes twice in a billion rows
_PARTS = 64  # each part of the data gives one candidate, so that a tall peak hides no low one
_APART = 3  # lengths; anything nearer is the same feature, seen at another length or on its flank
_MOST_FEATURES = 8  # whose rows together about double the smallest reduced set


def _narrow_features(values: Floats, longest: int) -> list[_Stretch]:
    """Stretches up to `longest` rows whose mean differs sharply from their neighbours'."""
    found: list[tuple[float, int, int]] = []
    length = 1
    while length <= longest and len(values) > _FEWEST_SUMS:
        contrast = np.abs(2 * values[_LAG:-_LAG] - values[: -2 * _LAG] - values[2 * _LAG :])
        usual = np.median(contrast[:: max(len(contrast) // _MEDIAN_OF, 1)]) / _NORMAL_MAD
        usual = max(usual, _LEAST_NOISE * contrast.max(), 1e-300)
        part = -(-len(contrast) // _PARTS)
        padded = np.concatenate([contrast, np.zeros(-len(contrast) % part)]).reshape(-1, part)
        places = padded.argmax(axis=1) + part * np.arange(len(padded))
        places = places[contrast[places] > _STANDS_OUT * usual]
        found += [(contrast[at] / usual, int(at + _LAG) * length, length) for at in places]
        values = values[: len(values) // 2 * 2]
        values, length = values[::2] + values[1::2], 2 * length
    stretches: list[_Stretch] = []
    for _, first, length in sorted(found, reverse=True):
        if all(abs(first - other) > _APART * max(length, size) for other, size in stretches):
            stretches.append((first, length))
            if len(stretches) == _MOST_FEATURES:
                break
    return stretches


# In the feature's own lengths: three rows to each, over its flanks and some baseline.
_PLACES_AT_A_FEATURE = np.linspace(-4, 5, 28)
# A fast decay at one end can decide the fit, so the outer gaps get rows that crowd towards the end.
_END_GAPS, _END_ROWS = 4, 12
_EVEN_IN_X = 6  # for so many rows, one more is spaced evenly in x, for a tail that few rows cover


def _reduced(
    problem: Problem,
    structure: ModelStructure,
    size: int,
    stretches: list[_Stretch],
    rng: np.random.Generator,
) -> Problem:
    rows = len(problem.y)
    special: list[Any] = [first + length * _PLACES_AT_A_FEATURE for first, length in stretches]
    ends = np.geomspace(1, rows / size * _END_GAPS, _END_ROWS)
    first = next(iter(problem.columns.values()))
    special += [
        ends,
        rows - ends,
        np.searchsorted(first, np.linspace(first[0], first[-1], size // _EVEN_IN_X)),
    ]
    if _can_average(problem, structure):
        return _averaged(problem, _valid([np.arange(size) * (rows / size), *special], rows))
    return problem.take(
        _valid([(np.arange(size) + rng.random(size)) * (rows / size), *special], rows)
    )


def _can_average(problem: Problem, structure: ModelStructure) -> bool:
    return problem.is_plain_least_squares and len(problem.columns) == 1 and not structure.waves


def _valid(places: list[Any], rows: int) -> Indices:
    return np.unique(np.clip(np.concatenate(places), 0, rows - 1).astype(np.intp))


def _averaged(problem: Problem, firsts: Indices) -> Problem:
    ((name, x),) = problem.columns.items()
    weights = None if problem.root_weights is None else np.square(problem.root_weights)
    counts = np.diff(firsts, append=len(x)).astype(float)
    totals = counts if weights is None else np.add.reduceat(weights, firsts)

    def means(values: Floats) -> Floats:
        averages: Floats = (
            np.add.reduceat(values if weights is None else values * weights, firsts) / totals
        )
        return averages

    return replace(
        problem,
        columns={name: means(x)},
        y=means(problem.y),
        rows=problem.rows[firsts],
        root_weights=np.sqrt(totals),
    )
