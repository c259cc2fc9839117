"""qcore as a method of `scipy.optimize.minimize`."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qcore.api import minimize
from qcore.engine.problem.checks import read_bounds, read_count
from qcore.engine.result import Result
from qcore.engine.status import Status


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    callback: Callable[..., Any] | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    tol: float | None = None,
    maxfev: int | None = None,
    maxfun: int | None = None,
    maxiter: int | None = None,
    disp: bool = False,
    **keywords: Any,
) -> Any:
    """Run qcore from `scipy.optimize.minimize`: pass this function as its `method`.

    Parameters
    ----------
    fun, args, bounds
        As for `qcore.minimize`. The bounds are required, and must be finite.
    x0
        A point to start from. If it is outside the bounds, it is moved onto them.
    callback
        Called as the search goes on, as `callback(x)` or `callback(intermediate_result)`.
    jac, hess, hessp
        The gradient `jac` is used. The second derivatives `hess` and `hessp` are not.
    tol
        Refused. Put `target`, `max_evals` or `constraint_tol` in SciPy's `options` instead.
    maxfev, maxfun, maxiter, disp
        The first two stand for `max_evals`, and `disp` for `progress`. `maxiter` limits the
        generations.
    **keywords
        Any other keyword of `qcore.minimize`, given in SciPy's `options`.

    Examples
    --------
    >>> from scipy import optimize
    >>> how = {"method": scipy_method, "bounds": [(-5, 5)], "options": {"seed": 1}}
    >>> optimize.minimize(lambda x: (x[0] - 1) ** 2, [0.0], **how).x.round(3)
    array([1.])
    """
    from scipy.optimize import Bounds, OptimizeResult

    if bounds is None:
        raise ValueError("qcore searches a box: pass finite bounds= to scipy.optimize.minimize")
    if tol is not None:
        raise ValueError("qcore has no tol; put target, max_evals or constraint_tol in options")
    if isinstance(bounds, Bounds) and len(bounds.lb) == 1:
        bounds = [(bounds.lb[0], bounds.ub[0])] * len(x0)

    low, high = read_bounds(bounds, batch=False)
    if np.shape(x0) == low[0].shape:  # as SciPy's own methods do; `basinhopping` relies on it
        x0 = np.fmin(np.fmax(x0, low[0]), high[0]) if np.isfinite(x0).all() else x0
    most = math.inf if maxiter is None else read_count(maxiter, "maxiter")

    def relay(result: Result) -> bool:
        if callback is None:
            pass
        elif list(inspect.signature(callback).parameters) == ["intermediate_result"]:
            callback(intermediate_result=OptimizeResult(result))
        else:
            callback(result.x)
        return result.nit >= most

    keywords = {
        "max_evals": maxfun if maxfev is None else maxfev,
        "progress": disp or None,
        "jac": jac,
    } | keywords
    watcher = None if callback is None and maxiter is None else relay
    found = OptimizeResult(minimize(fun, bounds, args, x0=x0, callback=watcher, **keywords))
    if found.status == Status.CALLBACK and found.nit >= most:
        found.status = Status.MAX_GENERATIONS
        found.message = "All generations were run; raise maxiter to go on."
    return found
