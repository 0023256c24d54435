"""Central differences whose step suits each parameter, whatever its size or units.

The first step is a fixed share of the parameter. That is too short for an offset near 0, and too
long for a narrow peak far from 0. The three values that a difference uses tell which: their bend
measures the truncation error, and their change against their size the rounding error.
"""

from collections.abc import Callable

import numpy as np

from sfa_xl.base import Columns, Floats

# A step changes by at most a millionfold in each attempt, so six span any sensible units.
_ATTEMPTS, _MOST_CHANGE = 6, 1e6
_GOOD_ENOUGH = 300  # times the least error that a central difference can have, noise^(2/3)
_REAL_BEND = 10  # times the rounding error, below which a bend may be just that
_PREDICTOR_STEP = 1e-4  # of x or of its range: long enough for an integrator's error not to show


def differences(values: Callable[[Floats], Floats], points: Floats, noise: float = 2e-16) -> Floats:
    """Population x parameters x rows. `noise` is the values' relative error."""
    centre = values(points)
    result = np.full((*points.shape, centre.shape[1]), np.nan)
    alive = np.flatnonzero(np.isfinite(centre).any(axis=1))
    with np.errstate(all="ignore"):
        for index in range(points.shape[1]):
            result[alive, index] = _slopes(values, points[alive], centre[alive], index, noise)
    return result


def along(values: Callable[[Columns], Floats], columns: Columns, name: str, here: Floats) -> Floats:
    """One point's slope in a predictor. If one side has no value, the other serves."""
    x = columns[name]
    step = _PREDICTOR_STEP * np.clip(np.abs(x), _PREDICTOR_STEP * np.ptp(x), np.ptp(x))
    with np.errstate(all="ignore"):
        rise, fall = (
            side * (values({**columns, name: x + side * step})[0] - here) / step for side in (1, -1)
        )
        slopes: Floats = np.where(np.isfinite(rise + fall), (rise + fall) / 2, np.fmax(rise, fall))
    return slopes


def _largest(values: Floats) -> Floats:
    largest: Floats = np.where(np.isfinite(values), np.abs(values), 0.0).max(axis=1, initial=0.0)
    return largest


def _slopes(
    values: Callable[[Floats], Floats], points: Floats, centre: Floats, index: int, noise: float
) -> Floats:
    share = noise ** (1 / 3)
    steps = share * np.where(points[:, index] == 0, 1.0, np.abs(points[:, index]))
    best, least = np.full(centre.shape, np.nan), np.full(len(points), np.inf)
    rows = np.arange(len(points))
    for attempt in range(_ATTEMPTS):
        if not len(rows):
            break
        up, down, middle = points[rows], points[rows], centre[rows]
        up[:, index] += steps[rows]
        down[:, index] -= steps[rows]
        rise, fall = values(up) - middle, middle - values(down)
        width = (up - down)[:, index, None]
        central = (rise + fall) / width
        # At the edge of the model's domain only one side exists.
        sided = np.where(np.isfinite(rise), rise, fall) * 2 / width
        edge = (np.isfinite(middle) & ~np.isfinite(central)).any(axis=1)
        slope = np.where(np.isfinite(central), central, sided)
        change = np.maximum(_largest(slope * width), _largest(rise - fall))
        rounding = np.nan_to_num(noise * _largest(middle) / change, nan=1.0).clip(max=1.0)
        bend = np.nan_to_num(_largest(rise - fall) / change, nan=0.0).clip(max=1.0)
        stride = np.nan_to_num(change / _largest(middle), nan=1.0).clip(share, 1.0)
        error = rounding + np.where(edge, stride, bend**2)
        improved = error < least[rows]
        best[rows[improved]], least[rows[improved]] = slope[improved], error[improved]
        # The truncation error grows as the step's square, and rounding as its inverse.
        curved = bend**2 > rounding
        balance = (rounding / np.maximum(bend**2, 1e-300)) ** (1 / 3)
        longer = np.where(bend > _REAL_BEND * rounding, balance, rounding / share**2)
        factor = np.where(curved, balance, longer).clip(1 / _MOST_CHANGE, _MOST_CHANGE)
        # An overflow looks like an edge, but a shorter step gets clear of it.
        factor[edge] = 1.0 if attempt else 1 / _MOST_CHANGE
        steps[rows] *= factor
        unsettled = (error > _GOOD_ENOUGH * share**2) & (np.abs(np.log(factor)) > 1)
        rows = rows[unsettled & (improved | (error >= 1))]
    return best
