"""From a job to its analysis: running the chosen search, and explaining one that found nothing."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sfa_xl.base import SfaError, listed
from sfa_xl.fitting._analysis import Analysis
from sfa_xl.fitting._job import Job, check_variation
from sfa_xl.fitting._reweighting import until_settled
from sfa_xl.fitting._robust import solve_robustly
from sfa_xl.fitting._second_answers import with_second_answers
from sfa_xl.formula import number_text, rough_names
from sfa_xl.inference import assess
from sfa_xl.models import ImplicitModel
from sfa_xl.search import (
    Ablations,
    Controls,
    DataScales,
    Deviance,
    Outcome,
    Problem,
    Progress,
    Stop,
    fitting_task,
    refit,
    run_method,
    search_auto,
)

_LEAST_GAIN = 1e-12  # of the objective; less is rounding error
_BARRIER_GAPS = (1e-3, 1e-6, 1e-9)  # each starts the next near enough to slide on
# Random points that are tried in order to find which rows are to blame, and their most cells.
_PROBES, _PROBED_CELLS = 64, 2**24


def analyse(job: Job, progress: Progress | None = None) -> Analysis:
    fit = partial(_first_answer, progress=progress)
    return with_second_answers(fit(job), fit)


def _first_answer(job: Job, progress: Progress | None) -> Analysis:
    if job.weights_follow_fit:
        places = np.arange(len(job.problem.names))[None]
        (job,), (problem, outcome) = until_settled(
            [job], lambda jobs: solve(jobs[0], progress), lambda jobs: jobs[0].problem, places
        )
    else:
        problem, outcome = solve(job, progress)
    return Analysis(job, problem, outcome, assess(problem, outcome, job.warnings))


def try_analysis(job: Job) -> Analysis | str:
    """One fit among many, or the reason that there is none."""
    try:
        check_variation(job)
        check_enough_rows(len(job.problem.y), len(job.problem.names))
        return analyse(job)
    except SfaError as error:
        return str(error)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        return f"The arithmetic failed ({error}). Rescale the data, or add bounds."


def check_enough_rows(rows: int, parameters: int) -> None:
    if rows < parameters:
        raise SfaError(
            f"Too few points: {rows} for {parameters} parameters. Add data, or fix or share "
            "some parameters."
        )


class Solved(NamedTuple):
    """The problem as finally solved, and the search's outcome."""

    problem: Problem
    outcome: Outcome


def solve(job: Job, progress: Progress | None = None) -> Solved:
    problem = job.problem
    if job.criterion.is_robust:
        return Solved(*solve_robustly(job, partial(search, job=job, progress=progress), progress))
    outcome = _along_penalties(problem, search(problem, job, progress))
    return Solved(problem, _along_limits(problem, outcome))


def _along_penalties(problem: Problem, outcome: Outcome) -> Outcome:
    """Finish a descent that stopped at a wall in the user's loss, such as (a<0)*100000.

    Every full step hits the wall, so the other parameters move only once that one is held.
    """
    if not outcome.polished:
        return outcome
    rough = rough_names(problem.criterion.formula)
    walled = np.array([name in rough for name in problem.names], dtype=bool)
    held = np.vstack([np.diag(walled)[walled], walled])
    for _ in range(int(walled.sum())):
        points, values = refit(problem, np.tile(outcome.point, (len(held), 1)), held)
        if not values.min() < outcome.value - _LEAST_GAIN * abs(outcome.value):
            break
        outcome = replace(outcome, point=points[values.argmin()], value=float(values.min()))
    return outcome


def _along_limits(problem: Problem, outcome: Outcome) -> Outcome:
    """Finish a descent that stopped where a count's mean is as low or as high as it can be.

    Counts that are moved in from their limit act as a barrier, along which the descent can slide.
    It only closes in on a background of 0, which would be reported as 1e-12, so 0 is tried too.
    """
    criterion, points = problem.criterion, outcome.point[None]
    if not (isinstance(criterion, Deviance) and outcome.polished):
        return outcome
    if not criterion.at_limit(problem, problem.values(points)[0]).any():
        return outcome
    least, most = criterion.possible
    nudges = np.diag(outcome.point) * _BARRIER_GAPS[1]  # from on the barrier itself, none can start
    points = np.vstack([points + nudges, points - nudges])
    for gap in _BARRIER_GAPS:
        points, _ = refit(replace(problem, y=problem.y.clip(least + gap, most - gap)), points)
    points = np.vstack([outcome.point, refit(problem, points)[0]])
    best = points[problem.objective(points).argmin()]
    points = np.vstack([problem.allowed(best * (1 - np.eye(len(best)))), best])
    values = problem.objective(points)
    at = (values <= values.min() + problem.noise_floor).argmax()
    return replace(outcome, point=points[at], value=float(values[at]))


def search(problem: Problem, job: Job, progress: Progress | None = None) -> Outcome:
    options = job.options
    if problem.names and job.advice and _needs_whole_powers(problem):
        raise _undefined(problem, job)
    if problem.names:
        task = fitting_task(problem, options.method, options.controls, options.seed, progress)
        try:
            outcome = run_method(options.method, task)
        except SfaError:
            if not np.isnan(problem.start).any():
                problem.model.raise_own_error(problem.start[None], problem.columns)
            raise
    else:
        outcome = Outcome(np.empty(0), float(problem.objective(np.empty((1, 0)))[0]), Stop.FINISHED)
    if not np.isfinite(outcome.value):
        raise _found_nothing(problem, job)
    return outcome


def _needs_whole_powers(problem: Problem) -> bool:
    """A negative dose has a power of 0, or of any huge float, and a search may stumble on one."""
    ordinary = np.clip(_NOT_WHOLE, problem.lower, problem.upper)
    return bool(np.isnan(problem.model.values(ordinary[None], problem.columns)).any())


_NOT_WHOLE = 1.37
_MISSED = "The model can be fitted, but this search met no parameters at which it is defined."


def _found_nothing(problem: Problem, job: Job) -> SfaError:
    """The model is blamed only if the default search, with its whole budget, fails too."""
    options = job.options
    if problem.names and (options.method != "auto" or options.controls != Controls()):
        task = fitting_task(problem, "auto", Controls(), options.seed)
        if search_auto(task, Ablations(repeats=False)).value < np.inf:
            remedy = "Use method=auto with its usual budget, or give starting values."
            return SfaError(f"{_MISSED} {remedy}")
    return _undefined(problem, job)


def _undefined(problem: Problem, job: Job) -> SfaError:
    # None lies on a bound, where a negative number to the power 0 would pass for defined.
    count = max(min(_PROBES, _PROBED_CELLS // len(problem.y)), 1)
    probes = DataScales(problem).points(np.random.default_rng(0), count)
    problem.model.raise_own_error(probes, problem.columns)
    if np.isfinite(problem.objective(probes)).any():
        return SfaError(f"{_MISSED} Try another seed=, or give starting values.")
    predicted = problem.values(probes)
    never = ~np.isfinite(predicted).any(axis=0)
    constraints = problem.constraints
    if constraints and not constraints.hold(problem.names, problem.allowed(probes)).any():
        links = listed(each.text for each in constraints.each)
        return SfaError(f"No values were found that meet {links}. Check for a contradiction.")
    if not never.any() and problem.criterion.is_deviance:
        what = (
            "a probability from 0 to 1" if problem.criterion.possible[1] == 1 else "a mean above 0"
        )
        is_void = np.isin(np.nan_to_num(predicted), (0, 1)).all(axis=0) & (problem.y > 0)
        if is_void.any():
            return SfaError(
                f"Row {problem.rows[is_void].min()} has a count, but the model is exactly 0 there, "
                "as it is at a dose of 0. Add a background c, as in c+(1-c)/(1+(ld50/x)^slope), "
                "or leave such rows out with where=x>0."
            )
        return SfaError(
            f"For these counts the model has to give {what} on every row, and no parameters were "
            "found at which it does. Check the model and any bounds."
        )
    if not never.any() and not problem.criterion.is_least_squares:
        costs = problem.criterion.costs(problem, probes, predicted)
        lost = ~np.isfinite(costs).any(axis=0)
        if lost.any() and not lost.all():
            row = np.flatnonzero(lost)[problem.rows[lost].argmin()]
            return SfaError(
                f"The loss is undefined in row {problem.rows[row]} (obs = "
                f"{number_text(problem.y[row])}) for every set of parameters tried. Guard it, as "
                "in IF(obs>0, obs*LN(obs/pred), 0)."
            )
    if problem.criterion.is_least_squares and np.isfinite(predicted).all(axis=1).any():
        return SfaError(
            "The model is defined, but its misfit is too large a number to square. Give y in "
            "larger units, and check the weights, the bounds and the fixed values."
        )
    if not never.any():
        subject = "The model" if problem.criterion.is_least_squares else "The model or the loss"
        return SfaError(
            f"{subject} was undefined on some row for every set of parameters tried. Check its "
            "logarithms, roots and divisions against the data, the bounds and the fixed values."
        )
    row = np.flatnonzero(never)[problem.rows[never].argmin()]
    where = ", ".join(
        f"{name} = {number_text(x[row])}"
        for name, x in problem.columns.items()
        if name in job.predictors
    )
    more = f" and {never.sum() - 1:,} more" if never.sum() > 1 else ""
    remedy = "Remove such rows, or guard the model, as in IF(x>0, LN(x), 0)."
    if job.advice:
        remedy = " ".join(job.advice)
    elif isinstance(job.model, ImplicitModel):
        remedy = "Check that the equation has a solution there, and that it is not an identity."
    elif job.options.bounds or job.options.fixed:
        remedy = f"Check the bounds and fixed values. If they are right, r{remedy[1:]}"
    return SfaError(
        f"The model is undefined in row {problem.rows[row]} ({where}){more} for every set of "
        f"parameters tried. {remedy}"
    )
