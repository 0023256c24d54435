"""The examples' input files. All are made here, but for BoxBOD's six points.

Noise comes from RandomState, whose numbers NumPy promises never to change.
"""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from workbooks.make import demonstrations, table2

# The values that the data are simulated from.
ASSAY = {"y0": 0.06, "yinf": 2.8, "ec50": 180.0, "hill": 1.15}
UNKNOWNS = {"U1": 12.0, "U2": 35.0, "U3": 90.0, "U4": 240.0, "U5": 610.0, "U6": 6000.0}
PEAKS = ((0.82, 482.0, 14.0), (0.47, 521.0, 19.0))  # height, position, standard deviation
TOXICITY = {"ld50": 12.0, "slope": 2.0}
PLATE = {  # the response at infinite dose, the EC50 and the Hill slope
    "A": (2, 3, 1.0),
    "B": (5, 10, 1.4),
    "C": (0, 25, 0.8),
    "D": (30, 40, 1.1),
    "E": (3, 120, 2.0),
    "F": (12, 250, 1.0),
    "G": (45, 400, 1.3),
    "H": (4, 900, 1.5),
}


def write_all(folder: Path) -> None:
    _assay(folder / "simulated-assay.csv")
    _spectrum(folder / "simulated-spectrum.csv")
    _plate(folder / "simulated-plate.csv")
    _toxicity(folder / "simulated-toxicity.csv")
    _write(folder / "neuron.csv", *demonstrations.truth_tables())
    _write(folder / "matrix.csv", *demonstrations.product_rows())
    (folder / "table2").mkdir(exist_ok=True)
    for seed, model in enumerate(table2.MODELS):
        if model.truth:
            _write(folder / model.file, ["x", "y"], _noisy(model, seed))


def _write(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def dose_response(dose, y0, yinf, ec50, hill):
    return (y0 - yinf) / (1 + (dose / ec50) ** hill) + yinf


def _assay(path: Path) -> None:
    """Eight standards in duplicate and six unknowns, with a scatter of 3 % of the signal."""
    random = np.random.RandomState(1)

    def signal(concentration: float) -> str:
        return f"{dose_response(concentration, **ASSAY) * random.normal(1, 0.03):.3f}"

    levels = enumerate([2, 5, 15, 40, 100, 250, 700, 2000], 1)
    rows = [(f"Standard {n}", level, signal(level)) for n, level in levels for _ in range(2)]
    rows += [(name, "", signal(level)) for name, level in UNKNOWNS.items()]
    _write(path, ["Sample", "Concentration (pg/mL)", "Absorbance"], rows)


def _spectrum(path: Path) -> None:
    x = np.arange(400, 621, 2)
    y = sum(height * np.exp(-(((x - at) / sd) ** 2) / 2) for height, at, sd in PEAKS)
    y += np.random.RandomState(2).normal(0.05, 0.012, len(x))
    _write(path, ["Wavelength (nm)", "Absorbance"], zip(x, y.round(4), strict=True))


def _plate(path: Path) -> None:
    """96 wells: eight compounds at twelve doses."""
    random = np.random.RandomState(3)
    doses = np.array([0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 3000, 10000, 30000])
    curves = [
        dose_response(doses, 100, *each) + random.normal(0, 2.5, 12) for each in PLATE.values()
    ]
    rows = zip((f"{dose:g}" for dose in doses), *np.round(curves, 1), strict=True)
    _write(path, ["Dose (nM)", *PLATE], rows)


def _toxicity(path: Path) -> None:
    """About forty larvae at each of seven doses."""
    doses, totals = np.array([1, 2, 5, 10, 20, 50, 100]), [40, 40, 38, 40, 41, 40, 39]
    chances = dose_response(doses, 0, 1, *TOXICITY.values())
    dead = np.random.RandomState(4).binomial(totals, chances)
    _write(path, ["Dose (mg/L)", "Total", "Dead"], zip(doses, totals, dead, strict=True))


def _noisy(model: table2.Model, seed: int) -> list[tuple[str, str]]:
    """With a scatter of 1 % of each value."""
    x = np.linspace(*model.span, table2.POINTS).round(3)
    y = model.true_curve(x) * np.random.RandomState(seed).normal(1, 0.01, len(x))
    return [(f"{across:g}", f"{up:.5g}") for across, up in zip(x, y, strict=True)]
