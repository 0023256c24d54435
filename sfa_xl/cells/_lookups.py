"""Excel's functions that find a place in a sheet or a table, and what is there."""

import math
from bisect import bisect_right
from collections.abc import Sequence

from sfa_xl.base import MAX_SHEET_COLUMNS, MAX_SHEET_ROWS
from sfa_xl.cells._syntax import Expression, UnreadableError, parse_formula
from sfa_xl.cells._values import (
    NOT_AVAILABLE,
    VALUE,
    Fault,
    Interpreter,
    Scalar,
    Value,
    caught,
    element,
)
from sfa_xl.cells._workbook import Range

# A lookup whose place is live keeps every branch, and each costs as much as reading so many cells.
_BRANCH_READS = 20


def _place(sheet: Interpreter, value: Scalar) -> int:
    return int(sheet.constant(value, "a size or an offset"))


def choose(sheet: Interpreter, is_array: bool, index: Expression, *args: Expression) -> Value:
    if sheet.is_live(place := sheet.operand(index, False)):
        options = [element(caught(sheet.operand, arg, False), 0, 0) for arg in args]
        return _picked(sheet, place, options)
    at = _place(sheet, place)
    return sheet.evaluate(args[at - 1], is_array) if 1 <= at <= len(args) else Fault(VALUE)


def _picked(sheet: Interpreter, place: int, options: Sequence[Scalar]) -> int:
    """The option at a live place, counted from 1, by halving. Beyond them it is an error."""
    sheet.count_reads(_BRANCH_READS * len(options))
    padded = [Fault(VALUE), *options, Fault(VALUE)]

    def among(first: int, last: int) -> Scalar:
        if first == last:
            return padded[first]
        middle = (first + last + 1) // 2
        test = sheet.apply("<", place, sheet.graph.number(float(middle)))
        return sheet.choose(test, among(first, middle - 1), among(middle, last))

    return sheet.number(among(0, len(options) + 1))


def _shape(sheet: Interpreter, value: Value) -> tuple[int, int]:
    if type(value) is Range:
        return value.shape
    return len(sheet.array(value)), len(sheet.array(value)[0])


def index(sheet: Interpreter, table: Value, first: Scalar, second: Scalar = None) -> Value:
    """A place of 0 is the whole row or column."""
    rows, columns = _shape(sheet, table)
    if sheet.is_live(first) or sheet.is_live(second):
        is_first = sheet.is_live(first)
        count = columns if not is_first or (rows == 1 and second is None) else rows
        count = min(count, len(sheet.flat(table)))
        places = (sheet.graph.number(float(at + 1)) for at in range(count))
        found = (index(sheet, table, *((at, second) if is_first else (first, at))) for at in places)
        options = [element(sheet.dereferenced(each, True), 0, 0) for each in found]
        return _picked(sheet, sheet.number(first if is_first else second), options)
    row, column = _place(sheet, first), _place(sheet, second)
    if rows == 1 and second is None:
        row, column = 1, row
    if not (0 <= row <= rows and 0 <= column <= columns):
        raise Fault("#REF!")
    top, bottom, left, right = row or 1, row or rows, column or 1, column or columns
    if type(table) is Range:
        down, across = table.top - 1, table.left - 1
        return Range(table.sheet, down + top, across + left, down + bottom, across + right)
    part = [line[left - 1 : right] for line in sheet.array(table)[top - 1 : bottom]]
    return part[0][0] if (top, left) == (bottom, right) else part


def _key(sheet: Interpreter, value: Scalar) -> tuple[str, float | str]:
    if type(value) is int:
        return "number", sheet.constant(value, "a value to look up")
    return type(value).__name__, str(value).casefold()


def _position(sheet: Interpreter, value: Scalar, keys: Value, order: float) -> int:
    """From 1. With an order of 1 the keys ascend, with -1 they descend, and with 0 one is equal."""
    if isinstance(value, Fault):
        raise value
    kind, wanted = _key(sheet, value)
    memo = "keys", kind, keys if type(keys) is Range else object()
    if memo not in sheet.memory:
        found = [(_key(sheet, each), at) for at, each in enumerate(sheet.flat(keys), 1)]
        own = [(key, at) for (other, key), at in found if other == kind]
        sheet.memory[memo] = own, dict(reversed(own))
    listed, first = sheet.memory[memo]
    if order == 0:
        place = first.get(wanted)
    else:
        is_past = (lambda each: each[0] > wanted) if order > 0 else (lambda each: each[0] < wanted)
        before = bisect_right(listed, False, key=is_past)
        place = listed[before - 1][1] if before else None
    if place is None:
        raise Fault(NOT_AVAILABLE)
    return int(place)


def match(sheet: Interpreter, value: Scalar, keys: Value, order: Scalar = True) -> int:
    way, memo = _place(sheet, order), ("live", keys if type(keys) is Range else object())
    if memo not in sheet.memory:
        sheet.memory[memo] = any(map(sheet.is_live, sheet.flat(keys)))
    if not (sheet.is_live(value) or sheet.memory[memo]):
        return sheet.graph.number(float(_position(sheet, value, keys, way)))
    # The last key that has been reached, or else the first that is equal.
    own = [(at, key) for at, key in enumerate(sheet.flat(keys), 1) if type(key) is int]
    sheet.count_reads(_BRANCH_READS * len(own))
    op, sign = ("=", -1) if way == 0 else ("<=" if way > 0 else ">=", 1)
    lowest = sheet.graph.number(-float(MAX_SHEET_ROWS + 1))
    tests = ((sheet.number(sheet.compare(op, key, value)), float(sign * at)) for at, key in own)
    places = [sheet.choose(test, sheet.graph.number(at), lowest) for test, at in tests]
    best = sheet.graph.combined("MAX", [lowest, *places])
    return sheet.choose(
        sheet.apply(">", best, lowest), sheet.apply("ABS", best), Fault(NOT_AVAILABLE)
    )


def look_up(
    down: bool, sheet: Interpreter, value: Scalar, table: Value, line: Scalar, near: Scalar = True
) -> Value:
    keys = index(sheet, table, *((False, True) if down else (True, False)))
    found = match(sheet, value, keys, bool(_place(sheet, near)))
    return index(sheet, table, *((found, line) if down else (line, found)))


def look_up_beside(near: bool, sheet: Interpreter, value: Scalar, keys: Value, to: Value) -> Value:
    return index(sheet, to, match(sheet, value, keys, near))


def offset(sheet: Interpreter, start: Value, *args: Scalar) -> Range:
    if type(start) is not Range:
        raise Fault(VALUE)
    down, across, *size = (*args, None, None)
    rows, columns = (
        own if given is None else _place(sheet, given)
        for given, own in zip(size, start.shape, strict=False)
    )
    top, left = start.top + _place(sheet, down), start.left + _place(sheet, across)
    bottom, right = top + rows - int(math.copysign(1, rows)), left + columns - 1
    if (
        min(top, bottom, left, columns, abs(rows)) < 1
        or bottom > MAX_SHEET_ROWS
        or right > MAX_SHEET_COLUMNS
    ):
        raise Fault("#REF!")
    return Range(start.sheet, min(top, bottom), left, max(top, bottom), right)


def indirect(sheet: Interpreter, is_array: bool, text: Expression) -> Value:
    try:
        tree = parse_formula(sheet.text(sheet.operand(text, False)), *sheet.cell[1:])
    except UnreadableError:
        raise Fault("#REF!") from None
    return sheet.evaluate(tree, is_array) if tree.kind in ("reference", "name") else Fault("#REF!")


def own_place(down: bool, sheet: Interpreter, is_array: bool, *args: Expression) -> Value:
    cells = sheet.evaluate(args[0], is_array) if args else sheet.cell.range
    if type(cells) is not Range:
        raise Fault(VALUE)
    first, last = (cells.top, cells.bottom) if down else (cells.left, cells.right)
    sheet.count_reads(count := last - first + 1 if is_array else 1)
    nodes: list[Scalar] = [sheet.graph.number(float(first + at)) for at in range(count)]
    return nodes[0] if count == 1 else [[each] for each in nodes] if down else [nodes]


def size(at: int, sheet: Interpreter, value: Value) -> int:
    return sheet.graph.number(float(_shape(sheet, value)[at]))
