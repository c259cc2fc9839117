"""A whole run. Between slices it sees to time, callbacks, progress, checkpoints and Ctrl-C."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from time import monotonic
from typing import Any

import numpy as np

from qcore.compiling.deferred import compile_now
from qcore.compiling.numba_internals import JIT_IS_DISABLED
from qcore.compiling.threads import default_threads
from qcore.compiling.user_functions import compile_function
from qcore.engine.evaluation import choice
from qcore.engine.evaluation.failed_points import (
    POINT_ERRORS,
    DiffersError,
    describe_point_error,
    deserves_warning,
)
from qcore.engine.evaluation.from_python import reusing_first_values
from qcore.engine.lanes import loop
from qcore.engine.lanes.layout import Layout, history_marks, lay_out
from qcore.engine.learning.learner import Learner
from qcore.engine.notices import warn
from qcore.engine.outcome import Outcome
from qcore.engine.passes import Pass, Piece
from qcore.engine.problem.checks import Floats, is_executor
from qcore.engine.problem.definition import Problem, Settings
from qcore.engine.problem.keywords import Given, Jit
from qcore.engine.result import BatchResult
from qcore.engine.running.executors import Remote, RemotePoints
from qcore.engine.running.lane_pool import SLICE_SECONDS, LanePool
from qcore.engine.running.progress import Progress
from qcore.engine.running.remote_batches import measure, solve_pieces_remotely
from qcore.engine.saving import resuming
from qcore.engine.saving.checkpoint import Checkpoint
from qcore.engine.saving.file_format import Arrays
from qcore.engine.status import Status
from qcore.methods.protocol import Shape

_MOST_THREADS = 1024


@dataclasses.dataclass(frozen=True, kw_only=True)
class Controls:
    """How a run is carried out and watched. None of it changes a finished result."""

    batch: bool
    jit: Jit
    workers: Any
    max_time: float | None
    callback: Callable[[Any], Any] | None
    progress: bool | None
    checkpoint: Any


def read_controls(given: Given, *, batch: bool) -> Controls:
    """Each field is the keyword of its name."""
    names = {field.name for field in dataclasses.fields(Controls)}
    keywords: dict[str, Any] = {name: value for name, value in given.items() if name in names}
    if JIT_IS_DISABLED and given["jit"] is None:  # the user wants to step through their function
        keywords["jit"] = False
    return Controls(batch=batch, **keywords)


def solve(
    problem: Problem,
    settings: Settings,
    controls: Controls,
    present: Callable[[BatchResult], Any] | None = None,
    ways: Iterable[choice.Way] | None = None,
    learner: Callable[..., Learner] = Learner,
) -> Any:
    """Solve every row. `present` makes each result that the user sees.

    `ways` and `learner` are for a caller with its own ways to evaluate the problem, and to learn.
    """
    present = present or (lambda table: table if controls.batch else table[0])
    if problem.vectorized and controls.jit is True:
        problem = dataclasses.replace(problem, fun=compile_function(problem.fun))
    _require_room(problem, settings, controls)  # before any compiling
    is_again = False
    for way in ways or choice.ways(problem, settings.method, controls.jit, batch=controls.batch):
        try:
            return _Run(way, settings, controls, present, learner, afresh=is_again).solve()
        except DiffersError as error:
            if controls.jit == "trace":
                raise choice.not_traced(f"its trace differs from it: {error}") from None
            if not is_again:
                choice.warn_of_difference(str(error), "is solved again, in a slower way")
            is_again = True
    raise AssertionError("Python cannot differ from itself")


def _threads(controls: Controls) -> int:
    workers = controls.workers
    if is_executor(workers):
        return 1
    return default_threads() if workers in (None, -1) else min(int(workers), _MOST_THREADS)


def _lay_out(problem: Problem, settings: Settings, controls: Controls, shape: Shape) -> Layout:
    lanes = min(_threads(controls), problem.rows) + 1 if controls.batch else 1
    return lay_out(problem, settings, shape, lanes)


def _require_room(problem: Problem, settings: Settings, controls: Controls) -> None:
    marks = history_marks(settings.history, settings.max_evals)
    Outcome.require_room(problem.rows, problem.variables, marks.size, problem.summary)
    if problem.rows:
        _lay_out(problem, settings, controls, next(problem.pieces(settings, 1))[0])


class _Run:
    def __init__(
        self,
        way: choice.Way,
        settings: Settings,
        controls: Controls,
        present: Callable[..., Any],
        learner: Callable[..., Learner],
        *,
        afresh: bool,
    ) -> None:
        self._way, problem, self._compiled = way, way.problem, way.is_compiled
        self._problem, self._controls, self._present = problem, controls, present
        self._checkpoint = None
        self._settings = settings
        self._pool: LanePool | None = None
        self._saved_lanes: dict[int, Arrays] = {}
        self._failures: dict[int, Exception] = {}
        self._deadline = math.inf
        self._called_back_at, self._spare_seeds = -1, itertools.count()
        marks, total = history_marks(settings.history, settings.max_evals), problem.rows
        if not controls.batch:
            shape, _ = next(problem.pieces(settings, 1))
            total = _lay_out(problem, settings, controls, shape).max_evals
        if controls.checkpoint is not None:
            kind = "batch" if controls.batch else "single"
            self._checkpoint = Checkpoint(controls.checkpoint, problem, settings, kind, afresh)
            self._settings = self._checkpoint.settings
        self._outcome = Outcome(problem, marks, self._settings.seed, way.ran_as)
        self._pass = Pass(problem, self._settings, self._outcome)
        self._learner = learner(problem, self._settings, self._outcome) if settings.learn else None
        if self._checkpoint is not None:
            self._saved_lanes = self._checkpoint.restore(self._outcome, self._measure)
            self._restart_lanes_that_do_not_fit(self._checkpoint)
        self._progress = Progress(controls.progress, total, " rows" if controls.batch else " evals")

    def _measure(self, piece: Problem) -> Floats:
        """Evaluate where and as the run does: the objective may work only on the workers."""
        workers = self._controls.workers
        # Compiled code draws its noise from the seed, and a repeat must draw afresh.
        settings = dataclasses.replace(self._settings, seed=next(self._spare_seeds))
        if not is_executor(workers):
            return measure((piece, settings, self._compiled))
        shared = piece, settings, self._compiled and self._controls.batch
        measured: Floats = Remote(workers, shared).submit(measure).result()
        return measured

    def _shape_of(self, row: int) -> Shape:
        shape, _ = next(self._problem.pieces(self._settings, 1, first_row=row))
        return resuming.shape_for(shape, self._saved_lanes[row])

    def _restart_lanes_that_do_not_fit(self, checkpoint: Checkpoint) -> None:
        lanes, columns = self._saved_lanes, self._outcome.columns
        objectives = self._problem.objectives
        misfits = [
            row
            for row, saved in lanes.items()
            if saved.keys() != {resuming.RESTART}
            and not resuming.fits(self._lay_out(self._shape_of(row)).new_lane(), saved)
        ]
        for row in misfits:
            if columns["nfev"][row]:
                front = objectives.points_in(columns["summary"][row]) if objectives else None
                lanes[row] = resuming.restart_from(columns["x"][row], front)
            else:
                del lanes[row]
        if misfits:
            resuming.warn_of_restart(checkpoint.path)

    def _local_pieces(self) -> Iterator[Piece]:
        restarted = [row for row, saved in self._saved_lanes.items() if resuming.RESTART in saved]
        for row in restarted:
            piece = self._problem.take(numbers := np.array([row]))
            yield self._shape_of(row), numbers, resuming.piece_for(piece, self._saved_lanes[row])
            self._gather()
        yield from self._pass.pieces(self._problem.rows)

    def _lay_out(self, shape: Shape) -> Layout:
        return _lay_out(self._problem, self._pass.settings, self._controls, shape)

    def solve(self) -> Any:
        try:
            reason = self._run_slices()
        except BaseException as error:
            self._save()
            if isinstance(error, KeyboardInterrupt):
                error.result = self._close(Status.INTERRUPTED)  # type: ignore[attr-defined]
            raise
        else:
            self._save()
            self._show_progress()
        finally:
            self._progress.close()
        if difference := self._way.difference_at_answers(self._outcome.columns):
            raise DiffersError(difference)
        self._report_failures()
        self._outcome.warn_of_noise()
        result = self._close(reason)
        is_news = self._controls.batch or self._outcome.columns["nit"][0] != self._called_back_at
        if self._controls.callback is not None and reason != Status.CALLBACK and is_news:
            self._call_back(result)
        return result

    def _close(self, reason: Status) -> Any:
        result = self._outcome.close(reason)
        return self._present(self._learner.complete(result) if self._learner else result)

    def _slices(self) -> Generator[int, None, None]:
        is_remote = self._controls.batch and is_executor(self._controls.workers)
        for work in self._learner.passes() if self._learner else [self._pass]:
            self._pass = work
            yield from self._remote_slices() if is_remote else self._local_slices()
            if self._learner:
                self._gather()
                self._pool = None

    def _run_slices(self) -> Status:
        slices = self._slices()
        try:
            for request in slices:
                is_news = self._controls.batch or request == loop.GENERATION_ENDED
                if self._controls.callback is not None and is_news:
                    self._gather()
                    self._called_back_at = int(self._outcome.columns["nit"][0])
                    if self._call_back(self._present(self._outcome.so_far())):
                        return Status.CALLBACK
                if monotonic() >= self._deadline:
                    return Status.MAX_TIME
                self._show_progress()
                if self._checkpoint is not None and self._checkpoint.is_due:
                    self._save()
        finally:
            slices.close()  # waits for the other threads
        return Status.RUNNING

    def _seconds_for_slice(self) -> float:
        """The clock starts at the first slice, so that compiling does not use up `max_time`."""
        if self._deadline == math.inf and self._controls.max_time is not None:
            self._deadline = monotonic() + self._controls.max_time
        return max(0.0, min(SLICE_SECONDS, self._deadline - monotonic()))

    def _local_slices(self) -> Generator[int, None, None]:
        controls, threads = self._controls, _threads(self._controls)
        if not self._compiled and controls.batch and controls.workers is None:
            threads = 1  # a Python function may not be safe in threads, and seldom gains by them
        if (
            threads > 1
            and self._problem.traced is None
            and not choice.allows_threads(self._problem)
        ):
            threads = 1
        for shape, numbers, piece in self._local_pieces():
            if self._pool is not None:
                yield loop.PAUSED
            self._gather()
            spreads = not controls.batch and is_executor(controls.workers)
            if controls.max_time is not None:
                compile_now(self._lay_out(shape).lane)
            with LanePool(
                piece,
                numbers,
                self._lay_out(shape),
                seed=self._settings.seed,
                compiled=self._compiled and not spreads,
                threads=threads,
                batch=controls.batch,
            ) as pool:
                if self._checkpoint is not None and not self._pass.is_trial:
                    pool.resume(self._outcome.take(numbers), self._saved_lanes)
                pool.fill()
                if not controls.batch:
                    self._prepare_single(pool, piece, threads)
                self._pool = pool
                while (request := pool.run_slice(self._seconds_for_slice())) != loop.FINISHED:
                    yield request

    def _prepare_single(self, pool: LanePool, piece: Problem, threads: int) -> None:
        driver, workers = pool.drivers[0], self._controls.workers
        driver.worker.pauses_each_generation = self._controls.callback is not None
        if workers is not None and threads > 1 and not self._compiled:
            workers = pool.enter_context(futures.ThreadPoolExecutor(threads))
        if is_executor(workers):
            points = RemotePoints(Remote(workers, piece), driver.lane, driver.note_point_error)
            pool.callback(points.cancel)
            driver.supply = points.supply
        if piece.first_values is not None and driver.supply is not None and not self._compiled:
            driver.supply = reusing_first_values(driver.supply, piece, driver.lane)

    def _remote_slices(self) -> Generator[int, None, None]:
        self._saved_lanes.clear()  # their rows start again, and end with the same bits
        for done in solve_pieces_remotely(
            self._controls.workers,
            self._pass,
            compiled=self._compiled,
            patience=self._seconds_for_slice,
            deadline=lambda: self._deadline,
        ):
            for numbers, columns, failures in done:
                self._pass.put(numbers, columns)
                self._note_failures(failures)
            if not self._pass.is_done:
                yield loop.PAUSED
        if not self._pass.is_done:
            self._deadline = -math.inf  # it has passed by the workers' clocks
            yield loop.PAUSED

    def _gather(self) -> None:
        if self._pool is not None:
            self._pass.put(self._pool.numbers, self._pool.results())
            self._note_failures(self._pool.failures())

    def _note_failures(self, failures: dict[int, Exception]) -> None:
        """Keep only the first of a kind: an exception holds its frames, and so their arrays."""
        if not self._pass.is_trial and (known := self._failures | failures):
            values = self._outcome.columns["fun"]  # a running row may have found one since
            first = {
                isinstance(known[row], POINT_ERRORS): row
                for row in sorted(known, reverse=True)
                if deserves_warning(known[row], not np.isnan(values[row]))
            }
            self._failures = {row: known[row] for row in first.values()}

    def _save(self) -> None:
        self._gather()
        if self._checkpoint is not None:
            # A row that follows a recipe starts again, and ends with the same bits.
            busy = {} if self._pool is None or self._learner else self._pool.busy_lanes()
            if busy is not None and (self._pool is not None or self._controls.batch):
                self._checkpoint.save(self._outcome, self._saved_lanes | busy)

    def _call_back(self, result: Any) -> bool:
        assert self._controls.callback is not None
        try:
            return bool(self._controls.callback(result))
        except StopIteration:
            return True

    def _show_progress(self) -> None:
        if self._progress.is_shown:
            self._gather()
            columns = self._outcome.columns
            if self._controls.batch:
                self._progress.show(int(np.count_nonzero(columns["status"] > Status.RUNNING)))
            elif objectives := self._problem.objectives:
                size = len(objectives.points_in(columns["summary"][0]))
                self._progress.show(int(columns["nfev"][0]), f"{size} points")
            else:
                self._progress.show(int(columns["nfev"][0]), f"best {columns['fun'][0]:.6g}")

    def _report_failures(self) -> None:
        columns, rows = self._outcome.columns, self._problem.rows
        raised = int(np.count_nonzero(columns["status"] == Status.RAISED))
        for row, error in self._failures.items():
            if isinstance(error, POINT_ERRORS):
                warn(describe_point_error(error, f" of row {row}" * (rows > 1)))
            elif raised == rows:
                raise error
            elif raised:
                warn(
                    f"The objective raised in {raised:,} of {rows:,} rows, whose status is "
                    f"RAISED. The first was row {row}: {error!r}"
                )
