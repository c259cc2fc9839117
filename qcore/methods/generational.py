"""What the methods share that evaluate a whole population, generation after generation."""

import math

from qcore.compiling.arrays import IntVector, Matrix, Vector, copy
from qcore.compiling.flags import compiled, inlined, kernel, portable, prange
from qcore.methods.protocol import MethodState, Search


class Generational(MethodState):
    generation: int  # 0 is the initial population
    generations: int


@portable
def end_generation(state: Generational, search: Search) -> None:
    if state.generation > 0:
        search.generation += 1
    state.generation += 1


@inlined
def share_of(x: float, low: float, high: float) -> float:
    """Where x lies in its range, from 0 to 1."""
    share = (x - low) / (high - low)
    return min(share, 1.0) if share > 0.0 else 0.0


@inlined
def angle_of(share: float) -> float:
    """The angle from 0 to π/2 whose squared sine is `share`."""
    return math.asin(math.sqrt(share))


@inlined
def repeat_row(rows: Matrix, row: Vector) -> None:
    """Spread a row over a block, so that a loop over the block's flat buffer can read it."""
    for i in range(rows.shape[0]):
        copy(rows[i], row)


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
