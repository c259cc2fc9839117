"""CPSO-QM: a particle swarm on the phases of qubits (Lv, Chen and Yu 2008)."""

import dataclasses
import math

import numpy as np

from qcore.compiling.arrays import ByteVector, IntVector, Matrix, Vector, copy, fill, flat
from qcore.compiling.flags import compiled, inlined, kernel, prange
from qcore.kernels._blocks import BLOCK, as_row, row_blocks, rows_of, scratch
from qcore.kernels._bulk_random import STEP, fill_draws
from qcore.kernels._lanes import Lanes
from qcore.kernels._lanewise import lanewise
from qcore.kernels._observation import observe
from qcore.kernels._random import derive, uniform_pair
from qcore.methods.generational import (
    Tiled,
    angle_of,
    end_generation,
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

# sin(r) / (r √2) and cos(r) / √2 in r², for |r| <= π/4
_ODD = (
    0.7071067811865445,
    -0.1178511301974045,
    0.005892556503202071,
    -0.00014029891825599692,
    1.948451961325502e-06,
    -1.750553058651064e-08,
)
_EVEN = (
    0.7071067811865475,
    -0.35355339059326846,
    0.029462782549302045,
    -0.0009820927503108275,
    1.7537364368748632e-05,
    -1.9484492737156945e-07,
    1.4587934190818916e-09,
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
    best_phase: Matrix
    best_rank: IntVector
    has_gained: ByteVector  # its phase is its best, and is copied by the thread that next flies it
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
        **dict.fromkeys(("phase", "velocity", "best_phase"), swarm),
        **dict.fromkeys(("low", "high", "leader"), tile_shape(*swarm)),
        best_rank=size,
        has_gained=size,
        asked=swarm if shape.has_repair else None,
        generations=generations,
        w=options.w,
        c1=options.c1,
        c2=options.c2,
        p=options.p,
    )
    hooks = Hooks(start, ask, tell)
    return make_plan(
        state,
        hooks,
        capacity=size,
        evaluations=size * (generations + 1),
        wide=True,
        quick_tell=True,
    )


def start(state: State, search: Search) -> None:
    start_tiles(state, search)
    fill(state.best_rank, WORST_RANK)
    fill(state.has_gained, 0)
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
    copy(state.asked, x)
    return int(size)


def tell(state: State, search: Search) -> None:
    if state.asked.size:
        _encode(state.phase, search.x[: state.asked.shape[0]], state.asked, state.p, search)
    _note_gains(state, search.rank)
    end_generation(state, search)


@compiled
def _note_gains(state: State, rank: IntVector) -> None:
    best_rank, has_gained, is_first = state.best_rank, state.has_gained, state.generation == 0
    for i in range(best_rank.size):
        has_gained[i] = is_first | (rank[i] < best_rank[i])
        best_rank[i] = min(best_rank[i], rank[i])
    leader = least(best_rank, best_rank.size)
    repeat_row(state.leader, (state.phase if has_gained[leader] else state.best_phase)[leader])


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
    for block in prange(row_blocks(state.phase)):
        _fly_block(state, search, derive(key, block), block)


@compiled
def _fly_block(state: State, search: Search, key: int, block: int) -> None:
    first, end = rows_of(block, state.phase)
    for i in range(first, end):
        if state.has_gained[i]:
            copy(state.best_phase[i], state.phase[i])
    phases, velocities = flat(state.phase[first:end]), flat(state.velocity[first:end])
    best, x = flat(state.best_phase[first:end]), flat(search.x[first:end])
    leader, low, high = flat(state.leader), flat(state.low), flat(state.high)
    alpha, beta, draws = scratch(np.float64), scratch(np.float64), scratch(np.int32)
    # The first turn is the random one that the particles were born with.
    w, c1, c2 = (1.0, 0.0, 0.0) if state.generation == 1 else (state.w, state.c1, state.c2)
    for k in range(0, x.size, BLOCK):  # more than once only for a very long row
        phase, velocity = phases[k : k + BLOCK], velocities[k : k + BLOCK]
        if state.generation == 0:
            _scatter(phase, velocity, derive(key, k))
        else:
            fill_draws(draws[: phase.size], derive(key, k), 0)
            _turn((phase, velocity), (phase, velocity, best[k:], leader[k:], draws, w, c1, c2))
        a, b = alpha[: phase.size], beta[: phase.size]
        amplitudes((a, b), (phase,))
        out = as_row(x[k : k + BLOCK])
        observe(as_row(a), as_row(b), state.p, low[k:], high[k:], derive(key, k + 1), out)


@inlined
def _scatter(phase: Vector, velocity: Vector, key: int) -> None:
    for k in range(phase.size):
        cosine, velocity[k] = uniform_pair(key, k)
        phase[k] = math.acos(cosine)


@lanewise(8)
def _turn(
    phase: Lanes,
    velocity: Lanes,
    best: Lanes,
    leader: Lanes,
    draw: Lanes,
    w: Lanes,
    c1: Lanes,
    c2: Lanes,
) -> tuple[Lanes, Lanes]:
    # r1 and r2 are the upper and the lower 16 bits of a draw.
    upper = draw * 2.0**-16
    own = draw.fma(c1 * STEP, 0.5 * c1)
    social = (upper - upper.intrinsic("floor")) * c2
    turn = social.fma(leader - phase, own.fma(best - phase, w * velocity))  # eq. 7
    # The gate of eq. 8 adds to the phase, and the arctangent of eq. 3 wraps it.
    phase = phase + turn
    return (phase * (1.0 / math.pi)).intrinsic("rint").fma(-math.pi, phase), turn


@lanewise(16)
def amplitudes(phase: Lanes) -> tuple[Lanes, Lanes]:
    """cos φ and |sin φ| for |φ| <= π/2, to 3e-15. Their signs are never observed."""
    r = abs(phase) - math.pi / 4
    square = r * r
    odd, even = square.polynomial(_ODD), square.polynomial(_EVEN)
    return (-r).fma(odd, even), r.fma(odd, even)


CPSO = Method(Options, plan, revision=4)
