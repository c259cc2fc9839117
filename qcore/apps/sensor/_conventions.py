"""A regressor's base class, which is scikit-learn's where that is installed, and its inputs."""

import inspect
import numbers
import sys
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from qcore.compiling.arrays import Matrix, Vector
from qcore.tables import did_you_mean, match_name
from qcore.tables.frames import column_labels, in_order_of, row_labels


class _Parameters:
    """Without scikit-learn: the constructor's arguments, stored untouched under their names."""

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        parameters = inspect.signature(cls).parameters
        return {name: parameter.default for name, parameter in parameters.items()}

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._defaults()}

    def set_params(self, **params: Any) -> Self:
        known = self._defaults()
        for name in params:
            if name not in known:
                raise ValueError(
                    f"Invalid parameter {name!r} for {type(self).__name__}."
                    f"{did_you_mean(name, known)} Choose from: {', '.join(known)}."
                )
        for name, value in params.items():
            setattr(self, name, value)
        return self

    def __repr__(self) -> str:
        changed = [
            f"{name}={getattr(self, name)!r}"
            for name, default in self._defaults().items()
            if repr(getattr(self, name)) != repr(default)
        ]
        return f"{type(self).__name__}({', '.join(changed)})"


def _base_class() -> type:
    try:
        from sklearn.base import BaseEstimator, RegressorMixin
    except ImportError:
        return _Parameters
    return type("Regressor", (RegressorMixin, BaseEstimator), {"__module__": __name__})


if TYPE_CHECKING:
    Regressor = _Parameters
else:
    Regressor = _base_class()


def sklearn_class(name: str, otherwise: type[Exception]) -> Any:
    """scikit-learn's exception or warning, for a program that has it and may be catching it."""
    return getattr(sys.modules.get("sklearn.exceptions"), name, otherwise)


def check_count(name: str, value: Any, least: int, most: int) -> int:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not least <= value <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
    return int(value)


def column_names(X: Any) -> tuple[str, ...]:
    """The labels of the columns as text; none if they only count from 0, as pandas' own do."""
    labels = column_labels(X) or []
    if labels == list(range(len(labels))):
        return ()
    if len(set(names := tuple(map(str, labels)))) < len(names):
        raise ValueError("two columns of X have the same name; rename one")
    return names


def as_inputs(X: Any, names: Sequence[str] = ()) -> Matrix:
    """A float64 matrix. Of labelled data it takes the columns called `names`, in that order."""
    labels = column_labels(X) or []
    present = dict(zip(map(str, labels), labels, strict=True))
    if names and column_names(X):
        found = [match_name(name, present) for name in names]
        for name in (name for name, match in zip(names, found, strict=True) if match is None):
            raise ValueError(f"X lacks the input {name!r}.{did_you_mean(name, present)}")
        labels = [present[match] for match in found if match is not None]
    if labels:
        rows = row_labels(X[labels[0]])
        inputs = np.column_stack([_as_floats(in_order_of(X[k], rows), "X") for k in labels])
    else:
        inputs = _as_floats(X, "X")
    if inputs.ndim != 2:
        raise ValueError(
            f"X must have one row a time and one column an input, but its shape is {inputs.shape}. "
            "Reshape your data with X.reshape(-1, 1) for one input, or X.reshape(1, -1) for one row"
        )
    if inputs.size == 0:
        what = "feature" if len(inputs) else "sample"
        raise ValueError(
            f"X has 0 {what}(s) (shape={inputs.shape}) while a minimum of 1 is required."
        )
    return inputs


def as_targets(y: Any, rows: int) -> Vector:
    if y is None:
        raise ValueError("SoftSensor requires y to be passed, but the target y is None")
    targets = _as_floats(y, "y")
    if targets.shape == (rows, 1):
        message = "A column-vector y was passed when a 1d array was expected; use y.ravel()"
        warnings.warn(message, sklearn_class("DataConversionWarning", UserWarning), stacklevel=3)
        targets = targets.ravel()
    if targets.shape != (rows,):
        raise ValueError(
            f"y must have one value for each of the {rows} rows of X, but its shape is "
            f"{targets.shape}; for several targets, train a sensor for each"
        )
    return targets


def as_weights(sample_weight: Any, rows: int) -> Vector:
    if sample_weight is None:
        return np.ones(rows)
    weights = _as_floats(sample_weight, "sample_weight")
    weights = np.full(rows, weights) if weights.ndim == 0 else weights
    if weights.shape != (rows,):
        raise ValueError(
            f"sample_weight must have one value for each of the {rows} rows of X, but its shape "
            f"is {weights.shape}"
        )
    if not (weights >= 0).all() or not weights.any():
        raise ValueError("each sample_weight must be a number, 0 or more, and not all of them zero")
    return weights


def _as_floats(data: Any, name: str) -> Matrix:
    if hasattr(data, "toarray"):
        raise TypeError(f"sparse data are not supported; pass {name}.toarray()")
    if hasattr(data, "isna") and data.isna().to_numpy().any():
        data = data.astype("float64")  # pandas' own missing value does not convert otherwise
    if isinstance(data, list | tuple) and any(map(np.ma.isMaskedArray, data)):
        data = np.ma.stack(data)
    if np.ma.isMaskedArray(data) and data.dtype.kind != "c":
        data = np.where(np.ma.getmaskarray(data), np.nan, data.data)
    values = np.asarray(data)
    if values.dtype.kind in "mM":
        raise ValueError(f"{name} must hold only numbers, and has times; leave those out")
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported in {name}")
    try:
        values = np.array(values, dtype=np.float64, order="C")
    except ValueError as error:
        raise ValueError(f"{name} must hold only numbers: {error}") from None
    if np.isinf(values).any():
        row = np.argwhere(np.isinf(np.atleast_1d(values)))[0, 0]
        raise ValueError(f"{name} has infinity in row {row}; use NaN for a missing value")
    return values
