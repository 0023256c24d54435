"""`sfa_xl.solve`: a workbook's own Solver model, solved as it stands."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from sfa_xl.base import FrozenDict, SfaError, check_destination, real_path
from sfa_xl.cells import Request, SolvedSheet, sheet_job, solve_sheet
from sfa_xl.data import read_book
from sfa_xl.inference import Estimate, FitWarning
from sfa_xl.report import solved_text


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The result of `sfa_xl.solve`. It cannot be changed, and it prints as a table.

    Each mapping is by changing cell, as "T5", or as "Other!T5" off the model's sheet.
    """

    _solved: SolvedSheet
    _path: Path

    def __repr__(self) -> str:
        return solved_text(self._solved)

    @property
    def params(self) -> Mapping[str, float]:
        """The values found."""
        return self._solved.by_cell(self._solved.answer.point)

    @property
    def saved(self) -> Mapping[str, float]:
        """The values that the workbook holds."""
        return self._solved.by_cell(self._solved.job.saved)

    @property
    def estimates(self) -> Mapping[str, Estimate]:
        """`value`, `stderr`, `lower`, `upper`, `t`, `p` and a `note`, as for a Fit."""
        return FrozenDict(zip(self._solved.job.cells, self._solved.estimates.values(), strict=True))

    @property
    def stderr(self) -> Mapping[str, float]:
        """Standard errors; NaN where they would mean nothing, and the printed result says why."""
        return FrozenDict((cell, each.stderr) for cell, each in self.estimates.items())

    @property
    def objective(self) -> float:
        """The objective cell's value at the values found."""
        return self._solved.objective

    @property
    def saved_objective(self) -> float:
        """The same at the saved values; NaN if it is an error there."""
        return self._solved.saved_objective

    @property
    def confirmed(self) -> bool:
        """Whether independent searches reached this same optimum."""
        return self._solved.confirmed

    @property
    def warnings(self) -> tuple[FitWarning, ...]:
        """Reasons to doubt the sheet or the fit, each with a stable `code` and a `message`."""
        return self._solved.warnings

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report workbook. It is never written over the workbook that was solved."""
        from sfa_xl.report.sheets import save_report

        check_destination(path, ".xlsx", [self._path])
        save_report(self._solved, path)


def solve(
    path: str | os.PathLike[str],
    sheet: str | None = None,
    objective: str | None = None,
    changing: str | None = None,
    maximize: bool | None = None,
    options: str = "",
) -> Solution:
    """Solve a sheet that is set up for Solver, with no starting values. The file is only read.

    Whatever is left out comes from Solver's stored model. `objective` is a cell such as "F6", and
    `changing` is cells such as "B2:B4,D2". `options` is text such as "seed=3; B2>0".
    """
    if isinstance(changing, list | tuple):
        changing = ",".join(map(str, changing))
    for name, given in {"sheet": sheet, "objective": objective, "changing": changing}.items():
        if not isinstance(given, str | None):
            raise SfaError(f"{name} must be text, not {type(given).__name__}. Put it in quotes.")
    request = Request(sheet, objective, changing, maximize, options)
    return Solution(solve_sheet(sheet_job(read_book(path), request)), real_path(path))
