"""The evaluator of a traced problem. It is compiled once, and calls each trace by address."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from qcore.compiling.arrays import Cube, IntVector, Matrix, Vector, copy, fill
from qcore.compiling.flags import address_of, compiled, inlined
from qcore.compiling.native import Blueprint, record_type
from qcore.engine.lanes.state import Lane, Machine, Worker, rows_at
from qcore.engine.problem.checks import Floats
from qcore.engine.problem.definition import Problem
from qcore.expressions.compiled import Compiled, compile_trace, run_loops
from qcore.expressions.tracing.tape import NotTraceableError
from qcore.expressions.tracing.trace import Trace, as_floats, can_stand_in_for

_QUICK_TRACE = 20_000  # numbers: so many take microseconds, and the clock can wait


@dataclasses.dataclass
class Traced:
    """How a problem was traced. Another process gets only that, and traces it again."""

    standing: int  # how many of the leading arguments have stand-ins, if they are NumPy data
    exact: bool
    gradients: bool
    built: tuple[Compiled, Blueprint[Machine], int] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"built": None}

    def _build(self, piece: Problem) -> tuple[Compiled, Blueprint[Machine], int]:
        self.built = self.built or _build(piece, self)
        return self.built

    def machine(self, piece: Problem) -> Blueprint[Machine]:
        return self._build(piece)[1]

    def evaluator(self) -> int:
        return evaluator()

    def least_stride(self, piece: Problem) -> int:
        return self._build(piece)[2]

    def inputs(self, piece: Problem) -> Floats:
        return np.hstack([np.empty((piece.rows, 0)), *map(as_floats, piece.data)])

    def evaluate(self, piece: Problem, row: int, *block: Any) -> None:
        """From Python. The block is the arrays that `_evaluate_points` takes."""
        machine = self.machine(piece).build()
        _prepare(machine, self.inputs(piece.take(np.array([row])))[0])
        _evaluate_for_python(machine, *block)


def with_trace(problem: Problem, *, gradients: bool) -> Problem:
    """The problem, traced; or `NotTraceableError`, which says why not.

    Arguments get stand-ins as far as the functions allow. Trying the most first, whether they are
    rows or `args`, gives `minimize` the same code as the batch whose row it replays.
    """
    piece = problem.take(np.zeros(1, np.int64))
    if problem.repair is not None or problem.vectorized:
        raise NotTraceableError("it has a repair, or is vectorized")
    if not all(map(can_stand_in_for, piece.data)):
        raise NotTraceableError("its data are not a plain table of numbers")
    places = [k for k, value in enumerate(piece.arguments(0)) if can_stand_in_for(value)]
    counts = [k + 1 for k in reversed(places) if k + 1 >= len(piece.data)] or [0]
    for standing in counts:
        traced = Traced(standing, not gradients or bool(problem.integer.any()), gradients)
        try:
            code = traced._build(piece)[0].code
        except NotTraceableError:
            if standing == counts[-1]:
                raise
        else:
            break
    exact = (True,) * (1 + problem.constraints.lower.shape[1]) if gradients else ()
    return dataclasses.replace(
        problem, traced=traced, exact=exact, has_curvature="curved" in code.addresses
    )


def _follow_all(piece: Problem, traced: Traced) -> tuple[Trace, list[Any], list[Any], list[Any]]:
    """The trace, its shared inputs, and for each function its values and any Jacobian given."""
    trace, arguments, shared = Trace.of(piece.variables, exact=traced.exact), [], []
    for k, value in enumerate(piece.arguments(0)):
        stands = k < traced.standing and can_stand_in_for(value)
        arguments.append(trace.input(value) if stands else trace.isolated(value))
        if stands and k >= len(piece.data):
            shared.append(as_floats(np.asarray(value)[None])[0])
    given = trace.tape.size

    def follow(function: Callable[..., Any], own: Any, size: int, part: int | None = None) -> Any:
        twin, rest = trace.isolated(function), arguments if own is None else trace.isolated(own)
        ids = trace.follow(
            lambda: twin(trace.x(), *rest) if part is None else twin(trace.x(), *rest)[part]
        )
        if ids.size != size:
            raise NotTraceableError(f"it returns {ids.size} values in place of {size}")
        return ids

    assert piece.fun is not None
    count, functions = piece.variables, piece.constraints.functions
    values = [follow(piece.fun, None, len(piece.objectives) or 1, 0 if piece.jac is True else None)]
    values += [follow(c.fun, c.own_args, c.size) for c in functions]
    if piece.objectives:  # they follow the constraints in `outputs`
        values = [values[0][:1], *values[1:], values[0]]
    jacobians: list[Any] = [None] * len(values)
    if traced.gradients:
        if piece.jac is not None:
            source, part = (piece.fun, 1) if piece.jac is True else (piece.jac, None)
            jacobians[0] = follow(source, None, count, part)
        jacobians[1:] = [c.jac and follow(c.jac, c.own_args, c.size * count) for c in functions]
    if not traced.exact and trace.tape.has_steps(given):
        traced.exact = True
        return _follow_all(piece, traced)
    return trace, shared, values, jacobians


def _build(piece: Problem, traced: Traced) -> tuple[Compiled, Blueprint[Machine], int]:
    trace, shared, values, jacobians = _follow_all(piece, traced)
    stated = [jacobian for jacobian in jacobians if jacobian is not None]
    derives = traced.gradients and len(stated) < len(values)
    stride = 64 if trace.tape.size < _QUICK_TRACE else 4
    made = compile_trace(
        trace,
        np.concatenate(values + stated),
        gradients=derives,
        curvature=derives and piece.constraints.lower.shape[1] == 0,
    )
    program, count = made.program, sum(ids.size for ids in values)
    is_stated = np.repeat([j is not None for j in jacobians], [ids.size for ids in values])
    stated_slots = np.full((count, piece.variables), -1)
    stated_slots[is_stated] = program.outputs[count:].reshape(-1, piece.variables)
    fixed, common = program.fixed.copy(), np.concatenate([[], *shared])
    fixed[program.inputs.stop - common.size : program.inputs.stop] = common
    machine = Machine.blueprint(
        **made.code.addresses,
        fixed=fixed,
        live=made.live_slots * made.points,
        points=made.points,
        layer=program.live_size,
        first_input=program.inputs.start,
        outputs=program.outputs[:count],
        stated=stated_slots,
        linear=len(piece.constraints.linear),
        row=-1,
    )
    return made, machine, stride


@compiled
def _prepare(machine: Machine, inputs: Vector) -> None:
    copy(machine.fixed[machine.first_input : machine.first_input + inputs.size], inputs)
    run_loops(machine.prepare, machine.fixed, machine.live)


@inlined
def _read_curved(machine: Machine, lane: int, gradient: Vector, curvature: Matrix) -> None:
    stride, live = machine.layer * machine.points, machine.live
    place = machine.outputs[0] * machine.points + lane
    for j in range(gradient.size):
        place += stride
        gradient[j] = live[place]
    for j in range(gradient.size):
        for k in range(j + 1):
            place += stride
            curvature[j, k] = curvature[k, j] = live[place]


@inlined
def _read_gradients(machine: Machine, slots: IntVector, gradient: Cube) -> None:
    width, live = machine.points, machine.live
    pulls = live[machine.layer * width : 2 * machine.layer * width]
    for k in range(machine.outputs.size):
        stated, row = machine.stated[k], k + machine.linear if k else 0
        if stated[0] < 0:
            fill(pulls, 0.0)
            fill(pulls[machine.outputs[k] * width : (machine.outputs[k] + 1) * width], 1.0)
            run_loops(machine.backward, machine.fixed, live)
        for lane in range(slots.size):
            for j in range(stated.size if slots[lane] else 0):
                slope = pulls[j * width + lane] if stated[0] < 0 else live[stated[j] * width + lane]
                gradient[slots[lane] - 1, row, j] = slope


@compiled
def _evaluate_points(
    machine: Machine,
    points: Matrix,
    slots: IntVector,
    values: Vector,
    outputs: Matrix,
    gradient: Cube,
    curvature: Cube,
) -> None:
    width, live, first = machine.points, machine.live, 0
    while first < values.size:
        count, wants_slopes = min(width, values.size - first), False
        for lane in range(width):  # spare lanes repeat the last point
            i = first + min(lane, count - 1)
            wants_slopes |= slots[i] != 0
            for j in range(points.shape[1]):
                live[j * width + lane] = points[i, j]
        is_curved = wants_slopes and machine.curved != 0
        run_loops(machine.curved if is_curved else machine.evaluate, machine.fixed, live)
        for lane in range(count):
            i = first + lane
            values[i] = live[machine.outputs[0] * width + lane]
            for k in range(1, machine.outputs.size):
                outputs[i, machine.linear + k - 1] = live[machine.outputs[k] * width + lane]
            if is_curved and slots[i]:
                _read_curved(machine, lane, gradient[slots[i] - 1, 0], curvature[slots[i] - 1])
        if wants_slopes and not is_curved:
            _read_gradients(machine, slots[first : first + count], gradient)
        first += count


@compiled
def _evaluate_for_python(machine: Machine, *block: Any) -> None:
    """It spares a second compile of what it calls."""
    _evaluate_points(machine, *block)


def _evaluate(lane: Lane, worker: Worker) -> None:
    machine, search, first, last = worker.machine, lane.search, worker.first, worker.last
    if machine.row != lane.row:
        _prepare(machine, rows_at(worker.rows).inputs[lane.row])
        machine.row = lane.row
    _evaluate_points(
        machine,
        lane.points[first:last],
        search.slot[first:last],
        search.value[first:last],
        search.outputs[first:last],
        lane.gradient,
        lane.curvature,
    )


@functools.cache
def evaluator() -> int:
    return address_of(_evaluate, record_type(Lane), record_type(Worker))
