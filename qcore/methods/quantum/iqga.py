"""A real-coded quantum genetic algorithm on subintervals (Gao and Gu 2012).

Each individual holds an angle θ for each subinterval of each variable, which stands for the point
sin²θ of the way across it.
"""

import dataclasses
import math

import numpy as np

from qcore.compiling.arrays import Cube, IntMatrix, IntVector, Matrix, Vector, copy, fill, flat
from qcore.compiling.flags import compiled, inlined, kernel, prange
from qcore.kernels._blocks import (
    BLOCK,
    as_row,
    count_blocks,
    part,
    row_blocks,
    rows_of,
    scratch,
    span,
)
from qcore.kernels._bulk_random import bulk_uniform
from qcore.kernels._gates import rotate
from qcore.kernels._instructions import nearest
from qcore.kernels._math import exp, sincos_within_right_angle
from qcore.kernels._observation import observe
from qcore.kernels._random import derive
from qcore.methods.generational import (
    Tiled,
    angle_of,
    end_generation,
    share_of,
    tile_shape,
)
from qcore.methods.options import PopulationOptions, check_choice, check_real, check_whole
from qcore.methods.population import least, sort_by_rank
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

_QUARTER_TURN = math.pi / 2
_DEPTH = -math.log(1e-9)  # of the least rotation in the last generation, below a quarter turn


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options(PopulationOptions):
    population: int = 10
    intervals: int = 3
    mutated: float = 1.0
    diagonal: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_whole("intervals", self.intervals, 1)
        check_real("mutated", self.mutated, 0.0, 1.0)
        check_choice("diagonal", self.diagonal, (True, False))


class State(Tiled):
    """A gene is a variable, or all of them on the diagonal. The box is the best's subintervals."""

    angle: Matrix  # each individual's, in the subintervals where the best point lies
    elsewhere: Cube  # and in the others: individuals by subintervals by genes
    # For each trial: which gene it turns, and to where.
    which: IntMatrix
    turned: Matrix
    width: Vector  # of a subinterval

    best_x: Vector
    best_rank: int
    best_interval: IntVector
    former_interval: IntVector  # what `angle` holds, until the individuals have caught up
    has_moved: bool
    best_angle: Matrix  # this and the next two are tiles
    best_alpha: Matrix
    best_beta: Matrix

    spared: int  # how many of the best individuals do not mutate
    rank: IntVector
    order: IntVector
    reach: Vector  # of each individual's mutations, in radians


def plan(options: Options, shape: Shape) -> Plan:
    size, intervals = options.population, options.intervals
    genes, trials = 1 if options.diagonal else shape.variables, size * intervals
    generations = options.count_generations(shape, default=1000, first=intervals, each=trials)
    tiles = "low", "high", "best_angle", "best_alpha", "best_beta"
    state = State.blueprint(
        **dict.fromkeys(("width", "best_x", "best_interval", "former_interval"), genes),
        **dict.fromkeys(("which", "turned"), (size, intervals)),
        **dict.fromkeys(("rank", "order", "reach"), size),
        **dict.fromkeys(tiles, tile_shape(size, genes)),
        angle=(size, genes),
        elsewhere=(size, intervals, genes),
        spared=size - math.ceil(options.mutated * size),
        generations=generations,
    )
    hooks, evaluations = Hooks(start, ask, tell), intervals + trials * generations
    return make_plan(
        state, hooks, capacity=trials, evaluations=evaluations, wide=True, quick_tell=True
    )


def start(state: State, search: Search) -> None:
    # Eq. 10: everything starts in the middle of its subinterval.
    fill(state.angle, math.pi / 4)
    fill(state.elsewhere, math.pi / 4)
    fill(state.former_interval, 0)
    fill(state.best_x, math.nan)
    fill(state.reach, _QUARTER_TURN)
    for j in range(state.width.size):
        state.width[j] = (search.high[j] - search.low[j]) / state.elsewhere.shape[1]
    if search.starts.shape[0] > 0:
        _follow(state, search, search.best_x, search.best_rank)
    else:
        _follow(state, search, search.low, WORST_RANK)
    state.generation = 0


def ask(state: State, search: Search) -> int:
    size, intervals, _ = state.elsewhere.shape
    if state.generation > state.generations:
        return 0
    if state.generation == 0:
        _ask_middles(search, intervals)
        return int(intervals)
    _evolve(state, search, next_key(search))
    return int(size * intervals)


def tell(state: State, search: Search) -> None:
    best = least(search.rank, search.count)
    if search.rank[best] <= state.best_rank:
        _follow(state, search, search.x[best], search.rank[best])
    if state.spared > 0 and state.generation > 0:
        _spare_the_best(state, search)
    end_generation(state, search)


@compiled
def _ask_middles(search: Search, intervals: int) -> None:
    for m in range(intervals):
        for j in range(search.low.size):
            width = (search.high[j] - search.low[j]) / intervals
            search.x[m, j] = search.low[j] + (m + 0.5) * width


@compiled
def _follow(state: State, search: Search, x: Vector, rank: int) -> None:
    """Make `x` the best point (eq. 11)."""
    _, intervals, genes = state.elsewhere.shape
    state.best_rank = rank
    for j in range(genes):
        if x[j] != state.best_x[j]:
            place = share_of(x[j], search.low[j], search.high[j]) * intervals
            m = min(int(place), intervals - 1)
            state.best_x[j], state.best_interval[j] = x[j], m
            state.has_moved |= m != state.former_interval[j]
            angle, low = angle_of(place - m), search.low[j] + m * state.width[j]
            alpha, beta = math.sqrt(1.0 - (place - m)), math.sqrt(place - m)
            for i in range(state.low.shape[0]):
                state.low[i, j], state.high[i, j] = low, low + state.width[j]
                state.best_angle[i, j] = angle
                state.best_alpha[i, j], state.best_beta[i, j] = alpha, beta


@compiled
def _spare_the_best(state: State, search: Search) -> None:
    """Step 5 mutates only the poor individuals. Each is as good as its best trial."""
    size, intervals, _ = state.elsewhere.shape
    for i in range(size):
        trials = search.rank[i * intervals :]
        state.rank[i] = trials[least(trials, intervals)]
    sort_by_rank(state.order, state.rank, size)
    for place in range(size):
        state.reach[state.order[place]] = 0.0 if place < state.spared else _QUARTER_TURN


@kernel
def _evolve(state: State, search: Search, key: int) -> None:
    for block in prange(row_blocks(state.angle)):
        _evolve_block(state, search, derive(key, block), block)
    _note_caught_up(state)


@inlined
def _note_caught_up(state: State) -> None:
    copy(state.former_interval, state.best_interval)
    state.has_moved = False


@compiled
def _evolve_block(state: State, search: Search, key: int, block: int) -> None:
    first, end = rows_of(block, state.angle)
    if state.has_moved:
        _bring_forward(state, first, end)
    genes, intervals = state.width.size, state.elsewhere.shape[1]
    angle, points = flat(state.angle[first:end]), flat(search.x[first * intervals :])
    for piece in range(count_blocks(angle.size, BLOCK)):  # one, unless a row is very long
        _cross(state, angle, points, *span(piece, BLOCK, angle.size))
    _mutate(state, search, key, first, end)
    if genes < search.low.size:
        for trial in range(first * intervals, end * intervals):
            _onto_diagonal(search, search.x[trial])


@inlined
def _bring_forward(state: State, first: int, end: int) -> None:
    """Put into `angle` the angles of the subintervals that the best point has moved to."""
    for j in range(state.width.size):
        old, new = state.former_interval[j], state.best_interval[j]
        if new != old:
            for i in range(first, end):
                state.elsewhere[i, old, j] = state.angle[i, j]
                state.angle[i, j] = state.elsewhere[i, new, j]


@compiled
def _cross(state: State, angles: Vector, points: Vector, start: int, stop: int) -> None:
    """Each qubit is the best's, turned by what is left of the gap; so no rounding builds up."""
    size = stop - start
    angle, best = part(angles, start, size), part(state.best_angle, start, size)
    alpha, beta = part(scratch(np.float64), 0, size), part(scratch(np.float64), 0, size)
    turn = part(scratch(np.float64), 0, size)
    for k in range(size):
        gap = angle[k] - best[k]  # eq. 12
        turn[k] = left = gap * sincos_within_right_angle(gap)[0] ** 2  # eq. 13
        angle[k] = best[k] + left
    copy(alpha, part(state.best_alpha, start, size))
    copy(beta, part(state.best_beta, start, size))
    rotate(alpha, beta, turn)
    low, high = part(state.low, start, size), part(state.high, start, size)
    observe(as_row(alpha), as_row(beta), 1.0, low, high, 0, as_row(part(points, start, size)))


@compiled
def _mutate(state: State, search: Search, key: int, first: int, end: int) -> None:
    """One trial in each subinterval: the individual with one gene rotated there (eq. 14)."""
    _, intervals, genes = state.elsewhere.shape
    which, turned = state.which, state.turned
    genes_key, turns_key = derive(key, 0), derive(key, 1)
    depth = _DEPTH * state.generation / state.generations
    for i in range(first, end):
        for m in range(intervals):
            draw = (i - first) * intervals + m
            which[i, m] = j = int(bulk_uniform(genes_key, draw) * genes)
            signed = 2.0 * bulk_uniform(turns_key, draw) - 1.0
            if m == state.best_interval[j]:
                turn = math.copysign(state.reach[i], signed) * exp(-depth * abs(signed))
                state.angle[i, j] = turned[i, m] = _folded(state.angle[i, j] + turn)
            else:
                turn = state.reach[i] * signed
                state.elsewhere[i, m, j] = turned[i, m] = _folded(state.elsewhere[i, m, j] + turn)
    shares = flat(turned[first:end])
    for k in range(shares.size):
        shares[k] = sincos_within_right_angle(shares[k])[0] ** 2
    # The block's points lie packed where its trials begin, so they are spread from the back.
    points = flat(search.x[first * intervals :])
    for i in range(end - 1, first - 1, -1):
        for m in range(intervals - 1, -1, -1):
            trial, j = search.x[i * intervals + m], which[i, m]
            copy(trial[:genes], part(points, (i - first) * genes, genes))
            trial[j] = search.low[j] + state.width[j] * (m + turned[i, m])


@inlined
def _folded(angle: float) -> float:
    """The angle from 0 to π/2 with the same sin²."""
    return abs(angle - math.pi * float(nearest(angle * (1.0 / math.pi))))


@inlined
def _onto_diagonal(search: Search, x: Vector) -> None:
    share = share_of(x[0], search.low[0], search.high[0])
    for j in range(1, x.size):
        x[j] = search.low[j] + (search.high[j] - search.low[j]) * share


IQGA = Method(Options, plan, revision=3)
