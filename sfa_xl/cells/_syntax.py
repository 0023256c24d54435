"""A cell's formula as a tree, read as Excel reads it.

There a sign binds tighter than a power, so -A1^2 is positive, and powers go from left to right.

A formula is first made into a pattern, in which each reference is relative to the cell itself, as
in Excel's R1C1 style. Cells that were filled down or across have one pattern, which is parsed once.
"""

import re
from functools import lru_cache
from typing import Any, NamedTuple

from sfa_xl.base import MAX_SHEET_COLUMNS, MAX_SHEET_ROWS
from sfa_xl.data import CellError, Span, column_letters, column_number, unquoted_sheet
from sfa_xl.formula import COMPARISONS

_MOST_PATTERNS = 4096  # that are remembered, which is more than a sheet typed by hand has

# In a pattern a reference is <row,column>, between two characters that no workbook can hold.
# Each part is an offset, or $ and a number, or nothing for a whole column or row.
_CORNER = "\x01([^,]*),([^\x02]*)\x02"
_TEXT, _QUOTED = r'"(?:[^"]|"")*"', r"'(?:[^']|'')*'"
_BRACKETS = r"\[(?:'.|[^\[\]']|\[(?:'.|[^\[\]'])*\])*\]"
_A1 = re.compile(
    rf"{_TEXT}|{_QUOTED}|{_BRACKETS}|(?<![\w.$\\])(?:(\$?[A-Za-z]{{1,3}})(\$?\d{{1,7}})"
    r"|(\$?[A-Za-z]{1,3}):(\$?[A-Za-z]{1,3})|(\$?\d{1,7}):(\$?\d{1,7}))(?![\w.(!\[\\?])"
)


def pattern_of(text: str, row: int, column: int) -> str:
    def across(letters: str) -> str:
        number = column_number(letters.lstrip("$"))
        return f"${number}" if letters[0] == "$" else str(number - column)

    def down(digits: str) -> str:
        return digits if digits[0] == "$" else str(int(digits) - row)

    def relative(found: re.Match[str]) -> str:
        if found[1] and column_number(found[1].lstrip("$")) <= MAX_SHEET_COLUMNS:
            return f"\x01{down(found[2])},{across(found[1])}\x02"
        if found[3]:
            return f"\x01,{across(found[3])}\x02:\x01,{across(found[4])}\x02"
        return f"\x01{down(found[5])},\x02:\x01{down(found[6])},\x02" if found[5] else found[0]

    return _A1.sub(relative, text)


def formula_at(pattern: str, row: int, column: int) -> str:
    """The pattern as it reads in this cell."""

    def spelled(found: re.Match[str]) -> str:
        down, across = found.groups()
        letters = across and column_letters(_Edge.of(across, 0).at(column, MAX_SHEET_COLUMNS))
        digits = down and _Edge.of(down, 0).at(row, MAX_SHEET_ROWS)
        return f"{'$' * ('$' in across)}{letters}{'$' * ('$' in down)}{digits}"

    return re.sub(_CORNER, spelled, pattern)


def skeleton_of(pattern: str) -> str:
    """What is left without its references, its spaces, and the + that some type first."""
    return re.sub(_CORNER, "\x01", pattern).replace(" ", "").removeprefix("+")


class _Edge(NamedTuple):
    number: int
    is_fixed: bool

    @classmethod
    def of(cls, text: str, whole: int) -> "_Edge":
        return cls(int(text.lstrip("$")), text[0] == "$") if text else cls(whole, True)

    def at(self, own: int, last: int) -> int:
        """A defined name's offsets wrap round the edge of the sheet."""
        return self.number if self.is_fixed else (own + self.number - 1) % last + 1


class Reference(NamedTuple):
    """`sheet` is empty for the formula's own."""

    sheet: str
    top: _Edge
    left: _Edge
    bottom: _Edge
    right: _Edge

    def cell(self, sheet: str, row: int, column: int) -> tuple[str, int, int]:
        """Its first, as seen from this one."""
        return sheet, self.top.at(row, MAX_SHEET_ROWS), self.left.at(column, MAX_SHEET_COLUMNS)

    def span(self, row: int, column: int) -> Span:
        top, left = self.top.at(row, MAX_SHEET_ROWS), self.left.at(column, MAX_SHEET_COLUMNS)
        if self.bottom is self.top:
            return Span(top, left, top, left)
        bottom, right = (
            self.bottom.at(row, MAX_SHEET_ROWS),
            self.right.at(column, MAX_SHEET_COLUMNS),
        )
        return Span(min(top, bottom), min(left, right), max(top, bottom), max(left, right))


class Expression(NamedTuple):
    """By its `kind`, the `value` is:

    constant    a number, text, truth value or error; None for an argument that was left out
    array       rows of those
    reference   a Reference
    name        its sheet, if one is given, and the name
    table       the table's name, and the text in brackets after it
    call        the function's name, in capitals
    chain       the operators between the `args`, which apply from left to right

    The kinds neg, % and @ (intersection), # (spill) and : (range) have only `args`.
    """

    kind: str
    value: Any = None
    args: tuple["Expression", ...] = ()


_TOKEN = re.compile(
    rf"\s*(?:(?P<text>{_TEXT})"
    r"|(?P<error>#(?:REF!|DIV/0!|N/A|NAME\?|NULL!|NUM!|VALUE!|SPILL!|CALC!))"
    rf"|(?P<sheet>(?:{_QUOTED}|(?:\[[^\]]*\])?[\w.]+(?::[\w.]+)?|\[\d+\])!)"
    r"|(?P<corner>\x01[^\x02]*\x02)"
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[Ee][-+]?\d+)?)"
    rf"|(?P<table>[\w.\\]*{_BRACKETS})"
    r"|(?P<call>[\w.]+\()|(?P<name>[\w.\\?]+)|(?P<symbol><>|<=|>=|\S))"
)
_PREFIXES = re.compile(r"^(?:_XL\w\w\.)+")  # of recent functions, and of the names in a LET
# From the loosest to the tightest.
_OPERATORS = (COMPARISONS, ("&",), ("+", "-"), ("*", "/"), ("^",))


class UnreadableError(Exception):
    """A formula uses notation that is not known here."""


def parse_formula(text: str, row: int = 1, column: int = 1) -> Expression:
    """As it reads in this cell. Defined names, and so Solver's model, read as in A1."""
    return parse_pattern(pattern_of(text, row, column))


@lru_cache(_MOST_PATTERNS)
def parse_pattern(pattern: str) -> Expression:
    parser = _Parser(pattern)
    try:
        tree = parser.operation()
    except RecursionError:
        raise UnreadableError from None
    parser.expect("")
    return tree


class _Parser:
    def __init__(self, pattern: str) -> None:
        found = _TOKEN.finditer(pattern)
        tokens = [(each.lastgroup or "", each[each.lastgroup or 0]) for each in found]
        self._tokens = [("symbol", ""), *reversed(tokens)]

    def _take(self, *symbols: str) -> str | None:
        kind, text = self._tokens[-1]
        if kind != "symbol" or text not in symbols:
            return None
        return self._tokens.pop()[1]

    def expect(self, symbol: str) -> None:
        if self._take(symbol) is None:
            raise UnreadableError

    def operation(self, level: int = 0) -> Expression:
        if level == len(_OPERATORS):
            return self._signed()
        operands, operators = [self.operation(level + 1)], []
        while operator := self._take(*_OPERATORS[level]):
            operators.append(operator)
            operands.append(self.operation(level + 1))
        return Expression("chain", tuple(operators), tuple(operands)) if operators else operands[0]

    def _signed(self) -> Expression:
        if sign := self._take("-", "+", "@"):
            operand = self._signed()
            return (
                operand if sign == "+" else Expression(sign.replace("-", "neg"), None, (operand,))
            )
        tree = self._operand()
        while symbol := self._take(":", "#", "%"):
            tree = Expression(symbol, None, (tree, self._operand()) if symbol == ":" else (tree,))
        return tree

    def _operand(self) -> Expression:
        if self._take("("):
            tree = self.operation()
            self.expect(")")
            return tree
        if self._take("{"):
            return self._array()
        kind, text = self._tokens.pop()
        sheet = ""
        if kind == "sheet":
            sheet = unquoted_sheet(text[:-1])
            kind, text = self._tokens.pop()
        if kind == "corner":
            return self._reference(sheet, text)
        if kind == "call":
            return self._call(_PREFIXES.sub("", text[:-1].upper()))
        if kind == "table":
            name, _, rest = text.partition("[")
            return Expression("table", (name, rest[:-1]))
        if kind == "name" and text.upper() not in ("TRUE", "FALSE"):
            return Expression("name", (sheet, _PREFIXES.sub("", text.upper())))
        if kind == "error" and self._tokens[-1][0] == "corner":  # a sheet that has been deleted
            self._operand()
        return Expression("constant", _constant(kind, text))

    def _reference(self, sheet: str, first: str) -> Expression:
        down, across = first[1:-1].split(",")
        top, left = bottom, right = _Edge.of(down, 1), _Edge.of(across, 1)
        if self._tokens[-1] == ("symbol", ":") and self._tokens[-2][0] == "corner":
            self._tokens.pop()
            down, across = self._tokens.pop()[1][1:-1].split(",")
            bottom, right = _Edge.of(down, MAX_SHEET_ROWS), _Edge.of(across, MAX_SHEET_COLUMNS)
        return Expression("reference", Reference(sheet, top, left, bottom, right))

    def _call(self, name: str) -> Expression:
        args: list[Expression] = []
        ended = self._take(")")
        while not ended:
            is_left_out = self._tokens[-1] in (("symbol", ","), ("symbol", ")"))
            args.append(Expression("constant") if is_left_out else self.operation())
            if not (ended := self._take(")")):
                self.expect(",")
        if name in ("SINGLE", "ANCHORARRAY") and len(args) == 1:  # as a file spells @ and #
            return Expression("@" if name == "SINGLE" else "#", None, tuple(args))
        return Expression("call", name, tuple(args))

    def _array(self) -> Expression:
        rows: list[list[Any]] = [[]]
        while True:
            is_negative = self._take("-")
            value = _constant(*self._tokens.pop())
            rows[-1].append(-value if is_negative and isinstance(value, float) else value)
            if self._take("}"):
                return Expression("array", rows)
            if self._take(";"):
                rows.append([])
            else:
                self.expect(",")


def _constant(kind: str, text: str) -> float | str | bool | CellError:
    if kind == "number":
        return float(text)
    if kind == "text":
        return text[1:-1].replace('""', '"')
    if kind == "error":
        return CellError(text)
    if kind == "name":
        return text.upper() == "TRUE"
    raise UnreadableError
