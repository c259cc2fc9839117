"""Single machine instructions that Python cannot spell. They exist only in compiled code."""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import intrinsic

from qcore.kernels._lanes import FLOAT, WORD, Lanes, declare


def _call(builder: Any, name: str, *args: Any) -> Any:
    kind = args[0].type
    return builder.call(declare(builder.module, name, kind, [kind] * len(args)), args)


def _unpacked(builder: Any, items: Any) -> list[Any]:
    return [builder.extract_value(items, k) for k in range(len(items.type))]


def on_floats(formula: Callable[..., Lanes]) -> Any:
    """Make a formula on `Lanes` a function of a tuple of floats."""

    def define(typing_context: Any, operands: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return formula(*(Lanes(builder, x) for x in _unpacked(builder, args[0]))).value

        return types.float64(operands), emit

    return intrinsic(define)


def _fma(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, rounded once."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, "llvm.fma.f64", *args)

    return types.float64(types.float64, types.float64, types.float64), emit


def _polynomial(typing_context: Any, x: Any, coefficients: Any) -> Any:
    """Horner's rule over a tuple of floats, the constant term first."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        *lower, total = _unpacked(builder, args[1])
        for coefficient in reversed(lower):
            total = _call(builder, "llvm.fma.f64", total, args[0], coefficient)
        return total

    return types.float64(types.float64, coefficients), emit


def _nearest(typing_context: Any, x: Any) -> Any:
    """The nearest whole number, as a float."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, "llvm.rint.f64", *args)

    return types.float64(types.float64), emit


def _choose(typing_context: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """A choice between floats with no branch, for a condition that cannot be predicted."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        chosen = builder.select(*args)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return types.float64(types.boolean, types.float64, types.float64), emit


def _bits_of(typing_context: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], WORD)

    return types.int64(types.float64), emit


def _float_of(typing_context: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], FLOAT)

    return types.float64(types.int64), emit


def _bit_window(typing_context: Any, words: Any, position: Any) -> Any:
    """192 bits from `position` (under 1024) of 19 words, as four whole floats of 48 bits.

    A barrel shifter made of selects: unlike a table look-up, it vectorises without gathers.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        row, start = _unpacked(builder, args[0]), args[1]
        for step in (8, 4, 2, 1):
            skips = builder.icmp_unsigned("!=", builder.and_(start, WORD(64 * step)), WORD(0))
            row = [builder.select(skips, far, near) for near, far in zip(row, row[step:])]  # noqa: B905

        def joined(high: Any, low: Any, shift: Any) -> Any:
            return _call(builder, "llvm.fshl.i64", high, low, shift)

        a, b, c = (joined(row[k], row[k + 1], start) for k in range(3))
        tops = a, joined(a, b, WORD(48)), joined(b, c, WORD(32)), builder.shl(c, WORD(16))
        pieces = [builder.uitofp(builder.lshr(top, WORD(16)), FLOAT) for top in tops]
        return context.make_tuple(builder, signature.return_type, pieces)

    return types.UniTuple(types.float64, 4)(words, types.int64), emit


fma: Any = intrinsic(_fma)
polynomial: Any = intrinsic(_polynomial)
nearest: Any = intrinsic(_nearest)
choose: Any = intrinsic(_choose)
bits_of: Any = intrinsic(_bits_of)
float_of: Any = intrinsic(_float_of)
bit_window: Any = intrinsic(_bit_window)
