"""Solving Solver's sheets as they stand.

    python -m benchmarks.sheets shared FOLDER   other people's models, from saved values and from 1
    python -m benchmarks.sheets nist FOLDER     NIST's problems in every layout
    python -m benchmarks.sheets peer FOLDER     LibreOffice's own solvers on those sheets
    python -m benchmarks.sheets scaling [CELLS ...]

For `shared`, FOLDER has workbooks and their index.json; otherwise it has problems as JSON files.
`shared` and `peer` need LibreOffice, and `peer` needs a Python that can import uno. Its DEPS and
SCO solvers are in Debian's libreoffice-nlpsolver.
"""

import argparse
import contextlib
import json
import os
import signal
import subprocess
import tempfile
import time
import uuid
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import sfa_xl
from benchmarks import cases
from benchmarks.layouts import STYLES, down_columns, laid_out
from benchmarks.recalculating import Calculated, reached, recalculated, stored_model, with_values
from benchmarks.search import correct_digits, table
from sfa_xl.cells import Request, sheet_job, solve_sheet
from sfa_xl.data import read_book

SIZES = (1_000, 10_000, 100_000)
PATIENCE = 60  # seconds, which is also the Swarm solver's own default limit
LOOSELY = 0.01  # of the certified sum of squares
REACH = 10  # a box that holds the answer goes to this many times each certified value, either way

# The status window would wait for a click. It does not affect the search.
_QUIET = {"EnhancedSolverStatus": False}
_DEPS = "com.sun.star.comp.Calc.NLPSolver.DEPSSolverImpl"
_SCO = "com.sun.star.comp.Calc.NLPSolver.SCOSolverImpl"
_SWARM = "com.sun.star.comp.Calc.SwarmSolver"
# The service, the settings that are not its defaults, and whether it is given the box. By default
# DEPS and SCO guess a range for each cell from its start, and never leave it.
PEERS = {
    "Swarm": (_SWARM, {}, False),
    "DEPS": (_DEPS, _QUIET, False),
    "SCO": (_SCO, _QUIET, False),
    "DEPS, no guessed range": (_DEPS, _QUIET | {"GuessVariableRange": False}, False),
    "Swarm, given a box": (_SWARM, {}, True),
    "DEPS, given a box": (_DEPS, _QUIET, True),
}


def timed(action, *arguments, **keywords):
    start = time.perf_counter()
    result = action(*arguments, **keywords)
    return time.perf_counter() - start, result


def office(folder):
    return ["soffice", f"-env:UserInstallation={(folder / 'profile').as_uri()}", "--headless"]


def convert(books, folder):
    arguments = ["--convert-to", "xlsx", "--outdir", folder / "calculated", *books]
    subprocess.run(office(folder) + arguments, capture_output=True, check=True)
    return [folder / "calculated" / book.name for book in books]


def at_ones(path, sheet):
    """Every changing cell at 1, or at the bound that forbids that."""
    model, saved = stored_model(path, sheet), Calculated(path)
    values = dict.fromkeys(model.changing, 1.0)
    for cell, relation, limit in model.constraints:
        if cell in values and limit not in values:
            bound = saved.limit(limit)
            lower, upper = {"<=": (None, bound), ">=": (bound, None), "=": (bound, bound)}[relation]
            values[cell] = np.clip(values[cell], lower, upper)
    return {f"{name}!{address}": value for (name, address), value in values.items()}


def shared(arguments, scratch):
    models = json.loads((arguments.folder / "index.json").read_text(encoding="utf-8"))
    saved = [arguments.folder / model["file"] for model in models]
    reset = [
        with_values(path, scratch / f"ones-{number}.xlsx", at_ones(path, model["sheet"]))
        for number, (path, model) in enumerate(zip(saved, models, strict=True))
    ]
    for start, paths in {"saved values": saved, "ones": convert(reset, scratch)}.items():
        runs, trials = [], []
        for model, path in zip(models, paths, strict=True):
            name = f"{Path(model['file']).stem}: {model['sheet']}"
            try:
                seconds, found = timed(sfa_xl.solve, path, model["sheet"])
            except sfa_xl.SfaError as refusal:
                print(f"Refused {name}: {refusal}")
                continue
            runs.append((name, model, found.confirmed, seconds))
            trials.append((arguments.folder / model["file"], found.params, model["sheet"]))
        rows, results = [], recalculated(trials, scratch, convert)
        for (name, model, confirmed, seconds), result in zip(runs, results, strict=True):
            good = reached(result.objective, model) and not result.broken
            figures = [f"{each:.9g}" for each in (model["best"], result.objective)]
            rows.append([name, *figures, good, confirmed, f"{seconds:.2f}"])
        title = f"From {start}: {sum(row[3] for row in rows)} of {len(models)} reach the best"
        table(
            title, ["Model", "Best known", "Recalculated", "Reached", "Confirmed", "Seconds"], rows
        )


def nist_cases(folder):
    return [case for case in cases.read_folder(folder) if case.stderr]


def sheet_of(case, style):
    return laid_out(style, case.model, case.best, case.x | {"y": case.y})


def by_name(layout, by_cell):
    return {name: by_cell[cell] for name, cell in layout.parameters.items()}


def digits_of_errors(case, stderr):
    if case.name == "Lanczos1":  # its residuals are rounding errors, and so are its standard errors
        return np.inf
    given = len(stderr) == len(case.stderr) and np.isfinite(np.array([*stderr.values()], float))
    return correct_digits(stderr, case.stderr) if np.all(given) else 0.0


def stages(path):
    """The seconds to read a workbook, to compile it and to solve it."""

    def read():
        book = read_book(path)
        return replace(book, load={name: book.load(name) for name in book.sheets}.__getitem__)

    reading, book = timed(read)
    compiling, job = timed(sheet_job, book, Request())
    return reading, compiling, timed(solve_sheet, job)[0]


def nist(arguments, scratch):
    problems, runs = nist_cases(arguments.folder), defaultdict(list)
    for case in problems:  # problem by problem, so that a drift in speed slows both sides alike
        typed = min(timed(sfa_xl.fit, case.model, case.x, case.y)[0] for _ in range(2))
        for style in arguments.styles:
            layout = sheet_of(case, style)
            path = layout.save(scratch / "nist.xlsx")
            found = sfa_xl.solve(path)
            solved = case.solved_by(case.point(by_name(layout, found.params)))
            digits = digits_of_errors(case, found.stderr)
            _, compiling, solving = stages(path)
            runs[style].append(
                (solved, found.confirmed, digits, compiling / typed, solving / typed)
            )
            if not solved:
                print(f"Missed {case.name} in {style}")
    rows = []
    for style, each in runs.items():
        solved, confirmed, digits, *ratios = zip(*each, strict=True)
        spreads = [f"{np.median(ratio):.2f} ({max(ratio):.2f})" for ratio in ratios]
        rows.append([style, sum(solved), sum(confirmed), f"{min(digits):.1f}", *spreads])
    title = f"{len(problems)} problems. Times are ratios to the typed formula: median (largest)."
    table(title, ["Layout", "Solved", "Confirmed", "Digits", "Compiling", "Solving"], rows)


@contextlib.contextmanager
def listening_office(scratch):
    pipe = f"sfa-xl-{uuid.uuid4().hex}"
    command = [*office(scratch), "--norestore", "--nolockcheck", f"--accept=pipe,name={pipe};urp;"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, start_new_session=True) as process:
        try:
            yield pipe
        finally:
            os.killpg(process.pid, signal.SIGKILL)


def run_peer(name, case, scratch, arguments):
    """What calc_solver.py prints, or None if the solver overruns. Each run has a new office."""
    service, settings, boxed = PEERS[name]
    layout = sheet_of(case, "columns")
    limits = [
        (cell, relation, sign * max(REACH * abs(case.best[parameter]), 1))
        for parameter, cell in layout.parameters.items()
        for relation, sign in (("GREATER_EQUAL", -1), ("LESS_EQUAL", 1))
    ]
    job = {
        "path": str(layout.save(scratch / f"{case.name}-{uuid.uuid4().hex}.xlsx")),
        "service": service,
        "settings": settings,
        "objective": layout.objective,
        "changing": list(layout.parameters.values()),
        "limits": limits * boxed,
    }
    script = Path(__file__).with_name("calc_solver.py")
    with listening_office(scratch) as pipe:
        command = [arguments.python, script, pipe, json.dumps(job)]
        try:  # with ten seconds more to start in
            printed = subprocess.check_output(command, timeout=arguments.patience + 10)
        except subprocess.TimeoutExpired:
            return None
    return json.loads(printed)


def peer(arguments, scratch):
    problems, rows = nist_cases(arguments.folder), []
    for name in arguments.solvers:
        counts, seconds, settings = Counter(), [], None
        for case in problems:
            run = run_peer(name, case, scratch, arguments)
            if run is None:
                counts["overran"] += 1
                seconds.append(arguments.patience)
                print(f"{name}, {case.name}: overran", flush=True)
                continue
            values = run["values"] or [1.0] * len(case.best)  # none, if it gives up
            point = case.point(dict(zip(case.best, values, strict=True)))
            counts["solved"] += case.solved_by(point)
            counts["loosely"] += replace(case, tolerance=LOOSELY).solved_by(point)
            seconds.append(run["seconds"])
            settings, ratio = run["settings"], case.sse_at(point) / case.sse
            print(f"{name}, {case.name}: {ratio:.8g} of certified, {seconds[-1]:.1f} s", flush=True)
        print(f"{name}: {settings}\n")
        figures = [counts[key] for key in ("solved", "loosely", "overran")]
        rows.append([name, *figures, f"{np.median(seconds):.1f}"])
    title = f"{len(problems)} problems, one run each from 1, for at most {arguments.patience} s"
    table(title, ["Solver", "Solved", "Within 1 %", "Overran", "Median seconds"], rows)


def filled_down(cells):
    """A layout with this many formulas, the same model as it would be typed, and its data."""
    x = np.linspace(0, 2, cells // 3)
    y = 5 * np.exp(-3 * x) + 1 + np.random.default_rng(0).normal(0, 0.1, len(x))
    return laid_out("columns", "a*EXP(-k*x)+c", "akc", {"x": x, "y": y}), "a*EXP(-k*x)+c", x, y


def whole_columns(cells):
    layout, *typed = filled_down(cells)
    return layout._replace(cells=layout.cells | {layout.objective: "=SUM(H:H)"}), *typed


def recurrence(cells, formulas=None, total="SUM(square)"):
    """A tank that leaks, and is fed by a column of the data."""
    formulas = formulas or {"level": "0", "residual": "y-level", "square": "residual^2"}
    rng, rows = np.random.default_rng(0), cells // len(formulas)
    x, level = rng.random(rows), [2.0]
    for inflow in x[1:]:
        level.append(0.9 * level[-1] + 0.5 * inflow)
    y = level + rng.normal(0, 0.1, rows)
    data = {"x": x.tolist(), "y": y.tolist()}
    layout = down_columns(["keep", "gain", "first"], data, formulas, {"SSE": total})
    layout.cells.update({f"F{row}": f"=$B$2*F{row - 1}+$B$3*D{row}" for row in range(3, rows + 2)})
    layout.cells["F2"] = "=B4"
    return layout, "L(t) = keep*L(t-1)+gain*x(t); L(0) = first", {"t": np.arange(rows), "x": x}, y


def one_long_recurrence(cells):
    return recurrence(cells, {"level": "0"}, "SUMXMY2(y,level)")


def chain(cells):
    """Each cell reads the one before, by formulas in no pattern. There is nothing to type."""
    steps = ["=D{}+$B$2/1000", "=D{}*0.999", "=(D{}+$B$3)/2", "=D{}-0.001"]
    chosen = np.random.default_rng(0).choice(steps, cells - 1).tolist()
    layout = down_columns(["a", "b"], {"y": []}, {}, {"Miss": f"(D{cells}-3)^2+(a-2)^2"})
    layout.cells.update({f"D{row}": step.format(row - 1) for row, step in enumerate(chosen, 2)})
    layout.cells["D1"] = "=B2"
    return layout, None, None, None


SHAPES = {
    "filled down": filled_down,
    "whole columns": whole_columns,
    "recurrence": recurrence,
    "one long recurrence": one_long_recurrence,
    "chain": chain,
}


def scaling(arguments, scratch):
    rows = []
    for shape in arguments.shapes:
        for cells in [300, *arguments.cells]:  # the first is to load libraries and the kernel
            layout, model, x, y = SHAPES[shape](cells)
            path = layout.save(scratch / "large.xlsx")
            start = time.perf_counter()
            try:
                seconds = stages(path)
            except sfa_xl.SfaError as refusal:
                waited = time.perf_counter() - start
                print(f"{shape}, {cells:,} cells: refused in {waited:.2f} s. {refusal}")
                continue
            row = [shape, f"{cells:,}", *(f"{each:.3f}" for each in seconds), "", ""]
            if model:
                typed = timed(sfa_xl.fit, model, x, y)[0]
                row[-2:] = f"{typed:.3f}", f"{sum(seconds[1:]) / typed:.2f}"
            if cells in arguments.cells:
                rows.append(row)
    title = "Seconds. The ratio is of compiling and solving to the typed formula."
    table(title, ["Sheet", "Formulas", "Reading", "Compiling", "Solving", "Typed", "Ratio"], rows)


def read_arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands, add = parser.add_subparsers(required=True), {}
    for command in (shared, nist, peer, scaling):
        each = commands.add_parser(command.__name__)
        each.set_defaults(command=command)
        add[command] = each.add_argument
    for command in (shared, nist, peer):
        add[command]("folder", type=Path)
    add[nist]("--styles", nargs="+", choices=STYLES, default=list(STYLES))
    add[peer]("--solvers", nargs="+", choices=PEERS, default=["Swarm", "DEPS", "SCO"])
    add[peer]("--patience", type=int, default=PATIENCE, help="seconds for each run")
    add[peer]("--python", default="python3", help="one that can import uno")
    add[scaling]("cells", nargs="*", type=int, default=SIZES)
    add[scaling]("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES))
    return parser.parse_args()


def main():
    arguments = read_arguments()
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        arguments.command(arguments, Path(scratch))


if __name__ == "__main__":
    main()
