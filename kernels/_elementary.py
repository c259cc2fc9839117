"""exp, log, sin and cos on `Lanes`, with no calls, tables or branches.

Numba code reaches them through `_math.py`, and traced code uses them at its own width.
"""

import math

from qcore.kernels._lanes import Lanes

# (exp r - 1 - r) / r² in r, for |r| <= ln(2) / 2
_EXP = (
    0.5000000000000001,
    0.1666666666666667,
    0.04166666666662413,
    0.008333333333326136,
    0.001388888891721154,
    0.00019841269874817515,
    2.4801521299750923e-05,
    2.75572554044176e-06,
    2.7620086491464514e-07,
    2.5105215165649368e-08,
)
# (2 atanh s - 2 s) / s³ in s², for |s| <= 3 - 2 √2
_LOG = (
    0.666666666666667,
    0.3999999999989895,
    0.28571428626199113,
    0.22222211101879027,
    0.18182891314269,
    0.15331654528864483,
    0.1461722010170369,
)
# (sin r - r) / r³ in r², for |r| <= π/2
_WIDE_SINE = (
    -0.16666666666666666,
    0.008333333333333316,
    -0.00019841269841254955,
    2.755731921915843e-06,
    -2.5052107616384595e-08,
    1.6058977272815506e-10,
    -7.643969031052769e-13,
    2.731428986122616e-15,
)

# Constants as sums of floats
HALF_PI, HALF_PI_2, HALF_PI_3 = (
    1.5707963267948966,
    6.123233995736766e-17,
    -1.4973849048591698e-33,
)
_LN2, _LN2_2 = (0.6931471805599453, 2.3190468138462996e-17)

NEAR = 2.0**30
VANISHES = -746.0  # below it, exp is zero
ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, and leaves that in the last bits
FRACTION = 2**52 - 1
BIAS = 1023
LEAST_NORMAL = 2.0**-1022
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD


def exp_and_exponent(x: Lanes) -> tuple[Lanes, Lanes]:
    """exp(x) / 2**n, and n + ROUNDER."""
    rounded = x.fma(1.0 / _LN2, ROUNDER)
    back = ROUNDER - rounded
    r = back.fma(_LN2_2, back.fma(_LN2, x))
    return r.polynomial((1.0, 1.0, *_EXP)), rounded


def exp(x: Lanes) -> Lanes:
    vanishes = x < VANISHES
    # The comparisons let NaN through. A certain zero skips the slow subnormal arithmetic.
    series, rounded = exp_and_exponent(vanishes.choose(0.0, (x > 710.0).choose(710.0, x)))
    # Two factors, since the power of two alone may overflow or be subnormal.
    power = rounded.bits() & 0xFFFFFFFF ^ 0x80000000  # offset by 2**31, which the shifts drop
    half = power >> 1
    result = series * (half + BIAS << 52).floats() * (power - half + BIAS << 52).floats()
    zero_if_vanishes: Lanes = vanishes.choose(0.0, result)
    return zero_if_vanishes


def expm1(x: Lanes) -> Lanes:
    near: Lanes = (abs(x) < 0.5 * _LN2).choose(x * x.polynomial((1.0, *_EXP)), exp(x) - 1.0)
    return near


def log_normal_range(x: Lanes, exponent: Lanes | float = 0.0) -> Lanes:
    """log(x 2**exponent), for a finite x that is at least `LEAST_NORMAL`."""
    shifted = x.bits() + ((BIAS << 52) - _BITS_OF_ROOT_HALF)
    power = (shifted >> 52 | (BIAS + 52) << 52).floats() - (2.0**52 + BIAS - exponent)
    f = ((shifted & FRACTION) + _BITS_OF_ROOT_HALF).floats() - 1.0
    s = f / (2.0 + f)
    square, half_square = s * s, 0.5 * f * f
    correction = s.fma(square.fma(square.polynomial(_LOG), half_square), power * _LN2_2)
    result: Lanes = power.fma(_LN2, f - (half_square - correction))
    return result


def _sine_past(x: Lanes, quarters: Lanes, half_turns: Lanes) -> Lanes:
    """sin(x + quarters π/2), negated where the last bit of `half_turns` is set.

    One polynomial over half a turn takes half the work of a pair over a quarter. It errs by up to
    three units in the last place, and never leaves [-1, 1].
    """
    r = quarters.fma(HALF_PI_3, quarters.fma(HALF_PI_2, quarters.fma(HALF_PI, x)))
    r = (r.bits() ^ half_turns.bits() << 63).floats()
    square = r * r
    sine = (r * square).fma(square.polynomial(_WIDE_SINE), r)
    sine = (sine > 1.0).choose(1.0, sine)
    held: Lanes = (sine < -1.0).choose(-1.0, sine)
    return held


def sin_near(x: Lanes) -> Lanes:
    """For |x| <= NEAR."""
    rounded = x.fma(1.0 / math.pi, ROUNDER)
    return _sine_past(x, 2.0 * (ROUNDER - rounded), rounded)


def cos_near(x: Lanes) -> Lanes:
    """For |x| <= NEAR."""
    rounded = x.fma(1.0 / math.pi, 0.5) + ROUNDER
    return _sine_past(x, (ROUNDER - rounded).fma(2.0, 1.0), rounded)
