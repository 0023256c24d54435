"""Random draws of the parameters that have to be searched for. The rules are our own.

A parameter with a role (see _roles) is drawn so that factor*transform^power has the size that its
anchor asks for, at a random row or over a random stretch of rows, times a log-normal spread. A
position is drawn at a row, more often where the residuals are large, and a frequency from their
periodogram. A parameter with no role comes from a mixture of the scales that the data suggest.

Every rule is a mixture: most draws follow the likeliest reading, and the rest keep the others
within reach. Decades are powers of ten, as (lowest, highest), and are drawn uniformly.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sfa_xl.base import Floats, Indices, Mask
from sfa_xl.formula import Node, evaluate
from sfa_xl.search._problem import Problem
from sfa_xl.search.auto._roles import RESPONSE, Kind, Role, invert
from sfa_xl.search.auto._waves import Spectrum

_SCALE_ROWS = 96  # scales are read from so many evenly spaced rows, to keep a draw cheap
_UNINFORMED = 0.06  # the share of draws that ignore the role, in case it misleads
# People write models so that their parameters are positive, the more so under a power or a
# logarithm, where a negative one is seldom defined. With signs drawn one by one, many parameters
# would seldom be positive together, so the first share of the points has them all so.
_ALL_POSITIVE, _POSITIVE, _POSITIVE_BASE = 0.4, 0.5, 0.92
_PLAIN_EXPONENT = 0.6  # the share of exponents near 1; the rest suit the range of the base's log
# Cumulative shares of draws whose break points ascend, as they are mostly written, and descend.
# The rest stay as drawn, for break points that belong to different terms.
_ASCENDING, _ORDERED = 0.55, 0.75


class _OffsetRule(NamedTuple):
    """Where a sum such as x-m passes through zero. The draws left over are of the size of x."""

    inside: float  # the share among the rows
    inside_or_beyond: float
    decades: tuple[float, float]  # how far beyond, in spans of the rows
    positive: float  # the share of those beyond that leave the sum positive


# A peak or a step lies among the rows or close by. The pole of 1/(K+x) mostly does not.
_POSITION = _OffsetRule(inside=0.8, inside_or_beyond=0.93, decades=(-1.7, 0.3), positive=0.5)
_POLE = _OffsetRule(inside=0.15, inside_or_beyond=0.45, decades=(-2, 1), positive=0.7)
_SIGN_OF_LEVEL = 0.85  # the share of terms of the size of x that have its sign too, as in K+x


@dataclass(frozen=True)
class Misfit:
    """What is left to explain: a row of residuals for each search, and each point's search.

    If it is `sharp`, positions go to the largest residuals, and widths reach the nearest row.
    """

    residuals: Floats
    owners: Indices
    sharp: bool = False


class Sampler:
    """Draws each parameter by its role. `breaks` are the positions of steps and kinks."""

    def __init__(
        self,
        problem: Problem,
        roles: Sequence[Role],
        spectra: Mapping[str, Spectrum],
        breaks: Sequence[Role],
    ) -> None:
        self._problem = problem
        self._roles = roles
        self._spectra = spectra
        self._breaks = np.array([problem.names.index(role.name) for role in breaks], dtype=np.intp)
        self._scales = DataScales(problem)
        self._data = {**problem.columns, RESPONSE: problem.y}
        rows = len(problem.y)
        few = np.linspace(0, rows - 1, min(rows, _SCALE_ROWS)).round().astype(np.intp)
        self._few_rows = {name: column[few] for name, column in self._data.items()}

    def draw(self, rng: np.random.Generator, points: Floats, mask: Mask, misfit: Misfit) -> None:
        """Replace the marked entries of `points`, given the others."""
        names, plain = self._problem.names, rng.random(len(points)) < _ALL_POSITIVE
        for role in self._roles:
            index = names.index(role.name)
            rows = mask[:, index].nonzero()[0]
            if not len(rows):
                continue
            chosen = points[rows]
            known = {name: chosen[:, at, None] for at, name in enumerate(names)}
            mine = Misfit(misfit.residuals, misfit.owners[rows], misfit.sharp)
            drawn = self._by_role(rng, role, known, mine, plain[rows])
            uninformed = (rng.random(len(rows)) < _UNINFORMED).nonzero()[0]
            drawn[uninformed] = _any_magnitude(rng, len(uninformed))
            points[rows, index] = self._scales.confine(rng, index, drawn)
        if len(self._breaks) > 1:
            self._order_breaks(rng, points, mask)
        self._problem.constraints.put_in_order(names, points)

    def _order_breaks(self, rng: np.random.Generator, points: Floats, mask: Mask) -> None:
        """Nested IFs hide a branch unless their break points are in order, up or down."""
        lower, upper = self._problem.lower, self._problem.upper
        order = rng.random(len(points))
        ranked = np.sort(points[:, self._breaks], axis=1)
        ranked = np.where(order[:, None] < _ASCENDING, ranked, ranked[:, ::-1])
        inside = (ranked >= lower[self._breaks]) & (ranked <= upper[self._breaks])
        rows = np.flatnonzero(
            (order < _ORDERED) & inside.all(axis=1) & mask[:, self._breaks].any(axis=1)
        )
        points[np.ix_(rows, self._breaks)] = ranked[rows]

    def crossings(self, role: Role, point: Floats) -> Floats:
        """For an offset, the value at which its sum passes through zero at each row."""
        known = dict(zip(self._problem.names, point, strict=True))
        wanted = -evaluate(role.level, self._data | known) / evaluate(role.factor, known)
        return invert(role.transform, role.name, _root(wanted, role.power), known)

    def _by_role(
        self,
        rng: np.random.Generator,
        role: Role,
        known: dict[str, Any],
        misfit: Misfit,
        plain: Mask,
    ) -> Floats:
        count = len(misfit.owners)
        if role.name in self._spectra:
            return self._spectra[role.name].draw(rng, known, misfit.residuals, misfit.owners)
        if role.kind is Kind.FREE:
            return self._scales.draw(rng, count)
        if role.kind is Kind.FRACTION:
            return rng.random(count)
        factor, level = self._on_few_rows(role.factor, known), self._on_few_rows(role.level, known)
        if role.kind is Kind.OFFSET:
            wanted = self._offset(rng, role, known, level, misfit)[:, None] / factor
            return invert(role.transform, role.name, _root(wanted, role.power), known)[:, 0]
        if misfit.sharp and role.kind in (Kind.ARGUMENT, Kind.RATIO):
            size = _spread(rng, count) / np.abs(factor / level).min(axis=1)
        elif role.kind is Kind.ARGUMENT:
            size = _spread(rng, count) / _size_or_change(rng, factor, count)
        elif role.kind is Kind.RATIO:
            size = _spread(rng, count) / _ranked(rng, np.abs(factor / level), count)
        elif role.kind is Kind.EXPONENT:
            change = _change(rng, np.log(np.abs(level)), count)
            usual = (rng.random(count) < _PLAIN_EXPONENT) | ~(change > 0)
            size = _spread(rng, count) / np.where(usual, 1.0, change) / np.abs(factor[:, 0])
        else:
            rate = _spread(rng, count) / _size_or_change(rng, level, count)
            size = np.exp(rate * rng.choice([-1, 1], count)) / np.abs(factor[:, 0])
        transform = (size ** (1 / role.power))[:, None] * np.array([1.0, -1.0])
        return self._either_sign(
            rng, role, invert(role.transform, role.name, transform, known), plain
        )

    def _on_few_rows(self, node: Node, known: dict[str, Any]) -> Floats:
        return np.atleast_2d(evaluate(node, self._few_rows | known))

    def _either_sign(
        self, rng: np.random.Generator, role: Role, pair: Floats, plain: Mask
    ) -> Floats:
        index = self._problem.names.index(role.name)
        allowed = (pair >= self._problem.lower[index]) & (pair <= self._problem.upper[index])
        larger, smaller = np.where(allowed, pair, np.nan).T
        larger, smaller = np.fmax(larger, smaller), np.fmin(larger, smaller)
        share = _POSITIVE_BASE if role.anchor in ("^", "LN", "LOG10") else _POSITIVE
        chosen = np.where(plain | (rng.random(len(pair)) < share), larger, smaller)
        return np.where(np.isnan(chosen), pair[:, 0], chosen)

    def _offset(
        self,
        rng: np.random.Generator,
        role: Role,
        known: dict[str, Any],
        level: Floats,
        misfit: Misfit,
    ) -> Floats:
        """A term that cancels the level at a row, or beyond the rows, or that is of its size."""
        count = len(misfit.owners)
        choice, side, between, reach = rng.random((4, count))
        rows = _rows_to_explain(rng, misfit)[:, None]
        beside = np.clip(rows + np.where(side < 0.5, -1, 1)[:, None], 0, len(self._problem.y) - 1)
        pair = np.hstack([rows, beside])
        data = {name: self._data[name][pair] for name in role.level.names if name in self._data}
        here, there = evaluate(role.level, data | known).T
        inside = -(here + between * (there - here))
        finite = np.where(np.isfinite(level), level, np.nan)
        low, high = np.fmin.reduce(finite, axis=1), np.fmax.reduce(finite, axis=1)
        rule = _POLE if role.divides else _POSITION
        distance = (high - low) * _log_uniform(reach, rule.decades)
        beyond = np.where(side < rule.positive, distance - low, -high - distance)
        alike = _ranked(rng, np.abs(level), count) * _spread(rng, count)
        alike = np.copysign(alike, (low + high) * (_SIGN_OF_LEVEL - side))
        outside = np.where(choice < rule.inside_or_beyond, beyond, alike)
        term: Floats = np.where(choice < rule.inside, inside, outside)
        return term


def _root(values: Floats, power: float) -> Floats:
    return values if power == 1 else np.copysign(np.abs(values) ** (1 / power), values)


# Standard deviations of a scale, in decades. Most draws are within a few times the role's size,
# and the rest allow for factors that the role ignored.
_NARROW, _NARROW_DECADES, _WIDE_DECADES = 0.85, 0.4, 1.3
_BELOW_ONE = 0.999  # so that a share of the rows never indexes past the last
# Shifts a uniform draw on (0, 2) that is clipped to (0, 1): 35 % of stretches start at the lowest
# value, where a fast decay shows, and 15 % end at the highest.
_FROM_START = 0.7
_BY_CHANGE = 0.55  # about even, as the formula does not say whether the origin of x matters


def _log_uniform(uniform: Floats, decades: tuple[float, float]) -> Floats:
    first, last = decades
    return 10 ** ((last - first) * uniform + first)


def _spread(rng: np.random.Generator, count: int) -> Floats:
    """Factors of order 1, with a tail to the far larger and smaller."""
    normal = rng.standard_normal(count)
    return 10 ** (normal * np.where(rng.random(count) < _NARROW, _NARROW_DECADES, _WIDE_DECADES))


def _low_shares(rng: np.random.Generator, count: int, rows: int) -> Floats:
    """Half uniform and half log-uniform, so that features a few rows wide are tried too."""
    share, choice = rng.random((2, count))
    factors: Floats = np.where(choice < 0.5, share, float(rows) ** -share * _BELOW_ONE)
    return factors


def _sorted(values: Floats, usable: Mask, count: int) -> tuple[Floats, Indices, Indices]:
    """Each point's usable values in order, how many it has, and its row in the table."""
    table = np.sort(np.where(usable, values, np.nan), axis=1)
    rows = np.arange(count) if len(table) > 1 else np.zeros(count, dtype=np.intp)
    return table, usable.sum(axis=1)[rows], rows


def _ranked(rng: np.random.Generator, sizes: Floats, count: int) -> Floats:
    """One of each point's sizes."""
    table, usable, rows = _sorted(sizes, (sizes > 0) & (sizes < np.inf), count)
    return table[rows, (_low_shares(rng, count, sizes.shape[1]) * usable).astype(np.intp)]


def _change(rng: np.random.Generator, values: Floats, count: int) -> Floats:
    """How much each point's values change over some stretch of the rows."""
    table, usable, rows = _sorted(values, np.isfinite(values), count)
    last = np.maximum(usable - 1, 0)
    length = np.ceil(_low_shares(rng, count, values.shape[1]) * last).astype(np.intp)
    first = (np.clip(2 * rng.random(count) - _FROM_START, 0, 1) * (last - length)).astype(np.intp)
    changes: Floats = table[rows, first + length] - table[rows, first]
    return changes


def _size_or_change(rng: np.random.Generator, values: Floats, count: int) -> Floats:
    """On calendar years, a rate is set by how much x changes, not by how large it is."""
    change, size = _change(rng, values, count), _ranked(rng, np.abs(values), count)
    return np.where((change > 0) & (rng.random(count) < _BY_CHANGE), change, size)


def _rows_to_explain(rng: np.random.Generator, misfit: Misfit) -> Indices:
    """A row for each point: where the residuals are large, and unless `sharp`, half at random."""
    residuals = misfit.residuals
    squares = np.square(residuals / np.abs(residuals).max(axis=1, keepdims=True))
    squares = np.where(np.isfinite(squares), squares, 1.0)
    if misfit.sharp:
        totals = np.cumsum(2 * squares**2 / np.vecdot(squares, squares)[:, None])
    else:
        totals = np.cumsum(squares / squares.sum(axis=1, keepdims=True) + 1 / squares.shape[1])
    drawn = np.searchsorted(totals, 2 * (misfit.owners + rng.random(len(misfit.owners))))
    rows: Indices = drawn % squares.shape[1]
    return rows


# What a parameter of unknown meaning may be, with more draws for the commoner meanings.
_MIXTURE = {
    "pure number": 0.18,
    "position": 0.13,
    "position beyond": 0.05,
    "width": 0.10,
    "rate": 0.18,
    "height": 0.12,
    "product of units": 0.10,
    "any": 0.06,
    "physical constant": 0.08,
}
_POSITIVE_UNKNOWN = 0.8  # as for _POSITIVE
_JITTER = 0.02  # of the span, so that a position is not exactly on a row, where 1/(x-m) fails
_UNIT_DECADES = -1, 1  # round 1, or round a product of units
# Features from a hundredth of the span of x to a few spans: as widths, and as their inverses.
_WIDTH_DECADES, _RATE_DECADES = (-2, 0.5), (-0.8, 2)
_HEIGHT_DECADES = -1, 0.5  # of the largest y: one term of several, or a plateau not yet reached
_MOST_X_POWER, _Y_POWERS = 2, (-1, 0, 1, 1)  # units such as y/x^2; y is oftenest on top
_CONSTANT_DECADES = -25, 25  # which take in Boltzmann's constant and Avogadro's number
_BOUNDED_DECADES = 0, -6  # of a range with no negative part, as 0<k<1000 may well hold 0.01
# The standard deviation puts 87 % of draws within the paper's 1e-6 to 1e6.
_ANY_DECADES, _ANY_NEGATIVE = 4, 0.3


class DataScales:
    """Draws for a parameter of unknown meaning."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._columns = [*problem.columns.values()] or [np.ones(1)]
        self._spans = np.array([np.ptp(column) or 1.0 for column in self._columns])
        self._sizes = np.array([np.abs(column).max() or 1.0 for column in self._columns])
        self._height = float(np.abs(problem.y).max()) or 1.0

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        which = rng.integers(len(self._columns))
        column, span, size = self._columns[which], self._spans[which], self._sizes[which]
        spread, choice, side = rng.random((3, count))
        x_power = rng.integers(-_MOST_X_POWER, _MOST_X_POWER + 1, count)
        y_power = rng.choice(_Y_POWERS, count)
        signs = np.where(side < _POSITIVE_UNKNOWN, 1.0, -1.0)
        near_one, width = _log_uniform(spread, _UNIT_DECADES), _log_uniform(spread, _WIDTH_DECADES)
        below, above = column.min() - span * width, column.max() + span * width
        options = {
            "pure number": signs * near_one,
            "position": rng.choice(column, count) + span * _JITTER * (spread - 0.5),
            "position beyond": np.where(side < 0.5, below, above),
            "width": signs * span * width,
            "rate": signs / span * _log_uniform(spread, _RATE_DECADES),
            "height": signs * self._height * _log_uniform(spread, _HEIGHT_DECADES),
            "product of units": signs * self._height**y_power * size**x_power * near_one,
            "any": _any_magnitude(rng, count),
            "physical constant": signs * _log_uniform(spread, _CONSTANT_DECADES),
        }
        picked = np.searchsorted(np.cumsum([*_MIXTURE.values()][:-1]), choice)
        drawn: Floats = np.choose(picked, [options[meaning] for meaning in _MIXTURE])
        return drawn

    def points(self, rng: np.random.Generator, count: int) -> Floats:
        """Whole points, within the bounds."""
        indices = range(len(self._problem.names))
        drawn = [self.confine(rng, index, self.draw(rng, count)) for index in indices]
        return np.reshape(drawn, (len(drawn), count)).T.copy()

    def confine(self, rng: np.random.Generator, index: int, values: Floats) -> Floats:
        """The values, with those that are undefined or out of bounds brought inside."""
        lower, upper = self._problem.lower[index], self._problem.upper[index]
        bad = ~(np.isfinite(values) & (values >= lower) & (values <= upper))
        if not bad.any():
            return values
        count = int(bad.sum())
        outside = np.where(np.isfinite(values[bad]), values[bad], _any_magnitude(rng, count))
        if np.isfinite(upper - lower):
            share = rng.random(count)
            if lower >= 0:
                share = np.where(
                    rng.random(count) < 0.5, share, _log_uniform(share, _BOUNDED_DECADES)
                )
            inside = lower + share * (upper - lower)
        elif lower > -np.inf:
            inside = lower + np.abs(outside - lower)
        else:
            inside = upper - np.abs(outside - upper) if upper < np.inf else outside
        values[bad] = np.clip(inside, lower, upper)
        return values


def _any_magnitude(rng: np.random.Generator, count: int) -> Floats:
    """The paper's log space, with both signs and no hard limits."""
    sizes = 10 ** (_ANY_DECADES * rng.standard_normal(count))
    return np.copysign(sizes, rng.random(count) - _ANY_NEGATIVE)


class EmpiricalDistribution:
    """Each parameter's distribution, as a sample of it shows."""

    def __init__(self, sample: Floats) -> None:
        self._table = np.sort(sample, axis=0).T
        self._levels = np.linspace(0, 1, len(sample))

    def cdf(self, points: Floats) -> Floats:
        columns = [
            np.interp(points[..., at], values, self._levels)
            for at, values in enumerate(self._table)
        ]
        return np.stack(columns, axis=-1)

    def quantile(self, levels: Floats) -> Floats:
        columns = [
            np.interp(levels[..., at], self._levels, values)
            for at, values in enumerate(self._table)
        ]
        return np.stack(columns, axis=-1)
