"""The user's data, checked, and made ready for the engine a piece at a time."""

import dataclasses
import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.engine.problem import labels
from qcore.engine.problem.checks import Floats, blocks, real_array
from qcore.engine.problem.definition import Problem
from qcore.kernels._vectors import padded
from qcore.methods.general.least_squares import curve


@dataclasses.dataclass(frozen=True, kw_only=True)
class Curves:
    """`y` and `sigma` have a row for each curve, and keep the user's dtype and memory."""

    shape: tuple[int, ...]  # the leading shape of y
    y: NDArray[Any]
    sigma: NDArray[Any]
    x: Any  # as the model takes it; that of one curve if each has its own
    own_x: NDArray[Any] | None  # a row for each curve

    @property
    def points(self) -> int:
        return int(self.y.shape[1])


def _numbers(value: Any, name: str) -> NDArray[Any]:
    """An array of any real dtype, with NaN for what is masked."""
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "biuf":
        floats = value.astype(np.promote_types(value.dtype, np.float32), copy=False)
        return np.asarray(np.ma.filled(floats, np.nan))
    if hasattr(value, "to_numpy") and hasattr(value, "isna") and np.any(value.isna().to_numpy()):
        value = value.astype(object).where(~value.isna(), np.nan)  # pandas has gaps of its own
    if hasattr(value, "dtype") or hasattr(value, "to_numpy"):
        value = np.asarray(value)
        if value.dtype.kind in "biuf":
            return np.asarray(value)
    return real_array(value, name, "[0.5, 1.0]")


def _read_sigma(sigma: Any, y: NDArray[Any]) -> NDArray[Any]:
    given = _numbers(1.0 if sigma is None else sigma, "sigma")
    try:
        spread = np.broadcast_to(given, y.shape)
    except ValueError:
        raise ValueError(
            f"sigma has the shape {given.shape}; give one number, one for each of the "
            f"{y.shape[-1]} points, or an array shaped like y {y.shape}"
        ) from None
    table, values = spread.reshape(-1, y.shape[-1]), y.reshape(-1, y.shape[-1])
    if given.size and given.min() > 0:
        return table
    spoilt = 0
    for block in blocks(*table.shape):
        is_bad = ~(table[block] > 0) & ~np.isnan(values[block])
        # A zero in one curve's own sigma, as from sqrt(counts), must not cost the others their fit.
        is_fatal = is_bad if given.size <= y.shape[-1] else is_bad & (table[block] < 0)
        if is_fatal.any():
            row, point = np.argwhere(is_fatal)[0] + (block.start, 0)
            raise ValueError(
                f"sigma must be positive, but it is {table[row, point]} at point {point}"
                + (f" of curve {row}" if given.size > y.shape[-1] else "")
                + "; to leave a point out, make its y NaN"
            )
        spoilt += int(is_bad.any(axis=1).sum())
    if spoilt:
        message = f"sigma is zero or NaN in {spoilt:,} of {len(table):,} curves, which get no fit."
        warnings.warn(message, stacklevel=4)
    return table


def read_curves(x: Any, y: Any, sigma: Any, x_per_curve: bool) -> Curves:
    given = {"x": x, "y": y, "sigma": sigma}
    tables = {name: value for name, value in given.items() if hasattr(value, "columns")}
    points_of = {name: labels.last_axis(value) for name, value in given.items()}
    if "x" in tables and not x_per_curve:  # a table of predictors has a row for each point
        points_of["x"] = getattr(tables.pop("x"), "index", None)
    labels.require_same_order(points_of)
    labels.require_same_rows(tables)
    values = _numbers(y, "y")
    if values.ndim == 0 or values.shape[-1] == 0:
        raise ValueError(f"y has the shape {values.shape}; its last axis must hold the points")
    shape, points = values.shape[:-1], values.shape[-1]
    values = values.reshape(-1, points).reshape(values.shape)  # one copy, if one is needed at all
    own_x = None
    if x_per_curve:
        own_x = _numbers(x, "x")
        own = own_x.shape[len(shape) :]
        if own_x.shape[: len(shape)] != shape or len(own) not in (1, 2) or own[-1] != points:
            raise ValueError(
                f"With x_per_curve, x must have the shape of y, {values.shape}, or an axis of "
                f"predictors before the last; it has {own_x.shape}"
            )
        own_x = own_x.reshape(math.prod(shape), *own)
        usable = (row for row in own_x if np.isfinite(row).any())
        x = np.array(next(usable, np.ones(own)), np.float64)
    elif not (
        hasattr(x, "keys") and np.ndim(x) != 1
    ):  # a dict or DataFrame goes to the model whole
        x = np.array(_numbers(x, "x"), np.float64, order="C")
    spread = _read_sigma(sigma, values)
    return Curves(shape=shape, y=values.reshape(-1, points), sigma=spread, x=x, own_x=own_x)


def order_of_points(curves: Curves) -> tuple[NDArray[np.int64], NDArray[np.bool_], bool]:
    """The order of the residuals, which points lack an x, and whether that order follows x."""
    x, points = curves.x, curves.points
    if curves.own_x is not None or not isinstance(x, np.ndarray) or x.shape[-1:] != (points,):
        return np.arange(points), np.zeros(points, bool), True
    predictors = x.reshape(-1, points)
    levels = [np.unique(row).size for row in predictors]
    # With the coarsest predictor first, a grid or a family of series is read line by line.
    order = np.lexsort(predictors[np.argsort(levels, kind="stable")[::-1]])
    is_line = len(levels) == 1 or 4 * math.prod(sorted(levels)[:-1]) <= points
    return order, np.asarray(np.isnan(predictors[:, order]).any(axis=0)), is_line


def range_of_x(curves: Curves) -> tuple[float, float]:
    finite = curves.x[np.isfinite(curves.x)] if isinstance(curves.x, np.ndarray) else np.empty(0)
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)


@dataclasses.dataclass(frozen=True, kw_only=True)
class FitProblem(Problem):
    """Its `data` are y, sigma and any own x. Those of a piece are y, weights, facts and any x."""

    order: NDArray[np.int64]
    lacks_x: NDArray[np.bool_]
    is_ordered: bool
    loss: int
    loss_scale: float
    x_range: tuple[float, float]
    memo: int | None = None  # as in `Objective`

    def take(self, which: NDArray[np.int64]) -> Problem:
        raw = super().take(which)
        with np.errstate(all="ignore"):
            data = self._prepare(*map(np.asarray, raw.data))
        fields = {field.name: getattr(raw, field.name) for field in dataclasses.fields(Problem)}
        fields["data"] = data
        return Problem(**fields)

    def _prepare(self, values: Floats, sigma: Floats, *own_x: Floats) -> tuple[Floats, ...]:
        rows, points = values.shape
        if (np.diff(self.order) != 1).any():
            values, sigma = values.take(self.order, axis=1), sigma.take(self.order, axis=1)
        facts = np.zeros((rows, curve.FACTS))
        facts[:, [curve.IS_ORDERED, curve.LOSS]] = self.is_ordered, self.loss
        facts[:, curve.LOSS_SCALE] = self.loss_scale
        facts[:, [curve.X_LOW, curve.X_HIGH]] = self.x_range
        is_present = ~(np.isnan(values) | self.lacks_x) & (sigma != np.inf)
        for x in own_x:
            predictors = x.reshape(rows, -1, points)
            is_present &= ~np.isnan(predictors).any(axis=1)
            facts[:, curve.X_LOW] = np.fmin.reduce(predictors, axis=(1, 2))
            facts[:, curve.X_HIGH] = np.fmax.reduce(predictors, axis=(1, 2))
            steps = np.diff(predictors[:, 0])
            facts[:, curve.IS_ORDERED] = ~((steps < 0).any(axis=1) & (steps > 0).any(axis=1))
        y, weight = np.zeros((2, rows, padded(points)))
        np.copyto(y[:, :points], values, where=is_present)
        np.divide(1.0, sigma, out=weight[:, :points], where=is_present)
        scaled = y * weight
        facts[:, curve.MAGNITUDE] = magnitude = np.vecdot(scaled, scaled)
        scaled -= weight * (np.vecdot(scaled, weight) / np.vecdot(weight, weight))[:, None]
        facts[:, curve.VARIATION] = np.vecdot(scaled, scaled)
        facts[:, curve.POINTS] = np.where(np.isfinite(magnitude), is_present.sum(axis=1), 0)
        if self.memo is None:
            return y, weight, facts, *own_x
        return y, weight, facts, np.full((rows, self.memo), np.nan), *map(pad_points, own_x)


def pad_points(table: Floats) -> Floats:
    """Repeat the last point up to a whole number of vector lanes."""
    points = table.shape[-1]
    return np.asarray(table.take(np.minimum(np.arange(padded(points)), points - 1), axis=-1))
