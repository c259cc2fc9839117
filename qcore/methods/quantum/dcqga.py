"""The double-chain quantum genetic algorithm (Li and Li 2006), as others describe it.

Each chromosome of qubits gives two points: one from its cosines, alpha, and one from its sines,
beta. A block's cosine chains are asked first, and then its sine chains.
"""

import dataclasses
import math

from qcore.compiling.arrays import IntVector, Matrix, Vector, copy, fill, flat
from qcore.compiling.flags import compiled, inlined, kernel, prange
from qcore.kernels._blocks import row_blocks, rows_of
from qcore.kernels._gates import rotate
from qcore.kernels._instructions import bits_of, float_of
from qcore.kernels._math import exp, sincos_near
from qcore.kernels._random import derive, uniform, uniform_pair
from qcore.methods.generational import (
    Tiled,
    count_tiles,
    end_generation,
    repeat_row,
    share_of,
    start_tiles,
    tile_shape,
)
from qcore.methods.options import PopulationOptions, check_choice, check_real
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

_ALIGNED = 1e-7  # the sine of an angle too small to say which way to turn


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options(PopulationOptions):
    population: int = 50
    rotation: float | None = None
    mutation: float = 0.05
    undo_mutation: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rotation is not None:
            check_real("rotation", self.rotation, 0.0, math.pi / 2)
        check_real("mutation", self.mutation, 0.0, 1.0)
        check_choice("undo_mutation", self.undo_mutation, (True, False))


class State(Tiled):
    alpha: Matrix
    beta: Matrix
    last_x: Matrix  # of the cosine chains, for the differences
    last_value: Vector
    rank: IntVector  # of each chromosome's better chain
    mutated: IntVector  # the gene that has just passed the NOT gate, or -1
    slope: Matrix  # `ask` makes the turns of it, in place
    least_slopes: Matrix  # of each block
    most_slopes: Matrix
    best_rank: int
    # Tiles
    least_slope: Matrix
    slope_scale: Matrix  # 1 / (the most - the least)
    best_alpha: Matrix
    best_beta: Matrix
    rotation: float
    mutation: float
    undoes_mutation: bool


def plan(options: Options, shape: Shape) -> Plan:
    size, genes = options.population, shape.variables
    default = 500 if genes <= 2 else 3000
    generations = options.count_generations(shape, default=default, first=2 * size, each=2 * size)
    # The usual step would not cross the box in a short budget, so it grows to cover as much.
    haste = max(default / generations, 1.0) if options.generations is None else 1.0
    rotation = min(0.001 * haste, 0.1) * math.pi if options.rotation is None else options.rotation
    tiles = "low", "high", "least_slope", "slope_scale", "best_alpha", "best_beta"
    state = State.blueprint(
        **dict.fromkeys(("alpha", "beta", "last_x", "slope"), (size, genes)),
        **dict.fromkeys(("least_slopes", "most_slopes"), (count_tiles(size, genes), genes)),
        **dict.fromkeys(tiles, tile_shape(size, genes)),
        **dict.fromkeys(("last_value", "rank", "mutated"), size),
        generations=generations,
        rotation=rotation,
        mutation=options.mutation,
        undoes_mutation=options.undo_mutation,
    )
    hooks, evaluations = Hooks(start, ask, tell), 2 * size * (generations + 1)
    return make_plan(state, hooks, capacity=2 * size, evaluations=evaluations, wide=True)


def start(state: State, search: Search) -> None:
    start_tiles(state, search)
    fill(state.mutated, -1)
    fill(state.last_value, math.nan)
    state.best_rank, state.generation = WORST_RANK, 0


def ask(state: State, search: Search) -> int:
    if state.generation > state.generations:
        return 0
    key = next_key(search)
    if state.generation == 0:
        next_key(search)  # unused, but a seed keeps its results
    _evolve(state, search, key)
    return int(2 * state.rank.size)


def tell(state: State, search: Search) -> None:
    _judge(state, search)
    end_generation(state, search)


@inlined
def _amplitudes(x: float, search: Search, j: int) -> tuple[float, float]:
    """The amplitude that stands for `x`, and the size of the other."""
    own = 2.0 * share_of(x, search.low[j], search.high[j]) - 1.0
    return own, math.sqrt((1.0 - own) * (1.0 + own))


@kernel
def _evolve(state: State, search: Search, key: int) -> None:
    for block in prange(row_blocks(state.alpha)):
        _evolve_block(state, search, key, block)


@compiled
def _scatter(state: State, search: Search, key: int, first: int, end: int) -> None:
    """The user's starts, then qubits at random angles."""
    genes = state.alpha.shape[1]
    alpha, beta = flat(state.alpha[first:end]), flat(state.beta[first:end])
    for k in range(alpha.size):
        beta[k], alpha[k] = sincos_near(2.0 * math.pi * uniform(key, first * genes + k))
    for i in range(first, min(end, search.starts.shape[0])):
        for j in range(genes):
            state.alpha[i, j], state.beta[i, j] = _amplitudes(search.starts[i, j], search, j)
    fill(state.last_x[first:end], 0.0)


@compiled
def _evolve_block(state: State, search: Search, key: int, block: int) -> None:
    first, end = rows_of(block, state.alpha)
    alpha, beta = flat(state.alpha[first:end]), flat(state.beta[first:end])
    if state.generation == 0:
        _scatter(state, search, key, first, end)
    else:
        key, turn = derive(key, block), flat(state.slope[first:end])
        _choose_turns(state, alpha, beta, key, turn)
        rotate(alpha, beta, turn)
        for i in range(first, end):
            chance, place = uniform_pair(key, i)
            state.mutated[i] = int(place * state.alpha.shape[1]) if chance < state.mutation else -1
            _not_gate(state, i)
    by_cosine, by_sine = flat(search.x[2 * first : first + end]), flat(search.x[first + end :])
    low, high = flat(state.low), flat(state.high)
    for k in range(alpha.size):
        bottom, half = low[k], 0.5 * (high[k] - low[k])
        by_cosine[k], by_sine[k] = bottom + half * (1.0 + alpha[k]), bottom + half * (1.0 + beta[k])


@inlined
def _choose_turns(state: State, alpha: Vector, beta: Vector, coins: int, turn: Vector) -> None:
    """Towards the best, and less far where the slope, which comes in `turn`, is steep."""
    lowest, scale, rotation = flat(state.least_slope), flat(state.slope_scale), state.rotation
    best_alpha, best_beta = flat(state.best_alpha), flat(state.best_beta)
    for k in range(turn.size):
        turn[k] = rotation * exp((lowest[k] - turn[k]) * scale[k])
    for k in range(turn.size):
        gap = alpha[k] * best_beta[k] - beta[k] * best_alpha[k]
        # Either way, if the qubit is the best's. Its last bit parts genes that share a coin.
        coin = float_of(((coins >> (k & 63)) ^ bits_of(alpha[k])) << 63)
        turn[k] = math.copysign(turn[k], gap if abs(gap) > _ALIGNED else coin)


@inlined
def _not_gate(state: State, i: int) -> None:
    j = state.mutated[i]
    if j >= 0:
        state.alpha[i, j], state.beta[i, j] = state.beta[i, j], state.alpha[i, j]


@kernel
def _judge(state: State, search: Search) -> None:
    _follow_the_best(state, search)
    for block in prange(row_blocks(state.alpha)):
        _judge_block(state, search, block)
    _spread_slopes(state)


@compiled
def _follow_the_best(state: State, search: Search) -> None:
    """Take the qubits nearest the chromosome's own that give the point, which may be repaired."""
    best = least(search.rank, search.count)
    if search.rank[best] > state.best_rank:
        return
    state.best_rank = search.rank[best]
    first, end = rows_of(best // (2 * state.low.shape[0]), state.alpha)
    if best < first + end:
        shown, hidden, signs = state.best_alpha, state.best_beta, state.beta[best - first]
    else:
        shown, hidden, signs = state.best_beta, state.best_alpha, state.alpha[best - end]
    for j in range(signs.size):
        shown[0, j], other = _amplitudes(search.x[best, j], search, j)
        hidden[0, j] = math.copysign(other, signs[j])
    repeat_row(shown, shown[0])
    repeat_row(hidden, hidden[0])


@compiled
def _judge_block(state: State, search: Search, block: int) -> None:
    """Estimate the slopes, by differences between this generation and the last."""
    first, end = rows_of(block, state.alpha)
    for i in range(first, end):
        rank = min(search.rank[first + i], search.rank[end + i])
        # Turning a harmful mutation back would take hundreds of generations.
        if state.undoes_mutation and state.mutated[i] >= 0 and rank > state.rank[i]:
            _not_gate(state, i)
        else:
            state.rank[i] = rank
        fill(state.slope[i], search.value[first + i] - state.last_value[i])
        state.last_value[i] = search.value[first + i]
    slope, now, last = (
        flat(state.slope[first:end]),
        flat(search.x[2 * first :]),
        flat(state.last_x[first:end]),
    )
    for k in range(slope.size):
        steepness = abs(slope[k] / (now[k] - last[k]))
        slope[k], last[k] = steepness if steepness < math.inf else 0.0, now[k]
    slopes = state.slope[first:end]
    _extremes(slopes, slopes, state.least_slopes[block], state.most_slopes[block])


@compiled
def _extremes(lows: Matrix, highs: Matrix, lowest: Vector, highest: Vector) -> None:
    copy(lowest, lows[0])
    copy(highest, highs[0])
    for i in range(1, lows.shape[0]):
        low, high = lows[i], highs[i]
        for j in range(lowest.size):
            lowest[j], highest[j] = min(lowest[j], low[j]), max(highest[j], high[j])


@compiled
def _spread_slopes(state: State) -> None:
    lowest, scale = state.least_slope[0], state.slope_scale[0]
    _extremes(state.least_slopes, state.most_slopes, lowest, scale)
    for j in range(scale.size):
        inverse = 1.0 / (scale[j] - lowest[j])
        scale[j] = inverse if inverse < math.inf else 0.0
    repeat_row(state.least_slope, lowest)
    repeat_row(state.slope_scale, scale)


DCQGA = Method(Options, plan, revision=2)
