"""What a run returns."""

import dataclasses
import operator
from collections.abc import Iterator, Mapping
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from qcore.engine.printing import first_rows, labelled
from qcore.engine.seeds import seed_of_row
from qcore.engine.status import Status, describe
from qcore.methods.evidence import PLACES

_KEYS = "params x fun stderr nfev nit maxcv success status message seed history ran_as".split()
_OPTIONAL = ("params", "stderr", "ran_as")


def _keys_of(result: Any) -> list[str]:
    return [key for key in _KEYS if key not in _OPTIONAL or getattr(result, key) is not None]


def _value_in(column: NDArray[Any], row: int) -> Any:
    """A Python value, or a permutation's array."""
    return column.item(row) if column.ndim == 1 else np.array(column[row].tolist())


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Mapping[str, Any]):
    """The outcome of one problem, by attribute or by key.

    Attributes
    ----------
    x
        The best point evaluated: feasible before infeasible, then the least violation, with NaN
        last. With `noisy=True`, it is the point believed best.
    fun, stderr
        The objective's value at `x` and, with `noisy=True`, the standard error of that value.
    params
        With named bounds, the same point as a dict.
    nfev, nit
        The number of evaluations, and of generations or steps.
    maxcv
        The largest violation of a constraint at `x`.
    success
        Whether `x` is feasible, has a finite value and meets the `target`, if one was given.
    status, message
        Why the run ended, as a `Status` and in words.
    seed
        Pass it as `seed=` to repeat the run.
    history
        If it was asked for, rows of (evaluations, best feasible value).
    ran_as
        How the function was evaluated: "traced", "numba", "c" or "python".
    """

    x: NDArray[np.float64]
    fun: float
    nfev: int
    nit: int
    maxcv: float
    success: bool
    status: Status
    message: str
    seed: int
    history: NDArray[np.float64] | None
    params: dict[str, Any] | None = None
    stderr: float | None = None
    ran_as: str | None = None

    def __getitem__(self, key: str) -> Any:
        if key not in _keys_of(self):
            raise KeyError(key)
        return getattr(self, key)

    def __iter__(self) -> Iterator[str]:
        return iter(_keys_of(self))

    def __len__(self) -> int:
        return len(_keys_of(self))

    def __eq__(self, other: object) -> bool:
        return self is other  # Mapping's own comparison fails on arrays

    def __repr__(self) -> str:
        shown = dict(self, status=self.status.name)
        shown["history"] = None if self.history is None else f"{len(self.history)} points"
        return labelled(shown)


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BatchResult:
    """The fields of `Result` as arrays, a row for each problem; `result[i]` is a `Result`.

    Attributes
    ----------
    x, params
        The best points, `(problems, d)`. With named bounds, `params` has an array for each name.
    fun, stderr, nfev, nit, maxcv, success, status, message
        As in `Result`, with an element for each problem.
    seed, ran_as
        The seed of the whole batch, and how its function was evaluated.
    history
        If it was asked for, `(problems, marks, 2)`. All rows share one grid of evaluations, and
        keep their last value once they have ended.
    miss_rate
        With `learn`, the upper 95 % bound on the share of rows that the full search would better.
    """

    x: NDArray[np.float64]
    fun: NDArray[np.float64]
    nfev: NDArray[np.int64]
    nit: NDArray[np.int64]
    maxcv: NDArray[np.float64]
    success: NDArray[np.bool_]
    status: NDArray[np.uint8]
    seed: int
    history: NDArray[np.float64] | None
    miss_rate: float | None = None
    params: dict[str, NDArray[Any]] | None = None
    stderr: NDArray[np.float64] | None = None
    ran_as: str | None = None
    _evidence: NDArray[np.int32] | None = None
    _summary: NDArray[np.float64] | None = None

    @property
    def message(self) -> NDArray[np.object_]:
        reasons, kinds = np.unique(self._reasons(slice(None)), axis=0, return_inverse=True)
        table = np.array([describe(s, good, rest) for s, good, *rest in reasons.tolist()], object)
        messages: NDArray[np.object_] = table[kinds.ravel()]
        return messages

    def _reasons(self, rows: slice) -> NDArray[np.int32]:
        """The status, the success and the evidence, side by side."""
        status = self.status[rows]
        evidence = (
            np.zeros((len(status), PLACES)) if self._evidence is None else self._evidence[rows]
        )
        return np.column_stack([status, self.success[rows], evidence]).astype(np.int32)

    def __len__(self) -> int:
        return len(self.fun)

    def __iter__(self) -> Iterator[Result]:
        return (self[row] for row in range(len(self)))

    @overload
    def __getitem__(self, key: int | np.integer[Any]) -> Result: ...
    @overload
    def __getitem__(self, key: str) -> Any: ...
    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            if key not in (*_keys_of(self), "miss_rate"):
                raise KeyError(key)
            return getattr(self, key)
        if not hasattr(type(key), "__index__") or np.ndim(key):
            raise TypeError("result[i] takes one row number; to pick several, index result.x")
        row = range(len(self))[operator.index(key)]
        status, success, *evidence = self._reasons(slice(row, row + 1))[0].tolist()
        history = None
        if self.history is not None:
            kept = np.searchsorted(self.history[row, :, 0], self.nfev[row])
            history = self.history[row, : kept + 1].copy()
            history[-1, 0] = min(history[-1, 0], self.nfev[row])
        return Result(
            x=self.x[row].copy(),
            fun=float(self.fun[row]),
            nfev=int(self.nfev[row]),
            nit=int(self.nit[row]),
            maxcv=float(self.maxcv[row]),
            success=bool(self.success[row]),
            status=Status(self.status[row]),
            message=describe(status, success, evidence),
            seed=seed_of_row(self.seed, row),
            history=history,
            ran_as=self.ran_as,
            params=self.params and {name: _value_in(c, row) for name, c in self.params.items()},
            stderr=None if self.stderr is None else float(self.stderr[row]),
        )

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each problem, and variables by name or as x0, ..."""
        import pandas

        columns: dict[str, Any] = {f"x{j}": column for j, column in enumerate(self.x.T)}
        keys = ["fun", *["stderr"] * (self.stderr is not None), "nfev", "nit", "maxcv", "success"]
        if self.params is not None:
            columns = {
                f"params.{name}" if name in (*keys, "status") else name: list(c)
                if c.ndim > 1
                else c
                for name, c in self.params.items()
            }
        columns |= {key: self[key] for key in keys}
        names = [status.name for status in Status]
        columns["status"] = pandas.Categorical.from_codes(self.status.astype(np.int8), names)
        return pandas.DataFrame(columns)

    def __repr__(self) -> str:
        counts = np.bincount(self.status, minlength=len(Status))
        reasons = ", ".join(f"{counts[s]:,} {s.name}" for s in Status if counts[s])
        if self.miss_rate is not None:
            reasons += f"; miss_rate {self.miss_rate:.2%}"
        title = f"BatchResult({len(self):,} problems, {self.success.sum():,} succeeded: {reasons})"
        columns = {"fun": self.fun, "nfev": self.nfev, "success": self.success}
        return f"{title}\n{first_rows(columns, self.params or {'x': self.x})}"
