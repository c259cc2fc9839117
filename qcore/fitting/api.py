"""`fit`: it checks the arguments and hands over."""

import dataclasses
import inspect
import math
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qcore.engine.evaluation.choice import runs_compiled
from qcore.engine.problem import checks, labels
from qcore.engine.problem.checks import Floats
from qcore.engine.problem.definition import Problem, Settings, read_problem, read_settings
from qcore.engine.problem.keywords import Given, Seed, read_keywords
from qcore.engine.result import BatchResult
from qcore.engine.running.run import read_controls, solve
from qcore.fitting import objective
from qcore.fitting.curves import Curves, FitProblem, order_of_points, range_of_x, read_curves
from qcore.fitting.linearity import find_linear, trial_parameters
from qcore.fitting.result import FitResult, complete_pinned, present
from qcore.kernels._vectors import padded
from qcore.methods import LEAST_SQUARES
from qcore.methods.general import least_squares
from qcore.methods.general.least_squares.curve import FACTS, LOSSES
from qcore.spelling import nearest_name

_NO_CAP = 2**62  # the search ends by itself
_OTHER_SHARE = 0.8  # of max_evals, for a global stage by another method


def fit(
    model: Callable[..., Any],
    x: Any,
    y: ArrayLike,
    bounds: Any,
    *,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    p0: ArrayLike | FitResult | None = None,
    loss: str = "linear",
    f_scale: float = 1.0,
    x_per_curve: bool = False,
    effort: float = 1.0,
    method: str = "auto",
    options: Mapping[str, Any] | None = None,
    max_evals: float | None = None,
    max_time: float | None = None,
    seed: Seed = None,
    callback: Callable[[FitResult], Any] | None = None,
    jit: bool | None = None,
    workers: Any = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> FitResult:
    """Fit `model(x, *params)` to each curve of `y` by least squares, with no starting guess.

    Parameters
    ----------
    model
        Written with NumPy, as for `scipy.optimize.curve_fit`.
    x
        `(n,)`, or `(k, n)` for k predictors. With `x_per_curve` it has the leading shape of `y`.
    y
        `(n,)` or `(..., n)`, of any real dtype. NaN is a missing point.
    bounds
        A finite `(low, high)` pair for each parameter, or `(..., p, 2)` for each curve.
        `low == high` pins a parameter.
    sigma, absolute_sigma
        The standard deviation of each point, in any shape that broadcasts to `y`. Unless it is
        absolute, the covariance is scaled by the variance of the residuals.
    p0
        A start that is tried first: `(p,)`, `(..., p)` or an earlier result.
    loss, f_scale
        "linear", "soft_l1", "huber", "cauchy" or "arctan", and the residual at which it softens.
    effort
        Scales the evidence that the search wants before it stops. With 0 it makes one descent.
    method, options
        A name from `qcore.METHODS` and its options, to replace the global stage.
    max_evals, max_time
        Caps: on the evaluations for each curve, and on the seconds for the whole call.

    The rest is as for `minimize_batch`.
    """
    given = read_keywords(
        {
            "method": method,
            "options": options,
            "max_evals": max_evals,
            "max_time": max_time,
            "seed": seed,
            "callback": callback,
            "jit": jit,
            "workers": workers,
            "progress": progress,
            "checkpoint": checkpoint,
        }
    )
    controls, asked = read_controls(given, batch=True), _read_method(given)
    if not math.isfinite(effort := checks.read_amount(effort, "effort")):
        raise ValueError("effort must be finite; 10 is already very thorough")
    curves = read_curves(x, y, sigma, x_per_curve)
    bounds, p0 = _by_name(model, bounds, p0)
    problem = _read_problem(curves, bounds, p0, loss, f_scale)
    names = _parameter_names(model, problem.variables)
    low, high = problem.low.min(axis=0), problem.high.max(axis=0)
    trials = trial_parameters(low, high)
    precision = _try_model(model, curves, trials)

    problem, chosen, is_compiled = _with_objective(
        problem, model, curves, trials[1:5], controls.jit
    )
    is_free, linear = problem.low < problem.high, 0
    if (is_free == is_free[0]).all():
        found = find_linear(chosen.predictor(curves, jit=is_compiled), low, high, precision)
        linear = sum(1 << int(is_free[0, :j].sum()) for j in found if is_free[0, j])
    settings = dataclasses.replace(
        asked,
        method=LEAST_SQUARES,
        max_evals=asked.max_evals or _NO_CAP,
        given_options=frozenset(
            {"effort", "absolute_sigma", "other"}
            | {f"other_options.{name}" for name in asked.given_options}
        ),
        options=least_squares.Options(
            linear=linear,
            precision=precision,
            effort=effort,
            absolute_sigma=bool(absolute_sigma),
            other=None if asked.method == "auto" else asked.method,
            other_options=None if asked.method == "auto" else asked.options,
            other_budget=asked.max_evals and math.ceil(_OTHER_SHARE * asked.max_evals),
        ),
    )

    def as_fit(table: BatchResult) -> FitResult:
        complete_pinned(table, problem, chosen.runnable(jit=is_compiled))
        return present(table, problem, curves.shape, names)

    controls = dataclasses.replace(controls, jit=is_compiled)
    result: FitResult = solve(problem, settings, controls, as_fit)
    return result


def _read_method(given: Given) -> Settings:
    method, options = given["method"], given["options"]
    if str(method).lower() in ("lm", "trf", "dogbox", LEAST_SQUARES):
        raise ValueError(
            f"method={method!r} is not needed: every fit ends with bounded Levenberg-Marquardt, "
            "and method only replaces the global stage. Leave it out."
        )
    if str(method).lower() == "auto" and options:
        raise ValueError("options belong to another method; the default search has only effort=")
    return read_settings(given | {"max_time": None})  # a cap on time does not lengthen a search


def _by_name(model: Any, bounds: Any, p0: Any) -> tuple[Any, Any]:
    """Put labelled bounds and starts in the order of the model's parameters."""
    bounds, names = labels.bounds_by_variable(bounds)
    own = labels.last_axis(p0) if names is None else names
    if own is None or np.shape(bounds)[-2:] != (len(own), 2):
        return bounds, p0
    parameters = _parameter_names(model, len(own))
    if not set(own) & set(parameters):  # the labels are the user's own words
        return bounds, labels.in_order_of(names, p0, "p0")
    if names is not None:
        bounds = np.asarray(bounds)[labels.order_of(parameters, names, "bounds")]
    return bounds, labels.in_order_of(parameters, p0, "p0")


def _per_curve(value: Floats, shape: tuple[int, ...], axes: int, name: str) -> Floats:
    """Flatten the leading axes, if there are any, to one row for each curve."""
    if value.ndim <= axes:
        return value
    own = value.shape[-axes:]
    try:
        return np.broadcast_to(value, shape + own).reshape(-1, *own)
    except ValueError:
        raise ValueError(
            f"{name} has the shape {value.shape}; give {own}, or {shape + own} for each curve"
        ) from None


def _read_problem(curves: Curves, bounds: Any, p0: Any, loss: str, f_scale: float) -> FitProblem:
    if loss not in LOSSES:
        raise ValueError(f"There is no loss {loss!r}. {nearest_name(loss, LOSSES)}")
    if not 1e-150 < checks.read_amount(f_scale, "f_scale") < 1e150:
        raise ValueError(
            f"f_scale must be about the size of a good point's residual, not {f_scale}"
        )
    if not hasattr(bounds, "lb"):
        bounds = checks.real_array(bounds, "bounds", "[(0, 1), (-5, 5)]")
        if bounds.ndim == 2 and len(bounds) == 2 != bounds.shape[1]:
            raise ValueError(
                "bounds needs one (low, high) pair a parameter; from curve_fit's (lows, highs), "
                "make them with list(zip(lows, highs))"
            )
        bounds = _per_curve(bounds, curves.shape, 2, "bounds")
    tables = (curves.y, curves.sigma) + (() if curves.own_x is None else (curves.own_x,))
    plain = read_problem(
        None, bounds, batch=True, data=tables, residuals=padded(curves.points) + FACTS
    )
    order, lacks_x, is_ordered = order_of_points(curves)
    fields = {field.name: getattr(plain, field.name) for field in dataclasses.fields(Problem)}
    fields["starts"] = _read_start(p0, plain, curves.shape)
    fields["summary"] = least_squares.summary_size(plain.variables)
    fields["given"] = {
        "y": (curves.y,),
        "sigma": (curves.sigma,),
        "x": (curves.x,),
        "x_per_curve": tables[2:],
        "loss": (loss,),
        "f_scale": (float(f_scale),),
    }
    return FitProblem(
        **fields,
        order=order,
        lacks_x=lacks_x,
        is_ordered=is_ordered,
        loss=LOSSES.index(loss),
        loss_scale=float(f_scale),
        x_range=range_of_x(curves),
    )


def _read_start(p0: Any, problem: Problem, shape: tuple[int, ...]) -> Floats:
    if p0 is None:
        return problem.starts
    start = checks.real_array(getattr(p0, "params", p0), "p0", "[0.5, 1.0]")
    start = _per_curve(np.atleast_1d(start), shape, 1, "p0")
    if start.shape[-1] == problem.variables and np.isnan(start).any():  # from a curve with no fit
        start = np.where(np.isnan(start), 0.5 * problem.low + 0.5 * problem.high, start)
    try:
        return checks.read_starts(start, problem.low, problem.high, problem.rows)
    except ValueError as error:
        raise ValueError(str(error).replace("x0", "p0")) from None


def _parameter_names(model: Any, count: int) -> tuple[str, ...]:
    if not callable(model):
        raise TypeError(f"model must be a function model(x, *params), not {model!r:.80}")
    try:
        signature = inspect.signature(getattr(model, "py_func", model))
    except (TypeError, ValueError):
        return tuple(f"p{j}" for j in range(count))
    try:
        bound = signature.bind(None, *range(count))
    except TypeError:
        raise ValueError(
            f"bounds has {count} pairs, which does not suit the model {signature}: give one "
            "(low, high) pair for each parameter after x"
        ) from None
    named = {value: name for name, value in bound.arguments.items() if isinstance(value, int)}
    return tuple(named.get(j, f"p{j}") for j in range(count))


def _try_model(model: Any, curves: Curves, trials: Floats) -> float:
    """Raise what the model raises at every trial. Return the precision of its values."""
    plain, failures = getattr(model, "py_func", model), []
    for parameters in trials:
        try:
            kind = objective.call_model(plain, curves.x, parameters, curves.points).dtype
        except Exception as error:
            failures.append(error)
        else:
            return max(float(np.finfo(kind if kind.kind == "f" else float).eps), 2.0**-52)
    raise failures[0]


def _with_objective(
    problem: FitProblem, model: Any, curves: Curves, trials: Floats, jit: bool | None
) -> tuple[FitProblem, objective.Objective, bool]:
    """The problem with the fastest objective that serves, and whether that is compiled."""

    def using(chosen: objective.Objective) -> FitProblem:
        return dataclasses.replace(
            problem, fun=chosen.fun, args=chosen.args, memo=chosen.memo, checks_indices=False
        )

    if jit in (None, True) and problem.rows:
        if chosen := objective.as_pointwise(model, curves, problem.order, trials):
            return using(chosen), chosen, True
        # NumPy has run the model already, and would have refused an index out of range.
        chosen = objective.on_arrays(model, curves, problem.order, problem.variables)
        if runs_compiled(using(chosen).take(np.zeros(1, np.int64)), jit, batch=True):
            return using(chosen), chosen, True
    chosen = objective.in_python(model, curves, problem.order)
    return using(chosen), chosen, False
