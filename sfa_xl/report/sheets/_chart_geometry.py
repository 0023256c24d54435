"""A chart's axes, and the few points that stand for many.

Limits and tick formats are fixed here so that every application draws the same. A linear axis
steps by 1, 2 or 5 times a power of ten. A curve is simplified as in the Ramer-Douglas-Peucker
algorithm: each straight piece is split at the point furthest from it, until none is far.
"""

import math
from dataclasses import replace

import numpy as np

from sfa_xl.base import Floats, Indices
from sfa_xl.data import FIRST_SURE_DAY
from sfa_xl.report.sheets._description import Axis

_MOST_LINEAR_TICKS = 7
_MOST_LOG_TICKS = 9
_MOST_DATE_TICKS = 6
_DATE_STEPS = (
    *(minutes / 1440 for minutes in (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720)),
    *(1, 2, 4, 7, 14, 21, 28, 35, 42, 56, 70, 91, 126, 182),
    *(years * 365.25 for years in (1, 2, 5, 10, 20, 50)),
)
_MARGIN = 0.02
# A series of dilutions: ratios that are even to this share, and that span at least this factor.
_EVEN_RATIOS, _DILUTIONS = 0.2, 30
# Applications cannot draw axes near the ends of the floating-point range.
_LARGEST_POWER = 300

MOST_CURVE_POINTS = 4000
_GRID_POINTS = 20_000
_EVEN_POINTS = 41
# A fraction of the chart's height, and less than a pixel.
_TOLERANCE = 1e-3
_ASPECT = 2.0  # a chart's width over its height


def suits_log(values: Floats) -> bool:
    """Whether the values cover decades and would crowd at the low end of a linear axis."""
    distinct = np.unique(values[values > 0])
    if len(distinct) < 4 or values.min() < 0:
        return False
    steps = np.diff(np.log(distinct))
    if np.ptp(steps) < _EVEN_RATIOS * steps.mean() and distinct[-1] / _DILUTIONS >= distinct[0]:
        return True
    return bool(distinct[-1] / 100 >= distinct[0] and np.median(distinct) < distinct[-1] / 8)


def zero_on_log_axis(values: Floats) -> float:
    """Where a 0 among these is drawn: the power of ten a decade or more below the rest."""
    return float(f"1e{math.floor(math.log10(values[values > 0].min())) - 1}")


def axis_for(title: str, values: Floats, log: bool = False, margin: float = _MARGIN) -> Axis:
    """An axis that holds every value that can be drawn on it."""
    shown = values[np.abs(values) < 10.0**_LARGEST_POWER]
    shown = shown[shown > 10.0**-_LARGEST_POWER] if log else shown
    if not len(shown):
        return Axis(title)
    low, high = float(shown.min()), float(shown.max())
    return _log_axis(title, low, high) if log else _linear_axis(title, low, high, margin)


def to_one_scale(across: Axis, up: Axis, shape: float) -> tuple[Axis, Axis]:
    """One of them lengthened, so that on a plot of this width over height a circle is round."""
    if across.low is None or across.high is None or up.low is None or up.high is None:
        return across, up
    width = max(across.high - across.low, shape * (up.high - up.low))
    middle = (across.low + across.high) / 2
    across = _linear_axis(across.title, middle - width / 2, middle + width / 2, margin=0)
    height = ((across.high or 0) - (across.low or 0)) / shape
    return across, replace(up, high=up.low + height)


def date_axis(title: str, days: Floats) -> Axis:
    """For serial days, with ticks on whole minutes, hours, days or weeks."""
    low, high = float(days.min()), float(days.max())
    rough = (high - low) / _MOST_DATE_TICKS
    step = next((each for each in _DATE_STEPS if each >= rough), None)
    if step is None or low < FIRST_SURE_DAY or high == low:
        return axis_for(title, days, margin=0)
    first = math.floor(low / min(step, 1)) * min(step, 1)
    last = first + math.ceil((high - first) / step) * step
    return Axis(title, False, first, last, step, "yyyy-mm-dd" + " hh:mm" * (step < 1))


def count_axis(title: str, last: int) -> Axis:
    """For generations and the like: logarithmic if long, since most happens early."""
    if last > 100:
        return _log_axis(title, 1, last)
    return _linear_axis(title, 0, max(last, 5), margin=0)


def _log_axis(title: str, low: float, high: float) -> Axis:
    first = math.floor(math.log10(low))
    last = max(math.ceil(math.log10(high)), first + 1)
    decades = math.ceil((last - first) / _MOST_LOG_TICKS)
    first, last = first - first % decades, last + -last % decades
    first, last = max(first, -_LARGEST_POWER), min(last, _LARGEST_POWER)
    pattern = "General" if first >= -4 and last <= 5 else "0E+00"
    return Axis(title, True, float(f"1e{first}"), float(f"1e{last}"), 10.0**decades, pattern)


def _linear_axis(title: str, low: float, high: float, margin: float) -> Axis:
    size = max(abs(low), abs(high))
    if size < 10.0**-_LARGEST_POWER:
        low, high = -1.0, 1.0
    elif high - low < 1e-13 * size:
        low, high = low - size / 10, high + size / 10
    # The margin keeps points off the frame, but never takes an axis across zero.
    spare = margin * (high - low)
    low = max(low - spare, 0) if low >= 0 else low - spare
    high = min(high + spare, 0) if high <= 0 else high + spare
    rough = (high - low) / _MOST_LINEAR_TICKS
    power = math.floor(math.log10(rough))
    digit = next((d for d in (1, 2, 5) if float(f"{d}e{power}") >= rough), None)
    digit, power = (digit, power) if digit else (1, power + 1)
    step = float(f"{digit}e{power}")
    low = float(f"{math.floor(low / step) * digit}e{power}")
    high = float(f"{math.ceil(high / step) * digit}e{power}")
    return Axis(title, False, low, high, step, _tick_format(max(-low, high), power))


def _tick_format(largest: float, step_power: int) -> str:
    """Just enough digits to tell neighbouring ticks apart."""
    power = math.floor(math.log10(largest))
    plain = power >= -3 and (power < 7 or power - step_power > 3)
    decimals = -step_power if plain else power - step_power
    digits = "0." + "0" * decimals if decimals > 0 else "0"
    return digits if plain else digits + "E+00"


def evenly(count: int, most: int) -> Indices:
    """At most `most` of range(count), evenly spaced, with both ends."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def early_then_sparse(count: int, most: int) -> Indices:
    """All of the first half of `most`, then ever more widely spaced up to the last."""
    if count <= most:
        return np.arange(count)
    early = most // 2
    later = np.geomspace(early + 1, count, most - early).round().astype(np.intp) - 1
    return np.union1d(np.arange(early), later)


def telling_rows(x: Floats, residuals: Floats, most: int) -> Indices:
    """Rows spread evenly along x, and those that fit worst, so that no outlier is hidden."""
    if len(x) <= most:
        return np.arange(len(x))
    worst = np.argsort(-np.abs(residuals), kind="stable")[: most // 100]
    return np.union1d(np.argsort(x, kind="stable")[evenly(len(x), most - len(worst))], worst)


def fine_grid(x: Floats) -> Floats:
    """An even grid over the data, plus one that is densest where the data are."""
    distinct = np.unique(x)
    ranks = np.arange(len(distinct))
    between = np.interp(np.linspace(0, ranks[-1], _GRID_POINTS), ranks, distinct)
    even = np.linspace(distinct[0], distinct[-1], _GRID_POINTS)
    return np.unique(np.concatenate([even, between, distinct[evenly(len(ranks), _GRID_POINTS)]]))


def corners(x: Floats, y: Floats, height: float) -> Indices:
    """The points of a finely sampled curve that straight lines can join with no visible error.

    Each pass adds the point furthest from each line. A gap in y (NaN) is kept, with its edges.
    """
    missing = np.isnan(y)
    edges = np.flatnonzero(missing[1:] != missing[:-1])
    kept = np.unique(np.concatenate([evenly(len(x), _EVEN_POINTS), edges, edges + 1]))
    if len(x) == len(kept) or not height > 0:
        return kept
    x, y = (x - x[0]) / (x[-1] - x[0]) * _ASPECT, np.where(missing, 0.0, y) / height
    while len(kept) <= MOST_CURVE_POINTS:
        line = np.searchsorted(kept, np.arange(len(x)), side="right") - 1
        cosine = np.cos(np.arctan2(np.diff(y[kept], append=0), np.diff(x[kept], append=x[-1])))
        error = np.abs(y - np.interp(x, x[kept], y[kept])) * cosine[line]
        error[kept] = 0
        furthest = error == np.maximum.reduceat(error, kept)[line]
        visible = np.flatnonzero(furthest & (error > _TOLERANCE))
        if not len(visible):
            return kept
        kept = np.union1d(kept, visible)
    return _envelope(y)


def _envelope(y: Floats) -> Indices:
    """For a curve that swings too fast to follow: its lowest and highest point in each strip."""
    strips = np.array_split(np.arange(len(y)), MOST_CURVE_POINTS // 2)
    return np.unique([strip[pick(y[strip])] for strip in strips for pick in (np.argmin, np.argmax)])
