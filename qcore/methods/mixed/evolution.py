"""One run of a population over reals, integers and categories at once.

CMA-ES moves the reals and the integers, and a register holds each category. They learn from the
same ranking, as in CatCMA (Hamano and others 2024).
"""

import dataclasses
import math

import numpy as np

from qcore.compiling.arrays import IntVector, Matrix, Vector, copy, fill
from qcore.compiling.flags import compiled, inlined
from qcore.kernels._random import below, derive, uniform
from qcore.methods.general import cma_run
from qcore.methods.general.fold import fold
from qcore.methods.mixed import guessing, register, trend
from qcore.methods.mixed.run import ORDERED, Run, kinds_of, run_fields
from qcore.methods.population import sort_by_rank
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

_LEARNING_RATE = 0.45  # of a register's chances
_WIDEST_TURN = 0.3  # radians
_STRAYS = 0.3  # the share of points that still try some other category, once all have settled
_GUESSING = 1000  # evaluations, at least. Each costs microseconds more, so it cannot go on
_PATIENCE = 30  # generations without a gain, where no CMA-ES judges that


class State(Run):
    cma: cma_run.State
    shown: Search  # the ordered variables alone, for `cma`
    places: IntVector  # where they are in a point
    guesser: guessing.Guesser
    guesses_until: int  # a count of evaluations
    amplitudes: Matrix  # a row for each category
    pull: Vector
    order: IntVector
    centre: Vector  # the likeliest point
    widest: float  # the deviation of a real variable, as a share of the box
    settles_at: float  # it pauses once `widest` is below this
    is_paused: bool
    is_tireless: bool  # it never ends for want of progress
    rank: int
    idle: int


def plan(shape: Shape, capacity: int) -> Plan:
    places = np.flatnonzero(kinds_of(shape) == ORDERED)
    most = max((count for _, count in shape.categories), default=0)
    shown = Search.blueprint(
        **dict.fromkeys(("low", "high", "integer", "best_x"), places.size),
        **dict.fromkeys(("rank", "value", "violation"), capacity),
        x=(capacity, places.size),
    )
    ordered = dataclasses.replace(shape, variables=places.size)
    is_plain = (
        not (shape.noisy or shape.constraints) and trend.count_terms(shape)[0] <= trend.MOST_TERMS
    )
    guesses = is_plain and not shape.open_ended  # a limit suggests that evaluations are dear
    state = State.blueprint(
        guesser=guessing.lay_out_guesser(shape) if guesses else None,
        guesses_until=max(_GUESSING, 100 * shape.variables) * guesses,
        **run_fields(shape),
        cma=cma_run.plan(ordered, capacity).state if places.size else None,
        shown=shown,
        places=places,
        amplitudes=(len(shape.categories), most),
        pull=most,
        order=capacity,
        centre=shape.variables,
    )
    return make_plan(state, Hooks(start, ask, tell), capacity=capacity)


def start(state: State, search: Search) -> None:
    cma, shown = state.cma, state.shown
    copy(state.centre, state.origin)
    for k in range(search.categories.shape[0]):
        place, count = search.categories[k, 0], search.categories[k, 1]
        spread = 1.0 if state.is_fresh else min(0.1 + 4.0 * state.reach, 1.0)
        for value in range(count):
            own = 1.0 - spread if value == state.origin[place] else 0.0
            state.amplitudes[k, value] = math.sqrt(own + spread / count)
    state.guesser.count, state.widest = 0, state.reach
    state.rank, state.idle, state.is_paused = WORST_RANK, 0, False
    if state.places.size:
        for k in range(state.places.size):
            j = state.places[k]
            shown.low[k], shown.high[k] = search.low[j], search.high[j]
            shown.integer[k], cma.origin[k] = search.integer[j], state.origin[j]
        shown.key, shown.tolerance = next_key(search), search.tolerance
        cma.reach, cma.size = state.reach, state.size
        start_method(cma, shown)
        cma.remembers = True


def ask(state: State, search: Search) -> int:
    size, key = state.size, next_key(search)
    if state.is_paused or search.evaluations >= state.until:
        return 0
    if state.places.size:
        state.shown.count = ask_method(state.cma, state.shown)
        if state.shown.count == 0:
            return 0
    elif state.idle > _PATIENCE:
        return 0
    for i in range(size):
        x = search.x[i]
        for k in range(state.places.size):
            x[state.places[k]] = state.shown.x[i, k]
    for k in range(search.categories.shape[0]):
        _observe_evenly(state, search, k, derive(key, k))
    if search.evaluations < state.guesses_until:
        guessing.guess(state.guesser, state.cma, search, size - 1)
    return size


def tell(state: State, search: Search) -> None:
    size, shown = state.size, state.shown
    sort_by_rank(state.order, search.rank, size)
    best = state.order[0]
    state.idle = 0 if search.rank[best] < state.rank or state.is_tireless else state.idle + 1
    state.rank = min(state.rank, search.rank[best])
    search.generation += 1
    if search.evaluations < state.guesses_until:
        guessing.remember(state.guesser, search)
        state.guesser.spread = search.value[state.order[size // 2]] - search.value[best]
    for k in range(search.categories.shape[0]):
        _turn_register(state, search, k)
    if state.places.size:
        copy(shown.rank[:size], search.rank)
        copy(shown.value[:size], search.value)
        copy(shown.violation[:size], search.violation)
        shown.best_value = math.nan if state.is_tireless else search.best_value
        if state.is_tireless:
            state.cma.last_gain = state.cma.generation
        tell_method(state.cma, shown)
        _follow_mean(state)


@inlined
def _observe_evenly(state: State, search: Search, k: int, key: int) -> None:
    """The chances are spread evenly and then shuffled, so each value gets its due share."""
    place, amplitudes = search.categories[k, 0], state.amplitudes[k, : search.categories[k, 1]]
    offset = uniform(key, state.size)
    for i in range(state.size):
        other = below(key, i, i + 1)
        search.x[i, place] = search.x[other, place]
        search.x[other, place] = register.observe(amplitudes, (i + offset) / state.size)


@compiled
def _turn_register(state: State, search: Search, k: int) -> None:
    place, count, size = search.categories[k, 0], search.categories[k, 1], state.size
    amplitudes, pull = state.amplitudes[k, :count], state.pull[:count]
    fill(pull, 0.0)
    for position in range(size):
        # The weights of CMA-ES, which sum to about 1.
        weight = max(math.log(0.5 * (size + 1) / (position + 1)), 0.0) / (0.5 * size - 0.8)
        pull[int(search.x[state.order[position], place])] += _LEARNING_RATE * weight
    total = 0.0
    for value in range(count):
        total += pull[value]
    for i in range(size):  # less their mean, so that chance alone turns nothing on average
        pull[int(search.x[i, place])] -= total / size
    floor = _STRAYS / (search.categories.shape[0] * (count - 1) + 1)
    register.rotate(amplitudes, pull, _WIDEST_TURN, floor)
    likeliest = 0
    for value in range(count):
        likeliest = value if amplitudes[value] > amplitudes[likeliest] else likeliest
    state.centre[place] = likeliest


@compiled
def _follow_mean(state: State) -> None:
    cma, shown, widest = state.cma, state.shown, -1.0
    for k in range(state.places.size):
        mean = shown.low[k] + (shown.high[k] - shown.low[k]) * fold(cma.mean[k])
        state.centre[state.places[k]] = mean
        if not shown.integer[k]:
            widest = max(widest, guessing.deviation(cma, k))
    state.widest = widest
    state.is_paused = 0.0 <= widest < state.settles_at
