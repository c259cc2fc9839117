"""Why an order is impossible: limits that cannot all hold, though any fewer of them can."""

import numpy as np
from numpy.typing import NDArray

from qcore.apps.blend._descent import MET, Plan, descend
from qcore.apps.blend._limits import Limits
from qcore.apps.blend._quality import shares_of

_STARTS = 4


def nearest_plan(limits: Limits, chosen: NDArray[np.bool_], seed: int) -> Plan:
    """The plan that comes nearest to meeting the chosen limits."""
    random, shape = np.random.default_rng(seed), limits.order.cost.shape
    best = descend(limits, shares_of(limits.order.reach, 1 / shape[1]), chosen)
    for _ in range(_STARTS - 1 if (chosen & limits.is_curved).any() else 0):
        if best.excess <= MET:
            break
        plan = descend(limits, random.dirichlet(np.full(shape[1], 0.3), shape[0]), chosen)
        best = min(best, plan, key=lambda plan: plan.excess)
    return best


def find_conflict(limits: Limits, nearest: Plan, seed: int) -> list[int]:
    """The rows of one conflict, by a deletion filter (Chinneck and Dravnieks, 1991)."""
    chosen = np.ones(len(limits.rows), bool)

    def narrow_to(fewer: NDArray[np.bool_]) -> Plan | None:
        plan = nearest_plan(limits, fewer, seed) if fewer.any() else None
        if plan is None or plan.excess <= MET:
            return None
        chosen[:] = fewer
        return plan

    def narrow_to_priced(plan: Plan) -> None:
        # A limit without a price does not hold the nearest plan back.
        priced = plan.prices > 1e-7 * plan.prices.max()
        if priced.sum() < chosen.sum():
            narrow_to(priced)

    # A conflict among the linear limits is the plainest, and it is certain.
    narrow_to_priced(narrow_to(~limits.is_curved) or nearest)
    # Late days are tried first, and stocks before products, so that what remains is early and short.
    rows = limits.rows
    for row in sorted(
        range(len(rows)), key=lambda r: (-rows[r].day, rows[r].column != "available")
    ):
        if chosen[row] and (plan := narrow_to(chosen & (np.arange(len(rows)) != row))):
            narrow_to_priced(plan)
    return np.flatnonzero(chosen).tolist()
