"""L-SHADE: differential evolution that learns its rates, and shrinks its population to the end.

Equation numbers are those of Tanabe and Fukunaga (2014). Selection goes by rank. A gain that
has no size, as from an infeasible or an infinite value, counts only when there is no other.
"""

import dataclasses
import math

from qcore.compiling.arrays import IntVector, Matrix, Vector, copy, fill, flat
from qcore.compiling.flags import compiled, inlined
from qcore.kernels._instructions import choose
from qcore.kernels._math import sincos_near
from qcore.kernels._random import below, derive, fill_uniform, normal, uniform
from qcore.methods.options import check_whole
from qcore.methods.part import Part
from qcore.methods.population import first_population, sort_by_rank
from qcore.methods.protocol import Hooks, Method, Plan, Search, Shape, make_plan, next_key

_SIZE_PER_VARIABLE, _LARGEST_DEFAULT_SIZE, _LAST_SIZE = 18, 2000, 4
_ARCHIVE_RATE, _ELITE_SHARE, _MEMORY, _RATE_SPREAD = 2.6, 0.11, 6, 0.1
_ONE_GENE = -1.0  # the paper's terminal value of a crossover rate
_FIRST_CROSSOVER_IN_PORTFOLIO = 0.25  # there, CMA-ES sees to variables that act together
_LEAST_HOPE = 0.005  # the spread of the members' values, over their distance from the best


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    population: int | None = None  # at first; by default 18 d
    generations: int | None = None  # by default, as many as the budget pays for

    def __post_init__(self) -> None:
        if self.population is not None:
            check_whole("population", self.population, _LAST_SIZE)
        if self.generations is not None:
            check_whole("generations", self.generations, 1)


class State(Part):
    x: Matrix
    rank: IntVector
    value: Vector  # NaN if infeasible
    order: IntVector  # the first `alive` are the members' rows, best first
    alive: int
    archive: Matrix
    archived: int

    step: Vector  # each trial's F
    crossover: Vector  # each trial's CR
    step_memory: Vector
    crossover_memory: Vector
    least_angle: Vector  # for each slot, where F would reach zero
    next_memory: int

    began: int
    generation: int  # -1 until the first population has been told
    generations: int  # if not 0, the population shrinks over these and not over the budget
    stops_early: bool
    ended: bool


def plan_run(shape: Shape, size: int, *, generations: int = 0, stops_early: bool = True) -> Plan:
    state = State.blueprint(
        origin=shape.variables,
        size=size,
        x=(size, shape.variables),
        archive=(round(_ARCHIVE_RATE * size), shape.variables),
        step_memory=_MEMORY,
        crossover_memory=_MEMORY,
        least_angle=_MEMORY,
        generations=generations,
        stops_early=stops_early,
        **dict.fromkeys(("rank", "value", "order", "step", "crossover"), size),
    )
    evaluations = size * (generations + 1) if generations else None
    return make_plan(state, Hooks(start, ask, tell), capacity=size, evaluations=evaluations)


def plan(options: Options, shape: Shape) -> Plan:
    size = min(_SIZE_PER_VARIABLE * shape.variables, _LARGEST_DEFAULT_SIZE)
    if shape.max_evals is not None:  # a small budget still has to pay for some generations
        size = max(min(size, shape.max_evals // 50), 2 * _LAST_SIZE)
    generations = options.generations or 0
    return plan_run(shape, options.population or size, generations=generations, stops_early=False)


def start(state: State, search: Search) -> None:
    if not state.stops_early:
        state.budget = search.max_evals - search.evaluations
    fill(state.step_memory, 0.5)
    fill(state.crossover_memory, _FIRST_CROSSOVER_IN_PORTFOLIO if state.stops_early else 0.5)
    state.alive = state.size
    state.archived = state.next_memory = 0
    state.began, state.generation = search.evaluations, -1
    state.ended = state.gave_up = False


def ask(state: State, search: Search) -> int:
    alive, n = state.alive, search.low.size
    if state.ended:
        return 0
    if state.generation < 0:
        first_population(search.x[:alive], search)
        return alive
    _draw_rates(state, next_key(search))
    fill_uniform(flat(search.x[:alive]), next_key(search))  # each gene's draw for its crossover
    step_key, low, high = next_key(search), search.low, search.high
    elite = max(2, int(_ELITE_SHARE * alive + 0.5))
    for i in range(alive):
        key, step, crossover = derive(step_key, i), state.step[i], state.crossover[i]
        other = below(key, 3, alive - 1)
        other += other >= i
        third = below(key, 4, alive + state.archived - 2)
        third += third >= min(i, other)
        third += third >= max(i, other)
        parent, leader = state.x[state.order[i]], state.x[state.order[below(key, 5, elite)]]
        plus = state.x[state.order[other]]
        minus = state.x[state.order[third]] if third < alive else state.archive[third - alive]
        trial = search.x[i]
        trial[below(key, 6, n)] = -1.0  # one gene always crosses
        for j in range(n):
            gene = parent[j] + step * ((leader[j] - parent[j]) + (plus[j] - minus[j]))  # eq. 3
            held = min(max(gene, low[j]), high[j])
            gene = choose(held == gene, gene, 0.5 * (held + parent[j]))  # eq. 4
            trial[j] = choose(trial[j] < crossover, gene, parent[j])  # eq. 5
    return alive


def tell(state: State, search: Search) -> None:
    if state.generation < 0:
        for i in range(state.alive):
            _admit(state, search, i, i)
    else:
        _select(state, search)
        search.generation += 1
    state.generation += 1
    sort_by_rank(state.order, state.rank, state.alive)
    done = (search.evaluations - state.began) / state.budget
    if state.generations:
        done = state.generation / state.generations
    _drop_worst(state, int(state.size + (_LAST_SIZE - state.size) * min(done, 1.0) + 0.5))  # eq. 10
    state.archived = min(state.archived, int(_ARCHIVE_RATE * state.alive))
    state.ended = done >= 1.0
    if state.stops_early:
        first, late = state.order[0], state.order[state.alive * 3 // 4]
        spread = state.value[late] - state.value[first]
        hopeless = spread < _LEAST_HOPE * (state.value[first] - search.best_value)
        state.ended |= hopeless or state.rank[late] == state.rank[first]


@inlined
def _admit(state: State, search: Search, row: int, i: int) -> None:
    copy(state.x[row], search.x[i])
    state.rank[row] = search.rank[i]
    state.value[row] = search.value[i] if search.violation[i] <= search.tolerance else math.nan


@compiled
def _draw_rates(state: State, key: int) -> None:
    """The paper draws F again until it is positive. Cutting the Cauchy's angle is the same."""
    for slot in range(_MEMORY):
        state.least_angle[slot] = math.atan(-state.step_memory[slot] / _RATE_SPREAD)
    step, crossover = state.step[: state.alive], state.crossover[: state.alive]
    for i in range(step.size):
        step[i], crossover[i] = uniform(key, 3 * i), normal(key, 3 * i + 1)
    for i in range(step.size):
        slot = below(key, 3 * i + 2, _MEMORY)
        sine, cosine = sincos_near(
            0.5 * math.pi - step[i] * (0.5 * math.pi - state.least_angle[slot])
        )
        step[i] = min(state.step_memory[slot] + _RATE_SPREAD * sine / cosine, 1.0)  # eq. 2
        centre = state.crossover_memory[slot]
        drawn = min(max(centre + _RATE_SPREAD * crossover[i], 0.0), 1.0)
        crossover[i] = choose(centre == _ONE_GENE, 0.0, drawn)  # eq. 1


@inlined
def _drop_worst(state: State, survivors: int) -> None:
    """Keep the members in the first rows, so that only those have to be sorted."""
    vacant = survivors
    for place in range(survivors if survivors < state.alive else 0):
        if state.order[place] >= survivors:
            while state.order[vacant] >= survivors:
                vacant += 1
            old, new = state.order[place], state.order[vacant]
            copy(state.x[new], state.x[old])
            state.rank[new], state.value[new] = state.rank[old], state.value[old]
            state.order[place], vacant = new, vacant + 1
    state.alive = survivors


@compiled
def _select(state: State, search: Search) -> None:
    key, room = next_key(search), int(_ARCHIVE_RATE * state.alive)
    steps = step_squares = crossovers = crossover_squares = 0.0
    for i in range(state.alive):
        row = state.order[i]
        if search.rank[i] > state.rank[row]:
            continue
        if search.rank[i] < state.rank[row]:
            slot = state.archived if state.archived < room else below(key, i, room)
            state.archived = min(state.archived + 1, room)
            copy(state.archive[slot], state.x[row])
            gain = state.value[row] - search.value[i]
            if not 1e-300 < gain < 1e300:
                gain = 1e-300
            steps += gain * state.step[i]
            step_squares += gain * state.step[i] * state.step[i]
            crossovers += gain * state.crossover[i]
            crossover_squares += gain * state.crossover[i] * state.crossover[i]
        _admit(state, search, row, i)  # eq. 6
    if steps > 0.0:
        slot = state.next_memory
        state.step_memory[slot] = step_squares / steps  # eq. 7
        lives = crossovers > 0.0
        state.crossover_memory[slot] = crossover_squares / crossovers if lives else _ONE_GENE
        state.next_memory = (slot + 1) % _MEMORY


LSHADE = Method(Options, plan)
