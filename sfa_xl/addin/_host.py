"""What a command may ask of the spreadsheet application that it runs in."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Protocol

from sfa_xl.data import Area, Book, Grid

LONGEST_PROMPT = 255  # that Excel's input box takes


class Cancelled(BaseException):
    """The user has ended a command. Like Ctrl-C it is no Exception, which a fit might catch."""


class Host(Protocol):
    """The open workbook. Rows and columns count from 1."""

    def describe(self) -> str:
        """The application and its version."""

    def selection(self) -> Sequence[Area]:
        """The selected areas, clipped to the used cells; one cell stands for its whole table."""

    def ask(self, prompt: str, default: str = "") -> str | None:
        """One line of text from the user, or None if they cancel."""

    def point(self, prompt: str, default: str = "") -> str | None:
        """Cells that the user clicks or types, such as 'My data'!B2:B4,D2; None if they cancel."""

    def confirm(self, question: str) -> bool:
        """Whether the user answers Yes."""

    def tell(self, message: str) -> None:
        """Show a message box."""

    def show_status(self, text: str) -> None:
        """Show a line in the status bar, until the command ends."""

    def cancellable(self) -> AbstractContextManager[Callable[[str], bool]]:
        """Let the user cancel, during work that changes nothing in the workbook.

        Its value shows a line of progress and how to cancel, and says whether they have.
        """

    def working(self) -> AbstractContextManager[None]:
        """Pause screen updating and calculation; restore them and the status bar on any exit."""

    def sheet_names(self) -> Sequence[str]:
        """Every sheet, hidden ones and chart sheets too."""

    def active_sheet(self) -> str:
        """The name of the sheet in view."""

    def activate(self, sheet: str) -> None:
        """Bring a sheet into view."""

    def import_sheets(self, book: Path) -> None:
        """Append every sheet of an .xlsx file, with its charts. None of their names is in use."""

    def workbook(self) -> Book:
        """The formulas, values and names as they are now, saved or not. It changes nothing."""

    def read(self, sheet: str, row: int, column: int, rows: int, columns: int) -> Grid:
        """Values at full precision, always as rows of cells."""

    def write(self, sheet: str, row: int, column: int, cells: Grid) -> None:
        """Write values, keeping the cells' formats. Text stays text and None clears a cell."""

    def write_formula(
        self, sheet: str, row: int, column: int, rows: int, columns: int, formula: str
    ) -> None:
        """Enter and calculate one array formula, given in Excel's English spelling."""
