"""Small steps that population methods have in common."""

from qcore.compiling.arrays import IntVector, Matrix, Vector, copy
from qcore.compiling.flags import compiled, inlined, kernel, portable, prange
from qcore.kernels._random import uniform
from qcore.methods.protocol import Search, next_key

# Up to here, counting each one's betters in vector lanes is quicker than a heapsort's branches.
_MOST_TO_COUNT = 1024


@kernel
def scatter(x: Matrix, low: Vector, high: Vector, key: int) -> None:
    """Fill `x` with uniform points of the box."""
    genes = x.shape[1]
    for i in prange(x.shape[0]):
        for j in range(genes):
            x[i, j] = low[j] + (high[j] - low[j]) * uniform(key, i * genes + j)


@portable
def first_population(x: Matrix, search: Search) -> None:
    """The user's starts, then uniform points."""
    scatter(x, search.low, search.high, next_key(search))
    for i in range(min(x.shape[0], search.starts.shape[0])):
        copy(x[i], search.starts[i])


@compiled
def least(rank: IntVector, count: int) -> int:
    """The index of the first best among the first `count`."""
    best = 0
    for i in range(1, count):
        if rank[i] < rank[best]:
            best = i
    return best


@inlined
def _sift_down(order: IntVector, rank: IntVector, root: int, end: int) -> None:
    item = order[root]
    while 2 * root + 1 < end:
        child = 2 * root + 1
        if child + 1 < end and rank[order[child + 1]] > rank[order[child]]:
            child += 1
        if rank[order[child]] <= rank[item]:
            break
        order[root] = order[child]
        root = child
    order[root] = item


@compiled
def sort_by_rank(order: IntVector, rank: IntVector, count: int) -> None:
    """Put the first `count` indices into `order`, best first. It needs no memory."""
    if count <= _MOST_TO_COUNT:
        for i in range(count):
            own, ahead = rank[i], 0
            for j in range(count):
                ahead += (rank[j] < own) | ((rank[j] == own) & (j < i))
            order[ahead] = i
        return
    for i in range(count):
        order[i] = i
    for root in range(count // 2 - 1, -1, -1):
        _sift_down(order, rank, root, count)
    for end in range(count - 1, 0, -1):
        order[0], order[end] = order[end], order[0]
        _sift_down(order, rank, 0, end)
