"""What each binding limit is worth.

Where limits tie, many sets of prices fit the best plan, and the solver's is only one of them. The
gain from easing one limit alone is the least price that any of those sets gives it (Gauvin, 1980).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.apps.blend._descent import Plan
from qcore.apps.blend._limits import Limits
from qcore.apps.blend._pools import Pools
from qcore.apps.blend._quality import Floats

_BINDS = 1e-6  # a limit binds when less room is left than this share of what it covers
_NEGLIGIBLE = 1e-7  # of the best margin


def worths(limits: Limits, plan: Plan) -> dict[int, float]:
    """For each row that binds, the profit from easing its cell by one of the user's units."""
    rows, totals = limits.rows, plan.volumes.sum(axis=1)
    rooms = -limits.excess(plan.volumes) * limits.volume_unit
    covered = np.array([row.bound if row.quality < 0 else totals[row.batch] for row in rows])
    active = np.flatnonzero(rooms <= _BINDS * np.maximum(covered, 1e-3 * limits.volume_unit))
    listed = [i for i in active.tolist() if covered[i] != 0 and rooms[i] <= _BINDS * covered[i]]
    if not listed or np.isnan(plan.prices).any():
        return dict.fromkeys(listed, np.nan)
    money = float(abs(limits.order.margin).max()) or 1.0
    prices = _Prices(limits, plan, active, money)
    # One more unit delivered also raises the stock of every later day.
    stock = np.array([rows[i].component if rows[i].column == "available" else -1 for i in active])
    found = {}
    for place in np.searchsorted(active, listed).tolist():
        eased = np.arange(active.size) == place
        eased[place:] |= (stock[place:] == stock[place]) & (stock[place] >= 0)
        index = int(active[place])
        found[index] = money * prices.least(eased) * limits.easing(rows[index], plan.volumes)
    return found


class _Prices:
    """All the prices of the active rows under which no change of the plan pays."""

    def __init__(self, limits: Limits, plan: Plan, active: NDArray[np.intp], money: float) -> None:
        from scipy.sparse import csr_array, vstack

        self._count, self._given = active.size, plan.prices[active] / money
        slopes, gain = limits.matrix(plan.recipes)[active], limits.order.margin.ravel() / money
        is_used, pools = plan.volumes.ravel() > 0, Pools(limits.order)
        if pools.shares:
            point = pools.point(plan.volumes / limits.volume_unit)
            # An idle pool's shares are still the solver's.
            point[pools.draws :] = pools.point(plan.recipes)[pools.draws :]
            chain, sums, is_used = pools.slopes(point), pools.sums(), point > 1e-9
            slopes, gain = slopes @ chain, gain @ chain
            level = (sums @ ((gain - self._given @ slopes) * is_used)) / (sums @ is_used)
            slopes = vstack([slopes, sums, -sums])
            self._given = np.r_[self._given, np.maximum(level, 0), np.maximum(-level, 0)]
        # The unknowns are the changes to the solver's prices, so that its rounding does no harm.
        columns = csr_array(slopes.T)
        self._held, self._idle = columns[np.flatnonzero(is_used)], columns[np.flatnonzero(~is_used)]
        self._spare = np.maximum(self._idle @ self._given - gain[~is_used], 0.0)
        self._known = [self._given]
        self._free = np.arange(self._given.size)
        # The barrier's prices lie amid all that fit, so one that can change differs at any corner.
        if not pools.shares:
            self._solve(np.random.default_rng(0).uniform(1, 2, self._given.size))
            self._free = np.flatnonzero(abs(self._known[-1] - self._given) > _NEGLIGIBLE)

    def least(self, eased: NDArray[np.bool_]) -> float:
        weights = np.pad(1.0 * eased, (0, self._given.size - self._count))
        if weights[self._free].any() and min(weights @ p for p in self._known) > _NEGLIGIBLE:
            self._solve(weights)
        least = float(min(weights @ prices for prices in self._known))
        return least if least > _NEGLIGIBLE else 0.0

    def _solve(self, weights: Floats) -> None:
        from scipy.optimize import linprog

        free = self._free
        held: Any = self._held[:, free]
        result = linprog(
            weights[free],
            -self._idle[:, free],
            self._spare,
            held,
            np.zeros(held.shape[0]),
            np.column_stack([-self._given[free], np.full(free.size, np.inf)]),
            method="highs-ds",
            options={"presolve": False},  # it would hold rows that tie to more than their digits
        )
        if result.status == 0:
            self._known.append(self._given.copy())
            self._known[-1][free] += result.x
