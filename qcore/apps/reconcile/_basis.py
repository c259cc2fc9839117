"""A basis of calculation for a flowsheet in which no flow is measured.

Without one, any analyses balance once every flow is zero, and that is the minimum. So one feed
gets a made-up reading while the row is solved. The statistics never see it: they find the flows
unobservable, and the compositions and any ratios of flows reconciled.
"""

from collections.abc import Sequence

import numpy as np

from qcore.apps.reconcile._balances import BalanceWriter
from qcore.apps.reconcile._solver import CLOSED, Accuracy, CorrelatedGroup, Solutions, Solver, Task
from qcore.compiling.arrays import IntVector, Matrix, Vector

_BASIS_IN_SIGMAS = 100.0
_UNMOVED = 1e-6  # in sigmas


class SolverWithBasis(Solver):
    """`parts` has the flows of each separate part of the flowsheet, with its basis first."""

    def __init__(
        self,
        writer: BalanceWriter,
        low: Vector,
        high: Vector,
        accuracy: Accuracy,
        groups: Sequence[CorrelatedGroup],
        parts: Sequence[IntVector],
    ) -> None:
        self._parts = [flows for flows in parts if not low[flows].any()]
        sigma = accuracy.fixed.copy()
        for flows in self._parts:
            sigma[flows[0]] = np.nan_to_num(sigma[flows[0]], nan=1 / _BASIS_IN_SIGMAS)
        super().__init__(writer, low, high, accuracy._replace(fixed=sigma), groups)

    def solve(self, readings: Matrix, starts: Matrix, task: Task = Task.SOLVE) -> Solutions:
        lacking = [np.isnan(readings[:, flows]).all(axis=1) for flows in self._parts]
        if not any(rows.any() for rows in lacking):
            return super().solve(readings, starts, task)
        based = readings.copy()
        for flows, rows in zip(self._parts, lacking, strict=True):
            basis, sigma = flows[0], self.accuracy.fixed[flows[0]]
            based[rows, basis] = min(_BASIS_IN_SIGMAS * sigma, self.high[basis] / 2)
        is_made_up = np.isnan(readings) & ~np.isnan(based)
        found = super().solve(based, np.where(is_made_up, based, starts), task)
        # Where the made-up reading had to move, an equation sets the size of the flows after all.
        moved = abs(found.x - based) > _UNMOVED * self.accuracy.of(based)
        failed = (is_made_up & (moved | (found.imbalance > CLOSED)[:, None])).any(axis=1)
        again = np.flatnonzero(failed)
        found.put(again, super().solve(readings[again], starts[again], task))
        return found
