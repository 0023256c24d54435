"""`sfa_xl.fit`, and its results for one curve and for many."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, overload

from sfa_xl.base import Floats, FrozenDict, SfaError, check_executor, did_you_mean, quoted
from sfa_xl.comparison import moved_options
from sfa_xl.data import table_from_python
from sfa_xl.fitting import (
    Alternative,
    Analysis,
    Matrix,
    Sample,
    Standard,
    analyse,
    as_numbers,
    new_columns,
    responses_of,
    samples,
    standards,
)
from sfa_xl.formula import number_text
from sfa_xl.groups import Batch, Difference, Groups, analyse_groups, prepare_curves
from sfa_xl.inference import (
    AnovaRow,
    Band,
    Estimate,
    FitWarning,
    FTest,
    PeakMeasures,
    Statistics,
)
from sfa_xl.report import fit_text, groups_text
from sfa_xl.search import Generation


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `sfa_xl.fit`. It cannot be changed, and it prints as a table.

    Where a method's `level` or `kind` is left out, the fit's options apply: by default 0.95 and
    asymptotic intervals.
    """

    _analysis: Analysis

    def __repr__(self) -> str:
        return fit_text(self._analysis)

    @property
    def params(self) -> Mapping[str, float]:
        """The estimates, in order of first appearance in the model."""
        return self._analysis.params

    @property
    def stderr(self) -> Mapping[str, float]:
        """Standard errors: 0 for a fixed parameter, NaN where a warning says why there is none."""
        return self._analysis.stderr

    @property
    def sse(self) -> float:
        """The sum of squared residuals, weighted if the fit was. For counts, the deviance."""
        return self._analysis.sse

    @property
    def confirmed(self) -> bool:
        """Whether independent searches reached this same optimum."""
        return self._analysis.confirmed

    @property
    def warnings(self) -> tuple[FitWarning, ...]:
        """Reasons for caution, each with a stable `code` and a `message` with the remedy."""
        return self._analysis.warnings

    @property
    def generations(self) -> tuple[Generation, ...]:
        """The record of the search that won."""
        return self._analysis.generations

    @property
    def alternatives(self) -> tuple[Alternative, ...]:
        """Other distinct minima, best first, each with its `params` and `sse`."""
        return self._analysis.alternatives

    @property
    def statistics(self) -> Statistics:
        """`rows`, `dof`, `rmse`, `r_squared`, `aic`, `aicc`, `bic` and more."""
        return self._analysis.statistics

    @property
    def anova(self) -> tuple[AnovaRow, ...]:
        """The analysis of variance, with a test for lack of fit if rows are replicated."""
        return self._analysis.anova

    @property
    def covariance(self) -> Matrix:
        """`covariance["a"]["b"]`, for the parameters that are not fixed."""
        return self._analysis.covariance

    @property
    def correlation(self) -> Matrix:
        """`correlation["a"]["b"]`, for the parameters that are not fixed."""
        return self._analysis.correlation

    @property
    def residuals(self) -> Floats:
        """Observed minus fitted, unweighted, for the rows that were read, in their order."""
        return self._analysis.residuals

    @property
    def scaled_residuals(self) -> Floats:
        """Those whose squares add up to `sse`: weighted, or deviance residuals, or distances."""
        return self._analysis.scaled_residuals

    @property
    def outliers(self) -> tuple[int, ...]:
        """The row numbers, counted from 1, of likely outliers. None is dropped from the fit."""
        return self._analysis.outliers

    @property
    def derived(self) -> Mapping[str, Estimate]:
        """The quantities asked for with `derived={"half_life": "LN(2)/k"}`, as in `estimates`."""
        return self._analysis.derived()

    @property
    def samples(self) -> tuple[Sample, ...]:
        """An assay's unknowns: each one's `name`, `count`, `mean`, `sd`, `cv` and `flag`."""
        return samples(self._analysis)

    @property
    def standards(self) -> tuple[Standard, ...]:
        """An assay's standards: each `stated` value with the `mean` read off and its `recovery`."""
        return standards(self._analysis)

    @property
    def peaks(self) -> tuple[PeakMeasures, ...]:
        """Each peak's `position`, `height`, `area` and `fwhm`, and `area_stderr` and so on."""
        return tuple(each.measures for each in self._analysis.peaks)

    def interval(
        self, level: float | None = None, kind: str | None = None
    ) -> Mapping[str, tuple[float, float]]:
        """Each parameter's (low, high). `kind` is "asymptotic", "profile" or "bootstrap".

        A side that the data leave open is infinite.
        """
        return self._analysis.interval(level, kind)

    def estimates(
        self, level: float | None = None, kind: str | None = None
    ) -> Mapping[str, Estimate]:
        """`value`, `stderr`, `lower`, `upper`, `t`, `p` and a `note`, for each parameter and then
        each derived quantity."""
        analysis = self._analysis
        return FrozenDict({**analysis.estimates(level, kind), **analysis.derived(level, kind)})

    def predict(self, new_x: Any) -> Any:
        """The curve at a number, a sequence, or a mapping of names to columns.

        With several responses, this and the next two map each one's name to its own answer.
        """
        if self._responses:
            return FrozenDict((n, each.predict(new_x)) for n, each in self._responses.items())
        columns, shape = new_columns(self._analysis.job, new_x)
        return self._analysis.predict(columns).reshape(shape)[()]

    def band(self, new_x: Any, kind: str | None = None, level: float | None = None) -> Any:
        """`predicted`, `lower`, `upper` and `stderr` at new points.

        `kind` is "confidence" (the default) for the curve, or "prediction" for a new observation.
        """
        if parts := self._responses.items():
            return FrozenDict((name, each.band(new_x, kind, level)) for name, each in parts)
        columns, shape = new_columns(self._analysis.job, new_x)
        band = self._analysis.band(columns, kind, level)
        return Band(*(part.reshape(shape)[()] for part in vars(band).values()))

    def inverse(self, new_y: Any, kind: str | None = None, level: float | None = None) -> Any:
        """The `x` that gives a y, with `lower`, `upper`, `status`, `note` and all `solutions`.

        A sequence gives a tuple of answers. `kind` is "prediction" (the default) for a measured
        y, or "confidence" for an exact level.
        """
        if parts := self._responses.items():
            return FrozenDict((name, each.inverse(new_y, kind, level)) for name, each in parts)
        targets = as_numbers(new_y, "new_y")
        answers = self._analysis.inverse(targets, kind, level)
        return answers if targets.ndim else answers[0]

    @property
    def _responses(self) -> Mapping[str, "Fit"]:
        return {name: Fit(each) for name, each in responses_of(self._analysis).items()}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report workbook."""
        from sfa_xl.report.sheets import save_report

        save_report(self._analysis, path)


class MissingFitError(SfaError, KeyError):
    """A KeyError, so that `in` and `get` work, whose message is not put in quotes."""

    def __str__(self) -> str:
        return str(self.args[0])


class _PartOfJointFit(Fit):
    def save(self, path: str | os.PathLike[str]) -> None:
        raise SfaError(
            "This group was fitted together with others, so its data alone could not rebuild "
            "the report. Save the whole result, as in fits.save(path)."
        )


@dataclass(frozen=True, eq=False, repr=False)
class GroupFits(Mapping[str, Fit]):
    """Each group's name, as text, with its Fit. It cannot be changed, and it prints as a table.

    A group that could not be fitted is in `failures` instead.
    """

    _groups: Groups

    @cached_property
    def _fits(self) -> Mapping[str, Fit]:
        kind = Fit if self._groups.joint is None else _PartOfJointFit
        return {name: kind(analysis) for name, analysis in self._groups.fits.items()}

    def __getitem__(self, group: object) -> Fit:
        name = number_text(group) if isinstance(group, float) else str(group)
        name = name.upper() if name in ("True", "False") and name not in self._fits else name
        if name in self._fits:
            return self._fits[name]
        if name in self.failures:
            raise MissingFitError(f"The group {quoted(name)} has no fit. {self.failures[name]}")
        raise MissingFitError(f"There is no group {quoted(name)}.{did_you_mean(name, self._fits)}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return groups_text(self._groups)

    @property
    def failures(self) -> Mapping[str, str]:
        """The groups that have no fit, each with the cause and the remedy."""
        return FrozenDict(self._groups.failures)

    @property
    def sse(self) -> float:
        """The total over the fitted groups."""
        return self._groups.sse

    @property
    def confirmed(self) -> bool:
        """Whether every group was fitted, and every fit confirmed."""
        return self._groups.confirmed

    @property
    def f_test(self) -> FTest | None:
        """With `shared`, whether separate fits are better than this one by more than chance."""
        return self._groups.sharing

    @property
    def differences(self) -> tuple[Difference, ...]:
        """With `differ`, each `group` `against` the first: `difference`, `fold`, `p` and more."""
        return tuple(row for each in self._groups.contrasts for row in each.differences)

    @property
    def difference_tests(self) -> Mapping[str, FTest | None]:
        """For each name in `differ`, the F test of whether it differs among the groups."""
        return FrozenDict((each.parameter, each.test) for each in self._groups.contrasts)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a workbook with the summary table and charts."""
        from sfa_xl.report.sheets import save_report

        save_report(self._groups, path)


@overload
def fit(
    model: object, x: Any, y: Any = None, options: str = "", *, by: Any, **keywords: Any
) -> GroupFits: ...
@overload
def fit(model: object, x: Any, y: Any = None, options: str = "", **keywords: Any) -> Fit | Any: ...
def fit(
    model: object, x: Any, y: Any = None, options: str = "", **keywords: Any
) -> Fit | GroupFits:
    """Fit a model to data, with no starting values.

    `model` is a formula or a name from the catalogue. `x` is a sequence, or a mapping of names to
    columns. Options come as keywords (`method`, `seed`, `bounds`, `fixed`, `tied`, `weights`,
    `sigma`, `loss`, ...) or as options text.

    With `by` (a column's name, or each row's group) or several y columns, the result maps each
    group to its Fit. `shared` names parameters that the groups have in common, and `differ` those
    to compare. `replicates` says how many adjacent y columns make one curve. `executor` is a
    concurrent.futures executor, a Dask client or a number of processes to run the groups on.
    """
    executor = keywords.pop("executor", None)
    check_executor(executor)
    model, options = moved_options(model, options)
    job = prepare_curves(model, table_from_python(x, y), options, **keywords)
    return GroupFits(analyse_groups(job, executor)) if isinstance(job, Batch) else Fit(analyse(job))
