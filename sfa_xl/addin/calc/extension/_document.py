"""The Host protocol on a Calc document, with cells as JSON. Rows and columns count from 1."""

from __future__ import annotations

import re
from typing import Any

import uno

from . import _cells
from ._dialogs import Screen, Script, properties


class Document:
    def __init__(self, context: Any, frame: Any, user: Screen | Script) -> None:
        self._create = context.ServiceManager.createInstance
        self._view = frame.getController()
        self._document = self._view.getModel()
        self._sheets = self._document.getSheets()
        self._status = frame.createStatusIndicator()
        self._calculated_automatically: list[bool] = []
        self._user = user
        self.ask, self.confirm, self.tell = user.ask, user.confirm, user.tell

    def describe(self) -> str:
        provider = self._create("com.sun.star.configuration.ConfigurationProvider")
        product = provider.createInstanceWithArguments(
            "com.sun.star.configuration.ConfigurationAccess",
            properties(nodepath="/org.openoffice.Setup/Product"),
        )
        return f"{product.ooName} Calc {product.ooSetupVersionAboutBox}"

    def selection(self) -> list[dict[str, Any]]:
        chosen = self._view.getSelection()
        if hasattr(chosen, "getCellAddress"):
            table = chosen.getSpreadsheet().createCursorByRange(chosen)
            table.collapseToCurrentRegion()
            return [self._area(table)]
        if hasattr(chosen, "getRangeAddresses"):
            # With several sheets selected, each range is listed once for each of them.
            active = self._view.getActiveSheet().getRangeAddress().Sheet
            return [self._area(part) for part in chosen if part.getRangeAddress().Sheet == active]
        return [self._area(chosen)] if hasattr(chosen, "getRangeAddress") else []

    def point(self, prompt: str, default: str) -> str | None:
        """As the user or Calc spelled it. An address with no sheet is on the one now in view."""
        sheet = self._view.getActiveSheet()
        answer = self._user.point(prompt, _respelled(default))
        self._view.setActiveSheet(sheet)
        return answer

    def show_status(self, text: str) -> None:
        self._status.start(text, 0)

    def show_progress(self, text: str) -> bool:
        """Whether the user has cancelled."""
        cancelled = self._user.show_progress(text)  # first, since it keeps clicks from the cells
        self.show_status(text)
        return cancelled

    def end_progress(self) -> None:
        self._user.end_progress()
        self._status.end()

    def pause(self) -> None:
        self._calculated_automatically.append(self._document.isAutomaticCalculationEnabled())
        self._document.lockControllers()
        self._document.enableAutomaticCalculation(False)

    def resume(self) -> None:
        self._document.enableAutomaticCalculation(self._calculated_automatically.pop())
        self._document.unlockControllers()
        self._status.end()

    def restore(self) -> None:
        """Undo every pause and dialog that is still open, as they are if the worker dies."""
        while self._calculated_automatically:
            self.resume()
        self.end_progress()

    def sheet_names(self) -> list[str]:
        return list(self._sheets.getElementNames())

    def active_sheet(self) -> str:
        return str(self._view.getActiveSheet().getName())

    def activate(self, sheet: str) -> None:
        self._view.setActiveSheet(self._sheets.getByName(sheet))

    def import_sheets(self, book: str) -> None:
        if self._document.isReadonly() or self._document.isProtected():
            raise PermissionError("the document is read-only, or its structure is protected")
        source = self._create("com.sun.star.frame.Desktop").loadComponentFromURL(
            uno.systemPathToFileUrl(book),
            "_blank",
            0,
            properties(Hidden=True, PickListEntry=False),
        )
        try:
            for name in source.getSheets().getElementNames():
                self._sheets.importSheet(source, name, self._sheets.getCount())
                self._copy_view(source, name)
                _copy_printing(source, self._document, name)
                _copy_series_names(source.getSheets().getByName(name), self._sheets.getByName(name))
                _anchor_charts(self._sheets.getByName(name))  # last, since it has them drawn
        finally:
            source.close(True)

    def workbook(self, copy: str) -> str:
        """Store a copy as .xlsx, which spells formulas as Excel does. Returns the title."""
        self._document.storeToURL(
            uno.systemPathToFileUrl(copy), properties(FilterName="Calc MS Excel 2007 XML")
        )
        return str(self._document.getTitle())

    def read(self, sheet: str, row: int, column: int, rows: int, columns: int) -> list[list[Any]]:
        return _cells.read_occupied(self._range(sheet, row, column, rows, columns))

    def write(self, sheet: str, row: int, column: int, cells: list[list[Any]]) -> None:
        target = self._writable(sheet, row, column, len(cells), len(cells[0]))
        target.setDataArray(tuple(tuple(map(_stored, line)) for line in cells))

    def write_formula(
        self, sheet: str, row: int, column: int, rows: int, columns: int, formula: str
    ) -> None:
        self._writable(sheet, row, column, rows, columns).setArrayFormula(_respelled(formula))
        self._document.calculate()

    def _area(self, cells: Any) -> dict[str, Any]:
        corner = cells.getRangeAddress()
        used = _cells.clipped(cells, *_cells.used_extent(cells))
        values = _cells.read_typed(used, self._document)
        return {"cells": values, "row": corner.StartRow + 1, "column": corner.StartColumn + 1}

    def _range(self, sheet: str, row: int, column: int, rows: int, columns: int) -> Any:
        return self._sheets.getByName(sheet).getCellRangeByPosition(
            column - 1, row - 1, column + columns - 2, row + rows - 2
        )

    def _writable(self, sheet: str, row: int, column: int, rows: int, columns: int) -> Any:
        if self._document.isReadonly() or self._sheets.getByName(sheet).isProtected():
            raise PermissionError(f"the sheet '{sheet}' is protected or read-only")
        return self._range(sheet, row, column, rows, columns)

    def _copy_view(self, source: Any, name: str) -> None:
        """Frozen headers belong to the view, so they do not come with the sheet."""
        view = source.getCurrentController()
        view.setActiveSheet(source.getSheets().getByName(name))
        if view.hasFrozenPanes():
            self.activate(name)
            self._view.freezeAtPosition(view.getSplitColumn(), view.getSplitRow())


def _stored(cell: Any) -> Any:
    """What setDataArray takes: empty text clears a cell, and None is #N/A."""
    if isinstance(cell, dict):
        return None
    return "" if cell is None else cell if isinstance(cell, str) else float(cell)


def _respelled(formula: str) -> str:
    """Excel's separators as Calc's, outside quoted text."""

    def separator(match: re.Match[str]) -> str:
        return {",": ";", "!": "."}.get(match[0], match[0])

    return re.sub(r"\"[^\"]*\"|'[^']*'|[,!]", separator, formula)


# What Calc leaves behind when it copies a sheet from another document


def _anchor_charts(sheet: Any) -> None:
    """A copied chart's anchor keeps the number that its sheet had in the other document.

    The screen then places it by the rows and columns of whichever sheet has that number here,
    though its stated position, and the printed page, are right.
    """
    for shape in sheet.getDrawPage():
        position, size = shape.Position, shape.Size
        shape.Anchor = shape.Anchor
        shape.ResizeWithCell = True
        shape.Position, shape.Size = position, size


def _copy_printing(source: Any, target: Any, name: str) -> None:
    """The page set-up, between the sheets of this name in two documents."""
    old, new = (document.getSheets().getByName(name) for document in (source, target))
    new.PageStyle = _one_page_wide(target, _page_styles(source).getByName(old.PageStyle))
    # Setting none would leave the sheet out of the printed document.
    if areas := old.getPrintAreas():
        new.setPrintAreas(areas)
    if old.getPrintTitleRows():
        new.setTitleRows(old.getTitleRows())


# The margins are those that the page breaks were placed for.
_PAGE_SETUP = (
    *("LeftMargin", "RightMargin", "TopMargin", "BottomMargin", "HeaderIsOn", "FirstPageNumber"),
    *("FooterIsDynamicHeight", "FooterBodyDistance", "FooterHeight", "RightPageFooterContent"),
)


def _one_page_wide(document: Any, like: Any) -> str:
    """The name of a page style of ours, made on the document's own paper if it lacks one."""
    landscape = like.IsLandscape
    name, styles = f"sfa-xl {'landscape' if landscape else 'portrait'}", _page_styles(document)
    if not styles.hasByName(name):
        style = document.createInstance("com.sun.star.style.PageStyle")
        styles.insertByName(name, style)
        style.Width, style.Height = sorted((style.Width, style.Height), reverse=landscape)
        style.IsLandscape, style.ScaleToPagesX, style.ScaleToPagesY = landscape, 1, 0
        for key in _PAGE_SETUP:
            style.setPropertyValue(key, like.getPropertyValue(key))
    return name


def _page_styles(document: Any) -> Any:
    return document.getStyleFamilies().getByName("PageStyles")


# Calc cuts a source at its list separator even between quotes, so these look-alikes stand in.
SEPARATORS = {ord(","): "\N{SINGLE LOW-9 QUOTATION MARK}", ord(";"): "\N{GREEK QUESTION MARK}"}


def _copy_series_names(source: Any, target: Any) -> None:
    """Calc copies a series' name only if it comes from a cell, and else shows "Column F"."""
    for old, new in zip(_charts(source), _charts(target)):  # noqa: B905  # not in Python 3.8
        for before, after in zip(_y_values(old), _y_values(new)):  # noqa: B905
            if before.getLabel() is not None and after.getLabel() is None:
                quoted = before.getLabel().getSourceRangeRepresentation().translate(SEPARATORS)
                after.setLabel(
                    new.getDataProvider().createDataSequenceByRangeRepresentation(quoted)
                )


def _charts(sheet: Any) -> list[Any]:
    return [chart.getEmbeddedObject() for chart in sheet.getCharts()]


def _y_values(chart: Any) -> list[Any]:
    return [
        data
        for system in chart.getFirstDiagram().getCoordinateSystems()
        for kind in system.getChartTypes()
        for series in kind.getDataSeries()
        for data in series.getDataSequences()
        if data.getValues().Role == "values-y"
    ]
