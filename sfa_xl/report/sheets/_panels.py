"""Which curves share a chart, and what they and its axis are called.

A fit of several responses, or of a predictor with few levels, is cut into sections, each of which
is drawn as any curve is. What cannot be cut down to one predictor is left whole.
"""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from sfa_xl.base import Floats, SfaError, listed
from sfa_xl.fitting import Analysis, Job, responses_of, section
from sfa_xl.groups import Groups
from sfa_xl.models import read_model
from sfa_xl.report.sheets import _styles as styles
from sfa_xl.report.sheets._fitted_lines import SAME_CURVE

# Each curve of a chart has its own colour, and twelve such charts hold a 96-well plate.
_CURVES_TO_A_CHART, _MOST_CHARTS = len(styles.PALETTE), 12
MOST_CURVES = _CURVES_TO_A_CHART * _MOST_CHARTS
_MOST_LEVELS = 2 * _CURVES_TO_A_CHART
_FEWEST_POINTS = 3  # to a level on average, or its curve would show nothing
_READABLE = 1 / 6  # the least share of a chart's height that a response should span

_UNIT = re.compile(r"(?P<name>.*?)\s*[(\[](?P<unit>[^()\[\]]+)[)\]]\s*")
# Words that tell curves apart, and do not say what was measured.
_SPECIMENS = re.compile(
    r"(batch|col(umn)?|compound|condition|control|curve|data|day|dose|drug|exp(eriment)?|group|lot"
    r"|mouse|mutant|patient|plate|rep(licate)?|run|sample|series|set|strain|subject|test"
    r"|treat(ed|ment)|trial|well|with|[a-z])\d*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Panel:
    """`strays` are the x and y of left-out points that belong to no curve."""

    y_title: str
    curves: Mapping[str, Analysis]
    subtitle: str = ""
    strays: Floats = field(default_factory=lambda: np.empty((2, 0)))


def fit_panels(analysis: Analysis) -> list[Panel]:
    if not (responses := _headed_responses(analysis)):
        response = analysis.job.response
        if response.rstrip("_") == "y" and analysis.job.data.origins:  # a made-up name
            response = _shared_title(list(dict.fromkeys(analysis.job.data.origins)))
        response += " less blank" * bool(analysis.job.blank)
        if analysis.job.fitted_name != analysis.job.response:
            response = analysis.job.fitted_name
        return _by_level(analysis, response, "") or [Panel(response, {"": analysis})]
    by_level = [_by_level(each, name, name) for name, each in responses.items()]
    if all(by_level):
        return [panel for panels in by_level for panel in panels]
    return [Panel(_shared_title(list(each)), each) for each in _of_like_size(responses)]


def group_panels(groups: Groups) -> list[Panel]:
    """Each response has its own charts. So has each group, if it has a curve for each level."""
    fits, title = dict(list(groups.fits.items())[:MOST_CURVES]), _response_title(groups)
    responses: dict[str, dict[str, Analysis]] = {}
    for group, fit in fits.items():
        for name, each in (_headed_responses(fit) or {title: fit}).items():
            responses.setdefault(name, {})[group] = each
    panels = []
    for name, curves in responses.items():
        few = len(curves) <= _MOST_CHARTS
        by_level = [_by_level(each, name, group) for group, each in curves.items() if few]
        if few and all(by_level):
            panels += [panel for each in by_level for panel in each]
        else:
            panels += _in_parts(Panel(name, curves, name * (len(responses) > 1)))
    return panels


def _headed_responses(fit: Analysis) -> dict[str, Analysis]:
    """By the header of each one's column, which may have its unit, if it has just one."""
    headed = {}
    for name, each in responses_of(fit).items():
        headers = set(each.job.data.origins)
        headed[headers.pop() if len(headers) == 1 else name] = each
    return headed


def _in_parts(panel: Panel) -> list[Panel]:
    """As few as leave each curve a colour of its own."""
    curves = list(panel.curves.items())
    if len(curves) <= _CURVES_TO_A_CHART:
        return [panel]
    size = math.ceil(len(curves) / math.ceil(len(curves) / _CURVES_TO_A_CHART))
    parts = []
    for start in range(0, len(curves), size):
        part = dict(curves[start : start + size])
        subtitle = _joined(panel.subtitle, f"{start + 1} to {start + len(part)}")
        parts.append(replace(panel, curves=part, subtitle=subtitle))
    return parts


def _of_like_size(responses: Mapping[str, Analysis]) -> list[dict[str, Analysis]]:
    """Each joins the first chart on which all would stay readable."""
    charts: list[dict[str, Analysis]] = []
    for name, fit in responses.items():
        for chart in charts:
            heights = [each.problem.y for each in (fit, *chart.values())]
            readable = min(map(np.ptp, heights)) >= _READABLE * np.ptp(np.concatenate(heights))
            if readable and len(chart) < _CURVES_TO_A_CHART:
                chart[name] = fit
                break
        else:
            charts.append({name: fit})
    return charts


def _by_level(fit: Analysis, y_title: str, subtitle: str) -> list[Panel]:
    """The predictor with the most values goes across. Nothing if the others have too many."""
    job, columns = fit.job, fit.problem.columns
    if len(job.inputs) < 2:
        return []
    across = max(job.inputs, key=lambda name: len(np.unique(columns[name])))
    held = [name for name in job.inputs if name != across]
    places = np.unique(np.column_stack([columns[name] for name in (*held, across)]), axis=0)
    levels = np.unique(places[:, :-1], axis=0)
    if len(levels) > min(_MOST_LEVELS, len(places) / _FEWEST_POINTS):
        return []
    settings = np.column_stack([job.columns[name] for name in held])
    curves, stray = {}, np.ones(len(job.y), dtype=bool)
    for level in levels:
        part, rows = fit, (settings == level).all(axis=1)
        for name, value in zip(held, level.tolist(), strict=True):
            part = section(part, name, value)
        if not (job.model.independent_rows or _stands_alone(part, fit.fitted[rows])):
            return []
        curves[_level_name(job, held, level)] = part
        stray &= ~rows
    if len(curves) < len(levels):
        return []
    each = listed([_name_and_unit(job.inputs[name])[0] for name in held])
    strays = np.array([job.columns[across][stray], job.y[stray]])
    return _in_parts(Panel(y_title, curves, _joined(subtitle, f"at each {each}"), strays))


def _stands_alone(part: Analysis, fitted: Floats) -> bool:
    """Not if the level is an input that changes during one run, such as a valve that opens."""
    with suppress(SfaError):
        kept = ~part.job.is_left_out
        misses = np.abs(part.fitted - fitted)[kept]
        return bool(misses.max() <= SAME_CURVE * np.ptp(fitted[kept]))
    return False


def _level_name(job: Job, held: Sequence[str], level: Floats) -> str:
    texts = []
    for name, value in zip(held, level.tolist(), strict=True):
        stem, unit = _name_and_unit(job.inputs[name])
        amount = f"{value:.8g} {unit}".strip()
        texts.append(amount if unit and len(held) == 1 else f"{stem} = {amount}")
    return _joined(*texts)


def _response_title(groups: Groups) -> str:
    """Several y columns are stacked under a made-up name, beside a column that names the curves."""
    job = groups.batch.whole
    if job.fitted_name != job.response:
        return job.fitted_name
    if (job.response.rstrip("_"), groups.batch.by.rstrip("_")) != ("y", "curve"):
        return job.response
    typed = None
    with suppress(SfaError):  # a Python function's source is only its name
        typed = read_model(job.source).response
    # With by= as well, a curve is named "group: column".
    columns = [name.rpartition(": ")[2] for name in groups.batch.names]
    return _shared_title(columns, "" if typed in (None, "y", "Y") else str(typed))


def _shared_title(names: Sequence[str], typed: str = "") -> str:
    """The words and the unit that the names have in common."""
    if len(names) == 1:
        return typed or names[0]
    stems, units = zip(*map(_name_and_unit, names), strict=True)
    title = typed or _shared_words(stems) or "Response"
    shares_unit = len(set(units)) == 1 and units[0] and not _name_and_unit(title)[1]
    return f"{title} ({units[0]})" if shares_unit else title


def _shared_words(names: Sequence[str]) -> str:
    """As they are, or else without the numbers that end them. In "5 uM" the word is no response."""
    bare = [re.sub(r"(?<![^\W_])[\d.]+\s*[^\W\d_]*", " ", name) for name in names]
    for word in (r"[^\W\d_][^\W_]*", r"[^\W\d_]+"):
        first, *others = (re.findall(word, name) for name in bare)
        shared = [each for each in first if all(each in words for words in others)]
        if telling := [each for each in shared if not _SPECIMENS.fullmatch(each)]:
            return " ".join(telling)
    return ""


def _name_and_unit(header: str) -> tuple[str, str]:
    found = _UNIT.fullmatch(header)
    return (found["name"], found["unit"]) if found and found["name"] else (header, "")


def _joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))
