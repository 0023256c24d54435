"""Charts that hold their own numbers, and their places on a page.

A chart can only draw from cells, so its numbers go at the foot of its sheet, off the printed page.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from sfa_xl.base import Floats
from sfa_xl.report.sheets import _styles as styles
from sfa_xl.report.sheets._chart_geometry import to_one_scale
from sfa_xl.report.sheets._description import Axis, Block, Chart, Mark, Series
from sfa_xl.report.sheets._layout import ROW_HEIGHT, Column, Page, number_column

# In rows. To be on the first page the main chart may become short, and any other only ample.
TALL, _AMPLE, SHORT = 20, 16, 13
_NOTE_ROWS = 1  # kept free under a chart, for its note
LEAST_ROOM = (SHORT + _NOTE_ROWS + 1) * ROW_HEIGHT
_SMALLEST_PRINT = 0.65  # the scale at which 11-point text is 7-point
# On a page wider than this many digits, a chart keeps a shape of about two to one.
_WIDEST, _DIGITS_TO_A_ROW = 160, 6.5
_BESIDE_AXES, _AROUND_AXES = 4.0, 6.0  # in rows' heights: the room that titles and labels take


@dataclass(frozen=True)
class Trace:
    """One with no name is left out of the legend. `error` is half the length of each error bar."""

    name: str
    mark: Mark
    colour: str
    x: Floats
    y: Floats
    error: Floats | None = None
    error_is_across: bool = False


@dataclass(frozen=True)
class Plot:
    title: str
    x_axis: Axis
    y_axis: Axis
    traces: tuple[Trace, ...]
    notes: tuple[str, ...] = ()
    to_scale: bool = False  # a unit is to be as long on one axis as on the other


class Plots:
    """Those of one page. Each is given its place as it comes, and `draw` ends the page."""

    def __init__(self, page: Page) -> None:
        self._page = page
        self._placed: list[tuple[Plot, Block]] = []
        self._said: set[str] = set()

    def add(self, plots: Sequence[Plot], rows: int = TALL, followed_by: int = 0) -> None:
        """With their notes below them. A note is said once on a sheet.

        They leave room on the first page for the rows that they are `followed_by`, if they can.
        """
        page = self._page
        if plots and not self._placed:
            for room in (LEAST_ROOM + (_AMPLE - SHORT) * ROW_HEIGHT, LEAST_ROOM):
                page.widen_for(room, _SMALLEST_PRINT)
        for index, plot in enumerate(plots):
            page.gap()
            first = not self._placed
            height = min(rows, self._height(len(plots) - index, followed_by, first) or rows)
            (place,) = page.reserve(height)
            if page.narrowed(place, _WIDEST) != place:
                place = page.narrowed(place, height * _DIGITS_TO_A_ROW)
            self._placed.append((plot, place))
        for note in dict.fromkeys(note for plot in plots for note in plot.notes):
            if note not in self._said:
                self._said.add(note)
                page.note(note, styles.NOTE)

    def _height(self, count: int, followed_by: int, first: bool) -> int | None:
        """For the next of so many charts, such that as much as can fits on the first page."""
        free = int(self._page.room_on_first_page() // ROW_HEIGHT) - _NOTE_ROWS
        shares = [(free - followed_by) // count, *(free // n for n in range(count, 0, -1))]
        ample = next((each for each in shares if each >= _AMPLE), None)
        return ample or (free if first and free >= SHORT else None)

    def _shape_of(self, place: Block) -> float:
        """The width over the height of what lies within the axes."""
        digits = self._page.width_of(place)
        return (2 * digits / _DIGITS_TO_A_ROW - _BESIDE_AXES) / (place.rows - _AROUND_AXES)

    def draw(self) -> None:
        """The numbers go in one long table."""
        page = self._page
        page.section("The numbers behind the charts")
        row = page.next_row + 1
        for plot, place in self._placed:
            series = []
            for trace in plot.traces:
                x, y, error = (Block(row, column, len(trace.x)) for column in (2, 3, 4))
                bars = None if trace.error is None else error
                series.append(
                    Series(trace.name, x, y, trace.mark, trace.colour, bars, trace.error_is_across)
                )
                row += len(trace.x)
            legend = any(trace.name for trace in plot.traces)
            axes = plot.x_axis, plot.y_axis
            axes = to_one_scale(*axes, self._shape_of(place)) if plot.to_scale else axes
            page.draw(Chart(plot.title, *axes, tuple(series), legend), place)
        page.table(_columns([trace for plot, _ in self._placed for trace in plot.traces]))


def _columns(traces: Sequence[Trace]) -> list[Column]:
    def joined(header: str, parts: Iterable[Floats]) -> Column:
        return number_column(header, np.concatenate(list(parts)))

    names = [
        None if index else each.name or each.mark.name.lower().replace("_", " ")
        for each in traces
        for index in range(len(each.x))
    ]
    columns = [
        Column("Series", names, styles.ONE_LINE),
        joined("Across", (each.x for each in traces)),
        joined("Up", (each.y for each in traces)),
    ]
    if any(each.error is not None for each in traces):
        errors = (each.x * np.nan if each.error is None else each.error for each in traces)
        columns.append(joined("Error bar", errors))
    return columns
