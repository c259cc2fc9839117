"""The local search as a part: one descent, dropped once it cannot catch up with the best."""

from qcore.compiling.arrays import copy
from qcore.methods.general.descent import Descent, plan_local
from qcore.methods.part import Part
from qcore.methods.protocol import (
    Hooks,
    Plan,
    Search,
    Shape,
    ask_method,
    make_plan,
    start_method,
    tell_method,
)

_LEAST_PACE = 0.08  # the share of its distance from the best value that two iterations must gain


class State(Part):
    local: Descent
    iterations: int
    marked_value: float


def plan(shape: Shape) -> Plan:
    local = plan_local(shape)
    state = State.blueprint(origin=shape.variables, local=local.state)
    return make_plan(state, Hooks(start, ask, tell), capacity=local.capacity)


def start(state: State, search: Search) -> None:
    copy(state.local.x, state.origin)
    state.local.first_step = state.reach
    state.iterations = -1
    start_method(state.local, search)


def ask(state: State, search: Search) -> int:
    local = state.local
    state.gave_up = False
    if local.iterations > state.iterations:
        state.iterations = local.iterations
        search.generation += 1
        # Under constraints the value may rightly rise on the way.
        if state.hasty and search.lower.size == 0 and local.iterations % 2:
            gain, state.marked_value = state.marked_value - local.value, local.value
            if local.iterations > 1 and gain < _LEAST_PACE * (local.value - search.best_value):
                return 0
    state.gave_up = not local.converged
    return ask_method(local, search)


def tell(state: State, search: Search) -> None:
    tell_method(state.local, search)
