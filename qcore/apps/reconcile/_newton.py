"""The local solver: Newton's method on the optimality conditions, inside the bounds.

It is a primal-dual barrier method (Nocedal and Wright, 2006, chapter 19). Each step solves

    | H + damping      J'     | | dx |     | gradient + J'y |
    |      J      -softness I | | dy | = - |    residual    |

in scaled variables. The damping holds unobservable variables still, and the softness makes
dependent balances harmless. Neither moves the solution, since the right side is then zero.
"""

import math

from qcore.apps.reconcile._balances import Products, evaluate
from qcore.apps.reconcile._snapshot import (
    Snapshot,
    imbalance,
    objective,
    scale_equations,
    scale_variables,
)
from qcore.apps.reconcile._sparse_lu import SparseSystem, factorise, solve
from qcore.compiling.arrays import IntVector, Vector, copy, fill
from qcore.compiling.flags import compiled
from qcore.compiling.native import Record

_CLOSED = 1e-12
_LAST_BARRIER = 1e-13
_LEAST_DAMPING = 1e-9
_LEAST_SOFTNESS = 1e-15
_MOST_STEPS = 200
_MOST_STALLS = 8


class Newton(Record):
    snapshot: Snapshot
    system: SparseSystem  # variables first, then equations
    # Places in the system's matrix.
    diagonal_at: IntVector
    weight_at: IntVector
    jacobian_at: IntVector
    transpose_at: IntVector
    curvatures: Products  # `left` is a register and `right` an equation
    # One entry for each finite bound.
    bounded: IntVector
    bound: Vector
    side: Vector  # +1 for a lower bound, -1 for an upper
    force: Vector  # its multiplier
    tether: Vector  # the slope that keeps the barrier from pushing a free variable to infinity
    multiplier: Vector
    penalty: Vector
    shares: Vector
    system_scale: Vector
    slope: Vector  # of the barrier function
    right_side: Vector
    step: Vector
    correction: Vector
    trial: Vector
    promised: Vector  # the residuals that a trial would have if the equations were linear
    barrier: float
    damping: float
    softness: float
    steps: int


@compiled
def _move_inside(newton: Newton, x: Vector, depth: float) -> None:
    snapshot = newton.snapshot
    for j in range(x.size):
        low, high = snapshot.low[j], snapshot.high[j]
        margin = min(max(depth * snapshot.scale[j], 1e-13 * abs(x[j])), 0.25 * (high - low))
        x[j] = min(max(x[j], low + margin), high - margin)


@compiled
def _begin(newton: Newton, x: Vector) -> None:
    snapshot = newton.snapshot
    fill(snapshot.scale, 1e-9)
    _move_inside(newton, x, 1.0)
    evaluate(snapshot.balances, x)
    scale_variables(snapshot, x)
    _move_inside(newton, x, 0.3 * math.sqrt(newton.barrier))
    evaluate(snapshot.balances, x)
    fill(newton.multiplier, 0.0)
    fill(newton.penalty, 0.0)
    for b in range(newton.bounded.size):
        j = newton.bounded[b]
        gap = newton.side[b] * (x[j] - newton.bound[b])
        newton.force[b] = newton.barrier / gap
        is_held = snapshot.precision[j] > 0.0 or snapshot.high[j] - snapshot.low[j] < math.inf
        newton.tether[b] = 0.0 if is_held else 1.0 / max(gap, 10.0 * snapshot.scale[j])
    newton.damping = _LEAST_DAMPING


@compiled
def _assemble(newton: Newton, x: Vector, curved: float) -> None:
    """Fill the scaled system, with this share of the equations' second derivatives."""
    snapshot, matrix, scale = newton.snapshot, newton.system.matrix, newton.system_scale
    balances, curvatures, n = snapshot.balances, newton.curvatures, x.size
    value, right_side = matrix.value, newton.right_side
    fill(value, 0.0)
    for j in range(n):
        scale[j], newton.slope[j] = snapshot.scale[j], snapshot.gradient[j]
        for a in range(snapshot.weight_start[j], snapshot.weight_start[j + 1]):
            both = snapshot.precision[j] * snapshot.precision[snapshot.weight_column[a]]
            value[newton.weight_at[a]] += snapshot.weight[a] * both
    for b in range(newton.bounded.size):
        j = newton.bounded[b]
        gap = newton.side[b] * (x[j] - newton.bound[b])
        value[newton.diagonal_at[j]] += newton.force[b] / gap
        newton.slope[j] += newton.side[b] * newton.barrier * (newton.tether[b] - 1.0 / gap)
    for j in range(n):
        right_side[j] = -newton.slope[j]
    for i in range(balances.residual.size):
        scale[n + i] = 1.0 / snapshot.equation_scale[i] if snapshot.equation_scale[i] else 0.0
        right_side[n + i] = -balances.residual[i]
    for entry in range(balances.row.size):
        j = balances.column[entry]
        if scale[j] > 0.0:  # at a pinned variable a slope may be infinite
            slope = balances.jacobian[entry]
            value[newton.jacobian_at[entry]] = value[newton.transpose_at[entry]] = slope
            right_side[j] -= slope * newton.multiplier[balances.row[entry]]
    for k in range(curvatures.target.size):
        second = curvatures.coefficient[k] * balances.tape.registers[curvatures.left[k]]
        if abs(second) < math.inf:
            value[curvatures.target[k]] += curved * second * newton.multiplier[curvatures.right[k]]
    for column in range(scale.size):
        right_side[column] *= scale[column]
        for entry in range(matrix.start[column], matrix.start[column + 1]):
            value[entry] *= scale[column] * scale[matrix.row[entry]]
        value[newton.diagonal_at[column]] += newton.damping if column < n else -newton.softness


@compiled
def _find_step(newton: Newton, x: Vector) -> float:
    """Fill `step`, and return the curvature along it: about the gain that it promises."""
    step, n = newton.step, x.size
    for attempt in range(3):
        _assemble(newton, x, 1.0 - 0.5 * attempt)  # the last is Gauss-Newton, which is convex
        if not factorise(newton.system):
            continue
        solve(newton.system, newton.right_side, step)
        curvature = adjustment = 0.0
        for j in range(n):
            curvature += step[j] * newton.right_side[j]
            adjustment += (step[j] * newton.system_scale[j] * newton.snapshot.precision[j]) ** 2
        for i in range(n, step.size):
            curvature -= step[i] * (newton.right_side[i] + newton.softness * step[i])
        if attempt == 2 or curvature >= 1e-3 * adjustment - 1e-14:
            return max(abs(curvature), adjustment)
    return math.nan


@compiled
def _merit(newton: Newton, x: Vector) -> float:
    """The barrier function plus weighted residuals; `evaluate` must have seen `x`."""
    total = 0.5 * objective(newton.snapshot, x)
    for b in range(newton.bounded.size):
        gap = newton.side[b] * (x[newton.bounded[b]] - newton.bound[b])
        total += newton.barrier * (newton.tether[b] * gap - math.log(gap))
    for i in range(newton.penalty.size):
        total += newton.penalty[i] * abs(newton.snapshot.balances.residual[i])
    return total


@compiled
def _longest_step(newton: Newton, x: Vector) -> float:
    length, most = 1.0, 1.0 - min(0.01, max(newton.barrier, 1e-5))
    for b in range(newton.bounded.size):
        j = newton.bounded[b]
        approach = -newton.side[b] * newton.step[j] * newton.system_scale[j]
        if approach > 0.0:
            length = min(length, most * newton.side[b] * (x[j] - newton.bound[b]) / approach)
    return length


@compiled
def _keep_inside(newton: Newton, x: Vector) -> None:
    """Rounding or a correction must not put the trial on a bound."""
    for b in range(newton.bounded.size):
        j, side, bound = newton.bounded[b], newton.side[b], newton.bound[b]
        least = max(1e-6 * side * (x[j] - bound), 4e-16 * abs(bound))
        if side * (newton.trial[j] - bound) < least:
            newton.trial[j] = bound + side * least


@compiled
def _search_line(newton: Newton, x: Vector, length: float) -> float:
    """Leave an acceptable point in `trial`, evaluated, and return its step length, or 0."""
    balances, n = newton.snapshot.balances, x.size
    step, scale, trial, promised = newton.step, newton.system_scale, newton.trial, newton.promised
    descent = noise = 0.0
    for j in range(n):
        descent += newton.slope[j] * step[j] * scale[j]
        noise += abs(newton.snapshot.gradient[j] * x[j])
    for i in range(promised.size):
        needed = 1.5 * abs(newton.multiplier[i] + step[n + i] * scale[n + i]) + 1e-3 * scale[n + i]
        newton.penalty[i] = max(needed, 0.25 * newton.penalty[i])
        promised[i] = balances.residual[i]
        if scale[n + i] > 0.0:
            left = newton.softness * step[n + i] / scale[n + i]
            descent += newton.penalty[i] * (abs(left) - abs(balances.residual[i]))
        noise += newton.penalty[i] * balances.turnover[i]
    before = _merit(newton, x)
    allowed = before + 1e-14 * noise + 1e-12 * (1.0 + abs(before))
    for _ in range(30):
        for j in range(n):
            trial[j] = x[j] + length * step[j] * scale[j]
        wanted = allowed + length * (1e-4 * descent if descent < 0.0 else 2.0 * descent)
        for attempt in range(3):
            if attempt:  # bend the step back towards curved equations
                fill(newton.right_side, 0.0)
                for i in range(promised.size):
                    excess = balances.residual[i] - (1.0 - length) * promised[i]
                    newton.right_side[n + i] = (
                        length * newton.softness * step[n + i] - excess * scale[n + i]
                    )
                solve(newton.system, newton.right_side, newton.correction)
                for j in range(n):
                    trial[j] += newton.correction[j] * scale[j]
            _keep_inside(newton, x)
            evaluate(balances, trial)
            if _merit(newton, trial) <= wanted:
                return length
        length *= 0.4
    return 0.0


@compiled
def _accept(newton: Newton, x: Vector, length: float) -> None:
    n, barrier = x.size, newton.barrier
    for b in range(newton.bounded.size):
        j, side = newton.bounded[b], newton.side[b]
        gap, new_gap = side * (x[j] - newton.bound[b]), side * (newton.trial[j] - newton.bound[b])
        opening = side * newton.step[j] * newton.system_scale[j]
        force = (barrier - newton.force[b] * opening) / gap
        newton.force[b] = min(max(force, 0.1 * barrier / new_gap), 1e10 * barrier / new_gap)
    for i in range(newton.multiplier.size):
        newton.multiplier[i] += length * newton.step[n + i] * newton.system_scale[n + i]
    copy(x, newton.trial)


@compiled
def descend(newton: Newton, x: Vector, until_closed: bool) -> float:
    """Move `x` to a local minimum, or just onto the balances. Return the imbalance left."""
    snapshot, balances = newton.snapshot, newton.snapshot.balances
    _begin(newton, x)
    settled, stalls, firmness, last_error = until_closed, 0, 1.0, math.inf
    for count in range(_MOST_STEPS + 1):
        if count % 8 == 7:
            scale_variables(snapshot, x)
        scale_equations(snapshot)
        worst = imbalance(snapshot, x, newton.shares)
        if (settled and worst <= _CLOSED) or worst == math.inf:
            break
        if stalls >= _MOST_STALLS or count == _MOST_STEPS:
            break
        newton.steps += 1
        error = 0.0
        for i in range(newton.shares.size):
            if snapshot.equation_scale[i] > 0.0:
                error = max(error, abs(balances.residual[i]) / snapshot.equation_scale[i])
        # Softness that holds the residuals up is given up.
        firmness = max(0.1 * firmness, 1e-6) if error > 0.5 * last_error else firmness
        newton.softness = max(firmness * min(1e-4 * error * error, 1e-6), _LEAST_SOFTNESS)
        last_error = error
        value = objective(snapshot, x)
        gain = _find_step(newton, x)
        longest = _longest_step(newton, x)
        length = 0.0 if math.isnan(gain) else _search_line(newton, x, longest)
        if length > 0.0:
            _accept(newton, x, length)
        else:
            evaluate(balances, x)
        if length < longest:
            newton.damping = min(max(10.0 * newton.damping, 1e-6), 1e3)
        else:
            newton.damping = max(0.1 * newton.damping, _LEAST_DAMPING)
        is_small = gain <= 1e-11 * (1.0 + value) + newton.bounded.size * _LAST_BARRIER
        is_last = newton.barrier <= _LAST_BARRIER or newton.bounded.size == 0
        settled = until_closed or (is_small and is_last)
        stalls = stalls + 1 if length < 1e-7 or (is_small and is_last) else 0
        if length > 0.3 or is_small:
            aim = 0.1 * gain / (1.0 + newton.bounded.size)
            aim = 0.0 if is_small else aim
            newton.barrier = max(min(aim, newton.barrier), 1e-3 * newton.barrier, _LAST_BARRIER)
    return worst
