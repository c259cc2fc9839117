"""What passes between the method and the model, and what a curve's residuals cost.

A curve's *data* are its y, its weights and some facts about it, end to end. A residual is
(model - y) * weight, and exactly zero at a missing point. An evaluation's value is the cost. Its
outputs are a table (see `sums.py`) and then the last of the data, whose very last place the method
overwrites to say what it wants next.
"""

import math

import numpy as np

from qcore.compiling.arrays import Vector, copy
from qcore.compiling.deferred import on_demand
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Record
from qcore.kernels._vectors import dot
from qcore.methods.general.least_squares.sums import LEAST_MEAN, STIFFNESS, poisson_sum

LOSSES = ("linear", "soft_l1", "huber", "cauchy", "arctan", "poisson")
LINEAR, _SOFT_L1, _HUBER, _CAUCHY, _ARCTAN, POISSON = range(len(LOSSES))

# The places of the facts.
POINTS, MAGNITUDE, VARIATION, IS_ORDERED, LOSS, LOSS_SCALE, X_LOW, X_HIGH = range(8)
PERFECT, OWN_LENGTH = 8, 9  # the `poisson_sum` of an exact fit; the points that the model gets
FACTS = 16

# What the method may want. Only a traced model gives derivatives: by all the free parameters, or
# by the linear ones alone, and then with no cost. The data come only with the first.
EVERYTHING, JACOBIAN, LINEAR_COLUMNS, RESIDUALS = range(4)

_NO_COUNT = 1e-9  # a mean within this of zero is zero but for rounding


class Curve(Record):
    data: Vector  # all of them for counts, and otherwise only the facts
    length: int  # of the residuals, with their padding
    precision: float  # the relative rounding error of the model's values
    points: int  # those that are not missing
    magnitude: float  # the sum of squares of y * weight
    variation: float  # the same about its mean
    is_ordered: bool  # neighbours in the residuals are neighbours in x
    loss: int
    loss_scale: float
    x_low: float
    x_high: float


def told_size(length: int, loss: int) -> int:
    """How much of a curve's data the method is told."""
    return FACTS + 2 * length * (loss == POISSON)


@inlined
def read_facts(curve: Curve, outputs: Vector) -> None:
    copy(curve.data, outputs[outputs.size - curve.data.size :])
    facts = curve.data[curve.data.size - FACTS :]
    curve.points, curve.is_ordered = int(facts[POINTS]), facts[IS_ORDERED] != 0.0
    curve.magnitude, curve.variation = facts[MAGNITUDE], facts[VARIATION]
    curve.loss, curve.loss_scale = int(facts[LOSS]), facts[LOSS_SCALE]
    curve.x_low, curve.x_high = facts[X_LOW], facts[X_HIGH]


@inlined
def rounding_cost(curve: Curve) -> float:
    """The cost that rounding alone leaves."""
    # A deviance is a difference of terms as large as the counts, and not a square.
    share = curve.precision if curve.loss == POISSON else curve.precision * curve.precision
    return (0.01 if curve.loss == POISSON else 4.0) * share * curve.magnitude


@inlined
def _rho(loss: int, z: float) -> float:
    """SciPy's losses, of a squared residual."""
    if loss == _SOFT_L1:
        return 2.0 * z / (math.sqrt(1.0 + z) + 1.0)
    if loss == _HUBER:
        return z if z <= 1.0 else 2.0 * math.sqrt(z) - 1.0
    return math.log1p(z) if loss == _CAUCHY else math.atan(z) + (z - z)  # infinity is no fit


@compiled
def cost_of(residuals: Vector, length: int, data: Vector) -> float:
    """For counts it is the deviance."""
    facts = data[data.size - FACTS :]
    loss, scale = int(facts[LOSS]), facts[LOSS_SCALE]
    total: float = 0.0
    if loss == LINEAR:
        total = dot(residuals, residuals, length)
    elif loss == POISSON:
        total = abs(2.0 * (poisson_sum(residuals, data, length) - facts[PERFECT]))
    else:
        for i in range(length):
            total += _rho(loss, residuals[i] * residuals[i] * (1.0 / (scale * scale)))
        total *= scale * scale
    return float(total)


@inlined
def close_outputs(outputs: Vector, data: Vector) -> float:
    """Append what the method wants of the data, and return the cost: NaN if there are no points."""
    length, wanted = (data.size - FACTS) // 2, outputs[outputs.size - 1]
    if wanted == EVERYTHING:
        told = data.size if data[2 * length + LOSS] == POISSON else FACTS
        copy(outputs[outputs.size - told :], data[data.size - told :])
    if wanted == LINEAR_COLUMNS or data[2 * length + POINTS] == 0.0:
        return math.nan
    return cost_of(outputs, length, data)


def fail_outputs(outputs: Vector, data: Vector) -> None:
    """As if the model had been NaN at every point."""
    length = (data.size - FACTS) // 2
    outputs[:length] = np.where(data[length : 2 * length] != 0.0, np.nan, 0.0)
    close_outputs(outputs, data)


@inlined
def _weigh_counts(
    curve: Curve, residuals: Vector, least_share: float, pull: Vector, weight: Vector
) -> None:
    """The observed information (Laurence and Chromy 2010), held up by a share of the expected."""
    counts, weights = curve.data, curve.data[curve.length :]
    observed, expected = (1.0, least_share) if least_share else (0.0, 1.0)
    # With no count the likelihood is a straight line, and a weight of 1 / mean would trap a step.
    least_mean = 1.0 if least_share else _NO_COUNT
    for i in range(curve.length):
        count, spread = counts[i], weights[i] * (counts[i] + 1.0)
        mean = count + residuals[i] * spread
        # Where the likelihood is undefined, a spring pulls the mean back up.
        is_valid = mean > (LEAST_MEAN if count > 0.0 else -_NO_COUNT)
        inverse = 1.0 / (mean if count > 0.0 else max(mean, least_mean))
        slope, curvature = 1.0 - count * inverse, max(observed * count * inverse, expected)
        pull[i] = spread * (slope if is_valid else STIFFNESS * (mean - count))
        weight[i] = spread * spread * (curvature * inverse if is_valid else STIFFNESS)


@on_demand
def standardise_counts(curve: Curve, residuals: Vector, out: Vector) -> float:
    """Residuals of counts with no bias and about one size. Return their sum of squares."""
    counts, weights = curve.data, curve.data[curve.length :]
    for i in range(curve.length):
        excess = residuals[i] * weights[i] * (counts[i] + 1.0)
        out[i] = excess / math.sqrt(abs(counts[i] + excess) + 1.0)
    squares: float = dot(out, out, curve.length)
    return squares


@on_demand
def loss_weights(
    curve: Curve, residuals: Vector, least_share: float, pull: Vector, weight: Vector
) -> None:
    """Half the cost's first and second derivatives by each residual (Triggs et al. 2000).

    `weight` is at least `least_share` of pull / residual. With a share of 1 that is iteratively
    reweighted least squares, which is safe far from a minimum but slow near one. A share of 0 gives
    the weights of the covariance.
    """
    loss, per_square = curve.loss, 1.0 / (curve.loss_scale * curve.loss_scale)
    if loss == POISSON:
        _weigh_counts(curve, residuals, least_share, pull, weight)
        return
    for i in range(curve.length):
        z = residuals[i] * residuals[i] * per_square
        if loss == _SOFT_L1:
            slope, share = 1.0 / math.sqrt(1.0 + z), 1.0 / (1.0 + z)
        elif loss == _HUBER:
            slope, share = (1.0, 1.0) if z <= 1.0 else (1.0 / math.sqrt(z), 0.0)
        elif loss == _CAUCHY:
            slope, share = 1.0 / (1.0 + z), (1.0 - z) / (1.0 + z)
        else:
            slope = 1.0 / (1.0 + z * z)
            share = 4.0 * slope - 3.0
        pull[i], weight[i] = slope * residuals[i], slope * max(share, least_share)
