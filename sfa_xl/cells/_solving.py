"""Solving a sheet: as a fit where it is one, and otherwise as a bare objective.

Whatever the route, the answer is judged by the sheet's own objective and constraints, and has to
beat the saved values. Under Solver's non-negative box the search first goes without it: that answer
is needed for the audit, and if it lies within the box there is no more to do.
"""

import math
from dataclasses import replace

import numpy as np

from sfa_xl.base import Floats, SfaError
from sfa_xl.cells._graph import Tape
from sfa_xl.cells._job import SheetJob
from sfa_xl.cells._likelihood import Curvature
from sfa_xl.cells._minimising import Answer, check_found, descended, minimised, with_errors
from sfa_xl.cells._residuals import Residuals, Weighing, find_residuals
from sfa_xl.cells._structure import CellModel, structures
from sfa_xl.fitting import Analysis, Job, analyse
from sfa_xl.inference import assess
from sfa_xl.search import (
    Progress,
    Stop,
    fitting_task,
    refit,
    same_minimum_up_to,
    search_by_descents,
)

_MOST_SAMPLED = 12  # parameters with no known roles, beyond which a sample says little
_SAME_CURVE = 1e-6  # of the predictions' size: what a structure may differ by, as by a guard
_MOST_REWEIGHTINGS, _SETTLED = 50, 1e-9  # each turn gains about a digit in the weights
# A move of this share changes weights far beyond rounding, and those of one block alike.
_NUDGE, _SAME_WEIGHT, _FEWEST_IN_BLOCK = 1e-3, 1e-7, 3
_NEARLY_SOLVED = 0.01  # saved values within this share of the best keep their labelling of it
_SAME_POINT = 1e-4  # about as near as Solver gets


def best_answers(job: SheetJob, progress: Progress | None) -> tuple[Answer, Answer | None]:
    """The answer, and the one without the non-negative box if that lies outside it."""
    boxed = job.with_box()
    residuals = _residuals(job)
    if boxed.options == job.options:
        return _answer(job, residuals, progress), None
    try:
        free = _answer(job, residuals, progress)
    except SfaError:  # the box may be all that keeps the objective from falling for ever
        return _answer(boxed, residuals, progress), None
    if boxed.cost(free.point) == math.inf:
        return _answer(boxed, residuals, progress), free
    if free.outcome.confirmed and not (free.analysis and free.analysis.beside):
        return replace(free, job=boxed), None
    starts = {**dict(zip(job.names, free.point.tolist(), strict=True)), **job.options.start}
    again = replace(boxed, options=replace(boxed.options, start=starts))
    return replace(_answer(again, residuals, progress), job=boxed), None


def _residuals(job: SheetJob) -> Residuals | None:
    """A target is usually an SSE of 0 or an R² of 1, which means the best that can be had."""
    model, graph = job.model, job.compiler.graph
    signs = [1.0, -1.0] if model.target is not None else [-1.0 if model.maximize else 1.0]
    found = filter(None, (find_residuals(graph, job.objective, sign) for sign in signs))
    return min(found, key=lambda each: each.weighing.value, default=None)


def _answer(job: SheetJob, residuals: Residuals | None, progress: Progress | None) -> Answer:
    fitted = residuals and _fitted(job, residuals, progress)
    if fitted and fitted.is_fit and fitted.cost < math.inf and not _overshoots(fitted):
        return _against_saved(fitted)
    answer = minimised(job, job.start, job.free, [fitted.point] if fitted else [], progress)
    if answer.cost > job.cost(job.saved):
        answer = replace(answer, point=job.saved)
    check_found(answer)
    if fitted:
        shown = _moved(replace(fitted, is_fit=False), answer.point)
        answer = replace(shown, outcome=answer.outcome, searched=answer.searched, errors={})
    return with_errors(answer)


def _overshoots(answer: Answer) -> bool:
    """Whether a target lies on the way to the best fit, so that the objective can reach it."""
    job, target = answer.job, answer.job.model.target
    if target is None:
        return False
    best, near = job.objective_at(np.array([answer.point, answer.point * (1 + _NUDGE) + _NUDGE]))
    return bool((near - best) * (target - best) > 0)


def _fitted(job: SheetJob, residuals: Residuals, progress: Progress | None) -> Answer | None:
    for structure in structures(job, residuals):
        try:
            analysis = _analysed(structure.job(job, residuals), progress)
        except SfaError:  # it is undefined everywhere, unless a guard or the saved values save it
            if job.options.method != "auto":
                raise
            return None
        point = _merged(job, job.start, analysis)
        # A formula may pass through infinity, where the sheet stops at an error.
        own = Tape(job.compiler.graph, residuals.predictions).values(point[None])[0]
        if np.abs(own - analysis.fitted).max() <= _SAME_CURVE * np.abs(analysis.fitted).max():
            break
    answer = Answer(job, point, analysis.outcome, analysis.problem.names, residuals, structure)
    answer = replace(answer, analysis=analysis, is_fit=residuals.weighing is Weighing.FIXED)
    if residuals.weighing is Weighing.BY_BLOCK:
        return _reweighted(answer, progress)
    if residuals.likelihood and analysis.outcome.polished:  # its guards are the sheet's own
        return _moved(answer, descended(job, point, job.free))
    return answer


def _analysed(fit: Job, progress: Progress | None) -> Analysis:
    problem, options = fit.problem, fit.options
    is_wide = isinstance(fit.model, CellModel) and len(problem.names) > _MOST_SAMPLED
    if is_wide and options.method == "auto" and not fit.criterion.is_robust:
        task = fitting_task(problem, "auto", options.controls, options.seed, progress)
        if (outcome := search_by_descents(task)).confirmed:
            return Analysis(fit, problem, outcome, assess(problem, outcome))
    return analyse(fit, progress)


def _merged(job: SheetJob, point: Floats, analysis: Analysis) -> Floats:
    return np.array(list(map(analysis.params.get, job.names, point.tolist())))


def _moved(answer: Answer, point: Floats, fit: Job | None = None) -> Answer:
    """With its analysis at another point, or under other weights."""
    analysis = answer.analysis
    assert analysis is not None
    if fit is None and np.array_equal(point, answer.point):
        return answer
    problem = analysis.problem if fit is None else fit.problem
    own = point[answer.job.places(problem.names)]
    value = float(problem.objective(own[None])[0])
    if value == math.inf:
        return replace(answer, point=point, analysis=None, is_fit=False)
    outcome = replace(analysis.outcome, point=own, value=value)
    outcome = outcome if fit is None else replace(outcome, minima=())
    moved = Analysis(fit or analysis.job, problem, outcome, assess(problem, outcome))
    return replace(answer, point=point, outcome=outcome, analysis=moved)


def _against_saved(answer: Answer) -> Answer:
    """If the sheet was all but solved already, its terms also keep their order and their signs."""
    job, analysis, cost = answer.job, answer.analysis, answer.cost
    assert analysis is not None and answer.structure is not None
    saved = job.cost(job.saved)
    # A second answer is only shown beside the point that the search chose.
    is_solved = saved <= cost + _NEARLY_SOLVED * abs(cost) * (not analysis.beside)
    if np.allclose(job.saved, answer.point, _SAME_POINT, 0) and analysis.outcome.polished:
        return answer if cost <= saved else replace(answer, point=job.saved)
    if not (is_solved or answer.structure.is_periodic):
        return answer
    point, places = job.start, job.places(analysis.problem.names)
    if places and (analysis.outcome.polished or saved < cost):
        point[places] = refit(analysis.problem, point[None, places])[0][0]
    moved = _moved(answer, min(point, job.saved, key=job.cost))
    if moved.analysis is None:  # the saved values owe their cost to a guard
        return with_errors(moved) if moved.cost < cost else answer
    level = same_minimum_up_to(moved.outcome.value, analysis.problem.exact_sse)
    if moved.cost < cost and level < analysis.outcome.value:
        outcome = replace(moved.outcome, stop=Stop.SAVED_BETTER)
        return replace(moved, outcome=outcome, analysis=replace(moved.analysis, outcome=outcome))
    is_as_good = is_solved and moved.cost <= same_minimum_up_to(cost)
    return moved if saved < cost or is_as_good else answer


def _reweighted(answer: Answer, progress: Progress | None) -> Answer:
    """By turns: the other changing cells, such as sigma; the weights; and the fit."""
    job, residuals, structure = answer.job, answer.residuals, answer.structure
    assert residuals is not None and structure is not None and answer.analysis is not None
    fitted = job.places(answer.analysis.problem.names)
    others = [at for at in job.free if at not in fitted]
    tape = Tape(job.compiler.graph, [job.objective, *(row.node for row in residuals.rows)])
    point, used, sign = answer.point.copy(), residuals.weights, -1 if job.model.maximize else 1

    def weights_at(point: Floats) -> Floats:
        values, _, slopes = tape.adjoints(point)
        with np.errstate(all="ignore"):
            weights = sign * slopes[1:] / (2 * values[1:])
        weights[values[1:] == 0] = np.median(np.nan_to_num(weights))
        return weights * residuals.weights

    if others:
        point = minimised(job, point, others, [], progress).point
    for turn in range(_MOST_REWEIGHTINGS):
        weights, nudged = weights_at(point), point.copy()
        nudged[fitted] *= 1 + _NUDGE * np.linspace(1, 2, len(fitted))
        if not (weights > 0).all() or (turn == 0 and not _in_blocks(weights_at(nudged) / weights)):
            return replace(answer, point=point)
        if np.ptp(np.log(weights / used)) <= _SETTLED:
            break
        used = weights
        fit = structure.job(job, replace(residuals, weights=used / used.mean()))
        if turn == 0:  # other weights may make another minimum the best
            analysis = _analysed(fit, progress)
            answer = replace(answer, analysis=analysis, outcome=analysis.outcome)
            point = _merged(job, point, analysis)
        point[fitted] = refit(fit.problem, point[None, fitted])[0][0]
        point = descended(job, point, others)
    if used is not residuals.weights:
        answer = _moved(answer, point, fit)
    answer = replace(answer, point=point, is_fit=answer.analysis is not None)
    # A normal likelihood's weights make each residual's square 1/2 on average, which gives k.
    squares = weights / residuals.weights * tape.values(point[None])[0, 1:] ** 2
    free = job.unbound(point)
    if others and free and (inverse := Curvature(job, point, free).inverse()) is not None:
        errors = np.sqrt(2 * squares.mean() * inverse.diagonal()).tolist()
        named = {job.names[at]: e for at, e in zip(free, errors, strict=True) if at in others}
        return replace(answer, errors=named)
    return answer


def _in_blocks(ratios: Floats) -> bool:
    """Whether weights change together. If each follows its own residual, the loss is another."""
    ordered = np.sort(ratios)
    blocks = 1 + (np.diff(ordered) > _SAME_WEIGHT * ordered[1:]).sum()
    return bool(np.isfinite(ratios).all() and blocks <= max(len(ratios) / _FEWEST_IN_BLOCK, 1))
