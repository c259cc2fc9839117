"""A linear model of the equality constraints, and the shortest move onto it within the box."""

import numpy as np

from qcore.compiling.arrays import IntVector, Matrix, Vector, copy, fill
from qcore.compiling.flags import compiled
from qcore.compiling.native import Blueprint, Record
from qcore.methods.general.descent.algebra import (
    EPSILON,
    add_scaled,
    dot,
    factorise,
    largest,
    solve_lower,
    solve_upper,
)
from qcore.methods.protocol import Search, Shape

_RIDGE = 1e-10  # lets dependent rows through, and the next pass removes what it leaves
_MOST_PASSES = 30
_MOST_RELEASES = 3


class Tangent(Record):
    """Equality k misses by `miss[k] + jacobian[k] @ (x - anchor)`. Linear ones come first."""

    rows: IntVector  # which constraints are equalities
    count: int
    linear: int
    anchor: Vector
    miss: Vector
    jacobian: Matrix

    width: Vector  # of each variable that may move, else 0
    normals: Matrix
    gram: Matrix
    weights: Vector
    move: Vector


def lay_out_tangent(shape: Shape) -> Blueprint[Tangent]:
    size, rows = shape.variables, shape.constraints
    return Tangent.blueprint(
        **dict.fromkeys(("rows", "miss", "weights"), rows),
        **dict.fromkeys(("anchor", "width", "move"), size),
        **dict.fromkeys(("jacobian", "normals"), (rows, size)),
        gram=(rows, rows),
    )


@compiled
def find_equalities(tangent: Tangent, search: Search) -> None:
    tangent.count = tangent.linear = 0
    for i in range(search.lower.size):
        if search.lower[i] == search.upper[i]:
            if i < search.linear.shape[0]:
                copy(tangent.jacobian[tangent.count], search.linear[i])
                tangent.linear += 1
            tangent.rows[tangent.count] = i
            tangent.count += 1


@compiled
def anchor_at(tangent: Tangent, search: Search, point: int) -> None:
    copy(tangent.anchor, search.x[point])
    for k in range(tangent.count):
        tangent.miss[k] = search.outputs[point, tangent.rows[k]] - search.lower[tangent.rows[k]]


@compiled
def predicted_miss(tangent: Tangent, k: int, x: Vector) -> float:
    """0 where it is no more than rounding error."""
    total, size = tangent.miss[k], 0.0
    for j in range(x.size):
        total += tangent.jacobian[k, j] * (x[j] - tangent.anchor[j])
        size += abs(tangent.jacobian[k, j] * x[j])
    return 0.0 if abs(total) <= 2.0 * EPSILON * size else total


@compiled
def snap(x: Vector, search: Search) -> None:
    """Make `x` the point that the engine would evaluate."""
    for j in range(x.size):
        margin = 0.5 if search.integer[j] else 0.0
        value = np.floor(x[j] + 0.5) if search.integer[j] else x[j]
        x[j] = min(max(value, search.low[j] + margin), search.high[j] - margin)


@compiled
def project(tangent: Tangent, search: Search, x: Vector, rows: int) -> None:
    """Move `x` onto the first so many equalities. Integers move only if the rest cannot do it."""
    snap(x, search)
    if _slide(tangent, search, x, rows, x.size):
        return
    for j in range(x.size):
        # Each integer is rounded in turn, and those after it make up for the change.
        if search.integer[j]:
            _slide(tangent, search, x, rows, j)
            x[j] = np.floor(x[j] + 0.5)
    _slide(tangent, search, x, rows, x.size)


@compiled
def _slide(tangent: Tangent, search: Search, x: Vector, rows: int, whole_before: int) -> bool:
    """Take shortest moves, holding each variable that meets a bound. True if it gets there."""
    releases, is_stuck, was_clipped, last_worst = 0, True, True, 0.0
    for _ in range(_MOST_PASSES):
        if is_stuck:
            if releases > _MOST_RELEASES or not was_clipped:
                return False
            for j in range(x.size):
                is_fixed = search.integer[j] and j < whole_before
                tangent.width[j] = 0.0 if is_fixed else min(search.high[j] - search.low[j], 1e308)
            releases, was_clipped, last_worst = releases + 1, False, np.inf
        for k in range(rows):
            tangent.weights[k] = -predicted_miss(tangent, k, x)
        worst = largest(tangent.weights[:rows])
        if worst == 0.0:
            return True
        is_stuck = not (worst < 0.5 * last_worst and _shortest_move(tangent, rows))
        if is_stuck:
            if worst < 1e-3 * search.tolerance:
                return True
            continue
        last_worst = worst
        for j in range(x.size):
            margin = 0.5 if search.integer[j] else 0.0
            wanted = x[j] + tangent.move[j] * tangent.width[j]
            x[j] = min(max(wanted, search.low[j] + margin), search.high[j] - margin)
            if x[j] != wanted:
                tangent.width[j], was_clipped, last_worst = 0.0, True, np.inf
    return False


@compiled
def _shortest_move(tangent: Tangent, rows: int) -> bool:
    """Solve the normal equations for the changes in `weights`."""
    normals, gram, weights = tangent.normals, tangent.gram[:rows], tangent.weights[:rows]
    for k in range(rows):
        normal = normals[k]
        for j in range(normal.size):
            normal[j] = tangent.jacobian[k, j] * tangent.width[j]
        unit = largest(normal)
        scale = 1.0 / unit if unit > 0.0 else 0.0
        for j in range(normal.size):
            normal[j] *= scale
        weights[k] *= scale
        for other in range(k + 1):
            gram[k, other] = dot(normal, normals[other])
        gram[k, k] += _RIDGE * (1.0 + gram[k, k])
    if not factorise(gram):
        return False
    solve_lower(gram, weights)
    solve_upper(gram, weights)
    fill(tangent.move, 0.0)
    for k in range(rows):
        add_scaled(tangent.move, weights[k], normals[k])
    return 0.0 < dot(tangent.move, tangent.move) < np.inf
