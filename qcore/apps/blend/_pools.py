"""Orders with pools, by successive linear programs (Haverly, 1978; Zhang, Kim and Lasdon, 1985).

A pool's components reach all of a day's products in the same shares. So the unknowns are each
batch's draw on each source, a pool or a lone component, and each day's shares.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.apps.blend._descent import BREACH_COST, MET, Plan
from qcore.apps.blend._limits import Limits
from qcore.apps.blend._order import Order
from qcore.apps.blend._quality import Floats

_MOST_STEPS = 150
_DECADES_OF_SHARE = 1.5
_SETTLED = 1e-10
_TRACE = 1e-12


class Pools:
    """A point is the draws (batch, source), and then the shares (day, pooled component)."""

    def __init__(self, order: Order) -> None:
        self.order = order
        self.members = np.eye(order.source.max() + 1)[order.source]  # (component, source)
        self.pooled = np.flatnonzero(self.members.sum(axis=0)[order.source] > 1)
        self.draws = len(order.day) * self.members.shape[1]
        self.shares = len(order.days) * self.pooled.size

    def point(self, volumes: Floats) -> Floats:
        """The same draws, with the shares in which each day uses the components."""
        use = np.full(self.order.delivery.shape, 1e-300)
        np.add.at(use, self.order.day, volumes)
        shares = use / (use @ self.members)[:, self.order.source]
        return np.concatenate([(volumes @ self.members).ravel(), shares[:, self.pooled].ravel()])

    def volumes(self, point: Floats) -> Floats:
        draws, shares = self._by_volume(point)
        return draws * shares

    def slopes(self, point: Floats) -> Any:
        """Of the flattened volumes, by the point."""
        from scipy.sparse import csr_array

        draws, shares = self._by_volume(point)
        cells, batches = np.arange(draws.size).reshape(draws.shape), np.arange(len(draws))
        by_draw = batches[:, None] * self.members.shape[1] + self.order.source
        by_share = self.order.day[:, None] * self.pooled.size + np.arange(self.pooled.size)
        rows = np.concatenate([cells, cells[:, self.pooled]], axis=None)
        columns = np.concatenate([by_draw, self.draws + by_share], axis=None)
        values = np.concatenate([shares, draws[:, self.pooled]], axis=None)
        return csr_array((values, (rows, columns)), (draws.size, point.size))

    def sums(self) -> Any:
        """Rows over a point that add up the shares of each pool on each day."""
        from scipy.sparse import csr_array, eye_array, hstack, kron

        one_day = self.members[self.pooled].T
        rows = kron(eye_array(len(self.order.days)), one_day[one_day.any(axis=1)])
        return hstack([csr_array((rows.shape[0], self.draws)), rows], format="csr")

    def _by_volume(self, point: Floats) -> tuple[Floats, Floats]:
        shares = np.ones(self.order.delivery.shape)
        shares[:, self.pooled] = point[self.draws :].reshape(len(shares), -1)
        draws = point[: self.draws].reshape(len(self.order.day), -1)
        return draws[:, self.order.source], shares[self.order.day]


class PoolSolver:
    """Genes in [-1, 1], one for each share, choose the start and so the local optimum."""

    def __init__(self, limits: Limits) -> None:
        self.limits, self._pools = limits, Pools(limits.order)
        self.genes, self.is_convex = self._pools.shares, False
        self.paths = int(np.clip(4000 // limits.order.cost.size, 8, 32))
        self._margin, self._sums = limits.order.margin, self._pools.sums()
        self._money = float(abs(self._margin).max()) or 1.0

    def most_profitable(self, genes: Floats) -> Plan:
        costs = np.full(len(self.limits.rows), BREACH_COST)
        return self._run(genes, self._margin.ravel() / self._money, costs)

    def nearest(self, genes: Floats, chosen: NDArray[np.bool_]) -> Plan:
        """A plan that breaks the chosen limits least, whatever its profit."""
        return self._run(genes, np.zeros(self._margin.size), chosen.astype(float))

    def _run(self, genes: Floats, gain: Floats, breach_cost: Floats) -> Plan:
        pools, unit = self._pools, self.limits.volume_unit
        weights = np.ones(pools.order.delivery.shape)
        weights[:, pools.pooled] = 10 ** (_DECADES_OF_SHARE * genes.reshape(len(weights), -1))
        point = pools.point(weights[pools.order.day])
        is_draw = np.arange(point.size) < pools.draws
        point[is_draw] = _TRACE
        # The first step holds the shares, and finds the best draws for them.
        reach, last = np.where(is_draw, 1e3, 0.0), np.zeros(point.size)
        recipes, prices = pools.volumes(point), np.zeros(breach_cost.size)
        for count in range(_MOST_STEPS):
            volumes = pools.volumes(point)
            # A batch that is not made keeps its last recipe, for the slopes of its octane.
            is_made = volumes.sum(axis=1, keepdims=True) > _TRACE
            recipes = np.where(is_made, volumes, _TRACE * recipes / recipes.sum(axis=1)[:, None])
            excess = self.limits.excess(unit * volumes)
            found = self._step(point, unit * recipes, excess, gain, breach_cost, reach)
            if found is None:
                break
            step, loss, prices = found
            if count and breach_cost @ np.maximum(excess, 0) - loss < _SETTLED:
                break
            point = np.maximum(point + step, 0.0)
            # An unknown that turns back has passed its best value, so its steps are halved.
            is_pressing = (step * last > 0) & (abs(step) > 0.99 * reach)
            reach = np.where(step * last < 0, 0.5 * np.minimum(reach, abs(step) + abs(last)), reach)
            reach = np.where(is_pressing, 1.2 * reach, reach) if count else np.full(step.size, 0.25)
            last = np.where(abs(step) > _TRACE, step, last) * bool(count)
            if count and abs(step).max() < _SETTLED:
                break
        volumes = pools.volumes(point)
        volumes = unit * np.where(volumes > 1e-3 * MET, volumes, 0.0)
        worst = float(self.limits.excess(volumes).max(initial=0, where=breach_cost > 0))
        profit = float((self._margin * volumes).sum())
        return Plan(volumes, profit, worst, self._money * prices, unit * recipes)

    def _step(
        self,
        point: Floats,
        recipes: Floats,
        excess: Floats,
        gain: Floats,
        breach_cost: Floats,
        reach: Floats,
    ) -> tuple[Floats, float, Floats] | None:
        """The best step within reach if all were linear, its loss, and the rows' prices."""
        from scipy.optimize import linprog
        from scipy.sparse import csr_array, eye_array, hstack

        slopes, rows = self._pools.slopes(point), excess.size
        # The solver's tolerances are absolute, so the step is counted in small units.
        unit = 1e-4
        low = np.concatenate([-np.minimum(reach, point) / unit, np.zeros(rows)])
        result = linprog(
            np.concatenate([-(gain @ slopes), breach_cost]),
            hstack([self.limits.matrix(recipes) @ slopes, -eye_array(rows)]),
            -excess / unit,
            hstack([self._sums, csr_array((self._sums.shape[0], rows))]),
            (1 - self._sums @ point) / unit,
            np.column_stack([low, np.concatenate([reach / unit, np.full(rows, np.inf)])]),
            method="highs-ds",
        )
        if result.status != 0:
            return None
        return unit * result.x[: point.size], unit * result.fun, -result.ineqlin.marginals
