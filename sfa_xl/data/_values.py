"""A column's cells as numbers: NaN where one is missing, and an error for anything else.

Text such as 1,234 or 03/04/2025 can be read in two ways. An option settles it; failing that, a
cell that makes sense in only one way, in this column or (for a decimal mark) in another. With no
such evidence the cell is refused. docs/data.md states these rules, which are our own.
"""

import datetime as dt
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sfa_xl.base import Floats, Indices, Mask, SfaError, quoted
from sfa_xl.data._cells import (
    ERROR_TEXT,
    UNCALCULATED,
    Cell,
    CellError,
    Cells,
    Kind,
    column_letters,
    filled,
    is_missing,
    is_starred,
    kind_of,
    text_of,
    unstarred,
)
from sfa_xl.data._notation import (
    COMMA,
    EPOCH,
    POINT,
    Style,
    count_proofs,
    day_and_month,
    is_moment,
    is_numeral,
    moment_of,
    plain,
    proves,
    read_moment,
    read_numeral,
)
from sfa_xl.data._options import ReadOptions

# Judging a cell costs a Python call, so a long column is judged by this many, evenly spread.
_SAMPLE = 200
# Generous, or another column would quietly be fitted in place of one with many remarks in it.
_MOST_TEXTS_PER_VALUE = 3


@dataclass(frozen=True, eq=False)
class Column:
    """One named column of raw cells, which can say where a faulty one is."""

    name: str
    cells: Cells
    rows: Indices
    place: str = "row {}"
    incidental: bool = False  # unnamed row numbers or jottings beside a table
    declared: bool = False  # passed as x or y, so it counts as numbers whatever it holds
    number: int = 0  # its place in the file or sheet, counting empty columns; 0 if it has none
    header: str | None = None  # as written, so perhaps repeated or empty; None if it is `name`
    above: str = ""  # any heading in the row above the header
    # Where it was stacked from several: each cell's own Column, or None for one that is padding.
    origins: Cells | None = None

    @property
    def unnamed(self) -> bool:
        """Whether it has no header, so that `name` was made up."""
        return self.header == ""

    def take(self, rows: Indices) -> "Column":
        origins = None if self.origins is None else self.origins[rows]
        return replace(self, cells=self.cells[rows], rows=self.rows[rows], origins=origins)

    @property
    def letter_shown(self) -> str:
        """What follows a made-up name in a message, since column3 need not be the third."""
        return f" ({column_letters(self.number)})" if self.unnamed and self.number else ""

    @property
    def shown(self) -> str:
        return self.name + self.letter_shown if self.letter_shown else quoted(self.name)

    @property
    def is_array(self) -> bool:
        """Whether the cells are NumPy numbers or dates, which need no reading."""
        return self.cells.dtype.kind in "fiubMm"

    @property
    def is_blank(self) -> Mask:
        return self.cells != self.cells if self.is_array else ~filled(self.cells)

    @cached_property
    def sample(self) -> list[Cell]:
        """Filled cells from all along the column."""
        where = np.flatnonzero(filled(self.cells))
        cells: list[Cell] = self.cells[where[:: len(where) // _SAMPLE + 1]].tolist()
        return cells

    @cached_property
    def is_numeric(self) -> bool:
        return self.declared or self.holds_values

    @cached_property
    def holds_values(self) -> bool:
        """Not if every one is starred, as ratings are."""
        if self.is_array:
            return True
        kinds = [kind_of(cell) for cell in self.sample if not is_starred(cell)]
        return _MOST_TEXTS_PER_VALUE * kinds.count(Kind.VALUE) >= max(1, kinds.count(Kind.TEXT))

    @property
    def is_mostly_values(self) -> bool:
        """Unlike a few settings beside the data. A long column is judged by its top."""
        top = [] if self.is_array else [kind_of(cell) for cell in self.cells[:_SAMPLE].tolist()]
        return 2 * top.count(Kind.VALUE) >= len(top)

    def fault(self, index: int, complaint: str) -> SfaError:
        """An error that says where the cell is and what it holds, then the complaint."""
        cell, own = self.cells[index], self if self.origins is None else self.origins[index] or self
        place = own.place.format(self.rows[index])
        where = f"{place[0].upper()}{place[1:]}"
        if own.name:
            where += f", in {own.shown}," if own.letter_shown else f" (column {own.shown})"
        if isinstance(cell, CellError):
            return SfaError(f"{where} {_error_complaint(cell)}")
        return SfaError(f"{where} holds {quoted(text_of(cell))}, {complaint}")

    def labels(self) -> list[str]:
        """Each cell as text, empty where it is blank. NA and a dash can be a group's name."""
        if self.cells.dtype.kind == "M":
            return [
                "" if text == "NaT" else text
                for text in np.datetime_as_string(self.cells, "auto").tolist()
            ]
        cells = self.cells.tolist()
        for index, cell in enumerate(cells):
            if isinstance(cell, CellError):
                raise self.fault(index, "")
        return [text_of(cell) for cell in cells]


def _error_complaint(error: CellError) -> str:
    if error == UNCALCULATED:
        return (
            "is a formula with no stored value. Open the workbook in Excel or LibreOffice "
            "and save it, so that its formulas are calculated."
        )
    return f"holds the error {error.code}. Correct it, or clear it to leave the row out."


# Which decimal mark and date order a column follows

_SHORT_DATE = re.compile(r"(\d\d)[-/.]\d\d[-/.](\d\d)(?!\d)")
_BARE_INTEGER = re.compile(r"^-?[1-9]\d{0,2}$", re.MULTILINE)
_ENDS_IN_ZERO = re.compile(r"\.\d\d0$", re.MULTILINE)


@dataclass(frozen=True)
class Conventions:
    """The options, and the evidence that a column can turn to when its own text proves nothing."""

    options: ReadOptions
    delimiter: str = ""
    used: Sequence[Column] = ()
    unused: Sequence[Column] = ()

    def decimal_mark(self, lines: str) -> str | None:
        """The mark in these lines of numbers, or None if 1,234 or 1.234 could be read two ways."""
        if self.options.decimal:
            return POINT if self.options.decimal == "point" else COMMA
        proved = [mark for mark in (POINT, COMMA) if proves(lines, mark)]
        if len(proved) > 1:
            return max(proved, key=lambda mark: count_proofs(lines, mark))
        if proved:
            return proved[0]
        if COMMA in lines:
            elsewhere = _proved_in(self.used) or _proved_in(self.unused)
            return elsewhere[0] if len(elsewhere) == 1 and POINT not in lines else None
        return self._meaning_of_points(lines) if POINT in lines else POINT

    def _meaning_of_points(self, lines: str) -> str | None:
        """1.234 is a decimal unless something suggests a country where it is a thousand."""
        near = _proved_in(self.used)
        if self.delimiter == COMMA:
            return None if near == [COMMA] else POINT
        elsewhere = near or _proved_in(self.unused)
        if elsewhere == [POINT]:
            return POINT
        if elsewhere == [COMMA]:
            return COMMA if near or self.delimiter == ";" else None
        # No number format writes both 950 and 1.200, unless the point separates thousands.
        grouped = _ENDS_IN_ZERO.search(lines) and _BARE_INTEGER.search(lines)
        return None if grouped or self.delimiter == ";" else POINT


def _proved_in(columns: Iterable[Column]) -> list[str]:
    texts = (
        plain(cell)
        for column in columns
        if not column.is_array and column.is_numeric
        for cell in column.sample
        if isinstance(cell, str)
    )
    lines = "\n".join(filter(is_numeral, texts))
    return [mark for mark in (POINT, COMMA) if proves(lines, mark)]


def _year_may_come_first(texts: Sequence[str]) -> str | None:
    """25/03/04, 25/03/05, 25/03/06 are likelier three days than one day in three years."""
    dates = [found for text in texts if (found := _SHORT_DATE.match(text))]
    firsts, lasts = ({int(date[part]) for date in dates} for part in (1, 2))
    return (
        dates[0].string if len(firsts) < len(lasts) and 0 < min(lasts) < max(lasts) < 32 else None
    )


def _date_order(texts: Sequence[str], options: ReadOptions) -> tuple[str, str | None]:
    """The order, dmy or mdy, and a date that leaves it in doubt if nothing settles it."""
    if options.dates:
        return options.dates, None
    if doubtful := _year_may_come_first(texts):
        return "dmy", doubtful
    for text in texts:
        found = day_and_month(text)
        if found is None or found[0] == found[1]:
            continue
        first, second, gap = found
        if max(first, second) > 12:
            if is_moment(text):
                return ("dmy" if first > 12 else "mdy"), None
        elif gap != "." and doubtful is None:  # those who write dots put the day first
            doubtful = text
    return "dmy", doubtful


# Reading the cells

_USUAL_GAPS = dict.fromkeys(("", "NA", "N/A", "NaN", "-"), "nan")
_NOT_BARE = re.compile(r"[^-+0-9eE.,\n]")
_DATE_MARK = re.compile(r"[/:]|\d-\d|\.\d+\.\d{2}(?:\d\d)?(?!\d)")
_SWAP_MARKS = str.maketrans(".,", ",.")
_GROUPED = re.compile(r"[^,]*|-?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?")
_ISO_DATE = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?)?")
_CLEAR_IT = "Correct it, or clear it to leave the row out."
_CONVERSIONS = {
    Style.DATE: "dates were converted to Excel's serial days (1 January 2025 is 45658)",
    Style.ZONED: "dates were converted to Excel's serial days in UTC (1 January 2025 is 45658)",
    Style.TIME: "times were converted to days (12:00 is 0.5)",
    Style.LOGICAL: "TRUE was read as 1 and FALSE as 0",
}
_ORDERS = {"dmy": "day before month", "mdy": "month before day"}


@dataclass(frozen=True, eq=False)
class Values:
    numbers: Floats
    remarks: tuple[str, ...] = ()  # clauses that say what was converted
    dated: bool = False
    starred: Mask | None = None


class _Read(NamedTuple):
    value: float
    style: Style | None = Style.NUMBER  # None for a missing value
    unit: str = ""


_GAP = _Read(np.nan, None)


def read_values(column: Column, conventions: Conventions) -> Values:
    if column.is_array:
        values = _from_array(column.cells)
    else:
        cells = column.cells.tolist()
        values = _all_at_once(cells, conventions) or _with_stars(column, cells, conventions)
    infinite = np.isinf(values.numbers)
    if infinite.any():
        raise column.fault(int(infinite.argmax()), f"which is not finite. {_CLEAR_IT}")
    return values


def _with_stars(column: Column, cells: list[Any], conventions: Conventions) -> Values:
    starred = np.array(list(map(is_starred, cells)), dtype=bool)
    bare = [unstarred(cell) if star else cell for cell, star in zip(cells, starred, strict=True)]
    return replace(_one_by_one(column, bare, conventions), starred=starred)


def _from_array(cells: Cells) -> Values:
    day = np.timedelta64(1, "D")
    if cells.dtype.kind == "M":
        elapsed = cells.astype("datetime64[us]") - np.datetime64(EPOCH)
        return Values(elapsed / day, (_CONVERSIONS[Style.DATE],), dated=True)
    if cells.dtype.kind == "m":
        return Values(
            cells.astype("timedelta64[ns]" if cells.dtype == "m8[ns]" else "m8[us]") / day,
            (_CONVERSIONS[Style.TIME],),
        )
    return Values(cells.astype(np.float64, copy=False))


def _all_at_once(cells: list[Any], conventions: Conventions) -> Values | None:
    """The usual columns, of numbers or of bare numerals, without a Python step for each cell."""
    types = set(map(type, cells))
    try:
        if types <= {float, int, type(None)}:
            return Values(np.array(cells, dtype=np.float64))
        if types == {str, type(None)}:
            cells, types = [cell or "" for cell in cells], {str}
        if types == {str}:
            return _iso_dates(cells) or _bare_numerals(cells, conventions)
        if types <= {float, int, str, type(None)}:
            cells = list(map(_USUAL_GAPS.get, cells, cells))
            if {cell for cell in cells if type(cell) is str} == {"nan"}:
                return Values(np.fromiter(map(_float_or_nan, cells), np.float64, len(cells)))
        return None
    except (ValueError, OverflowError):
        return None


def _float_or_nan(cell: float | str | None) -> float:
    return np.nan if cell is None else float(cell)


def _iso_dates(texts: list[str]) -> Values | None:
    if not (any(texts) and all(map(_ISO_DATE.fullmatch, texts))):
        return None
    return _from_array(np.array(texts, dtype="datetime64[us]"))


def _bare_numerals(texts: list[str], conventions: Conventions) -> Values | None:
    texts = list(map(_USUAL_GAPS.get, texts, texts))
    lines = "\n".join(texts)
    if _NOT_BARE.search(lines.replace("nan", "")) or lines.count("\n") >= len(texts):
        return None
    mark = conventions.decimal_mark(lines)
    if mark is None:
        return None
    pointed = lines.translate(_SWAP_MARKS) if mark == COMMA else lines
    if COMMA in pointed and not all(map(_GROUPED.fullmatch, pointed.split("\n"))):
        return None
    if COMMA in lines or COMMA in pointed:
        texts = pointed.replace(COMMA, "").split("\n")
    numbers = np.fromiter(map(float, texts), np.float64, len(texts))
    return Values(numbers, _mark_remarks(mark, lines))


def _one_by_one(column: Column, cells: list[Any], conventions: Conventions) -> Values:
    spellings = {cell: plain(cell) for cell in cells if isinstance(cell, str)}
    texts = [text for text in spellings.values() if not is_missing(text)]
    lines = "\n".join(text for text in texts if not _DATE_MARK.search(text) and is_numeral(text))
    mark = conventions.decimal_mark(lines)
    order, doubtful = _date_order(texts, conventions.options)
    reads = []
    for index, cell in enumerate(cells):
        text = spellings[cell] if isinstance(cell, str) else None
        read = _read_cell(cell) if text is None else _read_text(text, mark, order)
        if read is None:
            raise _unreadable(column, index, text or "", mark, order)
        if text is not None and text == doubtful:
            complaint = "where the day or the month could come first. Set dates=dmy or dates=mdy."
            if _SHORT_DATE.match(text):
                complaint += " If the year comes first, write it in four digits."
            raise column.fault(index, complaint)
        reads.append(read)
    remarks = [*_mark_remarks(mark, lines), *_unit_remarks(column, reads)]
    if lines.startswith("(") or "\n(" in lines:
        remarks.append("numbers in brackets were read as negative")
    style = _single_style(column, reads)
    if style in _CONVERSIONS:
        ordered = style != Style.TIME and texts and re.match(r"\d\d?[-/.]\d", texts[0])
        remarks.append(_CONVERSIONS[style] + (f", reading {_ORDERS[order]}" if ordered else ""))
    numbers = np.array([read.value for read in reads], dtype=np.float64)
    if style == Style.TIME and _passes_midnight(numbers):
        remarks.append("the times seem to pass midnight and start again from 0, so add their dates")
    return Values(numbers, tuple(remarks), style in (Style.DATE, Style.ZONED))


def _passes_midnight(days: Floats) -> bool:
    """Whether times of day fall back by over half a day, and not just to where they began."""
    days = days[~np.isnan(days)]
    return bool(days.max() < 1 and days[0] > days.min() and (np.diff(days) < -0.5).any())


def _read_cell(cell: Any) -> _Read | None:
    if cell is None:
        return _GAP
    if isinstance(cell, bool):
        return _Read(float(cell), Style.LOGICAL)
    if isinstance(cell, dt.date | dt.time | dt.timedelta):
        return _Read(*moment_of(cell))
    try:
        value = float(cell)
    except (TypeError, ValueError, OverflowError):
        return None
    return _Read(value) if value == value else _GAP


def _read_text(text: str, mark: str | None, order: str) -> _Read | None:
    if is_missing(text):
        return _GAP
    numeral = read_numeral(text, mark or POINT)
    if numeral and (mark or numeral == read_numeral(text, COMMA)):
        return _Read(numeral.value, Style.NUMBER, numeral.unit)
    if text.upper() in ("TRUE", "FALSE"):
        return _read_cell(text.upper() == "TRUE")
    moment = read_moment(text, order)
    return _Read(*moment) if moment else None


def _unreadable(column: Column, index: int, text: str, mark: str | None, order: str) -> SfaError:
    if is_numeral(text) and mark is None:
        point, comma = (read_numeral(text, each) for each in (POINT, COMMA))
        if point and comma:
            return column.fault(
                index,
                f"which could be {point.value:.15g} or {comma.value:.15g}. "
                "Set decimal=point for the first or decimal=comma for the second.",
            )
    if is_numeral(text):
        name = "comma" if mark == COMMA else "point"
        complaint = (
            f"but the column is being read with a decimal {name}. Use one mark throughout, "
            "and check any decimal= option."
        )
    elif is_moment(text):
        complaint = (
            f"but the column is being read with the {_ORDERS[order]}. Use one order throughout, "
            "and check any dates= option."
        )
    elif ERROR_TEXT.fullmatch(text):
        complaint = f"which is a spreadsheet's error value. {_CLEAR_IT}"
    elif text.startswith(tuple("<>≤≥")):
        complaint = (
            "which is a limit, not a number. Put a number in its place, or clear it to leave "
            "the row out."
        )
    else:
        complaint = f"which is not a number or a date. {_CLEAR_IT}"
        if index == 0 and column.number:
            complaint += f" If that row holds the names, set header={column.rows[0]}."
    return column.fault(index, complaint)


def _single_style(column: Column, reads: list[_Read]) -> Style:
    """A date among numbers is usually a number that a spreadsheet mistook, so refuse a mixture."""
    styles = Counter(read.style for read in reads if read.style)
    usual = styles.most_common(1)[0][0] if styles else Style.NUMBER
    if len(styles) > 1:
        for index, read in enumerate(reads):
            if read.style and read.style != usual:
                complaint = f"which is {read.style.value} where other rows have {usual.value}."
                raise column.fault(index, f"{complaint} {_CLEAR_IT}")
    return usual


def _unit_remarks(column: Column, reads: list[_Read]) -> list[str]:
    units = Counter(read.unit for read in reads if read.unit)
    if not units:
        return []
    usual = units.most_common(1)[0][0]
    for index, read in enumerate(reads):
        # Among percentages, a bare 7 may be 7% or 700%.
        bare = usual == "%" and not read.unit and abs(read.value) > 1
        if bare or read.unit not in ("", usual):
            complaint = f"where other rows are in {usual}. Write the whole column in one unit."
            raise column.fault(index, complaint)
    return [
        "percentages were read as fractions (5% is 0.05)"
        if usual == "%"
        else f"the currency sign {usual} was ignored"
    ]


def _mark_remarks(mark: str | None, lines: str) -> tuple[str, ...]:
    if mark == COMMA and COMMA in lines:
        return ("commas were read as decimal marks",)
    if mark == COMMA and POINT in lines:
        return ("points were read as thousands separators",)
    return ("commas were read as thousands separators",) if COMMA in lines else ()
