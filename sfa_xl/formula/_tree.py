"""The formula tree.

Nodes are interned, so equal trees are one object: comparing is instant, and a repeated
subexpression is evaluated once. The arithmetic operators build nodes and drop zeros and ones;
`Apply` itself builds exactly what it is given.
"""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, Self, TypeVar

T = TypeVar("T")

COMPARISONS = ("<", "<=", ">", ">=", "=", "<>")
IMAGINARY = "imaginary"  # the operation that multiplies by i, so that 2j is its result for 2
PARTS = ("IMREAL", "IMAGINARY", "IMABS", "IMARGUMENT", "ABS")  # real, whatever they are given

# For a function of trees or text alone. One fit asks the same questions of its formula many times,
# and so does each curve of a batch. This holds the answers for some tens of formulas.
remembered = lru_cache(maxsize=512)

_interned: weakref.WeakValueDictionary[tuple[object, ...], Any] = weakref.WeakValueDictionary()
_interning = threading.Lock()


class Node:
    """An expression. Never changed after it is made."""

    args: tuple[Node, ...] = ()
    op: str = ""
    names: frozenset[str] = frozenset()
    depth: int = 1
    is_complex: bool = False

    @classmethod
    def _intern(cls, key: tuple[object, ...], **fields: object) -> Self:
        with _interning:
            node: Self | None = _interned.get(key)
            if node is None:
                node = _interned[key] = object.__new__(cls)
                node.__dict__.update(fields)
            return node

    def __add__(self, other: Node | float) -> Node:
        other = as_node(other)
        if other is ZERO:
            return self
        return other if self is ZERO else Apply("+", self, other)

    def __sub__(self, other: Node | float) -> Node:
        other = as_node(other)
        if other is ZERO:
            return self
        return -other if self is ZERO else Apply("-", self, other)

    def __mul__(self, other: Node | float) -> Node:
        other = as_node(other)
        if self is ZERO or other is ONE:
            return self
        if other is ZERO or self is ONE:
            return other
        if isinstance(self, Number) and isinstance(other, Number):
            return Number(self.value * other.value)
        return Apply("*", self, other)

    def __truediv__(self, other: Node | float) -> Node:
        other = as_node(other)
        return self if self is ZERO or other is ONE else Apply("/", self, other)

    def __pow__(self, other: Node | float) -> Node:
        other = as_node(other)
        if other is ZERO:
            return ONE
        return self if other is ONE else Apply("^", self, other)

    def __neg__(self) -> Node:
        if isinstance(self, Number):
            return Number(-self.value)
        return self.args[0] if self.op == "neg" else Apply("neg", self)


class Number(Node):
    value: float

    def __new__(cls, value: float) -> Self:
        value = float(value) + 0.0  # one zero, not two
        return cls._intern(("number", value), value=value)

    def __reduce__(self) -> tuple[Any, ...]:
        return Number, (self.value,)

    def __repr__(self) -> str:
        return f"Number({self.value!r})"


class Name(Node):
    name: str

    def __new__(cls, name: str) -> Self:
        return cls._intern(("name", name), name=name, names=frozenset((name,)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Name, (self.name,)

    def __repr__(self) -> str:
        return f"Name({self.name!r})"


class Apply(Node):
    """An operator (+ - * / ^ neg, or a comparison) or a function, applied to arguments."""

    def __new__(cls, op: str, *args: Node) -> Self:
        names: frozenset[str] = frozenset()
        depth, is_complex = 0, op in (IMAGINARY, "COMPLEX")
        for arg in args:
            names |= arg.names
            depth = max(depth, arg.depth)
            is_complex = is_complex or (arg.is_complex and op not in PARTS)
        return cls._intern(
            (op, *args), op=op, args=args, names=names, depth=depth + 1, is_complex=is_complex
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """A flat list, because pickle and deepcopy would recurse through nested nodes."""
        place = {node: index for index, node in enumerate(walk(self))}
        steps = [(node.op, [place[a] for a in node.args]) if node.op else node for node in place]
        return _rebuilt, (steps,)

    def __repr__(self) -> str:
        return f"Apply({self.op!r}, {', '.join(map(repr, self.args))})"


ZERO = Number(0)
ONE = Number(1)


def _rebuilt(steps: Sequence[Node | tuple[str, Sequence[int]]]) -> Node:
    nodes: list[Node] = []
    for step in steps:
        nodes.append(
            step if isinstance(step, Node) else Apply(step[0], *[nodes[at] for at in step[1]])
        )
    return nodes[-1]


def as_node(value: Node | float) -> Node:
    return value if isinstance(value, Node) else Number(value)


def walk(*roots: Node) -> list[Node]:
    """Each distinct node once, left to right, arguments before the node that uses them."""
    return list(_walk(*roots))


@remembered
def _walk(*roots: Node) -> tuple[Node, ...]:
    done: dict[Node, None] = {}
    pending = [(root, False) for root in reversed(roots)]
    while pending:
        node, opened = pending.pop()
        if node in done:
            continue
        if opened or not node.args:
            done[node] = None
        else:
            pending.append((node, True))
            pending.extend([(arg, False) for arg in reversed(node.args)])
    return tuple(done)


def fold(root: Node, combine: Callable[[Node, Sequence[T]], T]) -> T:
    """Compute a value for the tree from the values of each node's arguments."""
    results: dict[Node, T] = {}
    for node in walk(root):
        results[node] = combine(node, [results[arg] for arg in node.args])
    return results[root]


def names_in(*roots: Node) -> tuple[str, ...]:
    """Names in order of first appearance."""
    return tuple(node.name for node in walk(*roots) if isinstance(node, Name))


@remembered
def count_uses(root: Node, name: str) -> int:
    return fold(root, lambda node, below: sum(below) if node.args else int(name in node.names))


_SIMPLIFYING: Mapping[str, Callable[..., Node]] = {
    "+": Node.__add__,
    "-": Node.__sub__,
    "*": Node.__mul__,
    "/": Node.__truediv__,
    "neg": Node.__neg__,
}


def substitute(root: Node, replacements: Mapping[str, Node | float]) -> Node:
    """Replace names, dropping the terms that become zero."""

    def replace(node: Node, args: Sequence[Node]) -> Node:
        if node.names.isdisjoint(replacements):
            return node
        if isinstance(node, Name):
            return as_node(replacements[node.name])
        if node.op in _SIMPLIFYING:
            return _SIMPLIFYING[node.op](*args)
        return Apply(node.op, *args)

    return fold(root, replace)


def replaced(root: Node, replacements: Mapping[Node, Node]) -> Node:
    """Replace whole subtrees, and simplify nothing."""
    return fold(
        root, lambda node, args: replacements.get(node, Apply(node.op, *args) if args else node)
    )


def total(nodes: Iterable[Node]) -> Node:
    result: Node = ZERO
    for node in nodes:
        result = result + node
    return result


def terms_of(root: Node) -> list[Node]:
    """The signed terms that add up to the tree."""
    terms, pending = [], [(root, False)]
    while pending:
        node, negated = pending.pop()
        if node.op in ("+", "-"):
            pending += [(node.args[1], negated != (node.op == "-")), (node.args[0], negated)]
        else:
            terms.append(-node if negated else node)
    return terms
