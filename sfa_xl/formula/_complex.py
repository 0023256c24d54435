"""Complex arithmetic inside a formula whose value is real.

A node is complex if a number such as 2j lies beneath it, with no IMREAL or its like in between.
NumPy then computes it in complex numbers. The operations that allow that are analytic, so their
rules for slopes hold unchanged, and the slope of a part is that part of the slope.
"""

from collections.abc import Sequence

from sfa_xl.base import SfaError
from sfa_xl.formula._tree import COMPARISONS, IMAGINARY, PARTS, ZERO, Apply, Node, Number, walk

_UNIT = "The imaginary unit is written 1j, as in 2j*pi*f; i and j by themselves are names."

# What Excel calls each operation on complex numbers.
_IN_EXCEL = {"+": "IMSUM", "-": "IMSUB", "*": "IMPRODUCT", "/": "IMDIV", "ABS": "IMABS"}
_IN_EXCEL |= {op: f"IM{op}" for op in ("EXP", "LN", "LOG10", "SQRT", "SIN", "COS")}
_HYPERBOLIC = ("SINH", "COSH", "TANH", "COTH", "SECH")
_REWRITTEN = ("neg", "^", "POWER", "TAN", "IMCONJUGATE", *_HYPERBOLIC)
_LEVELLED = Number(20)  # a real part past which TANH is 1 or -1, long before EXP overflows
_IN_FIRST_ARGUMENT = ("BESSELJ", "BESSELY", "BESSELI", "BESSELK")
_IN_LAST_ARGUMENT = ("JV", "YV", "IV", "KV")


def _may_be_complex(op: str, place: int) -> bool:
    if op == "IF" or op in _IN_LAST_ARGUMENT:
        return place > 0
    return op in (*_IN_EXCEL, *_REWRITTEN, *PARTS) or (op in _IN_FIRST_ARGUMENT and not place)


def require_real(tree: Node, what: str, remedy: str = "") -> None:
    """For a tree as typed, with any definitions written out."""
    for node in walk(tree):
        if any(a.is_complex and not _may_be_complex(node.op, at) for at, a in enumerate(node.args)):
            who = f"The test {node.op}" if node.op in COMPARISONS else node.op
            raise SfaError(
                f"{who} cannot take a complex number. Give it a part: IMREAL(...), "
                "IMAGINARY(...) or IMABS(...)."
            )
        # SciPy's lambertw is complex, so pasted code takes its real part.
        asks_for_part = node.op in PARTS and node.op not in ("ABS", "IMABS")
        is_idle = asks_for_part and not node.args[0].is_complex
        if is_idle and all(each.op != "LAMBERTW" for each in walk(node)):
            raise SfaError(
                f"{node.op} is given a value that is not complex. {_UNIT} To multiply by a "
                "parameter such as Re or Im, write * before the bracket."
            )
    if tree.is_complex:
        remedy = (
            remedy or "Take a part: IMREAL(...), IMAGINARY(...), IMABS(...) or IMARGUMENT(...)."
        )
        raise SfaError(f"{what} is a complex number. {remedy}")


def unit_notes(trees: Sequence[Node]) -> tuple[str, ...]:
    has_complex = any(node.is_complex for node in walk(*trees))
    names = [name for name in "ij" if has_complex and any(name in tree.names for tree in trees)]
    return tuple(f"{name} was read as a name. {_UNIT}" for name in names)


def exponential(power: Node) -> Node:
    """With a plain phase written out as COS and SIN, so that the search sees its frequency."""
    parts = _parts(power) if power.is_complex else None
    if parts is None:
        return Apply("EXP", power)
    turn = Apply("COS", parts[1]) + Apply(IMAGINARY, Apply("SIN", parts[1]))
    return turn if parts[0] is ZERO else Apply("EXP", parts[0]) * turn


def _parts(node: Node) -> tuple[Node, Node] | None:
    """The real and imaginary parts of sums and products."""
    if not node.is_complex:
        return node, ZERO
    if node.op == IMAGINARY:
        return ZERO, node.args[0]
    if node.op not in ("+", "-", "*", "/", "neg"):
        return None
    first = _parts(node.args[0])
    last = _parts(node.args[1]) if node.args[1:] else first
    if first is None or last is None:
        return None
    (a, b), (c, d) = first, last
    if node.op == "/":
        return (a / c, b / c) if d is ZERO else None
    found = {"+": (a + c, b + d), "-": (a - c, b - d), "*": (a * c - b * d, a * d + b * c)}
    return found.get(node.op, (-a, -b))


def in_excels_complex_functions(node: Node, args: Sequence[Node]) -> Node | None:
    """For a node that has a complex argument. None if Excel cannot calculate it."""
    op = node.op
    if op == "neg":
        return Apply("IMSUB", ZERO, *args)
    if op in ("^", "POWER"):
        if not node.args[1].is_complex:
            return Apply("IMPOWER", *args)
        return Apply("IMEXP", Apply("IMPRODUCT", args[1], Apply("IMLN", args[0])))
    if op == "TAN":
        return Apply("IMDIV", Apply("IMSIN", *args), Apply("IMCOS", *args))
    if op in _HYPERBOLIC:
        return _by_exponentials(op, *args)
    if op in _IN_FIRST_ARGUMENT or op in _IN_LAST_ARGUMENT:
        return None
    return Apply(_IN_EXCEL.get(op, op), *args)


def _by_exponentials(op: str, z: Node) -> Node:
    """Excel has no IMTANH, and LibreOffice cannot read its IMSINH from a file."""
    two, both = Number(2), (Apply("IMEXP", z), Apply("IMEXP", Apply("IMSUB", ZERO, z)))
    odd, even = Apply("IMSUB", *both), Apply("IMSUM", *both)
    parts = (odd, two), (even, two), (odd, even), (even, odd), (two, even)
    ratio, real = Apply("IMDIV", *parts[_HYPERBOLIC.index(op)]), Apply("IMREAL", z)
    if op not in ("TANH", "COTH"):
        return ratio
    is_far = Apply(">", Apply("ABS", real), _LEVELLED)
    return Apply("IF", is_far, Apply("COMPLEX", Apply("SIGN", real), ZERO), ratio)
