"""From a table to its periods: search for each count of sinusoids, choose one, and fit it.

The count k is the one with the lowest Bayesian information criterion,

    BIC = n*ln(SSE/n) + 5*k*ln(n)

An amplitude and a phase cost ln(n) each. A frequency is measured to n^-3/2, not n^-1/2, so it costs
three times as much (Djuric, IEEE Transactions on Signal Processing 44, 1996). The search ends in an
ordinary fit, which gives the standard errors.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sfa_xl.base import MAX_PERIODS, Floats, SfaError, listed
from sfa_xl.data import Table
from sfa_xl.fitting import Job, Scan, analyse, plan
from sfa_xl.formula import number_text
from sfa_xl.inference import FitWarning
from sfa_xl.models import read_model
from sfa_xl.options import OPTION, START, Assignment, Bound, Statement, resolve, statements_in
from sfa_xl.periods._result import (
    TREND_NAMES,
    Periods,
    sinusoid_names,
    sinusoid_text,
    time_text,
    trend_texts,
)
from sfa_xl.periods._searches import Stepwise, textbook_search
from sfa_xl.periods._series import (
    CLOSE_IN_BIC,
    ROUNDING_MARGIN,
    SEPARATION,
    Band,
    Series,
    Solution,
    band_for,
    polish,
)
from sfa_xl.periods._settings import TRENDS, Settings, read_settings
from sfa_xl.search import Stop

_SEARCHES = {"auto": "stepwise search", "genetic": "genetic search", "gradient": "gradient method"}


def find_periods(table: Table, options: str = "", **columns: Any) -> Periods:
    """`columns` may choose `x` and `y`, as in `prepare`."""
    settings = read_settings(statements_in(options))
    terms = TRENDS.index(settings.trend) + 1
    line = _straight_line(table, settings, columns)
    problem = line.problem
    fewest = terms + _PER_SINUSOID + 1
    if len(np.unique(problem.columns["x"])) < fewest:
        raise SfaError(
            f"A {settings.trend} trend and one period need at least {fewest} different times. "
            "Add data."
        )
    series = Series(problem.columns["x"], problem.y, problem.root_weights, terms)
    band = band_for(series, settings.shortest, settings.longest)
    choice = _choose(series, band, settings)
    # Phases and the level are those at the origin, which is useless far from the data.
    origin = float(series.times[0]) if np.abs(series.times).min() > series.span else 0.0
    account = tuple(_account(series, band, settings, choice))
    doubts = tuple(_doubts(series, choice))
    job = _final_job(line, series, band, choice.solution, origin)
    analysis, reading = analyse(job), job.data.reading
    count, notes = len(choice.solution.frequencies), (*reading.notes, *account)
    # As part of the data's history, the account reaches the report and survives a rebuild.
    history = (*notes, *(each.message for each in doubts))
    scan = Scan(analysis.sse, bool(doubts)) if analysis.outcome.stop is Stop.CONVERGED else None
    data = replace(job.data, reading=replace(reading, notes=history))
    analysis = replace(analysis, job=replace(job, data=data, scan=scan))
    return Periods(analysis, count, origin, choice.bic, notes, (*doubts, *analysis.warnings))


def _straight_line(table: Table, settings: Settings, columns: dict[str, Any]) -> Job:
    """Columns, cleaning and weights, exactly as any fit has them."""
    planned = plan("_0+_1*x", table, settings.passed_on, columns)
    if planned.is_grouped or len(planned.options.x) > 1:
        raise SfaError("Periods take one x and one y column. Choose them with x=name; y=name.")
    job = planned.job()
    job.require_given_weights("A search for periods")
    return job


# Left to itself BIC stops here, since noise that drifts would take any number of sinusoids.
_MOST_CHOSEN = 10
# Several sinusoids of one size can each look like noise until all are in, so the search goes on
# for a few counts past the best. It goes further on a short series, where each stands out less.
_PATIENCE, _PATIENCE_IF_SHORT, _SHORT_SERIES = 2, 3, 200
# A sinusoid's parameters, and its cost in units of ln(n).
_PER_SINUSOID, _BIC_PER_SINUSOID = 3, 5


@dataclass(frozen=True)
class _Choice:
    """`bic` is by count, less the lowest. `unpolished` is where a textbook search itself ended."""

    solution: Solution
    bic: dict[int, float]
    rival: Solution | None
    unpolished: tuple[float, ...]


def _choose(series: Series, band: Band, settings: Settings) -> _Choice:
    stepwise = Stepwise(series, band)
    found: dict[int, tuple[Solution, Floats]] = {}
    scores: dict[int, float] = {}
    patience = _PATIENCE_IF_SHORT if len(series.y) <= _SHORT_SERIES else _PATIENCE
    for count in _counts(series, band, settings):
        if settings.method == "auto" or not count:
            found[count] = stepwise.best(count), np.empty(0)
        else:
            periods = textbook_search(series, band, settings, count)
            found[count] = polish(series, band, series.span / periods), periods
        solution = found[count][0]
        scores[count] = _bic(series, solution)
        chosen = min(scores, key=scores.__getitem__)
        if count - chosen >= patience or solution.sse <= series.rounding(solution):
            break
    solution, unpolished = found[chosen]
    rival = stepwise.rival(solution)
    if rival is not None and _bic(series, rival) > scores[chosen] + CLOSE_IN_BIC:
        rival = None
    relative = {count: score - scores[chosen] for count, score in scores.items()}
    return _Choice(solution, relative, rival, tuple(sorted(unpolished.tolist())))


def _bic(series: Series, solution: Solution) -> float:
    """The penalty's last factor is the usual correction for few rows, as in AICc."""
    rows, count = len(series.y), len(solution.frequencies)
    spare = max(rows - series.trend_terms - _PER_SINUSOID * count - 1, 1)
    sse = max(solution.sse, series.rounding(solution))
    return rows * math.log(sse / rows) + _BIC_PER_SINUSOID * count * math.log(rows) * rows / spare


def _counts(series: Series, band: Band, settings: Settings) -> range:
    times = len(np.unique(series.times))
    by_rows = (times - series.trend_terms - 1) // _PER_SINUSOID
    by_range = int((band.highest - band.lowest) / (2 * SEPARATION)) + 1
    if settings.count is None:
        return range(min(by_rows, by_range, _MOST_CHOSEN) + 1)
    if settings.count > by_rows:
        raise SfaError(
            f"{times} different times can fix at most {by_rows} of the {settings.count} periods "
            "asked for. Lower count, or add data."
        )
    if settings.count > by_range:
        raise SfaError(
            f"These data cannot tell {settings.count} periods apart in so narrow a range. "
            "Lower count, or widen the range."
        )
    return range(settings.count, settings.count + 1)


def _final_job(line: Job, series: Series, band: Band, solution: Solution, origin: float) -> Job:
    time = time_text(origin)
    parts = trend_texts(time, series.trend_terms)
    parts += [sinusoid_text(time, index + 1) for index in range(len(solution.frequencies))]
    # A model has to use a column, even one that is only a constant.
    source = "+".join(parts if len(parts) > 1 else [*parts, "0*x"])
    model = read_model(source).build(["x"])
    statements = [
        *statements_in(line.options.text()),
        Assignment(OPTION + "method", "lm"),
        *_trend_start(series, solution, origin),
        *_sinusoid_starts(series, band, solution, origin),
    ]
    return replace(line, source=source, model=model, options=resolve(statements, model.parameters))


def _start(name: str, value: float) -> Statement:
    return Assignment(START + name, number_text(value))


def _trend_start(series: Series, solution: Solution, origin: float) -> Iterator[Statement]:
    trend = np.polynomial.Polynomial(solution.coefficients[: series.trend_terms] * series.size)
    trend += series.mean
    for power, name in enumerate(TREND_NAMES[: series.trend_terms]):
        value = trend.deriv(power)((origin - series.middle) / series.span)
        yield _start(name, float(value) / series.span**power / math.factorial(power))


# Sinusoids within a thousandth of the least separation were held there by the search.
_HELD_APART = SEPARATION * 1.001


def _sinusoid_starts(
    series: Series, band: Band, solution: Solution, origin: float
) -> Iterator[Statement]:
    """Shortest period first. A period that the search held at a limit is bounded there."""
    frequencies = solution.frequencies[::-1]
    crowded = -np.diff(frequencies) < _HELD_APART
    for index, (sine, cosine) in enumerate(series.waves(solution).T[::-1].tolist()):
        period, amplitude, phase = sinusoid_names(index + 1)
        frequency = float(frequencies[index])
        length = series.span / frequency
        angle = math.atan2(cosine, sine) + 2 * math.pi * (origin - series.middle) / length
        angle = math.remainder(angle, 2 * math.pi)
        yield _start(amplitude, math.hypot(sine, cosine) * series.size)
        if frequency == band.nyquist:
            # Sampled twice a cycle, a sinusoid shows one number only.
            yield Assignment(period, number_text(length))
            yield Assignment(phase, number_text(angle))
            continue
        yield _start(period, length)
        yield _start(phase, angle)
        floor = frequency >= band.highest or (index > 0 and crowded[index - 1])
        ceiling = frequency <= band.lowest or (index < len(crowded) and crowded[index])
        if floor and ceiling:
            yield Bound(period, length * (1 - ROUNDING_MARGIN), length * (1 + ROUNDING_MARGIN))
        elif floor or ceiling:
            yield Bound(period, lower=length) if floor else Bound(period, upper=length)


def _spelled(periods: Sequence[float]) -> str:
    return listed((f"{period:.5g}" for period in sorted(periods)), most=MAX_PERIODS)


def _account(series: Series, band: Band, settings: Settings, choice: _Choice) -> Iterator[str]:
    shortest, longest = series.span / (band.nyquist or band.highest), series.span / band.lowest
    ended = f" and ended at {_spelled(choice.unpolished)}" if choice.unpolished else ""
    yield (
        f"The {_SEARCHES[settings.method]} covered periods from {shortest:.4g} to "
        f"{longest:.4g}{ended}. The fit is a descent from its result."
    )
    if band.clipped:
        yield "Shorter periods were left out: at these times they are aliases of longer ones."
    count = len(choice.solution.frequencies)
    if count and choice.solution.frequencies[0] <= band.lowest:
        yield (
            "The longest period is at the end of that range, so it may be only a bend in the "
            f"trend. Try trend=quadratic, or a wider range such as period<{4 * longest:.4g}."
        )
    if settings.count is None and not count:
        yield "By BIC, no period stands out from the noise. To see the strongest, set count=1."
    elif settings.count is None:
        more = " That is the most it tries; set count for more." * (count == _MOST_CHOSEN)
        yield f"BIC chose {count} period{'s' * (count > 1)}, of 0 to {max(choice.bic)} tried.{more}"


# A rival is called better only below this part of the SSE: by more than a rough descent can err.
_CLEARLY_BETTER = 0.999


def _doubts(series: Series, choice: _Choice) -> Iterator[FitWarning]:
    if choice.rival is None:
        return
    periods = (series.span / choice.rival.frequencies).tolist()
    better = choice.rival.sse < choice.solution.sse * _CLEARLY_BETTER
    yield FitWarning(
        "rival_minimum",
        f"The data are fitted {'better' if better else 'almost as well'} with the "
        f"period{'s' * (len(periods) > 1)} {_spelled(periods)}. "
        + (
            "Use method=auto."
            if better
            else "Lower count, rule one out with a range such as 2<period<50, or add data."
        ),
    )
