"""`auto` when every variable is a bit: flips, `linkage` and `qea` in turn.

A round anneals a random string by flips, more slowly each time; goes on with the pyramid of
`linkage`; runs `qea`; and climbs by flips from the best string of that.
"""

from qcore.compiling.arrays import Vector, copy
from qcore.compiling.flags import compiled, inlined
from qcore.kernels._random import uniform
from qcore.methods.auto import flips, linkage
from qcore.methods.evidence import FLAT, KIND, NONE, ONE_DESCENT, RUNS_AGREE, report
from qcore.methods.part import Part
from qcore.methods.population import least
from qcore.methods.protocol import (
    WORST_RANK,
    Hooks,
    MethodState,
    Plan,
    Search,
    Shape,
    ask_method,
    make_plan,
    next_key,
    start_method,
    tell_method,
)
from qcore.methods.quantum import qea

_ANNEAL, _LINK, _EVOLVE, _CLIMB = range(_STAGES := 4)
_AGREEMENTS = 8  # needed to stop, and two more for each run that ended worse
_GROWTH = 4
# A pyramid learns nothing until it has some dozens of strings. So under a budget it first gets
# so many evaluations for each bit, or this share.
_FIRST_LINKING, _FIRST_LINKING_SHARE = 120, 0.6


class State(MethodState):
    flips: Part
    qea: MethodState
    pyramid: linkage.State
    linked: int  # its evaluations
    stage: int
    memory: int  # of the next annealing
    x: Vector  # the best of the run in hand
    rank: int
    old_rank: int  # the best before it

    open_ended: bool
    effort: float
    has_relief: bool  # not all ranks were equal, so that agreeing means something
    agreements: int
    misses: int


def plan(shape: Shape) -> Plan:
    n = shape.variables
    generations = max(1, min(50 + 10 * n, (shape.max_evals or 10_000 * n) // 40))
    evolution = qea.plan(qea.Options(generations=generations), shape)
    # Blocks that are moved whole would break a constraint.
    links = 4 <= n <= linkage.MOST_BITS and not shape.constraints
    state = State.blueprint(
        pyramid=linkage.plan(shape).state if links else None,
        flips=flips.plan(shape).state,
        qea=evolution.state,
        x=n,
        open_ended=shape.open_ended,
        effort=shape.effort,
    )
    capacity = max(evolution.capacity, flips.TRIALS, linkage.TRIALS)
    return make_plan(state, Hooks(start, ask, tell), capacity=capacity)


def start(state: State, search: Search) -> None:
    state.stage, state.memory, state.has_relief = _ANNEAL, 1, False
    state.agreements = state.misses = state.linked = 0
    _begin_stage(state, search, search.evaluations > 0)


def ask(state: State, search: Search) -> int:
    count = _ask_stage(state, search)
    if count:
        return count
    if state.stage == _LINK:  # its strings owe much to each other, so it can only refute
        state.agreements *= state.rank >= state.old_rank
    elif state.stage != _EVOLVE:
        if state.rank < state.old_rank:
            state.agreements = 0
        state.agreements += state.has_relief and state.rank <= state.old_rank
        state.misses += state.rank > state.old_rank
        if state.open_ended and state.agreements >= state.effort * (_AGREEMENTS + 2 * state.misses):
            runs = state.agreements + state.misses
            report(
                search.evidence,
                RUNS_AGREE if state.effort else ONE_DESCENT,
                state.agreements,
                runs,
                0,
            )
            return 0
    state.stage = (state.stage + 1) % _STAGES
    state.stage += state.stage == _LINK and state.pyramid.bits.size == 0
    _begin_stage(state, search, False)
    return _ask_stage(state, search)


def tell(state: State, search: Search) -> None:
    best = least(search.rank, search.count)
    if search.rank[best] <= state.rank:
        state.rank = search.rank[best]
        copy(state.x, search.x[best])
    state.has_relief |= search.rank[search.count - 1] != search.best_rank
    search.evidence[KIND] = NONE if state.has_relief or search.evaluations < 100 else FLAT
    if state.stage == _EVOLVE:
        tell_method(state.qea, search)
    elif state.stage == _LINK:
        state.linked += search.count
        tell_method(state.pyramid, search)
    else:
        tell_method(state.flips, search)


@inlined
def _ask_stage(state: State, search: Search) -> int:
    if state.stage == _EVOLVE:
        return ask_method(state.qea, search)
    if state.stage == _LINK:
        return ask_method(state.pyramid, search)
    return ask_method(state.flips, search)


@compiled
def _begin_stage(state: State, search: Search, from_best: bool) -> None:
    part, key = state.flips, next_key(search)
    if state.stage == _CLIMB:  # it finishes the run of `qea`, so the two count as one
        copy(part.origin, state.x)
        part.size = 1
        start_method(part, search)
        return
    state.rank, state.old_rank = WORST_RANK, search.best_rank
    if state.stage == _EVOLVE:
        start_method(state.qea, search)
        return
    if state.stage == _LINK:
        due = search.evaluations - 2 * state.linked  # as much as the other stages have had
        if state.linked == 0:
            first = min(_FIRST_LINKING * part.origin.size, _FIRST_LINKING_SHARE * search.max_evals)
            due = due if state.open_ended else max(due, int(first))
            start_method(state.pyramid, search)
        state.pyramid.until = search.evaluations + max(due, 1)
        return
    for j in range(part.origin.size):
        part.origin[j] = search.best_x[j] if from_best else search.low[j] + 2.0 * uniform(key, j)
    # Annealing takes some multiple of the memory times the bits, which the budget has to cover.
    affordable = (search.max_evals - search.evaluations) // (8 * part.origin.size)
    part.size = max(1, min(state.memory, affordable, 20 * part.origin.size))
    state.memory = min(_GROWTH * state.memory, flips.LONGEST_MEMORY)
    start_method(part, search)
