"""NumPy's indexing, where an index, a slice or a mask may itself be a stand-in."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qcore.expressions.graph import arrays
from qcore.expressions.graph.arrays import along, axes_for, read, scatter, size_of
from qcore.expressions.graph.integers import capacity
from qcore.expressions.graph.loops import finals
from qcore.expressions.graph.nodes import (
    TRUE,
    Dim,
    Node,
    NotTraceableError,
    as_dim,
    as_node,
    axis,
    fresh_label,
    in_order,
    is_live,
    number,
    symbol,
)
from qcore.expressions.graph.scalars import apply, cast, clip, where
from qcore.expressions.tracer.context import current
from qcore.expressions.tracer.values import (
    Array,
    View,
    as_array,
    broadcast_dims,
    has_stand_in,
    node_of,
    plain,
    wrap,
)


def reduced(op: str, array: Node) -> Node:
    """Over all of its elements."""
    if array.shape and (arrays.is_unrolled(array) and size_of(array.shape) <= 4 * arrays.SMALL):
        return functools.reduce(functools.partial(apply, op), arrays.elements(array))
    axes = axes_for(array.shape)
    return arrays.reduce(op, read(array, *along(axes)), axes)


def _within(indices: Node, length: Dim) -> Node:
    """As positions. Where one is out of range Python raises, and we read some other element."""
    if indices.dtype != "i":
        raise NotTraceableError("it indexes with numbers that are not integers")
    known, size = arrays.value_of(indices), as_node(length)
    if (
        known is not None
        and isinstance(length, int)
        and np.all((-length <= known) & (known < length))
    ):
        return arrays.constant(np.where(known < 0, known + length, known))
    places = arrays.mapped(lambda k: where(k < 0, k + size, k), indices.shape, indices)
    is_inside = reduced("min", arrays.mapped(lambda k: (k >= 0) & (k < size), places.shape, places))
    if is_inside is TRUE:
        return places
    current().fail(~is_inside, IndexError)
    return arrays.mapped(lambda k: clip(k, 0, max(capacity(length) - 1, 0)), places.shape, places)


def slice_of(part: slice, length: Dim) -> tuple[Node, int, Dim]:
    """Its first position, its step and its length."""
    size, step = as_node(length), 1 if part.step is None else int(part.step.__index__())
    start, stop = (None if end is None else node_of(end) for end in (part.start, part.stop))
    if any(end is not None and (end.shape or end.dtype != "i") for end in (start, stop)):
        raise NotTraceableError("it slices at what is not an integer")
    if step > 0:
        start = (
            number(0) if start is None else where(start < 0, apply("max", start + size, 0), start)
        )
        stop = size if stop is None else where(stop < 0, stop + size, apply("min", stop, size))
    else:
        start = (
            size - 1
            if start is None
            else where(start < 0, start + size, apply("min", start, size - 1))
        )
        stop = number(-1) if stop is None else where(stop < 0, apply("max", stop + size, -1), stop)
    gap = stop - start if step > 0 else start - stop
    return start, step, as_dim(apply("max", (gap + (abs(step) - 1)) // abs(step), 0))


def flattened(array: Node) -> Node:
    if len(array.shape) == 1:
        return array
    if size_of(array.shape) <= arrays.SMALL or arrays.is_unrolled(array):
        parts = arrays.elements(array)
        return (
            arrays.stack(parts, (len(parts),))
            if parts
            else arrays.full((0,), number(0, array.dtype))
        )
    axes, place, count = axes_for(array.shape), number(0), number(1)
    for length, position in zip(array.shape, along(axes), strict=True):
        place, count = place * as_node(length) + position, count * as_node(length)
    empty = arrays.full((as_dim(count),), arrays.unwritten(array.dtype))
    return scatter(empty, read(array, *along(axes)), [place], axes, adds=False)


def unflattened(place: Node, dims: Sequence[Dim]) -> list[Node]:
    positions = []
    for length in dims[:0:-1]:
        positions.append(place % as_node(length))
        place //= as_node(length)
    return [place, *positions[::-1]][: len(dims)]


def nonzero(mask: Node) -> list[Node]:
    """The positions at which it holds, as an array for each of its axes."""
    if (known := arrays.value_of(mask)) is not None:
        return [*map(arrays.constant, np.nonzero(known))]
    flat, selections = flattened(mask), current().selections
    count = reduced("+", arrays.converted(flat, "i"))
    if count not in selections:
        most = capacity(flat.shape[0])
        index, found = axis(fresh_label(), flat.shape[0]), symbol(fresh_label(), "i")
        listed = symbol(fresh_label(), "i", (most + 1,))
        written = scatter(listed, index, [clip(found, 0, most)], adds=False)
        carried = [
            (listed, arrays.full(listed.shape, number(0)), written),
            (found, number(0), found + cast(read(flat, index), "i")),
        ]
        whole, own = finals(index, carried)[0], axes_for((count,))
        selections[count] = flat, arrays.table(clip(read(whole, *own), 0, max(most - 1, 0)), own)
    places = selections[count][1]
    return [
        arrays.mapped(lambda place, k=k: unflattened(place, mask.shape)[k], places.shape, places)
        for k in range(len(mask.shape))
    ]


def before_selection(values: Node) -> tuple[Node, Node] | None:
    """If a mask that depends on the variables picked them: it, and the values at every place.

    Working out all of them is then quicker than gathering some, for each point.
    """
    count = values.shape[0] if len(values.shape) == 1 else None
    if not isinstance(count, Node) or count not in current().selections or not is_live(count):
        return None
    mask, places = current().selections[count]
    (own,), (every,) = axes_for(values.shape), axes_for(mask.shape)
    element, done = read(values, own), {read(places, own): every}
    if any(item.op == "axis" for item in count.free) or every in element.free:
        return None
    for node in in_order([element], done, lambda n: [a for a in n.args if own in a.free]):
        if node is own or node.op in ("reduce", "final"):
            return None
        done[node] = arrays.rebuild(node, [done.get(arg, arg) for arg in node.args])
    return mask, arrays.table(done[element], [every])


def _parts_of(key: Any, ndim: int) -> list[Any]:
    """Each is None, a slice, an ellipsis that stands for nothing, or a node of indices."""
    parts: list[Any] = []
    for part in key if type(key) is tuple else (key,):
        if part is None or part is ... or isinstance(part, slice):
            parts.append(part)
        elif (node := node_of(part)).dtype != "b":
            parts.append(arrays.converted(node, "i") if size_of(node.shape) == 0 else node)
        elif node.shape:
            parts += [
                _Mask(places, length)
                for places, length in zip(nonzero(node), node.shape, strict=True)
            ]
        else:
            raise NotTraceableError("it indexes with a single truth value")
    rest = [slice(None)] * (ndim - sum(part is not None and part is not ... for part in parts))
    gap = next((k for k, part in enumerate(parts) if part is ...), len(parts))
    return [*parts[:gap], *rest, *parts[gap:]]


class _Mask:
    def __init__(self, places: Node, length: Dim) -> None:
        self.places, self.length = places, length


def _view(array: Array, key: Any) -> tuple[View, bool]:
    """And whether NumPy would give a copy."""
    parts, lengths = _parts_of(key, array.ndim), iter(array.dims)
    dims: list[Dim] = []
    sources: list[Any] = []  # for each axis of the array: indices, or where its slice lies
    first_index = None
    for part in parts:
        if part is None or part is ...:
            dims += [1] * (part is None)
        elif (length := next(lengths, None)) is None:
            raise NotTraceableError("it uses more indices than the array has axes")
        elif isinstance(part, slice):
            start, step, count = slice_of(part, length)
            sources.append((start, step, len(dims)))
            dims.append(count)
        else:
            if isinstance(part, _Mask) and part.length != length:
                raise NotTraceableError("it selects by a mask of another length")
            sources.append(part.places if isinstance(part, _Mask) else _within(part, length))
            first_index = len(dims) if first_index is None else first_index
    picked = broadcast_dims((), *(s.shape for s in sources if isinstance(s, Node)))
    runs = [
        is_index for is_index, _ in itertools.groupby(isinstance(p, Node | _Mask) for p in parts)
    ]
    where_picked = (first_index or 0) if sum(runs) == 1 else 0

    def locate(*at: Node) -> list[Node]:
        own, sliced = (
            at[where_picked:][: len(picked)],
            at[:where_picked] + at[where_picked + len(picked) :],
        )
        return [
            arrays.broadcast_read(s, own) if isinstance(s, Node) else s[0] + sliced[s[2]] * s[1]
            for s in sources
        ]

    shape = (*dims[:where_picked], *picked, *dims[where_picked:])
    is_known = not has_stand_in(key) and size_of(array.dims) < np.inf
    fixed = plain(key) if is_known else None
    return View(array, shape, locate, (lambda known: known[fixed]) if is_known else None), bool(
        picked
    )


def get_item(array: Any, key: Any) -> Any:
    view, is_copy = _view(as_array(array), key)
    if not view.shape:
        return wrap(read(view.parent.node, *view.locate()))
    return Array(Array(view).node) if is_copy else Array(view)


def set_item(array: Array, key: Any, value: Any, *, adds: bool = False) -> None:
    """With `adds`, as `np.add.at`."""
    values = arrays.converted(node_of(value), array.kind)
    is_mask = isinstance(key, Array | np.ndarray) and key.dtype.kind == "b" and not adds
    if is_mask and (mask := node_of(key)).shape == array.dims and mask.op != "const":
        spread = before_selection(values) if len(mask.shape) == 1 else None
        if not values.shape or (spread is not None and spread[0] is mask):
            new = values if spread is None else spread[1]
            write(array, arrays.mapped(where, array.dims, mask, new, array.node))
            return
    write(Array(_view(array, key)[0]), values, adds=adds)


def write(target: Array, values: Node, *, adds: bool = False) -> None:
    """Into all of an array or a view, to whose shape they broadcast."""
    while len(values.shape) > target.ndim and values.shape[0] == 1:
        values = get_item(Array(values), 0).node if values.shape[1:] else read(values, number(0))
    if broadcast_dims(target.dims, values.shape) != target.dims:
        raise NotTraceableError("it assigns an array to one of another shape")
    views, root = [], target
    while root.view is not None:
        views.append(root.view)
        root = root.view.parent
    whole = root.node
    if _write_known(target.buffer, whole, views, values, adds):
        return

    def put(into: Node, at: Sequence[Node], axes: Sequence[Node]) -> Node:
        value = arrays.broadcast_read(values, at)
        for view in views:
            at = view.locate(*at)
        return scatter(into, value, at, axes, adds=adds)

    count = size_of(target.dims)
    if not views and not adds:
        whole = arrays.mapped(lambda value: value, target.dims, values)
    elif count <= arrays.TINY or max(count, size_of(whole.shape)) <= arrays.SMALL:
        for at in np.ndindex(target.dims):  # type: ignore[arg-type]
            whole = put(whole, [*map(number, at)], ())
    else:
        axes = axes_for(target.dims)
        whole = put(whole, along(axes), axes)
    target.buffer.write(whole)


def _write_known(buffer: Any, whole: Node, views: list[View], values: Node, adds: bool) -> bool:
    old, new = arrays.value_of(whole), arrays.value_of(values)
    steps: list[Callable[[Any], Any]] = [view.in_numpy for view in views[::-1] if view.in_numpy]
    if old is None or new is None or len(steps) < len(views):
        return False
    changed, places = np.array(old, order="C"), np.arange(old.size).reshape(old.shape)
    for step in steps:
        places = step(places)
    if adds:
        np.add.at(changed.reshape(-1), places, new)
    else:
        changed.reshape(-1)[places] = new
    buffer.write(arrays.constant(changed))
    return True
