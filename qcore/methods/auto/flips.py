"""Bit flips and swaps with late acceptance (Burke and Bykov 2017).

A move is taken if it is no worse than the string was `size` steps ago. That anneals, more slowly
the longer the memory, and needs only ranks. Swaps of a one and a zero keep a sum of bits as it is,
or nearly, which is what a tight constraint asks for.
"""

from qcore.compiling.arrays import IntVector, Vector, copy, fill
from qcore.compiling.flags import inlined
from qcore.kernels._random import below, derive, uniform
from qcore.methods.part import Part
from qcore.methods.population import least
from qcore.methods.protocol import WORST_RANK, Hooks, Plan, Search, Shape, make_plan, next_key

TRIALS = 4  # in a step; the best of them is the move
LONGEST_MEMORY = 4096
_PATIENCE = 10  # evaluations for each variable without a gain
_PARTNER_TRIES = 8


class State(Part):
    x: Vector
    rank: int
    memory: IntVector
    steps: int
    last_gain: int
    next_bit: int


def plan(shape: Shape) -> Plan:
    state = State.blueprint(origin=shape.variables, x=shape.variables, memory=LONGEST_MEMORY)
    return make_plan(state, Hooks(start, ask, tell), capacity=TRIALS)


def start(state: State, search: Search) -> None:
    for j in range(state.x.size):
        state.x[j] = search.low[j] + (0.5 if state.origin[j] < search.low[j] + 1.0 else 1.5)
    state.steps = state.last_gain = state.next_bit = 0
    state.rank = WORST_RANK


def ask(state: State, search: Search) -> int:
    n, step_key = state.x.size, next_key(search)
    if state.steps == 0:
        copy(search.x[0], state.x)
        return 1
    if state.steps - state.last_gain > _PATIENCE * n // TRIALS + 2 * state.size:
        return 0
    for i in range(TRIALS):
        trial, key = search.x[i], derive(step_key, i)
        copy(trial, state.x)
        chance = uniform(key, 0)
        if chance < (0.3 if search.lower.size else 0.7):  # in turn, so that no bit is overlooked
            _flip(trial, search, state.next_bit)
            state.next_bit = (state.next_bit + 1) % n
            search.generation += state.next_bit == 0
            continue
        first = partner = below(key, 1, n)
        for attempt in range(_PARTNER_TRIES):
            partner = below(key, 3 + attempt, n)
            if _is_set(trial, search, partner) != _is_set(trial, search, first):
                break
        _flip(trial, search, first)
        if partner != first:
            _flip(trial, search, partner)
        if chance > 0.9:
            _flip(trial, search, below(key, 2, n))
    return TRIALS


def tell(state: State, search: Search) -> None:
    best, slot = least(search.rank, search.count), state.steps % state.size
    rank = search.rank[best]
    if state.steps == 0:
        fill(state.memory[: state.size], rank)
    if rank <= state.rank or rank < state.memory[slot]:
        copy(state.x, search.x[best])
        state.rank = rank
    if state.rank < state.memory[slot]:
        state.memory[slot], state.last_gain = state.rank, state.steps
    state.steps += 1


@inlined
def _is_set(x: Vector, search: Search, j: int) -> bool:
    return bool(x[j] >= search.low[j] + 1.0)


@inlined
def _flip(x: Vector, search: Search, j: int) -> None:
    x[j] = search.low[j] + (0.5 if _is_set(x, search, j) else 1.5)
