"""The quantum-inspired evolutionary algorithm on bits (Han and Kim 2002, 2004)."""

import dataclasses
import math

from qcore.compiling.arrays import ByteMatrix, ByteVector, IntVector, Matrix, Vector, copy, fill
from qcore.compiling.flags import compiled, kernel, prange
from qcore.kernels._gates import h_epsilon, rotate
from qcore.kernels._observation import observe_bits
from qcore.methods.generational import Generational, end_generation, place_starts
from qcore.methods.options import PopulationOptions, check_real, check_whole
from qcore.methods.population import least
from qcore.methods.protocol import (
    WORST_RANK,
    Hooks,
    Method,
    Plan,
    Search,
    Shape,
    make_plan,
    next_key,
)
from qcore.methods.quantum.digits import Code, decode, encode_changes, plan_code, start_code


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options(PopulationOptions):
    population: int = 10
    bits: int = 18
    rotation: float | None = None
    epsilon: float | None = None
    group: int = 2
    local_period: int = 1
    global_period: int = 100

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("bits", "group", "local_period", "global_period"):
            check_whole(name, getattr(self, name), 1)
        check_real("bits", self.bits, 1, 52)
        if self.rotation is not None:
            check_real("rotation", self.rotation, 0.0, math.pi / 2)
        if self.epsilon is not None:
            check_real("epsilon", self.epsilon, 0.0, 0.5)


class State(Generational):
    alpha: Matrix
    beta: Matrix
    turn: Matrix
    bits: ByteMatrix
    best: ByteMatrix
    best_rank: IntVector
    code: Code
    rotation: float
    epsilon: float
    group: int
    local_period: int
    global_period: int


def plan(options: Options, shape: Shape) -> Plan:
    size, bits = options.population, 1 if shape.binary else options.bits
    generations = options.count_generations(shape, default=1000, first=size, each=size)
    qubits = (size, shape.variables * bits)
    # Under one stray bit a string, however long: the paper's 0.01 would bury a long one in noise.
    epsilon = min(0.01, 0.5 / qubits[1]) if shape.binary else 0.01
    rotation = math.pi * (0.01 if shape.binary else 0.05)
    state = State.blueprint(
        **dict.fromkeys(("alpha", "beta", "turn", "bits", "best"), qubits),
        best_rank=size,
        code=plan_code(shape, size, digits=bits, digit_bits=1),
        generations=generations,
        rotation=rotation if options.rotation is None else options.rotation,
        epsilon=epsilon if options.epsilon is None else options.epsilon,
        group=options.group,
        local_period=options.local_period,
        global_period=options.global_period,
    )
    hooks = Hooks(start, ask, tell)
    return make_plan(state, hooks, capacity=size, evaluations=size * (generations + 1), wide=True)


def start(state: State, search: Search) -> None:
    fill(state.alpha, math.sqrt(0.5))
    fill(state.beta, math.sqrt(0.5))
    fill(state.best_rank, WORST_RANK)
    start_code(state.code, search)
    state.generation = 0


def ask(state: State, search: Search) -> int:
    size, code = state.bits.shape[0], state.code
    if state.generation > state.generations:
        return 0
    x = search.x[:size]
    observe_bits(state.beta, next_key(search), state.bits)
    decode(state.bits, code.used, code.digit_bits, code.origin, code.step, x)
    if state.generation == 0:
        place_starts(x, search.starts)
        encode_changes(code, x[: search.starts.shape[0]], code.asked[:0], state.bits)
    copy(code.asked, x)
    return int(size)


def tell(state: State, search: Search) -> None:
    encode_changes(state.code, search.x[: state.code.asked.shape[0]], state.code.asked, state.bits)
    _compare(
        state.alpha,
        state.beta,
        state.bits,
        search.rank,
        state.best,
        state.best_rank,
        state.rotation,
        state.turn,
    )
    rotate(state.alpha, state.beta, state.turn)
    h_epsilon(state.alpha, state.beta, state.epsilon)
    if state.generation > 0:
        if state.generation % state.global_period == 0:
            _migrate(state.best, state.best_rank, state.best.shape[0])
        elif state.generation % state.local_period == 0:
            _migrate(state.best, state.best_rank, state.group)
    end_generation(state, search)


@kernel
def _compare(
    alpha: Matrix,
    beta: Matrix,
    bits: ByteMatrix,
    rank: IntVector,
    best: ByteMatrix,
    best_rank: IntVector,
    rotation: float,
    turn: Matrix,
) -> None:
    """A string replaces its individual's best unless it is worse; then it is turned towards it."""
    for i in prange(bits.shape[0]):
        if rank[i] <= best_rank[i]:
            best_rank[i] = rank[i]
            copy(best[i], bits[i])
        _aim(alpha[i], beta[i], bits[i], best[i], rotation, turn[i])


@compiled
def _aim(
    alpha: Vector, beta: Vector, bits: ByteVector, best: ByteVector, rotation: float, turn: Vector
) -> None:
    """Table I of the 2002 paper. A positive turn raises beta² in the first and third quadrants."""
    for k in range(turn.size):
        towards_one = math.copysign(rotation, alpha[k] * beta[k])
        turn[k] = towards_one * ((best[k] > bits[k]) - (best[k] < bits[k]))


@compiled
def _migrate(best: ByteMatrix, best_rank: IntVector, group: int) -> None:
    """Copy the best string of each group to its members; amplitudes never migrate."""
    size = best.shape[0]
    for first in range(0, size, group):
        members = min(group, size - first)
        leader = first + least(best_rank[first:], members)
        for i in range(first, first + members):
            best_rank[i] = best_rank[leader]
            copy(best[i], best[leader])


QEA = Method(Options, plan)
