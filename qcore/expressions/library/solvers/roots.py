"""Roots of equations.

Each is found on detached values. Its derivatives then come from the equation that it solves.
"""

import functools
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from qcore.expressions.derivatives.forward import forward, zero_like
from qcore.expressions.graph import arrays
from qcore.expressions.graph.nodes import NotTraceableError, fresh_label, symbol
from qcore.expressions.library.factorisations import solve
from qcore.expressions.library.rules import detached, following, rule
from qcore.expressions.tracer.context import NotConvergedError, call, current
from qcore.expressions.tracer.registry import Operand, define, defines
from qcore.expressions.tracer.values import Array, as_array, node_of, wrap

Function = Callable[[Any], Any]

_XTOL, _RTOL, _STEP_TOL = 2e-12, 2.0**-50, 1.49012e-8  # SciPy's defaults; none is ever looser
_SPARE_PASSES = 50  # for the tighter tolerance
_MOST_DOGLEGS = 200
_BRACKETING = ("brentq", "brenth", "ridder", "toms748", "bisect")
_AS_INPUT = rule(lambda value, source, change: change)


def fail_if(test: Any, kind: type[Exception]) -> None:
    current().fail(node_of(test), kind)


def loosened(value: Any, allowed: Any) -> Any:
    """With the error that the call allows, for the check against Python."""
    return value + wrap(current().slack) * detached(allowed)


def with_arguments(function: Any, args: Any) -> Function:
    args = args if isinstance(args, tuple) else (args,)
    return lambda *x: call(function, *x, *args)


def _real(function: Function, x: Any) -> Any:
    """Its value, in the shape of x. It gets a copy, which it may change."""
    value: Any = as_array(function(wrap(node_of(x), is_python=True)))
    if value.kind == "c" or as_array(x).kind == "c":
        raise NotTraceableError("it seeks a complex root")
    return (value if value.dims == as_array(x).dims else np.reshape(value, np.shape(x))) * 1.0


def _probe(function: Function, x: Any) -> Any:
    return detached(_real(function, x))


def _linearised(function: Function, x: Any, directions: Any) -> tuple[Any, list[Any]]:
    """Its value and its exact slope in each direction, all detached."""
    own = symbol(fresh_label(), "f", node_of(x).shape)
    with current().catching() as caught:
        value = node_of(_real(function, Array(own)))
    (value,), (slopes,) = forward([value], {own: dict(enumerate(map(node_of, directions)))})
    parts = [value, *(slopes.get(k, zero_like(value)) for k in range(len(directions)))]
    found = arrays.substitute([*parts, *caught.values()], {own: node_of(x)})
    current().add_failures(dict(zip(caught, found[len(parts) :], strict=True)))
    return detached(found[0]), [*map(detached, found[1 : len(parts)])]


def _implicit(function: Function, root: Any, allowed: Any, *, is_system: bool = False) -> Any:
    """Each step of the chord method makes one more derivative exact (Griewank and Walther 2008).

    The steps move nothing, and are left out where only the value is wanted.
    """
    x = root = detached(root)
    with current().catching():
        directions = np.eye(len(root)) if is_system else [np.ones_like(root)]
        slopes = _linearised(function, root, directions)[1]
        for _ in range(2):
            value = _real(function, x)
            change = value - detached(value)
            if is_system:
                x = x - solve(call(np.stack, slopes, 1), change)
            else:
                x = x - change / slopes[0]
    return loosened(following(_AS_INPUT, root, x), allowed)


@defines(interpreted=True)
def _brent(f: Function, a: Any, b: Any, xtol: Any, rtol: Any, passes: int, halves: bool) -> Any:
    """Brent (1973). The root lies between b and c, b is the better, and a is the b before."""
    fa, fb = _probe(f, a), _probe(f, b)
    fail_if(~(np.sign(fa) * np.sign(fb) <= 0), ValueError)
    c, fc, step, earlier, is_done = a, fa, b - a, b - a, np.False_
    for _ in range(passes):
        if np.sign(fa) * np.sign(fb) < 0:
            c, fc, step, earlier = a, fa, b - a, b - a
        if abs(fc) < abs(fb):
            a, b, c, fa, fb, fc = b, c, b, fb, fc, fb
        least, half = (xtol + rtol * abs(b)) / 2, (c - b) / 2
        is_done = (fb == 0) | (abs(half) < least)
        if is_done | ~(np.sign(fb) * np.sign(fc) <= 0):
            break
        by_a, by_c = (fa - fb) / (a - b), (fc - fb) / (c - b)
        trial = -fb / np.where(a == c, by_a, by_a * by_c * (fc - fa) / (fc * by_c - fa * by_a))
        is_quick = (abs(earlier) > least) & (abs(fb) < abs(fa)) & (not halves)
        is_quick = is_quick & (2 * abs(trial) < np.minimum(abs(earlier), 3 * abs(half) - least))
        step, earlier = np.where(is_quick, trial, half), np.where(is_quick, step, half)
        a, fa, b = b, fb, b + np.where(abs(step) > least, step, np.copysign(least, half))
        fb = _probe(f, b)
    fail_if(np.isnan(fb), ValueError)
    return b, is_done


def _report(root: Any, converged: Any) -> Any:
    root = call(np.where, converged, root, np.nan)
    return current().own(types.SimpleNamespace(root=root, converged=converged))


def _returned(root: Any, converged: Any, full_output: bool, disp: bool) -> Any:
    if disp or not full_output:
        fail_if(~converged, RuntimeError if disp else NotConvergedError)
    return (root, _report(root, converged)) if full_output else root


def _in_bracket(
    method: str,
    f: Any,
    a: Any,
    b: Any,
    args: Any = (),
    xtol: Any = _XTOL,
    rtol: Any = _RTOL,
    maxiter: int = 100,
    full_output: bool = False,
    disp: bool = True,
) -> Any:
    function = with_arguments(f, args)
    a, b = (detached(as_array(end).item() * 1.0) for end in (a, b))
    tolerances = np.minimum(xtol, _XTOL), _RTOL
    root, is_done = _brent(function, a, b, *tolerances, maxiter + _SPARE_PASSES, method == "bisect")
    root = _implicit(function, root, xtol + rtol * abs(root))
    return _returned(as_array(root).item(), is_done, full_output, disp)


for _name in _BRACKETING:
    define(f"scipy.optimize.{_name}", functools.partial(_in_bracket, _name))
define(
    "scipy.optimize.toms748",
    lambda f, a, b, args=(), k=1, *rest, **keywords: _in_bracket(
        "toms748", f, a, b, args, *rest, **keywords
    ),
)


@defines(interpreted=True)
def _iterate(f: Function, slopes: Any, x: Any, last: Any, tol: Any, passes: int) -> Any:
    """The secant method from `last`, or Newton's or Halley's, as there are `slopes`."""
    before = x if slopes else _probe(f, last)
    is_done = np.zeros_like(x) > 0
    for _ in range(passes):
        value = _probe(f, x)
        if slopes:
            slope = _probe(slopes[0], x)
            step = value / slope
            if len(slopes) > 1:
                bend = step * _probe(slopes[1], x) / slope / 2
                step = np.where(abs(bend) < 1, step / (1 - bend), step)
        else:
            step = value * (x - last) / (value - before)
        step = np.where(is_done | (value == 0), 0.0, step)
        x, last, before = x - step, x + 0.0, value
        is_done = np.isfinite(x) & (abs(step) <= tol + _RTOL * abs(x))
        if np.all(is_done | ~np.isfinite(x)):
            break
    return x, is_done


@defines("scipy.optimize.newton")
def _newton(
    func: Any,
    x0: Operand,
    fprime: Any = None,
    args: Any = (),
    tol: Any = 1.48e-8,
    maxiter: int = 50,
    fprime2: Any = None,
    x1: Any = None,
    rtol: Any = 0.0,
    full_output: bool = False,
    disp: bool = True,
) -> Any:
    function, x = with_arguments(func, tuple(args)), detached(x0 * 1.0)
    slopes = [with_arguments(g, tuple(args)) for g in (fprime, fprime2) if fprime and g]
    last, is_many = x, arrays.size_of(x0.dims) > 1
    if not slopes:  # SciPy's second point, so that it is the same root
        nudge = 2.0 ** (-52 * 0.33) if is_many else 1e-4
        x = x * (1 + nudge) + call(np.where, x >= 0, nudge, -nudge)
        x = x if x1 is None or is_many else detached(x1 * 1.0)
        if not is_many:
            is_worse = abs(_probe(function, x)) < abs(_probe(function, last))
            x, last = call(np.where, is_worse, last, x), call(np.where, is_worse, x, last)
    passes = maxiter + _SPARE_PASSES
    root, is_done = _iterate(function, slopes, x, last, np.minimum(tol, _STEP_TOL), passes)
    root = _implicit(function, root, tol + rtol * abs(root))
    if not is_many:
        return _returned(root, np.all(is_done), full_output, disp)
    if full_output:
        raise NotTraceableError("it asks newton for its full output on an array")
    fail_if(~np.any(is_done), RuntimeError)
    return _returned(root, np.all(is_done), False, False)


@defines("scipy.optimize.root_scalar")
def _root_scalar(
    f: Any,
    args: Any = (),
    method: str | None = None,
    bracket: Any = None,
    fprime: Any = None,
    fprime2: Any = None,
    x0: Any = None,
    x1: Any = None,
    xtol: Any = None,
    rtol: Any = None,
    maxiter: int | None = None,
) -> Any:
    function, method = with_arguments(f, args), method and method.lower()
    given = {"xtol": xtol, "rtol": rtol, "maxiter": maxiter, "full_output": True, "disp": False}
    given = {name: value for name, value in given.items() if value is not None}
    if method in _BRACKETING or (method is None and bracket is not None):
        return _in_bracket(method or "brentq", function, bracket[0], bracket[1], **given)[1]
    if method not in (None, "newton", "secant", "halley") or fprime is True or fprime2 is True:
        raise NotTraceableError("it calls root_scalar in a way that is not traced")
    first, second = (g and with_arguments(g, args) for g in (fprime, fprime2))
    if method == "secant" or (method is None and not first and x1 is not None):
        first = None
    elif not first:
        first = lambda x: _linearised(function, x, [1.0])[1][0]  # noqa: E731
    given["tol"] = given.pop("xtol", _STEP_TOL)
    second = None if method == "newton" else second
    return _newton(function, x0, first, fprime2=second, x1=x1, **given)[1]


def _dogleg(residuals: Any, jacobian: Any, radius: Any) -> tuple[Any, Any]:
    """Powell's (1970) step within the radius, and Newton's."""
    with current().catching():  # a singular matrix leaves the way down the gradient
        newton = -solve(jacobian, residuals)
    gradient = residuals @ jacobian
    size, turned = np.linalg.norm(gradient), jacobian @ gradient
    cauchy = -gradient * np.minimum(size**2 / (turned @ turned), radius / size)
    leg = newton - cauchy
    a, b, c = leg @ leg, leg @ cauchy, np.maximum(radius**2 - cauchy @ cauchy, 0.0)
    bent = cauchy + leg * np.minimum((np.sqrt(b * b + a * c) - b) / a, 1.0)
    step = call(np.where, np.all(np.isfinite(bent)), bent, cauchy)
    return call(np.where, newton @ newton <= radius**2, newton, step), newton


def _with_jacobian(f: Function, x: Any) -> tuple[Any, Any]:
    value, columns = _linearised(f, x, np.eye(len(x)))
    return value, call(np.stack, columns, 1)


@defines(interpreted=True)
def _trust_region(f: Function, x: Any, xtol: Any) -> Any:
    start = np.where(np.any(x != 0), np.linalg.norm(x), 1.0)
    residuals, jacobian = _with_jacobian(f, x)
    radius, is_done = 100 * start, np.False_
    for _ in range(_MOST_DOGLEGS):
        step, newton = _dogleg(residuals, jacobian, radius)
        least, length = xtol * (np.linalg.norm(x) + 1e-6 * start), np.linalg.norm(step)
        is_near = np.linalg.norm(newton) <= least
        is_done = is_near | np.all(residuals == 0)
        if is_done | ~(length > _RTOL * least):
            x = np.where(is_near, x + newton, x)
            break
        new, slopes = _with_jacobian(f, x + step)
        old = residuals @ residuals
        gain = (old - new @ new) / (old - np.sum((residuals + jacobian @ step) ** 2))
        radius = np.where(gain > 0.5, np.maximum(radius, 2 * length), radius)
        radius = np.where(gain > 0.1, radius, length / 2)
        is_better = new @ new < old
        x, residuals = np.where(is_better, x + step, x), np.where(is_better, new, residuals)
        jacobian = np.where(is_better, slopes, jacobian)
    return x, is_done


def _solved(function: Function, x0: Any, xtol: Any) -> tuple[Any, Any]:
    start = detached(np.ravel(as_array(x0)) * 1.0)
    if len(start) > arrays.SMALL:
        raise NotTraceableError(f"it solves more than {arrays.SMALL} equations together")
    root, is_done = _trust_region(function, start, np.minimum(xtol, _STEP_TOL))
    root = _implicit(function, root, xtol * np.linalg.norm(root), is_system=True)
    return call(np.where, is_done, root, np.nan), is_done


@defines("scipy.optimize.fsolve")
def _fsolve(
    func: Any,
    x0: Any,
    args: Any = (),
    fprime: Any = None,
    full_output: bool = False,
    col_deriv: bool = False,
    xtol: Any = _STEP_TOL,
    maxfev: int = 0,
) -> Any:
    function = with_arguments(func, args)
    root, is_done = _solved(function, x0, xtol)
    if full_output:
        return root, {"fvec": _real(function, root)}, call(np.where, is_done, 1, 5), "?"
    fail_if(~is_done, NotConvergedError)
    return root


@defines("scipy.optimize.root")
def _root(
    fun: Any, x0: Any, args: Any = (), method: str = "hybr", jac: Any = None, tol: Any = None
) -> Any:
    if method != "hybr":
        raise NotTraceableError(f"it calls root with the method {method!r}")
    whole = with_arguments(fun, args)
    function = (lambda x: whole(x)[0]) if jac is True else whole
    x, success = _solved(function, x0, _STEP_TOL if tol is None else tol)
    return current().own(types.SimpleNamespace(x=x, success=success, fun=_real(function, x)))
