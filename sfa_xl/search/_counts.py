"""Likelihoods for counts, and the table of every named loss.

A row's cost is its deviance: twice the log-likelihood that it lacks of a perfect fit. A count with
the mean m has the variance V = m. A share of n trials with the probability m has V = m(1-m)/n, and
n is its weight. A descent then weights each row by 1/V, which is Fisher's scoring, and the
covariance is the inverse of Fisher's information, J'J/V. A quasi-likelihood multiplies that by the
dispersion, Pearson's chi-squared for each degree of freedom (McCullagh and Nelder, Generalized
Linear Models, 1989).
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from sfa_xl.base import Floats, Mask
from sfa_xl.formula import parse
from sfa_xl.search._criterion import (
    ABSOLUTE,
    CAUCHY,
    HUBER,
    LEAST_SQUARES,
    TUKEY,
    Criterion,
    Influence,
    Rows,
)

# The 1/0 rules out a mean that is not possible, where it would otherwise cost nothing.
_EVENTS = "IF(obs>0, obs*LN(obs/pred), IF(pred<0, 1/0, 0))"
_OTHERS = "IF(obs<1, (1-obs)*LN((1-obs)/(1-pred)), IF(pred>1, 1/0, 0))"
_NEARLY_CERTAIN = 1e-6  # a count's variance. A descent stops about a thousand times nearer
_ROUNDING = 4e-16  # of each count, which is what its logarithm's rounding leaves in the deviance


class Link(NamedTuple):
    """A scale on which a generalized linear model is linear. `slope` is in the mean."""

    of: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]


class Deviance(Criterion):
    """With `has_trials`, obs is the share of the trials that succeeded."""

    label = "deviance"
    is_deviance = True

    def __init__(self, name: str, *, has_trials: bool, is_likelihood: bool = True) -> None:
        self.has_trials, self.is_likelihood = has_trials, is_likelihood
        self.possible = 0.0, 1.0 if has_trials else math.inf
        self.cost = parse(f"2*({_EVENTS}+{_OTHERS})" if has_trials else f"2*({_EVENTS}-obs+pred)")
        super().__init__(name, self.cost)

    def description(self, total: float) -> str:
        return f"The {self.name} likelihood, with a deviance of {total:.6g}"

    def variance(self, mean: Floats) -> Floats:
        """Of a row of weight 1."""
        return mean * (1 - mean) if self.has_trials else mean

    def links(self) -> list[Link]:
        """The log; or the logit, the probit and the complementary log-log."""
        from scipy.special import expit, logit, ndtr, ndtri

        if not self.has_trials:
            return [Link(np.log, np.reciprocal, np.exp)]
        return [
            Link(logit, lambda p: 1 / (p * (1 - p)), expit),
            Link(ndtri, lambda p: math.sqrt(2 * math.pi) * np.exp(ndtri(p) ** 2 / 2), ndtr),
            Link(
                lambda p: np.log(-np.log1p(-p)),
                lambda p: 1 / ((p - 1) * np.log1p(-p)),
                lambda u: -np.expm1(-np.exp(u)),
            ),
        ]

    def noise_floor(self, weighted_y: Floats) -> float:
        return _ROUNDING * float(weighted_y.sum())

    def natural_curvature(self, rows: Rows, point: Floats, fitted: Floats) -> Floats:
        return rows.weights / self.variance(fitted)

    def influence(self, rows: Rows, point: Floats, fitted: Floats, residuals: Floats) -> Influence:
        scores = self.pearson(rows, fitted)
        return Influence(self._roots(rows, fitted), scores, float(scores @ scores))

    def at_limit(self, rows: Rows, fitted: Floats) -> Mask:
        """The rows whose count and mean are both as low, or as high, as they can be."""
        is_certain = rows.weights * self.variance(fitted) <= _NEARLY_CERTAIN
        return np.asarray(is_certain & (np.abs(rows.y - fitted) <= _NEARLY_CERTAIN))

    def _roots(self, rows: Rows, fitted: Floats) -> Floats:
        """A row at a limit, as at a dose of 0, says nothing about small changes."""
        return np.where(self.at_limit(rows, fitted), np.inf, self.variance(fitted)) ** -0.5

    def pearson(self, rows: Rows, fitted: Floats) -> Floats:
        """Each residual over its standard deviation."""
        return super().scaled_residuals(rows, fitted) * self._roots(rows, fitted)

    def scaled_residuals(self, rows: Rows, fitted: Floats) -> Floats:
        """Deviance residuals, which are nearer to normal than any others."""
        costs = self.costs(rows, np.zeros((1, len(rows.names))), fitted[None])[0]
        residuals: Floats = np.sign(rows.y - fitted) * np.sqrt(np.maximum(costs, 0))
        return residuals

    def log_likelihood(self, rows: Rows, objective: float, dof: int) -> float:
        """With the factorials, as R and statsmodels have it."""
        from scipy.special import gammaln, xlogy

        if not self.is_likelihood:
            return math.nan
        n, y = rows.weights, rows.y
        if self.has_trials:
            ways = gammaln(n + 1) - gammaln(n * y + 1) - gammaln(n - n * y + 1)
            perfect = ways + xlogy(n * y, y) + xlogy(n - n * y, 1 - y)
        else:
            perfect = n * (xlogy(y, y) - y - gammaln(y + 1))
        return float(perfect.sum()) - objective / 2

    def drawn(self, rng: np.random.Generator, rows: Rows, fitted: Floats, count: int) -> Floats:
        """New values of y, as the fit says that they arise: count x rows."""
        n, shape = rows.weights, (count, len(fitted))
        if not self.has_trials:
            return rng.poisson(fitted * n, shape) / n
        trials = np.maximum(np.rint(n), 1).astype(np.int64)
        return rng.binomial(trials, fitted, shape) / trials


POISSON = Deviance("Poisson", has_trials=False)
BINOMIAL = Deviance("binomial", has_trials=True)

# By the name that `loss=` takes.
LOSSES: Mapping[str, Criterion] = {
    "squares": LEAST_SQUARES,
    "linear": LEAST_SQUARES,  # SciPy's name for it
    "huber": HUBER,
    "cauchy": CAUCHY,
    "tukey": TUKEY,
    "absolute": ABSOLUTE,
    "poisson": POISSON,
    "binomial": BINOMIAL,
    "quasipoisson": Deviance("quasi-Poisson", has_trials=False, is_likelihood=False),
    "quasibinomial": Deviance("quasi-binomial", has_trials=True, is_likelihood=False),
}
