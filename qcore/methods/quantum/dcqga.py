"""The double-chain quantum genetic algorithm (Li and Li 2006), as others describe it.

Each angle gives two points: one from its cosine, and one from its sine.
"""

import dataclasses
import math

from qcore.compiling.arrays import IntVector, Matrix, Vector, copy, fill
from qcore.compiling.flags import compiled, inlined
from qcore.kernels._instructions import nearest
from qcore.kernels._math import exp, sincos_near
from qcore.kernels._random import derive, uniform, uniform_pair
from qcore.methods.generational import Generational, end_generation, share_of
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

_FULL_TURN = 2.0 * math.pi


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options(PopulationOptions):
    population: int = 50
    rotation: float | None = None
    mutation: float = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rotation is not None:
            check_real("rotation", self.rotation, 0.0, math.pi / 2)
        check_real("mutation", self.mutation, 0.0, 1.0)


class State(Generational):
    angle: Matrix
    last_x: Matrix  # of the cosine chains, for the differences
    last_value: Vector
    rank: IntVector  # of each chromosome's better chain
    mutated: IntVector  # the gene that has just passed the NOT gate, or -1
    slope: Matrix
    least_slope: Vector
    most_slope: Vector
    best_angle: Vector
    best_rank: int
    rotation: float
    mutation: float


def plan(options: Options, shape: Shape) -> Plan:
    size, genes = options.population, shape.variables
    default = 500 if genes <= 2 else 3000
    generations = options.count_generations(shape, default=default, first=2 * size, each=2 * size)
    # The usual step would not cross the box in a short budget, so it grows to cover as much.
    haste = max(default / generations, 1.0) if options.generations is None else 1.0
    rotation = min(0.001 * haste, 0.1) * math.pi if options.rotation is None else options.rotation
    state = State.blueprint(
        **dict.fromkeys(("angle", "last_x", "slope"), (size, genes)),
        **dict.fromkeys(("least_slope", "most_slope", "best_angle"), genes),
        **dict.fromkeys(("last_value", "rank", "mutated"), size),
        generations=generations,
        rotation=rotation,
        mutation=options.mutation,
    )
    evaluations = 2 * size * (generations + 1)
    return make_plan(state, Hooks(start, ask, tell), capacity=2 * size, evaluations=evaluations)


def start(state: State, search: Search) -> None:
    size, genes = state.angle.shape
    key = next_key(search)
    for i in range(size):
        for j in range(genes):
            if i < search.starts.shape[0]:
                state.angle[i, j] = math.acos(_amplitude(search.starts[i, j], search, j))
            else:
                state.angle[i, j] = _FULL_TURN * uniform(key, i * genes + j)
    fill(state.mutated, -1)
    fill(state.last_x, 0.0)
    fill(state.last_value, math.nan)
    state.best_rank, state.generation = WORST_RANK, 0


def ask(state: State, search: Search) -> int:
    size, genes = state.angle.shape
    if state.generation > state.generations:
        return 0
    if state.generation > 0:
        _turn_and_mutate(state, next_key(search))
    low, high = search.low, search.high
    for i in range(size):
        angle, by_cosine, by_sine = state.angle[i], search.x[i], search.x[size + i]
        for j in range(genes):
            sine, cosine = sincos_near(angle[j])
            by_cosine[j] = low[j] + (high[j] - low[j]) * 0.5 * (1.0 + cosine)
            by_sine[j] = low[j] + (high[j] - low[j]) * 0.5 * (1.0 + sine)
    return int(2 * size)


def tell(state: State, search: Search) -> None:
    size, genes = state.angle.shape
    best = least(search.rank, 2 * size)
    if search.rank[best] <= state.best_rank:
        # The angle nearest the chromosome's own that gives the point, which may have been repaired.
        state.best_rank = search.rank[best]
        axis = 0.0 if best < size else math.pi / 2
        for j in range(genes):
            opening = math.acos(_amplitude(search.x[best, j], search, j))
            side = _wrapped(state.angle[best % size, j] - axis)
            state.best_angle[j] = axis + math.copysign(opening, side)
    for i in range(size):
        # A mutation that harms is undone: turning it back would take hundreds of generations.
        rank, j = min(search.rank[i], search.rank[size + i]), state.mutated[i]
        if j >= 0 and rank > state.rank[i]:
            state.angle[i, j] = math.pi / 2 - state.angle[i, j]
        else:
            state.rank[i] = rank
    _estimate_slopes(state, search.x, search.value)
    end_generation(state, search)


@inlined
def _amplitude(x: float, search: Search, j: int) -> float:
    return 2.0 * share_of(x, search.low[j], search.high[j]) - 1.0


@inlined
def _wrapped(angle: float) -> float:
    return angle - _FULL_TURN * float(nearest(angle * (1.0 / _FULL_TURN)))


@compiled
def _estimate_slopes(state: State, x: Matrix, value: Vector) -> None:
    """By differences between this generation and the last."""
    lowest, highest = state.least_slope, state.most_slope
    fill(lowest, math.inf)
    fill(highest, 0.0)
    for i in range(state.slope.shape[0]):
        change, slope, now, last = (
            value[i] - state.last_value[i],
            state.slope[i],
            x[i],
            state.last_x[i],
        )
        for j in range(slope.size):
            steepness = abs(change / (now[j] - last[j]))
            slope[j] = steepness = steepness if steepness < math.inf else 0.0
            lowest[j], highest[j] = min(lowest[j], steepness), max(highest[j], steepness)
    copy(state.last_x, x)
    copy(state.last_value, value)


@compiled
def _turn_and_mutate(state: State, key: int) -> None:
    lowest, highest, best, rotation = (
        state.least_slope,
        state.most_slope,
        state.best_angle,
        state.rotation,
    )
    for i in range(state.angle.shape[0]):
        angle, slope, own = state.angle[i], state.slope[i], derive(key, i)
        for j in range(angle.size):
            spread = highest[j] - lowest[j]
            step = rotation * exp(-(slope[j] - lowest[j]) / spread if spread > 0.0 else 0.0)
            gap = _wrapped(best[j] - angle[j])
            # An angle that is already the best's turns either way.
            way = gap if abs(gap) > 1e-7 else uniform(own, j + 1) - 0.5
            angle[j] = _wrapped(angle[j] + math.copysign(step, way))
        chance, place = uniform_pair(own, 0)
        state.mutated[i] = j = int(place * angle.size) if chance < state.mutation else -1
        if j >= 0:
            angle[j] = math.pi / 2 - angle[j]  # the NOT gate


DCQGA = Method(Options, plan)
