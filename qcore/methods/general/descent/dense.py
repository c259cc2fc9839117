"""A descent on exact gradients in a box: BFGS, or Gauss-Newton while that gains quickly.

Each trial brings its gradient, so an iteration is usually one evaluation. The switch between the
two matrices is Fletcher and Xu's (1987).
"""

import math

import numpy as np

from qcore.compiling.arrays import Vector, copy, fill
from qcore.compiling.deferred import on_demand
from qcore.compiling.flags import compiled, inlined
from qcore.methods.general.box_quadratic import BoxQuadratic, box_quadratic_fields, find_step, moved
from qcore.methods.general.descent.algebra import EPSILON, dot, largest
from qcore.methods.general.descent.descent import FIRST_STEP, Descent
from qcore.methods.general.descent.model import update_hessian
from qcore.methods.general.descent.slopes import typical_size
from qcore.methods.protocol import WORST_RANK, Hooks, Plan, Search, Shape, make_plan

_SUFFICIENT = 1e-4  # the share of the promised gain that a step must make
_MOST_TRIALS = 20
_LEAST_SCALE = 0.5  # BFGS is slow to unlearn curvature, so the whole matrix may shrink this much
_QUICK_GAIN = 0.1  # of the value: with less, the residuals are too large for Gauss-Newton
_FIRST_DAMPING = 1e-2
# Steps, as shares of a variable's typical size.
_TINY = 1e-12
_BLURRED = 1e-8  # the values at its two ends differ by rounding alone


class Dense(Descent):
    model: BoxQuadratic  # its gram is the Hessian, and its slope the gradient, both per `unit`
    unit: Vector  # 0 for an integer
    per_unit: Vector
    trial: Vector
    length: float  # of the trial, as a share of the model's step
    reach: float  # of the model's step, in typical sizes
    trials: int  # along this step; -1 at the origin
    damping: float  # 0 unless the matrix is Gauss-Newton's
    has_ended: bool
    step: Vector
    change: Vector
    scratch: Vector


def plan_dense(shape: Shape) -> Plan:
    vectors = dict.fromkeys(
        ("x", "unit", "per_unit", "trial", "step", "change", "scratch"), shape.variables
    )
    model = BoxQuadratic.blueprint(**box_quadratic_fields(shape.variables))
    return make_plan(Dense.blueprint(model=model, **vectors), Hooks(start, ask, tell), capacity=1)


def start(state: Dense, search: Search) -> None:
    for j in range(state.x.size):
        low, high, x = search.low[j], search.high[j], state.x[j]
        if search.integer[j]:
            low, high, x = low + 0.5, high - 0.5, np.floor(x + 0.5)
        state.x[j] = state.trial[j] = x = min(x, high) if x > low else low
        # A positive variable far below its upper bound is likely to act through its logarithm.
        unit = min(high - low, 30.0 * x if low > 0.0 else 100.0 * typical_size(x, high - low))
        state.unit[j] = 0.0 if search.integer[j] else unit
        state.per_unit[j] = 0.0 if search.integer[j] else 1.0 / unit
    state.value, state.violation, state.rank = math.nan, 0.0, WORST_RANK
    state.iterations = state.evaluations = 0
    state.trials, state.promised = -1, math.inf
    state.converged = state.has_ended = False


def ask(state: Dense, search: Search) -> int:
    if state.has_ended:
        return 0
    copy(search.x[state.row], state.trial)
    search.slot[state.row] = 1 + state.slot
    return 1


def tell(state: Dense, search: Search) -> None:
    value = search.value[state.row]
    state.evaluations += 1
    state.rank = min(state.rank, search.rank[state.row])
    gain = state.value - value
    if state.trials < 0:
        state.has_ended = not math.isfinite(value)
    elif not gain > _SUFFICIENT * state.length * state.promised:
        _shorten(state, search, gain)
        return
    if not state.has_ended:
        _learn(state, search, gain)
        state.value = value
        _choose_step(state, search)


@inlined
def _shorten(state: Dense, search: Search, gain: float) -> None:
    state.trials += 1
    moved_by = state.length * state.reach
    state.converged = state.reach < 100.0 * _BLURRED and moved_by < _BLURRED
    state.has_ended = state.converged or moved_by < _TINY or state.trials == _MOST_TRIALS
    linear = state.length * state.promised
    ratio = 0.5 * linear / (linear - gain)  # to the bottom of a parabola
    state.length *= min(ratio, 0.5) if ratio > 0.1 else 0.1
    _aim(state, search)


@inlined
def _aim(state: Dense, search: Search) -> None:
    model = state.model
    for j in range(state.x.size):
        x, low, high = state.x[j], search.low[j], search.high[j]
        # A whole step that is meant to end on a bound does so exactly.
        whole = moved(model, j, 0.0, -math.inf, math.inf) if state.length == 1.0 else 0.0
        step = whole if abs(whole) == math.inf else state.length * model.step[j]
        state.trial[j] = min(max(x + step * state.unit[j], low), high)


@inlined
def _learn(state: Dense, search: Search, gain: float) -> None:
    """Move to the trial, and bring the gradient and the matrix up to date."""
    model, unit, size = state.model, state.unit, state.x.size
    gradient, hessian, is_origin = search.gradient[state.slot, 0], model.gram, state.trials < 0
    for j in range(size):
        state.step[j] = state.length * model.step[j]
        state.change[j] = gradient[j] * unit[j] - model.slope[j]
        model.slope[j] = gradient[j] * unit[j]
    copy(state.x, state.trial)
    state.iterations += not is_origin
    is_quick = is_origin or gain > _QUICK_GAIN * abs(state.value) or state.trials > 0
    if search.curvature.size and is_quick and _take_curvature(state, search):
        state.damping = _FIRST_DAMPING if is_origin else max(state.damping, 1e-12)
        state.damping *= 4.0 / state.length if state.trials > 0 else 0.2
    elif is_origin:
        reach = state.first_step if state.first_step > 0.0 else FIRST_STEP
        _set_diagonal(state, largest(model.slope) / reach)
        state.damping = 0.0
    else:
        bend = dot(state.step, state.change)
        if state.iterations == 1 and bend > 0.0 and state.damping == 0.0:
            _set_diagonal(state, bend / dot(state.step, state.step))
        least_scale = _LEAST_SCALE if state.trials == 0 and state.damping == 0.0 else 1.0
        update_hessian(hessian, state.step, state.change, state.scratch, least_scale)
        state.damping *= 0.1


@on_demand
def _take_curvature(state: Dense, search: Search) -> bool:
    """False where the squares have negative weights, as when they are maximised."""
    curvature, unit = search.curvature[state.slot], state.unit
    for j in range(unit.size):
        if not 0.0 <= curvature[j, j] < 1e200:
            return False
    for j in range(unit.size):
        for k in range(unit.size):
            state.model.gram[j, k] = curvature[j, k] * unit[j] * unit[k]
    return True


@compiled
def _set_diagonal(state: Dense, curvature: float) -> None:
    fill(state.model.gram, 0.0)
    for j in range(state.x.size):
        state.model.gram[j, j] = curvature


@inlined
def _choose_step(state: Dense, search: Search) -> None:
    model, x, unit = state.model, state.x, state.unit
    noise, mean = abs(state.value), 0.0
    for j in range(x.size):
        per_unit = state.per_unit[j]
        model.below[j] = (search.low[j] - x[j]) * per_unit
        model.above[j] = (search.high[j] - x[j]) * per_unit
        noise += abs(model.slope[j] * x[j] * per_unit)
        mean += model.gram[j, j]
    mean /= x.size
    for j in range(x.size):
        # The last term bounds the step where the matrix is singular.
        share = state.damping * (model.gram[j, j] + state.damping * mean)
        model.damping[j] = share + 1e-14 * model.gram[j, j] + 1e-6 * abs(model.slope[j])
    find_step(model)
    state.promised, state.reach = -dot(model.slope, model.step), 0.0
    for j in range(x.size):
        size = max(abs(x[j]), 0.01 * unit[j])
        if abs(model.step[j]) * unit[j] > state.reach * size:
            state.reach = abs(model.step[j]) * unit[j] / size
    state.converged = not (state.promised > 2.0 * EPSILON * noise and state.reach > _TINY)
    state.has_ended = state.converged or state.iterations > 300 + 50 * x.size
    state.length, state.trials = 1.0, 0
    _aim(state, search)
