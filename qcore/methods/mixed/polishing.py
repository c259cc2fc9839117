"""Local search: descents of the reals, in turn with sweeps of single changes to the rest.

A change of category often pays only once the reals have followed it. So when no sweep gains, each
change may be tried again as a *kick*, with a short descent of its own.
"""

import math

import numpy as np

from qcore.compiling.arrays import IntVector, Vector, copy
from qcore.compiling.flags import compiled, inlined
from qcore.kernels._random import below
from qcore.methods.general.descent import Descent, plan_local
from qcore.methods.mixed.run import ITEM, ORDERED, Run, feasible_value, kinds_of, run_fields
from qcore.methods.protocol import (
    WORST_RANK,
    Hooks,
    Plan,
    Search,
    Shape,
    ask_method,
    make_plan,
    next_key,
    start_method,
    tell_method,
)

_ORIGIN, _DESCEND, _SWEEP, _KICK, _ENDED = range(5)
_TRIALS = 4  # in a step of a sweep
_LEAST_PACE = 0.3  # the share of its distance from the best that two iterations of a kick must gain


class State(Run):
    descent: Descent
    has_reals: bool
    kicks: bool  # for the owner to set
    is_smooth: bool  # for the owner to read: the last descent converged
    phase: int

    x: Vector
    rank: int
    value: float

    # Every single change: a place, and its new category or the sign of its step.
    place: IntVector
    change: IntVector
    stride: Vector  # of each change of an integer
    cursor: int
    tried: IntVector  # the changes of this step
    fruitless: int  # changes in a row
    has_moved: bool  # since the last descent

    kick: int
    fruitless_kicks: int
    iterations: int
    marked_value: float


def plan(shape: Shape) -> Plan:
    kinds, has_reals = kinds_of(shape), shape.integers < shape.variables
    descent = plan_local(shape) if has_reals else None
    changes = int(kinds[kinds > 0].sum() + 2 * (shape.integers - np.count_nonzero(kinds)))
    state = State.blueprint(
        **run_fields(shape),
        descent=descent and descent.state,
        has_reals=has_reals,
        x=shape.variables,
        **dict.fromkeys(("place", "change", "stride"), changes),
        tried=_TRIALS,
    )
    capacity = max(descent.capacity if descent else 1, _TRIALS)
    return make_plan(state, Hooks(start, ask, tell), capacity=capacity)


def start(state: State, search: Search) -> None:
    key, count = next_key(search), 0
    for j in range(state.x.size):
        state.x[j] = state.origin[j]
        if search.integer[j]:
            state.x[j] = min(np.floor(state.x[j] + 0.5), search.high[j] - 0.5)
        if search.integer[j] and state.kinds[j] != ITEM:
            for value in range(2 if state.kinds[j] == ORDERED else state.kinds[j]):
                other = below(key, count, count + 1)  # they are shuffled as they are listed
                state.place[count], state.change[count] = state.place[other], state.change[other]
                state.place[other], state.change[other], state.stride[count] = j, value, 1.0
                count += 1
    state.rank, state.value, state.phase = WORST_RANK, math.nan, _ORIGIN
    state.cursor = state.fruitless = state.kick = state.fruitless_kicks = 0
    state.is_smooth, state.has_moved = not state.has_reals, False
    if state.has_reals:
        _begin_descent(state, search, -1)


def ask(state: State, search: Search) -> int:
    if state.phase == _ORIGIN:
        copy(search.x[0], state.x)
        return 1
    while state.phase != _ENDED:
        count = _ask_sweep(state, search) if state.phase == _SWEEP else _ask_descent(state, search)
        if count:
            return count
        _go_on(state, search)
    return 0


def tell(state: State, search: Search) -> None:
    best = -1
    for i in range(search.count):
        gains = search.rank[i] < state.rank
        if gains and (best < 0 or search.rank[i] < search.rank[best]):
            best = i
        if state.phase == _SWEEP:
            change = state.tried[i]
            stride = state.stride[change]
            state.stride[change] = 2.0 * stride if gains else max(np.floor(0.25 * stride), 1.0)
            state.fruitless = 0 if stride > 1.0 else state.fruitless
    if best >= 0:
        for j in range(state.x.size):
            state.has_moved |= search.integer[j] and state.x[j] != search.x[best, j]
        copy(state.x, search.x[best])
        state.rank, state.value = search.rank[best], feasible_value(search, best)
    if state.phase == _SWEEP:
        if best >= 0:
            state.cursor, state.fruitless = state.tried[best], 0
    elif state.phase == _ORIGIN:
        state.phase, state.has_moved = _SWEEP, False
    else:
        tell_method(state.descent, search)


@inlined
def _apply(state: State, search: Search, x: Vector, change: int) -> bool:
    """Put the changed point into `x`. False if it is no other."""
    j = state.place[change]
    copy(x, state.x)
    x[j] = state.change[change]
    if state.kinds[j] == ORDERED:
        moved = state.x[j] + state.stride[change] * (2 * state.change[change] - 1)
        x[j] = min(max(moved, search.low[j] + 0.5), search.high[j] - 0.5)
    return bool(x[j] != state.x[j])


@compiled
def _ask_sweep(state: State, search: Search) -> int:
    count = 0
    while count < _TRIALS and state.fruitless < state.place.size:
        state.tried[count] = state.cursor
        count += _apply(state, search, search.x[count], state.cursor)
        state.cursor = (state.cursor + 1) % state.place.size
        state.fruitless += 1
    return count


@compiled
def _begin_descent(state: State, search: Search, change: int) -> None:
    """From the point in hand, or from that with this change."""
    descent = state.descent
    copy(descent.x, state.x)
    if change < 0 or _apply(state, search, descent.x, change):
        descent.first_step, state.iterations = state.reach if change < 0 else 0.1, -1
        state.phase, state.has_moved = _DESCEND if change < 0 else _KICK, False
        start_method(descent, search)


@inlined
def _ask_descent(state: State, search: Search) -> int:
    descent = state.descent
    if descent.iterations > state.iterations:
        state.iterations = descent.iterations
        search.generation += 1
        # Under constraints the value may rightly rise on the way.
        if search.lower.size == 0 and descent.iterations % 2:
            gain, state.marked_value = state.marked_value - descent.value, descent.value
            behind = descent.value - (state.value if state.phase == _KICK else search.best_value)
            pace = _LEAST_PACE if state.phase == _KICK else 0.1 * _LEAST_PACE
            if descent.iterations > 1 and gain < pace * behind:
                state.is_smooth |= state.phase == _DESCEND
                return 0
    count = ask_method(descent, search)
    if count == 0 and state.phase == _DESCEND:
        state.is_smooth = descent.converged
    return count


@compiled
def _go_on(state: State, search: Search) -> None:
    """Choose what follows the descent or the sweep that has ended."""
    if state.phase == _DESCEND or (state.phase == _KICK and state.has_moved):
        state.phase, state.has_moved = _SWEEP, False
        state.fruitless = state.fruitless_kicks = 0
        return
    has_moved, state.phase = state.has_moved, _ENDED
    if state.has_reals and has_moved:
        _begin_descent(state, search, -1)
    may_kick = state.has_reals and state.kicks and search.evaluations < state.until
    while may_kick and state.phase == _ENDED and state.fruitless_kicks < state.place.size:
        state.kick, state.fruitless_kicks = state.kick + 1, state.fruitless_kicks + 1
        _begin_descent(state, search, state.kick % state.place.size)
