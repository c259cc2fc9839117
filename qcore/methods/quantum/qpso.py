"""Quantum-behaved particle swarm (Sun, Feng and Xu 2004)."""

import dataclasses

import numpy as np

from qcore.compiling.arrays import IntVector, Matrix, Vector, copy, fill, flat
from qcore.compiling.flags import compiled, kernel, prange
from qcore.kernels._blocks import BLOCK, row_blocks, rows_of, scratch
from qcore.kernels._bulk_random import as_laplace, as_uniform, fill_draws
from qcore.kernels._lanes import Lanes
from qcore.kernels._lanewise import lanewise
from qcore.kernels._random import derive
from qcore.methods.generational import (
    Tiled,
    count_tiles,
    end_generation,
    keep_better,
    repeat_row,
    start_tiles,
    tile_shape,
)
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


class State(Tiled):
    x: Matrix
    best: Matrix
    best_rank: IntVector
    sums: Matrix  # of each block's bests
    leader: Matrix  # a tile of the swarm's best
    mean_best: Matrix  # a tile too


def plan(options: Options, shape: Shape) -> Plan:
    size = options.population
    generations = options.count_generations(shape, default=2000, first=size, each=size)
    swarm = (size, shape.variables)
    state = State.blueprint(
        **dict.fromkeys(("low", "high", "leader", "mean_best"), tile_shape(*swarm)),
        x=swarm,
        best=swarm,
        best_rank=size,
        sums=(count_tiles(*swarm), shape.variables),
        generations=generations,
    )
    hooks = Hooks(start, ask, tell)
    return make_plan(state, hooks, capacity=size, evaluations=size * (generations + 1), wide=True)


def start(state: State, search: Search) -> None:
    first_population(state.x, search)
    copy(state.best, state.x)
    start_tiles(state, search)
    fill(state.best_rank, WORST_RANK)
    state.generation = 0


def ask(state: State, search: Search) -> int:
    size = state.x.shape[0]
    if state.generation > state.generations:
        return 0
    if state.generation == 0:
        copy(search.x[:size], state.x)
    else:
        _jump(state, search, next_key(search))
    return int(size)


def tell(state: State, search: Search) -> None:
    _remember(state, search)
    end_generation(state, search)


@compiled
def _add_rows(rows: Matrix, weight: float, total: Vector) -> None:
    fill(total, 0.0)
    for i in range(rows.shape[0]):
        row = rows[i]
        for j in range(total.size):
            total[j] += weight * row[j]


@kernel
def _remember(state: State, search: Search) -> None:
    for block in prange(row_blocks(state.x)):
        _remember_block(state, search, block)


@compiled
def _remember_block(state: State, search: Search, block: int) -> None:
    first, end = rows_of(block, state.x)
    best = state.best[first:end]
    keep_better(best, state.best_rank[first:end], search.x[first:end], search.rank[first:end])
    _add_rows(best, 1.0 / state.best_rank.size, state.sums[block])


@kernel
def _jump(state: State, search: Search, key: int) -> None:
    _spread_guides(state)
    for block in prange(row_blocks(state.x)):
        _jump_block(state, search, derive(key, block), block)


@compiled
def _spread_guides(state: State) -> None:
    _add_rows(state.sums, 1.0, state.mean_best[0])
    repeat_row(state.mean_best, state.mean_best[0])
    repeat_row(state.leader, state.best[least(state.best_rank, state.best_rank.size)])


@compiled
def _jump_block(state: State, search: Search, key: int, block: int) -> None:
    first, end = rows_of(block, state.x)
    x, best, drawn = (
        flat(state.x[first:end]),
        flat(state.best[first:end]),
        flat(search.x[first:end]),
    )
    leader, mean_best = flat(state.leader), flat(state.mean_best)
    low, high = flat(state.low), flat(state.high)
    contraction = 1.0 - 0.5 * state.generation / state.generations
    draws = scratch(np.int32)
    for k in range(0, x.size, BLOCK):  # more than once only for a very long row
        now, new = x[k : k + BLOCK], drawn[k : k + BLOCK]
        fill_draws(draws[: now.size], derive(key, 0), k)
        _reach((new,), (draws,))
        fill_draws(draws[: now.size], derive(key, 1), k)
        guides = best[k:], leader[k:], mean_best[k:]
        _move((now, new), (now, new, draws, contraction, *guides, low[k:], high[k:]))


_reach = lanewise(16)(lambda draw: (as_laplace(draw),))


@lanewise(8)
def _move(
    x: Lanes,
    reach: Lanes,
    draw: Lanes,
    contraction: Lanes,
    best: Lanes,
    leader: Lanes,
    mean_best: Lanes,
    low: Lanes,
    high: Lanes,
) -> tuple[Lanes, Lanes]:
    attractor = as_uniform(draw).fma(best - leader, leader)
    x = abs(mean_best - x).fma(contraction * reach, attractor)
    x = (x > low).choose(x, low)
    x = (x < high).choose(x, high)
    return x, x


QPSO = Method(Options, plan, revision=3)
