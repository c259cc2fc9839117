"""sin, cos, exp and log without calls or tables, so that loops over them vectorise.

Each is right for every float64, and gives the same bits in a vector lane as alone.
The polynomials are Taylor series, economised with Chebyshev polynomials in exact arithmetic.
"""

import math

from qcore.compiling.flags import inlined
from qcore.kernels import _elementary
from qcore.kernels._elementary import (
    BIAS,
    FRACTION,
    HALF_PI,
    HALF_PI_2,
    HALF_PI_3,
    LEAST_NORMAL,
    ROUNDER,
)
from qcore.kernels._instructions import (
    bit_window,
    bits_of,
    float_of,
    fma,
    nearest,
    on_floats,
    polynomial,
)

# (sin r - r) / r³ and (cos r - 1 + r²/2) / r⁴ in r², for |r| <= π/4
_SINE = (
    -0.16666666666666666,
    0.008333333333330946,
    -0.00019841269836755419,
    2.7557316100836803e-06,
    -2.5051131474663988e-08,
    1.5918101877910613e-10,
)
_COSINE = (
    0.041666666666666664,
    -0.0013888888888887395,
    2.480158729876363e-05,
    -2.755731727061801e-07,
    2.0876146029590015e-09,
    -1.1382614811253895e-11,
)


_TWO_OVER_PI_DIGITS = (
    "A2F9836E4E441529FC2757D1F534DDC0DB6295993C439041FE5163ABDEBBC561B7246E3A424D"
    "D2E006492EEA09D1921CFE1DEB1CB129A73EE88235F52EBB4484E99C7026B45F7E413991D639"
    "835339F49C845F8BBDF9283B1FF897FFDE05980FEF2F118B5A0A6D1F6D367ECF27CB09B74F46"
    "3F669E5FEA2D7527BAC7EBE5F17B3D0739F78A5292EA6BFB5FB11F8D5D0856033046FC7B6BAB"
)
# 32 zero bits, then the binary fraction of 2/π.
_TWO_OVER_PI = tuple(
    int.from_bytes(bytes.fromhex("00" * 4 + _TWO_OVER_PI_DIGITS)[8 * k : 8 * k + 8], signed=True)
    for k in range(19)
)

NEAR = _elementary.NEAR
"""`sincos_near` is right up to this magnitude."""

_SIGN = -(2**63)


@inlined
def _reduce_near(size: float) -> tuple[int, float, float]:
    """size = quadrant π/2 + angle + tail, by Cody and Waite's method."""
    rounded = fma(size, 2.0 / math.pi, ROUNDER)
    back = ROUNDER - rounded
    rough = fma(back, HALF_PI, size)
    second = back * HALF_PI_2
    angle = rough + second
    rest = fma(back, HALF_PI_3, fma(back, HALF_PI_2, -second))
    return bits_of(rounded), angle, (second - (angle - rough)) + rest


@inlined
def _exact_sum(a: float, b: float) -> tuple[float, float]:
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


@inlined
def _reduce_far(size: float) -> tuple[int, float, float]:
    """The same by Payne and Hanek's: only 192 bits of 2/π matter, and the exponent says which."""
    bits = bits_of(size)
    whole = float_of(bits & FRACTION | (BIAS + 52) << 52) + (size - size)  # NaN for infinity
    w0, w1, w2, w3 = bit_window(_TWO_OVER_PI, (bits >> 52) - (BIAS + 52) + 30)
    m0, m1, m2, m3 = whole * 2.0**-46, whole * 2.0**-94, whole * 2.0**-142, whole * 2.0**-190
    p0, p1, p2 = m0 * w0, m1 * w1, m2 * w2
    first = fma(-4.0, nearest(0.25 * p0), p0) + fma(m0, w0, -p0)  # exact, modulo 4
    turns_1 = nearest(p1)
    turns_0 = nearest(first + (p1 - turns_1))
    large, error_1 = _exact_sum(first - turns_0, p1 - turns_1)
    small, error_2 = _exact_sum(fma(m1, w1, -p1), p2)
    part, error_3 = _exact_sum(large, small)
    rest = (error_1 + error_3) + (error_2 + fma(m3, w3, fma(m2, w2, -p2)))
    angle = part * HALF_PI
    tail = fma(rest, HALF_PI, fma(part, HALF_PI_2, fma(part, HALF_PI, -angle)))
    return bits_of(turns_0 + turns_1 + ROUNDER), angle, tail


@inlined
def _sincos_reduced(x: float, quadrant: int, angle: float, tail: float) -> tuple[float, float]:
    square = angle * angle
    sine = angle + fma(square, fma(angle, polynomial(square, _SINE), -0.5 * tail), tail)
    head = fma(-0.5, square, 1.0)
    lost = fma(-0.5 * angle, angle, 1.0 - head)
    cosine = head + fma(square * square, polynomial(square, _COSINE), fma(-angle, tail, lost))
    swap = (bits_of(sine) ^ bits_of(cosine)) & -(quadrant & 1)
    return (
        float_of(bits_of(sine) ^ swap ^ (quadrant << 62 ^ bits_of(x)) & _SIGN),
        float_of(bits_of(cosine) ^ swap ^ (quadrant + 1) << 62 & _SIGN),
    )


@inlined
def sincos_near(x: float) -> tuple[float, float]:
    """`sincos` for |x| <= NEAR. Vector lanes take both sides of a branch, so this is quicker."""
    quadrant, angle, tail = _reduce_near(abs(x))
    return _sincos_reduced(x, quadrant, angle, tail)


@inlined
def sincos_small(x: float) -> tuple[float, float]:
    """For |x| <= π/4, which needs no reduction."""
    square = x * x
    sine = fma(x * square, polynomial(square, _SINE), x)
    return sine, fma(square, fma(square, polynomial(square, _COSINE), -0.5), 1.0)


@inlined
def sincos_within_right_angle(x: float) -> tuple[float, float]:
    """For |x| <= π/2, to 4e-16, from the half angle."""
    sine, cosine = sincos_small(0.5 * x)
    return 2.0 * sine * cosine, (cosine - sine) * (cosine + sine)


@inlined
def sincos(x: float) -> tuple[float, float]:
    size = abs(float(x))
    quadrant, angle, tail = _reduce_far(size) if size > NEAR else _reduce_near(size)
    return _sincos_reduced(x, quadrant, angle, tail)


@inlined
def sin(x: float) -> float:
    return sincos(x)[0]


@inlined
def cos(x: float) -> float:
    return sincos(x)[1]


_exp, _log_normal_range = on_floats(_elementary.exp), on_floats(_elementary.log_normal_range)


@inlined
def exp(x: float) -> float:
    result: float = _exp((float(x),))
    return result


@inlined
def log_normal_range(x: float, exponent: float) -> float:
    """log(x 2**exponent), for a finite x that is at least 2**-1022."""
    result: float = _log_normal_range((float(x), float(exponent)))
    return result


@inlined
def log(x: float) -> float:
    tiny = x < LEAST_NORMAL
    result = log_normal_range(x * (2.0**54 if tiny else 1.0), -54.0 if tiny else 0.0)
    special = -math.inf if x == 0.0 else (math.nan if x < 0.0 else float(x))
    return result if (x > 0.0) & (x < math.inf) else special
