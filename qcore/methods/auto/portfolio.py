"""The default method: a portfolio of runs, one after another.

The next run goes to the arm that has spent least for its share, at a price that falls with its
progress. When the method may stop by itself, the survey goes first, and the other arms run only if
its descents do not agree. binary.py takes over when every variable is a bit.
"""

import dataclasses
import math

from qcore.compiling.arrays import copy
from qcore.compiling.deferred import on_demand
from qcore.compiling.flags import compiled, inlined
from qcore.methods import evidence
from qcore.methods.auto import descent, lines, mutation, survey
from qcore.methods.auto.arms import Arm, choose_arms, set_up_run
from qcore.methods.auto.judging import end_run, has_evidence, is_same_minimum
from qcore.methods.auto.minima import lay_out_minima
from qcore.methods.auto.state import (
    LINES,
    LONG,
    LSHADE,
    POLISH,
    SURVEY,
    WIDE,
    State,
    current_part,
    survey_of,
)
from qcore.methods.general import cma_run, lshade
from qcore.methods.protocol import (
    WORST_RANK,
    Hooks,
    Method,
    Plan,
    Search,
    Shape,
    ask_method,
    make_plan,
    start_method,
    tell_method,
)

_GENERATIONS_BESIDES = 300  # on top of an arm's limit, so that a large population can converge


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    pass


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
        has_equalities=shape.has_equalities,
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
        state.parts[arm.part].remembers, arm.dry, arm.best_rank = False, 0, WORST_RANK
    state.minima.count = state.other_minima = state.leader = 0
    state.sums_found = state.fresh_runs = state.agreements = state.weight = 0
    state.typical_value = math.inf
    state.has_relief = state.is_on_kink = state.is_kink_done = False
    survey.note_starts(survey_of(state), search)
    # A descent cannot move integers, so its agreeing with another says little.
    surveys = state.open_ended and not state.has_integers
    survey_of(state).is_impatient = surveys and state.arms[LINES].tests_sum
    _begin_run(state, search, POLISH if state.effort == 0.0 else SURVEY if surveys else -1)


def ask(state: State, search: Search) -> int:
    arm = state.arms[state.arm]
    has_left = state.is_fresh or (arm.size > 0.0 and not (arm.for_kinks or arm.seeded))
    may_return = state.open_ended and has_left and state.arm > LINES
    count = 0
    if state.effort > 0.0 and _has_overspent(state, search):
        current_part(state).gave_up = True
    elif not (may_return and _has_returned(state, search)):
        count = ask_method(current_part(state), search)
    while count == 0:
        wants_polish = end_run(state, search)
        if state.open_ended and has_evidence(state, search, wants_polish):
            return 0
        _begin_run(state, search, POLISH if wants_polish else _owed_arm(state, search))
        count = ask_method(current_part(state), search)
        _seed_population(state, search, count)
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
    tell_method(current_part(state), search)


@inlined
def _has_overspent(state: State, search: Search) -> bool:
    arm = state.arms[state.arm]
    limit = arm.limit if state.rank < state.old_rank else min(arm.limit, arm.limit_behind)
    return (
        search.evaluations - state.began > limit + _GENERATIONS_BESIDES * current_part(state).size
    )


@on_demand
def _seed_population(state: State, search: Search, count: int) -> None:
    """In every other run without the best, which would draw the rest to itself."""
    arm = state.arms[state.arm]
    first = 1 - arm.runs % 2
    for i in range(min(int(arm.seeded * count), state.minima.count - first)):
        copy(search.x[i], state.minima.x[first + i])


@compiled
def _look_for_relief(state: State, search: Search) -> None:
    state.has_relief = state.old_rank != WORST_RANK and state.old_rank != search.best_rank
    for i in range(search.count):
        state.has_relief |= search.rank[i] != search.best_rank
    state.has_relief |= state.rank != WORST_RANK and state.rank != search.best_rank
    is_flat = not state.has_relief and search.evaluations > 1
    search.evidence[evidence.KIND] = evidence.FLAT if is_flat else evidence.NONE


@inlined
def _owed_arm(state: State, search: Search) -> int:
    """The arm that must run next whatever its debt, or -1."""
    if survey_of(state).is_paused:
        survey_of(state).is_impatient = state.arms[LINES].runs == 0
        return LINES if survey_of(state).is_impatient else SURVEY
    if state.has_relief and _wants_long_run(state, search):
        return len(state.arms) - LONG
    return -1 if state.has_relief else SURVEY


@on_demand
def _wants_long_run(state: State, search: Search) -> bool:
    """On rugged ground, where CMA-ES has lost to L-SHADE, or has constraints against it."""
    arms, count = state.arms, len(state.arms)
    wide, lshade = arms[count - WIDE], arms[count - LSHADE]
    if arms[count - LONG].runs or state.agreements or state.has_equalities:
        return False
    if search.lower.size:
        return state.fresh_runs >= 4 and search.evaluations > 0.1 * search.max_evals
    return not state.open_ended and wide.runs >= 2 and lshade.best_rank < wide.best_rank


@compiled
def _begin_run(state: State, search: Search, arm: int) -> None:
    state.arm = max(arm, POLISH)
    for k in range(len(state.arms) if arm < 0 else 0):
        may_run = (state.is_on_kink and not state.is_kink_done) or not state.arms[k].for_kinks
        if may_run and state.arms[k].debt < state.arms[state.arm].debt:
            state.arm = k
    part = current_part(state)
    state.is_fresh = set_up_run(state.arms[state.arm], part, state.minima, search)
    # Until there are several minima to choose from, a slow valley is worth following to its end.
    part.hasty = state.other_minima >= 3
    state.began, state.rank, state.value = search.evaluations, WORST_RANK, math.nan
    copy(state.old_x, search.best_x)
    state.old_rank = search.best_rank
    state.old_value = search.best_value if search.best_violation <= search.tolerance else math.nan
    start_method(part, search)
    part.remembers = True


@inlined
def _has_returned(state: State, search: Search) -> bool:
    return state.rank >= state.old_rank and is_same_minimum(state, search)


AUTO = Method(Options, plan, handles_equalities=True, uses_gradients=True, revision=4)
