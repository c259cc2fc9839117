"""Counter-based random numbers: each is a pure function of a key and an index.

They vectorise, and do not depend on the thread. The hash is SplitMix64 (Steele et al. 2014).
Keys are int64, so that they mix with indices without being promoted to floats.
"""

import math

import numpy as np

from qcore.compiling.arrays import Vector
from qcore.compiling.flags import inlined
from qcore.kernels._instructions import float_of
from qcore.kernels._math import log_normal_range, sincos_near

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
_MIX_2 = np.uint64(0x94D049BB133111EB)

_BITS_OF_ONE = 1023 << 52
_FRACTION = 2**52 - 1
_FIRST_32_OF_FRACTION = 2**52 - 2**20
_FIRST_40_OF_FRACTION = 2**52 - 2**12


@inlined
def derive(key: int, index: int) -> int:
    """64 random bits, which also serve as the key of an independent stream."""
    z = np.uint64(key) + (np.uint64(index) + np.uint64(1)) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * _MIX_1
    z = (z ^ (z >> np.uint64(27))) * _MIX_2
    return np.int64(z ^ (z >> np.uint64(31)))  # type: ignore[return-value]


@inlined
def advanced(key: int) -> int:
    """The key whose index 0 is this one's index 1.

    Stepping the key spares a loop one multiplication of three, which is slow without AVX-512.
    """
    return np.int64(np.uint64(key) + _GOLDEN)  # type: ignore[return-value]


@inlined
def uniform(key: int, index: int) -> float:
    """Uniform on [0, 1)."""
    return (derive(key, index) & (2**53 - 1)) * 2.0**-53


@inlined
def below(key: int, index: int, count: int) -> int:
    """Uniform on 0, ..., count - 1."""
    return int(uniform(key, index) * count)


@inlined
def uniform_pair(key: int, index: int) -> tuple[float, float]:
    """Two independent uniforms on [0, 1), of 32 bits each, from one hash."""
    bits = derive(key, index)
    high, low = bits >> 12 & _FIRST_32_OF_FRACTION, bits << 20 & _FIRST_32_OF_FRACTION
    return float_of(high | _BITS_OF_ONE) - 1.0, float_of(low | _BITS_OF_ONE) - 1.0


@inlined
def fill_uniform(out: Vector, key: int) -> None:
    """Uniforms of 32 bits. Each hash gives one to either half."""
    pairs = (out.size + 1) // 2
    front, back = out[: out.size - pairs], out[out.size - pairs :]
    for k in range(front.size):
        front[k], back[k] = uniform_pair(key, 0)
        key = advanced(key)
    if out.size % 2:
        back[front.size] = uniform(key, 0)


@inlined
def normal_pair(key: int, index: int) -> tuple[float, float]:
    """Two independent standard normals, by Box and Muller: 40 bits of radius and 24 of angle."""
    bits = derive(key, index)
    # The half steps keep the logarithm finite, and both results off zero.
    level = float_of(bits >> 12 & _FIRST_40_OF_FRACTION | _BITS_OF_ONE) - (1.0 - 2.0**-41)
    turn = float_of(bits << 28 & _FRACTION | _BITS_OF_ONE) - (1.5 - 2.0**-25)
    radius = math.sqrt(-2.0 * log_normal_range(level, 0.0))
    sine, cosine = sincos_near(2.0 * math.pi * turn)
    return radius * cosine, radius * sine


@inlined
def normal(key: int, index: int) -> float:
    """Standard normal."""
    return normal_pair(key, index)[0]
