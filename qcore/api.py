"""`minimize`, `maximize` and `minimize_batch`: they check the arguments and hand over."""

import os
from collections.abc import Callable, Mapping
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from qcore.engine.evaluation.choice import read_objective
from qcore.engine.problem.definition import read_problem, read_settings
from qcore.engine.result import BatchResult, Result
from qcore.engine.running.run import Controls, solve
from qcore.spelling import nearest_name

Seed = int | np.integer[Any] | np.random.Generator | None


def minimize(
    fun: Any,
    bounds: Any,
    args: Any = (),
    *,
    method: str = "auto",
    options: Mapping[str, Any] | None = None,
    x0: ArrayLike | Result | None = None,
    constraints: Any = None,
    constraint_tol: float = 1e-6,
    integrality: ArrayLike | None = None,
    repair: Callable[..., Any] | None = None,
    max_evals: float | None = None,
    max_time: float | None = None,
    target: float | None = None,
    seed: Seed = None,
    callback: Callable[[Result], Any] | None = None,
    jit: bool | None = None,
    vectorized: bool = False,
    workers: Any = None,
    progress: bool | None = None,
    history: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Find the least value of `fun(x, *args)` within `bounds`.

    Parameters
    ----------
    fun
        A plain function, a Numba function or a C function pointer; it returns one number.
    bounds
        Finite `(low, high)` pairs, or `scipy.optimize.Bounds`. `low == high` pins a variable.
    method, options
        A name from `qcore.METHODS`, and a dict of that method's options.
    x0
        A point, or several, evaluated first.
    constraints, constraint_tol
        One or a list of `qcore.Constraint` and SciPy's constraints, and by how much each may miss.
    integrality
        Which variables are whole numbers: a bool, or one for each.
    repair
        `repair(x, *args)` changes a candidate in place before it is evaluated.
    max_evals, max_time, target
        Stop rules. `max_evals` is hard: 10,000 a variable unless given or implied by generations.
    seed
        An int or a NumPy Generator; `result.seed` replays any run.
    callback
        Called with the `Result` so far after each generation; a true return ends the run.
    jit
        True compiles a plain function, and False calls any function from Python.
    vectorized
        `fun` takes `(k, d)` and returns `(k,)`.
    workers
        A number of threads, a `concurrent.futures` executor or a Dask client.
    progress
        By default a bar appears after two seconds, on a terminal or in a notebook.
    history
        Keep the best value against evaluations.
    checkpoint
        A file that is written as the run goes, and resumed from when it exists.
    """
    result: Result = _solve(batch=False, **locals())
    return result


class _Keywords(TypedDict, total=False):
    method: str
    options: Mapping[str, Any] | None
    x0: ArrayLike | Result | None
    constraints: Any
    constraint_tol: float
    integrality: ArrayLike | None
    repair: Callable[..., Any] | None
    max_evals: float | None
    max_time: float | None
    target: float | None
    seed: Seed
    callback: Callable[[Result], Any] | None
    jit: bool | None
    vectorized: bool
    workers: Any
    progress: bool | None
    history: bool
    checkpoint: str | os.PathLike[str] | None


def maximize(fun: Any, bounds: Any, args: Any = (), **keywords: Unpack[_Keywords]) -> Result:
    """Like `minimize`, for the greatest value. `target` and the result are in `fun`'s own sign."""
    defaults = minimize.__kwdefaults__ or {}
    for name in keywords.keys() - defaults.keys():
        raise TypeError(f"maximize() has no argument {name!r}. {nearest_name(name, defaults)}")
    result: Result = _solve(
        fun=fun, bounds=bounds, args=args, batch=False, maximize=True, **(defaults | keywords)
    )
    return result


def minimize_batch(
    fun: Any,
    bounds: Any,
    data: Any = None,
    args: Any = (),
    *,
    runs: int | None = None,
    method: str = "auto",
    options: Mapping[str, Any] | None = None,
    x0: ArrayLike | BatchResult | None = None,
    constraints: Any = None,
    constraint_tol: float = 1e-6,
    integrality: ArrayLike | None = None,
    repair: Callable[..., Any] | None = None,
    max_evals: float | None = None,
    max_time: float | None = None,
    target: ArrayLike | None = None,
    seed: Seed = None,
    callback: Callable[[BatchResult], Any] | None = None,
    jit: bool | None = None,
    vectorized: bool = False,
    workers: Any = None,
    progress: bool | None = None,
    history: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> BatchResult:
    """Solve independent problems: `fun(x, *rows, *args)` for each row of `data`.

    `data` is an array, or a tuple of arrays, with one row a problem; or `runs=n` repeats one
    problem. `bounds`, `x0`, `target` and a constraint's limits may have one row a problem too.
    A plain function is compiled. A row depends only on the seed, its index and its data.

    The rest is as for `minimize`. `max_evals` is for each row, and `max_time` for the whole call;
    `callback` gets the `BatchResult` so far, about ten times a second.
    """
    result: BatchResult = _solve(batch=True, **locals())
    return result


def _solve(*, fun: Any, batch: bool, **given: Any) -> Any:
    def take(*names: str) -> dict[str, Any]:
        return {name: given.pop(name) for name in names}

    controls = Controls(
        batch=batch, **take("jit", "workers", "max_time", "callback", "progress", "checkpoint")
    )
    settings = read_settings(
        max_time=controls.max_time,
        target=given["target"],
        **take("method", "options", "max_evals", "seed", "history"),
    )
    return solve(read_problem(read_objective(fun), batch=batch, **given), settings, controls)
