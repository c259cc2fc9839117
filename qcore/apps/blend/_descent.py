"""The local solver: successive linear programs (Baker and Lasdon, 1985), solved by HiGHS.

Volumes, stocks and the vapour-pressure index are linear, and are held exactly. Octane is
linearised at the last recipes. It is curved only through a few means of each batch, so the move
limits are on those, and every other change is left to the linear program.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qcore.apps.blend._limits import Limits
from qcore.apps.blend._quality import AROMATICS, MON, OLEFINS, RON, Floats, deviations, shares_of

MET = 1e-8
"""The largest excess over a limit, in volume units, that rounding the recipes will take out."""

_MOST_STEPS = 120
_BREACH_COST = 1e3  # beside a best margin of 1
_FIRST_MOVE = 0.25  # of the components' range


class Plan(NamedTuple):
    volumes: Floats  # (batch, component)
    profit: float
    excess: float  # over all limits
    prices: Floats  # of the rows, per unit by which each gives way


def solve_linear(cost: Floats, matrix: Any, right_side: Floats, bounds: Any = (0, None)) -> Any:
    """A vertex of `matrix @ x <= right_side` of least cost, as SciPy's result; None if none."""
    from scipy.optimize import linprog

    options = {"presolve": False, "primal_feasibility_tolerance": 1e-9}
    result = linprog(cost, matrix, right_side, bounds=bounds, method="highs-ds", options=options)
    return result if result.status == 0 else None


def descend(limits: Limits, shares: Floats, only: NDArray[np.bool_] | None = None) -> Plan:
    """Climb in profit from these recipes; or, with `only`, just try to meet those limits."""
    from scipy.sparse import csr_array, hstack, vstack

    order, unit = limits.order, limits.volume_unit
    money = float(abs(order.margin).max()) or 1.0
    kept = np.arange(len(limits.rows)) if only is None else np.flatnonzero(only)
    soft = np.flatnonzero(limits.is_curved) if only is None else np.arange(kept.size)
    gains = order.margin.ravel() / money if only is None else np.zeros(order.margin.size)
    cost = np.concatenate([-gains, np.full(soft.size, _BREACH_COST if only is None else 1.0)])
    moves = _MoveLimits(
        limits, np.unique(limits.batch[kept[limits.is_curved[kept]] - limits.amounts])
    )
    plan = Plan(np.zeros(shares.shape), -np.inf, np.inf, np.zeros(len(limits.rows)))
    calm, last = 0, np.inf
    for step in range(_MOST_STEPS):
        rows = vstack([limits.matrix(shares)[kept], moves.rows(shares, step > 0)], "csr")
        slack = csr_array(
            (-np.ones(soft.size), (soft, np.arange(soft.size))), (rows.shape[0], soft.size)
        )
        right_side = np.zeros(rows.shape[0])
        right_side[: kept.size] = limits.right_side[kept] / unit
        solved = solve_linear(cost, hstack([rows, slack]), right_side)
        if solved is None:
            break
        volumes = unit * solved.x[: shares.size].reshape(shares.shape)
        volumes[volumes < 1e-12 * unit] = 0.0
        moved = shares_of(volumes, shares)
        moves.adapt(shares, moved)
        shares, prices = moved, np.zeros(len(limits.rows))
        prices[kept] = -money * solved.ineqlin.marginals[: kept.size]
        excess = float(np.maximum(limits.excess(volumes, shares)[kept], 0).sum())
        plan = Plan(volumes, float((order.margin * volumes).sum()), excess, prices)
        unmet = solved.x[shares.size :].sum()
        is_exact = abs(excess - unmet) <= max(0.1 * MET, 1e-4 * unmet)
        is_still = (
            abs(solved.fun - last) <= 1e-8 * abs(solved.fun) + 1e-10 + 1e-4 * unmet * cost[-1]
        )
        calm, last = calm + 1 if is_exact and is_still else 0, solved.fun
        if calm == 2 or moves.batches.size == 0 or (only is not None and excess <= MET):
            break
    return plan


class _MoveLimits:
    """Each mean may move less after it has turned back, and more while it keeps its direction."""

    def __init__(self, limits: Limits, batches: NDArray[np.intp]) -> None:
        self._limits, self.batches = limits, batches
        self._radius = np.full((batches.size, 4), _FIRST_MOVE)
        self._last = np.zeros(self._radius.shape)

    def rows(self, shares: Floats, in_force: bool) -> Any:
        apart, radius = self._means(shares), self._radius[..., None]
        entries = np.concatenate([apart - radius, -apart - radius], axis=1)
        count = entries.shape[1] * self.batches.size * in_force
        batch = np.repeat(self.batches, entries.shape[1])
        return self._limits.over_batches(
            entries.reshape(-1, shares.shape[1])[:count], batch[:count]
        )

    def adapt(self, shares: Floats, moved: Floats) -> None:
        move = (self._means(shares) @ moved[self.batches, :, None])[..., 0]
        move[abs(move) < 1e-10] = 0.0
        turned = move * self._last < 0
        pressed = (move * self._last > 0) & (abs(move) > 0.99 * self._radius)
        self._radius[turned] *= 0.4
        self._radius[pressed] *= 1.6
        np.clip(self._radius, 1e-7, 1.0, out=self._radius)
        self._last = np.where(move != 0, move, self._last)

    def _means(self, shares: Floats) -> Floats:
        """(batch, mean, component): deviations from the present means, over their range."""
        apart = deviations(shares[self.batches], self._limits.order.properties[self.batches])
        squares = apart[:, AROMATICS] ** 2
        squares -= (squares * shares[self.batches]).sum(axis=1, keepdims=True)
        parts = apart[:, RON] - apart[:, MON], apart[:, OLEFINS], apart[:, AROMATICS], squares
        stacked = np.stack(parts, axis=1)
        return stacked / np.maximum(np.ptp(stacked, axis=2, keepdims=True), 1e-6)
