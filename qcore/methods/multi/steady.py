"""The default method for several objectives: a steady population, and moves that earn their turns.

Each child is made by one of several moves, whose chances follow what their children lately gained.
"""

import dataclasses
import math

from qcore.compiling.arrays import BoolVector, IntVector, copy, fill
from qcore.compiling.flags import compiled
from qcore.compiling.native import Blueprint
from qcore.kernels._random import derive, uniform
from qcore.methods.mixed.moves import scatter_point
from qcore.methods.multi.breeding import BORROW, JUMP, MIX, Move, breed
from qcore.methods.multi.crowd import (
    MOST_MEMBERS,
    Crowd,
    follow_ranges,
    lay_out_crowd,
    offer,
    start_crowd,
)
from qcore.methods.multi.polishing import (
    Polishing,
    ask_polishing,
    lay_out_polishing,
    tell_polishing,
)
from qcore.methods.multi.progress import Progress, has_settled, lay_out_progress
from qcore.methods.options import check_real, check_whole
from qcore.methods.protocol import (
    Hooks,
    Method,
    MethodState,
    Plan,
    Search,
    Shape,
    make_plan,
    next_key,
)


def _move(
    kind: int, least_chance: float, at_ends: float = 0.05, **fields: float
) -> Blueprint[Move]:
    return Move.blueprint(kind=kind, least_chance=least_chance, at_ends=at_ends, **fields)


_MOVES = [
    # These seldom gain, and so need high least chances: they leave local fronts, and find lost
    # parts of the true one.
    _move(JUMP, 0.2, 0.1, genes=1, least=1.0, spread=1.7),
    _move(JUMP, 0.05, 0.2, genes=1),
    _move(BORROW, 0.15, genes=1),
    # Small steps.
    _move(JUMP, 0.04, 0.1, genes=1, least=2.0, spread=5.0),
    _move(JUMP, 0.02, 0.3, genes=3, least=3.0, spread=4.0),
    # Crossovers, which pass on a gene that is good all along the front.
    _move(MIX, 0.06, halvings=1, least_pull=1.0, spread=0.03),
    _move(MIX, 0.02, halvings=1, least_pull=1.0, spread=0.1, mate_among=8),
    _move(MIX, 0.02, halvings=1, least_pull=0.3, pull_spread=0.4, spread=0.4),
    # A blend of every gene, which reaches a basin that lies between the families.
    _move(MIX, 0.08, least_pull=0.3, pull_spread=0.4, spread=0.1),
    # Differential moves (Storn and Price 1997), for variables that must change together.
    _move(MIX, 0.02, halvings=3, least=0.3, spread=0.7),
    _move(MIX, 0.04, pull_spread=0.7, least=0.3, spread=0.5),
    _move(MIX, 0.03, pull_spread=0.7, least=0.2, spread=0.6, mate_among=8, others_among=8),
    _move(
        MIX, 0.02, halvings=1, pull_spread=1, least=0.2, spread=0.6, mate_among=8, others_among=8
    ),
]
_POPULATION = 96  # whole vectors; 64 lose parts of a front, and 128 approach it more slowly
_FEWEST_MEMBERS, _FEWEST_GENERATIONS = 16, 64  # a small budget gets a small population
_FADING = 0.88  # of a move's record, in a generation


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    population: int | None = None
    step: int = 16  # the points that are evaluated at once

    def __post_init__(self) -> None:
        check_whole("step", self.step, 1)
        if self.population is not None:
            check_whole("population", self.population, 4)
            check_real("population", self.population, 4, MOST_MEMBERS)


class State(MethodState):
    crowd: Crowd
    polishing: Polishing
    progress: Progress
    moves: tuple[Move, ...]
    used: IntVector  # for each point of the step: its move, or -1
    parents: IntVector
    taken: BoolVector  # spare room; empty if no variable is whole
    may_stop: bool
    has_settled: bool
    step: int
    told: int
    generation_ends: int


def plan(options: Options, shape: Shape) -> Plan:
    affordable = (shape.max_evals or 2**62) // _FEWEST_GENERATIONS // 8 * 8
    size = options.population or min(max(affordable, _FEWEST_MEMBERS), _POPULATION)
    size = max(size, shape.objectives + 2)  # the ends, one that may go, and the vacant slot
    polishing, probes = lay_out_polishing(shape)
    capacity = max(options.step, probes)
    state = State.blueprint(
        polishing=polishing,
        step=options.step,
        crowd=lay_out_crowd(shape, size),
        progress=lay_out_progress(shape, size),
        moves=_MOVES,
        used=capacity,
        parents=capacity,
        taken=shape.variables if shape.integers else 0,
        may_stop=shape.open_ended,
    )
    return make_plan(state, Hooks(start, ask, tell), capacity=capacity)


def start(state: State, search: Search) -> None:
    crowd, key = state.crowd, next_key(search)
    start_crowd(crowd)
    for i in range(crowd.size):  # a slot that is never filled must still hold a valid parent
        scatter_point(crowd.archive.x[i], search, derive(key, i))
    for k in range(len(state.moves)):
        state.moves[k].gains, state.moves[k].tries = 1e-2, 1.0
    _set_chances(state)
    state.told, state.generation_ends, state.has_settled = search.count, crowd.size, False
    for i in range(search.count):  # the user's starts, unless they have yet to meet equalities
        offer(crowd, search, i, -1)
        follow_ranges(crowd)


def ask(state: State, search: Search) -> int:
    crowd, moves, key, count = state.crowd, state.moves, next_key(search), state.step
    first = ask_polishing(state.polishing, crowd, search, state.told)
    fill(state.used, -1)
    fill(state.parents, -1)
    for i in range(first, count):
        if state.told + i < search.starts.shape[0]:
            copy(search.x[i], search.starts[state.told + i])
        elif state.told + i < crowd.size or state.told == 0:
            scatter_point(search.x[i], search, derive(key, i))
        else:
            u, k = uniform(key, count + i), 0
            for before in range(len(moves) - 1):
                k += u > moves[before].chance
            state.used[i] = k
            state.parents[i] = breed(
                search.x[i], crowd, search, moves[k], state.taken, derive(key, i)
            )
    return 0 if state.has_settled else max(count, first)


def tell(state: State, search: Search) -> None:
    crowd = state.crowd
    tell_polishing(state.polishing, search)
    for i in range(search.count):
        gain = offer(crowd, search, i, state.parents[i])
        if state.used[i] >= 0:
            move = state.moves[state.used[i]]
            move.gains += math.sqrt(gain)
            move.tries += 1.0
    state.told += search.count
    if state.told >= state.generation_ends or search.generation == 0:
        follow_ranges(crowd)
    if state.told >= state.generation_ends:
        state.generation_ends = state.told + crowd.size
        search.generation += 1
        _set_chances(state)
        if state.may_stop:
            values = crowd.archive.values[: crowd.size]
            state.has_settled = has_settled(state.progress, values, crowd.scale, state.told)


@compiled
def _set_chances(state: State) -> None:
    """Each move has its least chance, and a share of the rest by its mean gain."""
    moves, rest, total, so_far = state.moves, 1.0, 0.0, 0.0
    for k in range(len(moves)):
        move = moves[k]
        move.gains, move.tries = _FADING * move.gains + 1e-9, _FADING * move.tries + 1e-3
        rest, total = rest - move.least_chance, total + move.gains / move.tries
    for k in range(len(moves)):
        move = moves[k]
        so_far += move.least_chance + rest * move.gains / move.tries / total
        move.chance = so_far


STEADY = Method(Options, plan)
