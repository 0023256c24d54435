"""The chart of a panel's data and fitted curves, and that of their residuals.

Curves of one predictor are drawn against it. Any others are drawn as observed against fitted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sfa_xl.base import Floats, Indices, Mask
from sfa_xl.fitting import Analysis
from sfa_xl.report._facts import level_text, residual_name
from sfa_xl.report.sheets import _styles as styles
from sfa_xl.report.sheets._chart_geometry import (
    axis_for,
    date_axis,
    evenly,
    suits_log,
    telling_rows,
    zero_on_log_axis,
)
from sfa_xl.report.sheets._description import Axis, Mark
from sfa_xl.report.sheets._fitted_lines import (
    branch_lines,
    fitted_line,
    peak_lines,
    within_reach,
    worth_showing,
)
from sfa_xl.report.sheets._panels import Panel
from sfa_xl.report.sheets._plots import Plot, Trace

LEFT_OUT = "○ Left out"  # its key is a character, since LibreOffice draws no hollow key

_MOST_POINTS, _LEAST_POINTS = 2000, 500  # of a chart, and of each of its curves
_MOST_HOLLOW = 60  # of each curve; they cannot be drawn small, and more would run together
_CROWDED = 400
_DOTS = 450
_LONGEST_NAME = 40
_MOST_SPECTRA = 3  # on a chart that shows their peaks
# In ranges of the fitted data. A left-out point further off than this would squash them.
_REACH = 3
_REPLICATED = 0.5  # the share of rows that must repeat an x for error bars to be suggested
_PEAK_COLOURS = styles.PALETTE[2:-1]  # not those of the data, the curve or the baseline


class PanelCharts:
    """With `same_data` the curves are rival models, and the points are drawn once, in grey."""

    def __init__(self, panel: Panel, *, same_data: bool = False) -> None:
        self._panel, self._same_data = panel, same_data
        self._names = [_short(name) for name in panel.curves]
        self._fits = list(panel.curves.values())
        self._job = job = self._fits[0].job
        self._is_curve, self._is_alone = len(job.inputs) == 1, len(self._fits) == 1
        self._notes: list[str] = []
        self._has_known_bars = (
            self._is_curve and bool(job.x_errors) and job.options.error_bars == "none"
        )

        places = [self._place_of(fit) for fit in self._fits]
        fitted = np.concatenate([x[_kept(fit)] for x, fit in zip(places, self._fits, strict=True)])
        self._x_title = next(iter(job.inputs.values()))
        self._dated = self._is_curve and self._x_title in job.data.reading.dates
        if self._is_curve:
            self._log = suits_log(fitted) and not self._dated
        else:
            observed = np.concatenate([fit.problem.y for fit in self._fits])
            self._log = suits_log(observed) and bool(min(observed.min(), fitted.min()) > 0)
        *self._x, self._stray_x = self._with_zero_moved([*places, panel.strays[0]])
        self._shown = [self._thinned(fit, x) for fit, x in zip(self._fits, self._x, strict=True)]

        self._is_crowded = self._is_alone and len(self._shown[0]) > _CROWDED
        lone = styles.PALE_BLUE if self._is_crowded else styles.BLUE
        self._inks = (lone,) if self._is_alone else styles.PALETTE

    def _place_of(self, fit: Analysis) -> Floats:
        return next(iter(fit.job.columns.values())) if self._is_curve else fit.fitted

    def _with_zero_moved(self, places: list[Floats]) -> list[Floats]:
        every = np.concatenate(places)
        if not (self._log and self._is_curve and (every == 0).any()):
            return places
        at = zero_on_log_axis(every)
        self._notes.append(
            f"A log axis has no 0, so rows where {self._x_title} is 0 are drawn at {at:g}."
        )
        return [np.where(x == 0, at, x) for x in places]

    def _thinned(self, fit: Analysis, x: Floats) -> Indices:
        rows = np.flatnonzero(_kept(fit))
        most = max(_MOST_POINTS // len(self._fits), _LEAST_POINTS)
        shown = rows[telling_rows(x[rows], fit.scaled_residuals[rows], most)]
        if len(shown) < len(rows):
            count = f"{len(shown):,} of the {len(rows):,} rows"
            self._notes.append(
                f"The charts are thinned to {count if self._is_alone else f'{most:,} rows a curve'}"
                ": evenly spread, plus those that fit worst. The fit used every row."
            )
        return shown

    def plots(self, title: str = "", *, unknowns: bool = False) -> tuple[Plot, Plot]:
        """The data, and the residuals. With `unknowns`, what was read off the curve is marked."""
        points = list(self._points())
        lines, heights = self._lines() if self._is_curve else ([], [])
        across = np.concatenate([x[_kept(f)] for x, f in zip(self._x, self._fits, strict=True)])
        heights += [fit.problem.y for fit in self._fits]
        for each in points:
            if each.error is not None and each.error_is_across:
                ends = np.concatenate([each.x - each.error, each.x + each.error])
                across = np.append(across, ends[(ends > 0) | (not self._log)])
            elif each.error is not None:
                heights += [each.y - each.error, each.y + each.error]
        up = np.concatenate(heights)
        hollow = list(self._left_out(across, up))
        marks = [*self._outliers([fit.job.y for fit in self._fits]), *hollow]
        marks += _unknowns(self._fits[0], across) if unknowns else []
        across = np.concatenate([across, *(each.x for each in hollow)])
        up = np.concatenate([up, *(each.y for each in hollow)])

        if self._is_curve:
            x_axis, y_axis = self._x_axis(across), axis_for(self._panel.y_title, up)
            lines = [replace(each, y=within_reach(each.y, y_axis)) for each in lines]
            title = title or "Data and fitted curve" + "s" * (not self._is_alone)
        else:
            both = np.concatenate([across, up])
            x_axis, y_axis = (
                axis_for(f"{kind} {self._panel.y_title}", both, self._log)
                for kind in ("Fitted", "Observed")
            )
            lines = [self._agreement(both)]
            title = title or "Observed against fitted"
        dots = [_dots_along(lines[0], x_axis, y_axis)] if self._is_crowded else []
        traces = tuple(each for each in (*dots, *points, *lines, *marks) if len(each.x))
        title = self._subtitled(title)
        if self._has_known_bars:
            self._notes.append("The bars are one sigma each way, in x and in y.")
        elif not self._is_alone and any(each.error is not None for each in points):
            title += f" (mean ± {self._job.options.error_bars.upper()})"
        return Plot(title, x_axis, y_axis, traces, tuple(self._notes)), self._residuals(x_axis)

    def _subtitled(self, title: str) -> str:
        return f"{title}, {self._panel.subtitle}" if self._panel.subtitle else title

    def _x_axis(self, across: Floats) -> Axis:
        if self._dated:
            return date_axis(self._x_title, across)
        return axis_for(self._x_title, across, self._log, margin=0)

    def _with_data(self) -> Iterator[tuple[str, Analysis, Floats, Indices, str]]:
        """Each curve whose points are drawn: its name, fit, places, shown rows and colour."""
        inks = [styles.GREY] if self._same_data and not self._is_alone else self._inks
        return zip(self._names, self._fits, self._x, self._shown, inks, strict=False)

    def _points(self) -> Iterator[Trace]:
        """The readings, or their means. A mean counts every row in the fit, outliers too."""
        bars, is_one = self._job.options.error_bars, self._is_alone or self._same_data
        repeats = [_repeats(fit) for fit in self._fits]
        repeated = np.concatenate([np.bincount(each)[each] > 1 for each in repeats])
        if bars == "none" and repeated.mean() >= _REPLICATED and not self._has_known_bars:
            self._notes.append(
                "To draw means with error bars, add the option error_bars=sd or sem."
            )
        elif bars != "none" and not repeated.any():
            self._notes.append("There are no error bars, since no reading has a replicate.")
        for (name, fit, x, shown, ink), sets in zip(self._with_data(), repeats, strict=False):
            label = "Data" if is_one else "" if self._is_curve else name
            if bars == "none" or not repeated.any():
                rows = shown[~fit.is_outlier[shown]]
                points = Trace(label, Mark.POINTS, ink, x[rows], fit.job.y[rows])
                yield from _with_bars(points, fit, rows) if self._has_known_bars else [points]
                continue
            places, means, errors = _means(sets, x[_kept(fit)], fit.job.y[_kept(fit)], bars)
            some = evenly(len(places), len(shown))
            label = f"Mean ± {bars.upper()}" if is_one else label
            yield Trace(label, Mark.POINTS, ink, places[some], means[some], errors[some])

    def _outliers(self, heights: Sequence[Floats]) -> list[Trace]:
        across, up = [], []
        for (_, fit, x, shown, _), y in zip(self._with_data(), heights, strict=False):
            rows = shown[fit.is_outlier[shown]]
            across.append(x[rows])
            up.append(y[rows])
        x, y = np.concatenate(across), np.concatenate(up)
        return [Trace("Likely outlier", Mark.FLAGGED_POINTS, styles.RED, x, y)] if len(x) else []

    def _left_out(self, across: Floats, up: Floats) -> Iterator[Trace]:
        sets = [
            (x[fit.job.is_left_out], fit.job.y[fit.job.is_left_out], ink)
            for _, fit, x, _, ink in self._with_data()
        ]
        name = LEFT_OUT
        for x, y, ink in (*sets, (self._stray_x, self._panel.strays[1], styles.GREY)):
            near = _is_near(x, across, self._log) & _is_near(
                y, up, self._log and not self._is_curve
            )
            if not near.all():
                self._notes.append("Left-out points that lie far from the rest are off the chart.")
            if near.sum() > _MOST_HOLLOW:
                self._notes.append(f"At most {_MOST_HOLLOW} left-out points of a curve are drawn.")
            if near.any():
                rows = np.flatnonzero(near)[evenly(int(near.sum()), _MOST_HOLLOW)]
                yield Trace(name, Mark.HOLLOW_POINTS, ink, x[rows], y[rows])
                name = ""

    def _lines(self) -> tuple[list[Trace], list[Floats]]:
        """Each curve with its band and its peaks, and the heights that the chart should hold."""
        traces, heights, kind = [], [], self._job.options.band
        colours = (styles.ORANGE,) if self._is_alone else styles.PALETTE
        for name, fit, colour in zip(self._names, self._fits, colours, strict=False):
            line, *others = branch_lines(fit, self._log) or [fitted_line(fit, self._log)]
            own = [Trace(name or "Fitted curve", Mark.LINE, colour, line.x, line.y)]
            own += [Trace("", Mark.LINE, colour, each.x, each.y) for each in others]
            legend = f"{level_text(fit.job)} {kind} band" * (fit is self._fits[-1])
            ink = styles.GREY if self._is_alone else colour
            for label, limit in zip((legend, ""), line.band, strict=False):
                own.append(Trace(label, Mark.DASHED_LINE, ink, line.x, limit))
            if kind != "none" and others:
                self._notes.append(f"The {kind} band's limits for each row are on the Data sheet.")
            elif kind != "none" and not line.band:
                whose = "the fit" if self._is_alone else name
                self._notes.append(f"There is no {kind} band, since {whose} has no errors to give.")
            own += self._peaks(fit, colour)
            heights.append(worth_showing(np.concatenate([each.y for each in own]), fit))
            traces += own
        return traces, heights

    def _peaks(self, fit: Analysis, colour: str) -> list[Trace]:
        """A lone peak is the curve itself, and needs only its baseline."""
        if len(self._fits) > (1 if self._same_data else _MOST_SPECTRA):
            return []
        if not (lines := peak_lines(fit, self._log)):
            return []
        base, peaks = lines[0], lines[1:] if len(lines) > 2 else []
        if not self._is_alone:
            return [Trace("", Mark.THIN_LINE, colour, each.x, each.y) for each in peaks]
        traces = []
        for index, each in enumerate(peaks):
            ink = _PEAK_COLOURS[index % len(_PEAK_COLOURS)]
            name = (
                f"Peak {index + 1}" if len(peaks) <= len(_PEAK_COLOURS) else "Peaks" * (not index)
            )
            ink = ink if len(peaks) <= len(_PEAK_COLOURS) else _PEAK_COLOURS[0]
            traces.append(Trace(name, Mark.DASHED_LINE, ink, each.x, each.y))
        return [*traces, Trace("Baseline", Mark.THIN_LINE, styles.GREY, base.x, base.y)]

    def _agreement(self, both: Floats) -> Trace:
        if (kind := self._job.options.band) != "none" and self._is_alone:
            self._notes.append(f"The {kind} band's limits for each row are on the Data sheet.")
        ends = np.array([np.nanmin(both), np.nanmax(both)])
        colour = styles.ORANGE if self._is_alone else styles.GREY
        return Trace("Perfect agreement", Mark.LINE, colour, ends, ends)

    def _residuals(self, x_axis: Axis) -> Plot:
        """Of the rows in the fit, one by one. Rival models do not agree on the outliers."""
        residuals = [fit.scaled_residuals for fit in self._fits]
        traces = []
        curves = zip(self._names, self._fits, self._x, self._shown, self._inks, strict=False)
        for (name, fit, x, shown, ink), y in zip(curves, residuals, strict=True):
            rows = shown if self._same_data else shown[~fit.is_outlier[shown]]
            traces.append(Trace(name * (not self._is_alone), Mark.POINTS, ink, x[rows], y[rows]))
        ends = np.array([x_axis.low, x_axis.high], dtype=float)
        colour = styles.ORANGE if self._is_alone else styles.GREY
        traces.append(Trace("", Mark.THIN_LINE, colour, ends, np.zeros(2)))
        if not self._same_data:
            traces += [replace(each, name="") for each in self._outliers(residuals)]
        up = np.concatenate([each.y for each in traces])
        weighted = self._job.weights is not None
        y_title = "√weight × residual" if weighted else "Observed − fitted"
        title = "Weighted residuals" if weighted else "Residuals"
        if own_name := residual_name(self._job):
            title, y_title = "Residuals", own_name
        title = self._subtitled(title)
        y_axis = axis_for(y_title, np.concatenate([up, -up]))
        return Plot(title, x_axis, y_axis, tuple(each for each in traces if len(each.x)))


def _with_bars(points: Trace, fit: Analysis, rows: Indices) -> list[Trace]:
    """A series has bars one way only, so the points are drawn twice."""
    (across,), weights = fit.job.x_errors.values(), fit.job.weights
    assert weights is not None
    return [
        replace(points, error=weights[rows] ** -0.5),
        replace(points, name="", error=across[rows], error_is_across=True),
    ]


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def _kept(fit: Analysis) -> Mask:
    return ~fit.job.is_left_out


def _repeats(fit: Analysis) -> Indices:
    """A number for each row in the fit, which its replicates share."""
    columns = [column[_kept(fit)] for column in fit.job.columns.values()]
    if len(columns) == 1:  # much quicker than by rows
        return np.unique(columns[0], return_inverse=True)[1]
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()


def _means(sets: Indices, x: Floats, y: Floats, bars: str) -> tuple[Floats, Floats, Floats]:
    """Each set's place, mean, and sample SD or standard error. One reading alone has neither."""
    counts = np.bincount(sets)
    means = np.bincount(sets, y) / counts
    with np.errstate(all="ignore"):
        errors = np.sqrt(np.bincount(sets, np.square(y - means[sets])) / (counts - 1))
    places = x[np.unique(sets, return_index=True)[1]]
    return places, means, errors / np.sqrt(counts) if bars == "sem" else errors


def _is_near(values: Floats, data: Floats, log: bool) -> Mask:
    with np.errstate(all="ignore"):
        values, data = (np.log(values), np.log(data)) if log else (values, data)
    low, high = np.nanmin(data), np.nanmax(data)
    reach = _REACH * ((high - low) or abs(high))
    return np.asarray((low - reach <= values) & (values <= high + reach))


def _unknowns(fit: Analysis, across: Floats) -> list[Trace]:
    low, high = across.min(), across.max()
    read = [(each.x, each.y) for _, each in fit.inverses if low <= each.x <= high]
    x, y = np.array(read).reshape(-1, 2).T
    y = fit.job.on_fitted_scale(y, {}) if len(y) else y
    return [Trace("Read off the curve", Mark.FLAGGED_POINTS, styles.GREEN, x, y)]


def _dots_along(line: Trace, x_axis: Axis, y_axis: Axis) -> Trace:
    """LibreOffice draws all points over all lines, and earlier series over later ones.

    So only a first series of dots shows the line through a crowd. Excel puts the line on top.
    """
    x = (np.geomspace if x_axis.log else np.linspace)(line.x[0], line.x[-1], _DOTS)
    scale = np.log if x_axis.log and not y_axis.log else np.asarray
    return Trace("", Mark.POINTS, line.colour, x, np.interp(scale(x), scale(line.x), line.y))
