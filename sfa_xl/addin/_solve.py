"""Solve and Put back: the sheet in view, as it is set up for Solver.

Solve changes the user's cells only once they have agreed. The old values stay in its report, which
is where Put back finds them, so it works even after the workbook has been saved and opened again.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

from sfa_xl.addin._commands import Status, add_report, ask_until_read
from sfa_xl.addin._host import Host
from sfa_xl.addin._refit import reports_at_hand
from sfa_xl.base import SfaError, counted, quoted
from sfa_xl.cells import (
    EXAMPLE,
    Address,
    Request,
    SheetJob,
    SolvedSheet,
    Workbook,
    address_of,
    ranges_text,
    read_request,
    sheet_job,
    sheets_with_models,
    solver_model,
)
from sfa_xl.data import Book, Cell
from sfa_xl.report.sheets import check_report_size, saved_and_found, solved_sheet_of

_PROMPT = (
    "Press Enter to solve this. No starting values are needed.\n"
    "You may change it, to maximise for instance, or add options after a semicolon.\n"
    f"    {EXAMPLE}; B2>0"
)
_OBJECTIVE = "Click the cell to minimise or maximise, such as the sum of the squared residuals."
_CHANGING = "Select the cells that may be changed: the parameters. Hold Ctrl for several ranges."
_SAME_VALUE = 1e-13  # a saved workbook may keep only 15 digits


def solve(host: Host) -> None:
    if (job := ask_for_sheet_job(host, check_report_size)) is None:
        return
    solved = add_report(host, job)
    assert isinstance(solved, SolvedSheet)
    cells, home = job.model.cells, job.model.sheet
    doubts = f" The report has {counted(len(solved.warnings), 'warning')}." * bool(solved.warnings)
    replaced = [cell for cell in cells if job.compiler.workbook.formula(cell)]
    lost = f" The formulas in {ranges_text(replaced, home)} will be lost." * bool(replaced)
    if host.confirm(
        f"{solved.comparison}\n{solved.verdict}{doubts}\n\nWrite the values found into "
        f"{ranges_text(cells, home)} on {quoted(home)}? Put back restores the old values.{lost}"
    ):
        _write(host, dict(zip(cells, solved.answer.point.tolist(), strict=True)))


def is_solver_sheet(host: Host) -> bool:
    """Whether the sheet in view has a stored model, or has been solved without one."""
    with suppress(SfaError):  # as from an extension that is too old to say
        book = host.workbook()
        return host.active_sheet() in sheets_with_models(book) or bool(_last_solved(host))
    return False


def ask_for_sheet_job(
    host: Host, check: Callable[[SheetJob], object], options: str = ""
) -> SheetJob | None:
    """`check` may refuse the job. These `options` come before any that are typed."""
    book, sheet = host.workbook(), host.active_sheet()
    if (sentence := _known_model(host, book, sheet) or _pointed_at(host, book, sheet)) is None:
        return None

    def read(answer: str) -> SheetJob:
        if (request := read_request(answer, sheet)) is None:
            raise SfaError(f"Name the objective and the changing cells, like this: {EXAMPLE}")
        request = replace(request, options="; ".join(filter(None, [options, request.options])))
        with Status(host).cancellable("Reading the formulas"):
            job = sheet_job(book, request)
        check(job)
        return job

    return ask_until_read(host, _PROMPT, f"{sentence}; ", read)


def _known_model(host: Host, book: Book, sheet: str) -> str | None:
    if sheet not in sheets_with_models(book):
        return _last_solved(host)
    try:
        return solver_model(Workbook(book), Request(sheet)).sentence()
    except SfaError as error:
        host.tell(str(error))
        return None


def _last_solved(host: Host) -> str | None:
    """The model of the latest report on the sheet in view."""
    sheet = host.active_sheet()
    reports = reports_at_hand(host)
    return next((each.model for each in reports if solved_sheet_of(each) == sheet), None)


def _pointed_at(host: Host, book: Book, sheet: str) -> str | None:
    objective = host.point(_OBJECTIVE)
    if not objective or not (changing := host.point(_CHANGING)):
        return None
    return solver_model(Workbook(book), Request(sheet, objective, changing, False)).sentence()


def put_back(host: Host) -> None:
    reports = list(filter(solved_sheet_of, reports_at_hand(host)))
    if not reports:
        raise SfaError(
            "Put back takes the old values from a report that Solve made, and there is none here. "
            "Go to a sheet of that report, and try again."
        )
    own = [each for each in reports if solved_sheet_of(each) == host.active_sheet()]
    for settings in own or reports:
        values = {address_of(cell): pair for cell, pair in saved_and_found(settings).items()}
        if missing := {cell.sheet for cell in values}.difference(host.sheet_names()):
            raise SfaError(
                f"This workbook has no sheet {quoted(min(missing))}. Give the sheet that was "
                "solved that name again."
            )
        held = {cell: host.read(*cell, 1, 1)[0][0] for cell in values}
        if all(_is(held[cell], saved) for cell, (saved, _) in values.items()):
            continue
        home = str(solved_sheet_of(settings))
        changed = [cell for cell, (_, found) in values.items() if not _is(held[cell], found)]
        doubt = (
            f" Mind that {ranges_text(changed, home)} no longer hold{'s' * (len(changed) == 1)} "
            "what Solve found. If you have moved cells since, choose No."
        )
        place = f"{ranges_text(list(values), home)} on {quoted(home)}"
        if host.confirm(f"Put the old values back into {place}?{doubt * bool(changed)}"):
            _write(host, {cell: saved for cell, (saved, _) in values.items()})
        return
    host.tell("The changing cells already hold their old values.")


def _is(cell: Cell, value: float) -> bool:
    held = cell or 0.0
    return isinstance(held, int | float) and math.isclose(held, value, rel_tol=_SAME_VALUE)


def _write(host: Host, values: Mapping[Address, float]) -> None:
    """All or none: half of a solution would be worse than either."""
    before: dict[Address, Cell] = {}
    with host.working():
        try:
            for cell, value in values.items():
                held = host.read(*cell, 1, 1)[0][0]
                host.write(*cell, [[value]])
                before[cell] = held
        except SfaError:
            for cell, held in before.items():
                host.write(*cell, [[held]])
            raise
