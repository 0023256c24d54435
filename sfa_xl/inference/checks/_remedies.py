"""Options that a warning advises, worked out so that following them does what it says."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sfa_xl.base import UNBOUNDED, Floats, SfaError
from sfa_xl.formula import bound_text, evaluate
from sfa_xl.models import Peak, likely_direction, peaks_of, with_peaks_pointing
from sfa_xl.search import Problem

# In a shared fit, K[treated] is one group's K. Options know only K, and apply to every group.
_GROUP = re.compile(r"\[.*\]$", re.DOTALL)


def option_name(parameter: str) -> str:
    return _GROUP.sub("", parameter)


def choosing_bounds(problem: Problem, wanted: Floats, others: Sequence[Floats]) -> str:
    """Bounds that hold one point and shut out the others; nothing if there are none."""
    names = [option_name(name) for name in problem.names]
    bounds: dict[str, tuple[float, float]] = {}
    for other in others:
        lower, upper = np.transpose([bounds.get(name, UNBOUNDED) for name in names])
        if ((other < lower) | (other > upper)).any():
            continue
        if (gap := max(_gaps(problem, wanted, other), default=None)) is None:
            return ""
        least, most = bounds.get(gap.name, UNBOUNDED)
        bounds[gap.name] = (least, gap.limit) if gap.wanted_below else (gap.limit, most)
    return "; ".join(bound_text(name, *limits) for name, limits in bounds.items())


class _Gap(NamedTuple):
    """Between two values of a parameter. The greatest is the best to put a bound in."""

    bends: bool  # a rate means more to a reader than an amount does
    width: float  # as a share of the values
    earliness: int
    name: str
    wanted_below: bool
    limit: float


_LEAST_GAP = 1e-9  # of the values' size; less is rounding error
_SAME_SLOPE = 1e-4  # an amount's slope stays the same, to within a numerical derivative's error


def _gaps(problem: Problem, wanted: Floats, other: Floats) -> Iterator[_Gap]:
    names = np.array([option_name(name) for name in problem.names])
    for number, name in enumerate(dict.fromkeys(names.tolist())):
        own = names == name
        below = bool(wanted[own].max() < other[own].min())
        lows, highs = (wanted[own], other[own]) if below else (other[own], wanted[own])
        low, high = lows.max(), highs.min()
        if (width := (high - low) / (abs(low) + abs(high) or 1.0)) > _LEAST_GAP:
            before, after = problem.jacobian(np.array([wanted, np.where(own, other, wanted)]))
            bends = not np.allclose(after[own], before[own], rtol=_SAME_SLOPE, atol=0)
            yield _Gap(bends, round(width, 3), -number, name, below, _round_between(low, high))


def _round_between(low: float, high: float) -> float:
    """The number with the fewest digits in the middle half of the gap, by ratio if it has one."""
    if low * high < 0:
        return 0.0
    shares = np.array([0.25, 0.5, 0.75])
    first, middle, last = (
        low * (high / low) ** shares if low * high else low + (high - low) * shares
    )
    rounded = (float(f"{middle:.{digits}g}") for digits in range(1, 17))
    return next((each for each in rounded if first <= each <= last), float(middle))


def peak_curves(problem: Problem, point: Floats, peaks: Sequence[Peak]) -> Floats:
    """Peaks x rows."""
    known = {**problem.columns, **dict(zip(problem.names, point, strict=True))}
    with np.errstate(all="ignore"):
        curves = [np.broadcast_to(evaluate(peak.part, known), problem.y.shape) for peak in peaks]
    return np.nan_to_num(curves)


def peaks_remedy(problem: Problem, point: Floats) -> str | None:
    """The value of peaks= that suits the data, if it would change this fit and the bounds allow."""
    direction = likely_direction(problem.y)
    try:
        _, bounds = with_peaks_pointing(problem.model, direction)
    except SfaError:
        return None
    for name, lower, upper, start in zip(
        problem.names, problem.lower, problem.upper, problem.start, strict=True
    ):
        least, most = bounds.get(name, UNBOUNDED)
        if max(least, lower) >= min(most, upper) or start < least or start > most:
            return None
    if not (direction * peak_curves(problem, point, peaks_of(problem.model)) < 0).any():
        return None
    return "positive" if direction > 0 else "negative"
