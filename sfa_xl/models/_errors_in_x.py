"""Errors in x as well as in y, by orthogonal distance.

A row's true x lies a shift d from its reading. Its misfit is the least, over all shifts, of

    (y - f(x + d))^2 / sy^2 + (d / sx)^2

and the fit makes the sum of those least (Boggs, Byrd and Schnabel, SIAM Journal on Scientific and
Statistical Computing 8, 1987). Here the shifts are solved for at each point, so that only the
parameters are searched. With g the curve's slope at x + d, a Gauss-Newton step leads to

    d = sx^2 g r / v,    where r = y - f(x + d) + g d  and  v = sy^2 + sx^2 g^2.

A row's value is then y less sy times its signed distance, which makes this ordinary least squares
with the weights 1/sy^2. As the misfit is stationary in d, that value's slope in a parameter is
the curve's own at x + d, times sy/SQRT(v). With several predictors, the terms in d are summed.
"""

from collections.abc import Sequence

import numpy as np

from sfa_xl.base import Columns, Floats
from sfa_xl.formula import Node
from sfa_xl.models._model import READING, Model, OnePassModel

SIGMA_Y = " sigma"  # no formula can spell these names
# In sigmas. From the reading alone, a step could not find the far side of a peak, or a curve that
# has no value there.
_FIRST_SHIFTS = (-1.5, 1.5)
_FAR_SHIFTS, _FEW = (-3.0, 3.0, -6.0, 6.0), 0.2  # tried if under this share of rows still has none
_MOST_STEPS = 40
# A step below this many sigmas is the last. A model that is not exact cannot tell so small a one.
_EXACT_STEP, _INEXACT_STEP = 1e-9, 1e-5
_ROUNDING = 1e-12  # of a misfit, by which a step near the end may seem to raise it
_SHRINKAGE, _LONGEST_STRIDE = 0.25, 4.0  # as multiples of the Gauss-Newton step


def sigma_of(predictor: str) -> str:
    return f" sigma of {predictor}"


class WithErrorsInX(OnePassModel):
    """It needs the columns READING, SIGMA_Y and `sigma_of` each name in `uncertain`.

    Without them, as at new values of x, it is just its `curve`.
    """

    needs_readings = True

    def __init__(self, curve: Model, uncertain: Sequence[str]) -> None:
        self.curve, self.uncertain = curve, tuple(uncertain)
        self.parameters, self.predictors, self.text = curve.parameters, curve.predictors, curve.text
        self.tree, self.exact, self.cost = curve.tree, curve.exact, 10 * curve.cost
        self.independent_rows, self.keeps_row_order = curve.independent_rows, curve.keeps_row_order

    def at_level(self, predictor: str, level: float) -> Model:
        curve = self.curve.at_level(predictor, level)
        others = [name for name in self.uncertain if name != predictor]
        return WithErrorsInX(curve, others) if others else curve

    def traced(self) -> Node | None:
        return self.curve.traced()

    def raise_own_error(self, points: Floats, columns: Columns) -> None:
        self.curve.raise_own_error(points, columns)

    def plain_form(self, columns: Columns, y: Floats) -> tuple[Model, Columns, Floats]:
        return self.curve, columns, y

    def values(self, points: Floats, columns: Columns) -> Floats:
        if SIGMA_Y not in columns:
            return self.curve.values(points, columns)
        return self._nearest(points, columns)[0]

    def values_and_jacobian(self, points: Floats, columns: Columns) -> tuple[Floats, Floats]:
        if SIGMA_Y not in columns:
            return self.curve.values_and_jacobian(points, columns)
        values, shifts, shares = self._nearest(points, columns)
        moved = self._shifted(columns, shifts)
        with np.errstate(all="ignore"):
            slopes = self.curve.values_and_slopes(points, moved, self.parameters)[1]
            return values, slopes * shares[:, None]

    def _shifted(self, columns: Columns, shifts: Floats) -> Columns:
        """`shifts` is population x uncertain x rows, in sigmas."""
        moved = {
            name: columns[name] + shifts[:, at] * columns[sigma_of(name)]
            for at, name in enumerate(self.uncertain)
        }
        return {**columns, **moved}

    def _state(self, points: Floats, columns: Columns, shifts: Floats) -> list[Floats]:
        """The shifts, the step from them, the misfit, r and v; all in units of the sigmas."""
        moved, sigma = self._shifted(columns, shifts), columns[SIGMA_Y]
        values, slopes = self.curve.values_and_slopes(points, moved, self.uncertain)
        slopes *= np.array([columns[sigma_of(name)] for name in self.uncertain]) / sigma
        slopes[~np.isfinite(slopes)] = 0.0
        gap = ((columns[READING] - values) / sigma)[:, None]
        misfit, r, v = (
            first + (a * b).sum(axis=1, keepdims=True)
            for first, a, b in (
                (gap**2, shifts, shifts),
                (gap, slopes, shifts),
                (1, slopes, slopes),
            )
        )
        return [shifts, slopes * (r / v) - shifts, np.where(misfit < np.inf, misfit, np.inf), r, v]

    def _nearest(self, points: Floats, columns: Columns) -> tuple[Floats, Floats, Floats]:
        """The rows' values, their shifts, and the factors sy/SQRT(v)."""
        shape = len(points), len(self.uncertain), len(columns[READING])
        least = _EXACT_STEP if self.exact else _INEXACT_STEP
        with np.errstate(all="ignore"):
            state = self._state(points, columns, np.zeros(shape))
            for shift in (*_FIRST_SHIFTS, *_FAR_SHIFTS):
                undefined = np.isinf(state[2]).mean(axis=(1, 2))
                if shift in _FAR_SHIFTS and not ((undefined > 0) & (undefined < _FEW)).any():
                    break
                other = self._state(points, columns, np.full(shape, shift))
                is_lower = other[2] < state[2]
                state = [np.where(is_lower, *pair) for pair in zip(other, state, strict=True)]
            shifts, steps, misfits, r, v = state
            strides, going = (
                np.ones(misfits.shape),
                np.flatnonzero(np.isfinite(misfits).all((1, 2))),
            )
            for _ in range(_MOST_STEPS):
                moves = strides[going] * steps[going]
                is_moving = (np.abs(moves) > least * (1 + np.abs(shifts[going]))).any(axis=(1, 2))
                if not is_moving.any():
                    break
                going, moves = going[is_moving], moves[is_moving]
                trial = self._state(points[going], columns, shifts[going] + moves)
                gains = trial[2] <= misfits[going] * (1 + _ROUNDING) + least**2
                # Where the curve bends, steps overshoot or fall short. A secant says by how much.
                change = (moves * (steps[going] - trial[1])).sum(axis=1, keepdims=True)
                secant = np.square(moves).sum(axis=1, keepdims=True) / change
                secant = np.where(secant > 0, np.minimum(secant, _LONGEST_STRIDE), _LONGEST_STRIDE)
                strides[going] = np.where(gains, secant, _SHRINKAGE * strides[going])
                for kept, found in zip(state, trial, strict=True):
                    kept[going] = np.where(gains, found, kept[going])
            distances = np.where(misfits < np.inf, np.copysign(np.sqrt(misfits), r), np.nan)[:, 0]
            return columns[READING] - distances * columns[SIGMA_Y], shifts, v[:, 0] ** -0.5
