"""The statistics of a large plant, in time and memory that grow in step with it.

With W the meters' weights and J independent balances, the covariance C of the reconciled values
is the leading block of the inverse of

    | W  J' |
    | J  0  |

Only the entries of that inverse that lie on the pattern of its sparse factors are worked out
(Takahashi, Fagan and Chin, 1973). R = W - WCW says how well other meters check each one, and
leaving a meter out changes R by rank one. Variables are counted in their scales throughout.
"""

import math
from typing import Any

import numpy as np

from qcore.apps.reconcile._analysis import REDUNDANT, linearise
from qcore.apps.reconcile._echelon import echelon_form, follow
from qcore.apps.reconcile._snapshot import Snapshot, load, objective
from qcore.apps.reconcile._sparse_lu import minimum_degree_order
from qcore.compiling.arrays import BoolVector, IntVector, Vector, fill
from qcore.compiling.flags import compiled

_NEARLY_REPEATED = 1e-2  # a row that shrinks this much in elimination is used in its reduced form
_LIGHT = 1e-2  # a weight too small to pivot on
_LEAST_WEIGHT = 1e-14  # so that rounding leaves no pivot at zero
_LOOSE = 1e5  # a variance, in squared scales
_MOST_RESCALINGS = 3
_ROUNDING = 1e-14


class Covariance:
    """The analysis of one row of readings at its solution `x`."""

    def __init__(self, snapshot: Snapshot, readings: Vector, x: Vector) -> None:
        from scipy.sparse import csr_array, diags_array

        load(snapshot, readings)
        balances, n = snapshot.balances, x.size
        slope, wobble = np.empty((2, balances.row.size))
        linearise(snapshot, x, np.empty(n), slope, wobble)
        objective(snapshot, x)
        self.scale = snapshot.scale.copy()
        self.gradient = snapshot.gradient * self.scale
        is_measured, is_pinned = snapshot.precision > 0, self.scale == 0
        layout = snapshot.weight_column.copy(), snapshot.weight_start.copy()
        in_sigmas = diags_array(snapshot.precision * self.scale)
        self._weights = in_sigmas @ csr_array((snapshot.weight, *layout), (n, n)) @ in_sigmas
        self._own_weight = self._weights.diagonal()
        # No balance can move a pinned variable, so its meter's misfit is all its own.
        self._pinned_gain = np.where(is_pinned, snapshot.gradient, 0.0) ** 2 / np.where(
            is_measured, csr_array((snapshot.weight, *layout)).diagonal() * snapshot.precision**2, 1
        )

        shape = (balances.residual.size, n)
        slopes = csr_array((slope + 1j * wobble, (balances.row, balances.column)), shape)
        slopes.eliminate_zeros()
        slopes = slopes[minimum_degree_order(abs(slopes) @ abs(slopes).T)]
        is_unknown = ~is_measured & ~is_pinned
        correlated = csr_array((np.ones(layout[0].size), *layout), (n, n))
        for attempt in range(_MOST_RESCALINGS, -1, -1):
            is_free, is_observable = _observability(slopes, is_unknown)
            rows = _independent_rows(slopes)
            # Neither a weight on a free variable, nor the square of a balance, alters what the
            # data determine. Together they make the leading block positive definite.
            light = rows[np.flatnonzero(abs(rows) @ (self._own_weight < _LIGHT))]
            stiff = light.T @ light
            extra = (is_free | is_pinned) + _LEAST_WEIGHT * stiff.diagonal()
            self._system = _System(self._weights + stiff + diags_array(extra), rows, correlated)
            known = self._system.selected_inverse()[:n, :n]
            looseness = np.maximum(abs(known.diagonal()) * is_unknown, 1.0)
            if looseness.max() < _LOOSE or attempt == 0:
                break
            # A variable that is far less certain than its scale costs the others their digits.
            self.scale *= np.sqrt(looseness)
            slopes = slopes @ diags_array(np.sqrt(looseness))
            largest = abs(slopes).max(axis=1).toarray().ravel()
            slopes = csr_array(diags_array(1 / np.where(largest > 0, largest, 1.0)) @ slopes)
        self.dof = int(rows.shape[0] - (is_unknown & ~is_free).sum())
        self.dof += int((is_measured & is_pinned).sum())
        explained = (self._weights @ known).multiply(self._weights).sum(axis=1)
        self._redundancy = self._own_weight - explained
        variance = known.diagonal()
        sigma = self.scale * np.sqrt(np.where(variance > _ROUNDING, variance, 0.0))
        is_vague = ~is_measured & (sigma > 1e3 * (snapshot.high - snapshot.low))
        is_vague |= variance > 1e-2 / _LEAST_WEIGHT
        self.sigma = np.where(is_observable & ~is_vague, sigma, np.nan)
        self._removed: list[tuple[Vector, Vector]] = []

    @property
    def is_checked(self) -> BoolVector:
        """Which meters the others check."""
        return np.asarray(
            (self._redundancy > REDUNDANT * self._own_weight) & (self._own_weight > 0)
        )

    @property
    def gain(self) -> Vector:
        """What the objective would fall by without each meter."""
        checked = np.where(self.is_checked, self._redundancy, self._own_weight)
        gain = self.gradient**2 / np.where(checked > 0, checked, np.inf)
        return np.asarray(gain + self._pinned_gain)

    def correlation(self, meter: int) -> Vector:
        """Of a checked meter's test with that of each other: 1 where they cannot be told apart."""
        spread = np.sqrt(np.where(self.is_checked, self._redundancy, np.inf))
        return np.asarray(abs(self._response(meter)[0]) / spread)

    def move(self, meter: int) -> Vector:
        """How the solution of the linearised balances moves without a checked meter."""
        pull, move = self._response(meter)
        return np.asarray(self.gradient[meter] / pull[meter] * move * self.scale)

    def remove(self, meter: int, gradient: Vector) -> None:
        """Leave out a checked meter, given the gradient at the new solution. `sigma` is kept."""
        pull, move = self._response(meter)
        self.gradient = gradient * self.scale
        self._redundancy -= pull**2
        self._own_weight[meter] = 0.0
        self._removed.append((pull, move))
        self.dof -= 1

    def _response(self, meter: int) -> tuple[Vector, Vector]:
        """The meter's columns of R and of CW, over the root of its entry of R."""
        weights = self._weights[[meter]].toarray()[0]
        move = self._system.solve(weights)
        pull = weights - self._weights @ move
        for earlier_pull, earlier_move in self._removed:
            pull -= earlier_pull[meter] * earlier_pull
            move -= earlier_pull[meter] * earlier_move
        root = math.sqrt(self._redundancy[meter])
        return pull / root, move / root


def _observability(slopes: Any, is_unknown: BoolVector) -> tuple[BoolVector, BoolVector]:
    """The unknowns that the balances leave free, and the variables that move with none of them."""
    unknown = np.flatnonzero(is_unknown)
    echelon = echelon_form(slopes[:, unknown])
    move = np.random.default_rng(0).uniform(1, 2, unknown.size) * (echelon.row_of < 0)
    follow(echelon, move, np.zeros(unknown.size))
    is_free, moves = np.zeros((2, is_unknown.size), bool)
    is_free[unknown], moves[unknown] = echelon.row_of < 0, move != 0
    return is_free, ~moves


def _independent_rows(slopes: Any) -> Any:
    """Rows that say all that the balances say, none of them nearly a sum of the others."""
    from scipy.sparse import csr_array, diags_array

    found = echelon_form(slopes).reduced
    end = found.start[-1]
    reduced = csr_array((found.value[:end], found.column[:end], found.start), slopes.shape)
    size = abs(reduced).max(axis=1).toarray().ravel()
    is_whole = size >= _NEARLY_REPEATED  # every balance is scaled to a largest slope of 1
    stretch = ~is_whole / np.where(size > 0, size, 1.0)
    rows = diags_array(is_whole * 1.0) @ slopes.real + diags_array(stretch) @ reduced
    return csr_array(rows)[np.flatnonzero(size)]


class _System:
    """The factors L D L' of the matrix above. Its inverse is also wanted where `wanted` is."""

    def __init__(self, leading: Any, rows: Any, wanted: Any) -> None:
        from scipy.sparse import block_array
        from scipy.sparse.linalg import splu

        n = leading.shape[0]
        matrix = block_array([[leading, rows.T], [rows, None]], format="csr")
        pattern = block_array([[abs(leading) + wanted, abs(rows.T)], [abs(rows), None]])
        # A balance waits for all of its variables: then no pivot is zero, and none is sought.
        turn = np.argsort(minimum_degree_order(pattern)).astype(float)
        entries = rows.tocoo()
        np.maximum.at(turn, n + entries.row, turn[entries.col] + 0.5)
        order = np.argsort(turn, kind="stable")
        self._factors = splu(
            matrix[order][:, order].tocsc(), "NATURAL", 0.0, options={"SymmetricMode": True}
        )
        self._order, self._pattern = order, pattern.tocsr()[order][:, order]
        natural = np.arange(order.size)
        if (self._factors.perm_r != natural).any() or (self._factors.perm_c != natural).any():
            raise RuntimeError("a pivot was zero")

    def solve(self, side: Vector) -> Vector:
        """The leading block of the inverse, times `side`."""
        whole = np.zeros(self._order.size)
        whole[: side.size] = side
        whole[self._order] = self._factors.solve(whole[self._order])
        return whole[: side.size]

    def selected_inverse(self) -> Any:
        from scipy.sparse import csc_array, csr_array, diags_array

        size = self._order.size
        # SciPy leaves out the entries of L that happen to be zero, and the recurrence needs them.
        given = self._pattern.indptr.astype(np.int64), self._pattern.indices.astype(np.int64)
        start, work = np.zeros(size + 1, np.int64), np.empty((2, size), np.int64)
        _trace_fill(*given, start[1:], np.empty(0, np.int64), work[0], work[1])
        start = start.cumsum()
        row = np.empty(start[-1], np.int64)
        _trace_fill(*given, start[:-1].copy(), row, work[0], work[1])
        column = np.repeat(np.arange(size), np.diff(start))
        factor = csr_array(self._factors.L)[row, column] if row.size else np.empty(0)
        below, diagonal = np.zeros(row.size), 1 / self._factors.U.diagonal()
        _invert(start, row, np.array(factor, float), below, diagonal, work[0])
        lower = csc_array((below, row, start), (size, size))
        place = np.argsort(self._order)
        return csr_array(lower + lower.T + diags_array(diagonal))[place][:, place]


@compiled
def _trace_fill(
    start: IntVector,
    column: IntVector,
    place: IntVector,
    row: IntVector,
    parent: IntVector,
    seen_in: IntVector,
) -> None:
    """Walk the elimination tree to each entry of L. Count it in `place`, and note it in `row`."""
    fill(parent, -1)
    for i in range(parent.size):
        seen_in[i] = i
        for entry in range(start[i], start[i + 1]):
            k = column[entry]
            while k < i and seen_in[k] != i:
                if row.size:
                    row[place[k]] = i
                place[k] += 1
                seen_in[k] = i
                if parent[k] < 0:
                    parent[k] = i
                k = parent[k]


@compiled
def _invert(
    start: IntVector, row: IntVector, factor: Vector, below: Vector, diagonal: Vector, at: IntVector
) -> None:
    """Fill `below` with the inverse on the pattern of L, and turn 1 / D into its diagonal."""
    fill(at, -1)
    for k in range(diagonal.size - 1, -1, -1):
        for a in range(start[k], start[k + 1]):
            at[row[a]] = a
        for a in range(start[k], start[k + 1]):
            below[a] -= factor[a] * diagonal[row[a]]
            for entry in range(start[row[a]], start[row[a] + 1]):
                b = at[row[entry]]
                if b >= 0:
                    below[a] -= factor[b] * below[entry]
                    below[b] -= factor[a] * below[entry]
        for a in range(start[k], start[k + 1]):
            diagonal[k] -= factor[a] * below[a]
            at[row[a]] = -1
