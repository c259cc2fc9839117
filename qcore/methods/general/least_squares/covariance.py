"""The covariance from the Jacobian, with infinities for what the data do not determine.

A pivoted QR factorisation keeps the digits that forming J'J would lose. A column counts as
dependent when what is left of it is within the error of the finite differences.
"""

import math

from qcore.compiling.arrays import IntVector, Matrix, Vector, fill
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Blueprint, Record
from qcore.kernels._vectors import add_multiple, dot
from qcore.methods.general.least_squares.curve import Curve
from qcore.methods.general.least_squares.differences import Jacobian

_MARGIN = 10.0  # over the estimated error of a column


class Factorisation(Record):
    """Each column, scaled to unit length, is reduced by the basic ones in turn."""

    recipe: Matrix  # row j: what is left of column j, as a combination of the scaled columns
    length: Vector  # before scaling
    place: IntVector  # among the basic columns; -1 for one that is not


def plan_factorisation(size: int) -> Blueprint[Factorisation]:
    return Factorisation.blueprint(recipe=(size, size), length=size, place=size)


@inlined
def _error_of(recipe: Vector, error: Vector) -> float:
    total = 0.0
    for k in range(recipe.size):
        total += abs(recipe[k]) * error[k]
    return total


@inlined
def _factorise(factors: Factorisation, jacobian: Jacobian, length: int) -> int:
    """Modified Gram-Schmidt, in place. Return the rank."""
    columns, recipe, size = jacobian.columns, factors.recipe, factors.place.size
    for rank in range(size):
        pivot, clearest, left = -1, _MARGIN, 0.0
        for j in range(size):
            if factors.place[j] < 0:
                norm = math.sqrt(dot(columns[j], columns[j], length))
                clarity = norm / _error_of(recipe[j], jacobian.error)
                if clarity > clearest:
                    pivot, clearest, left = j, clarity, norm
        if pivot < 0:
            return rank
        factors.place[pivot] = rank
        add_multiple(columns[pivot], columns[pivot], 1.0 / left - 1.0, columns[pivot], length)
        for k in range(size):
            recipe[pivot, k] /= left
        for j in range(size):
            if factors.place[j] < 0:
                overlap = dot(columns[j], columns[pivot], length)
                add_multiple(columns[j], columns[j], -overlap, columns[pivot], length)
                for k in range(size):
                    recipe[j, k] -= overlap * recipe[pivot, k]
    return size


@compiled
def find_covariance(factors: Factorisation, jacobian: Jacobian, curve: Curve, out: Vector) -> int:
    """Write the inverse of J'J, row by row, and return the rank. The columns are used up."""
    recipe, place, size = factors.recipe, factors.place, factors.place.size
    fill(recipe, 0.0)
    for j in range(size):
        column = jacobian.columns[j]
        factors.length[j] = math.sqrt(dot(column, column, curve.length))
        is_idle = not (factors.length[j] > 0.0 and _MARGIN * jacobian.error[j] < 1.0)
        unit = 0.0 if is_idle else 1.0 / factors.length[j]
        for i in range(curve.length):
            column[i] *= unit
        jacobian.error[j] = 1.0 if is_idle else jacobian.error[j]
        recipe[j, j], place[j] = 1.0, -1
    rank = _factorise(factors, jacobian, curve.length)
    for j in range(size):
        for k in range(j + 1):
            total = 0.0
            for b in range(size):
                total += recipe[b, j] * recipe[b, k] if place[b] >= 0 else 0.0
            out[j * size + k] = out[k * size + j] = total
    for j in range(size):
        is_determined = place[j] >= 0
        for b in range(size):  # each dependent column's recipe is a direction that changes nothing
            if place[b] < 0:
                noise = (
                    _MARGIN * _error_of(recipe[b], jacobian.error) * math.sqrt(out[j * size + j])
                )
                is_determined &= abs(recipe[b, j]) <= min(noise, 0.1)
        factors.length[j] = factors.length[j] if is_determined else 0.0
    for j in range(size):
        for k in range(size):
            is_known = factors.length[j] > 0.0 and factors.length[k] > 0.0
            scaled = out[j * size + k] / (factors.length[j] * factors.length[k])
            out[j * size + k] = scaled if is_known else math.inf
    return rank
