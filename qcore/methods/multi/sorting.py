"""The order of NSGA-II (Deb and others 2002): by front, and within a front by crowding distance."""

import math

from qcore.compiling.arrays import IntVector, Matrix, Vector, fill
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Blueprint, Record
from qcore.methods.population import sort_by_rank
from qcore.methods.ranking import rank_of


class Sorting(Record):
    front: IntVector  # 0 for a point that nothing beats
    distance: Vector
    key: IntVector
    previous: IntVector  # for each front, its last two points along an objective
    before_that: IntVector


def lay_out_sorting(size: int) -> Blueprint[Sorting]:
    names = ("front", "distance", "key", "previous", "before_that")
    return Sorting.blueprint(**dict.fromkeys(names, size))


@inlined
def beats(one: Vector, one_miss: float, other: Vector, other_miss: float) -> bool:
    """By dominating it if both are feasible, and else by missing the constraints by less."""
    if one_miss > 0.0 or other_miss > 0.0:
        return one_miss < other_miss
    is_no_worse, is_better = True, False
    for j in range(one.size):
        is_no_worse &= one[j] <= other[j]
        is_better |= one[j] < other[j]
    return is_no_worse and is_better


@compiled
def sort_by_front(sorting: Sorting, values: Matrix, miss: Vector, order: IntVector) -> None:
    """Put the rows into `order`, best first."""
    front, key, size = sorting.front, sorting.key, order.size
    for i in range(size):
        total = 0.0
        for j in range(values.shape[1] if miss[i] == 0.0 else 0):
            total += values[i, j]
        key[i], front[i] = rank_of(total, miss[i], 0.0), 0
    sort_by_rank(order, key, size)
    has_changed = True
    while has_changed:  # a point follows all that beat it, so only rounding needs a third pass
        has_changed = False
        for i in order:
            for k in order:
                if front[k] >= front[i] and beats(values[k], miss[k], values[i], miss[i]):
                    front[i], has_changed = front[k] + 1, True
    _measure_crowding(sorting, values, miss, order)
    for i in range(size):
        key[i] = rank_of(2.0 * front[i] + 1.0 / (1.0 + sorting.distance[i]), 0.0, 0.0)
    sort_by_rank(order, key, size)


@inlined
def _measure_crowding(sorting: Sorting, values: Matrix, miss: Vector, order: IntVector) -> None:
    """The gap between a point's neighbours in its front, in ranges, summed over the objectives."""
    distance, previous, before_that = sorting.distance, sorting.previous, sorting.before_that
    fill(distance, 0.0)
    for j in range(values.shape[1]):
        feasible = 0
        for i in range(order.size):
            sorting.key[i] = rank_of(values[i, j], miss[i], 0.0)
            feasible += miss[i] == 0.0
        sort_by_rank(order, sorting.key, order.size)
        span = values[order[max(feasible - 1, 0)], j] - values[order[0], j]
        fill(previous, -1)
        fill(before_that, -1)
        for i in order[: feasible if span > 0.0 else 0]:
            front = sorting.front[i]
            middle, first = previous[front], before_that[front]
            if middle >= 0:
                distance[middle] += (
                    (values[i, j] - values[first, j]) / span if first >= 0 else math.inf
                )
            previous[front], before_that[front] = i, middle
        for last in previous:
            if last >= 0:
                distance[last] = math.inf
