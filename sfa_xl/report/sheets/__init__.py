"""Internal: each sheet described once as plain data, and the writer that saves them.

Any sheet:

    _description      a sheet as plain data, in the _styles that all share
    _layout           stacks text, _result_tables and _plots down a page
    _chart_geometry   a chart's axes, and the points that it shows
    _xlsx             writes sheets as a file

A report:

    _workbook         which sheets it has, and saving it
    _fit_sheet, _search_sheets, _data_sheet, _settings_sheet   those of one fit
    _settings_form    the rows of Settings that edit one option each
    _summary_sheets   those of many curves, or of many models
    _solved_sheets    those of a user's Solver sheet, of which the _cells_sheet keeps a copy
    _charts           their data and _fitted_lines, in the _panels that suit them
    _nyquist          the chart of a complex response, one part against the other
    _rebuild          reads the job back

The rest are _race_sheet; _step_sheet and _addin_sheets, for the add-in's buttons; and
_formula_funnel, which is the paper's method in cell formulas.
"""

from sfa_xl.report.sheets import _step_sheet as stepping
from sfa_xl.report.sheets import _styles as styles
from sfa_xl.report.sheets._addin_sheets import (
    BOXBOD_MODEL,
    BOXBOD_X,
    BOXBOD_Y,
    Trial,
    example_sheet,
    help_sheet,
    self_test_bench,
    self_test_sheet,
)
from sfa_xl.report.sheets._description import (
    Axis,
    Block,
    Chart,
    Formula,
    Mark,
    Row,
    Series,
    Sheet,
    Value,
    address,
)
from sfa_xl.report.sheets._formula_funnel import formula_funnel_sheets
from sfa_xl.report.sheets._layout import Cell, Column, Page
from sfa_xl.report.sheets._race_sheet import RACE_NAME, race_sheet
from sfa_xl.report.sheets._rebuild import job_of, saved_job
from sfa_xl.report.sheets._settings_sheet import (
    Settings,
    has_settings,
    read_settings,
    saved_and_found,
    solved_sheet_of,
)
from sfa_xl.report.sheets._solved_sheets import SOLVED_NAMES, SOLVED_TITLE
from sfa_xl.report.sheets._summary_sheets import COMPARISON_NAMES, GROUP_NAMES
from sfa_xl.report.sheets._workbook import (
    REPORT_NAMES,
    check_report_size,
    report_names,
    report_sheets,
    save_report,
    write_workbook,
)

__all__ = [
    "BOXBOD_MODEL",
    "BOXBOD_X",
    "BOXBOD_Y",
    "COMPARISON_NAMES",
    "GROUP_NAMES",
    "RACE_NAME",
    "REPORT_NAMES",
    "SOLVED_NAMES",
    "SOLVED_TITLE",
    "Axis",
    "Block",
    "Cell",
    "Chart",
    "Column",
    "Formula",
    "Mark",
    "Page",
    "Row",
    "Series",
    "Settings",
    "Sheet",
    "Trial",
    "Value",
    "address",
    "check_report_size",
    "example_sheet",
    "formula_funnel_sheets",
    "has_settings",
    "help_sheet",
    "job_of",
    "race_sheet",
    "read_settings",
    "report_names",
    "report_sheets",
    "save_report",
    "saved_and_found",
    "saved_job",
    "self_test_bench",
    "self_test_sheet",
    "solved_sheet_of",
    "stepping",
    "styles",
    "write_workbook",
]
