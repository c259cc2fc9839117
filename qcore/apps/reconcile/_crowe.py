"""Reconciliation by matrix projection (Crowe, 1986), for a flowsheet.

It adjusts the flow of each component in place of its fraction, so the balances are linear. The
unmeasured flows are projected out of them, and what is left has a solution in closed form. That
treats a stream's component flows as if their errors were independent, though they share a flow
meter, so the result is not the least sum of squared adjustments.
"""

import numpy as np

from qcore.apps.reconcile._files.model import Model
from qcore.compiling.arrays import BoolVector, Matrix, Vector

_MOST_VARIABLES = 2000
_MOST_PASSES = 200
_SETTLED = 1e-10
_RANK = 1e-9


def check_model(model: Model) -> None:
    for entries, what in ((model.equations, "equations"), (model.correlations, "correlation")):
        if entries:
            raise model.error(what, f"the method crowe cannot use {what}; use the default method")
    if len(model.bounds) > _MOST_VARIABLES:
        cause = f"the method crowe takes at most {_MOST_VARIABLES:,} variables"
        raise model.error("", f"{cause}; use the default method")


def project(
    model: Model, readings: Vector, sigma: Vector, start: Vector, is_free: BoolVector
) -> tuple[Vector, int]:
    """Crowe's estimate of each variable, which knows no bounds, and the passes that it took.

    A split that the data leave free (`is_free` marks such variables) stays as in `start`.
    """
    shape = (len(model.streams), 1 + len(model.components))
    read, spread, now = (array.reshape(shape) for array in (readings, sigma, start.copy()))
    has_flow, is_read = np.isfinite(read[:, :1]), np.isfinite(readings)
    # Where a flow is unmeasured, what is adjusted is the component's flow less flow * reading.
    lacking, component = np.nonzero(~has_flow & np.isfinite(read))
    change = np.eye(readings.size)
    change[lacking * shape[1] + component, lacking * shape[1]] = read[lacking, component]
    target = np.nan_to_num(_amounts(read)).ravel()
    for passes in range(1, _MOST_PASSES + 1):  # noqa: B007
        flow = np.where(has_flow, read[:, :1], now[:, :1])
        deviation = np.hypot(flow * spread, read * np.where(has_flow, spread[:, :1], 0.0))
        deviation[:, 0] = spread[:, 0]
        matrix = _balances(model, now, is_free.reshape(shape)[:, 0]) @ change
        # The unmeasured part starts from the last pass, so what is unobservable stays put.
        point = np.where(is_read, target, np.linalg.solve(change, _amounts(now).ravel()))
        amounts = (change @ _close(matrix, point, deviation.ravel(), is_read)).reshape(shape)
        before, is_open = now.copy(), amounts[:, 0] != 0
        now[:, 0] = amounts[:, 0]
        now[is_open, 1:] = amounts[is_open, 1:] / amounts[is_open, :1]
        if (abs(now - before) <= _SETTLED * abs(before).max(axis=0)).all():
            break
    return now.ravel(), passes


def _amounts(table: Matrix) -> Matrix:
    """From each stream's flow and fractions, its flow and the flows of its components."""
    return np.column_stack([table[:, 0], table[:, :1] * table[:, 1:]])


def _balances(model: Model, now: Matrix, is_free: BoolVector) -> Matrix:
    """The balances of the amounts. Those of a splitter are linearised at `now`."""
    cells = np.eye(now.size).reshape(*now.shape, -1)
    place = {stream: index for index, stream in enumerate(model.streams)}
    rows = [cell[1:].sum(axis=0) - model.total * cell[0] for cell in cells if model.components]
    for name, unit in model.units.items():
        inlets, outlets = ([place[stream] for stream in side] for side in unit)
        rows.extend(cells[inlets].sum(axis=0) - cells[outlets].sum(axis=0))
        if name in model.splitters:
            whole = now[inlets, 0].sum()
            for outlet in outlets[1:] if whole else ():
                excess = cells[outlet] - now[outlet, 0] / whole * cells[inlets].sum(axis=0)
                mixed = now[inlets, 0] @ now[inlets, 1:] / whole
                alike = excess[1:] - np.outer(mixed, excess[0])
                rows.extend(excess if is_free[outlet] else alike[:-1])  # the sums give the last
    return np.array(rows)


def _close(matrix: Matrix, point: Vector, deviation: Vector, is_read: BoolVector) -> Vector:
    """The nearest point to `point`, in deviations, at which `matrix @ point` is zero."""
    from scipy.linalg import null_space, pinv

    measured, unmeasured = matrix[:, is_read] * deviation[is_read], matrix[:, ~is_read]
    projection = null_space(unmeasured.T, _RANK).T if unmeasured.size else np.eye(len(matrix))
    closed = point.copy()
    inverse = pinv(projection @ measured, atol=_RANK * abs(measured).max(initial=0))
    closed[is_read] -= deviation[is_read] * (inverse @ projection @ (matrix @ point))
    closed[~is_read] -= np.linalg.lstsq(unmeasured, matrix @ closed, _RANK)[0]
    return closed
