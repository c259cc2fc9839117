"""Where descents have ended, and whether that is evidence enough.

A minimum that takes its fair share of the descents is missed by h more finds of the best one with a
chance of about 2**-h. Each other minimum that turns up hints at more that have not (Boender and
Rinnooy Kan 1987), so it calls for more finds. The share of descents that ended where no other did
estimates how much of the box leads to minima not yet seen (Good 1953).
"""

import math

from qcore.compiling.arrays import IntVector, Vector, copy
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Blueprint, Record
from qcore.methods.auto.minima import distance
from qcore.methods.general.descent import Descent
from qcore.methods.protocol import WORST_RANK, Search

_FINDS, _FINDS_FOR_EACH_OTHER, _MOST_FINDS = 6.0, 1.25, 16.0
_COSTLY_FINDS, _MANY_VARIABLES = 3.0, 30  # there each descent takes thousands of evaluations
# For w minima Boender and Rinnooy Kan ask for about 2 w² descents, if basins are of like size.
_DESCENTS, _DESCENTS_FOR_SQUARE = 40.0, 4.0
_KEPT = 32
_SAME_WORSE = 3e-3  # of their height above the best: worse minima are not polished


class Tally(Record):
    effort: float
    least_finds: float
    depth: float  # from a typical value down to the best sample: the objective's own yardstick

    descents: int
    stalls: int  # those that ended short of a minimum: on a kink, a step or a plateau

    x: Vector  # the best minimum
    value: float  # infinite until there is one
    finds: int

    other_values: Vector
    other_finds: IntVector
    others: int


def lay_out_tally(variables: int, effort: float) -> Blueprint[Tally]:
    finds = _COSTLY_FINDS if variables > _MANY_VARIABLES else _FINDS
    return Tally.blueprint(
        effort=effort, least_finds=finds, x=variables, other_values=_KEPT, other_finds=_KEPT
    )


@inlined
def clear_tally(tally: Tally) -> None:
    tally.descents = tally.stalls = tally.finds = tally.others = 0
    tally.value, tally.depth = math.inf, 0.0


@inlined
def resolution(tally: Tally, search: Search, value: float) -> float:
    """Values closer than this are equal, whatever the objective's offset and scale."""
    blur = 1e-8 if search.lower.size else 1e-12  # a constraint's tolerance blurs the value
    return blur * tally.depth + 0.1 * blur * abs(value)


@compiled
def _note_other(tally: Tally, value: float, finds: int) -> None:
    for k in range(min(tally.others, _KEPT)):
        if abs(tally.other_values[k] - value) <= _SAME_WORSE * (value - tally.value):
            tally.other_finds[k] += finds
            return
    if tally.others < _KEPT:
        tally.other_values[tally.others], tally.other_finds[tally.others] = value, finds
    tally.others += 1


@compiled
def note_end(tally: Tally, descent: Descent, search: Search, is_settled: bool) -> None:
    """`is_settled` says that the descent is known to be on its way into the best minimum."""
    tally.descents += 1
    value, blur = descent.value, resolution(tally, search, descent.value)
    is_feasible = descent.violation <= search.tolerance and descent.rank != WORST_RANK
    has_moved = descent.iterations > 0 and math.isfinite(value) and is_feasible
    is_same = abs(value - tally.value) <= blur
    if search.lower.size and tally.finds and not is_same:
        is_same = distance(descent.x, tally.x, search) < 1e-4
    if is_settled or (has_moved and is_same):
        tally.finds += 1
    elif not has_moved or descent.promised > max(10.0 * blur, 1e-3 * (value - tally.value)):
        tally.stalls += 1
    elif value > tally.value:
        _note_other(tally, value, 1)
    else:
        old_value, old_finds = tally.value, tally.finds
        tally.value, tally.finds = value, 1
        copy(tally.x, descent.x)
        if old_finds:
            _note_other(tally, old_value, old_finds)


@inlined
def finds_wanted(tally: Tally) -> int:
    doubts = tally.others + 0.5 * tally.stalls
    return math.ceil(
        tally.effort * min(tally.least_finds + _FINDS_FOR_EACH_OTHER * doubts, _MOST_FINDS)
    )


@inlined
def has_seen_all(tally: Tally) -> bool:
    """Whether so many descents have met so few minima that another is unlikely."""
    minima = 1 + tally.others + tally.stalls
    enough = tally.effort * (_DESCENTS + _DESCENTS_FOR_SQUARE * minima * minima)
    return tally.finds > 0 and tally.descents >= max(enough, _DESCENTS)


@inlined
def holds_the_best(tally: Tally, search: Search) -> bool:
    """Whether no point at all has been better than the best minimum."""
    margin = 1e3 if search.lower.size else 1.0  # the best point may use up the whole tolerance
    return search.best_value >= tally.value - margin * resolution(tally, search, tally.value)


@inlined
def unseen_share(tally: Tally) -> float:
    alone = tally.stalls + (tally.finds == 1) + max(tally.others - _KEPT, 0)
    for k in range(min(tally.others, _KEPT)):
        alone += tally.other_finds[k] == 1
    return alone / max(tally.descents, 1)
