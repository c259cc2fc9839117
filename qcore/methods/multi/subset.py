"""Choosing the few points of many that enclose the most hypervolume.

A set's hypervolume is the volume of all that it dominates, up to a corner a little beyond its worst
values. It grows as the points come nearer the true front, and as they spread along it.
"""

import numpy as np

from qcore.compiling.arrays import BoolVector, IntVector, Matrix, Vector
from qcore.compiling.flags import allocating, compiled
from qcore.methods.multi.archive import TRADE
from qcore.methods.multi.volumes import choose_by_boxes, choose_by_rays
from qcore.methods.population import sort_by_rank
from qcore.methods.ranking import rank_of

_MARGIN = 0.1  # of each range, from the worst value to the corner: the usual choice
_MOST_FOR_BOXES = 5  # objectives: with more, the exact volume takes too many boxes


@allocating
def undominated(values: Matrix) -> IntVector:
    """The rows that no other dominates, one of each that are equal, by their first value."""
    count, objectives = values.shape
    order, key = np.empty(count, np.int64), np.empty(count, np.int64)
    for i in range(count):
        key[i] = rank_of(values[i, 0], 0.0, 0.0)
    sort_by_rank(order, key, count)
    kept, size = np.empty((objectives, count)), 0
    is_below = np.empty(count, np.bool_)
    for row in order:
        point = values[row]
        # With two objectives the last that was kept is the best in the second.
        if _is_covered(kept, max(size - 1, 0) if objectives == 2 else 0, size, point, is_below):
            continue
        # It can dominate only those that share its first value.
        end = size
        while size and kept[0, size - 1] == point[0]:
            size -= 1
        for k in range(size, end):
            survives = False
            for j in range(objectives):
                survives |= kept[j, k] < point[j]
                kept[j, size] = kept[j, k]
            key[size] = key[k]
            size += survives
        for j in range(objectives):
            kept[j, size] = point[j]
        key[size] = row
        size += 1
    return key[:size]


@compiled
def _is_covered(kept: Matrix, first: int, end: int, point: Vector, is_below: BoolVector) -> bool:
    """Whether one of these columns is as good in every objective after the first."""
    last = point.size - 1
    one, other, found = kept[1][first:end], kept[last][first:end], 0
    for k in range(one.size):
        is_below[k] = (one[k] <= point[1]) & (other[k] <= point[last])
    for j in range(2, last):
        one = kept[j][first:end]
        for k in range(one.size):
            is_below[k] &= one[k] <= point[j]
    for k in range(one.size):
        found |= is_below[k]
    return found != 0


@allocating
def best_subset(values: Matrix, count: int) -> IntVector:
    """At most `count` rows, of which none dominates another, in order of their first value."""
    rows = undominated(values)
    if rows.size <= count:
        return rows
    height, is_chosen = np.empty((values.shape[1], rows.size)), np.zeros(rows.size, np.bool_)
    _measure_heights(values, rows, height, is_chosen, count)
    if values.shape[1] == 2 and count > 1:
        _choose_steps(height[0], height[1], is_chosen, count)
    elif values.shape[1] <= _MOST_FOR_BOXES:
        choose_by_boxes(height, is_chosen, count)
    else:
        choose_by_rays(height, is_chosen, count)
    size = 0
    for i in range(rows.size):
        rows[size] = rows[i]
        size += is_chosen[i]
    return rows[:size]


@compiled
def _measure_heights(
    values: Matrix, rows: IntVector, height: Matrix, is_end: BoolVector, count: int
) -> None:
    """How far each point is from the corner, in ranges; and mark the best in each objective."""
    objectives = height.shape[0]
    for j in range(objectives):
        low, high = np.inf, -np.inf
        for row in rows:
            low, high = min(low, 0.5 * values[row, j]), max(high, 0.5 * values[row, j])
        for i in range(rows.size):
            share = (high - 0.5 * values[rows[i], j]) / (high - low) if high > low else 1.0
            height[j, i] = _MARGIN + share
    for j in range(objectives if count >= objectives else 0):
        end, most = 0, 0.0
        for i in range(rows.size):
            merit = height[j, i]
            for other in range(objectives):
                merit += TRADE * height[other, i]
            if merit > most:
                end, most = i, merit
        is_end[end] = True


@allocating
def _choose_steps(width: Vector, height: Vector, is_chosen: BoolVector, count: int) -> None:
    """The best staircase from the first point to the last (Bringmann and others 2014).

    The area of k steps that end at point i is the most, over the points p before it, of
    area[p] + width[i] * (height[i] - height[p]). Each p is a line in width[i], which falls with i,
    so one pass over the lines' upper envelope gives a whole layer.
    """
    size, spare = width.size, width.size - count
    before, hull = np.empty((count, spare + 1), np.int32), np.empty(size, np.int64)
    area, next_area = np.zeros(size), np.zeros(size)
    for k in range(1, count):
        head = tail = 0
        for i in range(k, k + spare + 1):
            new = i - 1
            if k > 1 or new == 0:
                while tail - head > 1:
                    a, b = hull[tail - 2], hull[tail - 1]
                    rise = (area[new] - area[b]) * (height[b] - height[a])
                    if rise < (area[b] - area[a]) * (height[new] - height[b]):
                        break
                    tail -= 1
                hull[tail] = new
                tail += 1
            while tail - head > 1:
                a, b = hull[head], hull[head + 1]
                if area[b] - area[a] < width[i] * (height[b] - height[a]):
                    break
                head += 1
            p = before[k, i - k] = hull[head]
            next_area[i] = area[p] + width[i] * (height[i] - height[p])
        area, next_area = next_area, area
    for i in range(size):
        is_chosen[i] = i == 0
    i = size - 1
    for k in range(count - 1, 0, -1):
        is_chosen[i] = True
        i = before[k, i - k]
