"""The stand-ins for numbers and arrays, and how NumPy's calls reach them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from qcore.expressions.tracing.tape import Ids, NotTraceableError, Tape

# Filled in by the modules that define them: by a ufunc's name, and by the function itself.
UFUNCS: dict[str, Callable[..., Any]] = {}
REDUCTIONS: dict[str, Callable[..., Any]] = {}  # by the method of the ufunc, which comes first
FUNCTIONS: dict[Any, Callable[..., Any]] = {}
REARRANGEMENTS: set[Any] = set()  # the functions that only move elements
with_complex: dict[str, Callable[..., Any]] = {}  # the methods of a complex stand-in

_DTYPES = {"b": np.dtype(bool), "i": np.dtype(np.int64), "f": np.dtype(np.float64)}
_METHODS = """sum prod mean var std max min cumsum cumprod dot clip round any all trace squeeze
    ravel swapaxes repeat take diagonal conj conjugate"""
_PLAIN = (np.ndarray, np.generic, int, float, complex, list, tuple, range)


class Traced(NDArrayOperatorsMixin):
    """A stand-in. One of a higher `precedence` decides what an operation on several means."""

    __slots__ = ()
    __pandas_priority__ = 10_000  # so that pandas leaves it to us to refuse
    precedence = 0
    tape: Tape
    shape: tuple[int, ...]

    def operate(self, name: str, *operands: Any) -> Any:
        if _has_complex(operands):
            return with_complex["operate"](name, *operands)
        if name not in UFUNCS:
            raise NotTraceableError(f"it calls {name}")
        return UFUNCS[name](*operands)

    def call(self, function: Any, operands: Any, keywords: Any) -> Any:
        if _has_complex(operands):
            return with_complex["call"](function, operands, keywords)
        if function not in FUNCTIONS:
            raise NotTraceableError(f"it calls {function.__name__}")
        return FUNCTIONS[function](*operands, **keywords)

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **keywords: Any) -> Any:
        if type(self) is Scalar and len(operands) == 1 and not keywords and method == "__call__":
            return self.operate(ufunc.__name__, self)
        (out,) = keywords.pop("out", (None,))
        operands = tuple(gathered(v) if isinstance(v, list | tuple) else v for v in operands)
        if _all_known(operands):
            result = _by_numpy(self.tape, getattr(ufunc, method), operands, keywords)
        elif method in REDUCTIONS:
            result = REDUCTIONS[method](ufunc, *operands, **keywords)
        elif method != "__call__" or keywords:
            raise NotTraceableError(f"it calls {ufunc.__name__} with {[*keywords] or method}")
        else:
            result = _leader(operands).operate(ufunc.__name__, *operands)
        if isinstance(out, Array) and isinstance(result, Scalar | Array):
            out[...] = result
            return out
        if isinstance(out, np.ndarray) and not out.flags.writeable:
            raise NotTraceableError("it writes to an array that is not its own")
        return result  # `total += term` takes what is returned

    def __array_function__(self, function: Any, kinds: Any, operands: Any, keywords: Any) -> Any:
        given = (operands, [*keywords.values()])
        if function not in REARRANGEMENTS and _all_known(given):
            return _by_numpy(self.tape, function, operands, keywords)
        return _leader(given).call(function, operands, keywords)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        raise NotTraceableError("it hands its numbers to code that needs their values")

    __float__ = __int__ = __index__ = __complex__ = __array__

    def __bool__(self) -> bool:
        raise NotTraceableError("it branches on an array")

    def __round__(self, digits: int = 0) -> Any:
        return np.round(self, digits)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> Any:
        return int(np.prod(self.shape))

    @property
    def T(self) -> Any:
        return np.transpose(self)

    @property
    def real(self) -> Any:
        return self

    @property
    def imag(self) -> Any:
        return np.zeros(self.shape)[()]

    def reshape(self, *shape: Any, **keywords: Any) -> Any:
        return np.reshape(self, shape[0] if len(shape) == 1 else shape, **keywords)

    def transpose(self, *axes: Any) -> Any:
        return np.transpose(self, (axes[0] if len(axes) == 1 else axes) or None)

    def copy(self) -> Any:
        return np.copy(self)

    def flatten(self) -> Any:
        return np.ravel(self).copy()

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        return converted(self, dtype).copy()


def _as_method(function: Any) -> Any:
    return lambda self, *operands, **keywords: function(self, *operands, **keywords)


for _name in _METHODS.split():
    setattr(Traced, _name, _as_method(getattr(np, _name)))


def _arithmetic(operation: str, name: str, *, swapped: bool = False) -> Any:
    """A long Python loop spends its time here, so floats take a short cut."""

    def apply(self: "Scalar", other: Any) -> Any:
        tape, kind = self.tape, type(other)
        if self.kind != "f" or kind not in (Scalar, float, int, np.float64):
            return getattr(np, name)(*((other, self) if swapped else (self, other)))
        theirs = other.id if kind is Scalar else tape.constant(float(other))
        if swapped:
            return Scalar(tape, tape.scalar(operation, theirs, self.id), "f")
        if operation == "/" and self.id & 1 > theirs & 1:
            return UFUNCS[name](self, other)
        return Scalar(tape, tape.scalar(operation, self.id, theirs), "f")

    return apply


class Scalar(Traced):
    """`kind` is that of its dtype: b, i or f. All are held as floats."""

    __slots__ = ("id", "kind", "tape")
    shape = ()

    def __init__(self, tape: Tape, id: int, kind: str) -> None:
        self.tape, self.id, self.kind = tape, id, kind

    __add__ = __iadd__ = _arithmetic("+", "add")
    __sub__ = __isub__ = _arithmetic("-", "subtract")
    __mul__ = __imul__ = _arithmetic("*", "multiply")
    __truediv__ = __itruediv__ = _arithmetic("/", "divide")
    __radd__ = _arithmetic("+", "add", swapped=True)
    __rsub__ = _arithmetic("-", "subtract", swapped=True)
    __rmul__ = _arithmetic("*", "multiply", swapped=True)
    __rtruediv__ = _arithmetic("/", "divide", swapped=True)

    def __pow__(self, other: Any) -> Any:
        return self * self if type(other) is int and other == 2 else np.power(self, other)

    def __bool__(self) -> bool:
        return self.tape.decide(converted(self, bool).id)

    def __getitem__(self, key: Any) -> Any:
        return Array(self.tape, np.array(self.id), self.kind)[key]

    @property
    def dtype(self) -> np.dtype[Any]:
        return _DTYPES[self.kind]

    def item(self) -> "Scalar":
        return self


class Array(Traced):
    """Its views share their ids, so writing to one changes the others, as in NumPy."""

    __slots__ = ("ids", "kind", "tape")

    def __init__(self, tape: Tape, ids: Ids, kind: str) -> None:
        self.tape, self.ids, self.kind = tape, ids, kind

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.ids.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return _DTYPES[self.kind]

    @property
    def is_known(self) -> bool:
        """Whether it holds only constants, as from `np.zeros`."""
        return not self.ids.size or bool(self.ids.flat[0] < 0 and self.ids.max() < 0)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        if not self.is_known:
            return super().__array__()
        return np.asarray(self.tape.values_of(self.ids), dtype or self.dtype)

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator[Any]:
        rows = self.ids.tolist() if self.ndim == 1 else self.ids
        return (wrapped(self.tape, ids, self.kind) for ids in rows)

    def __bool__(self) -> bool:
        return bool(self.item())

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, Array) and key.kind == "b":
            return FUNCTIONS["select"](key, self)
        return wrapped(self.tape, self.ids[key], self.kind)

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(key, Array) and key.kind == "b":
            key, value = ..., FUNCTIONS["place"](self, key, value)
        self.ids[key] = ids_of(self.tape, converted(value, self.dtype))

    def fill(self, value: Any) -> None:
        self[...] = value

    def item(self) -> Any:
        return wrapped(self.tape, self.ids.item(), self.kind)

    def tolist(self) -> list[Any]:
        return [row.tolist() if isinstance(row, Array) else row for row in self]


def wrapped(tape: Tape, ids: Any, kind: str) -> Any:
    if isinstance(ids, np.ndarray) and ids.ndim:
        return Array(tape, ids, kind)
    if ids < 0:
        return _DTYPES[kind].type(tape.values_of(ids))
    return Scalar(tape, int(ids), kind)


def stand_ins(value: Any) -> Iterator[Traced]:
    if isinstance(value, Traced):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from stand_ins(item)


def _has_complex(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_has_complex, value))
    return isinstance(value, complex) or (isinstance(value, np.ndarray) and value.dtype.kind == "c")


def _leader(operands: Any) -> Traced:
    return max(stand_ins(operands), key=lambda value: value.precedence)


def _all_known(operands: Any) -> bool:
    return all(isinstance(value, Array) and value.is_known for value in stand_ins(operands))


def _by_numpy(tape: Tape, function: Any, operands: Any, keywords: Any) -> Any:
    def plain(value: Any) -> Any:
        if type(value) in (list, tuple):
            return type(value)(map(plain, value))
        return np.asarray(value) if isinstance(value, Array) else value

    result = function(*map(plain, operands), **{k: plain(v) for k, v in keywords.items()})
    return writable(tape, result)


def writable(tape: Tape, value: Any) -> Any:
    """An array of floats as one into which stand-ins can be written."""
    if type(value) is np.ndarray and value.dtype == np.float64 and value.ndim:
        return Array(tape, tape.constant_array(value), "f")
    return value


def gathered(value: Any) -> Any:
    """`np.asarray`, which also takes lists that hold stand-ins."""
    if isinstance(value, Traced):
        return value
    if next(stand_ins(value), None) is None:
        return np.asarray(value)
    if all(type(item) is Scalar and item.kind == "f" for item in value):
        return Array(value[0].tape, np.array([item.id for item in value]), "f")
    return np.stack([gathered(item) for item in value])


def kind_of(value: Any) -> str:
    if isinstance(value, Traced):
        return str(value.dtype.kind)  # type: ignore[attr-defined]
    if isinstance(value, int) and not isinstance(value, bool):
        return "i"  # of any size
    return np.asarray(value).dtype.kind.replace("u", "i")


def common_kind(*operands: Any) -> str:
    return max(map(kind_of, operands), key="bif".find)


def ids_of(tape: Tape, value: Any) -> Any:
    if isinstance(value, list | tuple):
        value = gathered(value)
    if isinstance(value, Scalar | Array):
        return value.id if isinstance(value, Scalar) else value.ids
    # pandas and masked arrays have an arithmetic of their own.
    is_plain = isinstance(value, _PLAIN) and not isinstance(value, np.ma.MaskedArray | np.matrix)
    if not is_plain or kind_of(value) not in "bif":
        raise NotTraceableError(f"it mixes its numbers with a {type(value).__name__}")
    return tape.constant_array(np.asarray(value)) if np.ndim(value) else tape.constant(float(value))


def primitive(operation: str, *operands: Any, kind: str = "f") -> Any:
    """Write down one operation of the graph."""
    tape = next(stand_ins(operands)).tape
    ids = [ids_of(tape, operand) for operand in operands]
    if all(type(one) is int for one in ids):
        return Scalar(tape, tape.scalar(operation, *ids), kind)
    return wrapped(tape, tape.elementwise(operation, ids), kind)


def converted(value: Any, dtype: Any) -> Any:
    value, wanted = gathered(value) if isinstance(value, list | tuple) else value, np.dtype(dtype)
    if not isinstance(value, Traced):
        return np.asarray(value).astype(
            wanted, casting="same_kind" if wanted.kind == "f" else "unsafe"
        )[()]
    if wanted == value.dtype:  # type: ignore[attr-defined]
        return value
    if wanted == np.complex128:
        return value + 0j
    if wanted not in _DTYPES.values() or not isinstance(value, Scalar | Array):
        raise NotTraceableError(f"it converts its numbers to {wanted}")
    if wanted.kind == "b":
        return value != 0
    whole = np.trunc(value) if wanted.kind + value.kind == "if" else value
    ids = ids_of(value.tape, whole)
    return wrapped(value.tape, ids if type(ids) is int else ids.copy(), wanted.kind)
