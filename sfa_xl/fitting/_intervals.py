"""A fit's table of estimates under each kind of interval, computed when first asked for."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sfa_xl.base import Floats, FrozenDict, SfaError, did_you_mean, listed, quoted
from sfa_xl.fitting._job import Job
from sfa_xl.formula import Node, parse, substitute, to_primitives
from sfa_xl.inference import (
    Assessment,
    Estimate,
    bootstrap_draws,
    derived_error,
    derived_values,
    estimate_of,
    open_where_run_away,
    percentile_limits,
    profile_limits,
)
from sfa_xl.models import formulas_for
from sfa_xl.search import Problem

KINDS = ("asymptotic", "profile", "bootstrap")
# Profile and bootstrap limits that are remembered, so that a loop over levels cannot fill memory.
_MOST_KEPT = 16
# A formula is tried for a turn at so many points of its parameter's interval. An open side is
# followed for this many times the estimate, and then at infinity.
_MONOTONE_POINTS, _OPEN_EXTENT = 257, 1e6


def checked_level(level: object) -> float:
    if isinstance(level, numbers.Real) and 0 < float(level) < 1:
        return float(level)
    raise SfaError(f"level must be between 0 and 1, such as 0.95, not {quoted(str(level))}.")


def checked_kind(kind: object, kinds: Sequence[str]) -> str:
    word = str(kind).lower()
    if word in kinds:
        return word
    raise SfaError(
        f"kind must be {listed(kinds, 'or')}, not {quoted(str(kind))}.{did_you_mean(word, kinds)}"
    )


class Intervals:
    """The mathematics is in inference/. This chooses what each row gets, and its note."""

    def __init__(self, job: Job, problem: Problem, assessment: Assessment) -> None:
        self._job, self._problem, self._assessment = job, problem, assessment
        self._kept: dict[tuple[float, str], Floats] = {}

    @cached_property
    def _draws(self) -> Floats:
        options = self._job.options
        return bootstrap_draws(self._problem, self._assessment, options.resamples, options.seed)

    @cached_property
    def _resampled(self) -> frozenset[str]:
        """Resampling mends a rough loss, but not a parameter that the data do not fix."""
        withheld = self._assessment.withheld
        return frozenset(
            name for name in self._problem.names if withheld.get(name) in (None, "loss_curvature")
        )

    def _limits(self, level: float, kind: str) -> Floats:
        problem, assessment = self._problem, self._assessment
        if kind == "asymptotic":
            return self._symmetric(assessment.point, assessment.stderr, level)
        limits = self._kept.get((level, kind))
        if limits is None:
            if kind == "profile":
                limits = profile_limits(problem, assessment, level)
            elif self._resampled:
                limits = percentile_limits(self._draws, assessment, level)
                limits = open_where_run_away(limits, problem, assessment)
                limits[[name not in self._resampled for name in problem.names]] = np.nan
            else:
                limits = np.full((len(problem.names), 2), np.nan)
            if len(self._kept) < _MOST_KEPT:
                self._kept[level, kind] = limits
        return limits

    def _symmetric(self, values: Floats, errors: Floats, level: float) -> Floats:
        with np.errstate(all="ignore"):
            return values[:, None] + np.outer(errors, [-1, 1]) * self._assessment.t_quantile(level)

    def parameters(self, level: float, kind: str) -> FrozenDict[str, Estimate]:
        problem, assessment = self._problem, self._assessment
        rows = {
            name: Estimate(value, 0.0, value, value, note="fixed")
            for name, value in self._job.options.fixed.items()
        }
        options, tied = self._job.options, list(self._job.options.tied)
        for name, tree in zip(tied, formulas_for(tied, options.known), strict=True):
            found = self._derived(tree, level, kind)
            notes = [f"tied, {name}={options.tied[name]}", *filter(None, [found.note])]
            rows[name] = replace(found, note="; ".join(notes)) if tree.names else found
        limits = self._limits(level, kind)
        for index, name in enumerate(problem.names):
            bounds = np.array([problem.lower[index], problem.upper[index]])
            reason = assessment.why_withheld(name)
            bounded = (np.isfinite(bounds) & (limits[index] == bounds)).any()
            rows[name] = estimate_of(
                assessment,
                float(assessment.point[index]),
                float(assessment.stderr[index]),
                limits[index],
                reason or ("the interval reaches a bound" if bounded else ""),
            )
        return FrozenDict((name, rows[name]) for name in self._job.model.parameters)

    def derived(self, level: float, kind: str) -> FrozenDict[str, Estimate]:
        options = self._job.options
        trees = {
            name: to_primitives(substitute(parse(text), options.known))
            for name, text in options.derived.items()
        }
        rows = {name: self._derived(tree, level, kind) for name, tree in trees.items()}
        for name, text in self._job.plain_units.items():
            rows[name] = self._unlogged(to_primitives(parse(text)), level, kind)
        return FrozenDict(rows)

    def _unlogged(self, tree: Node, level: float, kind: str) -> Estimate:
        """The logarithm's own interval, raised to the power. It cannot be 0, so it has no test."""
        (name,) = tree.names
        log = self.parameters(level, kind)[name]
        found = self._derived(
            to_primitives(substitute(tree, self._job.options.known)), level, "asymptotic"
        )
        ends = np.sort(derived_values(tree, (name,), np.array([[log.lower], [log.upper]])))
        return Estimate(found.value, found.stderr, float(ends[0]), float(ends[1]), note=log.note)

    def _derived(self, tree: Node, level: float, kind: str) -> Estimate:
        names, assessment = self._problem.names, self._assessment
        values = derived_values(tree, names, assessment.point[None])
        value = float(values[0])
        if not math.isfinite(value):
            return Estimate(value, math.nan, math.nan, math.nan, note="undefined at the estimates")
        if not tree.names:
            return Estimate(value, 0.0, value, value, note="fixed")
        error = derived_error(tree, names, assessment)
        notes = []
        if math.isnan(error):
            lacking = [name for name in names if name in tree.names and name in assessment.withheld]
            notes.append(f"depends on {listed(lacking)}" if lacking else "no slope here")
        limits = None
        if kind == "bootstrap" and (tree.names <= self._resampled or error >= 0):
            draws = derived_values(tree, names, self._draws)[:, None]
            limits = percentile_limits(draws, assessment, level)[0]
        elif kind == "profile" and len(tree.names) == 1:
            limits = self._transformed_profile(tree, level)
        if limits is None:
            limits = self._symmetric(values, np.array([error]), level)[0]
            notes += ["asymptotic interval"] if kind != "asymptotic" and error >= 0 else []
        return estimate_of(assessment, value, error, limits, *notes)

    def _transformed_profile(self, tree: Node, level: float) -> Floats | None:
        """A profile interval maps exactly through a formula that only rises or only falls."""
        (name,) = tree.names
        index = self._problem.names.index(name)
        lower, upper = self._limits(level, "profile")[index]
        estimate = self._assessment.point[index]
        extent = _OPEN_EXTENT * (abs(estimate) or 1.0)
        ends = max(lower, estimate - extent), min(upper, estimate + extent)
        between = np.linspace(*ends, _MONOTONE_POINTS)
        path = np.sort(np.concatenate([between, [lower, estimate, upper]]))
        values = derived_values(tree, (name,), path[:, None])
        rising, falling = (values[1:] >= values[:-1]).all(), (values[1:] <= values[:-1]).all()
        return np.sort(values[[0, -1]]) if rising or falling else None
