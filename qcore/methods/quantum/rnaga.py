"""edmp-RGA: an RNA genetic algorithm whose mutation follows entropy (Wang and Wang 2012)."""

import dataclasses
import math

import numpy as np

from qcore.compiling.arrays import ByteMatrix, ByteVector, IntVector, Matrix, Vector, copy, flat
from qcore.compiling.flags import compiled, inlined, kernel, prange
from qcore.kernels._blocks import row_blocks, rows_of
from qcore.kernels._checks import unchecked
from qcore.kernels._entropy import position_entropy
from qcore.kernels._math import log, log_normal_range
from qcore.kernels._random import derive, uniform, uniform_pair
from qcore.kernels._rna import CODON, recode_and_fold
from qcore.methods.generational import Generational, end_generation, place_starts
from qcore.methods.options import PopulationOptions, check_real, check_whole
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
from qcore.methods.quantum.merging import merge_sort

_FULL_ENTROPY = 38 / 80  # the paper's Hmax, for each individual
_recode_and_fold, _position_entropy = unchecked(recode_and_fold), unchecked(position_entropy)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options(PopulationOptions):
    population: int = 80
    bases: int = 12
    recoding: float = 0.8
    mutual_folding: float = 0.1
    least_mutation: float = 0.01
    most_mutation: float = 0.2
    mutation_length: float | None = 15
    pressure: float = 16.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_whole("bases", self.bases, CODON)
        if self.bases % CODON or self.bases > 24:
            raise ValueError(f"option 'bases' must be a multiple of 3 up to 24, not {self.bases}")
        check_real("recoding", self.recoding, 0.0, 1.0)
        check_real("mutual_folding", self.mutual_folding, 0.0, round(1.0 - self.recoding, 12))
        check_real("most_mutation", self.most_mutation, 0.0, 1.0)
        check_real("least_mutation", self.least_mutation, 0.0, self.most_mutation)
        if self.mutation_length is not None:
            check_real("mutation_length", self.mutation_length)
        check_real("pressure", self.pressure, 1e-6, 1e6)


class State(Generational):
    # The middle third is the children. The parents take the outer thirds in turn, so that
    # selection can copy straight from one generation's pool to the next.
    chains: ByteMatrix
    size: int  # of a third
    top: int  # the first row of this generation's pool of parents and children
    elite: ByteVector
    elite_rank: int
    order: IntVector
    spare: IntVector  # for the sort
    mutation: Vector  # the probability at each position, by eq. 3
    code: Code
    recoding: float
    mutual_folding: float
    least_mutation: float
    most_mutation: float
    mutation_scale: float
    pressure: float


def plan(options: Options, shape: Shape) -> Plan:
    size, length = options.population, shape.variables * options.bases
    generations = options.count_generations(shape, default=1000, first=size, each=2 * size)
    reference = length if options.mutation_length is None else options.mutation_length
    state = State.blueprint(
        chains=(3 * size, length),
        size=size,
        elite=length,
        order=2 * size,
        spare=2 * size,
        mutation=length,
        code=plan_code(shape, 2 * size, digits=options.bases, digit_bits=2),
        generations=generations,
        recoding=options.recoding,
        mutual_folding=options.mutual_folding,
        least_mutation=options.least_mutation,
        most_mutation=options.most_mutation,
        mutation_scale=min(1.0, reference / length),
        pressure=options.pressure,
    )
    evaluations = size * (2 * generations + 1)
    hooks = Hooks(start, ask, tell)
    return make_plan(state, hooks, capacity=2 * size, evaluations=evaluations, wide=True)


def start(state: State, search: Search) -> None:
    start_code(state.code, search)
    state.elite_rank = WORST_RANK
    state.generation = state.top = 0


def ask(state: State, search: Search) -> int:
    size, code = state.size, state.code
    if state.generation > state.generations:
        return 0
    if state.generation > 0:
        chains, top = state.chains, state.top
        parents, children = chains[2 * top : 2 * top + size], chains[size : 2 * size]
        _recode_and_fold(parents, state.recoding, state.mutual_folding, next_key(search), children)
        _position_entropy(chains[top : top + 2 * size], state.mutation)
    x = search.x[: 2 * size if state.generation > 0 else size]
    _mutate_and_decode(state, x, next_key(search))
    if state.generation == 0:
        place_starts(x, search.starts)
        encode_changes(code, x[: search.starts.shape[0]], code.asked[:0], state.chains)
    copy(code.asked[: x.shape[0]], x)
    return int(x.shape[0])


def tell(state: State, search: Search) -> None:
    code = state.code
    if code.asked.size:
        encode_changes(code, search.x[: search.count], code.asked, state.chains[state.top :])
    merge_sort(state.order[: search.count], state.spare, search.rank)
    _select(state, search, next_key(search))
    state.top = state.size - state.top
    end_generation(state, search)


@kernel
def _mutate_and_decode(state: State, x: Matrix, key: int) -> None:
    most = _entropy_to_probability(state) if state.generation > 0 else 0.0
    for block in prange(row_blocks(x)):
        _mutate_and_decode_block(state, x, most, derive(key, block), block)


@compiled
def _entropy_to_probability(state: State) -> float:
    """Eq. 3. It returns the largest probability."""
    full, probability = _FULL_ENTROPY * 2 * state.size, state.mutation
    drop, most = state.most_mutation - state.least_mutation, 0.0
    for j in range(probability.size):
        probability[j] = state.most_mutation - drop * min(probability[j] / full, 1.0)
        most = max(most, probability[j])
    return most


@compiled
def _mutate_and_decode_block(state: State, x: Matrix, most: float, key: int, block: int) -> None:
    first, end = rows_of(block, x)
    pool = state.chains[state.top :]
    bases = flat(pool[first:end])
    if state.generation > 0:
        mutate(bases, state.mutation, most, state.mutation_scale, key)
    else:
        for k in range(bases.size):
            bases[k] = derive(key, k) & 3
    for i in range(first, end):
        decode(state.code, pool, i, x[i])


@compiled
def mutate(chains: ByteVector, probability: Vector, most: float, scale: float, key: int) -> None:
    """With `scale` times its position's probability, a base becomes one of the other three.

    A draw for each base would be wasted on nearly all. So it leaps from one candidate to the next,
    as often as the `most` likely position mutates, and takes each with its own share of that.
    """
    rate = log(1.0 - most * scale)
    if not rate < 0.0:
        return
    length, leap, odds = probability.size, 1.0 / rate, 3.0 / most
    start, j, draws = 0, -1, 0
    while True:
        distance, chance = uniform_pair(key, draws)
        j += 1 + int(min(leap * log_normal_range(1.0 - distance, 0.0), chains.size))
        while j >= length:
            start, j = start + length, j - length
        if start >= chains.size:
            return
        chance, third = 9.0 * chance, odds * probability[j]
        chains[start + j] ^= (chance < third) + (chance < 2.0 * third) + (chance < 3.0 * third)
        draws += 1


@kernel
def _select(state: State, search: Search, key: int) -> None:
    """The best chain so far, then a roulette whose weights fall to exp(-pressure) by rank."""
    _keep_elite(state, search)
    reach = math.expm1(-state.pressure)
    for i in prange(1, state.size):
        _spin(state, search.count, reach * uniform(key, i), i)


@compiled
def _keep_elite(state: State, search: Search) -> None:
    best = state.order[0]
    if search.rank[best] <= state.elite_rank:
        state.elite_rank = search.rank[best]
        copy(state.elite, state.chains[state.top + best])
    copy(state.chains[_next_parents(state)], state.elite)


@inlined
def _spin(state: State, count: int, draw: float, i: int) -> None:
    place = int(count * log_normal_range(1.0 + draw, 0.0) / -state.pressure)
    chosen = state.top + state.order[min(place, count - 1)]
    copy(state.chains[_next_parents(state) + np.int64(i)], state.chains[chosen])


@inlined
def _next_parents(state: State) -> int:
    """The first row of the third that is outside the pool."""
    return 2 * (state.size - state.top)


RNAGA = Method(Options, plan, revision=3)
