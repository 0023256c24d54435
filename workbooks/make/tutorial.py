"""The data for docs/tutorial.md: one workbook, with a sheet of simulated readings for each part."""

from pathlib import Path

import numpy as np
from openpyxl import Workbook
from openpyxl.styles import Alignment, Font

from workbooks.make.inputs import dose_response

# The values that the data are simulated from.
ENZYME = {"Vmax": 120.0, "Km": 15.0}
SPOILED = 40  # the substrate concentration whose rate is a quarter too low
ASSAY = {"y0": 0.06, "yinf": 3.0, "ec50": 350.0, "hill": 1.1}
UNKNOWNS = {"Serum A": 45.0, "Serum B": 160.0, "Serum C": 520.0, "Serum D": 6.0, "Serum E": 1900.0}
LOG_IC50 = {"Control": -7.3, "Treated": -6.8}


def _enzyme() -> list[list]:
    x = np.array([2, 4, 6, 10, 15, 20, 30, 40, 60, 80, 120, 160])
    y = ENZYME["Vmax"] * x / (ENZYME["Km"] + x) + np.random.RandomState(4).normal(0, 2, len(x))
    y[x == SPOILED] *= 0.75
    return [["Substrate (µM)", "Rate (nmol/min)"], *np.transpose([x, y.round(1)]).tolist()]


def _assay() -> list[list]:
    """Duplicates, with a scatter of 3 % of the signal."""
    random = np.random.RandomState(5)

    def readings(concentration: float) -> list[float]:
        return (dose_response(concentration, **ASSAY) * random.normal(1, 0.03, 2)).round(3).tolist()

    levels = enumerate([0, 15.6, 31.3, 62.5, 125, 250, 500, 1000])
    return [
        ["Sample", "Conc (pg/mL)", "OD 1", "OD 2"],
        *([f"Standard {n}", level, *readings(level)] for n, level in levels),
        *([name, None, *readings(level)] for name, level in UNKNOWNS.items()),
    ]


def _inhibition() -> list[list]:
    x = np.arange(-9.5, -4.6, 0.5)[:, None]
    y = dose_response(10**x, 100, 4, 10 ** np.repeat(list(LOG_IC50.values()), 3), 1)
    y += np.random.RandomState(6).normal(0, 3.5, y.shape)
    header = ["log dose (M)", *(f"{name} {n}" for name in LOG_IC50 for n in (1, 2, 3))]
    return [header, *np.hstack([x, y.round(1)]).tolist()]


def write(_inputs: Path, path: Path) -> None:
    """Plain sheets, as a user would keep them. An empty column parts each table from its note."""
    book = Workbook()
    book.remove(book.active)
    for name, rows in {"Enzyme": _enzyme(), "Assay": _assay(), "IC50": _inhibition()}.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in sheet[1]:
            cell.font = Font(name="Calibri", size=11, bold=True)
            cell.alignment = Alignment(horizontal="left" if cell.value == "Sample" else "right")
            sheet.column_dimensions[cell.column_letter].width = max(len(cell.value) + 3, 12)
        sheet.cell(1, len(rows[0]) + 2, "This data is simulated.")
    book.save(path)
