"""Sections through a fit: one of its several responses, or its curve at one level of a predictor.

Each is shown as a fit of its own with one predictor fewer, so that it is drawn, predicted from and
read off as any curve is. Its estimates and their errors are those of the whole fit.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sfa_xl.base import Columns, Floats, Indices, Mask
from sfa_xl.fitting._analysis import Analysis
from sfa_xl.fitting._intervals import Intervals
from sfa_xl.fitting._job import Job
from sfa_xl.inference import Curve, part_of
from sfa_xl.models import GROUP, with_level


@dataclass(frozen=True, eq=False)
class _SomeRows(Job):
    """Its weights and exclusions may rest on the predictor that it has lost."""

    whole: Job = field(kw_only=True)
    taken: Indices = field(kw_only=True)

    @cached_property
    def y(self) -> Floats:
        return self.whole.y[self.taken]

    @cached_property
    def x_errors(self) -> Columns:
        return {n: each[self.taken] for n, each in self.whole.x_errors.items() if n in self.inputs}

    @cached_property
    def weights(self) -> Floats | None:
        return None if self.whole.weights is None else self.whole.weights[self.taken]

    @cached_property
    def is_outside(self) -> Mask:
        return self.whole.is_outside[self.taken]

    @cached_property
    def is_left_out(self) -> Mask:
        return self.whole.is_left_out[self.taken]


@dataclass(frozen=True, eq=False)
class _Section(Analysis):
    whole: Analysis
    held: tuple[str, float]

    @cached_property
    def _intervals(self) -> Intervals:
        return self.whole._intervals

    @cached_property
    def scaled_residuals(self) -> Floats:
        name, level = self.held
        return self.whole.scaled_residuals[np.flatnonzero(self.whole.job.columns[name] == level)]

    @property
    def curve(self) -> Curve:
        def weigh(columns: Columns, y: Floats) -> Floats | None:
            return self.whole.curve.weigh(with_level(columns, *self.held), y)

        return Curve(self.problem, self.assessment, weigh)


def section(analysis: Analysis, name: str, level: float) -> Analysis:
    """The rows at which this predictor has this value. Some of them must be in the fit."""
    job, problem = analysis.job, analysis.problem
    taken = np.flatnonzero(job.columns[name] == level)
    inputs = {each: column for each, column in job.inputs.items() if each != name}
    model, data = job.model.at_level(name, level), job.data.take(taken)
    own = _SomeRows(
        job.source, model, job.response, inputs, data, job.options, whole=job, taken=taken
    )
    rows = np.flatnonzero(problem.columns[name] == level)
    columns = {each: problem.columns[each][rows] for each in inputs}
    part = replace(problem.take(rows), model=problem.model.at_level(name, level), columns=columns)
    assessment = part_of(analysis.assessment, part, rows)
    return _Section(own, part, analysis.outcome, assessment, analysis, (name, level))


def responses_of(analysis: Analysis) -> Mapping[str, Analysis]:
    """Each response that has rows in the fit, by name. Nothing for a model that has only one."""
    names = analysis.job.model.responses
    fitted = np.unique(analysis.problem.columns[GROUP]).tolist() if names else []
    return {names[int(number)]: section(analysis, GROUP, number) for number in fitted}
