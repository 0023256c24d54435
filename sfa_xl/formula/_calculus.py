"""Exact derivatives, and what the tree says about linearity, smoothness and rounding error.

Every function here takes a tree of primitives.
"""

from collections.abc import Collection, Sequence

from sfa_xl.formula._functions import PRIMITIVES
from sfa_xl.formula._tree import (
    IMAGINARY,
    ONE,
    ZERO,
    Apply,
    Name,
    Node,
    count_uses,
    fold,
    remembered,
    walk,
)

_NONLINEAR = 2  # any degree above 1
_LINEAR = ("+", "-", "neg", IMAGINARY, "IMREAL", "IMAGINARY", "IMCONJUGATE")
_OUTER_ARGUMENTS = {"*": 2, "/": 1, "neg": 1}  # how many, from the first, scale the whole result


@remembered
def derivative(tree: Node, name: str) -> Node:
    def slope(node: Node, slopes: Sequence[Node]) -> Node:
        if isinstance(node, Name):
            return ONE if node.name == name else ZERO
        if all(below is ZERO for below in slopes):
            return ZERO
        return PRIMITIVES[node.op].slope(node, node.args, slopes)

    return fold(tree, slope)


def is_affine(tree: Node, names: Collection[str]) -> bool:
    """Whether the tree is a constant plus a multiple of each of these names."""
    return _is_affine(tree, frozenset(names))


@remembered
def _is_affine(tree: Node, names: frozenset[str]) -> bool:
    def degree(node: Node, below: Sequence[int]) -> int:
        if isinstance(node, Name):
            return int(node.name in names)
        if not any(below):
            return 0
        if node.op in _LINEAR or (node.op == "IF" and not below[0]):
            return max(below)
        if node.op == "*" or (node.op == "/" and not below[1]):
            return sum(below)
        return _NONLINEAR

    return fold(tree, degree) < _NONLINEAR


def linear_parameters(tree: Node, parameters: Sequence[str]) -> tuple[str, ...]:
    """A large set of parameters in which the tree is affine jointly.

    Those that multiply the fewest others are taken first, so a*(b*x+c*x^2) gives b and c.
    """
    candidates = [name for name in parameters if is_affine(tree, (name,))]
    if len(candidates) < 2 or is_affine(tree, candidates):
        return tuple(candidates)
    rivals = {name: derivative(tree, name).names.intersection(candidates) for name in candidates}
    chosen: list[str] = []
    for name in sorted(candidates, key=lambda name: (len(rivals[name]), count_uses(tree, name))):
        if is_affine(tree, [*chosen, name]):
            chosen.append(name)
    return tuple(name for name in candidates if name in chosen)


@remembered
def stepping_names(tree: Node) -> frozenset[str]:
    """Names that can move a jump in the formula's value."""
    jumps = [node for node in walk(tree) if node.args and PRIMITIVES[node.op].jumps]
    jumps += [node.args[0] for node in walk(tree) if node.op == "IF"]
    return frozenset().union(*(node.names for node in jumps))


@remembered
def rough_names(tree: Node) -> frozenset[str]:
    """Names that can move a jump or a kink."""
    kinks = [node for node in walk(tree) if node.args and PRIMITIVES[node.op].has_kink]
    return stepping_names(tree).union(*(node.names for node in kinks))


@remembered
def rounding_error(tree: Node, *, outer_only: bool = False) -> Node:
    """A formula for the rounding error in the tree's value, in units of a float's precision.

    In a*(1-EXP(-x/b))+c with a = 1e15, the curve is made of rounding error. Digits are lost where
    terms cancel, so each sum adds an error of the size of its larger term. Every operation f then
    passes on the errors e of its arguments u, as the sum of |df/du|*e.

    `outer_only` leaves out what lies within a function, a power or a divisor, and bare sums such as
    x-m. That is for a search, which asks at every point whether huge terms cancel. The rest tells
    how closely exact data can be fitted, which only the assessment of the answer needs to know.
    """

    def error(node: Node, below: Sequence[Node]) -> Node:
        if node.op in ("+", "-"):
            if outer_only and not any(arg.args for arg in node.args):
                return ZERO
            return Apply("MAX", *map(_size, node.args)) + below[0] + below[1]
        carriers = _OUTER_ARGUMENTS.get(node.op, 0) if outer_only else len(below)
        passed: Node = ZERO
        for at, own in enumerate(below[:carriers]):
            if own is not ZERO:
                alone = [own if place == at else ZERO for place in range(len(below))]
                passed += _size(PRIMITIVES[node.op].slope(node, node.args, alone))
        return passed

    return fold(tree, error)


def _size(node: Node) -> Node:
    return ZERO if node is ZERO else Apply("ABS", node)
