"""Internal: a problem, and every method that searches for its minimum.

A _problem is a model, data, any _constraints and a _criterion; _counts has the likelihoods.
 Each of the _methods takes a _task and returns its
outcome: auto/ is the default, _paper is the funnel as published, and methods/ has the others.
_levenberg_marquardt is the local descent that most of them share. _periodogram proposes
frequencies, to auto/ and to the search for hidden periods.
"""

from sfa_xl.search._constraints import Constraint, Constraints
from sfa_xl.search._counts import BINOMIAL, LOSSES, POISSON, Deviance, Link
from sfa_xl.search._criterion import (
    CAUCHY,
    LEAST_SQUARES,
    OBSERVED,
    PREDICTED,
    TUKEY,
    Criterion,
    RobustLoss,
)
from sfa_xl.search._levenberg_marquardt import Damping, FullObjective, presses_on_bound, refit
from sfa_xl.search._methods import METHODS, fitting_task, run_method
from sfa_xl.search._paper import (
    PAPER_LARGEST,
    PAPER_SMALLEST,
    SAMPLERS,
    TICKS_PER_UNIT,
    PaperFunnel,
    has_collapsed,
)
from sfa_xl.search._periodogram import (
    MOST_CLUSTERING,
    Periodogram,
    Spacing,
    least_squares_periodogram,
    local_maxima,
)
from sfa_xl.search._problem import Problem
from sfa_xl.search._task import (
    UNFINISHED_SAME_MINIMUM,
    Controls,
    EvaluationBudget,
    Generation,
    Minimum,
    Outcome,
    Progress,
    Stop,
    Task,
    is_confirmed,
    same_minimum_up_to,
)
from sfa_xl.search.auto._equivalents import SAME_VALUE, equivalent_points
from sfa_xl.search.auto._sampling import DataScales
from sfa_xl.search.auto._search import search_auto
from sfa_xl.search.auto._structure import Ablations
from sfa_xl.search.methods import LOCAL_METHODS, search_multistart
from sfa_xl.search.methods._constrained import NonlinearProgram, descend_within, search_within
from sfa_xl.search.methods._multistart import search_by_descents

__all__ = [
    "BINOMIAL",
    "CAUCHY",
    "LEAST_SQUARES",
    "LOCAL_METHODS",
    "LOSSES",
    "METHODS",
    "MOST_CLUSTERING",
    "OBSERVED",
    "PAPER_LARGEST",
    "PAPER_SMALLEST",
    "POISSON",
    "PREDICTED",
    "SAME_VALUE",
    "SAMPLERS",
    "TICKS_PER_UNIT",
    "TUKEY",
    "UNFINISHED_SAME_MINIMUM",
    "Ablations",
    "Constraint",
    "Constraints",
    "Controls",
    "Criterion",
    "Damping",
    "DataScales",
    "Deviance",
    "EvaluationBudget",
    "FullObjective",
    "Generation",
    "Link",
    "Minimum",
    "NonlinearProgram",
    "Outcome",
    "PaperFunnel",
    "Periodogram",
    "Problem",
    "Progress",
    "RobustLoss",
    "Spacing",
    "Stop",
    "Task",
    "descend_within",
    "equivalent_points",
    "fitting_task",
    "has_collapsed",
    "is_confirmed",
    "least_squares_periodogram",
    "local_maxima",
    "presses_on_bound",
    "refit",
    "run_method",
    "same_minimum_up_to",
    "search_auto",
    "search_by_descents",
    "search_multistart",
    "search_within",
]
