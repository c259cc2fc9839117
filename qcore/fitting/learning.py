"""`learn=True` for curves: each starts from the answers of the known curves that it is most like.

The pilot, the audit and the choice of a recipe are the engine's.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.engine.learning.experience import Hints
from qcore.engine.learning.learner import Learner, Recipe
from qcore.engine.outcome import Columns, Outcome
from qcore.engine.passes import Numbers
from qcore.engine.problem.checks import Floats, blocks
from qcore.engine.problem.definition import Problem, Settings
from qcore.methods.general.least_squares.search import RSS

_MOST_POINTS, _DIRECTIONS = 256, 24  # curves are compared in bins, along so many principal axes
_USUAL_SHARE = 0.995  # of the known costs; the method has doubts of its own, so few need these
_ROWS_AT_ONCE = 128  # their likenesses stay in the cache


class Likenesses:
    """With `by_shape`, curves that differ only in height and baseline are alike."""

    def __init__(self, y: Any, known: Numbers, x: Floats, cost: Floats, by_shape: bool) -> None:
        self._y, self._x, self._by_shape = y, x, by_shape
        self._highest = float(np.quantile(cost, _USUAL_SHARE))
        self._size = float(np.nanmedian(np.abs(np.nan_to_num(y[known[:32]])).max(axis=1))) or 1.0
        lines = self._lines(known)
        self._mean = lines.mean(axis=0)
        centred = (lines - self._mean).astype(np.float64)
        self._axes = np.linalg.eigh(centred.T @ centred)[1][:, -_DIRECTIONS:].astype(np.float32)
        self._places = self._placed(lines)
        # With a curve's place, this gives half its squared distance from each, but for a constant.
        self._known = -self._places.T.copy()
        self._known[-1] = 0.5 * (self._places[:, :-1] ** 2).sum(axis=1)

    def _lines(self, rows: Numbers) -> Any:
        values = self._y[rows] / self._size
        values = np.hstack([values.real, values.imag]) if values.dtype.kind == "c" else values
        lines = values.astype(np.float32)
        if not (is_present := np.isfinite(lines)).all():
            lines[~is_present] = 0.0
            mean = lines.sum(axis=1) / np.maximum(is_present.sum(axis=1), 1)
            lines = np.where(is_present, lines, mean[:, None].astype(np.float32))
        if (step := -(-lines.shape[1] // _MOST_POINTS)) > 1:
            lines = np.add.reduceat(lines, np.arange(0, lines.shape[1], step), axis=1)
        if self._by_shape:
            lines -= lines @ np.full((lines.shape[1], 1), 1 / lines.shape[1], np.float32)
            lines /= np.sqrt(np.vecdot(lines, lines) + 1e-30)[:, None]
        return lines

    def _placed(self, lines: Any) -> Any:
        return np.hstack([(lines - self._mean) @ self._axes, np.ones((len(lines), 1), np.float32)])

    def hints(self, rows: Numbers | None, starts: int) -> Hints:
        """For the known curves, if `rows` is None: each from the others."""
        places = self._places
        if rows is not None:
            parts = blocks(rows.size, self._y.shape[1])
            places = np.vstack([self._placed(self._lines(rows[part])) for part in parts])
        nearest = np.empty((len(places), starts), np.int64)
        for first in range(0, len(places), _ROWS_AT_ONCE):
            gaps = places[first : first + _ROWS_AT_ONCE] @ self._known
            own = np.arange(len(gaps))
            if rows is None:
                gaps[own, first + own] = np.inf
            for k in range(starts):
                nearest[first + own, k] = found = gaps.argmin(axis=1)
                gaps[own, found] = np.inf
        count = len(places)
        return Hints(self._x[nearest], np.full(count, self._highest), np.zeros(count, np.bool_))


class CurveLearner(Learner):
    """A recipe's effort is the method's caution. A curve that it doubts gets no summary."""

    recipes = tuple(
        map(Recipe._make, [(1, 0.0), (1, 0.25), (3, 0.0), (1, 0.5), (3, 0.25), (3, 0.5)])
    )

    def __init__(
        self, problem: Problem, settings: Settings, outcome: Outcome, *, by_shape: bool
    ) -> None:
        super().__init__(problem, settings, outcome)
        self._by_shape = by_shape

    def _experience(self, known: Numbers, x: Floats, value: Floats) -> Any:
        return Likenesses(self._problem.data[0], known, x, value, self._by_shape)

    def _suggest(self, experience: Any, starts: int, rows: Numbers | None) -> Hints:
        hints: Hints = experience.hints(rows, starts)
        return hints

    def _has_answer(self, columns: Columns) -> NDArray[np.bool_]:
        return np.asarray(~np.isnan(columns["summary"][:, RSS]))
