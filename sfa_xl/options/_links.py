"""Parameters that are linked: tied by a formula, as in b=1-a, or ordered, as in k1>k2.

A tied parameter is replaced by its formula wherever it occurs, so it is never searched for. What is
then left of an inequality, or of a tied parameter's own bounds, is a plain bound if it is linear in
one parameter, and otherwise a constraint.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np

from sfa_xl.base import UNBOUNDED, SfaError, listed
from sfa_xl.formula import (
    Name,
    Node,
    Number,
    bound_text,
    derivative,
    evaluate,
    is_affine,
    names_in,
    number_text,
    parse,
    substitute,
    to_primitives,
)
from sfa_xl.models import Bounds, Known, formulas_for
from sfa_xl.search import Constraint, Constraints

_LEAST_ROOM = 1e-9  # that inequalities of ordinary size must leave; less is a solver's tolerance


def written_out(fixed: Mapping[str, float], tied: Mapping[str, str]) -> Known:
    """Each fixed value, and each tied parameter as a formula of the free ones alone."""
    trees = {name: parse(text) for name, text in tied.items()}
    known: dict[str, Node | float] = dict(fixed)
    try:
        order = list(
            TopologicalSorter({n: sorted(t.names) for n, t in trees.items()}).static_order()
        )
    except CycleError as error:
        ties = listed(f"{name}={tied[name]}" for name in sorted(set(error.args[1])))
        raise SfaError(
            f"The tie{'s' * (len(error.args[1]) > 2)} {ties} would go round in a circle, with no "
            "parameter left to fit. Remove one, so that each leads to a free parameter."
        ) from None
    for name in filter(trees.__contains__, order):
        known[name] = substitute(trees[name], known)
    return known


def _every_limit(bounds: Bounds, inequalities: Sequence[str], known: Known) -> Iterator[Constraint]:
    sides: list[tuple[Node, Node, str]] = []
    for text in inequalities:
        tree = parse(text)
        larger, smaller = tree.args[:: 1 if tree.op == ">" else -1]
        sides.append((larger, smaller, text))
    for name, (lower, upper) in bounds.items():
        if lower > -math.inf:
            sides.append((Name(name), Number(lower), bound_text(name, lower, math.inf)))
        if upper < math.inf:
            sides.append((Number(upper), Name(name), bound_text(name, -math.inf, upper)))
    for one, other, text in sides:
        larger, smaller = (to_primitives(substitute(tree, known)) for tree in (one, other))
        yield Constraint(larger, smaller, text)


def _line(margin: Node, names: Sequence[str]) -> list[float] | None:
    """Its slope in each name and then its value at 0, if it is linear."""
    if not is_affine(margin, names):
        return None
    parts, origin = [*(derivative(margin, n) for n in names), margin], dict.fromkeys(names, 0.0)
    with np.errstate(all="ignore"):
        return [float(evaluate(part, origin)) for part in parts]


def limits_of_free(
    bounds: Bounds, inequalities: Sequence[str], known: Known
) -> tuple[Bounds, Constraints]:
    """What the bounds and inequalities ask of the free parameters."""
    free = {name: limits for name, limits in bounds.items() if name not in known}
    of_tied = {name: limits for name, limits in bounds.items() if name in known}
    constraints = []
    for each in _every_limit(of_tied, inequalities, known):
        names = names_in(each.margin)
        line = _line(each.margin, names)
        if line is None or np.count_nonzero(line[:-1]) > 1:
            constraints.append(each)
        elif any(line[:-1]):
            at = int(np.flatnonzero(line)[0])
            (lower, upper), root = free.get(names[at], UNBOUNDED), -line[-1] / line[at] + 0.0
            free[names[at]] = (
                (max(lower, root), upper) if line[at] > 0 else (lower, min(upper, root))
            )
    return free, Constraints(tuple(constraints))


def check_links(
    bounds: Bounds, inequalities: Sequence[str], fixed: Mapping[str, float], tied: Mapping[str, str]
) -> None:
    """Name the fewest statements that cannot hold together. Only linear ones can be judged."""
    known = written_out(fixed, tied)
    for name, tree in zip(tied, formulas_for(list(tied), known), strict=True):
        if not tree.names and not np.isfinite(_line(tree, ()) or 0).all():
            raise SfaError(f"{name}={tied[name]} is undefined at the fixed values. Change one.")
    every = list(_every_limit(bounds, inequalities, known))
    names = names_in(*(each.margin for each in every))
    lines = {each.text: line for each in every if (line := _line(each.margin, names)) is not None}
    # A value may be held on a bound, but two parameters that are to differ cannot be held equal.
    lines = {
        text: each
        for text, each in lines.items()
        if any(each[:-1]) or each[-1] or text in inequalities
    }
    if _leave_room(list(lines.values())):
        return
    for text in list(lines):
        if not _leave_room([line for other, line in lines.items() if other != text]):
            del lines[text]
    used = set(names_in(*map(parse, (text.replace("<", "+").replace(">", "+") for text in lines))))
    for _ in tied:
        used.update(*(parse(text).names for name, text in tied.items() if name in used))
    held = [f"{name}={text}" for name, text in tied.items() if name in used]
    held += [f"{name}={number_text(value)}" for name, value in fixed.items() if name in used]
    raise SfaError(
        f"The options {listed([*lines, *held])} contradict each other: no values meet them all. "
        "Correct or remove one. To make two parameters equal, tie them, as in k1=k2."
    )


def _leave_room(lines: Sequence[Sequence[float]]) -> bool:
    """Whether some point has every margin above 0.

    The last coordinate scales the constants, so that the margins are homogeneous and only their
    signs matter, whatever the units.
    """
    from scipy.optimize import linprog

    if not lines:
        return True
    rows = np.nan_to_num(lines)
    for axis in (0, 1):
        sizes = np.abs(rows).max(axis=axis, keepdims=True)
        rows = rows / np.where(sizes > 0, sizes, 1)
    rows = np.vstack([rows, np.eye(rows.shape[1])[-1]])
    room = np.eye(rows.shape[1] + 1)[-1]
    found = linprog(
        -room, np.hstack([-rows, np.ones((len(rows), 1))]), np.zeros(len(rows)), bounds=(-1, 1)
    )
    return not found.success or -(found.fun or 0) > _LEAST_ROOM
