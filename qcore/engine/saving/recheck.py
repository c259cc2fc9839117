"""Noticing that the user's functions were edited: a saved best point no longer has its value."""

import dataclasses
from collections.abc import Callable

import numpy as np

from qcore.engine.outcome import Columns
from qcore.engine.problem.checks import Floats
from qcore.engine.problem.definition import Problem

_ROWS = 3  # of a batch, spread over those that were saved
_REPEATS = 5  # more evaluations of a point that differs, to tell noise from an edit
_ROUNDING = 1e-5  # of the value: it allows for single precision
# Of the value at an ordinary point, since near a minimum of zero all the digits may be rounding.
_CANCELLATION = 1e-12
# The saved value is the luckiest of many, so it may lie several ranges from a few fresh ones.
_RANGES_OF_NOISE = 30


def measured(problem: Problem, results: Columns, row: int) -> Floats:
    """A row's `fun` and `maxcv`, and then each objective's value there if it has several."""
    several = problem.objectives
    values = several.fronts(results["summary"]).best_fun[row] if several else ()
    return np.array([results["fun"][row], results["maxcv"][row], *values])


def edited_row(
    problem: Problem, saved: Columns, measure: Callable[[Problem], Floats]
) -> tuple[str, bool] | None:
    """Say what differs, and whether that is certain. `measure` gives what `measured` does."""
    rows = np.flatnonzero(np.isfinite(saved["fun"]))
    if rows.size > _ROWS:
        rows = rows[np.linspace(0, rows.size - 1, _ROWS).astype(int)]
    for row in rows.tolist():
        piece = problem.take(np.array([row]))
        at_best = _pinned(piece, saved["x"][row])
        then, now = measured(problem, saved, row), measure(at_best)
        slack = problem.tolerance * (np.arange(then.size) == 1)
        if _agree(then, now, slack):
            continue
        repeats = np.array([now, *(measure(at_best) for _ in range(_REPEATS))])
        is_noisy = not np.array_equal(repeats, [now] * len(repeats), equal_nan=True)
        if is_noisy:
            slack += _RANGES_OF_NOISE * (np.fmax.reduce(repeats) - np.fmin.reduce(repeats))
        else:
            slack += _CANCELLATION * _ordinary_size(piece, measure)
        if not any(_agree(then, again, slack) for again in repeats):
            labels = ["value", "violation of the constraints"]
            labels += [f"value of {name}" for name in problem.objectives.names]
            places = range(bool(problem.objectives), then.size)
            k = next((k for k in places if not _agree(then[[k]], now[[k]], slack[[k]])), 0)
            what = labels[k]
            where = f"the best point of row {row}" if problem.rows > 1 else "its best point"
            return f"the {what} at {where} was {then[k]:.9g}, and is now {now[k]:.9g}", not is_noisy
    return None


def _pinned(piece: Problem, point: Floats) -> Problem:
    """The problem whose run is one evaluation of this point."""
    return dataclasses.replace(piece, low=point[None], high=point[None], starts=piece.starts[:, :0])


def _ordinary_size(piece: Problem, measure: Callable[[Problem], Floats]) -> Floats:
    plain = dataclasses.replace(piece, starts=piece.starts[:, :0])
    try:
        return np.abs(
            np.nan_to_num(measure(_pinned(piece, plain.trial_point())), posinf=0, neginf=0)
        )
    except Exception:  # the run itself might never have come here
        return np.zeros(2 + len(piece.objectives))


def _agree(then: Floats, now: Floats, slack: Floats) -> bool:
    with np.errstate(invalid="ignore"):
        is_near = np.abs(now - then) <= _ROUNDING * np.abs(then) + slack
    return bool((is_near | (now == then) | np.isnan(then)).all())
