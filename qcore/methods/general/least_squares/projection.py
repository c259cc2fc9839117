"""Variable projection (Golub and Pereyra 1973): the linear parameters are solved for, not sought.

That takes their columns. A traced model gives them with its residuals, and any other is probed once
for each.
"""

import math

from qcore.compiling.arrays import IntVector, Matrix, Vector, copy
from qcore.compiling.deferred import on_demand
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Blueprint, Record
from qcore.kernels._vectors import add_multiple
from qcore.methods.general.box_quadratic import moved, solve
from qcore.methods.general.least_squares.curve import (
    LINEAR,
    LINEAR_COLUMNS,
    POISSON,
    RESIDUALS,
    Curve,
    cost_of,
)
from qcore.methods.general.least_squares.quadratic import (
    UNWEIGHTED,
    Quadratic,
    build,
    plan_quadratic,
)
from qcore.methods.general.least_squares.sums import as_table
from qcore.methods.protocol import Search

_LONGEST_STRIDE = 1e60  # squares must not overflow
_REWEIGHTINGS = 2


class Projection(Record):
    linear: IntVector  # which parameters
    probes: int  # the evaluations that follow each point
    table: Matrix  # the residuals, and the columns of the linear parameters
    model: Quadratic
    x: Vector  # the result


def plan_projection(
    linear: IntVector, variables: int, length: int, loss: int, *, is_exact: bool
) -> Blueprint[Projection]:
    return Projection.blueprint(
        linear=linear,
        probes=0 if is_exact else linear.size,
        table=(1 + linear.size, length),
        model=plan_quadratic(linear.size, length, loss),
        x=variables,
    )


@inlined
def want(search: Search, row: int, what: int) -> None:
    search.outputs[row, search.outputs.shape[1] - 1] = what


@inlined
def ask_projection(projection: Projection, search: Search, row: int) -> int:
    """Follow the point in this row with its probes, and return the next free row."""
    x = search.x
    want(search, row, LINEAR_COLUMNS if projection.linear.size > projection.probes else RESIDUALS)
    for k in range(projection.probes):
        j, probe = projection.linear[k], row + 1 + k
        want(search, probe, RESIDUALS)
        copy(x[probe], x[row])
        # A linear parameter has no truncation error, so the longest stride is the most exact.
        down, up = x[row, j] - search.low[j], search.high[j] - x[row, j]
        stride = min(0.5 * max(down, up), _LONGEST_STRIDE)
        x[probe, j] += stride if up >= down else -stride
    return row + 1 + projection.probes


@on_demand
def read_probes(projection: Projection, search: Search, row: int) -> None:
    """Fill in the table."""
    table, outputs = projection.table, search.outputs[row]
    copy(table[0], outputs)
    for k in range(projection.probes):
        j, column, probed = projection.linear[k], table[k + 1], search.outputs[row + 1 + k]
        per_stride = 1.0 / (search.x[row + 1 + k, j] - search.x[row, j])
        for i in range(column.size):
            column[i] = (probed[i] - outputs[i]) * per_stride


@compiled
def _step(
    projection: Projection, search: Search, curve: Curve, table: Matrix, share: float
) -> float:
    """Move `x` to the least point of the model, and return the gain that it promises."""
    linear, model, x = projection.linear, projection.model, projection.x
    for k in range(linear.size):
        j = linear[k]
        model.below[k], model.above[k] = search.low[j] - x[j], search.high[j] - x[j]
    build(model, table, curve, share)
    gain = solve(model)
    for k in range(linear.size):
        j = linear[k]
        model.step[k] = model.step[k] if gain > 0.0 else 0.0
        x[j] = moved(model, k, x[j], search.low[j], search.high[j])
    return gain if gain > 0.0 else 0.0


@compiled
def project(
    projection: Projection, search: Search, curve: Curve, table: Matrix, share: float
) -> float:
    """Move `x` and the table's residuals by one solve, and return the cost there."""
    _step(projection, search, curve, table, share)
    residuals = table[0]
    for k in range(projection.linear.size):
        add_multiple(residuals, residuals, projection.model.step[k], table[k + 1], curve.length)
    cost = cost_of(residuals, curve.length, curve.data)
    return cost if cost == cost else math.inf


@inlined
def project_sample(projection: Projection, search: Search, curve: Curve, row: int) -> float:
    """About the least cost over the linear parameters, from any values of them."""
    table = as_table(search.outputs[row], 1 + projection.linear.size, curve.length)
    if projection.probes:
        read_probes(projection, search, row)
        table = projection.table
    copy(projection.x, search.x[row])
    if curve.loss in (LINEAR, POISSON):  # the weights of counts make squares a fair stand-in
        gain = _step(projection, search, curve, table, UNWEIGHTED)
        squares: float = projection.model.products[0, 0]
        # Of a huge sum, what is left may be all rounding.
        return max(squares - gain, 1e-14 * squares) if squares < math.inf else math.inf
    cost = math.inf
    for done in range(1 + _REWEIGHTINGS):
        cost = project(projection, search, curve, table, 1.0 if done else UNWEIGHTED)
    return cost
