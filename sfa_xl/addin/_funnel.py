"""New funnel, Step, Run and Reset: the paper's funnel, one generation at a time, in a sheet.

The sheet is the only state there is. Every command reads the model, the settings, the data and the
latest survivors from it afresh. So any of them may be edited between steps, and a saved funnel
goes on where it stopped. For a Solver sheet, the data and formulas are read from that sheet.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import groupby
from typing import TypeAlias

import numpy as np

from sfa_xl.addin import _solve as solving
from sfa_xl.addin._commands import (
    PROMPT,
    Status,
    add_sheets,
    ask_until_read,
    free_name,
    last_model,
    read_job,
    selected_data,
)
from sfa_xl.addin._host import Host
from sfa_xl.base import Floats, SfaError, listed, quoted
from sfa_xl.cells import SheetJob, read_request, sheet_job, sheet_task
from sfa_xl.data import Area, Cell, Grid, ReadOptions, table_from_selection
from sfa_xl.fitting import Job, prepare, read_options
from sfa_xl.formula import number_text
from sfa_xl.models import GROUP, read_model, split_pinned
from sfa_xl.options import Options
from sfa_xl.report import plain_sse_name
from sfa_xl.report.sheets import Block, Value, address, stepping
from sfa_xl.search import Controls, Generation, PaperFunnel, Stop, Task, fitting_task, has_collapsed

Part: TypeAlias = stepping.Part
Setting: TypeAlias = stepping.Setting

_FIRST_ROW = stepping.HEADER_ROW + 1
# Older versions of Calc end at this column.
_WIDEST = 1024
_ROWS_AT_ONCE = 1000  # each read is a call to another process, so rows are fetched in bulk
_NO_VALUE = "∞"
_START_AGAIN = "Undo the change, or select the data and choose New funnel."


class FunnelSheet:
    """Reads and writes a funnel sheet in the open workbook."""

    def __init__(self, host: Host, name: str) -> None:
        self._host, self._name = host, name
        panel = self._read(Block(1, 1, stepping.setting_row(Setting.STATUS), 2))
        if panel[0][0] != stepping.TITLE:
            raise SfaError(
                f"{quoted(name)} is not a funnel sheet. Go to one, or select your data and "
                "choose New funnel."
            )
        if [row[0] for row in panel[stepping.HEADER_ROW :]] != list(Setting):
            raise SfaError(f"The funnel's settings have been moved. {_START_AGAIN}")
        self._settings = {
            setting: panel[stepping.setting_row(setting) - 1][1] for setting in Setting
        }
        self.layout, self._data_columns = self._find_tables()
        self.generation = self._count(Setting.GENERATION)
        self._latest_row = self._count(Setting.ROW) or _FIRST_ROW

    def text(self, setting: Setting) -> str:
        return str(self._settings[setting] or "")

    def number(self, setting: Setting) -> float:
        value = self._settings[setting]
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise SfaError(f"{setting} in {_cell_of(setting)} is not a number. Type one there.")
        return value

    def data(self) -> Area:
        """The sheet's copy of the data, with its headers. Rows may have been added or cleared."""
        first = Block(
            stepping.HEADER_ROW, self.layout.data_column, _ROWS_AT_ONCE, self._data_columns
        )
        rows: list[Sequence[Cell]] = []
        while any(map(_filled, more := self._read(replace(first, row=first.row + len(rows))))):
            rows += more
        while not _filled(rows[-1]):
            rows.pop()
        return Area(rows, first.row, first.column)

    def survivors(self) -> Floats | None:
        """The latest generation's best points, or None before the first."""
        if self.generation == 0:
            return None
        points = [row[3:-1] for row in self._latest() if row[1] == Part.BEST]
        if not points or not all(isinstance(cell, int | float) for row in points for cell in row):
            raise SfaError(
                f"Generation {self.generation}'s best points, from row {self._latest_row}, have "
                "been moved or changed. Undo the change, or choose Reset."
            )
        return np.array(points, dtype=float)

    def append(self, progress: Grid, block: Grid, status: str) -> None:
        """Add generations' progress rows and the last one's block, or refuse and change nothing."""
        places = (
            replace(self.layout.progress, row=_FIRST_ROW + self.generation, rows=len(progress)),
            replace(self.layout.generations, row=self._next_row(), rows=len(block)),
        )
        for place in places:
            self._refuse_foreign(
                place, lambda row: [cell is None for cell in row], "the next generation goes there"
            )
        for place, cells in zip(places, (progress, block), strict=True):
            self._write(place, [[_storable(cell) for cell in row] for row in cells])
        self._set_state(self.generation + len(progress), places[1].row, status)

    def clear(self) -> None:
        """Remove the generations, unless something of the user's lies among them."""
        places = (
            replace(self.layout.progress, row=_FIRST_ROW, rows=self.generation),
            replace(self.layout.generations, row=_FIRST_ROW, rows=self._next_row() - _FIRST_ROW),
        )
        for place in places:
            self._refuse_foreign(place, _written_by_us, "Reset would clear it")
        for place in places:
            self._write(place, [[None] * place.columns] * place.rows)
        self._set_state(0, None, stepping.NOT_STARTED)

    def _find_tables(self) -> tuple[stepping.StepLayout, int]:
        first = stepping.FIRST_TABLE_COLUMN
        (row,) = self._read(Block(stepping.HEADER_ROW, first, 1, _WIDEST - first + 1))
        tables = [list(cells) for blank, cells in groupby(row, lambda c: c is None) if not blank]
        if len(tables) >= 3:
            layout = stepping.StepLayout(tuple(map(str, tables[1][3:-1])), str(tables[1][-1]))
            expected = [*layout.progress_headers, None, *layout.generation_headers, None]
            if list(row[: len(expected) + 1]) == [*expected, tables[2][0]]:
                return layout, len(tables[2])
        raise SfaError(f"The funnel's columns have been moved or renamed. {_START_AGAIN}")

    def _count(self, setting: Setting) -> int:
        value = self._settings[setting] or 0
        if not isinstance(value, int | float) or value < 0 or value != int(value):
            raise SfaError(f"{_cell_of(setting)} is the funnel's own cell. {_START_AGAIN}")
        return int(value)

    def _latest(self) -> Grid:
        place = replace(self.layout.generations, row=self._latest_row, rows=_ROWS_AT_ONCE)
        rows: list[Sequence[Cell]] = []
        while True:
            for row in self._read(replace(place, row=place.row + len(rows))):
                if row[0] != self.generation or row[1] not in list(Part):
                    return rows
                rows.append(row)

    def _next_row(self) -> int:
        return self._latest_row + len(self._latest()) if self.generation else _FIRST_ROW

    def _refuse_foreign(
        self, place: Block, allowed: Callable[[Sequence[Cell]], list[bool]], reason: str
    ) -> None:
        for number, row in enumerate(self._read(place), place.row):
            if not all(verdicts := allowed(row)):
                cell = address(number, place.column + verdicts.index(False))
                raise SfaError(
                    f"Cell {cell} holds something of yours, and {reason}. Move or delete it, "
                    "and try again. Nothing was changed."
                )

    def _set_state(self, generation: int, row: int | None, status: str) -> None:
        self._write(
            Block(stepping.setting_row(Setting.GENERATION), 2), [[generation], [row], [status]]
        )
        self.generation, self._latest_row = generation, row or _FIRST_ROW

    def _read(self, place: Block) -> Grid:
        if not place.rows:
            return []
        return self._host.read(self._name, place.row, place.column, place.rows, place.columns)

    def _write(self, place: Block, cells: Grid) -> None:
        if cells:
            self._host.write(self._name, place.row, place.column, cells)


def _cell_of(setting: Setting) -> str:
    return address(stepping.setting_row(setting), 2)


def _filled(row: Sequence[Cell]) -> bool:
    return any(cell is not None for cell in row)


def _storable(cell: Cell) -> Cell:
    if isinstance(cell, float) and not math.isfinite(cell):
        return _NO_VALUE
    return cell.value if isinstance(cell, Part) else cell


def _written_by_us(row: Sequence[Cell]) -> list[bool]:
    """Our rows start with a generation, and hold only numbers and our own words."""
    ours = [isinstance(cell, int | float) or cell in (_NO_VALUE, *Part) for cell in row]
    if row[1] in (Part.REGION_FROM, Part.REGION_TO):
        ours[2] = ours[-1] = False  # a region has neither a number nor an SSE
    return [cell is None or (mine and ours[0]) for cell, mine in zip(row, ours, strict=True)]


# The commands

_METHOD = "paper"
_OWN_CELLS = ("method", "rd", "rs", "seed")  # the options that are not written beside Options


def new_funnel(host: Host) -> None:
    """It offers the model of a Solver sheet, but takes a formula there too, and the other way."""
    sentence, method = None, f"method={_METHOD}"
    workbook = cache(host.workbook)  # Calc has to store a copy of the document for it
    with suppress(SfaError):  # from a broken model, or an extension too old to read one
        sentence = solving.known_model(host, workbook())
    if sentence is None:
        selected_data(host)

    def read(answer: str) -> Job | SheetJob | None:
        if read_request(answer) is None:
            return read_job(_task_for, answer, selected_data(host), method)
        return solving.read_sheet_job(host, workbook(), _sheet_task_for, answer, method)

    question = (solving.PROMPT, f"{sentence}; ") if sentence else (PROMPT, last_model())
    job = ask_until_read(host, *question, read)
    if isinstance(job, SheetJob):
        _add_sheet_funnel(host, job, free_name(host, "Steps"))
    elif job is not None:
        add_funnel(host, job, free_name(host, "Steps"))


def _add_sheet_funnel(host: Host, job: SheetJob, name: str) -> None:
    model = job.model
    inputs = _inputs(model.sentence(with_sheet=True), job.options, job.typed_without(_OWN_CELLS))
    layout = stepping.StepLayout(_sheet_task_for(job).names, job.cost_name)
    cells = {"Cell": job.cells, "Name": job.names, "Saved": job.saved.tolist()}
    with host.working():
        add_sheets(host, [stepping.step_sheet(name, layout, inputs, cells, "Changing cells")])


def _inputs(model: str, options: Options, rest: str) -> dict[Setting, Value]:
    return {
        Setting.MODEL: model,
        Setting.OPTIONS: rest,
        Setting.RD: float(f"{options.controls.rd * 100:.15g}"),
        Setting.RS: options.controls.rs,
        Setting.SEED: options.seed,
    }


def add_funnel(host: Host, job: Job, name: str) -> None:
    options, controls = job.options, job.options.controls
    others = replace(controls, rd=Controls.rd, rs=Controls.rs)
    rest = replace(
        options, method="auto", seed=0, reading=ReadOptions(), controls=others, exclude=None
    )
    # A named model keeps its name, or a column could be taken for one of its parameters.
    # A pasted function keeps its first argument, which stands for a column of any name.
    as_typed = split_pinned(job.source) or (job.model.tree and read_model(job.source).axis)
    inputs = _inputs(job.source if as_typed else job.understood, options, rest.text())
    layout = stepping.StepLayout(job.problem.names, plain_sse_name(job))
    with host.working():
        add_sheets(host, [stepping.step_sheet(name, layout, inputs, _columns_of(job))])


def _columns_of(job: Job) -> Mapping[str, list[float]]:
    """Without the excluded readings, whose rows get new numbers. Each response has a column."""
    columns = dict(job.data.take(np.flatnonzero(~job.is_excluded)).columns)
    if job.model.responses:
        if not columns.keys().isdisjoint(job.model.responses):
            raise SfaError(
                "A funnel sheet gives each reading a row of its own, so the weights cannot name "
                "the responses. Compute them as a column, or use Fit."
            )
        numbers, y = columns.pop(GROUP), columns.pop(job.response)
        columns |= {
            n: np.where(numbers == at, y, np.nan) for at, n in enumerate(job.model.responses)
        }
    return {name: column.tolist() for name, column in columns.items()}


def step(host: Host) -> None:
    with host.working():
        stepper = Stepper(host)
        Status(host).show(f"Generation {stepper.number + 1:,}")
        stepper.advance()
        stepper.save()


def run(host: Host) -> None:
    status = Status(host)
    with status.cancellable("Running the funnel"):
        stepper = Stepper(host)
        if stop := stepper.reason_to_stop():
            raise SfaError(
                f"This funnel has stopped, because {stop.value}. Choose Step to go on regardless, "
                "or Reset to start again."
            )
        while stepper.reason_to_stop() is None:
            latest = stepper.advance()
            status.show(
                f"Generation {stepper.number:,}, best {stepper.objective} {latest.sse[0]:.6g}"
            )
    host.show_status("sfa-xl: Writing the generations")
    with host.working():
        stepper.save()


def reset(host: Host) -> None:
    with host.working():
        FunnelSheet(host, host.active_sheet()).clear()


class Stepper:
    """Takes a sheet's funnel further in memory, and then writes what it did."""

    def __init__(self, host: Host) -> None:
        self._sheet = sheet = FunnelSheet(host, host.active_sheet())
        self._task, self.objective = _task_in(host, sheet), sheet.layout.objective
        if self._task.names != sheet.layout.parameters:
            raise SfaError(
                f"This sheet's columns are for {listed(sheet.layout.parameters)}, but its model "
                f"now has {listed(self._task.names)} to fit. Undo the change, or select the data "
                "and choose New funnel."
            )
        self._funnel = PaperFunnel(self._task)
        self.number = sheet.generation
        self._latest = self._restored(sheet.survivors())
        self._unchanged = 0
        self._progress: list[list[Cell]] = []
        self._offspring = np.empty((0, 0))

    def advance(self) -> Generation:
        previous = self._latest
        self.number += 1
        points, sse, latest = self._funnel.step(self.number, previous)
        same = previous is not None and np.array_equal(latest.best, previous.best)
        self._unchanged = self._unchanged + 1 if same else 0
        self._latest, self._offspring = latest, np.column_stack([points, sse])
        ranges = np.column_stack([latest.best.min(axis=0), latest.best.max(axis=0)])
        self._progress.append([self.number, float(latest.sse[0]), *ranges.ravel().tolist()])
        return latest

    def reason_to_stop(self) -> Stop | None:
        """As in method=paper, except that each Run has a budget and a patience of its own."""
        controls = self._task.controls
        reasons = {
            Stop.COLLAPSED: self._latest is not None and has_collapsed(self._latest),
            Stop.GENERATION_CAP: self.number >= controls.generations,
            Stop.STALLED: self._unchanged >= controls.stall,
            Stop.BUDGET: self._task.budget.spent,
        }
        return next((stop for stop, applies in reasons.items() if applies), None)

    def save(self) -> None:
        """Every new generation's line of progress, and the last one in full."""
        latest, number = self._latest, self.number
        assert latest is not None
        points = {
            Part.OFFSPRING: self._offspring,
            Part.BEST: np.column_stack([latest.best, latest.sse]),
        }
        block: list[list[Cell]] = [
            [number, part, rank, *values]
            for part, rows in points.items()
            for rank, values in enumerate(rows.tolist(), 1)
        ]
        block.append([number, Part.REGION_FROM, None, *latest.lower.tolist(), None])
        block.append([number, Part.REGION_TO, None, *latest.upper.tolist(), None])
        self._sheet.append(self._progress, block, self._summary(latest))

    def _restored(self, survivors: Floats | None) -> Generation | None:
        """Their SSE is worked out again, since the data may have been edited."""
        if survivors is None:
            return None
        points = self._funnel.snap(survivors)
        return self._funnel.select(points, self._task.objective(points))

    def _summary(self, latest: Generation) -> str:
        if not np.isfinite(latest.sse[0]):
            return "The model was undefined at every point so far. Check it against the data."
        values = zip(self._task.names, latest.best[0], strict=True)
        best = listed((f"{name} = {value:.6g}" for name, value in values), most=6)
        stop = self.reason_to_stop()
        button = "Solve" if self._task.problem is None else "Fit"
        ending = (
            f" Stopped, because {stop.value}. {button} gives the polished answer." if stop else ""
        )
        return f"Best so far: {best}, with {self.objective} {latest.sse[0]:.6g}.{ending}"


def _task_in(host: Host, sheet: FunnelSheet) -> Task:
    rd, rs, seed = (number_text(sheet.number(s)) for s in (Setting.RD, Setting.RS, Setting.SEED))
    # The three cells come last, so that they win.
    options = f"method={_METHOD}; {sheet.text(Setting.OPTIONS)}; "
    options += f"option.rd={rd}%; option.rs={rs}; option.seed={seed}"
    if request := read_request(f"{sheet.text(Setting.MODEL)}; {options}"):
        return _sheet_task_for(sheet_job(host.workbook(), request))
    reading = replace(read_options(options), header=stepping.HEADER_ROW)
    table = table_from_selection([sheet.data()], reading)
    return _task_for(prepare(sheet.text(Setting.MODEL), table, options))


def _task_for(job: Job) -> Task:
    """The search that method=paper would run, if a sheet can show it."""
    options = job.options
    _check_method(options)
    if job.criterion.is_robust:
        raise SfaError(
            f"loss={job.criterion.name} needs a finished fit to set its scale, so it cannot be "
            "stepped. Remove it, or use Fit."
        )
    job.require_given_weights("A funnel sheet")
    return _checked(fitting_task(job.problem, _METHOD, options.controls, options.seed))


def _sheet_task_for(job: SheetJob) -> Task:
    _check_method(job.options)
    job = job.with_box()
    return _checked(sheet_task(job, job.start, job.free))


def _check_method(options: Options) -> None:
    if options.method != _METHOD:
        raise SfaError(
            f"A funnel sheet runs only method={_METHOD}. Remove method={options.method}, "
            "or use Fit."
        )


def _checked(task: Task) -> Task:
    if not task.names:
        raise SfaError("Every parameter is fixed, so there is nothing to search. Free one.")
    PaperFunnel(task)  # refuses bounds that miss its grid
    return task
