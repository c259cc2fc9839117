"""CPSO-QM: a particle swarm on the phases of qubits (Lv, Chen and Yu 2008)."""

import dataclasses
import math

from qcore.compiling.arrays import IntVector, Matrix, copy, fill, flat
from qcore.compiling.flags import compiled, inlined, kernel, prange
from qcore.kernels._blocks import as_row, row_blocks, rows_of
from qcore.kernels._bulk_random import bulk_uniform
from qcore.kernels._instructions import nearest
from qcore.kernels._math import sincos_within_right_angle
from qcore.kernels._observation import observe
from qcore.kernels._random import derive, uniform_pair
from qcore.methods.generational import (
    Tiled,
    angle_of,
    end_generation,
    keep_better,
    place_starts,
    repeat_row,
    share_of,
    start_tiles,
    tile_shape,
)
from qcore.methods.options import PopulationOptions, check_real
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


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options(PopulationOptions):
    population: int = 40
    w: float = 0.6
    c1: float = 1.6
    c2: float = 1.8
    p: float = 0.7

    def __post_init__(self) -> None:
        super().__post_init__()
        check_real("w", self.w, 0.0, 1.0)
        check_real("c1", self.c1, 0.0, 100.0)
        check_real("c2", self.c2, 0.0, 100.0)
        check_real("p", self.p, 0.0, 1.0)


class State(Tiled):
    phase: Matrix
    velocity: Matrix
    alpha: Matrix
    beta: Matrix
    best_phase: Matrix
    best_rank: IntVector
    leader: Matrix  # a tile of the swarm's best phases
    asked: Matrix  # kept only to see what `repair` changes
    w: float
    c1: float
    c2: float
    p: float


def plan(options: Options, shape: Shape) -> Plan:
    size = options.population
    generations = options.count_generations(shape, default=2000, first=size, each=size)
    swarm = (size, shape.variables)
    state = State.blueprint(
        **dict.fromkeys(("phase", "velocity", "alpha", "beta", "best_phase"), swarm),
        **dict.fromkeys(("low", "high", "leader"), tile_shape(*swarm)),
        best_rank=size,
        asked=swarm if shape.has_repair else None,
        generations=generations,
        w=options.w,
        c1=options.c1,
        c2=options.c2,
        p=options.p,
    )
    hooks = Hooks(start, ask, tell)
    return make_plan(state, hooks, capacity=size, evaluations=size * (generations + 1), wide=True)


def start(state: State, search: Search) -> None:
    _scatter(state.phase, state.velocity, state.alpha, state.beta, next_key(search))
    start_tiles(state, search)
    fill(state.best_rank, WORST_RANK)
    state.generation = 0


def ask(state: State, search: Search) -> int:
    size = state.phase.shape[0]
    if state.generation > state.generations:
        return 0
    _fly(state, search, next_key(search))
    x = search.x[:size]
    if state.generation == 0:
        place_starts(x, search.starts)
        _encode(state.phase, x[: search.starts.shape[0]], state.asked[:0], state.p, search)
        copy(state.best_phase, state.phase)
    copy(state.asked, x)
    return int(size)


def tell(state: State, search: Search) -> None:
    if state.asked.size:
        _encode(state.phase, search.x[: state.asked.shape[0]], state.asked, state.p, search)
    keep_better(state.best_phase, state.best_rank, state.phase, search.rank)
    end_generation(state, search)


@compiled
def _scatter(phase: Matrix, velocity: Matrix, alpha: Matrix, beta: Matrix, key: int) -> None:
    for k in range(phase.size):
        cosine, flat(velocity)[k] = uniform_pair(key, k)
        flat(alpha)[k], flat(beta)[k] = cosine, math.sqrt(1.0 - cosine * cosine)
        flat(phase)[k] = math.acos(cosine)


@compiled
def _encode(phase: Matrix, x: Matrix, asked: Matrix, p: float, search: Search) -> None:
    """Give each gene of `x` that is not as asked the phase most likely to be observed as it."""
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            if i >= asked.shape[0] or x[i, j] != asked[i, j]:
                share = share_of(x[i, j], search.low[j], search.high[j])
                angle = angle_of(share if p >= 0.5 else 1.0 - share)
                phase[i, j] = math.copysign(angle, phase[i, j])


@kernel
def _fly(state: State, search: Search, key: int) -> None:
    repeat_row(state.leader, state.best_phase[least(state.best_rank, state.best_rank.size)])
    for block in prange(row_blocks(state.phase)):
        _fly_block(state, search, derive(key, block), block)


@compiled
def _fly_block(state: State, search: Search, key: int, block: int) -> None:
    first, end = rows_of(block, state.phase)
    if state.generation > 0:
        _turn(state, derive(key, 0), first, end)
    alpha, beta = as_row(state.alpha[first:end]), as_row(state.beta[first:end])
    x = as_row(search.x[first:end])
    observe(alpha, beta, state.p, flat(state.low), flat(state.high), derive(key, 1), x)


@inlined
def _turn(state: State, key: int, first: int, end: int) -> None:
    phase, velocity = flat(state.phase[first:end]), flat(state.velocity[first:end])
    best, leader = flat(state.best_phase[first:end]), flat(state.leader)
    alpha, beta = flat(state.alpha[first:end]), flat(state.beta[first:end])
    # The first turn is the random one that the particles were born with.
    w, c1, c2 = (1.0, 0.0, 0.0) if state.generation == 1 else (state.w, state.c1, state.c2)
    own, social = derive(key, 0), derive(key, 1)
    for k in range(phase.size):
        now, r1, r2 = phase[k], bulk_uniform(own, k), bulk_uniform(social, k)
        turn = w * velocity[k] + c1 * r1 * (best[k] - now) + c2 * r2 * (leader[k] - now)  # eq. 7
        # The gate of eq. 8 adds to the phase, and the arctangent of eq. 3 wraps it.
        now += turn
        now -= math.pi * nearest(now * (1.0 / math.pi))
        phase[k], velocity[k] = now, turn
    for k in range(phase.size):  # in one loop, each turn would wait on too long a chain
        beta[k], alpha[k] = sincos_within_right_angle(phase[k])


CPSO = Method(Options, plan, revision=2)
