"""Internal: many curves at once.

_batch reads them as one long table and _groups fits each. Where parameters are shared, _joint
makes them one problem and _joint_search finds its minimum. _differences says whether a parameter
differs between the groups.
"""

from sfa_xl.groups._batch import Batch, prepare_curves
from sfa_xl.groups._differences import Contrast, Difference
from sfa_xl.groups._groups import Groups, analyse_groups

__all__ = ["Batch", "Contrast", "Difference", "Groups", "analyse_groups", "prepare_curves"]
