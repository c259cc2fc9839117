"""`exp`, `log`, `sin` and `cos` that vectorise inside a compiled loop.

Numba's own call the C library for one number at a time. These are inlined polynomials, within one
unit in the last place over all of float64. They take numbers or arrays, from Python or from
compiled code, and give the same bits either way.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from qcore.compiling.arrays import Vector, flat
from qcore.compiling.flags import compiled, inlined
from qcore.kernels import _math
from qcore.kernels._elementary import LEAST_NORMAL, NEAR

__all__ = ["cos", "e", "exp", "log", "pi", "sin"]

pi, e = math.pi, math.e

_GREATEST = float(np.finfo(float).max)
_REAL = (types.Float, types.Integer, types.Boolean)


@compiled
def _exp_in_place(values: Vector) -> None:
    for i in range(values.size):
        values[i] = _math.exp(values[i])


@inlined
def _all_within(values: Vector, low: float, high: float) -> bool:
    """Vector lanes take both sides of a branch, so it pays to rule out the rare side first."""
    inside = 0
    for i in range(values.size):
        inside += (values[i] >= low) & (values[i] <= high)
    return inside == values.size


@compiled
def _log_in_place(values: Vector) -> None:
    if _all_within(values, LEAST_NORMAL, _GREATEST):
        for i in range(values.size):
            values[i] = _math.log_normal_range(values[i], 0.0)
    else:
        for i in range(values.size):
            values[i] = _math.log(values[i])


@compiled
def _sin_in_place(values: Vector) -> None:
    if _all_within(values, -NEAR, NEAR):
        for i in range(values.size):
            values[i] = _math.sincos_near(values[i])[0]
    else:
        for i in range(values.size):
            values[i] = _math.sin(values[i])


@compiled
def _cos_in_place(values: Vector) -> None:
    if _all_within(values, -NEAR, NEAR):
        for i in range(values.size):
            values[i] = _math.sincos_near(values[i])[1]
    else:
        for i in range(values.size):
            values[i] = _math.cos(values[i])


def _from_python(x: Any, in_place: Callable[[Vector], None], ufunc: np.ufunc) -> Any:
    if type(x) is not np.ndarray and hasattr(x, "__array_ufunc__"):
        return ufunc(x)  # a pandas, Dask or masked array stays what it is
    given = np.asarray(x)
    if given.dtype.kind not in "biuf":
        raise TypeError(f"qcore.math.{ufunc.__name__} takes real numbers, not {given.dtype}")
    values = given.astype(np.float64, order="C")
    in_place(values.reshape(-1))
    return values[()] if values.ndim == 0 else values


def exp(x: Any) -> Any:
    """e to the power of `x`, as float64.

    Parameters
    ----------
    x
        A real number, or an array of them.

    Examples
    --------
    >>> exp([0.0, 1.0]).round(3)
    array([1.   , 2.718])
    """
    return _from_python(x, _exp_in_place, np.exp)


def log(x: Any) -> Any:
    """The natural logarithm, as float64: -inf at zero and NaN below, with no warning.

    Parameters
    ----------
    x
        A real number, or an array of them.

    Examples
    --------
    >>> log([1.0, e]).round(3)
    array([0., 1.])
    """
    return _from_python(x, _log_in_place, np.log)


def sin(x: Any) -> Any:
    """The sine of an angle in radians, as float64.

    Parameters
    ----------
    x
        A real number, or an array of them.

    Examples
    --------
    >>> sin([0.0, pi / 2]).round(3)
    array([0., 1.])
    """
    return _from_python(x, _sin_in_place, np.sin)


def cos(x: Any) -> Any:
    """The cosine of an angle in radians, as float64.

    Parameters
    ----------
    x
        A real number, or an array of them.

    Examples
    --------
    >>> cos([0.0, pi]).round(3)
    array([ 1., -1.])
    """
    return _from_python(x, _cos_in_place, np.cos)


def _teach_numba(function: Any, scalar: Any, in_place: Any) -> None:
    def of_number(x: Any) -> Any:
        return scalar(np.float64(x))

    def of_array(x: Any) -> Any:
        values = np.empty(x.shape)
        elements = flat(values)
        for i, element in enumerate(x.flat):
            elements[i] = element
        in_place(elements)
        return values

    def for_number(x: Any) -> Any:
        return of_number if isinstance(x, _REAL) else None

    def for_array(x: Any) -> Any:
        return of_array if isinstance(x, types.Array) and isinstance(x.dtype, _REAL) else None

    overload(function, inline="always")(for_number)
    overload(function)(for_array)


_teach_numba(exp, _math.exp, _exp_in_place)
_teach_numba(log, _math.log, _log_in_place)
_teach_numba(sin, _math.sin, _sin_in_place)
_teach_numba(cos, _math.cos, _cos_in_place)
