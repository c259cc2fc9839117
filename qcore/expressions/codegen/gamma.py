"""The logarithm of the gamma function and its derivative on `Lanes`, for LEAST <= x <= MOST.

Both come from Stirling's series, at x + 8 if x is small. They err by about 1e-14 absolutely.
"""

import math
from typing import Any

from qcore.expressions.graph.operations import BERNOULLI
from qcore.kernels._elementary import log_normal_range
from qcore.kernels._lanes import Lanes

LEAST, MOST = 1e-290, 1e290
_SHIFT = 8


def _shifted(x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Where the series holds; x (x + 1) ... up to there; and that product's derivative."""
    is_small = x < _SHIFT
    base = x * (x + (_SHIFT - 1))  # the factors go in pairs, from both ends
    product, slope = base, base.like(1.0)
    for k in range(1, _SHIFT // 2):
        factor = base + k * (_SHIFT - 1 - k)
        product, slope = product * factor, slope.fma(factor, product)
    slope = slope * x.fma(2.0, _SHIFT - 1)
    return (
        is_small.choose(x + _SHIFT, x),
        is_small.choose(product, 1.0),
        is_small.choose(slope, 0.0),
    )


def gammaln(x: Lanes, is_rough: bool) -> Any:
    z, product, _ = _shifted(x)
    inverse = 1.0 / z
    terms = [b / ((2 * k + 2) * (2 * k + 1)) for k, b in enumerate(BERNOULLI)]
    series = (inverse * inverse).polynomial(terms).fma(inverse, 0.5 * math.log(2 * math.pi) - 0.5)
    value = (z - 0.5).fma(log_normal_range(z) - 1.0, series) - log_normal_range(product)
    return (x.equals(1.0) | x.equals(2.0)).choose(0.0, value)


def psi(x: Lanes, is_rough: bool) -> Any:
    z, product, slope = _shifted(x)
    inverse = 1.0 / z
    series = (inverse * inverse).polynomial([b / (2 * k + 2) for k, b in enumerate(BERNOULLI)])
    return log_normal_range(z) - series.fma(inverse, 0.5) * inverse - slope / product
