"""Quantum-behaved particle swarm (Sun, Feng and Xu 2004)."""

import dataclasses
import math

from qcore.kernels._arrays import IntVector, Matrix, Vector, copy, fill
from qcore.kernels._compile import compiled, kernel, prange
from qcore.kernels._random import derive, uniform
from qcore.methods.options import PopulationOptions
from qcore.methods.population import first_population, least
from qcore.methods.protocol import (
    WORST_RANK,
    Hooks,
    Method,
    MethodState,
    Plan,
    Search,
    Shape,
    make_plan,
    next_key,
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options(PopulationOptions):
    population: int = 40


class State(MethodState):
    x: Matrix
    best: Matrix
    best_rank: IntVector
    mean_best: Vector
    generation: int
    generations: int


def plan(options: Options, shape: Shape) -> Plan:
    size = options.population
    generations = options.count_generations(shape, default=2000, first=size, each=size)
    swarm = (size, shape.variables)
    state = State.blueprint(
        x=swarm, best=swarm, best_rank=size, mean_best=shape.variables, generations=generations
    )
    hooks = Hooks(start, ask, tell)
    return make_plan(state, hooks, capacity=size, evaluations=size * (generations + 1), wide=True)


def start(state: State, search: Search) -> None:
    first_population(state.x, search)
    copy(state.best, state.x)
    fill(state.best_rank, WORST_RANK)
    state.generation = 0


def ask(state: State, search: Search) -> int:
    size = state.x.shape[0]
    if state.generation > state.generations:
        return 0
    if state.generation > 0:
        _column_means(state.best, state.mean_best)
        leader = state.best[least(state.best_rank, size)]
        contraction = 1.0 - 0.5 * state.generation / state.generations
        key = next_key(search)
        _jump(
            state.x, state.best, leader, state.mean_best, contraction, search.low, search.high, key
        )
    copy(search.x[:size], state.x)
    return size


def tell(state: State, search: Search) -> None:
    _keep_better(state.best, state.best_rank, search.x, search.rank)
    if state.generation > 0:
        search.generation += 1
    state.generation += 1


@compiled
def _column_means(x: Matrix, mean: Vector) -> None:
    fill(mean, 0.0)
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            mean[j] += x[i, j] / x.shape[0]


@kernel
def _jump(
    x: Matrix,
    best: Matrix,
    leader: Vector,
    mean_best: Vector,
    contraction: float,
    low: Vector,
    high: Vector,
    key: int,
) -> None:
    for i in prange(x.shape[0]):
        own = derive(key, i)
        for j in range(x.shape[1]):
            attractor = leader[j] + uniform(own, 3 * j) * (best[i, j] - leader[j])
            reach = (
                contraction * abs(mean_best[j] - x[i, j]) * math.log(1 - uniform(own, 3 * j + 1))
            )
            moved = attractor + (reach if uniform(own, 3 * j + 2) < 0.5 else -reach)
            x[i, j] = min(max(moved, low[j]), high[j])


@kernel
def _keep_better(best: Matrix, best_rank: IntVector, x: Matrix, rank: IntVector) -> None:
    for i in prange(best.shape[0]):
        if rank[i] < best_rank[i]:
            best_rank[i] = rank[i]
            copy(best[i], x[i])


QPSO = Method(Options, plan)
