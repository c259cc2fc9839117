"""The multivariate laws of `scipy.stats`."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from qcore.expressions.graph.nodes import NotTraceableError
from qcore.expressions.library.factorisations import cholesky, solve_lower
from qcore.expressions.library.probability.laws import LAW_METHODS, Frozen, array_of, where
from qcore.expressions.tracer.context import call, current
from qcore.expressions.tracer.values import node_of


def _distances(x: Any, mean: Any, cov: Any, allow_singular: bool) -> tuple[Any, Any, Any]:
    """Mahalanobis's, squared; half the logarithm of the determinant; and the dimension."""
    x, cov = array_of(x), array_of(getattr(cov, "covariance", 1.0 if cov is None else cov))
    mean = None if mean is None else np.ravel(array_of(mean))
    size = mean.shape[0] if mean is not None else cov.shape[0] if cov.ndim else 1
    cov = array_of(cov if cov.ndim == 2 else cov * call(np.eye, size))
    if cov.dims != array_of(call(np.eye, size)).dims:
        raise NotTraceableError("its mean and covariance differ in size")
    if allow_singular and (cov.known is None or np.linalg.cond(cov.known) > 1e9):
        raise NotTraceableError("it allows a singular covariance")
    if x.ndim == 0 or (x.ndim == 1 and cov.dims[0] == 1):
        x = x[..., None]
    lower, gaps = cholesky(cov), array_of(x if mean is None else x - mean)
    # For many points, one inverse lets each be whitened on its own, with no memory.
    white = solve_lower(lower, gaps if gaps.ndim == 1 else call(np.eye, size))
    white = white if gaps.ndim == 1 else gaps @ white.T
    squares = np.squeeze(array_of(np.sum(white * white, axis=-1)))
    return squares, np.sum(np.log(np.diagonal(lower))), size


def _normal(x: Any, mean: Any = None, cov: Any = 1, allow_singular: bool = False) -> Any:
    squares, half_log, size = _distances(x, mean, cov, allow_singular)
    return -0.5 * squares - (half_log + 0.5 * math.log(math.tau) * size)


def _student(
    x: Any, loc: Any = None, shape: Any = 1, df: Any = 1, allow_singular: bool = False
) -> Any:
    squares, half_log, size = _distances(x, loc, shape, allow_singular)
    df = array_of(1 if df is None else df)
    current().fail(node_of(~(df > 0)), ValueError)
    df = np.minimum(df, 1e25)  # which is the normal law to rounding
    gammas = call(scipy.special.gammaln, 0.5 * size) - scipy.special.betaln(0.5 * df, 0.5 * size)
    constant = gammas - 0.5 * size * np.log(np.pi * df) - half_log
    return constant - 0.5 * (df + size) * np.log1p(squares / df)


def _dirichlet(x: Any, alpha: Any) -> Any:
    """The components of x run along its first axis, and the last may be left out."""
    x, alpha = array_of(x), array_of(alpha)
    if alpha.ndim != 1 or x.ndim not in (1, 2):
        raise NotTraceableError("it gives dirichlet arrays of the wrong shapes")
    if x.dims[0] != alpha.dims[0]:
        x = array_of(call(np.concatenate, [x, 1 - np.sum(x, 0, keepdims=True)]))
    is_outside = np.any((x.T < 0) | (x.T > 1) | ((x.T == 0) & (alpha < 1)))
    is_outside |= np.any(abs(np.sum(x, 0) - 1) > 1e-9)
    current().fail(node_of(is_outside | np.any(alpha <= 0)), ValueError)
    gammaln = functools.partial(call, scipy.special.gammaln)
    powers = np.sum(call(scipy.special.xlogy, alpha - 1, x.T), axis=-1)
    return np.squeeze(array_of(powers + (gammaln(np.sum(alpha)) - np.sum(gammaln(alpha)))))


def _multinomial(x: Any, n: Any, p: Any) -> Any:
    x, n, p = array_of(x), array_of(n), array_of(p)
    lack = 1 - np.sum(p, axis=-1, keepdims=True)
    is_off, is_last = abs(lack) > 10 * 2.0**-52, call(np.arange, p.shape[-1]) == p.shape[-1] - 1
    if np.lib.NumpyVersion(scipy.__version__) < "1.18.0":
        p = where(is_off & is_last, p + lack, p)
    else:  # with room for a sum in another order
        p = where(abs(lack) > 1e-13, np.nan, p)
    gammaln = functools.partial(call, scipy.special.gammaln)
    value = gammaln(n + 1) + np.sum(call(scipy.special.xlogy, x, p) - gammaln(x + 1), axis=-1)
    is_outside = np.any((np.floor(x) < x) | (x < 0), axis=-1) | (abs(np.sum(x, axis=-1) - n) > 0)
    is_valid = np.all((p >= 0) & (p <= 1), axis=-1) & (n >= 0)
    return where(is_valid, where(is_outside, -np.inf, value), np.nan)


def _register(name: str, method: str, logarithm: Callable[..., Any], attributes: str) -> None:
    """`attributes` are those in which a law that SciPy has frozen keeps its parameters."""

    def called(law: Any, /, *args: Any, **keywords: Any) -> Any:
        return logarithm(*args, **keywords)

    def frozen(law: Any, x: Any) -> Any:
        return logarithm(x, *(getattr(law, own, False) for own in attributes.split()))

    def exponential(function: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *args, **keywords: call(np.exp, function(*args, **keywords))

    for kind, function in (("gen", called), ("frozen", frozen)):
        LAW_METHODS[f"{name}_{kind}.log{method}"] = function
        LAW_METHODS[f"{name}_{kind}.{method}"] = exponential(function)
    LAW_METHODS[f"{name}_gen.__call__"] = lambda *args, seed=None, **named: Frozen(*args, **named)


_register("multivariate_normal", "pdf", _normal, "mean cov allow_singular")
_register("multivariate_t", "pdf", _student, "loc shape df allow_singular")
_register("dirichlet", "pdf", _dirichlet, "alpha")
_register("multinomial", "pmf", _multinomial, "n p")
