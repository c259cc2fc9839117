"""Tracing functions of the variables and a row: their stand-ins, and the graph that results."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from qcore.expressions import library  # noqa: F401
from qcore.expressions.graph import arrays
from qcore.expressions.graph.nodes import (
    DTYPES,
    FALSE,
    Dim,
    Node,
    NotTraceableError,
    as_dim,
    as_node,
    make,
    number,
    pair,
    symbol,
)
from qcore.expressions.graph.scalars import any_of, apply, cast, clip, where
from qcore.expressions.tracer.calls import dispatch
from qcore.expressions.tracer.context import NotConvergedError, TooManyPassesError, Trace
from qcore.expressions.tracer.indexing import flattened
from qcore.expressions.tracer.interpreter import AlwaysRaisesError
from qcore.expressions.tracer.values import Array, node_of

# What has become of a point. At one that has FAILED, the values are NaN.
EVALUATED, FAILED, ENDLESS, RAISED = range(4)
_LARGEST_ROW = 2**31
_SURE_LENGTH = 16  # that rows have at least so many elements is of no further use


def given(name: str, size: int) -> Node:
    """An array that the caller puts in fixed memory."""
    return make("input", (), name, "f", (size,), key=(name, size))


SLACK = given("slack", 1)


def can_stand_in_for(value: Any) -> bool:
    """Whether it is NumPy data of a dtype that the graph has."""
    is_plain = type(value) is np.ndarray or isinstance(value, np.generic)
    return is_plain and value.dtype == DTYPES.get(value.dtype.kind)


def as_floats(table: Any) -> Any:
    """A table with a row for each problem, as a trace reads it: integers keep their bits."""
    flat = np.ascontiguousarray(table.reshape(len(table), math.prod(table.shape[1:])))
    return flat.astype(np.float64) if flat.dtype.kind == "b" else flat.view(np.float64)


@dataclasses.dataclass(frozen=True)
class Lengths:
    """What is assumed of rows whose lengths differ. It is coarse, so that tables share code."""

    least: int
    most: int

    @classmethod
    def of(cls, lengths: Any) -> "Lengths":
        least = min(int(np.min(lengths)), _SURE_LENGTH)
        return cls(
            least and 2 ** (least.bit_length() - 1),
            2 ** max(int(np.max(lengths)) - 1, 1).bit_length(),
        )


class Recording:
    """Ask for the stand-ins, in the order that a row holds them; then `follow` each function."""

    def __init__(self, count: int, *, as_numbers: bool = False) -> None:
        is_few = as_numbers or count <= arrays.SMALL
        self.variables = (
            [symbol(f"x{j}") for j in range(count)] if is_few else [symbol("x", "f", (count,))]
        )
        self._trace = Trace(dispatch, arrays.read(SLACK, arrays.ORIGIN))
        self._row, self._offset = given("row", _LARGEST_ROW), number(0)
        self._shared, self.shared = given("shared", _LARGEST_ROW), list[Any]()

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Stand-ins can be worked on only within this."""
        with self._trace.running(), np.errstate(all="ignore"):
            try:
                yield
            except AlwaysRaisesError:
                raise NotTraceableError("it always raises an exception") from None
            except NotTraceableError:
                raise
            except Exception as error:
                raise NotTraceableError(f"it raises {type(error).__name__}: {error}") from error

    def x(self) -> Array:
        """The variables. A function may overwrite its copy."""
        first = self.variables[0]
        return Array(first if first.shape else arrays.stack(self.variables, (len(self.variables),)))

    @property
    def row_size(self) -> Node:
        return self._offset

    def length(self, lengths: Lengths) -> Dim:
        """The row holds one number here: the length of arrays that follow."""
        self._offset += 1
        return as_dim(
            clip(cast(arrays.read(self._row, self._offset - 1), "i"), lengths.least, lengths.most)
        )

    def own(self, example: Any, length: Dim | None = None) -> Array:
        """A stand-in for data like these in the row, perhaps with another first length."""
        shape = example.shape if length is None else (length, *example.shape[1:])
        array, size = _array_at(self._row, self._offset, shape, example.dtype.kind)
        self._offset += size
        return array

    def common(self, value: Any) -> Array:
        """A stand-in for data that all rows share."""
        offset = number(sum(part.size for part in self.shared))
        self.shared.append(as_floats(np.asarray(value)[None])[0])
        return _array_at(self._shared, offset, value.shape, value.dtype.kind)[0]

    def follow(self, function: Callable[..., Any], *args: Any) -> Any:
        return self._trace.call(function, args, {})

    def outcome(self) -> Node:
        """The first exception that Python would raise decides."""
        outcome = number(EVALUATED)
        for kind, test in reversed(self._trace.failures.items()):
            own = ENDLESS if kind is TooManyPassesError else FAILED if _is_failure(kind) else RAISED
            outcome = where(test, own, outcome)
        return cast(outcome, "f")

    def unless_failed(self, values: Node) -> Node:
        """NaN where a factorisation or a solver has failed."""
        tests = (test for kind, test in self._trace.failures.items() if _is_failure(kind))
        if (failed := any_of(tests)) is FALSE:
            return values
        return arrays.mapped(lambda value: where(failed, math.nan, value), values.shape, values)


def _is_failure(kind: type[BaseException]) -> bool:
    return issubclass(kind, np.linalg.LinAlgError | NotConvergedError)


def _array_at(source: Node, offset: Node, shape: Sequence[Dim], kind: str) -> tuple[Array, Node]:
    """And how many numbers it takes up."""
    width = 2 if kind == "c" else 1

    def element(*at: Node) -> Node:
        place = arrays.ORIGIN
        for position, length in zip(at, shape, strict=True):
            place = place * as_node(length) + position
        parts = [arrays.read(source, offset + place * width + k) for k in range(width)]
        return (
            pair(*parts)
            if kind == "c"
            else apply("bits", *parts)
            if kind == "i"
            else cast(parts[0], kind)
        )

    size = number(width)
    for length in shape:
        size *= as_node(length)
    return Array(arrays.tabulate(tuple(shape), element), is_writable=False), size


def real_vector(value: Any) -> Node:
    """What a function has returned, flattened."""
    node = node_of(value)
    if node.dtype == "c":
        raise NotTraceableError("it returns complex numbers")
    if arrays.size_of(node.shape) == math.inf:
        raise NotTraceableError("it returns an array whose length is not known until the run")
    return flattened(arrays.converted(node, "f"))
