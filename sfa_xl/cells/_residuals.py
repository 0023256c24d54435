"""The readings and predictions beneath an objective, and how it weighs them.

What only rises with a sum, such as its root, its mean or n/2*LN(SSE/n), is taken off first. The sum
is opened into terms with constant factors, and the first of these that fits them is taken:

    squares or absolute values of reading - prediction, whose factors are the weights
    a binomial or a Poisson log-likelihood
    any one formula of a reading and its prediction
    squares that the objective weighs by block, as a normal likelihood does by 1/sigma^2

In the last case the weight of a residual e is dF/de / 2e, for the objective F. So the gradient of F
is that of weighted least squares, and the two have the same minimum once the weights have settled.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sfa_xl.base import Floats, Indices
from sfa_xl.cells._graph import NUMBER, Graph
from sfa_xl.cells._shapes import Shape, UnlikeError, are_alike, unguarded
from sfa_xl.formula import Name, Node, evaluate, to_text
from sfa_xl.search import BINOMIAL, OBSERVED, POISSON, PREDICTED, Criterion

_RISING = ("SQRT", "LN", "LOG10", "EXP", "LOG1P", "positive")
_OPENED = {"+", "-", "neg", "*", "/", "LN", "IF"}  # any other operation is a term as it stands
_GUARD = 1e-4  # a probability that is moved or held by less is only being kept off 0 and 1
_AROUND = np.array([0.5, 1, 2])  # times a reading: a loss is least in the middle
_LONGEST_RESIDUAL = 64  # terms that are searched for the reading, as in y - a - b*x


class Weighing(Enum):
    FIXED = auto()  # the objective rises with the loss of these rows, and with nothing else
    BY_BLOCK = auto()  # the weights have to be found from the objective
    UNKNOWN = auto()  # the rows give a start and charts, but the objective is something else


class Row(NamedTuple):
    """The residual is `scale` times reading - prediction. A `reading` of -1 stands for none.

    `node` is where the row enters the objective: its term, or if it is weighed by block, its
    residual.
    """

    node: int
    reading: int
    prediction: int
    observed: float
    scale: float = 1.0


@dataclass(frozen=True, eq=False)
class Residuals:
    """The sheet's objective may differ from theirs by a guard, such as IFERROR or +1E-10."""

    rows: list[Row]
    weights: Floats
    weighing: Weighing = Weighing.FIXED
    loss: str | None = None
    likelihood: Criterion | None = None

    @cached_property
    def predictions(self) -> Indices:
        return np.array([row.prediction for row in self.rows])

    @cached_property
    def has_readings(self) -> bool:
        return 2 * sum(row.reading >= 0 for row in self.rows) > len(self.rows)


class Sum(NamedTuple):
    """`terms` has each node's factor. `common` is the part of those that is no weight or count:
    all that multiplies the whole sum, and any number that every term's formula has.
    """

    terms: dict[int, float]
    offset: float
    common: float


def summands(graph: Graph, root: int, sign: float = 1.0, kept: Container[int] = ()) -> Sum:
    """From the highest node down, so that a term that several totals share is met once."""
    ops, args, known = graph.ops, graph.args, graph.known
    factors, numbers, heap = {root: sign}, {root: 1.0}, [-root]
    terms: dict[int, float] = {}
    offset, outer = 0.0, None

    def add(node: int, factor: float, number: float) -> None:
        nonlocal offset
        if (value := known[node]) is not None:
            offset += factor * value
        elif node in factors:
            factors[node] += factor
        elif ops[node] not in _OPENED:
            terms[node], numbers[node] = terms.get(node, 0.0) + factor, number
        else:
            factors[node], numbers[node] = factor, number
            heapq.heappush(heap, -node)

    while heap:
        node = -heapq.heappop(heap)
        op, factor, number = "" if node in kept else ops[node], factors[node], numbers[node]
        a, b = (args[node][0], args[node][-1]) if args[node] else (node, node)
        if op in ("+", "-"):
            if outer is None and known[a] is None and known[b] is None:
                outer, number = abs(factor), 1.0
            *first, last = graph.sums.get(node, (a, b))
            for each in first:
                add(each, factor, number)
            add(last, factor if op == "+" else -factor, number)
        elif op == "neg":
            add(a, -factor, number)
        elif (by := _constant_factor(graph, node) if op else None) is not None:
            inner, constant, value = by
            add(inner, factor * value, number * (abs(value) if ops[constant] == NUMBER else 1.0))
        elif op == "LN" and ops[a] == "EXP":
            add(args[a][0], factor, number)
        elif op == "IF" and (bare := unguarded(graph, node)) != node:
            add(bare, factor, number)
        else:
            terms[node] = factor
    shared = {numbers[node] for node, factor in terms.items() if factor}
    common = (outer or 1.0) * (shared.pop() if len(shared) == 1 else 1.0)
    return Sum(dict(sorted(terms.items())), offset, common)


def _constant_factor(graph: Graph, node: int) -> tuple[int, int, float] | None:
    """For a product or a quotient with a constant: the rest, the constant, and its factor."""
    if graph.ops[node] in ("*", "/"):
        a, b = graph.args[node]
        first, second = graph.known[a], graph.known[b]
        if second is not None:
            return a, b, second if graph.ops[node] == "*" else 1 / second
        if first is not None and graph.ops[node] == "*":
            return b, a, first
    return None


def _innermost_sum(graph: Graph, root: int, sign: float) -> tuple[int, float, Sum]:
    """The node of which the objective is a monotone function, the sign that makes that rise, and
    the node's terms.
    """
    while len((whole := summands(graph, root, sign)).terms) == 1:
        ((node, factor),) = whole.terms.items()
        op, args, live = graph.ops[node], graph.args[node], graph.live_args(node)
        if len(live) != 1:
            break
        constant = next((value for arg in args if (value := graph.known[arg]) is not None), 1.0)
        # These are monotone only on one side of 0, where a sum of like terms stays.
        is_one_sided = op in ("ABS", "/") or (op == "^" and args[0] == live[0])
        if not (op in _RISING or (is_one_sided and not summands(graph, live[0]).offset)):
            break
        root, sign = live[0], float(np.sign(factor * constant * (-1 if op == "/" else 1)))
    return root, sign, whole


def find_residuals(graph: Graph, objective: int, sign: float) -> Residuals | None:
    """For minimising the objective times `sign`. None if it seems to be no fit."""
    root, sign, whole = _innermost_sum(graph, objective, sign)
    terms = {node: factor for node, factor in whole.terms.items() if factor}
    plain = _powers(graph, terms, _squared, None) or _powers(graph, terms, _absolute, "absolute")
    if plain and all(row.reading >= 0 for row in plain.rows):
        found: Residuals | None = plain
    else:
        found = _binomial(graph, whole) or _poisson(graph, root, sign, whole)
        found = found or _by_formula(graph, terms) or plain or _by_block(graph, root)
    if found is None:
        return None
    # With no more rows than unknowns it is a set of equations, or no fit at all.
    is_fit = len(found.rows) > graph.parameters or len(found.rows) > len(
        graph.inputs(found.predictions)
    )
    return found if is_fit else None


def _squared(graph: Graph, node: int) -> int | None:
    op, args = graph.ops[node], graph.args[node]
    is_square = (op == "^" and graph.known[args[1]] == 2) or (op == "*" and args[0] == args[1])
    return args[0] if is_square else None


def _absolute(graph: Graph, node: int) -> int | None:
    op, args = graph.ops[node], graph.args[node]
    if op == "SQRT" or (op == "^" and graph.known[args[1]] == 0.5):
        return _squared(graph, args[0])
    return args[0] if op == "ABS" else None


def _powers(
    graph: Graph,
    terms: dict[int, float],
    base_of: Callable[[Graph, int], int | None],
    loss: str | None,
) -> Residuals | None:
    rows, weights = [], []
    for node, factor in terms.items():
        base, weight = base_of(graph, node), factor if loss is None else factor * abs(factor)
        if base is None and loss is None and (product := _weighted_square(graph, node)):
            base, weight = product[0], factor * product[1]
        if base is None or weight < 0:
            return None
        row = _row(graph, base, node)
        if row.scale and weight:
            rows.append(row)
            weights.append(weight * row.scale**2)
    return Residuals(rows, np.array(weights), loss=loss) if rows else None


def _weighted_square(graph: Graph, node: int) -> tuple[int, float] | None:
    """w*e*e is read from the left, so that neither product is a square."""
    if graph.ops[node] == "*":
        for product, other in (graph.args[node], graph.args[node][::-1]):
            if (by := _constant_factor(graph, product)) and by[0] == other:
                return other, by[2]
    return None


def _row(graph: Graph, residual: int, term: int | None = None) -> Row:
    """A residual as a multiple of reading - prediction. With no reading, it is the prediction."""
    ops, args, known, node, scale = graph.ops, graph.args, graph.known, residual, 1.0
    term = residual if term is None else term
    while ops[node] != "-":
        if ops[node] in ("neg", "ABS"):
            node = args[node][0]
        elif by := _constant_factor(graph, node):
            node, scale = by[0], scale * by[2]
        elif (bare := unguarded(graph, node)) != node:
            node = bare
        else:
            break
    if (
        ops[node] == "LN"
        and ops[ratio := args[node][0]] == "/"
        and graph.live_args(ratio)[1:] == []
    ):
        node = graph.apply("-", *(graph.apply("LN", arg) for arg in args[ratio]))
    if (parts := _parted(graph, node)) is None:
        return Row(term, -1, node, 0.0, scale)
    reading, sign, prediction = parts
    observed = sign * (known[reading] or 0.0)
    by = _constant_factor(graph, prediction) if ops[reading] == NUMBER else None
    if by and by[2] and ops[by[1]] != NUMBER:  # f/y - 1
        return Row(term, by[1], by[0], observed / by[2], scale * by[2])
    return Row(term, reading, prediction, observed, scale)


def _parted(graph: Graph, node: int) -> tuple[int, float, int] | None:
    """The outermost constant of a sum, its sign as a reading, and the rest as a prediction."""
    ops, args, known = graph.ops, graph.args, graph.known
    if ops[node] == "-" and (known[args[node][0]] is None) != (known[args[node][1]] is None):
        a, b = args[node]
        return (b, 1.0, a) if known[a] is None else (a, 1.0, b)
    terms = [(node, 1.0)]
    while len(terms) < _LONGEST_RESIDUAL:
        at = next((i for i, (each, _) in enumerate(terms) if ops[each] in ("+", "-")), None)
        if at is None:
            break
        (each, sign), (a, b) = terms[at], args[terms[at][0]]
        terms[at : at + 1] = [(a, sign), (b, sign if ops[each] == "+" else -sign)]
        if constant := next((term for term in terms if known[term[0]] is not None), None):
            terms.remove(constant)
            # The prediction keeps its first term positive.
            (rest, first), *others = terms
            for other, own in others:
                rest = graph.apply("+" if own == first else "-", rest, other)
            return constant[0], -first * constant[1], rest
    return None


def _bare_probability(graph: Graph, node: int) -> int:
    while graph.ops[node] in ("+", "-", "MIN", "MAX") and len(live := graph.live_args(node)) == 1:
        op, args = graph.ops[node], graph.args[node]
        other = graph.known[args[args[0] == live[0]]] or 0.0
        if abs(other - (op == "MIN")) > _GUARD or (op == "-" and args[0] != live[0]):
            break
        node = live[0]
    return node


def _logarithms(graph: Graph, node: int) -> list[tuple[int, float]]:
    """What a term is the logarithm of, with its power; or for C*p^k*(1-p)^(n-k), both factors."""
    if graph.ops[node] != "LN":
        return []
    (inner,) = graph.args[node]
    pending, found = [inner], []
    while pending:
        each = pending.pop()
        if graph.ops[each] == "*":
            pending += graph.live_args(each)
        elif graph.ops[each] == "^" and (power := graph.known[graph.args[each][1]]) is not None:
            found.append((graph.args[each][0], power))
        else:
            found = []
            break
    if len(found) == 2:
        return found
    numerator = graph.args[inner][0] if graph.ops[inner] == "/" else inner
    if graph.known[numerator] is not None and graph.ops[numerator] != NUMBER:
        return [(graph.args[inner][1], -1.0)]  # as in a deviance's y*LN(y/m)
    return [(inner, 1.0)]


def _binomial(graph: Graph, whole: Sum) -> Residuals | None:
    counts: dict[int, dict[bool, float]] = defaultdict(dict)
    for node, factor in whole.terms.items():
        if not (parts := _logarithms(graph, node)):
            return None
        for inner, power in parts:
            chance = _bare_probability(graph, inner)
            is_other = graph.ops[chance] == "-" and graph.known[graph.args[chance][0]] == 1
            chance = _bare_probability(graph, graph.args[chance][1]) if is_other else chance
            own = counts[chance]
            own[is_other] = own.get(is_other, 0.0) - factor * power / whole.common
    table = np.array([[own.get(side, 0.0) for side in (False, True)] for own in counts.values()])
    if not len(table) or table.min() < 0 or not table.sum(axis=0).all():
        return None
    # Densities and chances of survival also come as LN(f) and LN(1-F), but f is not F.
    if not (all(len(own) == 2 for own in counts.values()) or are_alike(graph, list(counts))):
        return None
    return _counted(list(counts), table[:, 0], table.sum(axis=1), BINOMIAL)


def _poisson(graph: Graph, root: int, sign: float, whole: Sum) -> Residuals | None:
    means = {inner for node in whole.terms for inner, _ in _logarithms(graph, node)}
    means |= {_bare_probability(graph, each) for each in means}
    # LN(EXP(u)) has been opened, and some write y*u in the first place.
    powers = {graph.args[node][0]: node for node in whole.terms if graph.ops[node] == "EXP"}
    if not (means or powers):
        return None
    whole = summands(graph, root, sign, {*means, *powers})
    events: dict[int, float] = defaultdict(float)
    exposures: dict[int, float] = defaultdict(float)
    for node, factor in whole.terms.items():
        if parts := [(powers[node], 1.0)] if node in powers else _logarithms(graph, node):
            for inner, power in parts:
                events[_bare_probability(graph, inner)] -= factor * power / whole.common
        else:
            exposures[node] += factor / whole.common
    table = np.array([[events.get(node, 0.0), each] for node, each in exposures.items()])
    if (
        not (events and exposures)
        or table.min() < 0
        or any(exposures.get(node, 0) <= 0 for node in events)
    ):
        return None
    if len(events) < len(exposures) and not are_alike(graph, list(exposures)):
        return None
    return _counted(list(exposures), table[:, 0], table[:, 1], POISSON)


def _counted(nodes: Sequence[int], events: Floats, totals: Floats, kind: Criterion) -> Residuals:
    kept = np.flatnonzero(totals > 0).tolist()
    rows = [Row(nodes[at], nodes[at], nodes[at], events[at] / totals[at]) for at in kept]
    return Residuals(rows, totals[kept], likelihood=kind)


def _by_formula(graph: Graph, terms: dict[int, float]) -> Residuals | None:
    """Such as (obs-pred)^2/pred, or Huber's loss written with IF."""
    rows = []
    for node in terms:
        pending = [node]
        for each in pending:
            if graph.ops[each] == "-" and len(graph.live_args(each)) == 1:
                row = _row(graph, each)
                if graph.ops[row.reading] != NUMBER:
                    rows.append(row)
                    break
            pending += graph.live_args(each) if len(pending) < _LONGEST_RESIDUAL else []
        else:
            return None
    weights = np.array(list(terms.values()))
    if not len(weights) or np.ptp(np.sign(weights)):
        return None
    known = {OBSERVED: [row.reading for row in rows], PREDICTED: [row.prediction for row in rows]}

    def leaf(nodes: Indices) -> Node | None:
        return next((Name(n) for n, own in known.items() if np.array_equal(nodes, own)), None)

    shape = Shape(graph, [" parameter"] * graph.parameters, lambda *_: " column", leaf)
    try:
        tree = shape.tree(np.array(list(terms)))
    except UnlikeError:
        return None
    tree, reading = tree if weights[0] > 0 else -tree, max((r.observed for r in rows), key=abs)
    if tree.names != known.keys():
        return None
    with np.errstate(all="ignore"):
        costs = evaluate(tree, {OBSERVED: reading, PREDICTED: reading * _AROUND})
    return Residuals(rows, np.abs(weights), loss=to_text(tree)) if costs.argmin() == 1 else None


def _by_block(graph: Graph, root: int) -> Residuals | None:
    rows: dict[int, Row] = {}
    seen, pending = {root}, [root]
    while pending:
        node = pending.pop()
        below = graph.live_args(node)
        if (base := _squared(graph, node)) is not None:
            scales: list[int] = []
            while graph.ops[base] == "/" and len(graph.live_args(base)) == 2:  # (y-f)/sigma
                base, scale = graph.args[base]
                scales.append(scale)
            row = _row(graph, base)
            if row.reading >= 0 and graph.ops[row.reading] != NUMBER and row.scale:
                rows[base], below = row, scales
        pending += (each for each in below if each not in seen)
        seen.update(below)
    if not rows:
        return None
    ordered = [rows[node] for node in sorted(rows)]
    if len({row.reading for row in ordered}) < len(ordered):
        return None  # in a mixture of distributions, each reading meets every mean
    found = Residuals(ordered, np.array([row.scale**2 for row in ordered]), Weighing.BY_BLOCK)
    leaks = not seen.isdisjoint(graph.inputs(found.predictions))
    return replace(found, weighing=Weighing.UNKNOWN) if leaks else found
