"""The least point of a convex quadratic within bounds: the step of fits and of dense descents."""

from typing import Any

from qcore.compiling.arrays import BoolVector, IntVector, Matrix, Vector
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Record

_LEAST_PIVOT = 4e-16  # of its diagonal element; below this a column adds only rounding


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
    return dict.fromkeys((*vectors, "move"), size) | dict.fromkeys(("gram", "factor"), (size, size))


@inlined
def _slope_at_step(model: BoxQuadratic, j: int) -> float:
    total: float = model.slope[j] + model.damping[j] * model.step[j]
    for k in range(model.step.size):
        total += model.gram[j, k] * model.step[k]
    return total


@inlined
def _newton_move(model: BoxQuadratic, count: int) -> None:
    """Solve for the `moving` variables by an LDL' factorisation, leaving out dependent ones."""
    factor, per_pivot, move = model.factor, model.per_pivot, model.move
    for a in range(count):
        j = model.moving[a]
        pivot = diagonal = model.gram[j, j] + model.damping[j]
        right = -_slope_at_step(model, j)
        for b in range(a):
            entry = model.gram[j, model.moving[b]]
            for c in range(b):
                entry -= factor[c, a] * factor[b, c]
            factor[b, a], factor[a, b] = entry, entry * per_pivot[b]  # L D above, and L below
            pivot -= entry * factor[a, b]
            right -= factor[a, b] * move[b]
        per_pivot[a] = 1.0 / pivot if pivot > _LEAST_PIVOT * diagonal + 1e-300 else 0.0
        move[a] = right
    for a in range(count - 1, -1, -1):
        total = move[a] * per_pivot[a]
        for b in range(a + 1, count):
            total -= factor[b, a] * move[b]
        move[a] = total


@compiled
def solve(model: BoxQuadratic) -> float:
    """Find `step` by an active-set method, and return the gain in cost that it promises."""
    size, step, below, above = model.step.size, model.step, model.below, model.above
    for j in range(size):
        step[j] = 0.0
        model.is_held[j] = (below[j] if model.slope[j] > 0.0 else above[j]) == 0.0
    for _ in range(2 * size + 2):
        count = 0
        for j in range(size):
            model.moving[count] = j
            count += not model.is_held[j]
        _newton_move(model, count)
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
    gain = 0.0
    for j in range(size):
        gain -= step[j] * (model.slope[j] + _slope_at_step(model, j) - model.damping[j] * step[j])
    return gain


@inlined
def moved(model: BoxQuadratic, j: int, x: float, low: float, high: float) -> float:
    """x + step[j], which is exactly the bound if the step ends there."""
    step: float = model.step[j]
    if step == 0.0:
        return x
    if step == model.below[j]:
        return low
    return high if step == model.above[j] else min(max(x + step, low), high)
