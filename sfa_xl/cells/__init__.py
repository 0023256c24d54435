"""Internal: a user's own sheet, set up for Solver, solved as it stands.

Reading it:

    _workbook       finds cells, and keeps a copy of those that mattered
    _solver_model   the objective, changing cells and constraints, stored or given
    _syntax         a formula as Excel reads it
    _compiler       from the cells to a _graph, by the rules of _values, _functions and _lookups
    _job            all that, checked against the sheet's own values; _labels names the cells
    _audit          slips in the sheet

Solving it:

    _residuals      the readings and predictions beneath the objective
    _structure      those _rows as a formula or a _recurrence, by the _shapes that they share
    _solving        as a fit, or else by _minimising a bare objective, which may be a _likelihood
    _solution       the answer, with its verdict and warnings
"""

from sfa_xl.cells._job import SheetJob, sheet_job
from sfa_xl.cells._minimising import sheet_task
from sfa_xl.cells._solution import SolvedSheet, solve_sheet
from sfa_xl.cells._solver_model import (
    EXAMPLE,
    IncompleteModelError,
    Request,
    address_of,
    read_request,
    sheets_with_models,
    solver_model,
)
from sfa_xl.cells._workbook import Address, Range, Workbook, ranges_text

__all__ = [
    "EXAMPLE",
    "Address",
    "IncompleteModelError",
    "Range",
    "Request",
    "SheetJob",
    "SolvedSheet",
    "Workbook",
    "address_of",
    "ranges_text",
    "read_request",
    "sheet_job",
    "sheet_task",
    "sheets_with_models",
    "solve_sheet",
    "solver_model",
]
