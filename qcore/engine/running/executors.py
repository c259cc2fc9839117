"""Sending work to an executor: `concurrent.futures` or a Dask client."""

import dataclasses
import functools
import math
import os
import pickle
from collections import deque
from collections.abc import Callable
from concurrent import futures
from time import monotonic
from typing import Any

import numpy as np

from qcore.engine.evaluation.from_python import Block, ErrorHandler, evaluate_block
from qcore.engine.lanes.state import Lane
from qcore.engine.problem.definition import Problem

_TASKS_A_WORKER = 4
_RECOUNT_SECONDS = 0.5


@functools.lru_cache(maxsize=4)
def _unpickled(payload: bytes) -> Any:
    """Cached, so that a worker compiles the objective once for all its tasks."""
    return pickle.loads(payload)


def _run_task(payload: bytes, task: Callable[..., Any], *arguments: Any) -> Any:
    return task(_unpickled(payload), *arguments)


class Remote:
    """Runs `task(shared, ...)` on an executor. `shared` may hold lambdas and closures."""

    def __init__(self, executor: Any, shared: Any) -> None:
        self._executor, self._shared = executor, shared
        self._client, self._counted_at = None, -math.inf
        self._width = int(getattr(executor, "_max_workers", 0) or os.cpu_count() or 1)
        self._is_local = isinstance(executor, futures.ThreadPoolExecutor)
        if self._is_local:
            return
        import cloudpickle

        try:
            self._shared = cloudpickle.dumps(shared)
        except Exception as error:
            raise TypeError(
                f"The objective or its arguments cannot be sent to other processes ({error}); "
                "use a ThreadPoolExecutor, or a number, as workers"
            ) from error
        if hasattr(executor, "get_executor"):
            self._client = executor
            # A task, not scattered data, so that the scheduler can make it again for a new worker.
            self._shared = executor.submit(bytes, self._shared, pure=False)
            self._executor = executor.get_executor(pure=False)

    @property
    def may_grow(self) -> bool:
        return self._client is not None

    @property
    def width(self) -> int:
        """How many tasks can run at once. A Dask cluster's workers come and go."""
        if self._client is not None and monotonic() > self._counted_at + _RECOUNT_SECONDS:
            self._width = max(1, sum(self._client.nthreads().values()))
            self._counted_at = monotonic()
        return self._width

    def submit(self, task: Callable[..., Any], *arguments: Any) -> futures.Future[Any]:
        call = (task, self._shared) if self._is_local else (_run_task, self._shared, task)
        future: futures.Future[Any] = self._executor.submit(*call, *arguments)
        return future


def _evaluate(piece: Problem, block: Block) -> tuple[Block, list[Exception]]:
    """With the last error that failed a point, if any did."""
    errors: deque[Exception] = deque(maxlen=1)
    done = evaluate_block(piece, 0, block.copy(), errors.append)  # they may arrive read-only
    return done, list(errors)


@dataclasses.dataclass
class RemotePoints:
    """Spreads the points of each step of one problem."""

    remote: Remote
    lane: Lane
    on_error: ErrorHandler
    waiting: deque[futures.Future[Any]] = dataclasses.field(default_factory=deque)

    def cancel(self) -> None:
        for future in self.waiting:
            future.cancel()

    def supply(self, count: int, deadline: float) -> None:
        lane, search = self.lane, self.lane.search
        if not self.waiting:
            tasks = min(count - lane.supplied, _TASKS_A_WORKER * self.remote.width)
            for share in np.array_split(np.arange(lane.supplied, count), tasks):
                block = Block.of(lane, slice(share[0], share[-1] + 1))
                self.waiting.append(self.remote.submit(_evaluate, block.copy()))
        while self.waiting:
            # A run has no result until its first point is in, so that one is always waited for.
            patience = (
                max(0.0, deadline - monotonic()) if search.evaluations + lane.supplied else None
            )
            if not futures.wait([self.waiting[0]], patience).done:
                return
            done, errors = self.waiting.popleft().result()
            for error in errors:
                self.on_error(error)
            block = Block.of(lane, slice(lane.supplied, lane.supplied + len(done.points)))
            block.points[:], block.values[:], block.outputs[:] = (
                done.points,
                done.values,
                done.outputs,
            )
            for slot in done.slots[done.slots > 0] - 1:
                block.gradient[slot] = done.gradient[slot]
                block.curvature[slot : slot + 1] = done.curvature[slot : slot + 1]
            lane.supplied += len(done.points)
