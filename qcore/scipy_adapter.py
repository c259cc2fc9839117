"""qcore as a method of `scipy.optimize.minimize`."""

import inspect
from collections.abc import Callable
from typing import Any

from qcore.api import minimize
from qcore.engine.result import Result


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
    disp: bool = False,
    **keywords: Any,
) -> Any:
    """Pass this as `method=`. SciPy's `options` hold the keywords of `qcore.minimize`.

    Derivatives are not used. `maxfev` stands for `max_evals`, and `disp` for `progress`.
    """
    from scipy.optimize import Bounds, OptimizeResult

    if bounds is None:
        raise ValueError("qcore searches a box: pass finite bounds= to scipy.optimize.minimize")
    if tol is not None:
        raise ValueError("qcore has no tol; put target, max_evals or constraint_tol in options")
    if isinstance(bounds, Bounds) and len(bounds.lb) == 1:
        bounds = [(bounds.lb[0], bounds.ub[0])] * len(x0)

    def relay(result: Result) -> None:
        assert callback is not None
        if list(inspect.signature(callback).parameters) == ["intermediate_result"]:
            callback(intermediate_result=OptimizeResult(result))
        else:
            callback(result.x)

    keywords = {"max_evals": maxfev, "progress": disp or None} | keywords
    watcher = None if callback is None else relay
    return OptimizeResult(minimize(fun, bounds, args, x0=x0, callback=watcher, **keywords))
