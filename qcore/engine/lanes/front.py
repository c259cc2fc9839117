"""The result of a row with several objectives: the best spread of its undominated points."""

import math

import numpy as np

from qcore.compiling.arrays import Matrix, Vector, copy, fill
from qcore.compiling.deferred import Deferred, deferred
from qcore.compiling.flags import allocating, inlined
from qcore.compiling.native import record_type
from qcore.engine.lanes.scoring import place_point
from qcore.engine.lanes.state import Lane, Rows
from qcore.methods.multi.archive import archive_at, is_usable
from qcore.methods.multi.subset import best_subset


def reporter() -> Deferred:
    """It is compiled only by a run that has several objectives."""
    return deferred(_report, record_type(Lane), record_type(Rows))


def _report(lane: Lane, rows: Rows) -> None:
    _write_front(lane, rows)


@inlined
def _write_line(line: Vector, x: Vector, values: Vector, violation: float) -> None:
    copy(line[: x.size], x)
    copy(line[x.size : -1], values)
    line[-1] = violation


@inlined
def _gather_from_lane(lane: Lane, rows: Rows, lines: Matrix) -> int:
    """The usable points that the method may not have heard of, as lines of a front."""
    search, count, variables = lane.search, 0, lane.low.size
    for i in range(lane.counted):
        if is_usable(search, i):
            values = search.outputs[i][search.lower.size :]
            _write_line(lines[count], lane.points[i], values, search.violation[i])
            count += 1
    is_known = search.best_value == lane.best_values[0]  # after a restart it is not
    if is_known and search.best_violation <= search.tolerance:
        _write_line(lines[count], lane.best_point, lane.best_values, search.best_violation)
        count += 1
    for k in range(rows.points if lane.was_restarted else 0):
        line = lines[count]
        copy(line, rows.summary[lane.row][k * line.size :])
        for j in range(rows.signs.size):
            line[variables + j] *= rows.signs[j]
        count += line[0] == line[0]
    return count


@allocating
def _write_front(lane: Lane, rows: Rows) -> None:
    """Fill in the row's summary, as `Objectives.fronts` reads it. It changes nothing in the run."""
    variables, objectives = lane.low.size, rows.signs.size
    width = variables + objectives + 1
    lines = np.empty((lane.counted + 1 + rows.points, width))
    count = in_lane = _gather_from_lane(lane, rows, lines)
    archive = archive_at(lane.address + lane.archive_offset)
    archived = archive.x.shape[0] if lane.method_has_started else 0
    values, source = np.empty((count + archived, objectives)), np.empty(count + archived, np.int64)
    for i in range(in_lane):
        copy(values[i], lines[i][variables:])
    for i in range(archived):
        copy(values[count], archive.values[i])
        source[count] = i
        count += values[count, 0] == values[count, 0]
    summary, end = rows.summary[lane.row], 0
    fill(summary[:-objectives], math.nan)
    for i in best_subset(values[:count], rows.points):
        line = summary[end : end + width]
        if i < in_lane:
            copy(line, lines[i])
        else:
            place_point(line[:variables], archive.x[source[i]], lane, rows)
            line[-1] = archive.violation[source[i]]
        for j in range(objectives):
            line[variables + j] = rows.signs[j] * values[i, j]
        end += width
    for j in range(objectives if lane.best_values[0] == lane.best_values[0] else 0):
        summary[j - objectives] = rows.signs[j] * lane.best_values[j]
