"""Sparse LU factors with threshold pivoting, column by column.

SciPy's cannot be called from the compiled loop that solves a whole series of readings.
"""

from typing import Any

import numpy as np

from qcore.compiling.arrays import ByteVector, IntVector, Vector, fill
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Blueprint, Record

# The diagonal keeps the factors sparse, so it is the pivot unless it is this much too small.
_PIVOT_THRESHOLD = 0.01
_ROOM_FOR_PIVOTING = 6
_LEAST_ROOM = 50_000
# Scanning blocks of steps for non-zeros costs less than a depth-first search for them.
_BLOCK = 16
_STRIDE = 64  # blocks that one vector operation shows to be untouched


class Columns(Record):
    start: IntVector
    row: IntVector
    value: Vector


class SparseSystem(Record):
    matrix: Columns
    order: IntVector  # the column that each step eliminates
    lower: Columns  # by step; its unit diagonal is not stored
    upper: Columns
    pivot: Vector
    pivot_row: IntVector  # of each step: the one taken, or else the one preferred
    step_of_row: IntVector
    work: Vector
    remaining: IntVector
    is_touched: ByteVector  # for each block of steps: whether its rows of `work` may be non-zero
    was_full: bool


def minimum_degree_order(pattern: Any) -> IntVector:
    """An order of elimination with little fill, for a sparse matrix of symmetric pattern."""
    return _trial_factors(pattern)[0]


def _trial_factors(pattern: Any) -> tuple[IntVector, int]:
    """The order, and the size of a factor when every pivot is on the diagonal."""
    from scipy.sparse import csc_array, eye_array
    from scipy.sparse.linalg import splu

    # SciPy offers its minimum-degree ordering only as part of a factorisation.
    size, ones = pattern.shape[0], csc_array(pattern, dtype=float, copy=True)
    ones.data[:] = 1.0
    dominant = csc_array(ones + size * eye_array(size))
    factors = splu(dominant, "MMD_AT_PLUS_A", options={"SymmetricMode": True})
    return np.argsort(factors.perm_c), factors.nnz // 2


def lay_out(
    size: int, rows: IntVector, columns: IntVector, growth: int = 1
) -> tuple[Blueprint[SparseSystem], IntVector]:
    """A system with this symmetric pattern, and each given entry's place in `matrix.value`.

    `growth` multiplies the room for its factors.
    """
    from scipy.sparse import csc_array

    keys, places = np.unique(columns * size + rows, return_inverse=True)
    column, row = np.divmod(keys, size)
    start = np.searchsorted(column, np.arange(size + 1))
    order, least = _trial_factors(csc_array((np.ones(row.size), row, start), shape=(size, size)))
    room = min(size * (size // 2 + 2), growth * (_ROOM_FOR_PIVOTING * least + _LEAST_ROOM))
    factor = Columns.blueprint(start=size + 1, row=room, value=room)
    scratch = ("pivot", "pivot_row", "step_of_row", "work", "remaining")
    system = SparseSystem.blueprint(
        matrix=Columns.blueprint(start=start, row=row, value=row.size),
        order=order,
        lower=factor,
        upper=factor,
        is_touched=-(-size // _BLOCK),
        **dict.fromkeys(scratch, size),
    )
    return system, places


@inlined
def _next_touched(is_touched: ByteVector, block: int) -> int:
    while block < is_touched.size and not is_touched[block]:
        block += 1
        while block % _STRIDE == 0 and block + _STRIDE <= is_touched.size:
            stride, any_touched = is_touched[block:], np.uint8(0)
            for k in range(_STRIDE):
                any_touched |= stride[k]
            if any_touched:
                break
            block += _STRIDE
    return block


@compiled
def _eliminate(system: SparseSystem, step: int) -> int:
    """Take the earlier steps from this step's column, and write its part of `upper`.

    Return how many rows remain, in `work` and listed in `remaining`. A step fills only the rows
    of later ones, so one pass in order meets them all.
    """
    matrix, lower, upper, work = system.matrix, system.lower, system.upper, system.work
    is_touched, step_of_row, column = system.is_touched, system.step_of_row, system.order[step]
    in_upper, count = upper.start[step], 0
    for entry in range(matrix.start[column], matrix.start[column + 1]):
        work[matrix.row[entry]] = matrix.value[entry]
        is_touched[step_of_row[matrix.row[entry]] // _BLOCK] = 1
    block = _next_touched(is_touched, 0)
    while block < is_touched.size:
        for other in range(block * _BLOCK, min((block + 1) * _BLOCK, work.size)):
            row = np.uint64(system.pivot_row[other])
            value = work[row]
            if value == 0.0:
                continue
            if other >= step:
                system.remaining[count] = row
                count += 1
                continue
            upper.row[in_upper], upper.value[in_upper], work[row] = row, value, 0.0
            in_upper += 1
            # Unsigned indices spare the hottest loop Numba's tests for negative ones.
            for k in range(np.uint64(lower.start[other]), np.uint64(lower.start[other + 1])):
                filled = np.uint64(lower.row[k])
                work[filled] -= lower.value[k] * value
                is_touched[np.uint64(step_of_row[filled]) // np.uint64(_BLOCK)] = 1
        is_touched[block] = 0
        block = _next_touched(is_touched, block + 1)
    upper.start[step + 1] = in_upper
    return count


@compiled
def factorise(system: SparseSystem) -> bool:
    """False if the matrix is singular or not finite, or if its factors do not fit."""
    lower, work, remaining = system.lower, system.work, system.remaining
    size, in_lower = system.order.size, 0
    fill(work, 0.0)
    for step in range(size):
        system.pivot_row[step] = system.order[step]
        system.step_of_row[system.order[step]] = step
    for step in range(size):
        if max(in_lower + size - step, system.upper.start[step] + step) > lower.row.size:
            system.was_full = True
            return False
        count, largest, chosen = _eliminate(system, step), 0.0, -1
        for k in range(count):
            if abs(work[remaining[k]]) > largest:
                largest, chosen = abs(work[remaining[k]]), remaining[k]
        if chosen < 0:
            return False
        preferred = system.pivot_row[step]
        if abs(work[preferred]) >= _PIVOT_THRESHOLD * largest:
            chosen = preferred
        later = system.step_of_row[chosen]
        system.pivot_row[later], system.step_of_row[preferred] = preferred, later
        system.pivot_row[step], system.step_of_row[chosen] = chosen, step
        system.pivot[step], work[chosen] = work[chosen], 0.0
        for k in range(count):
            row = remaining[k]
            if row != chosen:
                lower.row[in_lower], lower.value[in_lower] = row, work[row] / system.pivot[step]
                in_lower += 1
                work[row] = 0.0
        lower.start[step + 1] = in_lower
    return True


@compiled
def solve(system: SparseSystem, right_side: Vector, solution: Vector) -> None:
    lower, upper, work = system.lower, system.upper, system.work
    for row in range(work.size):
        work[row] = right_side[row]
    for step in range(work.size):
        value = work[system.pivot_row[step]]
        for entry in range(lower.start[step], lower.start[step + 1]):
            work[lower.row[entry]] -= lower.value[entry] * value
    for step in range(work.size - 1, -1, -1):
        value = work[system.pivot_row[step]] / system.pivot[step]
        solution[system.order[step]] = value
        for entry in range(upper.start[step], upper.start[step + 1]):
            work[upper.row[entry]] -= upper.value[entry] * value
