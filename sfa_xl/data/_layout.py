"""Find the table in a block of cells: titles, header and units above it, totals and notes below.

The rules are our own, and look mostly at each cell's Kind:

1. The numeric columns are those that mostly hold values, in the rows that hold several.
2. The data starts at the first row with values, and no text, in those columns.
3. The header is the nearest full row of text above that, unless it looks like units.
4. The footer is found from the bottom up, and ends at the first row that is plainly data.

Whatever is skipped is named in a note. Where a wrong guess would change the fit, the data is
refused with the option that settles it.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sfa_xl.base import SfaError, listed, quoted
from sfa_xl.data._cells import Block, Cells, Kind, cell_array, filled, kind_of, text_of
from sfa_xl.data._options import ReadOptions
from sfa_xl.data._table import Reading, Table, distinct, rows_named
from sfa_xl.data._values import Column

# Rows that may be read as columns: x, y and one more. A taller block is taken as it stands.
_MOST_SERIES_IN_ROWS = 3
# The top cells of a column, which are enough to recognise 0, 1, 2, ... or 1, 2, 3, ...
_ROW_NUMBERS_CHECKED = 100


_Kinds = Sequence[Sequence[Kind]]


@dataclass(frozen=True, eq=False)
class Layout:
    body: Block
    names: tuple[str, ...]  # empty where a column has none
    header_row: int | None = None
    left_out: int = 0
    notes: tuple[str, ...] = ()
    above: tuple[str, ...] = ()  # the row directly over the names, if there is one

    def headers(self, index: int) -> dict[str, Any]:
        return {"header": self.names[index], "above": self.above[index] if self.above else ""}


def table_from_block(
    block: Block, source: str, options: ReadOptions, notes: Sequence[str] = ()
) -> Table:
    block = block.without_blanks()
    if options.header is None and runs_across(block):
        block = _turned(block)
        notes = [*notes, "The data runs across, so each row was read as a column."]
    return table_from_layout(find_layout(block, options.header, source), source, options, notes)


def table_from_layout(
    layout: Layout, source: str, options: ReadOptions, notes: Sequence[str]
) -> Table:
    body = layout.body
    kept = [i for i, cells in enumerate(body.columns) if layout.names[i] or filled(cells).any()]
    names, renamed = distinct([layout.names[i] or f"column{n}" for n, i in enumerate(kept, 1)])
    named = sum(map(bool, layout.names))
    columns = {}
    for name, index in zip(names, kept, strict=True):
        cells = body.columns[index]
        aside = named > 1 and not layout.names[index] and _is_incidental(cells)
        number = body.numbers[index] if body.numbers else 0
        place, headers = body.places[index], layout.headers(index)
        columns[name] = Column(name, cells, body.rows, place, aside, number=number, **headers)
    if layout.header_row is None:
        called = listed(name + column.letter_shown for name, column in columns.items())
        notes = [*notes, f"There is no header row, so the columns are called {called}."]
    reading = Reading(source, layout.left_out, (*notes, *layout.notes, *renamed))
    return Table(columns, body.rows, reading, options)


def _is_incidental(cells: Cells) -> bool:
    """Whether a column is a few jottings, or the row numbers that pandas and R write."""
    if 2 * np.count_nonzero(filled(cells)) < len(cells):
        return True
    top = [text_of(cell) for cell in cells[:_ROW_NUMBERS_CHECKED].tolist()]
    return any(top == [str(n) for n in range(first, first + len(top))] for first in (0, 1))


def runs_across(block: Block) -> bool:
    """Whether there are just a few long rows of values, with no names above them."""
    if not 2 <= len(block) <= _MOST_SERIES_IN_ROWS or len(block.columns) < len(block) + 2:
        return False
    kinds = top_kinds(block)
    first_kinds = {row[0] for row in kinds}
    if Kind.TEXT in first_kinds and Kind.VALUE in first_kinds:
        return False
    return all(2 * row.count(Kind.VALUE) > len(row) for row in kinds)


def _turned(block: Block) -> Block:
    return replace(
        block,
        columns=tuple(cell_array(block.row(index)) for index in range(len(block))),
        rows=np.arange(1, len(block.columns) + 1),
        places=tuple(f"item {{}} of row {row}" for row in block.rows),
        numbers=(),
    )


# The header, and what lies above the data

# The top of a block is searched for the header, at a Python call for each cell. These bound that
# cost, and with it how long an instrument's preamble may be (docs/data.md, Limits).
_FEWEST_TOP_ROWS, _MOST_TOP_ROWS, _TOP_CELLS = 20, 2000, 20_000
# Rows above the data in which the header may stand, leaving room for units and remarks under it.
HEADER_REACH = 4
# A lone row with several values marks the numeric columns, unless it is outnumbered by more than
# this by the rows with any value. Then it is a stray, beside a table of one numeric column.
_MOST_ROWS_PER_LONE_ROW = 4
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/°%^²³].*|[fpnuµμmckMG]?(?:m|s|g|l|L|M|mol|Hz|Pa|V|A|W|J|N|K|Ω|eV|Da|bar)\d?"
    r"|h|d|C|F|(?i:(?:sec|second|min|minute|hr|hour|day|week|month|yr|year|unit|count|volt|gram"
    r"|degree|meter|metre|liter|litre|mole|cell|amp|watt|ohm|msec|dollar)s?|deg ?[cf]?|pp[mb]|rpm"
    r"|cp[ms]|r[fl]u|a\.?u\.?|od\d*|psi|atm|torr|db|celsius|kelvin|percent|arb\w*\.?(?: units?)?"
    r"|usd|eur|[$€£])"
)


def find_layout(block: Block, header: int | None, source: str, *, titled: bool = True) -> Layout:
    """Lay out a block that has no blank rows. Unless `titled`, a lone text above data is a name."""
    if header:
        layout = _given_header(block, header, source)
    else:
        layout = Layout(block, ("",) * len(block.columns))
    kinds = top_kinds(layout.body)
    if header is None and not any(Kind.VALUE in row for row in kinds):
        layout = _given_header(block, int(block.rows[0]), source) if len(block) else layout
    numeric = _numeric_columns(kinds)
    if not numeric:
        raise _no_rows(layout.body, source)
    if header is None:
        layout = _found_header(block, kinds, numeric, titled)
    elif header:
        layout = _without_units(layout, kinds, numeric)
    body, notes = _trim_footer(layout.body, numeric)
    return replace(
        layout, body=body, left_out=len(layout.body) - len(body), notes=(*layout.notes, *notes)
    )


def top_kinds(block: Block) -> _Kinds:
    """The kind of each cell in the first rows, by row."""
    count = min(_MOST_TOP_ROWS, max(_FEWEST_TOP_ROWS, _TOP_CELLS // max(1, len(block.columns))))
    columns = [map(kind_of, column[:count].tolist()) for column in block.columns]
    return list(zip(*columns, strict=True))


def _no_rows(body: Block, source: str) -> SfaError:
    if not len(body):
        return SfaError(
            f"There are no rows of data in {source}. Put the values in columns, under their names."
        )
    example = quoted(" ".join(map(text_of, body.row(0)[:10])).strip())
    return SfaError(
        f"There are no rows of numbers in {source}: row {body.rows[0]} reads {example}. Put one "
        "number in each cell, or say where the table is with header= and delimiter=."
    )


def _numeric_columns(kinds: _Kinds) -> list[int]:
    """The columns that hold values in the rows that look most like data."""
    rows = [row for row in kinds if row.count(Kind.VALUE) > 1]
    singles = [row for row in kinds if Kind.VALUE in row]
    if _MOST_ROWS_PER_LONE_ROW * len(rows) < len(singles) and len(rows) < 2:
        rows = singles
    return [
        index
        for index, column in enumerate(zip(*rows, strict=True))
        if column.count(Kind.VALUE) > column.count(Kind.TEXT)
        and 2 * column.count(Kind.BLANK) <= len(column)
    ] or [index for index, column in enumerate(zip(*rows, strict=True)) if Kind.VALUE in column]


def _given_header(block: Block, row: int, source: str) -> Layout:
    found = np.flatnonzero(block.rows == row)
    if not len(found):
        raise SfaError(
            f"header={row} names a row that is empty in {source}. "
            "Give the row that holds the names."
        )
    return _headed(block, int(found[0]), int(found[0]) + 1)


def _headed(block: Block, header: int | None, start: int, remarks: Sequence[str] = ()) -> Layout:
    notes = list(remarks)
    if above := start if header is None else header:
        title = quoted(next(filter(None, map(text_of, block.row(0))), ""), 40)
        notes.insert(
            0, f"Skipped {rows_named(block.rows[:above])} above the table, starting {title}."
        )
    body = block.take(slice(start, None))
    if header is None:
        return Layout(body, ("",) * len(block.columns), notes=tuple(notes))
    names = [text_of(cell) for cell in block.row(header)]
    names[0] = re.sub(r"^#+ ?(?=[^\W\d])(?!of )", "", names[0])  # as numpy.savetxt writes them
    is_under = header > 0 and block.rows[header] - block.rows[header - 1] == 1
    over = tuple(map(text_of, block.row(header - 1))) if is_under else ()
    return Layout(body, tuple(names), int(block.rows[header]), notes=tuple(notes), above=over)


def _without_units(layout: Layout, kinds: _Kinds, numeric: list[int]) -> Layout:
    body = layout.body
    if not (_is_heading(kinds[0], numeric) and _looks_like_units(body, 0, numeric)):
        return layout
    return replace(
        layout, body=body.take(slice(1, None)), notes=(*layout.notes, _below_note(body, 0))
    )


def _found_header(block: Block, kinds: _Kinds, numeric: list[int], titled: bool) -> Layout:
    start = _first_data_row(kinds, numeric)
    header = _header_row(block, kinds[:start], numeric, titled)
    if header is None:
        _refuse_half_header(block, start, kinds[start], numeric)
        _refuse_late_header(block, kinds, start, numeric)
        return _headed(block, None, start)
    below = [_below_note(block, index) for index in range(header + 1, start)]
    return _headed(block, header, start, below)


def _below_note(block: Block, index: int) -> str:
    cells = quoted(", ".join(filter(None, map(text_of, block.row(index)))))
    return f"Row {block.rows[index]} ({cells}) was taken as units or remarks, not data."


def _is_heading(row: Sequence[Kind], numeric: list[int]) -> bool:
    """Whether a row has text, and no value where the data has values."""
    kinds = [row[index] for index in numeric]
    if Kind.VALUE in kinds:
        return False
    return Kind.TEXT in kinds or (Kind.TEXT in row and Kind.MISSING not in kinds)


def _first_data_row(kinds: _Kinds, numeric: list[int]) -> int:
    headings = [_is_heading(row, numeric) for row in kinds]
    cells = [[row[index] for index in numeric] for row in kinds]
    enough = min(2, len(numeric))
    solid = [
        i for i, row in enumerate(cells) if row.count(Kind.VALUE) >= enough and Kind.TEXT not in row
    ]
    start = solid[0] if solid else next(i for i, row in enumerate(cells) if Kind.VALUE in row)
    # Settings such as "Range,0,10" can look like data, but a full header follows them.
    full = next((i for i, row in enumerate(cells) if set(row) == {Kind.TEXT}), 0)
    later = [index for index in solid if index > full]
    keyed = all(row[0] is Kind.TEXT for row in kinds[:full])
    if start < full and keyed and 2 * len(later) > len(solid):
        start = later[0]
    while start > 0 and not headings[start - 1]:
        start -= 1
    return start


def _header_row(block: Block, above: _Kinds, numeric: list[int], titled: bool) -> int | None:
    """The nearest row above the data that names the columns and is not their units."""
    nearby = range(len(above) - 1, max(-1, len(above) - 1 - HEADER_REACH), -1)
    named = {
        index: sum(above[index][column] in (Kind.TEXT, Kind.MISSING) for column in numeric)
        for index in nearby
        if _is_heading(above[index], numeric) and not (titled and _is_title(above[index], numeric))
    }
    most = max(named.values(), default=0)
    if most == 0:
        return None
    # One name may be missing, as over a column of row numbers, so long as two are left.
    fullest = [index for index, count in named.items() if count >= min(most, max(2, most - 1))]
    header = fullest[0]
    if header - 1 in fullest and _is_under_names(block, header, numeric):
        return header - 1
    return header


def _is_title(row: Sequence[Kind], numeric: list[int]) -> bool:
    alone = len(row) - row.count(Kind.BLANK) == 1
    return alone and row[0] is Kind.TEXT and len(numeric) > 1


def _is_under_names(block: Block, index: int, numeric: list[int]) -> bool:
    names = [text_of(cell) for cell in block.row(index - 1)]
    if block.rows[index] - block.rows[index - 1] > 1 or names[0].endswith(":"):
        return False
    if names[0].startswith("#") and not text_of(block.columns[0][index]).startswith("#"):
        return False  # a comment with a comma in it, above names as short as units
    own = {text_of(cell).lower() for cell in block.row(index)}
    if own & {"x", "y"}:
        return False
    return {"x", "y"} <= set(map(str.lower, names)) or _looks_like_units(block, index, numeric)


def _looks_like_units(block: Block, index: int, numeric: list[int]) -> bool:
    cells = [block.columns[column][index] for column in numeric]
    texts = [text_of(cell) for cell in cells if kind_of(cell) is Kind.TEXT]
    # "Rate (mol/s)" is a name with its unit, not a unit.
    units = [text for text in texts if _UNIT.fullmatch(text) and not re.match(r"\w+ ?[(\[]", text)]
    return 2 * len(units) >= len(texts)


def _refuse_late_header(block: Block, kinds: _Kinds, start: int, numeric: list[int]) -> None:
    """Numbers above the names may be an instrument's settings, or rows that belong in the fit."""
    for index in range(start, min(len(kinds) - 1, (start + len(kinds)) // 2)):
        if all(kinds[index][column] is Kind.TEXT for column in numeric) and len(numeric) > 1:
            row, first = block.rows[index], numeric[0]
            raise SfaError(
                f"The text {quoted(text_of(block.columns[first][index]))} in "
                f"{block.places[first].format(row)} has numbers above it. Set header={row} if "
                "that row holds the names; otherwise correct it."
            )


def _refuse_half_header(
    block: Block, index: int, kinds: Sequence[Kind], numeric: list[int]
) -> None:
    """'time, 10, 20' may be names or a faulty row of data, and each reading changes the fit."""
    for column in numeric:
        if kinds[column] is Kind.TEXT:
            row, text = block.rows[index], quoted(text_of(block.columns[column][index]))
            raise SfaError(
                f"The text {text} in {block.places[column].format(row)} is beside a number, so "
                f"that row could be names or data. Set header={row} if it holds the names; "
                "otherwise correct the text, or set header=0 if the fit does not use it."
            )


# Totals and notes below the data

_MOST_FOOTER_ROWS = 200  # bounds the walk up a table in which no row is plainly data
_TOTAL = re.compile(
    r"(?:grand |overall |column |sub-?)?(?:totals?|totale|totaal|sums?|summe|suma|somme|gesamt"
    r"|means?|averages?|avg|mittelwert|moyenne|итого|合計|合计|总计|σ)"
    r"[.:]?(?: ?\(.*\)| (?:of|for|over) .*)?",
    re.IGNORECASE,
)
# These can also be a sample's name, so they end a table only among numbers or after a total.
_STATISTIC = re.compile(
    r"(?:n|count|min|max|minimum|maximum|median|s\.?d|st(?:andar)?d\.? ?(?:dev|deviation|error)?"
    r"|stdev|se|sem|cv|%cv|var|variance)[.:]?",
    re.IGNORECASE,
)
_REMARK = re.compile(
    r"(?:total|sum|mean|average|notes?|source|exported|generated|printed|created)\b.*|\D+:",
    re.IGNORECASE,
)
_SUBTOTAL = re.compile(r"sub-?total.*|.+ total", re.IGNORECASE)


def _trim_footer(body: Block, numeric: Sequence[int]) -> tuple[Block, list[str]]:
    """The body without its totals and notes, and sentences that name them."""
    end = _footer_start(body, numeric)
    if end == len(body):
        return body, []
    column, label = _first_text(body, end)
    notes = [
        f"Left out {rows_named(body.rows[end:])} below the data, starting {quoted(label, 40)}."
    ]
    totalled = any(_TOTAL.fullmatch(_first_text(body, i)[1]) for i in range(end, len(body)))
    body = body.take(slice(end))
    if totalled:
        labels = map(text_of, body.columns[column].tolist())
        subtotals = np.array([bool(_SUBTOTAL.fullmatch(text)) for text in labels])
        if 0 < 2 * subtotals.sum() <= len(body):
            notes.append(f"Left out {rows_named(body.rows[subtotals])} as subtotals.")
            body = body.take(~subtotals)
    return body, notes


def _footer_start(body: Block, numeric: Sequence[int]) -> int:
    """Walk up from the end until a row is plainly data."""
    end = len(body)
    for index in range(len(body) - 1, max(0, len(body) - _MOST_FOOTER_ROWS), -1):
        kinds = [kind_of(body.columns[column][index]) for column in numeric]
        _, label = _first_filled(body, index)
        after_gap = body.rows[index] - body.rows[index - 1] > 1
        if _is_summary(body, index, numeric):
            end = index
        elif Kind.VALUE not in kinds:
            is_note = Kind.TEXT in kinds or Kind.MISSING not in kinds
            end = index if is_note else end
        elif kinds[0] is Kind.TEXT and after_gap:
            end = index
        elif kinds[0] is not Kind.TEXT and not _STATISTIC.fullmatch(label):
            break
    return end


def _is_summary(body: Block, index: int, numeric: Sequence[int]) -> bool:
    column, label = _first_filled(body, index)
    if column in numeric and any(each.fullmatch(label) for each in (_TOTAL, _STATISTIC, _REMARK)):
        return True
    column, label = _first_text(body, index)
    if column in numeric or not _TOTAL.fullmatch(label):
        return False
    # A label that other rows carry too is a group, as "Total" is in a binding assay.
    cells = body.columns[column]
    return np.count_nonzero(cells == cells[index]) == 1 or bool(_SUBTOTAL.fullmatch(label))


def _first_text(body: Block, index: int) -> tuple[int, str]:
    """A row's label, which may stand to the right of its numbers."""
    texts = (each for each in enumerate(body.row(index)) if kind_of(each[1]) is Kind.TEXT)
    column, cell = next(texts, None) or _first_filled(body, index)
    return column, text_of(cell)


def _first_filled(body: Block, index: int) -> tuple[int, str]:
    texts = enumerate(map(text_of, body.row(index)))
    return next(((column, text) for column, text in texts if text), (0, ""))
