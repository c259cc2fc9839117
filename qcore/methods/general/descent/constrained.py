"""Sequential quadratic programming (Han 1977; Powell 1978).

Steps are judged by the objective plus a weighted sum of violations. Where the linearised
constraints cannot all hold, steps reduce the violations alone.
"""

import math

from qcore.compiling.arrays import Matrix, Vector, copy, fill
from qcore.compiling.flags import compiled
from qcore.methods.general.descent.algebra import add_scaled, dot, largest
from qcore.methods.general.descent.descent import (
    ENDED,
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
from qcore.methods.general.descent.model import (
    CLOSE_ENOUGH,
    excess,
    linearise,
    model_lagrangian,
    model_violation,
    set_limits,
    update_hessian,
)
from qcore.methods.general.descent.quadratic import Program, lay_out_program, solve
from qcore.methods.general.descent.slopes import tell_slopes
from qcore.methods.protocol import Hooks, Plan, Search, Shape, make_plan

_MOST_TRIALS = 10
_SUFFICIENT = 0.05  # the share of the promised gain that a step must make
_LEAST_SCALE = 0.3
_FIRST_DAMPING = 1e-3
_MOST_SETBACKS = 6


class Constrained(LocalSearch):
    program: Program
    hessian: Matrix  # of the Lagrangian
    updates: int  # since it was last a diagonal guess; -1 when it must be guessed again
    multipliers: Vector
    change: Vector  # in the Lagrangian's gradient
    scratch: Vector
    unit: Vector  # each constraint's largest slope
    levels: Vector

    # The line search follows length * direction + length² * correction.
    correction: Vector
    penalties: Vector
    merit: float
    noise: float

    is_restoring: bool
    weights: Vector
    damping: float
    setbacks: int  # restoring steps that gained little


def plan_constrained(shape: Shape) -> Plan:
    fields, capacity = shared_fields(shape)
    size, rows = shape.variables, shape.constraints
    state = Constrained.blueprint(
        **fields,
        program=lay_out_program(size, rows),
        hessian=(size, size),
        **dict.fromkeys(("change", "scratch", "correction"), size),
        **dict.fromkeys(("multipliers", "unit", "levels", "penalties", "weights"), rows),
    )
    return make_plan(state, Hooks(start, ask, tell), capacity=capacity)


def tell(state: Constrained, search: Search) -> None:
    count_step(state, search)
    if state.phase == ORIGIN:
        state.updates, state.damping, state.setbacks = -1, _FIRST_DAMPING, 0
        settle_at_origin(state, search)
        return
    if state.phase == PROBES:
        if not tell_slopes(state.slopes, search, state.x, state.row, state.count):
            return
        _learn(state)
        _choose_direction(state, search)
    elif _judge_trial(state, search):
        _accept(state, search)
        return
    while not _aim(state, search):
        if sharpen(state):
            return
        if state.updates <= 0 or state.is_restoring:
            finish(state, state.promised, state.noise)
            state.converged &= state.violation <= search.tolerance
            return
        state.updates = -1  # curvature from far away may be what holds it back
        _choose_direction(state, search)


@compiled
def _add_lagrangian_gradient(state: Constrained, sign: float) -> None:
    jacobian = state.slopes.jacobian
    add_scaled(state.change, sign, jacobian[0])
    for i in range(state.multipliers.size):
        if state.multipliers[i] != 0.0:
            add_scaled(state.change, -sign * state.multipliers[i], jacobian[1 + i])


@compiled
def _learn(state: Constrained) -> None:
    if state.slopes.central:
        guess_diagonal(state)
    if state.step_is_secant and state.updates >= 0 and not state.is_restoring:
        _add_lagrangian_gradient(state, 1.0)
        least_scale = _LEAST_SCALE if state.trials == 1 else 1.0
        update_hessian(state.hessian, state.step, state.change, state.scratch, least_scale)
        state.updates += 1


@compiled
def _choose_direction(state: Constrained, search: Search) -> None:
    program, slopes, size = state.program, state.slopes, state.x.size
    gradient, levels = slopes.jacobian[0], slopes.centre[1:]
    linearise(program, state.unit, slopes, search)
    set_limits(program, state.unit, levels, slopes, search)
    while True:
        if state.updates < 0:
            state.updates = 0
            fill(state.hessian, 0.0)
            fill(state.penalties, 0.0)
            for j in range(size):
                state.hessian[j, j] = state.diagonal[j]
        solved = model_lagrangian(program, state.hessian, gradient) and solve(program, levels.size)
        if solved or state.updates == 0:
            break
        state.updates = -1

    state.is_restoring, state.promised, state.noise = not solved, 0.0, 0.0
    if solved:
        state.promised, state.noise = -dot(gradient, program.step), slopes.noise[0]
        for i in range(levels.size):
            state.multipliers[i] = program.multipliers[size + i] / state.unit[i]
            least = 1.5 * abs(state.multipliers[i])
            penalty = state.penalties[i] = max(least, 0.5 * (state.penalties[i] + least))
            reached = levels[i] + dot(slopes.jacobian[1 + i], program.step)
            relief = abs(excess(search, i, levels[i])) - abs(excess(search, i, reached))
            state.promised += penalty * relief
            state.noise += penalty * slopes.noise[1 + i]
    else:
        has_model = model_violation(
            program, state.weights, state.unit, slopes, search, state.damping
        )
        if has_model and solve(program, 0):
            state.promised = -dot(program.gradient, program.step)
    state.merit = _merit(state, search, state.value, levels)
    if state.is_restoring:
        state.noise = 1e-14 * state.merit
    copy(state.direction, program.step)
    fill(state.correction, 0.0)
    state.length, state.trials = 1.0, 0


@compiled
def _merit(state: Constrained, search: Search, value: float, levels: Vector) -> float:
    total = 0.0 * value if state.is_restoring else value
    for i in range(state.unit.size):
        miss = abs(excess(search, i, levels[i]))
        if state.is_restoring:
            total += 0.5 * (state.weights[i] * miss) ** 2
        else:
            total += state.penalties[i] * miss
    return total if math.isfinite(total) else math.inf


@compiled
def _aim(state: Constrained, search: Search) -> bool:
    """Make the next trial; false if it could teach nothing."""
    length = state.length
    # A last step onto the constraints is worth taking though the merit cannot show it.
    is_owed = state.violation > CLOSE_ENOUGH * search.tolerance and state.trials == 0
    is_owed &= not state.is_restoring
    if not ((length * state.promised > state.noise or is_owed) and state.trials < _MOST_TRIALS):
        return False
    for j in range(state.x.size):
        place_trial(state, search, j, length * (state.direction[j] + length * state.correction[j]))
    state.phase = TRIAL
    return distance_to(state, state.trial) > 0.0


@compiled
def _judge_trial(state: Constrained, search: Search) -> bool:
    """True if the trial is good enough; otherwise prepare the next."""
    change = _merit(state, search, search.value[state.row], search.outputs[state.row]) - state.merit
    linear = -state.length * state.promised
    state.trials += 1
    if change < 0.0 and change <= _SUFFICIENT * linear:
        return True
    if change <= 4.0 * state.noise and search.violation[state.row] < 0.5 * state.violation:
        return True
    may_correct = state.trials == 1 and change < math.inf and not state.is_restoring
    if not (may_correct and _correct(state, search)):
        state.length *= min(max(parabola_minimum(linear, change), 0.1), 0.5)
    return False


@compiled
def _correct(state: Constrained, search: Search) -> bool:
    """Bend the step to follow the constraints' curvature (Fletcher 1982), if that is at fault."""
    program, slopes, levels = state.program, state.slopes, state.levels
    harm = 0.0
    for i in range(levels.size):
        harm += state.penalties[i] * abs(excess(search, i, search.outputs[state.row, i]))
        levels[i] = search.outputs[state.row, i] - dot(slopes.jacobian[1 + i], state.step)
    if not harm > 0.1 * state.promised:
        return False
    set_limits(program, state.unit, levels, slopes, search)
    if not solve(program, levels.size):
        return False
    add_scaled(program.step, -1.0, state.direction)
    if not 0.0 < largest(program.step) < largest(state.direction):
        return False
    copy(state.correction, program.step)
    return True


@compiled
def _accept(state: Constrained, search: Search) -> None:
    slopes = state.slopes
    gain = state.merit - _merit(state, search, search.value[state.row], search.outputs[state.row])
    fill(state.change, 0.0)
    _add_lagrangian_gradient(state, -1.0)
    state.value, state.violation = search.value[state.row], search.violation[state.row]
    slopes.centre[0] = state.value
    copy(slopes.centre[1:], search.outputs[state.row])
    if state.is_restoring:
        state.damping = max(0.2 * state.damping, 1e-8) if state.trials == 1 else 10 * state.damping
        state.setbacks += gain < 0.02 * state.merit
    advance(state, search.x[state.row], gain, state.noise, 200 + 20 * state.x.size)
    if state.is_restoring:
        state.total_gain = 0.0  # this gain was in other units
    state.converged &= state.violation <= search.tolerance
    if state.setbacks >= _MOST_SETBACKS:
        state.phase = ENDED
