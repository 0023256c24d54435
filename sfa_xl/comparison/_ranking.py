"""Models fitted to the same rows and ranked by AICc, with F tests where they are nested.

With k counted parameters on n rows, AICc = -2 ln L + 2kn/(n-k-1) (Hurvich and Tsai, 1989), and a
model's Akaike weight is in proportion to EXP(-AICc/2).

The simpler model is nested in the fuller if holding the fuller's extra parameters at constants,
and renaming its others, gives the same function. The constants tried are 0, 1 and the simpler
model's fixed values. Sameness is tested to rounding error: at the simpler model's fit, at points
round it, and at points unrelated to it. Nesting that needs a limit or a change of variables is
not found, and then there is no test.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import permutations, product
from typing import Any

import numpy as np

from sfa_xl.base import Columns, Floats, SfaError, Tally, run_each
from sfa_xl.comparison._candidates import Candidates
from sfa_xl.fitting import Analysis, Job, try_analysis
from sfa_xl.formula import number_text
from sfa_xl.inference import FTest, f_test
from sfa_xl.search import Problem

# Residuals this small beside y are rounding, which must not decide between exact fits.
_EXACT = 1e-12


@dataclass(frozen=True, eq=False)
class Standing:
    """One model's row. Without an analysis it has no figures, and `message` says why."""

    model: str
    analysis: Analysis | None
    message: str
    parameters: int | None = None
    sse: float = math.nan
    aicc: float = math.nan
    delta: float = math.nan
    weight: float = math.nan
    f_test: FTest | None = None


@dataclass(frozen=True, eq=False)
class Ranking:
    """Best first; the models that could not be ranked come last."""

    candidates: Candidates
    standings: tuple[Standing, ...]

    @property
    def best(self) -> Analysis:
        analysis = self.standings[0].analysis
        assert analysis is not None
        return analysis


def rank(candidates: Candidates, executor: Any = None, tally: Tally | None = None) -> Ranking:
    jobs = candidates.jobs
    results = dict(zip(jobs, run_each(_fit, list(jobs.values()), executor, tally), strict=True))
    fitted = {name: each for name, each in results.items() if isinstance(each, Analysis)}
    failed = [(name, each) for name, each in results.items() if isinstance(each, str)]
    if not fitted:
        raise SfaError(f"No model could be ranked. {failed[0][0]}: {failed[0][1]}")
    scores = {name: _aicc(each) for name, each in fitted.items()}
    # Rounded, so that models with the same curves stay in the order given.
    fitted = {name: fitted[name] for name in sorted(scores, key=lambda n: round(scores[n], 6))}
    least = min(scores.values())
    total = sum(math.exp((least - score) / 2) for score in scores.values())
    standings = [
        Standing(
            name,
            each,
            _codes(each),
            len(each.problem.names),
            each.sse,
            scores[name],
            scores[name] - least,
            math.exp((least - scores[name]) / 2) / total,
            _closest_test(each, fitted.items()),
        )
        for name, each in fitted.items()
    ]
    failed += [(each.model, each.reason) for each in candidates.refused]
    standings += [Standing(name, None, reason) for name, reason in failed]
    return Ranking(candidates, tuple(standings))


def _codes(analysis: Analysis) -> str:
    """The public `message`, which programs read. Tables show sentences in its place."""
    words = [] if analysis.confirmed else ["not confirmed"]
    for warning in analysis.warnings:
        named = f" ({', '.join(warning.parameters)})" if 0 < len(warning.parameters) < 5 else ""
        words.append(warning.code + named)
    return "; ".join(dict.fromkeys(words))


def _fit(job: Job) -> Analysis | str:
    try:
        problem = job.problem
    except SfaError as error:
        return str(error)
    if len(problem.y) < (needed := _counted(problem) + 2):
        return (
            f"Too few points: AICc needs {needed} for {len(problem.names)} parameters, and there "
            f"are {len(problem.y)}."
        )
    return try_analysis(job)


def _counted(problem: Problem) -> int:
    """Every free parameter, even one that this fit leaves idle, and the scatter if unknown."""
    return len(problem.names) + (not problem.has_known_scatter)


def _squares(analysis: Analysis) -> float:
    y = analysis.problem.weighted_y
    return max(analysis.sse, _EXACT**2 * float(y @ y), 1e-300)


def _aicc(analysis: Analysis) -> float:
    problem = analysis.problem
    rows, counted = len(problem.y), _counted(problem)
    squares = analysis.sse if problem.has_known_scatter else _squares(analysis)
    log_likelihood = problem.criterion.log_likelihood(problem, squares, rows - len(problem.names))
    return -2 * log_likelihood + 2 * counted * rows / (rows - counted - 1)


def _closest_test(fuller: Analysis, ranked: Iterable[tuple[str, Analysis]]) -> FTest | None:
    """Against the largest model nested in this one; of several, the best."""
    for name, simpler in sorted(ranked, key=lambda each: -len(each[1].problem.names)):
        if nesting := _find_nesting(simpler, fuller):
            sizes = len(simpler.problem.names), len(fuller.problem.names)
            squares = _squares(simpler), _squares(fuller)
            f, dof, p = f_test(squares, sizes, fuller.problem)
            return FTest(name, nesting.text, f, dof, p, not nesting.regular)
    return None


# Ways of matching the parameters that can be tried in a moment: on a formula, and on a slow model.
_MOST_WAYS, _MOST_SLOW_WAYS = 100_000, 64
# Different functions part at almost any point, so a few probes on a few rows are enough.
_ROWS, _FIRST_ROWS, _PROBES = 200, 3, 3
# The relative difference that two spellings of one formula can show; more for an integrator.
_ROUNDING, _SOLVER_ALLOWANCE = 1e-9, 1e3
_SINGULAR = 1e-10  # the least singular value of a Jacobian whose columns have unit length


@dataclass(frozen=True)
class _Nesting:
    """`held` has the constants. Without `regular`, the F distribution is only approximate.

    That is so if a constant lies on a bound, or leaves another parameter with no effect.
    """

    held: dict[str, float]
    regular: bool

    @property
    def text(self) -> str:
        return ", ".join(f"{name}={number_text(value)}" for name, value in self.held.items())


def _find_nesting(simpler: Analysis, fuller: Analysis) -> _Nesting | None:
    small, large = simpler.problem, fuller.problem
    count = len(small.names)
    if count >= len(large.names):
        return None
    constants = np.array(list(dict.fromkeys([0.0, 1.0, *simpler.job.options.fixed.values()])))
    closed = small.model.structure is not None and large.model.structure is not None
    ways = np.array(list(_ways(small, large, len(constants), closed)), dtype=np.intp)
    ways = ways.reshape(-1, len(large.names))

    def mapped(point: Floats) -> Floats:
        return np.concatenate([point, constants])[ways]

    fitted = mapped(simpler.outcome.point)
    ways = ways[((fitted >= large.lower) & (fitted <= large.upper)).all(axis=1)]
    tested = 0
    for point, data in _probes(simpler, closed):
        if not len(ways):
            return None
        expected = small.model.values(point[None], _columns(simpler.job, data))[0]
        if (known := np.isfinite(expected)).any():
            found = large.model.values(mapped(point), _columns(fuller.job, data))[:, known]
            slack = _ROUNDING * np.abs(expected[known]).max() * (1 if closed else _SOLVER_ALLOWANCE)
            with np.errstate(all="ignore"):
                ways = ways[(np.abs(found - expected[known]) <= slack).all(axis=1)]
            tested += 1
    if not len(ways) or tested < 2:
        return None
    point, is_held = mapped(simpler.outcome.point)[0], ways[0] >= count
    held = {name: float(point[at]) for at, name in enumerate(large.names) if is_held[at]}
    on_bound = ((point == large.lower) | (point == large.upper))[is_held].any()
    return _Nesting(held, not on_bound and _is_determined(large, point))


def _ways(small: Problem, large: Problem, constants: int, closed: bool) -> Iterator[list[int]]:
    """For each of the fuller's parameters: one of the simpler's, or a constant after those."""
    count, width = len(small.names), len(large.names)
    namesakes = {large.names.index(n): at for at, n in enumerate(small.names) if n in large.names}
    for matched in (namesakes, {}) if namesakes else ({},):
        places = [place for place in range(width) if place not in matched]
        others = [at for at in range(count) if at not in matched.values()]
        total = math.perm(len(places), len(others)) * constants ** (width - count)
        # A model with no formula may be slow, so only its namesakes are matched in earnest.
        if total > (_MOST_WAYS if closed else _MOST_SLOW_WAYS):
            return
        for chosen in permutations(places, len(others)):
            taken = matched | dict(zip(chosen, others, strict=True))
            for values in product(range(count, count + constants), repeat=width - count):
                spare = iter(values)
                yield [taken[place] if place in taken else next(spare) for place in range(width)]


def _probes(simpler: Analysis, closed: bool) -> Iterator[tuple[Floats, Columns]]:
    """Points with the data to test them on. The first are few, to thin the ways cheaply."""
    rng = np.random.default_rng(0)
    job, point = simpler.job, simpler.outcome.point
    rows = job.order
    if closed:
        for _ in range(_PROBES):
            made_up = {name: rng.uniform(0.2, 0.9, _FIRST_ROWS) for name in job.data.columns}
            yield rng.uniform(0.4, 1.6, len(point)), made_up
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _ROWS)).astype(np.intp)]
    data = {name: column[rows] for name, column in job.data.columns.items()}
    yield point, data
    for _ in range(_PROBES):
        yield point * rng.uniform(0.9, 1.1, len(point)), data


def _columns(job: Job, data: Columns) -> Columns:
    return {name: data[column] for name, column in job.inputs.items()}


def _is_determined(problem: Problem, point: Floats) -> bool:
    with np.errstate(all="ignore"):
        slopes = problem.jacobian(point[None])[0]
        slopes /= np.linalg.norm(slopes, axis=1, keepdims=True)
    if not np.isfinite(slopes).all():
        return False
    return bool(np.linalg.svd(slopes, compute_uv=False)[-1] > _SINGULAR)
