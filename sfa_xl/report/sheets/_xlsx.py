"""Sheets as an .xlsx file. The same sheets always give the same bytes.

openpyxl writes everything but the cells. Its own cell writer rounds numbers to 16 digits, stores
no value beside a formula, and reads meaning into text that starts with "=" or "#".

Excel reads a missing element of a chart as the schema's default, which is often "true" where
LibreOffice assumes "false". So every flag is written out: delete, overlay, smooth, varyColors,
roundedCorners.
"""

import datetime as dt
import io
import math
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import BinaryIO, Literal, cast
from xml.sax.saxutils import escape

from openpyxl import Workbook
from openpyxl.cell import Cell as XlsxCell
from openpyxl.chart import ScatterChart
from openpyxl.chart.axis import ChartLines, NumericAxis
from openpyxl.chart.data_source import (
    AxDataSource,
    NumData,
    NumDataSource,
    NumFmt,
    NumRef,
    NumVal,
    StrData,
    StrRef,
    StrVal,
)
from openpyxl.chart.error_bar import ErrorBars
from openpyxl.chart.legend import Legend, LegendEntry
from openpyxl.chart.marker import Marker
from openpyxl.chart.series import SeriesLabel, XYSeries
from openpyxl.chart.shapes import GraphicalProperties
from openpyxl.chart.text import RichText, Text
from openpyxl.chart.title import Title
from openpyxl.drawing.line import LineProperties
from openpyxl.drawing.spreadsheet_drawing import AnchorMarker, TwoCellAnchor
from openpyxl.drawing.text import (
    CharacterProperties,
    Paragraph,
    ParagraphProperties,
    RegularTextRun,
    RichTextProperties,
)
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from openpyxl.utils import quote_sheetname
from openpyxl.worksheet.cell_range import CellRange
from openpyxl.worksheet.datavalidation import DataValidation
from openpyxl.worksheet.dimensions import ColumnDimension
from openpyxl.worksheet.page import PageMargins
from openpyxl.worksheet.pagebreak import Break
from openpyxl.worksheet.properties import PageSetupProperties
from openpyxl.worksheet.worksheet import Worksheet
from openpyxl.writer.excel import ExcelWriter

from sfa_xl.base import heartbeat, printable
from sfa_xl.data import column_letters
from sfa_xl.report.sheets._description import (
    Axis,
    Block,
    Chart,
    Formula,
    Mark,
    Printing,
    Series,
    Sheet,
    Style,
    Value,
    address,
    column_count,
    storable,
)

# The earliest time that a zip file can hold stands for "no time".
_NO_TIME = (1980, 1, 1, 0, 0, 0)
_EMPTY_CELLS = re.compile(rb"<sheetData\s*/>|<sheetData>\s*</sheetData>")
_DIMENSION = re.compile(rb'(?<=<dimension ref=")[^"]*')

_ROWS_PER_CHUNK = 2000
# What XML cannot carry is spelled _xHHHH_, so text that looks like that needs it too.
_NEEDS_CODE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")

_POINT = 12_700  # drawing units
_LINE_WIDTHS = {Mark.LINE: 1.75, Mark.THIN_LINE: 0.75, Mark.DASHED_LINE: 1.25}
_LONGEST_TITLE = 70
_INK, _FRAME, _GRID, _PAPER = "333333", "999999", "E4E4E4", "FFFFFF"
_RING = 3  # in points: a hollow marker's size less that of its hole


def write_xlsx(sheets: Sequence[Sheet], file: BinaryIO) -> None:
    """openpyxl builds the workbook with empty sheets; their cells go in as it is copied out."""
    book = _new_book()
    for sheet in sheets:
        _set_up(book.create_sheet(sheet.name), sheet)
    style_ids = {style: _style_id(book.worksheets[0], style) for style in _styles_in(sheets)}
    by_part = {f"xl/worksheets/sheet{index}.xml": sheet for index, sheet in enumerate(sheets, 1)}
    with _packed(book) as empty, zipfile.ZipFile(file, "w") as archive:
        # Programs that tell a file's type by its first bytes look for [Content_Types].xml there.
        for name in sorted(empty.namelist()):
            entry = zipfile.ZipInfo(name, _NO_TIME)
            entry.compress_type = zipfile.ZIP_DEFLATED
            entry.create_system = 0
            with archive.open(entry, "w") as part:
                if name in by_part:
                    before, after = _around_cells(empty.read(name), by_part[name])
                    part.write(before)
                    part.writelines(sheet_data(by_part[name], style_ids))
                    part.write(after)
                else:
                    part.write(empty.read(name))


def _new_book() -> Workbook:
    book = Workbook()
    book.remove(book.worksheets[0])
    book.properties.creator = "sfa-xl"
    book.properties.created = book.properties.modified = dt.datetime(*_NO_TIME)
    return book


def _packed(book: Workbook) -> zipfile.ZipFile:
    buffer = io.BytesIO()
    # Workbook.save would stamp the file with the time.
    ExcelWriter(book, zipfile.ZipFile(buffer, "w")).save()
    return zipfile.ZipFile(buffer)


def _around_cells(xml: bytes, sheet: Sheet) -> tuple[bytes, bytes]:
    before, after = _EMPTY_CELLS.split(xml)
    used = Block(1, 1, max(len(sheet.rows), 1), max(column_count(sheet), 1))
    return _DIMENSION.sub(used.address().encode(), before), after


def _set_up(target: Worksheet, sheet: Sheet) -> None:
    for column, width in enumerate(sheet.widths, 1):
        target.column_dimensions[column_letters(column)].width = width
    for column, style in enumerate(sheet.column_styles, 1):
        if style:
            _apply(style, target.column_dimensions[column_letters(column)])
    for block in sheet.merges:
        target.merged_cells.ranges.add(CellRange(block.address()))
    for chart, place in sheet.charts:
        target.add_chart(scatter_chart(chart, place, sheet))
    for each in sheet.drop_downs:
        source, cell = each.source.address(fixed=True), each.cell.address()
        target.add_data_validation(DataValidation("list", source, allowBlank=True, sqref=cell))
    if sheet.frozen_rows or sheet.frozen_columns:
        target.freeze_panes = address(sheet.frozen_rows + 1, sheet.frozen_columns + 1)
    target.sheet_view.showGridLines = sheet.gridlines
    _set_printing(target, sheet.printing)


def _set_printing(target: Worksheet, printing: Printing) -> None:
    target.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
    target.page_setup.fitToWidth, target.page_setup.fitToHeight = 1, 0
    target.page_setup.orientation = "landscape" if printing.landscape else "portrait"
    target.page_margins = PageMargins(left=0.6, right=0.6, top=0.6, bottom=0.7, footer=0.35)
    if target.oddFooter is not None:
        target.oddFooter.center.text = "&A, page &P of &N"
    if printing.area:
        target.print_area = printing.area.address()
    if printing.repeated_row:
        target.print_title_rows = f"{printing.repeated_row}:{printing.repeated_row}"
    for row in printing.page_starts:
        target.row_breaks.append(Break(id=row - 1))


def _styles_in(sheets: Sequence[Sheet]) -> list[Style]:
    """In order of first use, which does not depend on hashing."""
    distinct_rows = {id(row.styles): row.styles for sheet in sheets for row in sheet.rows}
    distinct = {id(style): style for row in distinct_rows.values() for style in row if style}
    return list(dict.fromkeys(distinct.values()))


def _style_id(target: Worksheet, style: Style) -> int:
    """Adds the style to the workbook, by way of a cell that is on no sheet."""
    cell = XlsxCell(target, row=1, column=1)
    _apply(style, cell)
    return cell.style_id


def _apply(style: Style, cell: XlsxCell | ColumnDimension) -> None:
    cell.number_format = style.number_format
    cell.font = Font(
        name="Calibri",
        family=2,
        size=style.size,
        bold=style.bold,
        italic=style.italic,
        color="FF" + style.colour,
    )
    cell.alignment = Alignment(style.align, style.vertical, wrap_text=style.wrap)
    if style.fill:
        cell.fill = PatternFill("solid", fgColor="FF" + style.fill)
    if style.rule:
        cell.border = Border(bottom=Side("thin", color="FF" + style.rule))


def sheet_data(sheet: Sheet, style_ids: Mapping[Style, int]) -> Iterator[bytes]:
    """The <sheetData> element, in pieces."""
    letters = [column_letters(column + 1) for column in range(column_count(sheet))]
    parts = ["<sheetData>"]
    last_styles: object = None
    looks: list[str] = []
    for number, row in enumerate(sheet.rows, 1):
        heartbeat()
        if row.styles is not last_styles:
            last_styles = row.styles
            looks = [f' s="{style_ids[style]}"' if style else "" for style in row.styles]
            looks += [""] * (len(letters) - len(looks))
        height = f' ht="{row.height:g}" customHeight="1"' if row.height else ""
        cells = [
            f'<c r="{letter}{number}"{look}{_content(value)}'
            for letter, look, value in zip(letters, looks, row.values, strict=False)
            if look or value is not None
        ]
        parts.append(f'<row r="{number}"{height}>{"".join(cells)}</row>')
        if number % _ROWS_PER_CHUNK == 0:
            yield "".join(parts).encode()
            parts.clear()
    yield "".join([*parts, "</sheetData>"]).encode()


def _content(value: Value) -> str:
    """What follows the attributes that every cell has."""
    if isinstance(value, float):
        return f"><v>{float(value)!r}</v></c>" if math.isfinite(value) else "/>"
    if isinstance(value, str):
        return f' t="inlineStr"><is><t xml:space="preserve">{_text(value)}</t></is></c>'
    if isinstance(value, Formula):
        formula = f"<f>{escape(value.text)}</f>"
        if isinstance(value.value, str):
            return f' t="str">{formula}<v>{_text(value.value)}</v></c>'
        if value.value is None or not math.isfinite(value.value):
            return f">{formula}</c>"
        return f">{formula}<v>{float(value.value)!r}</v></c>"
    return "/>" if value is None else f"><v>{int(value)}</v></c>"


def _text(text: str) -> str:
    return _NEEDS_CODE.sub(lambda found: f"_x{ord(found[0]):04X}_", escape(storable(text)))


def scatter_chart(chart: Chart, place: Block, sheet: Sheet) -> ScatterChart:
    drawn = ScatterChart(scatterStyle="lineMarker", varyColors=False)
    drawn.title = _title(chart.title, size=11, bold=True)
    drawn.roundedCorners = False
    drawn.display_blanks = "gap"
    drawn.graphical_properties = GraphicalProperties(solidFill=_PAPER, ln=_line(_GRID))
    series = [part for each in chart.series for part in _with_hole(each)]
    drawn.legend = _legend(series) if chart.legend else None
    _set_axis(cast(NumericAxis, drawn.x_axis), chart.x, "b")
    _set_axis(drawn.y_axis, chart.y, "l")
    size = _marker_size(chart)
    drawn.series = [_series(each, index, size, sheet) for index, each in enumerate(series)]
    # Tied to cells at both corners, a chart covers no text whatever the fonts are.
    drawn.anchor = TwoCellAnchor(  # type: ignore[assignment]
        _from=AnchorMarker(col=place.column - 1, row=place.row - 1, rowOff=4 * _POINT),
        to=AnchorMarker(col=place.last_column, row=place.last_row),
    )
    return drawn


def _with_hole(series: Series) -> list[Series]:
    """LibreOffice fills every marker, so a hollow one needs a white one on top: an earlier series.

    That one bears the name, or the legend would show a filled key.
    """
    if series.mark is not Mark.HOLLOW_POINTS:
        return [series]
    return [replace(series, colour=_PAPER), replace(series, name="")]


def _marker_size(chart: Chart) -> int:
    most = max((each.y.rows for each in chart.series if each.mark is Mark.POINTS), default=0)
    return 6 if most <= 60 else 4 if most <= 400 else 2


def _legend(series: Sequence[Series]) -> Legend:
    hidden = [LegendEntry(i, delete=True) for i, each in enumerate(series) if not each.name]
    return Legend(legendPos="b", legendEntry=hidden, overlay=False, txPr=_font(9))


def _set_axis(drawn: NumericAxis, axis: Axis, side: Literal["b", "l"]) -> None:
    drawn.delete = False
    drawn.axPos = side
    drawn.title = _title(axis.title, size=10, bold=False, upright=side == "l")
    drawn.scaling.logBase = 10 if axis.log else None
    drawn.scaling.orientation = "minMax"
    drawn.scaling.min, drawn.scaling.max, drawn.majorUnit = axis.low, axis.high, axis.step
    drawn.numFmt = NumFmt(axis.number_format, sourceLinked=False)
    # Left to themselves the axes cross at 0, or at 1 on a log scale, in the middle of the data.
    drawn.crosses = "min"
    drawn.crossBetween = "midCat"
    drawn.tickLblPos = "low"
    drawn.majorTickMark = "out"
    drawn.majorGridlines = ChartLines(GraphicalProperties(ln=_line(_GRID)))
    drawn.spPr = GraphicalProperties(ln=_line(_FRAME))
    drawn.txPr = _font(9)


def _series(series: Series, index: int, size: int, sheet: Sheet) -> XYSeries:
    drawn = XYSeries(idx=index, order=index, tx=_label(series, sheet) if series.name else None)
    drawn.xVal = AxDataSource(numRef=_reference(series.x, sheet))
    drawn.yVal = NumDataSource(numRef=_reference(series.y, sheet))
    drawn.smooth = False
    if series.mark in _LINE_WIDTHS:
        line = _line(series.colour, _LINE_WIDTHS[series.mark])
        line.prstDash = "dash" if series.mark is Mark.DASHED_LINE else "solid"
        drawn.marker = Marker(symbol="none")
        drawn.spPr = GraphicalProperties(ln=line)
    else:
        drawn.marker = _marker(series, size)
        drawn.spPr = GraphicalProperties(solidFill=series.colour, ln=LineProperties(noFill=True))
    if series.error:
        plus, minus = (NumDataSource(numRef=_reference(series.error, sheet)) for _ in range(2))
        ink = GraphicalProperties(ln=_line(series.colour, 1))
        drawn.errBars = ErrorBars(
            "x" if series.error_is_across else "y", "both", "cust", False, plus, minus, spPr=ink
        )
    return drawn


def _marker(series: Series, size: int) -> Marker:
    ink = GraphicalProperties(solidFill=series.colour, ln=_line(series.colour))
    if series.mark is Mark.FLAGGED_POINTS:
        return Marker(symbol="diamond", size=max(size, 4) + 2, spPr=ink)
    if series.mark is Mark.HOLLOW_POINTS:
        size = max(size + 1, 2 * _RING)
        if series.colour == _PAPER:
            size -= _RING
        else:
            ink = GraphicalProperties(noFill=True, ln=_line(series.colour, 1))
    return Marker(symbol="circle", size=size, spPr=ink)


def _label(series: Series, sheet: Sheet) -> SeriesLabel:
    """From a cell that holds the name, if there is one: an .ods file keeps no other kind."""
    name = _short_title(series.name)
    cell = _cell_holding(name, sheet, series.y)
    if cell is None:
        return SeriesLabel(v=name)
    copy = StrData(ptCount=1, pt=[StrVal(idx=0, v=name)])
    return SeriesLabel(strRef=StrRef(f=_address(cell, sheet), strCache=copy))


def _cell_holding(text: str, sheet: Sheet, near: Block) -> Block | None:
    """The closest to the top of a series, which is likely to be its header."""
    places = [
        Block(number, row.values.index(text) + 1)
        for number, row in enumerate(sheet.rows, 1)
        if text in row.values
    ]
    return min(
        places, key=lambda at: abs(at.row - near.row) + abs(at.column - near.column), default=None
    )


def _address(block: Block, sheet: Sheet) -> str:
    return f"{quote_sheetname(sheet.name)}!{block.address(fixed=True)}"


def _reference(block: Block, sheet: Sheet) -> NumRef:
    """The cells, with a copy of their values for viewers that do not calculate."""
    points = []
    for index in range(block.rows):
        cell = sheet.value(block.row + index, block.column)
        value = cell.value if isinstance(cell, Formula) else cell
        if isinstance(value, int | float) and math.isfinite(value):
            points.append(NumVal(idx=index, v=repr(float(value))))
    copy = NumData(formatCode="General", ptCount=block.rows, pt=points)
    return NumRef(f=_address(block, sheet), numCache=copy)


def _line(colour: str, points: float = 0.75) -> LineProperties:
    return LineProperties(solidFill=colour, w=round(points * _POINT))


def _letters(size: int, bold: bool = False) -> CharacterProperties:
    return CharacterProperties(sz=size * 100, b=bold, solidFill=_INK)


def _font(size: int) -> RichText:
    paragraph = Paragraph(pPr=ParagraphProperties(defRPr=_letters(size)), endParaRPr=_letters(size))
    paragraph.r = []  # openpyxl adds an empty run, which is not allowed here
    return RichText(p=[paragraph])


def _title(text: str, size: int, bold: bool, upright: bool = False) -> Title:
    run = RegularTextRun(rPr=_letters(size, bold), t=_short_title(text))
    paragraph = Paragraph(pPr=ParagraphProperties(defRPr=_letters(size, bold)), r=[run])
    body = RichTextProperties(rot=-5_400_000, vert="horz") if upright else RichTextProperties()
    return Title(tx=Text(rich=RichText(bodyPr=body, p=[paragraph])), overlay=False)


def _short_title(text: str) -> str:
    short = text if len(text) <= _LONGEST_TITLE else text[: _LONGEST_TITLE - 1] + "…"
    return printable(short)
