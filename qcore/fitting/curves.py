"""The user's data, checked and laid out as a table with a row for each curve."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.engine.notices import warn
from qcore.engine.problem import labels
from qcore.engine.problem.checks import blocks, real_array
from qcore.engine.problem.memory import require_memory
from qcore.kernels._vectors import padded


@dataclasses.dataclass(frozen=True, kw_only=True)
class Curves:
    """`y` and `sigma` have a row for each curve, and keep the user's dtype and memory."""

    shape: tuple[int, ...]  # the leading shape of y
    point_shape: tuple[int, ...]  # the rest of it: (n,), or (h, w) for images
    y: NDArray[Any]
    sigma: NDArray[Any]
    x: Any  # as the model takes it; that of one curve if each has its own
    own_x: NDArray[Any] | None  # a row for each curve
    lengths: NDArray[np.int64] | None = None  # if they differ; the tables are then padded with NaN

    @property
    def points(self) -> int:
        return int(self.y.shape[1])

    @property
    def is_complex(self) -> bool:
        return self.y.dtype.kind == "c"

    @property
    def length(self) -> int:
        """Of the residuals: padded, and for complex data the real parts and then the imaginary."""
        return padded(self.points) * (1 + self.is_complex)

    @property
    def predictors(self) -> NDArray[Any] | None:
        """`x` with a row for each predictor, if it has a value for each point."""
        x, axes = self.x, len(self.point_shape)
        if not isinstance(x, np.ndarray):
            return None
        if self.lengths is not None:
            return x.reshape(-1, x.shape[-1])
        return x.reshape(-1, self.points) if x.shape[-axes:] == self.point_shape else None


def numbers(value: Any, name: str) -> NDArray[Any]:
    """An array of any real or complex dtype, with NaN for what is masked."""
    if isinstance(value, list | tuple) and any(map(np.iscomplexobj, value)):
        value = np.ma.stack([*map(np.ma.asarray, value)])
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "biufc":
        floats = value.astype(np.promote_types(value.dtype, np.float32), copy=False)
        return np.asarray(np.ma.filled(floats, np.nan))
    has_gaps = hasattr(value, "to_numpy") and hasattr(value, "isna") and value.isna().values.any()
    if has_gaps and np.asarray(value).dtype.kind != "c":
        value = value.astype(object).where(~value.isna(), np.nan)  # pandas has gaps of its own
    if hasattr(value, "dtype") or hasattr(value, "to_numpy") or isinstance(value, complex):
        value = np.asarray(value)
        if value.dtype.kind in "biufc":
            return np.asarray(value)
    return real_array(value, name, "[0.5, 1.0]")


def as_given_to_model(x: Any) -> Any:
    """A dict or a DataFrame goes whole, and all else as an array of its own."""
    if hasattr(x, "keys") and np.ndim(x) != 1:
        return x
    array = numbers(x, "x")
    return np.array(array, np.promote_types(array.dtype, np.float64), order="C")


def _read_sigma(sigma: Any, y: NDArray[Any], points: int) -> NDArray[Any]:
    given = numbers(1.0 if sigma is None else sigma, "sigma")
    if given.dtype.kind == "c" and y.dtype.kind != "c":
        raise ValueError("sigma is complex, and y is not; give real standard deviations")
    try:
        spread = np.broadcast_to(given, y.shape)
    except ValueError:
        raise ValueError(
            f"sigma has the shape {given.shape}; give one number, one for each of the "
            f"{points} points, or an array shaped like y {y.shape}"
        ) from None
    table, values = spread.reshape(-1, points), y.reshape(-1, points)

    def least(part: NDArray[Any]) -> Any:
        return np.minimum(part.real, part.imag) if part.dtype.kind == "c" else part

    if given.size and least(given).min() > 0:
        return table
    spoilt = 0
    for block in blocks(*table.shape):
        is_bad = ~(least(table[block]) > 0) & ~np.isnan(values[block])
        # A zero in one curve's own sigma, as from sqrt(counts), must not cost the others their fit.
        is_fatal = is_bad if given.size <= points else is_bad & (least(table[block]) < 0)
        if is_fatal.any():
            row, point = np.argwhere(is_fatal)[0] + (block.start, 0)
            raise ValueError(
                f"sigma must be positive, but it is {table[row, point]} at point {point}"
                + (f" of curve {row}" if given.size > points else "")
                + "; to leave a point out, make its y NaN, and for counts use loss='poisson'"
            )
        spoilt += int(is_bad.any(axis=1).sum())
    if spoilt:
        warn(f"sigma is zero or NaN in {spoilt:,} of {len(table):,} curves, which get no fit.")
    return table


def _is_list_of_rows(value: Any) -> bool:
    is_objects = getattr(value, "dtype", None) == np.dtype(object) and np.ndim(value) == 1
    is_listed = isinstance(value, list | tuple) or is_objects
    return bool(is_listed and len(value) and all(hasattr(row, "__len__") for row in value))


def _evened(rows: Any, name: str, lengths: NDArray[np.int64]) -> NDArray[Any]:
    """Rows of these lengths, padded with NaN to the longest."""
    arrays = [numbers(row, name) for row in rows] if _is_list_of_rows(rows) else []
    if len(arrays) != lengths.size:
        raise ValueError(
            f"The curves differ in length, so {name} must be a list with an array for each of "
            f"the {lengths.size} curves"
        )
    shape = (lengths.size, *arrays[0].shape[:-1], int(lengths.max()))
    require_memory(
        16 * math.prod(shape), "Padding each curve to the longest", "fit the long curves apart"
    )
    table = np.full(shape, np.nan, complex if any(map(np.iscomplexobj, arrays)) else float)
    for k, (array, length) in enumerate(zip(arrays, lengths.tolist(), strict=True)):
        if array.shape != (wanted := (*shape[1:-1], length)):
            raise ValueError(f"{name}[{k}] has the shape {array.shape}, and must have {wanted}")
        table[k, ..., :length] = array
    return table


def _read_unequal(x: Any, y: Any, sigma: Any) -> Curves:
    lengths = np.array([*map(len, y)], np.int64)
    values, own_x = _evened(y, "y", lengths), _evened(x, "x", lengths)
    if values.ndim != 2 or own_x.ndim > 3:
        raise ValueError("Where curves differ in length, each y is (n,) and its x (n,) or (k, n)")
    sigma = _evened(sigma, "sigma", lengths) if _is_list_of_rows(sigma) else sigma
    return Curves(
        shape=lengths.shape,
        point_shape=values.shape[1:],
        y=values,
        sigma=_read_sigma(sigma, values, values.shape[1]),
        x=own_x[lengths.argmax()].copy(),
        own_x=own_x,
        lengths=lengths,
    )


def _axes_of_own_x(x: tuple[int, ...], y: tuple[int, ...]) -> int:
    """How many of the last axes of y run over a curve's points."""
    for axes in range(1, len(y) + 1):
        if y in (x, x[: -axes - 1] + x[-axes:]):
            return axes
    raise ValueError(
        f"With x_per_curve, x must have the shape of y, {y}, or an axis of predictors before those "
        f"of the points; it has {x}"
    )


def read_curves(x: Any, y: Any, sigma: Any, x_per_curve: bool) -> Curves:
    if _is_list_of_rows(y):
        if len({len(row) for row in y}) > 1:
            return _read_unequal(x, y, sigma)
        y = list(y)
    given = {"x": x, "y": y, "sigma": sigma}
    tables = {name: value for name, value in given.items() if hasattr(value, "columns")}
    points_of = {name: labels.last_axis(value) for name, value in given.items()}
    if "x" in tables and not x_per_curve:  # a table of predictors has a row for each point
        points_of["x"] = getattr(tables.pop("x"), "index", None)
    labels.require_same_order(points_of)
    labels.require_same_rows(tables)
    values, own_x, axes = numbers(y, "y"), None, 1
    if values.ndim == 0 or values.shape[-1] == 0:
        raise ValueError(f"y has the shape {values.shape}; its last axis must hold the points")
    if x_per_curve:
        own_x = numbers(x, "x")
        axes = _axes_of_own_x(own_x.shape, values.shape)
        own = own_x.shape[values.ndim - axes :]
        own_x = own_x.reshape(math.prod(values.shape[:-axes]), *own)
        x = next((row for row in own_x if np.isfinite(row).any()), np.ones(own))
    x = as_given_to_model(x)
    if own_x is None and isinstance(x, np.ndarray) and x.ndim > 2:
        axes = x.ndim - 1 if values.shape[1 - x.ndim :] == x.shape[1:] else 1
    points = math.prod(values.shape[-axes:])
    table = values.reshape(-1, points)  # one copy, if one is needed at all
    return Curves(
        shape=values.shape[:-axes],
        point_shape=values.shape[-axes:],
        y=table,
        sigma=_read_sigma(sigma, table.reshape(values.shape), points),
        x=x,
        own_x=own_x,
    )


def require_counts(curves: Curves, sigma: Any) -> None:
    if sigma is not None or curves.is_complex:
        raise ValueError(
            "loss='poisson' is for real counts, whose variance is their mean; leave out sigma, and "
            "divide a camera's values by its gain"
        )
    for block in blocks(*curves.y.shape) if curves.y.dtype.kind in "if" else ():
        if np.fmin.reduce(curves.y[block], axis=None) < 0:
            row, point = np.argwhere(curves.y[block] < 0)[0] + (block.start, 0)
            raise ValueError(
                f"loss='poisson' needs counts, but y is {curves.y[row, point]} at point {point} of "
                f"curve {row}; fit a background as part of the model, in place of subtracting it"
            )
