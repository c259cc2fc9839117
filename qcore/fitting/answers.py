"""From the engine's table to each curve's parameters, errors and criteria."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.engine.problem.checks import Floats, blocks
from qcore.engine.result import BatchResult
from qcore.engine.status import Status
from qcore.fitting.problem import FitProblem
from qcore.methods.general.least_squares import search
from qcore.methods.general.least_squares.curve import FACTS, LINEAR, POINTS, POISSON


@dataclasses.dataclass(kw_only=True)
class Answers:
    """A row for each curve. One that was stopped before its polish has its best point alone."""

    params: Floats
    cov: Floats  # or, if any parameter was held, the Gauss-Newton matrix
    slope: Floats  # only if any was held: half the gradient of the cost
    rss: Floats
    cost: Floats
    points: NDArray[np.int64]
    dof: NDArray[np.int64]
    nfev: NDArray[np.int64]
    success: NDArray[np.bool_]
    status: NDArray[np.uint8]
    seed: int
    miss_rate: float | None


def _complete_pinned(table: BatchResult, summary: Floats, problem: FitProblem) -> None:
    """No method runs for a curve whose parameters are all pinned, so its summary is made here."""
    is_pinned = (problem.low == problem.high).all(axis=1) & table.success
    rows = np.flatnonzero(is_pinned & np.isnan(summary[:, search.RSS]))
    for block in blocks(rows.size, problem.length):
        piece, some = problem.take(rows[block]), rows[block]
        data = np.asarray(piece.data[0])
        summary[some, search.RSS] = summary[some, search.COST] = table.fun[some]
        summary[some, search.FREEDOM] = data[:, POINTS - FACTS]
        summary[some, search.IS_CONVINCED] = True
        for k, row in enumerate(some if problem.loss != LINEAR else ()):
            outputs = np.zeros(problem.residuals)
            problem.fun(table.x[row].copy(), outputs, *piece.arguments(k))  # type: ignore[misc]
            spread = data[k, : problem.length] + 1.0 if problem.loss == POISSON else 1.0
            summary[row, search.RSS] = np.sum(spread * outputs[: problem.length] ** 2)


def _unpack(rest: Floats, is_done: Any, is_free: Any, params: Floats) -> tuple[Floats, Floats]:
    """Put the polished parameters into `params`, and return the matrices and any slopes."""
    rows, size = params.shape
    has_slope = rest.shape[1] > size * (1 + size)
    if is_free.all():
        np.copyto(params, rest[:, :size], where=is_done[:, None])
        matrix, slope = np.split(rest[:, size:], [size * size], axis=1)
        return matrix.reshape(rows, size, size), slope
    cov, slope = np.zeros((rows, size, size)), np.zeros((rows, size * has_slope))
    cov[~is_done] = np.nan
    patterns, kinds = np.unique(is_free, axis=0, return_inverse=True)
    for kind, free in enumerate(map(np.flatnonzero, patterns)):
        which, count = np.flatnonzero(is_done & (kinds.ravel() == kind)), free.size
        x, matrix, own_slope = np.split(rest[which], [count, count + count**2], axis=1)
        params[np.ix_(which, free)] = x
        cov[np.ix_(which, free, free)] = matrix.reshape(which.size, count, count)
        if has_slope:
            slope[np.ix_(which, free)] = own_slope[:, :count]
    return cov, slope


def read_answers(table: BatchResult, problem: FitProblem) -> Answers:
    summary = table._summary
    assert summary is not None
    _complete_pinned(table, summary, problem)
    params, status = table.x.copy(), table.status.copy()
    rss, cost, freedom, is_convinced = summary[:, : search.PARAMETERS].T.copy()
    success, is_free = ~np.isnan(rss), problem.low < problem.high
    cov, slope = _unpack(summary[:, search.PARAMETERS :], success, is_free, params)
    status[success & (is_convinced == 0)] = Status.MAX_EVALS
    is_left = ~success & (status == Status.CONVERGED)
    # With a value, it is a curve that `learn` doubted, and was stopped before it could search.
    status[is_left] = np.where(
        np.isfinite(table.fun[is_left]), Status.NOT_STARTED, Status.NOT_FINITE
    )
    params[status == Status.NOT_FINITE] = np.nan
    cost, dof = np.where(success, cost, table.fun), np.where(success, freedom, 0).astype(np.int64)
    assert table._evidence is not None
    points = table._evidence[:, search.POINT_COUNT]
    # An early release's checkpoint does not count them, and nor does a curve that is all pinned.
    points = np.where(points, points, dof + is_free.sum(axis=1)) * success
    return Answers(
        params=params,
        cov=cov,
        slope=slope,
        rss=np.where(success | (problem.loss != LINEAR), rss, cost),
        cost=cost,
        points=points,
        dof=dof,
        nfev=table.nfev,
        success=success,
        status=status,
        seed=table.seed,
        miss_rate=table.miss_rate,
    )


def criteria(answers: Answers, own: Any, shared: int, is_absolute: bool) -> dict[str, Floats]:
    """AIC and BIC, less a constant of the data, given the counts of free parameters.

    Curves that share parameters split their count, so that the sums are those of the whole fit.
    """
    points, cost, success = answers.points, answers.cost, answers.success
    with np.errstate(all="ignore"):
        sample = points.sum() if shared else points
        variance = (cost[success].sum() if shared else cost) / sample
        misfit = np.where(success, cost if is_absolute else points * np.log(variance), np.nan)
        count = own + shared / max(success.sum(), 1)
        return {"aic": misfit + 2.0 * count, "bic": misfit + np.log(sample) * count}
