"""Dynamic systems as models for `qcore.fit`.

Each helper returns a plain `model(x, *params)`, which `fit` compiles together with the user's
functions. A state is a float64 array; those functions may return a tuple, an array or one number.
A model with several outputs returns them one series after another, so its `y` is
`np.concatenate([first, second, ...])`.
"""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qcore.apps._engine import read_amount, read_count, real_array
from qcore.apps._stepping import (
    NODES,
    count_of,
    error_norm,
    explicit_error,
    explicit_stage,
    extrapolate,
    factorise,
    implicit_move,
    input_at,
    store,
    time_order,
)
from qcore.compiling.arrays import Vector, copy

__all__ = ["ode", "state_space"]

Function = Callable[..., Any]

_STIFF_ORDER = 5
_BEFORE_START = "A time is before t0, where the initial state holds; give ode() an earlier t0"


def state_space(
    step: Function, initial: ArrayLike | Function, output: Function | int | None = None
) -> Function:
    """The model `y[t] = output(state[t], u[t])`, with `state[t + 1] = step(state[t], u[t])`.

    Its `x` is the input `u`: `(n,)`, or `(k, n)` for k inputs.

    Parameters
    ----------
    step
        `step(state, u, *params)` returns the next state.
    initial
        The first state, or `initial(*params)`.
    output
        `output(state, u, *params)`, or the index of the state that is measured. By default, all.

    Examples
    --------
    >>> import numpy as np
    >>> tank = state_space(lambda state, u, kept: kept * state + u, [0.0])
    >>> tank(np.ones(4), 0.5)
    array([0.  , 1.  , 1.5 , 1.75])
    """
    begin, index = _as_function(initial), _state_index(output)

    def whole_state(state: Vector, u: Any, *params: float) -> Any:
        return state

    def one_state(state: Vector, u: Any, *params: float) -> Any:
        return state[index]

    observe = _choose_output(output, whole_state, one_state)

    def model(inputs: Any, *params: float) -> Vector:
        u, first = np.asarray(inputs), begin(*params)
        state, points = np.empty(count_of(first)), u.shape[-1]
        store(state, first)
        outputs = np.empty((points, count_of(observe(state, input_at(u, 0), *params))))
        for t in range(points):
            store(outputs[t], observe(state, input_at(u, t), *params))
            if t + 1 < points:
                store(state, step(state, input_at(u, t), *params))
        return outputs.T.flatten()

    return _named_after(model, step, "u")


def ode(
    rhs: Function,
    initial: ArrayLike | Function,
    output: Function | int | None = None,
    *,
    t0: float = 0.0,
    stiff: bool = False,
    rtol: float = 1e-8,
    atol: float = 1e-10,
    max_steps: int = 5000,
) -> Function:
    """The model `y(t) = output(t, state(t))`, with `d state / dt = rhs(t, state)`.

    Its `x` is the times, `(n,)`, in any order and none before `t0`. From where the solution
    diverges, or has taken `max_steps` more steps than there are times, it is NaN.

    Parameters
    ----------
    rhs
        `rhs(t, state, *params)` returns the derivatives, as for `solve_ivp`.
    initial
        The state at `t0`, or `initial(*params)`.
    output
        `output(t, state, *params)`, or the index of the state that is measured. By default, all.
    stiff
        Take implicit steps: each costs more, but fast rates do not limit their length.
    rtol, atol
        The error allowed in each step is `atol + rtol * abs(state)`.
    t0
        The time at which the state is `initial`.
    max_steps
        The steps allowed beyond one for each time.

    Examples
    --------
    >>> import numpy as np
    >>> decay = ode(lambda t, state, rate: -rate * state, [1.0])
    >>> decay(np.array([0.0, 1.0]), 2.0).round(4)
    array([1.    , 0.1353])
    """
    begin, index, start = _as_function(initial), _state_index(output), float(t0)
    rtol, atol = read_amount(rtol, "rtol"), read_amount(atol, "atol")
    if not (math.isfinite(start) and 1e-14 <= rtol < 1 and 0 < atol < math.inf):
        raise ValueError("t0 must be finite, rtol from 1e-14 to 1, and atol above zero")
    spare_steps = read_count(max_steps, "max_steps")
    attempt = _implicit_step(rhs, atol / rtol) if stiff else _explicit_step(rhs)

    def whole_state(t: float, state: Vector, *params: float) -> Any:
        return state

    def one_state(t: float, state: Vector, *params: float) -> Any:
        return state[index]

    observe = _choose_output(output, whole_state, one_state)

    def model(t: Any, *params: float) -> Vector:
        times, order, first = np.empty(len(t)), np.empty(len(t)), begin(*params)
        store(times, t)
        time_order(order, times)
        size = count_of(first)
        state, point, error = np.empty(size), np.empty(size), np.empty(size)
        work = np.empty((len(NODES) + 1 + 2 * size * stiff, size))
        store(state, first)
        outputs = np.full((times.size, count_of(observe(start, state, *params))), math.nan)
        now, step, steps_left, has_moved = start, math.inf, spare_steps + times.size, False
        for place in order:
            end = times[int(place)]
            if end < start:
                raise ValueError(_BEFORE_START)
            while now < end and steps_left:
                length, steps_left = min(step, end - now), steps_left - 1
                attempt(now, length, state, point, error, work, has_moved, params)
                excess = error_norm(error, state, point, rtol, atol)
                factor = min(5.0, max(0.1, 0.9 * (excess + 1e-30) ** -0.2))
                # A step that was cut short at a time of the data says little about the next.
                step = max(length * factor, step if factor == 5.0 and step < math.inf else 0.0)
                has_moved = excess <= 1.0
                if has_moved:
                    now = end if length == end - now else now + length
                    copy(state, point)
                elif now + step == now:
                    steps_left = 0
            if now >= end:
                store(outputs[int(place)], observe(end, state, *params))
        return outputs.T.flatten()

    return _named_after(model, rhs, "t")


def _explicit_step(rhs: Function) -> Function:
    def attempt(
        now: float,
        length: float,
        state: Vector,
        point: Vector,
        error: Vector,
        slopes: Vector,
        has_moved: bool,
        params: Any,
    ) -> None:
        if has_moved:  # the last stage was at the new state
            copy(slopes[0], slopes[len(NODES) - 1])
        for stage in range(int(has_moved), len(NODES)):
            explicit_stage(point, state, slopes, stage, length)
            store(slopes[stage], rhs(now + NODES[stage] * length, point, *params))
        explicit_error(error, slopes, length)

    return attempt


def _implicit_step(rhs: Function, small: float) -> Function:
    def attempt(
        now: float,
        length: float,
        state: Vector,
        point: Vector,
        error: Vector,
        work: Vector,
        has_moved: bool,
        params: Any,
    ) -> None:
        size, first_slope, slope, rows = state.size, work[0], work[1], work[2]
        table, jacobian, factors = work[3:], work[-2 * size : -size], work[-size:]
        store(first_slope, rhs(now, state, *params))
        for j in range(size):  # the method keeps its order with a rough Jacobian
            copy(point, state)
            point[j] += 1e-6 * max(abs(state[j]), 1e-3 * small)
            store(slope, rhs(now, point, *params))
            for i in range(size):
                jacobian[i, j] = (slope[i] - first_slope[i]) / (point[j] - state[j])
        for parts in range(1, _STIFF_ORDER + 1):
            factorise(factors, rows, jacobian, length / parts)
            copy(point, state)
            for part in range(1, parts + 1):
                store(slope, rhs(now + length * part / parts, point, *params))
                implicit_move(point, slope, factors, rows, length / parts)
            extrapolate(point, error, table, parts)

    return attempt


def _as_function(initial: ArrayLike | Function) -> Function:
    if callable(initial):
        return initial
    state = np.array(real_array(initial, "initial", "[1.0, 0.0]"), ndmin=1)
    if state.ndim > 1 or state.size == 0 or not np.isfinite(state).all():
        raise ValueError("initial must be finite numbers, one for each state, or initial(*params)")
    return lambda *params: state


def _state_index(output: Function | int | None) -> int:
    if output is None or callable(output):
        return 0
    if not isinstance(output, int | np.integer):
        raise TypeError(f"output must be a function, the index of a state or None, not {output!r}")
    return int(output)


def _choose_output(output: Function | int | None, whole: Function, one: Function) -> Function:
    if callable(output):
        return output
    return whole if output is None else one


def _named_after(model: Function, source: Function, predictor: str) -> Function:
    """Show the parameters that follow the first two arguments of `source` as the model's own."""
    if not callable(source):
        raise TypeError(f"The system's first argument must be a function, not {source!r:.80}")
    listed = list(inspect.signature(source).parameters.values())
    if listed[2:] and predictor not in (parameter.name for parameter in listed[2:]):
        signature = inspect.Signature([listed[0].replace(name=predictor), *listed[2:]])
        model.__signature__ = signature  # type: ignore[attr-defined]
    return model
