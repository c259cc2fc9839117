"""From a method's proposals to the user's points, and from their values to ranks."""

import math

import numpy as np

from qcore.compiling.arrays import Vector, copy
from qcore.compiling.flags import compiled, inlined
from qcore.engine.lanes.state import Lane, Rows
from qcore.methods.protocol import WORST_RANK

_MAGNITUDE = 2**63 - 1
_RANK_OF_INFINITY = 0x7FF0000000000000
# The 2**52 codes above infinity's are enough for a violation without its last 11 bits.
_VIOLATION_SHIFT = 11
_STEEPEST = 1e120  # so that the products of slopes are finite


@inlined
def _bits(value: float) -> int:
    return np.float64(value).view(np.int64)  # type: ignore[return-value]


@inlined
def rank_of(value: float, violation: float, tolerance: float) -> int:
    """One integer that sorts feasible points by value, then the rest by violation, then NaN."""
    if value != value:
        return WORST_RANK
    if violation > tolerance:
        return _RANK_OF_INFINITY + 1 + (_bits(violation) >> _VIOLATION_SHIFT)
    bits = _bits(value)
    return bits if bits >= 0 else -(bits & _MAGNITUDE)


@inlined
def _clip(value: float, low: float, high: float) -> float:
    above = value if value > low else low  # NaN becomes `low`
    return above if above < high else high


@compiled
def confine(point: Vector, lane: Lane, rows: Rows) -> None:
    """Round the integers, and clip to the box."""
    for j in range(point.size):
        value = np.floor(point[j] + 0.5) if rows.integer[j] else point[j]
        point[j] = _clip(value, lane.low[j], lane.high[j])


@inlined
def place_points(lane: Lane, rows: Rows, first: int, last: int) -> None:
    x, points, low, high = lane.search.x, lane.points, lane.low, lane.high
    if x.shape[1] == low.size and not rows.has_integers:
        for i in range(first, last):
            proposed, point = x[i], points[i]
            for j in range(low.size):
                point[j] = _clip(proposed[j], low[j], high[j])
        return
    for i in range(first, last):
        copy(points[i], low)
        for k in range(x.shape[1]):
            points[i, lane.free[k]] = x[i, k]
        confine(points[i], lane, rows)


@compiled
def _measure_violation(lane: Lane, rows: Rows, i: int) -> float:
    search, point = lane.search, lane.points[i]
    outputs = search.outputs[i]
    for c in range(rows.linear.shape[0]):
        total = 0.0
        for j in range(point.size):
            total += rows.linear[c, j] * point[j]
        outputs[c] = total
    worst = 0.0
    for c in range(search.lower.size):
        if outputs[c] != outputs[c]:
            return math.inf
        if outputs[c] < search.lower[c]:
            worst = max(worst, search.lower[c] - outputs[c])
        elif outputs[c] > search.upper[c]:
            worst = max(worst, outputs[c] - search.upper[c])
    return worst


@compiled
def _adopt_repair(lane: Lane, i: int) -> None:
    search = lane.search
    for k in range(lane.free.size):
        repaired, proposed = lane.points[i, lane.free[k]], search.x[i, k]
        if repaired != (np.floor(proposed + 0.5) if search.integer[k] else proposed):
            search.x[i, k] = repaired


@compiled
def _adopt_derivatives(lane: Lane, sign: float, slot: int) -> None:
    search, free = lane.search, lane.free
    given, gradient = lane.gradient[slot], search.gradient[slot]
    for c in range(gradient.shape[0]):
        for k in range(free.size):
            slope = given[c, free[k]] * (1.0 if c else sign)
            gradient[c, k] = _clip(slope, -_STEEPEST, _STEEPEST) if slope == slope else 0.0
    if search.curvature.size == 0:
        return
    if sign > 0.0 and free.size == lane.low.size:
        copy(search.curvature[slot], lane.curvature[slot])
        return
    for j in range(free.size):
        for k in range(free.size):
            search.curvature[slot, j, k] = sign * lane.curvature[slot, free[j], free[k]]


@inlined
def count_points(lane: Lane, rows: Rows) -> None:
    """Every evaluation passes here once: it is ranked, counted, and kept if it is the best."""
    search = lane.search
    for i in range(lane.counted, lane.supplied):
        if rows.has_repair:
            _adopt_repair(lane, i)
        if search.slot[i]:
            _adopt_derivatives(lane, rows.sign, search.slot[i] - 1)
        value = rows.sign * search.value[i]
        violation = _measure_violation(lane, rows, i) if search.lower.size else 0.0
        rank = rank_of(value, violation, search.tolerance)
        search.value[i], search.violation[i], search.rank[i] = value, violation, rank
        if rank <= search.best_rank and (
            rank < search.best_rank or value < search.best_value or search.evaluations == 0
        ):
            search.best_rank, search.best_value, search.best_violation = rank, value, violation
            copy(search.best_x, search.x[i])
            copy(lane.best_point, lane.points[i])
        search.evaluations += 1
        mark = lane.marks_passed
        if mark < rows.marks.size and rows.marks[mark] == search.evaluations:
            lane.history[mark] = best_feasible_value(lane, rows)
            lane.marks_passed += 1
    lane.counted = lane.supplied


@inlined
def best_feasible_value(lane: Lane, rows: Rows) -> float:
    """In the user's sign; NaN until a point is feasible."""
    search = lane.search
    return rows.sign * search.best_value if search.best_violation <= search.tolerance else math.nan
