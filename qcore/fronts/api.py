"""`pareto` and `pareto_batch`: they check the arguments, count the objectives and hand over."""

from typing import Any, Unpack

import numpy as np

from qcore.engine.problem.definition import read_problem, read_settings
from qcore.engine.problem.keywords import (
    Given,
    ParetoBatchKeywords,
    ParetoKeywords,
    read_keywords,
    spell_out_keywords,
)
from qcore.engine.running.run import read_controls, solve
from qcore.fronts.counting import count_objectives
from qcore.fronts.result import ParetoBatchResult, ParetoResult, fronts_of


@spell_out_keywords
def pareto(
    fun: Any, bounds: Any, args: Any = (), **keywords: Unpack[ParetoKeywords]
) -> ParetoResult:
    """Find the best trade-offs between the several values of `fun(x, *args)` within `bounds`.

    The result is a front: feasible points, none of which another betters in every objective.

    Parameters
    ----------
    fun, args
        A plain function or a Numba function. It returns a tuple or an array of two values or more,
        of any scales, which are all minimised unless `maximize` marks them. If it is `vectorized`,
        it returns a row for each point, or a tuple with an array for each objective.
    bounds
        As for `minimize`.

    Examples
    --------
    >>> front = pareto(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), [(-5, 5)], points=3, seed=1)
    >>> front.fun.round(1)
    array([[0., 4.],
           [1., 1.],
           [4., 0.]])
    """
    given = read_keywords(keywords, ParetoKeywords, "pareto")
    result: ParetoResult = _solve(fun, bounds, args, given)
    return result


@spell_out_keywords
def pareto_batch(
    fun: Any, bounds: Any, data: Any = None, args: Any = (), **keywords: Unpack[ParetoBatchKeywords]
) -> ParetoBatchResult:
    """Find a front for each row of `data`, of the several values of `fun(x, *rows, *args)`.

    Parameters
    ----------
    fun
        As for `pareto`.
    bounds, data, args
        As for `minimize_batch`.

    Examples
    --------
    >>> def distances(x, c):
    ...     return (x[0] - 1) ** 2, (x[0] - c) ** 2
    >>> pareto_batch(distances, [(-5, 5)], [2.0, 4.0], seed=1).compromise().x.round(1)
    array([[1.5],
           [2.5]])
    """
    given = read_keywords(keywords, ParetoBatchKeywords, "pareto_batch")
    if isinstance(earlier := given["x0"], ParetoBatchResult):  # a short front repeats a point
        given["x0"] = np.where(np.isnan(earlier.x), earlier.closest[:, None], earlier.x)
    result: ParetoBatchResult = _solve(fun, bounds, args, given, batch=True, data=data)
    return result


def _solve(
    fun: Any, bounds: Any, args: Any, given: Given, *, batch: bool = False, data: Any = None
) -> Any:
    if not callable(fun):
        raise TypeError(f"fun must be a function of x that returns its values, not {fun!r:.80}")
    settings, controls = read_settings(given, several=True), read_controls(given, batch=batch)
    problem = read_problem(fun, bounds, given, args=args, batch=batch, data=data)
    if given["objectives"] is None:
        problem = count_objectives(problem, settings, controls, given)
    else:
        problem = problem.with_objectives(given["objectives"], given)

    def present(table: Any) -> Any:
        fronts = fronts_of(table, problem)
        return fronts if batch else fronts[0]

    return solve(problem, settings, controls, present)
