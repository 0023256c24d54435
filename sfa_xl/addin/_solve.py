"""Solve and Put back: the sheet in view, as it is set up for Solver.

Solve changes the user's cells only once they have agreed. The old values stay in its report, which
is where Put back finds them, so it works even after the workbook has been saved and opened again.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from sfa_xl.addin._commands import Status, add_report, ask_until_read
from sfa_xl.addin._host import Host
from sfa_xl.addin._refit import reports_at_hand
from sfa_xl.base import SfaError, counted, quoted
from sfa_xl.cells import (
    EXAMPLE,
    Address,
    IncompleteModelError,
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
from sfa_xl.report.sheets import SOLVED_TITLE, check_report_size, saved_and_found, solved_sheet_of

PROMPT = (
    "Press Enter to go on with this. No starting values are needed.\n"
    "You may change it, to maximise for instance, or add options after a semicolon.\n"
    f"    {EXAMPLE}; B2>0"
)
_OBJECTIVE = "Click the cell to minimise or maximise, such as the sum of the squared residuals."
_CHANGING = "Select the cells that may be changed: the parameters."
_SAME_VALUE = 1e-13  # a saved workbook may keep only 15 digits


def solve(host: Host) -> None:
    if (sheet := _solved_in_view(host)) is not None:
        host.activate(sheet)
    book = host.workbook()
    try:
        sentence = known_model(host, book)
    except IncompleteModelError as error:
        host.tell(f"{error.cause} Point at the cells next.")
        sentence = None
    if (sentence := sentence or _pointed_at(host, book)) is None:
        return
    read = partial(read_sheet_job, host, book, check_report_size)
    if (job := ask_until_read(host, PROMPT, f"{sentence}; ", read)) is None:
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


def read_sheet_job(
    host: Host, book: Book, check: Callable[[SheetJob], object], answer: str, options: str = ""
) -> SheetJob:
    """`check` may refuse the job. These `options` come before any that are typed."""
    if (request := read_request(answer, host.active_sheet())) is None:
        raise SfaError(f"Name the objective and the changing cells, like this: {EXAMPLE}")
    request = replace(request, options="; ".join(filter(None, [options, request.options])))
    with Status(host).cancellable("Reading the formulas"):
        job = sheet_job(book, request)
    check(job)
    held = (host.read(*cell, 1, 1)[0][0] for cell in job.model.cells)
    return job.with_saved([each if isinstance(each, float) else 0.0 for each in held])


def known_model(host: Host, book: Book) -> str | None:
    """The stored model of the sheet in view, or else that of the latest report on it."""
    sheet = host.active_sheet()
    if sheet in sheets_with_models(book):
        return solver_model(Workbook(book), Request(sheet)).sentence()
    return next(
        (each.model for each in reports_at_hand(host) if solved_sheet_of(each) == sheet), None
    )


def _solved_in_view(host: Host) -> str | None:
    """The sheet whose report is in view, as it is just after solving."""
    if host.read(host.active_sheet(), 1, 1, 1, 1)[0][0] != SOLVED_TITLE:
        return None
    sheet = next(map(solved_sheet_of, reports_at_hand(host)), None)
    return sheet if sheet in host.sheet_names() else None


def _pointed_at(host: Host, book: Book) -> str | None:
    sheet = host.active_sheet()
    objective = host.point(_OBJECTIVE)
    if not objective or not (changing := host.point(_CHANGING)):
        return None
    return solver_model(Workbook(book), Request(sheet, objective, changing)).sentence()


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
