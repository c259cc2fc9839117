"""Putting a saved row back in a lane: exactly if its state still fits, else from its best point.

A row that goes on from its best point is *restarted*. It is solved as a problem of its own, whose
starts are that point and any that an `Optimizer` had handed out. They are saved with its lane.
"""

import dataclasses

import numpy as np

from qcore.engine.lanes.state import CHECK_TOLD, Lane, Rows
from qcore.engine.notices import warn
from qcore.engine.problem.checks import Floats
from qcore.engine.problem.definition import Problem
from qcore.engine.saving.file_format import Arrays
from qcore.methods.protocol import Shape
from qcore.methods.ranking import rank_of

RESTART = "restart"


def _method_layout(fields: Arrays) -> set[str]:
    """The names of the method's own fields. A `Search` that it holds is the engine's record."""
    searches = tuple(
        name.removesuffix("best_violation") for name in fields if name.endswith(".best_violation")
    )
    searches = tuple(prefix for prefix in searches if f"{prefix}draws" in fields)
    return {name for name in fields if name.startswith("method.") and not name.startswith(searches)}


def fits(lane: Lane, saved: Arrays) -> bool:
    """Whether the run can go on exactly. The engine's own records may gain or lose fields."""
    fields = dict(lane.arrays())
    return (
        "phase" in saved
        and _method_layout(fields) == _method_layout(saved)
        and all(
            (fields[name].shape, fields[name].dtype) == (saved[name].shape, saved[name].dtype)
            for name in fields.keys() & saved.keys()
        )
    )


def restart_from(best: Floats, pending: Floats | None = None) -> Arrays:
    """What stands in place of a lane that does not fit."""
    return {RESTART: best[None].copy() if pending is None else np.vstack([best, pending])}


def warn_of_restart(path: object) -> None:
    warn(
        f"{path} was saved by another version of this method. What had finished is kept, and what "
        "was running goes on from its best point, so it may end elsewhere than it would have."
    )


def shape_for(shape: Shape, saved: Arrays) -> Shape:
    return dataclasses.replace(shape, starts=len(saved[RESTART])) if RESTART in saved else shape


def piece_for(piece: Problem, saved: Arrays) -> Problem:
    return dataclasses.replace(piece, starts=saved[RESTART][None]) if RESTART in saved else piece


def restore(lane: Lane, rows: Rows, saved: Arrays) -> None:
    """Go on in a lane that has just claimed the row, so that a field not saved stays fresh."""
    row = lane.row
    if "phase" not in saved:
        _restore_best(lane, rows)
    for name, field in lane.arrays():
        if name in saved:
            field[...] = saved[name]
    lane.row = row


def _restore_best(lane: Lane, rows: Rows) -> None:
    """It reads only the results, whose form is frozen."""
    search, row, lane.was_restarted = lane.search, lane.row, True
    if pending := len(search.starts) - 1:
        search.x[:pending], search.count = search.starts[1:], pending
    search.evaluations, search.generation = rows.nfev[row], rows.nit[row]
    search.count = min(search.count, max(search.max_evals - search.evaluations, 0))
    if search.count == 0:
        lane.phase = CHECK_TOLD
    if search.evaluations:
        lane.best_point[:], search.best_x[:] = rows.x[row], search.starts[0]
        search.best_value, search.best_violation = rows.sign * rows.fun[row], rows.maxcv[row]
        search.best_rank = rank_of(search.best_value, search.best_violation, search.tolerance)
        lane.history[:] = rows.history[row]
        lane.marks_passed = int(np.searchsorted(rows.marks, search.evaluations, side="right"))
