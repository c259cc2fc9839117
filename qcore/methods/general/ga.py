"""A real-coded genetic algorithm: roulette, blend crossover, uniform mutation and one elite."""

import dataclasses

from qcore.compiling.arrays import IntVector, Matrix, Vector, copy
from qcore.compiling.flags import compiled, inlined, kernel, prange
from qcore.kernels._random import derive, uniform, uniform_pair
from qcore.methods.generational import Generational, end_generation
from qcore.methods.options import PopulationOptions, check_real
from qcore.methods.population import first_population, least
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

_REACH = 0.5  # how far beyond its parents a gene may fall (BLX-0.5: Eshelman and Schaffer 1993)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options(PopulationOptions):
    population: int = 50
    crossover: float = 0.8
    mutation: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        check_real("crossover", self.crossover, 0.0, 1.0)
        check_real("mutation", self.mutation, 0.0, 1.0)


class State(Generational):
    x: Matrix
    rank: IntVector
    elite: int
    crossover: float
    mutation: float


def plan(options: Options, shape: Shape) -> Plan:
    size = options.population
    default = 500 if shape.variables <= 2 else 3000
    generations = options.count_generations(shape, default=default, first=size, each=size)
    state = State.blueprint(
        x=(size, shape.variables),
        rank=size,
        generations=generations,
        crossover=options.crossover,
        mutation=options.mutation,
    )
    hooks = Hooks(start, ask, tell)
    return make_plan(state, hooks, capacity=size, evaluations=size * (generations + 1), wide=True)


def start(state: State, search: Search) -> None:
    state.elite, state.rank[0], state.generation = 0, WORST_RANK, 0


def ask(state: State, search: Search) -> int:
    size = state.x.shape[0]
    if state.generation > state.generations:
        return 0
    if state.generation == 0:
        first_population(search.x[:size], search)
    else:
        rates = state.crossover, state.mutation
        _breed(state.x, state.rank, rates, search.low, search.high, next_key(search), search.x)
    return int(size)


def tell(state: State, search: Search) -> None:
    _replace(state.x, state.rank, state.elite, search.x, search.rank)
    state.elite = least(state.rank, state.rank.size)
    end_generation(state, search)


@kernel
def _replace(x: Matrix, rank: IntVector, elite: int, children: Matrix, ranks: IntVector) -> None:
    """The children take over, but the last elite keeps its place unless its heir is as good."""
    for i in prange(rank.size):
        if i != elite or ranks[i] <= rank[i]:
            rank[i] = ranks[i]
            copy(x[i], children[i])


@inlined
def _roulette(rank: IntVector, key: int, index: int) -> int:
    """Weights fall in a line from the best to the worst, as they do for the better of two."""
    draws = uniform_pair(key, index)
    one, other = int(draws[0] * rank.size), int(draws[1] * rank.size)
    return other if rank[other] < rank[one] else one


@kernel
def _breed(
    x: Matrix,
    rank: IntVector,
    rates: tuple[float, float],
    low: Vector,
    high: Vector,
    key: int,
    children: Matrix,
) -> None:
    for i in prange(x.shape[0]):
        _make_child(x, rank, rates, low, high, derive(key, i), children[i])


@compiled
def _make_child(
    x: Matrix,
    rank: IntVector,
    rates: tuple[float, float],
    low: Vector,
    high: Vector,
    key: int,
    child: Vector,
) -> None:
    crossover, mutation = rates
    mother = x[_roulette(rank, key, 0)]
    father = x[_roulette(rank, key, 1)] if uniform(key, 2) < crossover else mother
    for j in range(child.size):
        chance, place = uniform_pair(key, 3 + j)
        blend = mother[j] + ((1.0 + 2.0 * _REACH) * place - _REACH) * (father[j] - mother[j])
        fresh = low[j] + (high[j] - low[j]) * place
        child[j] = fresh if chance < mutation else min(max(blend, low[j]), high[j])


GA = Method(Options, plan, revision=2)
