"""Two runs of the paper's method on BoxBOD, charted as in its Figure 1."""

from pathlib import Path

import numpy as np

from sfa_xl.fitting import Analysis
from sfa_xl.report.sheets import Cell, Page, styles, write_workbook
from sfa_xl.report.sheets._search_sheets import SearchRecord, funnel_sheet
from workbooks.make.commands import BOXBOD
from workbooks.make.funnels import command, draw_ranges, fit_file, is_close

SEEDS = (0, 1)
_DRAWN = 40


def write(inputs: Path, path: Path) -> None:
    data = inputs / "boxbod.csv"
    exact = fit_file(data, BOXBOD)
    runs = {f"Seed {seed}": fit_file(data, BOXBOD, f"method=paper; seed={seed}") for seed in SEEDS}
    page = Page("Figure 1", [16, *[20] * 5])
    page.title("BoxBOD by the Stochastic Funnel Algorithm")
    page.fact("Model", exact.job.understood, styles.LABEL)
    page.fact("Data", "Six measurements of biochemical oxygen demand: NIST's BoxBOD.")
    page.fact("Search", "The paper's method, from 1E-06 to 1E+06, with no final polish.")
    page.fact("Command", command(data.name, BOXBOD, "method=paper; seed=1"))
    page.section("Results")
    page.header("Run", "a", "b", "SSE", "Generations to within 0.5%", "Until all 20 coincide")
    for name, run in runs.items():
        counts = _first_close(run, exact), len(run.generations)
        page.row(Cell(name), *map(Cell, (*run.params.values(), run.sse, *counts)))
    page.row(Cell("Least squares"), *map(Cell, (*exact.params.values(), exact.sse)))
    page.note(
        f"The charts show the first {_DRAWN} generations; the other sheets have them all. The "
        "paper puts usable starting values at 20 to 30 generations.",
        styles.NOTE,
    )
    page.gap()
    places = [page.reserve(18)[0] for _ in runs]
    page.end_printing()
    for place, (name, run) in zip(places, runs.items(), strict=True):
        draw_ranges(page, place, name, list(run.params), run.generations[:_DRAWN])
    funnels = (funnel_sheet(SearchRecord.of(run), name) for name, run in runs.items())
    write_workbook([page.sheet(), *funnels], path)


def _first_close(run: Analysis, exact: Analysis) -> int:
    target = np.array(list(exact.params.values()))
    return next(n for n, each in enumerate(run.generations, 1) if is_close(each.best[0], target))
