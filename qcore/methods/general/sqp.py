"""Local search with restarts: quasi-Newton in a box, SQP under constraints.

The first descent begins at the best `x0`, the rest at the other starts and then at random. A
descent holds integers fixed, so between descents they take steps from the best point.
"""

import dataclasses
import math

from qcore.compiling.arrays import copy
from qcore.compiling.flags import compiled
from qcore.kernels._random import below, uniform
from qcore.methods.general.descent import Descent, plan_local
from qcore.methods.options import check_whole
from qcore.methods.protocol import (
    Hooks,
    Method,
    MethodState,
    Plan,
    Search,
    Shape,
    ask_method,
    make_plan,
    next_key,
    start_method,
    tell_method,
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    restarts: int | None = None  # None: until a stop rule ends the run

    def __post_init__(self) -> None:
        if self.restarts is not None:
            check_whole("restarts", self.restarts, 0)


class State(MethodState):
    local: Descent
    integers: int
    most_descents: int
    descents: int


def plan(options: Options, shape: Shape) -> Plan:
    local = plan_local(shape)
    most = 2**62 if options.restarts is None else options.restarts + 1
    state = State.blueprint(local=local.state, integers=shape.integers, most_descents=most)
    return make_plan(state, Hooks(start, ask, tell), capacity=local.capacity)


def start(state: State, search: Search) -> None:
    state.descents = 0


def ask(state: State, search: Search) -> int:
    count = ask_method(state.local, search) if state.descents else 0
    if count == 0 and state.descents < state.most_descents:
        _choose_origin(state, search)
        state.descents += 1
        start_method(state.local, search)
        count = ask_method(state.local, search)
    return count


def tell(state: State, search: Search) -> None:
    before = state.local.iterations
    is_origin = state.local.evaluations == 0
    tell_method(state.local, search)
    search.generation += state.local.iterations - before + is_origin


@compiled
def _choose_origin(state: State, search: Search) -> None:
    x, starts, key = state.local.x, search.starts.shape[0], next_key(search)
    if starts and state.descents <= (starts if starts > 1 else 0):
        copy(x, search.starts[state.descents - 1] if state.descents else search.best_x)
    elif state.integers and state.descents % 4:
        copy(x, search.best_x)
        for move in range(1 + below(key, 0, 2)):
            skip = below(key, 1 + 3 * move, state.integers)
            for j in range(x.size):
                skip -= search.integer[j]
                if skip < 0:
                    # Log-uniform, so that both near and far values are tried.
                    width = search.high[j] - search.low[j]
                    jump = math.floor(min(width, 1e15) ** (uniform(key, 2 + 3 * move) ** 2))
                    x[j] += jump if uniform(key, 3 + 3 * move) < 0.5 else -jump
                    break
    else:
        for j in range(x.size):
            share = uniform(key, j)
            x[j] = (1.0 - share) * search.low[j] + share * search.high[j]


SQP = Method(Options, plan, handles_equalities=True, uses_gradients=True, revision=3)
