"""What the methods share that evaluate a whole population, generation after generation.

Such a method has one kernel for each half of a generation. Its threads take blocks of individuals,
and each block passes through the public kernels while it is in the first cache. The blocks depend
on the shape alone, so the result does not depend on the threads.
"""

import math

from qcore.compiling.arrays import IntVector, Matrix, Vector, copy
from qcore.compiling.flags import compiled, inlined, kernel, portable, prange
from qcore.kernels._blocks import BLOCK
from qcore.methods.protocol import MethodState, Search


class Generational(MethodState):
    generation: int  # 0 is the initial population
    generations: int


class Tiled(Generational):
    """A tile is one row repeated for a whole block, so that a loop can run over flat buffers."""

    low: Matrix
    high: Matrix


def tile_shape(size: int, genes: int) -> tuple[int, int]:
    return min(size, max(1, BLOCK // genes)), genes


def count_tiles(size: int, genes: int) -> int:
    return -(-size // tile_shape(size, genes)[0])


@inlined
def start_tiles(state: Tiled, search: Search) -> None:
    repeat_row(state.low, search.low)
    repeat_row(state.high, search.high)


@portable
def end_generation(state: Generational, search: Search) -> None:
    if state.generation > 0:
        search.generation += 1
    state.generation += 1


@inlined
def clipped(x: float, low: float, high: float) -> float:
    """Two instructions, where `min` and `max` take more for the sake of NaN. That becomes `low`."""
    above = x if x > low else low
    return above if above < high else high


@inlined
def share_of(x: float, low: float, high: float) -> float:
    """Where x lies in its range, from 0 to 1."""
    share = (x - low) / (high - low)
    return min(share, 1.0) if share > 0.0 else 0.0


@inlined
def angle_of(share: float) -> float:
    """The angle from 0 to π/2 whose squared sine is `share`."""
    return math.asin(math.sqrt(share))


@compiled
def repeat_row(rows: Matrix, row: Vector) -> None:
    """Fill `rows` with copies of `row`, doubling them each time."""
    copy(rows[0], row)
    done = 1
    while done < rows.shape[0]:
        copy(rows[done : 2 * done], rows)
        done *= 2


@compiled
def place_starts(x: Matrix, starts: Matrix) -> None:
    """Put the user's starts in the first rows."""
    copy(x[: starts.shape[0]], starts)


@kernel
def keep_better(best: Matrix, best_rank: IntVector, x: Matrix, rank: IntVector) -> None:
    for i in prange(best.shape[0]):
        if rank[i] < best_rank[i]:
            best_rank[i] = rank[i]
            copy(best[i], x[i])
