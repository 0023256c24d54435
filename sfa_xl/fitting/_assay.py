"""An assay: its unknowns, blank and dilutions in the table, and what the curve makes of them.

Each reading is read off the curve by itself. A sample's mean, SD and CV are those of its readings'
concentrations, after dilution. A standard's recovery is the mean read off, over its stated value.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sfa_xl.base import Floats, Mask, SfaError, did_you_mean, listed, quoted
from sfa_xl.data import Dataset, Table
from sfa_xl.fitting._analysis import Analysis
from sfa_xl.fitting._binding import Binding, is_dilution, require_column, unknowns_advice
from sfa_xl.fitting._left_out import excluded_rows
from sfa_xl.formula import number_text
from sfa_xl.inference import Inverse
from sfa_xl.options import (
    MISSING,
    Options,
    Point,
    by_predictor,
    constant,
    dilution_factor,
    incomplete_rows,
    label,
    measured,
    points_in,
    points_text,
    sample_names,
    split_outside_brackets,
)


def dilution_column(table: Table, dilution: str | None, inverse: str | None) -> str | None:
    """The one that dilution= names. Where unknowns are read off, one so headed needs no option."""
    if dilution is None:
        headed = [name for name in table.names if is_dilution(name)]
        return headed[0] if len(headed) == 1 and inverse == MISSING else None
    if constant(dilution) is not None or len(split_outside_brackets(dilution, ":")) > 1:
        return None
    return require_column(label("dilution", dilution), table, "dilution")


def with_points(
    options: Options, table: Table, binding: Binding, *, grouped: bool
) -> tuple[Options, Table]:
    """predict=, inverse=, blank= and dilution= checked, and made to stand without the table."""
    if grouped and MISSING in (options.predict, options.inverse):
        raise SfaError(
            f"predict={MISSING} and inverse={MISSING} take one curve. If the y columns are "
            "replicates, set replicates=all. Otherwise list the values, as in inverse=0.5, 2, to "
            "have them read off every curve."
        )
    x, y = list(dict.fromkeys(binding.predictors.values())), binding.response
    factors = dilution_column(table, options.dilution, options.inverse)
    if options.blank is not None and constant(options.blank) is None:
        options, table = _with_blank(options, table, y, grouped)
    if options.predict == MISSING:
        rows, places = incomplete_rows("predict", table, x, [y])
        points = _points(rows, x, sample_names(table, places))
        once = {(row, str(point)): point for row, point in zip(rows.rows, points, strict=True)}
        options = replace(options, predict=points_text("predict", list(once.values())))
    if options.inverse == MISSING:
        options = _with_unknowns(options, table, x, y, factors)
    elif factors:
        raise SfaError(
            f"A column of dilutions is for the table's own unknowns. Add inverse={MISSING}."
        )
    elif len(x) == 1 and not (grouped or options.inverse or options.predict):
        table = table.with_notes(*filter(None, [unknowns_advice(table, x[0])]))
    if options.predict is not None:
        by_predictor(options.predict, binding.predictors)
    if options.inverse is not None:
        _dilutions(options, [name for name, _ in measured(options.inverse, binding.predictors)])
    return options, table


def _points(rows: Dataset, columns: Sequence[str], names: Sequence[str]) -> list[Point]:
    keys = [""] if len(columns) == 1 else columns
    values = np.transpose([rows.columns[column] for column in columns]).tolist()
    return [Point(n, dict(zip(keys, v, strict=True))) for n, v in zip(names, values, strict=True)]


def _with_blank(options: Options, table: Table, y: str, grouped: bool) -> tuple[Options, Table]:
    if grouped:
        raise SfaError("With several curves, blank= takes a number. Give the blank's reading.")
    name, data = label("blank", options.blank or ""), table.clean([y])
    texts = [column.labels() for column in table.columns.values() if not column.holds_values]
    named = [np.char.lower(np.array(each)[data.places]) == name.lower() for each in texts]
    rows = np.any([np.zeros(len(data.rows), bool), *named], axis=0) & _counted(data, options)
    if not rows.any():
        samples = list(filter(None, dict.fromkeys(text for each in texts for text in each)))
        raise SfaError(
            f"blank= names {quoted(name)}, but no reading has that name beside it. Give a sample's "
            f"name, or the blank's reading as a number.{did_you_mean(name, samples)}"
        )
    mean = float(f"{data.columns[y][rows].mean():.15g}")
    note = f"The blank is the mean of {rows.sum()} of the readings, those of {quoted(name)}."
    return replace(options, blank=number_text(mean)), table.with_notes(note)


def _counted(data: Dataset, options: Options) -> Mask:
    counted = ~excluded_rows(data, options.exclude)
    counted[data.starred] = False
    return counted


def _with_unknowns(
    options: Options, table: Table, x: Sequence[str], y: str, factors: str | None
) -> Options:
    rows, places = incomplete_rows("inverse", table, [y], x)
    others = {name: column for name, column in table.columns.items() if name != factors}
    names = sample_names(replace(table, columns=others), places)
    if factors:
        each = [_factor(table, factors, place) for place in places]
        counts = Counter(name for name, _ in set(zip(names, each, strict=True)))
        pairs = zip(names, each, strict=True)
        names = [name if counts[name] == 1 else f"{name} (1 in {f:g})" for name, f in pairs]
        diluted = [
            Point(n, {"": f}) for n, f in dict(zip(names, each, strict=True)).items() if f != 1
        ]
        options = replace(options, dilution=points_text("dilution", diluted) or None)
    counted = _counted(rows, options)
    points = [point for point, kept in zip(_points(rows, [y], names), counted, strict=True) if kept]
    if not points:
        raise SfaError("Every unknown is starred or excluded, so there is nothing to read off.")
    return replace(options, inverse=points_text("inverse", points))


def _factor(table: Table, name: str, place: int) -> float:
    column = table.columns[name]
    (text,) = column.take(np.array([place])).labels()
    if text.lower() in ("", "-", "neat", "undiluted"):
        return 1.0
    if (factor := dilution_factor(text)) is None:
        raise column.fault(place, "which is no dilution factor. Write 10 for one part in ten.")
    return factor


def _dilutions(options: Options, names: Sequence[str]) -> list[float]:
    if options.dilution is None or constant(options.dilution) is not None:
        return [float(options.dilution or 1)] * len(names)
    factors = {point.label: point.values[""] for point in points_in("dilution", options.dilution)}
    for name in factors.keys() - names:
        raise SfaError(
            f"dilution= names {quoted(name)}, but the samples are "
            f"{listed(map(quoted, filter(None, dict.fromkeys(names)))) or 'not named'}."
        )
    return [factors.get(name, 1.0) for name in names]


# What the curve makes of them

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


def inverses(analysis: Analysis) -> list[tuple[str, Inverse]]:
    """What inverse= asks for, each answer with its label."""
    job = analysis.job
    if job.options.inverse is None or job.model.responses:
        return []
    labels, values = zip(*measured(job.options.inverse, job.inputs), strict=True)
    return list(zip(labels, analysis.inverse(np.array(values)), strict=True))


def _is_assay(analysis: Analysis) -> bool:
    """Bare values, as in inverse=50, ask where the curve crosses a level."""
    options, job = analysis.job.options, analysis.job
    if options.inverse is None or job.model.responses:
        return False
    if not {*job.inputs.values()}.isdisjoint(job.data.reading.dates):
        return False
    return bool(options.dilution) or all(n for n, _ in measured(options.inverse, job.inputs))


def samples(analysis: Analysis) -> tuple[Sample, ...]:
    if not _is_assay(analysis):
        return ()
    names, answers = zip(*inverses(analysis), strict=True)
    factors = _dilutions(analysis.job.options, names)
    found: dict[str, list[int]] = {}
    for at, name in enumerate(names):
        found.setdefault(name or str(at + 1), []).append(at)
    summaries = []
    for name, places in found.items():
        own, factor = [answers[at] for at in places], factors[places[0]]
        figures = _summary(_concentrations(analysis, [each.x for each in own]) * factor)
        sides = Counter(each.flag for each in own if each.flag)
        notes = [_outside(side, count, len(own)) for side, count in sides.items()]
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
    read = np.array([each.x for each in analysis.inverse(analysis.problem.y + job.blank)])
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
