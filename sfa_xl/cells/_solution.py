"""All that is known of a solved sheet. The report, the add-in and the public Solution read this."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sfa_xl.base import Floats, FrozenDict, counted, listed
from sfa_xl.cells._job import OPTIONS, SheetJob
from sfa_xl.cells._minimising import Answer
from sfa_xl.cells._residuals import Weighing
from sfa_xl.cells._solving import best_answers
from sfa_xl.fitting import Analysis
from sfa_xl.formula import evaluate, parse, to_primitives
from sfa_xl.inference import Estimate, FitWarning, declare, in_order, symmetric_estimate
from sfa_xl.options import READERS
from sfa_xl.search import Progress

NONNEGATIVE_COSTS = declare("nonnegative_costs", "The non-negative box costs much.", severity=190)

# The box costs much if a likelihood-ratio test rejects it at about p = 0.001. An objective with no
# likelihood has to gain this share of itself.
_SIGNIFICANT, _MUCH = 11.0, 0.05
_REACHED = 1e-6  # Solver's own precision
_MOST_VALUES = 8  # in a message
_FOREIGN_ADVICE = re.compile(rf"\b(?:{'|'.join(READERS.keys() - OPTIONS)})=")
_ON_THE_SHEET = "If that matters, change the sheet and solve it again."
_KINDS = {
    "formula": "one formula on each of {}",
    "formulas": "a few formulas, on {} in all",
    "recurrence": "a recurrence, with {}",
    "cells": "calculated cell by cell, with {}",
}


@dataclass(frozen=True, eq=False)
class SolvedSheet:
    """`unboxed` is the answer without Solver's non-negative box, if that is much better."""

    answer: Answer
    unboxed: Answer | None = None

    @property
    def job(self) -> SheetJob:
        return self.answer.job

    @property
    def fit(self) -> Analysis | None:
        """If the objective is a fit of its rows, and nothing else."""
        return self.answer.analysis if self.answer.is_fit else None

    @property
    def charted(self) -> Analysis | None:
        residuals = self.answer.residuals
        return self.answer.analysis if residuals and residuals.has_readings else None

    @property
    def has_goodness(self) -> bool:
        """Whether R² and its like mean anything."""
        fit, residuals = self.fit, self.answer.residuals
        is_read = residuals is not None and all(row.reading >= 0 for row in residuals.rows)
        return fit is not None and is_read and fit.problem.criterion.residuals_are_noise

    def by_cell(self, values: Floats) -> Mapping[str, float]:
        return FrozenDict(zip(self.job.cells, values.tolist(), strict=True))

    def objective_at(self, point: Floats) -> float:
        return float(self.job.objective_at(point[None])[0])

    @cached_property
    def objective(self) -> float:
        return self.objective_at(self.answer.point)

    @cached_property
    def saved_objective(self) -> float:
        """NaN if the sheet showed an error."""
        return self.objective_at(self.job.saved)

    @property
    def confirmed(self) -> bool:
        return self.answer.outcome.confirmed

    @cached_property
    def estimates(self) -> Mapping[str, Estimate]:
        """By name, in the order of the changing cells."""
        job, answer, found = self.job, self.answer, {}
        fitted, (lower, upper) = self.fit.estimates() if self.fit else {}, job.limits
        for at, (name, value) in enumerate(zip(job.names, answer.point.tolist(), strict=True)):
            if name in fitted:
                found[name] = replace(fitted[name], value=value)
            elif name in job.options.fixed:
                found[name] = Estimate(value, 0.0, value, value, note="fixed")
            else:
                note = "on a bound" * (value in (lower[at], upper[at]))
                note = note if at in job.tape.inputs else "has no effect"
                error = answer.errors.get(name, math.nan)
                found[name] = symmetric_estimate(
                    value, error, answer.error_dof, job.options.level, note
                )
        return FrozenDict(found)

    @cached_property
    def derived(self) -> Mapping[str, Estimate]:
        """One that needs more than the parameters of a fit has only its value."""
        found = dict(self.fit.derived()) if self.fit else {}
        known = dict(zip(self.job.names, self.answer.point, strict=True))
        for name, text in self.job.options.derived.items():
            with np.errstate(all="ignore"):
                value = float(evaluate(to_primitives(parse(text)), known))
            found.setdefault(name, Estimate(value, math.nan, math.nan, math.nan))
        return FrozenDict(found)

    @property
    def verdict(self) -> str:
        outcome = self.answer.outcome
        if self.fit:
            return self.fit.verdict
        if not self.answer.searched:
            return "Nothing was searched for: every changing cell is fixed."
        if outcome.confirmed:
            return (
                f"Confirmed: {outcome.agreeing} of {outcome.searches} independent searches reached "
                "this same best value."
            )
        return f"Not confirmed: the search stopped because {outcome.stop.value}."

    @property
    def comparison(self) -> str:
        """The objective against that of the saved values."""
        job, cell = self.job, self.job.objective_cell
        before, after = job.cost(job.saved), self.answer.cost
        found = f"{cell} is {self.objective:.8g} at the values found"
        if (target := job.model.target) is not None and not math.isclose(
            self.objective, target, rel_tol=_REACHED, abs_tol=_REACHED
        ):
            found += f", which is as near to {target:g} as it came"
        if math.isnan(self.saved_objective):
            return f"{found}. At the saved values it is an error."
        if before == math.inf:
            return f"{found}. The saved values give {self.saved_objective:.8g}, but break a limit."
        if before - after <= _REACHED * abs(after):
            return f"{found}. The saved values were already as good."
        return f"{found}, against {self.saved_objective:.8g} at the saved values."

    @property
    def understood(self) -> str:
        structure = self.answer.structure
        if structure is None or self.answer.analysis is None:
            return f"{self.job.objective_cell}, as the sheet's own formulas calculate it"
        return structure.text

    @property
    def criterion(self) -> str:
        """What the objective was found to be, and what the errors rest on."""
        answer, fit, cell = self.answer, self.fit, self.job.objective_cell
        if fit is None or answer.structure is None or answer.residuals is None:
            return answer.note
        rows = _KINDS[answer.structure.kind].format(counted(len(fit.job.y), "reading"))
        what = fit.problem.criterion.description(fit.outcome.value)
        what = "least absolute errors" if fit.problem.criterion.has_corner else what
        by_block = answer.residuals.weighing is Weighing.BY_BLOCK
        weights = ", with the weights that it implies" if by_block else ", with the sheet's weights"
        weights *= fit.job.weights is not None and not fit.problem.criterion.is_likelihood
        return f"{cell} amounts to {what[0].lower()}{what[1:]}{weights}. The model is {rows}."

    @cached_property
    def warnings(self) -> tuple[FitWarning, ...]:
        of_fit = map(self._for_the_sheet, self.fit.warnings if self.fit else ())
        return in_order([*self.job.warnings, *self._idle(), *self._boxed(), *self._flat(), *of_fit])

    @property
    def is_clean(self) -> bool:
        return self.confirmed and not self.warnings

    def _named(self, at: int) -> str:
        name, cell = self.job.names[at], self.job.cells[at]
        return f"{cell} ({name})" if self.job.labels[at] else cell

    def _idle(self) -> Iterator[FitWarning]:
        job = self.job
        if idle := [at for at in range(len(job.names)) if at not in job.tape.inputs]:
            one = len(idle) == 1
            yield FitWarning(
                "no_effect",
                f"The changing cell{'s' * (not one)} {listed(map(self._named, idle))} "
                f"feed{'s' * one} nothing that {job.objective_cell} depends on, and "
                f"{'was' if one else 'were'} not searched for. Check that the formulas point at "
                f"{'it' if one else 'them'}, or take {'it' if one else 'them'} out of the model.",
                tuple(job.names[at] for at in idle),
            )

    def _flat(self) -> Iterator[FitWarning]:
        if self.answer.is_valley and self.job.model.target is None:
            yield FitWarning(
                "redundant",
                f"Other values of the changing cells give the same {self.job.objective_cell}, so "
                "these are only one answer among many. Fix one of the cells, add data, or use an "
                "objective that tells them apart; RSQ, for one, ignores any scale and offset.",
            )

    def _boxed(self) -> Iterator[FitWarning]:
        if (free := self.unboxed) is not None:
            job, below = self.job, np.flatnonzero(free.point < self.job.limits[0]).tolist()
            order = [*below, *(at for at in range(len(job.names)) if at not in below)]
            values = (f"{self._named(at)} = {free.point[at]:.6g}" for at in order)
            freeing = "; ".join(f"{job.names[at]}>-1E30" for at in below)
            yield NONNEGATIVE_COSTS.warning(
                f"Solver's box Make Unconstrained Variables Non-Negative holds "
                f"{job.objective_cell} at {self.objective:.8g}. Without it "
                f"{self.objective_at(free.point):.8g} is possible, with "
                f"{listed(values, most=_MOST_VALUES)}. If negative values make sense, untick the "
                f"box in Solver, or add the option{'s' * (len(below) > 1)} {freeing}.",
                tuple(job.names[at] for at in below),
            )

    def _for_the_sheet(self, warning: FitWarning) -> FitWarning:
        """With cells for rows, and no advice of an option that Solve does not take."""
        message, structure, fit = warning.message, self.answer.structure, self.fit
        if warning.code == "outliers" and structure and fit:
            cells = [structure.cells[row - 1].text(self.job.model.sheet) for row in fit.outliers]
            message = (
                f"The reading{'s' * (len(cells) > 1)} in {listed(cells)} "
                f"lie{'s' * (len(cells) == 1)} much further from the curve than the rest. Check "
                f"{'them' if len(cells) > 1 else 'it'}; Solve has left nothing out."
            )
        sentences = re.split(r"(?<=\.) (?=[A-Z])", message)
        kept = [each for each in sentences if not _FOREIGN_ADVICE.search(each)] or sentences
        message = " ".join(kept if kept == sentences else [*kept, _ON_THE_SHEET])
        return replace(warning, message=message)


def solve_sheet(job: SheetJob, progress: Progress | None = None) -> SolvedSheet:
    answer, free = best_answers(job, progress)
    return SolvedSheet(answer, free if free and _is_much_better(free, answer) else None)


def _is_much_better(free: Answer, boxed: Answer) -> bool:
    one, other = free.analysis, boxed.analysis
    if free.cost >= boxed.cost:
        return False
    if not (free.is_fit and boxed.is_fit and one and other):
        # A search that did not settle may have run off to where the formulas mean nothing.
        return free.outcome.confirmed and boxed.cost - free.cost > _MUCH * abs(boxed.cost)
    # On the same rows and weights. One standard error away, the loss has risen by `unit_rise`.
    at_boxed = float(
        one.problem.objective(np.array([[other.params[n] for n in one.problem.names]]))[0]
    )
    gain, rise = at_boxed - one.outcome.value, one.assessment.unit_rise
    if not rise > 0:
        return gain > _MUCH * abs(at_boxed)
    return gain > max(_SIGNIFICANT * rise, one.problem.exact_sse)
