"""What xlwings' portable API lacks, above all exact values: through COM, or through AppleScript."""

import contextlib
import datetime as dt
import decimal
import functools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Protocol

from sfa_xl.addin.excel import _escape
from sfa_xl.addin.excel._machine import MAC_CONTAINER
from sfa_xl.base import SfaError
from sfa_xl.data import EPOCH, FIRST_SURE_DAY, Cell, CellError, quoted_sheet

TITLE = "sfa-xl"
_TEXT_INPUT, _RANGE_INPUT = 2, 8
_XL_DISABLED = 0


Rows = list[list[Cell]]


class Native(Protocol):
    """Arguments are xlwings objects."""

    name: str

    def exact_values(self, cells: Any) -> Rows:
        """Numbers as stored, whatever their format."""

    def typed_values(self, cells: Any) -> Any:
        """The raw values, in which dates are dates."""

    def area_addresses(self, cells: Any) -> list[str]: ...

    def sheet_names(self, book: Any) -> list[str]:
        """xlwings lists no chart sheets."""

    def input_box(self, app: Any, prompt: str, default: str) -> object:
        """Text, or False on cancelling."""

    def range_box(self, book: Any, prompt: str, default: str) -> object:
        """The address of cells in this workbook, or False on cancelling."""

    def is_empty(self, sheet: Any, address: str) -> bool:
        """Whether the cells are known to hold nothing."""

    def has_array(self, cells: Any) -> object:
        """True within a Ctrl+Shift+Enter array, False if there is none, and else neither."""

    def array_address(self, cell: Any) -> str: ...

    def spill_address(self, cell: Any) -> str:
        """The cells that this one's formula fills, or nothing if it does not spill."""

    def names(self, book: Any) -> Iterator[tuple[str, str, str]]:
        """Each name, such as Sheet1!k, with its formula in A1 and in R1C1. Hidden ones too."""

    def column_names(self, table: Any) -> list[str]:
        """Even if the header row is not shown."""

    def exchange_folder(self) -> Path | None:
        """Where Excel may open a file of ours, or None for the temporary folder."""

    def take_escape(self, app: Any) -> Callable[[], bool]:
        """Make Esc ours. Returns a test of whether it is being pressed, for any thread to call."""


class Windows:
    name = "Windows"

    def exact_values(self, cells: Any) -> Rows:
        return from_com(cells.api.Value2)

    def typed_values(self, cells: Any) -> Any:
        return cells.api.Value

    def area_addresses(self, cells: Any) -> list[str]:
        return [area.Address for area in cells.api.Areas]

    def sheet_names(self, book: Any) -> list[str]:
        return [sheet.Name for sheet in book.api.Sheets]

    def input_box(self, app: Any, prompt: str, default: str) -> object:
        return app.api.InputBox(Prompt=prompt, Title=TITLE, Default=default, Type=_TEXT_INPUT)

    def range_box(self, book: Any, prompt: str, default: str) -> object:
        cells = book.app.api.InputBox(
            Prompt=prompt, Title=TITLE, Default=default, Type=_RANGE_INPUT
        )
        if cells is None or isinstance(cells, bool):
            return False
        sheet = cells.Worksheet
        if sheet.Parent.Name != book.name:
            raise SfaError(f"Those cells are in another workbook. Choose cells of {book.name}.")
        prefix = quoted_sheet(sheet.Name) + "!"
        return ",".join(prefix + area.Address.replace("$", "") for area in cells.Areas)

    def is_empty(self, sheet: Any, address: str) -> bool:
        return bool(sheet.api.Evaluate(f"COUNTA({address})") == 0)

    def has_array(self, cells: Any) -> object:
        return cells.api.HasArray

    def array_address(self, cell: Any) -> str:
        return str(cell.api.CurrentArray.Address)

    def spill_address(self, cell: Any) -> str:
        with contextlib.suppress(Exception):
            return str(cell.api.SpillingToRange.Address)
        return ""

    def names(self, book: Any) -> Iterator[tuple[str, str, str]]:
        for name in book.api.Names:
            with contextlib.suppress(Exception):  # old workbooks gather names that are corrupt
                yield name.Name, name.RefersTo, name.RefersToR1C1

    def column_names(self, table: Any) -> list[str]:
        return [column.Name for column in table.api.ListColumns]

    def exchange_folder(self) -> Path | None:
        return None

    def take_escape(self, app: Any) -> Callable[[], bool]:
        # As SfaBridge.Perform does, but not in earlier add-ins. Excel resets it when the VBA ends.
        with contextlib.suppress(Exception):
            app.api.EnableCancelKey = _XL_DISABLED
        return functools.partial(_escape.on_windows, app.pid)


class Mac:
    name = "Mac"

    def exact_values(self, cells: Any) -> Rows:
        return _from_applescript(cells.api.value2.get(), cells.api.string_value.get())

    def typed_values(self, cells: Any) -> Any:
        return cells.api.value.get()

    def area_addresses(self, cells: Any) -> list[str]:
        return re.split("[,;]", cells.address)

    def sheet_names(self, book: Any) -> list[str]:
        return list(book.api.sheets.name.get())

    def input_box(self, app: Any, prompt: str, default: str) -> object:
        # A negative timeout waits for the user for as long as they take.
        return app.api.input_box(prompt=prompt, title=TITLE, default=default, timeout=-1)

    def range_box(self, book: Any, prompt: str, default: str) -> object:
        return self.input_box(book.app, prompt, default)

    def is_empty(self, sheet: Any, address: str) -> bool:
        return False

    def has_array(self, cells: Any) -> object:
        return cells.api.has_array.get()

    def array_address(self, cell: Any) -> str:
        return str(cell.api.current_array.get_address())

    def spill_address(self, cell: Any) -> str:
        # AppleScript has no word for a spill, but a reference such as D2# stands for one.
        with contextlib.suppress(Exception):
            return str(cell.sheet.api.cells[f"{cell.address}#"].get_address())
        return ""

    def names(self, book: Any) -> Iterator[tuple[str, str, str]]:
        for name in book.names:
            with contextlib.suppress(Exception):
                yield name.name, name.api.references.get(), name.api.reference_r1c1.get()

    def column_names(self, table: Any) -> list[str]:
        return list(table.api.list_columns.name.get())

    def exchange_folder(self) -> Path | None:
        folder = Path.home() / MAC_CONTAINER
        return folder if folder.is_dir() else None

    def take_escape(self, app: Any) -> Callable[[], bool]:
        return functools.partial(_escape.on_mac, app.pid)


def data_values(cells: Any, platform: Native) -> Rows:
    """A range of the user's data: exact numbers, dates as dates, errors as errors."""
    exact = platform.exact_values(cells)
    # Value fails outright if one cell's number overflows its date or currency format.
    with contextlib.suppress(Exception):
        return with_dates(exact, platform.typed_values(cells))
    return exact


# Values as Excel hands them over, turned into cells

# The numbers that VBA's CVErr takes. COM adds them to _ERROR_BASE.
ERROR_NUMBERS = {
    "#NULL!": 2000,
    "#DIV/0!": 2007,
    "#VALUE!": 2015,
    "#REF!": 2023,
    "#NAME?": 2029,
    "#NUM!": 2036,
    "#N/A": 2042,
    "#GETTING_DATA": 2043,
    "#SPILL!": 2045,
    "#CONNECT!": 2046,
    "#BLOCKED!": 2047,
    "#UNKNOWN!": 2048,
    "#FIELD!": 2049,
    "#CALC!": 2050,
}
_ERROR_BASE = 0x800A0000 - 2**32
_ERROR_CODES = {_ERROR_BASE + number: code for code, number in ERROR_NUMBERS.items()}


def as_rows(value: Any) -> list[list[Any]]:
    """One cell comes bare, and one row may come flat."""
    if not isinstance(value, list | tuple):
        return [[value]]
    if value and isinstance(value[0], list | tuple):
        return [list(row) for row in value]
    return [list(value)]


def from_com(value: Any) -> Rows:
    """xlwings' own conversion would read errors as blanks, and the newer ones as numbers."""
    return [[_com_cell(item) for item in row] for row in as_rows(value)]


def _from_applescript(values: Any, shown: Any) -> Rows:
    """An error has no value there, so it is told from a blank by the text that it shows."""
    return [
        [_applescript_cell(value, text) for value, text in zip(*pair, strict=True)]
        for pair in zip(as_rows(values), as_rows(shown), strict=True)
    ]


def with_dates(exact: Rows, typed: Any) -> Rows:
    """Value2 keeps the digits that Value rounds off currency; only Value knows what is a date."""
    return [
        [_date_or(cell, value) for cell, value in zip(*pair, strict=True)]
        for pair in zip(exact, as_rows(typed), strict=True)
    ]


def _com_cell(value: Any) -> Cell:
    if value is None or isinstance(value, float | str):
        return value
    if isinstance(value, int) and 0 <= value - _ERROR_BASE < 0x10000:
        return CellError(_ERROR_CODES.get(value, "#UNKNOWN!"))
    if isinstance(value, decimal.Decimal):
        return float(value)
    if isinstance(value, dt.datetime):
        return _naive(value)
    return value if isinstance(value, int) else str(value)


def _applescript_cell(value: Any, shown: Any) -> Cell:
    if value != "" and isinstance(value, int | float | str | dt.datetime):
        return value
    return CellError(shown) if isinstance(shown, str) and shown.startswith("#") else None


def _date_or(cell: Cell, value: Any) -> Cell:
    """The moment comes from the number, since a typed date has lost its fraction of a second."""
    if (
        not isinstance(value, dt.datetime)
        or not isinstance(cell, float)
        or cell < FIRST_SURE_DAY  # COM is then a day out, and a "date" is often a duration
    ):
        return cell
    moment = EPOCH + dt.timedelta(days=cell)
    # In a workbook that counts from 1904, the fit must use the numbers that its formulas use.
    return moment if abs(moment - _naive(value)) < dt.timedelta(days=1) else cell


def _naive(moment: dt.datetime) -> dt.datetime:
    """pywin32 gives a subclass, and labels the sheet's own clock time as UTC."""
    return dt.datetime.combine(moment.date(), moment.time())
