"""The state of a function on one path through it, and how states merge where paths meet."""

import dataclasses
import functools
import itertools
import types
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from qcore.expressions.graph import arrays
from qcore.expressions.graph.integers import capacity
from qcore.expressions.graph.nodes import TRUE, Node, NotTraceableError
from qcore.expressions.graph.scalars import all_of, common_kind, where
from qcore.expressions.tracer.context import current
from qcore.expressions.tracer.sequences import Cursor, Grown, OwnList, grown_from
from qcore.expressions.tracer.values import (
    Array,
    Buffer,
    is_numeric,
    is_python_number,
    node_of,
    wrap,
)

UNBOUND: Any = type("Unbound", (), {})()
Heap = dict[int, tuple[Any, Any]]  # by its id, each thing that can change, with its content
Aliases = list[tuple[Buffer, list[Any]]]  # new buffers, each with the values that it may be


class Conflict(NamedTuple):
    """What differs between paths in more than its numbers. It is a fault only if it is used."""

    reason: str


def usable(value: Any) -> Any:
    if type(value) is Conflict:
        raise NotTraceableError(f"it uses a value that {value.reason}")
    return value


@dataclasses.dataclass
class State:
    place: int
    names: dict[str, Any]
    stack: list[Any]
    path: tuple[Node, ...] = ()
    heap: Heap | None = None  # None while it is the one that runs

    def set_aside(self) -> "State":
        """A copy, which keeps what the arrays and lists now hold."""
        heap = self.heap or _reachable([*self.names.values(), *self.stack])
        return State(self.place, dict(self.names), list(self.stack), self.path, heap)

    def resume(self) -> "State":
        for item, content in (self.heap or {}).values():
            set_content(item, content)
        current().path = self.path
        return State(self.place, dict(self.names), list(self.stack), self.path)


def content_of(item: Any) -> Any:
    """A node or None for a buffer, a tuple or `Grown` for a list, and otherwise a dict."""
    if type(item) is Buffer:
        return item.node
    if type(item) is OwnList:
        return tuple(item) if item.grown is None else item.grown
    if type(item) is types.CellType:
        return {} if item == types.CellType() else {"": item.cell_contents}
    return dict(item if type(item) is dict else vars(item))


def set_content(item: Any, content: Any) -> None:
    if type(item) is Buffer:
        item.node = content
    elif type(item) is OwnList:
        item.grown = content if isinstance(content, Grown) else None
        item[:] = () if isinstance(content, Grown) else content
    elif type(item) is types.CellType:
        item.cell_contents = content.get("", UNBOUND)
    else:
        held = item if type(item) is dict else vars(item)
        held.clear()
        held.update(content)


def _reachable(roots: Iterable[Any]) -> Heap:
    heap: Heap = {}
    waiting, seen, trace = list(roots), set(), current()
    while waiting:
        item = waiting.pop()
        kind = type(item)
        if kind is Array:
            if item.dims:
                heap[id(item.buffer)] = item.buffer, item.buffer.node
        elif id(item) not in seen:
            seen.add(id(item))
            if kind is Buffer:
                heap[id(item)] = item, item.node
            elif kind is OwnList or trace.owns(item):
                heap[id(item)] = item, (content := content_of(item))
                waiting += content.values() if type(content) is dict else content
            elif isinstance(item, tuple):
                waiting += item
            elif kind is types.FunctionType:
                waiting += [
                    *(item.__closure__ or ()),
                    item.__defaults__,
                    *(item.__kwdefaults__ or {}).values(),
                ]
            elif kind is functools.partial:
                waiting += [item.func, item.args, *item.keywords.values()]
            elif kind in (types.MethodType, types.BuiltinMethodType):
                waiting.append(item.__self__)
    return heap


def merged(states: Sequence[State]) -> State:
    """One state for all of these, which have been set aside. The closest paths are joined first."""
    states = list(states)
    while len(states) > 1:
        pairs = itertools.combinations(range(len(states))[-8:], 2)
        j, k = max(pairs, key=lambda pair: _common(*(states[n].path for n in pair)))
        states[j] = _joined(states[j], states.pop(k))
    return states[0]


def _common(a: tuple[Node, ...], b: tuple[Node, ...]) -> int:
    return sum(
        1 for _ in itertools.takewhile(lambda pair: pair[0] is pair[1], zip(a, b, strict=False))
    )


def _joined(a: State, b: State) -> State:
    assert a.heap is not None and b.heap is not None
    shared = _common(a.path, b.path)
    a, b = (a, b) if len(a.path) <= len(b.path) else (b, a)
    test = all_of(a.path[shared:])
    either = test | all_of(b.path[shared:])
    merger = Merger(test, a.heap or {}, b.heap or {})
    heap = (b.heap or {}) | (a.heap or {})
    for key, (item, content) in (a.heap or {}).items():
        if key in (b.heap or {}):
            heap[key] = item, merger.contents(content, (b.heap or {})[key][1])
    names = merger.contents(a.names, b.names)
    stack = [*itertools.starmap(merger.values, zip(a.stack, b.stack, strict=False))]
    link(merger.aliases)
    heap |= {id(buffer): (buffer, buffer.node) for buffer, _ in merger.aliases}
    return State(a.place, names, stack, (*a.path[:shared], *[either] * (either is not TRUE)), heap)


def node_in(heap: Heap, value: Any) -> Node | None:
    """What a number or an array is in that heap; None if it may have been changed unseen."""
    if type(value) is not Array:
        return node_of(value)
    now = value.buffer.node
    value.buffer.node = heap.get(id(value.buffer), (None, now))[1]
    try:
        return None if value.buffer.node is None else value.node
    finally:
        value.buffer.node = now


def items_in(heap: Heap, value: Any) -> Any:
    """Of a tuple, or of a list that is held item by item; otherwise None."""
    items = heap[id(value)][1] if type(value) is OwnList and id(value) in heap else value
    if type(items) is OwnList:
        items = content_of(items)
    is_sequence = isinstance(items, tuple | list) and not isinstance(
        items, Grown | Cursor | Conflict
    )
    return items if is_sequence else None


def like(value: Any, items: Iterable[Any]) -> Any:
    """A tuple, or a list that cannot be changed, since it may stand for several."""
    return getattr(value, "_make", list if isinstance(value, list) else tuple)(items)


class Merger:
    """Makes what is the first value where the test holds, and the second elsewhere."""

    def __init__(self, test: Node, first: Heap, second: Heap) -> None:
        self._test, self._heaps = test, (first, second)
        self.aliases: Aliases = []

    def _nodes(self, a: Node, b: Node) -> Node:
        kind = common_kind([a, b])
        return arrays.choose(self._test, arrays.converted(a, kind), arrays.converted(b, kind))

    def values(self, a: Any, b: Any) -> Any:
        if a is b or b is UNBOUND or type(a) is Conflict:
            return a
        if a is UNBOUND or type(b) is Conflict:
            return b
        if is_numeric(a) and is_numeric(b):
            first, second = map(node_in, self._heaps, (a, b))
            if first is None or second is None or first.shape != second.shape:
                return Conflict("has one shape or another, as a branch or a loop decides")
            result = wrap(
                self._nodes(first, second), is_python=is_python_number(a) and is_python_number(b)
            )
            if first.shape:
                self.aliases.append((result.buffer, [a, b]))
            return result
        first_items, second_items = map(items_in, self._heaps, (a, b))
        if (
            first_items is not None
            and second_items is not None
            and len(first_items) == len(second_items)
        ):
            return like(a, map(self.values, first_items, second_items))
        if type(a) is type(b) and isinstance(a, str | range | Cursor | types.CodeType) and a == b:
            return a
        names = " or ".join(
            dict.fromkeys(type(value).__name__.removeprefix("Own") for value in (a, b))
        )
        return Conflict(f"is one {names} or another, as a branch or a loop decides")

    def contents(self, a: Any, b: Any) -> Any:
        if a is b or a is None or b is None:
            return a if a is b else None
        if type(a) is Node:
            return self._nodes(a, b)
        if type(a) is dict:
            return {key: self.values(a.get(key, UNBOUND), b.get(key, UNBOUND)) for key in a | b}
        if type(a) is type(b) is tuple and len(a) == len(b):
            return tuple(map(self.values, a, b))
        first, second = grown_from(a), grown_from(b)
        longer = max(first.rows, second.rows, key=lambda rows: capacity(rows.shape[0]))
        row = arrays.full(longer.shape[1:], arrays.neutral("+", "b"))
        rows = (side.with_room(capacity(longer.shape[0]), row).rows for side in (first, second))
        return Grown(self._nodes(*rows), where(self._test, first.filled, second.filled))


def link(aliases: Aliases) -> None:
    """Note which buffers may be one: each new one and its sources, and any with one source."""

    def buffers(values: list[Any]) -> list[Buffer | None]:
        return [value.buffer if type(value) is Array else None for value in values]

    found = []
    for k, (new, values) in enumerate(aliases):
        sources = buffers(values)
        new.is_writable = all(
            value is UNBOUND or (source is not None and source.is_writable)
            for value, source in zip(values, sources, strict=True)
        )
        others = [other for source in filter(None, sources) for other in source.relatives()]
        for other, theirs in aliases[:k]:
            if any(a and b and a.may_be(b) for a, b in zip(sources, buffers(theirs), strict=True)):
                others.append(other)
        found.append(others)
    for (new, _), others in zip(aliases, found, strict=True):
        new.link(others)
