"""Clipping a point to its box, in vector lanes.

The lanes are spelt out, since LLVM's own loop spends most of a short point on checks and tails.
"""

from typing import Any

from numba import types

from qcore.compiling.arrays import Vector
from qcore.compiling.flags import lowered_by
from qcore.compiling.numba_internals import cgutils
from qcore.kernels._lanes import FLOAT, WORD, Lanes, widened

_WIDTHS = 8, 4, 2, 1  # each takes what the last has left


def _emit_clip_into(typing_context: Any, point: Any, x: Any, low: Any, high: Any) -> Any:
    kinds = point, x, low, high

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pairs = zip(kinds, args, strict=True)
        arrays = [context.make_array(kind)(context, builder, array) for kind, array in pairs]
        done = WORD(0)
        for width in _WIDTHS:
            end, pack = builder.and_(arrays[0].nitems, WORD(-width)), widened(FLOAT, width)
            with cgutils.for_range_slice(builder, done, end, WORD(width)) as (j, _):
                into, *sources = (
                    builder.bitcast(builder.gep(array.data, [j]), pack.as_pointer())
                    for array in arrays
                )
                value, low, high = (Lanes(builder, builder.load(s, align=8)) for s in sources)
                above = (value > low).choose(value, low)
                builder.store((above < high).choose(above, high).value, into, align=8)
            done = end

    return types.none(*kinds), emit


@lowered_by(_emit_clip_into)
def clip_into(point: Vector, x: Vector, low: Vector, high: Vector) -> None:
    """Fill `point` with `x`, held within the box. NaN becomes `low`."""
    raise TypeError("only compiled code has lanes")
