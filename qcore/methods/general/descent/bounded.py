"""Projected limited-memory BFGS (Bertsekas 1982; Nocedal 1980).

A gradient costs as many evaluations as there are variables and a trial only one, so the line
search is nearly exact. That ends on a quadratic in about as many steps as it has variables.
"""

import math

from qcore.compiling.arrays import Matrix, Vector, copy
from qcore.compiling.flags import compiled
from qcore.methods.general.descent.algebra import add_scaled, dot
from qcore.methods.general.descent.descent import (
    ORIGIN,
    PROBES,
    TRIAL,
    LocalSearch,
    advance,
    ask,
    count_step,
    distance_to,
    finish,
    guess_diagonal,
    parabola_minimum,
    place_trial,
    settle_at_origin,
    shared_fields,
    sharpen,
    start,
)
from qcore.methods.general.descent.slopes import FORWARD_SPACING, tell_slopes
from qcore.methods.protocol import Hooks, Plan, Search, Shape, make_plan

_MOST_PAIRS = 200
_MOST_TRIALS = 12
_EXACT_ENOUGH = 0.05  # the relative error in the length of a step


class Bounded(LocalSearch):
    # The latest steps and the changes that they made in the gradient, in a ring.
    steps: Matrix
    changes: Matrix
    pairs: int  # ever stored since the memory was cleared
    alpha: Vector
    rho: Vector
    last_gradient: Vector
    free: Vector  # 1, or 0 for a variable that is held at a bound

    # The line search.
    best: Vector
    best_value: float
    best_length: float
    too_long: float


def plan_bounded(shape: Shape) -> Plan:
    fields, capacity = shared_fields(shape)
    size = shape.variables
    memory = min(8 * size + 8, _MOST_PAIRS)
    state = Bounded.blueprint(
        **fields,
        **dict.fromkeys(("steps", "changes"), (memory, size)),
        **dict.fromkeys(("alpha", "rho"), memory),
        **dict.fromkeys(("last_gradient", "free", "best"), size),
    )
    return make_plan(state, Hooks(start, ask, tell), capacity=capacity)


def tell(state: Bounded, search: Search) -> None:
    count_step(state, search)
    if state.phase == ORIGIN:
        state.pairs = 0
        settle_at_origin(state, search)
        return
    if state.phase == PROBES:
        if not tell_slopes(state.slopes, search, state.x, state.row, state.count):
            return
        _learn(state)
        _choose_direction(state)
    else:
        _judge_trial(state, search)
    while not _aim(state, search):
        if state.best_length > 0.0:
            _take_best(state)
            return
        if sharpen(state):
            return
        if state.pairs == 0:
            finish(state, state.promised, state.slopes.noise[0])
            return
        state.pairs = 0  # curvature from far away may be what holds it back
        _choose_direction(state)


@compiled
def _learn(state: Bounded) -> None:
    gradient = state.slopes.jacobian[0]
    if state.slopes.central:
        guess_diagonal(state)
    if state.step_is_secant:
        slot = state.pairs % state.rho.size
        for j in range(gradient.size):
            state.steps[slot, j] = state.step[j]
            state.changes[slot, j] = gradient[j] - state.last_gradient[j]
        state.pairs += 1
    copy(state.last_gradient, gradient)


@compiled
def _choose_direction(state: Bounded) -> None:
    """The two-loop recursion (Nocedal and Wright 2006, algorithm 7.4) over the free variables."""
    slopes, direction, free, diagonal = state.slopes, state.direction, state.free, state.diagonal
    gradient, memory = slopes.jacobian[0], state.rho.size
    for j in range(free.size):
        is_free = slopes.room_down[j] < -gradient[j] / diagonal[j] < slopes.room_up[j]
        free[j] = 1.0 if is_free else 0.0
        direction[j] = -gradient[j] * free[j]
    oldest, scale = max(0, state.pairs - memory), 0.0
    for pair in range(state.pairs - 1, oldest - 1, -1):
        k = pair % memory
        step, change = state.steps[k], state.changes[k]
        bend = along = step_size = change_size = 0.0
        for j in range(free.size):
            s, y = step[j] * free[j], change[j] * free[j]
            bend += s * y
            along += s * direction[j]
            step_size += s * s * diagonal[j]
            change_size += y * (y / diagonal[j])
        is_convex = bend > 1e-8 * math.sqrt(step_size) * math.sqrt(change_size)
        state.rho[k] = 1.0 / bend if is_convex else 0.0
        state.alpha[k] = state.rho[k] * along
        add_scaled(direction, -state.alpha[k], change)
        if is_convex and scale == 0.0:
            scale = step_size / bend
    for j in range(free.size):
        direction[j] *= free[j] * (scale if scale > 0.0 else 1.0) / diagonal[j]
    for pair in range(oldest, state.pairs):
        k = pair % memory
        weight = state.alpha[k] - state.rho[k] * dot(state.changes[k], direction)
        for j in range(free.size):
            direction[j] += weight * state.steps[k, j] * free[j]
    state.promised = -dot(gradient, direction)
    for j in range(free.size):
        if free[j] == 0.0 and gradient[j] != 0.0:
            direction[j] = slopes.room_up[j] if gradient[j] < 0.0 else slopes.room_down[j]
            state.promised -= gradient[j] * direction[j]
    state.length, state.best_length, state.too_long, state.trials = 1.0, 0.0, math.inf, 0
    state.best_value = state.value
    copy(state.best, state.x)


@compiled
def _aim(state: Bounded, search: Search) -> bool:
    """Make the next trial; false if it could teach nothing."""
    slopes = state.slopes
    if not (state.length * state.promised > slopes.noise[0] and state.trials < _MOST_TRIALS):
        return False
    is_new = False
    for j in range(state.x.size):
        place_trial(state, search, j, state.length * state.direction[j])
        is_new |= state.trial[j] != state.best[j]
    state.phase = TRIAL
    return is_new and (distance_to(state, state.trial) > FORWARD_SPACING or slopes.central)


@compiled
def _judge_trial(state: Bounded, search: Search) -> None:
    """Choose the next length, or 0 to end the line search."""
    value, length = search.value[state.row], state.length
    state.trials += 1
    linear = dot(state.slopes.jacobian[0], state.step)
    ratio = parabola_minimum(linear, value - state.value)
    if value < state.best_value:
        copy(state.best, search.x[state.row])
        was_shortened = length < state.best_length
        state.best_value, state.best_length = value, length
        state.length = min(length * min(ratio, 10.0), 0.5 * (length + state.too_long))
        if was_shortened or abs(state.length - length) < _EXACT_ENOUGH * length:
            state.length = 0.0
    elif state.best_length > 0.0:
        state.length = 0.0
    else:
        state.too_long = length
        state.length = length * min(max(ratio, 0.01), 0.5)


@compiled
def _take_best(state: Bounded) -> None:
    slopes, gain = state.slopes, state.value - state.best_value
    state.value = slopes.centre[0] = state.best_value
    advance(state, state.best, gain, slopes.noise[0], 200 + 50 * state.x.size)
    if state.iterations % 20 == 0 and state.x.size > _MOST_PAIRS // 4:
        slopes.central = True  # with little memory, the diagonal must be kept up to date
