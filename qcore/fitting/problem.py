"""The curves as the engine's problem, made ready a piece at a time."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.engine.problem.checks import Floats
from qcore.engine.problem.definition import Problem, read_problem
from qcore.engine.problem.tables import widened
from qcore.fitting.curves import Curves
from qcore.kernels._vectors import padded
from qcore.methods.general import least_squares
from qcore.methods.general.least_squares import curve
from qcore.methods.general.least_squares.preparation import prepare

Order = NDArray[np.int64]


def _order_of_points(curves: Curves) -> tuple[Order, bool]:
    """The order of the residuals, and whether neighbours in it are neighbours in x."""
    predictors, given = curves.predictors, np.arange(curves.points)
    if curves.own_x is not None or predictors is None:
        return given, True
    levels = np.array([np.unique(row).size for row in predictors])
    is_line = len(levels) == 1 or 4 * math.prod(sorted(levels.tolist())[:-1]) <= curves.points
    # With the coarsest predictor first, a grid or a family of series is read line by line.
    changes = np.count_nonzero(predictors[:, 1:] != predictors[:, :-1], axis=1)
    order = np.lexsort(predictors[np.lexsort((changes, levels))[::-1]])
    return given if (order[::-1] == given).all() else order, is_line


def range_of_x(curves: Curves) -> tuple[float, float]:
    x = curves.x if isinstance(curves.x, np.ndarray) else np.empty(0)
    finite = x.real[np.isfinite(x)]
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)


@dataclasses.dataclass(frozen=True, kw_only=True)
class FitProblem(Problem):
    """Its `data` are the user's tables. A piece has the method's data, and then any own x."""

    order: Order
    lacks_x: NDArray[np.bool_]
    facts: Floats  # those that are the same for all curves
    length: int  # of the residuals

    @property
    def loss(self) -> int:
        return int(self.facts[curve.LOSS])

    def take(self, which: NDArray[np.int64]) -> Problem:
        bare = Problem.take(dataclasses.replace(self, data=()), which)
        is_run = which[-1] - which[0] + 1 == which.size
        index = slice(which[0], which[-1] + 1) if is_run else which
        y, sigma, *own = map(np.asarray, self.data)
        sigma = sigma[:1] if sigma.strides[0] == 0 else sigma[index]
        with np.errstate(all="ignore"):
            data = self._prepare(y[index], sigma, *(table[index] for table in own))
        fields = {field.name: getattr(bare, field.name) for field in dataclasses.fields(Problem)}
        fields["data"] = data
        return Problem(**fields)

    def _prepare(self, y: Any, sigma: Any, x: Any = None, lengths: Any = None) -> tuple[Any, ...]:
        (rows, points), facts, lacks_x = y.shape, self.facts[None], self.lacks_x
        if x is not None:
            x, facts = widened(x, True), facts.repeat(rows, axis=0)
            predictors = x.reshape(rows, -1, points).real
            lacks_x = np.isnan(predictors).any(axis=1)
            facts[:, curve.X_LOW] = np.fmin.reduce(predictors, axis=(1, 2))
            facts[:, curve.X_HIGH] = np.fmax.reduce(predictors, axis=(1, 2))
            steps = np.diff(predictors[:, 0])
            facts[:, curve.IS_ORDERED] = ~((steps < 0).any(axis=1) & (steps > 0).any(axis=1))
            facts[:, curve.OWN_LENGTH] = x.shape[-1] if lengths is None else lengths
        if lacks_x.any():
            y = np.where(lacks_x, np.nan, y)
        if (np.diff(self.order) != 1).any():
            y, sigma = y.take(self.order, axis=1), sigma.take(self.order, axis=1)
        if self.length > padded(points):
            y = _side_by_side(np.where(np.isnan(y), complex(np.nan, np.nan), y))
            sigma = _side_by_side(sigma if sigma.dtype.kind == "c" else sigma * (1 + 1j))
        data = np.empty((rows, 2 * self.length + curve.FACTS))
        weights = np.divide(1.0, sigma, dtype=np.float64, order="C")
        prepare(data, widened(y, True), weights, facts, np.zeros((2, self.length)))  # type: ignore[arg-type]
        return (data,) if x is None else (data, x)

    def with_rows(self, which: NDArray[np.int64]) -> "FitProblem":
        """Only these curves."""
        low, high, starts = (
            a[which] if len(a) > 1 else a for a in (self.low, self.high, self.starts)
        )
        data = tuple(table[which] for table in self.data)
        return dataclasses.replace(
            self, rows=which.size, data=data, low=low, high=high, starts=starts
        )


def _side_by_side(values: NDArray[Any]) -> Floats:
    gap = np.full((len(values), -values.shape[1] % padded(1)), np.nan)
    return np.hstack([values.real, gap, values.imag])


def make_problem(
    curves: Curves, bounds: Floats, starts: Floats, loss: str, f_scale: float
) -> FitProblem:
    own = tuple(table for table in (curves.own_x, curves.lengths) if table is not None)
    residuals = least_squares.outputs_size(curves.length, curve.LOSSES.index(loss), 0)
    tables = (curves.y, curves.sigma, *own)
    plain = read_problem(None, bounds, batch=True, data=tables, residuals=residuals)
    order, is_ordered = _order_of_points(curves)
    facts, predictors = np.zeros(curve.FACTS), curves.predictors
    facts[[curve.IS_ORDERED, curve.LOSS]] = is_ordered, curve.LOSSES.index(loss)
    facts[[curve.LOSS_SCALE, curve.X_LOW, curve.X_HIGH]] = f_scale, *range_of_x(curves)
    fields = {field.name: getattr(plain, field.name) for field in dataclasses.fields(Problem)}
    fields |= {
        "starts": starts,
        "summary": least_squares.summary_size(plain.variables),
        "checks_indices": False,  # the model's own are checked, and the rest is ours
        "given": {
            "y": (curves.y,),
            "sigma": (curves.sigma,),
            "x": (curves.x,),
            "x_per_curve": own,
            "loss": (loss,),
            "f_scale": (float(f_scale),),
        },
    }
    lacks_x = np.zeros(1, bool) if predictors is None else np.isnan(predictors).any(axis=0)
    return FitProblem(**fields, order=order, lacks_x=lacks_x, facts=facts, length=curves.length)
