"""Picking one point of a front by weights."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.engine.problem.checks import Floats, real_array
from qcore.spelling import nearest_name

_TIE_BREAK = 1e-9  # of the sum of the shortfalls, which decides where the largest are equal


def shortfalls(fun: Floats, maximize: tuple[bool, ...]) -> Floats:
    """For `(..., k, m)` values: 0 at each objective's best of the k, and 1 at its worst."""
    halves = np.where(maximize, -0.5, 0.5) * fun  # so that no range overflows
    above = halves - np.fmin.reduce(halves, axis=-2, keepdims=True, initial=np.inf)
    ranges = np.fmax.reduce(above, axis=-2, keepdims=True, initial=0.0)
    shares: Floats = above / np.where(ranges > 0, ranges, 1.0)
    return shares


def _read_weights(weights: Any, names: tuple[str, ...]) -> Floats:
    if isinstance(weights, Mapping):
        for key in weights.keys() - set(names):
            raise ValueError(f"weights names {key!r}, no objective. {nearest_name(key, names)}")
        weights = [weights.get(name, 0.0) for name in names]
    array = np.ones(len(names)) if weights is None else real_array(weights, "weights", "[2, 1]")
    if array.shape != (len(names),) or not (array.min() >= 0 < array.max() < np.inf):
        raise ValueError(
            f"weights must be {len(names)} finite numbers from 0 up, one for each objective and "
            f"not all 0, not {weights!r:.80}"
        )
    scaled: Floats = array / array.max()
    return scaled


def best_by_weights(
    fun: Floats, names: tuple[str, ...], maximize: tuple[bool, ...], weights: Any
) -> NDArray[np.intp]:
    """Each front's point of least Chebyshev distance: a weighted sum would miss concave parts."""
    short = shortfalls(fun, maximize)
    distance = (short * _read_weights(weights, names)).max(axis=-1) + _TIE_BREAK * short.sum(
        axis=-1
    )
    rows: NDArray[np.intp] = np.nan_to_num(distance, nan=np.inf).argmin(axis=-1)
    return rows
