"""One bounded Levenberg-Marquardt descent (Moré 1978), with the linear parameters projected out.

Leaving those undamped, and solving for them again at each trial, is Kaufman's (1975) method.
"""

import math

from qcore.compiling.arrays import BoolVector, Vector, copy, fill
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Record
from qcore.kernels._vectors import add_multiple, dot
from qcore.methods.general.box_quadratic import moved, solve
from qcore.methods.general.least_squares.curve import Curve, rounding_cost
from qcore.methods.general.least_squares.differences import (
    Jacobian,
    ask_probes,
    measure,
    read_probes,
)
from qcore.methods.general.least_squares.projection import Projection, ask_projection, project
from qcore.methods.general.least_squares.quadratic import Quadratic, build
from qcore.methods.protocol import Search

# How a descent runs. The last takes central differences of all parameters, for the covariance.
ROUGH, FINE, FINAL = range(3)
# What it asks for next.
TRIAL, PROBES, ENDED = range(3)

_FIRST_DAMPING, _LEAST_DAMPING = 0.1, 1e-15
_MOST_REFUSALS, _MOST_CRAWLS = 8, 3


class Descent(Record):
    projection: Projection
    jacobian: Jacobian
    model: Quadratic
    is_linear: BoolVector
    scale: Vector  # a fading maximum of each diagonal element of the model

    x: Vector
    residuals: Vector
    cost: float

    manner: int
    rival: float  # a rough descent gives up when it cannot hope to reach this cost
    rival_residuals: Vector
    meets_rival: bool  # it has ended on its way into the rival's minimum
    phase: int
    trial: Vector
    promised: float  # the gain in cost that the model expects of the trial
    cost_before: float  # the last step
    damping: float
    iterations: int
    refusals: int  # in a row
    crawls: int  # steps in a row that gained next to nothing


@inlined
def resolution(curve: Curve, cost: float) -> float:
    """Minima closer in cost than this count as one: it is a small share of one point's variance."""
    return cost * min(1e-3, max(0.05 / curve.points, 1e-7)) + 100.0 * rounding_cost(curve)


@compiled
def start_descent(descent: Descent, x: Vector, manner: int, rival: float) -> None:
    copy(descent.trial, x)
    descent.manner, descent.rival, descent.phase = manner, rival, TRIAL
    descent.cost = math.inf
    descent.meets_rival = False
    descent.damping = _FIRST_DAMPING if manner == ROUGH else 1e-9
    descent.iterations = descent.refusals = descent.crawls = 0
    fill(descent.scale, 0.0)
    if manner != FINAL:
        fill(descent.jacobian.norm, -1.0)


@compiled
def ask_descent(descent: Descent, search: Search, curve: Curve) -> int:
    is_final = descent.manner == FINAL
    if descent.phase == TRIAL:
        copy(search.x[0], descent.trial)
        return 1 if is_final else ask_projection(descent.projection, search, 0)
    copy(search.x[0], descent.x)
    row, order = 1, 2 if is_final else 1
    for j in range(descent.x.size):
        if is_final or not descent.is_linear[j]:
            ask_probes(descent.jacobian, search, curve, descent.cost, j, row, order)
            row += order
    return row


@inlined
def _hear_trial(descent: Descent, search: Search, curve: Curve) -> None:
    projection = descent.projection
    if descent.manner == FINAL:
        cost, x = search.value[0], search.x[0]
    else:
        cost, x = project(projection, search, curve, 0, True, descent.cost), projection.x
    if not cost < descent.cost:
        descent.refusals += 1
        descent.damping = max(descent.damping, 1e-12) * 2.0 * (1 << descent.refusals)
        if descent.iterations == 0 or descent.refusals > _MOST_REFUSALS:
            descent.phase = ENDED
        return
    if descent.iterations:
        fidelity = 2.0 * (descent.cost - cost) / descent.promised - 1.0
        descent.damping *= max(0.1, 1.0 - fidelity * fidelity * fidelity)  # after Nielsen (1999)
    copy(descent.x, x)
    descent.cost_before, descent.cost = descent.cost, cost
    descent.refusals, descent.phase = 0, PROBES
    near = descent.rival / curve.points  # about the variance of one point
    if descent.manner == ROUGH and descent.rival <= cost < descent.rival + near:
        gap = projection.residuals
        add_multiple(gap, gap, -1.0, descent.rival_residuals, curve.length)
        if dot(gap, gap, curve.length) < near:
            descent.meets_rival, descent.phase = True, ENDED


@inlined
def _hear_probes(descent: Descent, search: Search, curve: Curve) -> None:
    jacobian, projection, model = descent.jacobian, descent.projection, descent.model
    copy(descent.residuals, search.outputs[0])
    descent.cost = search.value[0] if search.value[0] == search.value[0] else math.inf
    row, solved, order = 1, 0, 2 if descent.manner == FINAL else 1
    for j in range(descent.x.size):
        if descent.manner == FINAL or not descent.is_linear[j]:
            read_probes(jacobian, search, curve, descent.residuals, j, row, order)
            row += order
        else:
            column, change = jacobian.columns[j], projection.columns[solved]
            per_stride = 1.0 / projection.stride[solved]
            for i in range(curve.length):
                column[i] = change[i] * per_stride
            measure(jacobian, curve, j)
            solved += 1
    is_close = descent.cost_before < 1.01 * descent.cost or descent.manner != ROUGH
    build(model, jacobian.columns, descent.residuals, curve, 0.1 if is_close else 1.0)
    for j in range(descent.x.size):
        descent.scale[j] = max(0.25 * descent.scale[j], model.gram[j, j])
        model.below[j], model.above[j] = search.low[j] - descent.x[j], search.high[j] - descent.x[j]
    descent.iterations += 1
    descent.phase = TRIAL


@compiled
def _solve_damped(descent: Descent, damping: float) -> float:
    for j in range(descent.x.size):
        is_solved_for = descent.is_linear[j] and descent.manner != FINAL
        descent.model.damping[j] = (0.0 if is_solved_for else damping) * descent.scale[j]
    return solve(descent.model)


@inlined
def _patience(descent: Descent, curve: Curve) -> tuple[float, int]:
    """The least gain that is worth a step, and the most steps."""
    cost = descent.cost
    if descent.manner == ROUGH:
        enough = max(0.1 * resolution(curve, cost), 2e-3 * (cost - descent.rival))
        return enough, 40 if cost > descent.rival else 200
    # Rounding in the residuals blurs the cost by about their product with it.
    blur = math.sqrt(rounding_cost(curve) * cost / curve.points)
    enough = 1e-13 * cost + 0.25 * blur + 0.1 * rounding_cost(curve)
    return (max(enough, 1e-9 * cost), 500) if descent.manner == FINE else (enough, 30)


@inlined
def _plan_trial(descent: Descent, search: Search, curve: Curve) -> None:
    """Choose the next trial, or end."""
    cost = descent.cost
    enough, most_steps = _patience(descent, curve)
    if descent.refusals == 0:
        descent.crawls = descent.crawls + 1 if descent.cost_before - cost < enough else 0
    descent.phase = ENDED
    if descent.crawls >= _MOST_CRAWLS or descent.iterations > most_steps or not cost < math.inf:
        return
    descent.promised = _solve_damped(descent, descent.damping)
    # A small promise may be due to the damping alone, in a long valley.
    while not descent.promised > enough:
        if descent.refusals or descent.damping < _LEAST_DAMPING:
            return
        if not _solve_damped(descent, 0.0) > enough:
            return
        descent.damping *= 0.03
        descent.promised = _solve_damped(descent, descent.damping)
    for j in range(descent.x.size):
        descent.trial[j] = moved(descent.model, j, descent.x[j], search.low[j], search.high[j])
    descent.phase = TRIAL


@compiled
def tell_descent(descent: Descent, search: Search, curve: Curve) -> None:
    if descent.phase == TRIAL:
        _hear_trial(descent, search, curve)
    else:
        _hear_probes(descent, search, curve)
    if descent.phase == TRIAL:
        _plan_trial(descent, search, curve)
