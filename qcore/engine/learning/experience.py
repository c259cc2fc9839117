"""What the rows that were searched in full suggest for another row: its starts, and its value."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qcore.engine.problem.checks import Floats

MOST_STARTS = 32

_RIDGES = np.array([1e-10, 1e-3, 1e-2, 0.1, 1.0, 10.0, 1e6])  # for each known row
_DIRECTIONS = 16  # the principal ones, along which rows are compared
_FARTHEST = 20.0  # standard deviations; it keeps a wild value from overflowing
_USUAL_SHARE = 0.98  # of the known rows. So 2 % of right answers are doubted, and searched in full
_ROWS_AT_ONCE = 2048


class Hints(NamedTuple):
    starts: Floats  # (rows, starts, variables)
    highest_usual: Floats  # a value above this is unlike the known rows'
    is_strange: NDArray[np.bool_]  # no known row is like it


class _View:
    """Ridge regression on one description of the rows, and nearness in it."""

    def __init__(self, features: Floats, answers: Floats) -> None:
        counts = np.maximum((~np.isnan(features)).sum(axis=0), 1)
        self._centre = np.nansum(features, axis=0) / counts
        scale = np.sqrt(np.nansum((features - self._centre) ** 2, axis=0) / counts)
        # Where all known rows are equal, any real difference is as far as can be.
        self._scale = np.fmax(scale, 1e-9 * np.abs(self._centre) + 1e-150)
        left, singular, right = np.linalg.svd(self._standard(features), full_matrices=False)
        self._directions = right[:_DIRECTIONS].T
        self._places = left[:, :_DIRECTIONS] * singular[:_DIRECTIONS]

        # Each answer takes the ridge that best predicts a known row from the others.
        self._mean = answers.mean(axis=0)
        centred, rows = answers - self._mean, len(answers)
        gains = singular / (singular**2 + rows * _RIDGES[:, None])
        along = left.T @ centred
        leverage = (gains * singular) @ (left**2).T + 1.0 / rows
        errors = centred - left @ ((gains * singular)[:, :, None] * along)
        errors /= np.maximum(1.0 - leverage, 1e-12)[:, :, None]
        best = np.abs(errors).mean(axis=1).argmin(axis=0)
        self._weights = right.T @ (gains[best].T * along)
        self.left_out = answers - errors[best, :, np.arange(best.size)].T

    def _standard(self, features: Floats) -> Floats:
        standard: Floats = ((features - self._centre) / self._scale).clip(-_FARTHEST, _FARTHEST)
        standard[np.isnan(standard)] = 0.0
        return standard

    def look(self, features: Floats, count: int) -> tuple[Floats, NDArray[np.int64], Floats]:
        """The predicted answers, the nearest known rows, and how far out each row lies."""
        standard = self._standard(features)
        gaps = (self._places**2).sum(axis=1) - 2.0 * (standard @ self._directions) @ self._places.T
        nearest = np.empty((len(gaps), count), np.int64)
        for k in range(count):
            nearest[:, k] = gaps.argmin(axis=1)
            gaps[np.arange(len(gaps)), nearest[:, k]] = np.inf
        return self._mean + standard @ self._weights, nearest, (standard**2).sum(axis=1)


def _most_unlike(x: Floats) -> NDArray[np.int64]:
    """Answers in order of their distance from those before, so that rare kinds come early."""
    scaled = (x - np.median(x, axis=0)) / np.maximum(np.ptp(x, axis=0), 1e-300)
    order, gaps = [int((scaled**2).sum(axis=1).argmin())], np.full(len(x), np.inf)
    while len(order) < min(len(x), MOST_STARTS):
        gaps = np.minimum(gaps, ((scaled - scaled[order[-1]]) ** 2).sum(axis=1))
        gaps[order[-1]] = -1.0
        order.append(int(gaps.argmax()))
    return np.array(order)


class Experience:
    """`x` and `value` are the known rows' answers. `blends` says that a mean of points is one."""

    def __init__(self, views: tuple[Floats, ...], x: Floats, value: Floats, blends: bool) -> None:
        self._x, self._blends, self._known = x, blends, views
        self._unlike = _most_unlike(x)
        self._views = [_View(features, np.column_stack([x, value])) for features in views]
        errors = [value - view.left_out[:, -1] for view in self._views]
        self._judge = int(np.argmin([np.abs(error).mean() for error in errors]))
        self._allowance = float(np.quantile(errors[self._judge], _USUAL_SHARE))
        self._farthest = [
            view.look(features, 0)[2].max()
            for view, features in zip(self._views, views, strict=True)
        ]

    def hints(self, views: tuple[Floats, ...], starts: int) -> Hints:
        parts = [
            self._hints([view[first : first + _ROWS_AT_ONCE] for view in views], starts, False)
            for first in range(0, len(views[0]), _ROWS_AT_ONCE)
        ]
        return Hints(*map(np.concatenate, zip(*parts, strict=True)))

    def hints_for_known_rows(self, starts: int) -> Hints:
        """For each, what the others suggest."""
        return self._hints(list(self._known), starts, True)

    def _hints(self, views: list[Floats], starts: int, are_known: bool) -> Hints:
        """Each view gives a prediction and neighbours; the other starts are unlike answers."""
        neighbours, guesses, values = (starts + 8) // 8, [], []
        is_strange = np.zeros(len(views[0]), np.bool_)
        for view, features, farthest in zip(self._views, views, self._farthest, strict=True):
            predicted, nearest, remoteness = view.look(features, neighbours + are_known)
            if are_known:
                is_itself = nearest == np.arange(len(nearest))[:, None]
                nearest = np.take_along_axis(nearest, is_itself.argsort(axis=1, kind="stable"), 1)
                predicted, nearest = view.left_out, nearest[:, :-1]
            guesses += [predicted[:, None, :-1]] * self._blends + [self._x[nearest]]
            values.append(predicted[:, -1])
            is_strange |= remoteness > 2.0 * farthest + 1.0
        others = starts - sum(guess.shape[1] for guess in guesses)
        at_large = np.tile(self._unlike[:others], (len(is_strange), 1))
        if are_known:
            at_large[self._unlike[:others], np.arange(others)] = self._unlike[others]
        guesses.append(self._x[at_large])
        highest = values[self._judge] + self._allowance
        return Hints(np.concatenate(guesses, axis=1), highest, is_strange)
