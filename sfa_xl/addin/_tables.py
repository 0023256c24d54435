"""What the worksheet functions return, but for SFA_PREDICT and SFA_INVERSE.

Users' formulas refer to these cells by position. So every figure keeps its place whatever the data
are, and nothing here may move.
"""

import math
from collections.abc import Container, Iterable, Sequence
from contextlib import suppress

import numpy as np

from sfa_xl.addin._fits import settings_text, shared, shared_curves, single_cell
from sfa_xl.addin._shaping import transposed
from sfa_xl.base import MAX_PERIODS, SfaError, counted, listed
from sfa_xl.comparison import prepare_candidates, rank
from sfa_xl.data import Cell, CellError, Grid, table_from_ranges
from sfa_xl.fitting import Analysis, Job, read_options
from sfa_xl.groups import Groups
from sfa_xl.periods import Periods, find_periods
from sfa_xl.report import (
    EVERY_KIND,
    Kind,
    ResultTable,
    answers,
    contrast_facts,
    joint_facts,
    left_out_facts,
    left_out_readings,
    plain_sse_name,
    ranking_verdict,
    tables,
)

_OPEN_ENDS: dict[Cell, Cell] = {math.inf: "∞", -math.inf: "-∞"}
_ONLY_IN_REPORTS = (
    "predict= and inverse= apply to reports. In cells, use SFA_PREDICT or SFA_INVERSE, or for an "
    "assay SFA_ASSAY."
)


def as_cells(table: ResultTable, open_kinds: Container[Kind] = (Kind.LIMIT,)) -> list[list[Cell]]:
    """A row of headings, then the figures. Infinity is ∞ in the `open_kinds`, and else an error."""
    columns = [
        [
            each.heading,
            *(_OPEN_ENDS.get(v, v) if each.kind in open_kinds else v for v in each.values),
        ]
        for each in table.columns
    ]
    return transposed(columns)


def _corner(label: str, job: Job | None, doubts: Sequence[str]) -> str:
    """A table's first cell, which shows in any array, carries every reason for doubt."""
    if job and (left_out := _left_out(job)[0]):
        doubts = [*doubts, f"{counted(left_out, 'row')} left out"]
    # The mark comes first because a narrow column hides the rest.
    return f"(!) {label}: {', '.join(doubts)}" if doubts else label


def _left_out(job: Job) -> tuple[int, list[str]]:
    """How many rows, whether they could not be read or are not wanted, and which."""
    reading, said = job.data.reading, [text for _, text in left_out_facts(job)]
    return reading.left_out + len(left_out_readings(job)), [*said, *reading.notes]


def _fit_corner(label: str, analysis: Analysis, *, count_rows: bool = True) -> str:
    doubts = [] if analysis.confirmed else ["not confirmed"]
    if analysis.warnings:
        doubts.append(counted(len(analysis.warnings), "warning"))
    return _corner(label, analysis.job if count_rows else None, doubts)


def _with_remarks(rows: list[list[Cell]], *remarks: tuple[str, Cell, Iterable[str]]) -> Grid:
    """Each remark is a label, a value and sentences.

    Sentences go in the last column, the only one from which text can run on to the right.
    """
    gap = [""] * (len(rows[0]) - 3)
    return rows + [[label, value, *gap, " ".join(texts)] for label, value, texts in remarks]


# One curve


def fit_table(known_y: Grid, known_x: Grid, model: Grid, options: Grid | None) -> Grid:
    """Its size does not depend on the data, so that a fixed array never loses a new warning."""
    analysis = shared_curves(known_y, known_x, model, options)
    if isinstance(analysis, Groups):
        return _groups_table(analysis)
    job, warnings, quantities = analysis.job, analysis.warnings, dict(tables.quantities(analysis))
    left_out, account = _left_out(job)
    # A row of their own would move the cells below them.
    plain = [
        f"{name} is {each.value:.6g}, from {each.lower:.6g} to {each.upper:.6g}."
        for name in job.plain_units
        for each in [quantities.pop(name)]
    ]
    table = tables.estimates_table(job, quantities, errors_of_fixed=True).without("t", "p", "note")
    verdict = "Confirmed" if analysis.confirmed else "Not confirmed"
    reason = analysis.verdict.removeprefix(f"{verdict}: ")
    notes = (f"{name}: {each.note}." for name, each in quantities.items() if each.note)
    asides = [*job.notes, *[_ONLY_IN_REPORTS] * bool(job.options.predict or job.options.inverse)]
    return _with_remarks(
        as_cells(table.headed({"label": _fit_corner("Parameter", analysis)})),
        (plain_sse_name(job), analysis.sse, ()),
        ("R²", analysis.statistics.r_squared, ()),
        ("Verdict", verdict, [reason[0].upper() + reason[1:]]),
        ("Warnings", len(warnings), (warning.message for warning in warnings)),
        ("Rows used", len(job.order), () if left_out else account),
        ("Rows left out", left_out, account if left_out else ()),
        ("Outliers", len(analysis.outliers), [_outliers(analysis.outliers)]),
        ("Intervals", job.options.interval, [*plain, *notes]),
        ("Criterion", "", [analysis.criterion]),
        ("Model", "", [f"{job.understood}{'.' if asides else ''}", *asides]),
    )


def _outliers(rows: Sequence[int]) -> str:
    if not rows:
        return ""
    which = f"Row{'s' * (len(rows) > 1)} {listed(map(str, rows))}"
    return f"{which} of known_y, kept in the fit."


def estimates(known_y: Grid, known_x: Grid, model: Grid, options: Grid | None) -> Grid:
    found = shared_curves(known_y, known_x, model, options)
    if isinstance(found, Groups):
        return _groups_estimates(found)
    return [[value] for value in found.params.values()]


def statistics_table(known_y: Grid, known_x: Grid, model: Grid, options: Grid | None) -> Grid:
    """Several small tables, one under another. Each group has them all, under its name."""
    found = shared_curves(known_y, known_x, model, options)
    if not isinstance(found, Groups):
        return _statistics(found)
    size, rows = len(_statistics(next(iter(found.fits.values())))), []
    for name, each in found.results.items():
        block = [[each]] if isinstance(each, str) else _statistics(each)
        rows += [[found.batch.by, name], *block, *[[]] * (size - len(block) + 1)]
    return rows[:-1]


def _statistics(analysis: Analysis) -> list[list[Cell]]:
    goodness = tables.goodness_table(analysis).headed({"sse": plain_sse_name(analysis.job)})
    found = analysis.estimates(kind="asymptotic")
    free = tables.estimates_table(analysis.job, {n: found[n] for n in analysis.problem.names})
    parts = {
        "ANOVA": tables.anova_table(analysis, every_source=True),
        "Test against 0": free.select("label", "t", "p"),
        "Covariance": tables.covariance_table(analysis.covariance),
        "Correlation": tables.correlation_table(analysis.correlation),
    }
    rows: list[list[Cell]] = [[_fit_corner(goodness.title, analysis), "Value"]]
    rows += transposed(as_cells(goodness))
    for title, table in parts.items():
        rows += [[], *as_cells(table.headed({"label": title}))]
    return rows


def assay_table(known_y: Grid, known_x: Grid, model: Grid, options: Grid | None) -> Grid:
    """The samples, then the standards, then each reading with its limits."""
    analysis = shared(known_y, known_x, model, [[f"inverse=missing; {settings_text(options)}"]])
    parts = [answers.samples_table(analysis), answers.standards_table(analysis)]
    if not len(parts[0]):
        raise SfaError("There are no named samples. Leave inverse= out, or use SFA_INVERSE.")
    parts[0] = parts[0].headed({"label": _fit_corner("Sample", analysis, count_rows=False)})
    return _one_under_another(*parts, tables.readings_table(analysis))


def peaks_table(known_y: Grid, known_x: Grid, model: Grid, options: Grid | None) -> Grid:
    analysis = shared(known_y, known_x, model, options)
    if not len(table := answers.peaks_table(analysis)):
        raise SfaError(
            "The model has no peak: no term in one x that rises and then dies away. Give one such "
            'as "gaussian" or "two-gaussians".'
        )
    return as_cells(table.headed({"label": _fit_corner("Peak", analysis)}))


def _one_under_another(*parts: ResultTable) -> list[list[Cell]]:
    """Notes and meanings go in the last column, from which text can run on."""
    width = 1 + max(sum(each.kind is not Kind.NOTE for each in part.columns) for part in parts)
    rows: list[list[Cell]] = []
    for part in parts:
        noted = part.columns[-1].kind is Kind.NOTE
        for row in as_cells(part):
            note = row.pop() if noted else ""
            rows.append([*row, *[""] * (width - 1 - len(row)), note])
        if part.meaning:
            rows.append([*[""] * (width - 1), part.meaning])
        rows.append([])
    return rows[:-1]


# The record of the search


def funnel_table(known_y: Grid, known_x: Grid, model: Grid, options: Grid | None) -> Grid:
    analysis = shared(known_y, known_x, model, options)
    ends = ("region from", "region to", "best from", "best to")
    headers = [f"{name} {end}" for name in analysis.params for end in ends]
    rows: list[list[Cell]] = [[_fit_corner("Generation", analysis), "Stage", "Best SSE", *headers]]
    if analysis.generations:
        # Indexed by generation, then parameter, then end.
        best = [each.best for each in analysis.generations]
        ranges = np.stack(
            [
                [each.lower for each in analysis.generations],
                [each.upper for each in analysis.generations],
                [points.min(axis=0) for points in best],
                [points.max(axis=0) for points in best],
            ],
            axis=-1,
        )
        for number, each in enumerate(analysis.generations):
            rows.append([number + 1, each.stage, each.sse[0], *ranges[number].ravel().tolist()])
    return rows


def best20_table(
    known_y: Grid, known_x: Grid, model: Grid, generation: Grid | None, options: Grid | None
) -> Grid:
    asked = None if generation is None else single_cell(generation, "generation")
    analysis = shared(known_y, known_x, model, options)
    chosen = analysis.generations[_generation_number(asked, len(analysis.generations)) - 1]
    survivors = np.column_stack([chosen.best, chosen.sse]).tolist()
    return [
        [_fit_corner("Rank", analysis), *analysis.params, "SSE"],
        *([rank, *values] for rank, values in enumerate(survivors, 1)),
    ]


def _generation_number(asked: Cell, count: int) -> int:
    if count == 0:
        raise SfaError("This fit needed no search, so it has no generations. Use SFA_FIT.")
    if asked is None or asked == "":
        return count
    if isinstance(asked, int | float | str) and not isinstance(asked, bool):
        with suppress(ValueError):
            if float(asked).is_integer() and 1 <= float(asked) <= count:
                return int(float(asked))
    raise SfaError(
        f"generation has to be a whole number from 1 to {count}. Omit it to see the last; "
        "options come fifth."
    )


# Many fits


def _groups_table(groups: Groups) -> Grid:
    """A row for each group, fitted or not, and then the same remarks whatever the data."""
    whole, fits = groups.batch.whole, groups.fits.values()
    counts = {
        "failed": len(groups.failures),
        "not confirmed": sum(not each.confirmed for each in fits),
        "with warnings": sum(bool(each.warnings) for each in fits),
    }
    doubts = [f"{count} {what}" for what, count in counts.items() if count]
    together = (f"{label}: {text}" for label, text in joint_facts(groups))
    notes = [*whole.notes]
    for name in whole.plain_units:  # columns of their own would move those beside them
        values = (
            f"{fit.derived()[name].value:.6g} in {group}" for group, fit in groups.fits.items()
        )
        notes.append(f"{name} is {listed(values)}.")
    remarks = {
        "Verdict": " ".join([groups.verdict, *together]),
        "Model": " ".join([whole.understood + "." * bool(notes), *notes]),
    }
    if not groups.contrasts:
        table = tables.groups_table(groups, limits=True, plain_units=False)
        return _summary(table, doubts, remarks, whole)
    # The answer to differ= would be lost to the right of so wide a table.
    first, *others = tables.group_findings(groups)
    each = {
        n: tables.estimates_table(whole, tables.quantities(fit)) for n, fit in groups.fits.items()
    }
    rows = _one_under_another(
        first.headed({"label": _corner(groups.batch.by, whole, doubts)}),
        *others,
        ResultTable.stacked(each).without("t", "p"),
    )
    failures = [("Failed", f"{name}: {why}") for name, why in groups.failures.items()]
    said = [*contrast_facts(groups), *failures, *remarks.items()]
    remarked: list[tuple[str, Cell, list[str]]] = [
        *((label, "", [text]) for label, text in said),
        ("Rows left out", *_left_out(whole)),
    ]
    top = len(first) + 1
    return [*_with_remarks(rows[:top], *remarked), *rows[top:]]


def _groups_estimates(groups: Groups) -> Grid:
    """A group with no fit keeps its row, as errors, so that the others do not move."""
    missing = [math.nan] * len(groups.batch.whole.model.parameters)
    fits = map(groups.fits.get, groups.results)
    return [list(each.params.values()) if each else missing for each in fits]


def comparison_table(
    known_y: Grid, known_x: Grid, models: Grid | None, options: Grid | None
) -> Grid:
    settings = settings_text(options)
    table = table_from_ranges(known_y, known_x, read_options(settings))
    ranking = rank(prepare_candidates(_models_in(models), table, settings))
    doubts = ["the best fit has doubts"] if ranking.standings[0].message else []
    remarks = {"Verdict": ranking_verdict(ranking)}
    return _summary(
        tables.ranking_table(ranking, every_column=True), doubts, remarks, ranking.best.job
    )


def _models_in(grid: Grid | None) -> list[str] | None:
    # Calc passes a reference to one empty cell as 0.
    cells = [cell for row in grid or () for cell in row if cell not in (None, "", 0)]
    for cell in cells:
        if not isinstance(cell, str):
            found = f"the error {cell.code}" if isinstance(cell, CellError) else str(cell)
            raise SfaError(
                f"models holds {found}. Give names or formulas as text, one to a cell, or leave "
                "it out to compare the catalogue."
            )
    return [str(cell) for cell in cells if str(cell).strip()] or None


def _summary(table: ResultTable, doubts: Sequence[str], remarks: dict[str, str], job: Job) -> Grid:
    corner = _corner(table["label"].heading, job, doubts)
    return _with_remarks(
        as_cells(table.headed({"label": corner}), open_kinds=EVERY_KIND),
        *((label, "", [text]) for label, text in remarks.items()),
        ("Rows left out", *_left_out(job)),
    )


# Hidden periods


def periods_table(known_y: Grid, known_x: Grid, count: Grid | None, options: Grid | None) -> Grid:
    settings = settings_text(options) + _count_option(count)
    table = table_from_ranges(known_y, known_x, read_options(settings))
    return _periods_grid(find_periods(table, settings))


def _count_option(count: Grid | None) -> str:
    cell = None if count is None else single_cell(count, "count")
    if isinstance(cell, str) and cell.strip().isdecimal() and len(cell) < 10:
        cell = int(cell)
    if isinstance(cell, bool) or cell not in (None, "", *range(MAX_PERIODS + 1)):
        raise SfaError(
            f"count has to be a whole number from 1 to {MAX_PERIODS}. Omit it to let BIC choose; "
            "options come fourth."
        )
    # Calc passes a reference to an empty cell as 0.
    return f"; count={cell}" if cell else ""


def _periods_grid(found: Periods) -> Grid:
    job, statistics = found.analysis.job, found.analysis.statistics
    warnings = [each.message for each in found.warnings]
    # The first cell has the count too, since the periods can outgrow a fixed array.
    doubts = [counted(len(warnings), "warning")] * bool(warnings)
    corner = _corner(counted(found.count, "period"), job, doubts)
    rows = as_cells(tables.sinusoids_table(found).headed({"label": corner}))
    _, *trend = as_cells(tables.trend_table(found))
    rows += [[str(term).capitalize(), *figures] for term, *figures in trend]
    return _with_remarks(
        rows,
        ("Origin", found.origin, ()),
        ("SSE", statistics.sse, ()),
        ("R²", statistics.r_squared, ()),
        ("Warnings", len(warnings), warnings),
        ("Rows used", len(job.order), found.notes),
        ("Rows left out", _left_out(job)[0], [text for _, text in left_out_facts(job)]),
        ("Model", "", [found.description]),
    )
