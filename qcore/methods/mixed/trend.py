"""A regression of the values: quadratic in the ordered variables, with a term for each category."""

import math

import numpy as np

from qcore.compiling.arrays import IntVector, Matrix, Vector, copy, fill
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Blueprint, Record
from qcore.methods.general.descent.algebra import add_scaled, factorise, solve_lower, solve_upper
from qcore.methods.mixed.run import ORDERED, kinds_of
from qcore.methods.protocol import Search, Shape

MOST_TERMS = 120  # a point costs their square
_MOST_WITH_PRODUCTS = 80  # terms: beyond this there are seldom points enough to fit them
# While points are few, slopes are believed before squares, and squares before products.
_RIDGES = (1.0, 3.0, 30.0)
_SWEEPS = 40  # over the variables, to find the least point


class Trend(Record):
    places: IntVector  # of the ordered variables
    has_products: bool
    # For the owner to set while it is empty. A variable enters as (x - centre) / unit.
    centre: Vector
    unit: Vector

    # The terms: slopes, squares, products, categories, and a constant.
    terms: Vector
    gram: Matrix
    moments: Vector
    ridge: Vector
    factor: Matrix
    weights: Vector


def count_terms(shape: Shape) -> tuple[int, int]:
    """In all, and the products among them."""
    n = int(np.count_nonzero(kinds_of(shape) == ORDERED))
    plain, products = 2 * n + sum(count for _, count in shape.categories) + 1, n * (n - 1) // 2
    products *= plain + products <= _MOST_WITH_PRODUCTS
    return plain + products, products


def lay_out_trend(shape: Shape) -> Blueprint[Trend]:
    places = np.flatnonzero(kinds_of(shape) == ORDERED)
    n, (size, products) = places.size, count_terms(shape)
    return Trend.blueprint(
        places=places,
        has_products=products > 0,
        **dict.fromkeys(("centre", "unit"), n),
        **dict.fromkeys(("terms", "moments", "weights"), size),
        **dict.fromkeys(("gram", "factor"), (size, size)),
        ridge=np.repeat([*_RIDGES, 1.0, 1e-3], [n, n, products, size - 2 * n - products - 1, 1]),
    )


@inlined
def clear(trend: Trend) -> None:
    fill(trend.gram, 0.0)
    fill(trend.moments, 0.0)


@compiled
def add(trend: Trend, search: Search, x: Vector, value: float, weight: float) -> None:
    terms, n = trend.terms, trend.places.size
    fill(terms, 0.0)
    place = 2 * n
    for k in range(n):
        j = trend.places[k]
        number = np.floor(x[j] + 0.5) if search.integer[j] else x[j]
        terms[k] = (number - trend.centre[k]) / trend.unit[k]
        terms[n + k] = terms[k] * terms[k]
        for other in range(k if trend.has_products else 0):
            terms[place], place = terms[k] * terms[other], place + 1
    for k in range(search.categories.shape[0]):
        terms[place + int(x[search.categories[k, 0]])] = 1.0
        place += search.categories[k, 1]
    terms[place] = 1.0
    add_scaled(trend.moments, weight * value, terms)
    for k in range(terms.size):
        if terms[k] != 0.0:
            add_scaled(trend.gram[k, : k + 1], weight * terms[k], terms)


@compiled
def find_least(trend: Trend, search: Search, x: Vector, ridge: float, reach: float) -> bool:
    """Put into `x` the fit's least point within so many units of the centre, if there is a fit."""
    weights, at, n = trend.weights, trend.terms, trend.places.size
    copy(trend.factor, trend.gram)
    copy(weights, trend.moments)
    for k in range(weights.size):
        trend.factor[k, k] += ridge * trend.ridge[k]
    if not factorise(trend.factor):
        return False
    solve_lower(trend.factor, weights)
    solve_upper(trend.factor, weights)
    fill(at, 0.0)
    for sweep in range(_SWEEPS if trend.has_products else 1):
        for k in range(n):
            j, slope, bend = trend.places[k], weights[k], weights[n + k]
            for other in range(n if trend.has_products else 0):
                high, low = max(k, other), min(k, other)
                slope += weights[2 * n + high * (high - 1) // 2 + low] * at[other] * (k != other)
            move = (
                -0.5 * slope / bend
                if abs(slope) < 2.0 * bend * reach
                else -math.copysign(reach, slope)
            )
            margin = 0.5 if search.integer[j] else 0.0
            x[j] = trend.centre[k] + trend.unit[k] * move
            x[j] = min(max(x[j], search.low[j] + margin), search.high[j] - margin)
            # The integers are rounded one after another, so that the rest can make up for each.
            if search.integer[j] and (sweep >= _SWEEPS // 2 + k or not trend.has_products):
                x[j] = np.floor(x[j] + 0.5)
            at[k] = (x[j] - trend.centre[k]) / trend.unit[k]
    place = 2 * n + n * (n - 1) // 2 * trend.has_products
    for k in range(search.categories.shape[0]):
        best = 0
        for value in range(search.categories[k, 1]):
            best = value if weights[place + value] < weights[place + best] else best
        x[search.categories[k, 0]], place = best, place + search.categories[k, 1]
    return True
