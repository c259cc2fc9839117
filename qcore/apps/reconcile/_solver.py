"""The compiled solver and analysis of one model, over any number of rows of readings."""

import enum
import functools
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from qcore.apps.reconcile._analysis import Analysis, analyse
from qcore.apps.reconcile._balances import BalanceWriter, evaluate, products
from qcore.apps.reconcile._covariance import Covariance
from qcore.apps.reconcile._newton import Newton, descend
from qcore.apps.reconcile._snapshot import Snapshot, imbalance, load, objective, onto_bounds
from qcore.apps.reconcile._sparse_lu import lay_out
from qcore.compiling.arrays import IntVector, Matrix, Vector, copy
from qcore.compiling.flags import compiled
from qcore.compiling.native import Blueprint, Record
from qcore.compiling.threads import default_threads

R = TypeVar("R", bound=Record)

CLOSED = 1e-9
"""The largest imbalance of a solution, as a share of what an equation carries."""

_ENTRIES_PER_CHUNK = 50_000  # about a tenth of a second, so that Ctrl-C is heard
_MOST_DENSE = 500  # variables, up to which the dense analysis is the quicker


class Task(enum.IntEnum):
    SOLVE = 0
    RESOLVE = 1  # from the solution of a problem that is much the same
    CLOSE = 2  # only move onto the balances
    SETTLE = 3  # the same from a first guess, which may be far from them


class Solutions(NamedTuple):
    x: Matrix
    objective: Vector
    imbalance: Vector

    def take(self, rows: ArrayLike) -> "Solutions":
        return Solutions(*(np.take(array, np.asarray(rows), axis=0) for array in self))

    def put(self, rows: ArrayLike, others: "Solutions") -> None:
        for array, other in zip(self, others, strict=True):
            array[np.asarray(rows)] = other

    def keep_better(self, rows: IntVector, others: "Solutions") -> bool:
        """Take those of `others` that reach a lower minimum for their rows; say if any did."""
        to_beat = np.where(self.imbalance[rows] <= CLOSED, self.objective[rows], np.inf)
        lower = others.objective + 1e-7 * (1 + others.objective) < to_beat
        better = np.flatnonzero(lower & (others.imbalance <= CLOSED))
        self.put(rows[better], others.take(better))
        return bool(better.size)


class Statistics(NamedTuple):
    sigma: Matrix
    gain: Matrix
    dof: IntVector


class Accuracy(NamedTuple):
    """Each variable's meter. Its sigma is `share` of the reading, or `fixed` where that is 0."""

    fixed: Vector  # NaN without a meter
    share: Vector
    zero: Vector  # what a reading of 0 becomes in the working unit

    def of(self, readings: Matrix) -> Matrix:
        relative = self.share * abs(readings - self.zero)
        return np.where(relative > 1e-100, relative, self.fixed)


class CorrelatedGroup(NamedTuple):
    members: IntVector
    inverse: Matrix


@compiled
def _solve_rows(
    newton: Newton, readings: Matrix, x: Matrix, objectives: Vector, imbalances: Vector, task: int
) -> None:
    snapshot = newton.snapshot
    for row in range(x.shape[0]):
        load(snapshot, readings[row])
        is_far, only_closes = task == Task.SOLVE or task == Task.SETTLE, task >= Task.CLOSE
        if only_closes:
            copy(snapshot.reading, x[row])
        # The linear balances go first: they put the unmeasured flows near their values.
        for stage in range(0 if is_far else 1, 2):
            snapshot.balances.linear_only = stage == 0
            newton.barrier = 0.1 if is_far else 1e-3
            imbalances[row] = descend(newton, x[row], only_closes or stage == 0)
        # The barrier stops a hair's breadth from a bound, but a user wants to read 0, not 3e-16.
        # It stops further off when the bound exerts no force, as under a reading of exactly 0.
        for reach in (1e-5, 1e-9):
            onto_bounds(snapshot, x[row], newton.trial, reach)
            evaluate(snapshot.balances, newton.trial)
            tidied = imbalance(snapshot, newton.trial, newton.promised)
            if tidied <= 0.1 * CLOSED:
                copy(x[row], newton.trial)
                imbalances[row] = tidied
                break
        load(snapshot, readings[row])
        objectives[row] = objective(snapshot, x[row])


@compiled
def _analyse_rows(
    analysis: Analysis,
    snapshot: Snapshot,
    readings: Matrix,
    x: Matrix,
    sigma: Matrix,
    gain: Matrix,
    dof: IntVector,
) -> None:
    for row in range(x.shape[0]):
        load(snapshot, readings[row])
        dof[row] = analyse(analysis, snapshot, x[row], sigma[row], gain[row])


class Solver:
    """Rows are independent: a row's result never depends on the others, or on the threads."""

    def __init__(
        self,
        writer: BalanceWriter,
        low: Vector,
        high: Vector,
        accuracy: Accuracy,
        groups: Sequence[CorrelatedGroup],
    ) -> None:
        self.low, self.high, self.accuracy = low, high, accuracy
        self.is_large = low.size > _MOST_DENSE
        self.labels, self.is_linear = writer.labels, not writer.nonlinear
        self._lay_out = functools.partial(_newton_blueprint, writer, low, high, accuracy, groups)
        self._newton = self._lay_out(1)
        n, m, meters = low.size, len(writer.labels), int(np.isfinite(accuracy.fixed).sum())
        self._analysis = Analysis.blueprint(
            table=(m, n),
            wobble=(m, n),
            is_used=m,
            **dict.fromkeys(("slope", "slope_wobble"), len(writer.entries)),
            normal=meters * meters,
            **dict.fromkeys(("independent", "basis", "weighted"), meters),
            **dict.fromkeys(("point", "row_of", "nonzero"), n),
        )
        self._chunk = max(1, _ENTRIES_PER_CHUNK // (len(writer.entries) + n))
        self._workspaces = threading.local()

    def solve(self, readings: Matrix, starts: Matrix, task: Task = Task.SOLVE) -> Solutions:
        rows = len(readings)
        found = Solutions(np.array(starts, order="C"), np.empty(rows), np.empty(rows))

        def solve_part(part: slice) -> None:
            outputs = found.x[part], found.objective[part], found.imbalance[part]
            newton, growth = self._own(self._newton), 1
            _solve_rows(newton, readings[part], *outputs, int(task))
            while newton.system.was_full:  # pivoting made more fill than was allowed for
                found.x[part], growth = starts[part], 4 * growth
                newton = vars(self._workspaces)[Newton.__name__] = self._lay_out(growth).build()
                _solve_rows(newton, readings[part], *outputs, int(task))

        self._share_out(solve_part, rows)
        return found

    def analyse(self, readings: Matrix, x: Matrix) -> Statistics:
        found = Statistics(np.empty(x.shape), np.empty(x.shape), np.empty(len(x), np.int64))

        def analyse_part(part: slice) -> None:
            analysis, snapshot = self._own(self._analysis), self._own(self._newton).snapshot
            outputs = found.sigma[part], found.gain[part], found.dof[part]
            _analyse_rows(analysis, snapshot, readings[part], x[part], *outputs)

        def analyse_large_part(part: slice) -> None:
            for row in range(len(x))[part]:
                known = self.covariance(readings[row], x[row])
                found.sigma[row], found.gain[row], found.dof[row] = (
                    known.sigma,
                    known.gain,
                    known.dof,
                )

        self._share_out(analyse_large_part if self.is_large else analyse_part, len(x))
        return found

    def covariance(self, readings: Vector, x: Vector) -> Covariance:
        return Covariance(self._own(self._newton).snapshot, readings, x)

    def gradient(self, readings: Vector, x: Vector) -> Vector:
        """Of half the objective."""
        snapshot = self._own(self._newton).snapshot
        load(snapshot, readings)
        objective(snapshot, x)
        return snapshot.gradient.copy()

    def imbalances(self, readings: Vector, x: Vector) -> Vector:
        """What is left open in each equation after an attempt to close them from `x`."""
        self.solve(readings[None], x[None], Task.CLOSE)
        return self._own(self._newton).shares.copy()

    def _own(self, blueprint: Blueprint[R]) -> R:
        records = vars(self._workspaces)
        if blueprint.cls.__name__ not in records:
            records[blueprint.cls.__name__] = blueprint.build()
        record: R = records[blueprint.cls.__name__]
        return record

    def _share_out(self, work: Callable[[slice], None], rows: int) -> None:
        # A generation of a search is less than a chunk, but may still be worth sharing.
        size = min(self._chunk, max(-(-rows // default_threads()), self._chunk // 8, 1))
        parts = [slice(first, first + size) for first in range(0, rows, size)]
        if len(parts) < 2 or default_threads() < 2:
            for part in parts:
                work(part)
            return
        with ThreadPoolExecutor(default_threads()) as pool:
            list(pool.map(work, parts))


def _weights(n: int, groups: Sequence[CorrelatedGroup]) -> tuple[IntVector, IntVector, Vector]:
    """Rows, columns and values of the inverse correlation matrix, row by row."""
    alone = np.ones(n, bool)
    for group in groups:
        alone[group.members] = False
    rows, columns, values = [np.flatnonzero(alone)], [np.flatnonzero(alone)], [np.ones(alone.sum())]
    for members, inverse in groups:
        rows.append(np.repeat(members, members.size))
        columns.append(np.tile(members, members.size))
        values.append(inverse.ravel())
    order = np.argsort(np.concatenate(rows), kind="stable")
    return (
        np.concatenate(rows)[order],
        np.concatenate(columns)[order],
        np.concatenate(values)[order],
    )


def _newton_blueprint(
    writer: BalanceWriter,
    low: Vector,
    high: Vector,
    accuracy: Accuracy,
    groups: Sequence[CorrelatedGroup],
    growth: int,
) -> Blueprint[Newton]:
    n, m = low.size, len(writer.labels)
    balances = writer.blueprint()
    equation, variable = n + balances.contents["row"], balances.contents["column"]
    weight_row, weight_column, weights = _weights(n, groups)
    first, second, coefficient, register, curved = np.array(writer.curvatures).reshape(-1, 5).T
    diagonal = np.arange(n + m)
    rows = [diagonal, weight_row, equation, variable, first.astype(np.int64)]
    columns = [diagonal, weight_column, variable, equation, second.astype(np.int64)]
    system, places = lay_out(n + m, np.concatenate(rows), np.concatenate(columns), growth)
    diagonal_at, weight_at, jacobian_at, transpose_at, curvature_at = np.split(
        places, np.cumsum([part.size for part in rows[:-1]])
    )
    snapshot = Snapshot.blueprint(
        balances=balances,
        low=low,
        high=high,
        fixed_sigma=accuracy.fixed,
        share=accuracy.share,
        zero=accuracy.zero,
        sigma=n,
        weight_start=np.searchsorted(weight_row, np.arange(n + 1)),
        weight_column=weight_column,
        all_weights=weights,
        weight=weights.size,
        equation_scale=m,
        **dict.fromkeys(("reading", "precision", "gradient", "scale", "proposed_scale"), n),
    )
    floors, ceilings = (np.flatnonzero(np.isfinite(end) & (low < high)) for end in (low, high))
    return Newton.blueprint(
        snapshot=snapshot,
        system=system,
        diagonal_at=diagonal_at,
        weight_at=weight_at,
        jacobian_at=jacobian_at,
        transpose_at=transpose_at,
        curvatures=products(np.column_stack([curvature_at, coefficient, register, curved])),
        bounded=np.concatenate([floors, ceilings]),
        bound=np.concatenate([low[floors], high[ceilings]]),
        side=np.repeat([1.0, -1.0], [floors.size, ceilings.size]),
        **dict.fromkeys(("force", "tether"), floors.size + ceilings.size),
        **dict.fromkeys(("multiplier", "penalty", "shares", "promised"), m),
        **dict.fromkeys(("system_scale", "right_side", "step", "correction"), n + m),
        **dict.fromkeys(("slope", "trial"), n),
    )
