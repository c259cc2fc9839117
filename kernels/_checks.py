"""What a public kernel refuses when Python calls it: compiled code would read or write wildly."""

import numbers
from typing import Any, cast

import numpy as np

from qcore.compiling.flags import F, kernel


def unchecked(checked: F) -> F:
    """A public kernel for a method's own arrays. The checks would run on one thread alone."""
    return cast(F, kernel(cast(Any, checked).py_func))


def check_array(
    name: str,
    array: Any,
    dtype: type = np.float64,
    *,
    shape: tuple[int, ...] | None = None,
    ndim: int | None = None,
) -> None:
    wanted = np.dtype(dtype)
    if not isinstance(array, np.ndarray) or isinstance(array, np.ma.MaskedArray):
        raise TypeError(f"{name} must be a NumPy array of {wanted}, not {type(array).__name__}")
    if array.dtype != wanted:
        raise TypeError(f"{name} must have dtype {wanted}, not {array.dtype}: use astype")
    if ndim is not None and array.ndim != ndim:
        raise ValueError(f"{name} must have the shape (individuals, genes), not {array.shape}")
    if shape is not None and array.shape != shape:
        raise ValueError(f"{name} must have the shape {shape}, not {array.shape}")
    if not (array.flags.c_contiguous and array.flags.aligned):
        raise ValueError(f"{name} must be C-contiguous and aligned: pass a copy")


def check_written(name: str, array: Any, *others: Any) -> None:
    if not array.flags.writeable:
        raise ValueError(f"{name} is read-only, and the kernel writes to it: pass a copy")
    if any(np.may_share_memory(array, other) for other in others):
        raise ValueError(f"{name} shares memory with another argument: pass a separate array")


def check_box(low: Any, high: Any, genes: int) -> None:
    check_array("low", low, shape=(genes,))
    check_array("high", high, shape=(genes,))
    if not ((low <= high).all() and np.isfinite(low).all() and np.isfinite(high).all()):
        raise ValueError("low and high must be finite, with low <= high for every gene")


def check_bases(name: str, bases: Any) -> None:
    check_array(name, bases, np.uint8, ndim=2)
    if bases.size and (largest := bases.max()) > 3:
        raise ValueError(f"{name} must hold only the bases 0, 1, 2 and 3, not {largest}")


def as_share(name: str, value: Any, most: float = 1.0) -> float:
    if not (isinstance(value, numbers.Real) and 0.0 <= float(value) <= most):
        raise ValueError(f"{name} must be a number from 0 to {most:g}, not {value!r}")
    return float(value)


def as_key(key: Any) -> int:
    """The last 64 bits of any whole number."""
    if not isinstance(key, numbers.Integral):
        raise TypeError(f"key must be a whole number, new for each call, not {key!r}")
    return (int(key) + 2**63) % 2**64 - 2**63
