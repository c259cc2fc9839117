"""Counter-based random numbers: each is a pure function of a key and an index.

They vectorise, and do not depend on the thread. The hash is SplitMix64 (Steele, Lea and Flood 2014).
Keys are int64, so that they mix with indices without being promoted to floats.
"""

import math

import numpy as np

from qcore.kernels._compile import inlined

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
_MIX_2 = np.uint64(0x94D049BB133111EB)


@inlined
def derive(key: int, index: int) -> int:
    """64 random bits, which also serve as the key of an independent stream."""
    z = np.uint64(key) + (np.uint64(index) + np.uint64(1)) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * _MIX_1
    z = (z ^ (z >> np.uint64(27))) * _MIX_2
    return np.int64(z ^ (z >> np.uint64(31)))  # type: ignore[return-value]


@inlined
def uniform(key: int, index: int) -> float:
    """Uniform on [0, 1)."""
    return (derive(key, index) & (2**53 - 1)) * 2.0**-53


@inlined
def below(key: int, index: int, count: int) -> int:
    """Uniform on 0, ..., count - 1."""
    return int(uniform(key, index) * count)


@inlined
def normal(key: int, index: int) -> float:
    """Standard normal."""
    radius = math.sqrt(-2.0 * math.log(1.0 - uniform(key, index)))
    return radius * math.cos(2.0 * math.pi * uniform(~key, index))
