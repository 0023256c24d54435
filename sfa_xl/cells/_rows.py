"""The rows of a fit as they lie on the sheet, and the Job that a model of them makes."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sfa_xl.base import Floats
from sfa_xl.cells._graph import DATUM
from sfa_xl.cells._job import SheetJob
from sfa_xl.cells._labels import Names, heading_of, times_beside
from sfa_xl.cells._residuals import Residuals, Row
from sfa_xl.cells._shapes import Column
from sfa_xl.cells._workbook import Address
from sfa_xl.data import Dataset, Reading
from sfa_xl.fitting import Job
from sfa_xl.formula import PRIMITIVES, Apply, Node, fold, parse, to_text, walk
from sfa_xl.models import Model


@dataclass(frozen=True, eq=False)
class Structure:
    """`cells` has where each row's reading is. `legend` says where each of the model's names is."""

    kind: str
    model: Model
    columns: dict[str, Floats]
    response: str
    cells: list[Address]
    legend: dict[str, Sequence[Address]]
    titles: dict[str, str]

    def job(self, sheet: SheetJob, residuals: Residuals) -> Job:
        model, given, weights = self.model, sheet.options, residuals.weights
        own = model.parameters
        starts = dict(zip(sheet.names, sheet.start.tolist(), strict=True))
        starts = dict(given.start) if self.is_periodic else starts
        # A mean divides every row alike, which is no weighting.
        is_weighted = (weights != (1 if residuals.likelihood else weights[0])).any()
        options = replace(
            given,
            bounds={name: given.bounds[name] for name in own if name in given.bounds},
            fixed={name: given.fixed[name] for name in own if name in given.fixed},
            start={name: starts[name] for name in own if name in starts.keys() - given.fixed},
            derived={n: f for n, f in given.derived.items() if parse(f).names.issubset(own)},
            loss=residuals.loss,
            weights="as on the sheet" if is_weighted else None,
            parameters=own,
        )
        columns = {**self.columns, self.response: np.array([r.observed for r in residuals.rows])}
        titles = {name: self.titles.get(name, name) for name in columns}
        named = {titles[name]: values for name, values in columns.items()}
        data = Dataset(named, {}, np.arange(1, len(weights) + 1), Reading(sheet.source))
        response = titles.pop(self.response)
        job = _SheetFit(self.text, model, response, titles, data, options)
        found = weights if is_weighted else None
        return replace(job, found_weights=found, likelihood=residuals.likelihood)

    @property
    def is_periodic(self) -> bool:
        """A start would then tell the search that waves so fast are meant, and invite aliases."""
        tree = self.model.structure
        functions = (PRIMITIVES.get(node.op) for node in walk(tree)) if tree else ()
        return any(each and each.radians for each in functions)

    @property
    def text(self) -> str:
        model = self.model
        is_bare = model.tree is not None and not model.responses
        return f"{self.response} = {shown(model.tree)}" if model.tree and is_bare else model.text


class _SheetFit(Job):
    """Its weights are given, and its model's text is only for showing."""

    weights_follow_fit = False
    advice = ()


def shown(tree: Node) -> str:
    def plain(node: Node, args: Sequence[Node]) -> Node:
        return args[0] if node.op == "positive" else Apply(node.op, *args) if args else node

    return to_text(fold(tree, plain))


class Rows:
    def __init__(self, job: SheetJob, residuals: Residuals) -> None:
        self.job, self.compiler, self.graph = job, job.compiler, job.compiler.graph
        self.nodes, self.names = residuals.predictions, Names(job.names)
        self.cells = [self._cell_of(row) for row in residuals.rows]
        self.numbers = np.arange(1.0, len(self.cells) + 1)
        self.legend: dict[str, Sequence[Address]] = {}
        first = residuals.rows[0].reading
        is_read = residuals.has_readings and not residuals.likelihood
        heading = self.heading(self.cells) if is_read else ""
        if heading and self.graph.ops[first] in ("LN", "LOG10", "SQRT"):
            heading = f"{self.graph.ops[first].lower()} {heading}"
        self.response = self.names.add(heading, "y")
        if is_read:
            self.legend[self.response] = self.cells

    def fresh(self) -> "Rows":
        """For one attempt, so that a failed one uses up no names."""
        rows = copy.copy(self)
        rows.names, rows.legend = copy.deepcopy(self.names), dict(self.legend)
        return rows

    def _cell_of(self, row: Row) -> Address:
        homes, node = self.compiler.homes, max(row.reading, 0)
        if row.reading >= self.graph.parameters and node in homes:
            return homes[node]
        while row.reading >= 0 and node not in homes and self.graph.args[node]:
            args = self.graph.args[node]
            node = next((arg for arg in args if self.graph.ops[arg] == DATUM), args[0])
        for each in (node if row.reading >= 0 else -1, row.node, row.prediction):
            if each in homes and each >= self.graph.parameters:
                return homes[each]
        return self.job.model.objective

    def heading(self, cells: Sequence[Address]) -> str:
        return heading_of(self.compiler.workbook, cells[0], cells[min(1, len(cells) - 1)])

    def column_name(self, column: Column, _: int = 0) -> str:
        homes = self.compiler.homes
        cells = [homes[node] for node in column.nodes.tolist() if node in homes]
        name = self.names.add(self.heading(cells) if cells else "", "x")
        self.legend[name] = cells
        return name

    def times(self) -> tuple[str, Floats] | None:
        found = times_beside(self.compiler.workbook, self.cells)
        return found and (self.names.add(found[0], "x"), found[1])

    def parameters(self) -> list[str]:
        return [self.job.names[node] for node in self.graph.inputs(self.nodes)]

    def structure(self, kind: str, model: Model, columns: dict[str, Floats]) -> Structure:
        return Structure(
            kind, model, columns, self.response, self.cells, self.legend, self.names.titles
        )
