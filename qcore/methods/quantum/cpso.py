"""CPSO-QM: a particle swarm on the phases of qubits (Lv, Chen and Yu 2008)."""

import dataclasses
import math

from qcore.compiling.arrays import IntVector, Matrix, Vector, copy, fill, flat
from qcore.compiling.flags import compiled, kernel, prange
from qcore.kernels._blocks import count_blocks, rows_in_block, span
from qcore.kernels._instructions import nearest
from qcore.kernels._math import sincos_within_right_angle
from qcore.kernels._observation import observe
from qcore.kernels._random import advanced, derive, uniform_pair
from qcore.methods.generational import (
    Generational,
    angle_of,
    end_generation,
    keep_better,
    place_starts,
    repeat_row,
    share_of,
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


class State(Generational):
    phase: Matrix
    velocity: Matrix
    alpha: Matrix
    beta: Matrix
    best_phase: Matrix
    best_rank: IntVector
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
    fill(state.best_rank, WORST_RANK)
    state.generation = 0


def ask(state: State, search: Search) -> int:
    size = state.phase.shape[0]
    if state.generation > state.generations:
        return 0
    if state.generation > 0:
        # The first turn is the random one that the particles were born with.
        weights = (1.0, 0.0, 0.0) if state.generation == 1 else (state.w, state.c1, state.c2)
        leader = state.best_phase[least(state.best_rank, size)]
        key = next_key(search)
        _fly(
            state.phase,
            state.velocity,
            state.best_phase,
            leader,
            weights,
            key,
            state.alpha,
            state.beta,
        )
    x = search.x[:size]
    observe(state.alpha, state.beta, state.p, search.low, search.high, next_key(search), x)
    if state.generation == 0:
        place_starts(x, search.starts)
        _encode(state.phase, x[: search.starts.shape[0]], state.asked[:0], state.p, search)
        copy(state.best_phase, state.phase)
    copy(state.asked, x)
    return int(size)


def tell(state: State, search: Search) -> None:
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
def _fly(
    phase: Matrix,
    velocity: Matrix,
    best: Matrix,
    leader: Vector,
    weights: tuple[float, float, float],
    key: int,
    alpha: Matrix,
    beta: Matrix,
) -> None:
    rows, genes = phase.shape
    for block in prange(count_blocks(rows, rows_in_block(genes))):
        first, end = span(block, rows_in_block(genes), rows)
        repeat_row(alpha[first:end], leader)
        _turn(
            phase[first:end],
            velocity[first:end],
            best[first:end],
            weights,
            derive(key, block),
            alpha[first:end],
            beta[first:end],
        )


@compiled
def _turn(
    phases: Matrix,
    velocities: Matrix,
    bests: Matrix,
    weights: tuple[float, float, float],
    key: int,
    alphas: Matrix,
    betas: Matrix,
) -> None:
    """`alphas` comes in holding the leader's phases."""
    phase, velocity, best = flat(phases), flat(velocities), flat(bests)
    alpha, beta = flat(alphas), flat(betas)
    w, c1, c2 = weights
    for k in range(phase.size):
        r1, r2 = uniform_pair(key, 0)
        key = advanced(key)
        now, leader = phase[k], alpha[k]
        turn = w * velocity[k] + c1 * r1 * (best[k] - now) + c2 * r2 * (leader - now)  # eq. 7
        # The gate of eq. 8 adds to the phase, and the arctangent of eq. 3 wraps it.
        now += turn
        now -= math.pi * nearest(now * (1.0 / math.pi))
        phase[k], velocity[k] = now, turn
    for k in range(phase.size):  # in one loop, each turn would wait on too long a chain
        beta[k], alpha[k] = sincos_within_right_angle(phase[k])


CPSO = Method(Options, plan)
