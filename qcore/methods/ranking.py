"""The order of points, as one integer each."""

import numpy as np

from qcore.compiling.flags import inlined
from qcore.methods.protocol import WORST_RANK

_MAGNITUDE = 2**63 - 1
_RANK_OF_INFINITY = 0x7FF0000000000000
# The 2**52 codes above infinity's are enough for a violation without its last 11 bits.
_VIOLATION_SHIFT = 11


@inlined
def _bits(value: float) -> int:
    return np.float64(value).view(np.int64)  # type: ignore[return-value]


@inlined
def rank_of(value: float, violation: float, tolerance: float) -> int:
    """One integer that sorts feasible points by value, then the rest by violation, then NaN."""
    if value != value:
        return WORST_RANK
    if violation > tolerance:
        return _RANK_OF_INFINITY + 1 + (_bits(violation) >> _VIOLATION_SHIFT)
    bits = _bits(value)
    return bits if bits >= 0 else -(bits & _MAGNITUDE)
