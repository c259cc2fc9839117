"""ARQEA: real-coded quantum evolution with two alleles a gene (Zhang, Qian, Peng and Wang 2016).

Alleles are shares of their variable's range. The one nearer the best point is the superior one.
"""

import dataclasses
import math

from qcore.compiling.arrays import ByteMatrix, ByteVector, Matrix, Vector, fill, flat
from qcore.compiling.flags import compiled, inlined, kernel, prange
from qcore.kernels._blocks import row_blocks, rows_of
from qcore.kernels._bulk_random import bulk_uniform
from qcore.kernels._observation import observe_bits
from qcore.kernels._random import derive, uniform_pair
from qcore.methods.generational import (
    Tiled,
    end_generation,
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
from qcore.methods.quantum.turning import turn_towards


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options(PopulationOptions):
    population: int = 50
    guidance: float = 0.5
    eta: float = 0.01
    contraction: float | None = None
    rotation: float = 0.05 * math.pi
    epsilon: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_real("guidance", self.guidance, 0.0, 1.0)
        check_real("eta", self.eta, 0.0, 1.0)
        check_real("rotation", self.rotation, 0.0, math.pi / 2)
        if self.contraction is not None:
            check_real("contraction", self.contraction, 0.0, 1.0)
        if self.epsilon is not None:
            check_real("epsilon", self.epsilon, 0.0, 0.5)


class State(Tiled):
    first: Matrix  # observed with probability alpha²
    second: Matrix
    alpha: Matrix
    beta: Matrix
    second_is_superior: ByteMatrix
    shows_second: ByteMatrix
    best: Matrix  # a tile
    best_rank: int
    guidance: float
    eta: float
    contraction: float
    rotation: float
    epsilon: float


def plan(options: Options, shape: Shape) -> Plan:
    size, genes = options.population, shape.variables
    default = 500 if genes <= 2 else 3000
    generations = options.count_generations(shape, default=default, first=size, each=size)
    # A trial succeeds only if the individual's other genes stay put, so both rates fall with d.
    contraction = 0.5 / max(genes - 1, 1) if options.contraction is None else options.contraction
    epsilon = 0.3 / genes if options.epsilon is None else options.epsilon
    state = State.blueprint(
        **dict.fromkeys(
            ("first", "second", "alpha", "beta", "second_is_superior", "shows_second"),
            (size, genes),
        ),
        **dict.fromkeys(("low", "high", "best"), tile_shape(size, genes)),
        generations=generations,
        guidance=options.guidance,
        eta=options.eta,
        contraction=contraction,
        rotation=options.rotation,
        epsilon=epsilon,
    )
    hooks = Hooks(start, ask, tell)
    return make_plan(state, hooks, capacity=size, evaluations=size * (generations + 1), wide=True)


def start(state: State, search: Search) -> None:
    _scatter(state.first, state.second, next_key(search))
    fill(state.alpha, math.sqrt(0.5))
    fill(state.beta, math.sqrt(0.5))
    start_tiles(state, search)
    state.best_rank = WORST_RANK
    if search.starts.shape[0] > 0:
        _follow(state, search, search.best_x, search.best_rank)
    state.generation = 0


def ask(state: State, search: Search) -> int:
    if state.generation > state.generations:
        return 0
    # The paper's (1 - arctan(r/g))⁴ is said to fall to 0, which takes the factor 4/π.
    root = 1.0 - math.atan(state.generation / state.generations) / (math.pi / 4)
    _evolve(state, search, (root * root) * (root * root), next_key(search))
    return int(state.first.shape[0])


def tell(state: State, search: Search) -> None:
    best = least(search.rank, search.count)
    if search.rank[best] <= state.best_rank:
        _follow(state, search, search.x[best], search.rank[best])
    end_generation(state, search)


@compiled
def _scatter(first: Matrix, second: Matrix, key: int) -> None:
    for k in range(first.size):
        flat(first)[k], flat(second)[k] = uniform_pair(key, k)


@compiled
def _follow(state: State, search: Search, x: Vector, rank: int) -> None:
    state.best_rank = rank
    for j in range(x.size):
        state.best[0, j] = share_of(x[j], search.low[j], search.high[j])
    repeat_row(state.best, state.best[0])


@kernel
def _evolve(state: State, search: Search, scale: float, key: int) -> None:
    for block in prange(row_blocks(state.first)):
        _evolve_block(state, search, scale, derive(key, block), block)


@compiled
def _evolve_block(state: State, search: Search, scale: float, key: int, block: int) -> None:
    top, end = rows_of(block, state.first)
    first, second = flat(state.first[top:end]), flat(state.second[top:end])
    alpha, beta = flat(state.alpha[top:end]), flat(state.beta[top:end])
    goal, shows_second = flat(state.second_is_superior[top:end]), flat(state.shows_second[top:end])
    x, low, high = flat(search.x[top:end]), flat(state.low), flat(state.high)
    if state.generation > 0:
        if state.generation % 2 == 0:  # a loop for each case
            _move_alleles(state, first, second, scale, True, key, goal)
        else:
            _move_alleles(state, first, second, scale, False, key, goal)
        # A qubit that the gate of eq. 7 holds on the superior side would come back to its place.
        floor = math.sqrt(state.epsilon)
        for k in range(goal.size):
            of_first, of_second = alpha[k], beta[k]
            shows_second[k] = abs(of_first) <= floor if goal[k] else abs(of_second) > floor
        # Eq. 6. A turn past an axis would favour the inferior allele again.
        turn_towards(alpha, beta, shows_second, goal, state.rotation, state.epsilon, True, x)
    observe_bits(beta, derive(key, 2), shows_second)
    for k in range(x.size):
        one, other = first[k], second[k]
        x[k] = low[k] + (high[k] - low[k]) * (other if shows_second[k] else one)


@inlined
def _contracted(allele: float, draw: float, scale: float) -> float:
    signed = 2.0 * draw - 1.0
    return allele + signed * scale * (1.0 - allele if signed > 0.0 else allele)  # eq. 5


@inlined
def _move_alleles(
    state: State,
    first: Vector,
    second: Vector,
    scale: float,
    inferior_contracts: bool,
    key: int,
    second_is_superior: ByteVector,
) -> None:
    best, guidance = flat(state.best), state.guidance
    near, rate = state.eta * scale, state.contraction
    chances, draws = derive(key, 0), derive(key, 1)
    for k in range(first.size):
        goal, one, other, chance = best[k], first[k], second[k], bulk_uniform(chances, k)
        swapped = abs(other - goal) < abs(one - goal)
        superior, inferior = (other, one) if swapped else (one, other)
        contracts = (abs(superior - goal) <= near) & (chance < rate)
        # A draw that falls under the rate is uniform beneath it, and serves again for the step.
        contracted = _contracted(superior, chance * (1.0 / rate), scale)
        superior = contracted if contracts else superior + guidance * (goal - superior)  # eq. 4
        if inferior_contracts:
            inferior = _contracted(inferior, bulk_uniform(draws, k), scale)
        else:
            inferior += guidance * (goal - inferior)
        first[k], second[k] = (inferior, superior) if swapped else (superior, inferior)
        second_is_superior[k] = swapped


ARQEA = Method(Options, plan, revision=2)
