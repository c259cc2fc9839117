"""The quantum-inspired evolutionary algorithm on bits (Han and Kim 2002, 2004)."""

import dataclasses
import math

import numpy as np

from qcore.compiling.arrays import ByteMatrix, IntVector, Matrix, copy, fill, flat
from qcore.compiling.flags import compiled, kernel, prange
from qcore.kernels._blocks import count_blocks, row_blocks, rows_of, scratch, span
from qcore.kernels._observation import observe_bits
from qcore.kernels._random import derive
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
from qcore.methods.quantum.turning import turn_towards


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
        **dict.fromkeys(("alpha", "beta", "bits", "best"), qubits),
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
    fill(state.best_rank, WORST_RANK)
    start_code(state.code, search)
    state.generation = 0


def ask(state: State, search: Search) -> int:
    size, code = state.bits.shape[0], state.code
    if state.generation > state.generations:
        return 0
    x = search.x[:size]
    _observe(state, search, next_key(search))
    if state.generation == 0:
        place_starts(x, search.starts)
        encode_changes(code, x[: search.starts.shape[0]], code.asked[:0], state.bits)
    copy(code.asked, x)
    return int(size)


def tell(state: State, search: Search) -> None:
    code = state.code
    if code.asked.size:
        encode_changes(code, search.x[: code.asked.shape[0]], code.asked, state.bits)
    _update(state, search)
    if state.generation > 0:
        if state.generation % state.global_period == 0:
            _migrate(state.best, state.best_rank, state.best.shape[0])
        elif state.generation % state.local_period == 0:
            _migrate(state.best, state.best_rank, state.group)
    end_generation(state, search)


@kernel
def _observe(state: State, search: Search, key: int) -> None:
    for block in prange(row_blocks(state.bits)):
        _observe_block(state, search, derive(key, block), block)


@compiled
def _observe_block(state: State, search: Search, key: int, block: int) -> None:
    first, end = rows_of(block, state.bits)
    if state.generation == 0:
        fill(state.alpha[first:end], math.sqrt(0.5))
        fill(state.beta[first:end], math.sqrt(0.5))
    observe_bits(flat(state.beta[first:end]), key, flat(state.bits[first:end]))
    for i in range(first, end):
        decode(state.code, state.bits, i, search.x[i])


@kernel
def _update(state: State, search: Search) -> None:
    for block in prange(row_blocks(state.bits)):
        _update_block(state, search, block)


@compiled
def _update_block(state: State, search: Search, block: int) -> None:
    """A string replaces its individual's best unless it is worse; then it is turned towards it."""
    first, end = rows_of(block, state.bits)
    for i in range(first, end):
        if search.rank[i] <= state.best_rank[i]:
            state.best_rank[i] = search.rank[i]
            copy(state.best[i], state.bits[i])
    bits, best = flat(state.bits[first:end]), flat(state.best[first:end])
    alpha, beta = flat(state.alpha[first:end]), flat(state.beta[first:end])
    turn_towards(alpha, beta, bits, best, state.rotation, state.epsilon, False, scratch(np.float64))


@kernel
def _migrate(best: ByteMatrix, best_rank: IntVector, group: int) -> None:
    """Copy the best string of each group to its members; amplitudes never migrate."""
    for index in prange(count_blocks(best_rank.size, group)):
        _share_the_best(best, best_rank, span(index, group, best_rank.size))


@compiled
def _share_the_best(best: ByteMatrix, best_rank: IntVector, members: tuple[int, int]) -> None:
    first, end = members
    leader = first + least(best_rank[first:], end - first)
    for i in range(first, end):
        best_rank[i] = best_rank[leader]
        copy(best[i], best[leader])


QEA = Method(Options, plan, revision=2)
