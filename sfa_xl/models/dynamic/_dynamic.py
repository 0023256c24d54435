"""Models whose states move through time: what all of them share, and recurrences.

The measured output is a formula g(s, p) of the states, so dg/dp = (dg/ds) ds/dp + the direct part.
A recurrence s(t+1) = f(s(t), p) is stepped for a whole population at once, and carries its exact
derivatives along: ds(t+1)/dp = (df/ds) ds(t)/dp + df/dp.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sfa_xl.base import MAX_STEPS, Columns, Floats, Indices, SfaError, listed
from sfa_xl.formula import ZERO, Node, Program, derivative, name_text, names_in, number_text
from sfa_xl.models._model import Model
from sfa_xl.models.dynamic._system import System

_BLOCK_CELLS = 2**22  # of history at once, which is 32 MB


class DynamicModel(Model):
    """Rows that agree in every column that the equations use are one run from the start."""

    def __init__(self, system: System, predictors: Sequence[str]) -> None:
        self.system = system
        self.text = system.text
        self.predictors = tuple(predictors)
        self.parameters = tuple(name for name in system.names if name not in predictors)
        self.responses = system.measured if len(system.measured) > 1 else ()
        self.distinct_quantities = bool(self.responses)
        starts = [tree for values in system.initial.values() for tree in values.values()]
        inside = set(names_in(*system.rules.values(), *starts)) - {system.time}
        # The parameters that move the states, and the columns that tell runs apart.
        self._moving = [name for name in self.parameters if name in inside]
        self._conditions = [name for name in self.predictors if name in inside]
        self._constants = [*self._moving, *self._conditions]
        self._places = [self.parameters.index(name) for name in self._moving]
        self._read = [name for name in system.references if name in system.output.names]
        if self._conditions:
            self.notes = (
                f"Rows that differ in {listed(self._conditions, 'or')} are separate experiments, "
                "each run from the initial values with that held constant.",
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.system, self.predictors)

    def equation(self, response: str) -> str:
        system = self.system
        if system.states_what_was_measured or len(system.outputs) < 2 or self.responses:
            return self.text
        return f"{self.text}; {name_text(response)} = {name_text(system.measured[0])}"

    @abstractmethod
    def _run(self, constants: Floats, times: Floats, slopes: bool) -> Floats:
        """Population x `_read` x layers x times, from values of `_constants`.

        The times are distinct and rising. The first layer is the value; with `slopes`, its
        derivatives in `_moving` follow.
        """

    @cached_property
    def _output(self) -> Program:
        return Program([self.system.output], self.parameters)

    @cached_property
    def _output_slopes(self) -> Program:
        names = [*self._read, *self.parameters]
        return Program([derivative(self.system.output, name) for name in names], self.parameters)

    def _experiments(self, columns: Columns) -> Iterator[tuple[Floats, Indices]]:
        rows = np.flatnonzero(np.isfinite(columns[self.system.time]))
        if not self._conditions:
            if len(rows):
                yield np.empty(0), rows
            return
        settings = np.column_stack([columns[name][rows] for name in self._conditions])
        distinct, which = np.unique(settings, axis=0, return_inverse=True)
        for index, setting in enumerate(distinct):
            yield setting, rows[which.ravel() == index]

    def _states(self, points: Floats, columns: Columns, slopes: bool) -> Floats:
        time = columns[self.system.time]
        layers = 1 + slopes * len(self._moving)
        states = np.full((len(points), len(self._read), layers, len(time)), np.nan)
        for setting, rows in self._experiments(columns):
            times, where = np.unique(time[rows], return_inverse=True)
            constants = np.hstack([points[:, self._places], np.tile(setting, (len(points), 1))])
            states[..., rows] = self._run(constants, times, slopes)[..., where]
        return states

    def _known(self, states: Floats, columns: Columns) -> Columns:
        return {**columns, **{name: states[:, at, 0] for at, name in enumerate(self._read)}}

    def values(self, points: Floats, columns: Columns) -> Floats:
        with np.errstate(all="ignore"):
            states = self._states(points, columns, slopes=False)
            (output,) = self._output.bind(self._known(states, columns))(points)
        # An output such as 1/A would hide a state that had exploded.
        return np.where(np.isfinite(states).all(axis=(1, 2)), output, np.nan)

    def jacobian(self, points: Floats, columns: Columns) -> Floats:
        with np.errstate(all="ignore"):
            states = self._states(points, columns, slopes=True)
            slopes = self._output_slopes.bind(self._known(states, columns))(points)
            result = np.empty((len(points), len(self.parameters), states.shape[-1]))
            for index, direct in enumerate(slopes[len(self._read) :]):
                result[:, index] = direct
            for at in range(len(self._read)):
                outer = np.broadcast_to(slopes[at], states[:, at, 0].shape)
                result[:, self._places] += _chained(outer[:, None], states[:, at, 1:])
        return result


def _chained(outer: Floats, inner: Floats) -> Floats:
    """The chain rule's product. What a parameter does not move stays still, however steep."""
    return np.where(inner == 0, 0.0, outer * inner)


class _Formula:
    """A rule or an initial value, as a function of the constants, the time and earlier states."""

    def __init__(
        self, tree: Node, system: System, constants: Sequence[str], moving: Sequence[str]
    ) -> None:
        states = list(system.rules)
        read = [name for name in system.references if name in tree.names]
        self._reads = [
            (states.index(s), lag) for s, lag in map(system.references.__getitem__, read)
        ]
        inputs = [*constants, system.time, *read]
        direct = {at: derivative(tree, name) for at, name in enumerate(moving, 1)}
        direct = {at: slope for at, slope in direct.items() if slope is not ZERO}
        self._direct = list(direct)
        through = [derivative(tree, name) for name in read]
        self._value = Program([tree], inputs).bind({})
        self._slopes = Program([tree, *direct.values(), *through], inputs).bind({})

    def fill(self, history: Floats, row: int, state: int, constants: Floats, time: int) -> None:
        """`history` is times x states x population x layers."""
        earlier = [history[row - lag, other] for other, lag in self._reads]
        inputs = np.empty((len(constants), constants.shape[1] + 1 + len(earlier)))
        inputs[:, : constants.shape[1]] = constants
        inputs[:, constants.shape[1]] = time
        for at, each in enumerate(earlier, constants.shape[1] + 1):
            inputs[:, at] = each[:, 0]
        target = history[row, state]
        if target.shape[1] == 1:
            (target[:],) = self._value(inputs)
            return
        value, *slopes = self._slopes(inputs)
        target[:] = 0.0
        for at, slope in zip(self._direct, slopes, strict=False):
            target[:, at, None] = slope
        for each, slope in zip(earlier, slopes[len(self._direct) :], strict=True):
            target += _chained(slope, each)
        target[:, :1] = value


class RecurrenceModel(DynamicModel):
    """Each state takes its given values, and follows its rule after the last of them."""

    cost = 10.0

    @cached_property
    def _formulas(self) -> list[tuple[_Formula, dict[float, _Formula], float]]:
        """Each state's rule, its given values, and the time of the last of those."""

        def formula(tree: Node) -> _Formula:
            return _Formula(tree, self.system, self._constants, self._moving)

        return [
            (formula(rule), {time: formula(tree) for time, tree in given.items()}, max(given))
            for rule, given in zip(
                self.system.rules.values(), self.system.initial.values(), strict=True
            )
        ]

    def _run(self, constants: Floats, times: Floats, slopes: bool) -> Floats:
        system, states = self.system, list(self.system.rules)
        reads = [system.references[name] for name in self._read]
        first = int(min(min(given) for given in system.initial.values()))
        self._check(times, first)
        steps = int(times[-1]) - min(lag for _, lag in reads) - first + 1
        layers = 1 + slopes * len(self._moving)
        result = np.empty((len(constants), len(reads), layers, len(times)))
        size = max(_BLOCK_CELLS // (steps * len(states) * layers), 1)
        for start in range(0, len(constants), size):
            block = slice(start, start + size)
            history = self._history(constants[block], first, steps, layers)
            for at, (state, lag) in enumerate(reads):
                rows = (times - lag - first).astype(np.intp)
                result[block, at] = history[rows, states.index(state)].transpose(1, 2, 0)
        return result

    def _history(self, constants: Floats, first: int, steps: int, layers: int) -> Floats:
        history = np.full((steps, len(self._formulas), len(constants), layers), np.nan)
        for row, time in enumerate(range(first, first + steps)):
            for state, (rule, given, last_given) in enumerate(self._formulas):
                if formula := rule if time > last_given else given.get(time):
                    formula.fill(history, row, state, constants, time)
        return history

    def _check(self, times: Floats, first: int) -> None:
        time = name_text(self.system.time)
        if (broken := times != np.floor(times)).any():
            raise SfaError(
                f"A recurrence has values only at whole {time}, not at {time} = "
                f"{number_text(times[broken][0])}. Number the steps 0, 1, 2, ... in a column."
            )
        if times[-1] - first > MAX_STEPS:
            raise SfaError(
                f"The recurrence starts at {time} = {first} and would have to run to "
                f"{number_text(times[-1])}, but the limit is {MAX_STEPS:,} steps. Give the "
                f"initial values at a later time, such as {number_text(times[0])}."
            )
        for state, lag in map(self.system.references.__getitem__, self._read):
            given = self.system.initial[state]
            for wanted in times[times - lag < max(given)] - lag:
                if wanted not in given:
                    raise SfaError(
                        f"{name_text(state)}({number_text(wanted)}) is needed, but the recurrence "
                        f"runs forward from {name_text(state)}({number_text(max(given))}). Give "
                        "the initial values at an earlier time, or remove the earlier rows."
                    )
