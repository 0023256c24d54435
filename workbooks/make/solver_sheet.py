"""A sheet as a Solver user would have it: simulated growth, guesses of 1, and one common slip."""

import re
import zipfile
from pathlib import Path

import numpy as np

from sfa_xl.report.sheets import Cell, Column, Formula, Page, styles, write_workbook

TRUTH = {"Plateau": 1.35, "Rate": 0.62, "Midpoint": 9.5}
HOURS = np.arange(0.0, 25.0, 1.5)
FIRST_ROW, LEFT_OUT = 10, 2  # the total stops so many rows short
SOLVER = {"adj": "Growth!$B$4:$B$6", "opt": "Growth!$B$7", "typ": 2, "val": 0, "neg": 1, "num": 0}


def _curve(plateau: float, rate: float, midpoint: float) -> np.ndarray:
    return plateau / (1 + np.exp(-rate * (HOURS - midpoint)))


def write(_inputs: Path, path: Path) -> None:
    measured = (
        _curve(*TRUTH.values()) + np.random.RandomState(7).normal(0, 0.02, len(HOURS))
    ).round(3)
    guessed = _curve(1, 1, 1).round(13)
    squares = ((measured - guessed) ** 2).round(13)
    rows = range(FIRST_ROW, FIRST_ROW + len(HOURS))
    page = Page("Growth", [16, 14, 14, 18])
    page.title("Growth curve, set up for Solver")
    page.note("The readings are simulated. Choose Solve on the SFA tab.", styles.NOTE)
    page.gap()
    for name in TRUTH:
        page.row(Cell(name, styles.LABEL), Cell(1, styles.INPUT))
    total = f"SUM(D{FIRST_ROW}:D{rows[-1 - LEFT_OUT]})"
    page.row(
        Cell("Sum of squares", styles.LABEL), Cell(Formula(total, squares[:-LEFT_OUT].sum().item()))
    )
    page.gap()
    model = [
        Formula(f"$B$4/(1+EXP(-$B$5*(A{r}-$B$6)))", v)
        for r, v in zip(rows, guessed.tolist(), strict=True)
    ]
    misses = [Formula(f"(B{r}-C{r})^2", v) for r, v in zip(rows, squares.tolist(), strict=True)]
    page.table(
        [
            Column("Time (h)", HOURS.tolist(), styles.NUMBER),
            Column("OD600", measured.tolist(), styles.NUMBER),
            Column("Model", model, styles.number_style(1.0, 4)),
            Column("Squared residual", misses, styles.number_style(1.0, 4)),
        ]
    )
    write_workbook([page.sheet(gridlines=True)], path)
    _store_model(path)


def _store_model(path: Path) -> None:
    """Reports need no defined names, so their writer has none."""
    names = "".join(
        f'<definedName name="solver_{name}" localSheetId="0" hidden="1">{text}</definedName>'
        for name, text in SOLVER.items()
    )
    with zipfile.ZipFile(path) as archive:
        parts = [(part, archive.read(part)) for part in archive.infolist()]
    with zipfile.ZipFile(path, "w") as archive:
        for part, data in parts:
            stored = f"<definedNames>{names}</definedNames>".encode()
            archive.writestr(part, re.sub(rb"<definedNames ?/>", stored, data))
