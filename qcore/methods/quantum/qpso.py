"""Quantum-behaved particle swarm (Sun, Feng and Xu 2004)."""

import dataclasses

from qcore.compiling.arrays import IntVector, Matrix, Vector, copy, fill
from qcore.compiling.flags import compiled, kernel, prange
from qcore.kernels._math import log_normal_range
from qcore.kernels._random import derive, uniform_pair
from qcore.methods.generational import Generational, end_generation, keep_better
from qcore.methods.options import PopulationOptions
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


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options(PopulationOptions):
    population: int = 40


class State(Generational):
    x: Matrix
    best: Matrix
    best_rank: IntVector
    mean_best: Vector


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
    return int(size)


def tell(state: State, search: Search) -> None:
    keep_better(state.best, state.best_rank, search.x, search.rank)
    end_generation(state, search)


@compiled
def _column_means(x: Matrix, mean: Vector) -> None:
    fill(mean, 0.0)
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            mean[j] += x[i, j] * (1.0 / x.shape[0])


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
            blend, draw = uniform_pair(own, j)
            signed = 2.0 * draw - (1.0 - 2.0**-32)  # symmetric, and never zero
            attractor = leader[j] + blend * (best[i, j] - leader[j])
            reach = contraction * abs(mean_best[j] - x[i, j]) * log_normal_range(abs(signed), 0.0)
            moved = attractor + (reach if signed < 0.0 else -reach)
            x[i, j] = min(max(moved, low[j]), high[j])


QPSO = Method(Options, plan)
