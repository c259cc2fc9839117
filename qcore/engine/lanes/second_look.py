"""Evaluating the best point again as a run ends, to notice an objective that is noisy.

The look is a step of its own, or takes the place of the last point that the budget allows.
"""

import math

from qcore.compiling.arrays import copy
from qcore.compiling.deferred import on_demand
from qcore.compiling.flags import compiled, inlined
from qcore.engine.lanes.state import Lane

# A sum over a block of points, or over threads, may be rounded differently from call to call.
_ROUNDING = 1e-10  # of the value
_CANCELLATION = 1e-14  # of an ordinary value, since near a zero all the digits may be rounding


@inlined
def wants_look(lane: Lane) -> bool:
    return lane.may_look_again and math.isfinite(lane.search.best_value)


@compiled
def begin_look(lane: Lane) -> None:
    search = lane.search
    copy(search.x[search.count - 1], search.best_x)
    copy(lane.looked_at, lane.best_point)
    copy(lane.points[search.count - 1], lane.best_point)  # a plain point is not placed
    search.slot[search.count - 1] = 0
    lane.first_look, lane.may_look_again, lane.is_looking = search.best_value, False, True


@on_demand
def end_look(lane: Lane) -> None:
    last = lane.search.count - 1
    for j in range(lane.looked_at.size):
        if lane.points[last, j] != lane.looked_at[j]:  # `repair` has moved it
            return
    ordinary = lane.ordinary_value if lane.ordinary_value < math.inf else 0.0
    change = abs(lane.search.value[last] - lane.first_look)
    if not change <= _ROUNDING * abs(lane.first_look) + _CANCELLATION * ordinary:
        lane.change = change if change == change else math.inf
