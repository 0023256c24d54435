"""Nonlinear regression that needs no starting values.

Only the names listed here are public; the subpackages and modules are internal.
"""

from sfa_xl.api._compare import Comparison, compare
from sfa_xl.api._fit import Fit, GroupFits, fit
from sfa_xl.api._minimize import Optimum, minimize
from sfa_xl.api._solve import Solution, solve
from sfa_xl.base import SfaError, __version__

__all__ = [
    "Comparison",
    "Fit",
    "GroupFits",
    "Optimum",
    "SfaError",
    "Solution",
    "__version__",
    "compare",
    "fit",
    "minimize",
    "solve",
]
