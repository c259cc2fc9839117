"""A part that knows only ranks, with its points moved onto the equality constraints."""

from qcore.compiling.arrays import copy
from qcore.compiling.native import record_reader
from qcore.methods import equalities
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

_part_at = record_reader(Part)


class State(Part):
    mover: equalities.State


def plan(part: Plan, shape: Shape) -> Plan:
    mover = equalities.onto_equalities(part, shape)
    state = State.blueprint(origin=shape.variables, mover=mover.state)
    return make_plan(state, Hooks(start, ask, tell), capacity=mover.capacity)


def start(state: State, search: Search) -> None:
    part = _part_at(state.mover.inner.address)
    copy(part.origin, state.origin)
    part.reach, part.size, part.budget = state.reach, state.size, state.budget
    part.remembers, part.hasty = state.remembers, state.hasty
    start_method(state.mover, search)


def ask(state: State, search: Search) -> int:
    return ask_method(state.mover, search)


def tell(state: State, search: Search) -> None:
    tell_method(state.mover, search)
