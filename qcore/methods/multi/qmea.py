"""The quantum-inspired multi-objective evolutionary algorithm (Kim, Kim and Han 2006).

It follows other people's descriptions of that paper. Each individual is a string of qubits, and the
solution that was last observed from it. Parents and offspring are ranked as in NSGA-II.
"""

import dataclasses
import math

from qcore.compiling.arrays import ByteMatrix, IntVector, Matrix, Vector, copy, fill, flat
from qcore.compiling.flags import compiled
from qcore.kernels._observation import observe_bits
from qcore.methods.generational import Generational, end_generation, place_starts
from qcore.methods.multi.archive import (
    Archive,
    clear,
    keep,
    lay_out_archive,
    move,
    next_in_ring,
)
from qcore.methods.multi.sorting import Sorting, beats, lay_out_sorting, sort_by_front
from qcore.methods.options import PopulationOptions, check_real, check_whole
from qcore.methods.protocol import Hooks, Method, Plan, Search, Shape, make_plan, next_key
from qcore.methods.quantum.digits import Code, decode, encode_changes, plan_code, start_code
from qcore.methods.quantum.turning import turn_towards


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options(PopulationOptions):
    population: int = 100
    observations: int = 10
    groups: int = 10
    rotation: float = 0.01 * math.pi
    epsilon: float = 0.0  # the paper has no H-epsilon gate
    bits: int = 18

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, least in (("population", 2), ("observations", 1), ("groups", 2), ("bits", 1)):
            check_whole(name, getattr(self, name), least)
        check_real("bits", self.bits, 1, 52)
        check_real("rotation", self.rotation, 0.0, math.pi / 2)
        check_real("epsilon", self.epsilon, 0.0, 0.5)


class State(Generational):
    """It has slots for twice the population. `order` lists the parents, then the offspring."""

    archive: Archive
    sorting: Sorting
    order: IntVector
    miss: Vector  # the violation; 0 within the tolerance, and infinite for NaN
    alpha: Matrix
    beta: Matrix
    solution: ByteMatrix
    bits: ByteMatrix  # the step
    turn: Vector
    code: Code
    observed: int  # in this generation
    observations: int
    group: int  # its size
    rotation: float
    epsilon: float


def plan(options: Options, shape: Shape) -> Plan:
    size, bits = options.population, 1 if shape.binary else options.bits
    each, qubits = size * options.observations, shape.variables * bits
    generations = options.count_generations(shape, default=100, first=each, each=each)
    state = State.blueprint(
        **dict.fromkeys(("alpha", "beta", "solution"), (2 * size, qubits)),
        archive=lay_out_archive(shape, 2 * size),
        sorting=lay_out_sorting(2 * size),
        order=2 * size,
        miss=2 * size,
        bits=(size, qubits),
        turn=qubits,
        code=plan_code(shape, size, digits=bits, digit_bits=1),
        generations=generations,
        observations=options.observations,
        group=max(size // options.groups, 1),
        rotation=options.rotation,
        epsilon=options.epsilon,
    )
    hooks = Hooks(start, ask, tell)
    return make_plan(state, hooks, capacity=size, evaluations=each * (generations + 1))


def start(state: State, search: Search) -> None:
    fill(state.alpha, math.sqrt(0.5))
    fill(state.beta, math.sqrt(0.5))
    start_code(state.code, search)
    clear(state.archive)
    fill(state.miss, math.inf)
    for i in range(state.order.size):
        state.order[i] = i
    for i in range(search.count):  # the user's starts, as they were given
        keep(state.archive, next_in_ring(state.archive), search, i)
    state.generation = state.observed = 0


def ask(state: State, search: Search) -> int:
    size, code = state.bits.shape[0], state.code
    if state.generation > state.generations:
        return 0
    x = search.x[:size]
    for i in range(size):
        observe_bits(flat(state.beta[state.order[size + i]]), next_key(search), flat(state.bits[i]))
        decode(code, state.bits, i, x[i])
    if state.generation == 0 and state.observed == 0:
        place_starts(x, search.starts)
        encode_changes(code, x[: search.starts.shape[0]], code.asked[:0], state.bits)
    copy(code.asked, x)
    return int(size)


def tell(state: State, search: Search) -> None:
    archive, code, size = state.archive, state.code, state.bits.shape[0]
    if code.asked.size:
        encode_changes(code, search.x[:size], code.asked, state.bits)
    for i in range(size):  # a later observation takes an earlier one's place if it dominates it
        slot, values = state.order[size + i], search.outputs[i][search.lower.size :]
        miss = search.violation[i] if search.value[i] == search.value[i] else math.inf
        miss = 0.0 if miss <= search.tolerance else miss
        if state.observed == 0 or beats(values, miss, archive.values[slot], state.miss[slot]):
            state.miss[slot] = miss
            keep(archive, slot, search, i)
            copy(state.solution[slot], state.bits[i])
    state.observed = (state.observed + 1) % state.observations
    if state.observed == 0:
        _select_and_turn(state)
        end_generation(state, search)


@compiled
def _select_and_turn(state: State) -> None:
    """The better half survives. Each lower group's members turn towards the best group's."""
    archive, order, size = state.archive, state.order, state.bits.shape[0]
    sort_by_front(state.sorting, archive.values[: order.size], state.miss, order)
    for i in range(size):
        parent, child = order[i], order[size + i]
        if state.sorting.front[child] == 0:
            move(archive, next_in_ring(archive), child)
        if i >= state.group:
            goal, own = state.solution[order[i % state.group]], state.solution[parent]
            alpha, beta = state.alpha[parent], state.beta[parent]
            turn_towards(alpha, beta, own, goal, state.rotation, state.epsilon, False, state.turn)
        copy(state.alpha[child], state.alpha[parent])
        copy(state.beta[child], state.beta[parent])


QMEA = Method(Options, plan)
