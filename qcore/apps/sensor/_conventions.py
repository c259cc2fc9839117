"""What scikit-learn expects of a regressor, without importing it."""

import inspect
import sys
import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from qcore.compiling.arrays import Matrix, Vector
from qcore.spelling import did_you_mean, match_name


class Regressor:
    """Parameters are the constructor's arguments, stored untouched under their own names."""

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

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, RegressorTags, Tags, TargetTags

        return Tags(
            estimator_type="regressor",
            target_tags=TargetTags(required=True),
            regressor_tags=RegressorTags(),
            input_tags=InputTags(allow_nan=True),
        )


def sklearn_class(name: str, otherwise: type[Exception]) -> Any:
    """scikit-learn's exception or warning, for a program that has it and may be catching it."""
    return getattr(sys.modules.get("sklearn.exceptions"), name, otherwise)


def column_names(X: Any) -> tuple[str, ...]:
    names = tuple(getattr(X, "columns", ()))
    return names if all(isinstance(name, str) for name in names) else ()


def as_inputs(X: Any, names: Sequence[str] = ()) -> Matrix:
    """A float64 matrix. Of a data frame it takes the columns called `names`, in that order."""
    if names and (present := column_names(X)):
        for name in names:
            if match_name(name, present) is None:
                raise ValueError(f"X lacks the input {name!r}.{did_you_mean(name, present)}")
        X = X[[match_name(name, present) for name in names]]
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


def _as_floats(data: Any, name: str) -> Matrix:
    if hasattr(data, "toarray"):
        raise TypeError(f"sparse data are not supported; pass {name}.toarray()")
    if hasattr(data, "isna") and data.isna().to_numpy().any():
        data = data.astype("float64")  # pandas' own missing value does not convert otherwise
    values = np.asarray(data)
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
