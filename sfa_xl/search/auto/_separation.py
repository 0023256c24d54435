"""Which parameters are linear, so that _projection can solve for them.

A separable model is offset + sum of coefficient*column, where no column holds a coefficient. A
sinusoid's amplitude and phase count as two coefficients, since

    A*SIN(t + p) = A*COS(p) * SIN(t) + A*SIN(p) * COS(t).

The split is read from the formula's tree. A model with no formula is probed instead: a set of
parameters is taken as linear if the model obeys superposition in them at some random points.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sfa_xl.base import Columns, Floats
from sfa_xl.formula import (
    ZERO,
    Apply,
    Name,
    Node,
    Program,
    Stages,
    count_uses,
    derivative,
    is_affine,
    linear_parameters,
    replaced,
    substitute,
    walk,
)
from sfa_xl.search._problem import Problem
from sfa_xl.search.auto._sampling import DataScales

_WAVE = " wave"  # no formula can spell this name


@dataclass(frozen=True)
class Phase:
    """`rate` is the angle that one unit of the phase parameter adds."""

    name: str
    amplitude: str
    rate: Node


@dataclass(frozen=True)
class Separation:
    """`columns` has one for each linear name, then a quarter-turn column for each phase.

    `shape` is the tree with the solved phases at zero.
    """

    shape: Node
    offset: Node
    linear: tuple[str, ...]
    phases: tuple[Phase, ...]
    columns: tuple[Node, ...]

    @property
    def solved(self) -> frozenset[str]:
        return frozenset((*self.linear, *(phase.name for phase in self.phases)))


class FormulaProjector:
    """A separation, compiled."""

    def __init__(self, separation: Separation, tree: Node, names: Sequence[str]) -> None:
        solved = separation.solved
        self.linear = np.array([names.index(name) for name in separation.linear], dtype=np.intp)
        self.moving = np.flatnonzero([name not in solved for name in names])
        self.phases = tuple(
            (separation.linear.index(phase.amplitude), names.index(phase.name))
            for phase in separation.phases
        )
        self.has_offset = separation.offset is not ZERO
        first = [*separation.columns, separation.offset, *(p.rate for p in separation.phases)]
        slopes = [derivative(tree, name) for name in names if name not in solved]
        self._first = len(first)
        self._program = Program([*first, *slopes], names)

    def bind(self, columns: Columns) -> Stages:
        return self._program.bind_in_stages(columns, self._first)


def separate(tree: Node, problem: Problem) -> Separation:
    solvable = [name for name in problem.names if name not in problem.entangled]
    linear = linear_parameters(tree, solvable)
    columns = {name: derivative(tree, name) for name in linear}
    offset = substitute(tree, dict.fromkeys(linear, 0.0))
    phases: list[Phase] = []
    turned: list[Node] = []
    for wave in [node for node in walk(tree) if node.op in ("SIN", "COS")]:
        found = _phase_of(wave, tree, columns, offset, solvable, problem)
        if found is not None and all(found.amplitude != phase.amplitude for phase in phases):
            phases.append(found)
            ahead = Apply("COS", *wave.args) if wave.op == "SIN" else -Apply("SIN", *wave.args)
            turned.append(replaced(columns[found.amplitude], {wave: ahead}))
    zeros = {phase.name: 0.0 for phase in phases}
    every = tuple(substitute(column, zeros) for column in (*columns.values(), *turned))
    return Separation(substitute(tree, zeros), offset, linear, tuple(phases), every)


def _phase_of(
    wave: Node,
    tree: Node,
    columns: dict[str, Node],
    offset: Node,
    solvable: list[str],
    problem: Problem,
) -> Phase | None:
    """A parameter that only shifts this wave, if one free coefficient scales the wave."""
    limits = dict(zip(problem.names, zip(problem.lower, problem.upper, strict=True), strict=True))
    for name in solvable:
        if name not in wave.names or name in offset.names or count_uses(tree, name) > 1:
            continue
        rate = derivative(wave.args[0], name)
        owners = [owner for owner, column in columns.items() if name in column.names]
        if len(owners) != 1 or rate is ZERO or not rate.names.isdisjoint([name, *problem.columns]):
            continue
        marked = replaced(columns[owners[0]], {wave: Name(_WAVE)})
        proportional = is_affine(marked, [_WAVE]) and substitute(marked, {_WAVE: 0.0}) is ZERO
        (least, most), (first, last) = limits[owners[0]], limits[name]
        free_amplitude = least <= 0 and most == math.inf
        if proportional and free_amplitude and math.isinf(last - first):
            return Phase(name, owners[0], rate)
    return None


# The model is undefined or flat at many random points, and a verdict needs a few where it is not.
_PROBE_POINTS, _FEWEST_USABLE = 12, 3
# Far apart, because every smooth function looks linear over a short enough stretch.
_TRIED = np.array([1e-7, 1e-3, 1.0, -30.0, 1e4, 1e8])
_UNEQUAL = 1.3, 0.7  # the range of factors on those, as equal coefficients would hide a*(a-b)
_TOLERANCE = 1e-7  # of superposition: above a function's rounding, and below any real curvature
# A column is a difference of two curves, so a large coefficient magnifies the offset's rounding.
# Times the tolerance, this is a few epsilons.
_OFFSET_ROUNDING = 1e-8
_UNDERFLOW = 1e-290  # errors below this are the lost digits of tiny numbers


class ProbedProjector:
    """Each linear column is the model with that parameter at 1, less the model with it at 0."""

    phases: tuple[tuple[int, int], ...] = ()
    has_offset = True

    def __init__(self, problem: Problem, linear: list[int]) -> None:
        self._model = problem.model
        self.linear = np.array(linear, dtype=np.intp)
        self.moving = np.setdiff1d(np.arange(len(problem.names)), self.linear)

    def bind(self, columns: Columns) -> Stages:
        def run(points: Floats) -> Iterator[list[Any]]:
            corners = points[None].repeat(len(self.linear) + 1, axis=0)
            corners[:, :, self.linear] = np.eye(len(corners), len(self.linear))[:, None]
            values = self._model.values(corners.reshape(-1, points.shape[1]), columns)
            *units, offset = values.reshape(len(corners), len(points), -1)
            yield [*(unit - offset for unit in units), offset]
            jacobian = self._model.jacobian(points, columns)
            yield [jacobian[:, index] for index in self.moving]

        return run


def probe(problem: Problem) -> ProbedProjector | None:
    points = DataScales(problem).points(np.random.default_rng(0), _PROBE_POINTS)
    linear: list[int] = []
    for index, name in enumerate(problem.names):
        if name not in problem.entangled and _is_linear(problem, points, [*linear, index]):
            linear.append(index)
    return ProbedProjector(problem, linear) if linear else None


def _is_linear(problem: Problem, points: Floats, indices: list[int]) -> bool:
    *units, offset = next(ProbedProjector(problem, indices).bind(problem.columns)(points))
    usable = np.isfinite(np.sum([*units, offset], axis=(0, 2))) & (units[-1] != 0).any(axis=1)
    if usable.sum() < _FEWEST_USABLE:
        return False
    for tried in _TRIED:
        amounts = tried * np.linspace(*_UNEQUAL, len(indices))
        amounts = np.where(problem.lower[indices] >= 0, np.abs(amounts), amounts)
        moved = points[usable]
        moved[:, indices] = amounts
        parts = np.array([offset, *units])[:, usable] * np.append(1, amounts)[:, None, None]
        error = np.abs(problem.model.values(moved, problem.columns) - parts.sum(axis=0))
        rounding = _OFFSET_ROUNDING * abs(tried) * np.abs(parts[0]).max(axis=1)
        size = np.abs(parts).max(axis=(0, 2)) + rounding
        if not (error.max(axis=1) <= _TOLERANCE * size + _UNDERFLOW).all():
            return False
    return True
