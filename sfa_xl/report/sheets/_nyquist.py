"""The Nyquist chart of a complex response: minus its imaginary part against its real part."""

from collections.abc import Mapping

import numpy as np

from sfa_xl.base import Floats
from sfa_xl.fitting import Analysis, responses_of
from sfa_xl.models import SeveralFormulas
from sfa_xl.report.sheets import _styles as styles
from sfa_xl.report.sheets._chart_geometry import axis_for, evenly, suits_log
from sfa_xl.report.sheets._description import Mark
from sfa_xl.report.sheets._plots import Plot, Trace

_MOST_POINTS, _CURVE_POINTS = 500, 300


def nyquist_plots(fits: Mapping[str, Analysis]) -> list[Plot]:
    """One chart, with as many of the fits as there are colours; or none, for any other model."""
    model = next(iter(fits.values())).job.model
    if not (isinstance(model, SeveralFormulas) and (parts := model.complex_parts)):
        return []
    (real, imaginary, sign), traces = parts, []
    for (name, fit), colour in zip(fits.items(), styles.PALETTE, strict=False):
        responses = responses_of(fit)
        if {real, imaginary} <= responses.keys():
            pair = responses[real], responses[imaginary]
            (x, y), (along, up) = _readings(*pair), _curve(*pair)
            traces += [
                Trace("" if name else "Data", Mark.POINTS, colour, x, -sign * y),
                Trace(
                    name or "Fitted curve",
                    Mark.LINE,
                    colour if name else styles.ORANGE,
                    along,
                    -sign * up,
                ),
            ]
    traces = [each for each in traces if len(each.x)]
    if not any(each.mark is Mark.POINTS for each in traces):
        return []
    across = axis_for(real, np.concatenate([each.x for each in traces]))
    heights = np.concatenate([each.y for each in traces])
    upward = axis_for("−" * (sign > 0) + imaginary, heights)
    return [Plot("Nyquist chart", across, upward, tuple(traces), to_scale=True)]


def _readings(real: Analysis, imaginary: Analysis) -> tuple[Floats, Floats]:
    """Of the rows that have both parts in the fit."""
    _, ones, others = np.intersect1d(real.problem.rows, imaginary.problem.rows, return_indices=True)
    shown = evenly(len(ones), _MOST_POINTS)
    return real.problem.y[ones[shown]], imaginary.problem.y[others[shown]]


def _curve(real: Analysis, imaginary: Analysis) -> tuple[Floats, Floats]:
    """Along the predictor with the most values, with a gap between the levels of any others."""
    columns = real.problem.columns
    name = max(columns, key=lambda each: len(np.unique(columns[each])))
    x, held = columns[name], [each for each in columns if each != name]
    is_log = suits_log(x) and x.min() > 0
    grid = np.append(
        (np.geomspace if is_log else np.linspace)(x.min(), x.max(), _CURVE_POINTS), np.nan
    )
    levels = np.unique(np.column_stack([0 * x, *(columns[each] for each in held)]), axis=0)
    levels = levels[: len(styles.PALETTE), 1:]
    places = {each: np.repeat(levels[:, at], len(grid)) for at, each in enumerate(held)}
    places[name] = np.tile(grid, len(levels))
    return real.curve.values(places)[:-1], imaginary.curve.values(places)[:-1]
