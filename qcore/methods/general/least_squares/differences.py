"""The Jacobian by finite differences that stay in the box, with steps that follow the model."""

import math

from qcore.compiling.arrays import Matrix, Vector, copy, fill
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Record
from qcore.kernels._vectors import dot
from qcore.methods.general.least_squares.curve import Curve
from qcore.methods.protocol import Search

_EPSILON = 2.0**-52


class Jacobian(Record):
    columns: Matrix  # a row for each parameter
    norm: Vector  # of each column when it was last measured; negative if it has not been
    error: Vector  # the likely relative error of each column


@compiled
def ask_probes(
    jacobian: Jacobian, search: Search, curve: Curve, cost: float, j: int, row: int, order: int
) -> None:
    """Write `order` probes of parameter `j`, round the point in row 0, from this row on."""
    x, low, high = search.x[0, j], search.low[j], search.high[j]
    size, width = math.sqrt(curve.magnitude + cost), high - low
    # Over `reach` the column itself may change. Over `span` the model changes by its own size.
    reach = span = min(width, max(abs(x), 1e-4 * width))
    if jacobian.norm[j] >= 0.0:
        span = size / jacobian.norm[j] if jacobian.norm[j] > 0.0 else math.inf
        near = min(span, width)
        reach = min(near, max(abs(x), 1e-2 * near))
    # The step balances the errors of rounding and of truncation.
    blur = curve.precision * span + _EPSILON * abs(x)
    share = math.sqrt(blur / reach) if order == 1 else (blur / reach) ** (1.0 / 3.0)
    share = share if share < 1e-2 else 1e-2
    step = max(share * reach, 4.0 * _EPSILON * abs(x), 1e-290)
    jacobian.error[j] = (share if order == 1 else share * share) + blur / step
    if high - x < x - low:
        step = -step
    other = x - step if low <= x - step <= high else x + 2.0 * step
    for k in range(order):
        copy(search.x[row + k], search.x[0])
        search.x[row + k, j] = min(max(other if k else x + step, low), high)


@compiled
def read_probes(
    jacobian: Jacobian, search: Search, curve: Curve, base: Vector, j: int, row: int, order: int
) -> None:
    """Fill column `j` from the probes that have values, given the residuals of row 0."""
    last = row + order - 1
    first = row if math.isfinite(search.value[row]) else last
    last = last if math.isfinite(search.value[last]) else first
    h, g = search.x[first, j] - search.x[0, j], search.x[last, j] - search.x[0, j]
    # The slope of the parabola through three points, or else of the line through two.
    near, far = (g / (g - h) / h, h / (h - g) / g) if h != g else (1.0 / h, 0.0)
    column, one, two = jacobian.columns[j], search.outputs[first], search.outputs[last]
    for i in range(curve.length):
        column[i] = near * (one[i] - base[i]) + far * (two[i] - base[i])
    measure(jacobian, curve, j)


@inlined
def measure(jacobian: Jacobian, curve: Curve, j: int) -> None:
    column = jacobian.columns[j]
    jacobian.norm[j] = math.sqrt(dot(column, column, curve.length))
    if not jacobian.norm[j] < 1e150:
        jacobian.norm[j] = 0.0
        fill(column, 0.0)
