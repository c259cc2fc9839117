"""Showing a method the mean of several values at each of its points, and measuring the noise."""

import math

from qcore.compiling.arrays import IntVector, Vector, copy, fill
from qcore.compiling.flags import compiled, inlined
from qcore.methods.population import sort_by_rank
from qcore.methods.protocol import (
    WORST_RANK,
    Hooks,
    MethodState,
    Plan,
    Search,
    Shape,
    ask_method,
    make_plan,
    start_method,
    tell_method,
)
from qcore.methods.ranking import rank_of
from qcore.methods.shown import lay_out_shown, show_problem

_LEAST_STEP = 32  # points that a step may hold, so that repeats can be evaluated side by side
_FREEDOM = 40.0  # the degrees of freedom that the noise is remembered for: it may vary with x
_SAMPLE = 8  # means, at least, from which the signal is judged
_SPREAD_OF_NOISE = 1.5  # in a normal sample, from the mean of the best third to the last third


class State(MethodState):
    inner: MethodState
    shown: Search
    repeats: int  # for the owner to set at any time

    # For the owner to read.
    squares: float  # over `freedom`, the variance of one value
    freedom: float
    signal: float  # the spread of recent means, over what noise alone would give
    samples: int  # how often that has been judged
    best_x: Vector  # by its mean, less what luck may have given it
    best_rank: int

    wanted: int  # evaluations for the inner step in hand
    made: int
    seen: IntVector  # the finite values of each point
    unmeasured: int  # evaluations since a point was repeated
    recent: Vector
    recent_rank: IntVector
    order: IntVector
    kept: int


def plan(inner: Plan, shape: Shape) -> Plan:
    room = inner.capacity + _SAMPLE
    state = State.blueprint(
        inner=inner.state,
        shown=lay_out_shown(shape, inner.capacity),
        best_x=shape.variables,
        seen=inner.capacity,
        **dict.fromkeys(("recent", "recent_rank", "order"), room),
    )
    capacity = max(inner.capacity + 2, _LEAST_STEP)
    return make_plan(state, Hooks(start, ask, tell), capacity=capacity)


@inlined
def noise_of(state: State) -> float:
    return math.sqrt(state.squares / (state.freedom + 1e-300))


def start(state: State, search: Search) -> None:
    shown = state.shown
    show_problem(shown, search)
    copy(shown.best_x, search.best_x)
    shown.best_rank = state.best_rank = WORST_RANK
    shown.best_value, shown.draws = math.nan, shown.draws + 2**40  # apart from the owner's draws
    shown.evaluations, shown.max_evals = search.evaluations, search.max_evals
    state.wanted = state.made = state.kept = state.samples = 0
    state.signal, state.unmeasured = math.inf, _SAMPLE
    start_method(state.inner, shown)


def ask(state: State, search: Search) -> int:
    shown = state.shown
    if state.made == state.wanted:
        shown.evaluations, shown.generation = search.evaluations, search.generation
        shown.count = ask_method(state.inner, shown)
        search.generation = shown.generation
        if shown.count == 0:
            return 0
        state.made, state.wanted = 0, shown.count * state.repeats
        state.unmeasured += shown.count
        if state.repeats == 1 and state.unmeasured >= _SAMPLE:
            state.wanted, state.unmeasured = shown.count + 1 + (shown.count > 3 * _SAMPLE), 0
        fill(state.seen[: shown.count], 0)
    count = min(state.wanted - state.made, search.x.shape[0])
    for i in range(count):
        copy(search.x[i], shown.x[(state.made + i) % shown.count])
    return count


def tell(state: State, search: Search) -> None:
    shown = state.shown
    for i in range(search.count):
        k, value = (state.made + i) % shown.count, search.value[i]
        if state.seen[k] == 0:
            copy(shown.x[k], search.x[i])  # `repair` may have changed it
            copy(shown.outputs[k], search.outputs[i])
            shown.value[k], shown.violation[k] = value, search.violation[i]
        if math.isfinite(value):
            state.seen[k] += 1
            miss = value - shown.value[k]
            shown.value[k] += miss / state.seen[k]
            if state.seen[k] > 1 and abs(miss) < 1e150:
                kept = min(1.0, _FREEDOM / (state.freedom + 1.0))
                state.squares = kept * (state.squares + miss * (value - shown.value[k]))
                state.freedom = kept * (state.freedom + 1.0)
    state.made += search.count
    if state.made == state.wanted:
        _rank_means(state)
        shown.evaluations = search.evaluations
        tell_method(state.inner, shown)
        search.generation = shown.generation


@compiled
def _rank_means(state: State) -> None:
    shown = state.shown
    error = noise_of(state) / math.sqrt(max(state.wanted // shown.count, 1))
    for k in range(shown.count):
        value, violation = shown.value[k], shown.violation[k]
        rank = shown.rank[k] = rank_of(value, violation, shown.tolerance)
        if rank <= shown.best_rank:
            shown.best_rank, shown.best_value, shown.best_violation = rank, value, violation
            copy(shown.best_x, shown.x[k])
        doubted = rank_of(value + 3.0 * error, violation, shown.tolerance)
        if doubted <= state.best_rank:
            state.best_rank = doubted
            copy(state.best_x, shown.x[k])
        if violation <= shown.tolerance and math.isfinite(value):
            state.recent[state.kept], state.recent_rank[state.kept] = value, rank
            state.kept += 1
    if state.kept >= _SAMPLE:
        sort_by_rank(state.order, state.recent_rank, state.kept)
        third = (state.kept + 1) // 3
        spread = state.recent[state.order[2 * state.kept // 3]]
        for k in range(third):
            spread -= state.recent[state.order[k]] / third
        signal = min(spread / (_SPREAD_OF_NOISE * error), 10.0) if error > 0.0 else 10.0
        weight = state.kept / (state.kept + 3.0 * _SAMPLE)
        state.signal = (
            signal if state.samples == 0 else state.signal + weight * (signal - state.signal)
        )
        state.kept, state.samples = 0, state.samples + 1
