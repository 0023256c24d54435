"""What each parameter does in the formula, and so at what scale to look for it.

This is our own heuristic, a kind of dimensional analysis. The argument of EXP must be of order 1,
the terms of a sum must be comparable, and the whole must be about y. Call each such place an
anchor. On the way up the tree from a parameter p to its nearest anchor, p appears as

    factor * transform(p)^power

where `transform` holds no data. In EXP(-x/(2*t)) the transform is 2*t, the factor -x and the power
-1. The anchor says how large that product should be, and `invert` solves for p. This gives a rule
for drawing p from the data and the parameters drawn before it, in any units.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import islice
from typing import Any

import numpy as np

from sfa_xl.base import Floats
from sfa_xl.formula import (
    COMPARISONS,
    IMAGINARY,
    ONE,
    PARTS,
    PRIMITIVES,
    ZERO,
    Apply,
    Name,
    Node,
    Number,
    evaluate,
    remembered,
    terms_of,
    total,
)

RESPONSE = " y"  # no formula can spell this name
# Where the sign is out of reach, the size is matched.
_INVERSES: Mapping[str, Callable[[Any], Any]] = {
    "neg": np.negative,
    "EXP": lambda wanted: np.log(np.abs(wanted)),
    "EXPM1": lambda wanted: np.log1p(np.where(wanted > -1, wanted, -wanted)),
    "LN": np.exp,
    "LOG1P": np.expm1,
    "LOG10": lambda wanted: 10.0**wanted,
    "SQRT": np.square,
    "ABS": np.positive,
    "positive": np.positive,
    "nonnegative": np.positive,
}
_INVERTIBLE = frozenset({"+", "-", "*", "/", "^", *_INVERSES})
_MOST_USES = 8  # of one parameter that are read; shared subtrees can give it very many paths
_SUMS = ("+", "-", "neg")
_TRANSPARENT = ("neg", "positive", "nonnegative", "SIGN", IMAGINARY, "IMCONJUGATE", *PARTS)
_ALGEBRA = frozenset({*_SUMS, *_TRANSPARENT, "*", "/", "^", "SQRT", "IF", "MIN", "MAX"})

Path = Sequence[tuple[Node, int]]  # (parent, which argument), from the parameter up to the root


class Kind(Enum):
    OFFSET = auto()  # factor*transform is added to `level`, as in x-m
    ARGUMENT = auto()  # factor*transform^power is a function's argument, as in EXP(-k*x)
    RATIO = auto()  # factor*transform^power is comparable with `level`, as in 1+b*x
    EXPONENT = auto()  # level^(factor*transform^power), as in x^n
    BASE = auto()  # (factor*transform^power)^level, as in r^x
    FRACTION = auto()  # the tree says only that the rest of a whole is 1-p
    FREE = auto()  # the tree says nothing


class Doubt:
    """How much had to be ignored to reach an anchor. The least doubtful are drawn first."""

    NONE, SCALE, EXPONENT, TERM, NO_DATA, FACTOR, ALL = range(7)


@dataclass(frozen=True)
class Role:
    """`transform` is the largest part of the formula round the parameter that holds no data.

    `anchor` is the operation that sets the scale, or RESPONSE.
    """

    name: str
    transform: Node
    kind: Kind = Kind.FREE
    factor: Node = ONE
    power: float = 1.0
    level: Node = ONE
    anchor: str = ""
    doubt: int = Doubt.SCALE
    divides: bool = False  # an offset whose sum should not pass through zero
    is_complex: bool = False  # it is part of a complex number


def assign_roles(
    tree: Node, names: Sequence[str], predictors: Collection[str], solved: Collection[str]
) -> list[Role]:
    """A role for each name, in the order in which to draw them."""
    return list(_roles(tree, tuple(names), frozenset(predictors), frozenset(solved)))


@remembered
def _roles(
    tree: Node, names: tuple[str, ...], predictors: frozenset[str], solved: frozenset[str]
) -> list[Role]:
    reader = RoleReader(predictors, solved)
    uses = {name: list(islice(paths_to(tree, name), _MOST_USES)) for name in names}
    roles: list[Role] = []
    while uses:
        found = [reader.best_role(name, paths) for name, paths in uses.items()]
        least = min(role.doubt for role in found)
        surest = [role for role in found if role.doubt == least]
        for role in surest if least < Doubt.TERM else surest[:1]:
            roles.append(role)
            reader.known.add(role.name)
            del uses[role.name]
    return roles


def paths_to(tree: Node, name: str) -> Iterator[Path]:
    pending: list[tuple[Node, tuple[tuple[Node, int], ...]]] = [(tree, ())]
    while pending:
        node, path = pending.pop()
        if name in node.names and not node.args:
            yield path
        for index in reversed(range(len(node.args))):
            if name in node.args[index].names:
                pending.append((node.args[index], ((node, index), *path)))


class RoleReader:
    """`known` holds the predictors and the parameters that have been drawn."""

    def __init__(self, predictors: Collection[str], solved: Collection[str]) -> None:
        self._predictors = frozenset(predictors)
        self._solved = frozenset(solved)
        self.known = set(predictors)

    def best_role(self, name: str, paths: Sequence[Path]) -> Role:
        roles = [self.role_at(name, path) for path in paths]
        return min(roles, key=lambda role: role.doubt, default=_free(name))

    def role_at(self, name: str, path: Path) -> Role:
        transform: Node = Name(name)
        while path and self._extends_transform(*path[0]):
            transform, path = path[0][0], path[1:]
        role = self._climb(Role(name, transform), path)
        if role.kind is Kind.FREE and transform is ONE - Name(name):
            return Role(name, Name(name), Kind.FRACTION, doubt=Doubt.FACTOR)
        if any(parent.is_complex for parent, _ in path):
            role = _by_size(role)
        dataless = role.kind is not Kind.FREE and not self._has_data(role.factor, role.level)
        return replace(role, doubt=max(role.doubt, Doubt.NO_DATA)) if dataless else role

    def _has_data(self, *nodes: Node) -> bool:
        return any(RESPONSE in n.names or not n.names.isdisjoint(self._predictors) for n in nodes)

    def _is_known(self, node: Node) -> bool:
        return node.names <= self.known

    def _extends_transform(self, parent: Node, index: int) -> bool:
        others = [arg for at, arg in enumerate(parent.args) if at != index]
        plain = parent.op in _INVERTIBLE and not (self._has_data(parent) or parent.is_complex)
        return plain and all(self._is_known(other) for other in others)

    def _climb(self, role: Role, path: Path) -> Role:
        """Carry factor*transform^power up the path until something gives it a scale."""
        while path:
            (parent, index), above = path[0], path[1:]
            op = parent.op
            if op in ("+", "-", "MIN", "MAX", "ATAN2", *COMPARISONS):
                role, above = self._in_sum(role, path)
            elif op in ("*", "/"):
                role = self._in_product(role, op, parent.args[1 - index], index)
            elif op == "SQRT":
                role = _raised(role, 0.5)
            elif op == "^":
                role = self._in_power(role, parent, index)
            elif op in ("LN", "LOG10"):
                role = replace(role, kind=Kind.RATIO, anchor=op)
            elif op == "neg":
                role = replace(role, factor=-role.factor)
            elif index in PRIMITIVES[op].widths:
                role = self._as_width(role, parent.args[0], op)
            elif op not in _ALGEBRA:
                role = replace(role, kind=Kind.ARGUMENT, anchor=op)
            if role.kind is not Kind.FREE or role.doubt == Doubt.ALL:
                return role
            path = above
        return replace(role, kind=Kind.RATIO, level=Name(RESPONSE), anchor=RESPONSE)

    def _as_width(self, role: Role, distance: Node, op: str) -> Role:
        """In VOIGT(x-m, s, g), s and g are as in (x-m)/s. If m is yet to be drawn, x must do."""
        if not self._is_known(distance):
            known = total(term for term in terms_of(distance) if self._is_known(term))
            role, distance = replace(role, doubt=Doubt.TERM), ONE if known is ZERO else known
        factor = distance / role.factor
        return replace(role, kind=Kind.RATIO, factor=factor, power=-role.power, anchor=op)

    def _in_product(self, role: Role, op: str, other: Node, index: int) -> Role:
        if not other.names.isdisjoint(self._solved):
            return _free(role.name)
        if not self._is_known(other):
            role, other = replace(role, doubt=Doubt.FACTOR), ONE
        if op == "*":
            return replace(role, factor=role.factor * other)
        if index == 0:
            return replace(role, factor=role.factor / other)
        return replace(role, factor=other / role.factor, power=-role.power)

    def _in_power(self, role: Role, parent: Node, index: int) -> Role:
        base, exponent = parent.args
        if index == 0 and isinstance(exponent, Number):
            return _raised(role, exponent.value) if exponent.value else _free(role.name)
        if index == 0 and self._has_data(exponent) and not self._has_data(base):
            if not self._is_known(exponent):
                return replace(role, kind=Kind.BASE, doubt=Doubt.FACTOR)
            return replace(role, kind=Kind.BASE, level=exponent)
        if index == 0:
            return replace(role, kind=Kind.RATIO, anchor="^")
        if not self._is_known(base):
            role, base = replace(role, doubt=max(role.doubt, Doubt.NO_DATA)), Number(2)
        if self._has_data(role.factor):
            factor = role.factor * Apply("LN", base)
            return replace(role, kind=Kind.ARGUMENT, factor=factor, anchor="EXP")
        return replace(role, kind=Kind.EXPONENT, level=base, doubt=max(role.doubt, Doubt.EXPONENT))

    def _in_sum(self, role: Role, path: Path) -> tuple[Role, Path]:
        op = path[0][0].op
        others, sign, above = _other_terms(path)
        role = replace(role, factor=role.factor if sign > 0 else -role.factor)
        known = [term for term in others if self._is_known(term) and term is not ZERO]
        level, unknown = total(known), [term for term in others if not self._is_known(term)]
        summed = op in ("+", "-")
        if self._has_data(level) and not self._has_data(role.factor) and (above or not summed):
            if role.doubt == Doubt.SCALE:
                role = replace(role, doubt=Doubt.TERM if unknown else Doubt.NONE)
            if summed and sign > 0 and _is_square(level) and _is_square(role.transform):
                # In (x-m)^2+s^2 nothing cancels, and s is a width as in 1+((x-m)/s)^2.
                width = replace(role, factor=level / role.factor, power=-role.power)
                return replace(width, kind=Kind.RATIO, anchor="+"), above
            if summed and above[0][0].op == "EXP":
                level = level - self._wanted_exponent(role, above[1:])
            offset = replace(role, kind=Kind.OFFSET, level=level, anchor=op if not summed else "+")
            return replace(offset, divides=summed and _must_not_vanish(above)), above
        bare_data = any(term.names and term.names <= self._predictors for term in known)
        if known and not (summed and (not above or (_is_argument(above) and not bare_data))):
            return replace(role, kind=Kind.RATIO, level=level, anchor="+"), above
        if op in COMPARISONS:
            return _free(role.name), above
        return replace(role, doubt=max(role.doubt, Doubt.TERM)) if unknown else role, above

    def _wanted_exponent(self, role: Role, above: Path) -> Node:
        """The logarithm of the size that an EXP should have, as in EXP(a+b*x) = y."""
        outer = self._climb(Role(role.name, role.transform), above)
        if outer.kind is not Kind.RATIO or outer.doubt > Doubt.TERM:
            return ZERO
        return Apply("LN", Apply("ABS", outer.level / outer.factor)) / outer.power


def _free(name: str) -> Role:
    return Role(name, Name(name), doubt=Doubt.ALL)


def _by_size(role: Role) -> Role:
    """A real parameter cannot cancel a complex term, but only be of its size."""
    factor, level = (Apply("IMABS", n) if n.is_complex else n for n in (role.factor, role.level))
    is_mixed = role.factor.is_complex or role.level.is_complex
    kind = Kind.RATIO if role.kind is Kind.OFFSET and is_mixed else role.kind
    return replace(
        role,
        kind=kind,
        factor=factor,
        level=level,
        divides=role.divides and kind is Kind.OFFSET,
        is_complex=True,
    )


def _raised(role: Role, power: float) -> Role:
    factor = ONE if role.factor is ONE else Apply("ABS", role.factor) ** power
    return replace(role, factor=factor, power=role.power * power)


def _is_square(node: Node) -> bool:
    if node.op in ("*", "/"):
        return node.args[0] is node.args[1] or all(map(_is_square, node.args))
    if isinstance(node, Number):
        return node.value > 0
    return node.op == "^" and node.args[1] is Number(2)


def _other_terms(path: Path) -> tuple[list[Node], int, Path]:
    """The rest of the sum that the path enters, its own term's sign there, and the path above."""
    parent, index = path[0]
    if parent.op not in _SUMS:
        return [-term for term in terms_of(parent.args[1 - index])], 1, path[1:]
    others: list[Node] = []
    sign = 1
    while path and path[0][0].op in _SUMS:
        (parent, index), path = path[0], path[1:]
        if parent.op == "neg" or (parent.op == "-" and index == 1):
            others, sign = [-term for term in others], -sign
        if parent.op != "neg":
            terms = terms_of(parent.args[1 - index])
            others += [-term for term in terms] if parent.op == "-" and index == 0 else terms
    return others, sign, path


def _is_argument(above: Path) -> bool:
    for parent, index in above:
        if parent.op != "neg" and not (parent.op == "*" and not parent.args[1 - index].names):
            return parent.op not in _ALGEBRA and parent.op not in ("LN", "LOG10", *COMPARISONS)
    return False


def _must_not_vanish(above: Path) -> bool:
    for parent, index in above:
        if parent.op == "^" and index == 0:
            power = parent.args[1]
            return not (isinstance(power, Number) and power.value > 0 and power.value % 1 == 0)
        if parent.op in ("LN", "LOG10", "SQRT") or (parent.op == "/" and index == 1):
            return True
        if parent.op not in ("*", "/", "neg"):
            break
    return False


def invert(node: Node, name: str, wanted: Any, known: Mapping[str, Any]) -> Floats:
    """`name` occurs once in `node`."""
    while node.args:
        op, first = node.op, name in node.args[0].names
        if len(node.args) == 1:
            wanted = _INVERSES[op](wanted)
        else:
            wanted = _undo_operator(op, wanted, evaluate(node.args[first], known), first)
        node = node.args[not first]
    return np.asarray(wanted)


def _undo_operator(op: str, wanted: Any, other: Any, first: bool) -> Any:
    match op:
        case "+":
            return wanted - other
        case "-":
            return wanted + other if first else other - wanted
        case "*":
            return wanted / other
        case "/":
            return wanted * other if first else other / wanted
    if not first:
        return np.log(np.abs(wanted)) / np.log(np.abs(other))
    root = np.abs(wanted) ** (1 / other)
    return np.where(other % 2 == 1, np.copysign(root, wanted), root)
