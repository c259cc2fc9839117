"""Descents from the ends of the front, a few points of each step at a time.

An end is often a corner where several constraints meet. The population is thin there and seldom
hits the narrow way in, which a descent finds by its slopes.
"""

from qcore.compiling.arrays import Vector, copy
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Blueprint, Record
from qcore.methods.general.descent import Descent, plan_local
from qcore.methods.mixed.moves import scatter_point
from qcore.methods.multi.archive import TRADE
from qcore.methods.multi.crowd import Crowd
from qcore.methods.protocol import Search, Shape, ask_method, next_key, start_method, tell_method
from qcore.methods.ranking import rank_of
from qcore.methods.shown import lay_out_shown, show_problem

_GRADIENTS = 40  # the most that one descent may cost
# So many times that cost passes before the first descent, and before the first from a random point.
_WAIT, _WAIT_FOR_RANDOM = 4, 12
_MOST_VARIABLES = 100  # beyond this one descent would take much of a usual budget
_SHARE = 0.1  # of all the evaluations so far, above which no descent begins
_GROWTH = 1.4  # of the evaluations, from one round of descents to the next


class Polishing(Record):
    descent: Descent
    shown: Search  # it has one objective
    origin: Vector
    weights: Vector
    allowance: int  # for one descent; 0 if there are to be none
    objective: int  # whose end is next, or now
    is_from_random: bool  # every second round, in case an end is only a local minimum
    due: int
    spent: int
    count: int  # of its points in this step, which come first


def lay_out_polishing(shape: Shape) -> tuple[Blueprint[Polishing], int]:
    """With the most points that it puts in a step."""
    # A point that is moved after it is asked for spoils the differences.
    is_moved = shape.has_equalities or shape.has_repair
    if is_moved or shape.integers == shape.variables or shape.variables > _MOST_VARIABLES:
        return Polishing.blueprint(), 0
    single = Shape(variables=shape.variables, constraints=shape.constraints, linear=shape.linear)
    plan, allowance = plan_local(single), _GRADIENTS * (shape.variables - shape.integers + 1)
    return Polishing.blueprint(
        descent=plan.state,
        shown=lay_out_shown(single, plan.capacity),
        origin=shape.objectives,
        weights=shape.objectives,
        allowance=allowance,
        due=_WAIT * allowance,
    ), plan.capacity


@compiled
def ask_polishing(state: Polishing, crowd: Crowd, search: Search, told: int) -> int:
    """Put the next points of a descent at the head of the step, and count them."""
    shown, descent = state.shown, state.descent
    is_due = told >= state.due and state.spent <= _SHARE * told
    if state.count:
        state.count = ask_method(descent, shown) if descent.evaluations < state.allowance else 0
        if state.count == 0:
            _choose_next(state, told)
    elif state.allowance and is_due:
        show_problem(shown, search)
        end = crowd.ends[state.objective]  # with none yet, the descent looks for a feasible point
        copy(descent.x, crowd.archive.x[end] if end >= 0 else search.best_x)
        if state.is_from_random:
            scatter_point(descent.x, search, next_key(search))
        copy(state.origin, crowd.origin)
        for j in range(state.weights.size):
            state.weights[j] = crowd.scale[j] * (TRADE + (j == state.objective))
        start_method(descent, shown)
        state.count = ask_method(descent, shown)
    copy(search.x[: state.count], shown.x)
    state.spent += state.count
    return state.count


@inlined
def _choose_next(state: Polishing, told: int) -> None:
    state.objective = (state.objective + 1) % state.weights.size
    if state.objective == 0:
        is_affordable = told >= _WAIT_FOR_RANDOM * state.allowance
        state.is_from_random = is_affordable and not state.is_from_random
        state.due = told if state.is_from_random else int(_GROWTH * told)


@compiled
def tell_polishing(state: Polishing, search: Search) -> None:
    shown, first = state.shown, search.lower.size
    for i in range(state.count):
        value = 0.0 * search.value[i]  # NaN if it failed
        for j in range(state.weights.size):
            value += state.weights[j] * (search.outputs[i, first + j] - state.origin[j])
        shown.value[i], shown.violation[i] = value, search.violation[i]
        shown.rank[i] = rank_of(value, search.violation[i], search.tolerance)
        copy(shown.outputs[i], search.outputs[i])
    if state.count:
        shown.count = state.count
        tell_method(state.descent, shown)
