"""A smooth map from the whole line onto [0, 1], so that an unbounded search may run in a box.

It is the identity but near the ends, where it turns back on a parabola. A minimum on a bound so
becomes an ordinary one, and no penalty is needed.
"""

import math

from qcore.compiling.flags import inlined
from qcore.kernels._instructions import nearest

_MARGIN = 0.05  # the share of the box, at each end, that is curved


@inlined
def fold(position: float) -> float:
    if _MARGIN <= position <= 1.0 - _MARGIN:
        return position
    period = 2.0 + 4.0 * _MARGIN
    above: float = abs(position + _MARGIN - period * nearest((position + _MARGIN) / period))
    below = 0.5 * period - above
    if above < 2.0 * _MARGIN:
        return above * above / (4.0 * _MARGIN)
    if below < 2.0 * _MARGIN:
        return 1.0 - below * below / (4.0 * _MARGIN)
    return above - _MARGIN


@inlined
def unfold(share: float) -> float:
    if share < _MARGIN:
        return math.sqrt(4.0 * _MARGIN * abs(share)) - _MARGIN
    if share > 1.0 - _MARGIN:
        return 1.0 + _MARGIN - math.sqrt(4.0 * _MARGIN * abs(1.0 - share))
    return share
