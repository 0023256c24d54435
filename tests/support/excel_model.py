"""The built add-in, running in pyopenvba's VBA interpreter and its in-memory model of Excel.

This is not Excel. The VBA is the .xlam's own, and from XLPython.CallUDF on so is all
the Python. Only what VBA asks of the operating system is replaced.
"""

import functools
import tempfile
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

from excel_com import (
    NO,
    OK,
    YES,
    YES_NO,
    Dispatch,
    Held,
    load_windows_xlwings,
    message_box,
    to_python,
)
from excel_machines import machine
from pyopenvba import ExcelFile, VBAModuleKind
from pyopenvba._a1 import Area
from pyopenvba.apps.excel import Application, Range, Workbook
from pyopenvba.apps.excel._bridge import ExcelBridge
from pyopenvba.apps.excel._engine_book import ERROR_NUMBERS, scalar
from pyopenvba.formula._calc import nodes, registry, values
from pyopenvba.interpreter import _ast
from pyopenvba.interpreter._objects import VBAObject, member, method, setter
from pyopenvba.interpreter._preprocess import strip_directives
from pyopenvba.interpreter._runtime import Interpreter
from pyopenvba.interpreter._values import (
    EMPTY,
    MISSING,
    VBAArray,
    VBAErrorValue,
    VBAInt,
    error,
)

from sfa_xl.addin import _registry
from sfa_xl.addin.excel import _escape, build
from sfa_xl.addin.excel._native import from_com

RANGE_INPUT = 8


@functools.cache
def built_modules(python, dll_folder):
    """Those of an add-in that was built for this Python."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sfa-xl.xlam")
        build(path, machine("Windows", Path(folder), python=python, dll_folder=dll_folder))
        return modules_of(path)


def modules_of(addin):
    """(name, is standard, source) for each."""
    with ExcelFile(addin) as file:
        modules = file.vba_project().modules
        return [(one.name, one.kind is VBAModuleKind.standard, one.source) for one in modules]


class System(Interpreter):
    """Answers VBA's calls to Windows, to xlwings' DLL and to AppleScript, and records them."""

    def __init__(self, host):
        super().__init__(host)
        self.folder = r"C:\Users\Zoë\Documents"
        self.home, self.log = "/sandbox", ""
        self.folder_exists = self.dll_exists = True
        self.server_failure = None
        self.loaded, self.started, self.scripts = [], [], []
        self.server = Held(load_windows_xlwings().com_server.XLPython())

    def _call_name(self, callee, args, frame, **context):
        supplied = getattr(self, f"call_{callee.name}", None)
        if supplied is None:
            return super()._call_name(callee, args, frame, **context)
        return supplied(*(self._passed(argument.value, frame) for argument in args))

    def _passed(self, expression, frame):
        """A local variable goes by reference."""
        slot = frame.slot(expression.name) if isinstance(expression, _ast.Name) else None
        return slot or self.evaluate(expression, frame)

    def call_StrPtr(self, text):
        return SimpleNamespace(get=text.get, set=text.set)

    def call_GetCurrentDirectoryW(self, size, buffer):
        buffer.set(f"{self.folder}\0".ljust(size))
        return VBAInt(len(self.folder), "Long")

    def call_SetCurrentDirectoryW(self, folder):
        if self.folder_exists:
            self.folder = folder.get()
        return VBAInt(int(self.folder_exists), "Long")

    def call_LoadLibraryW(self, path):
        self.loaded.append(path.get())
        return VBAInt(int(self.dll_exists), "Long")

    def call_XLPyDLLActivateAuto(self, result, command, mode):
        self.started.append((self.folder, command))
        result.set(self.server_failure or self.server)
        return VBAInt(-1 if self.server_failure else 0, "Long")

    def call_AppleScriptTask(self, script, handler, parameters):
        self.scripts.append((script, handler, parameters.get()))
        return ""

    def call_Environ(self, name):
        return self.home

    def _execute(self, statement, frame):
        if isinstance(statement, _ast.Unsupported):  # Kill, of xlwings' log on a Mac
            raise error(53)
        super()._execute(statement, frame)

    def call_ReadFile(self, path):
        return self.log


class CommandBar(VBAObject):
    def __init__(self, enabled):
        self.enabled = enabled

    @member
    def Controls(self, Index=MISSING):
        return self

    @member
    def Enabled(self):
        return self.enabled


class RibbonControl(VBAObject):
    vba_type_name = "IRibbonControl"

    def __init__(self, tag):
        self.tag = tag

    @member
    def Tag(self):
        return self.tag


class Keyboard:
    """Stands in for user32, and for a Mac's ApplicationServices. Excel is process 1."""

    def __init__(self):
        self.down, self.front = set(), 1

    def plugged_in(self):
        return mock.patch.object(_escape, "_library", lambda name: self)

    def GetAsyncKeyState(self, key):
        return -0x8000 * ({0x1B: "Esc", 0x11: "Ctrl", 0x12: "Alt"}[key] in self.down)

    def CGEventSourceKeyState(self, source, key):
        return 0x7F00 + (key == 53 and "Esc" in self.down)

    def GetForegroundWindow(self, *serial):
        return 0

    def GetWindowThreadProcessId(self, window, process):
        process.contents.value = self.front

    GetFrontProcess, GetProcessPID = GetForegroundWindow, GetWindowThreadProcessId


class Excel(Application):
    """One empty workbook, with the add-in loaded."""

    vba_type_name = "Application"

    def __init__(self, modules, mac=False, system=System):
        super().__init__()
        self.answers, self.defaults, self.wizard_help, self.opened = [], [], {}, []
        self.digit_pixels = {}  # by workbook, where its default font is not 11-point Calibri
        self.opening = False  # its menus are then disabled, as they are under the function wizard
        self.window, self.cancel_key = 1, VBAInt(1, "Long")  # xlInterrupt
        self.uncalculated = set()  # the rows and columns of formulas that read as empty
        self.caller = VBAErrorValue(ERROR_NUMBERS["#REF!"])
        self.interpreter = self.system = system(ExcelBridge(self))
        self._this_workbook = Workbook(self, "sfa-xl.xlam")
        self._this_workbook.code_name = "ThisWorkbook"
        for name, standard, source in modules:
            compiled = strip_directives(source, constants={"Mac": mac})
            compiled = compiled.replace("Private WithEvents ", "Private ")  # see start_up
            self.system.add_module(compiled, name=name, kind="standard" if standard else "class")
        self.system.bind_document("ThisWorkbook", self._this_workbook)
        self.api = Dispatch(self)
        self.book = self.api.Workbooks.Add()
        self.sheet = self.book.Worksheets(1)
        message_box.reset_mock()
        message_box.side_effect = self._answer_box

    # What a user does and sees.

    def start_up(self):
        self.system.run("ThisWorkbook.Workbook_Open")

    def new_workbook(self):
        """The interpreter has no WithEvents, so the event is delivered here, to any listener."""
        book = self.api.Workbooks.Add().target
        for name, slot in self._this_workbook.vba_document.variables.items():
            if slot.get() is self:
                self.system.run(f"ThisWorkbook.{name}_WorkbookActivate", [book])

    def type(self, address, rows):
        corner = self.sheet.Range(address)
        last = self.sheet.Cells(corner.Row + len(rows) - 1, corner.Column + len(rows[0]) - 1)
        self.sheet.Range(corner, last).Value = [["" if c is None else c for c in r] for r in rows]

    def array(self, address, formula):
        """Enter a formula with Ctrl+Shift+Enter, and return what the cells show."""
        self.sheet.Range(address).FormulaArray = formula
        return self.shown(address)

    def spill(self, formula, address="K1"):
        cell = self.sheet.Range(address)
        cell.Formula2 = formula
        return self.shown(cell.SpillingToRange.Address if cell.HasSpill else address)

    def shown(self, address, sheet=None):
        return from_com(
            (self.book.Worksheets(sheet) if sheet else self.sheet).Range(address).Value2
        )

    def cells(self, sheet):
        """{(row, column): value or formula} for the cells that are not empty."""
        model = self.book.Worksheets(sheet).target
        found = {
            place: cell.formula or from_com(to_python(_read(model, *place, True)))[0][0]
            for place, cell in list(model.cells_.items())
        }
        return {place: value for place, value in found.items() if value not in (None, "")}

    def click(self, command, *answers):
        self.answers = list(answers)
        name, _, tag = command.partition(":")
        self.system.run(f"SfaButton_{name}", [RibbonControl(tag)])

    def _answer_box(self, window, text, title, style):
        if style != YES_NO:
            return OK
        return YES if self.answers and self.answers.pop(0) == "yes" else NO

    @property
    def told(self):
        """The message boxes of Python, then those of VBA."""
        from_vba = [text for _, text, _, _ in self.system.dialogs]
        return [call.args[1] for call in message_box.call_args_list] + from_vba

    @property
    def names(self):
        return [sheet.Name for sheet in self.book.Sheets]

    @property
    def state(self):
        names = ("ScreenUpdating", "Calculation", "DisplayAlerts", "EnableEvents", "StatusBar")
        books = [book.Name for book in self.api.Workbooks]
        return {name: getattr(self.api, name) for name in names} | {"books": books}

    # What the model lacks.

    @member
    def Hwnd(self):
        return VBAInt(self.window, "Long")

    @member
    def EnableCancelKey(self):
        return self.cancel_key

    @setter("EnableCancelKey")
    def _set_cancel_key(self, value):
        self.cancel_key = value

    @member
    def Path(self):
        return "/Applications/Microsoft Excel.app"

    @member
    def Caller(self):
        return self.caller

    @member
    def CommandBars(self, Index=MISSING):
        return CommandBar(not self.opening)

    @method
    def InputBox(self, Prompt=MISSING, Title=MISSING, Default=MISSING, Type=MISSING):
        if max(len(Prompt), len(Default)) > 255:
            raise error(13)
        self.defaults.append(Default)
        answer = self.answers.pop(0) if self.answers else False
        if Type == RANGE_INPUT and isinstance(answer, str):
            return self.api.Range(answer).target
        return answer

    @method
    def MacroOptions(
        self, Macro=MISSING, Description=MISSING, Category=MISSING, ArgumentDescriptions=MISSING
    ):
        texts = [Description, *ArgumentDescriptions.items]
        if self.active_book is None or max(map(len, texts)) > 255:
            raise error(1004)
        self.wizard_help[Macro] = texts
        return EMPTY

    def com_value(self, cells, raw=False):
        """The model would leave out the cells beyond the used ones."""
        area = cells.first
        assert area.rows * area.columns < 500_000, "a whole column was read"
        columns, rows = range(area.left, area.right + 1), range(area.top, area.bottom + 1)
        items = [
            EMPTY if (row, column) in self.uncalculated else _read(cells.sheet, row, column, raw)
            for column in columns
            for row in rows
        ]
        return (
            items[0] if cells.single else VBAArray([(1, len(rows)), (1, len(columns))], items=items)
        )

    def com_value2(self, cells):
        return self.com_value(cells, raw=True)

    def com_width(self, cells):
        """In points: so many digits of the workbook's default font, and five pixels."""
        digit = self.digit_pixels.get(cells.sheet.book.vba_get("Name"), 7)
        return 0.75 * (round(cells.vba_get("ColumnWidth") * digit) + 5)

    def com_open(self, books, path, *options):
        self.opened.append(Path(path).read_bytes())
        return books.Open(path)

    def com_copy(self, sheet, After):
        """The model copies no charts or validation. `opened` keeps the file that held them."""
        if After.book.vba_get("ProtectStructure"):
            raise error(1004, "Workbook is protected and cannot be changed.")
        with mock.patch.multiple(sheet, shapes_=[], validations=[], part_name=""):
            return sheet.vba_get("Copy", [MISSING, After])


def _read(sheet, row, column, raw):
    if not (sheet.array_formulas or (row, column) in sheet.cells_):
        return EMPTY
    return Range(sheet, [Area(row, column, row, column)])._read(row, column, raw=raw)


def _call_from_cell(name, context, *arguments):
    """The model's calculator knows no functions in VBA, so this calls them as Excel does."""
    book = context.book.book
    excel, sheet = book.application, book.sheet_named(context.sheet)
    place = context.row, context.column
    passed = [
        MISSING if isinstance(node, nodes.Missing) else _as_vba(context.evaluate_array(node), book)
        for node in arguments
    ]
    caller = Range(sheet, [sheet.array_formulas.get(place) or Area(*place, *place)])
    with mock.patch.object(excel, "caller", caller):
        result = excel.system.run(name, passed)
    if not isinstance(result, VBAArray):
        return scalar(result)
    if any(isinstance(item, str) and len(item) > 255 for item in result.items):
        return values.VALUE
    height = result.bounds[0][1] - result.bounds[0][0] + 1 if result.dimensions == 2 else 1
    return values.Array([list(map(scalar, result.items[row::height])) for row in range(height)])


def _as_vba(value, book):
    if isinstance(value, values.Reference):
        areas = [Area(one.top, one.left, one.bottom, one.right) for one in value.areas]
        return Range(book.sheet_named(value.areas[0].sheet), areas)
    if isinstance(value, values.Array):
        items = [_as_vba(item, book) for line in zip(*value.rows, strict=True) for item in line]
        # Excel passes a single row as an array of one dimension.
        return VBAArray([(1, value.height), (1, value.width)][value.height == 1 :], items=items)
    if isinstance(value, values.CellError):
        return VBAErrorValue(ERROR_NUMBERS[value.code])
    return EMPTY if isinstance(value, values.Empty) else value


for _function in _registry.FUNCTIONS:
    _register = registry.function(_function.name, registry.LAZY, minimum=0, maximum=255)
    _register(functools.partial(_call_from_cell, _function.name))
