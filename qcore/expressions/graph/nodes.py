"""The node of the graph, and the walks over it.

A node is a number or an array. An array is made by binding *axes* in the expression of one element,
so arithmetic is only ever on numbers. Equal nodes are one object.

| op | args | attr |
|---|---|---|
| const | | the number, or a read-only array |
| input | | a name: an array that is fixed for a row |
| symbol | the lengths that vary | a name or a label: a variable, or what a loop carries |
| axis | its length | a label |
| any in `operations.py` | the operands | |
| affine | integers | their coefficients, and a constant |
| complex | the two parts | |
| stack | the elements | the shape |
| table | the element, the axes | whether it must be kept in memory |
| read | an array, the positions | |
| reduce | the term, the axes | what joins terms; "log" adds their logarithms |
| scatter | an array, the value, the positions, the axes | whether it adds, or else replaces |
| loop | its axis, the symbols, their first values, their next | whether the first symbol ends it |
| final | a loop | the label of one of its symbols |
| ruled | a value, what it was computed from | the rule for its derivative |
"""

import functools
import hashlib
import itertools
import linecache
import weakref
import zlib
from collections.abc import Callable, Container, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

KINDS = "bifc"  # the dtypes: bool, int64, float64 and complex128
DTYPES = dict(zip(KINDS, map(np.dtype, (bool, np.int64, np.float64, np.complex128)), strict=True))
FIRST_FRESH_LABEL = 1000  # lesser labels say where an axis lies in an array

_PYTHON_KINDS = {bool: "b", int: "i", float: "f"}
_NONE: frozenset["Node"] = frozenset()
_interned: "weakref.WeakValueDictionary[Any, Node]" = weakref.WeakValueDictionary()
fresh_label = itertools.count(FIRST_FRESH_LABEL).__next__


class NotTraceableError(TypeError):
    """The function does something that the graph cannot hold. The message begins with "it"."""

    file: str | None = None  # of the user's innermost line that led to it
    line: int | None = None
    original: Exception | None = None

    def __str__(self) -> str:
        if self.file is None or self.line is None:
            return str(self.args[0])
        source = linecache.getline(self.file, self.line).strip()
        return f"at {self.file}, line {self.line}{source and f' (`{source:.100}`)'}, {self.args[0]}"


class Node:
    """`free` are the symbols and axes on which it depends. `rank` orders nodes repeatably."""

    __slots__ = ("__weakref__", "args", "attr", "bounds", "dtype", "free", "op", "rank", "shape")
    __array_ufunc__ = None

    op: str
    args: tuple["Node", ...]
    attr: Any
    dtype: str
    shape: "Shape"
    free: frozenset["Node"]
    rank: int
    bounds: tuple[Any, Any]  # of an integer, or of an array's integers

    if TYPE_CHECKING:  # `scalars.py` supplies these. `==` stays identity.

        def __add__(self, other: Any) -> "Node": ...
        def __radd__(self, other: Any) -> "Node": ...
        def __sub__(self, other: Any) -> "Node": ...
        def __rsub__(self, other: Any) -> "Node": ...
        def __mul__(self, other: Any) -> "Node": ...
        def __rmul__(self, other: Any) -> "Node": ...
        def __truediv__(self, other: Any) -> "Node": ...
        def __rtruediv__(self, other: Any) -> "Node": ...
        def __floordiv__(self, other: Any) -> "Node": ...
        def __mod__(self, other: Any) -> "Node": ...
        def __lt__(self, other: Any) -> "Node": ...
        def __le__(self, other: Any) -> "Node": ...
        def __gt__(self, other: Any) -> "Node": ...
        def __ge__(self, other: Any) -> "Node": ...
        def __and__(self, other: Any) -> "Node": ...
        def __or__(self, other: Any) -> "Node": ...
        def __neg__(self) -> "Node": ...
        def __invert__(self) -> "Node": ...
        def __abs__(self) -> "Node": ...

    def __bool__(self) -> bool:
        raise NotTraceableError("it needs a length or an index before the data are known")

    def __reduce__(self) -> Any:
        """For a formula. A list of steps, since a long sum is too deep for recursion."""
        place = {node: k for k, node in enumerate(in_order([self]))}
        return _from_steps, ([(n.op, n.attr, [*map(place.get, n.args)]) for n in place],)

    def __repr__(self) -> str:
        shown = "" if self.attr is None else f" {self.attr!r:.40}"
        return f"<{self.op}{shown} {self.dtype}{list(self.shape) if self.shape else ''}>"


Dim: TypeAlias = int | Node
Shape: TypeAlias = tuple[Dim, ...]


def _from_steps(steps: list[tuple[str, Any, list[int]]]) -> Node:
    nodes: list[Node] = []
    for op, attr, places in steps:
        leaf: Any = {"const": number, "symbol": symbol}.get(op)
        nodes.append(leaf(attr) if leaf else make(op, tuple(nodes[k] for k in places), None, "f"))
    return nodes[-1]


@functools.cache
def _number_of(text: str) -> int:
    return zlib.crc32(text.encode())


def make(
    op: str,
    args: tuple[Node, ...],
    attr: Any,
    dtype: str,
    shape: Shape = (),
    binds: Iterable[Node] = (),
    key: Any = None,
) -> Node:
    """The node exactly as given. `key` stands for an `attr` that cannot be compared."""
    whole = (op, attr if key is None else key, dtype, *args)
    node = _interned.get(whole)
    if node is not None:
        return node
    node, free = Node(), _NONE
    node.op, node.args, node.attr, node.dtype, node.shape = op, args, attr, dtype, shape
    for arg in args:
        if arg.free is not free and not arg.free <= free:
            free = arg.free if free <= arg.free else free | arg.free
    node.free = free.difference(binds) if binds else free
    if op in ("symbol", "axis"):
        node.free = free | {node}
    is_plain = type(attr) is int and (op == "const" or attr < FIRST_FRESH_LABEL)
    node.rank = hash((_number_of(op), attr if is_plain else 0, *[arg.rank for arg in args]))
    return _interned.setdefault(whole, node)


def number(value: Any, dtype: str | None = None) -> Node:
    """A constant, by default of the value's own kind."""
    dtype = (
        dtype or _PYTHON_KINDS.get(type(value)) or np.asarray(value).dtype.kind.replace("u", "i")
    )
    if dtype == "i" and 0 <= value < len(_COUNTS):
        return _COUNTS[int(value)]
    if dtype == "f":
        return make("const", (), float(value), "f", key=float(value).hex())
    if dtype == "c":
        return pair(number(value.real, "f"), number(value.imag, "f"))
    if dtype == "i" and not -(2**63) <= value < 2**63:
        raise NotTraceableError("it uses an integer of more than 64 bits")
    return make("const", (), int(value) if dtype == "i" else bool(value), dtype)


def constant_array(values: np.ndarray[Any, Any]) -> Node:
    kind = values.dtype.kind.replace("u", "i")
    kept = np.array(values, DTYPES[kind], order="C")
    kept.flags.writeable = False
    key = kept.shape, hashlib.sha1(kept.data, usedforsecurity=False).digest()
    return make("const", (), kept, kind, kept.shape, key=key)


def pair(re: Node, im: Node) -> Node:
    """A complex value. Constructors work on its parts, so no other node has that dtype."""
    return make("complex", (re, im), None, "c", re.shape)


def symbol(name: str | int, dtype: str = "f", shape: Shape = ()) -> Node:
    lengths = tuple(n for n in shape if isinstance(n, Node))
    return make("symbol", lengths, name, dtype, shape, key=(name, shape))


def axis(label: int, length: Dim) -> Node:
    return make("axis", (as_node(length),), label, "i")


def as_node(length: Dim) -> Node:
    return length if isinstance(length, Node) else number(length, "i")


def as_dim(length: Dim) -> Dim:
    return length.attr if isinstance(length, Node) and length.op == "const" else length


_COUNTS = [make("const", (), k, "i") for k in range(256)]
ZERO, ONE = number(0.0), number(1.0)
TRUE, FALSE = number(True), number(False)


def bound_by(node: Node) -> tuple[Node, ...]:
    """The axes or symbols that it binds."""
    if node.op in ("table", "reduce"):
        return node.args[1:]
    if node.op == "scatter":
        return node.args[2 + len(node.shape) :]
    return node.args[: 1 + len(node.args) // 3] if node.op == "loop" else ()


def carries(loop: Node) -> list[tuple[Node, Node, Node]]:
    """Each symbol, with its first value and its next."""
    count = len(loop.args) // 3
    return [loop.args[1 + k :: count] for k in range(count)]  # type: ignore[misc]


def is_live(node: Node) -> bool:
    """Whether it may depend on the variables."""
    return any(item.op == "symbol" for item in node.free)


def in_order(
    roots: Iterable[Node],
    skip: Container[Node] = (),
    parts: Callable[[Node], Sequence[Node]] = lambda node: node.args,
) -> list[Node]:
    """Every node once, after its parts. It does not enter those in `skip`."""
    order: list[Node] = []
    seen: set[Node] = set()
    path: list[Node] = []
    waiting = [iter(roots)]
    while waiting:
        for node in waiting[-1]:
            if node not in seen and node not in skip:
                seen.add(node)
                path.append(node)
                waiting.append(iter(parts(node)))
                break
        else:
            waiting.pop()
            if path:
                order.append(path.pop())
    return order
