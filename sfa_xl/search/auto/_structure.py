"""Everything that the search reads from the model before it looks at any candidate.

That is which parameters are linear, the role of each of the others, which are frequencies or break
points, and which terms are alike. A model with no formula tells only its linear parameters.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sfa_xl.base import Indices, Mask
from sfa_xl.formula import (
    ZERO,
    Name,
    Node,
    Program,
    derivative,
    is_affine,
    replaced,
    rough_names,
    rounding_error,
    stepping_names,
    terms_of,
    walk,
)
from sfa_xl.models import peaks_of
from sfa_xl.search._problem import Problem
from sfa_xl.search.auto._projection import Projector
from sfa_xl.search.auto._roles import RESPONSE, Kind, Role, assign_roles
from sfa_xl.search.auto._separation import FormulaProjector, probe, separate
from sfa_xl.search.auto._waves import AliasGuard, Wave, find_waves

_UNKNOWN = Name(" unknown")  # no formula can spell this name
# A first sample of 100 is like a grid with 4.6 values a side in three dimensions, and 3.2 in four.
_MOST_SIMPLE = 3


@dataclass(frozen=True)
class Ablations:
    """Parts of the search that a benchmark or a pilot search can switch off. Users cannot."""

    projection: bool = True  # solve for the linear parameters
    roles: bool = True  # read scales from the formula
    spectrum: bool = True  # read frequencies from the data
    funnel: bool = True  # draw generations within the trust region
    many_descents: bool = True  # descend from every survivor, not only the best
    geometric_steps: bool = True  # descend in the logarithms of widths and the like
    like_signs: bool = True  # make peaks point one way at first
    splits: bool = True  # try one peak as two
    twins: bool = True  # try two like terms that all but cancel
    spikes: bool = True  # try one peak as narrow as the rows
    both_signs: bool = True  # never confirm on searches that all began with peaks of one sign
    pursuit: bool = True  # place like peaks one at a time
    quick_start: bool = True  # descend few survivors and skip the redraws, until there is doubt
    redraws: bool = True  # draw parts of the best point afresh
    repeats: bool = True  # restart until several agree
    break_points: bool = True  # finish by moving steps and kinks from row to row
    one_edge_moves: bool = True  # move one side of a window such as ABS(x-m)<w alone
    horizons: bool = True  # fit a dynamic model to the start of its time course first
    steering: bool = True  # fit it first with its states drawn to the readings


class LikePeaks(NamedTuple):
    """Peaks that differ only in the names of their parameters. A row is a peak."""

    places: Indices  # of its own searched parameters, the position first
    columns: Indices  # of its linear parameters, among the projector's
    heights: Indices  # the place of the first of those
    first: Program  # the first column of the first peak


class ModelStructure:
    """`roles` has the parameters that are searched for, in the order in which they are drawn.

    Masks cover every parameter. The objective has kinks or jumps in the `rough` ones, and jumps
    in the `stepping` ones. The `geometric` ones descend in their logarithms.
    """

    def __init__(self, problem: Problem, ablations: Ablations) -> None:
        # Its plain form takes the readings as data, and so can be fooled where they are steep.
        self.is_implicit = problem.plain.columns.keys() != problem.columns.keys()
        self.names, problem = problem.names, problem.plain
        self.ablations = ablations
        self.projector: Projector | None = None
        self.waves: list[Wave] = []
        self.roles = [Role(name, Name(name)) for name in self.names]
        self.tree = problem.model.structure or _UNKNOWN
        self._bounds = np.stack([problem.lower, problem.upper], axis=1)
        self._model, self._predictors = problem.model, frozenset(problem.columns)
        if self.is_known:
            self._read(problem)
        elif ablations.projection and (projector := probe(problem)):
            self.projector = projector
            self.roles = [self.roles[index] for index in projector.moving]
        trees = self.tree, problem.criterion.formula
        self.searched = self.mask([role.name for role in self.roles])
        self.rough = self.mask([name for tree in trees for name in rough_names(tree)])
        self.stepping = self.mask([name for tree in trees for name in stepping_names(tree)])
        error = rounding_error(self.tree, outer_only=True)
        self.rounding = None if error is ZERO else Program([error], self.names)
        self.guard = AliasGuard(self.waves, self.names) if self.waves else None
        self.geometric = self.mask([role.name for role in self.roles if _is_geometric(role)])
        self.geometric |= (problem.lower > 0) & (not self.is_known)
        self.geometric &= ablations.geometric_steps

    @property
    def is_known(self) -> bool:
        """Whether the model has a formula. If not, `tree` is a bare name that shows nothing."""
        return self.tree is not _UNKNOWN

    def _read(self, problem: Problem) -> None:
        tree = self.tree
        solved: frozenset[str] = frozenset()
        self._separation = separation = separate(tree, problem)
        if separation.linear and self.ablations.projection:
            self.projector = FormulaProjector(separation, tree, self.names)
            tree, solved = separation.shape, separation.solved
        searched = [name for name in self.names if name not in solved]
        self.waves = find_waves(tree, searched, problem)
        if not self.ablations.roles:
            self.roles = [role for role in self.roles if role.name in searched]
            return
        spectral = {wave.role.name: wave.role for wave in self.waves if wave.chirped}
        # A chirp's frequency is found given the rest of its angle, so it is drawn last.
        first = [name for name in searched if name not in spectral]
        self.roles = [*assign_roles(tree, first, self._predictors, solved), *spectral.values()]

    def mask(self, names: Sequence[str]) -> Mask:
        return np.array([name in names for name in self.names], dtype=bool)

    @cached_property
    def components(self) -> list[list[Role]]:
        """The searched parameters, grouped by the terms that they appear in: one peak each, say."""
        terms = self._terms(self.tree)
        groups: dict[object, list[Role]] = {}
        for role in self.roles:
            pattern = tuple(role.name in term.names for term in terms) or role.name
            groups.setdefault(pattern, []).append(role)
        return [sorted(group, key=self._importance) for group in groups.values()]

    @cached_property
    def families(self) -> list[Indices]:
        """Like components: for each kind, components x parameters, in the formula's order."""
        kinds: dict[object, list[list[int]]] = {}
        for component in self.components:
            kind = tuple(self.likeness(role) for role in component)
            kinds.setdefault(kind, []).append([self.names.index(role.name) for role in component])
        return [np.array(sorted(found, key=min)) for found in kinds.values() if len(found) > 1]

    def with_amounts(self, family: Indices) -> Indices:
        """A family with each component's own solved parameters too, if all have as many."""
        tree, rows = self._model.structure or _UNKNOWN, []
        solved = [name for name, own in zip(self.names, self.searched, strict=True) if not own]
        for places in family:
            own = {self.names[place] for place in places}
            amounts = [name for name in solved if own & derivative(tree, name).names]
            rows.append([*places, *map(self.names.index, amounts)])
        return np.array(rows) if len(set(map(len, rows))) == 1 else family

    @cached_property
    def peak_heights(self) -> Mask:
        """The linear parameters of a model with several like components that have a position."""
        placed = self.mask([role.name for role in self.roles if role.kind is Kind.OFFSET])
        several = any((placed & ~self.rough)[family].any() for family in self.families)
        if self.projector is None or self.waves or not several:
            return self.mask([])
        linear = [self.names[index] for index in self.projector.linear]
        return self.mask(
            [name for name in linear if derivative(self.tree, name).names - self._predictors]
        )

    @cached_property
    def like_peaks(self) -> LikePeaks | None:
        """The largest family of peaks, if any of them could take the place of any other."""
        if self.projector is None or not (self.is_plain and self.ablations.pursuit):
            return None
        placed = [
            each for each in self.components if each[0].kind is Kind.OFFSET and not each[0].divides
        ]
        if self.peak_heights.any():
            family = max(self.families, key=len)
        elif len(placed) == 1 < len(self.components):  # one peak, on a baseline to be searched for
            family = np.array([[self.names.index(role.name) for role in placed[0]]])
        else:
            return None
        trees = self._separation.columns
        shapes, columns = set(), []
        for places in family:
            labels: dict[Node, Node] = {
                Name(self.names[mine]): Name(self.names[other])
                for mine, other in zip(places, family[0], strict=True)
            }
            own = {self.names[place] for place in places}
            columns.append([at for at, tree in enumerate(trees) if own & tree.names])
            bounds = self._bounds[[*places, *self.projector.linear[columns[-1]]]].tobytes()
            shapes.add((bounds, *(replaced(trees[at], labels) for at in columns[-1])))
            if not columns[-1] or own & self._separation.offset.names:
                return None
        searched = {role.name for role in self.roles}
        if len(family) == 1 and trees[columns[0][0]].names & searched != own:
            return None  # it is one shape with all the rest
        if len(shapes) > 1 or len(np.unique(columns)) < np.size(columns):
            return None
        heights = self.projector.linear[[each[0] for each in columns]]
        first = Program([trees[columns[0][0]]], self.names)
        return LikePeaks(family, np.array(columns), heights, first)

    @cached_property
    def turning_widths(self) -> Mask:
        """The searched parameters whose sign turns a peak over, as s does in A*s/((x-m)^2+s^2)."""
        peaks = peaks_of(self._model)
        turning = [each for peak in peaks for each in peak.turning if peak.signs[each] > 0]
        return self.searched & self.mask([each.name for each in turning if isinstance(each, Name)])

    @cached_property
    def mixes_waves(self) -> bool:
        """Whether one wave multiplies or modulates another."""
        frequencies = {wave.role.name for wave in self.waves}
        return any(len(term.names & frequencies) > 1 for term in terms_of(self.tree))

    @cached_property
    def break_points(self) -> list[Role]:
        """The positions of steps and kinks, in the formula's order."""
        roles = sorted(self.roles, key=lambda role: self.names.index(role.name))
        rough = {name for name, flag in zip(self.names, self.rough, strict=True) if flag}
        rough = rough.difference(*(wave.node.names for wave in self.waves))
        return [role for role in roles if role.kind is Kind.OFFSET and role.name in rough]

    @cached_property
    def amplitudes(self) -> Mask:
        """The searched parameters that only say how much of something there is."""
        return self.mask(
            [r.name for r in self.roles if r.anchor == RESPONSE or is_affine(self.tree, [r.name])]
        )

    def likeness(self, role: Role) -> tuple[object, ...]:
        """Equal for parameters that play the same part, such as the widths of two peaks."""
        factor = role.factor.args[0] if role.factor.op == "neg" else role.factor
        return role.kind, role.anchor, role.power, factor.names.isdisjoint(self.names) and factor

    @property
    def is_plain(self) -> bool:
        """Whether it is a formula with no waves, steps or kinks, whose basins are wide."""
        return self.is_known and not (self.waves or self.rough.any())

    @property
    def is_simple(self) -> bool:
        """Whether a first sample can be expected to cover every basin."""
        return self.is_plain and len(self.roles) <= _MOST_SIMPLE and not self.is_implicit

    def _importance(self, role: Role) -> tuple[bool, bool]:
        frequencies = [wave.role.name for wave in self.waves]
        return role.name not in frequencies, role.kind is not Kind.OFFSET

    def _terms(self, node: Node) -> list[Node]:
        """Sums are opened even inside a product, as in A*(f*peak1 + (1-f)*peak2)."""
        if node.op == "IF":
            return [node.args[0], *self._terms(node.args[1]), *self._terms(node.args[2])]
        if node.op in ("*", "/", "neg"):
            factors = node.args[:1] if node.op == "/" else node.args
            return max((self._terms(factor) for factor in factors), key=len)
        terms = [term for term in terms_of(node) if not term.names.isdisjoint(self._predictors)]
        if terms == [node]:
            return terms
        opened = [(term, self._terms(term)) for term in terms]
        return [part for term, parts in opened for part in (parts if len(parts) > 1 else [term])]


def _is_geometric(role: Role) -> bool:
    """A width, a time constant, or the multiplier of something that itself grows exponentially."""
    if role.kind not in (Kind.ARGUMENT, Kind.RATIO):
        return False
    operations = {node.op for node in walk(role.transform)}
    if not operations <= {"", "*", "/", "neg", "^", "SQRT", "ABS", "positive"}:
        return False
    if any(node.op == "^" and role.name in node.args[1].names for node in walk(role.transform)):
        return False
    if role.is_complex:  # the parts of a circuit are wrong by factors, and seldom change sign
        return True
    growing = any(
        node.op in ("EXP", "EXPM1") or (node.op == "^" and node.args[1].names)
        for node in walk(role.factor)
    )
    return growing or role.power < 0 or role.anchor == "^"
