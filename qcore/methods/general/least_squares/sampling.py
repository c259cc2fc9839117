"""Starts for descents: the best of some samples of the nonlinear parameters."""

import math

import numpy as np

from qcore.compiling.arrays import BoolVector, IntVector, Vector, copy
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import Blueprint, Record
from qcore.kernels._random import derive, uniform, uniform_pair
from qcore.methods.general.least_squares.curve import Curve
from qcore.methods.general.least_squares.projection import (
    Projection,
    ask_projection,
    project_sample,
)
from qcore.methods.protocol import Search, next_key

ENDLESS = 1e15  # bounds as far apart as this stand for none
START_REACH = 3.0  # times a start's size: how far from it samples then go
_NEIGHBOURHOOD = 0.08  # of the box


class Sampler(Record):
    nonlinear: IntVector  # which parameters
    # Even draws follow a Kronecker sequence, which leaves no wide gap along any parameter.
    position: Vector
    advance: Vector

    # A round.
    left: int  # samples
    is_drawn: BoolVector  # the others keep the value that they have in `anchor`
    anchor: Vector
    to_beat: float  # a sample near the anchor must cost less than this; infinity if all are drawn
    scaled_share: float  # of the samples, in which parameters may be drawn by scale, not evenly
    depth: float  # in e-folds: how far a draw goes towards zero, past the least natural scale
    best_x: Vector
    best_cost: float


def plan_sampler(nonlinear: IntVector, variables: int) -> Blueprint[Sampler]:
    size = nonlinear.size
    # Roots of square-free numbers are independent over the rationals, as the sequence needs.
    numbers = np.arange(2, 2 * size + 6)
    square_free = numbers[(numbers[:, None] % numbers[: math.isqrt(2 * size + 6)] ** 2).all(axis=1)]
    return Sampler.blueprint(
        nonlinear=nonlinear,
        position=size,
        advance=np.sqrt(square_free[:size]) % 1.0,
        is_drawn=size,
        anchor=variables,
        best_x=variables,
    )


@compiled
def _by_scale(low: float, high: float, curve: Curve, depth: float, key: int) -> float:
    """For bounds that are far too wide: a place among the x, or a value of uniform logarithm."""
    kind, share = uniform_pair(key, 0)
    first, last = max(low, curve.x_low), min(high, curve.x_high)
    if kind < 0.35 and 0.0 < last - first < 0.5 * (high - low):
        return first + share * (last - first)
    is_negative = high <= 0.0 or (low < 0.0 and kind > 0.75)
    nearest, farthest = (-high, -low) if is_negative else (low, high)
    # Widths are seldom below the spacing of x, rates below one over its size, or others below 1.
    spacing = (curve.x_high - curve.x_low) / curve.points
    natural = min(1.0, 1.0 / max(-curve.x_low, curve.x_high, 1.0), spacing if spacing else 1.0)
    span = math.log(farthest / min(natural, 0.03 * farthest)) + depth
    if nearest > 0.0:
        span = min(2.0 * span, math.log(farthest / nearest))
    size = farthest * math.exp(-share * span)
    return -size if is_negative else size


@inlined
def _range_of(search: Search, j: int) -> tuple[float, float]:
    """Where bounds only stand for "none", a start is all that tells a parameter's scale."""
    low, high = search.low[j], search.high[j]
    if search.starts.shape[0] == 0 or high - low < ENDLESS:
        return low, high
    start = search.starts[0, j]
    reach = START_REACH * (abs(start) if start else 1.0)
    return max(low, start - reach), min(high, start + reach)


@compiled
def ask_samples(sampler: Sampler, projection: Projection, search: Search, curve: Curve) -> int:
    each, key, row = 1 + projection.probes, next_key(search), 0
    while sampler.left > 0 and row + each <= search.x.shape[0]:
        x = search.x[row]
        copy(x, sampler.anchor)
        for k in range(projection.linear.size):
            j = projection.linear[k]
            x[j] = min(max(0.0, search.low[j]), search.high[j])
        first = row * (x.size + 1)
        kind, mixture = uniform_pair(key, first)
        for k in range(sampler.nonlinear.size):
            if not sampler.is_drawn[k]:
                continue
            j = sampler.nonlinear[k]
            low, high = _range_of(search, j)
            if kind < sampler.scaled_share and uniform(key, first + 1 + k) < 0.4 + mixture:
                value = _by_scale(low, high, curve, sampler.depth, derive(~key, first + k))
                x[j] = min(max(value, low), high)
                continue
            position = sampler.position[k] + sampler.advance[k]
            sampler.position[k] = position = position - 1.0 if position >= 1.0 else position
            x[j] = min(low + position * (high - low), high)
        row = ask_projection(projection, search, row)
        sampler.left -= 1
    return row


@inlined
def _is_near_anchor(sampler: Sampler, search: Search, x: Vector) -> bool:
    for k in range(sampler.nonlinear.size):
        j = sampler.nonlinear[k]
        reach = min(_NEIGHBOURHOOD * (search.high[j] - search.low[j]), 0.5 * abs(sampler.anchor[j]))
        if abs(x[j] - sampler.anchor[j]) > reach:
            return False
    return True


@compiled
def tell_samples(sampler: Sampler, projection: Projection, search: Search, curve: Curve) -> None:
    for row in range(0, search.count, 1 + projection.probes):
        cost = project_sample(projection, search, curve, row)
        if cost < sampler.best_cost and (
            cost < sampler.to_beat or not _is_near_anchor(sampler, search, projection.x)
        ):
            sampler.best_cost = cost
            copy(sampler.best_x, projection.x)
