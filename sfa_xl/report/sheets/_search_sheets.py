"""The record of a search: the Funnel and Best 20 sheets, and the charts of bootstrap restarting."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sfa_xl.base import Floats, Indices
from sfa_xl.fitting import Analysis
from sfa_xl.report._facts import objective_name
from sfa_xl.report.sheets import _styles as styles
from sfa_xl.report.sheets._chart_geometry import axis_for, count_axis, early_then_sparse, evenly
from sfa_xl.report.sheets._description import (
    Axis,
    Block,
    Chart,
    Mark,
    Row,
    Series,
    Sheet,
    Value,
    check_size,
)
from sfa_xl.report.sheets._layout import Cell, Column, Page, number_column, unprinted, width_for
from sfa_xl.search import Generation

_MOST_BEST_GENERATIONS = 100
_MOST_FUNNEL_GENERATIONS = 1000
_MOST_FUNNEL_ROWS = 10_000
_MOST_CHARTED_GENERATIONS = 300
_PARAMETERS_PER_CHART = 4
_WORST_SHOWN = 1000  # times the best
_STRAY = 1e12  # times a final value; the paper's whole range
_CHART_ROWS = 19
_NUMBER_WIDTH = 13
_REDUCED = " A stage that ran on a reduced set of points gives the SSE of that set."
_STEERED = " A stage that was steered by the data gives the SSE of the steered curve."
_KEEP_FEWER = "Leave out the option keep=all."

_RESTART_CHART_ROWS = 14
_MOST_CHARTED_RESTARTS = 1000
_FEWEST_TICKS = 5  # or an axis of counts would be marked in fractions


@dataclass(frozen=True)
class SearchRecord:
    """`generations` have all the `params`, and `searched_generations` only those `searched` for."""

    params: Mapping[str, float]
    generations: Sequence[Generation]
    searched: Sequence[str]
    searched_generations: Sequence[Generation]
    objective: str
    keeps_all: bool

    @classmethod
    def of(cls, fit: Analysis) -> "SearchRecord":
        searched = fit.problem.names, fit.outcome.generations
        keeps_all = fit.job.options.keep == "all"
        return cls(fit.params, fit.generations, *searched, objective_name(fit), keeps_all)


def funnel_sheet(search: SearchRecord, name: str) -> Sheet:
    """Fixed parameters are left out, since nothing searched for them."""
    generations, parameters = search.searched_generations, list(search.searched)
    most = min(_MOST_FUNNEL_GENERATIONS, _MOST_FUNNEL_ROWS // max(len(parameters), 1))
    shown = _shown(search, most)
    check_size(name, len(shown) * len(parameters) + 3, 1, _KEEP_FEWER)
    kept = _survivors(search)
    best = f"Best {kept}" if kept > 1 else "Point"
    headers = ["Region from", "Region to", f"{best} from", f"{best} to"]
    # A local method has one point and no region, so its four limits would all be the same.
    lone = kept == 1 and all(np.array_equal(each.lower, each.upper) for each in generations)
    headers = ["Value"] if lone else headers
    headers.append(f"Best {search.objective}")
    widths = [12, _stage_width(search), width_for(parameters, styles.TEXT, 11, 30)]
    widths += [_NUMBER_WIDTH] * len(headers)
    chart_column = len(widths) + 2
    drawn_widths = [_NUMBER_WIDTH] * (2 * len(parameters) + 3)
    # The charts take up the spare width, so that a printed page still holds two of them.
    page = Page(name, [*widths, 2, 76 + 3 * _NUMBER_WIDTH * lone, 2, *drawn_widths], len(widths))
    page.title("Funnel")
    points = f"the best {kept} points" if kept > 1 else "the one point that this method keeps"
    what = "its value" if lone else f"the range of {points}, and the trust region"
    page.note(
        f"For each generation and parameter: {what}."
        + _REDUCED * any(each.stage.endswith(" points") for each in generations)
        + _STEERED * any("steered" in each.stage for each in generations)
        + _thinning(len(shown), len(generations)),
        styles.NOTE,
    )
    header = page.row(
        *(Cell(text, styles.HEADER) for text in ("Generation", "Stage", "Parameter")),
        *(Cell(text, styles.NUMBER_HEADER) for text in headers),
    )
    for index in shown:
        each = generations[index]
        ranges = [each.lower, each.upper, each.best.min(axis=0), each.best.max(axis=0)]
        ranges = ranges[-1:] if lone else ranges
        numbers = np.column_stack([*ranges, np.full(len(parameters), each.sse[0])])
        page.rows(_group(int(index) + 1, each.stage, parameters, numbers))
    if generations:
        _add_charts(page, search, Block(header + 1, chart_column, _CHART_ROWS))
    return unprinted(page.sheet(frozen_rows=header, landscape=True))


def best_sheet(search: SearchRecord, name: str) -> Sheet:
    generations, parameters = search.generations, list(search.params)
    shown = _shown(search, _MOST_BEST_GENERATIONS)
    check_size(name, sum(len(generations[i].sse) for i in shown) + 3, 1, _KEEP_FEWER)
    headers = [*parameters, search.objective]
    widths = [width_for([p], styles.HEADER, _NUMBER_WIDTH + 1, 30) for p in headers]
    page = Page(name, [12, _stage_width(search), 7, *widths], min(len(widths) + 3, 8))
    kept = _survivors(search)
    page.title(f"Best {kept}" if kept > 1 else "Best point")
    what = (
        "The survivors of each generation, best first." if kept > 1 else "One point a generation."
    )
    page.note(what + _thinning(len(shown), len(generations)), styles.NOTE)
    header = page.row(
        *(Cell(text, styles.HEADER) for text in ("Generation", "Stage", "Rank")),
        *(Cell(text, styles.NUMBER_HEADER) for text in headers),
    )
    for index in shown:
        each = generations[index]
        ranks = range(1, len(each.sse) + 1)
        page.rows(_group(int(index) + 1, each.stage, ranks, np.column_stack([each.best, each.sse])))
    return unprinted(page.sheet(frozen_rows=header, landscape=len(parameters) > 4))


def _shown(search: SearchRecord, most: int) -> Indices:
    count = len(search.generations)
    return early_then_sparse(count, count if search.keeps_all else most)


def _thinning(shown: int, count: int) -> str:
    if shown == count:
        return "" if count else " This fit had no generations."
    return (
        f" Thinned to {shown:,} of the {count:,} generations: the early ones, then ever fewer up "
        "to the last. The option keep=all keeps them all."
    )


def _survivors(search: SearchRecord) -> int:
    return max((len(each.sse) for each in search.generations), default=20)


def _stage_width(search: SearchRecord) -> float:
    return width_for(list({each.stage for each in search.generations}), styles.TEXT, 8, 30)


def _group(generation: int, stage: str, labels: Sequence[Value], numbers: Floats) -> Iterator[Row]:
    """One generation's rows, with a line under the last."""
    for index, (label, row) in enumerate(zip(labels, numbers.tolist(), strict=True)):
        values = (generation, stage, label, *map(_shown_value, row))
        looks = (*[styles.PLAIN] * 3, *map(styles.number_style, row))
        yield Row(values, tuple(map(styles.ruled, looks)) if index == len(labels) - 1 else looks)


def _shown_value(number: float) -> Value:
    """A point where the model fails has an infinite SSE, and a region may be open on one side."""
    return {np.inf: "∞", -np.inf: "−∞"}.get(number, number)


def _add_charts(page: Page, search: SearchRecord, first: Block) -> None:
    """The paper's Figure 1, and the SSE. Their numbers go to the right, off the printed page."""
    shown = early_then_sparse(len(search.generations), _MOST_CHARTED_GENERATIONS)
    generations = [search.searched_generations[index] for index in shown]
    kept = _survivors(search)
    x_axis = count_axis("Generation", len(search.generations))
    columns = [Column("Generation", (shown + 1).tolist(), styles.WHOLE)]

    def line(header: str, values: Floats, name: str, colour: str, mark: Mark) -> Series:
        columns.append(number_column(header, values))
        x = Block(first.row, first.column + 2, len(shown))
        return Series(
            name, x, x.column_at(len(columns) - 1), mark if x.rows > 1 else Mark.POINTS, colour
        )

    charts = []
    parameters = list(enumerate(search.searched))
    for start in range(0, len(parameters), _PARAMETERS_PER_CHART):
        series, drawn, signed = [], [], False
        for index, name in parameters[start : start + _PARAMETERS_PER_CHART]:
            values = [each.best[:, index] for each in generations]
            negative = any((each < 0).any() for each in values)
            label, colour = f"|{name}|" if negative else name, styles.PALETTE[index - start]
            ends_negative = search.params[name] < 0
            legend = f"{label}, ends negative" if ends_negative else label
            mark = Mark.DASHED_LINE if ends_negative else Mark.LINE
            smallest, largest = _sizes(values)
            series.append(line(f"{label} to", largest, legend, colour, mark))
            if kept > 1:
                series.append(line(f"{label} from", smallest, "", colour, mark))
            drawn += [smallest, largest]
            signed |= negative
        y_title = "Parameter's size, without its sign" if signed else "Parameter's value"
        y_axis = _size_axis(y_title, np.array(drawn))
        title = f"Range of the best {kept}" if kept > 1 else "The best point"
        charts.append(Chart(title, x_axis, y_axis, tuple(series)))

    objective = search.objective
    best, worst = np.array([[each.sse[0], each.sse[-1]] for each in generations]).T
    y_axis = _progress_axis(objective, best, worst)
    if y_axis.log:
        best, worst = (np.where(each > 0, each, np.nan) for each in (best, worst))
    series = [line(f"Best {objective}", best, "Best", styles.BLUE, Mark.LINE)]
    if kept > 1:
        legend = f"Worst of the {kept}"
        series.insert(0, line(f"Worst {objective}", worst, legend, styles.GREY, Mark.THIN_LINE))
    charts.append(Chart("Progress", x_axis, y_axis, tuple(series), legend=kept > 1))

    for index, chart in enumerate(charts):
        page.draw(chart, replace(first, row=first.row + index * first.rows))
    page.end_printing(first.column)
    note = Cell("The numbers behind the charts", styles.NOTE, 3)
    page.put(first.row - 2, first.column + 2, note)
    page.put_table(first.row - 1, first.column + 2, columns)


def _size_axis(title: str, lines: Floats) -> Axis:
    """A survivor that strays to 1e-200 goes off the chart, or it would flatten the others."""
    ends = lines[np.isfinite(lines[:, -1]), -1]
    if len(ends):
        lines = lines.clip(float(ends.min()) / _STRAY, float(ends.max()) * _STRAY)
    return axis_for(title, lines, log=True)


def _progress_axis(title: str, best: Floats, worst: Floats) -> Axis:
    """The worst survivor may start off the top, where it would otherwise flatten the best."""
    best, worst = best[np.isfinite(best)], worst[np.isfinite(worst)]
    if not len(best) or best.min() < 0 or best.max() == 0:
        return axis_for(title, best)
    shown = np.concatenate([best, worst[worst / _WORST_SHOWN < best.max()]])
    return axis_for(title, shown, log=bool(shown.max() / 10 > shown.min()))


def _sizes(generations: Sequence[Floats]) -> tuple[Floats, Floats]:
    """The least and greatest magnitude in each generation. Zero cannot go on a log axis."""
    sizes = [np.abs(values[values != 0]) for values in generations]
    ends = np.array([(s.min(), s.max()) if len(s) else (np.nan, np.nan) for s in sizes])
    return ends[:, 0], ends[:, 1]


def add_restart_charts(page: Page, analysis: Analysis) -> Callable[[], None]:
    """Make room for the charts, if there were restarts. The function returned draws them."""
    restarts = analysis.outcome.restarts
    if not restarts:
        return lambda: None
    page.section("Bootstrap restarting", keep=_RESTART_CHART_ROWS + 1)
    page.note(
        f"{len(restarts) - 1:,} of {analysis.job.options.controls.restarts:,} planned restarts "
        "were made. Both lines should level off; if either is still moving at the right, raise "
        "the options restarts and budget. Level lines do not prove that no better fit exists.",
        styles.NOTE,
    )
    return partial(
        _draw_restarts, page, analysis, [page.reserve(_RESTART_CHART_ROWS)[0] for _ in range(2)]
    )


def _draw_restarts(page: Page, analysis: Analysis, places: list[Block]) -> None:
    restarts = analysis.outcome.restarts
    shown = evenly(len(restarts), _MOST_CHARTED_RESTARTS).tolist()
    best = np.array([restarts[index].best for index in shown])
    minima = [restarts[index].minima for index in shown]
    label = f"Best {objective_name(analysis)}"
    page.section("The numbers behind the restart charts")
    table = page.table(
        [
            Column("Restart", shown, styles.WHOLE),
            number_column(label, best),
            Column("Distinct minima", minima, styles.WHOLE),
        ]
    )
    # Rounding error would otherwise be magnified into what looks like progress.
    level = np.ptp(best) <= 1e-6 * abs(best[-1])
    log = bool(best[-1] > 0 and best[0] > 100 * best[-1])
    y_axes = {
        f"{label} so far": axis_for(label, best[-1:] if level else best, log),
        "Distinct minima found": axis_for("Minima", np.array([0, max(*minima, _FEWEST_TICKS)])),
    }
    x_axis = axis_for("Restart", np.array([0, max(shown[-1], _FEWEST_TICKS)]), margin=0)
    for column, ((title, y_axis), place) in enumerate(zip(y_axes.items(), places, strict=True), 1):
        line = Series("", table.column_at(0), table.column_at(column), Mark.LINE, styles.BLUE)
        page.draw(Chart(title, x_axis, y_axis, (line,), legend=False), place)
