"""What the linearised balances say at a solution: observability, redundancy and uncertainty.

Gauss-Jordan elimination, unmeasured variables first (Madron, 1992), writes every variable in
terms of a few independent ones. A variable that depends on an unmeasured one is unobservable.
The table is dense, which is quickest for a small plant; `_covariance` serves a large one.
"""

import math

from qcore.apps.reconcile._balances import evaluate
from qcore.apps.reconcile._snapshot import Snapshot, objective, onto_bounds, scale_variables
from qcore.compiling.arrays import IntVector, Matrix, Vector, fill
from qcore.compiling.flags import compiled
from qcore.compiling.native import Record

# An entry is zero if the slopes' own errors could account for it. Units cannot affect that.
_ROUNDING = 1e-13  # relative, in the slopes of a linear equation
_INEXACTNESS = 1e-9  # relative, in slopes that depend on the solution
_GOLDEN = 0.6180339887498949
_ON_BOUND = 1e-8  # of a variable's scale
REDUNDANT = 1e-10  # the least share of a meter's weight that counts as a check by others


class Analysis(Record):
    point: Vector
    slope: Vector  # of each entry of the Jacobian
    slope_wobble: Vector
    table: Matrix  # equations by variables
    wobble: Matrix  # how the table responds to one irregular set of such errors
    row_of: IntVector  # the equation that gives a variable, or -1 if it is independent
    is_used: IntVector
    nonzero: IntVector
    independent: IntVector  # the measured ones
    independents: int
    normal: Vector  # a square matrix: the inverse covariance of those, then its Cholesky factor
    basis: Vector
    weighted: Vector


@compiled
def linearise(snapshot: Snapshot, x: Vector, point: Vector, slope: Vector, wobble: Vector) -> None:
    """Fill each entry's scaled slope, and one irregular error of the size that it may have."""
    balances = snapshot.balances
    evaluate(balances, x)
    scale_variables(snapshot, x)
    # A shut stream must tell exactly nothing about its composition.
    onto_bounds(snapshot, x, point, _ON_BOUND)
    evaluate(balances, point)
    for entry in range(balances.row.size):
        if not abs(balances.jacobian[entry]) < math.inf:
            evaluate(balances, x)
            break
    fill(slope, 0.0)
    fill(wobble, 0.0)
    for entry in range(balances.row.size):
        i, j = balances.row[entry], balances.column[entry]
        value = balances.jacobian[entry] * snapshot.scale[j] / snapshot.equation_scale[i]
        error = _ROUNDING * abs(value)
        if not balances.is_linear[i]:
            error = max(_INEXACTNESS * abs(value), _ROUNDING)
        if error < abs(value) < math.inf:
            slope[entry] = value
            irregular = 2.0 * (entry * entry * _GOLDEN % 1.0) - 1.0
            wobble[entry] = error * (irregular + math.copysign(0.5, irregular))


@compiled
def _pivot(analysis: Analysis, row: int, column: int) -> None:
    table, wobble, count = analysis.table, analysis.wobble, 0
    analysis.row_of[column], analysis.is_used[row] = row, 1
    for j in range(table.shape[1]):
        if j != column and (table[row, j] != 0.0 or wobble[row, j] != 0.0):
            analysis.nonzero[count] = j
            count += 1
    for i in range(table.shape[0]):
        if i == row or (table[i, column] == 0.0 and wobble[i, column] == 0.0):
            continue
        factor = table[i, column] / table[row, column]
        factor_wobble = (wobble[i, column] - factor * wobble[row, column]) / table[row, column]
        table[i, column] = wobble[i, column] = 0.0
        for k in range(count):
            j = analysis.nonzero[k]
            value = table[i, j] - factor * table[row, j]
            wobble[i, j] -= factor * wobble[row, j] + factor_wobble * table[row, j]
            doubt = max(abs(wobble[i, j]), _ROUNDING * abs(table[i, j]))
            table[i, j] = value if abs(value) > doubt else 0.0


@compiled
def _eliminate(analysis: Analysis, snapshot: Snapshot) -> None:
    table, balances = analysis.table, snapshot.balances
    fill(table, 0.0)
    fill(analysis.wobble, 0.0)
    for entry in range(balances.row.size):
        i, j = balances.row[entry], balances.column[entry]
        table[i, j], analysis.wobble[i, j] = analysis.slope[entry], analysis.slope_wobble[entry]
    fill(analysis.row_of, -1)
    fill(analysis.is_used, 0)
    for j in range(table.shape[1]):
        if snapshot.precision[j] == 0.0:
            largest, row = 0.0, -1
            for i in range(table.shape[0]):
                if not analysis.is_used[i] and abs(table[i, j]) > largest:
                    largest, row = abs(table[i, j]), i
            if row >= 0:
                _pivot(analysis, row, j)
    for i in range(table.shape[0]):
        if not analysis.is_used[i]:
            largest, column = 0.0, -1
            for j in range(table.shape[1]):
                if abs(table[i, j]) > largest:
                    largest, column = abs(table[i, j]), j
            if column >= 0:
                _pivot(analysis, i, column)
    analysis.independents = 0
    for j in range(table.shape[1]):
        if analysis.row_of[j] < 0 and snapshot.precision[j] > 0.0 and snapshot.scale[j] > 0.0:
            analysis.independent[analysis.independents] = j
            analysis.independents += 1


@compiled
def _add_basis(analysis: Analysis, variable: int, factor: float, into: Vector) -> None:
    """Add a multiple of how a variable moves with each independent one."""
    row = analysis.row_of[variable]
    if row >= 0:
        factor /= -analysis.table[row, variable]
    for k in range(analysis.independents):
        if row >= 0:
            into[k] += factor * analysis.table[row, analysis.independent[k]]
        elif analysis.independent[k] == variable:
            into[k] += factor


@compiled
def _weigh(analysis: Analysis, snapshot: Snapshot, j: int) -> float:
    """Fill `basis` and `weighted` with row j of Z and of WZ, and return W[j, j]."""
    own = 0.0
    fill(analysis.basis, 0.0)
    fill(analysis.weighted, 0.0)
    _add_basis(analysis, j, snapshot.scale[j], analysis.basis)
    for a in range(snapshot.weight_start[j], snapshot.weight_start[j + 1]):
        other = snapshot.weight_column[a]
        weight = snapshot.weight[a] * snapshot.precision[j] * snapshot.precision[other]
        if weight != 0.0:
            _add_basis(analysis, other, weight * snapshot.scale[other], analysis.weighted)
        own = weight if other == j else own
    return own


@compiled
def _subtract(target: Vector, at: int, factor: float, source: Vector, start: int, n: int) -> None:
    if factor != 0.0:
        into, origin = target[at : at + n], source[start : start + n]
        for k in range(n):
            into[k] -= factor * origin[k]


@compiled
def _factorise_normal(analysis: Analysis, snapshot: Snapshot) -> None:
    """Form Z'WZ and replace its upper triangle by its Cholesky factor."""
    normal, n = analysis.normal, analysis.independents
    fill(normal[: n * n], 0.0)
    for j in range(analysis.point.size):
        if _weigh(analysis, snapshot, j) > 0.0:
            for k in range(n):
                _subtract(normal, k * n + k, -analysis.basis[k], analysis.weighted, k, n - k)
    for k in range(n):
        root = math.sqrt(normal[k * n + k])
        for other in range(k, n):
            normal[k * n + other] /= root
        for other in range(k + 1, n):
            at = k * n + other
            _subtract(normal, other * n + other, normal[at], normal, at, n - other)


@compiled
def _variance(analysis: Analysis, row: Vector) -> float:
    """row (Z'WZ)^-1 row'. It overwrites the row."""
    total, n = 0.0, analysis.independents
    for k in range(n):
        if row[k] != 0.0:
            part = row[k] / analysis.normal[k * n + k]
            total += part * part
            _subtract(row, k + 1, part, analysis.normal, k * n + k + 1, n - k - 1)
    return total


@compiled
def _is_observable(analysis: Analysis, snapshot: Snapshot, j: int) -> bool:
    row = analysis.row_of[j]
    if snapshot.precision[j] > 0.0 or snapshot.scale[j] == 0.0:
        return True
    if row < 0:
        return False
    for other in range(analysis.point.size):
        if analysis.table[row, other] != 0.0 and other != j and snapshot.precision[other] == 0.0:
            return False
    return True


@compiled
def analyse(analysis: Analysis, snapshot: Snapshot, x: Vector, sigma: Vector, gain: Vector) -> int:
    """Return the degrees of freedom, and fill `sigma` (NaN if unobservable) and `gain`.

    `gain` is what the objective would fall by without each meter: the square of its
    measurement test (Tamhane, 1982). It is exact for linear balances that touch no bound.
    """
    linearise(snapshot, x, analysis.point, analysis.slope, analysis.slope_wobble)
    _eliminate(analysis, snapshot)
    _factorise_normal(analysis, snapshot)
    objective(snapshot, x)
    meters = 0
    for j in range(x.size):
        weight = _weigh(analysis, snapshot, j)
        sigma[j], gain[j] = math.sqrt(_variance(analysis, analysis.basis)), 0.0
        if weight > 0.0:
            meters += 1
            redundant = weight - _variance(analysis, analysis.weighted)
            # Only a bound can adjust a meter that nothing else checks.
            checked = redundant if redundant > REDUNDANT * weight else weight
            gain[j] = snapshot.gradient[j] ** 2 / checked
        elif sigma[j] > 1e3 * (snapshot.high[j] - snapshot.low[j]):
            sigma[j] = math.nan
        if not _is_observable(analysis, snapshot, j):
            sigma[j] = math.nan
    return meters - analysis.independents
