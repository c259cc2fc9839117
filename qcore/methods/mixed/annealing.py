"""Simulated annealing (Kirkpatrick, Gelatt and Vecchi 1983), which changes one thing at a time.

The temperature is a share of the usual rise in value, so the objective's scale drops out. Each
kind of move is tried in proportion to what it has lately gained: tours want reversals, schedules
insertions, and assignments swaps. An item of a permutation remembers its recent neighbours, which
in a tour are the near towns.
"""

import math

import numpy as np

from qcore.compiling.arrays import IntMatrix, IntVector, Vector, copy, fill
from qcore.compiling.flags import compiled, inlined
from qcore.kernels._mutation import moved_gene
from qcore.kernels._random import below, derive, normal, uniform
from qcore.methods.mixed.moves import another, bring_together
from qcore.methods.mixed.run import ITEM, ORDERED, Run, kinds_of, run_fields
from qcore.methods.protocol import WORST_RANK, Hooks, Plan, Search, Shape, make_plan, next_key
from qcore.methods.ranking import rank_of

MOST_TRIALS = 16  # in a step
# The moves. Those from _ANYWHERE on come in threes: a reversal, an insertion and a swap.
_ONE, _TWO, _EXCHANGE, _ANYWHERE, _NEARBY, _REMEMBERED, _MOVES = 0, 1, 2, 3, 6, 9, 12
_NEIGHBOURS = 6  # that an item remembers
_HOT, _COLD = 0.18, 0.025  # temperatures, as shares of the geometric mean of the rises
_SLOW_ENOUGH = 150.0  # evaluations for each variable; a shorter run is colder in proportion
_LEAST_ODDS = 0.1  # of a move, against the mean of all
_MEMORY = 500  # trials of a move over which its gains are averaged


class State(Run):
    singles: IntVector  # the places that are not in a permutation
    items: IntVector  # and those that are
    x: Vector
    rank: int
    value: float
    violation: float
    step: Vector  # of each ordered variable, as a share of the box
    place_of: IntVector  # of each item, at the first place of its permutation plus the item
    neighbours: IntMatrix  # likewise; the latest first

    is_noisy: bool  # then each step evaluates `x` again, lest a lucky value hold it for ever
    looks: int
    temperature: float
    began: int
    log_rise: Vector  # the mean for the value, and for the violation
    rises: IntVector
    gain: Vector  # for each move
    tried: Vector
    odds: Vector
    taken: float  # the share of recent trials
    move: IntVector  # of each trial of the step
    moved: IntVector  # the place that it changed


def plan(shape: Shape) -> Plan:
    n, is_item = shape.variables, kinds_of(shape) == ITEM
    state = State.blueprint(
        **run_fields(shape),
        is_noisy=shape.noisy,
        singles=np.flatnonzero(~is_item),
        items=np.flatnonzero(is_item),
        **dict.fromkeys(("x", "step", "place_of"), n),
        neighbours=(n * bool(shape.orders), _NEIGHBOURS),
        **dict.fromkeys(("log_rise", "rises"), 2),
        **dict.fromkeys(("gain", "tried", "odds"), _MOVES),
        **dict.fromkeys(("move", "moved"), MOST_TRIALS),
    )
    return make_plan(state, Hooks(start, ask, tell), capacity=MOST_TRIALS + 1)


def start(state: State, search: Search) -> None:
    copy(state.x, state.origin)
    fill(state.step, state.reach)
    fill(state.gain, 1.0)
    fill(state.tried, 10.0)
    fill(state.rises, 0)
    state.rank, state.began, state.taken = WORST_RANK, search.evaluations, 1.0
    state.value = state.violation = math.inf
    _note_neighbours(state, search)


def ask(state: State, search: Search) -> int:
    step_key, left = next_key(search), state.until - search.evaluations
    if search.evaluations == state.began:
        copy(search.x[0], state.x)
        state.move[0], state.moved[0] = _ONE, -1
        return 1
    # Only one trial of a step is taken, so a step is long only when few would be.
    count = max(min(int(0.25 / (state.taken + 1e-9)) + 1, MOST_TRIALS, left), 0)
    total = _weigh_moves(state)
    for i in range(count):
        key, trial = derive(step_key, i), search.x[i]
        move, chance = 0, total * uniform(key, 0)
        while chance >= state.odds[move]:
            move += 1
        copy(trial, state.x)
        state.move[i], state.moved[i] = move, -1
        if move >= _ANYWHERE:
            _reorder(state, search, trial, move, derive(key, 1))
        else:
            state.moved[i] = _change(state, search, trial, move, derive(key, 1))
    copy(search.x[count], state.x)
    return count + (state.is_noisy and count > 0)


def tell(state: State, search: Search) -> None:
    key, chosen = next_key(search), -1
    progress = (search.evaluations - state.began) / max(state.until - state.began, 1)
    # A short run cannot climb back down from a high temperature.
    size = state.singles.size + state.items.size
    warmth = min((state.until - state.began) / (_SLOW_ENOUGH * size), 1.0)
    hot = max(_HOT * warmth * (1.0 if state.is_fresh else 0.5), _COLD * warmth)
    share = hot * math.pow(_COLD * warmth / hot, progress) * min(20.0 * (1.0 - progress), 1.0)
    trials = search.count - (state.is_noisy and search.count > 1)
    if trials < search.count:
        state.looks += 1
        state.value += (search.value[trials] - state.value) / state.looks
        state.value = state.value if math.isfinite(state.value) else search.value[trials]
        state.rank = rank_of(state.value, state.violation, search.tolerance)
    state.temperature = share * math.exp(state.log_rise[0]) if state.rises[0] else math.inf
    for i in range(trials):
        side = int(state.violation > search.tolerance)
        rise = search.violation[i] - state.violation if side else search.value[i] - state.value
        if not side and search.violation[i] > search.tolerance:
            rise = math.inf
        if 0.0 < rise < math.inf:
            state.rises[side] = min(state.rises[side] + 1, 200)
            state.log_rise[side] += (math.log(rise) - state.log_rise[side]) / state.rises[side]
        usual = math.exp(state.log_rise[side]) if state.rises[side] else math.inf
        is_better = search.rank[i] < state.rank
        is_taken = search.rank[i] <= state.rank or (
            rise < 20.0 * share * usual and uniform(key, i) < math.exp(-rise / (share * usual))
        )
        if is_taken and (chosen < 0 or search.rank[i] < search.rank[chosen]):
            chosen = i
        move, fading = state.move[i], 1.0 - 1.0 / _MEMORY
        gain = -rise / usual if is_better and -rise < usual else 1.0 * is_better
        state.gain[move] = fading * state.gain[move] + max(gain, 0.0)
        state.tried[move] = fading * state.tried[move] + 1.0
        state.taken += 0.02 * (is_taken - state.taken)
        if state.moved[i] >= 0:  # in balance when a quarter of the steps are taken
            j = state.moved[i]
            state.step[j] = min(max(state.step[j] * (1.5 if is_taken else 0.87), 1e-15), 0.5)
    if chosen >= 0:
        copy(state.x, search.x[chosen])
        state.rank, state.value = search.rank[chosen], search.value[chosen]
        state.violation, state.looks = search.violation[chosen], 0
        _note_neighbours(state, search)
    sweep = 4 * size
    search.generation += search.evaluations // sweep > (search.evaluations - search.count) // sweep


@inlined
def _weigh_moves(state: State) -> float:
    """Fill `odds` with their running sum, and return its end."""
    mean = total = 0.0
    first, end = (
        _ONE if state.singles.size else _ANYWHERE,
        _MOVES if state.items.size else _ANYWHERE,
    )
    for move in range(first, end):
        mean += state.gain[move] / state.tried[move] / (end - first)
    for move in range(_MOVES):
        if first <= move < end:
            total += state.gain[move] / state.tried[move] + _LEAST_ODDS * mean + 1e-9
        state.odds[move] = total
    return total


@compiled
def _nudge(state: State, search: Search, x: Vector, j: int, key: int) -> None:
    low, high, old = search.low[j], search.high[j], x[j]
    if state.kinds[j] != ORDERED:
        x[j] = another(old, state.kinds[j], key)
        return
    step = (state.step[j] if uniform(key, 0) < 0.8 else 0.3) * normal(key, 1)
    x[j] = moved_gene(old, step, low, high)
    if search.integer[j]:
        x[j] = min(np.floor(x[j] + 0.5), high - 0.5)
        if x[j] == old:
            x[j] += 1.0 if old + 1.0 < high and (step > 0.0 or old - 1.0 < low) else -1.0


@compiled
def _change(state: State, search: Search, x: Vector, move: int, key: int) -> int:
    """Change one variable or two. Return the place if it was only one."""
    count = state.singles.size
    index = below(key, 0, count)
    j = k = state.singles[index]
    if move != _ONE and count > 1:
        k = state.singles[another(index, count, derive(key, 1))]
    is_alike = state.kinds[j] == state.kinds[k] and search.integer[j] == search.integer[k]
    is_alike &= search.low[j] == search.low[k] and search.high[j] == search.high[k]
    if move == _EXCHANGE and is_alike and x[j] != x[k]:
        x[j], x[k] = x[k], x[j]
        return -1
    _nudge(state, search, x, j, derive(key, 2))
    if k != j:
        _nudge(state, search, x, k, derive(key, 3))
    return j if k == j else -1


@compiled
def _reorder(state: State, search: Search, x: Vector, move: int, key: int) -> None:
    place, k = state.items[below(key, 0, state.items.size)], 0
    while search.orders[k, 0] + search.orders[k, 1] <= place:
        k += 1
    first, size = search.orders[k, 0], search.orders[k, 1]
    a = place - first
    b = another(a, size, derive(key, 1))
    if move >= _REMEMBERED:
        for attempt in range(3):
            item = state.neighbours[first + int(x[place]), below(key, 2 + attempt, _NEIGHBOURS)]
            if abs(state.place_of[first + item] - a) > 1:
                b = state.place_of[first + item]
                break
    elif move >= _NEARBY:
        gap = int(math.pow(0.25 * size + 2.0, uniform(key, 2)))
        near = a + gap if uniform(key, 3) < 0.5 else a - gap
        b = near if 0 <= near < size else b
    bring_together(x[first : first + size], move % 3, a, b, derive(key, 5))


@compiled
def _note_neighbours(state: State, search: Search) -> None:
    for k in range(search.orders.shape[0]):
        first, size = search.orders[k, 0], search.orders[k, 1]
        for i in range(size):
            item = int(state.x[first + i])
            state.place_of[first + item], known = i, state.neighbours[first + item]
            for beside in (i - 1 if i else size - 1, i + 1 if i + 1 < size else 0):
                neighbour = carried = int(state.x[first + beside])
                if known[0] == neighbour or known[1] == neighbour:
                    continue
                for slot in range(_NEIGHBOURS):  # move it to the front
                    known[slot], carried = carried, known[slot]
                    if carried == neighbour:
                        break
