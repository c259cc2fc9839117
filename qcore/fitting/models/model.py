"""Calling the user's model with NumPy, and the objectives that call it on whole arrays."""

import types
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.compiling.arrays import IntVector, Vector
from qcore.compiling.flags import compiled
from qcore.compiling.user_functions import compile_function
from qcore.engine.problem.checks import Floats
from qcore.fitting.curves import Curves
from qcore.methods.general.least_squares.curve import FACTS, OWN_LENGTH, close_outputs

Objective = Callable[..., float]  # of (parameters, outputs, data, x, order)
_WRONG_COUNT = "The model must return one value for each point, at all parameters"


def call_model(model: Any, x: Any, parameters: Any) -> NDArray[Any]:
    """The model's values as NumPy gives them, with NaN for any that are masked."""
    with np.errstate(all="ignore"):
        returned = model(x.copy() if isinstance(x, np.ndarray) else x, *parameters)
    values = np.asarray(returned)
    if values.dtype.kind not in "biufc":
        raise TypeError(f"The model must return numbers, but it returned {returned!r:.80}")
    return np.where(returned.mask, np.nan, values) if np.ma.is_masked(returned) else values


def values_at(model: Any, x: Any, parameters: Any, points: int, is_complex: bool) -> NDArray[Any]:
    """One for each point."""
    values = call_model(model, x, parameters)
    if values.dtype.kind == "c" and not is_complex:
        raise TypeError(
            "The model must return real numbers, since y is real, but it returned complex ones; "
            "take their abs or their real part, or give a complex y"
        )
    if values.size != points and values.ndim:
        raise ValueError(
            f"The model returned the shape {values.shape}, but a curve has {points} points, along "
            "the last axis of y. x must be (n,), or (k, n) for k predictors, or (2, h, w) for "
            "images; if each curve has its own, pass x_per_curve=True. If the points are on "
            "another axis of y, move it with np.moveaxis(y, axis, -1)."
        )
    return values.reshape(-1) if values.ndim else np.full(points, values)


def try_model(model: Any, curves: Curves, trials: Floats) -> float:
    """Raise what the model raises at every trial. Return the precision of its values."""
    plain, failures = getattr(model, "py_func", model), []
    for parameters in trials:
        try:
            kind = values_at(plain, curves.x, parameters, curves.points, curves.is_complex).dtype
        except Exception as error:
            failures.append(error)
        else:
            return max(float(np.finfo(kind if kind.kind in "fc" else float).eps), 2.0**-52)
    raise failures[0]


@compiled
def _weigh(values: Vector, order: IntVector, data: Vector, first: int, outputs: Vector) -> None:
    """Into the residuals from `first` on."""
    y, weight, residuals = data[first:], data[first + (data.size - FACTS) // 2 :], outputs[first:]
    for i in range(values.size):
        residuals[i] = (values[order[i]] - y[i]) * weight[i] if weight[i] != 0.0 else 0.0


def in_python(model: Any, curves: Curves) -> Objective:
    is_complex, is_cut, half = curves.is_complex, curves.lengths is not None, curves.length // 2

    def residuals(parameters: Floats, outputs: Floats, data: Floats, x: Any, order: Any) -> float:
        points = int(data[OWN_LENGTH - FACTS]) if is_cut else order.size
        if points:
            values = values_at(
                model, x[..., :points] if is_cut else x, parameters, points, is_complex
            )
            _weigh(values.real.astype(np.float64), order, data, 0, outputs)
            if is_complex:
                _weigh(values.imag.astype(np.float64), order, data, half, outputs)
        return close_outputs(outputs, data)

    return residuals


def define(name: str, lines: list[str], **scope: Any) -> Any:
    """A function from lines that hold no character of the user's."""
    scope |= {"__name__": "qcore_model", "np": np}
    exec("\n    ".join(lines), scope)
    return scope[name]


def for_numba(model: Any, curves: Curves, size: int) -> Objective:
    is_cut, is_complex = curves.lengths is not None, curves.is_complex
    parameters = ", ".join(f"parameters[{j}]" for j in range(size))
    lines = [
        "def residuals(parameters, outputs, data, x, order):",
        f"points = {f'int(data[{OWN_LENGTH - FACTS}])' if is_cut else 'order.size'}",
        "if points == 0:",
        "    return close_outputs(outputs, data)",
        f"values = np.asarray(model(x{'[..., :points]' * is_cut}.copy(), {parameters})).ravel()",
        "if values.size != points:",
        f"    raise ValueError({_WRONG_COUNT!r})",
        f"weigh(values{'.real' * is_complex}, order, data, 0, outputs)",
        *[f"weigh(values.imag, order, data, (data.size - {FACTS}) // 4, outputs)"] * is_complex,
        "return close_outputs(outputs, data)",
    ]
    if isinstance(model, types.FunctionType):  # it checks its indices, as Python does
        model = compile_function(model, check_bounds=True, in_callees=False)
    scope = {"model": model, "weigh": _weigh, "close_outputs": close_outputs}
    objective: Objective = define("residuals", lines, **scope)
    return objective
