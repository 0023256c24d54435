"""The default search from end to end.

A Python function is searched as its traced formula where that proves right. The model's structure
is read once, restarts run until they agree, and the best point is finished on all the rows.
Differential equations and recurrences have a search of their own, in dynamic/.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from sfa_xl.base import LARGEST, Floats
from sfa_xl.models import DynamicModel, FormulaModel, traced_model
from sfa_xl.search._problem import Problem
from sfa_xl.search._task import Outcome, Stop, Task
from sfa_xl.search.auto._agreement import search_until_agreed, with_generations
from sfa_xl.search.auto._finish import finish
from sfa_xl.search.auto._large import search_large
from sfa_xl.search.auto._objective import GuardedObjective
from sfa_xl.search.auto._relaxed import search_in_order, search_plainly
from sfa_xl.search.auto._restart import Restarts
from sfa_xl.search.auto._structure import Ablations, ModelStructure
from sfa_xl.search.auto.dynamic._search import search_dynamic

MOST_ROWS = 600  # with fewer, a reduced set of a few hundred would save too little
_DIGITS = 12  # that the polish aims for: one more than NIST certifies
_TRACE_TOLERANCE = 1e-9  # a right trace differs from its function only by the order of rounding
_NO_ABLATION = Ablations()


def search_auto(task: Task, ablations: Ablations = _NO_ABLATION) -> Outcome:
    problem = task.problem
    assert problem is not None
    if problem.constraints:
        return search_in_order(task, partial(_search_any, ablations=ablations))
    return _search_any(task, ablations)


def _search_any(task: Task, ablations: Ablations) -> Outcome:
    problem = task.problem
    assert problem is not None
    if problem.plain is not problem and problem.plain.model.structure is None:
        return search_plainly(task, partial(_search_any, ablations=ablations))
    if isinstance(problem.model, DynamicModel):
        with np.errstate(all="ignore"):
            return _within_range(task, search_dynamic(task, problem, ablations))
    formula = traced_model(problem.model)
    if formula is not None:
        order = np.lexsort([problem.y, *reversed(list(problem.columns.values()))])
        outcome = _search(task, replace(problem, model=formula).take(order), ablations)
        if outcome.value < np.inf and same_curve(problem, formula, outcome.point[None]):
            return outcome
        task.budget.forget_best()
    return _search(task, problem, ablations)


def same_curve(problem: Problem, formula: FormulaModel, point: Floats) -> bool:
    own, traced = (model.values(point, problem.columns) for model in (problem.model, formula))
    return bool(np.abs(own - traced).max() <= _TRACE_TOLERANCE * np.abs(traced).max())


def _search(task: Task, problem: Problem, ablations: Ablations) -> Outcome:
    rng = np.random.default_rng(task.seed)
    large = len(problem.y) > MOST_ROWS and problem.model.independent_rows
    run = search_large if large else _search_small
    with np.errstate(all="ignore"):
        structure = ModelStructure(problem, ablations)
        outcome = run(task, GuardedObjective(structure, problem, task.budget), rng)
        if outcome.value == np.inf and structure.guard is not None:
            structure.guard = None  # the formula or the bounds allow only faster waves
            outcome = run(task, GuardedObjective(structure, problem, task.budget), rng)
    return _within_range(task, outcome)


def _within_range(task: Task, outcome: Outcome) -> Outcome:
    sizes = np.abs(outcome.point[outcome.point != 0])
    if outcome.confirmed and ((sizes > LARGEST) | (sizes < 1 / LARGEST)).any():
        outcome = replace(outcome, stop=Stop.OUT_OF_RANGE)  # a wall, not a minimum
    task.budget.note(outcome.point[None], np.array([outcome.value]))
    return outcome


def _search_small(task: Task, objective: GuardedObjective, rng: np.random.Generator) -> Outcome:
    restarts = Restarts(objective, task.controls, rng)
    outcome = search_until_agreed(task, restarts)
    if outcome.value < np.inf:
        best = finish(objective, outcome.point, _DIGITS)
        outcome = replace(outcome, point=best.point, value=best.value)
    return with_generations(outcome, restarts, objective.problem)
