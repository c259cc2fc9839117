"""From the user's model to the engine's objective, in the fastest form that gives its values.

1. A pointwise model becomes one loop over the points, with vector maths and no allocation.
2. Any other is compiled as it is, and called on whole arrays.
3. What Numba cannot compile runs as Python.
"""

import dataclasses
import hashlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.compiling.arrays import IntVector, Vector
from qcore.compiling.flags import compiled
from qcore.compiling.user_functions import compile_function
from qcore.engine.problem.checks import Floats
from qcore.fitting import elementwise
from qcore.fitting.curves import Curves, pad_points
from qcore.fitting.loops import write_body
from qcore.fitting.tracing import Trace
from qcore.fitting.unwrapping import traceable
from qcore.kernels._vectors import padded
from qcore.methods.general.least_squares.curve import FACTS, close_outputs

_AGREEMENT = 1e-6  # loose, as a trial point may be ill-conditioned; a wrong trace is far off


@dataclasses.dataclass(frozen=True)
class Objective:
    """`fun(parameters, outputs, y, weight, facts, *own_x, *args)` fills in the residuals."""

    fun: Callable[..., float]
    args: tuple[Any, ...]
    memo: int | None = None  # only a pointwise one takes a memo of this size, before its own x

    def runnable(self, *, jit: bool) -> Callable[..., float]:
        fun: Callable[..., float] = compile_function(self.fun) if jit else self.fun
        return fun

    def predictor(self, curves: Curves, *, jit: bool) -> Callable[[Floats], Floats]:
        """The model's values for one curve, in the residuals' order; NaN where it raises."""
        fun, points = self.runnable(jit=jit), curves.points
        y, weight, facts = np.zeros(padded(points)), np.ones(padded(points)), np.zeros(FACTS)
        rest = [] if curves.own_x is None else [curves.x]
        if self.memo is not None:
            rest = [np.full(self.memo, np.nan), *map(pad_points, rest)]

        def predict(parameters: Floats) -> Floats:
            outputs = np.zeros(y.size + FACTS)
            try:
                fun(parameters, outputs, y, weight, facts, *rest, *self.args)
            except Exception:  # the run itself reports it
                outputs.fill(np.nan)
            return outputs[:points]

        return predict


def call_model(model: Any, x: Any, parameters: Floats, points: int) -> NDArray[Any]:
    """The model's values as NumPy gives them, one for each point."""
    with np.errstate(all="ignore"):
        returned = model(x.copy() if isinstance(x, np.ndarray) else x, *parameters)
    values = np.asarray(returned)
    if values.dtype.kind not in "biuf":
        raise TypeError(
            f"The model must return real numbers, but it returned {returned!r:.80}"
            + ("; join the real and imaginary parts into one array" * (values.dtype.kind == "c"))
        )
    if values.size != points and values.ndim:
        raise ValueError(
            f"The model returned the shape {values.shape}, but a curve has {points} points, along "
            "the last axis of y. x must be (n,), or (k, n) for k predictors; if the points are on "
            "another axis of y, move it with np.moveaxis(y, axis, -1)."
        )
    return values.reshape(-1) if values.ndim else np.full(points, values)


def _define(lines: list[str], **scope: Any) -> Callable[..., float]:
    scope |= {"__name__": "qcore_model", "np": np, "close_outputs": close_outputs}
    exec("\n    ".join(lines), scope)
    residuals: Callable[..., float] = scope["residuals"]
    return residuals


def _trace(model: Any, curves: Curves, size: int, order: IntVector) -> Objective:
    trace, model = Trace(curves.points), traceable(model)
    parameters = [trace.step(f"parameters[{j}]", parameters=frozenset([j])) for j in range(size)]
    x = curves.x
    if curves.own_x is not None:
        places = ["i"] if x.ndim == 1 else [f"{k}, i" for k in range(len(x))]
        rows = tuple(trace.step(f"x[{place}]", varies=True) for place in places)
        x = rows[0] if x.ndim == 1 else rows
    with np.errstate(all="ignore"):
        value = trace.follow(
            lambda: model(x.copy() if isinstance(x, np.ndarray) else x, *parameters)
        )
    own = "" if curves.own_x is None else "x, "
    body, memo = write_body(value, padded(curves.points))
    lines = [
        f"def residuals(parameters, outputs, y, weight, facts, memo, {own}columns, constants, _):",
        *body,
        "return close_outputs(outputs, facts)",
    ]
    columns = pad_points(np.array(trace.columns).reshape(-1, curves.points).take(order, axis=1))
    # Only so that a checkpoint of another model is refused.
    digest = int.from_bytes(hashlib.sha256("".join(lines).encode()).digest()[:7])
    args = columns, np.array([*trace.constants.values()], np.float64), digest
    return Objective(_define(lines, ops=elementwise, math=math), args, memo)


def as_pointwise(model: Any, curves: Curves, order: IntVector, trials: Floats) -> Objective | None:
    """The model as a loop over the points, if that agrees with NumPy at the trial parameters."""
    try:
        objective = _trace(model, curves, trials.shape[1], order)
        predict = objective.predictor(curves, jit=True)
        plain = getattr(model, "py_func", model)
        pairs = [(predict(p), call_model(plain, curves.x, p, curves.points)[order]) for p in trials]
    except Exception:  # whatever the model did to a stand-in, it may well do to numbers
        return None
    for traced, true in pairs:
        is_finite = np.isfinite(true)
        allowed = _AGREEMENT * np.abs(true[is_finite]).max(initial=1e-290)
        if not (np.abs(traced[is_finite] - true[is_finite]) <= allowed).all():
            return None
    return objective


@compiled
def _weigh(values: Vector, order: IntVector, y: Vector, weight: Vector, outputs: Vector) -> None:
    if values.size != order.size:
        raise ValueError("The model must return one value for each point, at all parameters")
    for i in range(y.size):
        is_used = i < order.size and weight[i] != 0.0
        outputs[i] = (values[order[i]] - y[i]) * weight[i] if is_used else 0.0


def _arguments(curves: Curves, order: IntVector) -> tuple[Any, ...]:
    return (curves.x, order) if curves.own_x is None else (order,)


def on_arrays(model: Any, curves: Curves, order: IntVector, size: int) -> Objective:
    parameters = ", ".join(f"parameters[{j}]" for j in range(size))
    lines = [
        "def residuals(parameters, outputs, y, weight, facts, x, order):",
        f"values = np.asarray(model(x.copy(), {parameters})).ravel()",
        "weigh(values, order, y, weight, outputs)",
        "return close_outputs(outputs, facts)",
    ]
    return Objective(_define(lines, model=model, weigh=_weigh), _arguments(curves, order))


def in_python(model: Any, curves: Curves, order: IntVector) -> Objective:
    def residuals(
        parameters: Floats, outputs: Floats, y: Floats, weight: Floats, facts: Floats, *rest: Any
    ) -> float:
        x, order = rest
        values = call_model(model, x, parameters, order.size).astype(np.float64)
        _weigh(values, order, y, weight, outputs)
        return close_outputs(outputs, facts)

    return Objective(residuals, _arguments(curves, order))
