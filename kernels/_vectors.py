"""Sums over vectors, eight lanes at a time.

LLVM may not reorder a sum without `fastmath`, so the lanes are spelt out. The order is fixed, which
gives the same bits on every processor. Lengths must be multiples of `LANES`.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from qcore.compiling.numba_internals import cgutils

LANES = 8

_PACK = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


def padded(length: int) -> int:
    return -(-length // LANES) * LANES


def _pack_pointers(context: Any, builder: Any, kinds: Any, arrays: Any) -> list[Any]:
    return [
        builder.bitcast(context.make_array(kind)(context, builder, array).data, _PACK.as_pointer())
        for kind, array in zip(kinds, arrays, strict=True)
    ]


def _each_pack(builder: Any, length: Any) -> Any:
    return cgutils.for_range(builder, builder.lshr(length, length.type(LANES.bit_length() - 1)))


def _load(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.load(builder.gep(pointer, [index]), align=8)


def _fma(builder: Any, *packs: Any) -> Any:
    kind = ir.FunctionType(_PACK, [_PACK] * 3)
    name = f"llvm.fma.v{LANES}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), packs)


def _shuffle(builder: Any, pack: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(pack, pack, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


def _dot(typing_context: Any, a: Any, b: Any, length: Any) -> Any:
    """The sum of a[i] * b[i] over the first `length` elements."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = _pack_pointers(context, builder, (a, b), args[:2])
        sums = cgutils.alloca_once(builder, _PACK)
        builder.store(_PACK([0.0] * LANES), sums)
        with _each_pack(builder, args[2]) as loop:
            factors = [_load(builder, pointer, loop.index) for pointer in pointers]
            builder.store(_fma(builder, *factors, builder.load(sums)), sums)
        total, width = builder.load(sums), LANES
        while width := width // 2:
            halves = (_shuffle(builder, total, [*range(k, k + width)]) for k in (0, width))
            total = builder.fadd(*halves)
        return builder.extract_element(total, _INDEX(0))

    return types.float64(a, b, types.int64), emit


def _add_multiple(typing_context: Any, out: Any, a: Any, factor: Any, b: Any, length: Any) -> Any:
    """out = a + factor * b over the first `length` elements; `out` may be `a` or `b`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        into, *pointers = _pack_pointers(context, builder, (out, a, b), (args[0], args[1], args[3]))
        first_lane = builder.insert_element(_PACK(None), args[2], _INDEX(0))
        factors = _shuffle(builder, first_lane, [0] * LANES)
        with _each_pack(builder, args[4]) as loop:
            base, term = (_load(builder, pointer, loop.index) for pointer in pointers)
            result = _fma(builder, factors, term, base)
            builder.store(result, builder.gep(into, [loop.index]), align=8)

    return types.none(out, a, types.float64, b, types.int64), emit


dot: Any = intrinsic(_dot)
add_multiple: Any = intrinsic(_add_multiple)
