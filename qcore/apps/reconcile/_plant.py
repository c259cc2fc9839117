"""A model with its meters: rows of readings in, solutions and their statistics out."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qcore.apps._engine import Settings
from qcore.apps.reconcile import _crowe
from qcore.apps.reconcile._basis import SolverWithBasis
from qcore.apps.reconcile._files.flowsheet import connected_flows, first_guess, write_equations
from qcore.apps.reconcile._files.meters import correlated_groups
from qcore.apps.reconcile._files.model import Model
from qcore.apps.reconcile._search import Found, restart_rows, search
from qcore.apps.reconcile._solver import CLOSED, Accuracy, Solutions, Task
from qcore.apps.reconcile._suspects import Removal, eliminate
from qcore.compiling.arrays import IntVector, Matrix, Vector

CROWE = "crowe"

_MOST_FRUITLESS_SEARCHES = 5
_MOST_NAMED = 6


class Findings(NamedTuple):
    values: Matrix  # NaN where there is no number to give
    sigma: Matrix
    objective: Vector
    dof: IntVector
    is_unchecked: NDArray[np.bool_]
    removals: list[list[Removal]]


class Plant:
    def __init__(self, model: Model, accuracy: Accuracy) -> None:
        self.model, self.names = model, list(model.bounds)
        writer = write_equations(model)
        low, high = np.array(list(model.bounds.values())).T.copy()
        parts = connected_flows(model) if writer.nonlinear else []
        self.solver = SolverWithBasis(
            writer, low, high, accuracy, correlated_groups(model, accuracy.fixed), parts
        )
        # Linear balances have one minimum, and a flowsheet has a good first guess.
        first_formula = len(writer.labels) - len(model.equations)
        self._has_curved_formulas = any(row >= first_formula for row in writer.nonlinear)
        self._starts = 48 if self._has_curved_formulas else 4 if writer.nonlinear else 1

    def search(self, readings: Vector, how: Settings) -> Found:
        guess = first_guess(self.model, readings[None])[0]
        if how.method == CROWE:
            return self._project(readings, guess)
        if how.is_default or self._has_curved_formulas:
            return search(self.solver, readings, guess, self._starts, how)
        # A flowsheet's balances settle the unmeasured variables, so only the others are searched.
        # From values that fit the readings, a point is on the balances within a few steps.
        fitting = self.solver.solve(readings[None], guess[None], Task.SETTLE).x[0]
        guess = np.where(np.isnan(readings), fitting, guess)
        return search(self.solver, readings, guess, self._starts, how, only_measured=True)

    def _project(self, readings: Vector, guess: Vector) -> Found:
        """Crowe's estimate, moved inside the bounds."""
        _crowe.check_model(self.model)
        row, sigma = readings[None], self.solver.accuracy.of(readings)
        start = self.solver.solve(row, guess[None], Task.SETTLE).x
        is_free = np.isnan(self.solver.analyse(row, start).sigma[0])
        x, passes = _crowe.project(self.model, readings, sigma, start[0], is_free)
        return Found(self.solver.solve(row, x[None], Task.CLOSE), passes)

    def solve_rows(self, readings: Matrix, how: Settings) -> Solutions:
        """Descend in every row at once; the engine searches only where that is not enough."""
        guesses = first_guess(self.model, readings)
        found = self.solver.solve(readings, guesses)
        if not how.is_default:
            for row, row_readings in enumerate(readings):
                found.put([row], self.search(row_readings, how).solution)
            return found
        if self._has_curved_formulas:
            # The best minimum of the most complete row shows every row where to look.
            fullest = readings[np.isfinite(readings).sum(axis=1).argmax()]
            anchor = self.search(fullest, how).solution.x
            starts = np.where(np.isnan(readings), anchor, guesses)
            found.keep_better(np.arange(len(starts)), self.solver.solve(readings, starts))
            restart_rows(self.solver, readings, guesses, found, self._starts, how)
        fruitless = 0
        for row in np.flatnonzero(found.imbalance > CLOSED).tolist():
            found.put([row], self.search(readings[row], how).solution)
            fruitless = fruitless + 1 if found.imbalance[row] > CLOSED else 0
            if fruitless == _MOST_FRUITLESS_SEARCHES:
                break
        return found

    def examine(self, readings: Matrix, found: Solutions, risk: float, minimal: bool) -> Findings:
        """The statistics of the rows that closed. `minimal` says that each is at a minimum."""
        closed = found.imbalance <= CLOSED
        statistics = self.solver.analyse(readings, found.x)
        # Removals are judged by how far they lower the objective, so they start from a minimum.
        base = found if minimal else self.solver.solve(readings, found.x, Task.RESOLVE)
        _, gain, dof = statistics if minimal else self.solver.analyse(readings, base.x)
        gain = np.where((closed & (base.imbalance <= CLOSED))[:, None], gain, 0.0)
        removals = eliminate(self.solver, readings, base.x, base.objective, gain, dof, risk)
        sigma = np.where(closed[:, None], statistics.sigma, np.nan)
        return Findings(
            values=np.where(np.isnan(sigma), np.nan, found.x),
            sigma=sigma,
            objective=np.where(closed, found.objective, np.nan),
            dof=np.where(closed, statistics.dof, 0),
            is_unchecked=np.isfinite(readings)
            & (sigma > (1 - 1e-9) * self.solver.accuracy.of(readings)),
            removals=removals,
        )

    def explain(self, readings: Vector, x: Vector) -> str:
        """Why the best point that was found is no solution."""
        shares = self.solver.imbalances(readings, x)
        if np.isinf(shares).any():
            return (
                f"No solution: '{self.solver.labels[shares.argmax()]}' has no finite value at the "
                "points tried. Give its variables [bounds] within which it is defined."
            )
        worst = np.argsort(-shares, kind="stable")[:_MOST_NAMED]
        labels = [self.solver.labels[i] for i in worst if shares[i] >= 1e-3 * shares.max()]
        return (
            f"No solution closes every balance. Still open: {'; '.join(labels)}. "
            "Look for equations that contradict each other, or bounds that are too tight."
        )
