"""Arrays as statements on memory, so that every loop has one axis and may be fused with another.

| op | args | attr |
|---|---|---|
| claim | the array or number that it starts as, if any | the `Target` |
| store | a claim, the value, the positions, the axes | whether it adds |
| each | a statement, an axis | |
| filled | a statement, its claim | |
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from qcore.expressions.graph.arrays import (
    along,
    axes_for,
    elements,
    filling,
    is_unrolled,
    read,
    shape_of,
    size_of,
)
from qcore.expressions.graph.integers import affine, capacity
from qcore.expressions.graph.nodes import Node, Shape, bound_by, in_order, make

OUTCOME = -1  # the place of the result that goes to the first slot of live memory
VECTOR = 8  # numbers; a sum's order is the same whatever the processor's own width


class Target(NamedTuple):
    """The memory of one array."""

    owner: object
    output: int | None = None  # its place among the results, if it is one
    padding: int = 0  # the zeros that follow it there


class Layout(NamedTuple):
    strides: tuple[int, ...]
    size: int

    def place(self, positions: Sequence[Node]) -> Node:
        return affine(zip(positions, self.strides, strict=True))


def _inner_last(lengths: Sequence[int]) -> list[int]:
    """An order of axes. The innermost is vectorised, so it should not be short."""
    order = list(range(len(lengths)))
    if lengths and lengths[-1] < min(VECTOR, max(lengths)):
        order.append(order.pop(lengths.index(max(lengths))))
    return order


def layout_of(array: Node) -> Layout:
    """Our own arrays have whole vectors along their innermost axis."""
    lengths = [capacity(n) for n in array.shape]
    is_given = array.op in ("input", "const") or (
        array.op == "claim" and array.attr.output is not None
    )
    order = list(range(len(lengths))) if is_given else _inner_last(lengths)
    strides, size = [0] * len(lengths), 1
    for k in reversed(order):
        strides[k] = size
        size *= lengths[k] if is_given or k != order[-1] else -(-lengths[k] // VECTOR) * VECTOR
    return Layout(tuple(strides), size)


def loop_order(axes: Sequence[Node]) -> list[Node]:
    if any(len(item.free.intersection(axes)) > 1 for item in axes):
        return list(axes)
    return [axes[k] for k in _inner_last([capacity(item.args[0]) for item in axes])]


def size_over(axes: Sequence[Node]) -> int:
    return math.prod(capacity(item.args[0]) for item in axes)


def _claim(target: Target, dtype: str, shape: Shape, free: frozenset[Node], *start: Node) -> Node:
    node = make("claim", start, target, dtype, shape)
    node.free = free  # it is claimed afresh whenever the array is made
    return node


def _filled(
    claim: Node, value: Node, positions: Sequence[Node], axes: Sequence[Node], adds: bool = False
) -> Node:
    statement = make("store", (claim, value, *positions, *axes), adds, "b")
    for item in reversed(axes):
        statement = make("each", (statement, item), None, "b", (), (item,))
    return make("filled", (statement, claim), None, claim.dtype, claim.shape)


def stored(element: Node, axes: Sequence[Node], target: Target | None = None) -> Node:
    """The array of a number over these axes."""
    free = element.free.union(*(item.free for item in axes)).difference(axes)
    claim = _claim(target or Target((element, *axes)), element.dtype, shape_of(axes), free)
    return _filled(claim, element, along(axes), loop_order(axes))


def _reads_itself(write: Node) -> bool:
    versions, axes = {array := write.args[0]}, bound_by(write)
    while array.op == "scatter":
        versions.add(array := array.args[0])
    nodes = in_order(write.args[1:2], parts=lambda n: () if n.free.isdisjoint(axes) else n.args)
    return not versions.isdisjoint(nodes)


def _apart(value: Node, place: int, padding: int) -> list[tuple[Node, int, int]]:
    """A small result is written number by number."""
    if padding or not (size_of(value.shape) == 1 or is_unrolled(value)):
        return [(value, place, padding)]
    return [(element, place + k, 0) for k, element in enumerate(elements(value))]


def lowered(outputs: Sequence[tuple[Node, int, int]], variables: frozenset[Node]) -> list[Node]:
    """Statements that write each of these values at its place, with so many zeros after it."""
    outputs = [part for output in outputs for part in _apart(*output)]
    axes_of = [axes_for(value.shape) for value, _, _ in outputs]
    roots = [
        read(value, *along(axes)) for (value, _, _), axes in zip(outputs, axes_of, strict=True)
    ]
    done: dict[Node, Node] = {}
    for node in in_order([*roots, *(item for axes in axes_of for item in axes)]):
        done[node] = _lower(node, tuple(done[arg] for arg in node.args), done)
    results = []
    for root, axes, (_, place, padding) in zip(roots, axes_of, outputs, strict=True):
        own = [done[item] for item in axes]
        target = Target((root, *axes), place, padding)
        claim = _claim(target, "f", shape_of(own), variables)
        results.append(_filled(claim, done[root], along(own), loop_order(own)))
    return results


def _start(array: Node, done: dict[Node, Node]) -> Node:
    """An array that is to be written to needs only its one number, if it has no other."""
    element = filling(array)
    return done[array if element is None else element]


def _lower(node: Node, args: tuple[Node, ...], done: dict[Node, Node]) -> Node:
    shape = tuple(done.get(n, n) if isinstance(n, Node) else n for n in node.shape)
    if node.op == "table":
        return stored(args[0], args[1:])
    if node.op == "reduce":
        term = args[0]
        for item in reversed(loop_order(args[1:])):
            term = make("reduce", (term, item), node.attr, node.dtype, (), (item,))
        return term
    if node.op == "scatter":
        value, positions, axes = args[1], args[2 : 2 + len(shape)], args[2 + len(shape) :]
        if axes and _reads_itself(node):  # so that the array may be changed in place
            value = make("read", (stored(value, axes), *along(axes)), None, value.dtype)
        free = frozenset().union(*(arg.free for arg in args)).difference(axes)
        claim = _claim(Target(node), node.dtype, shape, free, _start(node.args[0], done))
        return _filled(claim, value, positions, loop_order(axes) if node.attr else axes, node.attr)
    if node.op == "loop":
        count = len(args) // 3
        firsts = (_start(first, done) for first in node.args[1 + count : 1 + 2 * count])
        args = (*args[: 1 + count], *firsts, *args[1 + 2 * count :])
        return make("loop", args, node.attr, "b", (), args[: 1 + count])
    if args == node.args:
        return node
    key = (node.attr, shape) if node.op == "symbol" else None
    return make(node.op, args, node.attr, node.dtype, shape, key=key)
