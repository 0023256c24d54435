"""The one formula that many rows of the graph share, if they do.

The rows are followed down together. Where they all apply one operation, so does the formula. Where
they reach one changing cell it has a parameter, and where they reach constants that differ it has a
column. This is anti-unification, and it does not matter how the sheet spreads a formula over cells.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sfa_xl.base import MAX_CHAIN, MAX_FORMULA_LENGTH, Floats, Indices
from sfa_xl.cells._graph import Graph
from sfa_xl.formula import Apply, Name, Node, Number, fold

_PLAIN = {"+": Node.__add__, "-": Node.__sub__, "*": Node.__mul__, "/": Node.__truediv__}


class UnlikeError(Exception):
    """The rows differ. Those with equal `kinds` may yet be alike."""

    def __init__(self, kinds: Indices | None = None) -> None:
        self.kinds = kinds


class Column(NamedTuple):
    nodes: Indices
    values: Floats


def unguarded(graph: Graph, node: int) -> int:
    """What IFERROR(x, 0) holds. To exploit the guard would be to drop the rows that fit worst."""
    while graph.ops[node] == "IF":
        test, *branches = graph.args[node]
        is_negated = graph.ops[test] == "=" and graph.known[graph.args[test][1]] == 0
        test = graph.args[test][0] if is_negated else test
        if graph.ops[test] != "defined" or graph.known[branches[not is_negated]] is None:
            break
        node = branches[is_negated]
    return node


class Shape:
    """`leaf` may give the tree for some nodes itself. `name` names each of the `columns`."""

    def __init__(
        self,
        graph: Graph,
        parameters: Sequence[str],
        name: Callable[[Column, int], str],
        leaf: Callable[[Indices], Node | None] = lambda nodes: None,
    ) -> None:
        self._graph, self._arrays, self._parameters = graph, graph.arrays, parameters
        self._name, self._leaf = name, leaf
        self.columns: dict[str, Column] = {}
        self._trees: dict[bytes, Node] = {}

    def tree(self, nodes: Indices, *, opened: bool = False) -> Node:
        """If they are to be `opened`, `leaf` is not asked about these nodes themselves."""
        tree = self._made(nodes, 0) if opened else self._tree(nodes, 0)
        # Parts that many cells share would be written out again for each.
        if fold(tree, lambda _, sizes: 1 + sum(sizes)) > MAX_FORMULA_LENGTH:
            raise UnlikeError
        return tree

    def _tree(self, nodes: Indices, depth: int) -> Node:
        key = nodes.tobytes()
        if key not in self._trees:
            self._trees[key] = self._leaf(nodes) or self._made(nodes, depth)
        return self._trees[key]

    def _made(self, nodes: Indices, depth: int) -> Node:
        graph, (ops, _, args, known, is_live), first = self._graph, self._arrays, int(nodes[0])
        if depth > MAX_CHAIN:
            raise UnlikeError
        kinds, count = ops[nodes], len(graph.args[first])
        if not is_live[nodes].any():
            values = known[nodes]
            if np.isnan(values).any():
                raise UnlikeError
            if (values == values[0]).all():
                return Number(values[0])
            if not count or (kinds != kinds[0]).any():
                return self._column(Column(nodes, values))
        else:
            kinds = np.where(
                nodes < graph.parameters, -2 - nodes, np.where(is_live[nodes], kinds, -1)
            )
            if (kinds != kinds[0]).any():
                raise UnlikeError(kinds)
            if not count:
                return Name(self._parameters[first])
            if unguarded(graph, first) != first:
                bare = np.array([unguarded(graph, node) for node in nodes.tolist()])
                return self._tree(bare, depth + 1)
        op, parts = (
            graph.ops[first],
            [self._tree(args[nodes, at], depth + 1) for at in range(count)],
        )
        return _PLAIN[op](*parts) if op in _PLAIN else Apply(op, *parts)

    def _column(self, column: Column) -> Node:
        same = (n for n, each in self.columns.items() if np.array_equal(each.values, column.values))
        name = next(same, None) or self._name(column, len(self.columns))
        self.columns.setdefault(name, column)
        return Name(name)


def are_alike(graph: Graph, nodes: Sequence[int]) -> bool:
    shape = Shape(graph, [f"p{at}" for at in range(graph.parameters)], lambda _, at: f"x{at}")
    try:
        shape.tree(np.array(nodes))
    except UnlikeError:
        return False
    return True
