"""Variable projection (Golub and Pereyra 1973): the linear parameters are solved for, not sought.

A point takes one evaluation, and one more for each linear parameter.
"""

import math

from qcore.compiling.arrays import IntVector, Matrix, Vector, copy
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Blueprint, Record
from qcore.kernels._vectors import add_multiple
from qcore.methods.general.box_quadratic import moved, solve
from qcore.methods.general.least_squares.curve import LINEAR, Curve, cost_of
from qcore.methods.general.least_squares.quadratic import (
    Quadratic,
    build,
    plan_quadratic,
)
from qcore.methods.protocol import Search

_LONGEST_STRIDE = 1e60  # squares must not overflow
_REWEIGHTINGS = 2


class Projection(Record):
    linear: IntVector  # which parameters
    stride: Vector
    columns: Matrix  # the change in the residuals over each stride
    model: Quadratic  # in strides

    # The result.
    x: Vector
    residuals: Vector


def plan_projection(linear: IntVector, variables: int, length: int) -> Blueprint[Projection]:
    return Projection.blueprint(
        linear=linear,
        stride=linear.size,
        columns=(linear.size, length),
        model=plan_quadratic(linear.size, length),
        x=variables,
        residuals=length,
    )


@inlined
def ask_projection(projection: Projection, search: Search, row: int) -> int:
    """Follow the point in this row with its probes, and return the next free row."""
    x = search.x
    for k in range(projection.linear.size):
        j, probe = projection.linear[k], row + 1 + k
        for i in range(x.shape[1]):
            x[probe, i] = x[row, i]
        # A linear parameter has no truncation error, so the longest stride is the most exact.
        down, up = x[row, j] - search.low[j], search.high[j] - x[row, j]
        stride = min(0.5 * max(down, up), _LONGEST_STRIDE)
        x[probe, j] += stride if up >= down else -stride
    return row + 1 + projection.linear.size


@compiled
def project(
    projection: Projection, search: Search, curve: Curve, row: int, is_near: bool, to_beat: float
) -> float:
    """The least cost over the linear parameters; it may be infinity if not below `to_beat`.

    `is_near` says that the row's own values are a good guess, from which to weigh the points.
    """
    linear, model, length = projection.linear, projection.model, curve.length
    x, residuals = projection.x, projection.residuals
    copy(x, search.x[row])
    copy(residuals, search.outputs[row])
    cost: float = search.value[row]
    for k in range(linear.size):
        j, probe = linear[k], row + 1 + k
        projection.stride[k] = search.x[probe, j] - x[j]
        add_multiple(projection.columns[k], search.outputs[probe], -1.0, residuals, length)
    passes = 1 if is_near or curve.loss == LINEAR else 1 + _REWEIGHTINGS
    for done in range(passes if linear.size else 0):
        for k in range(linear.size):
            j, per_stride = linear[k], 1.0 / projection.stride[k]
            to_low, to_high = (search.low[j] - x[j]), (search.high[j] - x[j])
            model.below[k] = min(to_low * per_stride, to_high * per_stride)
            model.above[k] = max(to_low * per_stride, to_high * per_stride)
        build(model, projection.columns, residuals, curve, 1.0 if is_near or done else -1.0)
        gain = solve(model)
        if not gain > 0.0:
            continue
        if curve.loss == LINEAR and cost - gain > to_beat + 1e-9 * cost:
            return math.inf
        for k in range(linear.size):
            j, low, high = linear[k], search.low[linear[k]], search.high[linear[k]]
            is_upward = projection.stride[k] > 0.0
            if model.step[k] == model.below[k] or model.step[k] == model.above[k]:
                x[j] = moved(model, k, x[j], low if is_upward else high, high if is_upward else low)
            else:
                x[j] = min(max(x[j] + model.step[k] * projection.stride[k], low), high)
            add_multiple(residuals, residuals, model.step[k], projection.columns[k], length)
        cost = cost_of(residuals, length, curve.loss, curve.loss_scale)
    return cost if cost == cost else math.inf
