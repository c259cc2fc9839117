"""NumPy's elementwise operations on single floats, written so that a loop over them vectorises.

Truth values are the floats 0 and 1.
"""

import math

import numpy as np

from qcore.compiling.flags import inlined
from qcore.kernels._instructions import nearest
from qcore.kernels._math import exp, log, sincos_near

_SCALAR_CALLS = (
    "sqrt absolute fabs sign floor ceil trunc rint cbrt log1p expm1 arcsin arccos arctan sinh "
    "arcsinh arccosh arctanh deg2rad rad2deg radians degrees"
)
_SCALAR_CALLS_OF_TWO = "arctan2 hypot copysign remainder fmod floor_divide logaddexp fmin fmax"

# By the name of a ufunc, NumPy's or SciPy's.
CODE = {
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "negative": "-{0}",
    "positive": "{0}",
    "reciprocal": "1.0 / {0}",
    "square": "{0} * {0}",
    "power": "ops.power({0}, {1})",
    "float_power": "ops.power({0}, {1})",
    "exp": "ops.exp({0})",
    "exp2": f"ops.exp({{0}} * {math.log(2)})",
    "log": "ops.log({0})",
    "log2": f"ops.log({{0}}) * {1 / math.log(2)}",
    "log10": f"ops.log({{0}}) * {1 / math.log(10)}",
    "sin": "ops.sincos_near({0})[0]",
    "cos": "ops.sincos_near({0})[1]",
    "tan": "ops.tan({0})",
    "cosh": "ops.cosh({0})",
    "tanh": "ops.tanh({0})",
    "expit": "1.0 / (1.0 + ops.exp(-{0}))",
    "erf": "math.erf({0})",
    "erfc": "math.erfc({0})",
    "ndtr": f"0.5 * math.erfc({{0}} * {-math.sqrt(0.5)})",
    "gamma": "math.gamma({0})",
    "gammaln": "math.lgamma({0})",
    "less": "np.float64({0} < {1})",
    "less_equal": "np.float64({0} <= {1})",
    "greater": "np.float64({0} > {1})",
    "greater_equal": "np.float64({0} >= {1})",
    "equal": "np.float64({0} == {1})",
    "not_equal": "np.float64({0} != {1})",
    "isnan": "np.float64({0} != {0})",
    "isfinite": "np.float64({0} - {0} == 0.0)",
    "where": "ops.where({0}, {1}, {2})",
    "minimum": "ops.where(np.float64(({0} < {1}) | ({0} != {0})), {0}, {1})",
    "maximum": "ops.where(np.float64(({0} > {1}) | ({0} != {0})), {0}, {1})",
    "heaviside": "ops.where({0}, 0.5 + 0.5 * np.sign({0}), {1})",
    **dict.fromkeys(("logical_and", "bitwise_and"), "np.float64(({0} != 0.0) & ({1} != 0.0))"),
    **dict.fromkeys(("logical_or", "bitwise_or"), "np.float64(({0} != 0.0) | ({1} != 0.0))"),
    **dict.fromkeys(("logical_not", "invert"), "np.float64({0} == 0.0)"),
    **{name: f"np.{name}({{0}})" for name in _SCALAR_CALLS.split()},
    **{name: f"np.{name}({{0}}, {{1}})" for name in _SCALAR_CALLS_OF_TWO.split()},
}

# Those that take longer than reading their result back from memory.
COSTLY = {
    *"divide reciprocal power float_power exp exp2 log log2 log10 sin cos tan cosh tanh".split(),
    *"expit erf erfc ndtr gamma gammaln".split(),
    *f"{_SCALAR_CALLS} {_SCALAR_CALLS_OF_TWO}".split(),
} - set("absolute fabs sign floor ceil trunc rint copysign fmin fmax".split())


@inlined
def where(condition: float, chosen: float, otherwise: float) -> float:
    return chosen if condition != 0.0 else otherwise


@inlined
def power(base: float, exponent: float) -> float:
    """Its relative error is a few roundings of exponent * log(base)."""
    size = exp(exponent * log(abs(base)))
    is_whole, is_even = nearest(exponent) == exponent, nearest(0.5 * exponent) == 0.5 * exponent
    of_negative = size if is_even else -size if is_whole else math.nan
    result = of_negative if base < 0.0 else size
    return 1.0 if (exponent == 0.0) | (base == 1.0) else result


@inlined
def tan(angle: float) -> float:
    sine, cosine = sincos_near(angle)
    return sine / cosine


@inlined
def cosh(x: float) -> float:
    rising = exp(abs(x))
    return 0.5 * rising + 0.5 / rising


@inlined
def tanh(x: float) -> float:
    # Near zero the difference would cancel, so Lambert's continued fraction takes over.
    z = x * x
    near = x * (10395.0 + z * (1260.0 + 21.0 * z)) / (10395.0 + z * (4725.0 + z * (210.0 + z)))
    far = float(np.copysign(1.0 - 2.0 / (exp(2.0 * abs(x)) + 1.0), x))
    return near if z < 0.04 else far
