"""What `fit` returns."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.engine.problem.checks import Floats
from qcore.engine.problem.definition import Problem
from qcore.engine.result import BatchResult
from qcore.engine.status import Status, describe
from qcore.fitting.curves import FitProblem
from qcore.methods.general.least_squares import search
from qcore.methods.general.least_squares.curve import FACTS, LINEAR, POINTS

_PER_CURVE = ("rss", "cost", "dof", "nfev", "success", "status")
_ARRAYS = ("params", "stderr", "cov", "at_bound", *_PER_CURVE)
_MESSAGES = {
    Status.CONVERGED: "The fit converged. To search harder for a better one, raise effort.",
    Status.MAX_EVALS: "The evaluations ran out before the search was sure; raise max_evals.",
    Status.NOT_FINITE: (
        "There is no fit: the curve has no points, or an infinite one, or the model was NaN or "
        "infinite wherever it was tried. Check the data, narrow the bounds, or give p0."
    ),
    Status.RAISED: "The model raised an exception; fit this curve alone to see it.",
}


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitResult:
    """Arrays with the leading shape of `y`; for one curve, plain numbers in place of 0-d arrays.

    `result[i, j]` is the result of those curves, and `result["rss"]` is `result.rss`.
    """

    names: tuple[str, ...]  # of the parameters, from the model's signature
    params: Floats  # (..., p)
    stderr: Floats  # (..., p): infinite where the data do not determine it, and 0 if pinned
    cov: Floats  # (..., p, p)
    at_bound: NDArray[np.bool_]  # (..., p); false for a pinned parameter
    rss: Any  # the sum of squares of (model - y) / sigma
    cost: Any  # what was minimised: `rss`, unless the loss is robust
    dof: Any  # the points that are present, less the parameters that they determine
    nfev: Any
    success: Any
    status: Any
    seed: int

    @property
    def message(self) -> Any:
        table = np.array([_MESSAGES.get(s) or describe(s, True) for s in Status], object)
        return table[np.asarray(self.status, np.intp)]

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            if key not in (*_ARRAYS, "names", "seed", "message"):
                raise KeyError(key)
            return getattr(self, key)
        if np.ndim(self.rss) == 0:
            raise TypeError("This is the fit of one curve: read result.params and result.cov")
        leading = key if isinstance(key, tuple) else (key,)
        arrays = {name: getattr(self, name)[leading] for name in _PER_CURVE}
        for name, axes in (("params", 1), ("stderr", 1), ("at_bound", 1), ("cov", 2)):
            arrays[name] = getattr(self, name)[leading + (slice(None),) * axes]
        return _assemble(self.names, self.seed, arrays)

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each curve, indexed by its place in `y`."""
        import pandas

        columns: dict[str, Any] = {}
        for j, name in enumerate(self.names):
            label = f"{name}_value" if name in _PER_CURVE else name
            columns[label] = self.params[..., j].ravel()
            columns[f"{name}_stderr"] = self.stderr[..., j].ravel()
        columns |= {name: np.ravel(getattr(self, name)) for name in _PER_CURVE}
        codes = columns["status"].astype(np.int8)
        columns["status"] = pandas.Categorical.from_codes(codes, [s.name for s in Status])
        shape = np.shape(self.rss)
        index = pandas.MultiIndex.from_product([*map(range, shape)]) if len(shape) > 1 else None
        return pandas.DataFrame(columns, index=index)

    def __repr__(self) -> str:
        if np.ndim(self.rss):
            counts = np.bincount(self.status.ravel(), minlength=len(Status))
            reasons = ", ".join(f"{counts[s]:,} {s.name}" for s in Status if counts[s])
            return (
                f"FitResult({self.rss.size:,} curves of shape {self.rss.shape}, parameters "
                f"{', '.join(self.names)}; {self.success.sum():,} succeeded: {reasons})"
            )
        rows = zip(self.names, self.params, self.stderr, self.at_bound, strict=True)
        lines = [f"{n:>8}: {v:.8g} +/- {e:.3g}{' (at a bound)' * int(b)}" for n, v, e, b in rows]
        return "\n".join([*lines, f"{'rss':>8}: {self.rss:.8g}", f"{'message':>8}: {self.message}"])


def _assemble(names: tuple[str, ...], seed: int, arrays: dict[str, Any]) -> FitResult:
    if np.ndim(arrays["rss"]) == 0:
        arrays |= {name: arrays[name].item() for name in _PER_CURVE}
        arrays["status"] = Status(arrays["status"])
    return FitResult(names=names, seed=seed, **arrays)


def _unpack(summary: Floats, is_free: NDArray[np.bool_], params: Floats) -> Floats:
    """Put the polished parameters into `params`, and return the covariances."""
    rows, size = params.shape
    is_done, rest = ~np.isnan(summary[:, search.RSS]), summary[:, search.PARAMETERS :]
    if is_free.all():
        np.copyto(params, rest[:, :size], where=is_done[:, None])
        return rest[:, size:].reshape(rows, size, size)
    cov = np.zeros((rows, size, size))
    cov[~is_done] = np.nan
    patterns, kinds = np.unique(is_free, axis=0, return_inverse=True)
    for kind, free in enumerate(map(np.flatnonzero, patterns)):
        which, count = np.flatnonzero(is_done & (kinds.ravel() == kind)), free.size
        params[np.ix_(which, free)] = rest[which, :count]
        own = rest[which, count : count + count**2]
        cov[np.ix_(which, free, free)] = own.reshape(which.size, count, count)
    return cov


def complete_pinned(table: BatchResult, problem: Problem, fun: Callable[..., float]) -> None:
    """No method runs for a curve whose parameters are all pinned, so its summary is made here."""
    summary = table._summary
    assert summary is not None
    is_pinned = (problem.low == problem.high).all(axis=1) & table.success
    for row in np.flatnonzero(is_pinned & np.isnan(summary[:, search.RSS])):
        outputs = np.zeros(problem.residuals)
        cost = fun(table.x[row].copy(), outputs, *problem.take(np.array([row])).arguments(0))
        residuals, facts = outputs[:-FACTS], outputs[-FACTS:]
        summary[row, [search.RSS, search.COST]] = residuals @ residuals, cost
        summary[row, [search.FREEDOM, search.IS_CONVINCED]] = facts[POINTS], True


def present(
    table: BatchResult, problem: FitProblem, shape: tuple[int, ...], names: tuple[str, ...]
) -> FitResult:
    """A curve that was stopped before its polish has its best point, and no errors."""
    summary, low, high = table._summary, problem.low, problem.high
    assert summary is not None
    params, status, is_free = table.x.copy(), table.status.copy(), low < high
    cov = _unpack(summary, is_free, params)
    success = ~np.isnan(summary[:, search.RSS])
    status[success & (summary[:, search.IS_CONVINCED] == 0)] = Status.MAX_EVALS
    status[~success & (status == Status.CONVERGED)] = Status.NOT_FINITE
    params[status == Status.NOT_FINITE] = np.nan
    cost = np.where(success, summary[:, search.COST], table.fun)
    arrays = {
        "params": params,
        "stderr": np.sqrt(np.diagonal(cov, axis1=1, axis2=2)),
        "cov": cov,
        "at_bound": ((params == low) | (params == high)) & is_free,
        "rss": np.where(success | (problem.loss != LINEAR), summary[:, search.RSS], cost),
        "cost": cost,
        "dof": np.where(success, summary[:, search.FREEDOM], 0).astype(np.int64),
        "nfev": table.nfev,
        "success": success,
        "status": status,
    }
    shaped = {name: array.reshape(shape + array.shape[1:]) for name, array in arrays.items()}
    return _assemble(names, table.seed, shaped)
