"""The stand-in for a number or an array, with NumPy's views and in-place writes."""

import operator
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from qcore.expressions.graph import arrays
from qcore.expressions.graph.nodes import (
    DTYPES,
    KINDS,
    Node,
    NotTraceableError,
    Shape,
    as_node,
    number,
)
from qcore.expressions.tracer.context import call, current

PYTHON_NUMBERS = (bool, int, float, complex)
_LIKE_FUNCTIONS = """all any argmax argmin argsort clip conj conjugate cumprod cumsum diagonal dot
    max mean min nonzero prod ravel repeat round searchsorted squeeze std sum swapaxes take trace
    var"""
_OPERATORS = "add sub mul truediv floordiv mod pow matmul and or xor lshift rshift"


class StandIn:
    """Anything that holds what is not known while tracing."""

    __slots__ = ()
    __pandas_priority__ = 10_000  # so that pandas leaves it to us to refuse


class Buffer:
    """The memory that views share. Its node is None once it may have been changed unseen."""

    __slots__ = ("__weakref__", "aliases", "is_in_c_order", "is_writable", "node")

    def __init__(self, node: Node, *, is_writable: bool = True) -> None:
        self.node: Node | None = node
        self.is_writable, self.is_in_c_order = is_writable, len(node.shape) < 2
        self.aliases: list[weakref.ref[Buffer]] = []  # those that may be the same memory

    def may_be(self, other: "Buffer") -> bool:
        return other is self or any(alias() is other for alias in self.aliases)

    def relatives(self) -> list["Buffer"]:
        return [self, *filter(None, (alias() for alias in self.aliases))]

    def link(self, others: Sequence["Buffer"]) -> None:
        for other in others:
            if not self.may_be(other):
                self.aliases.append(weakref.ref(other))
                other.aliases.append(weakref.ref(self))

    def write(self, node: Node) -> None:
        if not self.is_writable:
            raise NotTraceableError("it writes to an array that is not its own")
        for other in self.relatives():
            other.node = None
        self.node = node


class View(NamedTuple):
    parent: "Array"
    shape: Shape
    locate: Callable[..., Sequence[Node]]  # from its positions to the parent's
    in_numpy: Callable[[Any], Any] | None = None  # the same view of a NumPy array
    load: Callable[[Node], Node] | None = None  # a quicker way to read all of it


class Array(StandIn):
    """With `is_python` it stands for a Python number, whose arithmetic is not quite NumPy's."""

    __slots__ = ("_cached", "buffer", "dims", "is_python", "kind", "view")
    __hash__ = None  # type: ignore[assignment]

    def __init__(
        self, source: Node | View, *, is_python: bool = False, is_writable: bool = True
    ) -> None:
        self.dims, self.is_python = source.shape, is_python
        self._cached: tuple[Node, Node] | None = None
        self.view = source if isinstance(source, View) else None
        self.buffer: Buffer
        self.kind: str
        if isinstance(source, View):
            self.buffer, self.kind = source.parent.buffer, source.parent.kind
        else:
            self.buffer, self.kind = Buffer(source, is_writable=is_writable), source.dtype

    @property
    def node(self) -> Node:
        whole, view = self.buffer.node, self.view
        if whole is None:
            raise NotTraceableError("it reads an array after writing to one that may be the same")
        if view is None:
            return whole
        if self._cached is None or self._cached[0] is not whole:
            source = view.parent.node
            if view.in_numpy is not None and (known := arrays.value_of(source)) is not None:
                node = arrays.constant(view.in_numpy(known))
            elif view.load is not None:
                node = view.load(source)
            else:
                node = arrays.tabulate(
                    view.shape, lambda *at: arrays.read(source, *view.locate(*at)), [source]
                )
            self._cached = whole, node
        return self._cached[1]

    @property
    def known(self) -> Any:
        """Its value, if that is a constant; otherwise None."""
        return arrays.value_of(self.node)

    @property
    def shape(self) -> tuple[Any, ...]:
        return tuple(n if isinstance(n, int) else wrap(n, is_python=True) for n in self.dims)

    @property
    def ndim(self) -> int:
        return len(self.dims)

    @property
    def size(self) -> Any:
        return wrap(count_of(self.dims), is_python=True)

    @property
    def dtype(self) -> np.dtype[Any]:
        return DTYPES[self.kind]

    T = property(np.transpose)
    mT = property(np.matrix_transpose)
    real, imag = property(np.real), property(np.imag)
    flat = property(np.ravel)

    def reshape(self, *shape: Any, **keywords: Any) -> Any:
        return np.reshape(self, shape[0] if len(shape) == 1 else shape, **keywords)

    def transpose(self, *axes: Any) -> Any:
        return np.transpose(self, (axes[0] if len(axes) == 1 else axes) or None)

    def flatten(self, order: Any = "C") -> Any:
        return np.copy(np.ravel(self, order))

    def copy(self, order: str = "C") -> Any:
        return np.copy(self, order)  # type: ignore[call-overload]

    def astype(self, dtype: Any, *, copy: bool = True) -> Any:
        return call(np.array if copy else np.asarray, self, dtype)

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, axis: int = -1, kind: Any = None) -> None:
        self[...] = np.sort(self, axis, kind)

    def item(self) -> Any:
        if arrays.size_of(self.dims) != 1:
            raise NotTraceableError("it takes an array for one number")
        return wrap(arrays.elements(self.node)[0], is_python=True)

    def tolist(self) -> Any:
        return call(list, (as_array(row).tolist() for row in self)) if self.dims else self.item()

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **keywords: Any) -> Any:
        return call(ufunc if method == "__call__" else getattr(ufunc, method), *args, **keywords)

    def __array_function__(self, function: Any, kinds: Any, args: Any, keywords: Any) -> Any:
        return call(function, *args, **keywords)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        if (known := self.known) is None:
            raise NotTraceableError(
                "it needs the value of a number that is not known until the run"
            )
        return np.asarray(known, dtype)

    def __bool__(self) -> bool:
        return bool(self.__array__())

    def __index__(self) -> int:
        return operator.index(self.__array__())

    def __float__(self) -> float:
        return float(self.__array__())

    def __len__(self) -> int:
        return operator.index(self.shape[0])

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self)))

    def __format__(self, style: str) -> str:
        return "?"  # so that the message of an exception can be made

    def __getitem__(self, key: Any) -> Any:
        return call(operator.getitem, self, key)

    def __setitem__(self, key: Any, value: Any) -> None:
        call(operator.setitem, self, key, value)


def _method(function: Any, *, swapped: bool = False) -> Any:
    if swapped:
        return lambda self, other: call(function, other, self)
    return lambda *args, **keywords: call(function, *args, **keywords)


for _name in _LIKE_FUNCTIONS.split():
    setattr(Array, _name, _method(getattr(np, _name)))
for _name in _OPERATORS.split():
    setattr(Array, f"__r{_name}__", _method(getattr(operator, f"__{_name}__"), swapped=True))
for _name in f"{_OPERATORS} lt le gt ge eq ne neg pos abs invert".split():
    setattr(Array, f"__{_name}__", _method(getattr(operator, f"__{_name}__")))


def count_of(dims: Shape) -> Node:
    total = number(1)
    for length in dims:
        total *= as_node(length)
    return total


def wrap(node: Node, *, is_python: bool = False) -> Any:
    """A constant number is given as itself."""
    if not node.shape and (known := arrays.value_of(node)) is not None:
        return known.item() if is_python else known
    return Array(node, is_python=is_python and not node.shape)


def is_python_number(value: Any) -> bool:
    return type(value) in PYTHON_NUMBERS or (type(value) is Array and value.is_python)


def is_numeric(value: Any) -> bool:
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return value.dtype.kind in "biufc"
    return type(value) is Array or type(value) in PYTHON_NUMBERS


def node_of(value: Any) -> Node:
    """Of a number, an array, or nested lists of them."""
    if type(value) is Array:
        return value.node
    if type(value) in PYTHON_NUMBERS:
        return number(value)
    if hasattr(value, "as_node"):
        own: Node = value.as_node()
        return own
    if isinstance(value, list | tuple | range):
        if has_stand_in(value):
            return arrays.stacked([*map(node_of, value)])
        value = np.array(plain(value))
    if not is_numeric(value):  # pandas and masked arrays have an arithmetic of their own
        kind = value.dtype.name if type(value) is np.ndarray else type(value).__name__
        raise NotTraceableError(f"it mixes its numbers with a value of the type {kind}")
    return arrays.constant(value)


def as_array(value: Any) -> Any:
    """An `Array`. It is typed loosely, since it gets its operators from the library."""
    if type(value) is Array:
        return value
    return Array(node_of(value), is_writable=not isinstance(value, np.ndarray))


def broadcast_dims(*shapes: Shape) -> Shape:
    count = max(map(len, shapes))
    dims = []
    for lengths in zip(*((1,) * (count - len(shape)) + shape for shape in shapes), strict=True):
        if len(others := set(lengths) - {1}) > 1:
            is_sure = all(isinstance(length, int) for length in others)
            raise NotTraceableError(
                f"it combines arrays whose lengths {'' if is_sure else 'may '}differ"
            )
        dims.append(others.pop() if others else 1)
    return tuple(dims)


def elementwise(function: Callable[..., Node], *operands: Any) -> Any:
    """Apply a function of nodes to each element of arrays that broadcast together."""
    nodes = [operand if type(operand) is Node else node_of(operand) for operand in operands]
    result = arrays.mapped(function, broadcast_dims(*(node.shape for node in nodes)), *nodes)
    current().spend(len(result.args) if result.op == "stack" else 4)
    return wrap(result)


def kind_of(dtype: Any) -> str:
    dtype = np.dtype(dtype)
    if dtype.kind not in KINDS or dtype != DTYPES[dtype.kind]:
        raise NotTraceableError(f"it computes in {dtype.name}, and not in 64 bits")
    return str(dtype.kind)


def has_stand_in(value: Any) -> bool:
    if type(value) is Array:
        return value.known is None
    if isinstance(value, StandIn) or (
        getattr(value, "grown", None) is not None and isinstance(value, list)
    ):
        return True
    if isinstance(value, slice):
        return has_stand_in((value.start, value.stop, value.step))
    if type(value) is dict:
        return any(map(has_stand_in, value.values()))
    return isinstance(value, list | tuple) and any(map(has_stand_in, value))


def plain(value: Any) -> Any:
    """What has no stand-in, as NumPy's own values. No array among them can be written to."""
    if type(value) is Array:
        value = value.__array__()
        value = value if value.ndim else value[()]
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    elif isinstance(value, list) or type(value) is tuple:
        return (list if isinstance(value, list) else tuple)(map(plain, value))
    elif type(value) is dict:
        return {key: plain(item) for key, item in value.items()}
    return value
