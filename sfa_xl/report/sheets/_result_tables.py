"""A table of results on a sheet.

`as_sheet` gives each figure its own format, since parameters of any size share a column. In the
summary of many fits a column holds like figures, so `as_summary_sheet` lines up their decimals.
"""

import math
from collections.abc import Container, Iterable, Iterator
from dataclasses import replace

import numpy as np

from sfa_xl.report._table import (
    EVERY_KIND,
    USUAL_DIGITS,
    Kind,
    ResultColumn,
    ResultTable,
    ResultValue,
)
from sfa_xl.report.sheets import _styles as styles
from sfa_xl.report.sheets._description import Block, Style
from sfa_xl.report.sheets._layout import Cell, Page, width_for


def _format(pattern: str) -> Style:
    return replace(styles.NUMBER, number_format=pattern)


_MOST_KEPT_ROWS = 12  # on the title's printed page; a longer table may break anywhere after them
_MOST_DIGITS = 9  # that a column has room for, with a sign and an exponent
_WIDEST_NOTE = 55  # in digits; set right, it would otherwise be far from its row
_ERROR, _SHORT_ERROR = "Standard error", "Std. error"
_NOTE = replace(styles.REMARK, size=9)
_SHORT_NOTE = 40  # characters, which take two lines of one column
_RIGHT_TEXT = replace(styles.TEXT, align="right")
_DAY, _MOMENT = _format("yyyy-mm-dd"), _format("yyyy-mm-dd hh:mm")
_CORRELATION, _UNDERFLOW = _format("0.0000"), _format('"<1E-300"')


def as_sheet(
    page: Page,
    table: ResultTable,
    *,
    keep: int | None = None,
    open_kinds: Container[Kind] = (Kind.LIMIT,),
    bold_last_label: bool = False,
    compact: bool = False,
) -> None:
    """The title, the rows and the meaning. A table with no title continues the one above it.

    `keep` rows are printed on the title's page. A note goes beside its row if there is room
    for it, and otherwise below it. A `compact` table suits the narrow columns of a summary.
    """
    if table.title:
        page.section(table.title, keep or min(len(table) + 2, _MOST_KEPT_ROWS))
    else:
        page.gap()
    width = sum(column.kind is not Kind.NOTE for column in table.columns)
    spans = page.spans(width, NARROWEST_TEXT)
    spare = page.text_columns - sum(spans) if width < len(table.columns) else 0

    def spread(cells: list[Cell]) -> list[Cell]:
        return [replace(cell, span=span) for cell, span in zip(cells, spans, strict=False)]

    headers = header_cells(table, _SHORT_ERROR if compact else _ERROR)
    page.row(*spread(headers), *[Cell(None, styles.HEADER, spare)] * (spare > 0))
    beside = page.narrowed(Block(1, sum(spans) + 1, 1, spare), _WIDEST_NOTE).columns
    digits = USUAL_DIGITS if compact else _MOST_DIGITS
    rows = row_cells(table, most_digits=digits, open_kinds=open_kinds)
    for number, cells in enumerate(rows, 1):
        if bold_last_label and number == len(table):
            cells[0] = replace(cells[0], style=styles.LABEL)
        note = cells.pop().value if len(cells) > width else None
        if note and (spare > 1 or (spare and len(str(note)) <= _SHORT_NOTE)):
            page.row(*spread(cells), Cell(note, replace(_NOTE, align="right"), beside))
            continue
        page.row(*spread(cells))
        if note:
            page.row(Cell(), Cell(note, _NOTE, page.text_columns - 1))
    if table.meaning:
        page.note(table.meaning, styles.NOTE)


def add_findings(page: Page, tables: Iterable[ResultTable], *, compact: bool = False) -> None:
    for table in tables:
        as_sheet(page, table, open_kinds=EVERY_KIND, compact=compact)


def labels_of(tables: Iterable[ResultTable]) -> list[str]:
    """What the first column of their page has to hold."""
    return [str(label or "") for table in tables for label in table.columns[0].values]


def header_cells(table: ResultTable, error: str = _ERROR) -> list[Cell]:
    columns = table.headed({Kind.STANDARD_ERROR: error}).columns
    first, *others = (column.heading for column in columns)
    return [Cell(first, styles.HEADER), *(Cell(each, styles.NUMBER_HEADER) for each in others)]


def row_cells(
    table: ResultTable,
    *,
    most_digits: int = _MOST_DIGITS,
    open_kinds: Container[Kind] = (Kind.LIMIT,),
    undefined: str = "–",
) -> Iterator[list[Cell]]:
    """The first column is set left and the others right. Infinity is "open" in the `open_kinds`."""
    looks = {each.key: _given_style(each) for each in table.columns if each.kind is Kind.GIVEN}

    def cell(value: ResultValue, column: ResultColumn, digits: int) -> Cell:
        kind = column.kind
        if column.is_text or value is None:
            style = styles.REMARK if kind is Kind.NOTE else _RIGHT_TEXT if value else None
            return Cell(value or None, style)
        if isinstance(value, float) and column.is_date(value):
            return Cell(value, _MOMENT if value % 1 else _DAY)
        if kind is Kind.GIVEN:
            return Cell(value, looks[column.key])
        if isinstance(value, str):
            return Cell(value, styles.NUMBER)
        if not math.isfinite(value):
            is_open = math.isinf(value) and kind in open_kinds
            return Cell("open" if is_open else undefined, styles.NUMBER)
        if kind is Kind.COUNT:
            return Cell(value)
        if kind is Kind.CORRELATION:
            return Cell(value, _CORRELATION)
        if kind is Kind.P_VALUE and value == 0:
            return Cell(value, _UNDERFLOW)
        return Cell(value, styles.number_style(value, digits))

    for (label, first, _), *figures in table.figures(most_digits):
        left = Cell(label, None if first.is_text else styles.PLAIN)
        yield [left, *(cell(*each) for each in figures)]


def _given_style(column: ResultColumn) -> Style:
    given = np.array([value for value in column.values if not isinstance(value, str)])
    return styles.data_style(given) if len(given) else _RIGHT_TEXT


# Widths, in digits. Text that is wider than the last wraps.
_SHORT_WIDTH, _NUMBER_WIDTH, GAP_WIDTH, NARROWEST_TEXT, WIDEST_TEXT = 9, 13, 2, 12, 44
_SHORT_FORMATS = {
    Kind.INFORMATION_CRITERION: _format("0.00"),
    Kind.AKAIKE_WEIGHT: _format("0.000"),
    Kind.TEST_STATISTIC: _format("[<100000]0.00;0.0E+00"),
    Kind.P_VALUE: _format("[<0.001]0.0E+00;0.000"),
}


def as_summary_sheet(page: Page, table: ResultTable) -> None:
    """On a page of `summary_widths`. Row by row, so that a long message makes its row taller."""
    columns = _spaced(table.headed({Kind.STANDARD_ERROR: _SHORT_ERROR}))
    page.section(table.title)
    page.row(
        *(
            Cell(each.heading or None, styles.HEADER if each.is_text else styles.NUMBER_HEADER)
            for each in columns
        )
    )
    looks = list(map(_column_style, columns))
    for values in zip(*(each.values for each in columns), strict=True):
        page.row(*map(_summary_cell, values, looks))
    if table.meaning:
        page.note(table.meaning, styles.NOTE)


def summary_widths(table: ResultTable) -> list[float]:
    return list(map(_width, _spaced(table)))


def _spaced(table: ResultTable) -> list[ResultColumn]:
    """With an empty column wherever text, set left, would touch the numbers before it."""
    columns: list[ResultColumn] = []
    for column in table.columns:
        if column.is_text and columns and not columns[-1].is_text:
            columns.append(ResultColumn("gap", "", Kind.COUNT, [None] * len(table)))
        columns.append(column)
    return columns


def _width(column: ResultColumn) -> float:
    if column.is_text:
        texts = [column.heading, *(str(value or "") for value in column.values)]
        return width_for(texts, styles.HEADER, NARROWEST_TEXT, WIDEST_TEXT)
    if column.kind in _SHORT_FORMATS:
        return _SHORT_WIDTH
    return _NUMBER_WIDTH if column.heading else GAP_WIDTH


def _column_style(column: ResultColumn) -> Style:
    if column.is_text:
        return styles.REMARK if column.kind is Kind.NOTE else styles.TEXT
    if column.kind in _SHORT_FORMATS:
        return _SHORT_FORMATS[column.kind]
    numbers = [value for value in column.values if isinstance(value, float)]
    if not numbers:
        return styles.WHOLE
    # An error of 74 beside one of 0.2 needs more decimals, not an exponent.
    fewest = 4 if column.kind in (Kind.STANDARD_ERROR, Kind.R_SQUARED) else USUAL_DIGITS
    formats = [styles.column_style(numbers, digits) for digits in range(fewest, USUAL_DIGITS + 1)]
    return next((each for each in formats if "E" not in each.number_format), formats[0])


def _summary_cell(value: ResultValue, style: Style) -> Cell:
    if isinstance(value, float) and not math.isfinite(value):
        return Cell("none" if math.isnan(value) else "open", styles.NUMBER)
    return Cell(None if value == "" else value, style)
