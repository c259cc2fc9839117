"""Faddeeva's function w(z) = exp(-z²) erfc(-iz) and the error functions, on `Lanes`.

All come from Weideman's (1994) rational series, which has no branches and errs by about 1e-15.
"""

import functools
import math
from typing import Any

from qcore.kernels import _elementary
from qcore.kernels._lanes import Lanes, rarely

_TERMS, _ROUGH_TERMS = 40, 18  # for 15 digits, and for 7
_PER_ROOT_PI = 1.0 / math.sqrt(math.pi)
# erf(x) / x in x², for |x| < 1/2
_SMALL = [2 * _PER_ROOT_PI * (-1) ** k / (math.factorial(k) * (2 * k + 1)) for k in range(13)]


@functools.cache
def _series(is_rough: bool) -> tuple[float, list[float]]:
    """L, and twice the Fourier coefficients of (L² + t²) exp(-t²), where t = L tan(angle / 2)."""
    terms = _ROUGH_TERMS if is_rough else _TERMS
    count, scale = 2 * terms, math.sqrt(terms / math.sqrt(2.0))
    angles = [k * math.pi / count for k in range(1 - count, count)]
    squares = [(scale * math.tan(angle / 2)) ** 2 for angle in angles]
    heights = [(scale**2 + square) * math.exp(-square) for square in squares]
    return scale, [
        math.fsum(h * math.cos(n * angle) for h, angle in zip(heights, angles, strict=True)) / count
        for n in range(1, terms + 1)
    ]


def wofz(part: int, x: Lanes, y: Lanes, is_rough: bool) -> Lanes:
    """The real part, or the imaginary. The optimiser finds what the two have in common."""
    (scale, series), is_below = _series(is_rough), y < 0.0
    u, v = is_below.choose(-x, x), abs(y) + scale
    per_square = 1.0 / u.fma(u, v * v)
    re, im = v * per_square, u * per_square  # 1 / (L - iz)
    z_re, z_im = re.fma(2.0 * scale, -1.0), im * (2.0 * scale)
    # A real polynomial at a complex point takes two real steps a term (Knuth 1962).
    twice, square = z_re + z_re, -z_re.fma(z_re, z_im * z_im)
    a, b = x.like(series[-1]), x.like(series[-2])
    for coefficient in series[-3::-1]:
        a, b = a.fma(twice, b), a.fma(square, coefficient)
    p_re, p_im = a.fma(z_re, b), a * z_im
    q_re, q_im = p_re * re - p_im * im + _PER_ROOT_PI, p_re * im + p_im * re
    above = q_re * im + q_im * re if part else q_re * re - q_im * im

    def reflected() -> Any:
        wave = (_elementary.sin_near if part else _elementary.cos_near)(-2.0 * x * y)
        return 2.0 * _elementary.exp((y - x) * (y + x)) * wave - above

    return rarely(is_below, reflected, above)


def _scaled_tail(a: Lanes, is_rough: bool) -> Any:
    """erfcx(|a|)."""
    scale, series = _series(is_rough)
    inverse = 1.0 / (abs(a) + scale)
    z = inverse.fma(2.0 * scale, -1.0)
    square = z * z  # two half series do not wait for one another
    total = square.polynomial(series[1::2]).fma(z, square.polynomial(series[::2]))
    return total.fma(inverse, _PER_ROOT_PI) * inverse


def erfcx(a: Lanes, is_rough: bool) -> Lanes:
    tail = _scaled_tail(a, is_rough)
    return rarely(a < 0.0, lambda: 2.0 * _elementary.exp(a * a) - tail, tail)


def erfc(a: Lanes, is_rough: bool) -> Any:
    tail = _scaled_tail(a, is_rough) * _elementary.exp(-(a * a))
    return (a < 0.0).choose(2.0 - tail, tail)


def erf(a: Lanes, is_rough: bool) -> Any:
    far = Lanes.intrinsic(1.0 - erfc(abs(a), is_rough), "copysign", a)
    return (abs(a) < 0.5).choose(a * (a * a).polynomial(_SMALL), far)
