"""Solving the pieces of a batch on an executor."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.engine.lanes import loop
from qcore.engine.lanes.layout import lay_out
from qcore.engine.problem.checks import Floats
from qcore.engine.problem.definition import Problem, Settings
from qcore.engine.running.executors import Remote
from qcore.engine.running.lane_pool import SLICE_SECONDS, LanePool
from qcore.engine.running.outcome import Columns
from qcore.methods.protocol import Shape

Numbers = NDArray[np.int64]
Solved = tuple[Numbers, Columns, dict[int, Exception]]

_PIECES_A_WORKER = 8  # enough to even out slow rows and slow workers
_MOST_ROWS = 5000  # bounds what a lost worker or an interruption costs
_ROW_FIELDS = ("rows", "data", "low", "high", "starts", "target")


def _solve_piece(
    shared: tuple[Problem, Settings, bool], shape: Shape, numbers: Numbers, own: dict[str, Any]
) -> Solved:
    model, settings, compiled = shared
    limits = dataclasses.replace(model.constraints, lower=own["lower"], upper=own["upper"])
    piece = dataclasses.replace(model, constraints=limits, **{k: own[k] for k in _ROW_FIELDS})
    piece = piece.take(np.arange(piece.rows))  # arrays may arrive read-only
    layout = lay_out(piece, settings, shape)
    with LanePool(
        piece, numbers, layout, seed=settings.seed, compiled=compiled, threads=1, batch=True
    ) as pool:
        pool.fill()
        while pool.run_slice(SLICE_SECONDS) != loop.FINISHED:
            continue
    return numbers, pool.results(), pool.failures()


def measure(shared: tuple[Problem, Settings, bool]) -> Floats:
    """The value and the violation of a row whose variables are all pinned."""
    piece, settings, compiled = shared
    shape, row = next(piece.pieces(settings, 1))
    layout = lay_out(piece, settings, shape)
    with LanePool(
        piece.take(row), row, layout, seed=settings.seed, compiled=compiled, threads=1, batch=False
    ) as pool:
        pool.fill()
        while pool.run_slice(SLICE_SECONDS) != loop.FINISHED:
            continue
    return np.array([pool.rows.fun[0], pool.rows.maxcv[0]])


def solve_pieces_remotely(
    executor: Any,
    problem: Problem,
    settings: Settings,
    *,
    compiled: bool,
    pieces: Callable[[int], Iterator[tuple[Shape, Numbers]]],
    patience: Callable[[], float],
) -> Iterator[list[Solved]]:
    """Yield the pieces that have ended, after waiting at most `patience()` seconds for one."""
    if problem.rows == 0:
        return
    remote = Remote(executor, (problem.take(np.zeros(1, np.int64)), settings, compiled))
    waiting = pieces(min(-(-problem.rows // (_PIECES_A_WORKER * remote.width)), _MOST_ROWS))
    sent: set[futures.Future[Solved]] = set()
    try:
        while True:
            # Only a few pieces are out at a time, so the data are never all in transit.
            for shape, numbers in itertools.islice(waiting, 2 * remote.width + 1 - len(sent)):
                piece = problem.take(numbers)
                own = {name: getattr(piece, name) for name in _ROW_FIELDS}
                own |= {"lower": piece.constraints.lower, "upper": piece.constraints.upper}
                sent.add(remote.submit(_solve_piece, shape, numbers, own))
            if not sent:
                return
            done, sent = futures.wait(sent, patience(), futures.FIRST_COMPLETED)
            yield [future.result() for future in done]
    finally:
        for future in sent:
            future.cancel()
