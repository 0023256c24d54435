"""Internal: what the data say about a fitted point: errors, intervals, bands and warnings.

_linearization approximates the model at the point. From that, _assessment makes the standard
errors and the _statistics, and runs the checks/ that give the warnings. _intervals (asymptotic,
profile and bootstrap) and _bands (with inverse prediction) build on it on demand, and so do
_peak_measures: each peak's position, height, area and width.
"""

from sfa_xl.inference._assessment import Assessment, assess, in_order, part_of, steps_and_poles
from sfa_xl.inference._bands import Band, Curve, Inverse, invert
from sfa_xl.inference._intervals import (
    Estimate,
    bootstrap_draws,
    derived_error,
    derived_values,
    estimate_of,
    open_where_run_away,
    percentile_limits,
    profile_limits,
    symmetric_estimate,
)
from sfa_xl.inference._peak_measures import FittedPeak, PeakMeasures, fitted_peaks
from sfa_xl.inference._statistics import AnovaRow, FTest, Statistics, anova, f_test
from sfa_xl.inference.checks import (
    CODES,
    FitWarning,
    choosing_bounds,
    declare,
    opposed_peaks,
    option_name,
    outlier_warning,
    peaks_remedy,
    summary_of,
)

__all__ = [
    "CODES",
    "AnovaRow",
    "Assessment",
    "Band",
    "Curve",
    "Estimate",
    "FTest",
    "FitWarning",
    "FittedPeak",
    "Inverse",
    "PeakMeasures",
    "Statistics",
    "anova",
    "assess",
    "bootstrap_draws",
    "choosing_bounds",
    "declare",
    "derived_error",
    "derived_values",
    "estimate_of",
    "f_test",
    "fitted_peaks",
    "in_order",
    "invert",
    "open_where_run_away",
    "opposed_peaks",
    "option_name",
    "outlier_warning",
    "part_of",
    "peaks_remedy",
    "percentile_limits",
    "profile_limits",
    "steps_and_poles",
    "summary_of",
    "symmetric_estimate",
]
