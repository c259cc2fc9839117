"""The arithmetic of dynamic models, which runs compiled or as Python.

The integrators are Dormand and Prince's (1980) explicit pair of orders 5 and 4, and for stiff
systems the extrapolated linearly implicit Euler method (Deuflhard 1985).
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from qcore.compiling.arrays import Matrix, Vector
from qcore.compiling.flags import compiled

_WRONG_COUNT = "A function of the dynamic model returned the wrong number of values"

NODES = (0.0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0)
# Row s gives stage s from the slopes before it; the last of them is the new state.
_STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = (71 / 57600, 0.0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)


def store(target: Vector, values: Any) -> None:
    """Copy a number, a tuple, a list or an array of the right length."""
    if np.size(values) != target.size:
        raise ValueError(f"{_WRONG_COUNT}: {np.size(values)} in place of {target.size}")
    target[:] = values


def count_of(values: Any) -> int:
    return int(np.size(values))


@overload(store)  # type: ignore[untyped-decorator]
def _compile_store(target: Any, values: Any) -> Any:
    def from_number(target: Any, values: Any) -> Any:
        store(target, (values,))

    def from_mixed_tuple(target: Any, values: Any) -> Any:
        store(target, np.array(values, np.float64))

    def from_sequence(target: Any, values: Any) -> Any:
        if len(values) != target.size:
            raise ValueError(_WRONG_COUNT)
        for k in range(target.size):
            target[k] = values[k]

    if isinstance(values, types.Number):
        return from_number
    return from_mixed_tuple if isinstance(values, types.Tuple) else from_sequence


@overload(count_of)  # type: ignore[untyped-decorator]
def _compile_count_of(values: Any) -> Any:
    def of_number(values: Any) -> Any:
        return 1

    def of_sequence(values: Any) -> Any:
        return len(values)

    return of_number if isinstance(values, types.Number) else of_sequence


def input_at(inputs: Any, index: int) -> Any:
    """A number from inputs `(n,)`, or a column from `(k, n)`."""
    return inputs.T[index]


@compiled
def explicit_stage(point: Vector, state: Vector, slopes: Matrix, stage: int, step: float) -> None:
    for j in range(state.size):
        total = 0.0
        for earlier in range(stage):
            total += _STAGES[stage, earlier] * slopes[earlier, j]
        point[j] = state[j] + step * total


@compiled
def explicit_error(error: Vector, slopes: Matrix, step: float) -> None:
    for j in range(error.size):
        total = 0.0
        for stage in range(len(_ERROR)):
            total += _ERROR[stage] * slopes[stage, j]
        error[j] = step * total


@compiled
def factorise(factors: Matrix, rows: Vector, jacobian: Matrix, step: float) -> None:
    """The LU factors of I - step J; `rows` says which row was swapped into each place."""
    size = rows.size
    for i in range(size):
        for j in range(size):
            factors[i, j] = (i == j) - step * jacobian[i, j]
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            pivot = i if abs(factors[i, k]) > abs(factors[pivot, k]) else pivot
        rows[k] = pivot
        for j in range(k, size):
            factors[k, j], factors[pivot, j] = factors[pivot, j], factors[k, j]
        for i in range(k + 1, size):
            factors[i, k] /= factors[k, k]
            for j in range(k + 1, size):
                factors[i, j] -= factors[i, k] * factors[k, j]


@compiled
def implicit_move(point: Vector, slope: Vector, factors: Matrix, rows: Vector, step: float) -> None:
    """point += step (I - step J)^-1 slope, which uses up `slope`."""
    size = rows.size
    for k in range(size):
        pivot = int(rows[k])
        slope[k], slope[pivot] = slope[pivot], slope[k]
        for i in range(k + 1, size):
            slope[i] -= factors[i, k] * slope[k]
    for k in range(size - 1, -1, -1):
        for j in range(k + 1, size):
            slope[k] -= factors[k, j] * slope[j]
        slope[k] /= factors[k, k]
        point[k] += step * slope[k]


@compiled
def extrapolate(point: Vector, error: Vector, table: Matrix, parts: int) -> None:
    """Improve `point`, reached in so many equal parts, by Aitken and Neville's scheme."""
    for j in range(point.size):
        value = point[j]
        for order in range(1, parts):
            error[j] = (value - table[order - 1, j]) * (parts - order) / order
            table[order - 1, j] = value
            value += error[j]
        table[parts - 1, j] = point[j] = value


@compiled
def error_norm(error: Vector, state: Vector, point: Vector, rtol: float, atol: float) -> float:
    """At most 1 for a step that is good enough; infinite if it left the finite numbers."""
    total = 0.0
    for j in range(state.size):
        share = error[j] / (atol + rtol * max(abs(state[j]), abs(point[j])))
        total += share * share + (point[j] - point[j])
    return math.sqrt(total / state.size) if total == total else math.inf


@compiled
def time_order(order: Vector, times: Vector) -> None:
    """An insertion sort, since the times are nearly always in order already. NaN comes first."""
    for i in range(times.size):
        place = i
        while place and (times[int(order[place - 1])] > times[i] or times[i] != times[i]):
            order[place] = order[place - 1]
            place -= 1
        order[place] = i
