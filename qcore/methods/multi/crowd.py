"""A population that takes one point at a time, and drops the one that it would miss least.

A point's *lead* over another is their distance in just those objectives in which it is better, each
scaled to the population's range: the shifted distance of Li, Yang and Liu (2014). Its *standing* is
its least lead over any member. That is small when it is crowded, and also when it lags behind the
front, so one number serves for any count of objectives. A dominated point has no lead, and stands
below zero by its dominator's. Infeasible points stand lower still, by their violation.
"""

import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from qcore.compiling.arrays import IntVector, Layout, Vector, copy, fill
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Blueprint, Record
from qcore.methods.multi.archive import (
    TRADE,
    Archive,
    clear,
    is_usable,
    keep,
    lay_out_archive,
    move,
    next_in_ring,
)
from qcore.methods.protocol import Search, Shape

# Single precision fits twice the members in a vector, and is ample for a share of a range.
Singles = Annotated[NDArray[np.float32], Layout(np.float32, 1)]
SingleRows = Annotated[NDArray[np.float32], Layout(np.float32, 2)]
# A standing is an integer, since only their minimum vectorises. Its last bits name a member.
Standings = Annotated[NDArray[np.int32], Layout(np.int32, 1)]

MOST_MEMBERS = 1024
_NAME = MOST_MEMBERS - 1
_HIGHEST, _EMPTY, _INFEASIBLE = 2**31 - MOST_MEMBERS, -(2**31), -(2**30) - MOST_MEMBERS
_FARTHEST = 1e15  # in ranges; its square is still a single
_NOWHERE = 1e17  # the place of a member that is not usable, which crowds nobody
_MOST_GAIN = 0.1  # of a range, so that one leap does not outweigh all else
_DRIFT = 0.1  # of a range, before all the places are worked out again


class Crowd(Record):
    archive: Archive
    size: int  # slots. One of them is `vacant`, and holds a former member's genes
    vacant: int
    origin: Vector
    scale: Vector
    place: SingleRows  # objectives by slots
    standing: Standings  # it names the member over which the lead is least
    floor: Standings  # the highest for an end of the front, which is never dropped
    ends: IntVector
    lead: Singles  # squared: of the point last compared, over each member
    lag: Singles  # and of each member over it
    trial: Standings


def lay_out_crowd(shape: Shape, slots: int) -> Blueprint[Crowd]:
    return Crowd.blueprint(
        archive=lay_out_archive(shape, slots),
        size=slots,
        place=(shape.objectives, slots),
        **dict.fromkeys(("origin", "scale", "ends"), shape.objectives),
        **dict.fromkeys(("standing", "floor", "lead", "lag", "trial"), slots),
    )


@compiled
def start_crowd(crowd: Crowd) -> None:
    clear(crowd.archive)
    fill(crowd.origin, 0.0)
    fill(crowd.scale, 1.0)
    fill(crowd.place, _NOWHERE)
    fill(crowd.floor, _EMPTY)
    fill(crowd.standing, _EMPTY)
    fill(crowd.ends, -1)
    crowd.vacant = 0


@inlined
def _code(amount: float) -> int:
    """An integer under 2**30 that rises with the amount, and has no name."""
    return np.int32(np.float32(amount).view(np.int32) >> 1 & ~_NAME)  # type: ignore[return-value]


@inlined
def _length(standing: int) -> float:
    """The lead that a standing holds, if any."""
    return math.sqrt(np.int32((max(standing, 0) & ~_NAME) << 1).view(np.float32))


@inlined
def _standing(lead: float, lag: float, name: int) -> int:
    return np.int32((_code(lead) if lead > 0 else -_code(lag)) | name)  # type: ignore[return-value]


@inlined
def _is_feasible(standing: int) -> bool:
    return standing > _INFEASIBLE + _NAME


@compiled
def _compare(crowd: Crowd, slot: int) -> int:
    """Work out `lead` and `lag` for the point in this slot, and return its standing."""
    size, zero = crowd.size, np.float32(0.0)
    lead, lag, last = crowd.lead, crowd.lag, crowd.place.shape[0] - 1
    one, other = crowd.place[last], crowd.place[last - 1]
    own_one, own_other = one[slot], other[slot]
    for i in range(size):
        a, b = one[i] - own_one, other[i] - own_other
        up_a, up_b = a if a > zero else zero, b if b > zero else zero
        lead[i] = up_a * up_a + up_b * up_b
        lag[i] = (up_a - a) * (up_a - a) + (up_b - b) * (up_b - b)
    for j in range(last - 1):
        one = crowd.place[j]
        own_one = one[slot]
        for i in range(size):
            a = one[i] - own_one
            up_a = a if a > zero else zero
            lead[i] += up_a * up_a
            lag[i] += (up_a - a) * (up_a - a)
    least: Any = np.int32(_HIGHEST)
    lead[slot] = _NOWHERE * _NOWHERE
    for i in range(size):
        least = min(least, _standing(lead[i], lag[i], i))
    return int(least)


@inlined
def _put(crowd: Crowd, slot: int, values: Vector) -> None:
    for j in range(values.size):
        share = (values[j] - crowd.origin[j]) * crowd.scale[j]
        crowd.place[j, slot] = max(min(share, _FARTHEST), -_FARTHEST)


@inlined
def _vacate(crowd: Crowd, slot: int) -> None:
    for j in range(crowd.place.shape[0]):
        crowd.place[j, slot] = _NOWHERE
    crowd.archive.values[slot, 0], crowd.standing[slot], crowd.vacant = math.nan, _EMPTY, slot


@inlined
def _total(crowd: Crowd, slot: int) -> float:
    total = 0.0
    for j in range(crowd.place.shape[0]):
        total += crowd.place[j, slot]
    return total


@compiled
def _claim_ends(crowd: Crowd, slot: int) -> bool:
    """Make this point the end of the front in each objective in which it is."""
    ends, place, total, has_claimed = crowd.ends, crowd.place, _total(crowd, slot), False
    for j in range(ends.size):
        end = ends[j]
        if end >= 0 and place[j, slot] - place[j, end] > TRADE * ends.size:
            continue
        if end < 0 or place[j, slot] - place[j, end] < TRADE * (_total(crowd, end) - total):
            crowd.floor[max(end, 0)], ends[j], has_claimed = _EMPTY, slot, True
    for j in range(ends.size if has_claimed else 0):
        crowd.floor[ends[j]] = _HIGHEST
    return has_claimed


@inlined
def _lowest(standing: Standings, floor: Standings) -> int:
    """The lowest standing, named for its own member."""
    least = np.int32(_HIGHEST + _NAME)
    for i in range(standing.size):
        least = min(least, np.int32(max(standing[i], floor[i]) & ~_NAME | i))
    return int(least)


@inlined
def _count_better(one: Vector, other: Vector) -> tuple[int, int]:
    """In how many objectives each is better than the other."""
    wins = losses = 0
    for j in range(one.size):
        wins, losses = wins + (one[j] < other[j]), losses + (one[j] > other[j])
    return wins, losses


@compiled
def offer(crowd: Crowd, search: Search, point: int, parent: int) -> float:
    """Let a point of the step take a member's place, and return the lead that this gained.

    It competes with its parent first, as in GDE3 (Kukkonen and Lampinen 2005), so that a family
    that is ahead cannot crowd out the others. `parent` is -1 if it has none.
    """
    archive, slot, size = crowd.archive, crowd.vacant, crowd.size
    standing, trial, floor = crowd.standing, crowd.trial, crowd.floor
    values = search.outputs[point][search.lower.size :]
    has_rival = parent >= 0 and standing[parent] > _EMPTY + _NAME
    if not is_usable(search, point):
        _offer_infeasible(crowd, search, point, parent if has_rival else -1)
        return 0.0
    losses = int(not has_rival)
    if has_rival and _is_feasible(standing[parent]):
        wins, losses = _count_better(values, archive.values[parent])
        if losses and not wins:
            return 0.0
    _put(crowd, slot, values)
    own = _compare(crowd, slot)
    if 0 <= own <= _NAME and _count_better(values, archive.values[own]) == (0, 0):
        keep(archive, own, search, point)  # so that the search drifts across a plateau
        _vacate(crowd, slot)
        return 0.0
    is_end = own >= 0 and _claim_ends(crowd, slot)
    lead, lag = crowd.lead, crowd.lag
    for i in range(size):
        trial[i] = min(standing[i], _standing(lag[i], lead[i], slot))
    trial[slot] = _HIGHEST
    if not losses and floor[parent] == _EMPTY:
        dropped = parent
        gain = math.sqrt(lead[parent]) if _is_feasible(standing[parent]) else _MOST_GAIN
    else:
        lowest = _lowest(trial, floor)
        if own & ~_NAME <= lowest and not is_end:
            if own >= 0:
                keep(archive, next_in_ring(archive), search, point)
            _vacate(crowd, slot)
            return 0.0
        dropped, gain = lowest & _NAME, _length(own) - _length(lowest)
        if lowest >= 0:
            move(archive, next_in_ring(archive), dropped)
    copy(standing, trial)
    keep(archive, slot, search, point)
    standing[slot] = own
    _drop(crowd, dropped)
    return max(min(gain, _MOST_GAIN), 0.0)


@compiled
def _offer_infeasible(crowd: Crowd, search: Search, point: int, parent: int) -> None:
    has_failed = search.value[point] != search.value[point]
    own = _INFEASIBLE - _code(math.inf if has_failed else min(search.violation[point], _FARTHEST))
    slot = parent
    if parent < 0:
        crowd.standing[crowd.vacant] = _HIGHEST
        slot = _lowest(crowd.standing, crowd.floor) & _NAME
        crowd.standing[crowd.vacant] = _EMPTY
    if own >= crowd.standing[slot]:
        keep(crowd.archive, slot, search, point)
        crowd.standing[slot] = own


@inlined
def _drop(crowd: Crowd, slot: int) -> None:
    standing = crowd.standing
    _vacate(crowd, slot)
    for i in range(standing.size):
        if standing[i] & _NAME == slot and _is_feasible(standing[i]):
            standing[i] = _compare(crowd, i)


@compiled
def follow_ranges(crowd: Crowd) -> None:
    """Scale the objectives afresh if the population's range in one has moved."""
    values, has_moved = crowd.archive.values[: crowd.size], False
    for j in range(values.shape[1]):
        low, high = math.inf, -math.inf
        for i in range(crowd.size):
            if values[i, 0] == values[i, 0]:
                low, high = min(low, values[i, j]), max(high, values[i, j])
        if low > high:
            return
        scale = 1.0 / max(high - low, 1e-14 * abs(low), 1e-300) if high > low else crowd.scale[j]
        if abs(scale / crowd.scale[j] - 1.0) > _DRIFT or abs(low - crowd.origin[j]) * scale > 1.0:
            crowd.origin[j], crowd.scale[j], has_moved = low, scale, True
    if not has_moved:
        return
    fill(crowd.ends, -1)
    fill(crowd.floor, _EMPTY)
    for i in range(crowd.size):
        if values[i, 0] == values[i, 0]:
            _put(crowd, i, values[i])
            _claim_ends(crowd, i)
    for i in range(crowd.size):
        if values[i, 0] == values[i, 0]:
            crowd.standing[i] = _compare(crowd, i)
