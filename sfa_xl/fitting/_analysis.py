"""Everything known about one fit. The report, the add-in and the public Fit all read this.

`level=None` and `kind=None` mean those in the options. Only the assessment is computed with the
fit; intervals, bands and the rest wait until they are asked for.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from sfa_xl.base import Columns, Floats, FrozenDict, Mask, SfaError, listed, read_only
from sfa_xl.fitting._intervals import KINDS, Intervals, checked_kind, checked_level
from sfa_xl.fitting._job import Job, Scan
from sfa_xl.fitting._new_points import new_weights
from sfa_xl.inference import (
    AnovaRow,
    Assessment,
    Band,
    Curve,
    Estimate,
    FittedPeak,
    FitWarning,
    Inverse,
    Statistics,
    anova,
    fitted_peaks,
    invert,
)
from sfa_xl.models import READING
from sfa_xl.options import measured
from sfa_xl.search import (
    UNFINISHED_SAME_MINIMUM,
    Deviance,
    Generation,
    Outcome,
    Problem,
    same_minimum_up_to,
)

Matrix = Mapping[str, Mapping[str, float]]

_BANDS = ("confidence", "prediction")


@dataclass(frozen=True)
class Alternative:
    """Another distinct minimum. Under a loss other than least squares, `sse` is its total.

    One that a warning sets beside the answer also has `stderr`, and a `note` that says what it is.
    """

    params: Mapping[str, float]
    sse: float
    stderr: Mapping[str, float] | None = None
    note: str = ""


@dataclass(frozen=True, eq=False)
class SecondAnswer:
    title: str
    analysis: "Analysis"


@dataclass(frozen=True, eq=False)
class Analysis:
    job: Job
    problem: Problem
    outcome: Outcome
    assessment: Assessment
    beside: tuple[SecondAnswer, ...] = field(default=(), kw_only=True)

    def __getstate__(self) -> dict[str, Any]:
        """Pickled without what is cached."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def _named(self, point: Floats) -> Mapping[str, float]:
        values = self.job.with_fixed_values(point).tolist()
        return FrozenDict(zip(self.job.model.parameters, values, strict=True))

    @cached_property
    def params(self) -> Mapping[str, float]:
        return self._named(self.outcome.point)

    @cached_property
    def stderr(self) -> Mapping[str, float]:
        """0 for a fixed parameter; NaN where a warning says why there is none."""
        free = dict(zip(self.problem.names, self.assessment.stderr.tolist(), strict=True))
        if tied := self.job.options.tied:
            free |= {name: self.estimates(kind="asymptotic")[name].stderr for name in tied}
        return FrozenDict((name, free.get(name, 0.0)) for name in self.job.model.parameters)

    @property
    def statistics(self) -> Statistics:
        """SSE, RMSE, R², AIC, AICc, BIC and their counts."""
        return self.assessment.statistics

    @property
    def sse(self) -> float:
        return self.statistics.sse

    @cached_property
    def anova(self) -> tuple[AnovaRow, ...]:
        """Model, Residual, then Lack of fit and Pure error if rows are replicated, and Total."""
        with np.errstate(all="ignore"):
            return anova(self.problem, self.statistics)

    def _matrix(self, values: Floats) -> Matrix:
        names = self.problem.names
        rows = (FrozenDict(zip(names, row, strict=True)) for row in values.tolist())
        return FrozenDict(zip(names, rows, strict=True))

    @cached_property
    def covariance(self) -> Matrix:
        """covariance["a"]["b"], for the parameters that are not fixed; NaN like `stderr`."""
        return self._matrix(self.assessment.covariance)

    @cached_property
    def correlation(self) -> Matrix:
        """Laid out like `covariance`."""
        return self._matrix(self.assessment.correlation)

    @property
    def warnings(self) -> tuple[FitWarning, ...]:
        """The gravest first."""
        return self.assessment.warnings

    @property
    def confirmed(self) -> bool:
        return self.outcome.confirmed

    @property
    def _scan(self) -> Scan | None:
        scan = self.job.scan
        return scan if scan and scan.holds_for(self.sse) else None

    @property
    def verdict(self) -> str:
        outcome = self.outcome
        if not self.problem.names:
            return "Nothing was fitted: every parameter is fixed."
        if outcome.confirmed:
            return (
                f"Confirmed: {outcome.agreeing} of {outcome.searches} independent searches "
                f"reached this same best fit.{self._scope}"
            )
        if self._scan and self._scan.rivalled:
            return (
                "Not confirmed: a scan found other periods that fit about as well. A note lists "
                "them."
            )
        if self._scan:
            return (
                "Best of a full scan: the whole range of periods was searched, and no other "
                "choice of as many periods was found that fits nearly as well."
            )
        kind = "Not confirmed" if outcome.polished else "Starting values, not confirmed"
        alone = outcome.polished and self.job.options.method != "auto"
        why = " Only method=auto repeats its search, and so can confirm a fit." if alone else ""
        return f"{kind}: the search stopped because {outcome.stop.value}.{why}"

    @property
    def _scope(self) -> str:
        """What the searches covered, where that is not simply every value of every parameter."""
        options, limits = self.job.options, []
        if options.peaks:
            limits.append(f"{options.peaks} peaks only")
        elif self.outcome.both_signs:
            limits.append("peaks of both signs")
        if options.bounds or options.inequalities:
            limits.append("values within the bounds")
        if self.outcome.slow_waves_only:
            limits.append("waves no faster than the rows can show")
        return f" They covered {listed(limits)}." if limits else ""

    @property
    def is_clean(self) -> bool:
        """Whether neither the verdict nor a warning gives a reason for caution."""
        unrivalled = self._scan is not None and not self._scan.rivalled
        return (self.confirmed or unrivalled) and not self.warnings

    @property
    def criterion(self) -> str:
        """What was minimised and how rows were weighted, in a sentence or two for a report."""
        options, criterion = self.job.options, self.problem.criterion
        what = criterion.description(self.outcome.value)
        job = self.job
        settled = ", refitted until they settled" * job.weights_follow_fit
        if criterion.is_deviance:
            trials = f"; trials = {options.trials}" if options.trials else ""
            return (
                f"{what}{trials}.{' Errors follow the dispersion.' * (not criterion.is_likelihood)}"
            )
        what += f" of {job.fitted_name}" * bool(job.model.transform and criterion.is_least_squares)
        if options.sigma_x is not None:
            what += " by orthogonal distance"
            settled = f"; sigma_x = {options.sigma_x}{settled}"
        if options.sigma is not None and criterion.is_least_squares:
            return f"{what}, with known absolute errors: sigma = {options.sigma}{settled}."
        if options.sigma is not None:
            return f"{what}, with relative weights from sigma = {options.sigma}{settled}."
        if job.weights_by_scatter:
            each = "response" if job.model.responses else "curve"
            return f"{what}, with each {each} weighted by its own scatter about the fit."
        if options.weights is not None:
            return f"{what}, with relative weights: {options.weights}{settled}."
        alike = ": the responses count alike, in their own units" * bool(job.model.responses)
        return f"{what}, unweighted{alike}."

    @cached_property
    def generations(self) -> tuple[Generation, ...]:
        if not self.job.options.known:
            return tuple(self.outcome.generations)
        whole, found = self.job.with_fixed_values, []
        for each in self.outcome.generations:
            best = whole(each.best)
            # A tied parameter need not rise with the others.
            reach = np.vstack([whole(np.array([each.lower, each.upper])), best])
            is_tied = np.isin(self.job.model.parameters, list(self.job.options.tied))
            ends = np.where(is_tied, [np.fmin.reduce(reach), np.fmax.reduce(reach)], reach[:2])
            found.append(replace(each, best=best, lower=ends[0], upper=ends[1]))
        return tuple(found)

    @cached_property
    def alternatives(self) -> tuple[Alternative, ...]:
        seconds = [(each.title, each.analysis) for each in self.beside]
        found = [Alternative(a.params, a.outcome.value, a.stderr, title) for title, a in seconds]
        for minimum in self.outcome.minima:
            values = (sorted([minimum.value, each.outcome.value]) for _, each in seconds)
            share = UNFINISHED_SAME_MINIMUM  # a search's other minima are not polished
            if all(high > same_minimum_up_to(low, share=share) for low, high in values):
                found.append(Alternative(self._named(minimum.point), minimum.value))
        return tuple(sorted(found, key=lambda each: each.sse))

    def predict(self, columns: Columns) -> Floats:
        """`columns` has an array for each of the model's predictors, by the model's names."""
        return self.job.untransformed(self.curve.values(columns), columns)

    @property
    def rows(self) -> Columns:
        """The data's predictors, and the readings by which an implicit model picks its branch."""
        job = self.job
        return {**job.columns, READING: job.y} if job.model.needs_readings else job.columns

    @cached_property
    def fitted(self) -> Floats:
        """On the scale of the job's y. In the data's order, like `residuals` and `is_outlier`."""
        # The problem's model, like the search, lacks a term that is fixed at 0, defined or not.
        job, values = self.job, self.curve.values
        if job.model.independent_rows:
            return read_only(values(self.rows))
        # Rows may depend on each other, so they are computed in the order that was fitted.
        fitted = values(job.columns) if len(job.order) < len(job.y) else np.empty(len(job.y))
        fitted[job.order] = values({n: x[job.order] for n, x in job.columns.items()})
        return read_only(fitted)

    @property
    def residuals(self) -> Floats:
        """Observed minus fitted, not weighted."""
        return read_only(self.job.y - self.fitted)

    @cached_property
    def scaled_residuals(self) -> Floats:
        """Those whose squares add up to the SSE; NaN for a row that is left out."""
        problem, scaled = self.problem, np.full(len(self.job.y), np.nan)
        fitted = problem.values(self.outcome.point[None])[0]
        scaled[self.job.order] = problem.criterion.scaled_residuals(problem, fitted)
        return read_only(scaled)

    @property
    def outliers(self) -> tuple[int, ...]:
        """The source row numbers of likely outliers. They are in the fit all the same."""
        return tuple(sorted(set(self.problem.rows[self.assessment.outliers].tolist())))

    @property
    def is_outlier(self) -> Mask:
        return np.isin(np.arange(len(self.job.y)), self.job.order[self.assessment.outliers])

    @cached_property
    def _intervals(self) -> Intervals:
        return Intervals(self.job, self.problem, self.assessment)

    def _level(self, level: float | None) -> float:
        return self.job.options.level if level is None else checked_level(level)

    def _interval_kind(self, kind: str | None) -> str:
        return self.job.options.interval if kind is None else checked_kind(kind, KINDS)

    def estimates(
        self, level: float | None = None, kind: str | None = None
    ) -> Mapping[str, Estimate]:
        """Each parameter's value, stderr, lower, upper, t, p and a short note.

        `kind` is asymptotic, profile or bootstrap. A limit is infinite on an open side and NaN
        where there is none; the note then says so, or says "fixed".
        """
        return self._intervals.parameters(self._level(level), self._interval_kind(kind))

    def derived(
        self, level: float | None = None, kind: str | None = None
    ) -> Mapping[str, Estimate]:
        """The same for the quantities that the options define, such as half_life=LN(2)/k.

        They are followed by each logarithm among the parameters in its plain units.
        """
        return self._intervals.derived(self._level(level), self._interval_kind(kind))

    def interval(
        self, level: float | None = None, kind: str | None = None
    ) -> Mapping[str, tuple[float, float]]:
        """Just the limits in `estimates`."""
        rows = self.estimates(level, kind)
        return FrozenDict((name, (row.lower, row.upper)) for name, row in rows.items())

    @property
    def curve(self) -> Curve:
        """On the scale that was fitted."""
        return Curve(self.problem, self.assessment, partial(new_weights, self.job))

    def _band_kind(self, kind: str | None, default: str) -> str:
        chosen = self.job.options.band
        if kind is None:
            return default if chosen == "none" else chosen
        return checked_kind(kind, _BANDS)

    def band(self, columns: Columns, kind: str | None = None, level: float | None = None) -> Band:
        """Predictions with pointwise limits: confidence (the default) or prediction."""
        band = self.curve.band(columns, self._band_kind(kind, "confidence"), self._level(level))
        if self.job.model.transform is None:
            return band
        return band.through(partial(self.job.untransformed, columns=columns))

    @property
    def inverse_band(self) -> str:
        """A probability, such as the 0.5 of an LD50, is a level and not a measurement."""
        criterion = self.problem.criterion
        is_level = isinstance(criterion, Deviance) and criterion.has_trials
        return self._band_kind(None, "confidence" if is_level else "prediction")

    def inverse(
        self, y: Floats, kind: str | None = None, level: float | None = None
    ) -> tuple[Inverse, ...]:
        """The x that gives each y, with its interval, its status and a note.

        `kind` is prediction (the default) for a measured y, or confidence for an exact level.
        Each y is a reading as it was taken, with any blank still in it.
        """
        if len(self.job.inputs) != 1:
            raise SfaError(
                f"Inverse prediction needs one predictor, and this model has "
                f"{listed(self.job.inputs)}. Fit the rows where all but one are constant."
            )
        targets = np.asarray(y, dtype=float).ravel()
        transform = self.job.model.transform
        if transform and len(transform.tree.names) > 1:
            raise SfaError(
                f"Inverse prediction needs a left side that holds only the response, and this is "
                f"{transform.text}. Solve the equation for the response, and fit that."
            )
        kind = self._band_kind(kind, self.inverse_band)
        values = self.job.on_fitted_scale(targets, {})
        found = invert(self.curve, values, kind, self._level(level))
        return tuple(replace(e, y=y) for e, y in zip(found, targets.tolist(), strict=True))

    @cached_property
    def inverses(self) -> tuple[tuple[str, Inverse], ...]:
        """What inverse= asks for, each answer with its label."""
        job = self.job
        if job.options.inverse is None or job.model.responses:
            return ()
        labels, values = zip(*measured(job.options.inverse, job.inputs), strict=True)
        return tuple(zip(labels, self.inverse(np.array(values)), strict=True))

    @cached_property
    def peaks(self) -> tuple[FittedPeak, ...]:
        return tuple(fitted_peaks(self.problem, self.assessment))
