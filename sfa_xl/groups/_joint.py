"""Several groups as one problem, in which some parameters are common to all.

Afterwards each group is shown as a fit of its own, whose errors are those of the joint fit.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sfa_xl.base import Columns, Floats, Indices, Mask
from sfa_xl.data import Dataset
from sfa_xl.fitting import Analysis, Intervals, Job
from sfa_xl.formula import Name, Node, substitute
from sfa_xl.inference import (
    AnovaRow,
    FitWarning,
    option_name,
    outlier_warning,
    part_of,
    steps_and_poles,
)
from sfa_xl.models import GROUP, FormulaModel, Model, OnePassModel, one_of, row_count
from sfa_xl.search import SAME_VALUE, Generation, Outcome, Problem, equivalent_points

_Y, _WEIGHT = " y", "joint weight"


class JointModel(OnePassModel):
    """One model for each group of the column GROUP, which holds 0, 1, 2, ...

    If the curve has several responses itself, GROUP numbers those of one group after another.

    A parameter that is not shared has one copy for each group, named as in Vm[treated].
    `places` is groups x the curve's parameters: where each of them is among the joint ones.
    """

    keeps_row_order = True  # each group's rows are in the order that its model needs

    def __init__(self, curves: Mapping[str, Model], shared: Sequence[str]) -> None:
        # They differ only in the data that a recurrence reads as it runs.
        self.curves, groups = tuple(curves.values()), tuple(curves)
        self.curve = curve = self.curves[0]
        self.groups, self.width = tuple(groups), len(curve.responses) or 1
        each = [f"{group}: {name}" for group in groups for name in curve.responses]
        self.responses, self.distinct_quantities = tuple(each or groups), bool(each)
        names = [
            [name if name in shared else f"{name}[{group}]" for name in curve.parameters]
            for group in groups
        ]
        by_parameter = (name for copies in zip(*names, strict=True) for name in copies)
        self.parameters = tuple(dict.fromkeys(by_parameter))
        place = {name: at for at, name in enumerate(self.parameters)}
        self.places: Indices = np.array([[place[name] for name in own] for own in names])
        self.predictors = tuple(dict.fromkeys([GROUP, *curve.predictors]))
        self.text = curve.text

    def _parts(self, columns: Columns) -> Iterator[tuple[Model, Indices, Indices, Columns]]:
        order = np.argsort(columns[GROUP], kind="stable")
        edges = np.searchsorted(columns[GROUP][order], np.arange(len(self.groups) + 1) * self.width)
        for curve, places, start, stop in zip(
            self.curves, self.places, edges, edges[1:], strict=False
        ):
            if stop > start:
                rows = order[start:stop]
                yield curve, places, rows, self.own_columns(columns, rows)

    def own_names(self, places: Indices) -> dict[str, Node]:
        """The joint parameter that each of the curve's is, in the group with these places."""
        pairs = zip(self.curve.parameters, places, strict=True)
        return {name: Name(self.parameters[at]) for name, at in pairs}

    def own_columns(self, columns: Columns, rows: Indices | slice = slice(None)) -> Columns:
        """As the curve takes them."""
        is_own = GROUP in self.curve.predictors
        own = {name: x[rows] for name, x in columns.items() if name != GROUP or is_own}
        return {**own, GROUP: own[GROUP] % self.width} if GROUP in own else own

    def values(self, points: Floats, columns: Columns) -> Floats:
        result = np.full((len(points), row_count(columns)), np.nan)
        for curve, places, rows, own in self._parts(columns):
            result[:, rows] = curve.values(points[:, places], own)
        return result

    def values_and_jacobian(self, points: Floats, columns: Columns) -> tuple[Floats, Floats]:
        values = np.full((len(points), row_count(columns)), np.nan)
        slopes = np.zeros((len(points), len(self.parameters), values.shape[1]))
        for curve, places, rows, own in self._parts(columns):
            found = curve.values_and_jacobian(points[:, places], own)
            values[:, rows], slopes[:, places[:, None], rows] = found
        return values, slopes

    def as_formula(self) -> FormulaModel:
        """The same as one formula, which a search can see into. It suits only a few groups."""
        curve = self.curve.tree
        assert curve is not None
        copies = [
            substitute(curve, {**self.own_names(places), GROUP: response})
            for places in self.places
            for response in range(self.width)
        ]
        tree = one_of(copies)
        return FormulaModel(tree, self.predictors, self.parameters)


@dataclass(frozen=True, eq=False)
class _JointJob(Job):
    parts: Sequence[Problem] = field(kw_only=True)

    @cached_property
    def problem(self) -> Problem:
        model, first = self.model, self.parts[0]
        assert isinstance(model, JointModel)
        extras = {n: np.concatenate([each.extras[n] for each in self.parts]) for n in first.extras}
        constraints = first.constraints.renamed(list(map(model.own_names, model.places)))
        return replace(super().problem, extras=extras, constraints=constraints)


def joint_job(jobs: Mapping[str, Job], shared: Sequence[str]) -> Job:
    """The groups' jobs as one, with no fixed parameters and under least squares."""
    first, problems = next(iter(jobs.values())), [job.problem for job in jobs.values()]
    curve, given = first.problem.model, first.options
    model = JointModel({name: job.problem.model for name, job in jobs.items()}, shared)
    columns = {
        **{name: np.concatenate([p.columns[name] for p in problems]) for name in curve.predictors},
        GROUP: np.concatenate(
            [
                job.response_numbers[job.order] + float(at * model.width)
                for at, job in enumerate(jobs.values())
            ]
        ),
        _Y: np.concatenate([each.y for each in problems]),
    }
    if roots := [each.root_weights for each in problems if each.root_weights is not None]:
        columns[_WEIGHT] = np.concatenate(roots) ** (2.0 if given.sigma is None else -1.0)
    copies = [
        (model.parameters[at], name)
        for places in model.places
        for at, name in zip(places, curve.parameters, strict=True)
    ]
    options = replace(
        given,
        weights=(given.weights or given.trials) and f"[{_WEIGHT}]",
        sigma_x=None,
        trials=None,
        tied={},
        inequalities=(),
        sigma=given.sigma and f"[{_WEIGHT}]",
        loss=None,
        peaks=None,
        ahead=0,
        blank=None,
        exclude=None,
        where=None,
        bounds={copy: first.bounds[name] for copy, name in copies if name in first.bounds},
        start={copy: given.start[name] for copy, name in copies if name in given.start},
        fixed={},
        derived={},
        parameters=model.parameters,
    )
    rows = np.concatenate([each.rows for each in problems])
    origins = (str(name) for p in problems if p.origins is not None for name in p.origins)
    data = Dataset(columns, {}, rows, first.data.reading, tuple(origins))
    inputs = {name: name for name in model.predictors}
    return _JointJob(first.source, model, _Y, inputs, data, options, parts=problems)


@dataclass(frozen=True, eq=False)
class GroupView(Analysis):
    """`places` says where the group's free parameters are among those of `joint`."""

    joint: Analysis
    places: Indices

    @cached_property
    def anova(self) -> tuple[AnovaRow, ...]:
        return self.joint.anova

    @cached_property
    def _intervals(self) -> Intervals:
        return _JointIntervals(self, self.joint._intervals)


class _JointIntervals(Intervals):
    """A profile or a bootstrap has to refit all the groups, and does so once for them all."""

    def __init__(self, view: GroupView, joint: Intervals) -> None:
        super().__init__(view.job, view.problem, view.assessment)
        self._joint, self._places = joint, view.places

    @cached_property
    def _draws(self) -> Floats:
        return self._joint._draws[:, self._places]

    def _limits(self, level: float, kind: str) -> Floats:
        return self._joint._limits(level, kind)[self._places]


def curve_warnings(joint: Problem, point: Floats, jobs: list[Job]) -> list[FitWarning]:
    """What only each group's own formula reveals, under the joint parameters' names."""
    model = joint.model
    assert isinstance(model, JointModel)
    if model.curve.structure is None:
        return []
    found: dict[tuple[str, ...], FitWarning] = {}
    for group, places, job in zip(model.groups, model.places, jobs, strict=True):
        for each in steps_and_poles(job.problem.under(joint.criterion), point[places]):
            own = (places[model.curve.parameters.index(name)] for name in each.parameters)
            names = tuple(model.parameters[at] for at in own)
            warning = FitWarning(each.code, f"In {group}: {each.message}", names)
            found.setdefault((each.code, *names), warning)
    return list(found.values())


def joint_equivalents(joint: Analysis, jobs: list[Job]) -> list[Floats]:
    """The point with the groups at other values that give the same curves, if sharing allows one.

    Either every group moves, to the same shared values, or those move that can leave them alone.
    """
    model, point = joint.job.model, joint.outcome.point
    assert isinstance(model, JointModel)
    determined = np.isfinite(joint.assessment.stderr)
    shared = np.isin(model.curve.parameters, joint.job.options.shared)
    others: list[list[Floats]] = []
    for places, job in zip(model.places, jobs, strict=True):
        others.append(equivalent_points(job.problem, point[places], determined[places]))
        if not others[0]:  # the groups have one model, so the rest would have none either
            return []
    for first in others[0]:
        moved = point.copy()
        for places, found in zip(model.places, others, strict=True):
            choices = [*found, point[places]]
            agree = [p for p in choices if np.allclose(p[shared], first[shared], SAME_VALUE, 0)]
            if not agree:
                break
            moved[places] = agree[0]
        else:
            return [moved]
    return []


def with_plain_advice(joint: Analysis) -> Analysis:
    """Options know K and not K[treated], so advice to fix it has to be for every group."""
    own = "|".join(re.escape(name) for name in joint.problem.names if option_name(name) != name)
    advice = re.compile(rf"({own})(=value|=[-+.e\d]*\d)")

    def plain(warning: FitWarning) -> FitWarning:
        text = advice.sub(lambda m: f"{option_name(m[1])}{m[2]} (for every group)", warning.message)
        return replace(warning, message=text) if own else warning

    assessment = replace(joint.assessment, warnings=tuple(map(plain, joint.warnings)))
    return replace(joint, assessment=assessment)


def group_views(joint: Analysis, jobs: list[Job], searches: list[Outcome]) -> list[GroupView]:
    """`searches` are the groups' own, at the shared values."""
    pairs = enumerate(zip(jobs, searches, strict=True))
    return [_view(joint, number, job, search) for number, (job, search) in pairs]


def _view(joint: Analysis, number: int, job: Job, search: Outcome) -> GroupView:
    model, whole, shared = joint.job.model, joint.assessment, joint.job.options.shared
    assert isinstance(model, JointModel)
    places, problem = model.places[number], job.problem.under(joint.problem.criterion)
    point = whole.point[places]
    plain = {model.parameters[at]: name for at, name in zip(places, problem.names, strict=True)}
    rows = np.flatnonzero(joint.problem.columns[GROUP] // model.width == number)
    outliers = np.intersect1d(whole.outliers, rows)
    assessment = replace(
        part_of(replace(whole, point=point), problem, rows),
        stderr=whole.stderr[places],
        warnings=tuple(_own_warnings(joint, plain, outliers)),
        withheld={plain[name]: code for name, code in whole.withheld.items() if name in plain},
        cov_unscaled=whole.cov_unscaled.take(places),
        held=whole.held[places],
    )
    is_own = np.array([name not in shared for name in problem.names])
    outcome = replace(
        joint.outcome,
        point=point,
        value=float(problem.objective(point[None])[0]),
        generations=tuple(_widened(each, point, is_own) for each in search.generations),
        minima=(),
    )
    job = replace(job, options=replace(job.options, shared=shared))
    return GroupView(job, problem, outcome, assessment, joint, places)


def _own_warnings(
    joint: Analysis, plain: Mapping[str, str], outliers: Indices
) -> Iterator[FitWarning]:
    """Those that concern a group. `plain` has its names for the joint parameters."""
    for each in joint.warnings:
        own = tuple(plain[name] for name in each.parameters if name in plain)
        if each.code == "outliers":
            yield from [outlier_warning(joint.problem, outliers)] if len(outliers) else []
        elif own or not each.parameters:
            yield FitWarning(each.code, each.message, own)


def _widened(generation: Generation, point: Floats, is_own: Mask) -> Generation:
    def whole(values: Floats) -> Floats:
        filled = np.tile(point, (*values.shape[:-1], 1))
        filled[..., is_own] = values
        return filled

    best, lower, upper = map(whole, (generation.best, generation.lower, generation.upper))
    return replace(generation, best=best, lower=lower, upper=upper)
