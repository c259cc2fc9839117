"""The one evaluator of traced problems and fits. It is compiled once, and calls each by address."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.compiling.arrays import Vector, copy
from qcore.compiling.deferred import on_demand
from qcore.compiling.flags import address_of, inlined
from qcore.compiling.loop_limit import LoopLimitError
from qcore.compiling.native import Blueprint, record_type
from qcore.engine.evaluation import agreement
from qcore.engine.evaluation.failed_points import RaisedInTraceError
from qcore.engine.lanes.state import Lane, Machine, Worker, rows_at
from qcore.engine.problem.checks import Floats
from qcore.engine.problem.definition import Problem
from qcore.engine.problem.tables import Ragged
from qcore.expressions.codegen.memory import MARGIN
from qcore.expressions.programs import Graph, Program, run
from qcore.expressions.recording import ENDLESS, FAILED, as_floats
from qcore.expressions.tracer.context import MOST_PASSES
from qcore.methods.general.least_squares.curve import FACTS, LINEAR_COLUMNS, close_outputs

_QUICK = 100_000  # cheap operations: so many take microseconds, and the clock can wait
_ENDLESS_MESSAGE = f"a while loop made {MOST_PASSES:,} passes without ending"


class Traced:
    """How a problem was traced. Another process gets only that, and traces it again."""

    _graph: Graph | None = None
    _program: Program | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_graph": None, "_program": None}

    def _record(self, piece: Any) -> Graph:
        raise NotImplementedError

    def _compile(self, graph: Graph) -> Program:
        raise NotImplementedError

    def _fields(self, piece: Problem) -> dict[str, Any]:
        """Those of `Machine` that say what its code writes."""
        raise NotImplementedError

    def tables(self, piece: Problem) -> list[Any]:
        """What a row holds, in the order of its stand-ins."""
        raise NotImplementedError

    def measure(self, piece: Problem, point: Floats, outputs: Floats, slack: float) -> float:
        """From Python, for the first row: fill in the outputs, and return the value."""
        raise NotImplementedError

    def _slopes(self, piece: Problem, point: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """The gradients that were derived, and a function of points that gives their values."""
        raise NotImplementedError

    def graph(self, piece: Problem | None) -> Graph:
        self._graph = self._graph or self._record(piece)
        return self._graph

    def built(self, piece: Problem) -> Program:
        self._program = self._program or self._compile(self.graph(piece))
        return self._program

    def has_tolerances(self, piece: Problem) -> bool:
        return self.graph(piece).has_tolerances

    def _call(self, piece: Problem, name: str, points: Any, size: int, slack: float = 0.0) -> Any:
        inputs, edges = self.inputs(piece)
        return self.built(piece).call(name, inputs[: edges[1]], points, size, slack)

    def ends_at(self, piece: Problem, point: Floats) -> bool:
        if not self.graph(piece).has_open_loops:
            return True
        try:
            self.measure(piece, point, np.zeros(piece.outputs), 0.0)
        except Exception as error:
            return not isinstance(error, LoopLimitError)
        return True

    def false_slope(self, piece: Problem, point: Floats, width: Floats) -> str | None:
        return agreement.false_slope(*self._slopes(piece, point), point, width)

    def machine(self, piece: Problem) -> Blueprint[Machine]:
        program = self.built(piece)
        code, fields = program.loaded.code, self._fields(piece)
        fields["out"] = (fields.get("out", 0) + MARGIN) * max(code.points.values())
        return Machine.blueprint(
            **program.loaded.addresses,
            **fields,
            fixed=program.fixed,
            live=code.live_slots * max(code.points.values()),
            points=code.points["evaluate"],
            sloped_points=code.points.get("differentiate", 0),
            row_slot=program.row_slot,
            row=-1,
        )

    def evaluator(self) -> int:
        return evaluator()

    def least_stride(self, piece: Problem) -> int:
        code = self.built(piece).loaded.code
        is_quick = code.duration < _QUICK and not self.graph(piece).has_open_loops
        return 128 if is_quick else max(code.points.values())

    def inputs(self, piece: Problem) -> tuple[Floats, NDArray[np.int64]]:
        """The rows end to end, and where each begins."""
        tables = self.tables(piece)
        if not any(isinstance(table, Ragged) for table in tables):
            parts = [*map(as_floats, tables)] or [np.empty((piece.rows, 0))]
            whole = np.hstack(parts) if parts[1:] else parts[0]
            return whole.reshape(-1), whole.shape[1] * np.arange(piece.rows + 1)
        parts = [as_floats(getattr(table, "values", table)) for table in tables]
        sizes = [
            part.shape[1] * np.diff(getattr(table, "edges", np.arange(piece.rows + 1)))
            for table, part in zip(tables, parts, strict=True)
        ]
        edges = np.concatenate([[0], np.cumsum(sum(sizes))])
        whole, starts = np.empty(edges[-1]), edges[:-1].copy()
        for part, size in zip(parts, sizes, strict=True):
            whole[np.arange(part.size) + np.repeat(starts - (size.cumsum() - size), size)] = (
                part.ravel()
            )
            starts += size
        return whole, edges


def raise_for(outcome: float) -> None:
    if outcome == ENDLESS:
        raise LoopLimitError(_ENDLESS_MESSAGE)
    if outcome > FAILED:
        raise RaisedInTraceError


_raise_for = inlined(raise_for)


@inlined
def _read_slopes(machine: Machine, lane: Lane, slot: int, out: Vector) -> None:
    """`out` begins at the point's first derivative."""
    width, size, place = machine.sloped_points, lane.low.size, 0
    gradient = lane.gradient[slot]
    for k in range(machine.slopes):
        row = gradient[k + machine.linear if k else 0]
        for j in range(size):
            row[j] = out[place]
            place += width
    if lane.curvature.size:
        curvature = lane.curvature[slot]
        for j in range(size):
            for k in range(j + 1):
                curvature[j, k] = curvature[k, j] = out[place]
                place += width


@on_demand
def _evaluate_points(lane: Lane, worker: Worker) -> None:
    machine, search, first = worker.machine, lane.search, worker.first
    live, out, points, slots = machine.live, machine.out, lane.points, search.slot
    while first < worker.last:
        # A point's value must not depend on its neighbours, so each gets the code that it asks for.
        count, wants_slopes = 1, slots[first] != 0
        width = machine.sloped_points if wants_slopes else machine.points
        while (
            count < min(width, worker.last - first) and (slots[first + count] != 0) == wants_slopes
        ):
            count += 1
        for k in range(width):  # spare lanes repeat the last point
            point = points[first + min(k, count - 1)]
            for j in range(point.size):
                live[(MARGIN + j) * width + k] = point[j]
        run(machine.differentiate if wants_slopes else machine.evaluate, machine.fixed, live, out)
        for k in range(count):
            worker.point = i = first + k
            _raise_for(live[k])
            search.value[i] = out[k]
            for c in range(1, machine.values):
                search.outputs[i, machine.linear + c - 1] = out[c * width + k]
            if wants_slopes:
                _read_slopes(machine, lane, slots[i] - 1, out[machine.values * width + k :])
        first += count


@inlined
def _drop_pinned_columns(machine: Machine, lane: Lane, outputs: Vector) -> None:
    length, kept = machine.length, 0
    for k in range(machine.columns.size):
        if kept < lane.free.size and machine.columns[k] == lane.free[kept]:
            kept += 1
            copy(outputs[kept * length : (kept + 1) * length], outputs[(k + 1) * length :])


@on_demand
def _evaluate_curves(lane: Lane, worker: Worker) -> None:
    """Their tables go straight to the method's outputs."""
    machine, search = worker.machine, lane.search
    data = machine.fixed[machine.row_slot : machine.row_slot + 2 * machine.length + FACTS]
    for i in range(worker.first, worker.last):
        worker.point, outputs = i, search.outputs[i]
        for j in range(lane.low.size):
            machine.live[MARGIN + j] = lane.points[i, j]
        is_linear = outputs[outputs.size - 1] == LINEAR_COLUMNS
        run(
            machine.differentiate if is_linear else machine.evaluate,
            machine.fixed,
            machine.live,
            outputs,
        )
        _raise_for(machine.live[0])
        search.value[i] = close_outputs(outputs, data)
        if lane.free.size < machine.columns.size:  # this curve pins what another leaves free
            _drop_pinned_columns(machine, lane, outputs)


def _evaluate(lane: Lane, worker: Worker) -> None:
    machine, rows = worker.machine, rows_at(worker.rows)
    if machine.row != lane.row:
        first, last = rows.input_edges[lane.row], rows.input_edges[lane.row + 1]
        copy(
            machine.fixed[machine.row_slot : machine.row_slot + last - first],
            rows.inputs[first:last],
        )
        run(machine.prepare, machine.fixed, machine.live, machine.out)
        machine.row = lane.row
    if machine.length:
        _evaluate_curves(lane, worker)
    else:
        _evaluate_points(lane, worker)


@functools.cache
def evaluator() -> int:
    return address_of(_evaluate, record_type(Lane), record_type(Worker))
