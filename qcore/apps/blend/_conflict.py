"""Why an order is impossible: limits that cannot all hold, though any fewer of them can."""

import numpy as np
from numpy.typing import NDArray

from qcore.apps.blend._descent import MET, Plan, Solver

_STARTS = 6


def nearest_plan(solver: Solver, chosen: NDArray[np.bool_], seed: int) -> Plan:
    """The plan that comes nearest to meeting the chosen limits."""
    random, size = np.random.default_rng(seed), solver.genes
    best = solver.nearest(np.zeros(size), chosen)
    is_convex = solver.is_convex and not (chosen & solver.limits.is_curved).any()
    for _ in range(0 if is_convex else _STARTS - 1):
        if best.excess <= MET:
            break
        plan = solver.nearest(random.uniform(-1, 1, size), chosen)
        best = min(best, plan, key=lambda plan: plan.excess)
    return best


def find_conflict(solver: Solver, nearest: Plan, seed: int) -> list[int]:
    """The rows of one conflict, by a deletion filter (Chinneck and Dravnieks, 1991)."""
    rows = solver.limits.rows
    chosen = np.ones(len(rows), bool)

    def narrow_to(fewer: NDArray[np.bool_]) -> Plan | None:
        if (plan := nearest_plan(solver, fewer, seed)).excess <= MET:
            return None
        chosen[:] = fewer
        return plan

    # A conflict among the linear limits is the plainest, and it is certain.
    prices = (narrow_to(~solver.limits.is_curved) or nearest).prices
    # A limit without a price does not hold the nearest plan back.
    narrow_to(chosen & (prices > 1e-7 * prices.max()))
    # Late days go first, and stocks before products, so that what remains is early and short.
    queue = sorted(range(len(rows)), key=lambda r: (-rows[r].day, rows[r].column != "available"))
    size = len(queue)
    while size > 1:
        queue = [row for row in queue if chosen[row]]
        size = max(min(size, len(queue)) // 3, 1)
        for first in range(0, len(queue), size):
            fewer = chosen.copy()
            fewer[queue[first : first + size]] = False
            narrow_to(fewer)
    return np.flatnonzero(chosen).tolist()
