"""A traced model as the engine's evaluator: residuals and exact derivatives in one pass."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from qcore.compiling.arrays import IntVector, Vector, copy
from qcore.compiling.flags import address_of, compiled, inlined
from qcore.compiling.native import Address, Blueprint, record_reader, record_type
from qcore.engine.lanes.state import Lane, Machine, Worker, rows_at
from qcore.engine.problem.checks import Floats
from qcore.engine.problem.definition import Problem
from qcore.expressions.compiled import run_loops, run_loops_into
from qcore.expressions.jacobians import Tabulation
from qcore.expressions.tracing.tape import NotTraceableError
from qcore.expressions.tracing.trace import Trace, as_floats
from qcore.expressions.tracing.values import Array, Traced, gathered, ids_of, primitive
from qcore.fitting.curves import Curves
from qcore.fitting.models.model import call_model
from qcore.fitting.problem import Order
from qcore.kernels._vectors import padded
from qcore.methods.general.least_squares.curve import FACTS, LINEAR_COLUMNS, close_outputs

_QUICK_SLOTS = 100_000  # so many take microseconds, and the clock can wait


class CurveMachine(Machine):
    """Its `evaluate` writes the residuals, and their derivatives by the parameters in `columns`."""

    linear_columns: Address  # the same by the linear parameters, and roughly: it ranks samples
    columns: IntVector
    length: int  # of the residuals


_curve_machine_at = record_reader(CurveMachine)


class _Columns(dict[Any, Any]):
    """A table of predictors as NumPy arrays. Where pandas would differ, the check notices."""

    @classmethod
    def of(cls, table: Any) -> "_Columns":
        return cls({k: np.array(v) if hasattr(v, "shape") else v for k, v in table.items()})

    def __getattr__(self, name: str) -> Any:
        return self[name]


def is_pointwise(model: Any, curves: Curves, trials: Floats) -> bool:
    """Whether a point's value needs only its own x, so that points may be moved or dropped."""
    if curves.predictors is None:
        return False
    flat = curves.x.reshape(*curves.x.shape[: -len(curves.point_shape)], -1)
    some = np.random.default_rng(0).permutation(curves.points)[: (curves.points + 1) // 2]
    try:
        for parameters in trials:
            whole = call_model(model, curves.x, parameters).reshape(-1)[some]
            part = call_model(model, flat[..., some], parameters)
            if part.shape != whole.shape or not np.allclose(part, whole, 1e-12, 0, equal_nan=True):
                return False
    except Exception:  # it needs the whole of x
        return False
    return True


@dataclasses.dataclass
class TracedModel:
    """How a model was traced. Another process gets only that, and traces it again."""

    model: Callable[..., Any]
    x: Any  # of one curve, as the trace gives it to the model
    has_own_x: bool
    order: Order | None  # for its values, if they do not come in the order of the residuals
    points: int
    is_complex: bool
    size: int  # parameters
    columns: tuple[int, ...]
    linear: tuple[int, ...] | None = None  # only if a run may ask for their columns alone
    _tabulation: Tabulation | None = None

    @classmethod
    def of(
        cls, model: Any, curves: Curves, order: Order, trials: Floats, columns: tuple[int, ...]
    ) -> "TracedModel":
        """Raises `NotTraceableError`, which says why not."""
        x, is_shuffled = curves.x, bool((np.diff(order) != 1).any())
        is_awkward = is_shuffled or len(curves.point_shape) > 1 or curves.lengths is not None
        if is_awkward and is_pointwise(getattr(model, "py_func", model), curves, trials):
            x, is_shuffled = x.reshape(*x.shape[: -len(curves.point_shape)], -1)[..., order], False
        elif curves.lengths is not None:
            raise NotTraceableError("it needs each curve at its own length")
        traced = cls(
            model=model,
            x=x,
            has_own_x=curves.own_x is not None,
            order=order if is_shuffled else None,
            points=curves.points,
            is_complex=curves.is_complex,
            size=trials.shape[1],
            columns=columns,
        )
        traced.tabulation().code(columns)
        return traced

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_tabulation": None}

    @property
    def length(self) -> int:
        return padded(self.points) * (1 + self.is_complex)

    def tabulation(self) -> Tabulation:
        self._tabulation = self._tabulation or self._trace(exact=False)
        return self._tabulation

    def _trace(self, *, exact: bool) -> Tabulation:
        trace, stride = Trace.of(self.size, exact=exact, across_data=True), padded(self.points)
        data = trace.input(np.zeros(2 * self.length + FACTS))
        x = trace.input(self.x) if self.has_own_x else self.x
        twin, given = trace.isolated(self.model), trace.tape.size

        def parts() -> Any:
            own = x.copy() if isinstance(x, np.ndarray | Traced) else _Columns.of(x)
            values = gathered(twin(own, *trace.x()))
            values = np.ravel(values) if values.ndim else np.broadcast_to(values, self.points)
            if values.size != self.points or (values.dtype.kind == "c" and not self.is_complex):
                raise NotTraceableError("its values are not those of a curve")
            return np.concatenate([values.real, values.imag]) if self.is_complex else values

        followed, residuals = trace.follow(parts).reshape(-1, self.points), []
        if not exact and trace.tape.has_steps(given):
            return self._trace(exact=True)
        for k, ids in enumerate(followed):
            values = Array(trace.tape, ids if self.order is None else ids[self.order], "f")
            y, weight = (data[first + k * stride :][: self.points] for first in (0, self.length))
            # Past the last point the weight is zero too, so a whole vector may be stored.
            weighted = primitive("*", primitive("-", values, y), weight)
            residuals.append(ids_of(trace.tape, primitive("where", weight, weighted, 0.0)))
        return Tabulation.of(trace, residuals, stride)

    def machine(self, piece: Problem) -> Blueprint[Machine]:
        table = self.tabulation()
        addresses = table.code(self.columns).addresses
        rough = table.code(self.linear, is_rough=True) if self.linear else None
        return CurveMachine.blueprint(
            prepare=addresses["prepare"],
            evaluate=addresses["tabulate"],
            linear_columns=rough.addresses["tabulate"] if rough else 0,
            columns=np.array(self.columns, np.int64),
            length=self.length,
            fixed=table.program.fixed,
            live=table.live_slots,
            first_input=table.program.inputs.start,
            row=-1,
        )

    def least_stride(self, piece: Problem) -> int:
        return 128 if self.tabulation().live_slots < _QUICK_SLOTS else 4

    def inputs(self, piece: Problem) -> Any:
        return np.hstack([*map(as_floats, piece.data)]) if self.has_own_x else piece.data[0]

    def evaluator(self) -> int:
        return _evaluator()

    def evaluate(self, piece: Problem, row: int, *block: Any) -> None:
        """From Python. The block is as in `from_python.py`."""
        machine: Any = dataclasses.replace(self, linear=None).machine(piece).build()
        points, _, values, outputs, *_ = block
        for i, point in enumerate(points):
            values[i] = _evaluate_for_python(
                machine, self.inputs(piece)[row], True, point, outputs[i]
            )


@compiled
def _evaluate_point(
    machine: CurveMachine, inputs: Vector, is_new: bool, point: Vector, outputs: Vector
) -> float:
    fixed, live, first = machine.fixed, machine.live, machine.first_input
    if is_new:
        copy(fixed[first : first + inputs.size], inputs)
        run_loops(machine.prepare, fixed, live)
    for j in range(point.size):
        live[j] = point[j]
    is_linear = outputs[outputs.size - 1] == LINEAR_COLUMNS
    run_loops_into(machine.linear_columns if is_linear else machine.evaluate, fixed, live, outputs)
    return close_outputs(outputs, fixed[first : first + 2 * machine.length + FACTS])


@compiled
def _evaluate_for_python(machine: CurveMachine, *rest: Any) -> float:
    """It spares a second compile of what it calls."""
    return _evaluate_point(machine, *rest)


@inlined
def _drop_pinned_columns(machine: CurveMachine, free: IntVector, outputs: Vector) -> None:
    length, kept = machine.length, 0
    for k in range(machine.columns.size):
        if kept < free.size and machine.columns[k] == free[kept]:
            kept += 1
            copy(outputs[kept * length : (kept + 1) * length], outputs[(k + 1) * length :])


def _evaluate(lane: Lane, worker: Worker) -> None:
    machine, search = _curve_machine_at(worker.machine.address), lane.search
    inputs = rows_at(worker.rows).inputs[lane.row]
    for i in range(worker.first, worker.last):
        is_new, machine.row = machine.row != lane.row, lane.row
        outputs = search.outputs[i]
        search.value[i] = _evaluate_point(machine, inputs, is_new, lane.points[i], outputs)
        if lane.free.size < machine.columns.size:  # this curve pins what another leaves free
            _drop_pinned_columns(machine, lane.free, outputs)


@functools.cache
def _evaluator() -> int:
    return address_of(_evaluate, record_type(Lane), record_type(Worker))
