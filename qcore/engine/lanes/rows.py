"""Putting a row's problem into a lane, and its result back."""

import math
from typing import Any

from numba import types

from qcore.compiling.arrays import copy
from qcore.compiling.deferred import call_deferred, on_demand
from qcore.compiling.flags import compiled, inlined, lowered_by
from qcore.compiling.numba_internals import cgutils
from qcore.compiling.record import WORD, fields_of
from qcore.engine.lanes.coding import count_levels, encoded
from qcore.engine.lanes.scoring import best_feasible_value, place_point
from qcore.engine.lanes.state import EVALUATE, START, Lane, Rows
from qcore.engine.seeds import seed_of_row
from qcore.engine.status import Status
from qcore.kernels._random import derive
from qcore.methods.protocol import WORST_RANK
from qcore.methods.summary import summarising_at

_CLAIMED_OFFSET = fields_of(Rows)["claimed"].slot * WORD
_LEAST_LOG_WIDTH = 1e-12

_NOT_STARTED, _RUNNING = int(Status.NOT_STARTED), int(Status.RUNNING)
_INFEASIBLE, _NOT_FINITE = int(Status.INFEASIBLE), int(Status.NOT_FINITE)


def _emit_take_ticket(typing_context: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        counter = builder.inttoptr(args[0], cgutils.intp_t.as_pointer())
        return builder.atomic_rmw("add", counter, cgutils.intp_t(1), "monotonic")

    return types.int64(types.int64), emit


@lowered_by(_emit_take_ticket)
def _take_ticket(address: int) -> int:
    """Add one to the counter at this address, atomically, and return what it was."""
    raise TypeError("only compiled code can follow an address")


def _emit_copy_bytes(typing_context: Any, target: Any, source: Any, size: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        into, origin = (builder.inttoptr(address, cgutils.voidptr_t) for address in args[:2])
        cgutils.raw_memcpy(builder, into, origin, args[2], 1)

    return types.none(types.int64, types.int64, types.int64), emit


@lowered_by(_emit_copy_bytes)
def copy_bytes(target: int, source: int, size: int) -> None:
    raise TypeError("only compiled code can follow an address")


@inlined
def _own_or_shared(row: int, available: int) -> int:
    return row if available > 1 else 0


@on_demand
def _encode_box(lane: Lane, rows: Rows) -> None:
    search = lane.search
    for k in range(lane.free.size):
        j = lane.free[k]
        if rows.is_log[j]:
            search.low[k] = math.log(lane.low[j])
            # The logarithms of two close limits may be equal.
            search.high[k] = max(math.log(lane.high[j]), search.low[k] + _LEAST_LOG_WIDTH)
        elif count_levels(rows, j):
            search.low[k], search.high[k] = -0.5, count_levels(rows, j) - 0.5
            search.integer[k] = True
        for i in range(search.starts.shape[0]):
            search.starts[i, k] = search.x[i, k] = encoded(rows, j, search.starts[i, k])


@inlined
def has_met_target(lane: Lane) -> bool:
    search = lane.search
    return search.best_value + search.margin <= search.target


@compiled
def claim_row(lane: Lane, rows: Rows) -> bool:
    """Load the next row that no lane has taken; false when there is none."""
    while True:
        row = _take_ticket(rows.address + _CLAIMED_OFFSET)
        if row >= rows.number.size:
            return False
        if rows.status[row] == _NOT_STARTED:
            break
    if rows.fresh_lane:  # so that nothing of the last row can reach this one
        copy_bytes(lane.address, rows.fresh_lane, rows.lane_bytes)
    search = lane.search
    lane.row = row
    search.target = rows.sign * rows.target[_own_or_shared(row, rows.target.size)]
    copy(lane.low, rows.low[_own_or_shared(row, rows.low.shape[0])])
    copy(lane.high, rows.high[_own_or_shared(row, rows.high.shape[0])])
    copy(search.lower, rows.lower[_own_or_shared(row, rows.lower.shape[0])])
    copy(search.upper, rows.upper[_own_or_shared(row, rows.upper.shape[0])])
    starts = rows.starts[_own_or_shared(row, rows.starts.shape[0])]
    k = 0
    for j in range(lane.low.size):
        if lane.low[j] < lane.high[j]:
            margin = 0.5 if rows.integer[j] else 0.0  # gives each whole number an equal share
            lane.free[k], search.integer[k] = j, rows.integer[j]
            search.low[k], search.high[k] = lane.low[j] - margin, lane.high[j] + margin
            for c in range(search.linear.shape[0]):
                search.linear[c, k] = rows.linear[c, j]
            for i in range(starts.shape[0]):
                search.starts[i, k] = search.x[i, k] = starts[i, j]
            k += 1
    if rows.is_coded:
        _encode_box(lane, rows)
    lane.may_look_again = rows.looks_again and k > 0
    search.stderr, search.margin = math.nan, math.inf if rows.is_noisy else 0.0
    search.tolerance, search.max_evals = rows.tolerance, rows.max_evals
    search.key = derive(seed_of_row(rows.seed, rows.number[row]), 0)
    search.best_rank, search.best_value = WORST_RANK, math.nan
    search.count = min(starts.shape[0], search.max_evals) if k else 1
    lane.phase = EVALUATE if search.count else START
    rows.status[row] = _RUNNING
    return True


@compiled
def report_row(lane: Lane, rows: Rows, status: int) -> None:
    """Write the lane's result so far, and why it ended if it has."""
    search, row = lane.search, lane.row
    if search.evaluations == 0:
        return
    feasible = search.best_violation <= search.tolerance
    finite = math.isfinite(search.best_value)
    if status != _RUNNING:
        if math.isnan(search.best_value) or (feasible and search.best_value == math.inf):
            status = _NOT_FINITE
        elif not feasible:
            status = _INFEASIBLE
    if search.recommends:
        place_point(lane.best_point, search.best_x, lane, rows)
    copy(rows.x[row], lane.best_point)
    rows.noise[row] = search.stderr if rows.is_noisy else lane.change
    rows.fun[row], rows.maxcv[row] = rows.sign * search.best_value, search.best_violation
    rows.nfev[row], rows.nit[row] = search.evaluations, search.generation
    rows.success[row] = feasible and finite and (math.isnan(search.target) or has_met_target(lane))
    rows.status[row] = status
    copy(rows.evidence[row], search.evidence)
    if rows.points:
        call_deferred(lane.front_reporter, lane, rows)
    elif rows.summary.size and lane.free.size:
        summary = summarising_at(lane.method.address).summary
        copy(rows.summary[row][: summary.size], summary)
    latest = best_feasible_value(lane, rows)
    for mark in range(rows.marks.size):
        rows.history[row, mark] = lane.history[mark] if mark < lane.marks_passed else latest
