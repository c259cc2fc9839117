"""Checking the user's numbers: bounds, integrality, starts, data and stop rules."""

import hashlib
import math
import numbers
import secrets
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.engine.seeds import SEED_MASK

Floats = NDArray[np.float64]

_BLOCK_ELEMENTS = 2**18
_MOST_EVALS = 2**62


def is_masked(value: Any) -> bool:
    """Whether it is a masked array that hides anything."""
    return hasattr(value, "filled") and bool(np.ma.is_masked(value))


def _gaps_as_nan(value: Any) -> Any:
    """NumPy would read the number under a mask, and cannot read pandas' own missing value."""
    if isinstance(value, list | tuple):
        return [item if isinstance(item, float) else _gaps_as_nan(item) for item in value]
    if is_masked(value) and value.dtype.kind in "biufO":
        return value.astype(np.float64).filled(np.nan)
    if hasattr(value, "isna") and np.any(np.asarray(value.isna())):
        return np.where(np.asarray(value.isna()), np.nan, np.asarray(value, object))
    return np.nan if type(value).__name__ == "NAType" else value


def real_array(value: Any, name: str, example: str) -> Floats:
    """`value` as float64, with NaN for what is masked, and without a copy where possible."""
    try:
        array = np.asarray(_gaps_as_nan(value))
        if array.dtype.kind not in "biufO":
            raise TypeError(f"it holds {array.dtype}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers, such as {example}: {error}") from None


def blocks(rows: int, width: int) -> Iterator[slice]:
    """Cut rows into blocks whose temporaries are small."""
    step = max(1, _BLOCK_ELEMENTS // max(width, 1))
    return (slice(first, min(first + step, rows)) for first in range(0, rows, step))


def check_row_count(name: str, given: int, rows: int) -> None:
    if given not in (1, rows):
        raise ValueError(f"{name} has {given} rows; give one for each of the {rows} problems")


def read_bounds(bounds: Any, *, batch: bool) -> tuple[Floats, Floats]:
    """Return low and high, with one row, or one for each problem."""
    example = "[(0, 1), (-5, 5)]"
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.stack(np.broadcast_arrays(np.atleast_1d(bounds.lb), bounds.ub), axis=-1)
    pairs = real_array(bounds, "bounds", example)
    if pairs.size == 0:
        raise ValueError(f"bounds is empty; give one (low, high) pair a variable, as in {example}")
    if pairs.shape[-1:] != (2,) or pairs.ndim not in ((2, 3) if batch else (2,)):
        raise ValueError(
            f"bounds has the shape {pairs.shape}; give one (low, high) pair a variable, "
            f"as in {example}"
        )
    pairs = pairs[None] if pairs.ndim == 2 else pairs
    return pairs[..., 0], pairs[..., 1]


def read_integrality(integrality: Any, variables: int) -> NDArray[np.bool_]:
    flags = real_array(
        False if integrality is None else integrality, "integrality", "[True, False]"
    )
    if flags.shape not in ((), (1,), (variables,)) or not np.isin(flags, (0, 1)).all():
        raise ValueError(f"integrality must be True, False, or {variables} of them: one a variable")
    return np.broadcast_to(flags != 0, (variables,)).copy()


def whole_box(low: Floats, high: Floats, integer: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """Draw the bounds of integers in to whole numbers."""
    # Adding zero turns the -0.0 that rounding can give into 0.0.
    return np.where(integer, np.ceil(low) + 0.0, low), np.where(integer, np.floor(high) + 0.0, high)


def _place(name: str, rows: int, row: int, j: int) -> str:
    return f"{name}[{row}, {j}]" if rows > 1 else f"{name}[{j}]"


def check_box(low: Floats, high: Floats, integer: NDArray[np.bool_]) -> None:
    for block in blocks(*low.shape):
        lows, highs = low[block], high[block]
        with np.errstate(all="ignore"):
            faults = (
                (~(np.isfinite(lows) & np.isfinite(highs)), "give finite limits, however wide"),
                (lows > highs, "low is above high, so swap them"),
                (~np.isfinite(highs - lows), "its width overflows, so narrow it"),
                (np.greater(*whole_box(lows, highs, integer)), "widen it to hold a whole number"),
            )
        for wrong, cure in faults:
            if wrong.any():
                row, j = np.argwhere(wrong)[0]
                place = _place("bounds", len(low), block.start + row, j)
                raise ValueError(f"{place} is ({lows[row, j]}, {highs[row, j]}): {cure}")


def read_starts(x0: Any, low: Floats, high: Floats, rows: int | None) -> Floats:
    """Return (1 or rows, starts, variables). In a batch, a 2-D `x0` is one point a problem."""
    variables = low.shape[1]
    if x0 is None:
        return np.empty((1, 0, variables))
    starts = np.atleast_1d(
        real_array(x0 if hasattr(x0, "to_numpy") else getattr(x0, "x", x0), "x0", "[0.5, 1.0]")
    )
    if starts.shape[-1] != variables or starts.ndim > (2 if rows is None else 3):
        raise ValueError(f"x0 has the shape {starts.shape}; a point has {variables} variables")
    if starts.ndim < 3:
        starts = np.atleast_2d(starts)[None] if rows is None else np.atleast_2d(starts)[:, None]
    check_row_count("x0", len(starts), rows or 1)
    points, lows, highs = np.broadcast_arrays(starts, low[:, None], high[:, None])
    for block in blocks(len(points), points[0].size):
        outside = ~((lows[block] <= points[block]) & (points[block] <= highs[block]))
        if outside.any():
            row, k, j = np.argwhere(outside)[0] + (block.start, 0, 0)
            place = _place("x0", max(points.shape[:2]), row if len(points) > 1 else k, j)
            raise ValueError(
                f"{place} is {points[row, k, j]}, outside its bounds "
                f"({lows[row, k, j]}, {highs[row, k, j]}); move it, or widen them"
            )
    return starts


def read_target(target: Any, rows: int | None) -> Floats:
    if target is None:
        return np.full(1, np.nan)
    targets = np.atleast_1d(real_array(target, "target", "1e-6"))
    if targets.ndim > 1 or np.isnan(targets).any() or (rows is None and targets.size != 1):
        raise ValueError("target must be a number other than NaN (or, in a batch, one a problem)")
    check_row_count("target", len(targets), rows or 1)
    return targets


def read_count(value: Any, name: str) -> int:
    """A positive whole number, which may be written as 1e6."""
    whole = isinstance(value, numbers.Real) and math.isfinite(value) and value == math.floor(value)
    if isinstance(value, bool) or not whole or value < 1:
        raise ValueError(f"{name} must be a whole number from 1 up, not {value!r}")
    return min(int(value), _MOST_EVALS)


def read_amount(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) >= 0:
        raise ValueError(f"{name} must be a number from 0 up, not {value!r}")
    return float(value)


def is_executor(workers: Any) -> bool:
    return hasattr(workers, "submit")


def read_seed(seed: Any) -> int:
    """Return the int that replays the run."""
    if seed is None:
        return secrets.randbits(63)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(SEED_MASK))
    if not isinstance(seed, numbers.Integral):
        raise TypeError(f"seed must be an int, a NumPy Generator or None, not {seed!r}")
    if int(seed) < 0:
        raise ValueError(f"seed must not be negative: {seed}")
    if int(seed) > SEED_MASK:
        return int.from_bytes(hashlib.sha256(hex(int(seed)).encode()).digest()[:8]) & SEED_MASK
    return int(seed)


def read_value(value: Any) -> float:
    """What an objective returned, as a float: NaN if it is masked."""
    try:
        array = np.asarray(_gaps_as_nan(value))
    except ValueError:
        array = np.empty(0)
    if array.size == 1 and (array.dtype.kind in "biuf" or hasattr(array.item(), "__float__")):
        return float(array.item())
    raise ValueError(
        f"The objective must return one real number (a scalar), but returned {value!r:.200}. "
        "For several objectives use qcore.pareto. Sum residuals into one number, and pass "
        "constraints as constraints=."
    )
