"""Choosing a few places at random, without a draw for each of the many."""

import math

import numpy as np

from qcore.compiling.arrays import IntVector
from qcore.compiling.flags import compiled
from qcore.kernels._blocks import scratch
from qcore.kernels._bulk_random import fill_draws
from qcore.kernels._elementary import log_normal_range
from qcore.kernels._lanes import Lanes
from qcore.kernels._lanewise import lanewise

_BATCH = 8  # gaps that are drawn together


@compiled
def pick_places(size: int, probability: float, key: int, places: IntVector) -> int:
    """Write each number under `size` with that probability, in order, and return their count."""
    if not probability > 0.0:
        return 0
    draws, gaps = scratch(np.int32)[:_BATCH], scratch(np.float64)[:_BATCH]
    leap, place, count = 1.0 / math.log1p(-probability), -1, 0
    while True:
        fill_draws(draws, key, count)
        _geometric((gaps,), (draws, leap, size))
        for gap in gaps:
            place += 1 + int(gap)
            if place >= size:
                return count
            places[count] = place
            count += 1


@lanewise(_BATCH)
def _geometric(draw: Lanes, leap: Lanes, most: Lanes) -> tuple[Lanes]:
    gap = leap * log_normal_range(draw + (2.0**31 + 0.5), -32.0)
    return ((gap < most).choose(gap, most),)
