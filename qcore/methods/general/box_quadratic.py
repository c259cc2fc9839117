"""The least point of a convex quadratic within bounds: the step of fits and of dense descents."""

import math
from typing import Any

from qcore.compiling.arrays import BoolVector, IntVector, Matrix, Vector, copy
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Record
from qcore.kernels._vectors import add_multiple, padded
from qcore.methods.general.small_systems import LARGEST, LEAST_PIVOT, solve_small


class BoxQuadratic(Record):
    """cost(step) = cost + 2 slope . step + step . gram . step, for `below <= step <= above`."""

    gram: Matrix
    slope: Vector
    damping: Vector  # added to the diagonal of `gram` when solving
    below: Vector
    above: Vector
    step: Vector

    is_held: BoolVector  # at a bound
    moving: IntVector
    factor: Matrix
    per_pivot: Vector
    move: Vector


def box_quadratic_fields(size: int) -> dict[str, Any]:
    vectors = ("slope", "damping", "below", "above", "step", "is_held", "moving", "per_pivot")
    return dict.fromkeys((*vectors, "move"), size) | {
        "gram": (size, size),
        "factor": (size, padded(size + 1)),
    }


@inlined
def _slope_at_step(model: BoxQuadratic, j: int) -> float:
    total: float = model.slope[j] + model.damping[j] * model.step[j]
    for k in range(model.step.size):
        total += model.gram[j, k] * model.step[k]
    return total


@inlined
def _newton_move(model: BoxQuadratic, count: int, has_moved: bool) -> None:
    """Solve for the `moving` variables by Gauss-Jordan elimination, leaving out dependent ones.

    It works on whole padded rows, with the right-hand side last. For the few variables of a fit or
    a dense descent that is quicker than a triangle, whose short loops wait on one another.
    """
    factor, per_pivot, moving = model.factor, model.per_pivot, model.moving
    size, width, move = model.step.size, model.factor.shape[1], model.move
    for a in range(count):
        move[a] = -_slope_at_step(model, moving[a]) if has_moved else -model.slope[moving[a]]
    if count <= LARGEST:
        solve_small(model.gram, model.damping, moving, count, move)
        return
    for a in range(count):
        j, row = moving[a], factor[a]
        copy(row[:size], model.gram[j])
        row[j] += model.damping[j]
        row[size] = move[a]
    for a in range(count):
        j, row = moving[a], factor[a]
        least = LEAST_PIVOT * (model.gram[j, j] + model.damping[j]) + 1e-300
        inverse = per_pivot[a] = 1.0 / row[j] if row[j] > least else 0.0
        for b in range(count):
            if b != a:
                add_multiple(factor[b], factor[b], -inverse * factor[b, j], row, width)
    for a in range(count):
        move[a] = factor[a, size] * per_pivot[a]


@compiled
def find_step(model: BoxQuadratic) -> None:
    """By an active-set method."""
    size, step, below, above = model.step.size, model.step, model.below, model.above
    for j in range(size):
        step[j] = 0.0
        model.is_held[j] = (below[j] if model.slope[j] > 0.0 else above[j]) == 0.0
    for passes in range(2 * size + 2):
        count = 0
        for j in range(size):
            model.moving[count] = j
            count += not model.is_held[j]
        _newton_move(model, count, passes > 0)
        share, changing, limit = 1.0, -1, 0.0
        for a in range(count):
            j, move = model.moving[a], model.move[a]
            bound = above[j] if move > 0.0 else below[j]
            if abs(share * move) > abs(bound - step[j]):
                share, changing, limit = (bound - step[j]) / move, j, bound
        for a in range(count):
            step[model.moving[a]] += share * model.move[a]
        if changing >= 0:
            step[changing] = limit
        elif count < size:
            for j in range(size):
                if model.is_held[j]:
                    slope = _slope_at_step(model, j)
                    if slope != 0.0 and step[j] != (below[j] if slope > 0.0 else above[j]):
                        changing = j
        if changing < 0:
            break
        model.is_held[changing] = not model.is_held[changing]


@compiled
def solve(model: BoxQuadratic) -> float:
    """Find `step`, and return the gain in cost that it promises."""
    find_step(model)
    gain, step = 0.0, model.step
    for j in range(step.size):
        gain -= step[j] * (model.slope[j] + _slope_at_step(model, j) - model.damping[j] * step[j])
    return gain


@compiled
def invert(model: BoxQuadratic, inverse: Matrix) -> None:
    """Of `gram`, by sweeping each pivot in turn. If that is singular, the result is not finite."""
    size, column = model.step.size, model.move
    copy(inverse, model.gram)
    for j in range(size):  # on the lower triangle, which ends as minus the inverse
        for k in range(size):
            column[k] = inverse[max(j, k), min(j, k)]
        per_pivot = 1.0 / column[j] if column[j] > 0.0 else math.nan
        for a in range(size):
            factor = column[a] * per_pivot
            for k in range(a + 1):
                inverse[a, k] -= factor * column[k]
        for k in range(size):
            inverse[max(j, k), min(j, k)] = column[k] * per_pivot
        inverse[j, j] = -per_pivot
    for j in range(size):
        for k in range(j + 1):
            inverse[j, k] = inverse[k, j] = -inverse[j, k]


@inlined
def moved(model: BoxQuadratic, j: int, x: float, low: float, high: float) -> float:
    """x + step[j], which is exactly the bound if the step ends there."""
    step: float = model.step[j]
    if step == 0.0:
        return x
    if step == model.below[j]:
        return low
    return high if step == model.above[j] else min(max(x + step, low), high)
