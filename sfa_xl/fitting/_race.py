"""Every method on one job, each with the same budget of evaluations."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sfa_xl.base import SfaError
from sfa_xl.fitting._job import Job
from sfa_xl.fitting._solving import search, solve
from sfa_xl.search import METHODS, Outcome, Problem, fitting_task, same_minimum_up_to

# The method that is running, its evaluations so far and its best value.
RaceProgress = Callable[[str, int, float], None]

_BUDGET = 20_000  # evaluations for each method, so that all of them take a few seconds
_SLOW_BUDGET = 5_000  # for a model that is far slower than a formula
# A method has finished within this share of the best. It is the line that the benchmarks draw for
# a solved problem, and a little wider than the usual rule, since the method is still descending.
_FINISHING_LINE = 1e-6


@dataclass(frozen=True, eq=False)
class Entry:
    """One method's result. With no `outcome`, `message` says why it failed."""

    method: str
    message: str
    outcome: Outcome | None = None
    reached: int | None = None  # the evaluations it took to match the race's best, if it did

    @property
    def value(self) -> float:
        return np.inf if self.outcome is None else self.outcome.value

    @property
    def trace(self) -> list[tuple[int, float]]:
        """(evaluations, best value so far), ending with the result."""
        if self.outcome is None:
            return []
        # Anything far below the result was measured on a reduced set of rows.
        steps = [
            (n, max(value, self.value))
            for n, value in self.outcome.trace
            if self.value <= same_minimum_up_to(value, share=_FINISHING_LINE)
        ]
        return [*steps, (self.outcome.evaluations, self.value)]


@dataclass(frozen=True, eq=False)
class Race:
    """`entries` are best first: those that tie, in the order in which they got there."""

    job: Job
    problem: Problem
    budget: int
    entries: tuple[Entry, ...]

    @property
    def objective(self) -> str:
        return self.problem.criterion.label

    @property
    def best(self) -> float:
        return min(entry.value for entry in self.entries)

    @property
    def default_won(self) -> bool:
        return any(entry.method == "auto" and entry.reached is not None for entry in self.entries)

    @property
    def setting(self) -> list[tuple[str, str]]:
        """What was raced, as labelled sentences."""
        job = self.job
        facts = [
            ("Model", job.understood),
            ("Data", f"{len(job.y):,} rows from {job.data.reading.source}"),
            ("Options", replace(job.options, x=(), y=(), method="auto").text()),
            ("Budget", f"{self.budget:,} evaluations for each method (the option budget)."),
            *(("Note", note) for note in (*job.notes, *job.data.reading.notes)),
        ]
        return [(label, text) for label, text in facts if text]

    @property
    def verdict(self) -> str:
        winners = [entry.method for entry in self.entries if entry.reached is not None]
        summary = (
            f"{len(winners)} of {len(self.entries)} methods reached the lowest {self.objective}, "
            f"{self.best:.8g}"
        )
        if self.default_won:
            return f"{summary}. The default is one of them."
        return (
            f"{summary}, and the default did not. Give the default a larger budget, or fit with "
            f"the options method={winners[0]}; budget={self.budget}."
        )


def check_raceable(job: Job) -> None:
    if not job.problem.names:
        raise SfaError("Every parameter is fixed, so there is nothing to race for. Free one.")
    job.require_given_weights("A race")
    if job.options.by is not None:
        raise SfaError("A race runs on one curve. Leave out by=, or give it one group's rows.")


def run_race(job: Job, progress: RaceProgress | None = None) -> Race:
    """The job's `method` is ignored. Its other options apply to every method that has them."""
    check_raceable(job)
    problem = job.problem
    if job.criterion.is_robust:
        # The loss's scale comes from a fit, and all must be judged by the same one.
        problem = replace(solve(_entered(job, "auto", None))[0], start=problem.start)
    # The paper's default budget is the largest, so only large data brings it below the usual.
    affordable = fitting_task(problem, "paper", job.options.controls, 0).budget.limit
    usual = _SLOW_BUDGET if problem.model.is_slow else _BUDGET
    budget = job.options.controls.budget or min(affordable, usual)
    entries = [_run(problem, _entered(job, method, budget), progress) for method in METHODS]
    best = min(entry.value for entry in entries)
    if best == np.inf:
        raise SfaError(entries[0].message)
    rounding = (
        problem.exact_sse
        if problem.criterion.is_least_squares
        else problem.noise_floor * problem.criterion.is_deviance
    )
    target = same_minimum_up_to(best, rounding, _FINISHING_LINE)
    entries = [
        replace(entry, reached=next((n for n, value in entry.trace if value <= target), None))
        for entry in entries
    ]
    entries.sort(key=lambda entry: (max(entry.value, target), entry.reached or 0))
    return Race(job, problem, budget, tuple(entries))


def _entered(job: Job, method: str, budget: int | None) -> Job:
    controls = replace(job.options.controls, budget=budget)
    return replace(job, options=replace(job.options, method=method, controls=controls))


def _run(problem: Problem, job: Job, progress: RaceProgress | None) -> Entry:
    method = job.options.method
    try:
        outcome = search(problem, job, progress and partial(progress, method))
    except SfaError as error:
        return Entry(method, str(error))
    except Exception as error:  # a fault in one method must not cost the results of the others
        return Entry(method, f"It failed unexpectedly with {error!r}.")
    reason = outcome.stop.value
    return Entry(method, f"{reason[0].upper()}{reason[1:]}.", outcome)
