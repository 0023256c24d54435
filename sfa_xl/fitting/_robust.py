"""A fit under a robust loss with no starting values, after the MM-estimate (Yohai, 1987).

1. Least squares is searched on several subsets, each free of one kind of outlier. If the first
   two leave no more scatter than neighbouring rows show, the others are skipped.
2. Those fits descend together to an S-estimate: the curve with the least scale s, where
   sum(rho(r/s)) = (n-p)/2 and rho is the bisquare, rising to 1 (Rousseeuw and Yohai, 1984).
3. Rows near that curve are refitted by least squares, and others join while they are near too.
   So on clean data the scale is the ordinary one, not the S-estimate's low and noisy one.
4. The loss is searched at that scale, by way of an easier surrogate problem if need be.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sfa_xl.base import Floats, Mask
from sfa_xl.fitting._job import Job
from sfa_xl.search import (
    CAUCHY,
    TUKEY,
    Ablations,
    Controls,
    Minimum,
    Outcome,
    Problem,
    Progress,
    Stop,
    fitting_task,
    refit,
    same_minimum_up_to,
    search_auto,
)

_Search = Callable[[Problem], Floats]

_PILOT_SHARE = 6  # a subset that fixes the model badly would use a whole budget
_ONCE = Ablations(repeats=False)  # the subsets are each other's repeats
# The steps of a descent between searches. Under a small budget, one descent may use about a
# twentieth of it. A final descent gets three times as many.
_MOST_STEPS, _FEWEST_STEPS, _DESCENTS_PER_BUDGET, _FINAL = 30, 3, 20, 3


def solve_robustly(
    job: Job, search: Callable[[Problem], Outcome], progress: Progress | None
) -> tuple[Problem, Outcome]:
    """The problem with the loss at its scale, and its minimum. `search` is the job's method."""
    problem, options, budget = job.problem, job.options, job.options.controls.budget

    pilots: list[Floats] = []

    def least_squares(part: Problem) -> Floats:
        if not part.names:
            return np.empty(0)
        task = fitting_task(part, "auto", Controls(budget=budget), options.seed, progress)
        task.budget.limit //= _PILOT_SHARE
        pilots.append(search_auto(task, _ONCE).point)
        return pilots[-1]

    steps = _MOST_STEPS
    if budget is not None:
        affordable = budget // (_DESCENTS_PER_BUDGET * (1 + len(problem.names)))
        steps = min(max(affordable, _FEWEST_STEPS), _MOST_STEPS)
    point, scale = _robust_start(problem, least_squares, steps)
    problem = problem.under(job.criterion.at_scale(scale))
    if options.method != "auto" or not problem.names:
        return problem, search(problem)
    searched = _surrogate_problem(problem, point)
    # A loss that levels off gives no lead from far away, so the search is shown the way.
    (start,), (value,) = refit(searched, point[None], steps=_FINAL * steps)
    outcome = search(replace(searched, start=start))
    if same_minimum_up_to(value) < outcome.value:
        outcome = replace(outcome, point=start, value=float(value), stop=Stop.DISAGREED, agreeing=1)
    if searched is problem:
        return problem, outcome
    # At a small scale the surrogate is nearly as sharp as the corner, and descents on it can stall.
    is_cheap = problem.criterion.has_corner and len(problem.y) <= _PROGRAM_ROWS
    rivals = [each for each in (pilots[0], problem.start) if is_cheap and np.isfinite(each).all()]
    return problem, _carried_over(outcome, problem, steps, rivals)


_SAMPLE_ROWS = 2000  # these give a scale to about 2 %, which is all that it needs
_LEAST_SCALE = 1e-10  # of a typical y, for data that the curve passes through exactly
_S_STEPS = 12  # the S-estimate only has to say which rows are near
_CHANCE = 0.02  # above this, rows that were left out may be the mere tails of the noise


def _robust_start(problem: Problem, search: _Search, steps: int) -> tuple[Floats, float]:
    """A point and the scale of its weighted residuals.

    `search` is global least squares, and `steps` the most that one descent may take.
    """
    if problem.model.independent_rows and len(problem.y) > _SAMPLE_ROWS:
        rng = np.random.default_rng(0)
        problem = problem.take(np.sort(rng.choice(len(problem.y), _SAMPLE_ROWS, replace=False)))
    y, count = problem.weighted_y, len(problem.names)
    floor = _LEAST_SCALE * (float(np.median(np.abs(y)) or np.abs(y).max()) or 1.0)
    found: dict[bytes, Floats] = {}

    def fit_to(kept: Mask) -> Floats:
        if kept.tobytes() not in found:
            found[kept.tobytes()] = search(_only(problem, kept))
        return found[kept.tobytes()]

    def fits_to(subsets: Iterator[Mask]) -> Floats:
        """With those found before."""
        for kept in subsets:
            if kept.sum() > count:
                fit_to(kept)
        return np.array(list(found.values()))

    with np.errstate(all="ignore"):
        if len(y) <= count:
            return search(problem), floor
        points = fits_to(_subsets(problem))
        if not _scales(problem, points, floor).min() < _local_scatter(problem):
            points = fits_to(_more_subsets(problem))
        if not np.isfinite(problem.objective(points)).any():
            return points[0], floor
        point, scale = _s_estimate(problem, points, floor, min(steps, _S_STEPS))
        point, scale, kept = _widened(problem, point, scale, floor, fit_to, steps)
        starts = np.array([points[0], point])
        fits, sums = (
            refit(problem, starts, steps=steps) if count else (starts, problem.objective(starts))
        )
        if _by_chance(len(y), kept, count, float(sums.min()), scale):
            return fits[sums.argmin()], max(math.sqrt(sums.min() / (len(y) - count)), floor)
        return point, scale


def _by_chance(rows: int, kept: int, count: int, whole_sse: float, scale: float) -> bool:
    """Whether some choice of that many rows would fit this well even if none were an outlier."""
    from scipy.special import fdtrc

    if kept == rows:
        return False
    dof, left_out = kept - count, rows - kept
    chance = float(fdtrc(left_out, dof, max(whole_sse / scale**2 - dof, 0) / left_out))
    return chance > 0 and math.log(chance) + math.log(math.comb(rows, kept)) > math.log(_CHANCE)


def _only(problem: Problem, kept: Mask) -> Problem:
    if kept.all():
        return problem
    if problem.model.independent_rows:
        return problem.take(np.flatnonzero(kept))
    roots = 1.0 if problem.root_weights is None else problem.root_weights
    return replace(problem, root_weights=np.where(kept, roots, 0.0))


# Rows are compared with the median of this many neighbours, and this share, the closest, is kept.
_WINDOW, _SMOOTHEST = 7, 0.6
# Shares of the rows that a subset drops: from both ends, or all from one. Either way about two
# thirds are left to fix the curve.
_BOTH_ENDS, _FIRST_PART, _LAST_PART = (0.15, 0.85), (0.0, 0.65), (0.35, 1.0)
_MOST_TRIMMED = 4  # predictors that each get a subset, and so a search, of their own
_FEWEST_NEIGHBOURS = 15  # with fewer rows, the curve's own bends pass for noise
_NORMAL_LOWER_QUARTILE, _NORMAL_MEDIAN = 0.3186, 0.6745  # of the size of a standard normal


def _subsets(problem: Problem) -> Iterator[Mask]:
    y, x = problem.y, next(iter(problem.columns.values()))
    yield np.ones(len(y), dtype=bool)
    if len(problem.columns) == 1 and len(y) >= _WINDOW:
        order = np.argsort(x, kind="stable")
        padded = np.pad(y[order], _WINDOW // 2, "reflect")
        windows = np.lib.stride_tricks.sliding_window_view(padded, _WINDOW)
        yield _middle(np.abs(y - np.median(windows, axis=1)[np.argsort(order)]), 0, _SMOOTHEST)


def _more_subsets(problem: Problem) -> Iterator[Mask]:
    yield _middle(problem.y, *_BOTH_ENDS)
    if not problem.model.is_slow:
        x = next(iter(problem.columns.values()))
        yield _middle(x, *_FIRST_PART)
        yield _middle(x, *_LAST_PART)
        central = [_middle(column, *_BOTH_ENDS) for column in problem.columns.values()]
        yield np.all(central, axis=0)
        if len(central) > 1:
            yield from central[:_MOST_TRIMMED]


def _local_scatter(problem: Problem) -> float:
    """The noise that neighbouring rows show, with no model; else zero."""
    if len(problem.columns) > 1 or len(problem.y) < _FEWEST_NEIGHBOURS:
        return 0.0
    order = np.argsort(next(iter(problem.columns.values())), kind="stable")
    roots = 1.0 if problem.root_weights is None else problem.root_weights[order][1:-1]
    bends = np.abs(np.diff(problem.y[order], 2)) * roots / math.sqrt(6)
    # One outlier spoils three bends, so the lower quartile is taken, over a normal one's.
    return float(np.quantile(bends, 0.25)) / _NORMAL_LOWER_QUARTILE


def _middle(values: Floats, low: float, high: float) -> Mask:
    least, most = np.quantile(values, [low, high])
    kept: Mask = (values >= least) & (values <= most)
    return kept


_BISQUARE = 1.5476  # breaks down at one half, and is 1 on standard normal errors
_SCALE_ITERATIONS = 25  # of a fixed point that gains a digit in a few
# Rough descents for the S-estimate, and closer ones for the ordinary rows that set the scale.
_S_TOLERANCE, _REFIT_TOLERANCE = 1e-5, 1e-8
# Rows within 2.5 scales are near at first. On few rows an S-estimate can thread half of them and
# find a scale that is far too low, which the factor 1 + 5/(n-p) makes up for.
_FIRST_LIMIT, _SMALL_SAMPLE = 2.5, 5
_NEAR = 0.002  # after that, the chance that an ordinary row is left out
_MOST_WIDENINGS = 20  # ends a set of rows that swings to and fro


def _scales(problem: Problem, points: Floats, floor: float) -> Floats:
    """Each point's M-scale: the bisquare costs of its residuals sum to half the freedom."""
    residuals = np.abs(problem.residuals(points))
    defined = np.isfinite(residuals).all(axis=1)
    half = (len(problem.y) - len(problem.names)) / 2
    scales = np.fmax(np.sort(residuals, axis=1)[:, -math.ceil(half)] / _NORMAL_MEDIAN, floor)
    for _ in range(_SCALE_ITERATIONS):
        squares = np.minimum(np.square(residuals / (_BISQUARE * scales[:, None])), 1)
        scales = np.fmax(scales * np.sqrt((1 - (1 - squares) ** 3).sum(axis=1) / half), floor)
    return np.where(defined, scales, np.inf)


def _s_estimate(problem: Problem, points: Floats, floor: float, steps: int) -> tuple[Floats, float]:
    scales = _scales(problem, points, floor)
    # Cauchy's loss still pulls where the bisquare is level, so it goes first.
    for loss in (CAUCHY, CAUCHY, TUKEY, TUKEY) if problem.names else ():
        scaled = loss.at_scale(float(scales.min()) * _BISQUARE / TUKEY.tuning)
        moved = refit(problem.under(scaled), points, steps=steps, tolerance=_S_TOLERANCE)[0]
        found = _scales(problem, moved, floor)
        points, scales = np.where((found < scales)[:, None], moved, points), np.fmin(found, scales)
    return points[scales.argmin()], float(scales.min())


def _widened(
    problem: Problem,
    point: Floats,
    scale: float,
    floor: float,
    fit_to: Callable[[Mask], Floats],
    steps: int,
) -> tuple[Floats, float, int]:
    """The point, the scale, and how many rows they rest on."""
    from scipy.special import stdtrit

    rows, count = len(problem.y), len(point)
    limit = _FIRST_LIMIT * scale * (1 + _SMALL_SAMPLE / (rows - count))
    distances, kept = np.abs(problem.residuals(point[None])[0]), np.zeros(rows, dtype=bool)
    fewest = min(max((rows + count + 1) // 2, count + 2), rows)
    for attempt in range(_MOST_WIDENINGS):
        near = distances <= max(limit, np.sort(distances)[fewest - 1])
        if np.array_equal(near, kept):
            break
        kept, ordinary = near, _only(problem, near)
        if count:
            starts = np.array([point, fit_to(kept)] if attempt == 0 else [point])
            points, values = refit(ordinary, starts, steps=steps, tolerance=_REFIT_TOLERANCE)
            defined = np.isfinite(problem.residuals(points)).all(axis=1)
            point = points[np.where(defined, values, np.inf).argmin()] if defined.any() else point
        distances = np.abs(problem.residuals(point[None])[0])
        dof = int(kept.sum()) - count
        scale = max(math.sqrt(float(np.square(distances[kept]).sum()) / dof), floor)
        variance = (1 + count / kept.sum()) / _central_variance(float(kept.mean()))
        limit = -float(stdtrit(dof, _NEAR / 2)) * scale * math.sqrt(variance)
    return point, scale, int(kept.sum())


def _central_variance(share: float) -> float:
    """Of the central share of a standard normal: the rows left out may just be its tails."""
    from scipy.special import chdtr, ndtri

    return float(chdtr(3, ndtri((1 + share) / 2) ** 2)) / share


_FAR = 20  # scales, where even Cauchy's loss has lost most of its pull
_OTHER_MINIMA = 5  # as many as a search reports


def _surrogate_problem(problem: Problem, point: Floats) -> Problem:
    """The problem itself, unless it is hard to search. `point` is a fit to the ordinary rows.

    A search takes its first guesses from least squares, which a wild row would ruin, so such rows
    are drawn in to just beyond the curve's range. And descents crawl along the absolute loss's
    edges, so Huber's takes its place.
    """
    loss = problem.criterion.surrogate()
    if loss is not problem.criterion:
        problem = problem.under(loss)
    fitted = problem.values(point[None])[0]
    roots = 1.0 if problem.root_weights is None else problem.root_weights
    with np.errstate(all="ignore"):
        margin = np.maximum(np.ptp(fitted) / 2, _FAR * loss.scale / roots)
        y = np.clip(problem.y, fitted.min() - margin, fitted.max() + margin)
    return replace(problem, y=y) if np.isfinite(y).all() and (y != problem.y).any() else problem


def _carried_over(outcome: Outcome, problem: Problem, steps: int, rivals: list[Floats]) -> Outcome:
    """The surrogate's outcome, with each minimum moved to the nearest one of the true problem."""
    starts = np.array([outcome.point, *(each.point for each in outcome.minima[:_OTHER_MINIMA])])
    if problem.criterion.has_corner:
        best, *others = (_least_absolute(problem, start, steps) for start in starts)
        tried = [_least_absolute(problem, start, steps) for start in rivals]
        others += [each for each in tried if same_minimum_up_to(each.value) < best.value]
    else:
        points, values = refit(problem, starts, steps=_FINAL * steps)
        best, *others = map(Minimum, points, values.tolist())
    others.sort(key=lambda each: each.value)
    if others and same_minimum_up_to(others[0].value) < best.value:
        best, *others = sorted([best, *others], key=lambda each: each.value)
        stop = Stop.DISAGREED if outcome.confirmed else outcome.stop
        outcome = replace(outcome, stop=stop, agreeing=1)
    minima = tuple(
        each
        for each, before in zip(others, [best, *others], strict=False)
        if same_minimum_up_to(before.value) < each.value < np.inf
    )
    return replace(outcome, point=best.point, value=best.value, minima=minima)


# On more rows than the first, only the second many, the nearest to the curve, may change side.
_PROGRAM_ROWS, _NEAREST_ROWS = 2000, 800
_LEAST_GAIN = 1e-10  # scales for each row
_FIRST_RADIUS = 100.0  # of the trust region, in scales, which seldom binds near a minimum
_HALVINGS = 8  # lengths of each step that are tried at once


def _least_absolute(problem: Problem, point: Floats, steps: int) -> Minimum:
    """The exact local minimum of the absolute loss, which reweighting only creeps towards.

    Each step minimises the linearised model's sum of |r - Js| over a box of steps s. That is a
    linear program, solved in its dual form, which has a constraint for each parameter, not row.
    On a long table, rows far from the curve are taken to stay on their side, so that they add up
    to one linear term. Each step is still judged on all the rows.
    """
    value = float(problem.objective(point[None])[0])
    scale, radius = problem.criterion.scale, _FIRST_RADIUS
    with np.errstate(all="ignore"):
        for _ in range(steps * (value < np.inf)):
            slopes = np.nan_to_num(problem.jacobian(point[None])[0], posinf=0.0, neginf=0.0)
            sizes = np.abs(slopes).max(axis=1)
            # A step of one unit moves no row by more than the scale.
            units = np.where(sizes > 1e-300, scale / sizes, 0.0)
            slopes *= (units / scale)[:, None]
            residuals = problem.residuals(point[None])[0] / scale
            low = np.fmax((problem.lower - point) / units, -radius)
            high = np.fmin((problem.upper - point) / units, radius)
            sides, near = np.sign(residuals), np.arange(len(residuals))
            if len(near) > _PROGRAM_ROWS:
                near = np.argpartition(np.abs(residuals), _NEAREST_ROWS)[:_NEAREST_ROWS]
            sides[near] = 0.0
            pull, slopes, residuals = slopes @ sides, slopes[:, near], residuals[near]
            step = _best_step(slopes, residuals, pull, low, high)
            promised = (np.abs(residuals) - np.abs(residuals - step @ slopes)).sum() + step @ pull
            if not promised > _LEAST_GAIN * len(sides):
                break
            trials = point + np.outer(0.5 ** np.arange(_HALVINGS), step * units)
            trials = np.clip(trials, problem.lower, problem.upper)
            values = problem.objective(trials)
            best = int(values.argmin()) if values.min() < value else len(trials)
            if best < len(trials):
                point, value = trials[best], float(values[best])
            radius = float(np.abs(step).max()) * 0.5**best if best else 2 * radius
    return Minimum(point, value)


def _best_step(
    slopes: Floats, residuals: Floats, pull: Floats, low: Floats, high: Floats
) -> Floats:
    from scipy.optimize import linprog

    count, rows = slopes.shape
    # A row that no step can reach pulls the same however far away it is.
    limit = 1 + float(np.maximum(-low, high).sum())
    found = linprog(
        np.concatenate([-np.clip(residuals, -limit, limit), high, -low]),
        A_eq=np.hstack([slopes, -np.eye(count), np.eye(count)]),
        b_eq=-pull,
        bounds=[(-1, 1)] * rows + [(0, None)] * (2 * count),
    )
    return -np.asarray(found.eqlin.marginals) if found.success else np.zeros(count)
