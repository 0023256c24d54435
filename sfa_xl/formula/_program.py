"""Evaluation of trees of primitives: over a whole population, or at one point.

Parameters are columns (population x 1) and data are rows (1 x n), so broadcasting does the
rest. Call inside `np.errstate(all="ignore")`: a bad candidate is meant to give NaN silently.

An integrator asks for one point at a time. A NumPy call costs as much as twenty float operations,
so `ScalarProgram` gives the same values from plain floats.
"""

import operator
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sfa_xl.base import Columns, Floats
from sfa_xl.formula._functions import PRIMITIVES
from sfa_xl.formula._special import Compute
from sfa_xl.formula._tree import Apply, Name, Node, Number, fold, remembered, walk

Run = Callable[[Floats], list[Any]]
Stages = Callable[[Floats], Iterator[list[Any]]]
# The operation, the slots of up to three arguments, that of the result, and those to free.
_Step = tuple[Compute, Any, int | None, int | None, int, list[int]]
_TARGET = operator.itemgetter(4)

_SPREAD = " spread"  # from distinct values to every row; no formula can spell it
_PICK, _PLACES = " pick", " places"  # the same for one number's two parts, in one pass
_SHALLOW = 6  # the depth up to which plain recursion is the quicker way to evaluate
# np.power is many times slower than these, most of all on a negative base.
_POWERS: Mapping[float, Compute] = {
    2: lambda u, _: u * u,
    3: lambda u, _: u * u * u,
    4: lambda u, _: np.square(u * u),
    -1: lambda u, _: 1 / u,
    -2: lambda u, _: 1 / (u * u),
    0.5: lambda u, _: np.sqrt(u),
}

Evaluate = Callable[[list[float]], Sequence[float]]
_ScalarStep = tuple[Compute, int, int | None, int | None]


# EXP is exactly 0 below the first, but several times slower to say so, and most of a narrow peak's
# rows lie there. On fewer values than the second, looking would cost more than it saves.
_UNDERFLOW, _WORTH_LOOKING = -746.0, 2000


def _exp(values: Any) -> Any:
    if getattr(values, "size", 1) < _WORTH_LOOKING or not (vanishing := values < _UNDERFLOW).any():
        return np.exp(values)
    return np.exp(values, out=np.zeros(values.shape), where=~vanishing)


def _operation(node: Node) -> Compute:
    if node.op == _SPREAD:
        return lambda values, rows: values.take(rows, -1)
    if node.op == _PICK:  # in memory, each real part lies just before its imaginary part
        return lambda z, places: np.ascontiguousarray(z, complex).view(float).take(places, -1)
    if node.op == _PLACES:
        return lambda rows, is_real: 2 * rows + (is_real == 0)
    if node.op == "EXP" and not node.is_complex:
        return _exp
    if node.op == "^" and isinstance(node.args[1], Number):
        return _POWERS.get(node.args[1].value, np.power)
    return PRIMITIVES[node.op].compute


def _zero_for_nan(compute: Compute) -> Compute:
    def careful(*args: Any) -> Any:
        result = compute(*args)
        return np.where(np.isnan(result), 0.0, result)

    return careful


class _Compiled(NamedTuple):
    """Each node has a slot. A step's last field lists the slots that nothing later needs."""

    initial: list[Any]
    parameters: list[tuple[int, int]]
    columns: list[tuple[str, int]]
    outputs: list[int]
    data_steps: list[_Step]
    steps: list[_Step]


@remembered
def _compiled(
    outputs: tuple[Node, ...], parameters: tuple[str, ...], limits: frozenset[Node]
) -> _Compiled:
    nodes = walk(*outputs)
    slot = {node: index for index, node in enumerate(nodes)}
    position = {name: index for index, name in enumerate(parameters)}
    names = [(node.name, slot[node]) for node in nodes if isinstance(node, Name)]
    moving = [node for node in nodes if node.args and not node.names.isdisjoint(position)]
    # Freeing each value after its last use keeps the working set in the processor's cache.
    last_use = {arg: node for node in moving for arg in node.args}
    kept = set(outputs)

    def step(node: Node) -> _Step:
        compute = _zero_for_nan(_operation(node)) if node in limits else _operation(node)
        spent = [slot[arg] for arg in node.args if last_use.get(arg) is node and arg not in kept]
        first, second, third, *_ = *(slot[arg] for arg in node.args), None, None
        return compute, first, second, third, slot[node], spent

    return _Compiled(
        [np.float64(node.value) if isinstance(node, Number) else None for node in nodes],
        [(position[name], at) for name, at in names if name in position],
        [(name, at) for name, at in names if name not in position],
        [slot[node] for node in outputs],
        [step(node) for node in nodes if node.args and node.names.isdisjoint(position)],
        [step(node) for node in moving],
    )


@remembered
def _sharing_rows(
    outputs: tuple[Node, ...], parameters: tuple[str, ...]
) -> tuple[str, _Compiled] | None:
    """The one column of some complex arithmetic, and steps that take each of its values once.

    A real and an imaginary part are two rows at one frequency, and that work is slow.
    """
    names = {name for node in walk(*outputs) if node.is_complex for name in node.names}
    if len(names := names.difference(parameters)) != 1:
        return None

    def is_narrow(node: Node) -> bool:
        return node.names.difference(parameters) == names

    def spread(node: Node) -> Node:
        return Apply(_SPREAD, node, Name(_SPREAD)) if is_narrow(node) else node

    def joined(node: Node, args: Sequence[Node]) -> Node:
        if node.op == "IF" and args[1].op == "IMREAL" and is_narrow(z := args[1].args[0]):
            is_data = args[0].names and args[0].names.isdisjoint([*parameters, *names])
            if is_data and args[2] is Apply("IMAGINARY", z):
                return Apply(_PICK, z, Apply(_PLACES, Name(_SPREAD), args[0]))
        is_wide = bool(node.names.difference(parameters, names))
        return Apply(node.op, *map(spread, args)) if is_wide and args else node

    trees = tuple(spread(fold(each, joined)) for each in outputs)
    return min(names), _compiled(trees, parameters, frozenset())


def _perform(steps: Sequence[_Step], slots: list[Any]) -> None:
    for compute, a, b, c, target, spent in steps:
        if b is None:
            slots[target] = compute(slots[a])
        elif c is None:
            slots[target] = compute(slots[a], slots[b])
        else:
            slots[target] = compute(slots[a], slots[b], slots[c])
        for source in spent:
            slots[source] = None


class Program:
    """The steps that compute several trees at once, sharing what they have in common.

    Nodes in `limits` give 0 in place of NaN: the limit of a derivative's 0 times infinity.
    """

    def __init__(
        self, outputs: Sequence[Node], parameters: Sequence[str], limits: Iterable[Node] = ()
    ) -> None:
        self._code = _compiled(tuple(outputs), tuple(parameters), frozenset(limits))
        self._sharing = None if limits else _sharing_rows(tuple(outputs), tuple(parameters))

    def __len__(self) -> int:
        return len(self._code.outputs)

    def bind(self, columns: Columns) -> Run:
        """Compute what depends on the data alone, and return the function of a population."""
        run = self.bind_in_stages(columns, len(self))
        return lambda points: next(run(points))

    def bind_in_stages(self, columns: Columns, first: int) -> Stages:
        """The same, yielding the `first` outputs and then the rest.

        Between the two, the caller may write parameters that the first do not use into `points`.
        """
        code = self._code
        if self._sharing and all(np.ndim(column) == 1 for column in columns.values()):
            name, code = self._sharing
            distinct, rows = np.unique(columns[name], return_inverse=True)
            columns = {**columns, name: distinct, _SPREAD: rows}  # type: ignore[dict-item]
        initial = code.initial.copy()
        for name, slot in code.columns:
            initial[slot] = columns[name]
        _perform(code.data_steps, initial)
        last = max(code.outputs[:first], default=-1)
        early = bisect_right(code.steps, last, key=_TARGET)
        stages = [
            (code.steps[:early], code.outputs[:first]),
            (code.steps[early:], code.outputs[first:]),
        ]

        def run(points: Floats) -> Iterator[list[Any]]:
            slots = initial.copy()
            for index, slot in code.parameters:
                slots[slot] = points[:, index, None]
            for steps, outputs in stages:
                _perform(steps, slots)
                yield [slots[slot] for slot in outputs]

        return run


def evaluate(tree: Node, values: Mapping[str, Any]) -> Any:
    """A tree's value, once, from arrays that broadcast together."""
    if isinstance(tree, Name):
        return values[tree.name]
    if isinstance(tree, Number):
        return np.float64(tree.value)
    if tree.depth <= _SHALLOW:
        return _operation(tree)(*[evaluate(arg, values) for arg in tree.args])
    # Recursion would overflow the stack on a deep tree, and repeat each part that it shares.
    nodes = walk(tree)
    last_use = {arg: node for node in nodes for arg in node.args}
    known: dict[Node, Any] = {}
    for node in nodes:
        args = [known[arg] for arg in node.args]
        known[node] = _operation(node)(*args) if args else evaluate(node, values)
        for arg in node.args:
            if last_use[arg] is node:
                known.pop(arg, None)
    return known[tree]


def _through_numpy(op: str) -> Compute:
    compute = PRIMITIVES[op].compute
    return lambda *args: float(compute(*map(np.float64, args)))


def _advance(steps: Sequence[_ScalarStep], slots: list[float]) -> None:
    push = slots.append
    for compute, a, b, c in steps:
        if b is None:
            push(compute(slots[a]))
        elif c is None:
            push(compute(slots[a], slots[b]))
        else:
            push(compute(slots[a], slots[b], slots[c]))


class ScalarProgram:
    """Gives what `Program` gives. Call inside `np.errstate(all="ignore")`."""

    def __init__(
        self, outputs: Sequence[Node], constants: Sequence[str], variables: Sequence[str]
    ) -> None:
        nodes = walk(*outputs)
        numbers = [node for node in nodes if isinstance(node, Number)]
        once = [node for node in nodes if node.args and node.names.isdisjoint(variables)]
        each = [node for node in nodes if node.args and not node.names.isdisjoint(variables)]
        order = [*numbers, *map(Name, constants), *once, *map(Name, variables), *each]
        slot = {node: index for index, node in enumerate(order)}

        def steps(part: list[Node]) -> list[tuple[_ScalarStep, _ScalarStep]]:
            pairs: list[Any] = []
            for node in part:
                sources = [*(slot[arg] for arg in node.args), None, None][:3]
                careful = _through_numpy(node.op)
                quick = PRIMITIVES[node.op].on_floats or careful
                pairs.append(((quick, *sources), (careful, *sources)))
            return pairs

        self._numbers = [node.value for node in numbers]
        self._once, self._each = steps(once), steps(each)
        self._quick = [quick for quick, _ in self._each]
        # The first output is repeated, because itemgetter of one place gives no tuple.
        self._pick = operator.itemgetter(*(slot[node] for node in outputs), slot[outputs[0]])

    def bind(self, constants: Sequence[float]) -> Evaluate:
        """The function of the variables."""
        known = [*self._numbers, *constants]
        _finish(self._once, known, len(known))
        quick, each, pick = self._quick, self._each, self._pick

        def evaluate(variables: list[float]) -> Sequence[float]:
            slots = known + variables
            try:
                _advance(quick, slots)
            except (ArithmeticError, ValueError):
                _finish(each, slots, len(known) + len(variables))
            return pick(slots)[:-1]  # type: ignore[no-any-return]

        return evaluate


def _finish(
    steps: Sequence[tuple[_ScalarStep, _ScalarStep]], slots: list[float], inputs: int
) -> None:
    """Python raises where NumPy gives NaN or infinity, which an IF may yet set aside."""
    for quick, careful in steps[len(slots) - inputs :]:
        try:
            _advance((quick,), slots)
        except (ArithmeticError, ValueError):
            _advance((careful,), slots)
