"""Array types, and the array operations that compiled code needs without allocating."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from qcore.compiling.array_code import borrowed_array, member
from qcore.compiling.flags import inlined, lowered_by
from qcore.compiling.numba_internals import cgutils


class Layout(NamedTuple):
    dtype: type
    ndim: int


Vector = Annotated[NDArray[np.float64], Layout(np.float64, 1)]
Matrix = Annotated[NDArray[np.float64], Layout(np.float64, 2)]
Cube = Annotated[NDArray[np.float64], Layout(np.float64, 3)]
IntVector = Annotated[NDArray[np.int64], Layout(np.int64, 1)]
IntMatrix = Annotated[NDArray[np.int64], Layout(np.int64, 2)]
ByteVector = Annotated[NDArray[np.uint8], Layout(np.uint8, 1)]
ByteMatrix = Annotated[NDArray[np.uint8], Layout(np.uint8, 2)]
BoolVector = Annotated[NDArray[np.bool_], Layout(np.bool_, 1)]


def _contiguous(*kinds: Any) -> bool:
    return all(isinstance(kind, types.Array) and kind.layout == "C" for kind in kinds)


def _emit_flat(typing_context: Any, array: Any) -> Any:
    if not _contiguous(array):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data, size = (member(context, builder, array, args[0], k) for k in ("data", "nitems"))
        return borrowed_array(context, builder, signature.return_type, data, [size])

    return array.copy(ndim=1)(array), emit


@lowered_by(_emit_flat)
def flat(array: NDArray[Any]) -> NDArray[Any]:
    """A one-dimensional view of a C-contiguous array; it does not keep the array alive."""
    return array.reshape(-1)


def _emit_copy(typing_context: Any, target: Any, source: Any) -> Any:
    if not (_contiguous(target, source) and target.dtype == source.dtype and target.mutable):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        into, size, itemsize = (
            member(context, builder, target, args[0], k) for k in ("data", "nitems", "itemsize")
        )
        origin = member(context, builder, source, args[1], "data")
        cgutils.raw_memmove(builder, into, origin, size, itemsize)

    return types.none(target, source), emit


@lowered_by(_emit_copy)
def copy(target: NDArray[Any], source: NDArray[Any]) -> None:
    """Fill all of `target` from the start of `source`: C-contiguous arrays of one dtype."""
    target.reshape(-1)[:] = source.reshape(-1)[: target.size]


@inlined
def fill(target: NDArray[Any], value: Any) -> None:
    """Set every element of a C-contiguous array."""
    elements = flat(target)
    for i in range(elements.size):
        elements[i] = value
