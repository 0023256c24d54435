"""The reports of many fits, of a batch of curves or of a comparison of models.

Each has a summary sheet (Groups or Comparison), then Estimates, Data and Settings.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sfa_xl.comparison import Ranking
from sfa_xl.fitting import Analysis
from sfa_xl.groups import Groups
from sfa_xl.report import _facts as said
from sfa_xl.report import _tables as tables
from sfa_xl.report._table import EVERY_KIND, USUAL_DIGITS
from sfa_xl.report.sheets import _styles as styles
from sfa_xl.report.sheets._charts import PanelCharts
from sfa_xl.report.sheets._data_sheet import (
    FITTED,
    fitted_scale_columns,
    flag_columns,
    stored_data_sheet,
)
from sfa_xl.report.sheets._description import Sheet
from sfa_xl.report.sheets._layout import Cell, Page, number_column, width_for
from sfa_xl.report.sheets._nyquist import nyquist_plots
from sfa_xl.report.sheets._panels import MOST_CURVES, Panel, fit_panels, group_panels
from sfa_xl.report.sheets._plots import LEAST_ROOM, SHORT, Plot, Plots
from sfa_xl.report.sheets._result_tables import (
    GAP_WIDTH,
    NARROWEST_TEXT,
    WIDEST_TEXT,
    add_findings,
    as_sheet,
    as_summary_sheet,
    header_cells,
    labels_of,
    row_cells,
    summary_widths,
)
from sfa_xl.report.sheets._settings_sheet import batch_settings, comparison_settings

GROUP_NAMES = ("Groups", "Estimates", "Data", "Settings")
COMPARISON_NAMES = ("Comparison", "Estimates", "Data", "Settings")

# However many parameters widen the summary, sentences and charts spread no further than this.
_MOST_TEXT_COLUMNS = 14
_MOST_PORTRAIT_COLUMNS = 10
_NUMBER_WIDTH, _FINDINGS_COLUMNS = 14, 6
_SMALLEST_UPRIGHT = 0.55  # the scale at which 11-point text is 6-point
_MOST_MODELS_DRAWN = 4  # they share their data, so more curves would hide each other


def group_sheets(groups: Groups, suffix: str) -> tuple[Sheet, ...]:
    summary, estimates, data, settings = (name + suffix for name in GROUP_NAMES)
    return (
        _groups_sheet(groups, summary),
        _estimates_sheet(estimates, groups.batch.by, groups.fits, formulas=False),
        _groups_data_sheet(groups, data),
        batch_settings(groups.batch, settings),
    )


def _groups_sheet(groups: Groups, name: str) -> Sheet:
    whole, summary = groups.batch.whole, tables.groups_table(groups, limits=False)
    if findings := tables.group_findings(groups):  # so that they print at a readable size
        summary = summary.select("label", "sse", "r_squared", "rows", "note")
        widths: list[float] = [NARROWEST_TEXT, *[_NUMBER_WIDTH] * _FINDINGS_COLUMNS]
    else:
        widths = summary_widths(summary)
    widths[0] = width_for(
        labels_of([*findings, summary]) if findings else [], styles.TEXT, widths[0], WIDEST_TEXT
    )
    page = Page(name, widths, min(len(widths), _MOST_TEXT_COLUMNS))
    page.printed_columns = len(widths)
    page.title("Nonlinear regression of several curves")
    page.fact("Model", whole.understood, styles.LABEL)
    page.fact(
        "Data", f"{said.columns_text(whole, each_once=True)}, from {whole.data.reading.source}"
    )
    page.facts(
        [*said.option_facts(whole), *said.left_out_facts(whole), *said.note_facts(whole.notes)]
    )
    page.section("Verdict")
    clean = groups.confirmed and not any(each.warnings for each in groups.fits.values())
    page.note(groups.verdict, styles.GOOD if clean else styles.CAUTION)
    page.facts([*said.contrast_facts(groups), *said.joint_facts(groups)])
    add_findings(page, findings, compact=True)
    if not findings:
        as_summary_sheet(page, summary)
        page.note("The Estimates sheet has the intervals, and explains each warning.", styles.NOTE)
    page.landscape = len(widths) > _MOST_PORTRAIT_COLUMNS and not _only_fits_upright(page)
    plots = Plots(page)
    charts = [PanelCharts(each).plots()[0] for each in group_panels(groups)]
    plots.add([*nyquist_plots(groups.fits), *charts])
    if (count := len(groups.fits)) > MOST_CURVES:
        page.note(f"The charts show the first {MOST_CURVES} of {count:,} curves.", styles.NOTE)
    if findings:
        meaning = "The Estimates sheet has every parameter, and explains each warning."
        as_sheet(page, replace(summary, meaning=meaning), compact=True)
    page.section("What was read")
    page.facts([said.rows_fact(whole), *said.note_facts(whole.data.reading.notes)])
    page.end_printing()
    plots.draw()
    return page.sheet()


def _only_fits_upright(page: Page) -> bool:
    """Whether turning a wide sheet upright would bring a chart to its first page, legibly."""
    sideways, upright = (page.room_on_first_page(landscape) for landscape in (True, False))
    return sideways < LEAST_ROOM <= upright and page.print_scale(False) >= _SMALLEST_UPRIGHT


def _groups_data_sheet(groups: Groups, name: str) -> Sheet:
    whole = groups.batch.whole
    fitted, is_outlier = np.full(len(whole.y), np.nan), np.zeros(len(whole.y), dtype=bool)
    for group, analysis in groups.fits.items():
        fitted[groups.batch.rows[group]] = analysis.fitted
        is_outlier[groups.batch.rows[group]] = analysis.is_outlier
    results = [number_column(FITTED, fitted), number_column("Residual", whole.y - fitted)]
    results = [*fitted_scale_columns(whole), *results]
    return stored_data_sheet(name, whole.data, [*results, *flag_columns(whole, is_outlier)])


def comparison_sheets(ranking: Ranking, suffix: str) -> tuple[Sheet, ...]:
    summary, estimates, data, settings = (name + suffix for name in COMPARISON_NAMES)
    fits = {each.model: each.analysis for each in ranking.standings if each.analysis}
    leaders = dict(list(fits.items())[:_MOST_MODELS_DRAWN])
    fitted = [number_column(f"Fitted by {name}", each.fitted) for name, each in leaders.items()]
    fitted += flag_columns(ranking.best.job, np.zeros(len(ranking.best.job.y), dtype=bool))
    return (
        _comparison_sheet(ranking, leaders, summary),
        _estimates_sheet(estimates, "Model", fits, formulas=True),
        stored_data_sheet(
            data, ranking.best.job.data, [*fitted_scale_columns(ranking.best.job), *fitted]
        ),
        comparison_settings(ranking.candidates, settings),
    )


def _comparison_sheet(ranking: Ranking, leaders: Mapping[str, Analysis], name: str) -> Sheet:
    common, summary = ranking.candidates.common, tables.ranking_table(ranking)
    page = Page(name, summary_widths(summary))
    page.title("Comparison of models")
    page.facts(said.setting_facts(common))
    page.section("Verdict")
    doubted = ranking.standings[0].message
    page.note(said.ranking_verdict(ranking), styles.CAUTION if doubted else styles.GOOD)
    best, estimates = ranking.best, tables.quantities(ranking.best)
    table = tables.estimates_table(best.job, estimates).without("t", "p").filled("fixed", "stderr")
    meaning = f"{best.job.understood}. The Estimates sheet has those of every model."
    table = replace(table, title="Estimates of the best model", meaning=meaning)
    as_sheet(page, table, compact=True)
    charts, plots = _comparison_charts(leaders), Plots(page)
    plots.add([data for data, _ in charts])
    as_summary_sheet(page, summary)
    for caveat in said.ranking_caveats(ranking):
        page.note(caveat, styles.NOTE)
    plots.add([residuals for _, residuals in charts], SHORT)
    page.section("What was read")
    page.facts(said.reading_facts(common))
    page.end_printing()
    plots.draw()
    return page.sheet()


def _comparison_charts(leaders: Mapping[str, Analysis]) -> list[tuple[Plot, Plot]]:
    """Where one model takes several curves to draw, only the best is drawn."""
    best = next(iter(leaders.values()))
    columns = list(best.job.inputs.values())
    if len(columns) > 1:
        panels = fit_panels(best)
        named = (
            replace(each, subtitle=f"best model, {each.subtitle}".strip(", ")) for each in panels
        )
        return [PanelCharts(each).plots() for each in named]
    alike = {n: each for n, each in leaders.items() if list(each.job.inputs.values()) == columns}
    charts = PanelCharts(Panel(best.job.fitted_name, alike), same_data=True)
    return [charts.plots("Data and the best models")]


def _estimates_sheet(
    name: str, heading: str, fits: Mapping[str, Analysis], *, formulas: bool
) -> Sheet:
    """One row for each parameter of each fit, under that fit's formula if asked."""
    job = next(iter(fits.values())).job
    options, names = job.options, [n for each in fits.values() for n in each.params]
    widths = [width_for([heading, *fits], styles.HEADER, NARROWEST_TEXT, WIDEST_TEXT)]
    widths += [width_for([*names, *options.derived], styles.TEXT, NARROWEST_TEXT, 30)]
    gap = 14 if options.predict else GAP_WIDTH  # predictions need one more column
    page = Page(name, [*widths, *[16.5 if options.inverse else 14] * 4, gap, 34])
    *headers, _ = header_cells(tables.estimates_table(job, {}).without("t", "p"))
    notes = Cell(f"Note ({options.interval} intervals)", styles.HEADER)
    page.row(Cell(heading, styles.HEADER), *headers, Cell(None, styles.HEADER), notes)
    for label, analysis in fits.items():
        if formulas:
            formula = Cell(analysis.job.understood, styles.LABEL, page.text_columns - 1)
            page.row(Cell(label, styles.LABEL), formula)
        table = tables.estimates_table(job, tables.quantities(analysis)).without("t", "p")
        rows = row_cells(table, most_digits=USUAL_DIGITS, open_kinds=EVERY_KIND, undefined="none")
        for *cells, note in rows:
            page.row(Cell(label), *cells, Cell(), note)
    add_findings(page, tables.stacked_read_off_tables(fits))
    doubted = {label: each for label, each in fits.items() if each.warnings or not each.confirmed}
    if doubted:
        page.section("Reasons for caution")
    for label, analysis in doubted.items():
        if not analysis.confirmed:
            page.fact(label, analysis.verdict)
        page.facts(said.warning_facts(analysis.warnings, label))
    return page.sheet(frozen_rows=1)
