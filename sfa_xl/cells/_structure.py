"""The predictions as a model that the default search knows, and so the sheet as an ordinary fit.

Rows that share one formula are a closed model on columns, and so are a few groups of such rows.
Lines of cells that read the step before are the states of a recurrence. Anything else is a
CellModel, which just runs the graph.
"""

import copy
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sfa_xl.base import MAX_MODEL_DEPTH, MAX_STATES, MAX_STEPS, Columns, Floats, Indices, SfaError
from sfa_xl.cells._graph import DATUM, Tape
from sfa_xl.cells._job import SheetJob
from sfa_xl.cells._labels import ABOVE, BELOW, LEFT, RIGHT, Names, heading_of, times_beside
from sfa_xl.cells._residuals import Residuals, Row
from sfa_xl.cells._shapes import Column, Shape, UnlikeError
from sfa_xl.cells._workbook import Address, ranges_text
from sfa_xl.data import Dataset, Reading
from sfa_xl.fitting import Job
from sfa_xl.formula import Apply, Name, Node, Number, fold, parse, replaced, to_text
from sfa_xl.models import GROUP, FormulaModel, Model, SeveralFormulas, read_model

_MOST_GROUPS, _FEWEST_IN_GROUP = 24, 3  # beyond which the rows are no few curves
_WAYS = BELOW, RIGHT, ABOVE, LEFT  # in which a recurrence may run
_MOST_LAG = 12  # steps: a year of months
_FEWEST_STEPS, _MOST_GIVEN = 4, 3  # of a state; and first values, beyond those that its lag needs
# What a CellModel costs: so many nodes, or so many NumPy calls, take as long as a small formula.
_NODES_PER_COST, _STEPS_PER_COST = 150, 4


class CellModel(Model):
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
        self.text = "The sheet's own cells, which are no one formula or recurrence"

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

    def jacobian(self, points: Floats, columns: Columns) -> Floats:
        return self.values_and_jacobian(points, columns)[1]

    def values_and_jacobian(self, points: Floats, columns: Columns) -> tuple[Floats, Floats]:
        values, slopes = self._tape.values_and_jacobian(self._whole(points))
        return self._picked(values, columns), self._picked(slopes[:, self._tape.inputs], columns)


def cost_of(tape: Tape) -> float:
    return 2 + tape.size / _NODES_PER_COST + len(tape.steps) / _STEPS_PER_COST


def check_depth(tape: Tape, job: SheetJob) -> None:
    if len(tape.steps) > MAX_MODEL_DEPTH:
        raise SfaError(
            f"{job.objective_cell} ends a chain of {len(tape.steps):,} operations that each wait "
            f"for the last. The limit is {MAX_MODEL_DEPTH:,}, or {MAX_STEPS:,} rows of a "
            "recurrence that is filled down. Use fewer, longer steps."
        )


@dataclass(frozen=True, eq=False)
class Structure:
    """`cells` has where each row's reading is. `legend` says where each of the model's names is."""

    kind: str
    model: Model
    columns: dict[str, Floats]
    response: str
    cells: list[Address]
    legend: dict[str, str]
    titles: dict[str, str]

    def job(self, sheet: SheetJob, residuals: Residuals) -> Job:
        model, given, weights = self.model, sheet.options, residuals.weights
        own = model.parameters
        starts = dict(zip(sheet.names, sheet.start.tolist(), strict=True))
        # A mean divides every row alike, which is no weighting.
        is_weighted = (weights != (1 if residuals.likelihood else weights[0])).any()
        options = replace(
            given,
            bounds={name: given.bounds[name] for name in own if name in given.bounds},
            fixed={name: given.fixed[name] for name in own if name in given.fixed},
            start={name: starts[name] for name in own if name not in given.fixed},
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
    def text(self) -> str:
        model = self.model
        is_bare = model.tree is not None and not model.responses
        return f"{self.response} = {_shown(model.tree)}" if model.tree and is_bare else model.text


class _SheetFit(Job):
    """Its weights are given, and its model's text is only for showing."""

    weights_follow_fit = False
    advice = ()


def _shown(tree: Node) -> str:
    def plain(node: Node, args: Sequence[Node]) -> Node:
        return args[0] if node.op == "positive" else Apply(node.op, *args) if args else node

    return to_text(fold(tree, plain))


def structures(job: SheetJob, residuals: Residuals) -> Iterator[Structure]:
    """The best that is found, and then the graph itself, in case the best proves wrong."""
    rows = _Rows(job, residuals)
    attempts: list[Callable[[_Rows], Structure]] = [partial(_recurrence, way) for way in _WAYS]
    for attempt in [_closed, *attempts, _grouped]:
        try:
            found = attempt(rows.fresh())
        except (UnlikeError, SfaError):  # the second, where a recurrence is past some limit
            continue
        yield found
        break
    name, places = rows.times() or (rows.names.add("Point", ""), rows.numbers)
    model = CellModel(job, rows.nodes, name, places)
    yield rows.structure("cells", model, {name: places})


class _Rows:
    def __init__(self, job: SheetJob, residuals: Residuals) -> None:
        self.job, self.compiler, self.graph = job, job.compiler, job.compiler.graph
        self.nodes, self.names = residuals.predictions, Names(job.names)
        self.cells = [self._cell_of(row) for row in residuals.rows]
        self.numbers = np.arange(1.0, len(self.cells) + 1)
        self.legend: dict[str, str] = {}
        first = residuals.rows[0].reading
        is_read = residuals.has_readings and not residuals.likelihood
        heading = self.heading(self.cells) if is_read else ""
        if heading and self.graph.ops[first] in ("LN", "LOG10", "SQRT"):
            heading = f"{self.graph.ops[first].lower()} {heading}"
        self.response = self.names.add(heading, "y")
        if is_read:
            self.legend[self.response] = self.place(self.cells)

    def fresh(self) -> "_Rows":
        """For one attempt, so that a failed one uses up no names."""
        rows = copy.copy(self)
        rows.names, rows.legend = copy.deepcopy(self.names), dict(self.legend)
        return rows

    def _cell_of(self, row: Row) -> Address:
        homes, node = self.compiler.homes, max(row.reading, 0)
        while row.reading >= 0 and node not in homes and self.graph.args[node]:
            args = self.graph.args[node]
            node = next((arg for arg in args if self.graph.ops[arg] == DATUM), args[0])
        for each in (node if row.reading >= 0 else -1, row.node, row.prediction):
            if each in homes and each >= self.graph.parameters:
                return homes[each]
        return self.job.model.objective

    def heading(self, cells: Sequence[Address]) -> str:
        return heading_of(self.compiler.workbook, cells[0], cells[min(1, len(cells) - 1)])

    def place(self, cells: Sequence[Address]) -> str:
        return ranges_text(list(dict.fromkeys(cells)), self.job.model.sheet)

    def column_name(self, column: Column, _: int = 0) -> str:
        homes = self.compiler.homes
        cells = [homes[node] for node in column.nodes.tolist() if node in homes]
        name = self.names.add(self.heading(cells) if cells else "", "x")
        self.legend[name] = self.place(cells) if cells else "numbers in the formulas"
        return name

    def times(self) -> tuple[str, Floats] | None:
        found = times_beside(self.compiler.workbook, self.cells)
        return found and (self.names.add(found[0], "x"), found[1])

    def parameters(self) -> list[str]:
        beneath = self.graph.beneath(self.nodes.tolist())
        return [self.job.names[node] for node in beneath if node < self.graph.parameters]

    def structure(self, kind: str, model: Model, columns: dict[str, Floats]) -> Structure:
        return Structure(
            kind, model, columns, self.response, self.cells, self.legend, self.names.titles
        )


def _closed(rows: _Rows) -> Structure:
    shape = Shape(rows.graph, rows.job.names, rows.column_name)
    tree = shape.tree(rows.nodes)
    columns = {name: each.values for name, each in shape.columns.items() if name in tree.names}
    columns = columns or {rows.names.add("Point", ""): rows.numbers}
    return rows.structure("formula", FormulaModel(tree, list(columns), rows.parameters()), columns)


def _grouped(rows: _Rows) -> Structure:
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
    rows.legend |= {title: rows.place(cells) for title, cells in zip(titles, places, strict=True)}
    text = "; ".join(f"{title} = {_shown(tree)}" for title, tree in zip(titles, trees, strict=True))
    formulas = dict(zip(titles, trees, strict=True))
    model = SeveralFormulas(formulas, text, [*columns, GROUP], rows.parameters())
    model.distinct_quantities = False
    return rows.structure("formulas", model, {**columns, GROUP: numbers})


def _alongside(rows: _Rows, own: Indices, column: Column) -> Floats:
    """For the charts: the column's values on the other rows too, where the sheet has them."""
    values = np.full(len(rows.nodes), column.values.mean())
    cell, home = rows.cells[own[0]], rows.compiler.homes.get(int(column.nodes[0]))
    for at in np.setdiff1d(np.arange(len(values)), own).tolist() if home else ():
        assert home is not None
        beside = home.moved(rows.cells[at].row - cell.row, rows.cells[at].column - cell.column)
        if isinstance(value := rows.compiler.workbook.value(beside), float):
            values[at] = value
    return values


# Recurrences

_Line = tuple[str, int]  # a sheet, and a column or a row of it


def _recurrence(way: tuple[int, int], rows: _Rows) -> Structure:
    return _Recurrence(rows, way).structure()


@dataclass
class _State:
    """The nodes of a line of cells, from the step `first` on."""

    cells: list[Address]
    first: int
    nodes: Indices
    name: str = ""

    def __post_init__(self) -> None:
        self.steps = {node: step for step, node in enumerate(self.nodes.tolist(), self.first)}

    def at(self, steps: Indices) -> Indices | None:
        places = steps - self.first
        return self.nodes[places] if 0 <= places.min() <= places.max() < len(self.nodes) else None


class _Recurrence:
    """A step is a row or a column, counted the way that the sheet runs."""

    def __init__(self, rows: _Rows, way: tuple[int, int]) -> None:
        self._rows, self._way, self._compiler = rows, way, rows.compiler
        self._states = self._find_states()
        if not 0 < len(self._states) <= MAX_STATES:
            raise UnlikeError
        self._series: dict[str, tuple[Indices, Floats]] = {}

    def _step(self, cell: Address) -> int:
        return self._way[0] * cell.row + self._way[1] * cell.column

    def _line(self, cell: Address) -> _Line:
        return cell.sheet, cell.column if self._way[0] else cell.row

    def _find_states(self) -> list[_State]:
        """The lines that a filled line reads at an earlier step."""
        compiler, filled = self._compiler, defaultdict(list)
        for cell in filter(compiler.is_calculated, compiler.values):
            pattern = compiler.workbook.grid(cell.sheet).pattern(cell[1:])
            filled[self._line(cell), pattern].append(cell)
        states: list[_State] = []
        for cells in (each for each in filled.values() if len(each) >= _FEWEST_STEPS - 1):
            others, last = (compiler.precedents(cell) for cell in cells[-2:])
            for one, read in zip(others, last, strict=False):
                lag = self._step(cells[-1]) - self._step(read.corner)
                is_earlier = one != read and read.shape == (1, 1) and 0 < lag <= _MOST_LAG
                is_new = not any(read.corner in each.cells for each in states)
                if is_earlier and is_new and compiler.is_calculated(read.corner):
                    states.append(self._state_through(read.corner))
        return states

    def _state_through(self, cell: Address) -> _State:
        values, (down, across) = self._compiler.values, self._way
        while type(values.get(cell.moved(-down, -across))) is int:
            cell = cell.moved(-down, -across)
        cells = [cell]
        while self._compiler.is_live(values.get(following := cells[-1].moved(down, across))) or (
            type(values.get(following)) is int and not self._compiler.is_live(values[cells[-1]])
        ):
            cells.append(following)
        return _State(cells, self._step(cell), np.array([values[each] for each in cells]))

    def structure(self) -> Structure:
        rows, states = self._rows, self._states
        steps = self._steps_read()
        origin = min(each.first for each in states)
        time, times = rows.times() or ("", steps * np.nan)
        if np.ptp(times - steps) == 0 and times[0] % 1 == 0:
            origin = int(steps[0] - times[0])
        else:
            time = rows.names.add("step", "")
        self._time = time
        for state in states:
            state.name = rows.names.add(rows.heading(state.cells), "state")
            rows.legend[state.name] = rows.place(state.cells)
        clauses = [clause for state in states for clause in self._clauses(state, origin)]
        shape = Shape(rows.graph, rows.job.names, rows.column_name, self._reader(steps, 0))
        clauses.append(f"{rows.response} = {to_text(shape.tree(rows.nodes))}")
        columns = {name: each.values for name, each in shape.columns.items()}
        columns = {time: (steps - origin).astype(np.float64), **columns}
        model = read_model("; ".join(clauses)).build(list(columns))
        every = np.arange(min(each.first for each in states), steps.max() + 1)
        if len(every) > MAX_STEPS or set(model.parameters) != set(rows.parameters()):
            raise UnlikeError
        series = {name: np.interp(every, *given) for name, given in self._series.items()}
        model = model.with_steps({time: every - float(origin), **series})
        model.values(rows.job.start[None, : len(model.parameters)], columns)  # it may refuse
        return rows.structure("recurrence", model, columns)

    def _steps_read(self) -> Indices:
        """Each prediction's step: the latest at which it reads a state."""
        found = []

        def note(nodes: Indices) -> Node | None:
            for state in self._states:
                if all(node in state.steps for node in nodes.tolist()) and np.ptp(nodes):
                    found.append([state.steps[node] for node in nodes.tolist()])
                    return Name(f" state {len(found)}")
            return None

        Shape(self._rows.graph, self._rows.job.names, lambda _, at: f" {at}", note).tree(
            self._rows.nodes
        )
        if not found:
            raise UnlikeError
        steps: Indices = np.max(found, axis=0)
        return steps

    def _earlier(self, name: str, lag: int) -> Node:
        return Apply(name, Name(self._time) - lag)

    def _reader(self, steps: Indices, least_lag: int) -> Callable[[Indices], Node | None]:
        def leaf(nodes: Indices) -> Node | None:
            for state in self._states:
                lag = int(steps[-1]) - state.steps.get(int(nodes[-1]), int(steps[-1]) + 1)
                if lag >= least_lag and np.array_equal(state.at(steps - lag), nodes):  # type: ignore[arg-type]
                    return self._earlier(state.name, lag)
            return None

        return leaf

    def _clauses(self, state: _State, origin: int) -> list[str]:
        """Its rule and its first values, with as few of those as will do."""
        rows, names = self._rows, self._rows.job.names
        for given in range(1, min(_MOST_LAG + _MOST_GIVEN, len(state.nodes) - 1)):
            steps = state.first + np.arange(given, len(state.nodes))
            shape = Shape(rows.graph, names, lambda _, at: f" {at}", self._reader(steps, 1))
            with suppress(UnlikeError):
                tree = shape.tree(state.nodes[given:], opened=True)
                break
        else:
            raise UnlikeError
        read: dict[Node, Node] = {
            Name(key): self._earlier(self._series_name(steps, column), 0)
            for key, column in shape.columns.items()
        }
        tree = replaced(tree, read)
        clauses = [f"{state.name}({self._time}) = {to_text(tree)}"]
        for at in range(given):
            first = Shape(rows.graph, names, rows.column_name).tree(state.nodes[at : at + 1])
            when = to_text(Number(state.first + at - origin))
            clauses.append(f"{state.name}({when}) = {to_text(first)}")
        return clauses

    def _series_name(self, steps: Indices, column: Column) -> str:
        for name, (own, values) in self._series.items():
            if np.array_equal(own, steps) and np.array_equal(values, column.values):
                return name
        name = self._rows.column_name(column)
        self._series[name] = steps, column.values
        return name
