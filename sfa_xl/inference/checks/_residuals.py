"""What the residuals say about the model and about the assumed noise.

- An outlier has too large an externally studentized residual, by Bonferroni's bound over the rows
  (Cook and Weisberg, Residuals and Influence in Regression, 1982).
- A pattern is a small d = sum((e[i+1]-e[i])^2) / sum(e[i]^2) (Durbin and Watson, Biometrika, 1950
  and 1951), or a significant F for adding a polynomial to the model.
- Uneven scatter is Spearman's rank correlation of the residuals' sizes with the curve's.
- Against a given sigma, the weighted SSE is chi-squared, and so is Pearson's statistic for counts.

Each test raises a false alarm on about one sound fit in a thousand, or fewer, except that a robust
fit flags a row, and counts are called overdispersed, in about one in a hundred. On many rows a
trifle is significant, so most also ask that the effect be large.
"""

import math
from collections.abc import Iterator

import numpy as np

from sfa_xl.base import Floats, Indices, listed
from sfa_xl.inference._linearization import Linearization, UnscaledCovariance
from sfa_xl.inference.checks._warning import CheckContext, FitWarning, check, declare
from sfa_xl.models import GROUP
from sfa_xl.options import exclude_text
from sfa_xl.search import Deviance, Problem

OUTLIERS = declare("outliers", "There are likely outliers.", severity=40)
RESIDUAL_PATTERN = declare("residual_pattern", "The residuals follow a pattern.", severity=30)
UNEVEN_SCATTER = declare("uneven_scatter", "The scatter is uneven.", severity=20)
OVERDISPERSION = declare("overdispersion", "The counts scatter too widely.", severity=15)
SIGMA_MISMATCH = declare("sigma_mismatch", "The scatter does not match sigma.", severity=10)

# Half of one in a thousand, as a warning may have two tests or two tails; and the normal deviate
# that is exceeded in size about as often.
_SIGNIFICANCE, _CRITICAL_Z = 5e-4, 3.5


def outliers_and_misfit(
    fit: Linearization, cov: UnscaledCovariance, dof: int
) -> tuple[Indices, list[FitWarning]]:
    """The positions of likely outliers, and the warnings. Either can pass for the other."""
    # Orthonormal rows that span the tangent plane: the ways in which the curve can move.
    tangent = cov.root.T @ (fit.sample_jacobian / cov.scale[:, None])
    outliers = _likely_outliers(fit, cov, tangent, dof)
    warnings = list(_misfit(fit, tangent, dof, outliers))
    # A wrong model or uneven scatter has extreme rows of its own. Those are not to blame, unless
    # they make up most of the SSE.
    dominant = 2 * np.square(fit.residuals[outliers]).sum() > fit.influence.squares
    if warnings and fit.problem.criterion.is_least_squares and not dominant:
        outliers = outliers[:0]
    if len(outliers):
        warnings.append(outlier_warning(fit.problem, outliers))
    return outliers, warnings


# The chance that a robust fit flags any row of clean data. Its user expects outliers.
_ROBUST_SIGNIFICANCE = 0.01
# In sigmas. However uncertain the curve is at a row, a wild value there is still flagged.
_MOST_CURVE_ERROR = 3
# 1 - leverage is 0 at a row that the curve must pass through, whose residual is only rounding.
_LEAST_VARIANCE_LEFT = 1e-6
# With exact data the largest rounding error stands out, so an outlier is this many resolutions.
_LEAST_OUTLIER = 10
_MOST_ROWS_SHOWN = 10  # keeps the message to a sentence


def _likely_outliers(
    fit: Linearization, cov: UnscaledCovariance, tangent: Floats, dof: int
) -> Indices:
    """Positions of the rows too far out to be chance, allowing for how many rows there are."""
    from scipy.special import stdtrit

    criterion, residuals = fit.problem.criterion, np.abs(fit.residuals)
    if dof < 2 or not criterion.residuals_are_noise:
        return np.empty(0, np.intp)
    every_row = tangent.shape[1] == fit.rows  # on more rows than the sample, leverage is ignored
    if criterion.is_robust:
        limit = -float(stdtrit(dof, _ROBUST_SIGNIFICANCE / (2 * fit.rows)))
        limit *= max(criterion.scale, fit.resolution)
        if len(fit.point) and every_row and residuals.max() > limit:
            # The curve is itself uncertain at a row that it has set aside, most of all at an end.
            errors = cov.errors_of(fit.problem.jacobian(fit.point[None])[0].T)
            residuals /= np.hypot(1, np.fmin(errors, _MOST_CURVE_ERROR))
        return np.flatnonzero(residuals > limit)
    if every_row:
        leverage = np.square(tangent).sum(axis=0)
        residuals /= np.sqrt(np.maximum(1 - leverage, _LEAST_VARIANCE_LEFT))
    # The limit for a row measured against the scatter of all the other rows.
    t_squared = float(stdtrit(dof - 1, _SIGNIFICANCE / (2 * fit.rows))) ** 2
    limit = math.sqrt(fit.influence.squares * t_squared / (dof - 1 + t_squared))
    return np.flatnonzero(residuals > max(limit, _LEAST_OUTLIER * fit.resolution))


_MOST_ROWS_TO_EXCLUDE = 30  # more are no accidents, and call for another model or loss


def outlier_warning(problem: Problem, outliers: Indices) -> FitWarning:
    """Readings that stood side by side share a row, so each one's column or curve is named."""
    outliers = outliers[np.argsort(problem.rows[outliers], kind="stable")]
    numbers = problem.rows[outliers].tolist()
    columns = [""] * len(numbers) if problem.origins is None else problem.origins[outliers].tolist()
    names, first = columns, outliers[:_MOST_ROWS_SHOWN]
    if problem.origins is None and (responses := problem.model.responses):
        names = [responses[int(at)] for at in problem.columns[GROUP][first]]
    shown = [
        f"{n} ({name})" if name else str(n)
        for n, name, _ in zip(numbers, names, first, strict=False)
    ]
    if more := len(outliers) - len(first):
        shown.append(f"{more:,} more")
    rows = listed(shown, most=len(shown))
    subject = f"Row {rows} lies" if len(shown) == 1 else f"Rows {rows} lie"
    if problem.criterion.is_least_squares:
        remedy = "Least squares is easily pulled by such rows: check them, or use loss=cauchy."
    else:
        remedy = "The robust loss limits the pull of such rows, and none is dropped. Check them."
    if len(outliers) <= _MOST_ROWS_TO_EXCLUDE:
        option = f"exclude={exclude_text(zip(numbers, columns, strict=True))}"
        remedy += f" To leave {'it' if len(shown) == 1 else 'them'} out, add {option}."
    return OUTLIERS.warning(f"{subject} much further from the curve than the rest. {remedy}")


# With fewer degrees of freedom the fit all but dictates the residuals' shape.
_FEWEST_MISFIT_DOF = 3
# Each predictor tested is another chance of a false alarm, and another sort.
_MOST_PREDICTORS = 6
# In scales. Clipping here touches about 1 % of normal errors, and tames those not flagged.
_CLIPPED_AT = 2.5
# Below this share of the scale, a robust fit has passed exactly through its ordinary rows.
_EXACT_ROBUST_FIT = 1e-3


def _misfit(
    fit: Linearization, tangent: Floats, dof: int, outliers: Indices
) -> Iterator[FitWarning]:
    criterion, residuals, least = fit.problem.criterion, fit.residuals, fit.resolution
    if not criterion.residuals_are_noise:
        residuals = fit.influence.scores
    elif criterion.is_robust:
        residuals, tangent = _without_outliers(fit, tangent, outliers)
        least = max(least, _EXACT_ROBUST_FIT * criterion.scale)
    if dof < _FEWEST_MISFIT_DOF or not residuals @ residuals > fit.rows * least**2:
        return
    uneven = (
        list(_uneven_scatter(fit, residuals[fit.picked])) if criterion.residuals_are_noise else []
    )
    for name in [name for name in fit.problem.columns if name != GROUP][:_MOST_PREDICTORS]:
        # A few large residuals side by side look like a pattern, so then their signs must agree.
        if _has_pattern(fit, name, residuals, tangent) and (
            not uneven or _has_pattern(fit, name, np.sign(residuals), tangent)
        ):
            yield RESIDUAL_PATTERN.warning(
                f"The residuals follow a pattern along {name}, so the model misses something or "
                "the noise is correlated, and the standard errors are probably too small. Look at "
                "the residual chart, and try another model or another term."
            )
            return
    yield from uneven


def _without_outliers(
    fit: Linearization, tangent: Floats, outliers: Indices
) -> tuple[Floats, Floats]:
    """A robust fit's residuals and tangent plane, as tests made for least squares need them."""
    limit = _CLIPPED_AT * fit.problem.criterion.scale
    residuals = np.clip(fit.residuals, -limit, limit)
    ordinary = np.ones(fit.rows, dtype=bool)
    ordinary[outliers] = False
    # Outliers on one side shift the curve a little, which is no pattern in the others.
    shift = residuals[ordinary].mean() if 0 < len(outliers) < fit.rows else 0.0
    if fit.influence.roots is not None:
        # The loss's weights follow the residuals, so the tests would find them a pattern.
        roots = fit.influence.roots[fit.picked]
        tangent = np.linalg.qr(np.where(roots > 0, tangent / roots, 0.0).T)[0].T
    return np.where(ordinary, residuals - shift, 0.0), tangent


def _has_pattern(fit: Linearization, name: str, residuals: Floats, tangent: Floats) -> bool:
    x = fit.problem.columns[name]
    if len(fit.sample.y) < fit.rows:
        return _has_pattern_in_bins(x, x[fit.picked], residuals)
    ranks = np.unique(x, return_inverse=True)[1]
    if _durbin_watson(ranks, residuals, tangent):
        return True
    if fit.problem.model.responses:  # one curve's misfit may cancel another's
        places = fit.problem.columns[GROUP] * fit.rows + ranks
        if _durbin_watson(np.unique(places, return_inverse=True)[1], residuals, tangent):
            return True
    return _smooth_trend(fit, ranks, residuals, tangent)


# Neighbours must be correlated by 0.1 to matter. That is a d/4 of (1 - 0.1)/2.
_LEAST_CORRELATION, _MOST_QUARTER_D = 0.1, 0.45
# With fewer, d can take too narrow a range for a beta distribution to describe its far tail.
_FEWEST_SERIAL_DOF = 5
# What is left of a unit vector, and of the residuals' sum of squares, when only rounding is.
_LOST_DIRECTION, _LOST_SQUARES = 1e-8, 1e-12


def _durbin_watson(ranks: Indices, residuals: Floats, tangent: Floats) -> bool:
    """Whether neighbours agree, by a beta distribution with the exact mean and variance of d/4.

    Fitting makes neighbours disagree, so on few rows a plain correlation would miss a lot.
    """
    from scipy.special import betainc

    # Replicates are sorted by y, so only their sums say anything about neighbours.
    roots = np.sqrt(np.bincount(ranks))
    sums = np.array([np.bincount(ranks, row) / roots for row in (residuals, *tangent)])
    _, singular, axes = np.linalg.svd(np.nan_to_num(sums[1:]), full_matrices=False)
    axes = axes[singular > _LOST_DIRECTION]
    left, levels, dof = sums[0] - sums[0] @ axes.T @ axes, len(roots), len(roots) - len(axes)
    if dof < _FEWEST_SERIAL_DOF or not left @ left > _LOST_SQUARES * (residuals @ residuals):
        return False
    found = np.square(left[1:] - left[:-1]).sum() / (4 * left @ left)
    if not found < _MOST_QUARTER_D:
        return False
    # d = e'Ae/e'e. Its moments come from the traces of MA and (MA)^2, where M projects off the
    # tangent plane. Those of A and A^2 are 2(n-1) and 6n-8.
    steps = np.diff(axes)
    products, twice = steps @ steps.T, np.diff(steps, prepend=0, append=0)
    trace = 2 * (levels - 1) - np.trace(products)
    squares = 6 * levels - 8 - 2 * np.square(twice).sum() + np.square(products).sum()
    mean = trace / dof / 4
    variance = (dof * squares - trace**2) / (8 * dof**2 * (dof + 2))
    size = mean * (1 - mean) / variance - 1
    return bool(betainc(mean * size, (1 - mean) * size, found) < _SIGNIFICANCE)


# Bins enough to follow a wiggle, yet with several rows in each. Along a sorted x, one starts at
# every fourth row of the sample, which makes about as many.
_BINS, _SAMPLED_PER_BIN = 512, 4


def _has_pattern_in_bins(x: Floats, sampled: Floats, residuals: Floats) -> bool:
    """On many rows, sums over narrow bins stand in for a sort, and show fainter patterns."""
    if (x[1:] > x[:-1]).all() and _neighbours_agree(residuals):
        return True
    if (x[1:] >= x[:-1]).all():
        starts = np.unique(x.searchsorted(sampled[::_SAMPLED_PER_BIN]))
        sums, counts = np.add.reduceat(residuals, starts), np.diff(starts, append=len(x))
    else:
        bins = np.nan_to_num((x - x.min()) * (_BINS / np.ptp(x))).astype(np.intp)
        sums, counts = np.bincount(bins, residuals), np.bincount(bins)
    return _neighbours_agree(sums[counts > 0] / np.sqrt(counts[counts > 0]))


def _neighbours_agree(residuals: Floats) -> bool:
    """Whether each residual's correlation with the next is significant, and large too."""
    correlation = float(residuals[1:] @ residuals[:-1] / (residuals @ residuals))
    return correlation > max(_CRITICAL_Z / math.sqrt(len(residuals)), _LEAST_CORRELATION)


# The model absorbs about one term for each parameter, so the polynomial has a few more. Each
# further term dilutes the test, and faster wiggles are Durbin and Watson's to find.
_EXTRA_TERMS, _MOST_TERMS = 3, 12
# A term with less than this mean square left, off the tangent plane, is in the model already.
_ABSORBED = 1e-9
_LEAST_SQUARES_LEFT = 1e-300  # F stays finite when the polynomial explains everything


def _smooth_trend(fit: Linearization, ranks: Indices, residuals: Floats, tangent: Floats) -> bool:
    """The F test for adding Chebyshev polynomials in x's rank, which has power on few rows too."""
    from scipy.special import fdtrc

    dof, levels = fit.rows - len(tangent), int(ranks.max()) + 1
    terms = min(len(tangent) + _EXTRA_TERMS, dof // 2, levels, _MOST_TERMS)
    if terms < 1 or levels < 2:
        return False
    extra = np.cos(np.arange(terms)[:, None] * np.arccos(2 * ranks / (levels - 1) - 1))
    if fit.problem.root_weights is not None:
        extra *= fit.problem.root_weights / fit.problem.root_weights.max()
    extra -= extra @ tangent.T @ tangent
    residuals = residuals - residuals @ tangent.T @ tangent
    eigenvalues, axes = np.linalg.eigh(extra @ extra.T)
    kept = eigenvalues > _ABSORBED * fit.rows
    explained = float(np.sum((extra @ residuals @ axes[:, kept]) ** 2 / eigenvalues[kept]))
    added = int(kept.sum())
    left = max(float(residuals @ residuals) - explained, _LEAST_SQUARES_LEFT)
    return added > 0 and bool(
        fdtrc(added, dof - added, explained / added / left * (dof - added)) < _SIGNIFICANCE
    )


# The score is at most SQRT(rows-1), so on fewer rows it could hardly reach the critical value.
_FEWEST_SCATTER_ROWS = 15
# Between the lowest and the highest third of the curve, the scatter must change twofold. Weights
# would gain little from less.
_SCATTER_PARTS, _LEAST_SCATTER_RATIO = 3, 2


def _uneven_scatter(fit: Linearization, residuals: Floats) -> Iterator[FitWarning]:
    """By ranks, which no outlier can sway."""
    count = len(residuals)
    if count < _FEWEST_SCATTER_ROWS:
        return
    if fit.problem.model.distinct_quantities:
        yield from _unlike_responses(fit, residuals)
        return
    fitted = np.abs(fit.fitted[fit.picked])
    # Replicates share a fitted value and are sorted by y; their order must not count.
    sizes = np.abs(residuals)[np.argsort(fitted, kind="stable")]
    fitted = np.sort(fitted)
    places = (fitted.searchsorted(fitted) + fitted.searchsorted(fitted, "right") - count) / 2
    ranks = np.argsort(np.argsort(sizes)) - (count - 1) / 2
    score = places @ ranks / np.sqrt((places @ places) * (ranks @ ranks) / (count - 1))
    part = count // _SCATTER_PARTS
    ratio = float(sizes[-part:].mean() / sizes[:part].mean())
    if abs(score) > _CRITICAL_Z and not 1 / _LEAST_SCATTER_RATIO < ratio < _LEAST_SCATTER_RATIO:
        if fit.problem.root_weights is not None:
            remedy = "Revise the weights or sigma."
        elif ratio > 1:
            remedy = _weights_for(fit, ratio, fitted[:part].mean(), fitted[-part:].mean())
        else:
            remedy = "Give weights or sigma that describe the scatter."
        yield UNEVEN_SCATTER.warning(
            f"The residuals {'grow' if ratio > 1 else 'shrink'} with the size of the curve, so "
            f"the standard errors and the prediction band are unreliable. {remedy}"
        )


def _unlike_responses(fit: Linearization, residuals: Floats) -> Iterator[FitWarning]:
    """The variance ratio of the extremes, allowing for their being picked from all the pairs."""
    from scipy.special import fdtrc

    numbers, names = fit.problem.columns[GROUP][fit.picked], fit.problem.model.responses
    parts = {names[int(at)]: residuals[numbers == at] for at in np.unique(numbers)}
    sizes = {name: float(np.mean(part**2)) for name, part in parts.items()}
    least, most = min(sizes, key=sizes.__getitem__), max(sizes, key=sizes.__getitem__)
    ratio = sizes[most] / sizes[least] if sizes[least] else math.inf
    p = fdtrc(len(parts[most]) - 1, len(parts[least]) - 1, ratio) * len(parts) * (len(parts) - 1)
    if ratio > _LEAST_SCATTER_RATIO**2 and p < _SIGNIFICANCE:
        yield UNEVEN_SCATTER.warning(
            f"The residuals of {most} are {math.sqrt(ratio):.3g} times those of {least}, so {most} "
            "rules the fit and the standard errors are unreliable. Try weights=scatter, which "
            "weights each response by its own scatter."
        )


# Scatter grows as y to the power 1/2 for counts, and 1 for a percentage error. This is midway.
_PERCENTAGE_POWER = 0.75


def _weights_for(fit: Linearization, ratio: float, low: float, high: float) -> str:
    """The scatter grows by `ratio` as the curve does from `low` to `high`."""
    is_share = ratio > (high / low) ** _PERCENTAGE_POWER
    if fit.problem.y.min() > 0:
        weights = "1/y^2" if is_share else "1/y"
    else:  # those would be infinite or negative
        floor = (low or high / ratio) / _SCATTER_PARTS
        weights = f"1/(y^2+{floor**2:.2g})" if is_share else f"1/(ABS(y)+{floor:.2g})"
    return (
        f"Try weights={weights}, as for {'a constant percentage error' if is_share else 'counts'}."
    )


# The scatter over sigma. Between these, the standard errors are right to a tenth.
_LEAST_SIGMA_RATIO, _MOST_SIGMA_RATIO = 0.9, 1.1


@check()
def _sigma_mismatch(context: CheckContext) -> Iterator[FitWarning]:
    from scipy.special import chdtrc

    chi_squared, dof = context.fit.influence.squares, context.dof
    if not (context.fit.known_errors and dof > 0) or context.fit.problem.criterion.is_deviance:
        return
    if _SIGNIFICANCE < chdtrc(dof, chi_squared) < 1 - _SIGNIFICANCE:
        return
    ratio = math.sqrt(chi_squared / dof)
    if not _LEAST_SIGMA_RATIO < ratio < _MOST_SIGMA_RATIO:
        yield SIGMA_MISMATCH.warning(
            f"The residuals are {ratio:.3g} times the size that sigma implies (chi-squared "
            f"{chi_squared:.4g} on {dof:,} degrees of freedom), and the standard errors rest on "
            "sigma. Check sigma and the model; if the errors are only relative, give weights "
            "(1/sigma^2) instead."
        )


# An assay has few doses, and a stricter test would pass errors that are half what they should be.
_DISPERSION_SIGNIFICANCE = 0.01


@check()
def _overdispersion(context: CheckContext) -> Iterator[FitWarning]:
    """A row that expects few events can add much by chance, so chi-squared is widened to match."""
    from scipy.special import chdtrc

    fit, dof, criterion = context.fit, context.dof, context.fit.problem.criterion
    if not (isinstance(criterion, Deviance) and criterion.is_likelihood and dof > 0):
        return
    trials = fit.problem.weights
    if criterion.has_trials and np.max(trials) <= 1:  # a yes or no can scatter in only one way
        return
    variances = criterion.variance(fit.fitted)
    excess = (1 - 6 * criterion.has_trials * variances) / (trials * variances)
    scale = max(1 + float(np.mean(np.minimum(excess, fit.rows))) / 2, 1.0)
    ratio = math.sqrt(fit.influence.squares / dof)
    p = chdtrc(dof / scale, fit.influence.squares / scale)
    if ratio > _MOST_SIGMA_RATIO and p < _DISPERSION_SIGNIFICANCE:
        yield OVERDISPERSION.warning(
            f"The counts scatter {ratio:.3g} times as widely as the {criterion.name} distribution "
            "allows, so the standard errors are about that many times too small. Check the model. "
            f"If it is right, loss=quasi{criterion.name.lower()} widens the errors to match."
        )
