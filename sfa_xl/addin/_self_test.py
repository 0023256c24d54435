"""The Self-test command: real formulas in real cells, judged against known answers."""

import functools
import math
import platform
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sfa_xl.addin._commands import Status, add_sheets, free_suffix
from sfa_xl.addin._funnel import FunnelSheet, add_funnel, step
from sfa_xl.addin._host import Host
from sfa_xl.addin._shaping import FAILURE_PREFIX, NOT_AVAILABLE, VALUE_ERROR, explain
from sfa_xl.base import __version__
from sfa_xl.cells import Request, sheet_job, solve_sheet
from sfa_xl.data import Cell, CellError, Grid, table_from_python
from sfa_xl.fitting import Analysis, analyse, prepare
from sfa_xl.report.sheets import (
    BOXBOD_MODEL,
    BOXBOD_X,
    BOXBOD_Y,
    Block,
    Trial,
    address,
    self_test_bench,
    self_test_sheet,
)

# NIST's certified values for BoxBOD.
A, B, SSE = 213.80940889, 0.54723748542, 1168.0088766
A_ERROR, B_ERROR, RMSE = 12.354515176, 0.10455993237, 17.088072423
TOLERANCE = 1e-7

MODEL = f'"{BOXBOD_MODEL}"'
INPUTS = f"B2:B7,A2:A7,{MODEL}"
NAMES = RESULTS, CELLS, STEPS = "Self-test", "Self-test cells", "Self-test funnel"


@dataclass(frozen=True)
class Message:
    """Expects a failure's text, with these words in it."""

    words: str


Comparison = tuple[list[Cell | Message], list[Cell]]  # expected, then found


class Bench:
    """Hands out unused cells on the self-test's own sheet."""

    def __init__(self, host: Host, suffix: str) -> None:
        self.host, self.sheet, self.suffix = host, CELLS + suffix, suffix
        self._next_row = 3

    def place(self, cells: Grid) -> Block:
        block = self._take(len(cells), len(cells[0]))
        self.host.write(self.sheet, block.row, block.column, cells)
        return block

    def enter(self, formula: str, rows: int = 1, columns: int = 1) -> Block:
        block = self._take(rows, columns)
        self.host.write_formula(self.sheet, block.row, block.column, rows, columns, formula)
        return block

    def read(self, block: Block) -> Grid:
        return self.host.read(self.sheet, block.row, block.column, block.rows, block.columns)

    def values(self, formula: str, rows: int = 1, columns: int = 1) -> list[Cell]:
        return [cell for row in self.read(self.enter(formula, rows, columns)) for cell in row]

    def table(self, inputs: str) -> Grid:
        return self.read(self.enter(f"=SFA_FIT({inputs})", 13, 5))

    def with_y(self, *values: Cell) -> tuple[Block, str]:
        """A column of other y values, and the arguments that fit it."""
        y = self.place([[value] for value in values])
        return y, f"{y.address()},A2:A7,{MODEL}"

    def _take(self, rows: int, columns: int) -> Block:
        block = Block(self._next_row, 4, rows, columns)
        self._next_row += rows + 1
        return block


def self_test(host: Host) -> None:
    suffix = free_suffix(host, NAMES)
    with host.working():
        add_sheets(host, [self_test_bench(CELLS + suffix)])
    # Calculation stays as the user has it, since following an edit is one of the checks.
    bench, status, trials = Bench(host, suffix), Status(host), []
    for number, (name, check) in enumerate(CHECKS.items(), 1):
        status.show(f"self-test, check {number} of {len(CHECKS)}")
        trials.append(_trial(name, check, bench))
    with host.working():
        where = f"sfa-xl {__version__} on Python {platform.python_version()}, in {host.describe()}"
        add_sheets(host, [self_test_sheet(RESULTS + suffix, where, trials)])


def _trial(name: str, check: Callable[[Bench], Comparison], bench: Bench) -> Trial:
    try:
        expected, found = check(bench)
    except Exception as error:  # one broken check must not hide the others
        return Trial(name, False, "No failure", explain(error))
    passed = len(expected) == len(found) and all(map(_agrees, expected, found))
    return Trial(name, passed, ", ".join(map(_shown, expected)), ", ".join(map(_shown, found)))


def _agrees(expected: Cell | Message, found: Cell) -> bool:
    if isinstance(expected, Message):
        return str(found).startswith(FAILURE_PREFIX) and expected.words in str(found)
    if isinstance(expected, int | float) and isinstance(found, int | float):
        return math.isclose(expected, found, rel_tol=TOLERANCE)
    return expected == found


def _shown(value: Cell | Message) -> str:
    if isinstance(value, Message):
        return f"A message with '{value.words}'"
    if isinstance(value, CellError):
        return value.code
    return f"{value:.8g}" if isinstance(value, float) else str(value or "(blank)")


def _estimates(bench: Bench) -> Comparison:
    table = bench.table(INPUTS)
    return ["a", A, "b", B, SSE], [*table[1][:2], *table[2][:2], table[3][1]]


def _errors(bench: Bench) -> Comparison:
    table = bench.table(INPUTS)
    return [A_ERROR, B_ERROR, "Confirmed"], [table[1][2], table[2][2], table[5][1]]


def _bare(bench: Bench) -> Comparison:
    return [A + B], bench.values(f"=SUM(SFA_PARAMS({INPUTS}))")


def _funnel(bench: Bench) -> Comparison:
    inputs = f'{INPUTS},"method=paper"'
    third = _paper().generations[2]
    funnel = bench.read(bench.enter(f"=SFA_FUNNEL({inputs})", 4, 11))
    return [3, float(third.sse[0])], [funnel[3][0], funnel[3][2]]


def _best20(bench: Bench) -> Comparison:
    third = _paper().generations[2]
    best = bench.read(bench.enter(f'=SFA_BEST20({INPUTS},3,"method=paper")', 21, 4))
    return [20, *third.best[-1].tolist(), float(third.sse[-1])], list(best[-1])


def _predict(bench: Bench) -> Comparison:
    return [A * (1 - math.exp(-4 * B))], bench.values(f"=SFA_PREDICT(4,{INPUTS})")


def _inverse(bench: Bench) -> Comparison:
    new_y = bench.place([[150], [300]])
    found = bench.read(bench.enter(f"=SFA_INVERSE({new_y.address()},{INPUTS})", 2, 4))
    return [-math.log(1 - 150 / A) / B, NOT_AVAILABLE], [row[0] for row in found]


def _statistics(bench: Bench) -> Comparison:
    table = bench.read(bench.enter(f"=SFA_STATS({INPUTS})", 31, 6))
    return ["RMSE", RMSE, A_ERROR**2], [*table[5][:2], table[25][1]]


def _headed_rows(bench: Bench) -> Comparison:
    days, demand = bench.place([["days", *BOXBOD_X]]), bench.place([["demand", *BOXBOD_Y]])
    model = '"demand = a*(1-EXP(-b*days))"'
    return [A, B], bench.values(f"=SFA_PARAMS({demand.address()},{days.address()},{model})", 2)


def _whole_columns(bench: Bench) -> Comparison:
    return [A, B], bench.values(f"=SFA_PARAMS(B:B,A:A,{MODEL})", 2)


def _text_numbers(bench: Bench) -> Comparison:
    _, inputs = bench.with_y(*map(str, BOXBOD_Y))
    return [A, B], bench.values(f"=SFA_PARAMS({inputs})", 2)


def _options_range(bench: Bench) -> Comparison:
    options = bench.place([["b", 1], ["seed", 3]])
    shape = 1 - np.exp(-np.array(BOXBOD_X))
    a = float(shape @ BOXBOD_Y / (shape @ shape))
    return [a, 1], bench.values(f"=SFA_PARAMS({INPUTS},{options.address()})", 2)


def _edit(bench: Bench) -> Comparison:
    y, inputs = bench.with_y(*BOXBOD_Y)
    result = bench.enter(f"=SFA_PARAMS({inputs})", 2)
    bench.host.write(bench.sheet, y.row, y.column, [[2 * value] for value in BOXBOD_Y])
    return [2 * A, B], [row[0] for row in bench.read(result)]


def _blank(bench: Bench) -> Comparison:
    table = bench.table(bench.with_y(109, 149, None, 191, 213, 224)[1])
    return ["Rows used", 5, "Rows left out", 1], [*table[7][:2], *table[8][:2]]


def _error_cell(bench: Bench) -> Comparison:
    y, inputs = bench.with_y(109, 149, None, 191, 213, 224)
    bench.host.write_formula(bench.sheet, y.row + 2, y.column, 1, 1, "=1/0")
    return [Message("#DIV/0!")], bench.values(f"=SFA_FIT({inputs})")


def _stray_text(bench: Bench) -> Comparison:
    _, inputs = bench.with_y(109, 149, "spilt", 191, 213, 224)
    return [Message("spilt")], bench.values(f"=SFA_FIT({inputs})")


def _bad_model(bench: Bench) -> Comparison:
    inputs = 'B2:B7,A2:A7,"a*EXPP(x)"'
    found = bench.values(f"=SFA_FIT({inputs})") + bench.values(f"=SUM(SFA_PARAMS({inputs}))")
    return [Message("EXPP"), VALUE_ERROR], found


def _round_trip(bench: Bench) -> Comparison:
    texts: list[Cell] = ["=1+1", "007", "µg/L"]
    *found, number = bench.read(bench.place([[*texts, math.pi]]))[0]
    return [*texts, repr(math.pi)], [*found, repr(number)]


def _steps(bench: Bench) -> Comparison:
    name = STEPS + bench.suffix
    add_funnel(bench.host, _paper().job, name)
    for _ in range(3):
        step(bench.host)
    best = FunnelSheet(bench.host, name).survivors()
    return _paper().generations[2].best[0].tolist(), [] if best is None else best[0].tolist()


def _solver_sheet(bench: Bench) -> Comparison:
    changing = bench.place([[1], [1]])
    a, b = (address(changing.row + down, changing.column) for down in (0, 1))
    total = bench.enter(f"=SUM((B2:B7-{a}*(1-EXP(-{b}*A2:A7)))^2)")
    request = Request(bench.sheet, total.address(), changing.address())
    solved = solve_sheet(sheet_job(bench.host.workbook(), request))
    return [A, B, A_ERROR], [
        *solved.answer.point.tolist(),
        solved.estimates[solved.job.names[0]].stderr,
    ]


@functools.cache
def _paper() -> Analysis:
    return analyse(prepare(BOXBOD_MODEL, table_from_python(BOXBOD_X, BOXBOD_Y), "method=paper"))


CHECKS: dict[str, Callable[[Bench], Comparison]] = {
    "SFA_FIT gives NIST's certified estimates and SSE": _estimates,
    "SFA_FIT gives the certified standard errors": _errors,
    "SFA_PARAMS can be used inside another formula": _bare,
    "SFA_FUNNEL lists the generations": _funnel,
    "SFA_BEST20 lists a generation's survivors": _best20,
    "SFA_PREDICT follows the certified curve": _predict,
    "SFA_INVERSE reads it back, or gives #N/A above its plateau": _inverse,
    "SFA_STATS gives the certified RMSE and variance": _statistics,
    "Data may lie in rows, and the model may use its headers": _headed_rows,
    "Data may be whole columns": _whole_columns,
    "Numbers stored as text are read": _text_numbers,
    "Options may be a range": _options_range,
    "Results follow an edit (needs automatic calculation)": _edit,
    "A row with a blank is left out and counted": _blank,
    "An error cell is reported": _error_cell,
    "Stray text is reported": _stray_text,
    "A bad model gives a message, or an error value": _bad_model,
    "Solve reads a sheet's own formulas, and gives the certified values": _solver_sheet,
    "Commands keep text as text, and every digit": _round_trip,
    "Three Steps equal three generations of method=paper": _steps,
}
