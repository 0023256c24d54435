"""Internal: reasons to doubt a fit, by subject. _warning says how to add one.

_stuck has parameters that cannot move, and _valleys those that move together without harm.
_own_loss has what can go wrong with a user's loss. _curve_and_search has faults in the curve and
in the search's answer, and _residuals the statistical tests. _dynamics has systems that seem to
have been misread. _remedies works out the options that they advise.

Importing a file declares its codes and registers its checks, so a new file is imported here. The
checks named below are those that the assessment calls itself, as it builds on what they find.
"""

from sfa_xl.inference.checks import _dynamics  # noqa: F401
from sfa_xl.inference.checks._curve_and_search import (
    opposed_peaks,
    past_arithmetic,
    poles,
    short_of_minimum,
)
from sfa_xl.inference.checks._own_loss import loss_covariance, no_curvature, unbounded_loss
from sfa_xl.inference.checks._remedies import choosing_bounds, option_name, peaks_remedy
from sfa_xl.inference.checks._residuals import outlier_warning, outliers_and_misfit
from sfa_xl.inference.checks._stuck import (
    at_limit_of_mean,
    at_steps,
    on_bounds,
    on_constraints,
    on_penalties,
    without_effect,
)
from sfa_xl.inference.checks._valleys import (
    HUGE_ERROR,
    as_the_table_shows,
    few_spare_points,
    unidentified,
)
from sfa_xl.inference.checks._warning import (
    CHECKS,
    CODES,
    KINDS,
    CheckContext,
    FitWarning,
    declare,
    summary_of,
)

__all__ = [
    "CHECKS",
    "CODES",
    "HUGE_ERROR",
    "KINDS",
    "CheckContext",
    "FitWarning",
    "as_the_table_shows",
    "at_limit_of_mean",
    "at_steps",
    "choosing_bounds",
    "declare",
    "few_spare_points",
    "loss_covariance",
    "no_curvature",
    "on_bounds",
    "on_constraints",
    "on_penalties",
    "opposed_peaks",
    "option_name",
    "outlier_warning",
    "outliers_and_misfit",
    "past_arithmetic",
    "peaks_remedy",
    "poles",
    "short_of_minimum",
    "summary_of",
    "unbounded_loss",
    "unidentified",
    "without_effect",
]
