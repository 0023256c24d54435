"""Internal: what can be fitted.

_model has the interface that every kind answers, and the closed formula. The other kinds are
_callable (a Python function, with _differences for its slopes) and dynamic/; _responses makes one
model of several responses. _reading decides which kind the user gave, and _catalogue has the named
models, which _catalogue_page lists for the manual. _peaks finds the peaks in a formula, and _scales
the parameters that are logarithms or locations.
"""

from sfa_xl.models._catalogue import (
    Bounds,
    NamedModel,
    catalogue,
    dose_scale_advice,
    find_model,
    for_log_doses,
    formula_or_name,
    models_by_field,
    require_model,
)
from sfa_xl.models._model import GROUP, FormulaModel, Model, row_count, traced_model, with_level
from sfa_xl.models._peaks import Peak, likely_direction, peaks_of, with_peaks_pointing
from sfa_xl.models._reading import INHIBITOR, ParsedModel, read_model, split_pinned
from sfa_xl.models._responses import SeveralFormulas, one_of
from sfa_xl.models._scales import is_location, logarithms_in
from sfa_xl.models.dynamic._dynamic import DynamicModel
from sfa_xl.models.dynamic._loading import kernel_fault

__all__ = [
    "GROUP",
    "INHIBITOR",
    "Bounds",
    "DynamicModel",
    "FormulaModel",
    "Model",
    "NamedModel",
    "ParsedModel",
    "Peak",
    "SeveralFormulas",
    "catalogue",
    "dose_scale_advice",
    "find_model",
    "for_log_doses",
    "formula_or_name",
    "is_location",
    "kernel_fault",
    "likely_direction",
    "logarithms_in",
    "models_by_field",
    "one_of",
    "peaks_of",
    "read_model",
    "require_model",
    "row_count",
    "split_pinned",
    "traced_model",
    "with_level",
    "with_peaks_pointing",
]
