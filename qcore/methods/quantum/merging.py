"""A stable merge sort of indices by rank, most of which runs in parallel."""

from qcore.compiling.arrays import IntVector, copy
from qcore.compiling.flags import compiled, kernel, prange
from qcore.kernels._blocks import count_blocks, span
from qcore.methods.population import sort_by_rank

_RUN = 32  # sorted by counting
_PIECE = 32 * _RUN  # sorted by one thread


@kernel
def merge_sort(order: IntVector, spare: IntVector, rank: IntVector) -> None:
    """Fill `order` with its own indices, best first. `spare` is at least as long."""
    for piece in prange(count_blocks(order.size, _PIECE)):
        _sort_piece(order, spare, rank, piece)
    _merge_runs(order, spare, rank, _PIECE)


@compiled
def _sort_piece(order: IntVector, spare: IntVector, rank: IntVector, piece: int) -> None:
    first, end = span(piece, _PIECE, order.size)
    for start in range(first, end, _RUN):
        run = order[start : min(start + _RUN, end)]
        sort_by_rank(run, rank[start:], run.size)
        for k in range(run.size):
            run[k] += start
    _merge_runs(order[first:end], spare[first:], rank, _RUN)


@compiled
def _merge_runs(order: IntVector, spare: IntVector, rank: IntVector, length: int) -> None:
    while length < order.size:
        for start in range(0, order.size - length, 2 * length):
            left, both = spare[:length], order[start : start + 2 * length]
            copy(left, both)
            i, j = 0, length
            while i < length and j < both.size:
                one, other = left[i], both[j]
                from_right = int(rank[other] < rank[one])
                both[i + j - length] = one + from_right * (other - one)  # with no branch
                i, j = i + 1 - from_right, j + from_right
            copy(both[i + j - length : j], left[i:])
        length *= 2
