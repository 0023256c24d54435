"""The report on a user's Solver sheet."""

import numpy as np

from sfa_xl.cells import SolvedSheet
from sfa_xl.fitting import Analysis
from sfa_xl.report import _facts as said
from sfa_xl.report import _solved as told
from sfa_xl.report.sheets import _fit_sheet as parts
from sfa_xl.report.sheets import _styles as styles
from sfa_xl.report.sheets._cells_sheet import cells_sheet
from sfa_xl.report.sheets._charts import PanelCharts
from sfa_xl.report.sheets._description import Sheet
from sfa_xl.report.sheets._layout import Column, Page, number_column, unprinted, width_for
from sfa_xl.report.sheets._panels import fit_panels
from sfa_xl.report.sheets._plots import SHORT, Plots
from sfa_xl.report.sheets._result_tables import as_sheet
from sfa_xl.report.sheets._search_sheets import SearchRecord, best_sheet, funnel_sheet
from sfa_xl.report.sheets._settings_sheet import solved_settings

SOLVED_NAMES = ("Fit", "Residuals", "Funnel", "Best 20", "Data", "Settings")
SOLVED_TITLE = "Solved sheet"
_COLUMN_WIDTH = 15


def solved_sheets(solved: SolvedSheet, suffix: str) -> tuple[Sheet, ...]:
    fit, residuals, funnel, best, data, settings = (name + suffix for name in SOLVED_NAMES)
    search, charted = _search_of(solved), solved.charted
    return (
        _answer_sheet(solved, fit),
        *([_residuals_sheet(solved, charted, residuals)] if charted else []),
        funnel_sheet(search, funnel),
        best_sheet(search, best),
        cells_sheet(solved.job.compiler.workbook.extract(), data),
        solved_settings(solved, settings),
    )


def _search_of(solved: SolvedSheet) -> SearchRecord:
    if solved.fit:
        return SearchRecord.of(solved.fit)
    job, names, generations = solved.job, solved.answer.searched, solved.answer.outcome.generations
    params = {name: solved.estimates[name].value for name in names}
    keeps_all = job.options.keep == "all"
    return SearchRecord(params, generations, names, generations, job.cost_name, keeps_all)


def _answer_sheet(solved: SolvedSheet, name: str) -> Sheet:
    fit, charted = solved.fit, solved.charted
    labels = [*solved.job.names, *solved.job.options.derived]
    widths = [parts.NUMBER_WIDTH] * parts.NUMBER_COLUMNS
    page = Page(name, [width_for(labels, styles.TEXT, 14, 30), *widths])
    page.title(SOLVED_TITLE)
    page.facts(told.setting_facts(solved))
    page.section("Verdict")
    page.note(solved.verdict, styles.GOOD if solved.is_clean else styles.CAUTION)
    page.fact("Result", solved.comparison)
    page.facts(said.warning_facts(solved.warnings))
    parts.add_with_footnotes(page, told.values_table(solved), solved.estimates)
    formulas = {**(fit.job.plain_units if fit else {}), **solved.job.options.derived}
    parts.add_derived(page, solved.job, solved.derived, formulas)
    if not fit:
        page.note(solved.answer.note, styles.NOTE)
    for table in told.unboxed_tables(solved):
        as_sheet(page, table.without("note"))
    charts = [PanelCharts(each).plots() for each in fit_panels(charted)] if charted else []
    plots = Plots(page)
    if charts:
        plots.add([data for data, _ in charts])
    page.section("The model as understood", keep=4)
    page.facts(told.understanding_facts(solved))
    if fit and solved.has_goodness:
        parts.add_goodness(page, fit)
    if charts:
        plots.add([residuals for _, residuals in charts], SHORT)
    if fit:
        parts.add_other_minima(page, fit)
        parts.add_correlation(page, fit.correlation)
    page.end_printing()
    if charts:
        plots.draw()
    return page.sheet()


def _residuals_sheet(solved: SolvedSheet, fit: Analysis, name: str) -> Sheet:
    job, structure, home = fit.job, solved.answer.structure, solved.job.model.sheet
    assert structure is not None
    numbers = {name: job.data.columns[name] for name in (*job.predictors.values(), job.response)}
    results = {"Fitted": fit.fitted, "Residual": fit.residuals, "Weight": job.weights}
    columns = [
        Column("Cell", [cell.text(home) for cell in structure.cells], styles.ONE_LINE),
        *(Column(n, each.tolist(), styles.data_style(each)) for n, each in numbers.items()),
        *(number_column(n, np.asarray(each)) for n, each in results.items() if each is not None),
    ]
    page = Page(name, [width_for([c.header], styles.HEADER, _COLUMN_WIDTH, 30) for c in columns])
    page.table(columns)
    return unprinted(page.sheet(frozen_rows=1, gridlines=True))
