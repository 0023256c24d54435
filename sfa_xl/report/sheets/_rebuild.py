"""The job that a saved report's own Data and Settings sheets describe.

The workbook is read within the limits of any other data file.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sfa_xl.base import Indices, PathName, SfaError, did_you_mean, listed, quoted
from sfa_xl.cells import sheet_job
from sfa_xl.comparison import prepare_candidates
from sfa_xl.data import (
    Cell,
    Dataset,
    Grid,
    Reading,
    Table,
    Worksheet,
    find_column,
    read_sheets,
    table_from_python,
)
from sfa_xl.fitting import Job, kept_swap_warnings
from sfa_xl.formula import name_text
from sfa_xl.groups import Batch, prepare_curves
from sfa_xl.models import GROUP, read_model
from sfa_xl.options import option_values, statements_in
from sfa_xl.report._work import Work
from sfa_xl.report.sheets._cells_sheet import copied_book
from sfa_xl.report.sheets._data_sheet import FITTED, RESPONSE, SOURCE_COLUMN, SOURCE_ROW
from sfa_xl.report.sheets._settings_sheet import (
    Settings,
    cell_text,
    checksum,
    compared_models,
    has_settings,
    is_comparison,
    read_settings,
    solved_request,
    solved_sheet_of,
    with_refused_models,
    with_unread_groups,
)

_CHANGED = (
    "The Data sheet has changed since it was read from this source, by editing or because a "
    "spreadsheet rounded it on saving. The fit uses the changed data."
)

_SETTINGS, _DATA = "settings", "data"


def saved_job(path: PathName) -> Work:
    """The fit is deterministic, so the job of an unedited report gives the same bytes again."""
    return job_of(*read_report(Path(path)))


def job_of(settings: Settings, grid: Grid) -> Work:
    """`grid` is the Data sheet's cells from row 1 on."""
    if solved_sheet_of(settings):
        return sheet_job(copied_book(grid, settings.reading.source), solved_request(settings))
    # Rows may have been inserted above the table.
    headers = (i for i, row in enumerate(grid) if SOURCE_ROW in row or settings.response in row)
    top = next(headers, 0)
    columns, sources = _split(grid[top:])
    for name in (settings.response, *settings.inputs.values()):
        if name not in columns:
            raise SfaError(
                f"The Settings sheet names the column {quoted(name)}, but the data's headers are "
                f"{listed(map(quoted, columns)) or 'missing'}. Make them agree."
                + did_you_mean(name, columns)
            )
    # These come first, so that the same option typed beside Options replaces them.
    implied = [f"option.seed={settings.seed}"] * bool(settings.seed)
    if "x" in settings.inputs:
        implied.append(f"option.x={name_text(settings.inputs['x'])}")
    options = "; ".join([*implied, settings.options])
    table = _with_sources(_on_sheet(_table(settings, columns), top + 2), sources)

    def restored(job: Job) -> Job:
        _check_obeyed(job, settings, list(columns))
        data = replace(job.data, reading=_history(job.data, settings))
        typed = option_values(statements_in(settings.options), ("x", "y"), job.model.parameters)
        x = next(iter(job.inputs.values()))
        warnings = () if typed else kept_swap_warnings(settings.swap_message, x, job.response)
        return replace(job, data=data, scan=settings.scan, warnings=warnings)

    if is_comparison(settings):
        found = prepare_candidates(compared_models(settings), table, options)
        jobs = {name: restored(job) for name, job in found.jobs.items()}
        return with_refused_models(replace(found, jobs=jobs), settings)
    work = prepare_curves(settings.model, table, options)
    if isinstance(work, Batch):
        return with_unread_groups(replace(work, whole=restored(work.whole)), settings)
    return restored(work)


def _split(grid: Grid) -> tuple[dict[str, list[Cell]], dict[str, list[Cell]]]:
    """The data's columns, and those that say where each row came from."""
    header = [cell_text(cell) for cell in grid[0]] if grid else []
    # The data may have columns of these names too; the report's own are the last.
    ends = [i for i, text in enumerate(header) if text == SOURCE_ROW]
    ends = ends or [i for i, text in enumerate(header) if text == FITTED] or [len(header)]
    end = ends[-1]
    body = list(grid[1:])
    # The panel of parameters can be longer than the data.
    while body and all(cell in (None, "") for cell in body[-1][:end]):
        body.pop()
    columns: dict[str, list[Cell]] = {}
    for index, name in enumerate(header[:end]):
        if name in columns:
            raise SfaError(f"The Data sheet has two columns named {quoted(name)}. Rename one.")
        if name:
            columns[name] = [row[index] for row in body]
    sources = {}
    for name in (SOURCE_ROW, SOURCE_COLUMN, RESPONSE):
        if header[end : end + 1] == [name]:
            sources[name], end = [row[end] for row in body], end + 1
    return columns, sources


def _with_sources(table: Table, sources: Mapping[str, list[Cell]]) -> Table:
    rows = _row_numbers(sources.get(SOURCE_ROW, [None] * len(table.rows)))
    table, (y,) = replace(table, source_rows=rows), table.responses
    if names := [cell_text(cell) for cell in sources.get(SOURCE_COLUMN, sources.get(RESPONSE, ()))]:
        own = {name: replace(table.columns[y], name=name or y) for name in set(names)}
        column = replace(table.columns[y], origins=np.array([own[name] for name in names]))
        table = replace(table, columns={**table.columns, y: column})
    if RESPONSE in sources:
        table = table.with_column(GROUP, sources[RESPONSE], incidental=True)
    return table


def _table(settings: Settings, columns: Mapping[str, list[Cell]]) -> Table:
    """The columns in their first roles. x1, x2, ... are bound by position, so gaps are filled."""
    places = {
        int(found[1]): column
        for name, column in settings.inputs.items()
        if name != column and (found := re.fullmatch(r"x([1-9]\d{0,3})", name))
    }
    others = [column for column in settings.inputs.values() if column not in places.values()]
    slots = range(1, max(2, *places) + 1) if places else ()
    order = [*(places.get(slot, f"(unused {slot})") for slot in slots), *others]
    # As objects, or NumPy would take TRUE among numbers for 1.
    cells = {name: np.array(column, dtype=object) for name, column in columns.items()}
    filler = np.zeros(len(cells[settings.response]))
    predictors = {name: cells.get(name, filler) for name in order if name != settings.response}
    if not predictors:
        raise SfaError(
            "The Settings sheet names no column for the model to use. Beside a cell that says "
            "Column for x, write the header of one that is not the response."
        )
    table = table_from_python(predictors, {settings.response: cells[settings.response]})
    for name in columns:
        if name not in table.names:
            table = table.with_column(name, cells[name])
    return table


def _on_sheet(table: Table, first_row: int) -> Table:
    """So that a message points at the row that the user sees."""
    rows = np.arange(len(table.rows)) + first_row
    columns = {
        name: replace(column, rows=rows, place="row {} of the Data sheet")
        for name, column in table.columns.items()
    }
    return replace(table, columns=columns, rows=rows)


def _check_obeyed(job: Job, settings: Settings, columns: Sequence[str]) -> None:
    """Edits that contradict each other must not be settled silently."""
    left_side = read_model(job.source).response
    named = left_side and find_column(left_side, columns)
    if named and named != job.response and named not in job.inputs.values() and not job.options.y:
        raise SfaError(
            f"The model's left side is the column {quoted(named)}, but the Settings sheet gives "
            f"the response as {quoted(job.response)}. Make them agree."
        )
    for name, column in job.predictors.items():
        if column not in columns:
            raise SfaError(f"The model uses {name}, and the Data sheet has no column for it.")
        if name != "x" and settings.inputs.get(name, column) != column:
            raise SfaError(
                f"{name_text(name)} in the model can only mean the column {quoted(column)}. To "
                f"use the other, write {name_text(settings.inputs[name])} in the model."
            )


def _history(data: Dataset, settings: Settings) -> Reading:
    """The account of how the data were first read, and of what has happened to them since."""
    first, now = settings.reading, data.reading
    unmeasured = 0 if data.unmeasured is None else len(data.unmeasured.rows)
    if checksum(data) == settings.checksum and now.left_out <= unmeasured:
        return first
    notes = [*first.notes, _CHANGED, *(f"On the Data sheet: {note}" for note in now.notes)]
    dates = tuple(dict.fromkeys([*first.dates, *now.dates]))
    return Reading(first.source, first.left_out + now.left_out, tuple(dict.fromkeys(notes)), dates)


def _row_numbers(cells: Sequence[Cell]) -> Indices:
    """Rows that were added have no number in the source, so they are numbered on from the last."""
    numbers = np.array(
        [cell if isinstance(cell, int | float) and 0 < cell < 1e9 else 0 for cell in cells], np.intp
    )
    added = numbers == 0
    numbers[added] = numbers.max(initial=0) + 1 + np.arange(added.sum())
    return numbers


def read_report(path: Path) -> tuple[Settings, Grid]:
    """The settings, and the Data sheet's cells from row 1 on."""
    sheets = {sheet.name.strip().casefold(): sheet for sheet in _sheets_in(path)}
    # The add-in names a report's sheets "Settings (2)" and so on where the plain names are taken.
    grids = {name: _cells(sheet) for name, sheet in sheets.items() if name.startswith(_SETTINGS)}
    found = [name for name, grid in grids.items() if has_settings(grid)]
    if not found:
        raise _not_a_report(path, "has no Settings sheet with a format version")
    if len(found) > 1:
        raise SfaError(
            f"{path.name} holds several reports: {listed(quoted(sheets[n].name) for n in found)}. "
            "Save a copy that has the Settings sheet of only one, and rebuild that."
        )
    settings = read_settings(grids[found[0]], path.name)
    suffix = found[0].removeprefix(_SETTINGS)
    if _DATA + suffix not in sheets:
        raise SfaError(
            f"{path.name} has no sheet {quoted('Data' + suffix)}. Give the sheet that holds the "
            "report's data that name again."
        )
    return settings, _cells(sheets[_DATA + suffix])


def _sheets_in(path: Path) -> list[Worksheet]:
    sheets = read_sheets(path)
    if sheets is None:
        raise _not_a_report(path, "is not a workbook")
    return sheets


def _cells(sheet: Worksheet) -> Grid:
    block = sheet.load()
    if not block.columns:
        return []
    above = [(None,) * len(block.columns)] * (int(block.rows[0]) - 1)
    return [*above, *zip(*(column.tolist() for column in block.columns), strict=True)]


def _not_a_report(path: Path, why: str) -> SfaError:
    return SfaError(
        f"{path.name} {why}, so it is not a report that can be rebuilt. To fit the data in it, "
        "use sfa-xl fit."
    )
