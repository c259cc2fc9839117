"""What `fit` returns."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.engine.printing import first_rows, labelled
from qcore.engine.problem.checks import Floats
from qcore.engine.status import Status, describe
from qcore.fitting.curves import as_given_to_model
from qcore.fitting.prediction import KeptModel, deviation, predict_rows

_PER_CURVE = ("rss", "cost", "dof", "nfev", "success", "status")
_CRITERIA = ("aic", "bic")  # a result that an early release stored has neither
_ARRAYS = ("params", "stderr", "cov", "at_bound", *_PER_CURVE, *_CRITERIA)
_MESSAGES = {
    Status.CONVERGED: "The fit converged. To search harder for a better one, raise effort.",
    Status.MAX_EVALS: "The evaluations ran out before the search was sure; raise max_evals.",
    Status.NOT_FINITE: (
        "There is no fit: the curve has no points, or an infinite one, or the model was NaN or "
        "infinite wherever it was tried. Check the data, narrow the bounds, or give p0."
    ),
    Status.RAISED: "The model raised an exception; fit this curve alone to see it.",
}


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitResult:
    """Arrays with the leading shape of `y`; for one curve, plain numbers in place of 0-d arrays.

    `result[i, j]` is the result of those curves, and `result["rss"]` is `result.rss`.

    Attributes
    ----------
    names
        The names of the p parameters, from the model's signature.
    params, stderr
        The fitted values and their standard errors, `(..., p)`. An error is infinite where the data
        do not determine the parameter, and 0 if it is pinned.
    cov
        The covariance of the parameters, `(..., p, p)`.
    at_bound
        Which parameters lie on a bound, `(..., p)`. It is false for a pinned one.
    rss, cost
        The sum of the squares of (model - y) / sigma, and what was minimised: `rss`, a robust loss,
        or the deviance of counts.
    dof
        The degrees of freedom: the points that are present, less the parameters they determine.
    aic, bic
        Akaike's and Schwarz's criteria. Of two models of the same data, the lower is the better.
        `bic` charges more for each parameter.
    nfev, success, status, message, seed, ran_as
        As in `qcore.BatchResult`.
    miss_rate
        With `learn`, the upper 95 % bound on the share of curves that the full search would better.
    """

    names: tuple[str, ...]
    params: Floats
    stderr: Floats
    cov: Floats
    at_bound: NDArray[np.bool_]
    rss: Any
    cost: Any
    dof: Any
    nfev: Any
    success: Any
    status: Any
    seed: int
    aic: Any = None
    bic: Any = None
    miss_rate: float | None = None
    ran_as: str | None = None
    _model: KeptModel | None = None
    # Of the variance of a point: infinite if that was given, and None if each curve has its `dof`.
    _freedom: float | None = None

    @property
    def message(self) -> Any:
        table = np.array([_MESSAGES.get(s) or describe(s, True) for s in Status], object)
        return table[np.asarray(self.status, np.intp)]

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            if key not in (*_ARRAYS, "names", "seed", "message", "miss_rate", "ran_as"):
                raise KeyError(key)
            return getattr(self, key)
        if np.ndim(self.rss) == 0:
            raise TypeError("This is the fit of one curve: read result.params and result.cov")
        leading = key if isinstance(key, tuple) else (key,)
        arrays = {name: getattr(self, name)[leading] for name in self._per_curve()}
        for name, axes in (("params", 1), ("stderr", 1), ("at_bound", 1), ("cov", 2)):
            arrays[name] = getattr(self, name)[leading + (slice(None),) * axes]
        return dataclasses.replace(self, **as_fields(arrays))

    def _per_curve(self) -> tuple[str, ...]:
        return _PER_CURVE if self.aic is None else _PER_CURVE + _CRITERIA

    def _inputs(self, x: Any, x_per_curve: bool, model: Any) -> tuple[Any, Any, Floats]:
        x, shape = as_given_to_model(x), np.shape(self.rss)
        if x_per_curve:
            if np.shape(x)[: len(shape)] != shape:
                raise ValueError(f"With x_per_curve, the shape of x must begin with {shape}")
            x = x.reshape(-1, *x.shape[len(shape) :])
        model = model or (self._model or KeptModel(None)).get()
        return model, x, self.params.reshape(-1, len(self.names))

    def predict(self, x: Any, *, x_per_curve: bool = False, model: Any = None) -> Any:
        """The fitted model at `x`, for each curve; NaN for a curve with no fit.

        With `x_per_curve`, `x` has the leading shape of the curves. `model` is needed only by a
        result that was pickled with a model that pickle cannot store, such as a lambda.

        >>> import qcore
        >>> line = qcore.fit(lambda x, a, b: a * x + b, [0, 1, 2], [1, 3, 5], [(0, 9)] * 2)
        >>> line.predict([10, 20]).round(6)
        array([21., 41.])
        """
        values = predict_rows(*self._inputs(x, x_per_curve, model), x_per_curve)
        return values.reshape(np.shape(self.rss) + values.shape[1:])[()]

    def band(
        self, x: Any, level: float = 0.95, *, x_per_curve: bool = False, model: Any = None
    ) -> tuple[Any, Any]:
        """The lower and the upper edge of the confidence band of the fitted model at `x`.

        At each x, it holds the true model's value with the probability `level`. It is infinite for
        a curve with an undetermined parameter, and for complex data it bounds each part. The other
        arguments are as for `predict`.

        >>> import qcore
        >>> line = qcore.fit(lambda x, a, b: a * x + b, [0, 1, 2, 3], [1, 3, 6, 7], [(0, 9)] * 2)
        >>> [edge.round(1) for edge in line.band([1.5])]
        [array([3.]), array([5.5])]
        """
        from scipy import special

        if not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level!r}")
        model, x, params = self._inputs(x, x_per_curve, model)
        middle = predict_rows(model, x, params, x_per_curve)
        cov = self.cov.reshape(-1, *self.cov.shape[-2:])
        reach = deviation(model, x, params, cov, x_per_curve)
        freedom = np.ravel(self.dof if self._freedom is None else self._freedom).clip(1, 1e15)
        reach.reshape(len(reach), -1).view(float)[...] *= special.stdtrit(freedom, 0.5 + level / 2)[
            :, None
        ]
        shape = np.shape(self.rss) + middle.shape[1:]
        return (middle - reach).reshape(shape)[()], (middle + reach).reshape(shape)[()]

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each curve, indexed by its place in `y`."""
        import pandas

        columns: dict[str, Any] = {}
        for j, name in enumerate(self.names):
            label = f"{name}_value" if name in self._per_curve() else name
            columns[label] = self.params[..., j].ravel()
            columns[f"{name}_stderr"] = self.stderr[..., j].ravel()
        columns |= {name: np.ravel(getattr(self, name)) for name in self._per_curve()}
        codes = columns["status"].astype(np.int8)
        columns["status"] = pandas.Categorical.from_codes(codes, [s.name for s in Status])
        shape = np.shape(self.rss)
        index = pandas.MultiIndex.from_product([*map(range, shape)]) if len(shape) > 1 else None
        return pandas.DataFrame(columns, index=index)

    def __repr__(self) -> str:
        if np.ndim(self.rss):
            counts = np.bincount(self.status.ravel(), minlength=len(Status))
            reasons = ", ".join(f"{counts[s]:,} {s.name}" for s in Status if counts[s])
            reasons += "" if self.miss_rate is None else f"; miss_rate {self.miss_rate:.2%}"
            values = dict(zip(self.names, self.params.reshape(-1, len(self.names)).T, strict=True))
            head = first_rows(values, {"rss": self.rss.ravel(), "success": self.success.ravel()})
            return (
                f"FitResult({self.rss.size:,} curves of shape {self.rss.shape}, parameters "
                f"{', '.join(self.names)}; {self.success.sum():,} succeeded: {reasons})\n{head}"
            )
        rows = zip(self.names, self.params, self.stderr, self.at_bound, strict=True)
        lines = [f"{n:>8}: {v:.8g} +/- {e:.3g}{' (at a bound)' * int(b)}" for n, v, e, b in rows]
        return "\n".join([*lines, labelled({"rss": f"{self.rss:.8g}", "message": self.message})])


def as_fields(arrays: dict[str, Any]) -> dict[str, Any]:
    """One curve has plain numbers."""
    if np.ndim(arrays["rss"]) == 0:
        arrays |= {name: array.item() for name, array in arrays.items() if array.ndim == 0}
        arrays["status"] = Status(arrays["status"])
    return arrays
