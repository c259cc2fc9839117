"""Looking up tables: along a line, and on a grid."""

import itertools
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from qcore.expressions.graph import arrays
from qcore.expressions.graph.nodes import Node, NotTraceableError
from qcore.expressions.tracer.context import call, current
from qcore.expressions.tracer.registry import METHODS, Operand, defines
from qcore.expressions.tracer.values import StandIn, as_array, broadcast_dims, node_of, wrap


def is_scipys(value: Any, names: str, module: str = "scipy.interpolate") -> bool:
    """Whether it is of one of these classes, or of a subclass that is no user's."""
    kinds = tuple(getattr(sys.modules.get(module), name, ()) for name in names.split())
    return isinstance(value, kinds) and type(value).__module__.startswith(module)


def floats(value: Any) -> Any:
    """A new array or number, of reals unless it is complex."""
    return as_array(call(np.multiply, as_array(value), 1.0))


def require(test: Any) -> None:
    """SciPy raises ValueError unless it holds everywhere."""
    current().fail(~node_of(call(np.all, test)), ValueError)


def interval_of(knots: Any, x: Any, side: str = "right", spare: int = 2) -> Any:
    """The number of the knot before each x, kept among all but the last `spare - 1`."""
    last = call(np.maximum, knots.shape[0] - spare, 0)
    return call(np.maximum, call(np.minimum, call(np.searchsorted, knots, x, side) - 1, last), 0)


def entries(table: Any, *indices: Any) -> Any:
    """`table[indices]`, for indices that are sure to be in range."""
    table, places = as_array(table), [*map(node_of, indices)]
    if all(arrays.value_of(place) is not None for place in places):
        return table[indices]
    dims = broadcast_dims(*(place.shape for place in places))

    def element(*at: Node) -> Node:
        own = (arrays.broadcast_read(place, at[: len(dims)]) for place in places)
        return arrays.read(table.node, *own, *at[len(dims) :])

    return wrap(arrays.tabulate(dims + table.dims[len(places) :], element, places))


def widened(a: Any, count: int) -> Any:
    """With so many more axes at its end."""
    return as_array(a)[(..., *[None] * count)] if count else a


@defines("numpy.interp")
def interp(
    x: Operand, xp: Operand, fp: Operand, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    if xp.ndim != 1 or xp.dims != fp.dims:
        raise NotTraceableError("it interpolates in a table whose columns may differ in length")
    if period is not None:
        x, xp, left, right = x % abs(period), xp % abs(period), None, None
        order = np.argsort(xp)
        xp, fp = as_array(entries(xp, order)), as_array(entries(fp, order))
        xp = call(np.concatenate, [xp[-1:] - abs(period), xp, xp[:1] + abs(period)])
        fp = call(np.concatenate, [fp[-1:], fp, fp[:1]])
    xp, fp = floats(xp), floats(fp)
    if xp.known is not None and np.any(np.diff(xp.known) < 0):
        raise NotTraceableError("it interpolates between knots that do not rise")
    # The last knot has a piece of its own, for its exact value, with the slope of the one before.
    upper = call(np.minimum, call(np.arange, xp.shape[0]) + 1, xp.shape[0] - 1)
    lower = call(np.maximum, upper - 1, 0)
    gaps, rises = (entries(a, upper) - entries(a, lower) for a in (xp, fp))
    slopes = as_array(call(np.where, (gaps == 0) | np.isinf(fp), 0.0, rises / gaps))
    piece = interval_of(xp, x, spare=1)
    slope, run = entries(slopes, piece), x - entries(xp, piece)
    if slopes.known is None or not np.isfinite(slopes.known).all():
        slope = call(np.where, (run == 0) & ~np.isfinite(slope), 0.0, slope)
    inside = slope * run + entries(fp, piece)
    inside = call(np.where, x > xp[-1], fp[-1] if right is None else right, inside)
    return call(np.where, x < xp[0], fp[0] if left is None else left, inside)


class Grid(StandIn):
    """SciPy's RegularGridInterpolator."""

    def __init__(
        self,
        points: Any,
        values: Any,
        method: str = "linear",
        bounds_error: bool = True,
        fill_value: Any = np.nan,
    ) -> None:
        self._lines, self._values = [floats(p) for p in points], as_array(values)
        self._method, self._is_bounded, self._fill = method, bounds_error, fill_value
        if tuple(line.dims[0] for line in self._lines) != self._values.dims[: len(self._lines)]:
            raise NotTraceableError("it interpolates in values that may not match their grid")
        for k, line in enumerate(self._lines):
            falls = line[0] > line[-1]
            self._lines[k] = line = as_array(call(np.where, falls, line[::-1], line))
            self._values = call(np.where, falls, np.flip(self._values, k), self._values)
            require(np.diff(line) > 0)

    def __call__(self, xi: Any, method: str | None = None) -> Any:
        method, count = method or self._method, len(self._lines)
        if method not in ("linear", "nearest"):
            raise NotTraceableError(f"it interpolates on a grid by the method {method!r}")
        if type(xi) is not tuple or len(xi) == 1:
            xi = as_array(xi[0] if type(xi) is tuple else xi)
            xi = xi.reshape(-1, count) if xi.ndim < 2 else xi
            xi = [xi[..., k] for k in range(xi.shape[-1])]
        extra, sides = self._values.ndim - count, []
        is_outside: Any = np.False_
        is_nan: Any = np.False_
        for line, x in zip(self._lines, map(as_array, xi), strict=True):
            cell = interval_of(line, x)
            share = (x - entries(line, cell)) / entries(np.diff(line), cell)
            is_outside, is_nan = is_outside | (x < line[0]) | (x > line[-1]), is_nan | np.isnan(x)
            nearest = [(cell + (share > 0.5), 1.0)]
            sides.append([(cell, 1 - share), (cell + 1, share)] if method == "linear" else nearest)
        total: Any = 0.0
        for corner in itertools.product(*sides):
            cells, weights = zip(*corner, strict=True)
            total = total + entries(self._values, *cells) * widened(math.prod(weights), extra)
        if self._is_bounded:
            require(~(is_outside | is_nan))
        elif self._fill is not None:
            total = call(np.where, widened(is_outside, extra), self._fill, total)
        return call(np.where, widened(is_nan, extra), np.nan, total)


@defines("scipy.interpolate.RegularGridInterpolator")
def _grid(*args: Any, **keywords: Any) -> Grid:
    return Grid(*args, **keywords)


@defines("scipy.interpolate.interpn")
def _interpn(points: Any, values: Any, xi: Any, *args: Any, **keywords: Any) -> Any:
    return np.atleast_1d(Grid(points, values, *args, **keywords)(xi))


def _find(function: Any, is_open: bool) -> Callable[..., Any] | None:
    if is_open and is_scipys(f := function, "RegularGridInterpolator"):
        return Grid(f.grid, np.asarray(f.values), f.method, f.bounds_error, f.fill_value)
    return None


METHODS.append(_find)
