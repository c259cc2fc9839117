"""The search for the best plan, on the engine."""

import numpy as np

import qcore
from qcore.apps._engine import Settings
from qcore.apps.blend._descent import MET, Plan, Solver
from qcore.apps.blend._limits import Limits
from qcore.apps.blend._pools import Pools
from qcore.apps.blend._quality import Floats, shares_of

_UNMET = 1e100  # ranks every plan that breaks a limit behind every plan that does not


def search_paths(solver: Solver, how: Settings) -> tuple[Plan, int]:
    """The default: the engine proposes paths for the local solver, and ranks where they end."""
    size = solver.genes

    def loss(genes: Floats) -> float:
        plan = solver.most_profitable(genes)
        return -plan.profit if plan.excess <= MET else _UNMET * (1 + min(plan.excess, 1e9))

    arguments = how.for_starts(how.max_evals or solver.paths)
    result = qcore.minimize(loss, [(-1, 1)] * size, x0=np.zeros(size), **arguments)
    return solver.most_profitable(result.x), result.nfev


def search_recipes(limits: Limits, how: Settings) -> tuple[Plan, int]:
    """A named method on its own. A batch's genes are its volume and its components' weights."""
    order = limits.order
    most, pools = np.maximum(order.largest, order.min_volume), Pools(order)
    low = np.column_stack([order.min_volume, np.zeros(order.cost.shape)])
    high = np.column_stack([most, np.where(np.isfinite(order.reach), order.reach, most[:, None])])
    judged = ~limits.is_volume  # the genes keep those by themselves
    margin = order.margin

    def decode(genes: Floats) -> Floats:
        table = genes.reshape(*genes.shape[:-1], *low.shape)
        volumes = table[..., :1] * shares_of(table[..., 1:], 1 / margin.shape[1])
        for plan in volumes.reshape(-1, *margin.shape) if pools.shares else ():
            plan[:] = pools.volumes(pools.point(plan))
        return volumes

    result = qcore.minimize(
        lambda genes: -(decode(genes) * margin).sum(axis=(1, 2)),
        np.column_stack([low.ravel(), high.ravel()]),
        constraints=qcore.Constraint(lambda genes: limits.excess(decode(genes))[judged], upper=0),
        constraint_tol=MET,
        vectorized=True,
        **how.for_method(),
    )
    prices, volumes = np.full(len(limits.rows), np.nan), decode(result.x)
    return Plan(volumes, -result.fun, result.maxcv, prices, volumes), result.nfev
