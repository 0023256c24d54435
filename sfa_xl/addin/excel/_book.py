"""An Excel workbook as the Host that commands work on."""

import contextlib
import datetime as dt
import math
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from sfa_xl.addin._host import LONGEST_PROMPT
from sfa_xl.addin.excel._escape import listening
from sfa_xl.addin.excel._formulas import SheetReader, names_of, tables_of
from sfa_xl.addin.excel._native import TITLE, Native, data_values
from sfa_xl.base import SfaError, quoted
from sfa_xl.data import Area, Book, Cell, CellError, Grid, SheetCells

_WIDEST_COLUMN = 255
_DAY = dt.timedelta(days=1)
_UNWRITABLE = "The cells could not be written. If the sheet is protected, unprotect it."
_UNREADABLE = "The formulas could not be read. If a sheet is protected, unprotect it."
_NO_NEW_SHEETS = (
    "No sheets could be added to this workbook. If its structure is protected, unprotect it; "
    "if it is an .xls file, save it as .xlsx and reopen it."
)


class ExcelHost:
    """Never asks for the workbook's path, which an unsaved or OneDrive workbook may lack."""

    def __init__(self, book: Any, platform: Native) -> None:
        self._book = book
        self._app = book.app
        self._platform = platform

    def describe(self) -> str:
        return f"Excel {self._app.version} for {self._platform.name}"

    def selection(self) -> Sequence[Area]:
        try:
            selected = self._app.selection
        except AttributeError:  # a chart or a shape has no address
            selected = None
        if selected is None:
            raise SfaError("No cells are selected. Select the data, or one cell of its table.")
        sheet = self._book.sheets.active
        blocks = [sheet.range(address) for address in self._platform.area_addresses(selected)]
        if len(blocks) == 1 and blocks[0].shape == (1, 1):
            with _explained("On a protected sheet, select all of the data, not just one cell."):
                blocks = [blocks[0].current_region]
        used = sheet.used_range
        clipped = (_overlap(block, used) for block in blocks)
        return [
            Area(data_values(block, self._platform), block.row, block.column)
            for block in clipped
            if block is not None
        ]

    def ask(self, prompt: str, default: str = "") -> str | None:
        answer = self._platform.input_box(self._app, *self._fitted(prompt, default))
        return answer if isinstance(answer, str) else None

    def point(self, prompt: str, default: str = "") -> str | None:
        answer = self._platform.range_box(self._book, *self._fitted(prompt, default))
        return answer.strip().removeprefix("=") if isinstance(answer, str) else None

    def confirm(self, question: str) -> bool:
        return bool(self._app.alert(question, TITLE, buttons="yes_no") == "yes")

    def _fitted(self, prompt: str, default: str) -> tuple[str, str]:
        if len(prompt) > LONGEST_PROMPT:
            # Excel's input box refuses it, so it is shown whole first.
            self.tell(prompt)
            prompt = "..." + prompt[3 - LONGEST_PROMPT :]
        # The box would offer to repair a default that looks like a broken cell formula.
        return prompt, default.removeprefix("=") if len(default) <= LONGEST_PROMPT else ""

    def tell(self, message: str) -> None:
        self._app.alert(message, TITLE, mode="info")

    def show_status(self, text: str) -> None:
        self._app.status_bar = text[:LONGEST_PROMPT]

    @contextlib.contextmanager
    def cancellable(self) -> Iterator[Callable[[str], bool]]:
        def show(text: str) -> bool:
            if not pressed.is_set():
                self.show_status(f"{text} Press Esc to cancel.")
            return pressed.is_set()

        with listening(self._platform.take_escape(self._app)) as pressed:
            try:
                yield show
            finally:
                self._app.status_bar = False

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        try:
            with self._set(screen_updating=False, calculation="manual"):
                yield
        finally:
            self._app.status_bar = False  # hands the bar back to Excel

    def sheet_names(self) -> Sequence[str]:
        return self._platform.sheet_names(self._book)

    def active_sheet(self) -> str:
        return str(self._book.sheets.active.name)

    def activate(self, sheet: str) -> None:
        # The activate of xlwings' API raises if another Excel stays in front. Its engines' do not.
        self._book.impl.activate()
        self._book.sheets[sheet].impl.activate()

    def import_sheets(self, book: Path) -> None:
        with (
            self._set(display_alerts=False, enable_events=False),
            self._opened(book) as source,
            _explained(_NO_NEW_SHEETS),
            contextlib.ExitStack() as undo,
        ):
            for sheet in source.sheets:
                copy = sheet.copy(after=self._book.sheets[-1])
                undo.callback(copy.delete)
                with contextlib.suppress(Exception):  # no reason to go without the report
                    _keep_widths(sheet, copy)
            undo.pop_all()

    def workbook(self) -> Book:
        """A sheet is read when it is loaded, so load it before writing to it."""
        with _explained(_UNREADABLE):
            source = str(self._book.name)
            sheets = {str(sheet.name): sheet for sheet in self._book.sheets}
            names = names_of(self._book, self._platform)
            tables = [
                each for sheet in sheets.values() for each in tables_of(sheet, self._platform)
            ]
            active = self.active_sheet()

        def load(name: str) -> SheetCells:
            if name not in sheets:
                raise SfaError(f"{source} has no worksheet {quoted(name)}. Check its name.")
            with _explained(_UNREADABLE):
                return SheetReader(sheets[name], self._platform, f"{source}, sheet {name}").read()

        active = active if active in sheets else next(iter(sheets), "")  # a chart may be in view
        return Book(source, list(sheets), load, names, tables, active)

    def read(self, sheet: str, row: int, column: int, rows: int, columns: int) -> Grid:
        return self._platform.exact_values(self._range(sheet, row, column, rows, columns))

    def write(self, sheet: str, row: int, column: int, cells: Grid) -> None:
        if not cells or not cells[0]:
            return
        target = self._range(sheet, row, column, len(cells), len(cells[0]))
        with _explained(_UNWRITABLE):
            target.value = [[_as_typed(cell) for cell in line] for line in cells]

    def write_formula(
        self, sheet: str, row: int, column: int, rows: int, columns: int, formula: str
    ) -> None:
        # Excel calculates a formula as it is entered, even when calculation is manual.
        target = self._range(sheet, row, column, rows, columns)
        with _explained(_UNWRITABLE):
            target.formula_array = "=" + formula.removeprefix("=")

    def _range(self, sheet: str, row: int, column: int, rows: int, columns: int) -> Any:
        last = (row + rows - 1, column + columns - 1)
        with _explained(f"{quoted(sheet)} has no such cells. Go to a worksheet and try again."):
            return self._book.sheets[sheet].range((row, column), last)

    @contextlib.contextmanager
    def _set(self, **settings: object) -> Iterator[None]:
        """Unlike App.properties, this restores the rest when one cannot be set or restored."""
        with contextlib.ExitStack() as restore:
            for name, value in settings.items():
                restore.callback(setattr, self._app, name, getattr(self._app, name))
                setattr(self._app, name, value)
            yield

    @contextlib.contextmanager
    def _opened(self, path: Path) -> Iterator[Any]:
        """Open a copy, uniquely named because Excel cannot hold two workbooks of one name."""
        with tempfile.TemporaryDirectory(
            prefix="sfa-xl-", dir=self._platform.exchange_folder(), ignore_cleanup_errors=True
        ) as folder:
            copy = shutil.copyfile(path, Path(folder, f"{Path(folder).name}.xlsx"))
            source = self._app.books.open(
                copy, update_links=False, read_only=True, add_to_mru=False
            )
            try:
                yield source
            finally:
                source.close()
                self._book.impl.activate()


@contextlib.contextmanager
def _explained(remedy: str) -> Iterator[None]:
    """Excel's refusals, as errors that the user can act on."""
    try:
        yield
    except SfaError:
        raise
    except Exception as error:  # pywin32 and appscript each have their own
        details = getattr(error, "excepinfo", None)  # COM keeps its description third
        said = details[2] if details and details[2] else error
        raise SfaError(f"{remedy} Excel said: {said}") from error


def _keep_widths(source: Any, copy: Any) -> None:
    """Excel counts a column's width in digits of the workbook's default font.

    Where that font is smaller than ours, wrapped text would need more lines than its row has.
    """
    used = source.used_range
    for column in range(1, used.column + used.shape[1]):
        old, new = source.range((1, column)), copy.range((1, column))
        factor = old.width / new.width
        if column == 1 and factor == 1:
            return
        new.column_width = min(new.column_width * factor, _WIDEST_COLUMN)


def _overlap(block: Any, used: Any) -> Any:
    top, left = max(block.row, used.row), max(block.column, used.column)
    bottom = min(cells.row + cells.shape[0] for cells in (block, used)) - 1
    right = min(cells.column + cells.shape[1] for cells in (block, used)) - 1
    if top > bottom or left > right:
        return None
    return block.sheet.range((top, left), (bottom, right))


def _as_typed(cell: Cell) -> object:
    """Excel reads a written string as if it were typed, unless an apostrophe leads it."""
    if isinstance(cell, str):
        return "'" + cell if cell else None
    if isinstance(cell, CellError):
        return cell.code
    if isinstance(cell, float) and not math.isfinite(cell):
        return "#N/A" if math.isnan(cell) else "#NUM!"
    if isinstance(cell, dt.time):
        return (dt.datetime.combine(dt.date.min, cell) - dt.datetime.min) / _DAY
    return cell / _DAY if isinstance(cell, dt.timedelta) else cell
