"""Between a method's numbers and the user's, where they differ: logarithms and categories."""

import math

from qcore.compiling.flags import compiled, inlined
from qcore.engine.lanes.state import Lane, Rows


@inlined
def count_levels(rows: Rows, j: int) -> int:
    """How many values the user's variable j has, if it is a category; else 0."""
    return int(rows.level_edges[j + 1] - rows.level_edges[j])


@inlined
def level(rows: Rows, j: int, index: float) -> float:
    """The value of a category at the nearest index."""
    nearest = int(min(index + 0.5, count_levels(rows, j) - 1.0)) if index > 0.0 else 0
    return float(rows.levels[rows.level_edges[j] + nearest])


@compiled
def encoded(rows: Rows, j: int, value: float) -> float:
    """What a method sees for this value of the user's variable j."""
    if rows.is_log[j]:
        return math.log(value)
    levels, nearest = rows.levels[rows.level_edges[j] : rows.level_edges[j + 1]], 0
    for k in range(levels.size):
        if abs(levels[k] - value) < abs(levels[nearest] - value):
            nearest = k
    return float(nearest) if levels.size else value


@compiled
def decoded(lane: Lane, rows: Rows, k: int, proposed: float) -> float:
    """What the user sees for this value of the method's variable k."""
    search, j = lane.search, lane.free[k]
    if not rows.is_log[j]:
        return level(rows, j, proposed) if count_levels(rows, j) else proposed
    # The bounds and the user's starts keep their last digits.
    if not search.low[k] < proposed < search.high[k]:
        return float(lane.high[j] if proposed >= search.high[k] else lane.low[j])
    may_be_start = not lane.method_has_started or proposed == search.best_x[k]
    for i in range(search.starts.shape[0] if may_be_start else 0):
        if proposed == search.starts[i, k]:
            return float(rows.starts[lane.row if rows.starts.shape[0] > 1 else 0, i, j])
    return math.exp(proposed)
