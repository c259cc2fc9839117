"""Uniform numbers for the loops that draw one for every gene.

The hash of `_random.py` multiplies 64 bits, which vector units before AVX-512 must piece together.
This one has the same form on 32 bits, with the constants of Wellons's hash prospector. The key
enters in two halves, a round apart, so that two streams are not shifts of each other.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from qcore.compiling.flags import inlined
from qcore.kernels._elementary import BIAS, FRACTION
from qcore.kernels._lanes import Lanes

Draws = NDArray[np.int32]

STEP = 2.0**-32
"""A draw times this is uniform on [-1/2, 1/2)."""

_HALF = ir.IntType(32)
_STRIDE = 0x9E3779B9  # between counters; with 1, draws 256 apart are measurably alike
# (m - 1) ln 2 - ln m in m, from 1 to 2
_LOG_BELOW_CHORD = (1.23929601, -2.80575957, 2.41899948, -1.10173963, 0.27900102, -0.02980877)


def _emit_hash(typing_context: Any, key: Any, counter: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def stirred(x: Any, shift: int) -> Any:
            return builder.xor(x, builder.lshr(x, _HALF(shift)))

        high = builder.trunc(builder.lshr(args[0], args[0].type(32)), _HALF)
        x = builder.mul(stirred(builder.trunc(args[1], _HALF), 16), _HALF(0x21F0AAAD))
        x = builder.mul(builder.add(stirred(x, 15), high), _HALF(0x735A2D97))
        return stirred(x, 15)

    return types.int32(types.int64, types.int64), emit


_hash: Any = intrinsic(_emit_hash)


@inlined
def bulk_uniform(key: int, index: int) -> float:
    """Uniform on [0, 1), in steps of 2**-32. The key comes from `derive`; the index is small."""
    return float(_hash(key, key + np.int64(index) * _STRIDE)) * STEP + 0.5


@inlined
def fill_draws(draws: Draws, key: int, first: int) -> None:
    """The numbers of `bulk_uniform` from the index `first`, as the integers that they come from.

    A loop of their own has twice the lanes of a loop over floats, and one product fewer.
    """
    counter = key + first * _STRIDE
    for k in range(draws.size):
        draws[k] = _hash(key, counter)
        counter += _STRIDE


def as_uniform(draw: Lanes) -> Lanes:
    return draw.fma(STEP, 0.5)


def as_laplace(draw: Lanes) -> Lanes:
    """± ln(1/u), to 2e-5, which is enough to shape a random number."""
    bits, one = (draw + 0.5).bits(), BIAS << 52  # symmetric, and never zero
    # The bits of a float, read as a number, are the chords of its logarithm between powers of two.
    chords, slope = (bits >> 11 | one).floats(), -(2**11) * math.log(2.0)
    constant, *rest = _LOG_BELOW_CHORD
    constant += (BIAS + 31) * math.log(2.0) - slope
    size = chords.fma(slope, (bits & FRACTION | one).floats().polynomial((constant, *rest)))
    signed: Lanes = size.bits() ^ bits & -(2**63)
    return signed.floats()
