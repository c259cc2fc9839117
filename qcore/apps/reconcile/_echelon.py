"""Sparse Gaussian elimination that reveals rank: which balances repeat others, and which
unmeasured variables they leave free.

As in the dense analysis, each entry has a wobble, its response to one irregular set of errors in
the slopes. An entry that those errors could account for is zero.
"""

from typing import TYPE_CHECKING

import numpy as np

from qcore.compiling.arrays import IntVector, Vector
from qcore.compiling.flags import compiled
from qcore.compiling.native import Record

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_CANCELLED = 1e-11  # of the terms of a difference
_PIVOT_THRESHOLD = 0.02  # a smaller entry is no pivot, however little fill it would make


class Rows(Record):
    start: IntVector
    column: IntVector
    value: Vector
    wobble: Vector


class Echelon(Record):
    given: Rows
    reduced: Rows  # empty where a row repeats earlier ones, and else with its pivot first
    row_of: IntVector  # the row whose pivot a column is, or -1
    uses_left: IntVector  # how many of the rows still to come have each column
    value: Vector  # of the row in hand, by column
    wobble: Vector
    seen_in: IntVector  # the last row that had each column, counted from 1
    members: IntVector  # the row's columns that are no pivots
    waiting: IntVector  # the earlier rows that are still to be taken from it
    member_count: int
    waiting_count: int
    shaken: float  # the largest wobble that the row has met


def echelon_form(slopes: "csr_array") -> Echelon:
    """Reduce the rows in their order. An entry's imaginary part is its wobble."""
    (rows, columns), room = slopes.shape, 8 * slopes.nnz + 1
    given = Rows.blueprint(
        start=slopes.indptr, column=slopes.indices, value=slopes.data.real, wobble=slopes.data.imag
    )
    while True:
        echelon = Echelon.blueprint(
            given=given,
            reduced=Rows.blueprint(start=rows + 1, column=room, value=room, wobble=room),
            row_of=np.full(columns, -1),
            uses_left=np.bincount(slopes.indices, minlength=columns),
            **dict.fromkeys(("value", "wobble", "seen_in", "members", "waiting"), columns),
        ).build()
        if _reduce(echelon):
            return echelon
        room *= 4


@compiled
def _add(echelon: Echelon, row: int, j: int, value: float, wobble: float) -> None:
    if echelon.seen_in[j] != row + 1:
        echelon.seen_in[j], echelon.value[j], echelon.wobble[j] = row + 1, 0.0, 0.0
        if echelon.row_of[j] < 0:
            echelon.members[echelon.member_count] = j
            echelon.member_count += 1
        else:
            echelon.waiting[echelon.waiting_count] = echelon.row_of[j]
            echelon.waiting_count += 1
    echelon.value[j] += value
    echelon.wobble[j] += wobble
    echelon.shaken = max(echelon.shaken, abs(wobble))
    if abs(echelon.value[j]) <= max(abs(echelon.wobble[j]), _CANCELLED * abs(value)):
        echelon.value[j] = echelon.wobble[j] = 0.0


@compiled
def _take_earlier_rows(echelon: Echelon, row: int) -> None:
    reduced, waiting = echelon.reduced, echelon.waiting
    while echelon.waiting_count:
        first = 0
        for k in range(echelon.waiting_count):
            first = k if waiting[k] < waiting[first] else first
        earlier = waiting[first]
        echelon.waiting_count -= 1
        waiting[first], at = waiting[echelon.waiting_count], reduced.start[earlier]
        pivot = reduced.column[at]
        factor = echelon.value[pivot] / reduced.value[at]
        if factor != 0.0:
            shake = (echelon.wobble[pivot] - factor * reduced.wobble[at]) / reduced.value[at]
            for entry in range(at + 1, reduced.start[earlier + 1]):
                wobble = factor * reduced.wobble[entry] + shake * reduced.value[entry]
                _add(echelon, row, reduced.column[entry], -factor * reduced.value[entry], -wobble)


@compiled
def _reduce(echelon: Echelon) -> bool:
    """False if the reduced rows do not fit."""
    given, reduced, value, uses = echelon.given, echelon.reduced, echelon.value, echelon.uses_left
    for row in range(given.start.size - 1):
        echelon.member_count, echelon.shaken = 0, 0.0
        for entry in range(given.start[row], given.start[row + 1]):
            uses[given.column[entry]] -= 1
            _add(echelon, row, given.column[entry], given.value[entry], given.wobble[entry])
        _take_earlier_rows(echelon, row)
        members, largest, pivot = echelon.members[: echelon.member_count], 0.0, -1
        for j in members:
            if abs(value[j]) > largest:
                largest, pivot = abs(value[j]), j
        end = reduced.start[row]
        if end + members.size > reduced.column.size:
            return False
        # Taking one entry for zero leaves an error of up to its wobble in the others.
        if largest > echelon.shaken:
            # A pivot that no later row has makes no fill.
            for j in members:
                is_larger = uses[j] == uses[pivot] and abs(value[j]) > abs(value[pivot])
                if (uses[j] < uses[pivot] or is_larger) and (
                    abs(value[j]) >= _PIVOT_THRESHOLD * largest
                ):
                    pivot = j
            echelon.row_of[pivot] = row
            for j in members:
                if value[j] != 0.0:
                    end += j != pivot
                    at = reduced.start[row] if j == pivot else end
                    reduced.column[at], reduced.value[at] = j, value[j]
                    reduced.wobble[at] = echelon.wobble[j]
            end += 1
        reduced.start[row + 1] = end
    return True


@compiled
def follow(echelon: Echelon, move: Vector, wobble: Vector) -> None:
    """Given a move of the free columns, fill in that of the pivots, so that every row holds."""
    reduced = echelon.reduced
    for row in range(reduced.start.size - 2, -1, -1):
        at, total, shake, size = reduced.start[row], 0.0, 0.0, 0.0
        for entry in range(at + 1, reduced.start[row + 1]):
            j = reduced.column[entry]
            total -= reduced.value[entry] * move[j]
            shake -= reduced.value[entry] * wobble[j] + reduced.wobble[entry] * move[j]
            size = max(size, abs(reduced.value[entry] * move[j]))
        if abs(total) > max(abs(shake), _CANCELLED * size):
            j = reduced.column[at]
            move[j] = total / reduced.value[at]
            wobble[j] = (shake - reduced.wobble[at] * move[j]) / reduced.value[at]
