"""Searching an easier problem first, and carrying its answer over.

Constraints. An order such as k1>k2 mostly just says which of two like terms is which. So the search
first goes without it, with all its usual tools. If that minimum meets the constraints, as it is or
under other labels, none within them can be lower. Only otherwise is the search made again.

Errors in x, for a model with no formula. Each distance costs many runs of such a model, so it is
searched as if x were exact, and its minima then descend on the true objective.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import permutations

import numpy as np

from sfa_xl.base import Floats
from sfa_xl.search._constraints import Constraints
from sfa_xl.search._levenberg_marquardt import refit
from sfa_xl.search._problem import Problem
from sfa_xl.search._task import Generation, Minimum, Outcome, Stop, Task, same_minimum_up_to
from sfa_xl.search.auto._structure import Ablations, ModelStructure

_Search = Callable[[Task], Outcome]
_MOST_PERMUTED = 6  # like terms, whose 720 orders are all tried. More are only sorted
_MOST_RIVALS = 2  # that descend beside the best, since each is as slow


def _on(task: Task, problem: Problem) -> Task:
    return replace(task, problem=problem, objective=problem.objective)


def _moved(outcome: Outcome, point: Floats, value: float, stage: str) -> Outcome:
    last = Generation(point[None], np.array([value]), point, point, stage)
    return replace(outcome, point=point, value=value, generations=(*outcome.generations, last))


def search_in_order(task: Task, search: _Search) -> Outcome:
    problem, budget = task.problem, task.budget
    assert problem is not None
    limit, budget.limit = budget.limit, budget.limit // 2
    relaxed = replace(problem, constraints=Constraints())
    free = search(_on(task, relaxed))
    budget.limit = limit
    with np.errstate(all="ignore"):
        has_formula = problem.plain.model.structure is not None
        structure = ModelStructure(relaxed, Ablations(projection=has_formula))
        ties = [] if free.ties is None else list(free.ties)
        best = _in_order(problem, structure, Minimum(free.point, free.value), ties)
        if best is not None and free.stop is not Stop.BUDGET:
            others = (_in_order(problem, structure, each, []) for each in free.minima)
            outcome = replace(free, minima=tuple(filter(None, others)), ties=None)
            is_same = np.array_equal(best.point, free.point)
            return outcome if is_same else _moved(outcome, best.point, best.value, "relabel")
        start = (
            problem.allowed((best or free).point[None])[0] if free.value < np.inf else task.start
        )
    budget.forget_best()
    return search(replace(task, start=start))


def _in_order(
    problem: Problem, structure: ModelStructure, found: Minimum, ties: list[Floats]
) -> Minimum | None:
    """The same minimum under labels that meet the constraints, if there are any."""
    points = np.array([found.point, *ties, *_relabelled(structure, found.point)])
    allowed = problem.constraints.hold(problem.names, points)
    allowed &= ((points >= problem.lower) & (points <= problem.upper)).all(axis=1)
    # The fewest changes first, and only a few, since each has to be tried on the data.
    points = points[allowed][np.argsort((points[allowed] != found.point).sum(axis=1), stable=True)]
    for point in points[:_MOST_PERMUTED]:
        value = float(problem.objective(point[None])[0])
        if value <= same_minimum_up_to(found.value, problem.exact_sse) < np.inf:
            return Minimum(point, value)
    return None


def _relabelled(structure: ModelStructure, point: Floats) -> Iterator[Floats]:
    for family in map(structure.with_amounts, structure.families):
        values = point[family]
        orders = [*np.argsort(values, axis=0).T, *np.argsort(-values, axis=0).T]
        if len(family) <= _MOST_PERMUTED:
            orders = list(map(np.array, permutations(range(len(family)))))
        for order in orders:
            other = point.copy()
            other[family] = values[order]
            yield other


def search_plainly(task: Task, search: _Search) -> Outcome:
    problem = task.problem
    assert problem is not None
    plain = search(_on(task, problem.plain))
    task.budget.forget_best()
    if plain.value == np.inf:
        return plain
    starts = np.array([plain.point, *(each.point for each in plain.minima[:_MOST_RIVALS])])
    points, values = refit(problem, starts, budget=task.budget)
    task.budget.note(points, values)
    best = int(values.argmin()) if same_minimum_up_to(values.min()) < values[0] else 0
    if best and plain.confirmed:
        plain = replace(plain, stop=Stop.DISAGREED, agreeing=1)
    others = [
        at for at in np.argsort(values) if same_minimum_up_to(values[best]) < values[at] < np.inf
    ]
    minima = tuple(Minimum(points[at], float(values[at])) for at in others)
    return _moved(replace(plain, minima=minima), points[best], float(values[best]), "polish")
