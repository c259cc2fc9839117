"""The fitted curves at any x, and how sure they are."""

import pickle
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.engine.problem.checks import Floats, blocks
from qcore.fitting.models.model import call_model

_FEW = 8  # curves: more are worth trying all at once
_PROBE = 1e-3  # standard errors: the step of a band's differences


class KeptModel:
    """A result's model. Pickling never fails for it, and nor does loading where it is unknown."""

    def __init__(self, function: Any, pickled: bytes | None = None) -> None:
        self._function, self._pickled = function, pickled

    def __reduce__(self) -> Any:
        try:
            return KeptModel, (None, self._pickled or pickle.dumps(self._function))
        except Exception:  # a lambda or a closure
            return KeptModel, (None,)

    def __deepcopy__(self, memo: Any) -> "KeptModel":
        return self

    def get(self) -> Any:
        try:
            return self._function or pickle.loads(self._pickled or b"")
        except Exception:
            raise ValueError(
                "This result was stored without its model, or the model cannot be imported here; "
                "pass it as model="
            ) from None


def predict_rows(model: Any, x: Any, params: Floats, has_own_x: bool) -> NDArray[Any]:
    """The model's values for each row of `params`; NaN for a row that has no fit."""
    model, rows = getattr(model, "py_func", model), np.flatnonzero(~np.isnan(params).any(axis=1))

    def one(row: int) -> NDArray[Any]:
        return call_model(model, x[row] if has_own_x else x, params[row])

    if rows.size:
        first = one(rows[0])
    else:
        first = np.zeros(np.shape(x)[has_own_x:][-1:])
    values = np.full((len(params), *first.shape), np.nan, np.promote_types(first.dtype, float))
    for block in blocks(rows.size, first.size):
        some = rows[block]
        if has_own_x or some.size <= _FEW or not _all_at_once(model, x, params, some, values):
            values[some] = [one(row) for row in some.tolist()]
    return values


def _all_at_once(model: Any, x: Any, params: Floats, rows: Any, values: NDArray[Any]) -> bool:
    """Most models broadcast over columns of parameters. Return whether this one has."""
    try:
        columns = params[rows].T.reshape(-1, rows.size, *[1] * (values.ndim - 1))
        together = call_model(model, x, columns.copy())
    except Exception:
        return False
    if together.shape != (rows.size, *values.shape[1:]):
        return False
    values[rows] = together
    checked = rows[[0, rows.size // 2, -1]]
    alone = [call_model(model, x, params[row]) for row in checked]
    return np.allclose(values[checked], alone, 1e-12, 0, equal_nan=True)


def deviation(model: Any, x: Any, params: Floats, cov: Floats, has_own_x: bool) -> NDArray[Any]:
    """The standard error of each value, and of a complex one that of each part.

    Differences are taken along the principal axes of the covariance, so that the effects of
    correlated parameters cancel in the model and not in a sum of large variances.
    """
    is_known = np.asarray(np.isfinite(cov).all(axis=(1, 2)))
    cov = np.where(is_known[:, None, None], cov, 0.0)
    stderr = np.sqrt(np.diagonal(cov, axis1=1, axis2=2))
    unit = np.where(stderr > 0, stderr, 1.0)
    variances, axes = np.linalg.eigh(cov / unit[:, :, None] / unit[:, None, :])
    steps = _PROBE * stderr[:, :, None] * axes * np.sqrt(variances.clip(0.0))[:, None, :]
    middle = predict_rows(model, x, params, has_own_x)
    total = np.zeros_like(middle)
    for step in np.moveaxis(steps, 2, 0):
        up, down = (predict_rows(model, x, params + s, has_own_x) - middle for s in (step, -step))
        # Past a bound the model may be undefined.
        change = np.where(np.isnan(up), down, np.where(np.isnan(down), up, 0.5 * (up - down)))
        total.reshape(len(total), -1).view(float)[...] += (
            change.reshape(len(total), -1).view(float) ** 2
        )
    parts = total.reshape(len(total), -1).view(float)
    parts[...] = np.where(is_known[:, None], np.sqrt(parts) / _PROBE, np.inf)
    return total
