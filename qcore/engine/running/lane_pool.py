"""The lanes that solve one piece of a batch, or one problem, a slice at a time."""

import contextlib
from concurrent import futures

import numpy as np
from numpy.typing import NDArray

from qcore.compiling.threads import pool_is_safe, pool_limited_to
from qcore.engine.evaluation import by_numba, from_python, on_threads
from qcore.engine.lanes import loop
from qcore.engine.lanes.layout import Layout, rows_blueprint
from qcore.engine.lanes.rows import claim_row
from qcore.engine.lanes.state import Lane
from qcore.engine.outcome import Columns, columns_of, fill_columns
from qcore.engine.problem.definition import Problem
from qcore.engine.running.lane_driver import LaneDriver
from qcore.engine.saving import resuming
from qcore.engine.saving.file_format import Arrays
from qcore.engine.status import Status
from qcore.methods.break_even import WIDE_GENES as _WIDE_GENES

SLICE_SECONDS = 0.1
# A step's evaluations are shared among threads when they take this many seconds.
_SLOW_STEP = 2e-4


class LanePool(contextlib.ExitStack):
    """Use it in a `with` block, which ends its threads."""

    def __init__(
        self,
        piece: Problem,
        numbers: NDArray[np.int64],
        layout: Layout,
        *,
        seed: int,
        compiled: bool,
        threads: int,
        batch: bool,
    ) -> None:
        super().__init__()
        self.numbers = numbers
        self.rows = rows_blueprint(piece, numbers, seed, layout).build()
        self.drivers: list[LaneDriver] = []
        self._piece, self._layout, self._threads, self._batch = piece, layout, threads, batch
        if compiled and piece.traced is not None:
            self.rows.evaluator = piece.traced.evaluator()
        elif compiled:
            self._packed = by_numba.pack(piece)
            self.rows.context = self._packed.address
            self.rows.evaluator, self._code = by_numba.evaluator_for(
                piece, self._packed.kind, len(piece.data), len(piece.args)
            )
        self._fresh = layout.new_lane()
        self.rows.fresh_lane = self._fresh.address if batch else 0
        self._executor: futures.ThreadPoolExecutor | None = None
        self._team: on_threads.Team | None = None
        self._restart: Arrays = {}  # a restarted row has its pool to itself

    def resume(self, results: Columns, lanes: dict[int, Arrays]) -> None:
        """Take over finished rows, and take out of `lanes` those that run rows of this piece."""
        fill_columns(columns_of(self.rows), slice(None), results)
        self.rows.status[self.rows.status == Status.RUNNING] = Status.NOT_STARTED
        for row in np.flatnonzero(np.isin(self.numbers, list(lanes))):
            lane, saved = self._new_lane(), lanes.pop(int(self.numbers[row]))
            self.rows.claimed, self.rows.status[row] = int(row), Status.NOT_STARTED
            claim_row(lane, self.rows)
            resuming.restore(lane, self.rows, saved)
            if resuming.RESTART in saved:
                self._restart = {resuming.RESTART: saved[resuming.RESTART]}
            self._add_driver(lane)
        self.rows.claimed = 0

    def fill(self) -> None:
        while len(self.drivers) < min(self._threads, self._piece.rows):
            self._add_driver(self._new_lane())
        if self._batch and self._threads > 1 and len(self.drivers) > 1:
            # Python's threads, not a prange: they are safe after a fork and under any caller.
            self._executor = self.enter_context(futures.ThreadPoolExecutor(self._threads - 1))
        plan = self._layout.plan
        if plan and plan.wide and self._fresh.search.x.size >= _WIDE_GENES and self._may_share():
            worker = self.drivers[0].worker
            worker.hands_over_ask, worker.hands_over_tell = True, not plan.quick_tell
            self._share_among_threads()

    def _new_lane(self) -> Lane:
        return self._fresh.clone() if self._batch else self._fresh

    def _add_driver(self, lane: Lane) -> None:
        driver = LaneDriver(lane, self._layout, self.rows, self._piece)
        if not self.rows.evaluator and self._piece.fun is not None:
            driver.supply = from_python.in_python(self._piece, lane, driver.note_point_error)
        self.drivers.append(driver)

    def _may_share(self) -> bool:
        return not self._batch and self._threads > 1 and pool_is_safe()

    def _share_among_threads(self) -> None:
        driver = self.drivers[0]
        self.enter_context(pool_limited_to(self._threads))
        if self.rows.evaluator:
            self._team = on_threads.Team(driver.worker, self._threads, SLICE_SECONDS)

    def run_slice(self, seconds: float) -> int:
        if not self._batch:
            return self._run_alone(seconds)
        shares = [self.drivers[k :: self._threads] for k in range(self._threads)]
        pool = self._executor
        others = [pool.submit(_run_share, s, seconds) for s in shares[1:] if s] if pool else []
        ends = [_run_share(shares[0], seconds), *(future.result() for future in others)]
        return loop.FINISHED if all(ends) else loop.PAUSED

    def _run_alone(self, seconds: float) -> int:
        driver = self.drivers[0]
        if self._team is not None:
            with pool_limited_to(self._team.threads_that_pay()):
                return driver.run_slice(min(seconds, on_threads.LONGEST_SLICE))
        request = driver.run_slice(seconds)
        if request != loop.FINISHED and self.rows.evaluator:
            points = driver.lane.search.evaluations / max(driver.lane.steps, 1)
            step_seconds = points * driver.worker.quickest_evaluation
            if points >= 2 and _SLOW_STEP < step_seconds < np.inf and self._may_share():
                self._share_among_threads()
        return request

    def results(self) -> Columns:
        """The results so far, those of running rows included. No slice may be under way."""
        for driver in self.drivers:
            driver.report()
        return columns_of(self.rows)

    def failures(self) -> dict[int, Exception]:
        return {row: error for driver in self.drivers for row, error in driver.failures().items()}

    def busy_lanes(self) -> dict[int, Arrays] | None:
        """The state of each running row; None if one was interrupted in the middle of a step."""
        if any(driver.worker.hook_is_pending for driver in self.drivers):
            return None
        lanes = [driver.lane for driver in self.drivers if driver.is_busy]
        return {int(self.numbers[lane.row]): dict(lane.arrays()) | self._restart for lane in lanes}


def _run_share(drivers: list[LaneDriver], seconds: float) -> bool:
    """A thread has several lanes only when a checkpoint came from more threads."""
    ends = [driver.run_slice_sparing_other_rows(seconds / len(drivers)) for driver in drivers]
    return all(end == loop.FINISHED for end in ends)
