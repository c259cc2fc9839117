"""Making a child from members of the population."""

import numpy as np

from qcore.compiling.arrays import BoolVector, Vector, copy
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Record
from qcore.kernels._math import exp
from qcore.kernels._random import below, derive, uniform, uniform_pair
from qcore.methods.generational import clipped
from qcore.methods.mixed.moves import another, cross_orders, mutate_order
from qcore.methods.multi.crowd import Crowd
from qcore.methods.protocol import Search

# JUMP moves `genes` at random, by a share of the box that is log-uniform from exp(-least) down to
# exp(-least - spread). BORROW moves one gene by the difference of two members. MIX moves one gene
# in 2**halvings: a share `pull` of the way to a mate, and by a multiple of such a difference.
JUMP, BORROW, MIX = range(3)

_WHOLE_DIFFERENCES = 0.8  # of those borrowed: where minima repeat, they lead from one to another
# A single gene that steps past a bound ends on it, where many fronts lie. A mix does so with this
# chance, and otherwise ends short of it, or the population would gather in the corners of the box.
_LANDS = 0.25
_WORD = 64  # genes whose mask one draw gives


class Move(Record):
    """A way to make a child. A `least` and its `spread` are a uniform range."""

    kind: int
    genes: int
    halvings: int
    mate_among: int  # the mate is the nearest of so many members; 0 for a good one from anywhere
    others_among: int  # the same for the two whose difference is taken
    least_pull: float
    pull_spread: float
    least: float
    spread: float
    least_chance: float
    at_ends: float  # the chance that the parent is an end of the front

    gains: float  # these two fade
    tries: float
    chance: float  # with those of the moves before it


@inlined
def _member(bits: int, k: int, size: int) -> int:
    """One of four members that 64 random bits name."""
    return (bits >> 16 * k & 0xFFFF) * size >> 16


@inlined
def _better(crowd: Crowd, one: int, other: int) -> int:
    return one if crowd.standing[one] > crowd.standing[other] else other


@compiled
def _near(crowd: Crowd, parent: int, among: int, key: int) -> int:
    """Of so many members, four at a time, the one whose objectives are most like the parent's."""
    place, nearest = crowd.place, 2**62
    for draw in range(among // 4):
        bits = derive(key, draw)
        for k in range(4):
            i, distance = _member(bits, k, crowd.size), np.float32(0.0)
            for j in range(place.shape[0]):
                distance += abs(place[j, i] - place[j, parent])
            code = int(np.float32(distance).view(np.int32)) << 16 | i
            nearest = min(nearest, code if i != parent else 2**61 | i)
    return nearest & 0xFFFF


@compiled
def breed(
    child: Vector, crowd: Crowd, search: Search, move: Move, taken: BoolVector, key: int
) -> int:
    """Fill in the child, and return its parent's slot. `taken` is spare room."""
    x, size, bits, more = crowd.archive.x, crowd.size, derive(key, 0), derive(key, 1)
    parent = _better(crowd, _member(bits, 0, size), _member(bits, 1, size))
    mate = _better(crowd, _member(bits, 2, size), _member(bits, 3, size))
    one, other = _member(more, 0, size), _member(more, 1, size)
    end = _member(more, 2, crowd.ends.size)
    if _member(more, 3, 2**16) < move.at_ends * 2**16 and crowd.ends[end] >= 0:
        parent = crowd.ends[end]
    if move.mate_among:
        mate = _near(crowd, parent, move.mate_among, derive(key, 2))
    if move.others_among:
        one = _near(crowd, parent, move.others_among, derive(key, 3))
        other = _near(crowd, parent, move.others_among, derive(key, 4))
    if one == other:
        other = parent if one != parent else mate
    own, step_key = x[parent], derive(key, 5)
    if move.kind != MIX:
        _change_few(child, own, x[one], x[other], search, move, step_key)
    else:
        _mix(child, own, x[mate], x[one], x[other], search, move, step_key)
    _settle(child, own, x[mate], search, move.kind == MIX, taken, derive(key, 6))
    return parent


@inlined
def _rebound(u: float) -> float:
    """How far a step that passes a bound comes back, as a share of the way to where it began."""
    return max(u - _LANDS, 0.0) / (1.0 - _LANDS)


@inlined
def _stepped(gene: float, step: float, low: float, high: float, rebound: float) -> float:
    inside = clipped(gene + step, low, high)
    return inside + (gene - inside) * (rebound if inside != gene + step else 0.0)


@inlined
def _change_few(
    child: Vector, parent: Vector, one: Vector, other: Vector, search: Search, move: Move, key: int
) -> None:
    copy(child, parent)
    u = uniform(key, 0)
    reach = exp(-move.least - move.spread * u) if move.kind == JUMP else 0.0
    for k in range(move.genes):
        v, w = uniform_pair(key, 1 + k)
        j = int(w * child.size)
        step = (search.high[j] - search.low[j]) * reach * (2.0 * v - 1.0)
        if move.kind == BORROW:
            step = (one[j] - other[j]) * (1.0 if u < _WHOLE_DIFFERENCES else 2.0 * v * v)
        child[j] = clipped(child[j] + step, search.low[j], search.high[j])


@compiled
def _mix(
    child: Vector,
    parent: Vector,
    mate: Vector,
    one: Vector,
    other: Vector,
    search: Search,
    move: Move,
    key: int,
) -> None:
    u, v = uniform_pair(key, 0)
    pull, stride = move.least_pull + move.pull_spread * u, move.least + move.spread * v
    sure, back = uniform_pair(key, 1)  # one gene is sure to move
    low, high, rebound = search.low, search.high, _rebound(back)
    for first in range(0, child.size, _WORD):
        count, mask = min(child.size - first, _WORD), -1
        for k in range(move.halvings):
            mask &= derive(key, 2 + first + k)
        mask |= 1 << int(sure * count)
        for j in range(np.uint64(first), np.uint64(first + count)):
            gene = parent[j]
            step = pull * (mate[j] - gene) + stride * (one[j] - other[j])
            step = step if mask >> (j & np.uint64(_WORD - 1)) & 1 else 0.0
            child[j] = _stepped(gene, step, low[j], high[j], rebound)


@compiled
def _settle(
    child: Vector,
    parent: Vector,
    mate: Vector,
    search: Search,
    is_mixed: bool,
    taken: BoolVector,
    key: int,
) -> None:
    """Make the child a valid point that is not its parent.

    Sums of categories or of orders mean nothing, so one that has moved is crossed or mutated.
    """
    for j in range(child.size if taken.size else 0):
        if search.integer[j]:
            child[j] = min(np.floor(child[j] + 0.5), search.high[j] - 0.5)
    for k in range(search.categories.shape[0]):
        j = search.categories[k, 0]
        if is_mixed and child[j] != parent[j]:
            child[j] = mate[j]
        elif child[j] != parent[j]:
            child[j] = another(parent[j], search.categories[k, 1], derive(key, j))
    for k in range(search.orders.shape[0]):
        own = slice(search.orders[k, 0], search.orders[k, 0] + search.orders[k, 1])
        if _differ(child[own], parent[own]):
            copy(child[own], parent[own])
            if is_mixed:
                cross_orders(child[own], parent[own], mate[own], taken, derive(key, own.start))
            else:
                mutate_order(child[own], derive(key, own.start))
    if not _differ(child, parent):
        # Half of the time two genes, as when one item of a selection must make way for another.
        for k in range(1 + (key & 1) * (child.size > 2)):
            _mutate_gene(child, search, derive(~key, k))


@inlined
def _differ(one: Vector, other: Vector) -> bool:
    differences = 0
    for j in range(one.size):
        differences += one[j] != other[j]
    return differences > 0


@compiled
def _mutate_gene(child: Vector, search: Search, key: int) -> None:
    j = below(key, 0, child.size)
    for k in range(search.orders.shape[0]):
        first, end = search.orders[k, 0], search.orders[k, 0] + search.orders[k, 1]
        if first <= j < end:
            mutate_order(child[first:end], derive(key, 1))
            return
    for k in range(search.categories.shape[0]):
        if search.categories[k, 0] == j:
            child[j] = another(child[j], search.categories[k, 1], derive(key, 1))
            return
    u, v = uniform_pair(key, 1)
    low, high = search.low[j], search.high[j]
    step = 1.0 if search.integer[j] else 0.5 * (high - low) * u * u
    goes_up = child[j] - step < low or (v < 0.5 and child[j] + step <= high)
    child[j] += step if goes_up else -step
