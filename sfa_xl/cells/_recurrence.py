"""Lines of cells that read the step before, as the states of a recurrence.

A state's rule is the shape that its cells share, down as far as the states at earlier steps. The
first cells, which differ, are its initial values. The result is written as a user would type it, so
it is run and searched as any other recurrence is.
"""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sfa_xl.base import MAX_STATES, MAX_STEPS, Floats, Indices, SfaError
from sfa_xl.cells._labels import ABOVE, BELOW, LEFT, RIGHT
from sfa_xl.cells._rows import Rows, Structure
from sfa_xl.cells._shapes import Column, Shape, UnlikeError
from sfa_xl.cells._workbook import Address, ranges_text
from sfa_xl.formula import Apply, Name, Node, Number, replaced, to_text
from sfa_xl.models import read_model

WAYS = BELOW, RIGHT, ABOVE, LEFT  # in which a recurrence may run
_MOST_LAG = 12  # steps: a year of months
_FEWEST_STEPS, _MOST_GIVEN = 4, 3  # of a state; and first values, beyond those that its lag needs

_Line = tuple[str, int]  # a sheet, and a column or a row of it


def recurrence(way: tuple[int, int], rows: Rows) -> Structure:
    found = _Recurrence(rows, way)
    try:
        return found.structure()
    except SfaError:  # it has what a typed recurrence cannot, such as a function or a lag
        raise UnlikeError from None


@dataclass
class _State:
    """The nodes of a line of cells, from the step `first` on."""

    cells: list[Address]
    first: int
    nodes: Indices
    name: str = ""

    def __post_init__(self) -> None:
        self.steps = {node: step for step, node in enumerate(self.nodes.tolist(), self.first)}

    def has(self, nodes: Indices, steps: Indices) -> bool:
        places = steps - self.first
        is_inside = 0 <= places.min() <= places.max() < len(self.nodes)
        return bool(is_inside) and np.array_equal(self.nodes[places], nodes)


class _Recurrence:
    """A step is a row or a column, counted the way that the sheet runs."""

    def __init__(self, rows: Rows, way: tuple[int, int]) -> None:
        self._rows, self._way, self._compiler = rows, way, rows.compiler
        self._states = self._find_states()
        if not 0 < len(self._states) <= MAX_STATES:
            raise UnlikeError
        longest = max((each.cells for each in self._states), key=len)
        if len(longest) > MAX_STEPS:
            raise SfaError(
                f"{ranges_text(longest, rows.job.model.sheet)} is a recurrence of {len(longest):,} "
                f"steps, and the limit is {MAX_STEPS:,}. Use fewer, longer steps."
            )
        self._time = ""  # named once the steps are known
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
            rows.legend[state.name] = state.cells
        clauses = [clause for state in states for clause in self._clauses(state, origin)]
        shape = Shape(rows.graph, rows.job.names, rows.column_name, self._reader(steps, 0))
        clauses.append(f"{rows.response} = {to_text(shape.tree(rows.nodes))}")
        columns = {name: each.values for name, each in shape.columns.items()}
        columns = {time: (steps - origin).astype(np.float64), **columns}
        model = read_model("; ".join(clauses)).build(list(columns))
        every = np.arange(min(each.first for each in states), steps.max() + 1)
        if set(model.parameters) != set(rows.parameters()):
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
                if lag >= least_lag and state.has(nodes, steps - lag):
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
