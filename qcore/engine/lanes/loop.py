"""The one run loop: ask, evaluate, tell, row after row.

It is compiled once for all methods and objectives, which it calls by address. It can stop between
any two evaluations and go on later, and hands Python whatever only Python can do.
"""

import math

from qcore.compiling.clock import now
from qcore.compiling.flags import compiled, inlined
from qcore.compiling.native import call_address
from qcore.engine.lanes.rows import claim_row, report_row
from qcore.engine.lanes.scoring import count_points, place_points
from qcore.engine.lanes.state import (
    ASK,
    CHECK_ASKED,
    CHECK_TOLD,
    EVALUATE,
    IDLE,
    START,
    Lane,
    Rows,
    lane_at,
    rows_at,
    worker_at,
)
from qcore.engine.status import Status
from qcore.methods.protocol import ask_method, start_method, tell_method

# What `work` returns, when it is not the size of a step whose points want values.
FINISHED, PAUSED, GENERATION_ENDED, WANTS_ASK, WANTS_TELL = 0, -1, -2, -3, -4
REPORT_ONLY = -1.0

_LONGEST_STRIDE = 128
_QUICK_STRIDE, _SLOW_STRIDE = 1e-4, 2e-3  # seconds

_RUNNING, _CONVERGED = int(Status.RUNNING), int(Status.CONVERGED)
_TARGET_REACHED, _UNBOUNDED = int(Status.TARGET_REACHED), int(Status.UNBOUNDED)
_MAX_EVALS, _MAX_GENERATIONS = int(Status.MAX_EVALS), int(Status.MAX_GENERATIONS)


@inlined
def _reason_to_stop(lane: Lane, rows: Rows) -> int:
    search = lane.search
    if search.best_violation <= search.tolerance:
        if search.best_value == -math.inf:
            return _UNBOUNDED
        if search.best_value <= lane.target:
            return _TARGET_REACHED
    if lane.free.size == 0:
        return _CONVERGED
    if search.evaluations >= search.max_evals:
        return _MAX_EVALS
    return _RUNNING


@compiled
def work(worker_address: int, seconds: float) -> int:
    """Run for about so many seconds. An exception from the objective passes through."""
    worker = worker_at(worker_address)
    lane, rows = lane_at(worker.lane), rows_at(worker.rows)
    search, method = lane.search, lane.method
    began = looked = 0.0 if worker.hands_over_points else now()
    unclocked = 0
    while True:
        status = _RUNNING
        if lane.phase == EVALUATE:
            count_points(lane, rows)
        if seconds < 0.0:
            if lane.phase != IDLE:
                report_row(lane, rows, _RUNNING)
            return PAUSED

        if lane.phase == EVALUATE:
            if lane.supplied < search.count:
                if worker.hands_over_points:
                    if not rows.evaluator:
                        place_points(lane, rows, lane.supplied, search.count)
                    return search.count
                worker.first = lane.supplied
                worker.last = min(search.count, lane.supplied + worker.stride)
                place_points(lane, rows, worker.first, worker.last)
                unclocked += worker.last - worker.first
                due = unclocked >= worker.stride
                before = now() if due else 0.0
                call_address(rows.evaluator, lane, worker)
                lane.supplied = worker.last
                if due:
                    after = now()
                    each = (after - before) / (worker.last - worker.first)
                    worker.quickest_evaluation = min(worker.quickest_evaluation, each)
                    if after - looked < _QUICK_STRIDE:
                        worker.stride = min(2 * worker.stride, _LONGEST_STRIDE)
                    elif after - looked > _SLOW_STRIDE:
                        worker.stride = max(worker.stride // 8, 1)
                    looked, unclocked = after, 0
                    if abs(after - began) >= seconds:
                        return PAUSED
                continue
            lane.phase = CHECK_TOLD
            if lane.method_has_started and not lane.step_was_cut:
                if worker.hands_over_hooks:
                    worker.hook_is_pending = True
                    return WANTS_TELL
                tell_method(method, search)

        if lane.phase == CHECK_TOLD:
            status = _reason_to_stop(lane, rows)
            if status == _RUNNING:
                lane.phase = ASK if lane.method_has_started else START
                if worker.pauses_each_generation and search.generation != worker.generation_seen:
                    worker.generation_seen = search.generation
                    return GENERATION_ENDED

        if lane.phase == START:
            start_method(method, search)
            lane.method_has_started, lane.phase = True, ASK

        if lane.phase == ASK:
            lane.phase = CHECK_ASKED
            if worker.hands_over_hooks:
                worker.hook_is_pending = True
                return WANTS_ASK
            search.count = ask_method(method, search)

        if lane.phase == CHECK_ASKED:
            allowed = search.max_evals - search.evaluations
            lane.step_was_cut = search.count > allowed
            search.count = min(search.count, allowed)
            lane.supplied = lane.counted = 0
            lane.steps += 1
            lane.phase = EVALUATE
            if search.count == 0:
                status = _MAX_GENERATIONS if rows.counts_generations else _CONVERGED

        if status != _RUNNING:
            if status == _MAX_EVALS and rows.budget_is_implied:
                status = _MAX_GENERATIONS
            report_row(lane, rows, status)
            lane.phase = IDLE

        if lane.phase == IDLE:
            if not claim_row(lane, rows):
                return FINISHED
            worker.stride = 1
