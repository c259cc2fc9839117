"""The chi-square test, and serial elimination of suspect meters (Ripps, 1965), for many rows."""

from typing import NamedTuple

import numpy as np

from qcore.apps.reconcile._covariance import Covariance
from qcore.apps.reconcile._solver import CLOSED, Solver, Task
from qcore.compiling.arrays import IntVector, Matrix, Vector

MOST_SUSPECTS = 25
_METERS_A_SUSPECT = 25  # a large plant may have one suspect for this many meters
_PROMISING = 0.8  # of the gain to beat, for a meter to be worth a solve
_RIVAL = 0.3  # the correlation from which two meters may be showing the same fault
_TIE = 1e-7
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
    if solver.is_large:
        each_row = zip(readings, x, objective, gain, dof, strict=True)
        return [_eliminate_by_updates(solver, *row, risk) for row in each_row]
    removals: list[list[Removal]] = [[] for _ in readings]
    rows = np.arange(len(readings))
    for _ in range(MOST_SUSPECTS):
        needed = _gain_needed(objective, gain, dof, risk)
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


def _gain_needed(objective: Vector, gain: Matrix, dof: IntVector, risk: float) -> Vector:
    passed = passes(objective, chi_square_limit(dof, risk))
    row_risk = np.where(passed, _CAUTION_WHEN_PASSED * risk, risk)
    tested = np.maximum((gain > 1e-9).sum(axis=1), 1)
    return chi_square_limit(1, 1 - (1 - row_risk) ** (1 / tested))  # Sidak's correction


def _eliminate_by_updates(
    solver: Solver,
    readings: Vector,
    x: Vector,
    objective: float,
    gain: Vector,
    dof: int,
    risk: float,
) -> list[Removal]:
    """The same for one row of a large plant, with few solves.

    A removal is an update of the analysis. For linear balances it is one of the solution too,
    unless a bound is in its way. Other balances change their slopes, so they are analysed afresh
    before the other meters are cleared.
    """
    removals: list[Removal] = []
    most = max(MOST_SUSPECTS, np.isfinite(readings).sum() // _METERS_A_SUSPECT)
    readings, known, cleared, failures = readings.copy(), None, np.zeros(x.size, bool), 0
    is_stale = False
    while len(removals) < most and failures < _MOST_CANDIDATES:
        needed = _gain_needed(np.array([objective]), gain[None], np.array([dof]), risk)
        worst = int(np.where(cleared, 0.0, gain).argmax())
        if cleared[worst] or gain[worst] <= _PROMISING * needed[0]:
            if not is_stale:
                break
            known, is_stale = solver.covariance(readings, x), False
            gain, dof = known.gain, known.dof
            continue
        known = known or solver.covariance(readings, x)
        is_checked = known.is_checked
        is_rival = (
            known.correlation(worst) > _RIVAL if is_checked[worst] else np.zeros(x.size, bool)
        )
        is_rival[worst] = True
        meter, *alike = np.flatnonzero(is_rival & (gain >= gain[worst] - _TIE * objective)).tolist()
        if (
            solver.is_linear
            and is_checked[meter]
            and _is_clear(solver, x, known.move(meter), known)
        ):
            if gain[meter] <= needed[0]:
                break
            x, objective = x + known.move(meter), max(objective - gain[meter], 0.0)
        else:
            row, others = (readings[None], x[None], np.array([objective])), gain * ~cleared
            is_tried = is_rival | ((others * ~is_rival > _PROMISING * gain[worst]).sum() == 1)
            best = _best_removal(solver, *row, (others * is_tried)[None], needed)
            # A crowd of other meters gets its turn only if the guess at this one's gain was poor.
            if objective - best.objective[0] < _PROMISING * gain[worst]:
                best = _best_removal(solver, *row, others[None], needed)
            if best.meter[0] < 0:
                cleared, failures = cleared | is_rival, failures + 1
                continue
            meter, alike = int(best.meter[0]), best.alike[0]
            x, objective = best.x[0], best.objective[0]
        readings[meter] = np.nan
        is_stale = is_checked[meter] and not solver.is_linear
        if is_checked[meter]:
            known.remove(meter, solver.gradient(readings, x))
        else:
            known = solver.covariance(readings, x)
        estimate = np.nan if np.isnan(known.sigma[meter]) else x[meter]
        gain, dof = known.gain, known.dof
        removals.append(Removal(meter, float(estimate), float(objective), dof, alike))
    return removals


def _is_clear(solver: Solver, x: Vector, move: Vector, known: Covariance) -> bool:
    """Whether no bound stops this move, and none would let go of its variable."""
    hair = 1e-6 * known.scale
    is_near = np.minimum(x, x + move) - solver.low <= hair
    is_near |= solver.high - np.maximum(x, x + move) <= hair
    return not (is_near & (abs(move) > hair)).any()


def _best_removal(
    solver: Solver, readings: Matrix, x: Matrix, objective: Vector, gain: Matrix, needed: Vector
) -> _Best:
    """Solve without each likely meter in turn, since bounds and curvature make `gain` a guess."""
    best = _Best(np.full(len(x), -1), x.copy(), objective - needed, [[] for _ in x])
    for candidates in np.argsort(-gain, axis=1)[:, :_MOST_CANDIDATES].T:
        promised = gain[np.arange(len(x)), candidates]
        rows = np.flatnonzero(promised > _PROMISING * (objective - best.objective))
        if rows.size == 0:
            break
        meters, without = candidates[rows], readings[rows]
        without[np.arange(rows.size), meters] = np.nan
        trial = solver.solve(without, x[rows], Task.RESOLVE)
        lead = np.where(trial.imbalance <= CLOSED, best.objective[rows] - trial.objective, -np.inf)
        is_tie = (abs(lead) <= _TIE * objective[rows]) & (best.meter[rows] >= 0)
        wins = np.where(is_tie, meters < best.meter[rows], lead > 0)
        for row in rows[wins & ~is_tie]:
            best.alike[row] = []
        for row, meter in zip(rows[is_tie], meters[is_tie], strict=True):
            best.alike[row] = sorted([*best.alike[row], int(max(meter, best.meter[row]))])
        won = rows[wins]
        best.meter[won], best.x[won] = meters[wins], trial.x[wins]
        best.objective[won] = trial.objective[wins]
    return best
