"""One set of readings on a model: its objective, and the scales that make units irrelevant."""

import math

from qcore.apps.reconcile._balances import Balances
from qcore.compiling.arrays import IntVector, Vector, copy, fill
from qcore.compiling.flags import compiled
from qcore.compiling.native import Record


class Snapshot(Record):
    balances: Balances
    low: Vector
    high: Vector
    fixed_sigma: Vector  # these three are those of `Accuracy`
    share: Vector
    zero: Vector
    sigma: Vector
    # The inverse of the correlation matrix by rows, dense within each group of correlated meters.
    weight_start: IntVector
    weight_column: IntVector
    all_weights: Vector
    weight: Vector  # the same, for just the meters that have a reading
    reading: Vector
    precision: Vector  # 1 / sigma, or 0 where there is no reading
    gradient: Vector  # of half the objective
    scale: Vector  # of each variable: a change that matters about as much as one sigma
    equation_scale: Vector
    proposed_scale: Vector


@compiled
def load(snapshot: Snapshot, readings: Vector) -> None:
    """Take these readings; NaN marks a variable without one."""
    start, column, weight = snapshot.weight_start, snapshot.weight_column, snapshot.weight
    copy(weight, snapshot.all_weights)
    for j in range(readings.size):
        if not math.isnan(readings[j]):
            relative = snapshot.share[j] * abs(readings[j] - snapshot.zero[j])
            snapshot.sigma[j] = relative if relative > 1e-100 else snapshot.fixed_sigma[j]
            snapshot.reading[j], snapshot.precision[j] = readings[j], 1.0 / snapshot.sigma[j]
            continue
        snapshot.reading[j] = snapshot.precision[j] = 0.0
        # Leaving a meter out of a covariance takes the Schur complement of its inverse.
        own = 0
        while column[start[j] + own] != j:
            own += 1
        for a in range(start[j], start[j + 1]):
            if column[a] != j:
                other = start[column[a]]
                share = weight[other + own] / weight[start[j] + own]
                for b in range(start[j + 1] - start[j]):
                    weight[other + b] -= share * weight[start[j] + b]
        for a in range(start[j], start[j + 1]):
            weight[a] = 0.0


@compiled
def objective(snapshot: Snapshot, x: Vector) -> float:
    """The weighted sum of squared adjustments. It also fills `gradient`."""
    total, reading, precision = 0.0, snapshot.reading, snapshot.precision
    for j in range(x.size):
        pull = 0.0
        for a in range(snapshot.weight_start[j], snapshot.weight_start[j + 1]):
            other = snapshot.weight_column[a]
            pull += snapshot.weight[a] * (x[other] - reading[other]) * precision[other]
        snapshot.gradient[j] = pull * precision[j]
        total += snapshot.gradient[j] * (x[j] - reading[j])
    return total


@compiled
def scale_equations(snapshot: Snapshot) -> None:
    """An equation's scale is the most that a scaled step of one variable changes it."""
    balances, scales = snapshot.balances, snapshot.equation_scale
    fill(scales, 0.0)
    for entry in range(balances.row.size):
        effect = abs(balances.jacobian[entry]) * snapshot.scale[balances.column[entry]]
        if scales[balances.row[entry]] < effect < math.inf:
            scales[balances.row[entry]] = effect


@compiled
def scale_variables(snapshot: Snapshot, x: Vector) -> None:
    """Spread the meters' sigmas through the equations to the unmeasured variables."""
    balances, scale, proposed = snapshot.balances, snapshot.scale, snapshot.proposed_scale
    low, high = snapshot.low, snapshot.high
    for j in range(x.size):
        scale[j] = min(snapshot.sigma[j], high[j] - low[j]) if snapshot.precision[j] else 0.0
    spreading = True
    while spreading:
        scale_equations(snapshot)
        fill(proposed, math.inf)
        for entry in range(balances.row.size):
            j = balances.column[entry]
            if scale[j] == 0.0:
                step = snapshot.equation_scale[balances.row[entry]] / abs(balances.jacobian[entry])
                if 0.0 < step < proposed[j]:
                    proposed[j] = step
        spreading = False
        for j in range(x.size):
            if proposed[j] < math.inf and high[j] > low[j]:
                scale[j] = min(max(proposed[j], 1e-3 * abs(x[j])), 0.1 * (high[j] - low[j]))
                spreading = True
    for j in range(x.size):
        if scale[j] == 0.0:
            scale[j] = min(0.01 * abs(x[j]) if x[j] else 1.0, 0.1 * (high[j] - low[j]))
    scale_equations(snapshot)


@compiled
def imbalance(snapshot: Snapshot, x: Vector, shares: Vector) -> float:
    """Fill `shares` with each residual relative to what its equation carries; return the worst."""
    balances, worst = snapshot.balances, 0.0
    fill(shares, 0.0)
    for entry in range(balances.row.size):
        carried = abs(balances.jacobian[entry] * x[balances.column[entry]])
        if shares[balances.row[entry]] < carried < math.inf:
            shares[balances.row[entry]] = carried
    for i in range(shares.size):
        carried = max(max(shares[i], 0.5 * balances.turnover[i]), 0.01 * snapshot.equation_scale[i])
        share = abs(balances.residual[i]) / carried if balances.residual[i] else 0.0
        shares[i] = math.inf if math.isnan(share) else share
        worst = max(worst, shares[i])
    return worst


@compiled
def onto_bounds(snapshot: Snapshot, x: Vector, moved: Vector, reach: float) -> None:
    """Copy `x`, putting on its bound whatever is within this share of its scale from one."""
    for j in range(x.size):
        moved[j] = x[j]
        if x[j] - snapshot.low[j] < reach * snapshot.scale[j]:
            moved[j] = snapshot.low[j]
        elif snapshot.high[j] - x[j] < reach * snapshot.scale[j]:
            moved[j] = snapshot.high[j]
