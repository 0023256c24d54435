"""Restarting until independent restarts agree, and the outcome that they give.

This is multistart with the stopping rule of `is_confirmed`. Restarts run three at a time. Those of
a smooth formula are quick at first, with few descents and no redraws, and are deepened if they
disagree or the best fit gives cause for _doubt. Each such sign also asks for more restarts: three
for a pattern in the residuals, and six if the model also has waves, or if like terms have merged or
run away. Three restarts must have left the signs of peaks free. It gives up at 24 restarts. If the
budget ends first, six must agree. That is evidence, not proof.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sfa_xl.base import Floats
from sfa_xl.models import likely_direction
from sfa_xl.search._problem import Problem
from sfa_xl.search._task import (
    AGREEING,
    EvaluationBudget,
    Minimum,
    Outcome,
    Stop,
    Task,
    is_confirmed,
    same_minimum_up_to,
)
from sfa_xl.search.auto._doubt import (
    could_be_rearranged,
    has_merged_terms,
    has_rows_to_judge_by,
    is_beyond_doubt,
    looks_wrong,
)
from sfa_xl.search.auto._finish import other_minima
from sfa_xl.search.auto._generations import Generations
from sfa_xl.search.auto._objective import GuardedObjective
from sfa_xl.search.auto._restart import Restart, Restarts
from sfa_xl.search.auto._ties import canonical, canonical_among

# Descents that ended within this share of the best value, plus so many floors of rounding, may
# have been on their way to a tie. Generous, because each is tested before it is believed.
_NEAR_SHARE, _NEAR_FLOORS = 1e-3, 1e8


def search_until_agreed(task: Task, restarts: Restarts) -> Outcome:
    """The best point on the restarts' rows, not yet finished, with the other minima."""
    stop = _restart_until_stop(task, restarts)
    objective, leader = restarts.objective, restarts.leader
    searches, agreeing = len(restarts.all), _agreeing(restarts)
    outcome = Outcome(leader.point, leader.value, stop, searches=searches, agreeing=agreeing)
    both_signs = bool(objective.free_heights.any()) and _tried_both_signs(restarts)
    outcome = replace(
        outcome, slow_waves_only=objective.structure.guard is not None, both_signs=both_signs
    )
    if leader.value == np.inf:
        return outcome
    points, values = (np.concatenate(parts) for parts in zip(*restarts.ends, strict=True))
    others = other_minima(objective, points, values, leader.value)
    reach = leader.value + _NEAR_SHARE * abs(leader.value) + _NEAR_FLOORS * objective.slack(0.0)
    point = canonical_among(objective, leader.point, points[values <= reach])
    minima = tuple(
        Minimum(canonical(objective, each.point, thorough=False), each.value) for each in others
    )
    return replace(outcome, point=point, minima=minima)


# An error e in the curve changes a sum of squares S by about 2*e*sqrt(S), in each of two restarts.
_ROUNDING_FACTOR = 4
_MOST_RESTARTS = 24  # beyond which the time is better spent on telling the user that they disagree
_MOST_UNDEFINED = 3 * AGREEING  # restarts with no finite value, before the model is given up
_MOST_ESCALATING = 4 * AGREEING  # up to here, disagreement also earns the leader more redraws
# Random samples can place so many peaks at a fair cost, and more on few rows, where a wide
# search is cheap and chance minima are deep.
_MOST_SAMPLED, _MOST_SAMPLED_ON_FEW, _FEW_ROWS = 2, 4, 100
_MOST_QUICK = 4 * AGREEING  # restarts that may fail to find a sound spectrum again
_AGREEING_AT_BUDGET = 2 * AGREEING  # more than the last batch, which the budget cut short
# Evaluations for each moving parameter, below which restarts run singly: one that gets to the
# bottom is worth more than three that do not.
_BATCH_BUDGET = 2_000
# Patience is the number of redraws in a row that may fail. It grows by one for so many searched
# parameters, since there are then more components to try. Pilots begin with none.
_PARAMETERS_PER_REDRAW, _PILOT_PARAMETERS_PER_REDRAW = 5, 3
# A pilot search only gives a start, so a batch gets at most one part in so many of the budget,
# and so many evaluations times the square of the number of parameters searched for.
_PILOT_PARTS, _PILOT_EFFORT = 8, 500
_OTHER_BASIN = 1e-3  # a first descent this far above the best did not merely stop short of it


def _restart_until_stop(task: Task, restarts: Restarts) -> Stop:
    objective = restarts.objective
    structure = objective.structure
    affordable = objective.budget.limit >= _BATCH_BUDGET * (1 + len(objective.moving))
    batch = AGREEING if structure.ablations.repeats and affordable else 1
    plain = structure.is_plain
    if structure.families and not has_rows_to_judge_by(objective.problem):
        plain = restarts.placing = not _suits_sampling(objective)
    restarts.quick = plain and batch > 1 and structure.ablations.quick_start
    patience = 0 if structure.is_simple or restarts.quick else _patience(restarts)
    while True:
        # Once enough agree, the rest only look for a better basin, and need not climb down to it.
        found = restarts.placing and restarts.all and _agreeing(restarts) >= AGREEING
        starts = _starts(task, restarts, batch)
        restarts.run(starts, min(patience, 1) if found else patience, _sign(restarts))
        if not (patience or objective.budget.spent) and _is_in_doubt(restarts):
            patience = 1 if structure.is_simple else _patience(restarts)
            if restarts.placing and _suits_sampling(objective):
                # Pursuit is greedy, so its restarts are too alike to vouch for a doubtful fit.
                task = replace(task, start=restarts.leader.point)
                restarts.begin_again()
                continue
            restarts.deepen(patience)
        leader, searches, agreeing = restarts.leader, len(restarts.all), _agreeing(restarts)
        if objective.budget.spent:
            enough = agreeing >= _AGREEING_AT_BUDGET and _tried_both_signs(restarts)
            return Stop.AGREED if enough else Stop.BUDGET
        if _is_settled(restarts, agreeing):
            return Stop.AGREED
        hopeless = leader.value == np.inf and searches >= _MOST_UNDEFINED
        if searches >= _MOST_RESTARTS or hopeless or not structure.ablations.repeats:
            return Stop.DISAGREED
        if patience and agreeing < searches <= _MOST_ESCALATING and searches % AGREEING == 0:
            patience += 1
            restarts.redraw([leader], patience)
            restarts.converge([leader])


def _suits_sampling(objective: GuardedObjective) -> bool:
    few_rows = len(objective.problem.y) < _FEW_ROWS
    return objective.peak_count <= (_MOST_SAMPLED_ON_FEW if few_rows else _MOST_SAMPLED)


def _is_in_doubt(restarts: Restarts) -> bool:
    """Whether restarts with few descents and no redraws were not enough."""
    objective, leader, searches = restarts.objective, restarts.leader, len(restarts.all)
    agreeing, point = _agreeing(restarts), leader.point
    if restarts.placing:
        # Another batch costs less than the redraws would, so it gets its chance first.
        if is_beyond_doubt(objective, point, leader.value):
            return agreeing < AGREEING and searches >= _MOST_QUICK
        return agreeing >= AGREEING or searches > AGREEING
    if agreeing < searches:
        return True
    if objective.structure.is_simple:
        merged = has_merged_terms(objective, point)
        return merged or could_be_rearranged(objective, point, leader.value)
    return not is_beyond_doubt(objective, point, leader.value)


def _starts(task: Task, restarts: Restarts, count: int) -> Floats:
    """The user's start, for the first restart; and a plain least-squares pilot for each, if due."""
    objective, structure = restarts.objective, restarts.objective.structure
    starts = np.full((count, len(task.names)), np.nan)
    # An implicit model's pilot would mostly descend to y = y.
    is_due = not (objective.problem.is_plain_least_squares or structure.is_implicit)
    if is_due and structure.projector is not None:
        # Its own budget, since its values are not the objective's.
        searched = len(structure.roles)
        limit = min(task.budget.limit // _PILOT_PARTS, _PILOT_EFFORT * searched**2)
        budget, patience = EvaluationBudget(limit), searched // _PILOT_PARAMETERS_PER_REDRAW
        pilots = Restarts(objective.under_least_squares(budget), task.controls, restarts.rng)
        found = pilots.run(starts, patience, int(structure.peak_heights.any()))
        starts = np.array([each.point for each in found])
        task.budget.count(budget.evaluations)
    if not restarts.all and not np.isnan(task.start).all():
        starts[0] = task.start
    return starts


def _agreeing(restarts: Restarts, among: Sequence[Restart] = ()) -> int:
    leader, objective = restarts.leader, restarts.objective
    if leader.value == np.inf:
        return 0
    error = objective.rounding(leader.point[None])[0]
    rounding = _ROUNDING_FACTOR * np.sqrt(abs(leader.value)) * error
    reach = same_minimum_up_to(leader.value, objective.slack(leader.value) + rounding)
    return sum(each.value <= reach for each in among or restarts.all)


def _sign(restarts: Restarts) -> int:
    """Which way the next restarts' peaks should point at first, or 0 for either."""
    problem, structure = restarts.objective.problem, restarts.objective.structure
    if not (restarts.objective.free_heights.any() and structure.ablations.like_signs):
        return 0
    likely = likely_direction(problem.y)
    tried = {each.sign for each in restarts.all}
    if not tried:
        return 0 if restarts.placing else likely
    leader = restarts.leader
    signs = set(np.sign(leader.point[structure.peak_heights]))
    if not _tried_both_signs(restarts):
        return 0
    objective, point = restarts.objective, leader.point
    if not looks_wrong(objective, point) and not has_merged_terms(objective, point):
        if len(signs) == 1:
            return int(signs.pop())
        if restarts.placing:
            return 0
    untried = [sign for sign in (likely, 0, -likely) if sign not in tried]
    if untried:
        return untried[0]
    if restarts.placing and _agreeing(restarts) >= AGREEING:
        return 0  # what is left to find has both signs
    batch, in_turn = len(restarts.all) // AGREEING, (likely, 0, -likely)
    return leader.sign if batch % 2 else in_turn[batch % len(in_turn)]


def _tried_both_signs(restarts: Restarts) -> bool:
    unsigned = sum(each.sign == 0 for each in restarts.all)
    return unsigned >= AGREEING or not restarts.objective.structure.ablations.both_signs


def _patience(restarts: Restarts) -> int:
    structure = restarts.objective.structure
    chirped = any(wave.chirped for wave in structure.waves)
    extra = bool(structure.rough.any()) + chirped + (not structure.is_known)
    return 1 + len(structure.roles) // _PARAMETERS_PER_REDRAW + extra


def _is_settled(restarts: Restarts, agreeing: int) -> bool:
    leader, structure, searches = restarts.leader, restarts.objective.structure, len(restarts.all)
    if agreeing < AGREEING:
        return False
    if restarts.objective.is_exact(leader.value) or not structure.roles:
        return True  # nothing can be better
    wrong = not structure.is_simple and looks_wrong(restarts.objective, leader.point)
    merged = has_merged_terms(restarts.objective, leader.point)
    suspect = max(wrong * (1 + bool(structure.waves)), 2 * merged)
    if restarts.placing and not is_beyond_doubt(restarts.objective, leader.point, leader.value):
        suspect = 2
    if not structure.is_known and agreeing == searches:
        # With no formula to guide the draws, even needing a redraw shows a rugged landscape.
        suspect += max(restarts.first_values) > leader.value + _OTHER_BASIN * abs(leader.value)
    if signed := [each for each in restarts.all if each.sign]:
        if not _tried_both_signs(restarts):
            return False
        # Free peaks often fail to find a sound spectrum, which is no reason to doubt it.
        if not suspect and len(signed) == _agreeing(restarts, signed):
            return True
        suspect += not restarts.quick
    return is_confirmed(searches, agreeing, fewest=AGREEING * (1 + suspect))


def with_generations(outcome: Outcome, restarts: Restarts, problem: Problem) -> Outcome:
    """The finished outcome with the winner's generations. `problem` has all the rows."""
    searched = restarts.objective.problem
    reduced_to = None if searched is problem else len(searched.y)
    final = Minimum(outcome.point, outcome.value)
    generations = Generations(restarts.leader.log, final, restarts.controls, problem, reduced_to)
    return replace(outcome, generations=generations)
