"""A Host that keeps its workbook in memory, for testing commands without an application."""

import contextlib
import datetime as dt

import openpyxl

from sfa_xl.data import EPOCH, Area, Book, SheetCells, read_book


class MemoryHost:
    """Has no calculation: formulas are only recorded."""

    def __init__(self, rows=(), answers=()):
        self.sheets = {"Sheet1": {}}
        self.active = "Sheet1"
        self.answers = list(answers)
        self.selected = [Area(rows)] if rows else []
        self.told, self.defaults, self.statuses, self.formulas = [], [], [], []
        self.prompts, self.paused = [], 0
        self.cancels = lambda text: False  # on reading this line of progress
        self.source, self.names, self.tables = "memory", {}, []
        self.cell_formulas, self.arrays = {}, {}  # by sheet, of an opened workbook
        self.stale = False  # whether a formula may have a new value

    @classmethod
    def opened(cls, path, answers=()):
        """With the values, formulas and names of an .xlsx file."""
        host, book = cls(answers=answers), read_book(path)
        loaded = {name: book.load(name) for name in book.sheets}
        host.sheets = {name: cells.values for name, cells in loaded.items()}
        host.cell_formulas = {name: cells.formulas for name, cells in loaded.items()}
        host.arrays = {name: cells.arrays for name, cells in loaded.items()}
        host.source, host.active = book.source, book.active
        host.names, host.tables = dict(book.names), list(book.tables)
        return host

    def describe(self):
        return "memory"

    def selection(self):
        return self.selected

    def ask(self, prompt, default=""):
        self.prompts.append(prompt)
        self.defaults.append(default)
        return self.answers.pop(0) if self.answers else None

    def point(self, prompt, default=""):
        return self.ask(prompt, default)

    def confirm(self, question):
        assert not self.paused, "a question was asked while the screen was frozen"
        self.prompts.append(question)
        return bool(self.answers) and self.answers.pop(0) == "yes"

    def tell(self, message):
        assert not self.paused, "a message was shown while the screen was frozen"
        self.told.append(message)

    def show_status(self, text):
        self.statuses.append(text)

    @contextlib.contextmanager
    def cancellable(self):
        assert not self.paused, "pausing changes the workbook"
        yield lambda text: self.show_status(text) or self.cancels(text)

    @contextlib.contextmanager
    def working(self):
        self.paused += 1
        try:
            yield
        finally:
            self.paused -= 1

    def sheet_names(self):
        return list(self.sheets)

    def active_sheet(self):
        return self.active

    def activate(self, sheet):
        assert sheet in self.sheets
        self.active = sheet

    def import_sheets(self, book):
        for sheet in openpyxl.load_workbook(book):
            assert sheet.title.casefold() not in map(str.casefold, self.sheets)
            self.sheets[sheet.title] = {}
            self.write(sheet.title, 1, 1, list(sheet.values))

    def workbook(self):
        """After a write to any opened sheet, no formula has a value: each might depend on it."""
        sheets = {name: self._cells(name) for name in self.sheets}
        names, tables = dict(self.names), list(self.tables)
        return Book(self.source, list(sheets), sheets.__getitem__, names, tables, self.active)

    def _cells(self, sheet):
        values = {place: _stored(value) for place, value in self.sheets[sheet].items()}
        formulas, arrays = dict(self.cell_formulas.get(sheet, {})), list(self.arrays.get(sheet, []))
        if self.stale:
            values = {
                (row, column): value
                for (row, column), value in values.items()
                if (row, column) not in formulas
                and not any(
                    a.top <= row <= a.bottom and a.left <= column <= a.right for a in arrays
                )
            }
        return SheetCells(values, formulas, arrays)

    def read(self, sheet, row, column, rows, columns):
        cells = self.sheets[sheet]
        return [
            [cells.get((down, across)) for across in range(column, column + columns)]
            for down in range(row, row + rows)
        ]

    def write(self, sheet, row, column, cells):
        self.stale |= sheet in self.cell_formulas
        for down, line in enumerate(cells, row):
            for across, value in enumerate(line, column):
                self.sheets[sheet].pop((down, across), None)
                self.cell_formulas.get(sheet, {}).pop((down, across), None)
                if value is not None:
                    number = isinstance(value, int | float)
                    self.sheets[sheet][down, across] = float(value) if number else value

    def write_formula(self, sheet, row, column, rows, columns, formula):
        self.formulas.append(formula)

    def save_and_reopen(self):
        """Keep 15 digits, as a file may."""
        for cells in self.sheets.values():
            for place, value in cells.items():
                cells[place] = float(f"{value:.15g}") if isinstance(value, float) else value


def _stored(value):
    return (value - EPOCH) / dt.timedelta(days=1) if isinstance(value, dt.datetime) else value
