"""The paper's two uses of the funnel beyond regression, both by its variant with no logarithms."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from sfa_xl.report.sheets import Cell, Page, styles, write_workbook
from sfa_xl.report.sheets._search_sheets import SearchRecord, funnel_sheet
from workbooks.make.funnels import command, fit_file

NEURON = "1/(1+EXP(-(w1*p+w2*q+bias)))"
NEURON_OPTIONS = "method=paper; sampler=linear; generations=100"
# In the order of their outputs for (p, q) = 00, 01, 10, 11, read as a binary number.
FUNCTIONS = (
    *("Never", "AND", "p AND NOT q", "Just p", "q AND NOT p", "Just q", "XOR", "OR"),
    *("NOR", "XNOR", "NOT q", "p OR NOT q", "NOT p", "q OR NOT p", "NAND", "Always"),
)
_CASES = ((0, 0), (0, 1), (1, 0), (1, 1))

MATRIX = ((2, 1), (1, 3))
INVERSE = "identity = IF(column=1, left*e+right*g, left*f+right*h)"
INVERSE_OPTIONS = "method=paper; sampler=linear; generations=300"

_DECIMALS = replace(styles.NUMBER, number_format="0.0000")


def truth_tables() -> tuple[list[str], list[list[int]]]:
    rows = [
        [*case, *(number >> (3 - place) & 1 for number in range(16))]
        for place, case in enumerate(_CASES)
    ]
    return ["p", "q", *FUNCTIONS], rows


def product_rows() -> tuple[list[str], list[list[int]]]:
    """One row for each element of the matrix times its inverse."""
    rows = [[*MATRIX[i], j + 1, int(i == j)] for i in range(2) for j in range(2)]
    return ["left", "right", "column", "identity"], rows


def write_neuron(inputs: Path, path: Path) -> None:
    runs = {n: fit_file(inputs / "neuron.csv", NEURON, NEURON_OPTIONS, y=[n]) for n in FUNCTIONS}
    # An output that is merely on the right side of a half does not count.
    missed = [name for name, run in runs.items() if np.abs(run.residuals).max() > 0.01]
    page = Page("Neuron", [14, 10, 10, 10, 13, 13, 13, 10, 13])
    page.title("One neuron and the 16 Boolean functions")
    page.fact("Model", f"output = {NEURON}", styles.LABEL)
    page.fact("Search", "The paper's funnel with no logarithms, from −1E+06 to 1E+06.")
    page.fact("Command", command("neuron.csv", NEURON, f"y=NAND; {NEURON_OPTIONS}"))
    page.section("Results")
    page.note(
        f"The neuron learned {len(runs) - len(missed)} of the {len(runs)}, and not "
        f"{' or '.join(missed)}. It can only divide the four cases by a straight line.",
        styles.GOOD,
    )
    page.gap()
    page.header("Function", "Wanted", "Given", "Learned", "w1", "w2", "bias", "SSE", "Generation")
    whole, text = replace(styles.NUMBER, number_format="#,##0"), replace(styles.TEXT, align="right")
    for name, run in runs.items():
        outputs = (" ".join(f"{v:.0f}" for v in values) for values in (run.job.y, run.fitted))
        settled = next(n for n, each in enumerate(run.generations, 1) if each.sse[0] <= run.sse)
        page.row(
            Cell(name),
            *(Cell(each, text) for each in outputs),
            Cell("no", replace(text, bold=True)) if name in missed else Cell("yes", text),
            *(Cell(value, whole) for value in run.params.values()),
            Cell(run.sse, _DECIMALS),
            Cell(settled),
        )
    page.note(
        "Outputs are for (p, q) = (0, 0), (0, 1), (1, 0) and (1, 1). Generation is the first to "
        "reach the final SSE. Weights this large make the neuron a switch, so one of the first "
        "100 random points usually does, and many other weights would do as well.",
        styles.NOTE,
    )
    write_workbook([page.sheet()], path)


def write_inverse(inputs: Path, path: Path) -> None:
    run = fit_file(inputs / "matrix.csv", INVERSE, INVERSE_OPTIONS)
    matrix = np.column_stack([run.job.columns[name][::2] for name in ("left", "right")])
    found = np.array([[run.params[name] for name in row] for row in ("ef", "gh")])
    page = Page("Inverse", [26, *[19] * 4])
    page.title("The inverse of a 2×2 matrix")
    page.fact("Model", run.job.understood, styles.LABEL)
    page.fact("Data", "One row for each element of the product, which should be the identity.")
    page.fact("Search", "The paper's funnel with no logarithms, from −1E+06 to 1E+06.")
    page.fact("Command", command("matrix.csv", INVERSE, INVERSE_OPTIONS))
    page.section("Results")
    for label, rows in (
        ("The matrix", matrix),
        ("The funnel's e, f and g, h", found),
        ("The exact inverse", np.linalg.inv(matrix)),
        ("Matrix × funnel's inverse", matrix @ found),
    ):
        for heading, row in zip((label, None), rows.tolist(), strict=True):
            page.row(Cell(heading, styles.LABEL), *(Cell(value, _DECIMALS) for value in row))
        page.gap()
    page.row(Cell("Generations", styles.LABEL), Cell(len(run.generations)))
    page.note(
        f"The search stopped because {run.outcome.stop.value}. Its grid has steps of 0.0001.",
        styles.NOTE,
    )
    write_workbook([page.sheet(), funnel_sheet(SearchRecord.of(run), "Funnel")], path)
