"""Fit every curve of a batch: each alone, or all together with some parameters shared."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sfa_xl.base import SfaError, Tally, listed, quoted, run_each
from sfa_xl.fitting import Analysis, Job, try_analysis, until_settled, with_equivalents
from sfa_xl.groups._batch import Batch
from sfa_xl.groups._differences import Contrast, compared_quantities, contrasts
from sfa_xl.groups._joint import (
    JointModel,
    curve_warnings,
    group_views,
    joint_equivalents,
    joint_job,
    with_plain_advice,
)
from sfa_xl.groups._joint_search import JointFit, search_jointly
from sfa_xl.inference import FTest, assess, f_test
from sfa_xl.search import Criterion

# The joint Jacobian is dense: parameters x rows.
MOST_JOINT_PARAMETERS = 500
_MOST_JOINT_CELLS = 2**25


@dataclass(frozen=True, eq=False)
class Groups:
    """`results` has each group's fit, or the reason that it has none, in the batch's order.

    `sharing` tests the separate fits against the joint one. `contrasts` answer differ=.
    """

    batch: Batch
    results: Mapping[str, Analysis | str]
    joint: Analysis | None = None
    sharing: FTest | None = None
    contrasts: tuple[Contrast, ...] = ()

    @cached_property
    def fits(self) -> Mapping[str, Analysis]:
        return {name: each for name, each in self.results.items() if isinstance(each, Analysis)}

    @cached_property
    def failures(self) -> Mapping[str, str]:
        return {name: each for name, each in self.results.items() if isinstance(each, str)}

    @property
    def sse(self) -> float:
        return math.fsum(each.sse for each in self.fits.values())

    @property
    def confirmed(self) -> bool:
        return not self.failures and all(each.confirmed for each in self.fits.values())

    @property
    def verdict(self) -> str:
        fits, total = self.fits.values(), len(self.results)
        if self.joint is not None:
            shared = listed(self.joint.job.options.shared)
            return (
                f"{len(fits):,} of {total:,} curves were fitted together, with {shared} in "
                f"common. {self.joint.verdict}"
            )
        return (
            f"{len(fits):,} of {total:,} curves were fitted: "
            f"{sum(each.confirmed for each in fits):,} confirmed, "
            f"{sum(bool(each.warnings) for each in fits):,} with warnings."
        )


def check_batch(batch: Batch) -> None:
    """Refuse a joint fit that cannot be made. Cheap, so it can come before any search."""
    options, count = batch.whole.options, len(batch.rows)
    compared, shared = compared_quantities(batch.whole), _shared(batch.whole)
    if not (shared or compared):
        return
    free = len(batch.whole.model.parameters) - len(options.known)
    size = len(shared) + count * (free - len(shared))
    if size > MOST_JOINT_PARAMETERS or size * len(batch.whole.y) > _MOST_JOINT_CELLS:
        remedy = "Compare fewer groups at a time."
        if shared:
            remedy = (
                f"Estimate {listed(shared)} from some of the groups, then fit them all with it "
                f"fixed, as in {shared[0]}=value."
            )
        raise SfaError(
            f"Fitting {count:,} groups together takes {size:,} parameters on "
            f"{len(batch.whole.y):,} rows; the limits are {MOST_JOINT_PARAMETERS} parameters and "
            f"{_MOST_JOINT_CELLS:,} for their product. {remedy}"
        )


def analyse_groups(batch: Batch, executor: Any = None, tally: Tally | None = None) -> Groups:
    check_batch(batch)
    jobs = {name: batch.job(name) for name in batch.wanted if name in batch.rows}
    found = run_each(try_analysis, list(jobs.values()), executor, tally)
    results = {**batch.unread, **dict(zip(jobs, found, strict=True))}
    groups = Groups(batch, {name: results[name] for name in batch.wanted})
    if _shared(batch.whole):
        groups = _together(groups, jobs, executor, tally)
    if not groups.fits:
        raise _none_fitted(groups.failures)
    return _with_contrasts(groups, executor, tally) if batch.whole.options.differ else groups


def _with_contrasts(groups: Groups, executor: Any, tally: Tally | None) -> Groups:
    fits, joint = groups.fits, groups.joint
    if len(fits) < 2:
        why = [f" In {quoted(name)}: {reason}" for name, reason in groups.failures.items()]
        raise SfaError(f"differ= needs two fitted groups to compare.{''.join(why[:1])}")
    members = [each.job for each in fits.values()]
    criterion = (
        joint.problem.criterion if joint else _common_criterion(members, [*fits.values()], ())
    )
    found = contrasts(groups.batch.whole, fits, joint, criterion, executor, tally)
    return replace(groups, contrasts=found)


def _shared(job: Job) -> tuple[str, ...]:
    """A fixed parameter is common to the groups as it is, and a tied one follows others."""
    names, options = job.model.parameters, job.options
    return tuple(name for name in names if name in options.shared and name not in options.known)


def _none_fitted(failures: Mapping[str, str]) -> SfaError:
    name, reason = next(iter(failures.items()))
    return SfaError(f"No group could be fitted. In {quoted(name)}: {reason}")


def _together(alone: Groups, jobs: Mapping[str, Job], executor: Any, tally: Tally | None) -> Groups:
    shared = _shared(alone.batch.whole)
    members = {
        name: alone.fits[name].job if name in alone.fits else job  # with any weights found
        for name, job in jobs.items()
        if name in alone.fits or _lacks_only_points(job, len(shared))
    }
    if not members:
        raise _none_fitted(alone.failures)

    def named(jobs: Sequence[Job]) -> dict[str, Job]:
        return dict(zip(members, jobs, strict=True))

    criterion = _common_criterion(list(members.values()), list(alone.fits.values()), shared)
    outcomes = {name: each.outcome for name, each in alone.fits.items()}
    found = search_jointly(members, outcomes, shared, criterion, executor, tally)
    comparable = criterion.has_f_test and len(alone.fits) == len(members) > 1
    sharing = _sharing_test(found, shared, alone) if comparable else None
    if (first := next(iter(members.values()))).weights_follow_fit and not first.weights_by_scatter:
        # The test above holds the weights of the separate fits. The estimates have their own.
        settled, found = until_settled(
            list(members.values()),
            lambda jobs: search_jointly(named(jobs), outcomes, shared, criterion, executor, tally),
            lambda jobs: joint_job(named(jobs), shared).problem,
            JointModel(dict.fromkeys(members, first.problem.model), shared).places,
        )
        members = named(settled)
    given = alone.batch.whole.options  # the search is done, and the verdict says what it covered
    options = replace(found.job.options, shared=shared, peaks=given.peaks, bounds=given.bounds)
    job = replace(found.job, options=options)
    known = curve_warnings(found.problem, found.outcome.point, list(members.values()))
    known += alone.batch.whole.warnings
    joint = Analysis(job, found.problem, found.outcome, assess(found.problem, found.outcome, known))
    joint = with_plain_advice(
        with_equivalents(joint, joint_equivalents(joint, [*members.values()]))
    )
    views = group_views(joint, list(members.values()), list(found.given_shared))
    results = {**alone.results, **dict(zip(members, views, strict=True))}
    return Groups(alone.batch, results, joint, sharing)


def _lacks_only_points(job: Job, shared: int) -> bool:
    """Whether a group that is too small to fit alone has enough for its own parameters."""
    try:
        problem = job.problem
    except SfaError:
        return False
    places = len(np.unique(np.column_stack(list(problem.columns.values())), axis=0))
    return len(problem.names) - shared <= places < len(problem.names)


def _common_criterion(
    members: Sequence[Job], alone: Sequence[Analysis], shared: Sequence[str]
) -> Criterion:
    job, criterion = members[0], members[0].criterion
    if criterion.is_robust:
        if not alone:
            raise SfaError(
                f"loss={criterion.name} takes its scale from the groups fitted alone, and none "
                "has the points for that. Leave the loss out, or add data."
            )
        scales = [each.problem.criterion.scale for each in alone]
        return criterion.at_scale(float(np.median(scales)))
    own = [name for name in job.problem.names if name not in shared]
    if named := [name for name in own if name in criterion.formula.names]:
        raise SfaError(
            f"With shared=, the loss can name only shared parameters, not {listed(named)}. "
            f"Use a bound, such as {named[0]}>0, in place of a penalty."
        )
    return criterion


def _sharing_test(joint: JointFit, shared: Sequence[str], alone: Groups) -> FTest | None:
    """The joint fit is the separate fits with some parameters made equal, so it is nested."""
    sizes = len(joint.problem.names), sum(len(each.problem.names) for each in alone.fits.values())
    f, dof, p = f_test((joint.outcome.value, alone.sse), sizes, joint.problem)
    if math.isnan(p):
        return None
    restriction = f"one {listed(shared)} for all groups"
    doubtful = any(each.assessment.withheld for each in alone.fits.values())
    return FTest("the joint fit", restriction, f, dof, p, doubtful)
