"""Functions that only move elements: views, joins and other rearrangements."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from qcore.expressions.graph import arrays
from qcore.expressions.graph.arrays import ORIGIN, along, axes_for, read, size_of
from qcore.expressions.graph.nodes import Node, NotTraceableError, Shape, as_dim, as_node, number
from qcore.expressions.graph.scalars import cast, common_kind, equal, where
from qcore.expressions.library.creation import dims_of, fresh, from_positions
from qcore.expressions.tracer.calls import natively
from qcore.expressions.tracer.context import call
from qcore.expressions.tracer.indexing import flattened, nonzero, unflattened
from qcore.expressions.tracer.registry import Operand, define, defines, original_of
from qcore.expressions.tracer.sequences import OwnList, listed
from qcore.expressions.tracer.values import (
    Array,
    View,
    as_array,
    broadcast_dims,
    count_of,
    elementwise,
    has_stand_in,
    node_of,
    wrap,
)

define("numpy.shape", lambda a: as_array(a).shape)
define("numpy.ndim", lambda a: as_array(a).ndim)
define(
    "numpy.size", lambda a, axis=None: as_array(a).size if axis is None else as_array(a).shape[axis]
)


def _view(names: str) -> Callable[[Callable[..., Any]], Any]:
    """Of the trace's own arrays NumPy cannot give the view, even if their numbers are known."""

    def register(function: Callable[..., Any]) -> Any:
        converting = defines()(function)
        for name in names.split():

            def choose(a: Any, *args: Any, name: str = f"numpy.{name}", **keywords: Any) -> Any:
                if type(a) is Array or has_stand_in([a, args, keywords]):
                    return converting(a, *args, **keywords)
                return natively(original_of(name), (a, *args), keywords)

            define(f"numpy.{name}", choose, always=True)
        return converting

    return register


def _read_only(view: View) -> Array:
    array = Array(Array(view).node, is_writable=False)
    array.buffer.link(view.parent.buffer.relatives())
    return array


@_view("transpose")
def _transpose(a: Operand, axes: Any = None) -> Any:
    order = range(a.ndim)[::-1] if axes is None else normalize_axis_tuple(tuple(axes), a.ndim)
    back, dims = np.argsort(order), tuple(a.dims[k] for k in order)
    if a.ndim < 2:
        return a
    return Array(
        View(a, dims, lambda *at: [at[k] for k in back], lambda known: known.transpose(order))
    )


@_view("moveaxis")
def _moveaxis(a: Operand, source: Any, destination: Any) -> Any:
    lengths = np.empty(range(a.ndim))  # each axis's length is its number
    return _transpose(a, np.moveaxis(lengths, source, destination).shape)


@_view("swapaxes")
def _swapaxes(a: Operand, axis1: int, axis2: int) -> Any:
    return _transpose(a, np.empty(range(a.ndim)).swapaxes(axis1, axis2).shape)


define("numpy.matrix_transpose numpy.linalg.matrix_transpose", lambda x: _swapaxes(x, -1, -2))


@_view("expand_dims")
def _expand_dims(a: Operand, axis: Any) -> Any:
    count = a.ndim + np.size(axis)
    new = normalize_axis_tuple(axis, count)
    return a[tuple(None if k in new else slice(None) for k in range(count))]


@_view("squeeze")
def _squeeze(a: Operand, axis: Any = None) -> Any:
    ones = [k for k, length in enumerate(a.dims) if length == 1]
    gone = ones if axis is None else normalize_axis_tuple(axis, a.ndim)
    if not set(gone) <= set(ones):
        raise NotTraceableError("it squeezes an axis whose length is not 1")
    return a[tuple(0 if k in gone else slice(None) for k in range(a.ndim))]


@_view("flip")
def _flip(m: Operand, axis: Any = None) -> Any:
    turned = range(m.ndim) if axis is None else normalize_axis_tuple(axis, m.ndim)
    return m[tuple(slice(None, None, -1 if k in turned else 1) for k in range(m.ndim))]


define("numpy.flipud", lambda m: _flip(m, 0))
define("numpy.fliplr", lambda m: _flip(m, 1))


@_view("atleast_1d")
def _atleast_1d(a: Operand) -> Any:
    return a if a.ndim else Array(arrays.stack([a.node], (1,)))


@_view("atleast_2d")
def _atleast_2d(a: Operand) -> Any:
    return a if a.ndim > 1 else _atleast_1d(a)[None]


def _with_missing_length(dims: Shape, old: Shape) -> Shape:
    if -1 not in dims:
        if count_of(dims) is not count_of(old) and sorted(map(id, _long(dims))) != sorted(
            map(id, _long(old))
        ):
            raise NotTraceableError("it reshapes an array to a size that may not be its own")
        return dims
    rest, given = list(old), [length for length in dims if length != -1]
    for length in list(given):
        if length in rest:
            rest.remove(length)
            given.remove(length)
    missing = count_of(tuple(rest)) // count_of(tuple(given))
    if missing * count_of(tuple(given)) is not count_of(tuple(rest)):
        raise NotTraceableError("it reshapes an array to a size that may not be its own")
    return tuple(as_dim(missing) if length == -1 else length for length in dims)


def _long(dims: Shape) -> list[Node]:
    return [as_node(length) for length in dims if length != 1]


def _place(positions: Sequence[Node], dims: Shape) -> Node:
    place = ORIGIN
    for position, length in zip(positions, dims, strict=True):
        place = place * as_node(length) + position
    return place


@_view("reshape")
def _reshape(a: Operand, shape: Any, order: str = "C") -> Any:
    dims = _with_missing_length(dims_of(shape), a.dims)
    if order != "C":
        if order != "F":
            raise NotTraceableError(f"it reshapes in the order {order!r}")
        return _transpose(_reshape(_transpose(a), [wrap(as_node(n)) for n in dims[::-1]]))
    if not dims:
        return wrap(arrays.elements(a.node)[0])
    in_numpy = (lambda known: known.reshape(dims)) if size_of(dims) < np.inf else None
    if _long(dims) == _long(a.dims):

        def locate(*at: Node) -> list[Node]:
            kept = (position for position, length in zip(at, dims, strict=True) if length != 1)
            return [ORIGIN if length == 1 else next(kept) for length in a.dims]

        return Array(View(a, dims, locate, in_numpy))

    def load(source: Node) -> Node:
        flat = flattened(source)
        return (
            flat
            if len(dims) == 1
            else arrays.tabulate(dims, lambda *at: read(flat, _place(at, dims)), [flat])
        )

    view = View(a, dims, lambda *at: unflattened(_place(at, dims), a.dims), in_numpy, load)
    is_a_view = a.ndim == 1 or (a.view is None and a.buffer.is_in_c_order)
    return Array(view) if is_a_view else _read_only(view)  # NumPy may or may not copy


@_view("ravel")
def _ravel(a: Operand, order: str = "C") -> Any:
    if a.ndim == 1 and a.view is not None:  # NumPy copies it unless its elements lie side by side
        return _read_only(View(a, a.dims, lambda *at: at))
    return _reshape(a, -1, order)


def _part(k: int) -> Callable[[Any], Any]:
    def take(val: Any) -> Any:
        array = as_array(val)
        if array.kind != "c":
            return np.zeros_like(array) if k else val
        part = wrap(array.node.args[k], is_python=array.is_python)
        if array.dims:
            part.buffer.is_writable = False
            part.buffer.link(array.buffer.relatives())
        return part

    return take


define("numpy.real", _part(0))
define("numpy.imag", _part(1))


@defines("numpy.broadcast_to")
def _broadcast_to(array: Operand, shape: Any) -> Any:
    dims = dims_of(shape)
    if broadcast_dims(dims, array.dims) != dims:
        raise NotTraceableError("it broadcasts an array to a shape that does not fit")

    def locate(*at: Node) -> list[Node]:
        return [
            ORIGIN if n == 1 else p
            for n, p in zip(array.dims, at[len(at) - array.ndim :], strict=True)
        ]

    return _read_only(View(array, dims, locate)) if dims else array


@defines("numpy.broadcast_arrays")
def _broadcast_arrays(*args: Any) -> Any:
    dims = broadcast_dims(*(as_array(a).dims for a in args))
    return tuple(_broadcast_to(a, [wrap(as_node(n)) for n in dims]) for a in args)


@defines("numpy.lib.stride_tricks.sliding_window_view")
def _windows(x: Operand, window_shape: int, axis: int | None = None) -> Any:
    k = normalize_axis_index(0 if axis is None and x.ndim == 1 else axis, x.ndim)  # type: ignore[arg-type]
    count = as_dim(node_of(call(max, x.shape[k] - window_shape + 1, 0)))
    dims = (*x.dims[:k], count, *x.dims[k + 1 :], int(window_shape))
    return _read_only(View(x, dims, lambda *at: [*at[:k], at[k] + at[-1], *at[k + 1 : -1]]))


@defines("numpy.diagonal")
def _diagonal(a: Operand, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    block = _moveaxis(a, (axis1, axis2), (-2, -1))[..., max(-offset, 0) :, max(offset, 0) :]
    count = as_dim(node_of(call(min, block.shape[-2:])))
    return _read_only(View(block, (*block.dims[:-2], count), lambda *at: [*at, at[-1]]))


@defines("numpy.diag")
def _diag(v: Operand, k: int = 0) -> Any:
    if v.ndim == 2:
        return _diagonal(v, k)
    if k:
        return np.pad(_diag(v), [(max(-k, 0), max(k, 0)), (max(k, 0), max(-k, 0))])
    zero = number(0, v.kind)
    return fresh(
        from_positions(lambda i, j: where(equal(i, j), read(v.node, i), zero), v.dims * 2, v).node
    )


def _triangle(is_kept: Callable[[Node, Node], Node]) -> Callable[..., Any]:
    def keep(m: Any, k: int = 0) -> Any:
        node = node_of(m)
        zero = number(0, node.dtype)
        return from_positions(
            lambda *at: where(is_kept(at[-2] + k, at[-1]), read(node, *at), zero), node.shape, m
        )

    return keep


define("numpy.tril", _triangle(Node.__ge__))
define("numpy.triu", _triangle(Node.__le__))


@defines("numpy.concatenate")
def concatenate(arrays_: Any, /, axis: int | None = 0) -> Any:
    if type(arrays_) is Array or getattr(arrays_, "grown", None) is not None:
        whole = as_array(arrays_)
        k = 0 if axis is None else normalize_axis_index(axis, whole.ndim - 1)
        shape = [-1] if axis is None else [*whole.shape[1 : k + 1], -1, *whole.shape[k + 2 :]]
        return np.copy(_reshape(_moveaxis(whole, 0, k), shape))
    nodes = [flattened(node_of(part)) if axis is None else node_of(part) for part in arrays_]
    k, kind = normalize_axis_index(axis or 0, len(nodes[0].shape)), common_kind(nodes)
    if len({(*node.shape[:k], *node.shape[k + 1 :], len(node.shape)) for node in nodes}) > 1:
        raise NotTraceableError("it joins arrays whose shapes may not fit")
    starts = [*itertools.accumulate((as_node(node.shape[k]) for node in nodes), initial=ORIGIN)]
    dims = (*nodes[0].shape[:k], as_dim(starts[-1]), *nodes[0].shape[k + 1 :])
    if size_of(dims) <= arrays.SMALL or all(map(arrays.is_unrolled, nodes)):
        parts = [
            np.array([cast(e, kind) for e in arrays.elements(n)] + [None])[:-1].reshape(n.shape)  # type: ignore[arg-type]
            for n in nodes
        ]
        return fresh(arrays.stack([*np.concatenate(parts, k).flat], dims))
    result = arrays.full(dims, arrays.unwritten(kind))
    for node, start in zip(nodes, starts, strict=False):
        axes = axes_for(node.shape)
        at = along(axes)
        place = [*at[:k], at[k] + start, *at[k + 1 :]]
        result = arrays.scatter(result, cast(read(node, *at), kind), place, axes, adds=False)
    return wrap(result)


def _parts(sequence: Any, prepare: Callable[[Any], Any]) -> Any:
    """A list that is held as one array stays so."""
    if type(sequence) is not Array and getattr(sequence := listed(sequence), "grown", None) is None:
        return [prepare(as_array(part)) for part in sequence]
    whole = as_array(sequence)
    return _reshape(
        whole, (whole.shape[0], *prepare(as_array(call(np.zeros, whole.shape[1:]))).shape)
    )


@defines("numpy.stack")
def _stack(arrays: Any, axis: int = 0) -> Any:
    return np.copy(_moveaxis(Array(node_of(arrays)), 0, axis))


@defines("numpy.hstack")
def _hstack(tup: Any) -> Any:
    parts = _parts(tup, _atleast_1d)
    return concatenate(parts, int((parts.ndim - 1 if type(parts) is Array else parts[0].ndim) > 1))


define("numpy.vstack", lambda tup: concatenate(_parts(tup, _atleast_2d)))
define(
    "numpy.column_stack",
    lambda tup: concatenate(_parts(tup, lambda a: a if a.ndim > 1 else _atleast_1d(a)[:, None]), 1),
)
define(
    "numpy.dstack",
    lambda tup: concatenate(
        _parts(tup, lambda a: a if a.ndim > 2 else _atleast_2d(a)[..., None]), 2
    ),
)
define("numpy.append", lambda arr, values, axis=None: concatenate([arr, values], axis))


@defines("numpy.split array_split")
def _split(ary: Operand, indices_or_sections: Any, axis: int = 0) -> Any:
    lines, edges = _moveaxis(ary, axis, 0), indices_or_sections
    if not call(np.ndim, edges):
        edges = np.cumsum([*map(len, np.array_split(np.arange(len(lines)), edges))])[:-1]
    cuts = itertools.pairwise([None, *edges, None])
    return OwnList(_moveaxis(lines[start:stop], 0, axis) for start, stop in cuts)


@defines("numpy.take")
def _take(a: Operand, indices: Any, axis: int | None = None, *, mode: str = "raise") -> Any:
    a, k = (_reshape(a, -1), 0) if axis is None else (a, normalize_axis_index(axis, a.ndim))
    indices = as_array(indices)
    indices = {"clip": np.clip(indices, 0, a.shape[k] - 1), "wrap": indices % a.shape[k]}.get(
        mode, indices
    )
    return call(np.copy, a[(*[slice(None)] * k, indices)])


@defines("numpy.take_along_axis")
def _take_along_axis(arr: Operand, indices: Operand, axis: int = -1) -> Any:
    key = [
        as_array(call(np.arange, n))[(..., *[None] * (arr.ndim - 1 - k))]
        for k, n in enumerate(arr.shape)
    ]
    key[axis] = indices
    return arr[tuple(key)]


@defines("numpy.roll")
def _roll(a: Operand, shift: Any, axis: int | None = None) -> Any:
    lines = _reshape(a, -1) if axis is None else _moveaxis(a, axis, 0)
    count = lines.shape[0]
    if has_stand_in([shift, count]):
        rolled = lines[(call(np.arange, count) - shift) % count]
    else:
        rolled = concatenate([lines[-shift % count :], lines[: -shift % count]])
    return np.copy(_reshape(rolled, a.shape) if axis is None else _moveaxis(rolled, 0, axis))


@defines("numpy.pad")
def _pad(
    array: Operand, pad_width: Any, mode: str = "constant", *, constant_values: Any = 0
) -> Any:
    if mode in ("edge", "wrap", "reflect", "symmetric"):
        return _rearranged("numpy.pad", 1)(array, pad_width, mode)
    if mode != "constant" or call(np.ndim, constant_values):
        raise NotTraceableError("it pads in a way that is not traced")
    widths = np.broadcast_to(pad_width, (array.ndim, 2)).tolist()
    padded = call(
        np.full,
        [n + sum(w) for n, w in zip(array.shape, widths, strict=True)],
        constant_values,
        array.dtype,
    )
    padded[tuple(slice(w[0], w[0] + n) for n, w in zip(array.shape, widths, strict=True))] = array
    return padded


@defines("numpy.nonzero")
def _nonzero(a: Operand) -> Any:
    return tuple(map(Array, nonzero(arrays.converted(a.node, "b"))))


define("numpy.flatnonzero", lambda a: _nonzero(_reshape(a, -1))[0])
define("numpy.argwhere", lambda a: _stack(_nonzero(a), 1))
define("numpy.extract", lambda condition, arr: _reshape(arr, -1)[_nonzero(_reshape(condition, -1))])
define(
    "numpy.unravel_index",
    lambda indices, shape: tuple(
        elementwise(lambda k, j=j: unflattened(k, dims_of(shape))[j], indices)
        for j in range(len(shape))
    ),
)


def _rearranged(name: str, count: int | None, places: Sequence[int] = ()) -> Callable[..., Any]:
    """NumPy itself moves the elements' numbers. Its first `count` arguments hold the elements."""

    def move(*args: Any, **keywords: Any) -> Any:
        pool: list[Any] = [np.zeros(1, bool)]  # what the function fills in is zero

        def numbered(value: Any) -> Any:
            if isinstance(value, list) and name == "numpy.block":
                return [*map(numbered, value)]
            pool.append(array := as_array(value))
            first = sum(int(np.size(part)) for part in pool[:-1])
            return np.arange(first, first + int(array.size)).reshape(array.shape)

        chosen = places or range(len(args))[:count]
        given = [numbered(a) if k in chosen else a for k, a in enumerate(args)]
        if has_stand_in([given, keywords]):
            raise NotTraceableError(
                f"it calls {name} with a count or a place that is not known until the run"
            )
        moved = np.asarray(natively(original_of(name), tuple(given), keywords))
        if len(pool) == 2 and moved.all():
            return _reshape(pool[1], -1)[moved - 1]
        return concatenate(pool, None)[moved]

    return move


for _name in "tile repeat delete resize rot90 diagflat block fft.fftshift fft.ifftshift".split():
    define(f"numpy.{_name}", _rearranged(f"numpy.{_name}", 1))
for _name in "toeplitz hankel circulant block_diag".split():
    define(f"scipy.linalg.{_name}", _rearranged(f"scipy.linalg.{_name}", None))
define("numpy.insert", _rearranged("numpy.insert", None, (0, 2)))
