"""What an evaluation tells the method: padded residuals, and then some facts about the curve.

A residual is (model - y) / sigma, and exactly zero at a missing point. The value is the cost.
"""

import math

from qcore.compiling.arrays import Vector
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Record
from qcore.kernels._vectors import LANES, dot

LOSSES = ("linear", "soft_l1", "huber", "cauchy", "arctan")
LINEAR, _SOFT_L1, _HUBER, _CAUCHY, _ARCTAN = range(len(LOSSES))

# The places of the facts, after the residuals.
POINTS, MAGNITUDE, VARIATION, IS_ORDERED, LOSS, LOSS_SCALE, X_LOW, X_HIGH = range(LANES)
FACTS = LANES


class Curve(Record):
    length: int  # of the residuals, with their padding
    precision: float  # the relative rounding error of the model's values
    points: int  # those that are not missing
    magnitude: float  # the sum of squares of y / sigma
    variation: float  # the same about its mean
    is_ordered: bool  # neighbours in the residuals are neighbours in x
    loss: int
    loss_scale: float
    x_low: float
    x_high: float


@inlined
def read_facts(curve: Curve, outputs: Vector) -> None:
    facts = outputs[curve.length :]
    curve.points, curve.is_ordered = int(facts[POINTS]), facts[IS_ORDERED] != 0.0
    curve.magnitude, curve.variation = facts[MAGNITUDE], facts[VARIATION]
    curve.loss, curve.loss_scale = int(facts[LOSS]), facts[LOSS_SCALE]
    curve.x_low, curve.x_high = facts[X_LOW], facts[X_HIGH]


@inlined
def rounding_cost(curve: Curve) -> float:
    """The cost that rounding alone leaves."""
    return 4.0 * curve.precision * curve.precision * curve.magnitude


@inlined
def _rho(loss: int, z: float) -> float:
    """SciPy's losses, of a squared residual."""
    if loss == _SOFT_L1:
        return 2.0 * z / (math.sqrt(1.0 + z) + 1.0)
    if loss == _HUBER:
        return z if z <= 1.0 else 2.0 * math.sqrt(z) - 1.0
    return math.log1p(z) if loss == _CAUCHY else math.atan(z) + (z - z)  # infinity is no fit


@compiled
def _robust_cost(residuals: Vector, length: int, loss: int, scale: float) -> float:
    total, per_square = 0.0, 1.0 / (scale * scale)
    for i in range(length):
        total += _rho(loss, residuals[i] * residuals[i] * per_square)
    return total * scale * scale


@inlined
def cost_of(residuals: Vector, length: int, loss: int, scale: float) -> float:
    if loss != LINEAR:
        return _robust_cost(residuals, length, loss, scale)
    squares: float = dot(residuals, residuals, length)
    return squares


@inlined
def close_outputs(outputs: Vector, facts: Vector) -> float:
    """Append the facts to the residuals, and return the cost: NaN for a curve with no points."""
    length = outputs.size - FACTS
    for k in range(FACTS):
        outputs[length + k] = facts[k]
    if facts[POINTS] == 0.0:
        return math.nan
    return cost_of(outputs, length, int(facts[LOSS]), facts[LOSS_SCALE])


@compiled
def robust_weights(
    curve: Curve, residuals: Vector, least_share: float, pull: Vector, weight: Vector
) -> None:
    """Half the cost's first and second derivatives by each residual (Triggs et al. 2000).

    `weight` is at least `least_share` of pull / residual. With a share of 1 that is iteratively
    reweighted least squares, which is safe far from a minimum but slow near one.
    """
    loss, per_square = curve.loss, 1.0 / (curve.loss_scale * curve.loss_scale)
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
