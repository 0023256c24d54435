"""differ=: whether a parameter differs between groups, and by how much.

The F test sets the fit in which the groups share that parameter against the one in which each has
its own (the extra sum of squares). The fuller fit, with one pooled scatter, also gives each group's
difference from the first a standard error, and so a t interval. For m differences the level is
raised to the power 1/m, and each p becomes 1-(1-p)^m, which holds however they are correlated
(Sidak, Journal of the American Statistical Association 62, 1967).

A fold change is 10 to the difference of two logarithms. Of two positive amounts it is their ratio,
whose interval is that of its logarithm by the delta method.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sfa_xl.base import SfaError, Tally, did_you_mean, listed, quoted
from sfa_xl.fitting import Analysis, Job
from sfa_xl.formula import Apply, Name, Node, parse, substitute, to_primitives
from sfa_xl.groups._joint import JointModel, curve_warnings, joint_job
from sfa_xl.groups._joint_search import search_jointly
from sfa_xl.inference import (
    Estimate,
    FTest,
    assess,
    derived_error,
    derived_values,
    estimate_of,
    f_test,
)
from sfa_xl.models import is_location, logarithms_in
from sfa_xl.search import Criterion, refit


@dataclass(frozen=True)
class Difference:
    """`group` less `against`. With several, the limits and `p` are adjusted for their number.

    With two groups `p` is that of the F test. The fold change is NaN where it has no meaning.
    """

    parameter: str
    group: str
    against: str
    difference: float
    lower: float
    upper: float
    p: float
    fold: float = math.nan
    fold_lower: float = math.nan
    fold_upper: float = math.nan


@dataclass(frozen=True)
class Contrast:
    """The answer for one parameter. `amount` names what the fold change is of."""

    parameter: str
    amount: str
    differences: tuple[Difference, ...]
    test: FTest | None


def compared_quantities(job: Job) -> dict[str, Node]:
    """Each name in differ=, as a formula of the free parameters. ec50 stands for log_ec50."""
    options, logs = job.options, logarithms_in(job.model)
    meanings = {each.plain_name: name for name, each in logs.items()}
    meanings |= {name: name for name in (*job.model.parameters, *options.derived)}
    alike = {_folded(name): meant for name, meant in meanings.items()}
    found = {}
    for typed in options.differ:
        name = meanings.get(typed) or alike.get(_folded(typed))
        if name is None:
            raise SfaError(
                f"differ= names {quoted(typed)}, which is not a parameter. The model's parameters "
                f"are {listed(job.model.parameters)}.{did_you_mean(typed, meanings)}"
            )
        tree = parse(options.derived[name]) if name in options.derived else Name(name)
        found[name] = to_primitives(substitute(tree, options.known))
        if found[name].names <= set(options.shared):
            raise SfaError(
                f"{name} is fixed or shared, so it cannot differ between the groups. Free it, or "
                "take it out of differ=."
            )
    return found


def _folded(name: str) -> str:
    return name.lower().replace("_", "").replace("ic50", "ec50").replace("hillslope", "hill")


def contrasts(
    whole: Job,
    fits: Mapping[str, Analysis],
    joint: Analysis | None,
    criterion: Criterion,
    executor: Any,
    tally: Tally | None,
) -> tuple[Contrast, ...]:
    """`joint` is the fit with the shared parameters, if there are any."""
    full = joint or _pooled(fits, criterion)
    jobs, outcomes = ({n: getattr(f, part) for n, f in fits.items()} for part in ("job", "outcome"))
    shared = joint.job.options.shared if joint else ()
    logs, found = logarithms_in(whole.model), []
    for name, tree in compared_quantities(whole).items():
        differences = _differences(whole, name, tree, fits, full)
        test, own = None, tree.names.difference(shared)
        if criterion.has_f_test and len(own) == 1:
            same = search_jointly(jobs, outcomes, [*shared, *own], criterion, executor, tally)
            sizes = len(same.problem.names), len(full.problem.names)
            f, dof, p = f_test((same.outcome.value, full.sse), sizes, full.problem)
            doubtful = bool(full.assessment.withheld) or not same.outcome.confirmed
            if not math.isnan(p):
                test = FTest("the joint fit", f"one {name} for all groups", f, dof, p, doubtful)
        if test and len(differences) == 1:
            differences = [replace(differences[0], p=test.p)]
        amount = logs[name].plain_name if name in logs else name
        found.append(Contrast(name, amount, tuple(differences), test))
    return tuple(found)


def _pooled(fits: Mapping[str, Analysis], criterion: Criterion) -> Analysis:
    """The separate fits as one, so that they have one scatter."""
    jobs = {name: each.job for name, each in fits.items()}
    job = joint_job(jobs, ())
    problem, model = job.problem.under(criterion), job.model
    assert isinstance(model, JointModel)
    start = np.empty(len(problem.names))
    start[model.places] = [each.outcome.point for each in fits.values()]
    (point,), (value,) = refit(problem, start[None])
    first = next(iter(fits.values())).outcome
    outcome = replace(first, point=point, value=float(value), minima=(), generations=())
    known = curve_warnings(problem, point, list(jobs.values()))
    return Analysis(job, problem, outcome, assess(problem, outcome, known))


def _differences(
    whole: Job, name: str, tree: Node, fits: Mapping[str, Analysis], full: Analysis
) -> list[Difference]:
    model, assessment, count = full.job.model, full.assessment, len(fits) - 1
    assert isinstance(model, JointModel)
    reach = assessment.t_quantile(whole.options.level ** (1 / count))

    def estimate(formula: Node) -> Estimate:
        value = float(derived_values(formula, model.parameters, assessment.point[None])[0])
        error = derived_error(formula, model.parameters, assessment)
        return estimate_of(assessment, value, error, value + reach * error * np.array([-1, 1]))

    first, *others = (substitute(tree, model.own_names(places)) for places in model.places)
    against, *groups = fits
    log, found = logarithms_in(whole.model).get(name), []
    for group, other in zip(groups, others, strict=True):
        step, folds = estimate(other - first), np.full(3, np.nan)
        with np.errstate(all="ignore"):
            if log:
                ends = sorted([log.sign * step.lower, log.sign * step.upper])
                folds = 10.0 ** np.array([log.sign * step.value, *ends])
            elif not any(is_location(whole.model, each) for each in tree.names) and all(
                estimate(each).value > 0 for each in (first, other)
            ):
                ratio = estimate(to_primitives(Apply("LN", other / first)))
                folds = np.exp([ratio.value, ratio.lower, ratio.upper])
            p = float(-np.expm1(count * np.log1p(-step.p)))
        folds[0] = np.nan if np.isnan(folds[1]) else folds[0]
        figures = (step.value, step.lower, step.upper, p, *folds.tolist())
        found.append(Difference(name, group, against, *figures))
    return found
