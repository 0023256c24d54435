"""An answer to a sheet, and finding one with the objective taken as a bare function."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np

from sfa_xl.base import Floats, SfaError, listed
from sfa_xl.cells._graph import Tape
from sfa_xl.cells._job import SheetJob
from sfa_xl.cells._likelihood import Curvature, Errors
from sfa_xl.cells._residuals import Residuals, Weighing
from sfa_xl.cells._rows import Structure
from sfa_xl.cells._structure import check_depth, cost_of
from sfa_xl.fitting import Analysis
from sfa_xl.search import (
    METHODS,
    EvaluationBudget,
    Outcome,
    Progress,
    Stop,
    Task,
    descend_within,
    run_method,
    same_minimum_up_to,
    search_multistart,
    search_within,
)

# Evaluations: as for `minimize`, or the second over the cost of one, but enough for a few restarts.
_BUDGET, _WORK, _FEWEST_EVALUATIONS = 300_000, 6_000_000, 5_000
_ENDLESS = 1e20  # times the saved objective: a fall that shows that there is no bottom
_BINDING = 1e-6  # of its terms: a constraint with less to spare is holding the answer


@dataclass(frozen=True, eq=False)
class Answer:
    """`point` has every changing cell, and `outcome` is in the cells called `searched`.

    An `analysis` is of the rows beneath the objective, at the point. If the objective `is_fit` of
    those rows, it has the errors too. `errors` are those that it lacks; and the `note` says what
    they rest on, or why there are none.
    """

    job: SheetJob
    point: Floats
    outcome: Outcome
    searched: tuple[str, ...]
    residuals: Residuals | None = None
    structure: Structure | None = None
    analysis: Analysis | None = None
    is_fit: bool = False
    errors: dict[str, float] = field(default_factory=dict)
    error_dof: float = math.inf
    note: str = ""
    is_valley: bool = False  # whether other values nearby are just as good

    @cached_property
    def cost(self) -> float:
        return self.job.cost(self.point)


def sheet_task(
    job: SheetJob, point: Floats, moving: Sequence[int], progress: Progress | None = None
) -> Task:
    """For any method. A point that breaks a constraint counts as undefined."""
    check_depth(job.tape, job)
    program, options, places = job.program(point, moving), job.options, list(moving)

    def objective(points: Floats) -> Floats:
        outputs = program.values(points)
        is_sound = np.isfinite(outputs[:, 0]) & (program.shortfalls(outputs) == 0).all(axis=1)
        return np.where(is_sound, outputs[:, 0], np.inf)

    if options.method != "auto" and program.equalities.any():
        text = next(each.text for each in job.constraints if each.is_equality)
        raise SfaError(
            f"method={options.method} cannot keep to the constraint {text}, which random points "
            "never meet. Use Solve with its usual method, or work one cell out from the others."
        )
    usual = _BUDGET if options.method == "auto" else METHODS[options.method].budget
    afforded = max(min(usual, int(_WORK / cost_of(job.tape))), _FEWEST_EVALUATIONS)
    budget = EvaluationBudget(options.controls.budget or afforded, progress)
    names, (lower, upper) = tuple(job.names[at] for at in places), job.limits
    limits = lower[places], upper[places], point[places]
    return Task(names, *limits, objective, budget, options.controls, options.seed)


def descended(job: SheetJob, point: Floats, moving: Sequence[int]) -> Floats:
    if not moving:
        return point
    found, task = point.copy(), sheet_task(job, point, moving)
    found[list(moving)] = descend_within(task, job.program(point, moving), task.start)[0]
    return found


def minimised(
    job: SheetJob,
    point: Floats,
    moving: Sequence[int],
    starts: Sequence[Floats],
    progress: Progress | None,
) -> Answer:
    if not moving:
        return Answer(job, point, Outcome(np.empty(0), job.cost(point), Stop.FINISHED), ())
    task, places = sheet_task(job, point, moving, progress), list(moving)
    with np.errstate(all="ignore"):
        if job.options.method != "auto":
            outcome = run_method(job.options.method, task)
        else:
            program = job.program(point, moving)
            outcome = search_within(task, program, [each[places] for each in (point, *starts)])
            if outcome.stop is Stop.DISAGREED and not program.equalities.any():
                # Steps and kinks mislead gradients, and this search needs none.
                other = search_multistart(replace(task, start=outcome.point))
                if other.value <= same_minimum_up_to(outcome.value):
                    outcome = replace(other, evaluations=task.budget.evaluations)
    found = point.copy()
    found[places] = outcome.point
    return Answer(job, found, outcome, task.names)


def check_found(answer: Answer) -> None:
    job, cell = answer.job, answer.job.objective_cell
    if answer.cost < -_ENDLESS * max(abs(np.nan_to_num(job.cost(job.start), posinf=1.0)), 1.0):
        own, other = ("rises", "minimised") if job.model.maximize else ("falls", "maximised")
        raise SfaError(
            f"{cell} {own} without limit. Check whether it should be "
            f"{other}, or give the changing cells bounds."
        )
    if answer.cost < math.inf:
        return
    if np.isfinite(job.objective_at(answer.point[None])[0]):
        broken = job.program(answer.point, range(len(job.names))).broken(answer.point)
        texts = dict.fromkeys(c.text for c, b in zip(job.constraints, broken, strict=True) if b)
        raise SfaError(
            f"No values were found that meet all the constraints; the last try broke "
            f"{listed(texts)}. Check that they do not contradict each other."
        )
    compiler = job.compiler
    cells = {c: n for c, n in compiler.values.items() if type(n) is int and compiler.is_live(n)}
    values = Tape(compiler.graph, list(cells.values())).values(answer.point[None])[0]
    first = list(cells)[int(np.isnan(values).argmax())]
    raise SfaError(
        f"{cell} was an error for every set of values tried. The first cell to fail is "
        f"{first.text(job.model.sheet)}, which is {compiler.workbook.formula(first)[:200]}. Check "
        "its logarithms, roots and divisions against the data and the bounds."
    )


def with_errors(answer: Answer) -> Answer:
    job, point = answer.job, answer.point
    outputs, slopes = job.program(point, range(len(point))).slopes(point)
    binds = np.abs(outputs[1:]) <= _BINDING * (np.abs(point) @ np.abs(slopes[:, 1:]))
    holding = listed(dict.fromkeys(each.text for each in compress(job.constraints, binds)), most=4)
    free = job.unbound(point)
    if job.model.target is not None:
        return replace(answer, note="The objective is set to a value, so no errors are given.")
    found: Errors | str | None = None
    if free and answer.outcome.polished:
        curvature = Curvature(job, point, free, slopes[free, 1:][:, binds])
        answer = replace(answer, is_valley=curvature.is_valley)
        is_fit = answer.residuals is not None and answer.residuals.weighing is Weighing.FIXED
        if holding and is_fit and answer.analysis:
            found = curvature.least_squares_errors(answer.analysis)
        found = found or curvature.likelihood_errors()
    limited = f"The answer lies on the constraint {holding}"
    if isinstance(found, Errors):
        errors = dict(zip((job.names[at] for at in free), found.stderr.tolist(), strict=True))
        note = found.note + f" {limited}, which the errors take as exact." * bool(holding)
        return replace(answer, errors=errors, error_dof=found.dof, note=note)
    if holding:
        return replace(answer, note=f"{limited}, and no errors are given.")
    return replace(
        answer,
        note=found
        or "No errors are given. They need an objective that adds up residuals, or a "
        "log-likelihood, over more readings than there are changing cells.",
    )
