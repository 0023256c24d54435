"""The peaks in a formula, however they are written, and what it takes to give them one sign.

The method is our own, and asks the formula rather than matching its spelling. With ordinary
positive values for the parameters, each product in the tree is drawn over all x. It is a peak if it
keeps one sign, stays finite, dies away on both sides and holds no smaller peak. Its part in the
whole curve is the model's derivative in a factor put on it, so c-a*G and c*EXP(-a*G) point down.

Each parameter is then negated in turn. If the peak turns over, that is a factor of its height; if
it stays the same, or is no peak any more, that is a width. Anything else, such as a position, is
left free. A sum with no data in it, such as 1-f or top-base, is treated as one parameter.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sfa_xl.base import UNBOUNDED, Floats, SfaError, listed
from sfa_xl.formula import (
    ONE,
    ZERO,
    Apply,
    Name,
    Node,
    Number,
    derivative,
    evaluate,
    is_affine,
    remembered,
    replaced,
    substitute,
    to_primitives,
    walk,
)
from sfa_xl.models._model import FormulaModel, Model

_PRODUCTS = ("*", "/", "neg")
_MARK = " peak"  # no formula can spell this name
# Below 1, so that a fraction leaves something over, and wide enough to show on the grid.
_ORDINARY = 0.4, 0.9
# Fine where ordinary values put a peak, and then out to where any tail has died away.
_GRID = np.concatenate([np.linspace(0, 6, 61), 10.0 ** np.arange(-30, 31, 1.5)])
_DIED_AWAY = 1e-3  # of the top
_UNCHANGED = 1e-9  # of the top; rounding error
_DIP_SKEWNESS = -0.5  # dips skew y downward; peaks are commoner, so a slight skew is not enough


@dataclass(frozen=True)
class Peak:
    """`part` is the peak's share of the curve. It points in `direction` if all `signs` hold.

    `signs` has the factors of its height and its widths. Negating one of those in `turning` turns
    it over. The `heights` are those of them that are no widths, the likeliest first.
    `shape` is the peak's own node in the formula.
    """

    shape: Node
    part: Node
    direction: int
    signs: Mapping[Node, int]
    turning: tuple[Node, ...]
    heights: tuple[Node, ...]


def peaks_of(model: Model) -> list[Peak]:
    """A model that shows no formula has no peaks, and a complex term is none."""
    tree = _tree_of(model)
    if tree is None or any(node.is_complex for node in walk(tree)):
        return []
    return list(_peaks_in(tree, tuple(model.predictors)))


@remembered
def _peaks_in(tree: Node, predictors: tuple[str, ...]) -> tuple[Peak, ...]:
    with np.errstate(all="ignore"):
        return tuple(_Reader(tree, predictors).peaks())


def likely_direction(y: Floats) -> int:
    """1 if the data look like peaks, and -1 if like dips."""
    with np.errstate(all="ignore"):
        return -1 if np.mean(((y - y.mean()) / y.std()) ** 3) < _DIP_SKEWNESS else 1


def _tree_of(model: Model) -> Node | None:
    traced = model.tree or model.traced()
    return None if traced is None else to_primitives(traced)


class _Reader:
    def __init__(self, tree: Node, predictors: Collection[str]) -> None:
        self._predictors = frozenset(predictors)
        sums = dict.fromkeys(
            arg
            for node in walk(tree)
            if node.op in _PRODUCTS
            for arg in node.args
            if arg.op in ("+", "-") and arg.names and arg.names.isdisjoint(predictors)
        )
        self._sums = {f" sum {number}": node for number, node in enumerate(sums)}
        self._tree = replaced(tree, {node: Name(name) for name, node in self._sums.items()})
        names = sorted(self._tree.names - self._predictors)
        values = np.random.default_rng(0).uniform(*_ORDINARY, len(names))
        self._values = dict(zip(names, values, strict=True))
        # A narrow peak at a fixed place, or at a parameter, would fall between the others.
        numbers = [node.value for node in walk(tree) if isinstance(node, Number)]
        places = np.concatenate([_GRID, values, numbers])
        self._x = np.unique([places, -places])

    def peaks(self) -> Iterator[Peak]:
        nodes = walk(self._tree)
        outermost = {arg for node in nodes if node.op not in _PRODUCTS for arg in node.args}
        outermost.add(self._tree)
        shapes: dict[Node, dict[str, int]] = {}
        holders: set[Node] = set()
        for node in nodes:
            if not holders.isdisjoint(node.args):
                holders.add(node)
            elif node in outermost and (signs := self._signs_of_a_peak(node)) is not None:
                shapes[node] = signs
                holders.add(node)
        baseline = substitute(replaced(self._tree, dict.fromkeys(shapes, Name(_MARK))), {_MARK: 0})
        for shape, signs in shapes.items():
            yield self._peak(shape, signs, baseline.names)

    def _curves(self, node: Node, signs: Mapping[str, int], negated: Sequence[str]) -> Floats:
        """With those signs, and then with each of some names negated in turn."""
        flips = np.vstack([np.ones(len(negated)), 1 - 2 * np.eye(len(negated))])
        known: dict[str, Floats] = dict.fromkeys(self._predictors, self._x)
        known |= {name: value * signs.get(name, 1) for name, value in self._values.items()}
        known |= {name: known[name] * flips[:, at, None] for at, name in enumerate(negated)}
        return np.broadcast_to(evaluate(node, known), (len(flips), len(self._x)))

    def _signs_of_a_peak(self, node: Node) -> dict[str, int] | None:
        """All are positive, or else one is negative, as k must be in EXP(k*(x-m)^2)."""
        if node.op in ("", "+", "-") or node.names.isdisjoint(self._predictors):
            return None
        names = sorted(node.names - self._predictors)
        for name, curve in zip([None, *names], self._curves(node, {}, names), strict=True):
            if _is_peak(curve):
                return {} if name is None else {name: -1}
        return None

    def _peak(self, shape: Node, signs: Mapping[str, int], in_baseline: Collection[str]) -> Peak:
        marked = replaced(self._tree, {shape: Apply("*", Name(_MARK), shape)})
        part = substitute(derivative(marked, _MARK), {_MARK: ONE})
        # A baseline that multiplies the peak is taken as positive, and left alone.
        names = sorted((shape.names | part.names.difference(in_baseline)) - self._predictors)
        own, *others = self._curves(shape, signs, names)
        parts = np.nan_to_num(self._curves(part, signs, names))
        direction, *turned = np.sign(parts[:, np.abs(parts[0]).argmax()])
        sizes = np.nan_to_num(np.abs(own))
        factors, widths = [], []
        for name, curve, after in zip(names, others, turned, strict=True):
            same = np.abs(np.nan_to_num(np.abs(curve)) - sizes).max() <= _UNCHANGED * sizes.max()
            if same and after == -direction:
                factors.append(name)
            elif name in shape.names and (same or not _is_peak(curve)):
                widths.append(name)
        fractions = {
            n for name, node in self._sums.items() if _is_root(node) for n in (name, *node.names)
        }
        factors.sort(key=lambda name: (name in fractions, not is_affine(part, [name])))
        nodes = {name: self._sums.get(name, Name(name)) for name in names}
        return Peak(
            substitute(shape, self._sums),
            substitute(part, self._sums),
            int(direction),
            {nodes[name]: signs.get(name, 1) for name in (*factors, *widths)},
            tuple(nodes[name] for name in factors),
            tuple(nodes[name] for name in factors if is_affine(shape, [name])),
        )


def _is_peak(curve: Floats) -> bool:
    curve = curve[~np.isnan(curve)]
    top = np.abs(curve).max(initial=0.0)
    if not 0 < top < np.inf or min(curve.max(), -curve.min()) > _UNCHANGED * top:
        return False
    return bool(np.abs(curve[[0, -1]]).max() < _DIED_AWAY * top)


def _is_root(node: Node) -> bool:
    """Whether the sign of a name or a sum is a matter of one bound."""
    return len(node.names) == 1 and is_affine(node, node.names)


def with_peaks_pointing(
    model: Model, direction: int
) -> tuple[Model, dict[str, tuple[float, float]]]:
    """The model and the bounds under which every peak points one way and has a positive width.

    Where no bound can say it, as of top-base, the model becomes undefined on the wrong side.
    """
    option = f"peaks={'positive' if direction > 0 else 'negative'}"
    if not (peaks := peaks_of(model)):
        raise SfaError(
            f"{option} finds no peak in this model: no term of a formula that rises and then dies "
            "away. Leave the option out, or bound the parameters, as in a1>0; a2>0."
        )
    signs: dict[Node, int] = {}
    for peak in peaks:
        turned = math.prod(
            signs.get(each, peak.signs[each]) * peak.signs[each] for each in peak.turning
        )
        if peak.direction * turned != direction:
            free = [each for each in peak.heights if each not in signs]
            if not free:
                names = [name for name in model.parameters if name in peak.part.names]
                raise SfaError(
                    f"The peak with {listed(names) or 'no parameters'} cannot point the way that "
                    f"{option} asks. Change its sign in the model, or leave the option out."
                )
            signs[free[0]] = -peak.signs[free[0]]
        signs = {**peak.signs, **signs}
    bounds: dict[str, tuple[float, float]] = {}
    for node, sign in signs.items():
        if _is_root(node):
            (name,) = node.names
            slope = float(evaluate(derivative(node, name), {}))
            root = -float(evaluate(node, {name: 0.0})) / slope + 0.0
            lower, upper = bounds.get(name, UNBOUNDED)
            rises = slope * sign > 0
            bounds[name] = (max(lower, root), upper) if rises else (lower, min(upper, root))
    walls = {
        node: Apply("positive", node * sign) * sign
        for node, sign in signs.items()
        if not _is_root(node)
    }
    if walls:
        tree = replaced(_tree_of(model) or ZERO, walls)
        model = FormulaModel(tree, model.predictors, model.parameters)
    return model, bounds
