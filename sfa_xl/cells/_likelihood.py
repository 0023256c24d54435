"""Standard errors from the curvature of a log-likelihood that is no fit of readings.

If the objective is k times minus the log-likelihood, with the Hessian H, the covariance is k/H.
With g the gradient of a row's term and B the sum of g g', a true likelihood has B = k H on average
(the information equality). Where the sheet leaves k in doubt and the data do not bear it out, the
covariance is the sandwich (1/H) B (1/H), which needs no k (White, Econometrica, 1982).
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sfa_xl.base import Floats
from sfa_xl.cells._graph import Tape
from sfa_xl.cells._job import SheetJob
from sfa_xl.cells._residuals import summands

_STEP = 1e-5  # of a parameter, or of its error: where central differences of a gradient are best
_LEAST_CURVATURE = 1e-9  # of the scaled Hessian, below which differences cannot tell it from none
_BORNE_OUT = 1.4  # the factor within which B has to match k H: halfway to mistaking k for 2k
_FEWEST_FILLED = 4


class Errors(NamedTuple):
    stderr: Floats
    note: str


def inverse_hessian(job: SheetJob, point: Floats, free: Sequence[int]) -> Floats | None:
    """Of what is minimised, in the `free` changing cells. None if that is no bowl."""
    program, own = job.program(point, free), point[list(free)]
    steps = _STEP * np.where(own == 0, 1.0, np.abs(own))
    with np.errstate(all="ignore"):
        for _ in range(2):  # the second time, with steps that suit a value that is nearly 0
            moves = np.diag(steps)
            changes = [program.slopes(own + m)[1] - program.slopes(own - m)[1] for m in moves]
            hessian = np.array(changes)[:, :, 0] / (2 * steps[:, None])
            scale = np.sqrt(np.abs(hessian.diagonal()))
            steps = np.where(scale > 0, np.maximum(steps, _STEP / np.maximum(scale, 1.0)), _STEP)
        scaled = (hessian + hessian.T) / (2 * np.outer(scale, scale))
    if not (np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > _LEAST_CURVATURE):
        return None
    inverse: Floats = np.linalg.inv(scaled) / np.outer(scale, scale)
    return inverse


def likelihood_errors(job: SheetJob, point: Floats, free: Sequence[int]) -> Errors | str | None:
    """Or why there are none; or None if the objective is no log-likelihood."""
    compiler, graph, sign = job.compiler, job.compiler.graph, -1.0 if job.model.maximize else 1.0
    patterns = {
        node: compiler.workbook.grid(cell.sheet).pattern(cell[1:])
        for node, cell in compiler.homes.items()
        if compiler.is_calculated(cell)
    }
    counts = Counter(patterns.values())
    filled = {node for node, pattern in patterns.items() if counts[pattern] >= _FEWEST_FILLED}
    whole, rows = (summands(graph, job.objective, sign, kept) for kept in ((), filled))
    logs = [graph.ops[node] in ("LN", "GAMMALN") for node in whole.terms]
    is_densities = all(logs) and max(whole.terms.values()) <= 0
    has_logs = any(logs) or any(graph.ops[node] == "LN" for node in rows.terms)
    if job.model.target is not None or not has_logs or len(rows.terms) <= len(free) or not free:
        return None
    if (inverse := inverse_hessian(job, point, free)) is None:
        return "The log-likelihood is flat or not smooth at this point, so it gives no errors."
    factors = np.array(list(rows.terms.values()))
    scores = Tape(graph, list(rows.terms)).values_and_jacobian(point[None])[1][0, list(free)]
    sandwich = inverse @ (scores * factors)
    implied = float(np.vecdot(sandwich.ravel(), (scores * factors).ravel())) / len(free)
    if is_densities or 1 / _BORNE_OUT < implied / whole.common < _BORNE_OUT:
        note = "The objective is a log-likelihood, and the errors come from its curvature."
        return Errors(np.sqrt(whole.common * inverse.diagonal()), note)
    if np.ptp(factors):
        return "The objective may be a log-likelihood, but its scale is in doubt, so no errors."
    return Errors(
        np.linalg.norm(sandwich, axis=1),
        "The objective seems to be a log-likelihood, but its scale is in doubt, so the errors are "
        "sandwich estimates, which take each row as an independent reading.",
    )
