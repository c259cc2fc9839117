"""Recipes with few enough digits to print, which still meet every limit."""

import math

import numpy as np

from qcore.apps.blend._descent import solve_linear
from qcore.apps.blend._limits import Limits
from qcore.apps.blend._quality import Floats, shares_of

_DIGITS = 8  # after the first, in the largest batch
_NEW_COMPONENT_COST = 1e3
_THIN_MARGIN_COST = 1e6


def round_recipes(limits: Limits, volumes: Floats) -> tuple[Floats, int] | None:
    """Nearby volumes and their number of decimals, or None if no rounding meets the limits."""
    largest = volumes.sum(axis=1).max() or 1.0
    fewest = max(_DIGITS - math.floor(math.log10(largest * (1 + 1e-6))), 0)
    for decimals, keep_totals in ((fewest, True), (fewest, False), (fewest + 3, False)):
        ticks = _whole_ticks(limits, volumes, 10.0**decimals, keep_totals)
        if ticks is not None and _meets_limits(limits, rounded := ticks / 10.0**decimals):
            return rounded, decimals
    # Limits that leave no room at all, such as a floor equal to a ceiling, are met to 12 digits.
    rounded = np.round(volumes, fewest + 6)
    return (rounded, fewest + 6) if _meets_limits(limits, rounded, 1e-9) else None


def _meets_limits(limits: Limits, volumes: Floats, tolerance: float = 1e-14) -> bool:
    return bool(limits.excess(volumes, shares_of(volumes, 0.0)).max() <= tolerance)


def _whole_ticks(
    limits: Limits, volumes: Floats, per_unit: float, keep_totals: bool
) -> Floats | None:
    """Step inside the quality limits by what rounding can cost, and then round.

    With `keep_totals`, a batch that is at a limit of its volume stays exactly there.
    """
    from scipy.sparse import eye_array, hstack, vstack

    ticks = np.round(volumes * per_unit)
    is_made = ticks.any(axis=1)
    matrix, start = limits.matrix(shares_of(volumes, 0.0)), ticks.ravel()
    room = np.floor(limits.right_side * per_unit * (1 + 1e-15 * np.sign(limits.right_side)) + 1e-6)
    is_full = room - matrix @ volumes.ravel() * per_unit < 0.5
    held = np.flatnonzero(is_full & limits.is_volume & keep_totals)
    room -= matrix @ start
    is_open = np.repeat(is_made, volumes.shape[1])
    margin = (abs(matrix) @ is_open)[limits.amounts :]
    room[limits.amounts :] -= margin
    matrix, room = vstack([-matrix[held], matrix], "csr"), np.concatenate([-room[held], room])
    amounts = held.size + limits.amounts
    # The unknowns are the rises, the falls, and the parts of the margins that cannot be had.
    given_up = eye_array(len(room), margin.size, k=-amounts)
    rise_cost = np.where(start > 0, 1.0, _NEW_COMPONENT_COST)
    cost = np.concatenate([rise_cost, np.ones(start.size), np.full(margin.size, _THIN_MARGIN_COST)])
    most = np.concatenate([np.where(is_open, np.inf, 0), start, margin])
    bounds = np.column_stack([np.zeros(most.size), most])
    moved = solve_linear(cost, hstack([matrix, -matrix, -given_up]), room, bounds)
    if moved is None:
        return None
    change = np.round(moved.x[: start.size] - moved.x[start.size : 2 * start.size], 6)
    # Sums by batch and by component make a totally unimodular matrix, so its vertices are whole.
    below, above = np.floor(change), np.ceil(change)
    bounds = np.column_stack([below, above])
    nearest = solve_linear(below + 0.5 - change, matrix[:amounts], room[:amounts], bounds)
    return None if nearest is None else ticks + np.round(nearest.x).reshape(ticks.shape) + 0.0
