"""The few points that draw a fitted curve, its band and its peaks, over the rows in the fit."""

from dataclasses import dataclass

import numpy as np

from sfa_xl.base import Floats, Indices, SfaError
from sfa_xl.fitting import Analysis
from sfa_xl.models import READING
from sfa_xl.report.sheets._chart_geometry import (
    axis_for,
    corners,
    evenly,
    fine_grid,
    zero_on_log_axis,
)
from sfa_xl.report.sheets._description import Axis

_BAND_POINTS = 150
SAME_CURVE, _ANOTHER_BRANCH = 1e-3, 0.1  # of the range of the fitted values
_BRANCH_LEVELS, _BRANCH_POINTS = 5, 300


@dataclass(frozen=True)
class Line:
    """`band` is empty, or the limits below and above the line."""

    x: Floats
    y: Floats
    band: tuple[Floats, ...] = ()


def fitted_line(fit: Analysis, log: bool) -> Line:
    """With the band if one was asked for. The fit has one predictor."""
    ((name, x),) = fit.job.columns.items()
    if not len(drawn := _drawn_rows(fit, log)):
        return Line(np.empty(0), np.empty(0))
    # A curve from a blank goes on to where its 0 is drawn.
    has_blank = log and fit.job.model.independent_rows and (x[~fit.job.is_left_out] == 0).any()
    reach = np.append(x[drawn], zero_on_log_axis(x)) if has_blank else x[drawn]
    grid, rows = _grid(reach, log), None
    curve = _between_rows(fit, name, grid, x[drawn], fit.fitted[drawn])
    if curve is None:
        grid, first = np.unique(x[drawn], return_index=True)
        rows = drawn[first]
        curve = fit.fitted[rows]
    kept, curve = _simplified(fit, grid, curve, log)
    band: tuple[Floats, ...] = ()
    if fit.job.options.band != "none":
        kept = np.union1d(kept, evenly(len(grid), _BAND_POINTS))
        options = fit.job.options
        found = fit.curve.band(
            {name: grid[kept] if rows is None else x}, options.band, options.level
        )
        wanted = slice(None) if rows is None else rows[kept]
        band = (found.lower[wanted], found.upper[wanted]) if np.isfinite(found.lower).any() else ()
    return Line(grid[kept], curve[kept], band)


def branch_lines(fit: Analysis, log: bool) -> list[Line]:
    """An implicit curve, if the rows lie on several of its branches and no one line can draw it.

    Each line is the solution nearest to one level of y, and breaks where that changes branch.
    """
    ((name, x),), drawn = fit.job.columns.items(), _drawn_rows(fit, log)
    if not (fit.job.model.needs_readings and len(drawn)):
        return []
    x, y, fitted = x[drawn], fit.job.y[drawn], fit.fitted[drawn]
    order, apart = np.argsort(x), _ANOTHER_BRANCH * np.ptp(y)
    followed = fit.curve.values({name: x[order[1:]], READING: fitted[order[:-1]]})
    if not (np.abs(followed - fitted[order[1:]]) > apart).any():
        return []
    grid = np.linspace(x.min(), x.max(), _BRANCH_POINTS)
    lines: list[Line] = []
    for level in np.linspace(y.min(), y.max(), _BRANCH_LEVELS):
        curve = fit.curve.values({name: grid, READING: np.full(len(grid), level)})
        is_new = ~np.any([np.isclose(curve, each.y) for each in lines] or [np.isnan(curve)], axis=0)
        if (is_new & np.isfinite(curve)).any():
            jumps = np.abs(np.diff(curve, prepend=curve[0])) > apart
            lines.append(Line(grid, np.where(jumps, np.nan, curve)))
    return lines


def peak_lines(fit: Analysis, log: bool) -> list[Line]:
    """The baseline, then each peak upon it. Nothing for a fit with no peaks."""
    peaks, drawn = fit.peaks, _drawn_rows(fit, log)
    if not peaks or not len(drawn):
        return []
    ((name, x),) = fit.job.columns.items()
    grid, lines = _grid(x[drawn], log), []
    for model in (peaks[0].baseline, *(each.alone for each in peaks)):
        values = model.values(fit.assessment.point[None], {name: grid})[0]
        kept, curve = _simplified(fit, grid, values, log)
        lines.append(Line(grid[kept], curve[kept]))
    return lines


def _drawn_rows(fit: Analysis, log: bool) -> Indices:
    (x,) = fit.job.columns.values()
    return np.flatnonzero(~fit.job.is_left_out & ((x > 0) | (not log)))


def _grid(x: Floats, log: bool) -> Floats:
    return np.unique(10 ** fine_grid(np.log10(x))) if log else fine_grid(x)


def _simplified(fit: Analysis, grid: Floats, curve: Floats, log: bool) -> tuple[Indices, Floats]:
    """The points worth drawing, and the curve with a gap at each pole."""
    axis = axis_for("", worth_showing(curve, fit))
    shown = within_reach(curve, axis)
    kept = corners(np.log10(grid) if log else grid, shown, (axis.high or 0) - (axis.low or 0))
    return kept, np.where(np.isnan(shown), np.nan, curve)


def _between_rows(
    fit: Analysis, name: str, grid: Floats, x: Floats, fitted: Floats
) -> Floats | None:
    """None for a model whose values depend on which rows it is given, as a running sum's do."""
    if fit.job.model.independent_rows:
        return fit.curve.values({name: grid})
    try:
        curve = fit.curve.values({name: grid})
    except SfaError:
        return None
    agrees = np.abs(np.interp(x, grid, curve) - fitted) <= SAME_CURVE * np.ptp(fitted)
    return curve if agrees.all() else None


def worth_showing(curve: Floats, fit: Analysis) -> Floats:
    """The fitted values, and as much of the curve as does not squash the data, as a pole would."""
    kept = ~fit.job.is_left_out
    fitted = fit.fitted[kept & np.isfinite(fit.fitted)]
    data = np.concatenate([fit.job.y[kept], fitted])
    low, high = data.min(), data.max()
    reach = high - low
    return np.concatenate([data, curve[np.isfinite(curve)].clip(low - reach, high + reach)])


def within_reach(curve: Floats, axis: Axis) -> Floats:
    """The curve cut off just outside the chart, and broken where it jumps across a pole."""
    low, high = axis.low or 0.0, axis.high or 0.0
    spare = (high - low) / 10
    near = np.where(np.isfinite(curve), curve.clip(low - spare, high + spare), np.nan)
    jumps = np.abs(np.diff(near, prepend=near[:1])) > high - low + spare
    return np.where(jumps, np.nan, near)
