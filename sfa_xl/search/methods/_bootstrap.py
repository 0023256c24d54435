"""Bootstrap restarting (S. N. Wood, Biometrics 57, 2001).

From the best point so far, descend on a resample of the data, and from there on the real data.
A resample has the same broad valleys but other small pits, so it frees a trapped descent. The
restarts all set out from one point, so their agreement confirms nothing.
"""

from dataclasses import replace

import numpy as np

from sfa_xl.base import Floats, SfaError
from sfa_xl.search._problem import Problem
from sfa_xl.search._task import BootstrapRestart, Minimum, Outcome, Stop, Task, same_minimum_up_to
from sfa_xl.search.methods._local import descend, find_start
from sfa_xl.search.methods._state import SearchState

# For each parameter: no one descent may use up the budget of all the restarts.
_EVALUATIONS_PER_DESCENT = 400


def search_bootstrap(task: Task) -> Outcome:
    problem, controls = task.problem, task.controls
    if problem is None:
        raise SfaError("method=bootstrap resamples data, so it only fits data. Use method=auto.")
    state, rng = SearchState(task), np.random.default_rng([task.seed, 1])
    most = _EVALUATIONS_PER_DESCENT * (len(task.names) + 1)
    floor = problem.noise_floor
    minima: list[Minimum] = []
    restarts: list[BootstrapRestart] = []

    def same(one: float, other: float) -> bool:
        return max(one, other) <= same_minimum_up_to(min(one, other), floor)

    start = find_start(state)
    while state.left and state.value < np.inf and len(restarts) <= controls.restarts:
        if restarts:
            with np.errstate(all="ignore"):
                if controls.resample == "rows":
                    resample = with_rows_redrawn(problem, rng)
                else:
                    task.budget.count(1)
                    resample = with_errors_redrawn(problem, state.point, rng)
            detour = state.on_other_data(resample, most)
            descend(detour, controls.local, state.point)
            start = detour.point if detour.value < np.inf else state.point
        descent = state.part(most, recorded=not restarts)
        converged = descend(descent, controls.local, start) is Stop.CONVERGED
        if converged and not any(same(known.value, descent.value) for known in minima):
            minima.append(Minimum(descent.point, descent.value))
        restarts.append(BootstrapRestart(state.value, len(minima)))
        state.record_best("restart")
    stop = descend(state.part(), controls.local, state.point)
    others = sorted((m for m in minima if not same(m.value, state.value)), key=lambda m: m.value)
    outcome = state.outcome(Stop.FINISHED if stop is Stop.CONVERGED else stop)
    return replace(outcome, minima=tuple(others), restarts=tuple(restarts))


def with_rows_redrawn(problem: Problem, rng: np.random.Generator) -> Problem:
    """A row that is drawn k times counts k times.

    Rows are never taken out or repeated, because those of a recurrence depend on one another.
    """
    rows = len(problem.y)
    counts = np.bincount(rng.integers(rows, size=rows), minlength=rows).astype(np.float64)
    if not problem.criterion.is_least_squares:
        return problem.under(problem.criterion.counted(lambda points: counts))
    roots = 1.0 if problem.root_weights is None else problem.root_weights
    return replace(problem, root_weights=roots * np.sqrt(counts))


def with_errors_redrawn(problem: Problem, point: Floats, rng: np.random.Generator) -> Problem:
    """Simulated data: the fit at `point`, plus normal errors as large as its residuals."""
    fitted = problem.values(point[None])[0]
    dof = max(len(fitted) - len(point), 1)
    normal = rng.standard_normal(len(fitted))
    if not problem.criterion.residuals_are_noise:
        return replace(problem, y=_with_normal_deviances(problem, point, fitted, normal, dof))
    roots = 1.0 if problem.root_weights is None else problem.root_weights
    scatter = np.linalg.norm((problem.y - fitted) * roots) / np.sqrt(dof)
    return replace(problem, y=fitted + problem.criterion.scatter(float(scatter)) * normal / roots)


# Each datum is sought within this many of the largest residual, further than a normal error goes.
# The bisections narrow that bracket to 1e-12 of itself.
_BRACKET, _BISECTIONS = 10, 40


def _with_normal_deviances(
    problem: Problem, point: Floats, fitted: Floats, normal: Floats, dof: int
) -> Floats:
    """Data whose deviance residuals are normal, and at which the loss is defined.

    For a loss that compares logarithms or Box-Cox transforms, these are normal errors on that
    scale. Errors added to y itself could make it negative.
    """

    def deviance(y: Floats) -> Floats:
        points, predicted = np.stack([point, point]), np.stack([fitted, y])
        missed, perfect = problem.criterion.costs(problem, points, predicted, y)
        excess: Floats = missed - perfect
        return excess

    observed = deviance(problem.y)
    wanted = normal**2 * np.abs(observed[np.isfinite(observed)]).sum() / dof
    near, far = fitted, fitted + np.sign(normal) * _BRACKET * np.abs(problem.y - fitted).max()
    for _ in range(_BISECTIONS):
        middle = (near + far) / 2
        short = deviance(middle) < wanted
        near, far = np.where(short, middle, near), np.where(short, far, middle)
    return near
