"""What a part of a formula can come to, and Excel's rules for operating on it.

A number is a node of the graph, and so an int. The rest are text, truth values, blanks (None),
errors (Fault), ranges, and arrays, which are lists of rows.
"""

import math
import operator
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from sfa_xl.cells._graph import Graph
from sfa_xl.cells._syntax import Expression
from sfa_xl.cells._workbook import Address
from sfa_xl.formula import COMPARISONS, Apply, Name, Node, parse, substitute, to_primitives


class Fault(Exception):  # it is a value as much as an exception
    """An error value that no change in the changing cells can cure, and the cell where it arose."""

    def __init__(self, code: str, cell: Address | None = None) -> None:
        self.code, self.cell = code, cell


class UnsupportedError(Exception):
    """The `reason` completes "This cell ...". It stops the work only if the cell is needed."""

    def __init__(self, reason: str, cell: Address | None = None) -> None:
        self.reason, self.cell = reason, cell


Scalar = int | str | bool | Fault | None
Array = list[list[Scalar]]
Value = Any  # a Scalar, an Array or a Range, told apart by their exact types

VALUE, NOT_AVAILABLE, DIVISION = "#VALUE!", "#N/A", "#DIV/0!"
_NUMERAL = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[Ee][-+]?\d+)?)\s*(%?)\s*")
_TESTS = dict(
    zip(
        COMPARISONS,
        (operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne),
        strict=True,
    )
)
_RANKS = {int: 0, str: 1, bool: 2}  # any text is above any number, and TRUE is above both
_SAME_NUMBER = 2e-15  # Excel compares 15 digits


@cache
def template(text: str) -> Node:
    """A formula in a, b, c and d. A capital is the same argument, which has to be positive."""
    positive = {name.upper(): Apply("positive", Name(name)) for name in "abcd"}
    return to_primitives(substitute(parse(text), positive))


def in_text(text: str) -> float | None:
    found = _NUMERAL.fullmatch(text)
    return None if found is None else float(found[1]) / (100 if found[2] else 1)


class Arithmetic:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def number(self, value: Scalar) -> int:
        """As an operand: a blank is 0, TRUE is 1, and text must spell a number."""
        if type(value) is int:
            return value
        if isinstance(value, Fault):
            raise Fault(value.code, value.cell)
        found = in_text(value) if isinstance(value, str) else float(value or 0)
        if found is None:
            raise Fault(VALUE)
        return self.graph.number(found)

    def constant(self, value: Scalar, use: str) -> float:
        """`use` says what the number is for, in case it is not a constant."""
        known = self.graph.known[self.number(value)]
        if known is None:
            raise UnsupportedError(f"uses a number that depends on the changing cells as {use}")
        return known

    def is_live(self, value: Scalar) -> bool:
        return type(value) is int and self.graph.known[value] is None

    def checked(self, node: int, code: str = "#NUM!") -> int:
        known = self.graph.known[node]
        if known is not None and math.isnan(known):
            raise Fault(code)
        return node

    def apply(self, op: str, *args: Scalar) -> int:
        return self.checked(self.graph.apply(op, *map(self.number, args)))

    def formula(self, tree: Node, *args: Scalar) -> int:
        named = dict(zip("abcdef", map(self.number, args), strict=False))
        return self.checked(self.graph.build(tree, named))

    def operate(self, op: str, left: Scalar, right: Scalar) -> Scalar:
        if op in _TESTS:
            return self.compare(op, left, right)
        if op == "&":
            return self.text(left) + self.text(right)
        first = left if type(left) is int else self.number(left)
        second = right if type(right) is int else self.number(right)
        if op == "/" and self.graph.known[second] == 0:
            raise Fault(DIVISION)
        return self.checked(self.graph.apply(op, first, second))

    def text(self, value: Scalar) -> str:
        if isinstance(value, str | bool | None):
            return str(value).upper() if isinstance(value, bool) else value or ""
        return f"{self.constant(value, 'text'):.15g}"

    def compare(self, op: str, left: Scalar, right: Scalar) -> int | bool:
        """A node that is 1 or 0, if the answer depends on the changing cells."""
        left, right = self._like(left, right), self._like(right, left)
        if type(left) is not type(right):
            return bool(_TESTS[op](_RANKS[type(left)], _RANKS[type(right)]))
        if isinstance(left, str | bool):
            return bool(_TESTS[op](str(left).casefold(), str(right).casefold()))
        first, second = (self.graph.known[self.number(each)] for each in (left, right))
        if first is None or second is None:
            return self.apply(op, left, right)
        is_same = math.isclose(first, second, rel_tol=_SAME_NUMBER)
        return bool(_TESTS[op](first, first if is_same else second))

    def _like(self, value: Scalar, other: Scalar) -> Scalar:
        """A blank takes the other's type. A live comparison is a number, so its rival is too."""
        if value is None and isinstance(other, str | bool):
            return type(other)()
        is_test = type(other) is int and self.graph.ops[other] in COMPARISONS
        is_number = value is None or isinstance(value, Fault) or (is_test and type(value) is bool)
        return self.number(value) if is_number else value

    def truth(self, value: Scalar) -> int | bool:
        if isinstance(value, str) and value.upper() in ("TRUE", "FALSE"):
            return value.upper() == "TRUE"
        node = self.number(value)
        known = self.graph.known[node]
        return node if known is None else known != 0

    def choose(self, test: int, then: Scalar, otherwise: Scalar) -> int:
        """Under a live test. A branch that gives no number makes the sheet undefined there."""
        return self.graph.apply("IF", test, self._or_nan(then), self._or_nan(otherwise))

    def _or_nan(self, value: Scalar) -> int:
        found = caught(self.number, value)
        return self.graph.number(math.nan) if isinstance(found, Fault) else int(found)


class Interpreter(Arithmetic, ABC):
    """What a function may ask of the sheet in which it is used."""

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph)
        self.cell = Address("", 1, 1)  # whose formula is being interpreted
        self.local_names: dict[str, Value] = {}  # those of a LET
        self.memory: dict[object, Value] = {}  # for functions of ranges, which many rows repeat

    @abstractmethod
    def evaluate(self, tree: Expression, is_array: bool) -> Value:
        """A reference stays a Range."""

    @abstractmethod
    def operand(self, tree: Expression, is_array: bool) -> Value:
        """A scalar; or else, in an array formula, an array."""

    @abstractmethod
    def dereferenced(self, value: Value, is_array: bool) -> Value:
        """As an operand, if it is a Range."""

    @abstractmethod
    def array(self, value: Value) -> Array:
        """Blank rows and columns beyond the last in use are cut from a long range."""

    @abstractmethod
    def count_reads(self, count: int) -> None:
        """Refuses a sheet that has come to read too many cells."""

    def flat(self, value: Value) -> list[Scalar]:
        rows = self.array(value)
        self.count_reads(len(rows) * len(rows[0]))
        return [each for row in rows for each in row]


def caught(compute: Callable[..., Value], *args: Any) -> Value:
    try:
        return compute(*args)
    except Fault as fault:
        return fault.with_traceback(None)


def elementwise(compute: Callable[..., Value], args: Sequence[Value]) -> Value:
    """Single rows and columns are repeated to fit, and what a short array lacks is #N/A."""
    arrays = [arg for arg in args if type(arg) is list]
    if not arrays:
        return compute(*args)
    rows, columns = max(map(len, arrays)), max(len(each[0]) for each in arrays)
    return [
        [caught(compute, *(element(arg, row, column) for arg in args)) for column in range(columns)]
        for row in range(rows)
    ]


def element(value: Value, row: int, column: int) -> Value:
    if type(value) is not list:
        return value
    row, column = row * (len(value) > 1), column * (len(value[0]) > 1)
    is_inside = row < len(value) and column < len(value[0])
    return value[row][column] if is_inside else Fault(NOT_AVAILABLE)
