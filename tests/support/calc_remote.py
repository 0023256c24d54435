"""The half of calc_driver that speaks UNO. It runs in a Python that can import uno.

Each line in is [book number or null, method, arguments], and each line out is a result or a
failure. To give the tests a new ability, add a method to Book.
"""

import json
import queue
import sys
import time
import traceback

import uno
import unohelper
from com.sun.star.awt import XCallback, XTopWindowListener

FILLED = 1 | 2 | 4 | 16  # CellFlags: numbers, dates, text and formulas
FILTERS = {"ods": "calc8", "xlsx": "Calc MS Excel 2007 XML", "xls": "MS Excel 97"}
ESCAPE = 1281  # com.sun.star.awt.Key
ROUNDING = 10  # hundredths of a millimetre; Calc keeps cells in twips
WHITE = bytes(255) + b"\1"  # translates a bitmap's full bytes to 1, and the others to 0


def properties(**values):
    return tuple(
        uno.createUnoStruct("com.sun.star.beans.PropertyValue", Name=name, Value=value)
        for name, value in values.items()
    )


def locked(password):
    return properties(Password=password) if password else ()


def described(series):
    x, y = sorted(series.DataSequences, key=lambda data: data.Values.Role)
    name = ""
    if y.Label is not None:  # either from a cell, or text in quotes
        name = "".join(y.Label.getData()) or y.Label.SourceRangeRepresentation.strip('"')
    return [name, x.Values.SourceRangeRepresentation, y.Values.SourceRangeRepresentation]


def box(thing):
    corner, size = thing.Position, thing.Size
    return [corner.X, corner.Y, corner.X + size.Width, corner.Y + size.Height]


def meet(a, b):
    return all(min(a[i + 2], b[i + 2]) - max(a[i], b[i]) > ROUNDING for i in (0, 1))


class Canceller(unohelper.Base, XTopWindowListener, XCallback):
    """Waits for the dialog of progress, reads it, and cancels as a user would."""

    def __init__(self, office, how):
        self.main_thread = office.create("com.sun.star.awt.AsyncCallback")
        self.how, self.text = how, None

    def windowOpened(self, event):
        self.main_thread.addCallback(self, event.Source)

    def _ignore(self, event):
        pass

    windowClosing = windowClosed = windowMinimized = windowNormalized = _ignore
    windowActivated = windowDeactivated = disposing = _ignore

    def notify(self, dialog):
        shown = dialog.getAccessibleContext()
        text, _, button = (shown.getAccessibleChild(n).getAccessibleContext() for n in range(3))
        self.text = text.getText()
        if self.how == "button":
            button.doAccessibleAction(0)
        else:
            key = uno.createUnoStruct("com.sun.star.awt.KeyEvent", Source=dialog, KeyCode=ESCAPE)
            dialog.Toolkit.keyPress(key)


class Book:
    """An open document. Addresses are like "A1:B7" on the active sheet, or "Fit.A1:B7"."""

    def __init__(self, office, document):
        self.office = office
        self.document = document
        self.view = document.getCurrentController()

    def _range(self, address):
        name, _, cells = address.rpartition(".")
        sheet = self.document.Sheets.getByName(name) if name else self.view.getActiveSheet()
        return sheet.getCellRangeByName(cells)

    def put(self, corner, rows):
        """Numbers, text, None for a blank, and formulas (text that starts with =)."""
        start = self._range(corner)
        at = start.getRangeAddress()
        for down, row in enumerate(rows):
            for across, value in enumerate(row):
                cell = start.Spreadsheet.getCellByPosition(
                    at.StartColumn + across, at.StartRow + down
                )
                if value is None or str(value).startswith("="):
                    cell.setFormula(value or "")
                elif isinstance(value, str):
                    cell.setString(value)
                else:
                    cell.setValue(value)

    def enter(self, corner, formula):
        """Type a formula and press Ctrl+Shift+Enter. Returns the array that Calc sizes for it."""
        # A cell that is selected, and not just under the cursor, would fix the array's size.
        self._dispatch(".uno:GoToCell", ToPoint=corner)
        self._dispatch(".uno:InsertMatrix", Formula=formula)
        return self.array(corner)

    def array(self, corner):
        cell = self._range(corner)
        cursor = cell.Spreadsheet.createCursorByRange(cell)
        cursor.collapseToCurrentArray()
        return self._values(cursor)

    def get(self, address):
        """Rows of numbers and text. A blank is "", and an error is {"error": "#N/A"}."""
        return self._values(self._range(address))

    def used(self, sheet):
        return self._values(self._used(sheet))

    def formulas(self, sheet):
        return self._used(sheet).getFormulaArray()

    def _used(self, sheet):
        cursor = self.document.Sheets.getByName(sheet).createCursor()
        cursor.gotoStartOfUsedArea(False)
        cursor.gotoEndOfUsedArea(False)
        end = cursor.getRangeAddress()
        return cursor.Spreadsheet.getCellRangeByPosition(0, 0, end.EndColumn, end.EndRow)

    def _values(self, cells):
        return [
            [
                {"error": cells.getCellByPosition(across, down).String} if value is None else value
                for across, value in enumerate(row)
            ]
            for down, row in enumerate(cells.getDataArray())
        ]

    def format(self, address, code):
        formats, locale = (
            self.document.NumberFormats,
            uno.createUnoStruct("com.sun.star.lang.Locale"),
        )
        key = formats.queryKey(code, locale, False)
        self._range(address).NumberFormat = key if key >= 0 else formats.addNew(code, locale)

    def select(self, *addresses):
        chosen = self._range(addresses[0])
        if len(addresses) > 1:
            chosen = self.document.createInstance("com.sun.star.sheet.SheetCellRanges")
            for address in addresses:
                chosen.addRangeAddress(self._range(address).getRangeAddress(), False)
        self.view.select(chosen)

    def command(self, name, *answers):
        """Choose a menu item and answer its prompts. Returns what it told the user."""
        return self._dispatch(f"sfaxl.calc:{name}", Answers=answers).Result

    def command_on_screen(self, name):
        """Choose a menu item, and wait until its dialogs have been answered."""
        self._dispatch(f"sfaxl.calc:{name}")

    def cancelled_command(self, name, how):
        """Choose a menu item that asks nothing, and cancel it. Returns the progress it showed."""
        canceller, toolkit = Canceller(self.office, how), self.view.Frame.ContainerWindow.Toolkit
        toolkit.addTopWindowListener(canceller)
        try:
            self._dispatch(f"sfaxl.calc:{name}")
        finally:
            toolkit.removeTopWindowListener(canceller)
        return canceller.text

    def _dispatch(self, url, **arguments):
        helper = self.office.create("com.sun.star.frame.DispatchHelper")
        return helper.executeDispatch(self.view.Frame, url, "", 0, properties(**arguments))

    def sheet_names(self):
        return self.document.Sheets.getElementNames()

    def add_sheet(self, name):
        self.document.Sheets.insertNewByName(name, self.document.Sheets.Count)

    def active_sheet(self):
        return self.view.getActiveSheet().Name

    def activate(self, sheet):
        self.view.setActiveSheet(self.document.Sheets.getByName(sheet))

    def protect(self, sheet):
        self.document.Sheets.getByName(sheet).protect("")

    def charts(self, sheet):
        """For each chart, each series' name and its x and y ranges."""
        return [
            [
                described(series)
                for system in chart.EmbeddedObject.FirstDiagram.CoordinateSystems
                for kind in system.ChartTypes
                for series in kind.DataSeries
            ]
            for chart in self.document.Sheets.getByName(sheet).Charts
        ]

    def default_font(self, name, points):
        """As a template sets it. Rows that nobody has sized follow it."""
        style = self.document.StyleFamilies.getByName("CellStyles").getByName("Default")
        style.CharFontName, style.CharHeight = name, points

    def chart_boxes(self, sheet):
        """Left, top, right and bottom, in hundredths of a millimetre."""
        return [box(shape) for shape in self.document.Sheets.getByName(sheet).DrawPage]

    def covered(self, sheet):
        """By their stated positions, the filled cells and the charts that lie under a chart."""
        boxes = self.chart_boxes(sheet)
        filled = self.document.Sheets.getByName(sheet).queryContentCells(FILLED)
        under = [f"chart {i}" for i, a in enumerate(boxes) if any(meet(a, b) for b in boxes[:i])]
        return under + [c.AbsoluteName for c in filled if any(meet(box(c), b) for b in boxes)]

    def covered_on_screen(self, sheet, zoom):
        """How many pixels of the cells' ink the charts paint white. It needs a screen.

        It neither changes a cell nor asks for a chart's Anchor: either makes Calc mend the anchor.
        """
        self.activate(sheet)
        self.view.ZoomValue = zoom
        self.view.ShowGrid = self.view.ShowPageBreaks = False
        white = []
        for hidden in (1, 0):
            self.view.ShowCharts = hidden
            white.append(int.from_bytes(self._screenshot().translate(WHITE), "big"))
        return bin(white[1] & ~white[0]).count("1") // 3

    def fill_screen(self, width, height):
        self.view.Frame.ContainerWindow.setPosSize(0, 0, width, height, 15)

    def _screenshot(self):
        window = self.view.Frame.ComponentWindow
        window.Toolkit.processEventsToIdle()
        window.invalidate(1 | 8)  # its children too, and at once
        return window.createBitmap(0, 0, window.Size.Width, window.Size.Height).DIB.value

    def choices(self, address):
        """What a cell's drop-down list offers."""
        cell = self._range(address)
        source = cell.getSpreadsheet().getCellRangeByName(cell.Validation.getFormula1())
        return [row[0] for row in source.getDataArray()]

    def printing(self, sheet):
        """Pages across, orientation, the print area's last cell and the repeated row."""
        found = self.document.Sheets.getByName(sheet)
        style = self.document.StyleFamilies.getByName("PageStyles").getByName(found.PageStyle)
        areas = [[area.EndRow, area.EndColumn] for area in found.getPrintAreas()]
        repeated = found.getPrintTitleRows() and found.getTitleRows().StartRow
        return [style.ScaleToPagesX, style.Width > style.Height, areas, repeated]

    def state(self):
        return {
            "calculating": self.document.isAutomaticCalculationEnabled(),
            "painting": not self.document.hasControllersLocked(),
        }

    def takes_input(self):
        return self.view.Frame.ContainerWindow.isEnabled()

    def is_modified(self):
        return self.document.isModified()

    def calculate_by_hand(self):
        self.document.enableAutomaticCalculation(False)

    def recalculate(self):
        self.document.calculateAll()

    def history(self):
        """Where the document is saved, and what can be undone."""
        return [self.document.URL, self.document.UndoManager.getAllUndoActionTitles()]

    def save(self, path, password=None):
        settings = properties(FilterName=FILTERS[path.rpartition(".")[2]]) + locked(password)
        self.document.storeToURL(uno.systemPathToFileUrl(path), settings)

    def close(self):
        self.document.close(True)


class Office:
    def __init__(self, pipe):
        local = uno.getComponentContext()
        resolver = local.ServiceManager.createInstance("com.sun.star.bridge.UnoUrlResolver")
        deadline = time.monotonic() + 120
        while True:
            try:
                context = resolver.resolve(f"uno:pipe,name={pipe};urp;StarOffice.ComponentContext")
                break
            except Exception:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.1)
        self.create = context.ServiceManager.createInstance
        self.desktop = self.create("com.sun.star.frame.Desktop")
        self.books = []

    def open(self, path, password=None):
        url = uno.systemPathToFileUrl(path) if path else "private:factory/scalc"
        document = self.desktop.loadComponentFromURL(url, "_blank", 0, locked(password))
        self.books.append(Book(self, document))
        return len(self.books) - 1

    def function_help(self, name):
        """What the function wizard shows."""
        wizard = self.create("com.sun.star.sheet.FunctionDescriptions")
        found = {entry.Name: entry.Value for entry in wizard.getByName(name)}
        arguments = [[a.Name, a.Description, a.IsOptional] for a in found["Arguments"]]
        return [found["Description"], arguments]

    def menu(self):
        """Each item's label with its URL or sub-menu, from the configuration that Calc reads."""
        provider = self.create("com.sun.star.configuration.ConfigurationProvider")
        items = (
            provider.createInstanceWithArguments(
                "com.sun.star.configuration.ConfigurationAccess",
                properties(nodepath="/org.openoffice.Office.Addons/AddonUI/OfficeMenuBar"),
            )
            .getByName("sfaxl.calc")
            .Submenu
        )

        def listed(menu):
            entries = (menu.getByName(name) for name in sorted(menu.ElementNames))
            return {e.Title: e.URL or listed(e.Submenu) for e in entries if e.Title}

        return listed(items)

    def quit(self):
        self.desktop.terminate()


class Requests(unohelper.Base, XCallback):
    """Carries out each request on LibreOffice's main thread, where a user's actions run.

    From the bridge's own thread, opening or closing a document races with the main thread's
    events, and LibreOffice crashes about once in a hundred documents.
    """

    def __init__(self, office):
        self.office = office
        self.main_thread = office.create("com.sun.star.awt.AsyncCallback")
        self.replies = queue.SimpleQueue()

    def answer(self, line):
        self.main_thread.addCallback(self, line)
        return self.replies.get()

    def notify(self, line):
        book, method, arguments = json.loads(line)
        try:
            target = self.office if book is None else self.office.books[book]
            self.replies.put({"result": getattr(target, method)(*arguments)})
        except Exception:
            self.replies.put({"failure": traceback.format_exc()})


def main():
    requests = Requests(Office(sys.argv[1]))
    for line in sys.stdin:
        print(json.dumps(requests.answer(line)), flush=True)


if __name__ == "__main__":
    main()
