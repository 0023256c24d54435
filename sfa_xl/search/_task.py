"""What every search method is given, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from sfa_xl.base import Floats, heartbeat, read_only
from sfa_xl.search._problem import Problem

Progress = Callable[[int, float], None]


@dataclass(frozen=True)
class Controls:
    """The options that steer a search. docs/options.md describes each."""

    budget: int | None = None
    population: int = 100
    survivors: int = 20
    rd: float = 0.2
    rs: int = 20
    sampler: str = "log"
    lower_limit: float | None = None
    upper_limit: float | None = None
    generations: int = 30_000
    stall: int = 5_000
    restarts: int = 100
    resample: str = "rows"
    local: str = "lm"
    noisy: bool = False  # not an option: only a bare objective can vary from call to call


class BudgetSpentError(Exception):
    """Raised through a method, SciPy's included, to end it at its budget."""


class EvaluationBudget:
    """Counts evaluations of the model, and remembers the best point and when each best came.

    Budgets count evaluations rather than seconds so that results are reproducible.
    """

    def __init__(self, limit: int, progress: Progress | None = None) -> None:
        self.limit = limit
        self.evaluations = 0
        self.best_value = np.inf
        self.best_point: Floats | None = None
        self.trace: list[tuple[int, float]] = []
        self._progress = progress

    @property
    def spent(self) -> bool:
        return self.evaluations >= self.limit

    def count(self, evaluations: int) -> None:
        self.evaluations += evaluations
        heartbeat()
        if self._progress is not None:
            self._progress(self.evaluations, self.best_value)

    def forget_best(self) -> None:
        self.best_value, self.best_point, self.trace = np.inf, None, []

    def note(self, points: Floats, values: Floats) -> None:
        best = int(values.argmin())
        if values[best] < self.best_value:
            self.best_value = float(values[best])
            self.best_point = points[best].copy()
            self.trace.append((self.evaluations, self.best_value))


@dataclass(frozen=True, eq=False)
class Task:
    """`problem` is None for a bare objective, which has no residuals and no data."""

    names: tuple[str, ...]
    lower: Floats
    upper: Floats
    start: Floats  # NaN where none was given
    objective: Callable[[Floats], Floats]
    budget: EvaluationBudget
    controls: Controls
    seed: int
    problem: Problem | None = None

    def evaluate(self, points: Floats) -> Floats:
        """The objective of each point, counted; raises BudgetSpentError past the budget."""
        if self.budget.spent:
            raise BudgetSpentError
        values = self.objective(points)
        self.budget.count(len(points))
        self.budget.note(points, values)
        return values


class Stop(Enum):
    """Why a search ended. Each value completes 'The search stopped because ...'."""

    AGREED = "independent searches agreed"
    DISAGREED = "further searches found nothing better, though too few agreed"
    UNEXPLAINED = "further searches found nothing better, though this fit explains too little"
    OUT_OF_RANGE = "a parameter reached the limit of what a number can hold"
    SAVED_BETTER = "further searches found nothing as good as the saved values lead to"
    COLLAPSED = "the survivors coincide"
    GENERATION_CAP = "it reached the cap on generations"
    STALLED = "the survivors had not changed for a long time"
    CONVERGED = "it converged"
    FINISHED = "it completed its planned steps"
    BUDGET = "its budget of evaluations ran out"


@dataclass(frozen=True, eq=False)
class Generation:
    """The survivors (best first), their SSE, and the trust region that they define.

    `stage` says what produced them, such as sample, funnel, descend, redraw or polish.
    """

    best: Floats
    sse: Floats
    lower: Floats
    upper: Floats
    stage: str = "funnel"

    def __post_init__(self) -> None:
        for name in ("best", "sse", "lower", "upper"):
            object.__setattr__(self, name, read_only(getattr(self, name)))


@dataclass(frozen=True, eq=False)
class Minimum:
    point: Floats
    value: float


# Minima are told apart by value, so that swapping two like terms does not make a new one. A
# descent that has converged is far nearer to its minimum than this share, and even on a million
# rows the share is worth less than one standard error.
SAME_MINIMUM = 3e-7
# Descents that were cut short may still differ by more, though they are bound for one minimum.
UNFINISHED_SAME_MINIMUM = 1e-5


def same_minimum_up_to(value: float, rounding: float = 0.0, share: float = SAME_MINIMUM) -> float:
    """The highest value that counts as the same minimum as this one. Anything above is worse.

    A share of nothing is nothing, so for exact fits the caller adds the `rounding` error that its
    own way of descending leaves. A caller that needs another `share` says why.
    """
    return value + share * abs(value) + rounding


AGREEING = 3  # two would share a false minimum more often, and each one more costs a whole search


def is_confirmed(searches: int, agreeing: int, fewest: int = AGREEING) -> bool:
    """The one meaning of "confirmed": three independent searches ended at the best value found.

    `fewest` searches are needed to try each kind of start that the problem has. If a search finds
    the best basin with probability p, n of them all miss it with probability (1-p)^n. Searches that
    end apart show that p may be small, so they ask for three more.
    """
    return agreeing >= AGREEING and searches >= fewest + AGREEING * (agreeing < searches)


@dataclass(frozen=True)
class BootstrapRestart:
    """After one bootstrap restart: the best value so far, and how many distinct minima."""

    best: float
    minima: int


@dataclass(frozen=True, eq=False)
class Outcome:
    """`minima` are the other distinct minima found, best first."""

    point: Floats
    value: float
    stop: Stop
    generations: Sequence[Generation] = ()
    minima: tuple[Minimum, ...] = ()
    searches: int = 1
    agreeing: int = 1
    polished: bool = True  # False when the point is only meant as starting values
    slow_waves_only: bool = False  # True when waves faster than the rows can show were left out
    both_signs: bool = False  # True when several peaks were tried with one sign and with both
    ties: Floats | None = None  # points that give the same curve, if the search looked for them
    evaluations: int = 0
    trace: tuple[tuple[int, float], ...] = ()  # (evaluations, best value) at each improvement
    restarts: tuple[BootstrapRestart, ...] = ()  # of method=bootstrap, from its first descent on

    @property
    def confirmed(self) -> bool:
        return self.stop is Stop.AGREED


def relaxed_box(survivors: Floats, rd: float) -> tuple[Floats, Floats]:
    """The survivors' range, widened on each side by the fraction `rd` of itself."""
    low, high = survivors.min(axis=-2), survivors.max(axis=-2)
    with np.errstate(all="ignore"):
        margin = rd * (high - low)
        return low - margin, high + margin
