"""Inequalities between parameters, such as k1>k2. Each is a margin g(p) that must be 0 or more.

A point that breaks some is corrected by the least change d, in a metric M, that closes them:

    d = -M^-1 G' (G M^-1 G')^-1 g,    where the rows of G are the gradients of the broken margins.

That is repeated for margins that are not linear, and for any others or any bounds that it breaks.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sfa_xl.base import Floats, Mask
from sfa_xl.formula import Name, Node, derivative, substitute
from sfa_xl.models import values_of

_SWEEPS = 6
_CLEARANCE = 1e-14  # of the two sides: a correction aims so far inside, lest rounding undo it
_RIDGE = 1e-12  # keeps the system solvable where two constraints say the same


class Constraint(NamedTuple):
    """The sides are in primitives of the free parameters, and `text` is as it was typed."""

    larger: Node
    smaller: Node
    text: str

    @property
    def margin(self) -> Node:
        return self.larger - self.smaller


@dataclass(frozen=True)
class Constraints:
    each: tuple[Constraint, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.each)

    @property
    def names(self) -> frozenset[str]:
        return frozenset(name for each in self.each for name in each.margin.names)

    def renamed(self, names: Sequence[Mapping[str, Node]]) -> "Constraints":
        """A copy of each for every set of new names."""
        copies = (
            Constraint(substitute(each.larger, own), substitute(each.smaller, own), each.text)
            for own in names
            for each in self.each
        )
        return Constraints(tuple(dict.fromkeys(copies)))

    def sides(self, names: Sequence[str], points: Floats) -> tuple[Floats, Floats]:
        """The larger and the smaller, each population x constraints."""
        larger, smaller, _ = zip(*self.each, strict=True)
        return values_of(larger, names, points), values_of(smaller, names, points)

    def hold(self, names: Sequence[str], points: Floats) -> Mask:
        return np.asarray(np.greater_equal(*self.sides(names, points)).all(axis=-1))

    def put_in_order(self, names: Sequence[str], points: Floats) -> None:
        """Swap random draws that are the wrong way round, as most in a long chain would be."""
        pairs = [
            [names.index(each.larger.name), names.index(each.smaller.name)]
            for each in self.each
            if isinstance(each.larger, Name) and isinstance(each.smaller, Name)
        ]
        for pair in pairs * len(pairs):
            points[:, pair] = np.sort(points[:, pair], axis=1)[:, ::-1]

    def met(
        self, names: Sequence[str], points: Floats, freedom: Floats, bounds: tuple[Floats, Floats]
    ) -> Floats:
        """`freedom` is each point's M^-1. A point that cannot be corrected still breaks them."""
        count, width = len(self.each), len(names)
        slopes = [derivative(each.margin, name) for each in self.each for name in names]
        closing = np.zeros((len(points), count + width), dtype=bool)
        for _ in range(_SWEEPS):
            within = np.clip(points, *bounds)
            if self.hold(names, within).all():
                break
            larger, smaller = self.sides(names, points)
            lacking = smaller - larger + _CLEARANCE * (np.abs(larger) + np.abs(smaller))
            closing |= np.hstack([larger < smaller, within != points])
            rows = values_of(slopes, names, points).reshape(-1, count, width)
            rows = np.hstack([rows, np.broadcast_to(np.eye(width), freedom.shape)])
            rows = np.nan_to_num(rows * closing[:, :, None], posinf=0, neginf=0)
            wanted = np.nan_to_num(np.hstack([lacking, within - points]) * closing)
            moves = freedom @ rows.mT
            system = np.nan_to_num(rows @ moves, posinf=0, neginf=0)
            sizes = system.diagonal(axis1=1, axis2=2)
            ridge = np.where(sizes > 0, _RIDGE * sizes, 1.0)
            system = system + ridge[:, None] * np.eye(count + width)
            points = points + (moves @ np.linalg.solve(system, wanted[:, :, None]))[:, :, 0]
        return np.clip(points, *bounds)
