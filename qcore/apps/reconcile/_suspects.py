"""The chi-square test, and serial elimination of suspect meters (Ripps, 1965), for many rows."""

from typing import NamedTuple

import numpy as np

from qcore.apps.reconcile._solver import CLOSED, Solver, Task
from qcore.compiling.arrays import IntVector, Matrix, Vector

MOST_SUSPECTS = 25
_MOST_CANDIDATES = 12
# In a large plant one bad meter can hide within a test that passes, so meters are still
# examined then, but at a risk of a false alarm that is this much smaller.
_CAUTION_WHEN_PASSED = 0.02


class Removal(NamedTuple):
    """One meter left out of a row, on top of those before it."""

    meter: int
    estimate: float
    objective: float
    dof: int
    alike: list[int]  # meters whose removal would do just as well


class _Best(NamedTuple):
    meter: IntVector
    x: Matrix
    objective: Vector
    alike: list[list[int]]


def chi_square_limit(dof: IntVector | int, risk: Vector | float) -> Vector:
    from scipy.special import chdtri

    return np.where(np.greater(dof, 0), chdtri(np.maximum(dof, 1), risk), 0.0)


def passes(objective: Vector | float, limit: Vector | float) -> Vector:
    # With no redundancy the limit is 0, and rounding must not fail the test.
    return np.asarray(objective <= np.maximum(limit, 1e-6))


def eliminate(
    solver: Solver,
    readings: Matrix,
    x: Matrix,
    objective: Vector,
    gain: Matrix,
    dof: IntVector,
    risk: float,
) -> list[list[Removal]]:
    """Take out each row's worst meter for as long as doing so helps significantly."""
    removals: list[list[Removal]] = [[] for _ in readings]
    rows = np.arange(len(readings))
    for _ in range(MOST_SUSPECTS):
        passed = passes(objective, chi_square_limit(dof, risk))
        row_risk = np.where(passed, _CAUTION_WHEN_PASSED * risk, risk)
        tested = np.maximum((gain > 1e-9).sum(axis=1), 1)
        needed = chi_square_limit(1, 1 - (1 - row_risk) ** (1 / tested))  # Sidak's correction
        best = _best_removal(solver, readings, x, objective, gain, needed)
        going = np.flatnonzero(best.meter >= 0)
        if going.size == 0:
            break
        rows, meter, readings = rows[going], best.meter[going], readings[going]
        x, objective, each = best.x[going], best.objective[going], np.arange(going.size)
        readings[each, meter] = np.nan
        sigma, gain, dof = solver.analyse(readings, x)
        estimate = np.where(np.isnan(sigma[each, meter]), np.nan, x[each, meter])
        columns = (array.tolist() for array in (meter, estimate, objective, dof))
        for row, was, *found in zip(rows, going, *columns, strict=True):
            removals[row].append(Removal._make([*found, best.alike[was]]))
    return removals


def _best_removal(
    solver: Solver, readings: Matrix, x: Matrix, objective: Vector, gain: Matrix, needed: Vector
) -> _Best:
    """Solve without each likely meter in turn, since bounds and curvature make `gain` a guess."""
    best = _Best(np.full(len(x), -1), x.copy(), objective - needed, [[] for _ in x])
    for candidates in np.argsort(-gain, axis=1)[:, :_MOST_CANDIDATES].T:
        promised = gain[np.arange(len(x)), candidates]
        rows = np.flatnonzero(promised > 0.8 * (objective - best.objective))
        if rows.size == 0:
            break
        meters, without = candidates[rows], readings[rows]
        without[np.arange(rows.size), meters] = np.nan
        trial = solver.solve(without, x[rows], Task.RESOLVE)
        lead = np.where(trial.imbalance <= CLOSED, best.objective[rows] - trial.objective, -np.inf)
        is_tie = (abs(lead) <= 1e-7 * objective[rows]) & (best.meter[rows] >= 0)
        wins = np.where(is_tie, meters < best.meter[rows], lead > 0)
        for row in rows[wins & ~is_tie]:
            best.alike[row] = []
        for row, meter in zip(rows[is_tie], meters[is_tie], strict=True):
            best.alike[row] = sorted([*best.alike[row], int(max(meter, best.meter[row]))])
        won = rows[wins]
        best.meter[won], best.x[won] = meters[wins], trial.x[wins]
        best.objective[won] = trial.objective[wins]
    return best
