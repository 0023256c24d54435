"""Workbooks set up for Solver, and what LibreOffice makes of them. The benchmarks share the code.

path = solver_book(folder / "a.xlsx", {"B2": 1, "B3": "=(B2-3)^2"}, "B3", "B2")
path = laid_out("rows", "a*EXP(-k*x)", ["a", "k"], {"x": x, "y": y}).save(folder / "b.xlsx")
(result,) = recalculated([(path, solution.params)], folder)
"""

import libreoffice

from benchmarks import recalculating
from benchmarks.layouts import STYLES, laid_out, solver_book

__all__ = ["STYLES", "laid_out", "recalculated", "solver_book"]


def recalculated(trials, folder):
    """The `objective` and the `broken` constraints for each trial, from one run of LibreOffice.

    A trial is a path and values by cell, and then the model's sheet if that is not Sheet1.
    """
    return recalculating.recalculated(trials, folder, libreoffice.convert)
