"""Internal: what can be fitted.

_model has the interface that every kind answers, and the closed formula. The other kinds are
_callable (a Python function, with _differences for its slopes) and dynamic/; _responses makes one
model of several responses. _equations has transformed responses and implicit models, with _roots to
solve those, and _errors_in_x measures any curve by orthogonal distance.
_reading decides which kind the user gave, and _catalogue has the named
models, which _catalogue_page lists for the manual. _peaks finds the peaks in a formula, and _scales
the parameters that are logarithms or locations.
"""

from sfa_xl.models._catalogue import (
    NamedModel,
    catalogue,
    check_shares,
    dose_scale_advice,
    find_model,
    for_log_doses,
    formula_or_name,
    models_by_field,
    require_model,
)
from sfa_xl.models._equations import ImplicitModel, TransformedModel
from sfa_xl.models._errors_in_x import SIGMA_Y, WithErrorsInX, sigma_of
from sfa_xl.models._model import (
    GROUP,
    READING,
    Bounds,
    FormulaModel,
    Known,
    Model,
    OnePassModel,
    formulas_for,
    row_count,
    traced_model,
    values_of,
    with_level,
)
from sfa_xl.models._peaks import Peak, likely_direction, peaks_of, with_peaks_pointing
from sfa_xl.models._reading import INHIBITOR, ParsedModel, read_model, split_pinned
from sfa_xl.models._responses import SeveralFormulas, one_of, parts_advice
from sfa_xl.models._scales import is_location, logarithms_in
from sfa_xl.models.dynamic._dynamic import DynamicModel
from sfa_xl.models.dynamic._loading import kernel_fault

__all__ = [
    "GROUP",
    "INHIBITOR",
    "READING",
    "SIGMA_Y",
    "Bounds",
    "DynamicModel",
    "FormulaModel",
    "ImplicitModel",
    "Known",
    "Model",
    "NamedModel",
    "OnePassModel",
    "ParsedModel",
    "Peak",
    "SeveralFormulas",
    "TransformedModel",
    "WithErrorsInX",
    "catalogue",
    "check_shares",
    "dose_scale_advice",
    "find_model",
    "for_log_doses",
    "formula_or_name",
    "formulas_for",
    "is_location",
    "kernel_fault",
    "likely_direction",
    "logarithms_in",
    "models_by_field",
    "one_of",
    "parts_advice",
    "peaks_of",
    "read_model",
    "require_model",
    "row_count",
    "sigma_of",
    "split_pinned",
    "traced_model",
    "values_of",
    "with_level",
    "with_peaks_pointing",
]
