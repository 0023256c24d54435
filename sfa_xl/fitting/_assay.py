"""An assay's results: what the curve makes of its unknowns and its standards.

Each reading is read off the curve by itself. A sample's mean, SD and CV are those of its readings'
concentrations, after dilution. A standard's recovery is the mean read off, over its stated value.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sfa_xl.base import Floats
from sfa_xl.fitting._analysis import Analysis
from sfa_xl.fitting._unknowns import dilutions
from sfa_xl.options import measured

_MOST_STANDARDS = 30  # levels of x; with more, the data is no set of standards


@dataclass(frozen=True)
class Sample:
    """`mean` and `sd` are concentrations before dilution, from the `count` readings that gave one.

    `cv` is in per cent. `flag` is "below" or "above" if a reading lies outside the standards.
    """

    name: str
    count: int
    dilution: float
    mean: float
    sd: float
    cv: float
    flag: str
    note: str


@dataclass(frozen=True)
class Standard:
    """`mean` is what its readings give when read off the curve. `recovery` is in per cent."""

    stated: float
    count: int
    mean: float
    sd: float
    cv: float
    recovery: float
    note: str


def _is_assay(analysis: Analysis) -> bool:
    """Bare values, as in inverse=50, ask where the curve crosses a level."""
    options, job = analysis.job.options, analysis.job
    if options.inverse is None or job.model.responses or job.trials is not None:
        return False
    if not {*job.inputs.values()}.isdisjoint(job.data.reading.dates):
        return False
    return bool(options.dilution) or all(n for n, _ in measured(options.inverse, job.inputs))


def samples(analysis: Analysis) -> tuple[Sample, ...]:
    if not _is_assay(analysis):
        return ()
    names, answers = zip(*analysis.inverses, strict=True)
    factors = dilutions(analysis.job.options, names)
    found: dict[str, list[int]] = {}
    for at, name in enumerate(names):
        found.setdefault(name or str(at + 1), []).append(at)
    summaries = []
    for name, places in found.items():
        own, factor = [answers[at] for at in places], factors[places[0]]
        figures = _summary(_concentrations(analysis, [each.x for each in own]) * factor)
        sides = Counter(each.flag for each in own if each.flag)
        notes = [_outside(side, count, len(own)) for side, count in sides.items()]
        notes += ["The factor is below 1; write 10 for one part in ten."] * (factor < 1)
        flag = next(iter(sides), "")
        note = " ".join(filter(None, [*notes, _unread(figures[0], len(own))]))
        summaries.append(Sample(name, figures[0], factor, *figures[1:], flag, note))
    return tuple(summaries)


def standards(analysis: Analysis) -> tuple[Standard, ...]:
    """Of the readings in the fit. A standard of 0 has no recovery."""
    if not _is_assay(analysis):
        return ()
    job, (x,) = analysis.job, analysis.problem.columns.values()
    levels = np.unique(x)
    if len(levels) > _MOST_STANDARDS:
        return ()
    readings = job.readings[job.order]
    read = np.array([each.x for each in analysis.inverse(readings)])
    found = []
    for level, stated in zip(levels, _concentrations(analysis, levels).tolist(), strict=True):
        count, mean, sd, cv = _summary(_concentrations(analysis, read[x == level]))
        if stated:
            note = _unread(count, int((x == level).sum()))
            found.append(Standard(stated, count, mean, sd, cv, 100 * mean / stated, note))
    return tuple(found)


def _concentrations(analysis: Analysis, x: Sequence[float] | Floats) -> Floats:
    """In plain units, since a logarithm can be neither diluted nor given a CV."""
    with np.errstate(over="ignore"):
        return 10.0 ** np.array(x) if analysis.job.takes_log_doses else np.array(x)


def _summary(values: Floats) -> tuple[int, float, float, float]:
    values = values[np.isfinite(values)]
    mean = float(values.mean()) if len(values) else math.nan
    sd = float(values.std(ddof=1)) if len(values) > 1 else math.nan
    return len(values), mean, sd, 100 * sd / abs(mean) if mean else math.nan


def _outside(side: str, count: int, readings: int) -> str:
    where = f"{side} the {'lowest' if side == 'below' else 'highest'} standard."
    return where.capitalize() if count == readings else f"{count} of {readings} {where}"


def _unread(count: int, readings: int) -> str:
    if count == readings:
        return ""
    which = f"{readings - count} of {readings} gave" if count else "The curve gives"
    return f"{which} no single concentration."
