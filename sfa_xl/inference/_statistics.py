"""Goodness of fit, the analysis of variance, and the t and F distributions that tests need.

With k estimated quantities and n rows, AIC = -2 ln L + 2k (Akaike, 1974), BIC = -2 ln L + k ln n
(Schwarz, 1978) and AICc = -2 ln L + 2kn/(n-k-1) (Hurvich and Tsai, 1989).

Each F is an extra sum of squares for each degree of freedom, over the fuller model's mean square.
For lack of fit, the fuller model is the means of the replicates. For a nonlinear model the tests
are approximate (Bates and Watts, Nonlinear Regression Analysis and Its Applications, 1988).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sfa_xl.base import Floats, Indices
from sfa_xl.models import GROUP, SIGMA_Y
from sfa_xl.search import Deviance, Problem, same_minimum_up_to


@dataclass(frozen=True)
class Statistics:
    """Sums of squares are weighted if the fit was. A figure that is not defined is NaN.

    `parameters` counts those estimated, less any that are redundant. The information criteria
    follow R: normal errors, with the scatter as one more parameter unless sigma gave it. They
    are NaN under a robust loss or one's own.

    For counts the `deviance` takes the place of every sum of squares, and `dispersion` is Pearson's
    chi-squared for each degree of freedom.
    """

    rows: int
    dof: int
    sse: float
    rmse: float
    r_squared: float
    aicc: float
    bic: float
    aic: float
    adjusted_r_squared: float
    log_likelihood: float
    parameters: int
    deviance: float = math.nan
    dispersion: float = math.nan


@dataclass(frozen=True)
class AnovaRow:
    """`source` is Model, Residual, Lack of fit, Pure error or Total (about the mean)."""

    source: str
    dof: int
    sum_of_squares: float
    mean_square: float = math.nan
    f: float = math.nan
    p: float = math.nan


def t_quantile(dof: float, level: float) -> float:
    """Student's t for a two-sided interval; the normal deviate if `dof` is infinite."""
    from scipy.special import ndtri, stdtrit

    tail = (1 - level) / 2
    return -float(ndtri(tail) if dof == math.inf else stdtrit(dof, tail))


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else math.nan


def _quantities(problem: Problem) -> list[Problem]:
    """The rows of each thing that was measured. No mean of them all would make sense."""
    if not problem.model.distinct_quantities:
        return [problem]
    numbers = problem.columns[GROUP]
    return [problem.take(np.flatnonzero(numbers == each)) for each in np.unique(numbers)]


def _total_squares(problem: Problem) -> float:
    return sum(map(_squares_about_mean, _quantities(problem)))


def _squares_about_mean(problem: Problem) -> float:
    if problem.criterion.is_deviance:
        return _about_means(problem, np.zeros(len(problem.y), np.intp))
    y, roots = problem.y - problem.y[0], problem.root_weights
    if roots is None:
        y -= y.mean()
    else:
        y = (y - np.average(y, weights=(roots / roots.max()) ** 2)) * roots
    return float(y @ y)


def _about_means(problem: Problem, groups: Indices) -> float:
    weights = problem.weights
    means = np.bincount(groups, weights * problem.y) / np.bincount(groups, weights)
    return float(np.square(problem.criterion.scaled_residuals(problem, means[groups])).sum())


def statistics_of(problem: Problem, fitted: Floats, parameters: int) -> Statistics:
    criterion = problem.criterion
    residuals = criterion.scaled_residuals(problem, fitted)
    rows, sse = len(residuals), float(residuals @ residuals)
    certain = np.count_nonzero(fitted == 0) * criterion.is_deviance  # as at a dose of 0
    dof, total = max(rows - int(certain) - parameters, 0), _total_squares(problem)
    counted = parameters + (not problem.has_known_scatter)
    deviance, dispersion = -2 * criterion.log_likelihood(problem, sse, dof), math.nan
    if isinstance(criterion, Deviance):
        dispersion = _ratio(float(np.square(criterion.pearson(problem, fitted)).sum()), dof)
    return Statistics(
        rows=rows,
        dof=dof,
        sse=sse,
        rmse=math.sqrt(_ratio(sse, dof)),
        r_squared=1 - _ratio(sse, total),
        aicc=deviance + _ratio(2 * counted * rows, rows - counted - 1),
        bic=deviance + counted * math.log(rows),
        aic=deviance + 2 * counted,
        adjusted_r_squared=1 - _ratio(sse, total) * _ratio(rows - len(_quantities(problem)), dof),
        log_likelihood=-deviance / 2,
        parameters=parameters,
        deviance=sse if criterion.is_deviance else math.nan,
        dispersion=dispersion,
    )


def anova(problem: Problem, statistics: Statistics) -> tuple[AnovaRow, ...]:
    """The model against a constant; and, where rows are replicated, against their means."""
    total, tested = _total_squares(problem), problem.criterion.is_least_squares
    residual = _row("Residual", statistics.dof, statistics.sse)
    telling = min(statistics.rows, statistics.dof + statistics.parameters)
    total_dof = telling - len(_quantities(problem))
    model_dof = max(total_dof - statistics.dof, 0)
    rows = [
        _row("Model", model_dof, total - statistics.sse, residual if tested else None),
        residual,
    ]
    pure = _pure_error(problem)
    if 0 < pure.dof < residual.dof and SIGMA_Y not in problem.extras:  # else no x is repeated
        lack = max(statistics.sse - pure.sum_of_squares, 0.0)
        rows += [_row("Lack of fit", residual.dof - pure.dof, lack, pure if tested else None), pure]
    return (*rows, AnovaRow("Total", total_dof, total))


def _row(source: str, dof: int, squares: float, against: AnovaRow | None = None) -> AnovaRow:
    from scipy.special import fdtrc

    mean = _ratio(squares, dof)
    if against is None or not mean >= 0:
        return AnovaRow(source, dof, squares, mean)
    f = _ratio(mean, against.mean_square)
    return AnovaRow(source, dof, squares, mean, f, float(fdtrc(dof, against.dof, f)))


def replicate_groups(problem: Problem) -> Indices:
    """A number for each row, from 0, shared by rows that agree in every predictor."""
    columns = list(problem.columns.values())
    order = np.lexsort(columns[::-1])
    fresh = np.zeros(len(order), dtype=bool)
    for column in columns:
        fresh[1:] |= np.diff(column[order]) != 0
    groups = np.empty_like(order)
    groups[order] = np.cumsum(fresh)
    return groups


def _pure_error(problem: Problem) -> AnovaRow:
    groups = replicate_groups(problem)
    return _row("Pure error", len(groups) - int(groups.max()) - 1, _about_means(problem, groups))


@dataclass(frozen=True)
class FTest:
    """Whether a model fits better than the simpler one inside it by more than chance.

    `restriction` makes the fuller model into `simpler`. `approximate` marks a restriction on a
    bound, or one that leaves a parameter with no effect.

    For a likelihood the scatter is known, so the second `dof` is infinite. `f` times the first is
    then the likelihood ratio's chi-squared.
    """

    simpler: str
    restriction: str
    f: float
    dof: tuple[int, float]
    p: float
    approximate: bool = False


_ROUNDED_DEVIANCE = 1e-6  # two perfect fits may differ by so much


def f_test(
    squares: Sequence[float], sizes: Sequence[int], problem: Problem
) -> tuple[float, tuple[int, float], float]:
    """F, its degrees of freedom and p, from the simpler and the fuller fit's SSE and size.

    A fuller fit that is the worse of the two has missed its optimum, and gives no test.
    """
    from scipy.special import chdtrc, fdtrc

    (simpler, fuller), dof = squares, (sizes[1] - sizes[0], len(problem.y) - sizes[1])
    if problem.criterion.is_likelihood and dof[0] > 0:
        gain = (
            max(simpler - fuller, 0.0)
            if fuller <= same_minimum_up_to(simpler, _ROUNDED_DEVIANCE)
            else math.nan
        )
        return gain / dof[0], (dof[0], math.inf), float(chdtrc(dof[0], gain))
    if fuller > same_minimum_up_to(simpler) or not fuller > 0 or min(dof) < 1:
        return math.nan, dof, math.nan
    f = max(simpler - fuller, 0.0) / dof[0] / (fuller / dof[1])
    return f, dof, float(fdtrc(*dof, f))
