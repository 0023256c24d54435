"""Other parameters that give the same curve, and mean something else.

Such a model is identifiable locally but not globally. The best known case is the "flip-flop" of
A -> B -> C and of oral absorption, where the two rates can change places. The method is our own.

Proposals are fitted to the fitted curve, as in _ties. They are swaps of two shape parameters and,
where a parameter is used twice or there is no formula, fresh draws, which also find a swap that is
written as CL/V. A tie must hold between the rows too, or it is another curve through the same rows.

Most ties are a matter of spelling, and are dropped: a sign, a phase, a mirrored sigmoid, or like
terms that have traded labels. Terms are not alike if their parameters also meet apart from the
data, as in ka/(ka-ke), or if one is taken from the other under one amplitude.
"""

from collections import Counter
from dataclasses import replace
from itertools import combinations, compress

import numpy as np

from sfa_xl.base import Floats, Mask, SfaError
from sfa_xl.formula import Name, linear_parameters, walk
from sfa_xl.models import GROUP, DynamicModel, traced_model
from sfa_xl.search._problem import Problem
from sfa_xl.search._task import EvaluationBudget
from sfa_xl.search.auto._objective import GuardedObjective
from sfa_xl.search.auto._roles import Kind
from sfa_xl.search.auto._sampling import Misfit
from sfa_xl.search.auto._search import same_curve
from sfa_xl.search.auto._structure import Ablations, ModelStructure
from sfa_xl.search.auto._ties import Ties, alike
from sfa_xl.search.auto.dynamic._ties import tied_points

_MOST_ROWS = 200  # two curves that agree on so many, and between them, agree on all
_MOST_FOUND = 5  # three rates can be in six orders
_MOST_SWAPS = 21  # every pair of seven parameters
# Of so many draws the best few descend. A tie's basin is about as wide as the answer's own, so each
# has about an even chance, and a tie is reached quickly or not at all.
_DRAWS, _DESCENTS, _STEPS = 100, 16, 30
# After the first steps, only those go on that are new and miss under this share of the variation.
_FIRST_STEPS, _CLOSE = 8, 0.01
SAME_VALUE = 1e-4  # values this close are one value, seen through a descent's tolerance
_SAME_BETWEEN = 1e-5  # of the curve's size, which allows for an integrator's tolerance too


def equivalent_points(
    problem: Problem, point: Floats, determined: Mask, known: Floats | None = None
) -> list[Floats]:
    """Each differs from `point` in a parameter that the data have `determined`.

    `known` are the ties that a search has found, if it looked for them.
    """
    problem = problem.plain
    formula = traced_model(problem.model)
    if formula is not None and same_curve(problem, formula, point[None]):
        problem = replace(problem, model=formula)
    tree = problem.model.structure
    linear = () if tree is None else linear_parameters(tree, problem.names)
    if len(point) - len(linear) < 2 or not determined.any():
        return []
    if problem.model.independent_rows and len(problem.y) > _MOST_ROWS:
        rows = np.random.default_rng(0).choice(len(problem.y), _MOST_ROWS, replace=False)
        problem = problem.take(np.sort(rows))
    with np.errstate(all="ignore"):
        if not isinstance(problem.model, DynamicModel):
            return _Finder(problem, point, determined, Ablations()).points()
        ties = tied_points(problem, point, point[None] if known is None else known, known is None)
        if not ties:
            return []
        return _Finder(problem, point, determined, Ablations(projection=False)).among(ties)


class _Finder:
    def __init__(
        self, problem: Problem, point: Floats, determined: Mask, reading: Ablations
    ) -> None:
        self._problem, self._point = problem, point
        self._structure = structure = ModelStructure(problem, reading)
        self._objective = GuardedObjective(structure, problem, EvaluationBudget(0))
        self._ties = Ties(self._objective, point)
        self._roles = {problem.names.index(role.name): role for role in structure.roles}
        self._shapes = structure.searched & ~structure.stepping
        self._shapes &= ~structure.amplitudes | (not structure.is_known)
        self._shapes[[index for index, _ in self._ties.phases]] = False
        self._determined = determined

    def points(self) -> list[Floats]:
        # Several peaks have many parameters, and tie only by trading labels.
        if self._shapes.sum() < 2 or self._structure.peak_heights.any():
            return []
        found = [self._point]
        for number, known in enumerate(found):  # the list grows, so swaps of swaps are tried
            self._add_new(found, [*self._swapped(known), *(() if number else self._drawn())])
        return found[1:]

    def among(self, ties: list[Floats]) -> list[Floats]:
        found = [self._point]
        self._add_new(found, ties)
        return found[1:]

    def _add_new(self, found: list[Floats], ties: list[Floats]) -> None:
        for other in ties:
            if len(found) <= _MOST_FOUND and all(self._differ(each, other) for each in found):
                found += [other] * self._holds_between_rows(other)

    def _swapped(self, point: Floats) -> Floats:
        pairs = np.array(list(combinations(np.flatnonzero(self._shapes), 2)))
        if self._structure.is_known:
            pairs = pairs[[self._is_position(a) == self._is_position(b) for a, b in pairs]]
        pairs = pairs[:_MOST_SWAPS]
        rows, points = np.arange(len(pairs))[:, None], np.tile(point, (len(pairs), 1))
        if not len(pairs):
            return points
        points[rows, pairs] = point[pairs[:, ::-1]]
        held = np.zeros(points.shape, dtype=bool)
        held[rows, pairs] = True
        points, tied = self._ties.refitted(points, held, _STEPS)
        return points[tied]

    def _is_position(self, index: int) -> bool:
        return self._roles[index].kind is Kind.OFFSET and not self._roles[index].divides

    def _drawn(self) -> list[Floats]:
        structure, problem = self._structure, self._problem
        uses = Counter(arg for node in walk(structure.tree) for arg in node.args)
        reused = any(uses[Name(name)] > 1 for name in compress(problem.names, self._shapes))
        if structure.is_known and not reused:
            return []
        to_curve, points = self._ties.to_curve, np.zeros((_DRAWS, len(self._point)))
        misfit = Misfit((problem.y - np.median(problem.y))[None], np.zeros(_DRAWS, dtype=np.intp))
        to_curve.sampler.draw(np.random.default_rng(0), points, np.ones(points.shape, bool), misfit)
        points, values = to_curve.evaluate(points)
        nothing = structure.mask([])
        best = points[np.argsort(values)[:_DESCENTS]]
        points, _ = self._ties.refitted(best, nothing, _FIRST_STEPS)
        variation = problem.weighted_y.var() * len(problem.y)
        close = to_curve.problem.objective(points) < _CLOSE * variation
        points = points[close & ~alike(points, self._point)]
        if not len(points):
            return []
        points, tied = self._ties.refitted(points, nothing, _STEPS)
        return list(points[tied])

    def _differ(self, point: Floats, other: Floats) -> bool:
        """In meaning, and not only in spelling."""
        same = np.isclose(other[:, None], point, rtol=SAME_VALUE, atol=0)
        changed = ~same.diagonal()
        moved = np.flatnonzero(changed & self._shapes & self._determined)
        negated = np.isclose(other[:, None], -point, rtol=SAME_VALUE, atol=0)
        if not len(moved) or negated[np.ix_(moved, self._shapes)].any():
            return False
        if not self._structure.is_known:
            return not self._only_spelling_unseen(point, other, same | negated)
        if not (same[moved] & self._shapes).any(axis=1).all():
            return True
        origins = (same[moved] & self._shapes).argmax(axis=1)
        return not all(
            self._are_alike(one, origin, changed, negated.diagonal())
            for one, origin in zip(moved.tolist(), origins.tolist(), strict=True)
        )

    def _are_alike(self, one: int, other: int, changed: Mask, negated: Mask) -> bool:
        """Whether two parameters that have changed places have only traded labels."""
        names = self._problem.names
        pair = {names[one], names[other]}
        meetings = [
            node
            for node in walk(self._structure.tree)
            if pair <= node.names and not any(pair <= arg.names for arg in node.args)
        ]
        if any(node.names <= set(names) for node in meetings):
            return False
        amounts = changed & ~self._shapes
        if all(node.op in ("*", "/") for node in meetings):
            return not amounts.any()  # like factors, such as the roots of a polynomial
        return bool(self._is_position(one) or amounts.sum() != 1 or not (amounts & negated).any())

    def _only_spelling_unseen(self, point: Floats, other: Floats, matched: Mask) -> bool:
        """With no formula: terms that took their amounts along, or a phase, which repeats."""
        changed = ~np.isclose(other, point, rtol=SAME_VALUE, atol=0)
        wholes = np.array([[1], [100]])  # a fraction or a percentage may become its complement
        shares = np.isclose(wholes, other + point, rtol=SAME_VALUE, atol=0).any(axis=0)
        if (matched.any(axis=1) | shares)[changed].all():
            return bool(changed.sum() > 2)
        return bool(self._ties.refitted((2 * other - point)[None])[1][0])

    def _holds_between_rows(self, other: Floats) -> bool:
        """A model that has no value there, as a recurrence has none, is given the benefit."""
        model, columns = self._problem.model, self._problem.columns
        between = {
            name: x if name == GROUP else np.append((x[1:] + x[:-1]) / 2, x[-1])
            for name, x in columns.items()
        }
        try:
            mine, theirs = model.values(np.array([self._point, other]), between)
        except SfaError:
            return True
        apart, size = np.nanmax(np.abs([mine - theirs, mine]), axis=1, initial=0)
        return not apart > _SAME_BETWEEN * size
