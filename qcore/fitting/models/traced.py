"""A model as a graph of its residuals, and of their derivatives as the rows of a table."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np

from qcore.compiling.user_functions import Recent
from qcore.engine.evaluation.traced import Traced, raise_for
from qcore.engine.problem.checks import Floats
from qcore.engine.problem.definition import Problem
from qcore.expressions.codegen.machine import Function
from qcore.expressions.codegen.statements import OUTCOME
from qcore.expressions.derivatives.forward import forward, zero_like
from qcore.expressions.derivatives.orders import directions
from qcore.expressions.graph import arrays
from qcore.expressions.graph.integers import capacity
from qcore.expressions.graph.nodes import Node, NotTraceableError
from qcore.expressions.graph.passes import has_kinks
from qcore.expressions.graph.scalars import equal, where
from qcore.expressions.programs import Graph, Program
from qcore.expressions.recording import Recording
from qcore.expressions.tracer.values import as_array, node_of
from qcore.fitting.curves import Curves
from qcore.fitting.models.model import call_model
from qcore.fitting.problem import Order
from qcore.kernels._vectors import padded
from qcore.methods.general.least_squares.curve import FACTS, OWN_LENGTH, close_outputs

T = TypeVar("T")
_facts = Recent(64)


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
class TracedModel(Traced):
    model: Callable[..., Any]
    x: Any  # of one curve, as the trace gives it to the model
    has_own_x: bool
    is_cut: bool  # each curve's x is as long as that curve
    order: Order | None  # for its values, if they do not come in the order of the residuals
    points: int
    is_complex: bool
    size: int  # parameters
    columns: tuple[int, ...]
    linear: tuple[int, ...] = ()  # those whose columns a run may ask for alone

    @classmethod
    def of(
        cls, model: Any, curves: Curves, order: Order, trials: Floats, columns: tuple[int, ...]
    ) -> "TracedModel":
        """Raises `NotTraceableError`, which says why not."""
        x, is_shuffled, is_cut = (
            curves.x,
            bool((np.diff(order) != 1).any()),
            curves.lengths is not None,
        )
        is_awkward = is_shuffled or len(curves.point_shape) > 1 or is_cut
        if is_awkward and is_pointwise(getattr(model, "py_func", model), curves, trials):
            x = x.reshape(*x.shape[: -len(curves.point_shape)], -1)[..., order]
            is_shuffled = is_cut = False
        traced = cls(
            model=model,
            x=x,
            has_own_x=curves.own_x is not None,
            is_cut=is_cut,
            order=order if is_shuffled else None,
            points=curves.points,
            is_complex=curves.is_complex,
            size=trials.shape[1],
            columns=columns,
        )
        traced.graph(None)
        return traced

    def with_linear(self, linear: Sequence[int]) -> "TracedModel":
        other = dataclasses.replace(self, linear=tuple(j for j in linear if j in self.columns))
        other._graph = self._graph
        return other

    @property
    def length(self) -> int:
        return padded(self.points) * (1 + self.is_complex)

    @property
    def is_smooth(self) -> bool:
        """Whether it is known to have no kinks or steps."""
        return not has_kinks(self.graph(None).roots)

    def remembered(self, question: Hashable, find: Callable[[], T]) -> T:
        return _facts.get(
            (
                self.graph(None).identity,
                np.asarray(self.x).tobytes() if self.has_own_x else None,
                question,
            ),
            find,
        )

    def _record(self, piece: Any) -> Graph:
        recording, stride = Recording(self.size, as_numbers=True), padded(self.points)
        with recording.running():
            data, x = recording.own(np.zeros(2 * self.length + FACTS)), self.x
            count: Any = self.points
            if self.has_own_x:
                x = recording.own(x)
            if self.is_cut:
                count = np.clip(data[OWN_LENGTH - FACTS].astype(int), 1, count)
                x = x[..., :count]
            own = recording.follow(np.copy, x) if hasattr(x, "dtype") else _Columns.of(x)
            values = as_array(recording.follow(self.model, own, *recording.x()))
            values = values.reshape(-1) if values.ndim else recording.follow(np.full, count, values)
            if node_of(values.size) is not node_of(count) or (
                values.kind == "c" and not self.is_complex
            ):
                raise NotTraceableError("its values are not those of a curve")
            if self.is_cut:
                whole = recording.follow(np.zeros, self.points, values.dtype)
                whole[:count], values = values, whole
            values, residuals = values if self.order is None else values[self.order], []
            for k, part in enumerate([values.real, values.imag][: 1 + self.is_complex]):
                y, weight = (
                    data[first + k * stride :][: self.points] for first in (0, self.length)
                )
                model = recording.unless_failed(node_of(part * 1.0))
                residuals.append(arrays.mapped(_residual, model.shape, model, y.node, weight.node))
        return Graph(recording, [recording.outcome(), *residuals], exact=False)

    def _compile(self, graph: Graph) -> Program:
        plan = functools.partial(_plan, self.columns, self.linear)
        return graph.program(plan, __name__, (self.columns, self.linear), across_data=True)

    def _fields(self, piece: Problem) -> dict[str, Any]:
        return {"length": self.length, "columns": np.array(self.columns, np.int64)}

    def tables(self, piece: Problem) -> list[Any]:
        return [*piece.data]

    def measure(self, piece: Problem, point: Floats, outputs: Floats, slack: float) -> float:
        size = (1 + len(self.columns)) * self.length
        (found,), (outcome,) = self._call(piece, "evaluate", [point], size, slack)
        raise_for(outcome)
        outputs[:size] = found
        return float(close_outputs(outputs, np.asarray(piece.data[0])[0]))

    def _slopes(self, piece: Problem, point: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        size, slopes = (1 + len(self.columns)) * self.length, np.zeros((self.length, self.size))
        found = self._call(piece, "evaluate", [point], size)[0].reshape(-1, self.length)
        slopes[:, self.columns] = found[1:].T
        return slopes[: self.length * bool(self.columns)], lambda points: self._call(
            piece, "evaluate", points, size
        )[0]


def _residual(model: Node, y: Node, weight: Node) -> Node:
    return where(equal(weight, 0.0), 0.0, (model - y) * weight)


def _plan(
    columns: Sequence[int], linear: Sequence[int], roots: list[Node], variables: Sequence[Node]
) -> dict[str, Function]:
    points = capacity(roots[1].shape[0])

    def table(by: Sequence[int]) -> list[tuple[Node, int, int]]:
        (outcome, *parts), (_, *tangents) = forward(roots, directions(variables, by))
        for j in by:
            parts += [own.get(j, zero_like(roots[1])) for own in tangents]
        stride = padded(points)
        return [
            (outcome, OUTCOME, 0),
            *((part, k * stride, stride - points) for k, part in enumerate(parts)),
        ]

    functions = {"evaluate": Function(table(columns))}
    if linear:  # these only rank samples
        functions["differentiate"] = Function(table(linear), is_rough=True)
    return functions
