"""One restart of the search: sample, funnel, descend, redraw. Several advance side by side.

sample   Draw a population by the parameters' roles, and keep the best as survivors.
funnel   Draw again within the trust region [low, high], the survivors' widened range. With F a
         parameter's distribution in the first sample, a draw is F^-1(u) for u uniform between
         F(low) and F(high). The funnel paper's log space is the case of a log-uniform F.
descend  Run Levenberg-Marquardt from the survivors, and drop those that will not win. The number
         allowed to go on is halved at intervals, as in successive halving.
redraw   Change part of the best point and descend again, while that gains: an iterated local
         search. _moves has the changes.

Peaks get no funnel. Their survivors are put together by _pursuit, which also makes their first
redraws (exchanges).

The funnel is the paper's (see search/_paper.py). The rules for dropping and redrawing are our own.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from sfa_xl.base import Floats, Mask
from sfa_xl.search._levenberg_marquardt import FIRST_DAMPING
from sfa_xl.search._task import AGREEING, UNFINISHED_SAME_MINIMUM, Controls, relaxed_box
from sfa_xl.search.auto._doubt import has_rows_to_judge_by, leaves_pattern
from sfa_xl.search.auto._moves import redrawn
from sfa_xl.search.auto._objective import GuardedObjective
from sfa_xl.search.auto._pursuit import assembled, exchanged
from sfa_xl.search.auto._sampling import EmpiricalDistribution, Misfit

# Undefined points are drawn again while they are over this share, which at the default sizes would
# leave few more than the survivors. The cap is for a model that is undefined almost everywhere.
_MOST_UNDEFINED, _RESAMPLES = 0.7, 10
_PARTIAL_START_EVERY = 5  # one draw in so many completes a partial start; the rest ignore it
# A descent gains more than a generation does, unless steps and kinks make the slopes a poor guide.
_SMOOTH_GENERATIONS, _ROUGH_GENERATIONS = 1, 3
# A redraw that gains less than this share has only gone further down the same basin. With steps
# and kinks, the next basin may be one row away and hardly lower.
_SMOOTH_GAIN, _ROUGH_GAIN = 1e-4, 1e-6
_MOST_REDRAWS = 60  # ends a restart that gains for ever, as its parameters run to infinity
_SHARED_PATIENCE = 2  # failed redraws from one minimum, beyond the patience of one restart
_HOPELESS = 2  # times the best value; placed peaks that are left so high get no redraws
_HELD_MOVES = 3  # of a rough model's redraws, that only descend again with break points held
# Converging is well within the tolerance of agreement, and may have a long curved valley to follow.
_CONVERGED, _CONVERGING_STEPS = 1e-11, 300
# After so many steps, one whose pace would not bring it level with the leader is left where it is.
_FREE_CONVERGING_STEPS, _SLOW_PACE_MEMORY = 8, 0.7
_AT_THE_BOTTOM = 1e-8  # restarts this close agree already, so converging would be wasted
_WORTH_LOGGING = 1e-6  # a smaller gain would show as a generation that changed nothing
# Survivors that descend while there is no doubt. The rest mostly follow them, at twice the work.
_FEW = 3
_BRIEF_STEPS = 6  # for placed peaks, whose best point goes on descending in the next exchange
# A bold first step throws a low peak onto its neighbour, and one of many tangled parameters onto a
# plateau from which it never returns.
_GENTLE_DAMPING = 0.3
# Exchanges end after so many in a row that gain less than this share. Less is a descent's tail.
_IDLE_EXCHANGES, _EXCHANGE_GAIN = 2, 0.01
_CATCHING_UP = 0.1  # or less than this share of the way down to an earlier restart's value


Log = list[tuple[str, Floats, Floats]]  # each generation's stage, survivors and values


@dataclass(eq=False)
class Restart:
    """One independent search, with its best point so far."""

    log: Log = field(default_factory=list)
    point: Floats = field(default_factory=lambda: np.empty(0))
    value: float = np.inf
    survivors: Floats = field(default_factory=lambda: np.empty(0))  # after the first descents
    idle: int = 0  # redraws since the last real gain
    redraws: int = 0
    sign: int = 0  # the way that its peaks had to point at first


class Restarts:
    """Every restart on one objective, advanced together so that one NumPy call serves them all.

    `ends` collects where descents ended, as candidates for the other minima. While `quick`, only
    the best few survivors descend. While `placing`, peaks are placed by _pursuit.
    """

    def __init__(
        self, objective: GuardedObjective, controls: Controls, rng: np.random.Generator
    ) -> None:
        self.quick, self.placing = False, objective.peak_count > 0
        self.all: list[Restart] = []
        self.ends: list[tuple[Floats, Floats]] = []
        self.first_values: list[float] = []  # of each restart, before any redraw
        self.objective = objective
        self.controls = controls
        self.rng = rng
        self._ablations = objective.structure.ablations
        self._searched = objective.structure.searched
        self._rough = bool(objective.structure.rough.any())
        self._least_gain = _ROUGH_GAIN if self._rough else _SMOOTH_GAIN
        self._failures: list[tuple[GuardedObjective, float]] = []  # where redraws gained nothing
        self._distribution: EmpiricalDistribution | None = None

    @property
    def leader(self) -> Restart:
        return min(self.all, key=lambda each: each.value)

    def run(self, starts: Floats, patience: int, sign: int = 0) -> list[Restart]:
        """New restarts, run to the end. With a sign, all peaks point that way at first.

        Peaks that are free to cancel each other make most of the false minima in a spectrum.
        """
        free = self.objective
        if sign:
            self.objective = free.with_heights_of_sign(sign)
        restarts = self._add(starts)
        if sign:
            if not self.placing:
                self.redraw(restarts, patience)
            self.objective = free
            for each in restarts:
                each.sign, each.idle = sign, 0 if self.placing else max(patience - 1, 0)
        if patience and (sign or self.placing):
            self.converge(restarts)
        self.redraw(restarts, patience)
        values = [each.value for each in restarts]
        # Restarts that have ended on one value by different routes are at the bottom already.
        reach = min(values) + free.slack(min(values), _AT_THE_BOTTOM)
        # Those that set out from a pilot's answer may all have taken one route.
        is_one_route = len(values) == 1 or not free.problem.is_plain_least_squares
        if is_one_route or self.placing or not max(values) <= reach:
            self.converge(restarts)
        return restarts

    def _add(self, starts: Floats) -> list[Restart]:
        """A new restart for each row of `starts`, which is NaN where there is no suggestion."""
        restarts = [Restart() for _ in starts]
        self.all += restarts
        objective, controls = self.objective, self.controls
        sample, values = self._sample(starts)
        points, values = fittest(sample, values, controls.survivors)
        self._record(restarts, "sample", points, values)
        generations = _ROUGH_GENERATIONS if self._rough else _SMOOTH_GENERATIONS
        funnel = self._ablations.funnel and self._searched.any() and not self.placing
        for _ in range(generations if funnel else 0):
            if objective.budget.spent:
                break
            points, values = self._next_generation(points, values)
            self._record(restarts, "funnel", points, values)
        few = self.quick or self.placing
        count = min(_FEW, controls.survivors) if few else controls.survivors
        suggested = ~np.isnan(starts).all(axis=1)
        points[suggested, count - 1] = np.where(np.isnan(starts), sample[:, 0], starts)[suggested]
        self._descend(restarts, points, values, count)
        self.first_values += [each.value for each in restarts]
        if self.placing and self._ablations.redraws:
            self._exchange(restarts)
        return restarts

    def _descend(self, restarts: list[Restart], points: Floats, values: Floats, count: int) -> None:
        """The first `count` of each restart's survivors."""

        def watch(moved: Floats, scores: Floats) -> None:
            points[:, :count], values[:, :count] = moved, scores
            self._record(restarts, "descend", points, values)

        before, brief = np.array([each.value for each in restarts]), self.placing
        found = _descend_and_thin(self.objective, points[:, :count], before, None, watch, brief)
        self._adopt(restarts, *found)
        for each, survivors in zip(restarts, points, strict=True):
            each.survivors = survivors

    def deepen(self, patience: int) -> None:
        """Do for the restarts so far what was skipped while there was no doubt."""
        if self.quick and not self.placing:
            points = np.array([each.survivors for each in self.all])
            points[:, 0] = [each.point for each in self.all]
            self._descend(self.all, points, np.empty(points.shape[:2]), points.shape[1])
        self.quick = False
        best = sorted(self.all, key=lambda each: each.value)[:AGREEING]
        self.redraw(best, patience)
        self.converge(best)

    def begin_again(self) -> None:
        """Forget the restarts so far, and make the next ones from plain random samples."""
        self.all, self.first_values, self._distribution = [], [], None
        self.quick = self.placing = False

    def _exchange(self, restarts: list[Restart]) -> None:
        """Exchange peaks while that gains, and the residuals show that there is more to gain."""
        objective, idle = self.objective, np.zeros(len(restarts), dtype=np.intp)
        earlier = min((each.value for each in self.all if each not in restarts), default=np.inf)
        for _ in range(_MOST_REDRAWS):
            best = np.array([each.point for each in restarts])
            before = np.array([each.value for each in restarts])
            landed = (before >= earlier) & (before < (1 + _EXCHANGE_GAIN) * earlier)
            going = (idle < _IDLE_EXCHANGES) & (before < np.inf) & ~landed
            going &= leaves_pattern(objective.problem, best)
            if not going.any() or objective.budget.spent:
                break
            live, best = list(compress(restarts, going)), best[going]
            points = np.hstack([best[:, None], exchanged(self.rng, objective, best)])
            points, values = _descend_and_thin(objective, points, before[going], brief=True)
            self._record(live, "redraw", points, values)
            self._adopt(live, points, values)
            after = np.array([each.value for each in restarts])
            needed = np.fmax(_EXCHANGE_GAIN * before, _CATCHING_UP * (after - earlier))
            idle = np.where(before - after > needed, 0, idle + 1)

    def redraw(self, restarts: list[Restart], patience: int) -> None:
        """Redraw each restart until `patience` tries in a row have gained nothing."""
        objective, controls = self.objective, self.controls
        tries = max(controls.population // controls.survivors, 1)
        # Exchanges have made the plain moves already, so half as many keep one of each other kind.
        moves = controls.survivors // 2 + 1 if self.placing else controls.survivors
        while self._distribution and self._ablations.redraws and not objective.budget.spent:
            live = [each for each in restarts if self._may_improve(each, patience)]
            if not live:
                break
            best = np.array([each.point for each in live])
            points = redrawn(self.rng, objective, self._distribution, best, moves, tries)
            if self.placing and self._ablations.spikes:
                points = np.hstack([points, exchanged(self.rng, objective, best, sharp=True)])
            before = np.array([each.value for each in live])
            held = self._hold_some(points, best) if self._rough else None
            points, values = _descend_and_thin(objective, points, before, held)
            self._record(live, "redraw", points, values)
            self._adopt(live, points, values)
            for each, value in zip(live, before, strict=True):
                gained = value - each.value > objective.slack(value, self._least_gain)
                each.idle = 0 if gained else each.idle + 1
                each.redraws += 1
                self._failures += [(objective, each.value)] * (not gained)

    def converge(self, restarts: list[Restart]) -> None:
        """Follow each restart's best point to the very bottom, so that they can be compared."""
        restarts = [each for each in restarts if each.value < np.inf]
        if not restarts:
            return
        descent = self.objective.descent(np.array([each.point for each in restarts]), _CONVERGED)
        lowest, pace = self.leader.value, np.zeros(len(restarts))
        near = self.objective.slack(lowest, self._least_gain)
        for step in range(_CONVERGING_STEPS):
            if not descent.active.any() or self.objective.budget.spent:
                break
            before = descent.values.copy()
            descent.step()
            pace = np.fmax(before - descent.values, _SLOW_PACE_MEMORY * pace)
            behind = descent.values - min(descent.values.min(), lowest)
            if step >= _FREE_CONVERGING_STEPS:
                descent.active &= behind <= np.fmax((_CONVERGING_STEPS - step) * pace, near)
        values = self.objective.penalized(descent.points, descent.values)
        for each, point, value in zip(restarts, descent.points, values, strict=True):
            if value < each.value:
                if each.value - value > self.objective.slack(value, _WORTH_LOGGING):
                    each.log.append(("descend", point[None], value[None]))
                each.point, each.value = point, float(value)

    def _may_improve(self, each: Restart, patience: int) -> bool:
        worth_it = each.value < np.inf and not self.objective.is_exact(each.value)
        if not (worth_it and each.idle < patience and each.redraws < _MOST_REDRAWS):
            return False
        if self.placing and each.value > _HOPELESS * self.leader.value:
            return False
        # Redraws from one minimum are alike whichever restart makes them, so they count together.
        near = self.objective.slack(each.value, self._least_gain)
        failed = sum(
            on is self.objective and abs(at - each.value) <= near for on, at in self._failures
        )
        if failed < patience + _SHARED_PATIENCE:
            return True
        # A random search needs every try to find what is behind a pattern, or could be.
        problem = self.objective.problem
        plainly_noise = (
            has_rows_to_judge_by(problem) and not leaves_pattern(problem, each.point[None])[0]
        )
        return not (self.placing or plainly_noise)

    def _sample(self, starts: Floats) -> tuple[Floats, Floats]:
        """Restarts x population x parameters. Undefined points are drawn again."""
        objective, controls = self.objective, self.controls
        count = controls.survivors if self.placing else controls.population
        given: Floats = np.full((len(starts), count, starts.shape[1]), np.nan)
        partial = np.isnan(starts[:, self._searched]).any()
        given[:, : count // _PARTIAL_START_EVERY if partial else 1] = starts[:, None]
        given = given.reshape(-1, starts.shape[1])
        points, values = np.nan_to_num(given), np.full(len(given), np.inf)
        y = objective.problem.y
        unexplained = (y - np.median(y))[None]
        pending = np.arange(len(points))
        for _ in range(_RESAMPLES):
            drawn = points[pending]
            misfit = Misfit(unexplained, np.zeros(len(drawn), dtype=np.intp))
            objective.sampler.draw(self.rng, drawn, np.isnan(given[pending]), misfit)
            if self._distribution is None and self._searched.any():
                self._distribution = EmpiricalDistribution(drawn[:, self._searched])
            if self.placing and len(drawn) == len(points):
                placed = assembled(
                    self.rng, objective, drawn.reshape(len(starts), count, -1), misfit
                )
                drawn = np.where(np.isnan(given), placed.reshape(given.shape), given)
            points[pending], values[pending] = objective.evaluate(drawn)
            pending = np.flatnonzero(values == np.inf)
            if len(pending) <= _MOST_UNDEFINED * len(points) or objective.budget.spent:
                break
            given[pending] = np.nan
        objective.budget.note(points, values)
        return points.reshape(len(starts), count, -1), values.reshape(len(starts), count)

    def _next_generation(self, parents: Floats, values: Floats) -> tuple[Floats, Floats]:
        assert self._distribution is not None
        controls, searched = self.controls, self._searched
        points = np.zeros((len(parents), controls.population, len(searched)))
        points[:, :, searched] = offspring(
            self.rng, self._distribution, parents[:, :, searched], controls.rd, controls.population
        )
        evaluated, scores = self.objective.evaluate(points.reshape(-1, len(searched)))
        self.objective.budget.note(evaluated, scores)
        return fittest(
            np.concatenate([parents, evaluated.reshape(points.shape)], axis=1),
            np.concatenate([values, scores.reshape(len(parents), -1)], axis=1),
            controls.survivors,
        )

    def _hold_some(self, points: Floats, best: Floats) -> Mask:
        """A descent stalls on a kink or a cliff, so some hold it still and move the rest."""
        rough = self.objective.structure.rough
        held = np.zeros(points.shape, dtype=bool)
        some = min(_HELD_MOVES, points.shape[1] - 1)
        points[:, :some] = best[:, None]
        held[:, :some] = rough & (self.rng.random(held[:, :some].shape) < 0.5)
        held[:, 0] = rough
        return held

    def _record(self, restarts: list[Restart], stage: str, points: Floats, values: Floats) -> None:
        for each, best, scores in zip(restarts, points.copy(), values.copy(), strict=True):
            each.log.append((stage, best, scores))

    def _adopt(self, restarts: list[Restart], points: Floats, values: Floats) -> None:
        flat = points.reshape(values.size, -1)
        values = self.objective.penalized(flat, values.ravel()).reshape(values.shape)
        self.ends.append((flat, values.ravel()))
        for each, found, scores in zip(restarts, points, values, strict=True):
            best = int(scores.argmin())
            if scores[best] < each.value or not len(each.point):
                each.point, each.value = found[best], float(scores[best])


def offspring(
    rng: np.random.Generator,
    distribution: EmpiricalDistribution,
    survivors: Floats,
    rd: float,
    count: int,
) -> Floats:
    """Restarts x count x parameters, from within each restart's trust region."""
    low, high = distribution.cdf(np.stack(relaxed_box(survivors, rd)))[:, :, None]
    return distribution.quantile(low + rng.random((len(low), count, low.shape[2])) * (high - low))


def fittest(points: Floats, values: Floats, count: int) -> tuple[Floats, Floats]:
    """Each restart's best points, best first."""
    order = np.argsort(values, axis=1, kind="stable")[:, :count]
    restarts = np.arange(len(values))[:, None]
    return points[restarts, order], values[restarts, order]


# Enough to rank the survivors. Only each restart's best point is taken further.
_TOLERANCE, _MOST_STEPS = 1e-9, 60
_FREE_STEPS = 3  # before any point is dropped, as the first steps may go on finding the damping
_HALVING_STEPS = 4  # between halvings: fewer save work, but drop points that start slowly
_STILL_FALLING = 1e-4  # of the value in one step, as when several points share one valley
_FEWEST = 3  # that halving leaves, since the lowest so far need not end lowest
_HORIZON = 25  # a point is dropped if this many steps at its recent pace would not catch up
_PACE_MEMORY = 0.5  # the pace fades by this each step, so one rejected step does not drop a point
# A point has landed on the best value if it is behind by this share of its last gain, kept within
# these shares of the value. Wider limits would drop points that pass by on their way lower.
_LANDED, _LEAST_LANDED, _MOST_LANDED = 0.05, 1e-4, 1e-2


def _descend_and_thin(
    objective: GuardedObjective,
    points: Floats,
    incumbents: Floats,
    held: Mask | None = None,
    watch: Callable[[Floats, Floats], None] | None = None,
    brief: bool = False,
) -> tuple[Floats, Floats]:
    """`points` is restarts x survivors x parameters; `incumbents` are the values to beat."""
    restarts, count, width = points.shape
    structure = objective.structure
    tangled = structure.is_plain and not (structure.is_simple or structure.families)
    damping = _GENTLE_DAMPING if brief or tangled else FIRST_DAMPING
    held = None if held is None else held.reshape(-1, width)
    descent = objective.descent(points.reshape(-1, width), _TOLERANCE, held, damping)
    points = descent.points.reshape(points.shape)
    values, active = descent.values.reshape(restarts, -1), descent.active.reshape(restarts, -1)
    if not structure.ablations.many_descents:
        active &= values == values.min(axis=1, keepdims=True)
    rows, incumbents = np.arange(restarts)[:, None], incumbents[:, None]
    pace = np.zeros_like(values)
    for step in range(1, 1 + (_BRIEF_STEPS if brief else _MOST_STEPS)):
        if not np.count_nonzero(active) or objective.budget.spent:
            break
        before = values.copy()
        descent.step()
        objective.budget.note(descent.points, descent.values)
        if watch is not None:
            watch(points, values)
        gains = before - values
        pace = np.fmax(gains, _PACE_MEMORY * pace)
        if step < _FREE_STEPS:
            continue
        bests = values.min(axis=1, keepdims=True)
        behind = values - np.minimum(bests, incumbents)
        # A point that has all but landed on the best value is heading for the same minimum.
        sizes = np.abs(values)
        near = np.minimum(np.maximum(_LANDED * gains, _LEAST_LANDED * sizes), _MOST_LANDED * sizes)
        active &= (behind <= 0) | ((behind >= near) & (behind <= _HORIZON * pace))
        if restarts > 1 and bests.max() - bests.min() <= _AT_THE_BOTTOM * abs(bests[0, 0]):
            # Different routes have met, so unless they are still falling, this is the bottom.
            active &= (behind > 0) | (gains > _STILL_FALLING * sizes)
        if count > _FEWEST:
            order = np.argsort(values, axis=1)
            ranked, going = values[rows, order], active[rows, order]
            apart = ranked[:, 1:] - ranked[:, :-1]
            going[:, 1:] &= apart > UNFINISHED_SAME_MINIMUM * np.abs(ranked[:, 1:])
            quota = max(count >> (step // _HALVING_STEPS), _FEWEST)
            active[rows, order] = going & (going.cumsum(axis=1) <= quota)
    return points, values
