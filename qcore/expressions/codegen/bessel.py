"""Bessel functions of order 0 and 1 on `Lanes`, as Chebyshev series that interpolate SciPy's."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qcore.kernels import _elementary
from qcore.kernels._lanes import Lanes, rarely

_NODES = 96
_SEAM = 8.0  # J has one series below it, and Hankel's form above
_MIDDLE = 5.0  # the x that I's series has at its centre


def _shape(name: str, order: int) -> Callable[[Any], Any]:
    """A smooth function on (-1, 1)."""
    from scipy import special

    def near(u: Any) -> Any:
        x = _SEAM * np.sqrt(0.5 * (u + 1.0))
        return special.j1(x) / x if order else special.j0(x)

    def far(u: Any) -> Any:
        x = 2.0 * _SEAM / (u + 1.0)
        return getattr(special.hankel1e(order, x), name) * np.sqrt(x)

    def scaled(u: Any) -> Any:
        x = _MIDDLE * (1.0 + u) / (1.0 - u)
        root = np.sqrt(x + _MIDDLE)
        return special.i1e(x) * root**3 / x if order else special.i0e(x) * root

    return {"near": near, "scaled": scaled}.get(name, far)


@functools.cache
def _coefficients(name: str, order: int, is_rough: bool) -> list[float]:
    odd = 2 * np.arange(_NODES) + 1
    values = _shape(name, order)(np.cos(odd * (math.pi / (2 * _NODES))))
    # Whole turns are taken out of the angles, which would otherwise lose digits.
    waves = np.cos(np.outer(np.arange(_NODES // 2), odd) % (4 * _NODES) * (math.pi / (2 * _NODES)))
    found = np.array([math.fsum(wave * values) for wave in waves]) * (2 / _NODES)
    found[0] /= 2
    is_large = np.abs(found) > (1e-8 if is_rough else 4e-16) * np.abs(found).max()
    return [*map(float, found[: np.flatnonzero(is_large)[-1] + 1])]


def _series(u: Lanes, *key: Any) -> Any:
    """By Clenshaw's (1955) recurrence."""
    first, *rest, last = _coefficients(*key)
    twice, a, b = u + u, u.like(last), u.like(0.0)
    for coefficient in reversed(rest):
        a, b = a.fma(twice, coefficient - b), a
    return a.fma(u, first - b)


def scaled_i(order: int, a: Lanes, is_rough: bool) -> Any:
    inverse = 1.0 / (abs(a) + _MIDDLE)
    value = _series(inverse.fma(-2.0 * _MIDDLE, 1.0), "scaled", order, is_rough)
    value = value * Lanes.intrinsic(inverse, "sqrt")
    return inverse.equals(0.0).choose(0.0, value * (a * inverse)) if order else value


def j(order: int, a: Lanes, is_rough: bool) -> Any:
    """For |a| <= NEAR."""
    near = _series((a * a).fma(2.0 / _SEAM**2, -1.0), "near", order, is_rough)

    def far() -> Any:
        x = abs(a)
        inverse = 1.0 / x
        u = inverse.fma(2.0 * _SEAM, -1.0)
        re, im = (_series(u, part, order, is_rough) for part in ("real", "imag"))
        value = re * _elementary.cos_near(x) - im * _elementary.sin_near(x)
        value = value * Lanes.intrinsic(inverse, "sqrt")
        return (a < 0.0).choose(-value, value) if order else value

    return rarely(abs(a) > _SEAM, far, near * a if order else near)
