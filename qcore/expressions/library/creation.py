"""Making arrays, and writing into them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qcore.expressions.graph import arrays
from qcore.expressions.graph.nodes import (
    DTYPES,
    Node,
    NotTraceableError,
    Shape,
    as_dim,
    axis,
    fresh_label,
)
from qcore.expressions.graph.scalars import cast, equal
from qcore.expressions.library.ufuncs import UFUNC_METHODS
from qcore.expressions.tracer.calls import natively
from qcore.expressions.tracer.context import call, current
from qcore.expressions.tracer.indexing import set_item
from qcore.expressions.tracer.registry import METHODS, Operand, define, defines
from qcore.expressions.tracer.sequences import range_of
from qcore.expressions.tracer.values import (
    Array,
    as_array,
    broadcast_dims,
    has_stand_in,
    kind_of,
    node_of,
    wrap,
)


def dims_of(shape: Any) -> Shape:
    lengths = shape if isinstance(shape, list | tuple) or getattr(shape, "ndim", None) else [shape]
    return tuple(as_dim(node_of(length)) for length in lengths)


def fresh(node: Node) -> Any:
    array = wrap(node)
    if node.shape:
        array.buffer.is_in_c_order = True
    return array


def from_positions(function: Callable[..., Node], dims: Shape, *sources: Any) -> Any:
    """The array of a function of its positions, which are nodes."""
    return wrap(arrays.tabulate(dims, function, [*map(node_of, sources)]))


def _maker(function: Any, copies: bool) -> Callable[..., Any]:
    def make(object: Any, dtype: Any = None, **keywords: Any) -> Any:
        if type(object) is not Array and not has_stand_in(object):
            return natively(function, (object, dtype), keywords)
        array, copy, least = (
            as_array(object),
            keywords.pop("copy", copies),
            keywords.pop("ndmin", 0),
        )
        if keywords.keys() - {"order", "subok"} or keywords.get("order") == "F":
            raise NotTraceableError(f"it calls {function.__name__} with {', '.join(keywords)}")
        kind = array.kind if dtype is None else kind_of(dtype)
        if copy or kind != array.kind or array is not object or array.is_python:
            is_in_order = array is not object or (array.view is None and array.buffer.is_in_c_order)
            array = (fresh if is_in_order else wrap)(arrays.converted(array.node, kind))
        return as_array(array)[(None,) * (least - array.ndim)] if least > array.ndim else array

    return make


for _name in ("array", "asarray", "asanyarray", "ascontiguousarray", "asarray_chkfinite"):
    define(f"numpy.{_name}", _maker(getattr(np, _name), _name == "array"), always=True)
for _kind, _dtype in DTYPES.items():
    define(
        f"numpy.{_dtype.name}",
        lambda value, kind=_kind: wrap(arrays.converted(node_of(value), kind)),
    )


@defines("numpy.copy")
def _copy(a: Operand, order: str = "K") -> Any:
    is_kept = order != "F" and a.view is None and a.buffer.is_in_c_order
    return (fresh if order == "C" or is_kept else wrap)(a.node)


@defines("numpy.astype")
def _astype(x: Operand, dtype: Any, /, *, copy: bool = True) -> Any:
    return x.astype(dtype, copy=copy)


@defines("numpy.fromiter")
def _fromiter(iterable: Any, dtype: Any, count: Any = -1) -> Any:
    items = call(np.array, call(list, iterable), dtype)
    return items if type(count) is int and count < 0 else items[:count]


@defines("numpy.full")
def _full(shape: Any, fill_value: Operand, dtype: Any = None) -> Any:
    values = arrays.converted(fill_value.node, fill_value.kind if dtype is None else kind_of(dtype))
    return fresh(arrays.mapped(lambda value: value, dims_of(shape), values))


@defines("numpy.full_like")
def _full_like(a: Operand, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    return _full(
        a.shape if shape is None else shape, fill_value, a.dtype if dtype is None else dtype
    )


for _name, _value in (("zeros", 0), ("empty", 0), ("ones", 1)):
    define(f"numpy.{_name}", lambda shape, dtype=float, value=_value: _full(shape, value, dtype))
    define(
        f"numpy.{_name}_like",
        lambda a, dtype=None, *, shape=None, value=_value: _full_like(a, value, dtype, shape=shape),
    )


@defines("numpy.eye")
def _eye(N: Any, M: Any = None, k: int = 0, dtype: Any = float) -> Any:
    dims = dims_of((N, N if M is None else M))
    return fresh(arrays.tabulate(dims, lambda i, j: cast(equal(i + k, j), kind_of(dtype))))


define("numpy.identity", lambda n, dtype=float: _eye(n, dtype=dtype))


@defines("numpy.arange")
def _arange(*ends: Any, dtype: Any = None) -> Any:
    if any(node_of(end).dtype != "i" for end in ends):
        raise NotTraceableError(
            "it calls arange with real numbers that are not known until the run"
        )
    items = range_of(*ends)
    result = from_positions(lambda k: node_of(items.item(k)), (items.length,))
    return result if dtype is None else result.astype(dtype)


@defines("numpy.linspace")
def _linspace(
    start: Operand, stop: Operand, num: Any = 50, endpoint: bool = True, retstep: bool = False
) -> Any:
    counts = as_array(call(np.arange, num))[(..., *[None] * max(start.ndim, stop.ndim))]
    step = (stop - start) / call(max, num - endpoint, 1)
    points = counts * step + start
    points = np.where((counts == num - 1) & (counts > 0), stop, points) if endpoint else points
    return (points, step) if retstep else points


@defines("numpy.logspace")
def _logspace(start: Any, stop: Any, num: Any = 50, endpoint: bool = True, base: Any = 10.0) -> Any:
    return base ** _linspace(start, stop, num, endpoint)


@defines("numpy.geomspace")
def _geomspace(start: Operand, stop: Operand, num: Any = 50, endpoint: bool = True) -> Any:
    return start * (stop / start) ** _linspace(0.0, 1.0, num, endpoint)


@defines("numpy.meshgrid")
def _meshgrid(*xi: Any, indexing: str = "xy", sparse: bool = False) -> Any:
    order = [1, 0, *range(2, len(xi))] if indexing == "xy" and xi[1:] else range(len(xi))
    lines = [
        np.ravel(as_array(x))[tuple(slice(None) if j == k else None for j in range(len(xi)))]
        for x, k in zip(xi, order, strict=True)
    ]
    return tuple(map(np.copy, lines if sparse else call(np.broadcast_arrays, *lines)))


@defines("numpy.vander")
def _vander(x: Operand, N: int | None = None, increasing: bool = False) -> Any:
    powers = [x**k for k in range(len(x) if N is None else N)]
    return call(np.stack, powers if increasing else powers[::-1], 1)


def _own(array: Any) -> Array:
    if type(array) is not Array:
        raise NotTraceableError("it writes to an array that is not its own")
    return array


@defines("numpy.copyto", always=True)
def _copyto(dst: Any, src: Any, *, where: Any = True) -> None:
    _own(dst)[...] = src if where is True else call(np.where, where, src, dst)


@defines("numpy.putmask", always=True)
def _putmask(a: Any, mask: Any, values: Operand) -> None:
    if values.dims not in ((), _own(a).dims):
        raise NotTraceableError("it calls putmask with values that repeat")
    _copyto(a, values, where=mask)


@defines("numpy.put", always=True)
def _put(a: Any, ind: Operand, v: Operand) -> None:
    places = np.ravel(ind)
    np.ravel(_own(a))[places] = call(np.resize, v, places.shape) if v.dims else v


@defines("numpy.place", always=True)
def _place(arr: Any, mask: Any, vals: Operand) -> None:
    _own(arr)[mask] = vals


@defines("numpy.fill_diagonal", always=True)
def _fill_diagonal(a: Any, val: Operand) -> None:
    count = call(min, _own(a).shape)
    values = val if val.dims in ((), dims_of(count)) else call(np.resize, val, count)
    a[(call(np.arange, count),) * a.ndim] = values


def _at(ufunc: np.ufunc, a: Any, indices: Any, b: Any) -> None:
    if ufunc in (np.add, np.subtract):
        set_item(_own(a), indices, b if ufunc is np.add else -as_array(b), adds=True)
    else:
        _one_at_a_time(ufunc, _own(a), indices, b)


@defines(interpreted=True)
def _one_at_a_time(ufunc: np.ufunc, a: Any, indices: Operand, b: Operand) -> None:
    for k in range(len(indices)):
        a[indices[k]] = ufunc(a[indices[k]], b[k] if b.ndim else b)


UFUNC_METHODS["at"] = _at


@defines("numpy.vectorize", always=True)
def _vectorize(pyfunc: Any, otypes: Any = None) -> Callable[..., Any]:
    return lambda *args: for_each(pyfunc, *args)


def for_each(function: Any, *operands: Any) -> Any:
    """Trace a function of single numbers once, for all the elements of arrays."""
    nodes = [*map(node_of, operands)]
    dims = broadcast_dims(*(node.shape for node in nodes))
    own, usual = [axis(fresh_label(), length) for length in dims], arrays.axes_for(dims)
    with current().over(own):
        result = call(function, *(wrap(arrays.broadcast_read(n, arrays.along(own))) for n in nodes))

    def whole(value: Any) -> Any:
        if (element := node_of(value)).shape:
            raise NotTraceableError("it vectorizes a function that returns an array")
        return wrap(
            arrays.table(arrays.substitute([element], dict(zip(own, usual, strict=True)))[0], usual)
        )

    return tuple(map(whole, result)) if type(result) is tuple else whole(result)


def _find(function: Any, is_open: bool) -> Callable[..., Any] | None:
    if isinstance(function, np.vectorize) and not (function.excluded or function.signature):
        return _vectorize(function.pyfunc)
    return None


METHODS.append(_find)
