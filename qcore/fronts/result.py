"""What `pareto` and `pareto_batch` return."""

import dataclasses
import operator
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qcore.engine.problem import names
from qcore.engine.problem.checks import Floats
from qcore.engine.problem.definition import Problem
from qcore.engine.result import BatchResult
from qcore.engine.seeds import seed_of_row
from qcore.engine.status import Status, describe
from qcore.fronts.weighing import best_by_weights

Weights = ArrayLike | Mapping[str, float] | None


class Compromise(NamedTuple):
    """One point of a front: its row there, and what that row holds. A batch has arrays of them."""

    row: Any
    x: Floats
    fun: Floats
    params: dict[str, Any] | None


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Fronts:
    x: Floats
    fun: Floats
    params: dict[str, NDArray[Any]] | None
    objectives: tuple[str, ...]
    maximize: tuple[bool, ...]
    closest: Floats
    seed: int
    ran_as: str | None = None

    def _by_key(self, key: str) -> Any:
        if key != "message" and key not in (field.name for field in dataclasses.fields(self)):
            raise KeyError(key)
        return getattr(self, key)

    def _columns(self, which: Any) -> dict[str, Any]:
        """The variables and the objectives of these points, by name."""
        if self.params is None:
            columns = {f"x{j}": column for j, column in enumerate(self.x[which].T)}
        else:
            own = {name: column[which] for name, column in self.params.items()}
            columns = {
                k: v.tolist() if v.ndim > 1 or v.dtype == object else v for k, v in own.items()
            }
        for name, column in zip(self.objectives, self.fun[which].T, strict=True):
            columns[f"fun_{name}" if name in columns else name] = column
        return columns


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ParetoResult(_Fronts):
    """A front: k feasible points of which none dominates another, by rising first objective.

    `x` is `(k, d)`, and `fun` is `(k, m)` in the function's own signs. With named bounds, `params`
    has each name's k values. `objectives` names the columns of `fun`, and `maximize` marks them.
    If no point was feasible, k is 0, and `closest` is the point that missed by least, by `maxcv`.
    The other fields are those of `Result`.
    """

    nfev: int
    nit: int
    maxcv: float
    success: bool
    status: Status
    message: str

    def __getitem__(self, key: str) -> Any:
        return self._by_key(key)

    def compromise(self, weights: Weights = None) -> Compromise:
        """The point whose largest weighted shortfall is least.

        A shortfall runs from 0 at an objective's best value on the front to 1 at its worst.
        `weights` has a number for each objective, in order or by name, and by default they are
        equal. For example, `compromise([2, 1])` falls short half as far in the first objective as
        in the second, and `compromise([1, 0])` is the best point in the first.
        """
        if not len(self.x):
            raise ValueError(f"The front has no points to choose from. {self.message}")
        row = int(best_by_weights(self.fun[None], self.objectives, self.maximize, weights)[0])
        params = self.params and {
            name: column.item(row) if column.ndim == 1 else np.array(column[row].tolist())
            for name, column in self.params.items()
        }
        return Compromise(row, self.x[row].copy(), self.fun[row].copy(), params)

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each point: its variables, then its objectives."""
        import pandas

        return pandas.DataFrame(self._columns(slice(None)))

    def plot(self, ax: Any = None, *, weights: Weights = None) -> Any:
        """Draw the front, and return the Matplotlib axes, which are new unless `ax` is given.

        Two or three objectives make a scatter, and more make parallel coordinates. Given
        `weights`, as in `plot(weights=[2, 1])`, their `compromise` is marked.
        """
        from qcore.fronts.plotting import plot_front

        marked = None if weights is None else self.compromise(weights).row
        return plot_front(self.fun, self.objectives, self.maximize, marked, ax)

    def __repr__(self) -> str:
        lines = [f"ParetoResult({len(self.x):,} points from {self.nfev:,} evaluations)"]
        width = max(map(len, self.objectives))
        for name, is_maximised, values in zip(
            self.objectives, self.maximize, self.fun.T, strict=True
        ):
            if values.size:
                aim = "maximised" if is_maximised else "minimised"
                lines += [f"  {name:>{width}}: {values.min():.6g} to {values.max():.6g}, {aim}"]
        return "\n".join([*lines, f"{self.status.name}: {self.message}"])


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ParetoBatchResult(_Fronts):
    """The fields of `ParetoResult` with a row for each problem; `result[i]` is a `ParetoResult`.

    `x` is `(rows, points, d)` and `fun` is `(rows, points, m)`. Row i has `count[i]` points, and
    NaN after them.
    """

    count: NDArray[np.int64]
    nfev: NDArray[np.int64]
    nit: NDArray[np.int64]
    maxcv: Floats
    success: NDArray[np.bool_]
    status: NDArray[np.uint8]

    @property
    def message(self) -> NDArray[np.object_]:
        table = np.array([[_describe(s, good) for good in (False, True)] for s in Status], object)
        messages: NDArray[np.object_] = table[self.status, self.success.astype(int)]
        return messages

    def __len__(self) -> int:
        return len(self.count)

    def __iter__(self) -> Iterator[ParetoResult]:
        return (self[row] for row in range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return self._by_key(key)
        if not hasattr(type(key), "__index__") or np.ndim(key):
            raise TypeError("result[i] takes one row number; to pick several, index result.x")
        row = range(len(self))[operator.index(key)]
        own, status, success = np.s_[row, : self.count[row]], self.status[row], self.success[row]
        return ParetoResult(
            x=self.x[own].copy(),
            fun=self.fun[own].copy(),
            params=self.params
            and {name: column[own].copy() for name, column in self.params.items()},
            objectives=self.objectives,
            maximize=self.maximize,
            closest=self.closest[row].copy(),
            seed=seed_of_row(self.seed, row),
            ran_as=self.ran_as,
            nfev=int(self.nfev[row]),
            nit=int(self.nit[row]),
            maxcv=float(self.maxcv[row]),
            success=bool(success),
            status=Status(status),
            message=_describe(status, bool(success)),
        )

    def compromise(self, weights: Weights = None) -> Compromise:
        """`ParetoResult.compromise` for every row, as in `compromise([2, 1]).x`.

        A problem whose front is empty has the `row` -1, and NaN in `x` and `fun`.
        """
        rows = best_by_weights(self.fun, self.objectives, self.maximize, weights)
        which, is_empty = (np.arange(len(self)), rows), self.count == 0
        params = self.params and {name: column[which] for name, column in self.params.items()}
        if params and is_empty.any():
            params = {name: column.astype(object) for name, column in params.items()}
            for column in params.values():
                column[is_empty] = None
        return Compromise(np.where(is_empty, -1, rows), self.x[which], self.fun[which], params)

    def to_frame(self) -> Any:
        """A pandas DataFrame of every point of every front, indexed by `row` and `point`."""
        import pandas

        which = np.nonzero(np.arange(self.x.shape[1]) < self.count[:, None])
        index = pandas.MultiIndex.from_arrays(which, names=["row", "point"])
        return pandas.DataFrame(self._columns(which), index)

    def __repr__(self) -> str:
        counts = np.bincount(self.status, minlength=len(Status))
        reasons = ", ".join(f"{counts[s]:,} {s.name}" for s in Status if counts[s])
        fronts = f"{self.success.sum():,} with a front, {self.count.sum():,} points in all"
        return f"ParetoBatchResult({len(self):,} problems, {fronts}: {reasons})"


def _describe(status: int, success: bool) -> str:
    message = describe(status, True).replace("call minimize", "call pareto")
    if not success and Status.CONVERGED <= status <= Status.INTERRUPTED:
        return f"No feasible point with finite values was found yet. {message}"
    return message.replace("; x is", ", so the front is empty; closest is")


def fronts_of(table: BatchResult, problem: Problem) -> ParetoBatchResult:
    """The engine's results for a problem with several objectives, as the user sees them."""
    assert table._summary is not None
    objectives = problem.objectives
    x, fun, violation, _ = objectives.fronts(table._summary)
    count = np.count_nonzero(~np.isnan(violation), axis=1)
    if objectives.maximize[0]:  # the engine's order is the best first
        x, fun = x.copy(), fun.copy()
        for row, size in enumerate(count.tolist()):
            x[row, :size], fun[row, :size] = x[row, :size][::-1], fun[row, :size][::-1]
    params = None
    if problem.space.names:  # the padding is a valid point, so that each column keeps its type
        points = x.reshape(-1, problem.variables)
        padded = np.where(np.isnan(points), problem.space.nearest(problem.low[0]), points)
        columns = names.columns(problem.space, problem.integer, padded)
        params = {k: v.reshape(*x.shape[:2], *v.shape[1:]) for k, v in columns.items()}
    return ParetoBatchResult(
        x=x,
        fun=fun,
        params=params,
        objectives=objectives.names,
        maximize=objectives.maximize,
        closest=table.x,
        seed=table.seed,
        ran_as=table.ran_as,
        count=count,
        nfev=table.nfev,
        nit=table.nit,
        maxcv=np.where(count, np.fmax.reduce(violation, axis=1), table.maxcv),
        success=table.success,
        status=table.status,
    )
