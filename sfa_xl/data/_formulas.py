"""An .xlsx or .xlsm file as a Book. Macros and macro sheets are never opened."""

import datetime as dt
import math
import zipfile
from functools import cached_property

from sfa_xl.base import SfaError, _limits, did_you_mean, quoted
from sfa_xl.data._book import (
    Book,
    CellFormula,
    ListObject,
    Position,
    SheetCells,
    Span,
    Stored,
    position_of,
)
from sfa_xl.data._cells import CellError
from sfa_xl.data._notation import EPOCH, FIRST_SURE_DAY
from sfa_xl.data._package import Package, local, unescaped
from sfa_xl.data._workbook import parse_part, sheet_source

SMALLER_BOOK = "Copy the model, with only the data that it uses, to a new workbook."
DATA_TABLE = "TABLE()"  # stands for the formula of each cell in a what-if table
_DIGITS = "0123456789"
_DAY = dt.timedelta(days=1)


def check_book_cells(count: int, source: str) -> None:
    if count > _limits.MAX_BOOK_CELLS:
        raise SfaError(
            f"{source} uses more than the limit of {_limits.MAX_BOOK_CELLS:,} cells. {SMALLER_BOOK}"
        )


def xlsx_book(archive: zipfile.ZipFile, source: str) -> Book:
    package = Package(archive)
    tabs = {
        index: unescaped(tab.name)
        for index, tab in enumerate(package.sheets)
        if tab.kind == "worksheet"
    }
    if not tabs:
        raise SfaError(f"{source} has no worksheets. Name the workbook that holds the model.")
    parts = {name: package.sheets[index].part for index, name in tabs.items()}
    names = {
        ("" if each.tab is None else tabs[each.tab], unescaped(each.name)): _formula(each.text)
        for each in package.names
        if each.tab is None or each.tab in tabs
    }
    tables = [
        _table(archive, link.part, sheet)
        for sheet, part in parts.items()
        for link in package.links(part).values()
        if link.kind == "table" and link.part
    ]
    sheets = list(parts)
    active = tabs.get(package.active_tab or 0, sheets[0])  # a chart may be in view
    return Book(source, sheets, _Sheets(package, parts, source).load, names, tables, active)


def _formula(text: str) -> str:
    return unescaped(text).strip().removeprefix("=")


def _table(archive: zipfile.ZipFile, part: str, sheet: str) -> ListObject:
    table: dict[str, str] = {}
    headers = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        if not table:
            table.update(attributes)
        elif local(tag) == "tableColumn":
            headers.append(unescaped(attributes["name"]))

    parse_part(archive, part, start)
    whole = Span.of(table["ref"])
    body = whole._replace(
        top=whole.top + int(table.get("headerRowCount", 1)),
        bottom=whole.bottom - int(table.get("totalsRowCount", 0)),
    )
    name = table.get("displayName") or table["name"]  # formulas use the first
    return ListObject(unescaped(name), sheet, body, tuple(headers))


class _Sheets:
    def __init__(self, package: Package, parts: dict[str, str], file: str) -> None:
        self._package, self._parts, self._file = package, parts, file

    def load(self, name: str) -> SheetCells:
        if name not in self._parts:
            hint = did_you_mean(name, self._parts) or " Check its name."
            raise SfaError(f"{self._file} has no worksheet {quoted(name)}.{hint}")
        reader = _SheetReader(self._texts, self._package.epoch, sheet_source(self._file, name))
        parse_part(self._package.archive, self._parts[name], reader.start, reader.end, reader.text)
        cells = reader.finished()
        if self._package.awaits_calculation:
            _drop_placeholders(cells)
        return cells

    @cached_property
    def _texts(self) -> list[str]:
        texts: list[str] = []
        runs = _Runs()

        def end(tag: str) -> None:
            if (tag := local(tag)) == "si":
                texts.append(runs.taken())
            else:
                runs.end(tag)

        for part in self._package.shared_text_parts()[:1]:
            parse_part(
                self._package.archive,
                part,
                lambda tag, attributes: runs.start(local(tag)),
                end,
                runs.pieces.append,
            )
        return texts


class _Runs:
    """Joins the runs of a rich text, without the phonetic guides that Japanese text carries."""

    def __init__(self) -> None:
        self.pieces: list[str] = []  # the characters since the last tag of interest opened
        self._runs: list[str] = []
        self._phonetic = False

    def start(self, tag: str) -> None:
        self.pieces.clear()
        self._phonetic |= tag == "rPh"

    def end(self, tag: str) -> None:
        if tag == "t" and not self._phonetic:
            self._runs += self.pieces
        elif tag == "rPh":
            self._phonetic = False

    def taken(self) -> str:
        text = unescaped("".join(self._runs))
        self._runs.clear()
        return text


class _SheetReader:
    """Handlers for one pass over a sheet. They run for every tag, so the usual cell comes first."""

    def __init__(self, texts: list[str], epoch: dt.datetime, source: str) -> None:
        self._texts, self._epoch, self._source = texts, epoch, source
        self._cells = SheetCells()
        self._values = self._cells.values
        self._runs = _Runs()
        self._pieces = self._runs.pieces
        self.text = self._pieces.append
        self._masters: dict[str, CellFormula] = {}
        self._early_followers: dict[Position, str] = {}
        self._data_tables: list[Span] = []
        self._columns: dict[str, int] = {}
        self._row = self._column = self._spanned = 0
        self._row_digits = ""
        self._place: Position | None = None  # None outside a cell
        self._type = "n"
        self._formula: dict[str, str] = {}

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "c":
            address = attributes.get("r")
            if address is None:
                self._column += 1
            else:
                letters = address.rstrip(_DIGITS)
                if letters in self._columns and address == letters + self._row_digits:
                    self._column = self._columns[letters]
                else:
                    self._move_to(*position_of(address))
                    self._columns[letters] = self._column
            self._place, self._type = (self._row, self._column), attributes.get("t", "n")
        elif tag == "v":
            self._pieces.clear()
        elif tag == "f":
            self._pieces.clear()
            self._formula = attributes
        elif tag == "row":
            self._move_to(int(attributes.get("r", self._row + 1)), 0)
        elif ":" in tag:
            self.start(local(tag), attributes)
        else:
            self._runs.start(tag)

    def end(self, tag: str) -> None:
        place = self._place
        if place is None:  # sparklines and validations have tags named f too
            return
        if tag == "v":
            text = "".join(self._pieces)
            if self._type == "n" and text and math.isfinite(number := float(text)):
                self._values[place] = number
            elif (value := self._value(text)) is not None:
                self._values[place] = value
        elif tag == "c":
            self._place = None
            if len(self._values) > _limits.MAX_BOOK_CELLS:
                check_book_cells(len(self._values), self._source)
        elif tag == "f":
            self._note_formula(place, "".join(self._pieces))
        elif tag == "is":
            self._values[place] = self._runs.taken()
        elif ":" in tag:
            self.end(local(tag))
        else:
            self._runs.end(tag)

    def finished(self) -> SheetCells:
        formulas = self._cells.formulas
        for place, group in self._early_followers.items():
            formulas[place] = self._masters[group]
        for span in self._data_tables:
            formulas |= dict.fromkeys(
                span.positions(), CellFormula(DATA_TABLE, span.top, span.left)
            )
        return self._cells

    def _move_to(self, row: int, column: int) -> None:
        self._row, self._row_digits, self._column = row, str(row), column

    def _value(self, text: str) -> Stored | None:
        if self._type in ("str", "inlineStr"):  # ="" stores empty text
            return unescaped(text)
        if not (text := text.strip()):
            return None
        if self._type == "s":
            return self._texts[int(text)]
        if self._type == "b":
            return text.lower() in ("1", "true")
        if self._type == "d":
            return _serial(text, self._epoch)
        if self._type == "e":
            return CellError(text)
        return float(text) if math.isfinite(float(text)) else CellError("#NUM!")

    def _note_formula(self, place: Position, text: str) -> None:
        formulas, kind = self._cells.formulas, self._formula.get("t")
        if kind == "dataTable":
            self._data_tables.append(self._own_span(place))
        elif text and (text := _formula(text)):
            formulas[place] = CellFormula(text, *place)
            if kind == "array":
                self._cells.arrays.append(self._own_span(place))
            elif kind == "shared" and (
                "ref" in self._formula or self._formula["si"] not in self._masters
            ):
                self._masters[self._formula["si"]] = formulas[place]
        elif kind == "shared":
            if master := self._masters.get(self._formula["si"]):
                formulas[place] = master
            else:
                self._early_followers[place] = self._formula["si"]
        check_book_cells(len(formulas) + len(self._early_followers), self._source)

    def _own_span(self, place: Position) -> Span:
        span = Span.of(self._formula["ref"]) if "ref" in self._formula else Span(*place, *place)
        self._spanned += span.size
        check_book_cells(self._spanned, self._source)
        return span


def _serial(text: str, epoch: dt.datetime) -> float:
    """The number that formulas see in a cell that holds an ISO 8601 date or time."""
    if ":" in text[:4]:
        clock = dt.time.fromisoformat(text).replace(tzinfo=None)
        return (dt.datetime.combine(epoch, clock) - epoch) / _DAY
    days = (dt.datetime.fromisoformat(text).replace(tzinfo=None) - epoch) / _DAY
    return days - 1 if epoch == EPOCH and 1 <= days < FIRST_SURE_DAY else days


def _drop_placeholders(cells: SheetCells) -> None:
    """XlsxWriter, and pandas through it, store 0 for every formula."""
    stored = (cells.values.get(place, 0.0) for place in cells.formulas)
    if all(isinstance(value, float) and value == 0 for value in stored):
        for places in (cells.formulas, *map(Span.positions, cells.arrays)):
            for place in places:
                cells.values.pop(place, None)
