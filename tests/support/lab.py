"""Simulated tables as labs keep them, and running the command line on them."""

import json

import numpy as np

from sfa_xl.cli import main

LOG_DOSES = np.arange(-9, -4, 0.5)
STANDARDS = [0, 10, 30, 100, 300, 1000, 3000]
UNKNOWNS = {"U1": 50, "U2": 600, "Low": 4, "High": 9000}
TIMES = np.array([0, 1, 2, 3, 5, 7, 10, 14, 20, 30.0])
SCHEME = "dA/dt = -k1*A; dB/dt = k1*A-k2*B; A(0) = A0; B(0) = 0"
FORMULAS = "A = A0*EXP(-k1*t); B = A0*k1/(k2-k1)*(EXP(-k1*t)-EXP(-k2*t))"


def inhibition(log_ic50s=(-7, -6.6), seed=0):
    """Doses x readings: triplicates of each curve, side by side."""
    means = 5 + 95 / (1 + 10 ** (LOG_DOSES[:, None] - np.repeat(log_ic50s, 3)))
    return (means + np.random.default_rng(seed).normal(0, 3, means.shape)).round(2)


def assay():
    """The header, then duplicates of the standards and of the unknowns, which have no Conc."""
    x = np.array([*STANDARDS, *UNKNOWNS.values()], dtype=float)
    noise = np.random.default_rng(1).normal(1, 0.01, (len(x), 2))
    readings = ((0.05 + 3 * x / (500 + x))[:, None] * noise).round(4).tolist()
    names = ["Blank", *(f"S{n}" for n in range(1, len(STANDARDS))), *UNKNOWNS]
    known = [*STANDARDS, *[None] * len(UNKNOWNS)]
    rows = zip(names, known, readings, strict=True)
    return [["Sample", "Conc", "OD1", "OD2"], *([name, c, *pair] for name, c, pair in rows)]


def species(k1=0.3, k2=0.1, seed=0, noise=(0.1, 0.1)):
    a = 10 * np.exp(-k1 * TIMES)
    b = 10 * k1 / (k2 - k1) * (np.exp(-k1 * TIMES) - np.exp(-k2 * TIMES))
    errors = np.random.default_rng(seed).normal(0, noise, (len(TIMES), 2)).T
    return {"t": TIMES, "A": a + errors[0], "B": b + errors[1]}


def rows_of(columns):
    return [list(columns), *np.transpose(list(columns.values())).tolist()]


def write(path, rows):
    lines = (",".join("" if cell is None else str(cell) for cell in row) for row in rows)
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


class Lab:
    """`sfa-xl fit` on rows of cells. Every report must rebuild to the same bytes."""

    def __init__(self, folder, capsys):
        self._folder, self._capsys = folder, capsys
        self.report = folder / "report.xlsx"

    def _run(self, *words):
        status = main(list(map(str, words)))
        said = self._capsys.readouterr()
        return status, said.err if status else said.out

    def fit(self, rows, *models, command="fit"):
        data = write(self._folder / "simulated.csv", rows)
        status, said = self._run(command, data, *models, "--json", "-o", self.report)
        assert status == 0, said
        self.rebuilt()
        assert (self._folder / "again.xlsx").read_bytes() == self.report.read_bytes()
        return json.loads(said)

    def rebuilt(self):
        status, said = self._run(
            "rebuild", self.report, "--json", "-o", self._folder / "again.xlsx"
        )
        assert status == 0, said
        return json.loads(said)

    def text(self, rows, model, status=0):
        """What is printed, on one line."""
        found, said = self._run("fit", write(self._folder / "simulated.csv", rows), model)
        assert found == status, said
        return " ".join(said.split())

    def refusal(self, rows, model):
        return self.text(rows, model, status=2)
