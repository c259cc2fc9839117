"""When a run ends: what it found, what its arm pays, and whether there is evidence enough."""

import math

from qcore.compiling.flags import compiled, inlined
from qcore.methods import evidence
from qcore.methods.auto.minima import distance, remember
from qcore.methods.auto.state import (
    LINES,
    POLISH,
    SURVEY,
    State,
    current_part,
    survey_of,
)
from qcore.methods.protocol import WORST_RANK, Search

# What an arm pays for an evaluation. It makes progress by finding one of the few best minima.
_LEADER_PAYS, _HIGHEST_PRICE = 0.3, 3.0
_FEW_BEST = 4
_DRY_SPELL = 0.05  # of all evaluations: the price rises by 1 for each such spell without progress
_OTHER_BASIN = 0.02  # of the box
# To stop, fresh runs must have ended at the best minimum so often.
_AGREEMENTS, _MOST_AGREEMENTS = 8, 32  # for each distinct minimum that descents have found
_POPULATION_COUNTS_AS = 8  # descents: it has looked at the whole box, and they at one basin


@compiled
def is_same_minimum(state: State, search: Search) -> bool:
    """Whether the run is where the best was before it, or as low, whatever the offset and scale."""
    if state.rank == WORST_RANK or state.old_rank == WORST_RANK:
        return False
    depth, gap = state.typical_value - state.old_value, abs(state.value - state.old_value)
    if 0.0 < depth < math.inf and gap <= 1e-12 * depth + 2e-15 * abs(state.old_value):
        return True
    # A constraint's tolerance blurs the place of a minimum.
    return distance(state.x, state.old_x, search) < (1e-4 if search.lower.size else 1e-6)


@compiled
def end_run(state: State, search: Search) -> bool:
    """Weigh what it found, and charge its arm. True if its end deserves a descent."""
    arm, part, polish = state.arms[state.arm], current_part(state), state.arms[POLISH]
    is_same, is_better = is_same_minimum(state, search), state.rank < state.old_rank
    is_descent = arm.part == polish.part or state.arm == SURVEY
    place = -1
    if is_better or state.is_fresh or arm.size > 0.0:  # the rest only echo the minima that are kept
        place = remember(state.minima, search, state.x, state.rank)
    if is_better and not is_same:
        state.agreements = state.weight = state.sums_found = 0
        if state.arm > SURVEY:
            state.leader = state.arm
    if is_better and distance(state.x, state.old_x, search) > _OTHER_BASIN and not arm.for_kinks:
        state.is_on_kink = state.is_kink_done = False
    state.is_on_kink |= is_better and is_descent and part.gave_up
    state.is_kink_done |= arm.for_kinks and not (is_better and part.gave_up)

    state.fresh_runs += state.is_fresh
    if state.is_fresh or arm.runs == 0:
        arm.best_rank = min(arm.best_rank, state.rank)
    is_free = False
    if state.arm == SURVEY:
        if state.open_ended:
            state.other_minima = max(state.other_minima, survey_of(state).tally.others)
    elif state.is_fresh and is_same:
        state.agreements += 1
        state.weight += _POPULATION_COUNTS_AS if arm.size > 0.0 else 1
        # Running it again is the quickest way to an end.
        is_free = state.open_ended and (arm.explores or arm.size > 0.0)
    elif state.is_fresh and arm.explores and place >= 0 and not part.gave_up:
        state.other_minima += 1
    _charge(state, search, 0 <= place < _FEW_BEST, is_free and not _has_enough_agreements(state))
    has_descended = state.parts[polish.part].remembers or state.arms[SURVEY].runs > 0
    return is_better and not is_descent and has_descended and not state.is_on_kink


@inlined
def _charge(state: State, search: Search, made_progress: bool, is_free: bool) -> None:
    arm, spent = state.arms[state.arm], search.evaluations - state.began
    arm.runs += 1
    arm.dry = 0 if made_progress else arm.dry + spent
    price = min(max(arm.dry / (_DRY_SPELL * search.evaluations), 1.0), _HIGHEST_PRICE)
    if state.open_ended and not state.is_fresh and not made_progress:
        price = _HIGHEST_PRICE  # it has brought neither a gain nor evidence
    elif state.arm == state.leader:
        price = _LEADER_PAYS
    price = 0.0 if is_free else price
    arm.debt += price * spent / max(arm.share, 1e-300)
    if arm.tests_sum and current_part(state).gave_up:
        arm.debt = math.inf


@inlined
def _has_enough_agreements(state: State) -> bool:
    wanted = min(_AGREEMENTS * (1 + state.other_minima), _MOST_AGREEMENTS)
    return state.weight >= state.effort * wanted


@compiled
def has_evidence(state: State, search: Search, wants_polish: bool) -> bool:
    """Whether to stop, now that a run has ended. If so, the search is told why."""
    part, tally = current_part(state), survey_of(state).tally
    if state.effort == 0.0:
        evidence.report(search.evidence, evidence.ONE_DESCENT, 1, 1, 0)
        return True
    if state.arm == SURVEY and not part.gave_up and not state.has_integers:
        evidence.report(
            search.evidence, evidence.DESCENTS_AGREE, tally.finds, tally.descents, tally.others
        )
        return True
    if state.arms[state.arm].tests_sum:
        # Each variable was searched alone, which is a global search only if the best is this one.
        is_best = state.rank <= state.old_rank or is_same_minimum(state, search)
        state.sums_found += is_best and not part.gave_up
    if wants_polish or not state.has_relief:
        return False
    if state.sums_found >= state.effort:
        evidence.report(search.evidence, evidence.ADDS_UP, state.sums_found, state.sums_found, 0)
        return True
    for k in range(LINES, len(state.arms)):
        arm = state.arms[k]
        if arm.runs == 0 and arm.share > 0.0 and not (arm.for_kinks or arm.seeded):
            return False
    if _has_enough_agreements(state):
        evidence.report(
            search.evidence,
            evidence.RUNS_AGREE,
            state.agreements,
            state.fresh_runs,
            state.other_minima,
        )
    return _has_enough_agreements(state)
