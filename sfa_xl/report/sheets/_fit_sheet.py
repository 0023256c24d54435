"""The Fit sheet: what was fitted, what came out, and how far to trust it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from sfa_xl.base import listed
from sfa_xl.cells import SheetJob
from sfa_xl.fitting import Analysis, Job, Matrix
from sfa_xl.inference import Estimate
from sfa_xl.models import GROUP
from sfa_xl.report import _facts as said
from sfa_xl.report import _tables as tables
from sfa_xl.report._table import ResultTable
from sfa_xl.report.sheets import _styles as styles
from sfa_xl.report.sheets._charts import PanelCharts
from sfa_xl.report.sheets._description import Sheet
from sfa_xl.report.sheets._layout import Page, width_for
from sfa_xl.report.sheets._nyquist import nyquist_plots
from sfa_xl.report.sheets._panels import fit_panels
from sfa_xl.report.sheets._plots import SHORT, Plots
from sfa_xl.report.sheets._result_tables import add_findings, as_sheet, labels_of
from sfa_xl.report.sheets._search_sheets import add_restart_charts
from sfa_xl.search import METHODS

_MOST_NAMES = 1000  # in a list; a sheet has room for more than a console
NUMBER_COLUMNS = 6  # those of the estimates; every other table is cut to the same width
_GOODNESS_ROWS = 5  # with the gaps around it
NUMBER_WIDTH = 16.5  # holds nine digits with a sign and an exponent, or a date and time
# A matrix is shown if its correlations fit in two blocks; beyond that, only the strongest pairs.
_MOST_IN_A_MATRIX, _STRONGEST_PAIRS = 2 * NUMBER_COLUMNS + 1, 12


def fit_sheet(analysis: Analysis, name: str) -> Sheet:
    """The answer and the main chart come first, so that they are printed on the first page."""
    job, findings, details = analysis.job, tables.findings(analysis), tables.details(analysis)
    labels = [*analysis.params, *job.plain_units, *job.options.derived]
    labels += labels_of([*findings, *details])
    page = Page(name, [width_for(labels, styles.TEXT, 14, 30), *[NUMBER_WIDTH] * NUMBER_COLUMNS])
    page.title("Nonlinear regression")
    page.fact("Model", job.understood, styles.LABEL)
    page.fact("Data", f"{said.columns_text(job, _MOST_NAMES)}, from {job.data.reading.source}")
    page.facts([*said.option_facts(job), *said.left_out_facts(job), *said.note_facts(job.notes)])
    page.section("Verdict")
    page.note(analysis.verdict, styles.GOOD if analysis.is_clean else styles.CAUTION)
    page.facts(said.warning_facts(analysis.warnings))
    _add_estimates(page, analysis)
    for second in tables.second_answer_tables(analysis):
        as_sheet(page, second.filled("fixed", "stderr"), keep=len(second) + 2)
    add_findings(page, findings)
    charts = [
        PanelCharts(each).plots(unknowns=len(job.inputs) == 1) for each in fit_panels(analysis)
    ]
    plots = Plots(page)
    plots.add(nyquist_plots({"": analysis}))
    plots.add([data for data, _ in charts], followed_by=_GOODNESS_ROWS + SHORT * len(charts))
    add_goodness(page, analysis)
    plots.add([residuals for _, residuals in charts], SHORT)
    add_findings(page, details)
    _add_method(page, analysis)
    draw_restarts = add_restart_charts(page, analysis)
    add_other_minima(page, analysis)
    anova = tables.anova_table(analysis)
    as_sheet(
        page, anova if analysis.problem.criterion.is_least_squares else anova.without("f", "p")
    )
    add_correlation(page, analysis.correlation)
    _add_covariance(page, analysis.covariance)
    _add_reading(page, analysis)
    page.end_printing()
    plots.draw()
    draw_restarts()
    return page.sheet()


def _add_method(page: Page, analysis: Analysis) -> None:
    job = analysis.job
    page.section("How it was fitted", keep=3)
    page.fact("Parameters", listed(analysis.params, most=_MOST_NAMES))
    page.fact("Criterion", analysis.criterion)
    if analysis.problem.names:
        title, spent = METHODS[job.options.method].title, analysis.outcome.evaluations
        page.fact("Search", f"{title[0].upper()}{title[1:]}; {spent:,} evaluations.")


def _add_estimates(page: Page, analysis: Analysis) -> None:
    job, estimates = analysis.job, analysis.estimates()
    add_with_footnotes(page, tables.estimates_table(job, estimates), estimates)
    add_derived(page, job, analysis.derived(), {**job.plain_units, **job.options.derived})
    page.note(f"{said.intervals_text(job)} t and p test each value against zero.", styles.NOTE)


def add_derived(
    page: Page, job: Job | SheetJob, derived: Mapping[str, Estimate], formulas: Mapping[str, str]
) -> None:
    if derived:
        table = tables.estimates_table(job, derived).headed({"label": "Derived"})
        add_with_footnotes(page, replace(table, title=""), derived)
        page.note("; ".join(f"{name} = {text}" for name, text in formulas.items()), styles.NOTE)


def add_with_footnotes(page: Page, table: ResultTable, estimates: Mapping[str, Estimate]) -> None:
    """The table fills the page's width, so each note is said once below it."""
    as_sheet(page, table.without("note").filled("fixed", "stderr"), keep=3)
    for note in dict.fromkeys(each.note for each in estimates.values()):
        names = [name for name, each in estimates.items() if each.note == note]
        if note not in ("", "fixed"):
            page.note(f"{listed(names, most=len(names))}: {note}.", styles.REMARK)


def add_goodness(page: Page, analysis: Analysis) -> None:
    table = tables.goodness_table(analysis).headed({"dof": "Residual df"})
    as_sheet(page, table.select("rows", "dof", "sse", "rmse", "r_squared", "aicc", "bic"), keep=2)


def add_other_minima(page: Page, analysis: Analysis) -> None:
    if analysis.alternatives:
        table = tables.minima_table(analysis, most=NUMBER_COLUMNS - 1)
        as_sheet(page, table, keep=len(table) + 1, bold_last_label=True)


def add_correlation(page: Page, matrix: Matrix) -> None:
    names = _with_errors(matrix)
    if len(names) > _MOST_IN_A_MATRIX:
        pairs = tables.strongest_correlations_table(matrix, names, _STRONGEST_PAIRS)
        as_sheet(page, pairs, keep=_MOST_IN_A_MATRIX)
    elif len(names) > 1:
        _add_triangle(page, tables.correlation_table, matrix, names[1:], names)


def _add_covariance(page: Page, matrix: Matrix) -> None:
    names = _with_errors(matrix)
    if 1 < len(names) <= _MOST_IN_A_MATRIX:
        _add_triangle(page, tables.covariance_table, matrix, names, names)


def _with_errors(matrix: Matrix) -> list[str]:
    return [name for name in matrix if math.isfinite(matrix[name][name])]


def _add_triangle(
    page: Page,
    build: Callable[[Matrix], ResultTable],
    matrix: Matrix,
    down: Sequence[str],
    across: Sequence[str],
) -> None:
    """The lower triangle of these rows and columns, in as many blocks as the page needs."""
    for start in range(0, len(down), NUMBER_COLUMNS):
        columns = across[start : start + NUMBER_COLUMNS]
        block = {
            row: {column: matrix[row][column] for column in columns[:count]}
            for count, row in enumerate(down[start:], 1)
        }
        table = build(block)
        as_sheet(page, replace(table, title="") if start else table, keep=len(down) + 1)


def _add_reading(page: Page, analysis: Analysis) -> None:
    job, data = analysis.job, analysis.job.data
    page.section("What was read", keep=3)
    page.fact("Source", data.reading.source)
    stacked = {GROUP, job.response} if job.model.responses else set()
    columns = [name for name in (*data.columns, *data.labels) if name not in stacked]
    page.fact("Columns", listed([*columns, *job.model.responses], most=_MOST_NAMES))
    counts = {
        "used": len(job.order),
        "left out of the fit": int(job.is_left_out.sum()),
        "passed over in reading": data.reading.left_out,
    }
    label = "Readings" if data.origins else "Rows"
    page.fact(label, ", ".join(f"{count:,} {what}" for what, count in counts.items() if count))
    page.facts(said.note_facts(data.reading.notes))
