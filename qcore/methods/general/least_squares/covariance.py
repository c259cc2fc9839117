"""The covariance from the Jacobian, with infinities for what the data do not determine.

Where the parameters are well apart it is the inverse of J'J. Elsewhere a pivoted QR factorisation
keeps the digits that forming J'J would lose, and a column counts as dependent when what is left of
it is within its error.
"""

import math

from qcore.compiling.arrays import IntVector, Matrix, Vector, fill, flat
from qcore.compiling.flags import inlined
from qcore.compiling.native import Blueprint, Record
from qcore.kernels._vectors import add_multiple, dot
from qcore.methods.general.box_quadratic import invert
from qcore.methods.general.least_squares.curve import LINEAR
from qcore.methods.general.least_squares.descent import Descent
from qcore.methods.general.least_squares.sums import as_table
from qcore.methods.protocol import Search

_MARGIN = 10.0  # over the estimated error of a column
_EXACT_ERROR = 1e-13  # of a derivative from a trace: the rounding of a long formula
_MOST_INFLATION = 1e7  # of a variance by the other parameters; the inverse then keeps 8 digits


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
def _factorise(factors: Factorisation, columns: Matrix, error: Vector) -> int:
    """Modified Gram-Schmidt, in place. Return the rank."""
    recipe, size, length = factors.recipe, factors.place.size, columns.shape[1]
    for rank in range(size):
        pivot, clearest, left = -1, _MARGIN, 0.0
        for j in range(size):
            if factors.place[j] < 0:
                norm = math.sqrt(dot(columns[j], columns[j], length))
                clarity = norm / _error_of(recipe[j], error)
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


@inlined
def by_factors(factors: Factorisation, descent: Descent, out: Vector) -> int:
    """Write the inverse of J'J, row by row, and return the rank. The columns are used up."""
    recipe, place, size, curve = factors.recipe, factors.place, factors.place.size, descent.curve
    columns, error = (
        as_table(flat(descent.table)[curve.length :], size, curve.length),
        descent.error,
    )
    fill(recipe, 0.0)
    for j in range(size):
        column = columns[j]
        for i in range(curve.length if curve.loss != LINEAR else 0):
            column[i] *= math.sqrt(descent.model.weight[i])
        factors.length[j] = math.sqrt(dot(column, column, column.size))
        is_idle = not (factors.length[j] > 0.0 and _MARGIN * error[j] < 1.0)
        unit = 0.0 if is_idle else 1.0 / factors.length[j]
        for i in range(column.size):
            column[i] *= unit
        error[j] = 1.0 if is_idle else error[j]
        recipe[j, j], place[j] = 1.0, -1
    rank = _factorise(factors, columns, error)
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
                noise = _MARGIN * _error_of(recipe[b], error) * math.sqrt(out[j * size + j])
                is_determined &= abs(recipe[b, j]) <= min(noise, 0.1)
        factors.length[j] = factors.length[j] if is_determined else 0.0
    for j in range(size):
        for k in range(size):
            is_known = factors.length[j] > 0.0 and factors.length[k] > 0.0
            scaled = out[j * size + k] / (factors.length[j] * factors.length[k])
            out[j * size + k] = scaled if is_known else math.inf
    return rank


@inlined
def by_inverse(descent: Descent, search: Search, out: Vector) -> bool:
    """From exact derivatives, whose errors it fills in. Return whether that was accurate."""
    curve, model, error, size = descent.curve, descent.model, descent.error, descent.x.size
    inverse, is_clear = as_table(out, size, size), True
    invert(model, inverse)
    rounding = curve.precision * math.sqrt(curve.magnitude + descent.cost)
    for j in range(size):
        # A parameter is idle if, across its box, it changes the curve by no more than rounding.
        change = math.sqrt(model.gram[j, j]) * (search.high[j] - search.low[j])
        error[j] = _EXACT_ERROR + rounding / change
        is_clear &= 0.5 < inverse[j, j] * model.gram[j, j] < _MOST_INFLATION and error[j] < 1e-8
    return is_clear
