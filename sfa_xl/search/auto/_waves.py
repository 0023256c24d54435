"""Frequencies: which parameters they are, which to try, and which are too high to be an answer.

A frequency's minimum is as narrow as one cycle in the whole span, so it is drawn from the
periodogram of what is left to explain (search/_periodogram.py). For a chirp, whose angle is
rate*x + bend, the residuals are first multiplied by exp(-i*bend), which leaves a single line. The
bend is whatever else varies from row to row, so it may be fixed, or come from other predictors.
The ways of drawing are our own heuristics.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sfa_xl.base import Columns, Floats, Indices, Mask
from sfa_xl.formula import PRIMITIVES, Node, Program, derivative, evaluate, terms_of, total, walk
from sfa_xl.models import sigma_of
from sfa_xl.search._periodogram import Periodogram, Spacing, local_maxima
from sfa_xl.search._problem import Problem
from sfa_xl.search.auto._roles import Kind, Role, RoleReader, invert, paths_to

# The angle that one unit of each function's argument adds. INT is what MOD is made of.
RADIANS = {name: each.radians for name, each in PRIMITIVES.items() if each.radians}
# Rows enough to tell which of several axes is straightest, on data of any size.
_ROWS_COMPARED = 500


@dataclass(frozen=True, eq=False)
class Wave:
    """The angle of `node` rises by rate*axis, where rate = transform^power and `axis` is data.

    `gap` is the step along the axis over which `limited` may rise by at most pi. That is the part
    of the angle that could make an alias.
    """

    node: Node
    limited: Node
    role: Role
    reference: Mapping[str, float]
    chirped: bool
    gap: float
    pairs: Columns  # a few pairs of neighbouring rows
    pair_gaps: Floats

    @property
    def radians(self) -> float:
        return RADIANS[self.node.op]

    def axis(self, problem: Problem) -> Floats:
        return _axis(self.node, self.role, self.reference, problem)

    def parameter(self, rates: Any) -> Floats:
        return invert(self.role.transform, self.role.name, rates**self.role.power, {})


def find_waves(tree: Node, names: Sequence[str], problem: Problem) -> list[Wave]:
    waves: dict[str, Wave] = {}
    reference = dict.fromkeys(problem.names, 0.0)
    for node in walk(tree):
        if node.op not in RADIANS:
            continue
        roles = [role for name in names if (role := _rate_role(node, name, problem))]
        if any(role.name in waves for role in roles):
            continue
        axes = [_axis(node, role, reference, problem) for role in roles]
        usable = [at for at, axis in enumerate(axes) if 0 < np.ptp(axis) < np.inf]
        if usable:
            at = min(usable, key=lambda at: _curvature(axes[at], problem))
            role, limited = roles[at], _limited_angle(node, roles[at], problem)
            others = node.names.intersection(names) - {role.name}
            chirped = limited is not node.args[0] or _bends(node, others, problem.columns)
            waves[role.name] = _wave(node, limited, role, reference, chirped, axes[at], problem)
    return list(waves.values())


def _rate_role(node: Node, name: str, problem: Problem) -> Role | None:
    """The role of a parameter that multiplies the data, perhaps shifted, within the angle."""
    path = next(paths_to(node, name), None)
    if path is None or any(parent.op in RADIANS for parent, _ in path[:-1]):
        return None
    reader = RoleReader(problem.columns, ())
    others = node.names.difference(problem.columns, [name])
    reader.known.update(other for other in others if not _bends(node, [other], problem.columns))
    # Other terms of the angle are beside the point, but factors such as (x-x0) are not.
    products = [step for step in path if step[0].op not in ("+", "-") or step[0].names == {name}]
    role = reader.role_at(name, products)
    direct = role.kind is Kind.ARGUMENT and role.anchor == node.op and abs(role.power) == 1
    on_data = not role.factor.names.isdisjoint(problem.columns)
    # In (f-f0)*t, f0 is a place among the values of f, however large a frequency it is.
    placed = any(
        parent.op == "*"
        and not parent.args[1 - index].names.isdisjoint(problem.columns)
        and not parent.args[index].names.intersection(problem.columns) <= role.factor.names
        for parent, index in path
    )
    return role if direct and on_data and not placed and role.transform.names == {name} else None


def _limited_angle(node: Node, role: Role, problem: Problem) -> Node:
    """The angle, less what is no choice of the search's or does not lie along the wave's axis."""
    angle = node.args[0]
    columns = angle.names.intersection(problem.columns)
    if len(columns) > 1:
        # Rows that are neighbours along the axis may be far apart in another predictor.
        beside = not columns <= role.factor.names or len(terms_of(angle)) > 1
        return role.factor * role.transform**role.power if beside else angle
    fixed = [term for term in terms_of(angle) if term.names == columns]
    return total(term for term in terms_of(angle) if term not in fixed) if fixed else angle


def _bends(node: Node, names: Collection[str], predictors: Collection[str]) -> bool:
    return any(not derivative(node.args[0], name).names.isdisjoint(predictors) for name in names)


def _axis(node: Node, role: Role, reference: Mapping[str, float], problem: Problem) -> Floats:
    axis: Floats = evaluate(role.factor, {**reference, **problem.columns}) * RADIANS[node.op]
    return axis


def _curvature(axis: Floats, problem: Problem) -> float:
    step = max(len(axis) // _ROWS_COMPARED, 1)
    fits = [np.corrcoef(axis[::step], x[::step])[0, 1] for x in problem.columns.values()]
    return 1 - float(np.fmax.reduce(np.abs(fits), initial=0.0))


# Rows closer than this part of the span differ by rounding alone, and count as replicates.
_REPLICATE_GAP = 1e-12
# The guard evaluates the angle at these for every point, so they are few. They are spread along the
# axis so that a chirp is judged by its mean rate.
_PAIRS = 5
# Times this near a grid, in gaps, have aliases that noise would hide, as monthly dates do.
_NEARLY_ON_GRID = 0.05
# A start beyond the limit moves the limit this far past it, so that a descent has room to rise.
_ROOM_ABOVE_START = 1.5
# Radians in one sigma of x. A faster wave, if tall enough, passes close by any points at all.
_MOST_JITTER = 0.5


def _wave(
    node: Node,
    limited: Node,
    role: Role,
    reference: Mapping[str, float],
    chirped: bool,
    axis: Floats,
    problem: Problem,
) -> Wave:
    order = np.argsort(axis, kind="stable")
    steps = np.diff(axis[order])
    distinct = np.flatnonzero(steps > _REPLICATE_GAP * np.ptp(axis))
    gaps = steps[distinct]
    spacing = Spacing(gaps)
    gap = spacing.short_gap
    near = distinct[(gaps >= gap) & (gaps <= 2 * gap)]
    near = near[np.linspace(0, len(near) - 1, _PAIRS).astype(np.intp)]
    rows = np.concatenate([order[near], order[near + 1]])
    pairs = {name: column[rows] for name, column in problem.columns.items()}
    on_grid = spacing.is_on_grid(gap, _NEARLY_ON_GRID)
    if problem.extras:
        moved = {n: x + problem.extras.get(sigma_of(n), 0.0) for n, x in problem.columns.items()}
        jitter = np.abs(_axis(node, role, reference, replace(problem, columns=moved)) - axis)
        gap = max(gap, np.pi * float(np.median(jitter)) / _MOST_JITTER)
    limit = _limit_asked_for(role, problem, np.pi / gap, on_grid)
    return Wave(node, limited, role, reference, chirped, np.pi / limit, pairs, steps[near])


def _limit_asked_for(role: Role, problem: Problem, limit: float, on_grid: bool) -> float:
    """A start or bounds beyond the limit say that the user does mean such a frequency."""
    index = problem.names.index(role.name)
    given = np.array([problem.start[index], problem.lower[index], problem.upper[index]])
    start, *ends = np.abs(evaluate(role.transform, {role.name: given}) ** role.power)
    slowest, fastest = min(ends), max(ends)
    wanted = [limit, _ROOM_ABOVE_START * start if start > limit else 0.0]
    if given[1] * given[2] > 0 and slowest >= limit:
        wanted.append(min(fastest, slowest + 2 * limit))
    if not on_grid and fastest < np.inf:
        wanted.append(fastest)
    return float(max(wanted))


# A wave that alternates row by row lies on the limit itself, and rounding must not put it beyond.
_HALF_CYCLE = np.pi * (1 + 1e-6)


class AliasGuard:
    """Tells which points have a wave that turns more than half a cycle between close rows."""

    def __init__(self, waves: Sequence[Wave], names: Sequence[str]) -> None:
        self._checks = [
            (
                Program([wave.limited], names).bind(wave.pairs),
                wave.radians * wave.gap / wave.pair_gaps / len(wave.pair_gaps),
            )
            for wave in waves
        ]

    def __call__(self, points: Floats) -> Mask:
        too_fast = np.zeros(len(points), dtype=bool)
        for angles, weights in self._checks:
            (angle,) = angles(points)
            turns = np.abs(angle[:, len(weights) :] - angle[:, : len(weights)])
            too_fast |= turns @ weights > _HALF_CYCLE
        return too_fast


# The grid has two cells to a gap, but no more than so many for each row, or in all: clustered or
# very long data then lose their highest lines, and the FFT stays affordable. A chirp has fewer,
# because each draw needs a transform of its own.
_CELLS_PER_ROW, _MOST_CELLS, _CHIRP_CELLS = 32, 2**20, 2**12
# Padding puts about so many lines across a peak, so that a draw lands within its dip. A chirp, or
# a grid above the third figure, makes do with less.
_PADDING, _LEAN_PADDING, _LONG_GRID = 4, 2, 2**15
# A few cells would give too few lines to draw from.
_FEWEST_CELLS = 4
# Multiplied by about root 2 and rounded down, a length goes to the nearest power of two.
_TO_NEAREST = 1.4
# The peaks of all the rows that a search on fewer rows is told of: room for several waves.
_HINTS = 8
# The highest of m lines of noise is near ln(m) times their mean, which is 1.44*ln(m) times their
# median. A peak stands out well above that. The median is taken over about so many lines.
_STANDS_OUT, _NOISE_LINES = 2.5, 2000
# One uniform number chooses the kind of draw. Below the first it ignores the periodogram, which can
# mislead; below the second it takes a half or a third of a line, which may be a harmonic, as in
# SIN(w*x)^2; above the third it takes a hint, if there are any. The rest take a line as it is.
_BLIND_BELOW, _SUBHARMONIC_BELOW, _HINTED_ABOVE = 0.15, 0.25, 0.6
_HIGHEST_HARMONIC = 3
# A blind draw is log-uniform from one radian in this many spans: a wave that barely bends.
_SLOWEST_SPANS = 3
# Mixed waves show as lines at the sum and the difference of their frequencies, so most of their
# draws combine two lines.
_COMBINED = 0.6
# A frequency's sign seldom matters, and users expect it positive; but a fixed phase can need both.
_POSITIVE = 0.85


class Spectrum:
    """Draws a wave's parameter from the periodogram of residuals, on the rows of `problem`."""

    def __init__(
        self, wave: Wave, problem: Problem, hints: Floats | None = None, mixed: bool = False
    ) -> None:
        """`mixed` says that the wave multiplies or modulates another."""
        self._wave = wave
        self._mixed = mixed
        self._problem = problem
        self._hints = np.empty(0) if hints is None else hints
        self._axis = wave.axis(problem)
        self._span = float(np.ptp(self._axis)) or 1.0
        most = _CHIRP_CELLS if wave.chirped else min(_MOST_CELLS, _CELLS_PER_ROW * len(self._axis))
        cell = max(wave.gap / 2, self._span / most)
        places = (self._axis - self._axis.min()) / cell
        cells = max(np.rint(places.max()), _FEWEST_CELLS)
        padding = _LEAN_PADDING if wave.chirped or cells > _LONG_GRID else _PADDING
        length = 1 << int(np.log2(padding * cells * _TO_NEAREST))
        self._step = 2 * np.pi / (length * cell)
        # The lines end at the Nyquist limit, a cycle in four cells. One term of the Taylor series
        # is enough, because a descent follows every draw.
        self._periodogram = Periodogram(places, length, length // 4 + 1)

    def strongest(self, residuals: Floats) -> tuple[Floats, bool]:
        """The rates of the highest peaks, and whether any stands out from noise."""
        power = self._power(residuals[None])[0]
        peaks = local_maxima(power)
        peaks = peaks[np.argpartition(-power[peaks], min(_HINTS, len(peaks)) - 1)[:_HINTS]]
        # The top of a parabola through the logarithms places each peak between the lines.
        before, at, after = (np.log(power[peaks + shift]) for shift in (-1, 0, 1))
        shift = np.nan_to_num((before - after) / (2 * (before - 2 * at + after)))
        noise = np.median(power[:: max(len(power) // _NOISE_LINES, 1)])
        stands_out = bool(power.max() > _STANDS_OUT * noise * np.log(len(power)))
        return (peaks + shift) * self._step, stands_out

    def draw(
        self, rng: np.random.Generator, known: dict[str, Any], residuals: Floats, owners: Indices
    ) -> Floats:
        """A value for each of `owners`, which says whose row of `residuals` to draw from."""
        count, lines = len(owners), self._periodogram.count
        choice, jitter, spread = rng.random((3, count))
        if self._wave.chirped:
            return self._wave.parameter(self._demodulated(known, residuals[owners]))
        power = self._power(residuals)
        # Squaring favours the peaks over the noise. Mixed waves need their weaker lines too.
        weights = np.nan_to_num(
            (power / power.max(axis=1, keepdims=True)) ** (2 - self._mixed), nan=1.0
        )
        totals = np.cumsum(weights / weights.sum(axis=1, keepdims=True))
        drawn = np.searchsorted(totals, owners + spread) % lines
        rates = np.abs(drawn + jitter - 0.5) * self._step
        if len(self._hints):
            rates = np.where(choice > _HINTED_ABOVE, rng.choice(self._hints, count), rates)
        if self._mixed:
            partner = np.roll(rates, 1) * rng.choice([-1, 1], count)
            beat = np.abs(rates + partner) / rng.integers(1, 2, count, endpoint=True)
            combined = (rng.random(count) < _COMBINED) & (beat > 2 * self._step)
            rates = np.where(combined, beat, rates)
        harmonics = rng.integers(2, _HIGHEST_HARMONIC, count, endpoint=True)
        rates = np.where(choice < _SUBHARMONIC_BELOW, rates / harmonics, rates)
        highest = lines * self._step
        blind = (highest * self._span * _SLOWEST_SPANS) ** spread / self._span / _SLOWEST_SPANS
        rates = np.where(choice < _BLIND_BELOW, blind, rates)
        either = self._wave.parameter(rates[:, None] * np.array([1.0, -1.0]))
        signed: Floats = np.where(
            rng.random(count) < _POSITIVE, either.max(axis=1), either.min(axis=1)
        )
        return signed

    def _detrended(self, residuals: Floats) -> Floats:
        """Without a straight trend, which would swamp the low frequencies."""
        line = self._axis - self._axis.mean()
        line /= np.linalg.norm(line) or 1.0
        rest = residuals - residuals.mean(axis=1, keepdims=True)
        rest -= (rest @ line)[:, None] * line
        detrended: Floats = np.nan_to_num(rest / np.abs(rest).max(axis=1, keepdims=True))
        return detrended

    def _power(self, residuals: Floats) -> Floats:
        return np.square(self._periodogram.amplitudes(self._detrended(residuals)))

    def _demodulated(self, known: dict[str, Any], residuals: Floats) -> Floats:
        wave, axis = self._wave, self._axis
        slow = {wave.role.name: wave.parameter(np.float64(1 / self._span))}
        values = {**self._problem.columns, **known, **slow}
        angles, limited = (
            np.nan_to_num(np.broadcast_to(angle, residuals.shape), posinf=0, neginf=0)
            for part in (wave.node.args[0], wave.limited)
            for angle in [wave.radians * evaluate(part, values)]
        )
        slope = (limited[:, axis.argmax()] - limited[:, axis.argmin()]) / self._span
        bend = (angles - slope[:, None] * axis) % (2 * np.pi)
        rest, bend = self._detrended(residuals), bend.astype(np.float32)
        lines = self._periodogram.strongest_signed_line(rest * np.cos(bend), -rest * np.sin(bend))
        rates: Floats = lines * self._step - slope + 1 / self._span
        return rates
