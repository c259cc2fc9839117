"""The search for the best plan, on the engine."""

import numpy as np

import qcore
from qcore.apps._engine import Settings
from qcore.apps.blend._descent import MET, Plan, descend
from qcore.apps.blend._limits import Limits
from qcore.apps.blend._quality import Floats, shares_of

_UNMET = 1e100  # ranks every plan that breaks a limit behind every plan that does not


def search_starts(limits: Limits, how: Settings) -> tuple[Plan, int]:
    """The default: the engine proposes recipes, and ranks the plans that they lead to."""
    shape = limits.order.cost.shape
    plans: dict[bytes, Plan] = {}

    def loss(genes: Floats) -> float:
        # The power makes lopsided recipes, whose linearisations differ most.
        plan = descend(limits, shares_of(genes.reshape(shape) ** 6, 1 / shape[1]))
        plans[genes.tobytes()] = plan
        return -plan.profit if plan.excess <= MET else _UNMET * (1 + min(plan.excess, 1e9))

    size = limits.order.cost.size
    starts = int(np.clip(2400 // size, 2, 16)) if limits.is_curved.any() else 1
    arguments = how.for_starts(how.max_evals or starts)
    result = qcore.minimize(loss, [(0, 1)] * size, x0=np.full(size, 0.5), **arguments)
    return plans[result.x.tobytes()], result.nfev


def search_recipes(limits: Limits, how: Settings) -> tuple[Plan, int]:
    """A named method on its own. A batch's genes are its volume and its components' weights."""
    order = limits.order
    most = np.maximum(np.minimum(order.max_volume, order.reach.sum(axis=1)), order.min_volume)
    low = np.column_stack([order.min_volume, np.zeros(order.cost.shape)])
    high = np.column_stack([most, order.reach])
    judged = ~limits.is_volume  # the genes keep those by themselves
    last_block: dict[bytes, Floats] = {}

    def decode(genes: Floats) -> tuple[Floats, Floats]:
        table = genes.reshape(*genes.shape[:-1], *low.shape)
        shares = shares_of(table[..., 1:], 1 / order.cost.shape[1])
        return table[..., :1] * shares, shares

    def loss(genes: Floats) -> Floats:
        volumes, shares = decode(genes)
        # Constraints are asked for point by point, but cost far less worked out together.
        last_block.clear()
        excesses = limits.excess(volumes, shares)[:, judged]
        last_block.update(zip((point.tobytes() for point in genes), excesses, strict=True))
        return np.asarray(-(volumes * order.margin).sum(axis=(1, 2)))

    def excess(genes: Floats) -> Floats:
        known = last_block.get(genes.tobytes())
        return limits.excess(*decode(genes))[judged] if known is None else known

    result = qcore.minimize(
        loss,
        np.column_stack([low.ravel(), high.ravel()]),
        constraints=qcore.Constraint(excess, upper=0.0),
        constraint_tol=0.1 * MET,
        vectorized=True,
        **how.for_method(),
    )
    prices = np.full(len(limits.rows), np.nan)
    return Plan(decode(result.x)[0], -result.fun, result.maxcv, prices), result.nfev
