"""The compiled local solver, set up for one order."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from qcore.apps.blend._barrier import Climb, ascend
from qcore.apps.blend._blocks import Blocks
from qcore.apps.blend._limits import Limits
from qcore.apps.blend._quality import Floats

MET = 1e-8
"""The largest excess over a limit, in volume units, that rounding the recipes will take out."""

BREACH_COST = 1e4  # beside a best margin of 1
_LEFT_OUT = 1e-18
_DECADES_OF_WEIGHT = 1.5


class Plan(NamedTuple):
    volumes: Floats  # (batch, component)
    profit: float
    excess: float  # over the limit that is broken most
    prices: Floats  # of the rows, per unit by which each gives way
    recipes: Floats  # the volumes, with a trace of its likeliest recipe in a batch that is not made


class Solver(Protocol):
    """A local solver, whose start is chosen by `genes` numbers in [-1, 1]."""

    limits: Limits
    genes: int
    paths: int  # how many starts are worth making
    is_convex: bool  # but for the limits on octane

    def most_profitable(self, genes: Floats) -> Plan: ...

    def nearest(self, genes: Floats, chosen: NDArray[np.bool_]) -> Plan: ...


class LocalSolver:
    """Genes in [-1, 1], one for each volume, choose the path and so the local optimum."""

    def __init__(self, limits: Limits) -> None:
        self.limits, self._margin = limits, limits.order.margin
        self._money = float(abs(self._margin).max()) or 1.0
        self.genes, self.is_convex = self._margin.size, True
        self.paths = int(np.clip(40_000 // self.genes, 4, 64)) if limits.is_curved.any() else 1
        cells, rows, (days, components) = (
            self._margin.shape,
            len(limits.rows),
            limits.order.delivery.shape,
        )
        block = components + int(np.bincount(limits.batch, minlength=1).max())
        stock_days = [row.day for row in limits.rows[limits.batch.size :]]
        day_start = limits.batch.size + np.searchsorted(stock_days, np.arange(days + 1))
        front = components + int(np.diff(day_start).max())
        blocks = Blocks.blueprint(
            rows=limits.blueprint,
            inverse=(cells[0], block, block),
            response=(days, components, components),
            day_start=day_start,
            front=(days, front, front),
            carried=(components, components),
            stock_price=(days, components),
            work=max(block, front),
            **dict.fromkeys(("stiffness", "volume_side", "volume_step"), cells),
            **dict.fromkeys(("give", "price", "row_side", "price_step"), rows),
        )
        self._climb = Climb.blueprint(
            blocks=blocks,
            **dict.fromkeys(("gain", "weight", "volumes", "force"), cells),
            **dict.fromkeys(("breach_cost", "room", "breach"), rows),
        ).build()

    def most_profitable(self, genes: Floats) -> Plan:
        self._climb.gain[:] = self._margin / self._money
        self._climb.breach_cost[:] = BREACH_COST
        return self._run(genes)

    def nearest(self, genes: Floats, chosen: NDArray[np.bool_]) -> Plan:
        """A plan that breaks the chosen limits least, whatever its profit."""
        self._climb.gain[:] = 0.0
        self._climb.breach_cost[:] = np.where(chosen, 1.0, _LEFT_OUT)
        return self._run(genes)

    def _run(self, genes: Floats) -> Plan:
        climb = self._climb
        climb.weight[:] = 10 ** (_DECADES_OF_WEIGHT * genes.reshape(climb.weight.shape))
        ascend(climb)
        excess = climb.blocks.rows.excess.max(initial=0, where=climb.breach_cost > _LEFT_OUT)
        # What only the barrier holds above zero is zero.
        is_trace = climb.volumes < np.minimum(climb.force, 1e-7)
        volumes = np.where(is_trace, 0.0, climb.volumes * self.limits.volume_unit)
        profit = float((self._margin * volumes).sum())
        recipes = climb.volumes * self.limits.volume_unit
        return Plan(volumes, profit, float(excess), self._money * climb.blocks.price, recipes)
