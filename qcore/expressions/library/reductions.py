"""Sums, extremes, running totals and the statistics that are made of them."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from qcore.expressions.graph import arrays
from qcore.expressions.graph.arrays import along, axes_for, read, size_of
from qcore.expressions.graph.integers import bounds, capacity
from qcore.expressions.graph.nodes import Node, NotTraceableError, axis, number
from qcore.expressions.graph.scalars import apply, equal, where
from qcore.expressions.library.rules import detached
from qcore.expressions.library.ufuncs import UFUNC_METHODS
from qcore.expressions.tracer.context import NoRoomError, call, current
from qcore.expressions.tracer.indexing import before_selection
from qcore.expressions.tracer.registry import Operand, define, defines
from qcore.expressions.tracer.values import (
    Array,
    as_array,
    count_of,
    kind_of,
    node_of,
    wrap,
)

_JOINS = {
    np.add: "+",
    np.maximum: "max",
    np.minimum: "min",
    np.logical_or: "max",
    np.logical_and: "min",
}
_STARTS = {np.maximum: -np.inf, np.minimum: np.inf, np.fmax: np.nan, np.fmin: np.nan}
_FEWEST_BINS = 256


def _axes(a: Array, axis: Any) -> tuple[int, ...]:
    return (
        tuple(range(a.ndim)) if axis is None or not a.ndim else normalize_axis_tuple(axis, a.ndim)
    )


def _joined(op: str, array: Node, gone: tuple[int, ...], keepdims: bool) -> Node:
    if gone and not keepdims and (spread := before_selection(array)) is not None:
        idle = arrays.neutral(op, array.dtype) if array.dtype != "c" else number(0, "c")
        array = arrays.mapped(
            lambda test, value: where(test, value, idle), spread[0].shape, *spread
        )
    dims = [1 if k in gone else n for k, n in enumerate(array.shape) if keepdims or k not in gone]
    count = size_of(tuple(array.shape[k] for k in gone))
    if 0 < count <= (4 * arrays.SMALL if arrays.is_unrolled(array) else arrays.TINY):

        def element(*at: Node) -> Node:
            kept = iter(at if not keepdims else [p for k, p in enumerate(at) if k not in gone])
            ranges = [
                map(number, range(capacity(n))) if k in gone else [next(kept)]
                for k, n in enumerate(array.shape)
            ]
            terms = (read(array, *place) for place in itertools.product(*ranges))
            return functools.reduce(functools.partial(apply, op), terms)

        return arrays.tabulate(tuple(dims), element, [array])
    axes = axes_for(array.shape)
    total = arrays.reduce(op, read(array, *along(axes)), [axes[k] for k in gone])
    rest = [
        axis(a.attr, 1) if k in gone else a for k, a in enumerate(axes) if keepdims or k not in gone
    ]
    return arrays.table(total, rest)


def _first(ufunc: np.ufunc, lines: Any) -> Any:
    """What a running result starts from."""
    if ufunc in _STARTS:
        return _STARTS[ufunc] if lines.kind == "f" else lines[0]
    if ufunc.identity is None:
        raise NotTraceableError(f"it reduces with {ufunc.__name__}")
    return call(
        np.full,
        lines.shape[1:],
        ufunc.identity,
        bool if "logical" in ufunc.__name__ else lines.dtype,
    )[()]


@defines(interpreted=True)
def _in_turn(ufunc: np.ufunc, lines: Any, keeps_all: bool) -> Any:
    total = _first(ufunc, lines)
    totals = np.zeros(lines.shape, np.result_type(total, lines)) if keeps_all else None
    for k in range(len(lines)):
        total = ufunc(total, lines[k])
        if totals is not None:
            totals[k] = total
    return total if totals is None else totals


def _widened(ufunc: np.ufunc, a: Any, dtype: Any) -> Any:
    kind = a.kind if dtype is None else kind_of(dtype)
    kind = (
        "b"
        if "logical" in ufunc.__name__
        else "i"
        if kind == "b" and ufunc in (np.add, np.multiply)
        else kind
    )
    return Array(arrays.converted(a.node, kind))


@defines()
def reduce(
    ufunc: np.ufunc,
    array: Operand,
    axis: Any = 0,
    dtype: Any = None,
    *,
    keepdims: bool = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    a, gone = _widened(ufunc, array, dtype), _axes(array, axis)
    if where is not True:
        a = as_array(
            call(
                np.where,
                where,
                a,
                ufunc.identity
                if initial is None
                else initial
                if ufunc in _STARTS
                else ufunc.identity,
            )
        ).astype(a.dtype)
    if ufunc.identity is None and initial is None:
        current().fail(equal(count_of(tuple(a.dims[k] for k in gone)), 0), ValueError)
    if ufunc in _JOINS:
        total = wrap(_joined(_JOINS[ufunc], a.node, gone, keepdims))
    else:
        lines = np.moveaxis(a, gone, range(len(gone)))
        total = _in_turn(ufunc, lines.reshape(-1, *lines.shape[len(gone) :]), False)
        total = call(np.expand_dims, total, gone) if keepdims else total
    return total if initial is None else call(ufunc, total, initial)


@defines()
def _accumulate(ufunc: np.ufunc, array: Operand, axis: int = 0, dtype: Any = None) -> Any:
    lines = np.moveaxis(_widened(ufunc, array, dtype), axis, 0)
    return np.moveaxis(_in_turn(ufunc, lines, True), 0, axis)


@defines()
def outer(ufunc: np.ufunc, a: Operand, b: Operand) -> Any:
    return ufunc(a[(..., *[None] * b.ndim)], b)


UFUNC_METHODS.update(reduce=reduce, accumulate=_accumulate, outer=outer)


def _with_dtype(ufunc: np.ufunc) -> Callable[..., Any]:
    return lambda a, axis=None, dtype=None, **keywords: reduce(ufunc, a, axis, dtype, **keywords)


def _without_dtype(ufunc: np.ufunc) -> Callable[..., Any]:
    return lambda a, axis=None, **keywords: reduce(ufunc, a, axis, **keywords)


def _running(ufunc: np.ufunc) -> Callable[..., Any]:
    def run(a: Any, axis: int | None = None, dtype: Any = None) -> Any:
        return _accumulate(ufunc, as_array(a).reshape(-1) if axis is None else a, axis or 0, dtype)

    return run


define("numpy.sum", _with_dtype(np.add))
define("numpy.prod", _with_dtype(np.multiply))
define("numpy.max amax", _without_dtype(np.maximum))
define("numpy.min amin", _without_dtype(np.minimum))
define("numpy.any", _without_dtype(np.logical_or))
define("numpy.all", _without_dtype(np.logical_and))
define("numpy.cumsum", _running(np.add))
define("numpy.cumprod", _running(np.multiply))
define(
    "numpy.count_nonzero",
    lambda a, axis=None, *, keepdims=False: np.sum(
        as_array(a).astype(bool), axis, keepdims=keepdims
    ),
)
define("numpy.ptp", lambda a, axis=None: np.max(as_array(a), axis) - np.min(as_array(a), axis))
define(
    "numpy.array_equal",
    lambda a1, a2: (
        as_array(a1).dims == as_array(a2).dims and call(bool, np.all(as_array(a1) == a2))
    ),
)


def _count(a: Any, axis: Any, keepdims: bool, where: Any) -> Any:
    if where is True:
        return wrap(count_of(tuple(a.dims[k] for k in _axes(a, axis))))
    return np.sum(call(np.broadcast_to, where, a.shape), axis, keepdims=keepdims)


@defines("numpy.mean")
def _mean(
    a: Operand, axis: Any = None, dtype: Any = None, *, keepdims: bool = False, where: Any = True
) -> Any:
    return reduce(np.add, a, axis, dtype, keepdims=keepdims, where=where) / _count(
        a, axis, keepdims, where
    )


@defines("numpy.var")
def _variance(
    a: Operand,
    axis: Any = None,
    dtype: Any = None,
    *,
    ddof: Any = 0,
    keepdims: bool = False,
    where: Any = True,
) -> Any:
    gaps = a - _mean(a, axis, dtype, keepdims=axis is not None, where=where)
    total = np.sum(squared(gaps), axis, keepdims=keepdims, where=where)
    return total / call(np.maximum, _count(a, axis, keepdims, where) - ddof, 0)


def squared(a: Any) -> Any:
    """Its modulus, squared."""
    return a.real**2 + a.imag**2 if a.dtype.kind == "c" else a * a


define("numpy.std", lambda *args, **keywords: np.sqrt(_variance(*args, **keywords)))


@defines("numpy.average")
def _average(
    a: Operand, axis: Any = None, weights: Operand = None, *, keepdims: bool = False
) -> Any:
    if weights is None:
        return _mean(a, axis, keepdims=keepdims)
    if weights.dims != a.dims:
        weights = np.moveaxis(weights[(..., *[None] * (a.ndim - 1))], 0, axis)
    return np.sum(a * weights, axis, keepdims=keepdims) / np.sum(weights, axis, keepdims=keepdims)


def _skipping_nan(function: Any) -> Callable[..., Any]:
    return lambda a, *args, **keywords: function(
        as_array(a), *args, **keywords, where=~np.isnan(as_array(a))
    )


def _extreme_skipping_nan(function: Any, idle: float) -> Callable[..., Any]:
    def find(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
        is_nan = np.isnan(as_array(a))
        found = function(np.where(is_nan, idle, a), axis, keepdims=keepdims)
        return call(np.where, np.all(is_nan, axis, keepdims=keepdims), np.nan, found)

    return find


for _name in ("sum", "prod", "mean", "var", "std"):
    define(f"numpy.nan{_name}", _skipping_nan(getattr(np, _name)))
define("numpy.nanmax", _extreme_skipping_nan(np.max, -np.inf))
define("numpy.nanmin", _extreme_skipping_nan(np.min, np.inf))


def _place_of(extreme: Any) -> Callable[..., Any]:
    def find(a: Any, axis: int | None = None, *, keepdims: bool = False) -> Any:
        lines = as_array(a).reshape(-1) if axis is None else np.moveaxis(as_array(a), axis, -1)
        is_it = (lines == extreme(lines, -1, keepdims=True)) | np.isnan(lines)
        last = capacity(lines.dims[-1]) - 1
        first = np.clip(
            np.min(np.where(is_it, call(np.arange, lines.shape[-1]), last), -1), 0, last
        )
        return call(np.expand_dims, first, _axes(as_array(a), axis)) if keepdims else first

    return find


define("numpy.argmax", _place_of(np.max))
define("numpy.argmin", _place_of(np.min))


@defines("numpy.diff")
def _diff(
    a: Operand, n: int = 1, axis: int = -1, prepend: Operand = None, append: Operand = None
) -> Any:
    lines = np.moveaxis(a, axis, 0)
    if prepend is not None or append is not None:
        ends = (
            lines[:0]
            if end is None
            else np.moveaxis(end, axis, 0)
            if end.ndim
            else call(np.full, (1, *lines.shape[1:]), end)
            for end in (prepend, append)
        )
        lines = call(np.concatenate, [next(ends), lines, next(ends)])
    for _ in range(n):
        lines = lines[1:] != lines[:-1] if lines.kind == "b" else lines[1:] - lines[:-1]
    return np.moveaxis(lines, 0, axis)


define("numpy.ediff1d", lambda ary: _diff(as_array(ary).reshape(-1)))


@defines("numpy.gradient")
def _gradient(f: Operand, spacing: Operand = 1.0, *, axis: int = 0) -> Any:
    if f.ndim != 1:
        raise NotTraceableError("it takes the gradient of an array with several axes")
    steps = _diff(spacing) if np.ndim(spacing) else np.ones_like(f[1:]) * spacing
    slopes = _diff(f) / steps
    middle = (slopes[1:] * steps[:-1] + slopes[:-1] * steps[1:]) / (steps[:-1] + steps[1:])
    return call(np.concatenate, [slopes[:1], middle, slopes[-1:]])


def _trapezia(y: Any, x: Any, dx: Any, axis: int) -> Any:
    y = np.moveaxis(y, axis, -1)
    if x is not None:
        dx = _diff(x if x.ndim == 1 else np.moveaxis(x, axis, -1))
    return dx * (y[..., 1:] + y[..., :-1]) / 2.0


@defines("numpy.trapezoid scipy.integrate.trapezoid")
def _trapezoid(y: Operand, x: Operand = None, dx: Any = 1.0, axis: int = -1) -> Any:
    return np.sum(_trapezia(y, x, dx, axis), -1)


@defines("scipy.integrate.cumulative_trapezoid")
def _cumulative_trapezoid(
    y: Operand, x: Operand = None, dx: Any = 1.0, axis: int = -1, initial: Any = None
) -> Any:
    totals = np.cumsum(_trapezia(y, x, dx, axis), -1)
    if initial is not None:
        totals = np.pad(totals, [(0, 0)] * (y.ndim - 1) + [(1, 0)])
    return np.moveaxis(totals, -1, axis)


@defines("scipy.integrate.simpson")
def _simpson(y: Operand, x: Operand = None, *, dx: Any = 1.0, axis: int = -1) -> Any:
    """With an even number of points, the last interval has Cartwright's (2017) correction."""
    y = np.moveaxis(y, axis, -1)
    count = int(y.shape[-1])
    if count < 3:
        return _trapezoid(y, x, dx)
    h = (
        np.ones(count - 1) * dx
        if x is None
        else _diff(x if x.ndim == 1 else np.moveaxis(x, axis, -1))
    )
    end = count - 2 - (count % 2 == 0)
    h0, h1 = h[..., 0:end:2], h[..., 1 : end + 1 : 2]
    parts = y[..., 0:end:2] * (2 - h1 / h0) + y[..., 2 : end + 2 : 2] * (2 - h0 / h1)
    total = np.sum(
        (h0 + h1) / 6 * (parts + y[..., 1 : end + 1 : 2] * (h0 + h1) ** 2 / (h0 * h1)), -1
    )
    if count % 2:
        return total
    h0, h1 = h[..., -2], h[..., -1]
    last = y[..., -1] * (2 * h1 + 3 * h0) / (h0 + h1) + y[..., -2] * (h1 + 3 * h0) / h0
    return total + h1 / 6 * (last - y[..., -3] * h1**2 / (h0 * (h0 + h1)))


@defines("scipy.special.logsumexp")
def _logsumexp(a: Operand, axis: Any = None, b: Operand = None, keepdims: bool = False) -> Any:
    a = a * 1.0 if b is None else np.where(b == 0, -np.inf, a)
    top = detached(np.max(a, axis, keepdims=axis is not None))
    top = call(np.where, np.isfinite(top), top, 0.0)
    terms = np.exp(a - top) if b is None else b * np.exp(a - top)
    total = np.log(np.sum(terms, axis, keepdims=axis is not None or keepdims)) + top
    return total if keepdims or axis is None else call(np.squeeze, total, axis)


@defines("scipy.special.softmax")
def _softmax(x: Operand, axis: Any = None) -> Any:
    terms = np.exp(x - detached(np.max(x, axis, keepdims=axis is not None)))
    return terms / np.sum(terms, axis, keepdims=axis is not None)


define(
    "scipy.special.log_softmax",
    lambda x, axis=None: x - _logsumexp(x, axis, keepdims=axis is not None),
)


@defines("numpy.bincount")
def _bincount(x: Operand, /, weights: Operand = None, minlength: Any = 0) -> Any:
    """Its length follows the indices, for which there is only so much room."""
    least, largest = capacity(node_of(minlength)), bounds(x.node)[1]
    room = (
        max(least, largest + 1)
        if largest < math.inf
        else least or max(capacity(x.dims[0]), _FEWEST_BINS)
    )
    current().fail(node_of(np.any(x < 0)), ValueError)
    current().fail(node_of(np.any(x >= room)), NoRoomError)
    totals = call(np.zeros, room, int if weights is None else float)
    call(np.add.at, totals, np.clip(x, 0, room - 1), 1 if weights is None else weights)
    if room == least and type(minlength) is int:
        return totals
    return totals[: call(np.maximum, np.max(x, initial=-1) + 1, minlength)]
