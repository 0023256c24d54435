"""Each fitted peak's position, height, area and full width at half maximum, with their errors.

A peak f is what it adds to the baseline, and is measured numerically, so its spelling does not
matter. With f' its slope in x and f_p that in a parameter, the measures and their gradients are

    position m    where |f| is greatest          -f_p'(m) / f''(m)
    height h      f(m)                           f_p(m)
    FWHM          r - l, where f = h/2           that of r or l is (h_p/2 - f_p) / f'
    area          the integral of f              the integral of f_p

and the errors follow by the delta method. The integrals are by the trapezoid rule in t, where
x = m + FWHM*sinh(t), under which even a Lorentzian's tails die exponentially.

Shapes with one top, as in a pseudo-Voigt, make one peak. A curve that sets out from a starting
point, as an oral dose does, is none: a peak has a centre that x is measured from, or two tails.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sfa_xl.base import Floats, Mask
from sfa_xl.formula import (
    ZERO,
    Name,
    Node,
    Number,
    derivative,
    evaluate,
    is_affine,
    replaced,
    total,
    walk,
)
from sfa_xl.inference._assessment import Assessment
from sfa_xl.inference._intervals import derived_error
from sfa_xl.models import FormulaModel, Peak, peaks_of, traced_model
from sfa_xl.search import Problem

_MOST_PLACES = 2000  # of the data, at which a top is first looked for
_BEYOND = np.geomspace(1e-3, 1e3, 61)  # and this far outside them, in units of their range
_OUTWARD = 2.0 ** np.arange(-60, 61)  # steps from the top, in the same units, to pass half height
_ZOOM, _ZOOMS = np.linspace(0, 1, 129), 9  # each narrows a bracket 64-fold or more
_T, _T_STEP = np.linspace(-40, 40, 16_001, retstep=True)  # a Lorentzian has 1e-17 of it left
_CHORD = 1e-4  # of the width: slopes are differenced across the top, which may be a cusp
_NEGLIGIBLE = 1e-6  # as a share: above the error of all this, and below any that is shown
_ROUNDING = 1e-14
_BODY = 0.01  # of the height; a centre lies where the peak is higher than this
_TAILS = np.array([-3.0, 3.0])  # in widths from the top, where a Gaussian is still 1e-11


@dataclass(frozen=True)
class PeakMeasures:
    """A dip has a negative height and area."""

    position: float
    height: float
    area: float
    fwhm: float
    position_stderr: float
    height_stderr: float
    area_stderr: float
    fwhm_stderr: float


class FittedPeak(NamedTuple):
    """`alone` is the model without its other peaks, and `baseline` is that without this one too."""

    measures: PeakMeasures
    alone: FormulaModel
    baseline: FormulaModel


def fitted_peaks(problem: Problem, assessment: Assessment) -> list[FittedPeak]:
    """In order of position. Nothing unless there is one predictor, and a top within its range."""
    model, point = problem.model, assessment.point
    if len(model.predictors) != 1 or not (shapes := peaks_of(model)):
        return []
    with np.errstate(all="ignore"):
        tree = _checked_formula(problem, point)
        if tree is None:
            return []
        peaks, found = _with_one_top(shapes, problem, point), []
        for own in peaks:
            others = [each for peak in peaks if peak is not own for each in peak]
            alone = _without(tree, others)
            profile = _Profile(_share(alone, own), problem, point)
            if profile.is_peak():
                trees = alone, _without(alone, own)
                drawn = (FormulaModel(each, model.predictors, model.parameters) for each in trees)
                found.append(FittedPeak(PeakMeasures(*_measures(profile, assessment)), *drawn))
    x = problem.columns[model.predictors[0]]
    seen = any(x.min() < each.measures.position < x.max() for each in found)
    return sorted(found, key=lambda each: each.measures.position) if seen else []


def _checked_formula(problem: Problem, point: Floats) -> Node | None:
    model = problem.model
    if (traced := None if model.tree else traced_model(model)) is None:
        return model.structure
    ours, theirs = (each.values(point[None], problem.columns) for each in (traced, model))
    agrees = np.abs(ours - theirs).max() <= _NEGLIGIBLE * np.ptp(theirs)
    return traced.structure if agrees else None


def _with_one_top(shapes: Sequence[Peak], problem: Problem, point: Floats) -> list[list[Peak]]:
    peaks: dict[float, list[Peak]] = {}
    for shape in shapes:
        profile = _Profile(shape.part, problem, point)
        if profile.width > 0:
            near = (top for top in peaks if abs(top - profile.top) <= _NEGLIGIBLE * profile.width)
            peaks.setdefault(next(near, profile.top), []).append(shape)
    return list(peaks.values())


def _without(tree: Node, peaks: Sequence[Peak]) -> Node:
    return replaced(tree, {each.shape: ZERO for each in peaks})


def _share(alone: Node, own: Sequence[Peak]) -> Node:
    """Subtracting the baseline would lose the far tails, so it is done only where it must be."""
    marks = {each.shape: Name(f" shape {number}") for number, each in enumerate(own)}
    marked, names = replaced(alone, marks), [mark.name for mark in marks.values()]
    if is_affine(marked, names):
        return total(derivative(marked, mark.name) * shape for shape, mark in marks.items())
    return alone - _without(alone, own)


class _Profile:
    """A curve, its top and where it has half that height. If it has no such, `width` is NaN."""

    def __init__(self, tree: Node, problem: Problem, point: Floats) -> None:
        (self._x,), self.names = problem.model.predictors, problem.names
        self._model, self._point = FormulaModel(tree, [self._x], self.names), point
        data = np.unique(problem.columns[self._x])
        span = data[-1] - data[0]
        # A narrow peak would fall between the others, but it lies at a parameter or a constant.
        named = np.array([*point, *(n.value for n in walk(tree) if isinstance(n, Number))])
        places = [data[:: len(data) // _MOST_PLACES + 1], named, -named]
        places += [data[0] - span * _BEYOND, data[-1] + span * _BEYOND]
        self.top = self._highest(np.unique(np.concatenate(places)), float(np.median(data)))
        self.height = float(self.at(np.array([self.top]))[0])
        self.halves = np.array([self._half_height(side * span) for side in (-1, 1)])
        self.width = float(self.halves[1] - self.halves[0])

    def at(self, x: Floats) -> Floats:
        """0 where it is undefined."""
        values = self._model.values(self._point[None], {self._x: x})[0]
        return np.where(np.isnan(values), 0.0, values)

    def slopes(self, x: Floats) -> Floats:
        return np.broadcast_to(self._value_of(derivative(self._model.tree, self._x), x), x.shape)

    def gradients(self, x: Floats) -> Floats:
        """Parameters x places."""
        jacobian = self._model.jacobian(self._point[None], {self._x: x})[0]
        return np.where(np.isfinite(jacobian), jacobian, 0.0)

    def _value_of(self, node: Node, x: Floats) -> Floats:
        known = dict(zip(self.names, self._point, strict=True))
        return np.asarray(evaluate(node, {**known, self._x: x}))

    def _highest(self, places: Floats, middle: float) -> float:
        """Of equal tops, such as a resonance and its mirror image, that nearest the `middle`."""
        sizes = np.abs(self.at(places))
        best = int(np.lexsort([np.abs(places - middle), -sizes])[0])
        top, size = places[best], sizes[best]
        reach = np.abs(places[max(best - 1, 0) : best + 2] - top).max()
        for _ in range(_ZOOMS):
            x = top + reach * (2 * _ZOOM - 1)
            sizes, reach = np.abs(self.at(x)), x[1] - x[0]
            if sizes.max() > size * (1 + _ROUNDING):
                top, size = x[sizes.argmax()], sizes.max()
        return float(top)

    def _half_height(self, span: float) -> float:
        def is_below(x: Floats) -> Mask:
            return self.at(x) / self.height < 0.5

        return _first(is_below, self.top + span * np.append(0, _OUTWARD))

    def is_peak(self) -> bool:
        if not (self.width > 0 and math.isfinite(self.height)):
            return False
        if (self.at(self.top + self.width * _TAILS) / self.height > 0).all():
            return True
        x = self.top + self.width * np.linspace(_TAILS[0], _TAILS[1], 601)
        x = x[self.at(x) / self.height > _BODY]
        parts = (self._value_of(n, x) for n in walk(self._model.tree) if self._x in n.names)
        return any(each.min() < 0 < each.max() for each in parts)

    def quadrature(self) -> tuple[Floats, Floats]:
        """Places and their weights. A resonance's mirror image at -x is no part of it."""
        x, weights = self.top + self.width * np.sinh(_T), self.width * np.cosh(_T) * _T_STEP
        mirrored = abs(self.at(-np.array([self.top]))[0] / self.height - 1) < _ROUNDING
        if mirrored and self.halves.prod() > 0:
            weights = np.where(x * self.top > 0, weights, 0.0)
        return x, weights


def _first(holds: Callable[[Floats], Mask], x: Floats) -> float:
    """Where something that is false at x[0] first holds, or NaN."""
    for _ in range(_ZOOMS):
        if not (at := int(holds(x).argmax())):
            return math.nan
        x = np.append(x[at - 1] + (x[at] - x[at - 1]) * _ZOOM[:-1], x[at])
    return float(x[-1])


def _measures(
    peak: _Profile, assessment: Assessment
) -> tuple[float, float, float, float, float, float, float, float]:
    x, weights = peak.quadrature()
    strips, everywhere = peak.at(x) * weights, peak.gradients(x)
    area = float(strips.sum())
    if not np.abs(strips[[0, -1]]).max() < _NEGLIGIBLE * _T_STEP * abs(area):
        area = math.nan

    across = peak.top + peak.width * _CHORD * np.array([-1, 1])
    slopes, gradients = peak.slopes(across), peak.gradients(across)
    of_position = -np.diff(gradients)[:, 0] / np.diff(slopes)
    of_height = gradients.mean(axis=1) + of_position * slopes.mean()
    of_halves = (of_height[:, None] / 2 - peak.gradients(peak.halves)) / peak.slopes(peak.halves)
    influence = np.abs(everywhere / peak.height).max(axis=1)

    def error(value: float, gradient: Floats, size: float) -> float:
        """That of the tangent, in just the parameters that move it: the others may have none."""
        if not np.isfinite([value, *gradient]).all():
            return math.nan
        moves = np.abs(gradient / size) > _NEGLIGIBLE * influence
        terms = zip(peak.names, assessment.point, gradient, moves, strict=True)
        tangent = total((Name(name) - at) * slope for name, at, slope, used in terms if used)
        return derived_error(tangent + value, peak.names, assessment)

    return (
        peak.top,
        peak.height,
        area,
        peak.width,
        error(peak.top, of_position, peak.width),
        error(peak.height, of_height, peak.height),
        error(area, everywhere @ weights, area),
        error(peak.width, np.diff(of_halves)[:, 0], peak.width),
    )
