"""Random points, mutations and crossover that keep categories and permutations valid.

An `order` is the slice of a point that holds one permutation. Any method may use these.
"""

import numpy as np

from qcore.compiling.arrays import BoolVector, Vector, copy, fill
from qcore.compiling.flags import compiled, inlined
from qcore.kernels._random import below, derive, uniform
from qcore.methods.protocol import Search

REVERSAL, INSERTION, SWAP = range(3)
_LONGEST_INSERTION = 3  # items, as in Or's (1976) moves for tours


@inlined
def another(value: float, count: int, key: int) -> int:
    """One of 0 to `count` - 1 that is not `value`."""
    return (int(value) + 1 + below(key, 0, count - 1)) % count


@compiled
def scatter_point(x: Vector, search: Search, key: int) -> None:
    """A uniform point, with whole numbers where they belong."""
    for j in range(x.size):
        x[j] = search.low[j] + (search.high[j] - search.low[j]) * uniform(key, j)
        if search.integer[j]:
            x[j] = np.floor(x[j] + 0.5)
    for k in range(search.orders.shape[0]):
        first = search.orders[k, 0]
        for i in range(search.orders[k, 1]):
            other = first + below(key, first + i, i + 1)
            x[first + i] = x[other]
            x[other] = i


@compiled
def reverse(order: Vector, first: int, end: int) -> None:
    for k in range((end - first) // 2):
        order[first + k], order[end - 1 - k] = order[end - 1 - k], order[first + k]


@compiled
def bring_together(order: Vector, move: int, a: int, b: int, key: int) -> None:
    """Put the item at place `b` next to the one at `a`, or in its place if they are neighbours."""
    first, last, forward = min(a, b), max(a, b), uniform(key, 0) < 0.5
    if last - first == 1:
        order[a], order[b] = order[b], order[a]
    elif move == REVERSAL:
        reverse(order, first + forward, last + forward)
    elif move == SWAP:
        beside = a + 1 if (forward and a + 1 < order.size) or a == 0 else a - 1
        order[beside], order[b] = order[b], order[beside]
    else:
        # The item takes along up to two that lie behind it, and lands on either side of `a`.
        size = 1 if uniform(key, 1) < 0.5 else 1 + below(key, 2, _LONGEST_INSERTION)
        if a < b:
            begin, cut, end = a + forward, b, min(b + size, order.size)
        else:
            begin, cut, end = max(b + 1 - size, 0), b + 1, a + 1 - forward
        # Three reversals exchange two stretches. Two leave the one that moves back to front.
        if forward or a < b:
            reverse(order, begin, cut)
        if forward or a > b:
            reverse(order, cut, end)
        reverse(order, begin, end)


@compiled
def mutate_order(order: Vector, key: int) -> None:
    """One reversal, insertion or swap."""
    a = below(key, 0, order.size)
    b = another(a, order.size, derive(key, 1))
    bring_together(order, below(key, 2, 3), a, b, derive(key, 3))


@compiled
def cross_orders(child: Vector, one: Vector, other: Vector, taken: BoolVector, key: int) -> None:
    """Order crossover (Davis 1985): a stretch of one parent, and the rest in the other's order.

    `taken` is spare room, as long as the order.
    """
    a, b = below(key, 0, child.size), below(key, 1, child.size)
    first, end = min(a, b), max(a, b) + 1
    copy(child, one)
    fill(taken, False)
    for i in range(first, end):
        taken[int(one[i])] = True
    place = 0
    for item in other:
        place = end if place == first else place
        if not taken[int(item)] and place < child.size:
            child[place] = item
            place += 1
