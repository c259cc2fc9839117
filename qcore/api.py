"""`minimize`, `maximize` and `minimize_batch`: they check the arguments and hand over."""

from typing import Any, Unpack

from qcore.engine.evaluation.c_functions import read_objective
from qcore.engine.problem.definition import read_problem, read_settings
from qcore.engine.problem.keywords import (
    BatchKeywords,
    Given,
    MinimizeKeywords,
    read_keywords,
    spell_out_keywords,
)
from qcore.engine.problem.keywords import Seed as Seed
from qcore.engine.result import BatchResult, Result
from qcore.engine.running.run import read_controls, solve


@spell_out_keywords
def minimize(fun: Any, bounds: Any, args: Any = (), **keywords: Unpack[MinimizeKeywords]) -> Result:
    """Find the least value of `fun(x, *args)` within `bounds`.

    Parameters
    ----------
    fun, args
        A plain function, a Numba function or a C function pointer; it returns one number.
    bounds
        Finite `(low, high)` pairs, or `scipy.optimize.Bounds`. `low == high` pins a variable.
        A `Log`, `Integer`, `Choice` or `Permutation` may stand for a pair. If they are given as a
        dict, `fun` gets one object with an attribute for each name, and the result has `params`.

    Examples
    --------
    >>> minimize(lambda x: (x[0] - 1) ** 2, [(-5, 5)], seed=1).x.round(3)
    array([1.])
    """
    result: Result = _solve(
        fun, bounds, args, read_keywords(keywords, MinimizeKeywords, "minimize")
    )
    return result


@spell_out_keywords
def maximize(fun: Any, bounds: Any, args: Any = (), **keywords: Unpack[MinimizeKeywords]) -> Result:
    """Find the greatest value. `target` and the result are in `fun`'s own sign.

    Parameters
    ----------
    fun, bounds, args
        As for `minimize`.

    Examples
    --------
    >>> round(maximize(lambda x: 7 - x[0] ** 2, [(-5, 5)], seed=1).fun, 3)
    7.0
    """
    given = read_keywords(keywords, MinimizeKeywords, "maximize")
    given["maximize"] = True
    result: Result = _solve(fun, bounds, args, given)
    return result


@spell_out_keywords
def minimize_batch(
    fun: Any, bounds: Any, data: Any = None, args: Any = (), **keywords: Unpack[BatchKeywords]
) -> BatchResult:
    """Solve independent problems: `fun(x, *rows, *args)` for each row of `data`.

    `bounds`, `x0`, `target` and a constraint's limits may have one row a problem too. A plain
    function is compiled. A row depends only on the seed, its index and its data. `max_evals` is
    for each row, and `max_time` for the whole call.

    Parameters
    ----------
    fun, bounds, args
        As for `minimize`.
    data
        A table with one row a problem, or a tuple of tables. A table is an array, or a list of
        rows, which may differ in length.

    Examples
    --------
    >>> minimize_batch(lambda x, c: (x[0] - c) ** 2, [(-5, 5)], [1.0, 2.0], seed=1).x.round(3)
    array([[1.],
           [2.]])
    """
    given = read_keywords(keywords, BatchKeywords, "minimize_batch")
    result: BatchResult = _solve(fun, bounds, args, given, batch=True, data=data)
    return result


def _solve(
    fun: Any, bounds: Any, args: Any, given: Given, *, batch: bool = False, data: Any = None
) -> Any:
    settings = read_settings(given)
    problem = read_problem(read_objective(fun), bounds, given, args=args, batch=batch, data=data)
    return solve(problem, settings, read_controls(given, batch=batch))
