"""What the descents with and without constraints share: their state, moves and ends."""

import math
from typing import Any

import numpy as np

from qcore.compiling.arrays import Vector, copy
from qcore.compiling.flags import compiled, inlined
from qcore.methods.general.descent.algebra import EPSILON, largest
from qcore.methods.general.descent.slopes import (
    FORWARD_SPACING,
    LEAST_CLEARANCE,
    MOST_CLEARANCE,
    Slopes,
    ask_slopes,
    begin_slopes,
    lay_out_slopes,
    reset_slopes,
    typical_size,
)
from qcore.methods.protocol import WORST_RANK, MethodState, Search, Shape

# What the next step evaluates.
ORIGIN, PROBES, TRIAL, ENDED = range(4)

FIRST_STEP = 0.1
_TINY_MOVE = 1e-11  # of a variable's typical size
_CRAWL = 1e-4
_MOST_RETRIES = 3


class Descent(MethodState):
    # For the owner to set before `start`.
    x: Vector  # the origin, and from then on the iterate
    first_step: float  # as a share of the box, where curvature is no guide; 0 for the default
    row: int  # where its points go in a step, which other descents may share
    slot: int  # for its derivatives, from 0

    # For the owner to read.
    value: float
    violation: float
    rank: int  # the best that this descent has evaluated
    iterations: int
    evaluations: int
    converged: bool
    promised: float  # the gain of a whole step, to first order


class LocalSearch(Descent):
    phase: int
    count: int  # of its points in this step
    slopes: Slopes
    diagonal: Vector  # a positive guess at the Hessian's diagonal
    direction: Vector  # in widths of the box, as are all steps
    length: float  # of the trial, as a multiple of `direction`
    trial: Vector
    trials: int  # along this direction
    step: Vector  # the last that was taken
    step_is_secant: bool  # the slopes at its two ends can be compared

    precise: bool  # forward differences have run out of accuracy
    total_gain: float
    lap_gain: float  # a lap is a few more iterations than there are variables
    lap_distance: float
    last_lap_gain: float
    slow_steps: int  # in a row
    retries: int  # since the last real gain


def shared_fields(shape: Shape) -> tuple[dict[str, Any], int]:
    """The contents of a `LocalSearch`'s blueprint, and its capacity."""
    slopes, capacity = lay_out_slopes(shape)
    vectors = dict.fromkeys(("x", "diagonal", "direction", "trial", "step"), shape.variables)
    return {"slopes": slopes, **vectors}, capacity


def start(state: LocalSearch, search: Search) -> None:
    for j in range(state.x.size):
        low, high, x = search.low[j], search.high[j], state.x[j]
        if search.integer[j]:
            low, high, x = low + 0.5, high - 0.5, np.floor(x + 0.5)
        state.x[j] = state.trial[j] = min(x, high) if x > low else low
    reset_slopes(state.slopes, search, state.x)
    state.value, state.violation, state.rank = math.nan, math.inf, WORST_RANK
    state.iterations = state.evaluations = state.slow_steps = state.retries = 0
    state.converged = state.precise = state.step_is_secant = False
    state.total_gain = state.lap_gain = state.lap_distance = 0.0
    state.last_lap_gain = state.promised = math.inf
    state.phase = ORIGIN


def ask(state: LocalSearch, search: Search) -> int:
    if state.phase == ENDED:
        return 0
    state.count = 1
    if state.phase == PROBES:
        state.count = ask_slopes(state.slopes, search, state.x, state.row, state.slot)
    else:
        copy(search.x[state.row], state.trial)
    return state.count


@inlined
def count_step(state: LocalSearch, search: Search) -> None:
    state.evaluations += state.count
    for i in range(state.row, state.row + state.count):
        state.rank = min(state.rank, search.rank[i])


@compiled
def settle_at_origin(state: LocalSearch, search: Search) -> None:
    """Begin with central differences, since their curvatures give each variable its scale."""
    slopes = state.slopes
    copy(state.x, search.x[state.row])
    state.value, state.violation = search.value[state.row], search.violation[state.row]
    slopes.centre[0] = state.value
    copy(slopes.centre[1:], search.outputs[state.row])
    begin_slopes(slopes, True)
    usable = math.isfinite(state.value) and math.isfinite(state.violation) and slopes.movables > 0
    state.phase = PROBES if usable else ENDED


@compiled
def guess_diagonal(state: LocalSearch) -> None:
    """The measured curvatures, raised where a Newton step on them would be too long."""
    if state.slopes.is_exact and state.iterations:  # nothing was measured
        return
    gradient, curvature = state.slopes.jacobian[0], state.slopes.curvature
    reach = state.first_step if state.first_step > 0.0 else FIRST_STEP
    steepest = largest(gradient)
    fallback = steepest / reach if steepest > 0.0 else largest(curvature)
    for j in range(gradient.size):
        if curvature[j] > 0.0:
            state.diagonal[j] = max(curvature[j], abs(gradient[j]))
        elif curvature[j] < 0.0:
            state.diagonal[j] = max(-curvature[j], abs(gradient[j]) / reach)
        else:
            state.diagonal[j] = fallback if fallback > 0.0 else 1.0


@inlined
def place_trial(state: LocalSearch, search: Search, j: int, move: float) -> None:
    """Move variable j by so many widths; a move that is meant to end on a bound does so exactly."""
    slopes, x = state.slopes, state.x[j]
    if move <= slopes.room_down[j] * (1.0 - 16.0 * EPSILON):
        state.trial[j] = search.low[j] if slopes.room_down[j] < 0.0 else x
    elif move >= slopes.room_up[j] * (1.0 - 16.0 * EPSILON):
        state.trial[j] = search.high[j] if slopes.room_up[j] > 0.0 else x
    else:
        state.trial[j] = min(max(x + move * slopes.width[j], search.low[j]), search.high[j])


@compiled
def distance_to(state: LocalSearch, point: Vector) -> float:
    """Put the way there into `step`, and return its largest part in typical sizes."""
    most = 0.0
    for j in range(point.size):
        width, move = state.slopes.width[j], point[j] - state.x[j]
        state.step[j] = move / width if width > 0.0 else 0.0
        if width > 0.0:
            most = max(most, abs(move) / typical_size(state.x[j], width))
    return most


@compiled
def advance(state: LocalSearch, point: Vector, gain: float, noise: float, limit: int) -> None:
    """Take a step, and either difference again or end, after `limit` iterations at the latest."""
    distance = distance_to(state, point)
    copy(state.x, point)
    state.iterations += 1
    state.total_gain += gain
    # Probes that change the value by more than a step gains cannot guide the next step.
    state.slopes.clearance = min(
        max(0.1 * gain / (noise + 1e-300), LEAST_CLEARANCE), MOST_CLEARANCE
    )
    is_slow = gain <= 30.0 * noise or distance < _TINY_MOVE
    state.slow_steps = state.slow_steps + 1 if is_slow else 0
    if not is_slow:
        state.retries = 0
    state.step_is_secant = True
    if not state.precise and (is_slow or distance < 10.0 * FORWARD_SPACING):
        state.precise = True
        state.step_is_secant = state.slopes.central
    begin_slopes(state.slopes, state.precise)
    state.converged = state.slow_steps >= 4
    is_over = state.converged or state.iterations >= limit
    state.lap_gain += gain
    state.lap_distance += distance
    if state.iterations % (10 + point.size) == 0:
        # On a kink the steps go nowhere, and yet their gains do not die away.
        is_over |= state.lap_distance < _CRAWL and state.lap_gain > 0.1 * state.last_lap_gain
        state.last_lap_gain, state.lap_gain, state.lap_distance = state.lap_gain, 0.0, 0.0
    state.phase = ENDED if is_over else PROBES


@compiled
def sharpen(state: LocalSearch) -> bool:
    """After a failed step, difference again more accurately; false if that cannot be done."""
    slopes = state.slopes
    if slopes.central and not (slopes.was_too_fine or (slopes.was_too_coarse and state.trials)):
        return False
    if state.retries >= _MOST_RETRIES:
        return False
    state.retries += 1
    state.precise, state.step_is_secant, state.phase = True, False, PROBES
    begin_slopes(slopes, True)
    return True


@inlined
def finish(state: LocalSearch, promised: float, noise: float) -> None:
    """End, where the model still promises so much gain."""
    state.converged = promised <= max(1e3 * noise, 1e-8 * state.total_gain)
    state.phase = ENDED


@inlined
def parabola_minimum(linear: float, change: float) -> float:
    """Where a parabola with the slope `linear` at 0, and so much `change` at 1, is least."""
    if not (linear < 0.0 and change < math.inf):
        return 0.25
    return -0.5 * linear / (change - linear) if change > linear else math.inf
