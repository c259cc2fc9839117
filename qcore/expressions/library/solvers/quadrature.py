"""Integrals, by Gauss-Kronrod rules on panels that are halved where they must be.

The nodes and the estimate of error are QUADPACK's (Piessens et al. 1983), so that it sees the peaks
that SciPy sees. Derivatives are those of the sum over the panels that the values chose.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from qcore.expressions.graph import arrays
from qcore.expressions.graph.nodes import NotTraceableError, axis, fresh_label, symbol
from qcore.expressions.library.rules import detached
from qcore.expressions.library.solvers.roots import Function, fail_if, loosened, with_arguments
from qcore.expressions.tracer.context import NotConvergedError, call, current
from qcore.expressions.tracer.registry import Operand, defines
from qcore.expressions.tracer.values import as_array, node_of, wrap

_TOLERANCE = 1.49e-8  # SciPy's default; none is ever looser
_SHARE = 1 / 16  # of the tolerance, for each panel
_WHOLE = 2**60  # the interval's length, in the integers that place a panel
_MOST_PANELS = 2000
_ROUNDING = 50 * 2.0**-52
# As shares of the interval: a panel that wide is halved on any hint of a peak, and one that narrow
# may be taken for a power of the distance to an end.
_WIDE, _NARROW = 2.0**-3, 2.0**-20
# As shares of x: within narrower panels rounding spoils the distance to a singularity.
_FINEST_AT_END, _FINEST = 2.0**-28, 2.0**-42
_WORST = 1e-4  # a greater relative error is a failure


@functools.cache
def _kronrod(count: int) -> tuple[Any, Any, Any]:
    """On (0, 1): the nodes, their weights, and those less the weights of Gauss's `count` nodes.

    The added nodes are the roots of Stieltjes's polynomial (Kronrod 1965).
    """
    x, w = legendre.leggauss(2 * count + 2)
    basis = legendre.legvander(x, count + 1)
    products = (basis[:, :-1].T * w * basis[:, count]) @ basis
    stieltjes = np.append(np.linalg.solve(products[:, :-1], -products[:, -1]), 1.0)
    gauss, gauss_weights = legendre.leggauss(count)
    nodes = np.sort(np.append(gauss, legendre.legroots(stieltjes).real))
    nodes = (nodes - nodes[::-1]) / 2
    weights = np.linalg.solve(legendre.legvander(nodes, 2 * count).T, np.eye(len(nodes))[0])
    excess = weights.copy()
    excess[1::2] -= gauss_weights / 2
    return (nodes + 1) / 2, weights, excess


def _at_nodes(function: Function, x: Any) -> Any:
    """As `for_each`, but the function may return an array. The nodes run along the last axis."""
    own = axis(fresh_label(), len(x))
    with current().over([own]):
        value = node_of(function(wrap(arrays.read(node_of(x), own), is_python=True)))
    if value.dtype == "c":
        raise NotTraceableError("it integrates complex numbers")
    axes = arrays.axes_for((*value.shape, len(x)))
    element = arrays.read(arrays.converted(value, "f"), *arrays.along(axes[:-1]))
    return wrap(arrays.table(arrays.substitute([element], {own: axes[-1]})[0], axes))


def _power_law(values: Any, nodes: Any, is_first: Any) -> tuple[Any, Any]:
    """The mean over a panel of the power of the distance to its end that fits it, and its error."""
    middle, means = len(nodes) // 2, []
    for k in (len(nodes) - 1, middle // 2):
        ratio = call(np.where, is_first, values[k], values[-1 - k]) / values[middle]
        rise = 1 + np.log(ratio) / np.log(2 * nodes[k])
        means.append(values[middle] * 2 ** (rise - 1) / rise)
    return means[0], call(np.where, rise > 0, abs(means[0] - means[1]) * (1 + 1 / rise), np.inf)


def _panel(f: Function, a: Any, b: Any, start: Any, size: Any) -> tuple[Any, ...]:
    """Its integral and error, whether it may hide a peak, and whether it is too narrow to halve."""
    is_endless = np.isinf(a) | np.isinf(b)
    nodes, weights, excess = _kronrod(7 if as_array(is_endless).known else 10)
    width = size * (1 / _WHOLE)
    u = start * (1 / _WHOLE) + width * nodes
    anchor = call(np.where, np.isinf(a), b, a)
    toward = np.sign(call(np.where, np.isinf(a), a, b))
    x = call(np.where, is_endless, anchor + toward * (1 - u) / u, a + (b - a) * u)
    stretch = call(np.where, is_endless, call(np.where, b > a, 1.0, -1.0) / u**2, b - a)
    values = _at_nodes(f, x)
    values = call(np.where, (a == b) & ~np.isfinite(values), 0.0, values * stretch)
    mean, seen = values @ weights, detached(values)
    spread = np.max(abs(seen - as_array(detached(mean))[..., None]) @ weights)
    gap = np.max(abs(seen @ excess))
    ratio = np.minimum(200 * gap / spread, 1.0)
    is_exact = gap <= _ROUNDING * np.max(abs(seen) @ weights)
    error = call(np.where, is_exact, 0.0, spread * ratio * np.sqrt(ratio))
    is_at_end = (start == 0) | (start + size == _WHOLE)
    if np.ndim(values) == 1:
        fitted, misfit = _power_law(values, nodes, start == 0)
        is_power = is_at_end & (width <= _NARROW) & (misfit < error)
        mean, error = (
            call(np.where, is_power, fitted, mean),
            call(np.where, is_power, misfit, error),
        )
    finest = call(np.where, is_at_end, _FINEST_AT_END, _FINEST)
    is_finest = (size == 1) | (abs(x[-1] - x[0]) <= finest * abs(x[0])) | (width <= finest * u[0])
    return (
        mean * width,
        detached(error * width),
        ~is_exact & (ratio == 1) & (width > _WIDE),
        is_finest,
    )


@defines(interpreted=True)
def _adaptive(f: Function, a: Any, b: Any, epsabs: Any, epsrel: Any) -> Any:
    """From left to right. The next panel is the widest that halving could have put there."""
    start: Any = np.int64(0)
    size: Any = np.int64(_WHOLE)
    total, errors, scale = _zero_like(f), np.zeros(()), np.zeros(())
    for _ in range(_MOST_PANELS):
        area, error, is_suspect, is_finest = _panel(f, a, b, start, size)
        own = np.max(abs(detached(area)))
        scale = np.where(np.isfinite(own), np.maximum(scale, own), scale)
        is_rough = is_suspect | ~(error <= _SHARE * np.maximum(epsabs, epsrel * scale))
        is_kept = ~is_rough | is_finest | np.isnan(own)
        total, errors = total + np.where(is_kept, area, 0.0), errors + np.where(is_kept, error, 0.0)
        start = np.where(is_kept, start + size, start)
        size = np.where(is_kept, start & -start, size >> 1)
        if (start == _WHOLE) | np.isnan(own):
            break
    is_lost = (start != _WHOLE) & ~np.any(np.isnan(total))
    is_lost = is_lost | (errors > np.maximum(_WORST * scale, epsabs / _WORST))
    fail_if(is_lost | (np.isinf(a) & np.isinf(b) & (a != b)), NotConvergedError)
    return total, errors


def _zero_like(f: Function) -> Any:
    with current().catching():
        own = wrap(symbol(fresh_label()), is_python=True)
        return np.zeros_like(as_array(f(own)), float)


@defines(interpreted=True)
def _piece_by_piece(f: Function, edges: Operand, epsabs: Any, epsrel: Any) -> Any:
    total, errors = _zero_like(f), 0.0
    for k in range(len(edges) - 1):
        area, error = _adaptive(f, edges[k], edges[k + 1], epsabs, epsrel)
        total, errors = total + area, errors + error
    return total, errors


def _integral(f: Function, a: Any, b: Any, epsabs: Any, epsrel: Any, points: Any = None) -> Any:
    a, b = (as_array(as_array(end).item() * 1.0) for end in (a, b))
    tolerances = np.minimum(epsabs, _TOLERANCE), np.minimum(epsrel, _TOLERANCE)
    if points is None and all(end.known is not None and np.isinf(end.known) for end in (a, b)):
        points = [0.0]
    if points is None:
        total, error = _adaptive(f, a[()], b[()], *tolerances)
    else:
        inner = np.sort(call(np.clip, as_array(points), np.minimum(a, b), np.maximum(a, b)))
        edges = call(np.hstack, [a, call(np.where, a <= b, inner, inner[::-1]), b])
        total, error = _piece_by_piece(f, edges, *tolerances)
    allowed = np.maximum(epsabs, epsrel * np.max(abs(total))) + error
    return loosened(total, allowed), loosened(error, allowed)


@defines("scipy.integrate.quad")
def _quad(
    func: Any,
    a: Any,
    b: Any,
    args: Any = (),
    full_output: bool = False,
    epsabs: Any = _TOLERANCE,
    epsrel: Any = _TOLERANCE,
    limit: int = 50,
    points: Any = None,
) -> Any:
    if full_output:
        raise NotTraceableError("it asks quad for its full output")
    function = with_arguments(func, args)
    found = _integral(lambda x: as_array(function(x)).item(), a, b, epsabs, epsrel, points)
    return tuple(as_array(part).item() for part in found)


@defines("scipy.integrate.quad_vec")
def _quad_vec(
    f: Any,
    a: Any,
    b: Any,
    epsabs: Any = 1e-200,
    epsrel: Any = 1e-8,
    norm: str = "2",
    *,
    limit: int = 10_000,
    points: Any = None,
    args: Any = (),
) -> Any:
    return _integral(with_arguments(f, args), a, b, epsabs, epsrel, points)


@defines("scipy.integrate.dblquad")
def _dblquad(
    func: Any,
    a: Any,
    b: Any,
    gfun: Any,
    hfun: Any,
    args: Any = (),
    epsabs: Any = _TOLERANCE,
    epsrel: Any = _TOLERANCE,
) -> Any:
    def across(x: Any) -> Any:
        low, high = (call(end, x) if callable(end) else end for end in (gfun, hfun))
        return _quad(func, low, high, (x, *args), False, epsabs, epsrel)[0]

    return _quad(across, a, b, (), False, epsabs, epsrel)


@defines("scipy.integrate.fixed_quad")
def _fixed_quad(func: Callable[..., Any], a: Any, b: Any, args: Any = (), n: int = 5) -> Any:
    fail_if(np.isinf(a) | np.isinf(b), ValueError)
    nodes, weights = legendre.leggauss(n)
    values = call(func, (b - a) * as_array(nodes + 1) / 2 + a, *args)
    return (b - a) / 2 * np.sum(weights * as_array(values), -1), None
