"""The root of F(y) = 0 that lies nearest a reading, for every point and row at once.

Newton's method goes from each reading. Its result stands if F changes sign there, and at none of a
few places that are nearer to the reading. For the rest, F is tried on a ladder of places either
side. The nearest change of sign on each side is then closed in on by Newton's method, with
bisection wherever that strays or dawdles.

A change of sign counts only if F's slope accounts for it. That rules out a pole, a jump, and an
equation that has become an identity, whose F is nothing but rounding error. SciPy's find_root
would serve for the brackets, but its overhead alone is several times the whole of this.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sfa_xl.base import Columns, Floats, Mask
from sfa_xl.formula import Name, Node, Program, derivative, evaluate, to_primitives, to_text

_Function = Callable[[Floats], list[Any]]  # of y: F, and perhaps its slope

_FITTED = " fitted"  # no formula can spell this name
_NEWTON_STEPS = 8  # from a reading to a curve that is anywhere near it
# As shares of a row's size. The step after one so small is rounding error. The sign is tested
# further out, where it is sure.
_CONVERGED, _BESIDE = 1e-8, 1e-7
_NEARER = np.array([0.5, -0.5, -1.0])[:, None, None]  # shares of the way from reading to root
# Distances from the reading, in spans of the readings. A pair of roots between two rungs is missed.
_RUNGS = np.concatenate([2.0 ** np.arange(-10, 3), [16, 128, 1e4, 1e8, 1e30]])
_RUNGS = np.concatenate([-_RUNGS, [0], _RUNGS])
# Multiples of the reading, for a response that spans decades, or whose logarithm is taken.
_RATIOS = np.array([-1e-3, -1e-300, 1e-300, 1e-12, 1e-3, 0.1, 0.5, 2, 10])
_MOST_STEPS, _CLOSED = 100, 1e-13  # more than bisection needs, for this share of the root
_BY_RATIO = 8  # ends further apart than this are bisected in their logarithms


class RootFinder:
    """`unknown` is the name that is solved for. Call inside `np.errstate(all="ignore")`."""

    def __init__(self, equation: Node, unknown: str, parameters: tuple[str, ...]) -> None:
        self._unknown = unknown
        self._names = [name for name in equation.names if name not in (*parameters, unknown)]
        self._values = Program([equation], parameters)
        self._slopes = Program([equation, derivative(equation, unknown)], parameters)

    def _function(self, program: Program, points: Floats, columns: Columns) -> _Function:
        return lambda y: program.bind({**columns, self._unknown: y})(points)

    def roots(self, points: Floats, columns: Columns, readings: Floats, span: float) -> Floats:
        """Population x rows; NaN where there is none. `span` is the range of all the readings."""
        start = np.broadcast_to(readings, (len(points), readings.shape[-1]))
        with_slope = self._function(self._slopes, points, columns)
        y = start
        for _ in range(_NEWTON_STEPS):
            value, slope = with_slope(y)
            step = value / slope
            y = y - step
            size = _size(y, start, span)
            if not (np.abs(step) > _CONVERGED * size).any():
                break
        width = _BESIDE * size
        places = np.concatenate([[y - width, y + width], start + _NEARER * (y - start)])
        below, above, *nearer = self._function(self._values, points, columns)(places)[0]
        own_side = np.sign(slope) * np.sign(start - y) * (np.abs(start - y) > width)
        found = _is_root(below, above, slope * width) & (np.abs(step) <= _CONVERGED * size)
        found &= ~(nearer * own_side < 0).any(axis=0)
        if not found.all():
            which, rows = np.nonzero(~found)
            own = {n: np.broadcast_to(columns[n], y.shape)[which, rows, None] for n in self._names}
            y[which, rows] = self._bracketed(points[which], own, start[which, rows, None], span)
        return y

    def _bracketed(self, points: Floats, columns: Columns, start: Floats, span: float) -> Floats:
        """Each point has one row here."""
        places = np.sort(np.hstack([start + span * _RUNGS, _nonzero(start, span) * _RATIOS]))
        values = self._function(self._values, points, columns)(places)[0]
        signs, is_undefined = np.where(values < 0, -1.0, 1.0), np.isnan(values)
        changes = (signs[:, 1:] != signs[:, :-1]) & ~is_undefined[:, 1:] & ~is_undefined[:, :-1]
        # Failing any, a root may hide between the last rung and the edge of F's domain.
        edges = is_undefined[:, 1:] != is_undefined[:, :-1]
        changes |= edges & ~changes.any(axis=1, keepdims=True)
        is_above = places[:, :-1] >= start
        sides = np.array([(changes & ~is_above)[:, ::-1], changes & is_above])
        side, which = np.nonzero(sides.any(axis=2))
        cell = sides.argmax(axis=2)[side, which]
        cell = np.where(side, cell, changes.shape[1] - 1 - cell)
        turned = is_undefined[which, cell]
        inner, outer = places[which, cell + turned], places[which, cell + ~turned]
        own = {name: column[which] for name, column in columns.items()}
        found = np.full((2, len(points)), np.nan)
        ends = inner, outer, signs[which, cell + turned], ~edges[which, cell]
        sizes = _size(inner, start[which, 0], span)
        found[side, which] = self._closed_in(points[which], own, ends, sizes)
        nearest = np.nan_to_num(np.abs(found - start.T), nan=np.inf).argmin(axis=0)
        roots: Floats = found[nearest, np.arange(len(points))]
        return roots

    def _closed_in(
        self,
        points: Floats,
        columns: Columns,
        ends: tuple[Floats, Floats, Floats, Mask],
        sizes: Floats,
    ) -> Floats:
        """F has the given sign at the first end, and the other or none at the second."""
        inner, outer, sign, crossed = ends
        y, last, slopes = _middle(inner, outer), np.abs(outer - inner), np.empty(len(inner))
        going = np.arange(len(y))
        for _ in range(_MOST_STEPS):
            if not len(going):
                break
            own, here = {name: column[going] for name, column in columns.items()}, y[going]
            found = self._function(self._slopes, points[going], own)(here[:, None])
            value, slope = (np.broadcast_to(each, (len(going), 1))[:, 0] for each in found)
            is_inner = value * sign[going] > 0
            crossed[going] |= value * sign[going] <= 0
            a = inner[going] = np.where(is_inner, here, inner[going])
            b = outer[going] = np.where(is_inner, outer[going], here)
            newton = here - value / slope
            is_brisk = (np.abs(newton - here) < last[going] / 2) & np.isfinite(slope)
            there = np.where(is_brisk & ((newton - a) * (newton - b) <= 0), newton, _middle(a, b))
            y[going], last[going], slopes[going] = there, np.abs(there - here), slope
            near = np.where(crossed[going], _CLOSED, 0.0) * np.abs(there)
            going = going[last[going] > near + _CLOSED**2 * sizes[going] * (a * b <= 0)]
        widths = _BESIDE * np.column_stack([sizes, np.abs(y)])
        places = y[:, None] + np.array([-widths, widths])
        below, above = self._function(self._values, points, columns)(places)[0]
        at_edge = crossed & np.isnan(below + above)[:, 0]
        is_root = _is_root(below, above, slopes[:, None] * widths).any(axis=1)
        return np.where(is_root | at_edge, y, np.nan)


class Transform:
    """A formula of the response, and perhaps of the predictors. A root undoes it."""

    def __init__(self, tree: Node, response: str) -> None:
        self.tree, self.response, self.text = tree, response, to_text(tree)

    def of(self, readings: Floats, columns: Columns) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(
                evaluate(to_primitives(self.tree), {**columns, self.response: readings})
            )

    def undone(self, values: Floats, columns: Columns, readings: Floats) -> Floats:
        """The response that gives these values: of several, that nearest the usual reading."""
        equation = to_primitives(self.tree) - Name(_FITTED)
        start = np.full(len(values), np.sort(readings)[len(readings) // 2])
        with np.errstate(all="ignore"):
            finder, known = RootFinder(equation, self.response, ()), {**columns, _FITTED: values}
            return finder.roots(np.empty((1, 0)), known, start, span_of(readings))[0, :]


def span_of(readings: Floats) -> float:
    return float(np.ptp(readings) or np.abs(readings).max() or 1.0)


def _nonzero(values: Floats, otherwise: float) -> Floats:
    return np.where(values == 0, otherwise, values)


def _size(y: Floats, start: Floats, span: float) -> Floats:
    """No more than the span, unless the numbers are too large for that to be resolved."""
    size = np.maximum(np.abs(y), np.abs(_nonzero(start, span)))
    sizes: Floats = np.clip(span, 1e-5 * size, size)
    return sizes


def _is_root(below: Floats, above: Floats, foretold: Floats) -> Mask:
    """Whether F is the `foretold` amount below 0 on one side and above it on the other."""
    agrees: Mask = np.abs(above - foretold) + np.abs(below + foretold) < np.abs(foretold)
    return agrees


def _middle(one: Floats, other: Floats) -> Floats:
    ratio = one / other
    is_wide = (ratio > _BY_RATIO) | ((ratio >= 0) & (ratio < 1 / _BY_RATIO) & (one != 0))
    by_ratio = np.sign(one) * np.sqrt(np.abs(one)) * np.sqrt(np.abs(other))
    return np.where(is_wide & (other != 0), by_ratio, one / 2 + other / 2)
