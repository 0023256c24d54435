"""What the data say about a fitted point: its errors, its goodness, and reasons for doubt.

The checks on parameters come first, as they decide which are held and so what the covariance is.
The standard errors follow, and then every check that is registered in checks/.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sfa_xl.base import Floats, Indices, Mask
from sfa_xl.inference import checks
from sfa_xl.inference._linearization import Linearization, UnscaledCovariance, norms
from sfa_xl.inference._statistics import Statistics, statistics_of, t_quantile
from sfa_xl.inference.checks import CHECKS, CODES, KINDS, CheckContext, FitWarning
from sfa_xl.search import Outcome, Problem


@dataclass(frozen=True, eq=False)
class Assessment:
    """Arrays follow the problem's free parameters."""

    point: Floats
    stderr: Floats
    statistics: Statistics
    warnings: tuple[FitWarning, ...]
    withheld: Mapping[str, str]  # a parameter with no standard error: the code that says why
    outliers: Indices  # positions among the problem's rows
    cov_unscaled: UnscaledCovariance
    held: Mask  # taken as known in the others' errors
    sigma: float  # multiplies the unscaled errors; NaN when there are none to give
    scatter: float  # of one observation of weight 1
    unit_rise: float  # of the objective, one standard error from the minimum
    error_dof: float  # infinite when the errors are known
    resolution: float  # scatter below this is rounding error

    def t_quantile(self, level: float) -> float:
        """How many standard errors an interval at this level extends on each side."""
        return t_quantile(self.error_dof, level)

    def errors_of(self, gradients: Floats) -> Floats:
        """Standard errors of quantities, from their gradients (quantities x parameters)."""
        with np.errstate(all="ignore"):
            return self.sigma * self.cov_unscaled.errors_of(np.where(self.held, 0.0, gradients))

    def why_withheld(self, name: str) -> str:
        """A few words, or nothing for a parameter that has its standard error."""
        return KINDS[self.withheld[name]].withholds if name in self.withheld else ""

    @property
    def correlation(self) -> Floats:
        root = self.cov_unscaled.root
        with np.errstate(all="ignore"):
            root = root / norms(root)[:, None]
        correlation: Floats = np.clip(root @ root.T, -1, 1)
        np.fill_diagonal(correlation, 1.0)
        missing = np.isnan(self.stderr)
        return np.where(missing | missing[:, None], np.nan, correlation)

    @property
    def covariance(self) -> Floats:
        with np.errstate(all="ignore"):
            return self.correlation * np.outer(self.stderr, self.stderr)


def assess(problem: Problem, outcome: Outcome, known: Sequence[FitWarning] = ()) -> Assessment:
    """`known` are warnings found elsewhere, such as the `steps_and_poles` of a joint model."""
    with np.errstate(all="ignore"):
        return _assess(Linearization(problem, outcome.point), outcome, known)


def part_of(whole: Assessment, part: Problem, rows: Indices) -> Assessment:
    """For some rows of a fit, whose own problem is `part`: their SSE, R² and outliers."""
    with np.errstate(all="ignore"):
        own = statistics_of(part, part.values(whole.point[None])[0], 0)
    return replace(
        whole,
        statistics=replace(
            whole.statistics,
            rows=own.rows,
            sse=own.sse,
            r_squared=own.r_squared,
            deviance=own.deviance,
        ),
        outliers=np.flatnonzero(np.isin(rows, whole.outliers)),
    )


def steps_and_poles(problem: Problem, point: Floats) -> list[FitWarning]:
    """For one of the curves of a joint model, which has no formula of its own to show them."""
    with np.errstate(all="ignore"):
        fit = Linearization(problem, point)
        cov = fit.covariance(np.ones(len(point), dtype=bool))
        return [*checks.at_steps(fit, cov, set()), *checks.poles(fit, point)]


def _assess(fit: Linearization, outcome: Outcome, known: Sequence[FitWarning]) -> Assessment:
    steps = [each for each in known if each.code == "step"]
    faults, free, linear_cov, sound = _check_parameters(fit, outcome, steps)
    # A redundant parameter costs no degree of freedom, but one that has run away does.
    redundant = 0 if any(fault.code == "runaway" for fault in faults) else linear_cov.nullity
    statistics = statistics_of(fit.problem, fit.fitted, len(fit.point) - redundant)
    dof = statistics.dof
    error_dof = math.inf if fit.known_errors else dof

    cov, sigma = linear_cov, fit.sigma(dof) if sound else math.nan
    if sound and dof > 0:
        if curved := checks.loss_covariance(fit, linear_cov):
            cov = curved
        else:
            faults.append(checks.no_curvature(fit))
            sigma = math.nan
    faults += checks.few_spare_points(fit, dof)
    withheld = _withheld_by(faults)
    stderr = np.where(_among(fit, withheld), np.nan, sigma * cov.errors)

    outliers, warnings = np.empty(0, np.intp), list(faults)
    if sound:
        outliers, about_residuals = checks.outliers_and_misfit(fit, linear_cov, dof)
        warnings += about_residuals
    context = CheckContext(fit, outcome, stderr, withheld, free, dof, error_dof)
    for check in CHECKS:
        found = list(check.find(context)) if sound or check.always else []
        warnings += found
        if not check.keeps_errors:
            withheld = _withheld_by(found) | withheld
    warnings += [each for each in known if each not in steps]
    withheld = _withheld_by(known) | withheld
    stderr = np.where(_among(fit, withheld), np.nan, stderr)

    return Assessment(
        point=fit.point,
        stderr=stderr,
        statistics=statistics,
        warnings=in_order(checks.as_the_table_shows(warnings, fit, stderr)),
        withheld=withheld,
        outliers=outliers,
        cov_unscaled=cov,
        held=~free,
        sigma=sigma,
        scatter=fit.problem.criterion.scatter(sigma),
        unit_rise=fit.influence.stiffness * sigma**2,
        error_dof=error_dof,
        resolution=fit.resolution,
    )


class _Parameters(NamedTuple):
    faults: list[FitWarning]
    free: Mask  # the rest are held where they are
    cov: UnscaledCovariance
    sound: bool  # whether the point is a minimum that is worth examining further


def _check_parameters(
    fit: Linearization, outcome: Outcome, steps: Sequence[FitWarning]
) -> _Parameters:
    """The order matters: each stage holds the parameters that those before it found stuck."""
    # On a bound the gradient need not vanish, so these are held before the minimum is tested.
    faults = [*checks.on_bounds(fit), *checks.on_constraints(fit), *checks.on_penalties(fit)]
    faults += checks.at_limit_of_mean(fit, _named_in(faults))
    free = ~_among(fit, _named_in(faults))
    cov = fit.covariance(free)

    # Any one of these makes every estimate meaningless.
    if fatal := (
        [*checks.unbounded_loss(fit)]
        or [*checks.past_arithmetic(fit)]
        or [*checks.short_of_minimum(fit, outcome, cov, free)]
    ):
        return _Parameters(fatal, free, cov, sound=False)

    # The place of a step has no slope, and would otherwise be said to have no effect.
    stuck = [*steps, *checks.at_steps(fit, cov, _named_in(faults))]
    stuck += checks.without_effect(fit, _named_in(faults + stuck))
    if stuck:
        faults += stuck
        free = ~_among(fit, _named_in(faults))
        cov = fit.covariance(free)

    # Each that is left moves the curve, but together they may not.
    faults += checks.unidentified(fit, cov, free)
    return _Parameters(faults, free, cov, sound=True)


def in_order(warnings: Iterable[FitWarning]) -> tuple[FitWarning, ...]:
    return tuple(sorted(warnings, key=lambda warning: CODES.index(warning.code)))


def _named_in(warnings: Iterable[FitWarning]) -> set[str]:
    return {name for warning in warnings for name in warning.parameters}


def _among(fit: Linearization, names: set[str] | Mapping[str, str]) -> Mask:
    return np.array([name in names for name in fit.names], dtype=bool)


def _withheld_by(warnings: Sequence[FitWarning]) -> dict[str, str]:
    """Each parameter that loses its standard error, with the first code that takes it."""
    return {
        name: warning.code
        for warning in reversed(warnings)
        if KINDS[warning.code].withholds
        for name in warning.parameters
    }
