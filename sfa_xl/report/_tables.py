"""Every table of results, each built once for text, cells and sheets."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING

from sfa_xl.comparison import Ranking, Standing
from sfa_xl.fitting import Analysis, Job, Matrix, Race
from sfa_xl.formula import number_text
from sfa_xl.groups import Groups
from sfa_xl.inference import Estimate
from sfa_xl.report._facts import doubts_text, level_text, objective_name, sse_name
from sfa_xl.report._table import Kind, ResultColumn, ResultTable, ResultValue
from sfa_xl.report._work import inverses, predictions

if TYPE_CHECKING:
    from sfa_xl.periods import Periods

_ERROR = "Std. error"
_ANOVA_SOURCES = ("Model", "Residual", "Lack of fit", "Pure error", "Total")


def _labels(heading: str, labels: Iterable[ResultValue]) -> ResultColumn:
    return ResultColumn("label", heading, Kind.LABEL, list(labels))


def _fields(records: Sequence[object], **columns: tuple[str, Kind]) -> list[ResultColumn]:
    """A column, with its heading and kind, for each attribute named. None is a blank row."""
    return [
        ResultColumn(
            key, *about, [None if each is None else getattr(each, key) for each in records]
        )
        for key, about in columns.items()
    ]


def _grid(title: str, heading: str, kind: Kind, rows: Matrix) -> ResultTable:
    """A column for each parameter. It is blank in a row that lacks it."""
    names = dict.fromkeys(name for row in rows.values() for name in row)
    columns = [
        ResultColumn(f"parameter {name}", name, kind, [row.get(name) for row in rows.values()])
        for name in names
    ]
    return ResultTable(title, [_labels(heading, rows), *columns])


# One fit


def quantities(analysis: Analysis, kind: str | None = None) -> Mapping[str, Estimate]:
    """The parameters, then anything derived from them."""
    return {**analysis.estimates(kind=kind), **analysis.derived(kind=kind)}


def estimates_table(
    job: Job, estimates: Mapping[str, Estimate], *, errors_of_fixed: bool = False
) -> ResultTable:
    """A fixed value has blanks, or with `errors_of_fixed` an error of 0 and itself as limits."""
    level, rows = level_text(job), list(estimates.values())
    errors = _fields(
        [each if errors_of_fixed or each.note != "fixed" else None for each in rows],
        stderr=(_ERROR, Kind.STANDARD_ERROR),
        lower=(f"Lower {level}", Kind.LIMIT),
        upper=(f"Upper {level}", Kind.LIMIT),
        t=("t", Kind.TEST_STATISTIC),
        p=("p", Kind.P_VALUE),
    )
    value, note = _fields(rows, value=("Estimate", Kind.ESTIMATE), note=("", Kind.NOTE))
    return ResultTable("Estimates", [_labels("Parameter", estimates), value, *errors, note])


def second_answer_tables(analysis: Analysis) -> list[ResultTable]:
    """Their intervals are asymptotic, so that a second answer costs no profile or bootstrap."""
    found = []
    for each in analysis.beside:
        other = each.analysis
        table = estimates_table(other.job, quantities(other, "asymptotic")).without("t", "p")
        size = f"{objective_name(other)} {other.outcome.value:.6g}. Asymptotic intervals."
        found.append(
            replace(table, title=each.title, meaning=f"{size} {doubts_text(other)}".strip())
        )
    return found


def findings(analysis: Analysis) -> list[ResultTable]:
    """What answers the user's question besides the estimates, and so comes before any chart."""
    return read_off_tables(analysis)


def details(analysis: Analysis) -> list[ResultTable]:
    """What backs the findings up."""
    return []


def goodness_table(analysis: Analysis) -> ResultTable:
    """One row, with no label."""
    columns = _fields(
        [analysis.statistics],
        rows=("Rows", Kind.COUNT),
        parameters=("Parameters", Kind.COUNT),
        dof=("Degrees of freedom", Kind.COUNT),
        sse=(sse_name(analysis.job), Kind.STATISTIC),
        rmse=("RMSE", Kind.STATISTIC),
        r_squared=("R²", Kind.R_SQUARED),
        adjusted_r_squared=("Adjusted R²", Kind.R_SQUARED),
        log_likelihood=("Log-likelihood", Kind.STATISTIC),
        aic=("AIC", Kind.INFORMATION_CRITERION),
        aicc=("AICc", Kind.INFORMATION_CRITERION),
        bic=("BIC", Kind.INFORMATION_CRITERION),
    )
    return ResultTable("Goodness of fit", columns)


def anova_table(analysis: Analysis, *, every_source: bool = False) -> ResultTable:
    """With `every_source`, lack of fit and pure error keep their rows when no x is repeated."""
    found = {row.source: row for row in analysis.anova}
    sources = _ANOVA_SOURCES if every_source else tuple(found)
    columns = _fields(
        [found.get(source) for source in sources],
        dof=("df", Kind.COUNT),
        sum_of_squares=("Sum of squares", Kind.STATISTIC),
        mean_square=("Mean square", Kind.STATISTIC),
        f=("F", Kind.TEST_STATISTIC),
        p=("p", Kind.P_VALUE),
    )
    # Here NaN marks a figure that does not apply to its row.
    columns = [replace(each, values=list(map(_blank_if_nan, each.values))) for each in columns]
    weighted = " Sums of squares are weighted." * (analysis.job.weights is not None)
    tested = analysis.problem.criterion.is_least_squares
    test = "F is approximate for a nonlinear model." if tested else "Only least squares has F."
    meaning = f"The total is about the mean.{weighted} {test}"
    return ResultTable("Analysis of variance", [_labels("Variation", sources), *columns], meaning)


def _blank_if_nan(value: ResultValue) -> ResultValue:
    return None if isinstance(value, float) and math.isnan(value) else value


def covariance_table(matrix: Matrix) -> ResultTable:
    return _grid("Covariance of the estimates", "Parameter", Kind.STATISTIC, matrix)


def correlation_table(matrix: Matrix) -> ResultTable:
    return _grid("Correlation of the estimates", "Parameter", Kind.CORRELATION, matrix)


def strongest_correlations_table(matrix: Matrix, names: Sequence[str], most: int) -> ResultTable:
    pairs = sorted(combinations(names, 2), key=lambda pair: -abs(matrix[pair[0]][pair[1]]))
    shown = pairs[:most]
    columns = [
        _labels("Parameter", (one for one, _ in shown)),
        ResultColumn("other", "With", Kind.LABEL, [other for _, other in shown]),
        ResultColumn("r", "Correlation", Kind.CORRELATION, [matrix[a][b] for a, b in shown]),
    ]
    meaning = f"These are the strongest {most} of {len(pairs):,} pairs."
    return ResultTable("Correlation of the estimates", columns, meaning)


def minima_table(analysis: Analysis, most: int) -> ResultTable:
    """This fit beside the best of the other minima. The last row is what was minimised."""
    others, names = analysis.alternatives, analysis.params
    minima = {"This fit": [*names.values(), analysis.outcome.value]}
    for number, other in enumerate(others[:most], 2):
        minima[f"Minimum {number}"] = [*(other.params[name] for name in names), other.sse]
    columns = [ResultColumn(name, name, Kind.ESTIMATE, each) for name, each in minima.items()]
    meaning = f"These are the best {most} of the {len(others)} others found." * (len(others) > most)
    labels = _labels("Parameter", [*names, objective_name(analysis)])
    return ResultTable("Other minima", [labels, *columns], meaning)


# What predict= and inverse= ask of a curve


def read_off_tables(analysis: Analysis) -> list[ResultTable]:
    """A table for each of the two options that is set."""
    return [table.numbered() for table in _read_off(analysis)]


def stacked_read_off_tables(fits: Mapping[str, Analysis]) -> list[ResultTable]:
    """The same for several curves."""
    alike = zip(*map(_read_off, fits.values()), strict=True)
    return [ResultTable.stacked(dict(zip(fits, tables, strict=True))) for tables in alike]


def _read_off(analysis: Analysis) -> list[ResultTable]:
    return [each for each in (_inverse_table(analysis), _prediction_table(analysis)) if len(each)]


def _inverse_table(analysis: Analysis) -> ResultTable:
    job, found = analysis.job, inverses(analysis)
    level, x = level_text(job), next(iter(job.inputs.values()))
    given, *answers, note = _fields(
        [each for _, each in found],
        y=(job.response, Kind.GIVEN),
        x=(x, Kind.ESTIMATE),
        lower=(f"Lower {level}", Kind.LIMIT),
        upper=(f"Upper {level}", Kind.LIMIT),
        note=("", Kind.NOTE),
    )
    answers = [replace(each, dated=x in job.data.reading.dates) for each in answers]
    meaning = (
        "Each value is taken as exact, so the limits allow for the curve's uncertainty alone."
        if job.options.band == "confidence"
        else "Each value is taken as one measurement, so the limits allow for its scatter too."
    )
    labels = _labels("Point", (label for label, _ in found))
    return ResultTable("Read off the curve", [labels, given, *answers, note], meaning)


def _prediction_table(analysis: Analysis) -> ResultTable:
    job, rows = analysis.job, predictions(analysis)
    level, at = level_text(job), next(iter(job.inputs.values())) if len(job.inputs) == 1 else "At"
    columns = [
        _labels("Point", (each.label for each in rows)),
        ResultColumn(
            "x", at, Kind.GIVEN, [_place(p.x) for p in rows], at in job.data.reading.dates
        ),
        ResultColumn("predicted", job.response, Kind.ESTIMATE, [p.predicted for p in rows]),
        ResultColumn("lower", "Curve from", Kind.LIMIT, [p.confidence[0] for p in rows]),
        ResultColumn("upper", "Curve to", Kind.LIMIT, [p.confidence[1] for p in rows]),
        ResultColumn("new_lower", "New value from", Kind.LIMIT, [p.prediction[0] for p in rows]),
        ResultColumn("new_upper", "New value to", Kind.LIMIT, [p.prediction[1] for p in rows]),
        ResultColumn("note", "", Kind.NOTE, [p.note for p in rows]),
    ]
    meaning = (
        f"The curve's limits are its {level} confidence interval; a new value's are the {level} "
        "prediction interval for one observation."
    )
    return ResultTable("Predictions", columns, meaning)


def _place(x: Mapping[str, float]) -> float | str:
    if len(x) == 1:
        return next(iter(x.values()))
    return ", ".join(f"{name}={number_text(value)}" for name, value in x.items())


# Many fits


def groups_table(groups: Groups, *, limits: bool) -> ResultTable:
    """One row for each group. Without `limits`, no profile or bootstrap has to be run."""
    whole, level = groups.batch.whole, level_text(groups.batch.whole)
    fits = [groups.fits.get(name) for name in groups.results]
    rows = [quantities(each, None if limits else "asymptotic") if each else {} for each in fits]
    columns = [_labels(groups.batch.by, groups.results)]
    for name in (*whole.model.parameters, *whole.options.derived):
        parts = _fields(
            [row.get(name) for row in rows],
            value=(name, Kind.ESTIMATE),
            stderr=(f"{name} std. error", Kind.STANDARD_ERROR),
            lower=(f"{name} lower {level}", Kind.LIMIT),
            upper=(f"{name} upper {level}", Kind.LIMIT),
        )
        shown = 1 if name in whole.options.fixed else 4 if limits else 2
        columns += [replace(each, key=f"{each.key} of {name}") for each in parts[:shown]]
    columns += _fields(fits, sse=(sse_name(whole), Kind.STATISTIC))
    statistics = [each.statistics if each else None for each in fits]
    columns += _fields(statistics, r_squared=("R²", Kind.R_SQUARED), rows=("Rows", Kind.COUNT))
    messages = [
        groups.failures.get(name) or doubts_text(groups.fits[name]) for name in groups.results
    ]
    return ResultTable("Summary", [*columns, ResultColumn("note", "Message", Kind.NOTE, messages)])


def group_findings(groups: Groups) -> list[ResultTable]:
    """What answers the user's question, and so comes before the summary and any chart."""
    return []


def ranking_table(ranking: Ranking, *, every_column: bool = False) -> ResultTable:
    """With `every_column`, the F test keeps its columns when no model is nested in another."""
    standings = ranking.standings
    figures = _fields(
        [each if each.analysis else None for each in standings],
        parameters=("Parameters", Kind.COUNT),
        sse=(sse_name(ranking.best.job), Kind.STATISTIC),
        aicc=("AICc", Kind.INFORMATION_CRITERION),
        delta=("ΔAICc", Kind.INFORMATION_CRITERION),
        weight=("Weight", Kind.AKAIKE_WEIGHT),
    )
    tests = [each.f_test for each in standings]
    if every_column or any(tests):
        against = [f"{test.simpler} ({test.restriction})" if test else None for test in tests]
        figures += _fields(tests, f=("F", Kind.TEST_STATISTIC), p=("p", Kind.P_VALUE))
        figures.append(ResultColumn("against", "F test against", Kind.LABEL, against))
    messages = list(map(_remarks, standings))
    notes = ResultColumn("note", "Message", Kind.NOTE, messages)
    meaning = (
        "A lower AICc is better. The weights share the support among these models only, and do not "
        "say that any of them is right. An F test is given only where a simpler model in the list "
        "is this one with some parameters held at constants."
    )
    labels = _labels("Model", (each.model for each in standings))
    return ResultTable("Ranking", [labels, *figures, notes], meaning)


def _remarks(standing: Standing) -> str:
    if standing.analysis is None:
        return standing.message
    test, caveat = standing.f_test, ""
    if test and math.isnan(test.p):
        caveat = "There is no F test: the search missed a fit as good as the simpler model's."
    elif test and test.approximate:
        caveat = "The p value is approximate."
    return " ".join(filter(None, [doubts_text(standing.analysis), caveat]))


def race_table(race: Race) -> ResultTable:
    best = [each.value if each.outcome else "failed" for each in race.entries]
    columns = [
        _labels("Method", (each.method for each in race.entries)),
        ResultColumn("best", f"Best {race.objective}", Kind.OBJECTIVE, best),
        *_fields([each.outcome for each in race.entries], evaluations=("Evaluations", Kind.COUNT)),
        *_fields(
            race.entries,
            reached=("Reached the lowest after", Kind.COUNT),
            message=("Why it stopped", Kind.NOTE),
        ),
    ]
    meaning = (
        "An evaluation is one set of parameters tried on the data; a derivative counts as one too. "
        "Without starting values, the local methods all set out from one short funnel. The "
        "population methods, except the paper's, end with a local descent, which is the last drop "
        "in each line."
    )
    return ResultTable("Results", columns, meaning)


def race_estimates_table(race: Race) -> ResultTable:
    points = {
        each.method: dict(zip(race.problem.names, each.outcome.point.tolist(), strict=True))
        for each in race.entries
        if each.outcome
    }
    return _grid("Estimates", "Method", Kind.ESTIMATE, points)


# Hidden periods


def sinusoids_table(found: "Periods") -> ResultTable:
    columns = _fields(
        found.sinusoids,
        period=("Period", Kind.ESTIMATE),
        period_stderr=(_ERROR, Kind.STANDARD_ERROR),
        amplitude=("Amplitude", Kind.ESTIMATE),
        amplitude_stderr=(_ERROR, Kind.STANDARD_ERROR),
        phase=("Phase", Kind.ESTIMATE),
        phase_stderr=(_ERROR, Kind.STANDARD_ERROR),
    )
    return ResultTable("Sinusoids", [_labels("Sinusoid", range(1, found.count + 1)), *columns])


def trend_table(found: "Periods") -> ResultTable:
    terms = found.trend
    columns = [
        _labels("Trend", terms),
        ResultColumn("value", "Estimate", Kind.ESTIMATE, [value for value, _ in terms.values()]),
        ResultColumn("stderr", _ERROR, Kind.STANDARD_ERROR, [error for _, error in terms.values()]),
    ]
    return ResultTable("Trend", columns)
