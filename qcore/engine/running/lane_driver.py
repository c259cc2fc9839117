"""One lane, and the Python that serves its compiled loop."""

import functools
import math
from collections.abc import Callable
from time import monotonic
from typing import Any, NoReturn, cast

import numpy as np
from numba import types

from qcore.compiling.deferred import NotCompiledError
from qcore.engine.evaluation.failed_points import (
    POINT_ERRORS,
    DiffersError,
    RaisedInTraceError,
    deserves_warning,
    fail_outputs_of,
)
from qcore.engine.evaluation.from_python import Block, Supplier, evaluate_block
from qcore.engine.lanes import loop
from qcore.engine.lanes.layout import Layout
from qcore.engine.lanes.state import IDLE, Lane, Rows, Worker
from qcore.engine.problem.definition import Problem
from qcore.engine.status import Status
from qcore.methods.protocol import WORST_RANK

_CLEARANCE = 4096  # bytes between two threads' workers: a core prefetches as far as a page's end


@functools.cache
def compiled_loop() -> Callable[[int, float], int]:
    """The loop's entry point itself, which spares each step Numba's choice of signature."""
    dispatcher = cast(Any, loop.work).serial
    entry: Callable[[int, float], int] = dispatcher.compile((types.int64, types.float64))
    return entry


class LaneDriver:
    def __init__(self, lane: Lane, layout: Layout, rows: Rows, piece: Problem) -> None:
        self.lane, self.rows = lane, rows
        traced = piece.traced if rows.evaluator else None
        stride = traced.least_stride(piece) if traced else 1
        self.worker = Worker.blueprint(
            lane=lane.address,
            rows=rows.address,
            context=rows.context,
            x=lane.low.size,
            generation_seen=lane.search.generation,
            machine=traced and traced.machine(piece),
            stride=stride,
            least_stride=stride,
            clearance=_CLEARANCE,
        ).build()
        self.supply: Supplier | None = None
        self._raised: dict[int, Exception] = {}  # only the first, by its row in the batch
        self._point_error: tuple[int, Exception] | None = None  # with its row in `rows`
        self._piece, self._plan = piece, layout.plan
        self._work = compiled_loop()

    @property
    def is_busy(self) -> bool:
        return self.lane.phase != IDLE

    def failures(self) -> dict[int, Exception]:
        """The errors that the user should hear of, by their rows in the batch."""
        if self._point_error is None or not self._has_news():
            return self._raised
        row, error = self._point_error
        return {int(self.rows.number[row]): error} | self._raised

    def note_point_error(self, error: Exception) -> None:
        if not self._has_news():
            self._point_error = self.lane.row, error

    def _has_news(self) -> bool:
        """Whether the error that is kept is one for the user."""
        if self._point_error is None:
            return False
        rows, (row, error) = self.rows, self._point_error
        is_lost = rows.nfev[row] and np.isnan(rows.fun[row])
        return rows.status[row] != Status.RAISED and deserves_warning(error, not is_lost)

    def next_request(self) -> int:
        """For a caller that evaluates: the number of points wanted, or FINISHED."""
        return self._work(self.worker.address, math.inf)

    def report(self) -> None:
        """Bring the busy row's result up to date."""
        try:
            self._work(self.worker.address, loop.REPORT_ONLY)
        except NotCompiledError as error:
            error.raise_cause()

    def run_slice(self, seconds: float) -> int:
        """Return FINISHED, PAUSED or GENERATION_ENDED."""
        try:
            return self._serve(seconds)
        except NotCompiledError as error:
            self.worker.hook_is_pending = True
            error.raise_cause()

    def _serve(self, seconds: float) -> int:
        work, address, supply = self._work, self.worker.address, self.supply
        deadline = monotonic() + seconds
        self.worker.quickest_evaluation = math.inf
        while True:
            try:
                request = work(address, seconds)
            except POINT_ERRORS as error:
                self._fail_point(error)
                if (seconds := deadline - monotonic()) <= 0.0:
                    return loop.PAUSED
                continue
            except RaisedInTraceError:
                self._raise_as_python_does()
            if request > 0 and supply is not None:
                supply(request, deadline)
                if monotonic() >= deadline:
                    return loop.PAUSED
            elif request in (loop.WANTS_ASK, loop.WANTS_TELL):
                self._run_hook(request)
                seconds = max(deadline - monotonic(), 0.0)
            else:
                return request

    def run_slice_sparing_other_rows(self, seconds: float) -> int:
        deadline = monotonic() + seconds
        while True:
            try:
                return self.run_slice(seconds)
            except Exception as error:
                if (
                    isinstance(error, DiffersError)
                    or not self.is_busy
                    or self.worker.hook_is_pending
                ):
                    raise
                self._give_up_row(error)
            if (seconds := deadline - monotonic()) <= 0:
                return loop.PAUSED

    def _raise_as_python_does(self) -> NoReturn:
        block = Block.of(self.lane, slice(self.worker.point, self.worker.point + 1)).copy()
        evaluate_block(self._piece, self.lane.row, block)
        raise DiffersError(
            f"at x = {block.points[0]} the traced code has no room, or raises, and Python does not"
        )

    def _fail_point(self, error: Exception) -> None:
        """The evaluator has raised. The points before this one have their values."""
        lane, search, i = self.lane, self.lane.search, self.worker.point
        search.value[i], search.violation[i], search.rank[i] = np.nan, 0.0, WORST_RANK
        fail_outputs_of(self._piece, lane.row, search.outputs[i])
        if search.slot[i]:
            lane.gradient[search.slot[i] - 1] = np.nan
        lane.supplied = i + 1
        self.note_point_error(error)

    def _run_hook(self, request: int) -> None:
        assert self._plan is not None
        method, search = self.lane.method, self.lane.search
        with np.errstate(all="ignore"):
            if request == loop.WANTS_ASK:
                search.count = self._plan.hooks.ask(method, search)
            else:
                self._plan.hooks.tell(method, search)
        self.worker.hook_is_pending = False

    def _give_up_row(self, error: Exception) -> None:
        lane, rows, row = self.lane, self.rows, self.lane.row
        if not self._raised:
            self._raised[int(rows.number[row])] = error
        rows.x[row] = rows.fun[row] = rows.maxcv[row] = rows.history[row] = np.nan
        rows.summary[row] = np.nan
        rows.noise[row] = np.nan if rows.is_noisy else 0.0
        # Only whole steps count, since how far a step got depends on where the slices fell.
        rows.nfev[row] = lane.search.evaluations - lane.counted
        rows.nit[row] = lane.search.generation
        rows.success[row], rows.status[row] = False, Status.RAISED
        lane.phase = IDLE
