"""Loops over arrays whose body is a formula on `Lanes`. For compiled code only.

LLVM takes a long body one vector at a time, so that each instruction waits for the one before, and
it turns choices into masked loads. Here the width is spelt out, and several vectors overlap.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from qcore.compiling.numba_internals import cgutils
from qcore.kernels._lanes import FLOAT, Lanes, widened

Formula = Callable[..., Sequence[Lanes]]


def _place(context: Any, builder: Any, kind: Any, array: Any, index: Any, width: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    pack = widened(context.get_data_type(kind.dtype), width)
    return builder.bitcast(builder.gep(data, [index]), pack.as_pointer())


def _read(context: Any, builder: Any, kind: Any, given: Any, index: Any, width: int) -> Lanes:
    if not isinstance(kind, types.Array):
        return Lanes(builder, context.cast(builder, given, kind, types.float64)).spread(width)
    pack = builder.load(_place(context, builder, kind, given, index, width), align=1)
    if kind.dtype == types.uint8:
        return Lanes(builder, builder.icmp_unsigned("!=", pack, pack.type(None)))
    is_float = kind.dtype == types.float64
    return Lanes(builder, pack if is_float else builder.sitofp(pack, widened(FLOAT, width)))


def _write(context: Any, builder: Any, kind: Any, array: Any, index: Any, result: Lanes) -> None:
    pack = result.value
    if kind.dtype == types.uint8:
        pack = builder.zext(pack, widened(ir.IntType(8), result.width))
    builder.store(pack, _place(context, builder, kind, array, index, result.width), align=1)


def lanewise(width: int) -> Callable[[Formula], Any]:
    """Make a formula a function of two tuples: the flat arrays for its results, and its arguments.

    An argument is a number, or a flat array at least as long as the first result. An array may be
    in both tuples. Bytes stand for truth values, and other integers are read as floats.
    """

    def decorate(formula: Formula) -> Any:
        def define(typing_context: Any, results: Any, arguments: Any) -> Any:
            def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
                into, given = (cgutils.unpack_tuple(builder, items) for items in args)
                size = context.make_array(results[0])(context, builder, into[0]).nitems
                done, left = size.type(0), size
                for lanes in (width, 1):
                    packs = builder.udiv(left, size.type(lanes))
                    with cgutils.for_range(builder, packs) as loop:
                        index = builder.add(done, builder.mul(loop.index, size.type(lanes)))
                        pairs = zip(arguments, given, strict=True)
                        values = formula(
                            *(_read(context, builder, *p, index, lanes) for p in pairs)
                        )
                        for kind, array, value in zip(results, into, values, strict=True):
                            _write(context, builder, kind, array, index, value)
                    left = builder.urem(size, size.type(lanes))
                    done = builder.sub(size, left)

            return types.none(results, arguments), emit

        return intrinsic(define)

    return decorate
