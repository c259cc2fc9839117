"""Sharing the points of one step among Numba's threads, for a compiled objective.

The run loop calls the parallel build by address: a return to Python would cost a cheap step a
tenth of its time.
"""

import functools
import math
from time import monotonic
from typing import Any, cast

import numpy as np

from qcore.compiling.arrays import IntVector
from qcore.compiling.catching import attempt_address, raise_if_caught
from qcore.compiling.clock import now
from qcore.compiling.deferred import compile_helper
from qcore.compiling.flags import compiled, kernel, prange
from qcore.compiling.native import Record, record_reader, record_type
from qcore.engine.lanes.scoring import place_point, place_points
from qcore.engine.lanes.state import Lane, Worker, lane_at, rows_at, worker_at

LONGEST_SLICE = 0.02
"""In seconds, for a run with a team: all that it loses before it learns of a busy machine."""

_PLACED_AT_ONCE = 8192  # genes, which stay in a core's own cache until they are evaluated
_MOST_GROWTH = 8  # of a share from one round to the next, in case the last was quick by luck
_ENOUGH_TO_JUDGE = 0.01  # seconds: a few of the system's turns
_SHORTEST_REST, _LONGEST_REST = 0.25, 4.0  # seconds: long beside the slice that each new try wastes


class _Team(Record):
    workers: IntVector  # the address of each thread's own
    caught: IntVector  # and of the exception that it met, or null
    share: int  # the most points that a thread takes in the next round
    seconds_a_round: float
    elapsed: float  # in rounds, to set beside the workers' `busy`


_team_at = record_reader(_Team)


class Team:
    """The threads of one worker, which must not outlive this."""

    def __init__(self, leader: Worker, threads: int, seconds_a_round: float) -> None:
        self._workers = [leader.clone() for _ in range(threads)]
        self.tally = _Team.blueprint(
            workers=np.array([worker.address for worker in self._workers]),
            caught=threads,
            share=1,
            seconds_a_round=seconds_a_round,
        ).build()
        self._rest, self._rests_until = _SHORTEST_REST, -math.inf
        leader.team, leader.team_evaluator = self.tally.address, _team_evaluator()

    def threads_that_pay(self) -> int:
        """All, or for a while one, if they mostly wait for each other.

        When other programs hold the cores, each meeting of the threads can take milliseconds.
        """
        if monotonic() < self._rests_until:
            return 1
        if self._rests_until > -math.inf:
            self._rests_until = -math.inf
            self._take_waiting()  # one thread's figures say nothing of the others
        elif self.tally.elapsed >= _ENOUGH_TO_JUDGE:
            if self._take_waiting() > 0.5:  # then one thread would be twice as quick
                self._rests_until = monotonic() + self._rest
                self._rest = min(2 * self._rest, _LONGEST_REST)
                return 1
            self._rest = _SHORTEST_REST
        return len(self._workers)

    def _take_waiting(self) -> float:
        """The share of the rounds' time, since the last call, that one thread would have saved."""
        busy, elapsed = sum(worker.busy for worker in self._workers), self.tally.elapsed
        self.tally.elapsed = 0.0
        for worker in self._workers:
            worker.busy = 0.0
        return 1.0 - busy / elapsed if elapsed else 0.0


@functools.cache
def _team_evaluator() -> int:
    compile_helper(place_point)
    dispatcher = cast(Any, _evaluate_round).parallel
    kinds = record_type(Lane), record_type(Worker)
    dispatcher.compile(kinds)
    built = dispatcher.overloads[kinds]
    return int(built.library.get_pointer_to_function(built.fndesc.llvm_func_name))


@kernel
def _evaluate_round(lane: Lane, leader: Worker) -> None:
    """Evaluate as many of the step's points as should fit in a round's time."""
    team, first, began = _team_at(leader.team), lane.supplied, now()
    size = min(team.share * team.workers.size, lane.search.count - first)
    for thread in prange(team.workers.size):
        _evaluate_share(team, thread, first, size)
    _end_round(team, lane, leader, size, began)


@compiled
def _evaluate_share(team: _Team, thread: int, first: int, size: int) -> None:
    worker = worker_at(team.workers[thread])
    lane, rows = lane_at(worker.lane), rows_at(worker.rows)
    before, threads = int(np.int64(thread)), team.workers.size  # a parallel index is unsigned
    team.caught[thread] = 0
    end, began = first + size * (before + 1) // threads, now()
    stride = max(_PLACED_AT_ONCE // lane.low.size, worker.least_stride, 1)
    for start in range(first + size * before // threads, end, stride):
        worker.first, worker.last = start, min(start + stride, end)
        if not rows.is_plain:
            place_points(lane, rows, worker.first, worker.last)
        caught = attempt_address(rows.evaluator, lane, worker)
        if caught:
            team.caught[thread] = caught
            return
    worker.busy += abs(now() - began)


@compiled
def _end_round(team: _Team, lane: Lane, leader: Worker, size: int, began: float) -> None:
    for thread in range(team.caught.size):  # in order, so all points before the error are done
        leader.point = worker_at(team.workers[thread]).point
        raise_if_caught(team.caught[thread])
    lane.supplied += size
    seconds = max(abs(now() - began), 1e-9)
    team.elapsed += seconds
    affordable = size / team.workers.size * team.seconds_a_round / seconds
    team.share = max(1, int(min(affordable, _MOST_GROWTH * team.share)))
