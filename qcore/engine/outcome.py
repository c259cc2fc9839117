"""The table of results that a run fills in, piece by piece."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.engine.lanes.state import Rows
from qcore.engine.notices import warn
from qcore.engine.problem import names
from qcore.engine.problem.definition import Problem
from qcore.engine.problem.memory import require_memory
from qcore.engine.result import BatchResult
from qcore.engine.status import Status
from qcore.methods.evidence import PLACES

Columns = dict[str, NDArray[Any]]
_NAMES = ("x", "fun", "maxcv", "nfev", "nit", "status", "success", "history")


def columns_of(rows: Rows) -> Columns:
    names = (*_NAMES, "noise", "evidence", *["summary"] * bool(rows.summary.size))
    return {name: getattr(rows, name) for name in names}


def fill_columns(table: Columns, numbers: NDArray[np.int64] | slice, given: Columns) -> None:
    """What an older file lacks, a column or the end of one, keeps its default."""
    for name in table.keys() & given.keys():
        if given[name].ndim == 2:
            table[name][numbers, : given[name].shape[1]] = given[name]
        else:
            table[name][numbers] = given[name]


class Outcome:
    @staticmethod
    def require_room(rows: int, variables: int, marks: int, summary: int = 0) -> None:
        require_memory(
            rows * (8 * (variables + 2 * marks + summary) + 34 + 4 * PLACES),
            f"The results of {rows:,} problems",
            "solve fewer rows at a time, or without history",
        )

    def __init__(
        self, problem: Problem, marks: NDArray[np.int64], seed: int, ran_as: str = "python"
    ) -> None:
        self._problem, self._marks = problem, marks
        rows, variables, summary = problem.rows, problem.variables, problem.summary
        self._change = 0.0  # the most that a second look has found
        history = np.full((rows, marks.size, 2), np.nan)
        history[..., 0] = marks
        self._result = BatchResult(
            x=np.full((rows, variables), np.nan),
            fun=np.full(rows, np.nan),
            maxcv=np.full(rows, np.nan),
            nfev=np.zeros(rows, np.int64),
            nit=np.zeros(rows, np.int64),
            status=np.zeros(rows, np.uint8),
            success=np.zeros(rows, np.bool_),
            seed=seed,
            ran_as=ran_as,
            history=history if marks.size else None,
            stderr=np.full(rows, np.nan) if problem.noisy else None,
            _evidence=np.zeros((rows, PLACES), np.int32),
            _summary=np.full((rows, summary), np.nan) if summary else None,
        )
        self.columns: Columns = {name: self._result[name] for name in _NAMES}
        self.columns["history"] = history[..., 1]
        private = {"evidence": self._result._evidence, "summary": self._result._summary}
        private["noise"] = self._result.stderr
        self.columns |= {name: column for name, column in private.items() if column is not None}

    def blank(self, rows: int, has_history: bool) -> "Outcome":
        """Another table with the same columns."""
        marks = self._marks if has_history else self._marks[:0]
        return Outcome(dataclasses.replace(self._problem, rows=rows), marks, self._result.seed)

    def put(self, numbers: NDArray[np.int64] | slice, columns: Columns) -> None:
        fill_columns(self.columns, numbers, columns)
        if "noise" in columns and not self._problem.noisy:
            self._change = columns["noise"].max(initial=self._change)

    def take(self, numbers: NDArray[np.int64] | slice) -> Columns:
        return {name: column[numbers] for name, column in self.columns.items()}

    def so_far(self) -> BatchResult:
        """A view that changes as the run goes on."""
        problem = self._problem
        if not problem.space.names:
            return self._result
        params = names.columns(problem.space, problem.integer, self._result.x)
        return dataclasses.replace(self._result, params=params)

    def warn_of_noise(self) -> None:
        """If a best point had another value when it was evaluated again."""
        if self._change:
            where = "a row's" if self._problem.rows > 1 else "the"
            warn(
                f"The objective seems noisy: its value at {where} best point changed by "
                f"{self._change:.2g} when it was evaluated again. So fun is the luckiest value "
                "seen, and x may be poor. Pass noisy=True."
            )

    def close(self, reason: Status) -> BatchResult:
        """Say why the running rows were stopped, and end the history with the longest row."""
        status = self.columns["status"]
        status[status == Status.RUNNING] = reason
        history, last = self._result.history, self._result.nfev.max(initial=0)
        if history is None or not history.size:
            return self.so_far()
        history = history[:, : np.searchsorted(history[0, :, 0], last) + 1]
        history[:, -1, 0] = np.minimum(history[:, -1, 0], last)
        return dataclasses.replace(self.so_far(), history=history)
