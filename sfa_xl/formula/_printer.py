"""A tree as text for people, and as a formula for a cell."""

import math
from collections.abc import Mapping, Sequence

from sfa_xl.formula._complex import in_excels_complex_functions
from sfa_xl.formula._functions import FUNCTIONS
from sfa_xl.formula._parser import is_reserved
from sfa_xl.formula._tokens import is_word, plain_name
from sfa_xl.formula._tree import COMPARISONS, IMAGINARY, ZERO, Apply, Name, Node, Number, fold, walk

_SIGN, _POWER, _ATOM = 3, 4, 5
_BINDING = {**dict.fromkeys(COMPARISONS, 0), "+": 1, "-": 1, "*": 2, "/": 2, "^": _POWER}
_LOGICAL = (*COMPARISONS, "AND", "OR", "NOT")
# The sizes of number that Excel lets a formula spell, by Microsoft's list of its limits.
_SMALLEST_CONSTANT, _LARGEST_CONSTANT = 2.2251e-308, 9.99999999999999e307


def number_text(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value)).removesuffix(".0")


def bound_text(name: str, lower: float, upper: float) -> str:
    if upper == math.inf:
        return f"{name}>{number_text(lower)}"
    return f"{number_text(lower)}<" * (lower > -math.inf) + f"{name}<{number_text(upper)}"


def name_text(name: str) -> str:
    """A name as a formula must spell it."""
    if is_word(name) and plain_name(name) == name and not is_reserved(name):
        return name
    depth = 0
    for letter in name:
        depth += (letter == "[") - (letter == "]")
        if depth < 0:
            break
    if depth == 0:
        return f"[{name}]"
    return f"“{name}”" if "`" in name else f"`{name}`"


def to_text(tree: Node) -> str:
    """Excel's spelling, with only the brackets needed to parse back to the same tree."""

    def bracketed(part: tuple[str, int], least: int) -> str:
        return part[0] if part[1] >= least else f"({part[0]})"

    def show(node: Node, parts: Sequence[tuple[str, int]]) -> tuple[str, int]:
        if isinstance(node, Number):
            return number_text(node.value), _SIGN if node.value < 0 else _ATOM
        if isinstance(node, Name):
            return name_text(node.name), _ATOM
        if node.op == IMAGINARY and isinstance(node.args[0], Number):
            return f"{parts[0][0]}j", parts[0][1]
        if node.op == "neg":
            return "-" + bracketed(parts[0], _SIGN), _SIGN
        if node.op == "^":
            base = "(e)" if parts[0][0] == "e" else bracketed(parts[0], _ATOM)
            return f"{base}^{bracketed(parts[1], _ATOM)}", _POWER
        if node.op in _BINDING:
            level = _BINDING[node.op]
            left = bracketed(parts[0], max(level, 1))
            text = f"{left}{node.op}{bracketed(parts[1], level + 1)}"
            return text, level
        return f"{node.op}({','.join(text for text, _ in parts)})", _ATOM

    text = fold(tree, show)[0]
    # Without brackets, a=b and a<-b would read as equations, and `a]` as a formula in quotes.
    equation = tree.op == "=" or (tree.op == "<" and "<-" in text)
    return f"({text})" if equation or (isinstance(tree, Name) and text[0] in "`“") else text


def to_cell_formula(tree: Node, cells: Mapping[str, str]) -> str:
    """The formula as an .xlsx file stores it, without the leading =.

    Excel binds a sign tighter than a power, so every operand that is itself an operation is
    bracketed, except along a plain run of sums or of products. A test is multiplied by 1,
    because Excel ranks TRUE and FALSE above every number.
    """

    def operand(node: Node, text: str) -> str:
        if node.op in _LOGICAL:
            return f"(1*({text}))"
        negative = isinstance(node, Number) and node.value < 0
        return f"({text})" if negative or node.op == "neg" or node.op in _BINDING else text

    def value(node: Node, text: str) -> str:
        return f"1*({text})" if node.op in _LOGICAL else text

    def show(node: Node, parts: Sequence[str]) -> str:
        if isinstance(node, Number):
            return number_text(node.value).upper()
        if isinstance(node, Name):
            return cells[node.name]
        if node.op == "neg":
            return "-" + operand(node.args[0], parts[0])
        if node.op in _BINDING:
            level = _BINDING[node.op]
            continues_run = level in (1, 2) and _BINDING.get(node.args[0].op) == level
            left = parts[0] if continues_run else operand(node.args[0], parts[0])
            return f"{left}{node.op}{operand(node.args[1], parts[1])}"
        arguments = [value(arg, text) for arg, text in zip(node.args, parts, strict=True)]
        if node.op == "IF":
            arguments = [parts[0], *arguments[1:], "0"][:3]
        elif node.op in _LOGICAL:
            arguments = list(parts)
        prefix = "_xlfn." if node.op in FUNCTIONS and FUNCTIONS[node.op].prefixed else ""
        return f"{prefix}{node.op}({','.join(arguments)})"

    tree = in_excels_range(fold(tree, _in_excels_functions))
    return value(tree, fold(tree, show))


def in_excels_range(tree: Node) -> Node:
    """With no constant that Excel would refuse, and the whole workbook with it.

    Excel calculates a tinier number as 0. A larger one it can calculate, but not read.
    """

    def spelled(node: Node, args: Sequence[Node]) -> Node:
        if isinstance(node, Number) and abs(node.value) < _SMALLEST_CONSTANT:
            return Number(0.0)
        if isinstance(node, Number) and abs(node.value) > _LARGEST_CONSTANT:
            return Apply("*", Number(node.value / 2), Number(2.0))
        return Apply(node.op, *args) if args else node

    return fold(tree, spelled)


def lacking_in_excel(*trees: Node) -> list[str]:
    """The functions that keep these formulas out of cells."""
    lacking = []
    for node in walk(*trees):
        function = FUNCTIONS.get(node.op)
        if function and not (function.in_excel or function.in_cells):
            lacking.append(node.op)
        elif _takes_complex(node) and in_excels_complex_functions(node, node.args) is None:
            lacking.append(f"{node.op} of a complex number")
    return list(dict.fromkeys(lacking))


def _takes_complex(node: Node) -> bool:
    return any(arg.is_complex for arg in node.args)


def _in_excels_functions(node: Node, args: Sequence[Node]) -> Node:
    if node.op == IMAGINARY:
        return Apply("COMPLEX", ZERO, *args)
    if _takes_complex(node) and (spelled := in_excels_complex_functions(node, args)):
        return spelled
    function = FUNCTIONS.get(node.op)
    if function and function.in_cells:
        return function.in_cells(*args)
    return Apply(node.op, *args) if args else node
