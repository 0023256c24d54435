"""The work behind a report.

It is one fit, a batch of curves, a comparison or a user's Solver sheet, and then whatever predict=
and inverse= ask of each fitted curve.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sfa_xl.base import Tally, listed
from sfa_xl.cells import SheetJob, SolvedSheet, solve_sheet
from sfa_xl.comparison import Candidates, Ranking, rank
from sfa_xl.fitting import Analysis, Job, analyse
from sfa_xl.groups import Batch, Groups, analyse_groups
from sfa_xl.options import by_predictor
from sfa_xl.search import Progress

Work = Job | Batch | Candidates | SheetJob
Result = Analysis | Groups | Ranking | SolvedSheet


def carry_out(work: Work, progress: Progress | None = None, tally: Tally | None = None) -> Result:
    """One fit reports its search to `progress`; many report their count to `tally`."""
    if isinstance(work, SheetJob):
        return solve_sheet(work, progress)
    if isinstance(work, Batch):
        return analyse_groups(work, tally=tally)
    if isinstance(work, Candidates):
        return rank(work, tally=tally)
    return analyse(work, progress)


def whole_job(work: Job | Batch | Candidates) -> Job:
    """The job that holds all the data."""
    if isinstance(work, Batch):
        return work.whole
    return work.common if isinstance(work, Candidates) else work


@dataclass(frozen=True)
class Prediction:
    """`stderr` and `confidence` are for the curve; `prediction` is for one new observation."""

    label: str
    x: Mapping[str, float]
    predicted: float
    stderr: float
    confidence: tuple[float, float]
    prediction: tuple[float, float]
    note: str


def predictions(analysis: Analysis) -> list[Prediction]:
    job = analysis.job
    if job.options.predict is None:
        return []
    points = by_predictor(job.options.predict, job.inputs)
    columns = {name: np.array([each.values[name] for each in points]) for name in job.inputs}
    curve, new = (analysis.band(columns, kind) for kind in ("confidence", "prediction"))
    spans = {name: (x.min(), x.max()) for name, x in analysis.problem.columns.items()}
    found = []
    for i, point in enumerate(points):
        outside = [n for n, (low, high) in spans.items() if not low <= point.values[n] <= high]
        note = f"Outside the range of the data in {listed(outside)}." if outside else ""
        note = note if np.isfinite(curve.predicted[i]) else "The model is undefined here."
        value, error = float(curve.predicted[i]), float(curve.stderr[i])
        inner, outer = ((float(band.lower[i]), float(band.upper[i])) for band in (curve, new))
        found.append(Prediction(point.label, point.values, value, error, inner, outer, note))
    return found
