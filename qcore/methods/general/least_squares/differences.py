"""A descent on any other model: finite differences that stay in the box and follow the model."""

import math

from qcore.compiling.arrays import copy
from qcore.compiling.flags import compiled, inlined
from qcore.kernels._vectors import dot
from qcore.methods.general.least_squares.curve import POISSON, RESIDUALS
from qcore.methods.general.least_squares.descent import (
    FINAL,
    TRIAL,
    Descent,
    hear_trial,
    is_projected,
    plan_trial,
    renew_model,
)
from qcore.methods.general.least_squares.projection import (
    ask_projection,
    project,
    read_probes,
    want,
)
from qcore.methods.protocol import Search

_EPSILON = 2.0**-52
_WIDEST = 1e4  # times a parameter's size, or 1: wider bounds say nothing of its scale


@inlined
def _ask_probes(descent: Descent, search: Search, j: int, row: int, order: int) -> None:
    """Write `order` probes of parameter `j`, round the point in row 0, from this row on."""
    x, low, high, curve = search.x[0, j], search.low[j], search.high[j], descent.curve
    size, width = math.sqrt(curve.magnitude + descent.cost), high - low
    # Over `reach` the column itself may change. Over `span` the model changes by its own size.
    reach = span = min(width, max(abs(x), 1e-4 * min(width, _WIDEST * (abs(x) if x else 1.0))))
    if descent.norm[j] >= 0.0:
        span = size / descent.norm[j] if descent.norm[j] > 0.0 else math.inf
        near = min(span, width, _WIDEST * _WIDEST * max(abs(x), 1.0))
        reach = min(near, max(abs(x), 1e-2 * near))
    # The step balances the errors of rounding and of truncation.
    blur = curve.precision * span + _EPSILON * abs(x)
    share = math.sqrt(blur / reach) if order == 1 else (blur / reach) ** (1.0 / 3.0)
    share = share if share < 1e-2 else 1e-2
    step = max(share * reach, 4.0 * _EPSILON * abs(x), 1e-290)
    descent.error[j] = (share if order == 1 else share * share) + blur / step
    if high - x < x - low:
        step = -step
    other = x - step if low <= x - step <= high else x + 2.0 * step
    for k in range(order):
        copy(search.x[row + k], search.x[0])
        search.x[row + k, j] = min(max(other if k else x + step, low), high)
        want(search, row + k, RESIDUALS)


@inlined
def _read_probes(descent: Descent, search: Search, j: int, row: int, order: int) -> None:
    """Fill column `j` from the probes that have values."""
    last = row + order - 1
    first = row if math.isfinite(search.value[row]) else last
    last = last if math.isfinite(search.value[last]) else first
    h, g = search.x[first, j] - search.x[0, j], search.x[last, j] - search.x[0, j]
    # The slope of the parabola through three points, or else of the line through two.
    near, far = (g / (g - h) / h, h / (h - g) / g) if h != g else (1.0 / h, 0.0)
    column, base = descent.table[j + 1], descent.table[0]
    one, two = search.outputs[first], search.outputs[last]
    for i in range(column.size):
        column[i] = near * (one[i] - base[i]) + far * (two[i] - base[i])


@compiled
def ask(descent: Descent, search: Search) -> int:
    want(search, 0, RESIDUALS)
    if descent.phase == TRIAL:
        copy(search.x[0], descent.trial)
        return ask_projection(descent.projection, search, 0) if is_projected(descent) else 1
    copy(search.x[0], descent.x)
    row, order = 1, 2 if descent.manner == FINAL else 1
    for j in range(descent.x.size):
        if not (is_projected(descent) and descent.is_linear[j]):
            _ask_probes(descent, search, j, row, order)
            row += order
    return row


@inlined
def _hear_probes(descent: Descent, search: Search) -> None:
    copy(descent.table[0], search.outputs[0])
    descent.cost = search.value[0] if search.value[0] == search.value[0] else math.inf
    row, solved, order = 1, 0, 2 if descent.manner == FINAL else 1
    for j in range(descent.x.size):
        column = descent.table[j + 1]
        if is_projected(descent) and descent.is_linear[j]:
            solved += 1
            copy(column, descent.projection.table[solved])
        else:
            _read_probes(descent, search, j, row, order)
            row += order
        norm = math.sqrt(dot(column, column, column.size))
        descent.norm[j] = norm if norm < 1e150 else 0.0
    renew_model(descent, search)


@compiled
def tell(descent: Descent, search: Search) -> None:
    if descent.phase == TRIAL:
        projection = descent.projection
        x, cost, residuals = search.x[0], search.value[0], search.outputs[0]
        if is_projected(descent) and projection.probes:
            table = projection.table
            read_probes(projection, search, 0)
            copy(projection.x, x)
            projected = project(projection, search, descent.curve, table, 1.0)
            if not (descent.curve.loss == POISSON and projected > cost):  # Newton may overshoot
                x, cost, residuals = projection.x, projected, table[0]
        hear_trial(descent, x, cost, residuals)
    else:
        _hear_probes(descent, search)
    if descent.phase == TRIAL:
        plan_trial(descent, search)
