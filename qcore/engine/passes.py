"""A pass: some rows of a table, to be solved with certain settings. Most runs are one pass."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from qcore.engine.outcome import Columns, Outcome
from qcore.engine.problem.checks import Floats
from qcore.engine.problem.definition import Problem, Settings
from qcore.engine.status import Status
from qcore.methods.protocol import Shape

Numbers = NDArray[np.int64]
Piece = tuple[Shape, Numbers, Problem]


@dataclasses.dataclass(frozen=True)
class Pass:
    problem: Problem
    settings: Settings
    outcome: Outcome
    rows: Numbers | None = None  # in increasing order; None for all
    more_starts: Floats | None = None  # for each of `rows`, after the user's
    is_trial: bool = False  # then `outcome` is not the run's, and holds only `rows`

    def _places(self, numbers: Numbers) -> Numbers:
        assert self.rows is not None
        return np.searchsorted(self.rows, numbers)

    def put(self, numbers: Numbers, columns: Columns) -> None:
        self.outcome.put(self._places(numbers) if self.is_trial else numbers, columns)

    def _is_open(self, numbers: Numbers | None) -> NDArray[np.bool_]:
        status = self.outcome.columns["status"]
        if numbers is not None:
            status = status[self._places(numbers) if self.is_trial else numbers]
        return status <= Status.RUNNING

    @property
    def size(self) -> int:
        return self.problem.rows if self.rows is None else self.rows.size

    @property
    def is_done(self) -> bool:
        return not self._is_open(self.rows).any()

    def pieces(self, most_rows: int) -> Iterator[Piece]:
        """Those that are unfinished, each of at most about so many rows."""
        if self.rows is None:
            for shape, numbers in self.problem.pieces(self.settings, most_rows):
                if self._is_open(numbers).any():
                    yield shape, numbers, self.problem.take(numbers)
            return
        if self.is_done:
            return
        is_wanted = np.zeros(self.problem.rows, np.bool_)
        is_wanted[self.rows] = self._is_open(self.rows)
        stretch = most_rows * ((self.rows[-1] - self.rows[0]) // self.size + 1)
        for shape, numbers in self.problem.pieces(self.settings, int(stretch), int(self.rows[0])):
            if (wanted := numbers[is_wanted[numbers]]).size:
                yield self._piece(shape, wanted)

    def _piece(self, shape: Shape, numbers: Numbers) -> Piece:
        piece = self.problem.take(numbers)
        if self.more_starts is None:
            return shape, numbers, piece
        more = self.more_starts[self._places(numbers)].clip(piece.low[:, None], piece.high[:, None])
        own = np.broadcast_to(piece.starts, (len(more), *piece.starts.shape[1:]))
        starts = np.concatenate([own, more], axis=1)
        shape = dataclasses.replace(shape, starts=starts.shape[1])
        return shape, numbers, dataclasses.replace(piece, starts=starts)
