"""Internal: the default search. docs/search.md describes it for users.

In the order of the work:

    _search      the search from end to end
    _relaxed     first without the constraints, or without the errors in x
    _structure   what is read from the model: its _roles, its _waves, and its _separation into
                 linear parameters and the rest
    _objective   the value of a point, with the linear parameters solved by _projection
    _sampling    random draws, at the scales that the roles suggest
    _restart     one restart: sample, funnel, descend, and redraw by _moves; _pursuit places peaks
    _agreement   restarts until several agree, and more of them where there is _doubt
    _ties        one choice among points that give the same curve
    _finish      break points, the last digits, and the other minima
    _generations the winner's stages, as the report shows them
    _large       all of this on a reduced set of rows
    dynamic/     in place of most of this, for differential equations and recurrences
    _equivalents afterwards, under any method: the ties that mean something else

The constants are heuristic, and each says what it trades off. The benchmark's ablation measures
whole parts of the search, not single values. A floor is the objective's `slack(0.0)`: the value
below which a fit is exact but for rounding.
"""

from sfa_xl.search.auto._search import MOST_ROWS, search_auto
from sfa_xl.search.auto._structure import Ablations

__all__ = ["MOST_ROWS", "Ablations", "search_auto"]
