"""A real-coded quantum genetic algorithm on subintervals (Gao and Gu 2012).

Each individual holds an angle θ for each subinterval of each variable, which stands for the point
sin²θ of the way across it.
"""

import dataclasses
import math

from qcore.compiling.arrays import Cube, IntVector, Matrix, Vector, fill, flat
from qcore.compiling.flags import compiled, inlined
from qcore.kernels._instructions import nearest
from qcore.kernels._math import exp, sincos_near
from qcore.kernels._random import derive, uniform_pair
from qcore.methods.generational import (
    Generational,
    angle_of,
    end_generation,
    repeat_row,
    share_of,
)
from qcore.methods.options import PopulationOptions, check_whole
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

_QUARTER_TURN = math.pi / 2
_DEPTH = -math.log(1e-9)  # of the least rotation in the last generation, below a quarter turn


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options(PopulationOptions):
    population: int = 10
    intervals: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        check_whole("intervals", self.intervals, 1)


class State(Generational):
    angle: Matrix  # each individual's, in the subintervals where the best point lies
    elsewhere: Cube  # and in the others: individuals by subintervals by variables
    share: Matrix  # sin² of `angle`
    width: Vector  # of a subinterval
    best_interval: IntVector
    best_low: Vector  # of that subinterval
    best_angle: Vector
    best_rank: int


def plan(options: Options, shape: Shape) -> Plan:
    size, intervals, genes = options.population, options.intervals, shape.variables
    trials = size * intervals
    generations = options.count_generations(shape, default=1000, first=intervals, each=trials)
    state = State.blueprint(
        **dict.fromkeys(("width", "best_interval", "best_low", "best_angle"), genes),
        angle=(size, genes),
        share=(size, genes),
        elsewhere=(size, intervals, genes),
        generations=generations,
    )
    evaluations = intervals + trials * generations
    return make_plan(state, Hooks(start, ask, tell), capacity=trials, evaluations=evaluations)


def start(state: State, search: Search) -> None:
    # Eq. 10: everything starts in the middle of its subinterval.
    fill(state.angle, math.pi / 4)
    fill(state.elsewhere, math.pi / 4)
    fill(state.best_interval, 0)
    for j in range(state.width.size):
        state.width[j] = (search.high[j] - search.low[j]) / state.elsewhere.shape[1]
    if search.starts.shape[0] > 0:
        _follow(state, search, search.best_x, search.best_rank)
    else:
        _follow(state, search, search.low, WORST_RANK)
    state.generation = 0


def ask(state: State, search: Search) -> int:
    size, intervals, genes = state.elsewhere.shape
    if state.generation > state.generations:
        return 0
    if state.generation == 0:
        for m in range(intervals):
            for j in range(genes):
                search.x[m, j] = search.low[j] + (m + 0.5) * state.width[j]
        return int(intervals)
    _cross(state)
    key = next_key(search)
    for i in range(size):
        _mutate(state, search, i, derive(key, i))
    return int(size * intervals)


def tell(state: State, search: Search) -> None:
    best = least(search.rank, search.count)
    if search.rank[best] <= state.best_rank:
        _follow(state, search, search.x[best], search.rank[best])
    end_generation(state, search)


@compiled
def _follow(state: State, search: Search, x: Vector, rank: int) -> None:
    """Make `x` the best point (eq. 11), and bring forward the angles of its subintervals."""
    size, intervals, genes = state.elsewhere.shape
    state.best_rank = rank
    for j in range(genes):
        place = share_of(x[j], search.low[j], search.high[j]) * intervals
        old, new = state.best_interval[j], min(int(place), intervals - 1)
        state.best_interval[j], state.best_angle[j] = new, angle_of(place - new)
        state.best_low[j] = search.low[j] + new * state.width[j]
        if new != old:
            for i in range(size):
                state.elsewhere[i, old, j] = state.angle[i, j]
                state.angle[i, j] = state.elsewhere[i, new, j]


@inlined
def _cross(state: State) -> None:
    repeat_row(state.share, state.best_angle)
    angle, share = flat(state.angle), flat(state.share)
    for k in range(angle.size):
        best = share[k]
        gap = angle[k] - best  # eq. 12
        angle[k] = crossed = best + gap * sincos_near(gap)[0] ** 2  # eq. 13
        share[k] = sincos_near(crossed)[0] ** 2


@inlined
def _folded(angle: float) -> float:
    """The angle from 0 to π/2 with the same sin²."""
    return abs(angle - math.pi * float(nearest(angle * (1.0 / math.pi))))


@inlined
def _mutate(state: State, search: Search, i: int, key: int) -> None:
    """One trial in each subinterval: the individual with one gene rotated there (eq. 14)."""
    _, intervals, genes = state.elsewhere.shape
    trials = search.x[i * intervals : (i + 1) * intervals]
    point, share, low, width = trials[0], state.share[i], state.best_low, state.width
    for j in range(genes):
        point[j] = low[j] + width[j] * share[j]
    repeat_row(trials[1:], point)
    for m in range(intervals):
        which, how_far = uniform_pair(key, m)
        j, signed = int(which * genes), 2.0 * how_far - 1.0
        if m == state.best_interval[j]:
            depth = _DEPTH * state.generation / state.generations
            turn = math.copysign(_QUARTER_TURN, signed) * exp(-depth * abs(signed))
            state.angle[i, j] = angle = _folded(state.angle[i, j] + turn)
        else:
            turn = _QUARTER_TURN * signed
            state.elsewhere[i, m, j] = angle = _folded(state.elsewhere[i, m, j] + turn)
        trials[m, j] = search.low[j] + width[j] * (m + sincos_near(angle)[0] ** 2)


IQGA = Method(Options, plan)
