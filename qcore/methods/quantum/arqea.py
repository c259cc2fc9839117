"""ARQEA: real-coded quantum evolution with two alleles a gene (Zhang, Qian, Peng and Wang 2016).

Alleles are shares of their variable's range. The one nearer the best point is the superior one.
"""

import dataclasses
import math

import numpy as np

from qcore.compiling.arrays import IntVector, Matrix, Vector, fill, flat
from qcore.compiling.flags import compiled, inlined, kernel, prange
from qcore.kernels._blocks import BLOCK, row_blocks, rows_of, scratch
from qcore.kernels._bulk_random import STEP, fill_draws
from qcore.kernels._gates import turn_and_hold
from qcore.kernels._instructions import choose
from qcore.kernels._lanes import Lanes
from qcore.kernels._lanewise import lanewise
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
from qcore.methods.quantum.rare import pick_places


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
    best: Matrix  # a tile
    best_rank: int
    guidance: float
    eta: float
    contraction: float
    sine: float  # of the rotation
    cosine: float
    epsilon: float


def plan(options: Options, shape: Shape) -> Plan:
    size, genes = options.population, shape.variables
    default = 500 if genes <= 2 else 3000
    generations = options.count_generations(shape, default=default, first=size, each=size)
    # A trial succeeds only if the individual's other genes stay put, so both rates fall with d.
    contraction = 0.5 / max(genes - 1, 1) if options.contraction is None else options.contraction
    epsilon = 0.3 / genes if options.epsilon is None else options.epsilon
    state = State.blueprint(
        **dict.fromkeys(("first", "second", "alpha", "beta"), (size, genes)),
        **dict.fromkeys(("low", "high", "best"), tile_shape(size, genes)),
        generations=generations,
        guidance=options.guidance,
        eta=options.eta,
        contraction=contraction,
        sine=math.sin(options.rotation),
        cosine=math.cos(options.rotation),
        epsilon=epsilon,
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
    firsts, seconds = flat(state.first[top:end]), flat(state.second[top:end])
    alphas, betas = flat(state.alpha[top:end]), flat(state.beta[top:end])
    points, low, high = flat(search.x[top:end]), flat(state.low), flat(state.high)
    best, bits = flat(state.best), scratch(np.uint8)
    for k in range(0, points.size, BLOCK):  # more than once only for a very long row
        first, second = firsts[k : k + BLOCK], seconds[k : k + BLOCK]
        alpha, beta, x = alphas[k : k + BLOCK], betas[k : k + BLOCK], points[k : k + BLOCK]
        if state.generation == 0:
            _scatter(first, second, alpha, beta, derive(key, k))
        else:
            _move(state, (first, second, alpha, beta), best[k:], scale, derive(key, k))
        observe_bits(beta, derive(key, k + 1), bits[: x.size])
        _express((x,), (first, second, bits, low[k:], high[k:]))


@inlined
def _scatter(first: Vector, second: Vector, alpha: Vector, beta: Vector, key: int) -> None:
    for k in range(first.size):
        first[k], second[k] = uniform_pair(key, k)
    fill(alpha, math.sqrt(0.5))
    fill(beta, math.sqrt(0.5))


@inlined
def _move(state: State, genes: tuple[Vector, ...], best: Vector, scale: float, key: int) -> None:
    """Few superior alleles contract, so those are set aside while all the rest move."""
    first, second = genes[0], genes[1]
    places, contracted, draws = scratch(np.int32), scratch(np.float64), scratch(np.int32)
    picked = pick_places(first.size, state.contraction, derive(key, 0), places)
    count = _gather_near(first, second, best, state.eta * scale, places[:picked], contracted)
    fill_draws(draws[:count], derive(key, 1), 0)
    _contract((contracted[:count],), (contracted, draws, scale))
    gate = state.sine, state.cosine, math.sqrt(state.epsilon), math.sqrt(1.0 - state.epsilon)
    if state.generation % 2:
        _guide_both(genes, (*genes, best, state.guidance, *gate))
    else:
        fill_draws(draws[: first.size], derive(key, 2), 0)
        _guide_superior(genes, (draws, scale, *genes, best, state.guidance, *gate))
    for k in range(count):
        place, is_second = places[k] >> 1, places[k] & 1 == 1
        first[place] = choose(is_second, first[place], contracted[k])
        second[place] = choose(is_second, contracted[k], second[place])


@inlined
def _gather_near(
    first: Vector, second: Vector, best: Vector, near: float, places: IntVector, superior: Vector
) -> int:
    """Keep the places whose superior allele is near the best, with a last bit for which it is."""
    count = 0
    for place in places:
        one, other, goal = first[place], second[place], best[place]
        is_second = abs(goal - other) < abs(goal - one)
        allele = choose(is_second, other, one)
        places[count], superior[count] = 2 * place + is_second, allele
        count += abs(goal - allele) <= near
    return count


def _contracted(allele: Lanes, draw: Lanes, scale: Lanes) -> Lanes:
    """Eq. 5: a random share of the way to the upper bound or to the lower."""
    step = draw * (2.0 * STEP * scale)
    moved: Lanes = abs(step).fma(-allele, allele) + (step > 0.0).choose(step, 0.0)
    return moved


_contract = lanewise(4)(lambda allele, draw, scale: (_contracted(allele, draw, scale),))


def _second_is_superior(first: Lanes, second: Lanes, best: Lanes) -> Lanes:
    is_nearer: Lanes = abs(best - second) < abs(best - first)
    return is_nearer


def _guided(*arguments: Lanes) -> tuple[Lanes, ...]:
    """Both alleles take the step of eq. 4, and the qubit passes the gates of eqs. 6 and 7."""
    first, second, alpha, beta, best, guidance, sine, *gate = arguments
    sine = _second_is_superior(first, second, best).choose(sine, -sine)
    alleles = (guidance.fma(best - allele, allele) for allele in (first, second))
    return *alleles, *turn_and_hold(alpha, beta, sine, *gate)


_guide_both = lanewise(8)(_guided)


@lanewise(8)
def _guide_superior(draw: Lanes, scale: Lanes, *arguments: Lanes) -> tuple[Lanes, ...]:
    """The same, but that the inferior allele contracts."""
    first, second, _, _, best, *_ = arguments
    one, other, alpha, beta = _guided(*arguments)
    swapped = _second_is_superior(first, second, best)
    inferior = _contracted(swapped.choose(first, second), draw, scale)
    return swapped.choose(inferior, one), swapped.choose(other, inferior), alpha, beta


@lanewise(8)
def _express(first: Lanes, second: Lanes, bit: Lanes, low: Lanes, high: Lanes) -> tuple[Lanes]:
    return ((high - low).fma(bit.choose(second, first), low),)


ARQEA = Method(Options, plan, revision=3)
