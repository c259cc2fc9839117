"""Learning how many objectives a function has, without spending an evaluation on it."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from qcore.compiling.packing import for_compiled_code
from qcore.compiling.user_functions import is_compiled
from qcore.engine.evaluation.from_python import repair_point
from qcore.engine.lanes.layout import lay_out
from qcore.engine.problem.checks import Floats, is_executor
from qcore.engine.problem.definition import Problem, Settings, spare_copies
from qcore.engine.problem.keywords import DEFAULTS, Given
from qcore.engine.problem.objectives import objective_values, read_names, vectorized_table
from qcore.engine.running.executors import Remote
from qcore.engine.running.lane_pool import LanePool
from qcore.engine.running.run import Controls

_ROWS_TO_TRY = 16  # a bad row must not cost the others their run


def count_objectives(
    problem: Problem, settings: Settings, controls: Controls, given: Given
) -> Problem:
    """Call the function once. A single run is called at its first point, and reuses the values."""
    if problem.rows == 0:
        marks = np.size(given["maximize"])
        return problem.with_objectives(read_names(max(marks, 2), "objectives"), given)
    is_reused = not (controls.batch or is_compiled(problem.fun))
    for row in itertools.count():
        piece = problem.take(np.array([row]))
        point = _first_point(piece, settings) if is_reused else piece.trial_point()
        try:
            if is_executor(controls.workers):  # the function may work only there
                found = Remote(controls.workers, piece).submit(_probe, point).result()
            else:
                found = _probe(piece, point)
            break
        except Exception:
            if row + 1 == min(problem.rows, _ROWS_TO_TRY):
                raise
    point, names, values = found
    problem = problem.with_objectives(names or read_names(values.size, "objectives"), given)
    return dataclasses.replace(problem, first_values=(point, values) if is_reused else None)


def _first_point(piece: Problem, settings: Settings) -> Floats:
    """No method's first point depends on the number of objectives."""
    piece = dataclasses.replace(piece, fun=None).with_objectives(("", " "), DEFAULTS)
    shape, row = next(piece.pieces(settings, 1))
    layout = lay_out(piece, settings, shape)
    with LanePool(
        piece, row, layout, seed=settings.seed, compiled=False, threads=1, batch=False
    ) as pool:
        pool.fill()
        pool.drivers[0].next_request()
        return np.array(pool.drivers[0].lane.points[0])


def _probe(piece: Problem, point: Floats) -> tuple[Floats, tuple[str, ...], Floats]:
    return piece.at_first_regular(lambda x: (x, *_call(piece, x)), point)


def _call(piece: Problem, point: Floats) -> tuple[tuple[str, ...], Floats]:
    """The fields, if the function returns a named tuple, and its values."""
    fun: Any = piece.fun
    arguments, point = spare_copies(piece.arguments(0)), point.copy()
    if is_compiled(fun):
        arguments = tuple(map(for_compiled_code, arguments))
    repair_point(piece, 0, point, arguments)
    with np.errstate(all="ignore"):
        returned = fun(point[None] if piece.vectorized else point, *arguments)
    values = vectorized_table(returned, 1, None) if piece.vectorized else objective_values(returned)
    names = getattr(returned, "_fields", ())
    return names if len(names) == values.size else (), values.ravel().copy()
