"""The tables that answer a lab's own questions: samples, standards, peaks and differences."""

import math
from dataclasses import replace

from sfa_xl.fitting import Analysis, responses_of, samples, standards
from sfa_xl.groups import Contrast, Groups
from sfa_xl.report._facts import left_out_readings, level_text
from sfa_xl.report._table import Kind, ResultColumn, ResultTable, fields_of, labels

_USUAL_RECOVERY = 80, 120  # per cent; the limits that immunoassays are commonly held to
_PEAK_MEASURES = {"position": "Position", "height": "Height", "area": "Area", "fwhm": "FWHM"}
_MOST_LEFT_OUT = 30  # in a table; the Data sheet marks them all


# An assay


def samples_table(analysis: Analysis) -> ResultTable:
    job, rows = analysis.job, samples(analysis)
    columns = fields_of(
        rows,
        name=("Sample", Kind.LABEL),
        count=("Readings", Kind.COUNT),
        dilution=("Dilution", Kind.GIVEN),
        mean=("Mean", Kind.MEASUREMENT),
        sd=("SD", Kind.MEASUREMENT),
        cv=("CV (%)", Kind.PERCENTAGE),
        note=("", Kind.NOTE),
    )
    meaning = f"These are values of {_concentration(analysis)}, read off the curve one by one"
    meaning += " and multiplied by the dilution." if job.options.dilution else "."
    meaning += f" A blank of {job.blank:.6g} was first taken from every reading." * bool(job.blank)
    names = labels("Sample", columns[0].values)
    return ResultTable("Samples", [names, *columns[1:]], meaning)


def standards_table(analysis: Analysis) -> ResultTable:
    rows, (least, most) = standards(analysis), _USUAL_RECOVERY
    columns = fields_of(
        rows,
        count=("Readings", Kind.COUNT),
        mean=("Mean read off", Kind.MEASUREMENT),
        cv=("CV (%)", Kind.PERCENTAGE),
        recovery=("Recovery (%)", Kind.PERCENTAGE),
    )
    outside = f"Outside {least} to {most}%."
    notes = [
        f"{outside * (each.recovery < least or each.recovery > most)} {each.note}".strip()
        for each in rows
    ]
    stated = ResultColumn("label", "Standard", Kind.GIVEN, [each.stated for each in rows])
    meaning = (
        "Each standard is read off the curve as if it were a sample. Its recovery is the mean "
        f"found, as a share of its stated {_concentration(analysis)}."
    )
    return ResultTable(
        "Standards", [stated, *columns, ResultColumn("note", "", Kind.NOTE, notes)], meaning
    )


def _concentration(analysis: Analysis) -> str:
    column = next(iter(analysis.job.inputs.values()))
    return f"10^{column}" if analysis.job.takes_log_doses else column


# Peaks, responses and readings left out


def peaks_table(analysis: Analysis) -> ResultTable:
    peaks, columns = [each.measures for each in analysis.peaks], []
    names = [f"Peak {number}" for number in range(1, len(peaks) + 1)]
    for key, heading in _PEAK_MEASURES.items():
        error = f"{heading} std. error", Kind.STANDARD_ERROR
        columns += fields_of(peaks, **{key: (heading, Kind.ESTIMATE), f"{key}_stderr": error})
    meaning = (
        "The peaks are in order of position. "
        "Heights and areas are of each peak alone, above the baseline. An area takes in the tails "
        "beyond the data. FWHM is the full width at half the height."
    )
    return ResultTable("Peaks", [labels("Peak", names), *columns], meaning)


def narrow_peak_tables(analysis: Analysis) -> list[ResultTable]:
    """The same with the errors below the values, to suit a page."""
    table, errors = peaks_table(analysis), [f"{key}_stderr" for key in _PEAK_MEASURES]
    below = [
        replace(table[key], heading=heading, kind=Kind.MEASUREMENT)
        for key, heading in zip(errors, _PEAK_MEASURES.values(), strict=True)
    ]
    return [
        replace(table.without(*errors), meaning=""),
        ResultTable("Their standard errors", [table["label"], *below], table.meaning),
    ]


def responses_table(analysis: Analysis) -> ResultTable:
    parts = responses_of(analysis)
    sizes = [
        math.sqrt(float((each.residuals[each.job.order] ** 2).mean())) for each in parts.values()
    ]
    rows, r_squared = fields_of(
        [each.statistics for each in parts.values()],
        rows=("Readings", Kind.COUNT),
        r_squared=("R²", Kind.R_SQUARED),
    )
    typical = ResultColumn("rms", "RMS residual", Kind.MEASUREMENT, sizes)
    meaning = (
        "Each response was weighted by its own scatter."
        if analysis.job.weights_by_scatter
        else "The responses were not weighted by their own scatter; weights=scatter does that."
    )
    return ResultTable("Responses", [labels("Response", parts), rows, typical, r_squared], meaning)


def left_out_table(analysis: Analysis) -> ResultTable:
    job, every = analysis.job, left_out_readings(analysis.job)
    shown = every[:_MOST_LEFT_OUT]
    at = [each.position for each in shown]
    x = next(iter(job.predictors.values()))
    columns = [
        labels("Row", (each.name for each in shown)),
        ResultColumn(
            "x", x, Kind.GIVEN, job.data.columns[x][at].tolist(), x in job.data.reading.dates
        ),
        ResultColumn("y", "Reading", Kind.GIVEN, job.y[at].tolist()),
        ResultColumn("fitted", "Curve", Kind.ESTIMATE, analysis.fitted[at].tolist() if at else []),
        ResultColumn("note", "", Kind.NOTE, [each.reason for each in shown]),
    ]
    meaning = "These play no part in the fit, and are drawn hollow."
    if len(every) > len(shown):
        meaning += f" They are the first of {len(every):,}, which the Data sheet marks."
    return ResultTable("Left out of the fit", columns, meaning)


# Differences between groups


def contrast_tables(groups: Groups) -> list[ResultTable]:
    return [
        table
        for each in groups.contrasts
        for table in (_by_group_table(groups, each), _differences_table(groups, each))
    ]


def _by_group_table(groups: Groups, contrast: Contrast) -> ResultTable:
    level, columns = level_text(groups.batch.whole), []
    found = [{**each.estimates(), **each.derived()} for each in groups.fits.values()]
    for name in dict.fromkeys([contrast.parameter, contrast.amount]):
        if name in found[0]:
            rows = [each[name] for each in found]
            columns += [
                ResultColumn(f"{key} of {name}", heading, kind, [getattr(e, key) for e in rows])
                for key, heading, kind in (
                    ("value", name, Kind.ESTIMATE),
                    ("lower", f"Lower {level}", Kind.LIMIT),
                    ("upper", f"Upper {level}", Kind.LIMIT),
                )
            ]
    title = f"{contrast.parameter} in each group"
    return ResultTable(title, [labels(groups.batch.by, groups.fits), *columns])


def _differences_table(groups: Groups, contrast: Contrast) -> ResultTable:
    rows: list[tuple[str, float, float, float, float | None]] = []
    for each in contrast.differences:
        rows.append(
            (f"{each.group} - {each.against}", each.difference, each.lower, each.upper, each.p)
        )
    for each in contrast.differences:
        if not math.isnan(each.fold):
            name = f"{each.group} / {each.against}, {contrast.amount}"
            rows.append((name, each.fold, each.fold_lower, each.fold_upper, None))
    names, values, lower, upper, p = zip(*rows, strict=True)
    level, count = level_text(groups.batch.whole), len(contrast.differences)
    columns = [
        labels("Comparison", names),
        ResultColumn("value", "Estimate", Kind.ESTIMATE, values),
        ResultColumn("lower", f"Lower {level}", Kind.LIMIT, lower),
        ResultColumn("upper", f"Upper {level}", Kind.LIMIT, upper),
        ResultColumn("p", "Adjusted p" if count > 1 else "p", Kind.P_VALUE, p),
    ]
    meaning = "The limits are asymptotic, and rest on all the groups together."
    if count > 1:
        meaning += f" They and p are adjusted for the {count} comparisons, by Sidak's method."
    meaning += " A row with / is a fold change." * (len(rows) > count)
    return ResultTable(f"Differences in {contrast.parameter}", columns, meaning)
