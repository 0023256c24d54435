"""All the arithmetic between the changing cells and the objective, as one graph of primitives.

A node is a number, and its arguments have lower numbers. The first nodes are the changing cells.
Arithmetic on constants is kept with its value, and not folded away, so that each row of a filled
formula has the same shape and x^2 is still seen to be a function of x.

A Tape evaluates the graph for a population. Nodes of one operation that lie equally deep take one
NumPy call together. Derivatives follow by the chain rule, from the slopes in the table of
functions: forward for many outputs, and backward (adjoints) for one. As in a spreadsheet, anything
infinite is an error, which here is NaN.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from sfa_xl.base import Floats, Indices, Mask, heartbeat
from sfa_xl.formula import ONE, PRIMITIVES, ZERO, Name, Node, Number, evaluate

PARAMETER, NUMBER, DATUM = "parameter", "number", "datum"
_BLOCK_CELLS = 2**22  # of values at once, which is 32 MB
_SHALLOW = 40  # operations deep: more than a filled formula and its total take
_PLUS, _MINUS = np.ones(1), -np.ones(1)
_PLAIN = ("+", "-", "neg", "*")  # these overflow too seldom to be worth looking at each time


class GraphArrays(NamedTuple):
    """`args` is nodes x 3, with -1 for none. `known` is NaN where a node `is_live`."""

    ops: Indices
    names: list[str]
    args: Indices
    known: Floats
    is_live: Mask


class Graph:
    """A node is live if it depends on a changing cell. Otherwise its value is `known`."""

    def __init__(self, parameters: int) -> None:
        self.parameters = parameters
        self.ops: list[str] = [PARAMETER] * parameters
        self.args: list[tuple[int, ...]] = [()] * parameters
        self.known: list[float | None] = [None] * parameters
        self.depths = [1] * parameters  # 0 for a constant
        self.sums: dict[int, Sequence[int]] = {}  # the terms of each long one
        self._made: dict[object, int] = {}
        self._arrays: GraphArrays | None = None

    def __len__(self) -> int:
        return len(self.ops)

    def _add(self, op: str, args: tuple[int, ...], known: float | None, depth: int = 0) -> int:
        self.ops.append(op)
        self.args.append(args)
        self.known.append(known)
        self.depths.append(depth)
        return len(self.ops) - 1

    def number(self, value: float) -> int:
        """One that is written in a formula."""
        node = self._made.get(value)
        if node is None:
            node = self._made[value] = self._add(NUMBER, (), float(value))
        return node

    def datum(self, value: float) -> int:
        """One that a cell holds. It is distinct from that of any other cell."""
        return self._add(DATUM, (), value)

    def apply(self, op: str, *args: int) -> int:
        key = op, args
        node = self._made.get(key)
        if node is None:
            depths = self.depths
            if depth := max(depths[args[0]], depths[args[-1]], depths[args[len(args) // 2]]):
                node = self._add(op, args, None, depth + 1)
            else:
                value = _computed(op, [self.known[arg] for arg in args])
                is_written = all(self.ops[arg] == NUMBER for arg in args)
                node = self.number(value) if is_written else self._add(op, args, value)
            self._made[key] = node
        return node

    def build(self, tree: Node, named: dict[str, int]) -> int:
        """A small tree of primitives, with these nodes for its names."""
        if isinstance(tree, Name):
            return named[tree.name]
        if isinstance(tree, Number):
            return self.number(tree.value)
        if tree.op == "IF" and (test := self.known[self.build(tree.args[0], named)]) is not None:
            return self.build(tree.args[1 if test else 2], named)
        return self.apply(tree.op, *[self.build(arg, named) for arg in tree.args])

    def combined(self, op: str, nodes: Sequence[int]) -> int:
        """By pairs, so that a long sum is shallow."""
        given = nodes
        while len(nodes) > 1:
            pairs = zip(nodes[::2], nodes[1::2], strict=False)
            nodes = [*(self.apply(op, a, b) for a, b in pairs), *nodes[len(nodes) // 2 * 2 :]]
        if op == "+" and len(given) > 2:
            self.sums[nodes[0]] = given
        return nodes[0]

    def live_args(self, node: int) -> list[int]:
        return [arg for arg in self.args[node] if self.known[arg] is None]

    def beneath(self, roots: Indices) -> Indices:
        """The live nodes that these depend on, and themselves, in order."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import breadth_first_order

        *_, args, _, is_live = self.arrays
        top, counts = len(args), np.append((args >= 0).sum(axis=1), len(roots))
        edges = np.append(args[args >= 0], roots).astype(np.int32)
        starts = np.append(0, counts.cumsum()).astype(np.int32)
        links = csr_array((np.ones(len(edges)), edges, starts), shape=(top + 1, top + 1))
        reached = np.sort(breadth_first_order(links, top, return_predecessors=False)[1:])
        return reached[is_live[reached]].astype(np.intp)

    def inputs(self, roots: Indices) -> list[int]:
        """The changing cells that these depend on."""
        nodes = self.beneath(roots)
        found: list[int] = nodes[nodes < self.parameters].tolist()
        return found

    @property
    def arrays(self) -> GraphArrays:
        if self._arrays is None or len(self._arrays.ops) < len(self):
            codes = {name: code for code, name in enumerate(dict.fromkeys(self.ops))}
            counts = np.fromiter(map(len, self.args), np.intp, len(self))
            args = np.full((len(self), 3), -1, np.intp)
            args[np.arange(3) < counts[:, None]] = [arg for each in self.args for arg in each]
            is_live = np.array(self.depths) > 0
            ops = np.fromiter(map(codes.__getitem__, self.ops), np.intp, len(self))
            self._arrays = GraphArrays(ops, list(codes), args, np.array(self.known, float), is_live)
        return self._arrays


def _computed(op: str, values: Sequence[float | None]) -> float:
    primitive = PRIMITIVES[op]
    try:
        if primitive.on_floats:
            value = primitive.on_floats(*values)
        else:
            with np.errstate(all="ignore"):
                value = float(primitive.compute(*map(np.float64, values)))
    except (ArithmeticError, ValueError):
        return math.nan
    return float(value) if math.isfinite(value) else math.nan


@cache
def _partial(op: str, count: int, at: int) -> Node:
    """The slope of an operation in one argument, as a formula of its result f and 0, 1 and 2."""
    args = [Name(str(place)) for place in range(count)]
    slopes = [ONE if place == at else ZERO for place in range(count)]
    return PRIMITIVES[op].slope(Name("f"), args, slopes)


def _levels(graph: Graph, nodes: Indices) -> Indices:
    """When each is computed: a shallow one as soon as it can be, and a deep one as late.

    What every row makes of a recurrence's value is then one call, and not one for each row.
    """
    depths: Indices = np.array(graph.depths)[nodes]
    if (deepest := int(depths.max(initial=0))) <= _SHALLOW:
        return depths
    latest = [deepest] * len(graph)
    for node in nodes[::-1].tolist():
        for arg in graph.args[node]:
            latest[arg] = min(latest[arg], latest[node] - 1)
    return np.where(depths <= _SHALLOW, depths, np.array(latest)[nodes])


class _Step(NamedTuple):
    op: str
    results: slice
    args: list[Indices]
    moving: list[int]  # the arguments that are live for any of the results


def _finite(slopes: Floats) -> Floats:
    return np.where(np.isfinite(slopes), slopes, 0.0)


class Tape:
    """Gives the values of the `outputs`. Points are population x changing cells."""

    def __init__(self, graph: Graph, outputs: Sequence[int] | Indices) -> None:
        ops, names, args, known, is_live = graph.arrays
        wanted = np.asarray(outputs, np.intp)
        inner = graph.beneath(wanted)
        self.inputs: Indices = inner[inner < graph.parameters]
        inner = inner[len(self.inputs) :]
        kinds = _levels(graph, inner) * len(names) + ops[inner]
        order = np.argsort(kinds, kind="stable")
        inner, kinds = inner[order], kinds[order]
        read = np.append(args[inner][args[inner] >= 0], wanted)
        constants = np.unique(read[~is_live[read]])
        nodes = np.concatenate([np.arange(graph.parameters), constants, inner])
        slots = np.zeros(len(ops), np.intp)
        slots[nodes] = np.arange(len(nodes))
        self.size, self._outputs = len(nodes), slots[wanted]
        self._parameters, self._constants = graph.parameters, known[constants, None]
        self._first = first = len(nodes) - len(inner)
        starts = np.flatnonzero(np.diff(kinds, prepend=-1)).tolist()
        sources = slots[args[inner]].T.copy()
        moves = np.logical_or.reduceat(is_live[args[inner]], starts).tolist() if starts else []
        self.steps: list[_Step] = []
        for start, stop, moving in zip(starts, [*starts[1:], len(inner)], moves, strict=False):
            node = int(inner[start])
            places = range(len(graph.args[node]))
            own = [sources[at, start:stop] for at in places]
            results = slice(first + start, first + stop)
            self.steps.append(
                _Step(graph.ops[node], results, own, [p for p in places if moving[p]])
            )

    def _run(self, points: Floats) -> Floats:
        """Nodes x population."""
        heartbeat()
        values = np.empty((self.size, len(points)))
        values[: self._parameters] = points.T
        values[self._parameters : self._first] = self._constants
        for op, results, args, _ in self.steps:
            given = [values.take(arg, 0) for arg in args]
            result = PRIMITIVES[op].compute(*given)
            if op not in _PLAIN:
                result[np.isinf(result)] = np.nan
            if op == "^":  # NumPy makes 1 of NaN^0, and of 1^NaN
                result[np.isnan(given[0] + given[1])] = np.nan
            values[results] = result
        return values

    def _slopes(self, step: _Step, values: Floats) -> list[tuple[Indices, Floats]]:
        """Each moving argument, with the results' slopes in it. An undefined one counts as flat."""
        if step.op in ("+", "-"):
            return [
                (step.args[at], _MINUS if at and step.op == "-" else _PLUS) for at in step.moving
            ]
        if step.op == "*":
            return [
                (step.args[at], _finite(values.take(step.args[1 - at], 0))) for at in step.moving
            ]
        known = {str(at): values.take(arg, 0) for at, arg in enumerate(step.args)}
        known["f"] = values[step.results]
        slopes = (evaluate(_partial(step.op, len(step.args), at), known) for at in step.moving)
        return [(step.args[at], _finite(s)) for at, s in zip(step.moving, slopes, strict=True)]

    def _blocks(self, points: Floats, layers: int) -> list[Floats]:
        size = max(_BLOCK_CELLS // (self.size * layers), 1)
        return [points[at : at + size] for at in range(0, max(len(points), 1), size)]

    def values(self, points: Floats) -> Floats:
        """Population x outputs."""
        with np.errstate(all="ignore"):
            parts = [self._run(block)[self._outputs].T for block in self._blocks(points, 1)]
        found = np.concatenate(parts)
        return np.where(np.isinf(found), np.nan, found)

    def values_and_jacobian(self, points: Floats) -> tuple[Floats, Floats]:
        """The second is population x changing cells x outputs."""
        count, found, jacobians = self._parameters, [], []
        width = min(max(_BLOCK_CELLS // self.size, 1), count)
        with np.errstate(all="ignore"):
            for block in self._blocks(points, count):
                values = self._run(block)
                slopes = [self._slopes(step, values) for step in self.steps]
                seeds = (np.eye(count)[:, at : at + width] for at in range(0, count, width))
                parts = [self._forward(slopes, seed, len(block)) for seed in seeds]
                found.append(values[self._outputs].T)
                jacobians.append(np.concatenate(parts, axis=2).transpose(1, 2, 0))
        return np.concatenate(found), np.ascontiguousarray(np.concatenate(jacobians))

    def _forward(
        self, slopes: list[list[tuple[Indices, Floats]]], seed: Floats, population: int
    ) -> Floats:
        changes = np.zeros((self.size, population, seed.shape[1]))
        changes[: self._parameters] = seed[:, None]
        for step, own in zip(self.steps, slopes, strict=True):
            for args, slope in own:
                changes[step.results] += slope[..., None] * changes.take(args, 0)
        result: Floats = changes[self._outputs]
        return result

    def adjoints(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """The outputs; and the first one's slopes in the changing cells, and in each output."""
        with np.errstate(all="ignore"):
            values = self._run(point[None])
            slopes = np.zeros((self.size, 1))
            slopes[self._outputs[0]] = 1.0
            for step in reversed(self.steps):
                for args, slope in self._slopes(step, values):
                    np.add.at(slopes, args, slope * slopes[step.results])
        return values[self._outputs, 0], slopes[: self._parameters, 0], slopes[self._outputs, 0]

    def rounding(self, point: Floats, share: float) -> Floats:
        """A bound on each output's error, if every number on the way is out by this share."""
        with np.errstate(all="ignore"):
            values = self._run(point[None])
            errors = share * np.abs(np.nan_to_num(values))
            for step in self.steps:
                every = step._replace(moving=list(range(len(step.args))))
                for args, slope in self._slopes(every, values):
                    errors[step.results] += np.abs(slope) * errors[args]
        return np.asarray(errors[self._outputs, 0], float)
