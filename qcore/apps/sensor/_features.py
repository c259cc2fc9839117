"""From rows in time order to what the network sees. Nothing here looks at a later row."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qcore.compiling.arrays import BoolVector, Matrix, Vector

SMOOTHING_POINTS = 7


@dataclass(frozen=True)
class Recipe:
    """The features: each input, then each input's earlier values, then earlier targets."""

    lags: Sequence[int]  # one for each input
    target_lags: int
    smooth: bool

    @property
    def size(self) -> int:
        return len(self.lags) + sum(self.lags) + self.target_lags

    @property
    def warm_up(self) -> int:
        """How many rows at the start lack some of their history."""
        return max(*self.lags, self.target_lags)

    def build(self, inputs: Matrix, targets: Vector) -> Matrix:
        """Before the first row, the inputs are taken as steady and the target as unknown."""
        if self.smooth:
            inputs = smooth(inputs)
        columns = list(inputs.T)
        for column, lags in zip(inputs.T, self.lags, strict=True):
            columns += [delay(column, lag, column[0]) for lag in range(1, lags + 1)]
        columns += [delay(targets, lag, np.nan) for lag in range(1, self.target_lags + 1)]
        return np.column_stack(columns)


def delay(series: Vector, rows: int, before: float) -> Vector:
    return np.concatenate([np.full(rows, before), series])[: len(series)]


def smooth(inputs: Matrix) -> Matrix:
    """The newest point of the least-squares line through each row and the six before it.

    The usual centred average would use three later rows. Where one of the seven is missing, as
    at the start, the reading is kept as it is.
    """
    count = SMOOTHING_POINTS
    smoothed = inputs.copy()
    if len(inputs) >= count:
        line = np.zeros_like(inputs[count - 1 :])
        for age in range(count):
            weight = (4 * count - 2 - 6 * age) / (count * (count + 1))  # 13/28, 10/28 ... -5/28
            line += weight * inputs[count - 1 - age : len(inputs) - age]
        smoothed[count - 1 :] = np.where(np.isnan(line), inputs[count - 1 :], line)
    return smoothed


def is_complete(features: Matrix) -> BoolVector:
    return np.asarray(~np.isnan(features).any(axis=1))


def without_outliers(columns: Matrix, training: BoolVector) -> Matrix:
    """The 3-sigma rule, by the training rows' statistics: a far reading becomes a missing one."""
    scaling = Scaling.of(columns[training])
    return np.where(np.abs(scaling.apply(columns)) > 3, np.nan, columns)


@dataclass(frozen=True)
class Scaling:
    centre: Vector
    spread: Vector

    @classmethod
    def of(cls, columns: Matrix, weights: Vector | None = None) -> "Scaling":
        """To mean 0 and standard deviation 1; a constant column goes to exactly 0."""
        low, high = columns.min(axis=0), columns.max(axis=0)
        constant = low == high
        width = np.where(constant, 1.0, high - low)
        unit = (columns - low) / width  # so that squares neither overflow nor vanish
        mean = np.average(unit, axis=0, weights=weights)
        spread = np.sqrt(np.average((unit - mean) ** 2, axis=0, weights=weights))
        return cls(low + width * mean, np.where(constant, 1.0, width * spread))

    @classmethod
    def identity(cls, columns: int) -> "Scaling":
        return cls(np.zeros(columns), np.ones(columns))

    def apply(self, columns: Matrix) -> Matrix:
        return (columns - self.centre) / self.spread

    def undo(self, columns: Matrix) -> Matrix:
        return columns * self.spread + self.centre
