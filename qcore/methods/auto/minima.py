"""The best distinct points at which runs have ended, and the starts that are made from them.

Where many minima lie in one funnel, each is off the best in a few directions of its own, so their
average is often in the best basin. Where variables act nearly apart, each has some of them right.
"""

import math

from qcore.compiling.arrays import IntVector, Matrix, Vector, copy
from qcore.compiling.deferred import on_demand
from qcore.compiling.flags import compiled
from qcore.compiling.native import Blueprint, Record
from qcore.kernels._random import below, uniform
from qcore.methods.protocol import Search

_KEPT = 32
_SAME_BASIN = 5e-3  # as a share of the box


class Minima(Record):
    x: Matrix  # best first, and then a spare row
    rank: IntVector
    count: int


def lay_out_minima(variables: int) -> Blueprint[Minima]:
    return Minima.blueprint(x=(_KEPT + 1, variables), rank=_KEPT + 1)


@compiled
def distance(x: Vector, other: Vector, search: Search) -> float:
    """The largest difference in any variable, as a share of its range."""
    most = 0.0
    for j in range(x.size):
        if not (search.integer[j] and math.floor(x[j] + 0.5) == math.floor(other[j] + 0.5)):
            most = max(most, abs(x[j] - other[j]) / (search.high[j] - search.low[j]))
    return most


@compiled
def remember(minima: Minima, search: Search, x: Vector, rank: int) -> int:
    """Keep the point if it is good enough. Return its place, or -1 if its basin is known."""
    row = 0
    while row < minima.count and distance(x, minima.x[row], search) >= _SAME_BASIN:
        row += 1
    is_new = row == minima.count
    if is_new:
        minima.count = min(minima.count + 1, _KEPT)
    elif minima.rank[row] <= rank:
        return -1
    while row > 0 and minima.rank[row - 1] > rank:
        copy(minima.x[row], minima.x[row - 1])
        minima.rank[row] = minima.rank[row - 1]
        row -= 1
    copy(minima.x[row], x)
    minima.rank[row] = rank
    return row if is_new else -1


@on_demand
def average(minima: Minima, key: int, out: Vector) -> None:
    """A random mean of the best few, weighted towards the best."""
    count, total = min(minima.count, 3 + below(key, -1, max(minima.count - 2, 1))), 0.0
    for k in range(count):
        weight = math.log((count + 1.0) / (k + 1.0)) * (1.0 - uniform(key, k))
        total += weight
        for j in range(out.size):
            out[j] += weight / total * (minima.x[k, j] - out[j])


@on_demand
def cross(minima: Minima, key: int, out: Vector) -> None:
    """Copy a stretch of up to half the variables from one of the minima."""
    donor = minima.x[min(minima.count - 1, 1 + below(key, 0, minima.count - 1))]
    first = below(key, 1, out.size)
    for k in range(1 + below(key, 2, (out.size + 1) // 2)):
        j = (first + k) % out.size
        out[j] = donor[j]
