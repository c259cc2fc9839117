"""Where evaluations are few, one point of each generation is the least of a fitted trend.

CMA-ES learns from it as from any other (Hansen 2011 and 2019), but for a limit on its length.
"""

import math

from qcore.compiling.arrays import Matrix, Vector, copy
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Blueprint, Record
from qcore.methods.general import cma_run
from qcore.methods.general.descent.algebra import add_scaled, dot, solve_upper
from qcore.methods.general.fold import fold, unfold
from qcore.methods.mixed import trend
from qcore.methods.protocol import Search, Shape

_RIDGE = 1e-5  # against a weight of 1 for the best point
_REACH = 1.2  # deviations of the population
_NEAR = 0.6  # a point that is so many spreads above the best has half its weight


class Guesser(Record):
    trend: trend.Trend
    points: Matrix  # the latest
    values: Vector
    count: int
    spread: float  # of the last generation's better half


def lay_out_guesser(shape: Shape) -> Blueprint[Guesser]:
    kept = 2 * trend.count_terms(shape)[0]
    return Guesser.blueprint(
        trend=trend.lay_out_trend(shape), points=(kept, shape.variables), values=kept
    )


@inlined
def deviation(cma: cma_run.State, k: int) -> float:
    """Of variable k, as a share of the box."""
    variance = cma.covariance[k, k] if cma.covariance.size else 1.0
    return float(cma.sigma * cma.scale[k] * math.sqrt(variance))


@inlined
def remember(guesser: Guesser, search: Search) -> None:
    for i in range(search.count):
        if math.isfinite(search.value[i]):
            slot = guesser.count % guesser.values.size
            copy(guesser.points[slot], search.x[i])
            guesser.values[slot], guesser.count = search.value[i], guesser.count + 1


@compiled
def guess(guesser: Guesser, cma: cma_run.State, search: Search, i: int) -> None:
    """Replace point i of the generation that has just been drawn."""
    fit, count, x = guesser.trend, min(guesser.count, guesser.values.size), search.x[i]
    n, least = fit.places.size, math.inf
    if count < search.low.size + 2 or not 0.0 < guesser.spread < math.inf:
        return
    for k in range(n):
        j = fit.places[k]
        width = search.high[j] - search.low[j]
        fit.centre[k] = search.low[j] + width * fold(cma.mean[k])
        fit.unit[k] = max(width * deviation(cma, k), 0.5 * search.integer[j])
    for slot in range(count):
        least = min(least, guesser.values[slot])
    trend.clear(fit)
    for slot in range(count):  # the fit must be true near the best, and may miss far above it
        height = (guesser.values[slot] - least) / (_NEAR * guesser.spread)
        trend.add(fit, search, guesser.points[slot], height, 1.0 / (1.0 + height * height))
    if not trend.find_least(fit, search, x, _RIDGE, _REACH) or n == 0:
        return
    y, z = cma.y[i], cma.z[i]
    for k in range(n):
        j = fit.places[k]
        share = (x[j] - search.low[j]) / (search.high[j] - search.low[j])
        way = unfold(share) - unfold(fold(cma.mean[k]))
        is_mirrored = fold(cma.mean[k] + 1e-6) < fold(cma.mean[k] - 1e-6)
        y[k] = z[k] = (-way if is_mirrored else way) / (cma.sigma * cma.scale[k])
    if cma.factor.size:
        solve_upper(cma.factor, z)
    shortening = min((math.sqrt(n) + 2.0 * n / (n + 2.0)) / math.sqrt(dot(z, z) + 1e-300), 1.0)
    add_scaled(y, shortening - 1.0, y)
    add_scaled(z, shortening - 1.0, z)
