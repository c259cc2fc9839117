"""The constructors of arrays, reductions and loops, and substitution, which they need."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qcore.expressions.graph.integers import affine, capacity, is_nonnegative
from qcore.expressions.graph.nodes import (
    DTYPES,
    FIRST_FRESH_LABEL,
    ZERO,
    Dim,
    Node,
    NotTraceableError,
    Shape,
    as_dim,
    axis,
    bound_by,
    carries,
    constant_array,
    in_order,
    is_live,
    make,
    number,
    pair,
    symbol,
)
from qcore.expressions.graph.scalars import all_of, apply, cast, common_kind, equal, where

TINY, SMALL = 4, 16
"""A tiny array is always held as single numbers, and a small one if it comes from such."""

ORIGIN = number(0)
_FIRST_SPARE_LABEL = 100


def size_of(shape: Shape) -> float:
    """Infinite if a length varies."""
    return math.prod(shape) if all(type(n) is int for n in shape) else math.inf  # type: ignore[arg-type]


def shape_of(axes: Iterable[Node]) -> Shape:
    return tuple(as_dim(item.args[0]) for item in axes)


def axes_for(shape: Shape) -> tuple[Node, ...]:
    """Labelled from the right, so that arrays which broadcast together share their axes."""
    return tuple(axis(len(shape) - 1 - k, length) for k, length in enumerate(shape))


def along(axes: Iterable[Node]) -> tuple[Node, ...]:
    """The positions that run along these axes."""
    return tuple(ORIGIN if as_dim(item.args[0]) == 1 else item for item in axes)


def in_nesting_order(items: frozenset[Node]) -> list[Node]:
    """The axes among them, each after any on which its length depends."""
    found = (item for item in items if item.op == "axis")
    return sorted(found, key=lambda a: (len(a.free & items), -a.attr, capacity(a.args[0]), a.rank))


def free_axes(node: Node, outer: frozenset[Node] = frozenset()) -> list[Node]:
    return in_nesting_order(node.free - outer)


def spare_axis(length: Dim, *avoided: frozenset[Node]) -> Node:
    """An axis that is in none of these sets."""
    candidates = (axis(label, length) for label in itertools.count(_FIRST_SPARE_LABEL))
    return next(item for item in candidates if not any(item in taken for taken in avoided))


def _places(shape: Shape) -> Iterable[tuple[Node, ...]]:
    return itertools.product(*([number(k) for k in range(n)] for n in shape))  # type: ignore[arg-type]


def _flat(positions: Sequence[Node], shape: Any) -> int:
    """Of known positions. They may lie outside on a path that is never taken."""
    place = 0
    for position, length in zip(positions, shape, strict=True):
        place = place * length + min(max(position.attr, 0), length - 1)
    return place


def constant(values: Any) -> Node:
    values = np.asarray(values)
    if not values.ndim:
        return number(values[()])
    if values.dtype.kind == "c":
        return pair(constant(values.real), constant(values.imag))
    first = values.flat[:1]
    if values.size > TINY and (values == first).all() and (first or not np.signbit(values).any()):
        return full(values.shape, number(first[0]))
    return constant_array(values)


def full(shape: Shape, value: Node) -> Node:
    return tabulate(shape, lambda *positions: value)


def unwritten(kind: str) -> Node:
    """A zero that nothing will read, so that its memory need not be cleared."""
    if kind == "c":
        return pair(unwritten("f"), unwritten("f"))
    return make("const", (), number(0, kind).attr, kind, key="unwritten")


def filling(array: Node) -> Node | None:
    """Its element, if they are all the same."""
    is_even = array.op == "table" and array.args[0].free.isdisjoint(array.args[1:])
    return array.args[0] if is_even else None


def value_of(node: Node) -> Any:
    """As a NumPy value, or None unless it is a constant."""
    if node.op == "const":
        return node.attr if node.shape else DTYPES[node.dtype].type(node.attr)
    if node.op == "complex":
        re, im = map(value_of, node.args)
        if re is None or im is None:
            return None
        return np.stack([re, im], axis=-1).view(np.complex128)[..., 0][()]
    element = filling(node)
    if element is not None and element.op == "const" and size_of(node.shape) < math.inf:
        return np.broadcast_to(value_of(element), node.shape)  # type: ignore[arg-type]
    return None


def stack(elements: Sequence[Node], shape: Shape) -> Node:
    if not shape:
        return elements[0]
    kind = elements[0].dtype
    if kind == "c":
        return pair(*(stack([z.args[k] for z in elements], shape) for k in (0, 1)))
    if all(element.op == "const" for element in elements):
        return constant(np.array([e.attr for e in elements], DTYPES[kind]).reshape(shape))
    return make("stack", tuple(elements), shape, kind, shape)


def elements(array: Node) -> list[Node]:
    if array.op == "stack":
        return list(array.args)
    return [read(array, *positions) for positions in _places(array.shape)]


def is_unrolled(array: Node) -> bool:
    """Whether it is held as single numbers."""
    return array.op == "stack" or (array.op == "complex" and any(map(is_unrolled, array.args)))


def tabulate(shape: Shape, element: Callable[..., Node], sources: Iterable[Node] = ()) -> Node:
    """The array of `element(*positions)`, which reads the `sources`."""
    size = size_of(shape)
    if 0 < size <= TINY or (0 < size <= SMALL and any(map(is_unrolled, sources))):
        return stack([element(*positions) for positions in _places(shape)], shape)
    axes = axes_for(shape)
    return table(element(*along(axes)), axes)


def table(element: Node, axes: Sequence[Node], *, is_stored: bool = False) -> Node:
    if not axes:
        return element
    if element.dtype == "c":
        return pair(*(table(part, axes) for part in element.args))
    shape = shape_of(axes)
    if element.op == "read" and not is_stored and element.args[1:] == along(axes):
        array = element.args[0]
        if array.shape == shape and array.free.isdisjoint(axes):
            return array
    return make("table", (element, *axes), is_stored, element.dtype, shape, axes)


def _is_rearrangement(array: Node) -> bool:
    """Whether a table's element takes no arithmetic of its own."""
    element, axes = array.args[0], array.args[1:]
    if element.op == "read" and element.args[0].free.isdisjoint(axes):
        return all(p.op in ("axis", "const") or _is_affine(p, axes) for p in element.args[1:])
    return element.op == "axis" or element.free.isdisjoint(axes) or _is_affine(element, axes)


def _is_affine(node: Node, axes: Sequence[Node]) -> bool:
    terms = node.args if node.op == "affine" else (node,)
    return all(term.op == "axis" or term.free.isdisjoint(axes) for term in terms)


def read(array: Node, *positions: Node) -> Node:
    """The positions must lie within the array."""
    while array.op == "scatter" and not bound_by(array):  # look through writes to other places
        is_same = all_of(map(equal, positions, array.args[2:]))
        if is_same.op != "const" or (is_same.attr and array.attr):
            break
        if is_same.attr:
            return array.args[1]
        if any(position.op != "const" for position in positions):
            break  # it would keep the older array in use, and so force a copy
        array = array.args[0]
    if not positions:
        return array
    if array.op == "complex":
        return pair(*(read(part, *positions) for part in array.args))
    is_known = all(position.op == "const" for position in positions)
    if is_known and array.op in ("const", "stack") and size_of(array.shape):
        place = _flat(positions, array.shape)
        return array.args[place] if array.op == "stack" else number(array.attr.flat[place])
    if array.op == "stack" and (choice := _among_few(array, positions)) is not None:
        return choice
    if array.op == "table" and not array.attr:
        element, *axes = array.args
        if positions == along(axes):
            return element
        if _is_rearrangement(array) or (is_known and size_of(array.shape) <= SMALL):
            return substitute([element], dict(zip(axes, positions, strict=True)))[0]
    return make("read", (array, *positions), None, array.dtype)


def _among_few(array: Node, positions: Sequence[Node]) -> Node | None:
    """Choosing among a few numbers keeps them in registers, if each point chooses once."""
    unknown = [k for k, position in enumerate(positions) if position.op != "const"]
    if not 0 < size_of(tuple(array.shape[k] for k in unknown)) <= TINY or not unknown:
        return None
    k, own = unknown[0], positions[unknown[0]]
    if not is_live(own) or any(
        item.op == "axis" and item.attr < FIRST_FRESH_LABEL for item in own.free
    ):
        return None
    options = [
        read(array, *positions[:k], number(j), *positions[k + 1 :])
        for j in range(capacity(array.shape[k]))
    ]
    found = options[0]
    for j, option in enumerate(options[1:], 1):
        found = where(equal(own, j), option, found)
    return found


def broadcast_read(array: Node, positions: Sequence[Node]) -> Node:
    own = positions[len(positions) - len(array.shape) :]
    return read(array, *(ORIGIN if n == 1 else p for n, p in zip(array.shape, own, strict=True)))


def mapped(function: Callable[..., Node], shape: Shape, *arrays: Node) -> Node:
    """`function` of each element of arrays that broadcast to this shape."""
    if not shape:
        return function(*arrays)
    return tabulate(shape, lambda *at: function(*(broadcast_read(a, at) for a in arrays)), arrays)


def converted(array: Node, kind: str) -> Node:
    if array.dtype == kind:
        return array
    if array.op == "const" and array.shape:
        with np.errstate(all="ignore"):
            return constant(array.attr.astype(DTYPES[kind]))
    return mapped(lambda element: cast(element, kind), array.shape, array)


def neutral(op: str, kind: str) -> Node:
    """What a reduction starts from."""
    most = {"b": True, "i": 2**63 - 1, "f": math.inf}[kind]
    return number({"+": 0, "min": most, "max": False if kind == "b" else -most}[op], kind)


def reduce(op: str, term: Node, axes: Sequence[Node]) -> Node:
    """The sum, the least or the greatest of a term, over these axes."""
    if term.dtype == "c":
        return pair(*(reduce(op, part, axes) for part in term.args))
    axes = [item for item in axes if as_dim(item.args[0]) != 1 or item in term.free]
    if not axes or term is neutral(op, term.dtype):
        return term
    if term.free.isdisjoint(axes) and 0 < (count := size_of(shape_of(axes))) < math.inf:
        return term * count if op == "+" else term
    return make("reduce", (term, *axes), op, term.dtype, (), axes)


def scatter(
    array: Node, value: Node, positions: Sequence[Node], axes: Sequence[Node] = (), *, adds: bool
) -> Node:
    """The array with `value` put at the positions, or added there, for each step of the axes."""
    if array.dtype == "c":
        parts = zip(array.args, value.args, strict=True)
        return pair(*(scatter(a, v, positions, axes, adds=adds) for a, v in parts))
    used = value.free.union(*(position.free for position in positions))
    axes = [item for item in axes if as_dim(item.args[0]) != 1 or item in used]
    if (adds and value is ZERO) or size_of(shape_of(axes)) == 0:
        return array
    if not adds and value is filling(array):
        return array
    if tuple(p for p in positions if p is not ORIGIN) == tuple(axes):
        own = axes_for(array.shape)
        own = tuple(a if p is ORIGIN else p for a, p in zip(own, positions, strict=True))
        if shape_of(own) == array.shape and along(own) == tuple(positions):  # all of it
            old = read(array, *positions)
            return table(old + value if adds and old is not ZERO else value, own)
    if not axes and size_of(array.shape) <= SMALL:
        changed = elements(array)
        lines = (
            [p] if p.op == "const" else map(number, range(capacity(n)))
            for p, n in zip(positions, array.shape, strict=True)
        )
        for place in itertools.product(*lines):
            k = _flat(place, array.shape)
            changed[k] = where(
                all_of(map(equal, positions, place)), _joined(changed[k], value, adds), changed[k]
            )
        return stack(changed, array.shape)
    args = (array, value, *positions, *axes)
    return make("scatter", args, adds, array.dtype, array.shape, axes)


def _joined(old: Node, value: Node, adds: bool) -> Node:
    return old + value if adds and old is not ZERO else value


def stacked(nodes: Sequence[Node]) -> Node:
    """Along a new first axis."""
    kind, shape = common_kind(nodes), nodes[0].shape
    if any(node.shape != shape for node in nodes):
        raise NotTraceableError("it makes an array of parts whose shapes differ")
    nodes = [converted(node, kind) for node in nodes]
    if not shape or 0 < len(nodes) * size_of(shape) <= SMALL or all(map(is_unrolled, nodes)):
        return stack([e for node in nodes for e in elements(node)], (len(nodes), *shape))
    whole, axes = full((len(nodes), *shape), unwritten(kind)), axes_for(shape)
    at = along(axes)
    for k, node in enumerate(nodes):
        whole = scatter(whole, read(node, *at), (number(k), *at), axes, adds=False)
    return whole


def choose(test: Node, a: Node, b: Node) -> Node:
    """`where` for values of one shape and dtype. Writes to a common array stay writes."""
    if a is b or not a.shape:
        return where(test, a, b) if not a.shape else a
    if a.dtype == "c":
        return pair(*(choose(test, *parts) for parts in zip(a.args, b.args, strict=True)))
    first, second = _writes(a), _writes(b)
    common = next((node for node in first if node in set(second)), None)
    if common is None:
        return mapped(functools.partial(where, test), a.shape, a, b)
    result = common
    for holds, chain in ((test, first), (~test, second)):
        for write in reversed(chain[: chain.index(common)]):
            positions = write.args[2 : 2 + len(a.shape)]
            idle = number(0, a.dtype) if write.attr else read(result, *positions)
            value = where(holds, write.args[1], idle)
            result = scatter(result, value, positions, bound_by(write), adds=write.attr)
    return result


def _writes(array: Node) -> list[Node]:
    """It, and what it was before each write."""
    chain = [array]
    while chain[-1].op == "scatter":
        chain.append(chain[-1].args[0])
    return chain


def loop(index: Node, carried: Iterable[Sequence[Node]], *, may_end: bool = False) -> Node:
    """Each of `carried` is a symbol, its first value and its next.

    With `may_end`, passes go on only while the first symbol is true.
    """
    symbols, firsts, nexts = zip(*carried, strict=True)
    return make("loop", (index, *symbols, *firsts, *nexts), may_end, "b", (), (index, *symbols))


def final(loop: Node, label: int) -> Node:
    """The value of one of its symbols after the last pass."""
    own, first, following = next(c for c in carries(loop) if c[0].attr == label)
    if following is own or is_nonnegative(-loop.args[0].args[0]):
        return first
    return make("final", (loop,), label, own.dtype, own.shape)


def rebuild(node: Node, args: Sequence[Node]) -> Node:
    """The same operation on other operands."""
    op = node.op
    if tuple(args) == node.args:
        return node
    if op == "affine":
        return affine(zip(args, node.attr[0], strict=True), node.attr[1])
    if op == "read":
        return read(*args)
    if op == "table":
        return table(args[0], args[1:], is_stored=node.attr)
    if op == "reduce":
        if node.attr == "log":
            return make(op, tuple(args), "log", "f", (), args[1:])
        return reduce(node.attr, args[0], args[1:])
    if op == "scatter":
        split = 2 + len(node.shape)
        return scatter(args[0], args[1], args[2:split], args[split:], adds=node.attr)
    if op == "loop":
        count = len(args) // 3
        return loop(args[0], [args[1 + k :: count] for k in range(count)], may_end=node.attr)
    if op == "symbol":
        lengths = map(as_dim, args)
        shape = tuple(next(lengths) if isinstance(n, Node) else n for n in node.shape)
        return symbol(node.attr, node.dtype, shape)
    if op == "ruled":
        return ruled(node.attr, *args)
    if op == "stack":
        return stack(args, node.shape)
    if op in ("axis", "final"):
        return axis(node.attr, args[0]) if op == "axis" else final(args[0], node.attr)
    return pair(*args) if op == "complex" else apply(op, *args)


class Rule(NamedTuple):
    """The derivative of a routine. Both functions take its result and its inputs first."""

    tangent: Callable[..., Node]  # given those of the inputs, with None for zero
    # Of the inputs, given the result's. Only a rule that uses its own routine needs this.
    cotangents: Callable[..., Sequence[Node]] | None = None


def ruled(rule: Rule, value: Node, *inputs: Node) -> Node:
    """`value`, whose derivative comes from the rule, and not from how it was computed."""
    return make("ruled", (value, *inputs), rule, value.dtype, value.shape)


def substitute(roots: Sequence[Node], values: Mapping[Node, Node]) -> list[Node]:
    """With these values for some symbols and axes."""
    wanted = frozenset(values)
    taken = wanted.union(*(value.free for value in values.values()))
    done = dict(values)

    def clashes(node: Node) -> bool:
        return node.op != "loop" and not taken.isdisjoint(bound_by(node))

    def parts(node: Node) -> list[Node]:
        args = node.args[: node.op == "scatter"] if clashes(node) else node.args
        return [arg for arg in args if not wanted.isdisjoint(arg.free)]

    for node in in_order((r for r in roots if not wanted.isdisjoint(r.free)), values, parts):
        args = [done.get(arg, arg) for arg in node.args]
        if clashes(node):  # its own axes hide those of the same name, and must not catch others
            inner = {item: values[item] for item in wanted & node.free}
            avoided = node.free.union(bound_by(node), *(value.free for value in inner.values()))
            for item in bound_by(node):
                if item in taken:
                    length = substitute(item.args, inner)[0]
                    inner[item] = spare_axis(length, avoided)
                    avoided |= {inner[item]}
            outer = int(node.op == "scatter")
            args[outer:] = substitute(node.args[outer:], inner)
        done[node] = rebuild(node, args)
    return [done.get(root, root) for root in roots]


def rewrite(roots: Sequence[Node], rule: Callable[[Node, list[Node]], Node | None]) -> list[Node]:
    """Rebuild from the leaves. `rule` gets each old node with its new operands, and may pass."""
    done: dict[Node, Node] = {}
    for node in in_order(roots):
        args = [done[arg] for arg in node.args]
        new = rule(node, args)
        done[node] = rebuild(node, args) if new is None else new
    return [done[root] for root in roots]
