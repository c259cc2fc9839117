"""The one run loop: ask, evaluate, tell, row after row.

It is compiled once for all methods and objectives, which it calls by address. It can stop between
any two evaluations and go on later, and hands Python whatever only Python can do.
"""

import math

from qcore.compiling.arrays import fill
from qcore.compiling.clock import now
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import call_address
from qcore.engine.lanes.rows import claim_row, has_met_target, report_row
from qcore.engine.lanes.scoring import count_points, place_points
from qcore.engine.lanes.second_look import begin_look, end_look, wants_look
from qcore.engine.lanes.state import (
    ASK,
    CHECK_ASKED,
    CHECK_TOLD,
    EVALUATE,
    IDLE,
    START,
    Lane,
    Rows,
    Worker,
    lane_at,
    rows_at,
    worker_at,
)
from qcore.engine.status import Status
from qcore.methods.protocol import ask_method, start_method, tell_method

# What `work` returns, when it is not the size of a step whose points want values.
FINISHED, PAUSED, GENERATION_ENDED, WANTS_ASK, WANTS_TELL = 0, -1, -2, -3, -4
_GO_ON = -5  # what a stage returns when it needs nothing of Python
REPORT_ONLY = -1.0  # in place of the seconds

_LEAST_TO_SPARE = 10  # evaluations: a smaller budget cannot spare its last for a second look
_LONGEST_STRIDE = 128
_QUICK_STRIDE, _SLOW_STRIDE = 1e-4, 2e-3  # seconds

_RUNNING, _CONVERGED = int(Status.RUNNING), int(Status.CONVERGED)
_TARGET_REACHED, _UNBOUNDED = int(Status.TARGET_REACHED), int(Status.UNBOUNDED)
_MAX_EVALS, _MAX_GENERATIONS = int(Status.MAX_EVALS), int(Status.MAX_GENERATIONS)


@inlined
def _reason_to_stop(lane: Lane, rows: Rows) -> int:
    search = lane.search
    if lane.ending:
        return lane.ending
    if search.best_violation <= search.tolerance:
        if search.best_value == -math.inf:
            return _UNBOUNDED
        if has_met_target(lane):
            return _TARGET_REACHED
    if lane.free.size == 0:
        return _CONVERGED
    if search.evaluations >= search.max_evals:
        return _MAX_EVALS
    return _RUNNING


@compiled
def _end_row(lane: Lane, rows: Rows, status: int) -> None:
    search = lane.search
    if search.evaluations < search.max_evals and wants_look(lane):
        search.count, lane.supplied, lane.counted = 1, 0, 0
        lane.ending, lane.step_was_cut, lane.phase = status, True, EVALUATE
        begin_look(lane)
        return
    if status == _MAX_EVALS and rows.budget_is_implied:
        status = _MAX_GENERATIONS
    report_row(lane, rows, status)
    lane.phase = IDLE


@inlined
def _ask(lane: Lane, rows: Rows, worker: Worker) -> int:
    """Have the method propose a step, and cut it to the budget."""
    search = lane.search
    if lane.phase == START:
        start_method(lane.method, search)
        lane.method_has_started, lane.phase = True, ASK
    if lane.phase == ASK:
        lane.phase = CHECK_ASKED
        if search.gradient.size:
            fill(search.slot[: search.count], 0)
        if worker.hands_over_ask:
            worker.hook_is_pending = True
            return WANTS_ASK
        search.count = ask_method(lane.method, search)
    if lane.phase == CHECK_ASKED:
        allowed = search.max_evals - search.evaluations
        lane.step_was_cut = search.count > allowed
        search.count = min(search.count, allowed)
        lane.supplied = lane.counted = 0
        lane.steps += 1
        lane.phase = EVALUATE
        if search.count == 0:
            _end_row(lane, rows, _MAX_GENERATIONS if rows.counts_generations else _CONVERGED)
        elif search.count == allowed and search.evaluations >= _LEAST_TO_SPARE and wants_look(lane):
            begin_look(lane)
    return _GO_ON


@inlined
def _look_at_clock(worker: Worker, before: float) -> None:
    """Time the evaluations just made, and choose how many to make before the next look."""
    after = now()
    each = (after - before) / (worker.last - worker.first)
    worker.quickest_evaluation = min(worker.quickest_evaluation, each)
    if after - worker.looked < _QUICK_STRIDE:
        worker.stride = min(2 * worker.stride, _LONGEST_STRIDE)
    elif after - worker.looked > _SLOW_STRIDE:
        worker.stride = max(worker.stride // 8, worker.least_stride, 1)
    worker.looked, worker.unclocked = after, 0


@inlined
def _evaluate(lane: Lane, rows: Rows, worker: Worker, seconds: float) -> int:
    """Give each point of the step its value and its rank, a stride at a time."""
    count = lane.search.count
    while lane.phase == EVALUATE:
        if lane.counted < lane.supplied:
            count_points(lane, rows)
        if lane.supplied >= count:
            break
        if not rows.evaluator:
            place_points(lane, rows, lane.supplied, count)
            return count
        if worker.team:
            call_address(worker.team_evaluator, lane, worker)
            if abs(now() - worker.began) >= seconds:
                return PAUSED
            continue
        worker.first, worker.last = lane.supplied, min(count, lane.supplied + worker.stride)
        if not rows.is_plain:
            place_points(lane, rows, worker.first, worker.last)
        worker.unclocked += worker.last - worker.first
        is_due = worker.unclocked >= worker.stride
        before = now() if is_due else 0.0
        call_address(rows.evaluator, lane, worker)
        lane.supplied = worker.last
        if is_due:
            _look_at_clock(worker, before)
            if abs(worker.looked - worker.began) >= seconds:
                return PAUSED
    return _GO_ON


@inlined
def _tell(lane: Lane, rows: Rows, worker: Worker) -> int:
    """Let the method hear the values, and end the row if a stop rule holds."""
    search = lane.search
    if lane.phase == EVALUATE:
        lane.phase = CHECK_TOLD
        if search.evaluations == search.count:
            lane.ordinary_value = abs(search.value[0])
        if lane.is_looking:
            end_look(lane)
        if lane.method_has_started and not lane.step_was_cut:
            if worker.hands_over_tell:
                worker.hook_is_pending = True
                return WANTS_TELL
            tell_method(lane.method, search)
    if lane.phase == CHECK_TOLD:
        status = _reason_to_stop(lane, rows)
        if status != _RUNNING:
            _end_row(lane, rows, status)
            return _GO_ON
        lane.phase = ASK if lane.method_has_started else START
        if worker.pauses_each_generation and search.generation != worker.generation_seen:
            worker.generation_seen = search.generation
            return GENERATION_ENDED
    return _GO_ON


@compiled
def _report_so_far(lane: Lane, rows: Rows, worker: Worker) -> None:
    if lane.phase == EVALUATE and not worker.hook_is_pending:  # or some points would count twice
        count_points(lane, rows)
    if lane.phase != IDLE:
        report_row(lane, rows, _RUNNING)


@compiled
def work(worker_address: int, seconds: float) -> int:
    """Run for about so many seconds. An exception from the objective passes through.

    Each stage acts only in its own phases, so a call goes on from wherever the last one returned.
    """
    worker = worker_at(worker_address)
    lane, rows = lane_at(worker.lane), rows_at(worker.rows)
    if seconds == REPORT_ONLY:
        _report_so_far(lane, rows, worker)
        return PAUSED
    worker.began = worker.looked = now() if rows.evaluator else 0.0
    worker.unclocked = 0
    request = _GO_ON
    while request == _GO_ON:
        if lane.phase == IDLE:
            if not claim_row(lane, rows):
                return FINISHED
            worker.stride = max(worker.least_stride, 1)
        request = _ask(lane, rows, worker)
        if request == _GO_ON:
            request = _evaluate(lane, rows, worker, seconds)
        if request == _GO_ON:
            request = _tell(lane, rows, worker)
    return request
