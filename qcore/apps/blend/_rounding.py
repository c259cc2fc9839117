"""Recipes with few enough digits to print, which still meet every limit."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.apps.blend._limits import Limits
from qcore.apps.blend._quality import Floats

_DIGITS = 8  # after the first, in the largest batch
_NEW_COMPONENT_COST = 1e3
_THIN_MARGIN_COST = 1e6


def round_recipes(limits: Limits, volumes: Floats) -> tuple[Floats, int] | None:
    """Nearby volumes and their number of decimals, or None if no rounding meets the limits."""
    largest = volumes.sum(axis=1).max() or 1.0
    fewest = max(_DIGITS - math.floor(math.log10(largest * (1 + 1e-6))), 0)
    plain = _is_plain(limits, volumes, fewest)
    if plain.all() and _meets_limits(limits, rounded := np.round(volumes, fewest) + 0.0):
        return rounded, fewest
    none = np.zeros_like(plain)
    attempts = [(fewest, True, none), (fewest, False, none), (fewest + 3, False, none)]
    for decimals, keep_totals, kept in [(fewest, True, plain)] * bool(plain.any()) + attempts:
        ticks = _whole_ticks(limits, volumes, 10.0**decimals, keep_totals, kept)
        if ticks is not None and _meets_limits(limits, rounded := ticks / 10.0**decimals):
            return rounded, decimals
    # Limits that leave no room at all, such as a floor equal to a ceiling, are met to 12 digits.
    rounded = np.round(volumes, fewest + 6)
    return (rounded, fewest + 6) if _meets_limits(limits, rounded, 1e-9) else None


def _is_plain(limits: Limits, volumes: Floats, decimals: int) -> NDArray[np.bool_]:
    """The batches whose recipes are round numbers, such as 50, and meet their limits as such."""
    rounded = np.round(volumes, decimals)
    is_plain = (rounded == np.round(volumes, decimals - 2)).all(axis=1)
    allowed = 1e-14 * rounded.sum(axis=1)[limits.batch] / limits.volume_unit
    is_plain[limits.batch[limits.excess(rounded)[: limits.batch.size] > allowed]] = False
    return np.asarray(is_plain)


def _meets_limits(limits: Limits, volumes: Floats, tolerance: float = 1e-14) -> bool:
    return bool(limits.excess(volumes).max() <= tolerance * volumes.sum() / limits.volume_unit)


def _whole_ticks(
    limits: Limits, volumes: Floats, per_unit: float, keep_totals: bool, kept: NDArray[np.bool_]
) -> Floats | None:
    """Step inside the quality limits by what rounding can cost, and then round.

    With `keep_totals`, a batch that is at a limit of its volume stays exactly there. The
    batches that are `kept` do not move.
    """
    from scipy.sparse import csr_array, hstack, vstack

    ticks = np.round(volumes * per_unit)
    matrix, start = limits.matrix(volumes), ticks.ravel()
    whole = np.floor(limits.right_side * per_unit * (1 + 1e-15 * np.sign(limits.right_side)) + 1e-6)
    room = whole - matrix @ start
    is_open = np.repeat(ticks.any(axis=1) & ~kept, volumes.shape[1])
    qualities, amounts = np.flatnonzero(limits.is_quality), np.flatnonzero(~limits.is_quality)
    held = np.flatnonzero(limits.is_volume & (limits.excess(volumes) > -1e-7) & keep_totals)
    sums, sum_room = vstack([matrix[amounts], -matrix[held]]), np.r_[room[amounts], -room[held]]
    margin = abs(matrix[qualities]) @ is_open
    room[qualities] = np.where(margin > 0, room[qualities], np.maximum(room[qualities], 0))
    # The unknowns are the rises, the falls, and the parts of the margins that cannot be had.
    rows, each = vstack([matrix[qualities], sums]), np.arange(margin.size)
    given_up = csr_array((np.ones(each.size), (each, each)), shape=(rows.shape[0], each.size))
    rise_cost = np.where(start > 0, 1.0, _NEW_COMPONENT_COST)
    moves = _vertex(
        np.concatenate([rise_cost, np.ones(start.size), np.full(margin.size, _THIN_MARGIN_COST)]),
        hstack([rows, -rows, -given_up]),
        np.concatenate([room[qualities] - margin, sum_room]),
        (0.0, np.concatenate([np.where(is_open, np.inf, 0), start * is_open, margin])),
    )
    if moves is None:
        return None
    change = np.round(moves[: start.size] - moves[start.size : 2 * start.size], 6)
    # Sums by batch and by component make a totally unimodular matrix, so its vertices are whole.
    below, above = np.floor(change), np.ceil(change)
    nearest = _vertex(below + 0.5 - change, sums, sum_room, (below, above))
    return None if nearest is None else ticks + np.round(nearest).reshape(ticks.shape) + 0.0


def _vertex(
    cost: Floats, matrix: Any, right_side: Floats, bounds: tuple[Any, Any]
) -> Floats | None:
    """The cheapest vertex of `matrix @ x <= right_side`, if there is one."""
    from scipy.optimize import linprog

    pairs = np.column_stack(np.broadcast_arrays(*bounds))
    result = linprog(cost, matrix, right_side, bounds=pairs, method="highs-ds")
    return result.x if result.status == 0 else None
