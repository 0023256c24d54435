"""Internal: one fit, from what the user gave to all that is known of it.

_table_choice picks one of several tables. _plan makes a checked _job of it, with _naming, _binding,
_left_out and _unknowns, which go by what the _headers say; _swapped doubts its x and y. Readings
that stand side by side are first stacked, by _layouts, _replicates and _responses. _stepwise
keeps the columns that a recurrence reads as it runs. _readings checks counts and errors in x.

_solving searches a job, by way of _robust under a robust loss and of _reweighting where the weights
depend on the fit. The result is an _analysis, with any _second_answers. _intervals, _new_points and
_assay serve that on demand, and _sections shows it as several curves. _race runs every method.
"""

from sfa_xl.fitting._analysis import Alternative, Analysis, Matrix
from sfa_xl.fitting._assay import Sample, Standard, samples, standards
from sfa_xl.fitting._headers import unused_name
from sfa_xl.fitting._intervals import Intervals
from sfa_xl.fitting._job import Job, Scan
from sfa_xl.fitting._layouts import inhibitor_column
from sfa_xl.fitting._left_out import (
    exclusions_text,
    response_names,
    with_ranges_as_where,
    with_text_tests,
)
from sfa_xl.fitting._new_points import as_numbers, new_columns
from sfa_xl.fitting._plan import Plan, plan, prepare, read_options, several_curves_refused
from sfa_xl.fitting._race import Entry, Race, check_raceable, run_race
from sfa_xl.fitting._responses import with_responses_rejoined
from sfa_xl.fitting._reweighting import until_settled
from sfa_xl.fitting._second_answers import SECOND_ANSWER_CODES, with_equivalents
from sfa_xl.fitting._sections import responses_of, section
from sfa_xl.fitting._solving import analyse, search, try_analysis
from sfa_xl.fitting._stepwise import with_stepwise_values
from sfa_xl.fitting._swapped import MAYBE_SWAPPED, is_swap_message, kept_swap_warnings
from sfa_xl.fitting._table_choice import choose_table

__all__ = [
    "MAYBE_SWAPPED",
    "SECOND_ANSWER_CODES",
    "Alternative",
    "Analysis",
    "Entry",
    "Intervals",
    "Job",
    "Matrix",
    "Plan",
    "Race",
    "Sample",
    "Scan",
    "Standard",
    "analyse",
    "as_numbers",
    "check_raceable",
    "choose_table",
    "exclusions_text",
    "inhibitor_column",
    "is_swap_message",
    "kept_swap_warnings",
    "new_columns",
    "plan",
    "prepare",
    "read_options",
    "response_names",
    "responses_of",
    "run_race",
    "samples",
    "search",
    "section",
    "several_curves_refused",
    "standards",
    "try_analysis",
    "until_settled",
    "unused_name",
    "with_equivalents",
    "with_ranges_as_where",
    "with_responses_rejoined",
    "with_stepwise_values",
    "with_text_tests",
]
