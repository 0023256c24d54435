"""Every table of results, each built once for text, cells and sheets."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING

from sfa_xl.cells import SheetJob
from sfa_xl.comparison import Ranking, Standing
from sfa_xl.fitting import Analysis, Job, Matrix, Race, responses_of, samples
from sfa_xl.formula import number_text
from sfa_xl.groups import Groups
from sfa_xl.inference import Estimate
from sfa_xl.report import _answers as answers
from sfa_xl.report._facts import doubts_text, level_text, objective_name, sse_name
from sfa_xl.report._table import Kind, ResultColumn, ResultTable, ResultValue, fields_of, labels
from sfa_xl.report._work import predictions

if TYPE_CHECKING:
    from sfa_xl.periods import Periods

_ERROR = "Std. error"
_ANOVA_SOURCES = ("Model", "Residual", "Lack of fit", "Pure error", "Total")


def _grid(title: str, heading: str, kind: Kind, rows: Matrix) -> ResultTable:
    """A column for each parameter. It is blank in a row that lacks it."""
    names = dict.fromkeys(name for row in rows.values() for name in row)
    columns = [
        ResultColumn(f"parameter {name}", name, kind, [row.get(name) for row in rows.values()])
        for name in names
    ]
    return ResultTable(title, [labels(heading, rows), *columns])


# One fit


def quantities(analysis: Analysis, kind: str | None = None) -> Mapping[str, Estimate]:
    """The parameters, then anything derived from them."""
    return {**analysis.estimates(kind=kind), **analysis.derived(kind=kind)}


def estimates_table(
    job: Job | SheetJob, estimates: Mapping[str, Estimate], *, errors_of_fixed: bool = False
) -> ResultTable:
    """A fixed value has blanks, or with `errors_of_fixed` an error of 0 and itself as limits."""
    level, rows = level_text(job), list(estimates.values())
    errors = fields_of(
        [each if errors_of_fixed or each.note != "fixed" else None for each in rows],
        stderr=(_ERROR, Kind.STANDARD_ERROR),
        lower=(f"Lower {level}", Kind.LIMIT),
        upper=(f"Upper {level}", Kind.LIMIT),
        t=("t", Kind.TEST_STATISTIC),
        p=("p", Kind.P_VALUE),
    )
    value, note = fields_of(rows, value=("Estimate", Kind.ESTIMATE), note=("", Kind.NOTE))
    return ResultTable("Estimates", [labels("Parameter", estimates), value, *errors, note])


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
    found = [*answers.narrow_peak_tables(analysis), answers.responses_table(analysis)]
    if _is_summarised(analysis):
        table = answers.samples_table(analysis)
        found += [table if analysis.job.options.dilution else table.without("dilution")]
        found += [_prediction_table(analysis).numbered()]
    else:
        found += read_off_tables(analysis)
    return [table for table in found if len(table)]


def details(analysis: Analysis) -> list[ResultTable]:
    """What backs the findings up."""
    return [*assay_details(analysis), *filter(len, [answers.left_out_table(analysis)])]


def assay_details(analysis: Analysis) -> list[ResultTable]:
    readings = [readings_table(analysis).numbered()] if _is_summarised(analysis) else []
    return [*filter(len, [answers.standards_table(analysis)]), *readings]


def _is_summarised(analysis: Analysis) -> bool:
    """Whether a table of samples would say more than that of their readings."""
    job, found = analysis.job, samples(analysis)
    is_changed = job.options.dilution or job.takes_log_doses
    return bool(found and (is_changed or len(found) < len(analysis.inverses)))


def goodness_table(analysis: Analysis) -> ResultTable:
    """One row, with no label."""
    columns = fields_of(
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
    table = ResultTable("Goodness of fit", columns)
    if not analysis.problem.criterion.is_deviance:
        return table
    dispersion = ResultColumn(
        "rmse", "Dispersion", Kind.STATISTIC, [analysis.statistics.dispersion]
    )
    columns = [dispersion if each.key == "rmse" else each for each in columns]
    return replace(table, columns=columns).headed({"r_squared": "Deviance R²"})


def anova_table(analysis: Analysis, *, every_source: bool = False) -> ResultTable:
    """With `every_source`, lack of fit and pure error keep their rows when no x is repeated."""
    found = {row.source: row for row in analysis.anova}
    sources = _ANOVA_SOURCES if every_source else tuple(found)
    columns = fields_of(
        [found.get(source) for source in sources],
        dof=("df", Kind.COUNT),
        sum_of_squares=("Sum of squares", Kind.STATISTIC),
        mean_square=("Mean square", Kind.STATISTIC),
        f=("F", Kind.TEST_STATISTIC),
        p=("p", Kind.P_VALUE),
    )
    # Here NaN marks a figure that does not apply to its row.
    columns = [replace(each, values=list(map(_blank_if_nan, each.values))) for each in columns]
    if analysis.problem.criterion.is_deviance:
        table = ResultTable("Analysis of deviance", [labels("Variation", sources), *columns])
        return table.headed({"sum_of_squares": "Deviance", "mean_square": "For each df"})
    weighted = " Sums of squares are weighted." * (analysis.job.weights is not None)
    tested = analysis.problem.criterion.is_least_squares
    test = "F is approximate for a nonlinear model." if tested else "Only least squares has F."
    meaning = f"The total is about the mean.{weighted} {test}"
    return ResultTable("Analysis of variance", [labels("Variation", sources), *columns], meaning)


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
        labels("Parameter", (one for one, _ in shown)),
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
    first = labels("Parameter", [*names, objective_name(analysis)])
    return ResultTable("Other minima", [first, *columns], meaning)


# What predict= and inverse= ask of a curve


def read_off_tables(analysis: Analysis) -> list[ResultTable]:
    """A table for each of the two options that is set."""
    return [table.numbered() for table in _read_off(analysis)]


def stacked_read_off_tables(fits: Mapping[str, Analysis]) -> list[ResultTable]:
    """The same for several curves."""
    alike = zip(*map(_read_off, fits.values()), strict=True)
    return [ResultTable.stacked(dict(zip(fits, tables, strict=True))) for tables in alike]


def _read_off(analysis: Analysis) -> list[ResultTable]:
    if analysis.job.model.responses:
        return stacked_read_off_tables(responses_of(analysis))
    return [each for each in (readings_table(analysis), _prediction_table(analysis)) if len(each)]


def readings_table(analysis: Analysis) -> ResultTable:
    job, found = analysis.job, analysis.inverses
    level, x = level_text(job), next(iter(job.inputs.values()))
    given, *read, note = fields_of(
        [each for _, each in found],
        y=(job.predicted_name, Kind.GIVEN),
        x=(x, Kind.ESTIMATE),
        lower=(f"Lower {level}", Kind.LIMIT),
        upper=(f"Upper {level}", Kind.LIMIT),
        note=("", Kind.NOTE),
    )
    read = [replace(each, dated=x in job.data.reading.dates) for each in read]
    meaning = (
        f"These are {level} confidence limits, because band=confidence is set. Each value is taken "
        "as exact, so they allow for the curve's uncertainty alone, and are too narrow for a "
        "measured sample. For that, set band=prediction or none."
        if job.options.band == "confidence"
        else f"These are {level} prediction limits. Each value is taken as one measurement, so "
        "they allow for its scatter as well as the curve's uncertainty."
    )
    if analysis.inverse_band == "confidence" and job.trials is not None:
        meaning = f"These are {level} confidence limits for the {x} that gives each probability."
    meaning += " They are before any dilution is allowed for." * bool(job.options.dilution)
    first = labels("Point", (label for label, _ in found))
    return ResultTable("Read off the curve", [first, given, *read, note], meaning)


def _prediction_table(analysis: Analysis) -> ResultTable:
    job, rows = analysis.job, predictions(analysis)
    level, at = level_text(job), next(iter(job.inputs.values())) if len(job.inputs) == 1 else "At"
    columns = [
        labels("Point", (each.label for each in rows)),
        ResultColumn(
            "x", at, Kind.GIVEN, [_place(p.x) for p in rows], at in job.data.reading.dates
        ),
        ResultColumn("predicted", job.predicted_name, Kind.ESTIMATE, [p.predicted for p in rows]),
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


def groups_table(groups: Groups, *, limits: bool, plain_units: bool = True) -> ResultTable:
    """One row for each group. Without `limits`, no profile or bootstrap has to be run.

    The answer to differ= has the plain units of a logarithm already.
    """
    whole, level = groups.batch.whole, level_text(groups.batch.whole)
    fits = [groups.fits.get(name) for name in groups.results]
    rows = [quantities(each, None if limits else "asymptotic") if each else {} for each in fits]
    columns = [labels(groups.batch.by, groups.results)]
    plain = whole.plain_units if plain_units and not groups.contrasts else ()
    for name in (*whole.model.parameters, *whole.options.derived, *plain):
        parts = fields_of(
            [row.get(name) for row in rows],
            value=(name, Kind.ESTIMATE),
            stderr=(f"{name} std. error", Kind.STANDARD_ERROR),
            lower=(f"{name} lower {level}", Kind.LIMIT),
            upper=(f"{name} upper {level}", Kind.LIMIT),
        )
        shown = 1 if name in whole.options.fixed else 4 if limits else 2
        columns += [replace(each, key=f"{each.key} of {name}") for each in parts[:shown]]
    columns += fields_of(fits, sse=(sse_name(whole), Kind.STATISTIC))
    statistics = [each.statistics if each else None for each in fits]
    columns += fields_of(statistics, r_squared=("R²", Kind.R_SQUARED), rows=("Rows", Kind.COUNT))
    messages = [
        groups.failures.get(name) or doubts_text(groups.fits[name]) for name in groups.results
    ]
    return ResultTable("Summary", [*columns, ResultColumn("note", "Message", Kind.NOTE, messages)])


def group_findings(groups: Groups) -> list[ResultTable]:
    """What answers the user's question, and so comes before the summary and any chart."""
    return answers.contrast_tables(groups)


def ranking_table(ranking: Ranking, *, every_column: bool = False) -> ResultTable:
    """With `every_column`, the F test keeps its columns when no model is nested in another."""
    standings = ranking.standings
    figures = fields_of(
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
        figures += fields_of(tests, f=("F", Kind.TEST_STATISTIC), p=("p", Kind.P_VALUE))
        figures.append(ResultColumn("against", "F test against", Kind.LABEL, against))
    if (every_column or any(tests)) and ranking.best.problem.criterion.is_likelihood:
        ratios = [test.f * test.dof[0] if test else None for test in tests]
        figures[-3] = ResultColumn("f", "Likelihood ratio", Kind.TEST_STATISTIC, ratios)
        figures[-1] = replace(figures[-1], heading="Tested against")
    messages = list(map(_remarks, standings))
    notes = ResultColumn("note", "Message", Kind.NOTE, messages)
    meaning = (
        "A lower AICc is better. The weights share the support among these models only, and do not "
        "say that any of them is right. An F test is given only where a simpler model in the list "
        "is this one with some parameters held at constants."
    )
    if ranking.best.problem.criterion.is_likelihood:
        meaning = meaning.replace("An F test", "A likelihood-ratio test")
    first = labels("Model", (each.model for each in standings))
    return ResultTable("Ranking", [first, *figures, notes], meaning)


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
        labels("Method", (each.method for each in race.entries)),
        ResultColumn("best", f"Best {race.objective}", Kind.OBJECTIVE, best),
        *fields_of(
            [each.outcome for each in race.entries], evaluations=("Evaluations", Kind.COUNT)
        ),
        *fields_of(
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
    columns = fields_of(
        found.sinusoids,
        period=("Period", Kind.ESTIMATE),
        period_stderr=(_ERROR, Kind.STANDARD_ERROR),
        amplitude=("Amplitude", Kind.ESTIMATE),
        amplitude_stderr=(_ERROR, Kind.STANDARD_ERROR),
        phase=("Phase", Kind.ESTIMATE),
        phase_stderr=(_ERROR, Kind.STANDARD_ERROR),
    )
    return ResultTable("Sinusoids", [labels("Sinusoid", range(1, found.count + 1)), *columns])


def trend_table(found: "Periods") -> ResultTable:
    terms = found.trend
    columns = [
        labels("Trend", terms),
        ResultColumn("value", "Estimate", Kind.ESTIMATE, [value for value, _ in terms.values()]),
        ResultColumn("stderr", _ERROR, Kind.STANDARD_ERROR, [error for _, error in terms.values()]),
    ]
    return ResultTable("Trend", columns)
