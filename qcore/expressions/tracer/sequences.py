"""What a `for` loop runs over, and lists, in forms whose length and index may be stand-ins."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from qcore.expressions.graph import arrays
from qcore.expressions.graph.integers import bounds, capacity
from qcore.expressions.graph.nodes import (
    FALSE,
    TRUE,
    Dim,
    Node,
    NotTraceableError,
    as_dim,
    as_node,
    number,
)
from qcore.expressions.graph.scalars import apply, clip, common_kind
from qcore.expressions.tracer.context import NoRoomError, current
from qcore.expressions.tracer.indexing import get_item, set_item
from qcore.expressions.tracer.values import (
    PYTHON_NUMBERS,
    Array,
    StandIn,
    as_array,
    is_numeric,
    node_of,
    plain,
    wrap,
)

_MOST_ITEMS = 2**20  # of an iterator that is run to its end at once


class Items(StandIn):
    """A range or an iterator. `item` takes a position, which is an int or a node."""

    def __init__(
        self,
        length: Dim,
        item: Callable[[Any], Any],
        *,
        is_iterator: bool = False,
        source: Any = None,
    ) -> None:
        self.length, self.item = as_dim(length), item
        self.source = source  # the list that a generator has filled
        self._is_iterator, self._is_spent = is_iterator, False

    def begin(self) -> "Items":
        if self._is_spent:
            raise NotTraceableError("it takes items from an iterator twice")
        self._is_spent = self._is_iterator
        return Items(self.length, self.item, source=self.source)

    def __iter__(self) -> Iterator[Any]:
        if isinstance(self.length, Node):
            raise NotTraceableError("it unpacks a sequence whose length is not known until the run")
        return map(self.begin().item, range(self.length))

    def as_node(self) -> Node:
        if self.source is not None:
            return node_of(self.begin().source)
        if isinstance(self.length, int):
            return node_of([*self])
        return arrays.tabulate((self.length,), lambda k: node_of(self.item(k)))


class Cursor(NamedTuple):
    """A `for` loop's place. It never changes, so each branch can keep its own."""

    items: Items
    position: Dim


class Grown(NamedTuple):
    """A list as the first `count` rows of an array."""

    rows: Node
    filled: Node

    @property
    def length(self) -> Dim:
        return as_dim(clip(self.filled, 0, self.rows.shape[0]))

    def with_room(self, room: int, item: Node) -> "Grown":
        """For so many rows in all, and for numbers of this item's kind."""
        old = self.rows
        if old.shape[0] != 0 and old.shape[1:] != item.shape:
            raise NotTraceableError("it makes a list of arrays whose shapes differ")
        kind = common_kind([old, item])
        rows = arrays.converted(old, kind)
        if isinstance(old.shape[0], Node) or room > old.shape[0]:
            axes = arrays.axes_for(old.shape)
            at, rows = arrays.along(axes), arrays.full((room, *item.shape), number(0, kind))
            if old.shape[0] != 0:
                kept = arrays.read(arrays.converted(old, kind), *at)
                rows = arrays.scatter(rows, kept, at, axes, adds=False)
        return Grown(rows, self.filled)


def _row_of(item: Any) -> Node:
    if type(item) is Array and item.dims:  # a later write to it would have to show in the list
        item.buffer.is_writable = False
    elif not (is_numeric(item) or isinstance(item, list | tuple)):
        raise NotTraceableError(f"it makes a list of {type(item).__name__} in a loop or a branch")
    return node_of(item)


def grown_from(items: Any) -> Grown:
    if isinstance(items, Grown):
        return items
    rows = arrays.stacked([*map(_row_of, items)]) if items else arrays.full((0,), number(False))
    return Grown(rows, number(len(items)))


class OwnList(list[Any]):
    """A list that the function made. If it grows in a loop or a branch, it is held in `grown`."""

    grown: Grown | None = None

    def as_node(self) -> Node:
        return node_of(tuple(self)) if self.grown is None else self._as_array().node

    def _as_array(self) -> Array:
        assert self.grown is not None
        rows: Array = get_item(
            Array(self.grown.rows, is_writable=False), slice(wrap(as_node(self.grown.length)))
        )
        return rows

    def append(self, item: Any) -> None:
        if self.grown is None:
            return super().append(item)
        row, count = _row_of(item), self.grown.filled
        most = bounds(count)[1]
        rows = self.grown.with_room(most + 1 if most < np.inf else 0, row).rows
        if (has_room := count < as_node(rows.shape[0])) is not TRUE:
            current().fail(~has_room, NoRoomError)
        axes = arrays.axes_for(row.shape)
        at, value = arrays.along(axes), arrays.converted(row, rows.dtype)
        place = clip(count, 0, capacity(rows.shape[0]) - 1)
        self.grown = Grown(
            arrays.scatter(rows, arrays.read(value, *at), (place, *at), axes, adds=False), count + 1
        )
        return None

    def put(self, key: Any, item: Any) -> None:
        """At an index that may be a stand-in."""
        grown, row = self.grown or grown_from(tuple(self)), _row_of(item)
        rows = Array(grown.with_room(0, row).rows)
        set_item(get_item(rows, slice(wrap(as_node(grown.length)))), key, Array(row))
        self.grown, self[:] = Grown(rows.node, grown.filled), ()

    def extend(self, items: Any) -> None:
        for item in [*items]:
            self.append(item)

    def written_out(self) -> "OwnList":
        """As an ordinary list again, for its other methods."""
        if self.grown is not None:
            items, self.grown = [*self], None
            self.extend(items)
        return self

    def __iter__(self) -> Iterator[Any]:
        return super().__iter__() if self.grown is None else iter(items_of(self))


def item_at(sequence: Any, key: Any) -> Any:
    """Of a list or a tuple, where the key or the list's length may be a stand-in."""
    if getattr(sequence, "grown", None) is not None:
        found = get_item(sequence._as_array(), key)
        return listed(found) if isinstance(key, slice) else found
    if isinstance(key, slice):
        raise NotTraceableError("it slices a list at a place that is not known until the run")
    kinds = {type(item) for item in sequence}
    if kinds == {tuple} and len({len(item) for item in sequence}) == 1:
        return tuple(item_at(column, key) for column in zip(*sequence, strict=True))
    if not all(is_numeric(item) or isinstance(item, list) for item in sequence):
        raise NotTraceableError(
            "it picks from a list of what are not numbers, by an index that varies"
        )
    index = wrap(arrays.converted(node_of(key), "i")) if node_of(key).dtype == "b" else key
    found = node_of(get_item(as_array(sequence), index))
    item = wrap(found, is_python=kinds <= set(PYTHON_NUMBERS))
    if type(item) is Array:
        item.buffer.is_writable = False
    return item


def _index(position: Any) -> Any:
    return position if isinstance(position, int) else wrap(position, is_python=True)


def length_of(value: Any) -> Dim:
    if type(value) is Array:
        return value.dims[0]
    if isinstance(value, Items):
        return value.length
    return len(value) if getattr(value, "grown", None) is None else value.grown.length


def items_of(value: Any) -> Items:
    if isinstance(value, Items | Cursor):
        return value.begin() if isinstance(value, Items) else value.items
    if type(value) is Array or type(value) is np.ndarray:
        whole = functools.cache(lambda: as_array(value))
        is_plain = type(value) is np.ndarray

        def row(k: Any) -> Any:
            return (
                plain(value)[k] if is_plain and isinstance(k, int) else get_item(whole(), _index(k))
            )

        return Items(length_of(value), row)
    if type(value) is range:
        return Items(len(value), lambda k: _index(value.start + k * value.step))
    if getattr(value, "grown", None) is not None:
        return items_of(value._as_array())
    taken = tuple(itertools.islice(value, _MOST_ITEMS))
    if len(taken) == _MOST_ITEMS:
        raise NotTraceableError("it loops over an iterator that may have no end")

    def item(k: Any) -> Any:
        if isinstance(value, list) and length_of(value) != len(taken):
            raise NotTraceableError("it changes the length of a list while it loops over it")
        now = value if isinstance(value, list) else taken
        return now[k] if isinstance(k, int) else item_at(now, _index(k))

    return Items(len(taken), item)


def listed(iterable: Any) -> OwnList:
    """`list(iterable)`. A long array stays whole."""
    if isinstance(iterable, Items) and iterable.source is not None:
        iterable = iterable.begin().source
    is_whole = getattr(iterable, "grown", None) is not None or isinstance(
        getattr(iterable, "length", 0), Node
    )
    if not (
        is_whole or (type(iterable) is Array and arrays.size_of(iterable.dims[:1]) > arrays.SMALL)
    ):
        return OwnList(items_of(iterable))
    result, rows = OwnList(), node_of(iterable)
    result.grown = Grown(rows, as_node(rows.shape[0])).with_room(
        capacity(rows.shape[0]), arrays.full(rows.shape[1:], FALSE)
    )
    return result


def range_of(*ends: Any) -> Items:
    start, stop, step = (0, *ends, 1)[-3:] if len(ends) == 1 else (*ends, 1)[:3]
    first, last, step = node_of(start), node_of(stop), int(step.__index__())
    if first.dtype != "i" or last.dtype != "i":
        raise NotTraceableError("it takes a range of what are not integers")
    gap = last - first if step > 0 else first - last
    length = apply("max", (gap + (abs(step) - 1)) // abs(step), 0)
    return Items(length, lambda k: wrap(first + as_node(k) * step, is_python=True))


def zipped(*values: Any, strict: bool = False) -> Items:
    parts = [*map(items_of, values)]
    lengths = [as_node(part.length) for part in parts]
    if strict and len(set(lengths)) > 1:
        raise NotTraceableError("it zips sequences whose lengths may differ")
    length = functools.reduce(functools.partial(apply, "min"), lengths)
    return Items(length, lambda k: tuple(part.item(k) for part in parts), is_iterator=True)


def enumerated(iterable: Any, start: Any = 0) -> Items:
    items = items_of(iterable)
    return Items(items.length, lambda k: (start + _index(k), items.item(k)), is_iterator=True)


def backwards(sequence: Any) -> Items:
    items = items_of(sequence)
    last = items.length - 1
    return Items(items.length, lambda k: items.item(as_dim(last - k)), is_iterator=True)
