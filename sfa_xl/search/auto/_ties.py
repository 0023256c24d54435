"""One canonical choice among parameter values that give the same curve.

Such ties are the model's symmetries: redundant parameters, signs, whole turns of a phase, and terms
that can change places (label switching). The rules are our own, and docs/search.md lists them.

No symmetry is proved from the formula. Each change is a proposal, whose other parameters are
refitted to the fitted curve itself, and which is kept if that sum of squares is all but zero. A
parameter is redundant if it has a part in the null space of the Jacobian, found by its SVD.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np

from sfa_xl.base import Floats, Indices, Mask
from sfa_xl.formula import Name, Node, derivative, evaluate, walk
from sfa_xl.search._criterion import LEAST_SQUARES
from sfa_xl.search._task import EvaluationBudget
from sfa_xl.search.auto._objective import GuardedObjective
from sfa_xl.search.auto._waves import RADIANS

_MOST_RISE = 1e-9  # of a loss, which may jump where the curve hardly moves, as at a penalty
_MOST_RIVALS = 2  # each costs a descent and a whole canonical choice of its own
_ALIKE = 0.3  # points whose sizes all differ by less are taken for one basin, but for signs


def canonical(objective: GuardedObjective, point: Floats, thorough: bool = True) -> Floats:
    """Unless `thorough`, only changes that need no descent are tried."""
    ties = Ties(objective, point, thorough)
    if thorough:
        ties.pin_redundant()
    ties.choose_signs()
    ties.order_components()
    ties.wrap_phases()
    if ties.point is point or objective.problem.is_plain_least_squares:
        return ties.point
    before, after = objective.problem.objective(np.array([point, ties.point]))
    return ties.point if after <= before + objective.slack(before, _MOST_RISE) else point


def canonical_among(objective: GuardedObjective, best: Floats, near: Floats) -> Floats:
    """The choice when `near` holds points that fit about as well as the best.

    They may lie in an equivalent basin that no simple change of signs or order leads to.
    """
    chosen = canonical(objective, best)
    ties = Ties(objective, chosen)
    for _ in range(_MOST_RIVALS):
        near = near[~(alike(near, best) | alike(near, ties.point))]
        if not len(near):
            break
        best = near[ties.sign_cost(near).argmin()]
        no_better = ties.sign_cost(best[None]) >= ties.sign_cost(ties.point[None])
        if objective.structure.families and no_better:
            break
        ties.adopt_if_preferred(best)
    return ties.point


def alike(points: Floats, point: Floats) -> Mask:
    close: Mask = (np.abs(np.abs(points) - np.abs(point)) <= _ALIKE * np.abs(point)).all(axis=1)
    return close


# Curves tie if their squared distance is below this share of the residual sum of squares, which no
# statistic would show, plus so many floors of rounding, for exact data.
_TIE_SHARE, _TIE_FLOORS = 1e-13, 1e4
# The tolerance is loose, since a descent to a tie gains nearly all that is left at each step. A
# pinned parameter can leave the others far to go; a rival or a flip of signs ties soon or never.
_TOLERANCE, _MOST_STEPS, _RIVAL_STEPS, _FLIP_STEPS = 1e-3, 40, 10, 6
_NO_TIE = 0.1  # a point is given up once a full step promises to gain less than this share
_DIFFERENT = 1e-3  # smaller differences between tied points are left by the descent, and no guide
# Singular values below this share of the largest are zero. Rounding gives every parameter some
# part in their directions, so only one above the second figure counts.
_SINGULAR, _INVOLVED = 1e-10, 1e-4
# The cost of each negative sign. Only the order matters, with room for a few of the next kind.
_NEGATIVE_FREQUENCY, _NEGATIVE_DIFFERENCE, _NEGATIVE_SHAPE, _NEGATIVE_LINEAR = 50.0, 10.0, 2.0, 1.0
_EARLIER = 0.01  # added to the first parameter's and halved for each next, to settle equal costs
_MOST_PAIRS = 30  # to flip or swap, as their number grows with the square of the parameters
_MOST_UNREAD = 4  # with no tree to say which parameters are alike, every pair has to be tried


class Ties:
    """`point` is replaced by each proposal that ties with it and is preferred."""

    def __init__(self, objective: GuardedObjective, point: Floats, thorough: bool = True) -> None:
        self._thorough = thorough
        self._objective = objective
        self._structure = objective.structure
        self._problem = objective.problem.plain
        self._names = objective.problem.names
        self.point = point

    @cached_property
    def to_curve(self) -> GuardedObjective:
        """The problem of fitting the fitted curve, on which a tie scores zero under any loss."""
        problem = self._problem
        fitted = problem.model.values(self.point[None], problem.columns)[0]
        return GuardedObjective(
            self._structure,
            replace(problem, y=fitted, criterion=LEAST_SQUARES),
            EvaluationBudget(0),
        )

    @cached_property
    def _tolerance(self) -> float:
        misfit = self._problem.weighted_y - self.to_curve.problem.weighted_y
        return _TIE_SHARE * float(misfit @ misfit) + _TIE_FLOORS * self.to_curve.slack(0.0)

    def refitted(
        self, points: Floats, held: Mask | None = None, steps: int = _MOST_STEPS
    ) -> tuple[Floats, Mask]:
        """The points with their other parameters adjusted, and which of them tie."""
        problem = self._problem
        searched = self._structure.searched
        allowed = ((points >= problem.lower) & (points <= problem.upper))[:, searched].all(axis=1)
        if held is None or not self._thorough or (held | ~searched).all():
            points, values = self.to_curve.evaluate(points)
        else:
            descent = self.to_curve.descent(points, _TOLERANCE, np.broadcast_to(held, points.shape))
            for _ in range(steps):
                rows = descent.active.nonzero()[0]
                if len(rows):
                    promising = ~(descent.promised(rows) < _NO_TIE * descent.values[rows])
                    descent.active[rows] = promising
                if not np.count_nonzero(descent.active):
                    break
                descent.step()
            points, values = descent.points, descent.values
        return points, allowed & (values <= self._tolerance)

    def adopt_if_preferred(self, rival: Floats) -> None:
        points, tied = self.refitted(rival[None], self._structure.mask([]), steps=_RIVAL_STEPS)
        if tied[0]:
            rival = canonical(self._objective, points[0])
            apart = ~np.isclose(rival, self.point, rtol=_DIFFERENT, atol=0)
            cost = self.sign_cost(np.array([rival, self.point]))
            if (cost[0], *rival[apart]) < (cost[1], *self.point[apart]):
                self.point = rival

    def pin_redundant(self) -> None:
        """In a*EXP(b*x+c) any c will do, so make it 0; in a*b*x make b 1."""
        structure = self._structure
        if len(structure.roles) == 0:
            return
        pinned = structure.stepping.copy()
        while (index := self._redundant(pinned)) is not None:
            pinned[index] = True
            points = self.point[None].repeat(2, axis=0)
            points[:, index] = 0.0, 1.0
            points, tied = self.refitted(points, pinned)
            if tied.any():
                self.point = points[tied.argmax()]

    def _redundant(self, pinned: Mask) -> int | None:
        jacobian = np.nan_to_num(self._problem.jacobian(self.point[None])[0, ~pinned])
        if not jacobian.size:
            return None
        jacobian /= np.maximum(np.abs(jacobian).max(axis=1, keepdims=True), 1e-300)
        directions, sizes, _ = np.linalg.svd(
            jacobian, full_matrices=jacobian.shape[0] > jacobian.shape[1]
        )
        rank = int((sizes > _SINGULAR * sizes[0]).sum())
        involved = np.linalg.norm(directions[:, rank:], axis=1) > _INVOLVED
        found = np.flatnonzero(~pinned)[involved & self._structure.searched[~pinned]]
        return int(found[-1]) if len(found) else None

    def choose_signs(self) -> None:
        for _ in self._names:
            cost = self.sign_cost(self.point[None])[0]
            flips = list(self._flips()) if cost else []
            if not flips:
                return
            points, tied = self.refitted(np.array(flips), self._shapes, steps=_FLIP_STEPS)
            scores = np.where(tied, self.sign_cost(points), np.inf)
            if not scores.min() < cost:
                return
            self.point = points[scores.argmin()]

    @cached_property
    def _shapes(self) -> Mask | None:
        """What to hold while a proposal is fitted to the curve: all but the amplitudes."""
        return ~self._structure.amplitudes if self._structure.is_known else None

    @cached_property
    def _differences(self) -> list[tuple[int, int]]:
        """Pairs written as top-bottom, which a person expects to be positive."""
        return [
            (self._names.index(node.args[0].name), self._names.index(node.args[1].name))
            for node in walk(self._structure.tree)
            if node.op == "-"
            and isinstance(node.args[0], Name)
            and isinstance(node.args[1], Name)
            and node.names <= set(self._names)
        ]

    @cached_property
    def _sign_weights(self) -> Floats:
        """A negative frequency matters most, then other shapes, then amplitudes, earliest first."""
        structure = self._structure
        weights = np.where(structure.searched, _NEGATIVE_SHAPE, _NEGATIVE_LINEAR)
        weights += _EARLIER / 2.0 ** np.arange(len(self._names))
        weights[structure.mask([wave.role.name for wave in structure.waves])] = _NEGATIVE_FREQUENCY
        weights[[index for index, _ in self.phases]] = 0.0
        if structure.projector is not None:
            weights[[index for _, index in structure.projector.phases]] = 0.0
        return weights

    def sign_cost(self, points: Floats) -> Floats:
        cost: Floats = (points < 0) @ self._sign_weights
        for top, bottom in self._differences:
            cost += _NEGATIVE_DIFFERENCE * (points[:, top] < points[:, bottom])
        return cost

    def _flips(self) -> Iterator[Floats]:
        structure, point = self._structure, self.point
        searched = np.flatnonzero(structure.searched)
        groups = [[index] for index in searched if point[index] < 0 or self._differences]
        pairs = [list(pair) for pair in combinations(searched, 2) if point[list(pair)].min() < 0]
        groups += pairs[:_MOST_PAIRS]
        for wave in structure.waves:
            groups.append([index for index in searched if self._names[index] in wave.node.names])
        for group in groups:
            flipped = point.copy()
            flipped[group] *= -1
            yield flipped
            for index, turn in self.phases:
                yield flipped + (np.arange(len(point)) == index) * turn / 2
        for index, turn in self.phases:
            for share in (0.5, 0.25):
                yield point + (np.arange(len(point)) == index) * turn * share

    @property
    def phases(self) -> list[tuple[int, float]]:
        """The searched parameters that shift a wave, and the size of their whole turn."""
        known = dict(zip(self._names, self.point, strict=True))
        rates = {index: abs(evaluate(rate, known)) for index, rate in self._phase_rates.items()}
        return [(index, 2 * np.pi / rate) for index, rate in rates.items() if 0 < rate < np.inf]

    @cached_property
    def _phase_rates(self) -> dict[int, Node]:
        others = set(self._names)
        return {
            self._names.index(role.name): rate * RADIANS[node.op]
            for node in walk(self._structure.tree)
            if node.op in RADIANS
            for role in self._structure.roles
            if role.name in node.names
            and (rate := derivative(node.args[0], role.name)).names <= others - {role.name}
        }

    def wrap_phases(self) -> None:
        """To within half a turn of zero, or a quarter if the wave is squared."""
        for index, whole_turn in self.phases:
            lower, upper = self._problem.lower[index], self._problem.upper[index]
            turns = whole_turn * np.array([0.5, 1.0])
            first = np.maximum(lower, np.minimum(-turns / 2, upper - turns))
            wrapped = self.point[None].repeat(2, axis=0)
            wrapped[:, index] = first + (self.point[index] - first) % turns
            if abs(wrapped[0, index] - self.point[index]) > whole_turn / 4:
                points, tied = self.refitted(wrapped)
                tied &= self.sign_cost(points) <= self.sign_cost(self.point[None])
                self.point = points[tied.argmax()] if tied.any() else self.point

    def order_components(self) -> None:
        """Like terms go in ascending order of position, frequency or rate."""
        structure = self._structure
        for component in structure.components:
            for pair in combinations(component, 2):
                if structure.likeness(pair[0]) == structure.likeness(pair[1]):
                    self._order(np.sort([[self._names.index(role.name)] for role in pair], axis=0))
        for family in structure.families:
            if not self._order(family) and len(family) > 2:
                for rows in list(combinations(range(len(family)), 2))[:_MOST_PAIRS]:
                    self._order(family[list(rows)])

    def _order(self, places: Indices) -> bool:
        keys, start = self.point[places[:, 0]], self._problem.start[places[:, 0]]
        slots = np.arange(len(places))
        periods = [wave.role.name for wave in self._structure.waves if wave.role.power < 0]
        reversed_difference = tuple(places[:2, 0]) in self._differences
        if not np.isnan(start).any():
            slots = np.argsort(start, kind="stable")  # the user's own numbering
        elif self._names[places[0, 0]] in periods or reversed_difference:
            slots = slots[::-1]
        ordered = self.point.copy()
        ordered[places[slots]] = self.point[places[np.argsort(keys, kind="stable")]]
        if np.array_equal(ordered, self.point):
            return True
        held = self._shapes
        if held is None and len(ordered) <= _MOST_UNREAD:
            held = np.isin(np.arange(len(ordered)), places)
        points, tied = self.refitted(ordered[None], held)
        if tied[0]:
            self.point = points[0]
        return bool(tied[0])
