"""Uniform numbers for the loops that draw one for every gene.

The hash of `_random.py` multiplies 64 bits, which vector units before AVX-512 must piece together.
This one has the same form on 32 bits, with the constants of Wellons's hash prospector. The key
enters in two halves, a round apart, so that two streams are not shifts of each other.
"""

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

_HALF, _DOUBLE = ir.IntType(32), ir.DoubleType()


def _bulk_uniform(typing_context: Any, key: Any, index: Any) -> Any:
    """Uniform on [0, 1), in steps of 2**-32. The key comes from `derive`; the index is small."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def stirred(x: Any, shift: int) -> Any:
            return builder.xor(x, builder.lshr(x, _HALF(shift)))

        low, high = (builder.trunc(builder.lshr(args[0], args[0].type(s)), _HALF) for s in (0, 32))
        # Without the first product, draws 256 apart are measurably alike.
        x = builder.add(builder.mul(builder.trunc(args[1], _HALF), _HALF(0x9E3779B9)), low)
        x = builder.mul(stirred(x, 16), _HALF(0x21F0AAAD))
        x = builder.mul(builder.add(stirred(x, 15), high), _HALF(0x735A2D97))
        signed = builder.sitofp(stirred(x, 15), _DOUBLE)
        return builder.fadd(builder.fmul(signed, _DOUBLE(2.0**-32)), _DOUBLE(0.5))

    return types.float64(types.int64, types.int64), emit


bulk_uniform: Any = intrinsic(_bulk_uniform)
