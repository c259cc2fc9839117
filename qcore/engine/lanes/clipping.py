"""Clipping a point to its box, in vector lanes.

The lanes are spelt out, since LLVM's own loop spends most of a short point on checks and tails.
"""

from typing import Any

from numba import types

from qcore.compiling.arrays import Vector
from qcore.compiling.flags import lowered_by
from qcore.compiling.numba_internals import cgutils
from qcore.kernels._lanes import FLOAT, WORD, Lanes, widened

_WIDTH, _TAILS = 8, (4, 2, 1)  # a cache line at a time, and then what is left


def _emit_clip_into(typing_context: Any, point: Any, x: Any, low: Any, high: Any) -> Any:
    kinds = point, x, low, high

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pairs = zip(kinds, args, strict=True)
        arrays = [context.make_array(kind)(context, builder, array) for kind, array in pairs]
        size = arrays[0].nitems

        def clip(j: Any, width: int) -> None:
            pack = widened(FLOAT, width).as_pointer()
            into, *sources = (builder.bitcast(builder.gep(a.data, [j]), pack) for a in arrays)
            value, low, high = (Lanes(builder, builder.load(s, align=8)) for s in sources)
            above = (value > low).choose(value, low)
            builder.store((above < high).choose(above, high).value, into, align=8)

        with cgutils.for_range(builder, builder.udiv(size, WORD(_WIDTH))) as loop:
            clip(builder.mul(loop.index, WORD(_WIDTH)), _WIDTH)
        for width in _TAILS:
            with builder.if_then(cgutils.is_not_null(builder, builder.and_(size, WORD(width)))):
                clip(builder.and_(size, WORD(-2 * width)), width)

    return types.none(*kinds), emit


@lowered_by(_emit_clip_into)
def clip_into(point: Vector, x: Vector, low: Vector, high: Vector) -> None:
    """Fill `point` with `x`, held within the box. NaN becomes `low`."""
    raise TypeError("only compiled code has lanes")
