"""Standard errors that no ordinary fit gives: of a bare log-likelihood, and within constraints.

If the objective is k times minus the log-likelihood, with the Hessian H, the covariance is k/H.
With g the gradient of a row's term and B the sum of g g', a true likelihood has B = k H on average
(the information equality). Where the sheet leaves k in doubt and the data do not bear it out, the
covariance is the sandwich (1/H) B (1/H), which needs no k.

Constraints that hold the answer leave it free only along the columns of some Z. In place of 1/H
there is then Z (1/Z'HZ) Z', and likewise for the J'J of least squares.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sfa_xl.base import Floats
from sfa_xl.cells._graph import Tape
from sfa_xl.cells._job import SheetJob
from sfa_xl.cells._residuals import summands
from sfa_xl.fitting import Analysis

_STEP = 1e-5  # of a parameter, or of its error: where central differences of a gradient are best
_LEAST_CURVATURE = 1e-8  # of the scaled Hessian, below which differences cannot tell it from none
_FLAT = 1e-6  # the same, with room for a descent that stopped just short of the valley's floor
_BORNE_OUT = 1.4  # the factor within which B has to match k H: halfway to mistaking k for 2k
_FEWEST_FILLED = 4


class Errors(NamedTuple):
    stderr: Floats
    note: str
    dof: float = np.inf


class Curvature:
    """Of what is minimised, in the `free` changing cells. `held` is free cells x constraints."""

    def __init__(
        self, job: SheetJob, point: Floats, free: Sequence[int], held: Floats | None = None
    ) -> None:
        self.job, self.point, self.free = job, point, list(free)
        self._held = np.empty((len(free), 0)) if held is None else held
        program, own = job.program(point, free), point[self.free]
        steps = _STEP * np.where(own == 0, 1.0, np.abs(own))
        with np.errstate(all="ignore"):
            for _ in range(2):  # the second time, with steps that suit a value that is nearly 0
                moves = np.diag(steps)
                changes = [program.slopes(own + m)[1] - program.slopes(own - m)[1] for m in moves]
                hessian = np.array(changes)[:, :, 0] / (2 * steps[:, None])
                scale = np.sqrt(np.abs(hessian.diagonal()))
                steps = np.where(scale > 0, np.maximum(steps, _STEP / np.maximum(scale, 1)), _STEP)
        self._hessian = (hessian + hessian.T) / 2

    def _reduced(self, matrix: Floats) -> tuple[Floats, Floats] | None:
        """Z, in units that give the matrix a diagonal of 1; and Z'MZ."""
        from scipy.linalg import null_space

        scale = np.sqrt(np.abs(matrix.diagonal()))
        if not (np.isfinite(matrix).all() and scale.all()):
            return None
        held = self._held / scale[:, None]
        basis = null_space(held.T) if held.size else np.eye(len(scale))
        basis = basis / scale[:, None]
        return (basis, basis.T @ matrix @ basis) if basis.size else None

    def inverse(self, matrix: Floats | None = None) -> Floats | None:
        """Of the Hessian, unless another matrix is given. None if that is no bowl."""
        reduced = self._reduced(self._hessian if matrix is None else matrix)
        if reduced is None or np.linalg.eigvalsh(reduced[1])[0] <= _LEAST_CURVATURE:
            return None
        inverse: Floats = reduced[0] @ np.linalg.inv(reduced[1]) @ reduced[0].T
        return inverse

    @property
    def is_valley(self) -> bool:
        """Whether it curves up in every way but some, along which it is flat."""
        if self._held.size:
            return False
        bends = np.abs(self._hessian.diagonal()) * np.maximum(self.point[self.free] ** 2, 1.0)
        size = min(bends.max(), abs(self.job.cost(self.point)))
        if bends.max() > 0 and bends.min() <= _LEAST_CURVATURE * size:
            return True
        reduced = self._reduced(self._hessian)
        return reduced is not None and bool(abs(np.linalg.eigvalsh(reduced[1])[0]) <= _FLAT)

    def least_squares_errors(self, fit: Analysis) -> Errors | None:
        problem, names = fit.problem, [self.job.names[at] for at in self.free]
        if not (problem.criterion.is_least_squares and set(names) <= set(problem.names)):
            return None
        slopes = problem.jacobian(fit.outcome.point[None])[0]
        slopes = slopes[[problem.names.index(name) for name in names]]
        dof = len(problem.y) - len(names) + int(np.linalg.matrix_rank(self._held))
        if (inverse := self.inverse(slopes @ slopes.T)) is None or dof < 1:
            return None
        errors = np.sqrt(fit.outcome.value / dof * inverse.diagonal().clip(0))
        return Errors(errors, "The objective amounts to least squares.", dof)

    def likelihood_errors(self) -> Errors | str | None:
        """Or why there are none; or None if the objective is no log-likelihood."""
        job, compiler, graph = self.job, self.job.compiler, self.job.compiler.graph
        patterns = {
            node: compiler.workbook.grid(cell.sheet).pattern(cell[1:])
            for node, cell in compiler.homes.items()
            if compiler.is_calculated(cell)
        }
        counts, sign = Counter(patterns.values()), -1.0 if job.model.maximize else 1.0
        filled = {node for node, pattern in patterns.items() if counts[pattern] >= _FEWEST_FILLED}
        logs = {node for node, op in enumerate(graph.ops) if op in ("LN", "GAMMALN")}
        whole, rows = (summands(graph, job.objective, sign, kept) for kept in (logs, filled))
        terms = {node: factor for node, factor in whole.terms.items() if factor}
        is_densities = logs.issuperset(terms) and max(terms.values(), default=1) < 0
        if logs.isdisjoint(terms) or len(rows.terms) <= len(self.free):
            return None
        if (inverse := self.inverse()) is None:
            return "The log-likelihood is flat or not smooth at this point, so it gives no errors."
        factors = np.array(list(rows.terms.values()))
        slopes = Tape(graph, list(rows.terms)).values_and_jacobian(self.point[None])[1]
        scores = slopes[0, self.free] * factors
        sandwich = inverse @ scores
        implied = np.sum(sandwich * scores) / np.trace(inverse @ self._hessian)
        if is_densities or 1 / _BORNE_OUT < implied / whole.common < _BORNE_OUT:
            note = "The objective is a log-likelihood, and the errors come from its curvature."
            return Errors(np.sqrt(whole.common * inverse.diagonal().clip(0)), note)
        if np.ptp(factors):
            return "The objective may be a multiple of a log-likelihood, so no errors are given."
        return Errors(
            np.linalg.norm(sandwich, axis=1),
            "The objective seems to be a log-likelihood or some multiple of one, so the errors are "
            "sandwich estimates, which take each row as an independent reading.",
        )
