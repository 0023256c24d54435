"""What all models share whose states move through time.

The measured output is a formula g(s, p) of the states, so dg/dp = (dg/ds) ds/dp + the direct part.
"""

import operator
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from sfa_xl.base import Columns, Floats, Indices, listed
from sfa_xl.formula import Node, Program, derivative, name_text, names_in
from sfa_xl.models._model import Known, OnePassModel, row_count
from sfa_xl.models.dynamic._equations import Equations
from sfa_xl.models.dynamic._series import Series, steered, steering_series
from sfa_xl.models.dynamic._system import System

_Built = TypeVar("_Built")


@dataclass(frozen=True)
class Run:
    """One experiment's rows. `times` are distinct and rising, and `places` has each row's."""

    setting: Floats
    times: Floats
    rows: Indices
    places: Indices
    series: Floats  # at the times, if the output reads any
    prepared: dict[object, Any] = field(
        default_factory=dict
    )  # what a model works out once from these


class DynamicModel(OnePassModel):
    """Rows that agree in every column that the equations use are one run from the start."""

    accuracy = 1e-14  # about the relative error of a value
    _series: Mapping[str, Series] = {}
    _last: tuple[list[Floats], list[Run]] | None = None

    def __init__(self, system: System, predictors: Sequence[str]) -> None:
        self.system = system
        self.text = system.text
        self.predictors, known = tuple(predictors), (*predictors, *system.stepwise)
        self.parameters = tuple(name for name in system.names if name not in known)
        self.responses = system.measured if len(system.measured) > 1 else ()
        self.distinct_quantities = bool(self.responses)
        inside = set(names_in(*system.rules.values(), *system.starts)) - {system.time}
        # The parameters that move the states, and the columns that tell runs apart.
        self._moving = [name for name in self.parameters if name in inside]
        self.conditions = tuple(name for name in self.predictors if name in inside)
        self._places = np.array([self.parameters.index(name) for name in self._moving], np.intp)
        self._read = [name for name in system.references if name in system.output.names]
        self._cache: dict[object, Any] = {}  # of what depends on the system alone; copies share it
        if self.conditions:
            self.notes += (
                f"Rows that differ in {listed(self.conditions, 'or')} are separate experiments, "
                "each run from the initial values with that held constant.",
            )

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_cache": {}, "_last": None}

    def _changed(self, **attributes: Any) -> Self:
        copy = object.__new__(type(self))
        copy.__dict__.update(self.__dict__, _last=None, **attributes)
        return copy

    def equation(self, response: str) -> str:
        system = self.system
        if system.states_what_was_measured or len(system.outputs) < 2 or self.responses:
            return self.text
        if system.measured == ("y",):
            return self.text
        return f"{self.text}; {name_text(response)} = {name_text(system.measured[0])}"

    def with_fixed(self, fixed: Known) -> Self:
        if not fixed:
            return self
        return type(self)(self.system.with_values(fixed), self.predictors).with_series(self._series)

    def with_series(self, series: Mapping[str, Series]) -> Self:
        return self._changed(_series={**self._series, **series})

    def steered(self, columns: Columns, y: Floats, strength: float) -> Self | None:
        """The model with its states drawn to these readings; None if no reading gives a state."""
        if "steered" not in self._cache:
            system = steered(self.system)
            self._cache["steered"] = system and type(self)(system, self.predictors)
        model: Self | None = self._cache["steered"]
        if model is None:
            return None
        series = steering_series(self.system, model.conditions, columns, y, strength)
        return model.with_series({**self._series, **series})

    @property
    def series_values(self) -> Columns:
        """Every value of each series, by its name in the trees."""
        return {name: self._series[key].values for name, (key, _) in self.system.series.items()}

    def loosened(self, tolerance: float) -> Self:
        """A quicker model, that need only be right to this share."""
        return self

    @property
    def outer_parameters(self) -> tuple[str, ...]:
        """Those that turn the states into what was measured, and do not move them."""
        return tuple(name for name in self.parameters if name not in self._moving)

    @abstractmethod
    def _states(self, constants: Floats, run: Run, slopes: bool) -> Floats:
        """Population x `_read` x layers x the run's times.

        The first layer is the value; with `slopes`, its derivatives in `_moving` follow.
        """

    def _equations(self, slopes: bool) -> Equations:
        if slopes not in self._cache:
            constants = [*self._moving, *self.conditions]
            self._cache[slopes] = Equations(self.system, constants, self._moving * slopes)
        equations: Equations = self._cache[slopes]
        return equations

    def _built(self, kind: Callable[[Equations], _Built], slopes: bool) -> _Built:
        if (kind, slopes) not in self._cache:
            self._cache[kind, slopes] = kind(self._equations(slopes))
        built: _Built = self._cache[kind, slopes]
        return built

    def _series_at(self, setting: Floats, times: Floats) -> Floats:
        own, series = dict(zip(self.conditions, setting, strict=True)), self.system.series.values()
        found = [self._series[key].at(own, times - lag) for key, lag in series]
        return np.reshape(found, (len(found), len(times)))

    def _runs(self, columns: Columns) -> list[Run]:
        """A search asks about the same columns again and again."""
        time, *_ = keys = [columns[name] for name in (self.system.time, *self.conditions)]
        if (last := self._last) is not None and all(map(operator.is_, last[0], keys)):
            return last[1]
        rows, runs = np.flatnonzero(np.isfinite(time)), []
        distinct, which = np.empty((min(len(rows), 1), 0)), np.zeros(len(rows), np.intp)
        if self.conditions:
            settings = np.column_stack([columns[name][rows] for name in self.conditions])
            distinct, which = np.unique(settings, axis=0, return_inverse=True)
        for index, setting in enumerate(distinct):
            own = rows[which.ravel() == index]
            times, places = np.unique(time[own].astype(float), return_inverse=True)
            is_read = not self.system.output.names.isdisjoint(self.system.series)
            series = self._series_at(setting, times) if is_read else np.empty((0, 0))
            runs.append(Run(setting, times, own, places, series))
        self._last = keys, runs
        return runs

    def _on_rows(self, points: Floats, columns: Columns, slopes: bool) -> Floats:
        layers = 1 + slopes * len(self._moving)
        states = np.full((len(points), len(self._read), layers, row_count(columns)), np.nan)
        constants = np.empty((len(points), len(self._moving) + len(self.conditions)))
        constants[:, : len(self._moving)] = points[:, self._places]
        for run in self._runs(columns):
            constants[:, len(self._moving) :] = run.setting
            states[..., run.rows] = self._states(constants, run, slopes)[..., run.places]
        return states

    def _evaluated(
        self, trees: tuple[Node, ...], states: Floats, points: Floats, columns: Columns
    ) -> list[Any]:
        if trees not in self._cache:
            self._cache[trees] = Program(trees, self.parameters)
        known = {**columns, **{name: states[:, at, 0] for at, name in enumerate(self._read)}}
        for at, name in enumerate(self.system.series):
            if name in self.system.output.names:
                known[name] = np.full(states.shape[-1], np.nan)
                for run in self._runs(columns):
                    known[name][run.rows] = run.series[at, run.places]
        found: list[Any] = self._cache[trees].bind(known)(points)
        return found

    def outputs(self, trees: tuple[Node, ...], points: Floats, columns: Columns) -> list[Floats]:
        """Any parts of the output, from one run of the states."""
        with np.errstate(all="ignore"):
            states = self._on_rows(points, columns, slopes=False)
            found = self._evaluated(trees, states, points, columns)
        return [_where_defined(states, each) for each in found]

    def values(self, points: Floats, columns: Columns) -> Floats:
        return self.outputs((self.system.output,), points, columns)[0]

    @cached_property
    def _with_slopes(self) -> tuple[Node, ...]:
        output = self.system.output
        return output, *(derivative(output, name) for name in (*self._read, *self.parameters))

    def values_and_jacobian(self, points: Floats, columns: Columns) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            states = self._on_rows(points, columns, slopes=True)
            values, *slopes = self._evaluated(self._with_slopes, states, points, columns)
            result = np.empty((len(points), len(self.parameters), states.shape[-1]))
            for index, direct in enumerate(slopes[len(self._read) :]):
                result[:, index] = direct
            for at in range(len(self._read)):
                outer, inner = np.atleast_2d(slopes[at])[:, None], states[:, at, 1:]
                # What a parameter does not move stays still, however steep the output.
                result[:, self._places] += np.where(inner == 0, 0.0, outer * inner)
        return _where_defined(states, values), result


def _where_defined(states: Floats, output: Floats) -> Floats:
    """An output such as 1/A would hide a state that had exploded."""
    return np.where(np.isfinite(states[:, :, 0]).all(axis=1), output, np.nan)
