"""The little linear algebra that the local searches need, on rows of C-contiguous matrices."""

import math

from qcore.compiling.arrays import Matrix, Vector
from qcore.compiling.flags import compiled

EPSILON = 2.0**-52


@compiled
def dot(a: Vector, b: Vector) -> float:
    """Over the length of `a`."""
    total = 0.0
    for j in range(a.size):
        total += a[j] * b[j]
    return total


@compiled
def add_scaled(target: Vector, factor: float, source: Vector) -> None:
    """Over the length of `target`."""
    for j in range(target.size):
        target[j] += factor * source[j]


@compiled
def largest(a: Vector) -> float:
    """The maximum norm, which neither overflows nor underflows."""
    most = 0.0
    for j in range(a.size):
        if abs(a[j]) > most:
            most = abs(a[j])
    return most


@compiled
def solve_lower(factor: Matrix, x: Vector) -> None:
    """Replace `x` by L⁻¹x, with L the leading block of `factor`."""
    for i in range(x.size):
        total = x[i]
        for j in range(i):
            total -= factor[i, j] * x[j]
        x[i] = total / factor[i, i]


@compiled
def solve_upper(factor: Matrix, x: Vector) -> None:
    """Replace `x` by L⁻ᵀx."""
    for i in range(x.size - 1, -1, -1):
        known = x[i] = x[i] / factor[i, i]
        for j in range(i):
            x[j] -= factor[i, j] * known


@compiled
def factorise(matrix: Matrix) -> bool:
    """Replace the lower triangle by its Cholesky factor; false if it is not positive definite."""
    for i in range(matrix.shape[0]):
        row = matrix[i][:i]
        solve_lower(matrix, row)
        pivot = matrix[i, i] - dot(row, row)
        if not 0.0 < pivot < math.inf:
            return False
        matrix[i, i] = math.sqrt(pivot)
    return True
