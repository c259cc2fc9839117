"""Packing digits, which are stored a byte each, into machine words. For compiled code only."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from qcore.compiling.numba_internals import cgutils

WORD_BITS = 32
"""What each function returns: 32 bits, or 16 bases. The caller sees that as many bytes exist."""

_BYTE, _WHOLE = ir.IntType(8), ir.IntType(64)


def _load(context: Any, builder: Any, kind: Any, array: Any, start: Any, count: int) -> Any:
    place = builder.gep(context.make_array(kind)(context, builder, array).data, [start])
    return builder.load(builder.bitcast(place, ir.VectorType(_BYTE, count).as_pointer()), align=1)


def _reversed(builder: Any, vector: Any) -> Any:
    count = vector.type.count
    order = ir.Constant(ir.VectorType(ir.IntType(32), count), [*range(count)][::-1])
    return builder.shuffle_vector(vector, vector, order)


def _lowest_bits(builder: Any, vector: Any) -> Any:
    bits = builder.trunc(vector, ir.VectorType(ir.IntType(1), WORD_BITS))
    return builder.zext(builder.bitcast(bits, ir.IntType(WORD_BITS)), _WHOLE)


def _packed_bits(typing_context: Any, bits: Any, start: Any) -> Any:
    """The bits from `start` as a number, the first being the highest."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        loaded = _load(context, builder, bits, args[0], args[1], WORD_BITS)
        return _lowest_bits(builder, _reversed(builder, loaded))

    return types.int64(bits, types.int64), emit


def _packed_bases(typing_context: Any, bases: Any, start: Any) -> Any:
    """The bases from `start` as a number of two bits each, the first being the highest."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        count = WORD_BITS // 2
        pairs = ir.VectorType(ir.IntType(16), count)
        loaded = _load(context, builder, bases, args[0], args[1], count)
        wide = builder.zext(_reversed(builder, loaded), pairs)
        spread = builder.or_(wide, builder.shl(wide, pairs([7] * count)))  # a byte for each bit
        return _lowest_bits(builder, builder.bitcast(spread, ir.VectorType(_BYTE, WORD_BITS)))

    return types.int64(bases, types.int64), emit


def _differing_bits(typing_context: Any, one: Any, other: Any, start: Any) -> Any:
    """A number whose bit k is set if the two strings differ at `start + k`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = _load(context, builder, one, args[0], args[2], WORD_BITS)
        second = _load(context, builder, other, args[1], args[2], WORD_BITS)
        return _lowest_bits(builder, builder.xor(first, second))

    return types.int64(one, other, types.int64), emit


def _lowest_set_bit(typing_context: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.false_bit)

    return types.int64(types.int64), emit


def _prefetch(typing_context: Any, digits: Any, index: Any) -> Any:
    """Ask for a digit to be brought into the cache. It may lie past the end: nothing is read."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place = builder.gep(context.make_array(digits)(context, builder, args[0]).data, [args[1]])
        hints = [ir.IntType(32)(k) for k in (0, 3, 1)]  # to be read, kept near, and data
        kind = ir.FunctionType(ir.VoidType(), [place.type, *(hint.type for hint in hints)])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, *hints])

    return types.none(digits, types.int64), emit


packed_bits: Any = intrinsic(_packed_bits)
packed_bases: Any = intrinsic(_packed_bases)
differing_bits: Any = intrinsic(_differing_bits)
lowest_set_bit: Any = intrinsic(_lowest_set_bit)
prefetch: Any = intrinsic(_prefetch)
