"""Solving differential equations with adaptive steps, which turn implicit where they are stiff.

Derivatives pass through the steps but not through the choice of their sizes. A state at rest would
allow any step, however its sensitivities move, so the error of one of those, the probe, counts too.
"""

from typing import Any, NamedTuple

import numpy as np

from qcore.expressions.library.rules import detached
from qcore.expressions.library.solvers.equations import Equations, nudge
from qcore.expressions.library.solvers.steppers import (
    EXPLICIT_ORDER,
    IMPLICIT_ORDER,
    dormand_prince,
    extrapolated_euler,
)
from qcore.expressions.tracer.context import NotConvergedError, current, keep_rolled
from qcore.expressions.tracer.registry import Operand, defines
from qcore.expressions.tracer.values import node_of, wrap

MOST_STEPS = 50_000  # not counting those that an output, a break or `max_step` cuts short
_LOOSEST, _TIGHTEST = 1e-7, 1e-13  # a descent needs a smooth objective, whatever the call asks
_COARSEST = 1e-3
_PROBE_TOLERANCE = 10.0  # times that of the state
_FIRST_STEP = 1e-4  # of the whole span
_ROUNDING = 2.0**-52
# No accurate step is so long, in units of the quickest time scale, unless that mode has died out.
_STIFF_STEP, _STIFF_COUNT = 1.0, 15


class Control(NamedTuple):
    """What limits the steps. None crosses a time among the `breaks`."""

    rtol: Any
    atol: Any
    max_step: Any = np.inf
    breaks: Any = None


class _Progress(NamedTuple):
    t: Any
    y: Any
    probe: Any
    h: Any  # the next step to try, or NaN once it has failed
    steps: Any


class _Trial(NamedTuple):
    t: Any
    y: Any
    probe: Any
    h: Any
    error: Any
    probe_error: Any
    order: int


@defines()
def integrate(
    equations: Equations, start: Operand, y: Operand, times: Operand, control: Control
) -> Any:
    """A row of states for each of the times, which must lead away from `start`.

    The point fails if the solution blows up, or needs more than `MOST_STEPS`.
    """
    sign, y = equations.direction, y * 1.0
    # With slack the steps are coarse, which shows how far the equations amplify their errors.
    slack, asked = abs(wrap(current().slack)), np.maximum(control.rtol, _TIGHTEST)
    rtol = np.where(slack > 0, np.minimum(slack * asked, _COARSEST), np.minimum(asked, _LOOSEST))
    atol = control.atol * (rtol / asked) + 1e-300
    breaks = None if control.breaks is None else sign * control.breaks
    states, has_arrived = _march(
        equations,
        equations.stepper(dormand_prince, is_implicit=False),
        equations.stepper(extrapolated_euler, is_implicit=True),
        _Progress(sign * start, y, wrap(nudge(node_of(y))), None, 0.0),
        sign * times,
        Control(rtol, atol, control.max_step, breaks),
    )
    current().fail(~node_of(has_arrived), NotConvergedError)
    return states


@defines(interpreted=True)
def _march(
    equations: Equations, explicit: Any, implicit: Any, at: _Progress, times: Any, control: Control
) -> Any:
    span = detached(np.max(times, initial=at.t) - at.t)
    at = _Progress(at.t, at.y, at.probe, _FIRST_STEP * span, at.steps)
    states, stiffness, has_arrived = np.zeros((len(times), len(at.y))), 0.0, True
    for k in range(len(times)):
        keep_rolled()
        end = times[k]
        while (at.t < end) & (at.h > 0) & (stiffness < _STIFF_COUNT):
            at, stiffness = _explicit_step(equations, explicit, at, end, span, control, stiffness)
        while (at.t < end) & (at.h > 0):
            at = _implicit_step(equations, implicit, at, end, span, control)
        states[k] = at.y
        if at.t != end:
            has_arrived = False
            break
    return states, has_arrived


def _explicit_step(
    equations: Equations,
    step: Any,
    at: _Progress,
    end: Any,
    span: Any,
    control: Control,
    stiffness: Any,
) -> Any:
    t, h = _next_time(equations, at, end, control)
    y, error, rise, run, probe, probe_error, probe_rise, probe_run = step(at.t, h, at.y, at.probe)
    is_long = np.sum(rise * rise + probe_rise * probe_rise) > _STIFF_STEP**2 * np.sum(
        run * run + probe_run * probe_run
    )
    trial = _Trial(t, y, probe, h, error, probe_error, EXPLICIT_ORDER)
    after = _judged(at, trial, span, control)
    counted = np.maximum(stiffness + np.where(is_long, 1.0, -1.0), 0.0)
    return after, np.where(after.t > at.t, counted, stiffness)


def _implicit_step(
    equations: Equations, step: Any, at: _Progress, end: Any, span: Any, control: Control
) -> _Progress:
    t, h = _next_time(equations, at, end, control)
    y, error, probe, probe_error = step(at.t, h, at.y, at.probe)
    return _judged(at, _Trial(t, y, probe, h, error, probe_error, IMPLICIT_ORDER), span, control)


def _next_time(equations: Equations, at: _Progress, end: Any, control: Control) -> Any:
    """And the step to it. One that ends at a stop takes on the derivative of that time."""
    stops = [equations.next_switch(at.t)]
    if control.breaks is not None:
        stops.append(np.min(np.where(control.breaks > at.t, control.breaks, np.inf)))
    t = end
    for stop in (*stops, detached(at.t + np.minimum(at.h, control.max_step))):
        t = np.where(stop < t, stop, t)
    return t, t - at.t


def _judged(at: _Progress, trial: _Trial, span: Any, control: Control) -> _Progress:
    """Accept or reject it, and choose the next step (Hairer, Norsett and Wanner 1993, II.4)."""
    scale = control.atol + control.rtol * np.maximum(abs(at.y), abs(trial.y))
    of_probe = abs(trial.probe_error) / (scale + control.rtol * abs(trial.probe)) / _PROBE_TOLERANCE
    # An infinite sensitivity must not stop the state, but an infinite state is never accepted.
    excess = np.max(np.fmax(abs(trial.error) / scale, np.where(of_probe < np.inf, of_probe, 0.0)))
    excess = np.where(np.all(abs(trial.y) + abs(trial.error) < np.inf), excess, np.inf)
    is_good, is_cut = excess <= 1.0, trial.t < at.t + at.h
    h = trial.h * np.clip(0.9 * np.exp(np.log(excess) / -trial.order), 0.2, 10.0)
    h = np.where(is_good & is_cut, np.maximum(h, at.h), h)
    steps = at.steps + np.where(is_good & is_cut & (trial.h > 0), 0.0, 1.0)
    goes_on = (h > 4 * _ROUNDING * (abs(at.t) + _ROUNDING * span)) & (steps < MOST_STEPS)
    t, y, probe = (np.where(is_good, new, old) for new, old in zip(trial[:3], at, strict=False))
    return _Progress(t, y, probe, detached(np.where(goes_on, h, np.nan)), steps)
