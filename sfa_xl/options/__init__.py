"""Internal: the one grammar of options.

Text and cells become _statements, as do Python's _keywords. _options resolves those for a model,
reading each value with _values, or for points to read off with _points and for rows to leave out
with _rows. _links works out ties and inequalities between parameters.
_help has a line on each option, for the Help and Settings sheets.
"""

from sfa_xl.options._help import HELP, NONE, PARAMETER_HELP, TOPICS
from sfa_xl.options._keywords import general_statements, parameter_statements
from sfa_xl.options._links import check_links, limits_of_free
from sfa_xl.options._options import (
    ERROR_OPTIONS,
    OPTION,
    READERS,
    START,
    Options,
    error_names,
    names_about,
    option_named,
    option_values,
    resolve,
)
from sfa_xl.options._points import (
    MISSING,
    Point,
    by_predictor,
    dilution_factor,
    measured,
    points_in,
    points_text,
)
from sfa_xl.options._rows import all_of, condition_of, exclude_text, exclusions_in
from sfa_xl.options._statements import (
    Assignment,
    Bound,
    Inequality,
    Statement,
    constant,
    options_text,
    split_outside_brackets,
    statements_in,
)
from sfa_xl.options._values import label, x_errors_in

__all__ = [
    "ERROR_OPTIONS",
    "HELP",
    "MISSING",
    "NONE",
    "OPTION",
    "PARAMETER_HELP",
    "READERS",
    "START",
    "TOPICS",
    "Assignment",
    "Bound",
    "Inequality",
    "Options",
    "Point",
    "Statement",
    "all_of",
    "by_predictor",
    "check_links",
    "condition_of",
    "constant",
    "dilution_factor",
    "error_names",
    "exclude_text",
    "exclusions_in",
    "general_statements",
    "label",
    "limits_of_free",
    "measured",
    "names_about",
    "option_named",
    "option_values",
    "options_text",
    "parameter_statements",
    "points_in",
    "points_text",
    "resolve",
    "split_outside_brackets",
    "statements_in",
    "x_errors_in",
]
