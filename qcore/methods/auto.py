"""The default method."""

import dataclasses

from qcore.kernels._arrays import copy
from qcore.kernels._random import uniform
from qcore.methods import mutation
from qcore.methods.part import Part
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
    pass


class State(MethodState):
    part: Part


def plan(options: Options, shape: Shape) -> Plan:
    part = mutation.plan(shape)
    state = State.blueprint(part=part.state)
    return make_plan(state, Hooks(start, ask, tell), capacity=part.capacity)


def start(state: State, search: Search) -> None:
    copy(state.part.origin, search.best_x)
    if search.evaluations == 0:
        for j in range(search.low.size):
            state.part.origin[j] = 0.5 * search.low[j] + 0.5 * search.high[j]
    start_method(state.part, search)


def ask(state: State, search: Search) -> int:
    count = ask_method(state.part, search)
    if count:
        return count
    key = next_key(search)
    for j in range(search.low.size):
        state.part.origin[j] = search.low[j] + (search.high[j] - search.low[j]) * uniform(key, j)
    start_method(state.part, search)
    return ask_method(state.part, search)


def tell(state: State, search: Search) -> None:
    tell_method(state.part, search)


AUTO = Method(Options, plan)
