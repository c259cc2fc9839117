"""Solving the pieces of a batch on an executor."""

import dataclasses
import itertools
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any

import numpy as np

from qcore.engine.lanes import loop
from qcore.engine.lanes.layout import lay_out
from qcore.engine.outcome import Columns
from qcore.engine.passes import Numbers, Pass
from qcore.engine.problem.checks import Floats
from qcore.engine.problem.definition import Problem, Settings
from qcore.engine.running.executors import Remote
from qcore.engine.running.lane_pool import SLICE_SECONDS, LanePool
from qcore.engine.saving.recheck import measured
from qcore.methods.protocol import Shape

Solved = tuple[Numbers, Columns, dict[int, Exception]]

_PIECES_A_WORKER = 8  # enough to even out slow rows and slow workers
_MOST_ROWS = 5000  # bounds what a lost worker or an interruption costs
_WORKERS_TO_GROW_TO = 8  # a cluster that may grow gets pieces for at least so many
_GRACE_SECONDS = 1.0  # for the pieces that are under way at the deadline
_ROW_FIELDS = ("rows", "data", "low", "high", "starts", "target")


def _solve_piece(
    shared: tuple[Problem, Settings, bool],
    shape: Shape,
    numbers: Numbers,
    own: dict[str, Any],
    ends_at: float,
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
        while (left := ends_at - time.time()) > 0:
            if pool.run_slice(min(SLICE_SECONDS, left)) == loop.FINISHED:
                break
    return numbers, pool.results(), pool.failures()


def measure(shared: tuple[Problem, Settings, bool]) -> Floats:
    """What a checkpoint compares, for a row whose variables are all pinned."""
    piece, settings, compiled = shared
    shape, row = next(piece.pieces(settings, 1))
    layout = lay_out(piece, settings, shape)
    with LanePool(
        piece.take(row), row, layout, seed=settings.seed, compiled=compiled, threads=1, batch=False
    ) as pool:
        pool.fill()
        while pool.run_slice(SLICE_SECONDS) != loop.FINISHED:
            continue
    return measured(piece, pool.results(), 0)


def solve_pieces_remotely(
    executor: Any,
    work: Pass,
    *,
    compiled: bool,
    patience: Callable[[], float],
    deadline: Callable[[], float],
) -> Iterator[list[Solved]]:
    """Yield the pieces that have ended, after waiting at most `patience()` seconds for one.

    At `deadline()`, by the monotonic clock, the pieces stop and give what they have.
    """
    if work.is_done:
        return
    remote = Remote(executor, (work.problem.take(np.zeros(1, np.int64)), work.settings, compiled))
    width = max(remote.width, _WORKERS_TO_GROW_TO * remote.may_grow)
    waiting = work.pieces(min(-(-work.size // (_PIECES_A_WORKER * width)), _MOST_ROWS))
    sent: set[futures.Future[Solved]] = set()
    try:
        while True:
            seconds = patience()  # the first call starts the clock
            ends_at = time.time() + deadline() - time.monotonic()  # other machines share this clock
            # Only a few pieces are out at a time, so the data are never all in transit.
            for shape, numbers, piece in itertools.islice(
                waiting, max(2 * remote.width + 1 - len(sent), 0)
            ):
                own = {name: getattr(piece, name) for name in _ROW_FIELDS}
                own |= {"lower": piece.constraints.lower, "upper": piece.constraints.upper}
                sent.add(remote.submit(_solve_piece, shape, numbers, own, ends_at))
            if not sent:
                return
            done, sent = futures.wait(sent, seconds, futures.FIRST_COMPLETED)
            if is_late := time.monotonic() >= deadline():
                done |= futures.wait(sent, _GRACE_SECONDS).done
            yield [future.result() for future in done]
            if is_late:
                return
    finally:
        for future in sent:
            future.cancel()
