"""The commands that fit the selection, Example and Help, and the steps that all commands share."""

import math
import re
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import TypeVar

from sfa_xl.addin._host import LONGEST_PROMPT, Cancelled, Host
from sfa_xl.addin._reference import help_sections
from sfa_xl.base import SfaError, Watcher, __version__, watched
from sfa_xl.comparison import Candidates, prepare_candidates, with_options
from sfa_xl.data import Area, Table, table_from_selection
from sfa_xl.fitting import Job, check_raceable, choose_table, prepare, read_options, run_race
from sfa_xl.groups import prepare_curves
from sfa_xl.models import require_model
from sfa_xl.options import READERS, statements_in
from sfa_xl.report import Result, Work, carry_out
from sfa_xl.report.sheets import (
    RACE_NAME,
    Sheet,
    check_report_size,
    example_sheet,
    help_sheet,
    race_sheet,
    report_names,
    report_sheets,
    write_workbook,
)


def fit(host: Host) -> None:
    if work := _ask_about_selection(host, PROMPT, last_model(), _read_fit):
        add_report(host, work)


def fit_named(host: Host, name: str) -> None:
    model = require_model(name)
    prompt = f"{model.title}.\n    {model.formula}\n{_NAMED_PROMPT}"
    if len(prompt) > LONGEST_PROMPT:
        prompt = f"{model.title}.\n{_NAMED_PROMPT}"
    typed = f"{model.spaced_name}; "

    def read(answer: str, areas: Sequence[Area]) -> Work | None:
        # Excel selects the whole text, so typing an option replaces the model's name.
        lost = re.match(r"\s*(\w+)\s*[=<>]", answer)
        is_option = lost and lost[1] in (*READERS.keys() - {"y"}, *model.parameters)
        return _read_fit(typed + answer if is_option else answer, areas)

    if work := _ask_about_selection(host, prompt, typed, read):
        add_report(host, work)


def rank(host: Host) -> None:
    def read(answer: str, areas: Sequence[Area]) -> Candidates:
        _last_typed["ranking"] = answer
        first, _, rest = answer.partition(";")
        named = first.strip() and set(first).isdisjoint("=<>≤≥")
        models = [require_model(name).spaced_name for name in first.split(",")] if named else []
        options = rest if named else answer
        found = prepare_candidates(models or None, _table(areas, models, options), options)
        check_report_size(found)
        return found

    if work := _ask_about_selection(host, _RANK_PROMPT, _last_typed["ranking"], read):
        add_report(host, work)


def add_report(host: Host, work: Work) -> Result:
    status = Status(host)

    def progress(evaluations: int, best: float) -> None:
        # Many fits are tallied instead. A sheet's search may go by another measure than its own.
        tried = _tried(work, evaluations, best) if isinstance(work, Job) else ""
        status.show(f"Searching: {tried or f'{evaluations:,} sets of values tried'}")

    def tally(done: int, total: int) -> None:
        status.show(f"{done:,} of {total:,} fits done" if done < total else "Finishing the fits")

    with _scratch_book() as book:
        with status.cancellable("Fitting"):
            found = carry_out(work, progress, tally)
            status.show("Working out the intervals and charts")
            sheets = report_sheets(found, free_suffix(host, report_names(found)))
            status.show("Writing the report")
            write_workbook(sheets, book)
        host.show_status("sfa-xl: Adding the report's sheets")
        with host.working():
            host.import_sheets(book)
            host.activate(sheets[0].name)
    return found


def race(host: Host) -> None:
    job = _ask_about_selection(host, PROMPT, last_model(), partial(read_job, check_raceable))
    if job is None:
        return
    status = Status(host)

    def progress(method: str, evaluations: int, best: float) -> None:
        status.show(f"Racing the method {method}: {_tried(job, evaluations, best)}")

    with status.cancellable("Starting the race"):
        sheet = race_sheet(run_race(job, progress), free_name(host, RACE_NAME))
    with host.working():
        add_sheets(host, [sheet])


def example(host: Host) -> None:
    made = example_sheet(free_name(host, "Example"))
    with host.working():
        add_sheets(host, [made.sheet])
    for place, formula in made.formulas:
        host.write_formula(
            made.sheet.name, place.row, place.column, place.rows, place.columns, formula
        )


def show_help(host: Host) -> None:
    title = f"sfa-xl {__version__}: nonlinear regression with no starting values"
    with host.working():
        add_sheets(host, [help_sheet(free_name(host, "sfa-xl help"), title, help_sections())])


# Asking for a job, adding sheets and showing progress

Made = TypeVar("Made")

_REPLICATES = "For 3 replicates side by side, add the option replicates=3"
PROMPT = (
    "Type a formula, or a name from the Models menu.\n"
    "    a*(1-EXP(-b*x))    or    4pl    or    michaelis-menten\n"
    "Any options follow, each after a semicolon.\n"
    f"    4pl; y0=0; weights=1/y^2\n{_REPLICATES}"
)
_NAMED_PROMPT = f"Press Enter to fit, or add options, with ; between them.\n{_REPLICATES}"
_RANK_PROMPT = (
    "Press Enter to rank all the named models.\n"
    "Or type options, or a few names and then any options.\n"
    "    weights=1/y^2\n"
    "    3pl, 4pl, 5pl; y0=0\n"
    "If the y columns are replicates, add the option replicates=all"
)
# Each is a call to another process, and is also when a cancellation is noticed.
_SECONDS_BETWEEN_STATUSES = 0.2

# Options that a refusal advises are put in the box, so that Enter accepts them.
_ADVICE = re.compile(r"(?:are replicates, set|fit with) (replicates=\w+|inverse=missing)")
_last_typed = {"model": "", "ranking": ""}


def last_model() -> str:
    return _last_typed["model"]


def read_job(
    check: Callable[[Job], object], answer: str, areas: Sequence[Area], options: str = ""
) -> Job | None:
    """One curve. `check` may refuse the job. These `options` come before any that are typed."""
    return _read_model(prepare, check, answer, areas, options)


def _read_fit(answer: str, areas: Sequence[Area]) -> Work | None:
    return _read_model(prepare_curves, check_report_size, answer, areas)


def _ask_about_selection(
    host: Host, prompt: str, default: str, read: Callable[[str, Sequence[Area]], Made | None]
) -> Made | None:
    areas = selected_data(host)
    return ask_until_read(host, prompt, default, lambda answer: read(answer, areas))


def selected_data(host: Host) -> Sequence[Area]:
    areas = host.selection()
    if all(cell in (None, "") for area in areas for row in area.cells for cell in row):
        raise SfaError("No data is selected. Select its columns, or one cell in it, and try again.")
    return areas


def ask_until_read(
    host: Host, prompt: str, default: str, read: Callable[[str], Made | None]
) -> Made | None:
    """What `read` makes of an answer, or None on Cancel. Asks again after a slip."""
    refused = None
    while (answer := host.ask(prompt, default)) is not None and answer != refused:
        try:
            return read(answer)
        except SfaError as error:
            host.tell(str(error))
            refused, advised = answer, _ADVICE.findall(str(error))
            default = (
                "; ".join(filter(None, [answer.rstrip("; "), *advised])) if advised else answer
            )
    return None


def _read_model(
    make: Callable[[str, Table, str], Made],
    check: Callable[[Made], object],
    answer: str,
    areas: Sequence[Area],
    first: str = "",
) -> Made | None:
    if not answer:
        return None
    _last_typed["model"] = answer.rstrip("; ")
    typed = with_options(answer)
    options = "; ".join(filter(None, [first, typed.options]))
    work = make(typed.model, _table(areas, [typed.model], options), options)
    check(work)
    return work


def _table(areas: Sequence[Area], models: Sequence[str], options: str) -> Table:
    choose = partial(choose_table, models=models, statements=statements_in(options))
    return table_from_selection(areas, read_options(options), choose)


def free_suffix(host: Host, names: Iterable[str]) -> str:
    """Nothing, or the first of " (2)", " (3)", ... with which none of the names is taken."""
    taken = {name.casefold() for name in host.sheet_names()}
    wanted = [name.casefold() for name in names]
    suffixes = (f" ({number})" if number > 1 else "" for number in count(1))
    return next(s for s in suffixes if taken.isdisjoint(name + s for name in wanted))


def free_name(host: Host, name: str) -> str:
    return name + free_suffix(host, [name])


def add_sheets(host: Host, sheets: Sequence[Sheet]) -> None:
    """Append sheets by way of the writer that makes headless workbooks, and show the first."""
    with _scratch_book() as book:
        write_workbook(sheets, book)
        host.import_sheets(book)
    host.activate(sheets[0].name)


@contextmanager
def _scratch_book() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="sfa-xl-", ignore_cleanup_errors=True) as folder:
        yield Path(folder) / f"{Path(folder).name}.xlsx"  # Excel opens no two books of one name


def _tried(job: Job, evaluations: int, best: float) -> str:
    so_far = f", best {job.criterion.label} {best:.6g}" if math.isfinite(best) else ""
    return f"{evaluations:,} curves tried{so_far}"


class Status:
    """What a command is doing and for how long, shown no more often than it can be read."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self._display: Callable[[str], bool | None] = host.show_status
        self._began, self._due, self._doing = time.monotonic(), 0.0, ""

    def show(self, doing: str) -> None:
        self._doing = doing
        self._beat()

    @contextmanager
    def cancellable(self, doing: str) -> Iterator[None]:
        """Raises Cancelled at the user's wish, so the work inside must change nothing.

        It must also be outside `Host.working`, since to switch calculation off and on again
        counts as an edit.
        """
        with self._host.cancellable() as self._display, watched(Watcher(self._say, self._beat)):
            self.show(doing)
            yield
            self._update()  # the last chance

    def _beat(self) -> None:
        if time.monotonic() >= self._due:
            self._update()

    def _update(self) -> None:
        minutes, seconds = divmod(int(time.monotonic() - self._began), 60)
        spent = f"{minutes} min {seconds} s" if minutes else f"{seconds} s"
        if self._say(f"{self._doing} ({spent})."):
            raise Cancelled
        self._due = time.monotonic() + _SECONDS_BETWEEN_STATUSES

    def _say(self, text: str) -> bool | None:
        # This runs deep in a fit, which would take an error of the application's for its own.
        with suppress(Exception):
            return self._display(f"sfa-xl: {text}")
        return None
