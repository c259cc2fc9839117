"""The default method: a portfolio of runs, one after another.

The next run goes to the arm that has spent least for its share, and the arm that found the best
minimum so far pays less. When the method may stop by itself, the survey goes first, and the other
arms run only if its descents do not agree. binary.py takes over when every variable is a bit.
"""

import dataclasses
import math

from qcore.compiling.arrays import Vector, copy
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import record_reader
from qcore.methods import evidence
from qcore.methods.auto import descent, lines, mutation, survey
from qcore.methods.auto.arms import Arm, choose_arms, set_up_run
from qcore.methods.auto.minima import Minima, distance, lay_out_minima, remember
from qcore.methods.auto.part import Part
from qcore.methods.general import cma_run, lshade
from qcore.methods.protocol import (
    WORST_RANK,
    Hooks,
    Method,
    MethodState,
    Plan,
    Search,
    Shape,
    ask_method,
    make_plan,
    start_method,
    tell_method,
)

_POLISH, _SURVEY, _LINES = range(3)  # the first arms
_LEADER_PAYS = 0.3  # for each evaluation, where the other arms pay 1
# To stop, fresh runs must have ended at the best minimum so often.
_AGREEMENTS, _MOST_AGREEMENTS = 8, 32  # for each distinct minimum that descents have found
_POPULATION_COUNTS_AS = 8  # descents: it has looked at the whole box, and they at one basin

_survey_at = record_reader(survey.Survey)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    pass


class State(MethodState):
    parts: tuple[Part, ...]
    arms: tuple[Arm, ...]
    minima: Minima
    leader: int  # the arm that found the best minimum

    # The run in hand.
    arm: int
    is_fresh: bool
    began: int
    x: Vector  # its best point
    rank: int
    value: float

    # The best before it.
    old_x: Vector
    old_rank: int
    old_value: float

    open_ended: bool
    effort: float
    has_integers: bool
    has_relief: bool  # not all ranks have been equal
    typical_value: float  # the least at a fresh origin: the objective's own yardstick
    sums_found: int  # runs of `lines` that went to their end, at the best minimum
    fresh_runs: int
    agreements: int  # those that ended at the best minimum
    weight: int  # of the agreements
    other_minima: int


def plan(options: Options, shape: Shape) -> Plan:
    if shape.binary:
        from qcore.methods.auto import binary

        return binary.plan(shape)
    arms = choose_arms(shape)
    names = list(dict.fromkeys(arm.part for arm in arms.values()))
    parts = [_plan_part(name, shape) for name in names]
    state = State.blueprint(
        parts=[part.state for part in parts],
        arms=[
            Arm.blueprint(**vars(arm) | {"part": names.index(arm.part)}) for arm in arms.values()
        ],
        minima=lay_out_minima(shape.variables),
        x=shape.variables,
        old_x=shape.variables,
        open_ended=shape.open_ended,
        effort=shape.effort,
        has_integers=shape.integers > 0,
    )
    capacity = _largest_population(shape)
    return make_plan(state, Hooks(start, ask, tell), capacity=capacity)


def _largest_population(shape: Shape) -> int:
    """It also exceeds the steps of the parts that have no population."""
    return 1024 if (shape.max_evals or 0) > 30_000 * shape.variables else 256


def _plan_part(name: str, shape: Shape) -> Plan:
    own_plans = {"survey": survey.plan, "lines": lines.plan, "descent": descent.plan}
    if name in own_plans:
        return own_plans[name](shape)
    if name == "mutation":
        part = mutation.plan(shape)
    else:
        plan_run = cma_run.plan if name == "cmaes" else lshade.plan_run
        part = plan_run(shape, _largest_population(shape))
    if shape.has_equalities:
        from qcore.methods.auto import on_equalities

        return on_equalities.plan(part, shape)
    return part


def start(state: State, search: Search) -> None:
    for k in range(len(state.arms)):
        arm = state.arms[k]
        arm.runs, arm.debt = 0, arm.delay / arm.share if arm.share > 0.0 else math.inf
        state.parts[arm.part].remembers = False
    state.minima.count = state.other_minima = state.leader = 0
    state.sums_found = state.fresh_runs = state.agreements = state.weight = 0
    state.typical_value, state.has_relief = math.inf, False
    survey.note_starts(_survey(state), search)
    # A descent cannot move integers, so its agreeing with another says little.
    surveys = state.open_ended and not state.has_integers
    _survey(state).is_impatient = surveys and state.arms[_LINES].tests_sum
    _begin_run(state, search, _POLISH if state.effort == 0.0 else _SURVEY if surveys else -1)


def ask(state: State, search: Search) -> int:
    may_return = state.open_ended and state.is_fresh and state.arm > _LINES
    count = 0
    if not (may_return and _has_returned(state, search)):
        count = ask_method(_part(state), search)
    while count == 0:
        wants_polish = _end_run(state, search)
        if state.open_ended and _has_evidence(state, search, wants_polish):
            return 0
        _begin_run(state, search, _POLISH if wants_polish else _owed_arm(state))
        count = ask_method(_part(state), search)
    return count


def tell(state: State, search: Search) -> None:
    if state.is_fresh and state.rank == WORST_RANK and search.value[0] < state.typical_value:
        state.typical_value = search.value[0]
    if not state.has_relief:
        _look_for_relief(state, search)
    best = -1
    for i in range(search.count):
        if search.rank[i] <= state.rank:
            best, state.rank = i, search.rank[i]
    if best >= 0:
        copy(state.x, search.x[best])
        state.value = search.value[best] if search.violation[best] <= search.tolerance else math.nan
    tell_method(_part(state), search)


@inlined
def _part(state: State) -> Part:
    return state.parts[state.arms[state.arm].part]


@inlined
def _survey(state: State) -> survey.Survey:
    return _survey_at(state.parts[state.arms[_SURVEY].part].address)


@compiled
def _look_for_relief(state: State, search: Search) -> None:
    state.has_relief = state.old_rank != WORST_RANK and state.old_rank != search.best_rank
    for i in range(search.count):
        state.has_relief |= search.rank[i] != search.best_rank
    state.has_relief |= state.rank != WORST_RANK and state.rank != search.best_rank
    is_flat = not state.has_relief and search.evaluations > 1
    search.evidence[evidence.KIND] = evidence.FLAT if is_flat else evidence.NONE


@inlined
def _owed_arm(state: State) -> int:
    """The arm that must run next whatever its debt, or -1."""
    if _survey(state).is_paused:
        _survey(state).is_impatient = state.arms[_LINES].runs == 0
        return _LINES if _survey(state).is_impatient else _SURVEY
    return -1 if state.has_relief else _SURVEY


@compiled
def _begin_run(state: State, search: Search, arm: int) -> None:
    state.arm = max(arm, _POLISH)
    for k in range(len(state.arms) if arm < 0 else 0):
        if state.arms[k].debt < state.arms[state.arm].debt:
            state.arm = k
    part = _part(state)
    state.is_fresh = set_up_run(state.arms[state.arm], part, state.minima, search)
    # Until there are several minima to choose from, a slow valley is worth following to its end.
    part.hasty = state.other_minima >= 3
    state.began, state.rank, state.value = search.evaluations, WORST_RANK, math.nan
    copy(state.old_x, search.best_x)
    state.old_rank = search.best_rank
    state.old_value = search.best_value if search.best_violation <= search.tolerance else math.nan
    start_method(part, search)
    part.remembers = True


@compiled
def _is_same_minimum(state: State, search: Search) -> bool:
    """Whether the run is where the best was before it, or as low, whatever the offset and scale."""
    if state.rank == WORST_RANK or state.old_rank == WORST_RANK:
        return False
    depth, gap = state.typical_value - state.old_value, abs(state.value - state.old_value)
    if 0.0 < depth < math.inf and gap <= 1e-12 * depth + 2e-15 * abs(state.old_value):
        return True
    # A constraint's tolerance blurs the place of a minimum.
    return distance(state.x, state.old_x, search) < (1e-4 if search.lower.size else 1e-6)


@inlined
def _has_returned(state: State, search: Search) -> bool:
    return state.rank >= state.old_rank and _is_same_minimum(state, search)


@compiled
def _end_run(state: State, search: Search) -> bool:
    """Charge its arm, and weigh what it found. True if its end deserves a descent."""
    arm, part = state.arms[state.arm], _part(state)
    is_same, is_better = _is_same_minimum(state, search), state.rank < state.old_rank
    is_new = False
    if is_better or state.is_fresh or arm.size > 0.0:  # the rest only echo the minima that are kept
        is_new = remember(state.minima, search, state.x, state.rank)
    if is_better and not is_same:
        state.agreements = state.weight = state.sums_found = 0
        if state.arm > _SURVEY:
            state.leader = state.arm
    price = _LEADER_PAYS if state.arm == state.leader else 1.0
    state.fresh_runs += state.is_fresh
    if state.arm == _SURVEY:
        state.other_minima = max(
            state.other_minima, _survey(state).tally.others if state.open_ended else 0
        )
    elif state.is_fresh and is_same:
        state.agreements += 1
        state.weight += _POPULATION_COUNTS_AS if arm.size > 0.0 else 1
        if (
            state.open_ended
            and (arm.explores or arm.size > 0.0)
            and not _has_enough_agreements(state)
        ):
            price = 0.0  # the quickest way to an end
    elif state.is_fresh and arm.explores and is_new and not part.gave_up:
        state.other_minima += 1
    arm.runs += 1
    arm.debt += price * (search.evaluations - state.began) / max(arm.share, 1e-300)
    if arm.tests_sum and part.gave_up:
        arm.debt = math.inf
    polish = state.arms[_POLISH]
    has_descended = state.parts[polish.part].remembers or state.arms[_SURVEY].runs > 0
    return is_better and arm.part != polish.part and state.arm != _SURVEY and has_descended


@inlined
def _has_enough_agreements(state: State) -> bool:
    wanted = min(_AGREEMENTS * (1 + state.other_minima), _MOST_AGREEMENTS)
    return state.weight >= state.effort * wanted


@compiled
def _has_evidence(state: State, search: Search, wants_polish: bool) -> bool:
    """Whether to stop, now that a run has ended. If so, the search is told why."""
    part, tally = _part(state), _survey(state).tally
    if state.effort == 0.0:
        evidence.report(search.evidence, evidence.ONE_DESCENT, 1, 1, 0)
        return True
    if state.arm == _SURVEY and not part.gave_up and not state.has_integers:
        evidence.report(
            search.evidence, evidence.DESCENTS_AGREE, tally.finds, tally.descents, tally.others
        )
        return True
    if state.arms[state.arm].tests_sum:
        # Each variable was searched alone, which is a global search only if the best is this one.
        is_best = state.rank <= state.old_rank or _is_same_minimum(state, search)
        state.sums_found += is_best and not part.gave_up
    if wants_polish or not state.has_relief:
        return False
    if state.sums_found >= state.effort:
        evidence.report(search.evidence, evidence.ADDS_UP, state.sums_found, state.sums_found, 0)
        return True
    for k in range(_LINES, len(state.arms)):
        if state.arms[k].runs == 0:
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


AUTO = Method(Options, plan, handles_equalities=True, uses_gradients=True, revision=2)
