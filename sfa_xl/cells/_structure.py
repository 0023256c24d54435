"""The predictions as a model that the default search knows, and so the sheet as an ordinary fit.

Rows that share one formula are a closed model on columns, and so are a few groups of such rows.
Lines of cells that read the step before are the states of a recurrence. Anything else is a
CellModel, which just runs the graph.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from sfa_xl.base import MAX_CHAIN, MAX_MODEL_DEPTH, Columns, Floats, Indices, SfaError
from sfa_xl.cells._graph import Tape
from sfa_xl.cells._job import SheetJob
from sfa_xl.cells._labels import Names
from sfa_xl.cells._recurrence import WAYS, recurrence
from sfa_xl.cells._residuals import Residuals
from sfa_xl.cells._rows import Rows, Structure, shown
from sfa_xl.cells._shapes import Column, Shape, UnlikeError
from sfa_xl.formula import Name, Node, replaced
from sfa_xl.models import GROUP, FormulaModel, OnePassModel, SeveralFormulas

_MOST_GROUPS, _FEWEST_IN_GROUP = 24, 3  # beyond which the rows are no few curves
# What a CellModel costs: so many nodes, or so many NumPy calls, take as long as a small formula.
_NODES_PER_COST, _STEPS_PER_COST = 150, 4


class CellModel(OnePassModel):
    """It has a value only at its own `places`, which rise from row to row."""

    keeps_row_order = True
    exact = True

    def __init__(self, job: SheetJob, nodes: Indices, predictor: str, places: Floats) -> None:
        self._tape, self._places = Tape(job.compiler.graph, nodes), places
        check_depth(self._tape, job)
        self._width = len(job.names)
        self.parameters = tuple(job.names[at] for at in self._tape.inputs)
        self.predictors = (predictor,)
        self.cost = cost_of(self._tape)
        self.text = "The sheet's own formulas, calculated cell by cell"

    def _whole(self, points: Floats) -> Floats:
        whole = np.zeros((len(points), self._width))
        whole[:, self._tape.inputs] = points
        return whole

    def _picked(self, values: Floats, columns: Columns) -> Floats:
        (wanted,) = columns.values()
        rows = np.searchsorted(self._places, wanted).clip(max=len(self._places) - 1)
        return np.where(self._places[rows] == wanted, values[..., rows], np.nan)

    def values(self, points: Floats, columns: Columns) -> Floats:
        return self._picked(self._tape.values(self._whole(points)), columns)

    def values_and_jacobian(self, points: Floats, columns: Columns) -> tuple[Floats, Floats]:
        values, slopes = self._tape.values_and_jacobian(self._whole(points))
        return self._picked(values, columns), self._picked(slopes[:, self._tape.inputs], columns)


def cost_of(tape: Tape) -> float:
    return 2 + tape.size / _NODES_PER_COST + len(tape.steps) / _STEPS_PER_COST


def check_depth(tape: Tape, job: SheetJob) -> None:
    if len(tape.steps) > MAX_MODEL_DEPTH:
        raise SfaError(
            f"{job.objective_cell} ends a chain of {len(tape.steps):,} operations that each wait "
            f"for the last, and the limit is {MAX_MODEL_DEPTH:,}. Use fewer, longer steps."
        )


def structures(job: SheetJob, residuals: Residuals) -> Iterator[Structure]:
    """The best that is found, and then the graph itself, in case the best proves wrong."""
    rows = Rows(job, residuals)
    attempts: list[Callable[[Rows], Structure]] = [partial(recurrence, way) for way in WAYS]
    if max(map(rows.graph.depths.__getitem__, rows.nodes)) <= MAX_CHAIN:
        attempts = [_closed, *attempts, _grouped]
    for attempt in attempts:
        try:
            found = attempt(rows.fresh())
        except UnlikeError:
            continue
        yield found
        break
    name, places = rows.times() or (rows.names.add("Point", ""), rows.numbers)
    model = CellModel(job, rows.nodes, name, places)
    yield rows.structure("cells", model, {name: places})


def _closed(rows: Rows) -> Structure:
    shape = Shape(rows.graph, rows.job.names, rows.column_name)
    tree = shape.tree(rows.nodes)
    columns = {name: each.values for name, each in shape.columns.items() if name in tree.names}
    columns = columns or {rows.names.add("Point", ""): rows.numbers}
    return rows.structure("formula", FormulaModel(tree, list(columns), rows.parameters()), columns)


def _grouped(rows: Rows) -> Structure:
    """Several curves, or the pieces of one. The first column of each is one column, and so on."""
    pending, groups = [np.arange(len(rows.nodes))], []
    while pending:
        own = pending.pop()
        shape = Shape(rows.graph, rows.job.names, lambda _, at: f" {at}")
        try:
            groups.append((own, shape.tree(rows.nodes[own]), list(shape.columns.values())))
        except UnlikeError as error:
            if error.kinds is None:
                raise
            pending += [own[error.kinds == kind] for kind in np.unique(error.kinds)]
        if len(groups) + len(pending) > min(_MOST_GROUPS, len(rows.nodes) / _FEWEST_IN_GROUP):
            raise UnlikeError
    groups.sort(key=lambda group: group[0][0])
    widest, _, its_columns = max(groups, key=lambda group: (len(group[2]), len(group[0])))
    columns = {rows.column_name(each): _alongside(rows, widest, each) for each in its_columns}
    numbers, trees = np.zeros(len(rows.nodes)), []
    for number, (own, tree, parts) in enumerate(groups):
        numbers[own] = number
        for values, part in zip(columns.values(), parts, strict=False):
            values[own] = part.values
        named: dict[Node, Node] = {Name(f" {at}"): Name(name) for at, name in enumerate(columns)}
        trees.append(replaced(tree, named))
    columns = columns or {rows.names.add("Point", ""): rows.numbers}
    places = [[rows.cells[at] for at in own] for own, _, _ in groups]
    free = Names([*rows.job.names, *columns])
    titles = [free.add(rows.heading(cells), "y") for cells in places]
    rows.legend.pop(rows.response, None)
    rows.legend |= dict(zip(titles, places, strict=True))
    text = "; ".join(f"{title} = {shown(tree)}" for title, tree in zip(titles, trees, strict=True))
    formulas = dict(zip(titles, trees, strict=True))
    model = SeveralFormulas(formulas, text, [*columns, GROUP], rows.parameters())
    model.distinct_quantities = False
    return rows.structure("formulas", model, {**columns, GROUP: numbers})


def _alongside(rows: Rows, own: Indices, column: Column) -> Floats:
    """For the charts: the column's values on the other rows too, where the sheet has them."""
    values = np.full(len(rows.nodes), column.values.mean())
    cell, home = rows.cells[own[0]], rows.compiler.homes.get(int(column.nodes[0]))
    for at in np.setdiff1d(np.arange(len(values)), own).tolist() if home else ():
        assert home is not None
        beside = home.moved(rows.cells[at].row - cell.row, rows.cells[at].column - cell.column)
        if isinstance(value := rows.compiler.workbook.value(beside), float):
            values[at] = value
    return values
