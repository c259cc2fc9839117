"""The global search: the engine proposes and ranks points, and the local solver finishes them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import qcore
from qcore.apps._engine import Settings
from qcore.apps.reconcile._solver import CLOSED, Solutions, Solver, Task
from qcore.compiling.arrays import Matrix, Vector

_SIGMAS_SEARCHED = 4.0
_DECADES_SEARCHED = 3.0
_FEWEST_RESTARTED = 100
_OPEN = 1e100  # ranks every point that leaves a balance open behind every point that does not


class Found(NamedTuple):
    solution: Solutions  # of one row
    nfev: int


def search(
    solver: Solver,
    readings: Vector,
    guess: Vector,
    starts: int,
    how: Settings,
    only_measured: bool = False,
) -> Found:
    """The best reconciliation of one row that the engine finds."""
    spread = _spreader(solver, readings, guess)
    is_searched = np.isfinite(readings) | (not only_measured or np.isnan(readings).all())
    cube = np.tile([-1.0, 1.0], (is_searched.sum(), 1))

    def finish(genes: Matrix) -> Solutions:
        rows, whole = np.tile(readings, (len(genes), 1)), np.zeros((len(genes), guess.size))
        whole[:, is_searched] = genes
        # A named method must find the minimum itself: its points are only moved onto the balances.
        return solver.solve(rows, spread(whole), Task.SOLVE if how.is_default else Task.CLOSE)

    def run(**arguments: Any) -> Found:
        best_score, best = np.inf, None

        def score(genes: Matrix) -> Vector:
            nonlocal best_score, best
            found = finish(genes)
            # Of equally good minima, the one reached from nearest the guess is to win.
            scores = found.objective + 1e-9 * (1 + found.objective) * abs(genes).mean(axis=1)
            open_scores = _OPEN * (1 + np.minimum(found.imbalance, 1e9))
            scores = np.where(found.imbalance <= CLOSED, scores, open_scores)
            if scores[row := scores.argmin()] < best_score:
                best_score, best = scores[row], found.take([row])
            return np.asarray(scores)

        result = qcore.minimize(score, cube, vectorized=True, **arguments)
        return Found(best or finish(result.x[None]), result.nfev)

    if not how.is_default:
        return run(**how.for_method())
    first = run(x0=np.zeros(guess.size), **how.for_starts(how.max_evals or starts))
    if first.solution.imbalance[0] <= CLOSED or solver.is_linear or how.max_evals:
        return first
    second = run(x0=np.zeros(guess.size), **how.for_starts(8 * starts))
    return Found(second.solution, first.nfev + second.nfev)


def restart_rows(
    solver: Solver, readings: Matrix, guesses: Matrix, found: Solutions, starts: int, how: Settings
) -> None:
    """Give the rows of a series more starts, in case they stopped at a local minimum.

    A round that helps no row is followed by one on the worse half, so a model with one minimum
    costs a long series little, and the rows that would raise an alarm get every start.
    """
    random, count = np.random.default_rng(how.seed), len(readings)
    for _ in range((how.max_evals or starts) - 1):
        misfit = np.where(found.imbalance <= CLOSED, found.objective, np.inf)
        rows = np.argsort(-misfit, kind="stable")[:count]
        genes = np.asarray(random.uniform(-1, 1, guesses.shape[1]))
        points = _spreader(solver, readings[rows], guesses[rows])(genes)
        if not found.keep_better(rows, solver.solve(readings[rows], points)):
            count = max(count // 2, _FEWEST_RESTARTED)


def _spreader(solver: Solver, readings: Matrix, guess: Matrix) -> Callable[[Matrix], Matrix]:
    """Map genes in [-1, 1] to points: 0 is the guess, and unknown sizes range over decades."""
    low, high, measured = solver.low, solver.high, np.isfinite(readings)
    has_low, has_high = np.isfinite(low), np.isfinite(high)
    below, above = np.where(has_low, guess - low, 0), np.where(has_high, high - guess, 0)
    reach = np.where(measured, _SIGMAS_SEARCHED * solver.accuracy.of(readings), 0)
    down = np.where(has_low, np.minimum(reach, below), reach)
    up = np.where(has_high, np.minimum(reach, above), reach)

    def spread(genes: Matrix) -> Matrix:
        factor = 10 ** (_DECADES_SEARCHED * genes)
        between = below * above * (factor - 1) / np.maximum(below * factor + above, 1e-300)
        unbounded = np.maximum(abs(guess), 1) * (factor - 1 / factor) / 2
        moves = np.select(
            [measured, has_low & has_high, has_low, has_high],
            [
                genes * np.where(genes < 0, down, up),
                between,
                below * (factor - 1),
                above * (1 - factor),
            ],
            unbounded,
        )
        return np.asarray(np.clip(guess + moves, low, high))

    return spread
