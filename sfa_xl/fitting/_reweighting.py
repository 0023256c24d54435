"""Weights that depend on the fit, found by iteratively reweighted least squares.

The weights are held while the curve is fitted, and then worked out again from that curve, until
they no longer change. With weights=1/pred^2 that is the quasi-likelihood estimate for a constant
coefficient of variation. With weights=scatter each response r has the weight 1/s_r^2, where
s_r^2 = SSE_r / (n_r - h_r), and h_r, its share of the parameters, is the sum of its leverages.

Descents do the iterating. A whole search then follows under the settled weights, so that the
verdict is about the fit that is reported.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np

from sfa_xl.base import Floats, Indices, SfaError
from sfa_xl.fitting._job import Job
from sfa_xl.models import WithErrorsInX
from sfa_xl.search import Outcome, Problem, refit

_MOST_SEARCHES, _MOST_DESCENTS = 6, 200
# The largest relative change in any weight. Descents go on to the first, or for a model with a
# solver's tolerance to the second. A search that ends within the third has found the same fit.
_SETTLED, _SETTLED_ROUGHLY, _SAME_FIT = 1e-8, 1e-5, 1e-3
_UNDAMPED = 20  # descents; weights that still move after these are swinging, and go half the way
_LEAST_SCATTER = 1e-6  # of a response's range, below which the residuals are a solver's error
_FEWEST_SPARE_ROWS = 0.5  # with less, a response is merely interpolated
_RANK = 1e-10  # of the largest singular value


class _Found(Protocol):
    @property
    def problem(self) -> Problem: ...
    @property
    def outcome(self) -> Outcome: ...


Found = TypeVar("Found", bound=_Found)


def until_settled(
    jobs: Sequence[Job],
    search: Callable[[Sequence[Job]], Found],
    as_one: Callable[[Sequence[Job]], Problem],
    places: Indices,
) -> tuple[Sequence[Job], Found]:
    """For curves that are fitted as one problem. `places` says where each has its parameters."""

    def reweighted(jobs: Sequence[Job], point: Floats) -> tuple[list[Job], float]:
        new = [_reweighted(job, point[own]) for job, own in zip(jobs, places, strict=True)]
        return new, max(map(_change, jobs, new))

    for count in range(_MOST_SEARCHES):
        found = search(jobs)
        point, criterion = found.outcome.point, found.problem.criterion
        new, change = reweighted(jobs, point)
        if (count and not found.outcome.polished) or change < (_SAME_FIT if count else _SETTLED):
            return jobs, found
        for descent in range(_MOST_DESCENTS):
            jobs = new if descent < _UNDAMPED else list(map(_halfway, jobs, new))
            if len(point):
                point = refit(as_one(jobs).under(criterion), point[None])[0][0]
            new, change = reweighted(jobs, point)
            if change < (_SETTLED if jobs[0].model.exact else _SETTLED_ROUGHLY):
                break
    raise SfaError(
        f"The weights from {jobs[0].options.sigma or jobs[0].options.weights} did not settle, as "
        "happens where the curve comes near 0. Give them a floor, as in weights=1/(pred^2+0.01), "
        "or take them from the readings, as in weights=1/y^2."
    )


def _reweighted(job: Job, point: Floats) -> Job:
    problem = job.problem
    model = problem.model.curve if isinstance(problem.model, WithErrorsInX) else problem.model
    fitted = model.values(point[None], problem.inputs)[0]
    if job.weights_by_scatter:
        weights = np.zeros(len(job.y))
        weights[job.order] = _by_scatter(job, point, fitted)
    else:
        curve = np.full(len(job.y), np.nan)
        curve[job.order] = fitted
        weights = job.weights_for(curve, job.is_left_out)
    return replace(job, found_weights=weights)


def _by_scatter(job: Job, point: Floats, fitted: Floats) -> Floats:
    problem, response = job.problem, job.response_numbers[job.order]
    slopes = np.nan_to_num(problem.jacobian(point[None])[0].T, posinf=0, neginf=0)
    sizes = np.linalg.norm(slopes, axis=0)
    basis, values, _ = np.linalg.svd(slopes / np.where(sizes > 0, sizes, 1), full_matrices=False)
    leverages = np.square(basis[:, values > _RANK * values.max(initial=0)]).sum(axis=1)
    weights = np.empty(len(fitted))
    for number in np.unique(response):
        rows, y = response == number, problem.y[response == number]
        spare = (1 - leverages[rows]).sum()
        if spare < _FEWEST_SPARE_ROWS:
            name = job.model.responses[number] if job.model.responses else job.response
            raise SfaError(
                f"weights=scatter needs more readings of {name} than the parameters that they "
                "fix. Add readings, or give the weights in a column."
            )
        floor = _LEAST_SCATTER * (np.abs(y).max() or 1.0)
        weights[rows] = 1 / max(np.square(y - fitted[rows]).sum() / spare, floor**2)
    return weights


def _in_fit(job: Job) -> Floats:
    assert job.weights is not None
    return job.weights[job.order]


def _change(old: Job, new: Job) -> float:
    if len(old.order) != len(new.order):
        raise SfaError(
            "The weights are 0 where the curve passes, which would drop rows by their own fit. "
            "Choose the rows with where=, and keep the weights above 0."
        )
    return float(np.abs(np.log(_in_fit(new) / _in_fit(old))).max())


def _halfway(old: Job, new: Job) -> Job:
    assert old.weights is not None and new.weights is not None
    return replace(new, found_weights=np.sqrt(old.weights * new.weights))
