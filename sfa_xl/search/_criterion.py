"""What counts as a good fit: least squares, the robust losses, and a user's own loss.

A criterion is a formula for the cost of one row, and the objective is the sum of the costs. The
rest follows from the formula's derivatives in the prediction:

- A descent works on reweighted least squares. A row's working weight is the secant of its cost's
  slope, rho'(r)/r, which never overshoots for the robust losses. It converges only linearly, so
  on many rows the weight is Newton's, rho''(r), whose noise has there averaged out.
- Near the minimum the covariance of the estimates is sigma^2 (J'WJ)^-1. `influence` gives W and
  sigma. For the robust losses they are those of Huber's M-estimates.

To add a loss, give it a row in _counts.LOSSES: a RobustLoss if it needs the residuals' scale, and
otherwise a Criterion. Subclass either if some rule of its own differs.
"""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol, Self

import numpy as np

from sfa_xl.base import UNBOUNDED, Columns, Floats
from sfa_xl.formula import Name, Node, Program, derivative, parse, substitute, to_primitives

# What a user's loss calls them.
OBSERVED, PREDICTED = "obs", "pred"
# What a criterion's formula calls them. No parameter or column can be spelled like these.
_OBSERVED, _PREDICTED, _ROOT_WEIGHT = " obs", " pred", " root weight"

# No row's working weight may be this many times a typical one, as it would where r = 0 in |r|.
_WEIGHT_RANGE = 1e9
# Residuals of 1e-14 of y, a few dozen roundings, add this share of the sum of y squared.
ROUNDING_SHARE = 1e-28
# Scores that agree with the weighted residuals this closely are the same but for rounding.
_SAME_SCORES = 1e-6
# Within this many scales a row counts as ordinary, as 99.7 % of normal errors do.
_ORDINARY_SCALES = 3
# Compiled formulas that are kept. A robust fit passes through about ten scales.
_MOST_PROGRAMS = 32
BLOCK_ROWS = 2**13  # of a long table at once, so that the arrays stay in the processor's cache


class Rows(Protocol):
    """The data of a problem, as far as a criterion needs them."""

    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def columns(self) -> Columns: ...
    @property
    def y(self) -> Floats: ...
    @property
    def root_weights(self) -> Floats | None: ...
    @property
    def weights(self) -> Floats: ...
    @property
    def known_errors(self) -> bool: ...


class Working(NamedTuple):
    """The objective near each point of a population, as reweighted least squares."""

    costs: Floats  # population x rows
    weights: Floats
    slopes: Floats  # of each row's cost in its prediction
    direct: Floats  # of the objective in each parameter that the loss itself names


@dataclass(frozen=True, eq=False)
class Influence:
    """How much each row counts at the minimum, and how noisy the rows are.

    `roots` is the root of W, beyond the problem's own weights; None stands for ones.
    The Gauss-Newton step is the regression of `scores` on the Jacobian times `roots`.
    `squares` is sigma^2 times the degrees of freedom, or NaN if the loss has no curvature.
    One standard error from the minimum, the objective has risen by stiffness*sigma^2.
    """

    roots: Floats | None
    scores: Floats
    squares: float
    stiffness: float = 1.0


class Criterion:
    """Any loss written in obs, pred, the parameters and the predictors. Weights multiply it."""

    label = "loss"  # what a report calls the objective
    # Linear parameters can then be solved exactly, and the F test and AIC hold.
    is_least_squares = False
    # It expects outliers, and needs the `scale` of the other rows before it can be searched.
    is_robust = False
    # Whether obs - pred is the noise. If not, the errors come from the Hessian of the loss,
    # a bootstrap resamples rows, and no row is called an outlier.
    residuals_are_noise = False
    # The cost is the deviance of a count, which then takes the place of its squared residual.
    is_deviance = False
    # It fixes the size of the errors, as a true likelihood does. Otherwise the residuals give that.
    is_likelihood = False
    # The cost is |r|, whose minimum lies on a corner that only a linear program finds exactly.
    has_corner = False
    scale = math.nan
    possible = UNBOUNDED  # the range of a reading
    # How closely a refit can place the end of a profile interval, as a share of its t.
    refit_accuracy = 1e-7

    def __init__(self, name: str, cost: Node) -> None:
        own = {OBSERVED: Name(_OBSERVED), PREDICTED: Name(_PREDICTED)}
        self.name = name
        self.formula = to_primitives(self._weighted(substitute(cost, own)))
        self._counts: Callable[[Floats], Floats] | None = None
        self._draws: Callable[[Floats], Floats] | None = None

    def _weighted(self, cost: Node) -> Node:
        return cost * Name(_ROOT_WEIGHT) ** 2

    def description(self, total: float) -> str:
        """The start of a sentence for a report. `total` is the objective at the fit."""
        return f"The loss {self.name}, whose total is {total:.6g}"

    @property
    def has_f_test(self) -> bool:
        return self.is_least_squares or self.is_deviance

    @property
    def is_counted(self) -> bool:
        return self._counts is not None or self._draws is not None

    def counted(self, counts: Callable[[Floats], Floats]) -> Self:
        """The same with each row counted `counts(points)` times, as a resample drew it.

        A weight would not do: it goes inside a robust loss, and changes what is an outlier.
        """
        resampled = copy.copy(self)
        resampled._counts = counts
        return resampled

    def observing(self, draws: Callable[[Floats], Floats]) -> Self:
        """The same with `draws(points)` in place of y, as a resample drew them."""
        resampled = copy.copy(self)
        resampled._draws = draws
        return resampled

    def _observed(self, rows: Rows, points: Floats, given: Floats | None = None) -> Floats:
        if given is not None:
            return given
        return rows.y if self._draws is None else self._draws(points)

    def at_scale(self, scale: float) -> Self:
        raise NotImplementedError(f"{self.name} has no scale. A robust loss is a RobustLoss.")

    def surrogate(self) -> "Criterion":
        """A criterion with much the same minima that is easier to search, or else this one."""
        return self

    def costs(
        self, rows: Rows, points: Floats, predicted: Floats, observed: Floats | None = None
    ) -> Floats:
        """Population x rows. `observed` takes the place of y."""
        observed = self._observed(rows, points, observed)
        with np.errstate(all="ignore"):
            run = _cost_program(self.formula, rows.names).bind(_known(rows, predicted, observed))
            costs = np.where(np.isfinite(predicted), run(points)[0], np.nan)
        return costs if self._counts is None else costs * self._counts(points)

    def _slopes(
        self, rows: Rows, points: Floats, predicted: Floats, observed: Floats | None = None
    ) -> list[Floats]:
        """The costs, their two derivatives in pred, and the first in each named parameter."""
        observed = self._observed(rows, points, observed)
        with np.errstate(all="ignore"):
            program = _slope_program(self.formula, rows.names)
            slopes = _by_blocks(program, _known(rows, predicted, observed), points, predicted.shape)
        return slopes if self._counts is None else [each * self._counts(points) for each in slopes]

    def noise_floor(self, weighted_y: Floats) -> float:
        """Differences in the objective below this are rounding error."""
        if not self.residuals_are_noise:
            return 0.0
        return ROUNDING_SHARE * float(np.square(weighted_y).sum())

    def working(self, rows: Rows, points: Floats, predicted: Floats, newton: bool) -> Working:
        costs, first, curvature, *direct = self._slopes(rows, points, predicted)
        if not newton:
            misfit = predicted - self._observed(rows, points)
            least = np.abs(misfit).mean(axis=1, keepdims=True) / _WEIGHT_RANGE
            secant = np.abs(first) / np.maximum(np.abs(misfit), least)
            # A cost that falls away from the observation has no useful secant.
            curvature = np.where(first * misfit >= 0, secant, np.abs(curvature))
        totals = np.zeros(points.shape)
        named = [index for index, name in enumerate(rows.names) if name in self.formula.names]
        for index, slope in zip(named, direct, strict=True):
            totals[:, index] = slope.sum(axis=1)
        costs = _unless_undefined(costs, predicted, np.nan)
        first, curvature = (_unless_undefined(each, each, 0.0) for each in (first, curvature))
        return Working(costs, curvature / 2, first, totals)

    def natural_curvature(self, rows: Rows, point: Floats, fitted: Floats) -> Floats:
        """Half the curvature where obs equals pred: 1 for squares, 1/variance for a deviance."""
        curvature: Floats = self._slopes(rows, point[None], fitted[None], fitted)[2][0] / 2
        return curvature

    def direct_curvatures(
        self, rows: Rows, point: Floats, predicted: Floats
    ) -> Iterator[tuple[int, tuple[Floats, Floats]]]:
        """For each parameter that the loss itself names, at one point: its second derivatives
        with pred (by row) and with every parameter (summed over the rows)."""
        for index, name in enumerate(rows.names):
            if name in self.formula.names:
                slope = derivative(self.formula, name)
                trees = [derivative(slope, other) for other in (_PREDICTED, *rows.names)]
                with np.errstate(all="ignore"):
                    run = Program(trees, rows.names).bind(_known(rows, predicted))
                    mixed, *direct = [np.broadcast_to(each, predicted.shape) for each in run(point)]
                yield index, (mixed[0], np.array([each.sum() for each in direct]))

    def _psi(self, rows: Rows, point: Floats, fitted: Floats) -> tuple[Floats, Floats]:
        """Half the cost's slope and half its curvature, in the weighted residual."""
        weights = 1.0 if rows.root_weights is None else rows.root_weights
        _, first, second, *_ = self._slopes(rows, point[None], fitted[None])
        return -first[0] / (2 * weights), second[0] / (2 * weights**2)

    def influence(self, rows: Rows, point: Floats, fitted: Floats, residuals: Floats) -> Influence:
        """Quasi-likelihood's: each row has the curvature that its loss has on average."""
        psi, psi_slope = self._psi(rows, point, fitted)
        weights = 1.0 if rows.root_weights is None else rows.root_weights
        natural = self.natural_curvature(rows, point, fitted) / weights**2
        if not (np.isfinite(natural) & (natural > 0)).all():
            natural = np.ones(len(fitted))
        roots, share = np.sqrt(natural), float(np.mean(psi_slope / natural))
        scores = np.nan_to_num(psi / roots)
        if np.abs(scores - roots * residuals).max() <= _SAME_SCORES * np.abs(scores).max():
            share = 1.0  # a slope that is linear in obs, as a deviance's is, has that on average
        if not share > 0:
            return Influence(roots, scores, math.nan)
        return Influence(
            roots * math.sqrt(share), scores / math.sqrt(share), float(scores @ scores) / share
        )

    def scatter(self, sigma: float) -> float:
        """The standard deviation of one observation of weight 1, given the covariance's sigma."""
        return sigma

    def noise_sample(self, residuals: Floats, parameters: int, dof: int) -> Floats:
        """What a bootstrap draws from, where the residuals are noise. Fitting has shrunk them."""
        return residuals * math.sqrt(len(residuals) / max(dof, 1))

    def scaled_residuals(self, rows: Rows, fitted: Floats) -> Floats:
        """Those whose squares are the SSE that is reported."""
        residuals = rows.y - fitted
        return residuals if rows.root_weights is None else residuals * rows.root_weights

    def log_likelihood(self, rows: Rows, objective: float, dof: int) -> float:
        """At this value of the objective; NaN if there is no likelihood."""
        return math.nan


class LeastSquares(Criterion):
    label = "SSE"
    is_least_squares = True
    residuals_are_noise = True

    def __init__(self) -> None:
        super().__init__("squares", (Name(OBSERVED) - Name(PREDICTED)) ** 2)

    def description(self, total: float) -> str:
        return "Least squares"

    def influence(self, rows: Rows, point: Floats, fitted: Floats, residuals: Floats) -> Influence:
        return Influence(None, residuals, float(residuals @ residuals))

    def noise_sample(self, residuals: Floats, parameters: int, dof: int) -> Floats:
        return super().noise_sample(residuals - residuals.mean(), parameters, dof)

    def log_likelihood(self, rows: Rows, objective: float, dof: int) -> float:
        """Of normal errors, whose variance is known or else is SSE/n."""
        count = len(rows.y)
        if rows.known_errors:
            deviance = count * math.log(2 * math.pi) + objective
        elif dof:
            deviance = count * (float(np.log(2 * math.pi * objective / count)) + 1)
        else:
            deviance = math.nan
        if rows.root_weights is not None:
            deviance -= 2 * float(np.log(rows.root_weights).sum())
        return -deviance / 2


class RobustLoss(Criterion):
    """`rho` is the cost of a weighted residual r. It changes course at k = tuning*scale."""

    is_robust = True
    residuals_are_noise = True

    def __init__(self, name: str, rho: str, tuning: float, scale: float = 1.0) -> None:
        self._rho, self.tuning, self.scale = rho, tuning, scale
        residual = (Name(OBSERVED) - Name(PREDICTED)) * Name(_ROOT_WEIGHT)
        super().__init__(name, substitute(parse(rho), {"r": residual, "k": tuning * scale}))

    def _weighted(self, cost: Node) -> Node:
        return cost  # the weight is inside r

    def at_scale(self, scale: float) -> Self:
        return type(self)(self.name, self._rho, self.tuning, scale)

    def description(self, total: float) -> str:
        return f"The {self.name} loss, at a scale of {self.scale:.4g} estimated from the data"

    def influence(self, rows: Rows, point: Floats, fitted: Floats, residuals: Floats) -> Influence:
        """Huber's covariance for M-estimates, with his correction for small samples.

        The Jacobian is weighted as the fit weighted it, so a rejected row lends no precision.
        """
        psi, psi_slope = self._psi(rows, point, fitted)
        weights = np.clip(np.nan_to_num(psi / residuals, nan=1.0), 0.0, 1.0)
        slope = float(psi_slope.mean())
        if not slope > 0:
            return Influence(None, psi, math.nan)
        correction = 1 + len(point) / len(psi) * float(psi_slope.var()) / slope**2
        roots = np.sqrt(weights / weights.mean())
        scores = np.where(roots > 0, psi / (slope * roots), 0.0)
        return Influence(roots, scores, float(psi @ psi) * (correction / slope) ** 2, slope)

    def scatter(self, sigma: float) -> float:
        return self.scale


class _AbsoluteLoss(RobustLoss):
    has_corner = True
    refit_accuracy = 1e-3  # reweighting only creeps towards a corner

    def surrogate(self) -> Criterion:
        return HUBER.at_scale(self.scale)

    def influence(self, rows: Rows, point: Floats, fitted: Floats, residuals: Floats) -> Influence:
        """sigma is 1/(2f), where f is the residuals' density at 0: normal, thinned by outliers."""
        ordinary = max(float(np.mean(np.abs(residuals) <= _ORDINARY_SCALES * self.scale)), 0.5)
        sigma = self.scale * math.sqrt(math.pi / 2) / ordinary
        squares = sigma**2 * max(len(residuals) - len(point), 0)
        return Influence(None, np.zeros(len(residuals)), squares, 1 / (2 * sigma))

    def noise_sample(self, residuals: Floats, parameters: int, dof: int) -> Floats:
        if len(residuals) <= 2 * parameters:
            return super().noise_sample(residuals, parameters, dof)
        # This fit passes through one row for each parameter, and those zeros are not noise.
        return residuals[np.argsort(np.abs(residuals))[parameters:]]


LEAST_SQUARES = LeastSquares()
# Each of these three is r^2 near zero, and tuned to 95 % efficiency on normal errors.
HUBER = RobustLoss("huber", "IF(ABS(r)<=k, r^2, 2*k*ABS(r)-k^2)", 1.345)
CAUCHY = RobustLoss("cauchy", "k^2*LN(1+(r/k)^2)", 2.3849)
TUKEY = RobustLoss("tukey", "IF(ABS(r)<=k, r^2*(1-(r/k)^2+(r/k)^4/3), k^2/3)", 4.685)

ABSOLUTE = _AbsoluteLoss("absolute", "ABS(r)", 1.0)


def _by_blocks(
    program: Program, known: Columns, points: Floats, shape: tuple[int, ...]
) -> list[Floats]:
    """Each output at the full shape, population x rows."""
    results = np.empty((len(program), *shape))
    for at in range(0, shape[1], BLOCK_ROWS):
        rows = slice(at, at + BLOCK_ROWS)
        block = {
            name: each[..., rows] if each.shape[-1] > 1 else each for name, each in known.items()
        }
        for result, output in zip(results, program.bind(block)(points), strict=True):
            result[:, rows] = output
    return list(results)


def _unless_undefined(values: Floats, test: Floats, otherwise: float) -> Floats:
    finite = np.isfinite(test)
    return values if finite.all() else np.where(finite, values, otherwise)


def _known(rows: Rows, predicted: Floats, observed: Floats | None = None) -> Columns:
    return {
        **rows.columns,
        _OBSERVED: rows.y if observed is None else observed,
        _PREDICTED: predicted,
        _ROOT_WEIGHT: np.ones(1) if rows.root_weights is None else rows.root_weights,
    }


@lru_cache(_MOST_PROGRAMS)
def _cost_program(formula: Node, parameters: tuple[str, ...]) -> Program:
    return Program([formula], parameters)


@lru_cache(_MOST_PROGRAMS)
def _slope_program(formula: Node, parameters: tuple[str, ...]) -> Program:
    first = derivative(formula, _PREDICTED)
    direct = [derivative(formula, name) for name in parameters if name in formula.names]
    return Program([formula, first, derivative(first, _PREDICTED), *direct], parameters)
