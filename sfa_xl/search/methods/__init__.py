"""Internal: the methods other than the default fit and the paper's funnel.

What they share:
    _state         the budget, best point and history of a search
    _coordinates   coordinates in which parameters of any size can share a step
    _pool          the best points met so far, and the funnel that narrows on them
The methods:
    _local         Levenberg-Marquardt, quasi-Newton, simplex, Hooke-Jeeves, Rosenbrock
    _population    evolution, swarm, their hybrid, annealing, momentum
    _bootstrap     bootstrap restarting
    _multistart    the default for a bare objective, and descents for a fit of very many parameters
    _constrained   the same with exact gradients, and within constraints
"""

from sfa_xl.search.methods._bootstrap import search_bootstrap
from sfa_xl.search.methods._local import LOCAL_METHODS, search_locally
from sfa_xl.search.methods._multistart import search_multistart
from sfa_xl.search.methods._population import (
    search_annealing,
    search_evolution,
    search_hybrid,
    search_momentum,
    search_swarm,
)

__all__ = [
    "LOCAL_METHODS",
    "search_annealing",
    "search_bootstrap",
    "search_evolution",
    "search_hybrid",
    "search_locally",
    "search_momentum",
    "search_multistart",
    "search_swarm",
]
