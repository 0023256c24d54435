"""The sheet on which the funnel runs one generation at a time, and where its parts lie.

From the left: the settings and a chart; Progress, a row for each generation; Generations, a block
of rows for each; and a copy of the data. The tables grow downwards from one row of headers.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

from sfa_xl.report.sheets import _styles as styles
from sfa_xl.report.sheets._description import Axis, Block, Chart, Mark, Series, Sheet, Style, Value
from sfa_xl.report.sheets._layout import Cell, Column, Page, width_for

TITLE = "Funnel, step by step"
HEADER_ROW = 2
FIRST_TABLE_COLUMN = 4
NOT_STARTED = "Choose Step for one generation, or Run to go on until the funnel stops."

_DATA = "Data"
_CHARTED_GENERATIONS = 1000
_NUMBER_WIDTH = 13
_NUMBER_INPUT = replace(styles.INPUT, align="left")


class Setting(StrEnum):
    """The labels in column A, from the row after the headers. Each value is in column B."""

    MODEL = "Model"
    OPTIONS = "Options"
    RD = "RD (%)"
    RS = "RS (ticks)"
    SEED = "Seed"
    GENERATION = "Generation"
    ROW = "Starts in row"
    STATUS = "Status"


class Part(StrEnum):
    """What a row of a generation's block holds."""

    OFFSPRING = "Offspring"
    BEST = "Best"
    REGION_FROM = "Region from"
    REGION_TO = "Region to"


@dataclass(frozen=True)
class StepLayout:
    """Each table's header cells, for a model with these parameters."""

    parameters: tuple[str, ...]
    objective: str = "SSE"

    @property
    def progress_headers(self) -> list[str]:
        ends = [f"{name} {end}" for name in self.parameters for end in ("from", "to")]
        return ["Generation", f"Best {self.objective}", *ends]

    @property
    def generation_headers(self) -> list[str]:
        return ["Generation", "Part", "Number", *self.parameters, self.objective]

    @property
    def progress(self) -> Block:
        return Block(HEADER_ROW, FIRST_TABLE_COLUMN, 1, len(self.progress_headers))

    @property
    def generations(self) -> Block:
        return Block(HEADER_ROW, self.progress.last_column + 2, 1, len(self.generation_headers))

    @property
    def data_column(self) -> int:
        return self.generations.last_column + 2


def setting_row(setting: Setting) -> int:
    return HEADER_ROW + 1 + list(Setting).index(setting)


def step_sheet(
    name: str,
    layout: StepLayout,
    inputs: Mapping[Setting, Value],
    data: Mapping[str, Sequence[Value]],
    title: str = _DATA,
) -> Sheet:
    """A funnel that has not started. Under another `title`, the last table is only a record."""
    tables = [layout.progress_headers, layout.generation_headers, list(data)]
    widths = [14.0, 44.0]
    for headers in tables:
        widths += [2, *(width_for([h], styles.HEADER, _NUMBER_WIDTH, 40) for h in headers)]
    page = Page(name, widths, text_columns=2)
    page.title(TITLE)
    page.row(Cell("Settings", styles.HEADER), Cell(None, styles.HEADER))
    _add_settings(page, inputs)
    page.draw(_chart(layout), page.reserve(18)[0])

    columns = [[Column(header, [], styles.NUMBER) for header in headers] for headers in tables[:2]]
    columns[1][1] = Column(layout.generation_headers[1], [], styles.PLAIN)
    columns.append(
        [
            Column(key, values, styles.INPUT if title == _DATA else None)
            for key, values in data.items()
        ]
    )
    starts = (layout.progress.column, layout.generations.column, layout.data_column)
    titles = ("Progress: the range of the best points", "Generations", title)
    for start, heading, table in zip(starts, titles, columns, strict=True):
        page.put(HEADER_ROW - 1, start, Cell(heading, styles.SECTION, len(table)))
        page.put_table(HEADER_ROW, start, table)
    sheet = page.sheet(frozen_rows=HEADER_ROW, gridlines=True, landscape=True)
    return replace(sheet, column_styles=_column_styles(layout))


def _column_styles(layout: StepLayout) -> tuple[Style | None, ...]:
    """The rows to come are only given values, which in one column may span many decades."""
    progress, generations = layout.progress, layout.generations
    figures = {
        *range(progress.column + 1, generations.column - 1),
        *range(generations.last_column - len(layout.parameters), generations.last_column + 1),
    }
    columns = range(1, generations.last_column + 1)
    return tuple(styles.SCIENTIFIC if column in figures else None for column in columns)


def _add_settings(page: Page, inputs: Mapping[Setting, Value]) -> None:
    state: dict[Setting, Value] = {Setting.GENERATION: 0, Setting.ROW: None}
    for setting in Setting:
        label = Cell(setting.value, styles.LABEL)
        if setting in inputs:
            look = styles.TEXT_INPUT if isinstance(inputs[setting], str) else _NUMBER_INPUT
            page.row(label, Cell(inputs[setting] if inputs[setting] != "" else None, look))
        elif setting in state:
            page.row(label, Cell(state[setting], styles.PLAIN))
        else:
            row = page.row(label)
            page.put(row, 2, Cell(NOT_STARTED, styles.at_top(styles.TEXT)), rows=4)


def _chart(layout: StepLayout) -> Chart:
    """The paper's Figure 1, over rows that fill as the funnel runs."""
    x = Block(HEADER_ROW + 1, layout.progress.column, _CHARTED_GENERATIONS)
    series = [
        Series("" if end else name, x, x.column_at(2 + 2 * index + end), Mark.LINE, colour)
        for index, (name, colour) in enumerate(zip(layout.parameters, styles.PALETTE, strict=False))
        for end in (0, 1)
    ]
    value = Axis("Parameter value", log=True, number_format="0E+00")
    return Chart("Range of the best points", Axis("Generation", low=0), value, tuple(series))
