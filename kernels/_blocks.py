"""Cutting an array into blocks that fit the first cache.

A kernel's threads take whole blocks, and its inner loops run over a block's flat buffer, so that
short rows leave no scalar tail.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from qcore.compiling.array_code import borrowed_array
from qcore.compiling.flags import inlined, lowered_by
from qcore.compiling.numba_internals import cgutils

BLOCK = 1024  # elements


@inlined
def count_blocks(size: int, length: int) -> int:
    return (size + length - 1) // length


@inlined
def rows_in_block(genes: int) -> int:
    return max(1, BLOCK // max(genes, 1))


@inlined
def span(block: int, length: int, size: int) -> tuple[int, int]:
    """Where a block starts and ends. A parallel loop's index is unsigned, hence the cast."""
    first = np.int64(block) * length
    return first, min(first + length, size)  # type: ignore[return-value]


@inlined
def row_blocks(matrix: NDArray[Any]) -> int:
    return count_blocks(matrix.shape[0], rows_in_block(matrix.shape[1]))


@inlined
def rows_of(block: int, matrix: NDArray[Any]) -> tuple[int, int]:
    """The first row of one of a matrix's `row_blocks`, and the row after its last."""
    return span(block, rows_in_block(matrix.shape[1]), matrix.shape[0])


def as_flat(*arrays: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    """Flat views, so that one build of a kernel serves every number of dimensions."""
    return tuple(np.asarray(array).reshape(-1) for array in arrays)


def _emit_as_row(typing_context: Any, array: Any) -> Any:
    if not (isinstance(array, types.Array) and array.layout == "C"):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        given = context.make_array(array)(context, builder, args[0])
        shape = [cgutils.intp_t(1), given.nitems]
        return borrowed_array(context, builder, signature.return_type, given.data, shape)

    return array.copy(ndim=2)(array), emit


@lowered_by(_emit_as_row)
def as_row(array: NDArray[Any]) -> NDArray[Any]:
    """A C-contiguous array as a matrix of one row, which a kernel runs through with no tails."""
    return array.reshape(1, -1)


def _emit_part(typing_context: Any, array: Any, first: Any, count: Any) -> Any:
    if not (isinstance(array, types.Array) and array.layout == "C"):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])
        return borrowed_array(context, builder, signature.return_type, data, [args[2]])

    return array.copy(ndim=1)(array, types.int64, types.int64), emit


@lowered_by(_emit_part)
def part(array: NDArray[Any], first: int, count: int) -> NDArray[Any]:
    """A slice of the flat array, without the checks that would outweigh a short loop over it."""
    return array.reshape(-1)[first : first + count]


def _emit_scratch(typing_context: Any, dtype: Any) -> Any:
    """An array of `BLOCK` elements on the stack, since a kernel may not allocate."""
    kind = types.Array(dtype.instance_type, 1, "C")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = cgutils.alloca_once(builder, context.get_data_type(kind.dtype), size=BLOCK)
        return borrowed_array(context, builder, kind, data, [cgutils.intp_t(BLOCK)])

    return kind(dtype), emit


scratch: Any = intrinsic(_emit_scratch)
