"""From a method's proposals to the user's points, and from their values to ranks."""

import math

import numpy as np

from qcore.compiling.arrays import Vector, copy
from qcore.compiling.deferred import on_demand
from qcore.compiling.flags import compiled, inlined
from qcore.engine.lanes.clipping import clip_into
from qcore.engine.lanes.coding import count_levels, decoded, encoded, level
from qcore.engine.lanes.state import Lane, Rows
from qcore.kernels._blocks import part
from qcore.methods.ranking import rank_of

_STEEPEST = 1e120  # so that the products of slopes are finite


@inlined
def _clip(value: float, low: float, high: float) -> float:
    above = value if value > low else low  # NaN becomes `low`
    return above if above < high else high


@compiled
def confine(point: Vector, lane: Lane, rows: Rows) -> None:
    """Round the integers, clip to the box, and put each category on one of its values."""
    for j in range(point.size):
        value = np.floor(point[j] + 0.5) if rows.integer[j] else point[j]
        point[j] = _clip(value, lane.low[j], lane.high[j])
        if rows.is_coded and count_levels(rows, j):
            point[j] = level(rows, j, encoded(rows, j, point[j]))


@on_demand
def place_point(point: Vector, proposed: Vector, lane: Lane, rows: Rows) -> None:
    copy(point, lane.low)
    for k in range(proposed.size):
        point[lane.free[k]] = decoded(lane, rows, k, proposed[k]) if rows.is_coded else proposed[k]
    confine(point, lane, rows)


@compiled
def place_points(lane: Lane, rows: Rows, first: int, last: int) -> None:
    x, points, low, high = lane.search.x, lane.points, lane.low, lane.high
    if x.shape[1] == low.size and not (rows.has_integers or rows.is_coded):
        for i in range(first, last):
            clip_into(points[i], x[i], low, high)
    elif x.shape[1] == low.size and not rows.is_coded:
        integer = rows.integer
        for i in range(first, last):
            proposed, point = x[i], points[i]
            for j in range(low.size):
                value = np.floor(proposed[j] + 0.5) if integer[j] else proposed[j]
                point[j] = _clip(value, low[j], high[j])
    else:
        for i in range(first, last):
            place_point(points[i], x[i], lane, rows)


@on_demand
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


@on_demand
def _adopt_repair(lane: Lane, rows: Rows, i: int) -> None:
    search = lane.search
    for k in range(lane.free.size):
        repaired, proposed = lane.points[i, lane.free[k]], search.x[i, k]
        placed = np.floor(proposed + 0.5) if search.integer[k] else proposed
        if not rows.is_coded:
            search.x[i, k] = proposed if repaired == placed else repaired
        elif repaired != decoded(lane, rows, k, placed):
            search.x[i, k] = encoded(rows, lane.free[k], repaired)


@on_demand
def _chain_derivatives(lane: Lane, rows: Rows, i: int) -> None:
    """Turn the user's derivatives into those by the logarithms, in place."""
    slot, point = lane.search.slot[i] - 1, lane.points[i]
    gradient = lane.gradient[slot]
    for c in range(lane.search.linear.shape[0], rows.linear.shape[0]):
        copy(gradient[1 + c], rows.linear[c])  # to the method these are not linear
    for j in range(point.size):
        if rows.is_log[j]:
            for c in range(gradient.shape[0]):
                gradient[c, j] *= point[j]
            for k in range(point.size if lane.curvature.size else 0):
                lane.curvature[slot, j, k] *= point[j]
                lane.curvature[slot, k, j] *= point[j]


@on_demand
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


@on_demand
def _orient_objectives(lane: Lane, rows: Rows, i: int) -> float:
    """Make each one to be minimised. Return the first, or NaN if any is not finite."""
    values, is_finite = lane.search.outputs[i][lane.search.lower.size :], True
    for j in range(values.size):
        values[j] *= rows.signs[j]
        is_finite &= abs(values[j]) < math.inf
    return values[0] if is_finite else math.nan


@compiled
def _keep_if_best(lane: Lane, rows: Rows, i: int, is_first: bool) -> None:
    search = lane.search
    if search.rank[i] < search.best_rank or search.value[i] < search.best_value or is_first:
        if rows.is_plain and rows.evaluator:
            place_points(lane, rows, i, i + 1)
        search.best_rank, search.best_value = search.rank[i], search.value[i]
        search.best_violation = search.violation[i]
        copy(search.best_x, search.x[i])
        copy(lane.best_point, lane.points[i])
        copy(lane.best_values, search.outputs[i][search.lower.size :])


@compiled
def count_points(lane: Lane, rows: Rows) -> None:
    """Every evaluation passes here once: it is ranked, counted, and kept if it is the best."""
    search, is_ranked = lane.search, rows.is_plain and rows.evaluator != 0
    earlier = search.evaluations - lane.counted
    while lane.counted < lane.supplied:
        mark = rows.marks[lane.marks_passed] if lane.marks_passed < rows.marks.size else 0
        end = min(lane.supplied, mark - earlier) if mark > search.evaluations else lane.supplied
        for i in range(lane.counted, lane.counted if is_ranked else end):
            if rows.has_repair:
                _adopt_repair(lane, rows, i)
            if search.slot[i]:
                if rows.is_coded:
                    _chain_derivatives(lane, rows, i)
                _adopt_derivatives(lane, rows.sign, search.slot[i] - 1)
            value = (
                _orient_objectives(lane, rows, i) if rows.points else rows.sign * search.value[i]
            )
            violation = _measure_violation(lane, rows, i) if search.lower.size else 0.0
            search.value[i], search.violation[i] = value, violation
            search.rank[i] = rank_of(value, violation, search.tolerance)
        ranks = part(search.rank, lane.counted, 0 if search.recommends else end - lane.counted)
        for k in range(ranks.size):
            if ranks[k] <= search.best_rank:
                _keep_if_best(lane, rows, lane.counted + k, search.evaluations + k == 0)
        lane.counted, search.evaluations = end, earlier + end
        if search.evaluations == mark:
            lane.history[lane.marks_passed] = best_feasible_value(lane, rows)
            lane.marks_passed += 1


@inlined
def best_feasible_value(lane: Lane, rows: Rows) -> float:
    """In the user's sign; NaN until a point is feasible."""
    search = lane.search
    return rows.sign * search.best_value if search.best_violation <= search.tolerance else math.nan
