"""Sparse LU factors with threshold pivoting, column by column (Gilbert and Peierls, 1988)."""

import numpy as np

from qcore.kernels._arrays import IntVector, Vector, fill
from qcore.kernels._compile import compiled
from qcore.kernels._native import Blueprint, Record

# The diagonal keeps the factors sparse, so it is the pivot unless it is this much too small.
_PIVOT_THRESHOLD = 0.01
_MOST_FILL_PER_COLUMN = 1_000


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
    visited: IntVector
    reach: IntVector
    stack: IntVector
    resume: IntVector


def lay_out(
    size: int, rows: IntVector, columns: IntVector
) -> tuple[Blueprint[SparseSystem], IntVector]:
    """A system with this symmetric pattern, and each given entry's place in `matrix.value`."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    keys, places = np.unique(columns * size + rows, return_inverse=True)
    column, row = np.divmod(keys, size)
    start = np.searchsorted(column, np.arange(size + 1))
    # SciPy offers its minimum-degree ordering only as part of a factorisation.
    dominant = csc_array((np.where(row == column, size, 1.0), row, start), shape=(size, size))
    order = np.argsort(splu(dominant, "MMD_AT_PLUS_A", options={"SymmetricMode": True}).perm_c)
    room = size * min(size // 2 + 2, _MOST_FILL_PER_COLUMN)
    factor = Columns.blueprint(start=size + 1, row=room, value=room)
    scratch = ("pivot", "pivot_row", "step_of_row", "work", "visited", "reach", "stack", "resume")
    system = SparseSystem.blueprint(
        matrix=Columns.blueprint(start=start, row=row, value=row.size),
        order=order,
        lower=factor,
        upper=factor,
        **dict.fromkeys(scratch, size),
    )
    return system, places


@compiled
def _find_reach(system: SparseSystem, step: int) -> int:
    """Put the rows that this step's column fills in `reach[first:]`, in order of dependence."""
    matrix, lower, stack, resume = system.matrix, system.lower, system.stack, system.resume
    column, first = system.order[step], system.order.size
    for entry in range(matrix.start[column], matrix.start[column + 1]):
        stack[0] = matrix.row[entry]
        depth = -1 if system.visited[stack[0]] == step else 0
        while depth >= 0:
            row = stack[depth]
            earlier = system.step_of_row[row]
            end = lower.start[earlier + 1] if earlier < step else 0
            if system.visited[row] != step:
                system.visited[row] = step
                resume[depth] = lower.start[earlier] if earlier < step else 0
            k = resume[depth]
            while k < end and system.visited[lower.row[k]] == step:
                k += 1
            if k < end:
                resume[depth] = k + 1
                depth += 1
                stack[depth] = lower.row[k]
            else:
                depth -= 1
                first -= 1
                system.reach[first] = row
    return first


@compiled
def factorise(system: SparseSystem) -> bool:
    """False if the matrix is singular or not finite, or if its factors do not fit."""
    matrix, lower, upper, work = system.matrix, system.lower, system.upper, system.work
    size, in_lower, in_upper = system.order.size, 0, 0
    fill(work, 0.0)
    for step in range(size):
        system.visited[step] = -1
        system.pivot_row[step] = system.order[step]
        system.step_of_row[system.order[step]] = step
    for step in range(size):
        first, column = _find_reach(system, step), system.order[step]
        if max(in_lower + size - step, in_upper + step) > lower.row.size:
            return False
        for entry in range(matrix.start[column], matrix.start[column + 1]):
            work[matrix.row[entry]] = matrix.value[entry]
        largest, chosen = 0.0, -1
        for k in range(first, size):
            row = system.reach[k]
            earlier, value = system.step_of_row[row], work[row]
            if earlier >= step:
                if abs(value) > largest:
                    largest, chosen = abs(value), row
            elif value != 0.0:
                upper.row[in_upper], upper.value[in_upper] = row, value
                in_upper += 1
                work[row] = 0.0
                for entry in range(lower.start[earlier], lower.start[earlier + 1]):
                    work[lower.row[entry]] -= lower.value[entry] * value
        if chosen < 0:
            return False
        preferred = system.pivot_row[step]
        if abs(work[preferred]) >= _PIVOT_THRESHOLD * largest:
            chosen = preferred
        later = system.step_of_row[chosen]
        system.pivot_row[later], system.step_of_row[preferred] = preferred, later
        system.pivot_row[step], system.step_of_row[chosen] = chosen, step
        system.pivot[step], work[chosen] = work[chosen], 0.0
        for k in range(first, size):
            row = system.reach[k]
            if work[row] != 0.0:
                lower.row[in_lower], lower.value[in_lower] = row, work[row] / system.pivot[step]
                in_lower += 1
                work[row] = 0.0
        lower.start[step + 1], upper.start[step + 1] = in_lower, in_upper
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
