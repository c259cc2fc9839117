"""The niche GA of Deb (2000), as others describe it: tournaments among neighbours, no penalty."""

import dataclasses

from qcore.compiling.arrays import BoolVector, IntVector, Matrix, Vector, copy
from qcore.compiling.flags import compiled, inlined, kernel, prange
from qcore.kernels._math import exp, log
from qcore.kernels._random import below, derive, uniform, uniform_pair
from qcore.methods.generational import Generational, end_generation
from qcore.methods.options import PopulationOptions, check_real, check_whole
from qcore.methods.population import first_population
from qcore.methods.protocol import Hooks, Method, Plan, Search, Shape, make_plan, next_key


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    population: int | None = None
    generations: int | None = None
    crossover: float = 0.9
    crossover_index: float = 1.0
    mutation_index: float = 100.0
    niche: float = 0.1

    def __post_init__(self) -> None:
        for name in ("population", "generations"):
            if getattr(self, name) is not None:
                check_whole(name, getattr(self, name), 1)
        check_real("crossover", self.crossover, 0.0, 1.0)
        check_real("crossover_index", self.crossover_index)
        check_real("mutation_index", self.mutation_index)
        check_real("niche", self.niche, 0.0, 1.0)


class State(Generational):
    x: Matrix
    rank: IntVector
    feasible: BoolVector
    per_width: Vector
    spare: Vector  # the second child of the last pair, in a population of odd size
    crossover: float
    crossover_index: float
    mutation_index: float
    niche: float


def plan(options: Options, shape: Shape) -> Plan:
    genes = shape.variables
    size = options.population or 10 * genes
    sized = PopulationOptions(population=size, generations=options.generations)
    generations = sized.count_generations(shape, default=1000, first=size, each=size)
    state = State.blueprint(
        x=(size, genes),
        rank=size,
        feasible=size,
        per_width=genes,
        spare=genes,
        generations=generations,
        crossover=options.crossover,
        crossover_index=options.crossover_index,
        mutation_index=options.mutation_index,
        niche=options.niche,
    )
    hooks = Hooks(start, ask, tell)
    return make_plan(state, hooks, capacity=size, evaluations=size * (generations + 1), wide=True)


def start(state: State, search: Search) -> None:
    first_population(state.x, search)
    for j in range(state.per_width.size):
        state.per_width[j] = 1.0 / (search.high[j] - search.low[j])
    state.generation = 0


def ask(state: State, search: Search) -> int:
    size = state.rank.size
    if state.generation > state.generations:
        return 0
    if state.generation == 0:
        copy(search.x[:size], state.x)
    else:
        _breed(state, search, next_key(search))
    return int(size)


def tell(state: State, search: Search) -> None:
    _replace(state, search)
    end_generation(state, search)


@kernel
def _replace(state: State, search: Search) -> None:
    for i in prange(state.rank.size):
        _take_child(state, search, i)


@inlined
def _take_child(state: State, search: Search, i: int) -> None:
    copy(state.x[i], search.x[i])
    state.rank[i] = search.rank[i]
    has_value = search.value[i] == search.value[i]
    state.feasible[i] = has_value and search.violation[i] <= search.tolerance


@kernel
def _breed(state: State, search: Search, key: int) -> None:
    for pair in prange((state.rank.size + 1) // 2):
        _breed_pair(state, search, derive(key, pair), pair)


@compiled
def _breed_pair(state: State, search: Search, key: int, pair: int) -> None:
    i = 2 * int(pair)
    one, other = search.x[i], search.x[i + 1] if i + 1 < state.rank.size else state.spare
    copy(one, state.x[tournament(state, derive(key, 0))])
    copy(other, state.x[tournament(state, derive(key, 1))])
    if uniform(key, 2) < state.crossover:
        _cross(state, search, one, other, derive(key, 3))
    _mutate(state, search, one, derive(key, 4))
    _mutate(state, search, other, derive(key, 5))


@compiled
def tournament(state: State, key: int) -> int:
    """Two feasible points meet only within a niche. One that finds no opponent wins."""
    size = state.rank.size
    own = below(key, 0, size)
    for attempt in range(1 + size // 4):
        other = (own + 1 + below(key, 1 + attempt, size - 1)) % size
        if not (state.feasible[own] and state.feasible[other]) or _are_near(state, own, other):
            return other if state.rank[other] < state.rank[own] else own
    return own


@inlined
def _are_near(state: State, i: int, k: int) -> bool:
    one, other, per_width = state.x[i], state.x[k], state.per_width
    room = state.niche * state.niche * one.size
    for j in range(one.size):
        room -= ((one[j] - other[j]) * per_width[j]) ** 2
        if room <= 0.0:
            return False
    return True


@inlined
def _power(base: float, exponent: float) -> float:
    return exp(exponent * log(base))


@compiled
def _cross(state: State, search: Search, one: Vector, other: Vector, key: int) -> None:
    """Simulated binary crossover of half the genes, with its spread cut off at the bounds."""
    order = state.crossover_index + 1.0
    for j in range(one.size):
        choice, draw = uniform_pair(key, j)
        middle, half = 0.5 * one[j] + 0.5 * other[j], 0.5 * abs(one[j] - other[j])
        room = min(middle - search.low[j], search.high[j] - middle)
        level = draw * (2.0 - _power(min(half / room, 1.0), order))
        spread = half * _power(level if level <= 1.0 else 1.0 / (2.0 - level), 1.0 / order)
        spread = spread if choice < 0.25 else -spread
        crosses = (choice < 0.5) & (half > 0.0) & (room > 0.0)
        one[j] = middle + spread if crosses else one[j]
        other[j] = middle - spread if crosses else other[j]


@compiled
def _mutate(state: State, search: Search, x: Vector, key: int) -> None:
    """Polynomial mutation: of one gene at first and of all at the end, in ever shorter steps."""
    rate = (1.0 + (x.size - 1.0) * state.generation / state.generations) / x.size
    order = state.mutation_index + state.generation + 1.0
    for j in range(x.size):
        chance, draw = uniform_pair(key, j)
        low, high, signed = search.low[j], search.high[j], 2.0 * draw - 1.0
        room = max(min(x[j] - low, high - x[j]), 0.0) * state.per_width[j]
        level = 1.0 - abs(signed) * (1.0 - _power(1.0 - room, order))
        step = (high - low) * (1.0 - _power(level, 1.0 / order))
        moved = x[j] + (step if signed > 0.0 else -step) if chance < rate else x[j]
        x[j] = min(max(moved, low), high)


NICHE_GA = Method(Options, plan)
