"""Stack titles, wrapped notes, tables and charts down a sheet, in rows that fit their text."""

import math
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from sfa_xl.base import Floats, heartbeat
from sfa_xl.report.sheets import _styles as styles
from sfa_xl.report.sheets._description import (
    Block,
    Chart,
    Printing,
    Row,
    Sheet,
    Style,
    Value,
    column_count,
)

_Item = TypeVar("_Item")

_GAP_HEIGHT = 9.0
# In points, inside the margins of the squatter paper: Letter upright, and A4 on its side. The
# heights have a line to spare.
_PORTRAIT, _LANDSCAPE = (526.0, 683.0), (756.0, 486.0)
_DIGIT_POINTS = 5.25

ROW_HEIGHT = 15.0
MAX_ROW_HEIGHT = 409.0

_NARROW = frozenset(" !'(),.:;I[]`fijlrt|-")
_WIDE = frozenset("%@MWmw")
# Fonts and zoom levels differ a little, and spare room is better than a hidden line.
_SAFETY = 1.06
_CELL_PADDING = 1.0


@dataclass(frozen=True)
class Cell:
    """A value with its own style, over one or more columns."""

    value: Value = None
    style: Style | None = None
    span: int = 1


@dataclass(frozen=True)
class Column:
    """A table's column. With no style, each value gets the one that suits it."""

    header: str
    values: Sequence[Value]
    style: Style | None = None


class Page:
    """A sheet under construction. Each call adds rows below the last and says where they went."""

    def __init__(self, name: str, widths: Sequence[float], text_columns: int | None = None) -> None:
        """Titles, notes and charts spread over the first `text_columns`, by default all."""
        self._name = name
        self._widths = tuple(widths)
        self.text_columns = text_columns or len(self._widths)
        self._rows: list[Row] = []
        self._merges: list[Block] = []
        self._charts: list[tuple[Chart, Block]] = []
        self._kept_together: list[Block] = []
        self._printed: Block | None = None
        self.printed_columns = self.text_columns
        self.landscape = False

    @property
    def next_row(self) -> int:
        return len(self._rows) + 1

    def row(self, *cells: Cell) -> int:
        """One row, tall enough for its text."""
        values: list[Value] = []
        looks: list[Style | None] = []
        height = ROW_HEIGHT
        for cell in cells:
            place = Block(self.next_row, len(values) + 1, 1, cell.span)
            style = cell.style or style_for(cell.value)
            if cell.span > 1:
                self._merges.append(place)
            if isinstance(cell.value, str) and style:
                height = max(height, text_height(cell.value, self._width_of(place), style))
            values += [cell.value] + [None] * (cell.span - 1)
            looks += [style] * cell.span
        if height > ROW_HEIGHT and not any(look and look.fill for look in looks):
            looks = [look and styles.at_top(look) for look in looks]
        self._rows.append(Row(tuple(values), tuple(looks), min(height, MAX_ROW_HEIGHT)))
        return len(self._rows)

    def rows(self, rows: Iterable[Row]) -> Block:
        """Ready-made rows."""
        first = self.next_row
        self._rows += rows
        return Block(first, 1, self.next_row - first, len(self._widths))

    def gap(self) -> None:
        self._rows.append(Row(height=_GAP_HEIGHT))

    def title(self, text: str) -> int:
        return self.row(Cell(text, styles.TITLE, self.text_columns))

    def header(self, label: str, *numbers: str) -> int:
        """The header of a table whose rows are a label and then numbers."""
        return self.row(
            Cell(label, styles.HEADER), *(Cell(n, styles.NUMBER_HEADER) for n in numbers)
        )

    def section(self, text: str, keep: int = 2) -> int:
        """A ruled heading after a gap, printed on the same page as the next `keep` rows."""
        self.gap()
        self._kept_together.append(Block(self.next_row, 1, keep + 1))
        return self.row(Cell(text, styles.SECTION, self.text_columns))

    def note(self, text: str, style: Style = styles.TEXT) -> None:
        """A wrapped paragraph."""
        for piece in self._pieces(text, Block(1, 1, 1, self.text_columns), style):
            self.row(Cell(piece, style, self.text_columns))

    def fact(self, label: str, text: str, style: Style = styles.TEXT) -> None:
        """A label in the first column and wrapped text beside it."""
        place = Block(1, 2, 1, self.text_columns - 1)
        for index, piece in enumerate(self._pieces(text, place, style)):
            self.row(
                Cell(None if index else label, styles.LABEL), Cell(piece, style, place.columns)
            )

    def facts(self, facts: Iterable[tuple[str, str]]) -> None:
        for label, text in facts:
            self.fact(label, text)

    def table(self, columns: Sequence[Column]) -> Block:
        """A header and columns that may differ in length. Returns the cells below the header."""
        self.row(*(Cell(column.header, header_style(column)) for column in columns))
        body = self.rows(body_rows(columns))
        return Block(body.row, 1, body.rows, len(columns))

    def put(self, row: int, column: int, *cells: Cell, rows: int = 1) -> None:
        """Cells at a given place, such as beside a table. No row's height changes."""
        self._rows += [Row()] * (row + rows - self.next_row)
        for cell in cells:
            old = self._rows[row - 1]
            style = cell.style or style_for(cell.value)
            values = _spliced(old.values, column, [cell.value] + [None] * (cell.span - 1))
            looks = _spliced(old.styles, column, [style] * cell.span)
            self._rows[row - 1] = Row(values, looks, old.height)
            if rows > 1 or cell.span > 1:
                self._merges.append(Block(row, column, rows, cell.span))
            column += cell.span

    def put_table(self, row: int, column: int, columns: Sequence[Column]) -> None:
        """A table beside another, with its header in the given row."""
        self.put(row, column, *(Cell(each.header, header_style(each)) for each in columns))
        for number, each in enumerate(body_rows(columns), row + 1):
            self.put(number, column, *map(Cell, each.values, each.styles))

    def put_note(self, row: int, column: int, cell: Cell) -> int:
        """A paragraph beside a table, over as many rows as it needs. Returns the next free row."""
        width = self._width_of(Block(row, column, 1, cell.span))
        height = text_height(str(cell.value), width, cell.style or styles.TEXT)
        rows = math.ceil(height / ROW_HEIGHT)
        self.put(row, column, cell, rows=rows)
        return row + rows

    def reserve(self, rows: int, across: int = 1) -> list[Block]:
        """Room for charts side by side, to be drawn once their numbers have a place."""
        band = self.rows([Row(height=ROW_HEIGHT)] * rows)
        edges = [self.text_columns * index // across for index in range(across + 1)]
        return [Block(band.row, edges[i] + 1, rows, edges[i + 1] - edges[i]) for i in range(across)]

    def width_of(self, place: Block) -> float:
        """In digits."""
        return sum(self._widths[place.column - 1 : place.last_column])

    def narrowed(self, place: Block, widest: float) -> Block:
        """Without the columns that take it past this width."""
        while place.columns > 1 and self._width_of(place) > widest:
            place = replace(place, columns=place.columns - 1)
        return place

    def spans(self, count: int, narrowest: float) -> list[int]:
        """How many columns each of a table's takes, so as to be this wide if the page allows."""
        spans, column = [1], 2
        for remaining in range(count - 2, -1, -1):
            place = Block(1, column)
            last = self.text_columns - remaining
            while self._width_of(place) < narrowest and place.last_column < last:
                place = replace(place, columns=place.columns + 1)
            spans.append(place.columns)
            column += place.columns
        return spans

    def print_scale(self, landscape: bool) -> float:
        wide, _ = _LANDSCAPE if landscape else _PORTRAIT
        return min(1.0, wide / _DIGIT_POINTS / self._width_of(Block(1, 1, 1, self.printed_columns)))

    def room_on_first_page(self, landscape: bool | None = None) -> float:
        """In points, below the rows so far. Negative once they have filled it."""
        used = sum(each.height or ROW_HEIGHT for each in self._rows)
        return self._page_height(self.landscape if landscape is None else landscape) - used

    def widen_for(self, room: float, smallest_scale: float) -> None:
        """A wider sheet is printed smaller, which may leave this much room on its first page."""
        height = self._page_height(self.landscape)
        if (lacking := room - self.room_on_first_page()) > 0:
            paper = (_LANDSCAPE if self.landscape else _PORTRAIT)[0] / _DIGIT_POINTS
            scale = self.print_scale(self.landscape) * height / (height + lacking)
            if scale >= smallest_scale:
                factor = paper / scale / self._width_of(Block(1, 1, 1, self.printed_columns))
                self._widths = tuple(math.ceil(2 * factor * each) / 2 for each in self._widths)

    def _page_height(self, landscape: bool) -> float:
        return (_LANDSCAPE if landscape else _PORTRAIT)[1] / self.print_scale(landscape)

    def draw(self, chart: Chart, place: Block) -> None:
        self._charts.append((chart, place))
        self._kept_together.append(place)

    def end_printing(self, columns: int | None = None) -> None:
        """Leave the rows that follow off the paper, and all but so many columns."""
        rows = max([len(self._rows), *(place.last_row for _, place in self._charts)])
        self.printed_columns = columns or self.printed_columns
        self._printed = Block(1, 1, rows, self.printed_columns)

    def sheet(
        self,
        *,
        frozen_rows: int = 0,
        frozen_columns: int = 0,
        gridlines: bool = False,
        landscape: bool = False,
    ) -> Sheet:
        """The finished sheet. Its last frozen row is repeated on every printed page."""
        self._fix_heights()
        landscape |= self.landscape
        if self._printed is None:
            self.printed_columns = len(self._widths)
        starts = self._page_starts(landscape) if self._charts else ()
        return Sheet(
            self._name,
            tuple(self._rows),
            self._widths,
            tuple(self._merges),
            tuple(self._charts),
            frozen_rows,
            frozen_columns,
            gridlines,
            Printing(landscape, self._printed, frozen_rows or None, starts),
        )

    def _fix_heights(self) -> None:
        """A row with no height follows the host's default font, so no chart or note is on one."""
        tall = [*(place for _, place in self._charts), *(m for m in self._merges if m.rows > 1)]
        last = max((block.last_row for block in tall), default=0)
        self._rows += [Row()] * (last - len(self._rows))
        merged = {(block.row, block.column) for block in self._merges}
        for number, row in enumerate(self._rows[:last], 1):
            if row.height is None:
                cells = enumerate(zip(row.values, row.styles, strict=False), 1)
                needed = [
                    text_height(value, self._width_of(Block(number, column)), style)
                    for column, (value, style) in cells
                    if isinstance(value, str) and style and (number, column) not in merged
                ]
                height = min(max(needed, default=ROW_HEIGHT), MAX_ROW_HEIGHT)
                self._rows[number - 1] = replace(row, height=height)

    def _width_of(self, place: Block) -> float:
        return sum(self._widths[place.column - 1 : place.last_column]) or 9.0

    def _pieces(self, text: str, place: Block, style: Style) -> list[str]:
        """Text that is too long for the tallest row goes on in the next."""
        if len(text) < 2 or text_height(text, self._width_of(place), style) <= MAX_ROW_HEIGHT:
            return [text]
        middle = len(text) // 2
        cut = text.rfind(" ", middle // 2, middle) + 1 or middle
        return self._pieces(text[:cut], place, style) + self._pieces(text[cut:], place, style)

    def _page_starts(self, landscape: bool) -> tuple[int, ...]:
        """Page breaks that cut no chart in two and strand no heading."""
        area = self._printed or Block(1, 1, len(self._rows), len(self._widths))
        last = min(area.rows, max(block.last_row for block in self._kept_together))
        room = self._page_height(landscape)
        tied = {row for b in self._kept_together for row in range(b.row + 1, b.last_row + 1)}
        starts: list[int] = []
        top = free = 1
        for row in range(1, last + 1):
            free = free if row in tied else row
            used = sum(each.height or ROW_HEIGHT for each in self._rows[top - 1 : row])
            if used > room and free > top:
                starts.append(top := free)
        return tuple(starts)


def unprinted(sheet: Sheet) -> Sheet:
    """Left out when the whole workbook is printed.

    A file has no flag for that, so the print area is one empty cell, beyond all the others.
    """
    beyond = Block(1, max(column_count(sheet), len(sheet.widths)) + 1)
    return replace(sheet, printing=replace(sheet.printing, area=beyond))


def number_column(header: str, values: Floats) -> Column:
    """A column of results in one format."""
    numbers = values.tolist()
    return Column(header, numbers, styles.column_style(numbers))


def style_for(value: Value) -> Style | None:
    """Text wraps on the left; a number shows six significant digits on the right."""
    if value is None:
        return None
    if isinstance(value, str):
        return styles.TEXT
    if isinstance(value, int):
        return styles.WHOLE
    return styles.number_style(value) if isinstance(value, float) else styles.NUMBER


def header_style(column: Column) -> Style | None:
    """A header is aligned like its column. A column with no header is a spacer."""
    if not column.header:
        return None
    style = column.style or style_for(column.values[0] if len(column.values) else 0.0)
    return styles.HEADER if style and style.align == "left" else styles.NUMBER_HEADER


def body_rows(columns: Sequence[Column]) -> list[Row]:
    """Columns turned into rows. Rows share their styles, which keeps long tables light."""
    rows: list[Row] = []
    for end in sorted({len(column.values) for column in columns}):
        start = len(rows)
        parts = [column.values[start:end] or [None] * (end - start) for column in columns]
        shared = tuple(column.style if len(column.values) > start else None for column in columns)
        varied = any(column.style is None and len(column.values) > start for column in columns)
        for values in zip(*parts, strict=True):
            heartbeat()
            own = zip(values, shared, strict=True)
            rows.append(Row(values, tuple(s or style_for(v) for v, s in own) if varied else shared))
    return rows


def _spliced(
    old: Sequence[_Item | None], column: int, new: Sequence[_Item | None]
) -> tuple[_Item | None, ...]:
    padding = [None] * (column - 1 - len(old))
    return (*old[: column - 1], *padding, *new, *old[column - 1 + len(new) :])


def text_width(text: str, style: Style) -> float:
    """In column-width units: the width of a digit in 11-point Calibri."""
    scale = _SAFETY * style.size / 11 * (1.04 if style.bold else 1.0)
    return scale * sum(map(_letter_width, text))


def text_height(text: str, width: float, style: Style) -> float:
    """The height in points of a row that shows all of the text in a cell so wide."""
    room = max(width - _CELL_PADDING, 1.0)
    lines = sum(_lines(line, room, style) for line in text.split("\n")) if style.wrap else 1
    return max(ROW_HEIGHT, math.ceil(lines * ROW_HEIGHT * style.size / 11))


def width_for(texts: list[str], style: Style, least: float, most: float) -> float:
    """A column width that holds each of the texts on one line, within limits."""
    widest = max((text_width(text[:200], style) for text in texts), default=0.0)
    return min(max(math.ceil(widest + _CELL_PADDING + 1), least), most)


def _lines(paragraph: str, room: float, style: Style) -> int:
    lines, used, space = 1, 0.0, text_width(" ", style)
    for word in paragraph.split(" "):
        width = text_width(word, style)
        if used and used + width > room:
            lines, used = lines + 1, 0.0
        # A long formula breaks at some operator short of the edge.
        extra, width = divmod(width * 1.1, room) if width > room else (0, width)
        lines, used = lines + int(extra), used + width + space
    return lines


def _letter_width(letter: str) -> float:
    if letter in _NARROW:
        return 0.58
    if letter in _WIDE:
        return 1.65
    if letter.isascii():
        return 1.2 if letter.isupper() else 1.0
    return 2.1 if unicodedata.east_asian_width(letter) in "WF" else 1.2
