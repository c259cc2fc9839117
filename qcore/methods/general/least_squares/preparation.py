"""Making each curve's data, as `curve.py` describes them."""

import math

from qcore.compiling.arrays import Matrix, Vector, copy
from qcore.compiling.flags import compiled
from qcore.kernels._vectors import add_multiple, dot
from qcore.methods.general.least_squares.curve import (
    LOSS,
    MAGNITUDE,
    PERFECT,
    POINTS,
    POISSON,
    VARIATION,
)
from qcore.methods.general.least_squares.sums import poisson_sum


@compiled
def prepare(data: Matrix, values: Matrix, weights: Matrix, facts: Matrix, spare: Matrix) -> None:
    """`weights` and `facts` have a row for each curve, or one for all. `spare` has two of zeros.

    A point is missing if its value is NaN or its weight zero. A curve with any other fault in them
    has no points. Counts get weights of their own.
    """
    points, length = values.shape[1], spare.shape[1]
    scaled: Vector = spare[0]
    for row in range(data.shape[0]):
        y, weight, own = data[row][:length], data[row][length:], data[row][2 * length :]
        given, given_weight = values[row], weights[min(row, weights.shape[0] - 1)]
        copy(own, facts[min(row, facts.shape[0] - 1)])
        present = 0
        for i in range(points):
            is_present = (given[i] == given[i]) & (given_weight[i] != 0.0)
            y[i], weight[i] = (given[i], given_weight[i]) if is_present else (0.0, 0.0)
            present += is_present
        for i in range(points, length):
            y[i] = weight[i] = 0.0
        if own[LOSS] == POISSON:
            for i in range(length):
                weight[i] /= math.sqrt(y[i] + 1.0)
            own[PERFECT] = poisson_sum(spare[1], data[row], length)
        for i in range(length):
            scaled[i] = y[i] * weight[i]
        own[MAGNITUDE] = dot(scaled, scaled, length)
        mean = dot(scaled, weight, length) / dot(weight, weight, length)
        add_multiple(scaled, scaled, -mean, weight, length)
        own[VARIATION] = dot(scaled, scaled, length)
        own[POINTS] = present if own[MAGNITUDE] < math.inf else 0
