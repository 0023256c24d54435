"""Which sheets make a report, and saving them: whole or not at all, and never over an input."""

from collections.abc import Iterable, Sequence

from sfa_xl.base import PathName, check_destination, replacing
from sfa_xl.cells import SheetJob, SolvedSheet
from sfa_xl.comparison import Ranking
from sfa_xl.groups import Groups
from sfa_xl.report._work import Result, Work, whole_job
from sfa_xl.report.sheets._data_sheet import data_sheet
from sfa_xl.report.sheets._description import (
    Sheet,
    check_size,
    column_count,
)
from sfa_xl.report.sheets._fit_sheet import fit_sheet
from sfa_xl.report.sheets._search_sheets import SearchRecord, best_sheet, funnel_sheet
from sfa_xl.report.sheets._settings_sheet import settings_sheet
from sfa_xl.report.sheets._solved_sheets import SOLVED_NAMES, solved_sheets
from sfa_xl.report.sheets._summary_sheets import (
    COMPARISON_NAMES,
    GROUP_NAMES,
    comparison_sheets,
    group_sheets,
)

REPORT_NAMES = ("Fit", "Data", "Funnel", "Best 20", "Settings")


def report_names(result: Result) -> tuple[str, ...]:
    if isinstance(result, Groups):
        return GROUP_NAMES
    if isinstance(result, SolvedSheet):
        return SOLVED_NAMES
    return COMPARISON_NAMES if isinstance(result, Ranking) else REPORT_NAMES


def check_report_size(work: Work) -> None:
    """Refuse data that no sheet can hold. Cheap, so it can come before a long fit."""
    if isinstance(work, SheetJob):
        cells = len(work.compiler.values)
        check_size("Data", cells + 1, 1, "Solve it without a report, or use fewer rows.")
        return
    job = whole_job(work)
    remedy = "Fit without a workbook, or average or thin the data first."
    check_size("Data", len(job.y) + 1, len(job.data.columns), remedy)


def report_sheets(result: Result, suffix: str = "") -> tuple[Sheet, ...]:
    """A suffix such as " (2)" keeps the names apart from those of an earlier report."""
    if isinstance(result, SolvedSheet):
        return solved_sheets(result, suffix)
    if isinstance(result, Groups):
        check_report_size(result.batch)
        return group_sheets(result, suffix)
    if isinstance(result, Ranking):
        check_report_size(result.candidates)
        return comparison_sheets(result, suffix)
    check_report_size(result.job)
    fit, data, funnel, best, settings = (name + suffix for name in REPORT_NAMES)
    search = SearchRecord.of(result)
    return (
        fit_sheet(result, fit),
        data_sheet(result, data),
        funnel_sheet(search, funnel),
        best_sheet(search, best),
        settings_sheet(result, settings),
    )


def save_report(result: Result, path: PathName) -> None:
    check_destination(path, ".xlsx")
    write_workbook(report_sheets(result), path)


def write_workbook(
    sheets: Sequence[Sheet], path: PathName, protect: Iterable[PathName] = ()
) -> None:
    """Whole or not at all, and never over a file in `protect`."""
    from sfa_xl.report.sheets._xlsx import write_xlsx

    target = check_destination(path, ".xlsx", protect)
    for sheet in sheets:
        check_size(sheet.name, len(sheet.rows), column_count(sheet), "Write less to it.")
    with replacing(target) as file:
        write_xlsx(sheets, file)
