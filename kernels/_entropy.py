"""The entropy of each position of a population of RNA chains (Wang and Wang 2012)."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from qcore.compiling.array_code import borrowed_array
from qcore.compiling.arrays import ByteMatrix, Vector, fill
from qcore.compiling.flags import compiled, inlined, kernel, prange
from qcore.compiling.numba_internals import cgutils
from qcore.kernels._blocks import count_blocks, span
from qcore.kernels._checks import check_array, check_bases, check_written
from qcore.kernels._math import log_normal_range
from qcore.kernels._words import prefetch

_LANES = 64  # positions counted side by side: a cache line
_ROWS_AHEAD = 16  # the processor cannot foresee so long a stride
_MOST_IN_A_BYTE = 255
_LOG2_E = 1.4426950408889634


def _emit_counters(typing_context: Any, dtype: Any) -> Any:
    """Three rows of counters on the stack, since a kernel may not allocate."""
    kind = types.Array(dtype.instance_type, 2, "C")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = cgutils.alloca_once(builder, context.get_data_type(kind.dtype), size=3 * _LANES)
        shape = [context.get_constant(types.intp, length) for length in (3, _LANES)]
        return borrowed_array(context, builder, kind, data, shape)

    return kind(dtype), emit


_counters: Any = intrinsic(_emit_counters)


def _check(bases: Any, out: Any) -> None:
    check_bases("bases", bases)
    check_array("out", out, shape=bases.shape[1:])
    check_written("out", out, bases)


@kernel(check=_check)
def position_entropy(bases: ByteMatrix, out: Vector) -> None:
    """Write -Σ (n² / N) log2(n / N) for each column, where n of its N rows hold a base (eq. 2).

    Parameters
    ----------
    bases
        RNA chains: a uint8 array with a row for each chain, whose bases are 0 to 3.
    out
        Receives the entropies. It is a float64 array with an element for each column.

    Examples
    --------
    >>> import numpy as np
    >>> entropy = np.empty(2)
    >>> position_entropy(np.array([[0, 1], [0, 2]], np.uint8), entropy)
    >>> bool(entropy[0] == 0), float(entropy[1].round(3))
    (True, 1.0)
    """
    if out.size != bases.shape[1]:
        raise ValueError("out must have an element for each column of bases")
    for block in prange(count_blocks(out.size, _LANES)):
        _entropy_block(bases, out, block)


@inlined
def _count(bases: ByteMatrix, start: int, lanes: int, totals: Any) -> None:
    """Count the bases 1, 2 and 3 in bytes, which are emptied before they overflow."""
    recent = _counters(np.uint8)
    for top in range(0, bases.shape[0], _MOST_IN_A_BYTE):
        fill(recent, 0)
        for i in range(top, min(top + _MOST_IN_A_BYTE, bases.shape[0])):
            row = bases[i][start:]
            prefetch(row, _ROWS_AHEAD * bases.shape[1] + lanes - 1)
            for j in range(lanes):
                recent[0, j] += row[j] == 1
                recent[1, j] += row[j] == 2
                recent[2, j] += row[j] == 3
        for kind in range(3):
            for j in range(lanes):
                totals[kind, j] += recent[kind, j]


@inlined
def _term(count: float, rows: float) -> float:
    return count * count / rows * _LOG2_E * log_normal_range(rows / max(count, 1.0), 0.0)


@compiled
def _entropy_block(bases: ByteMatrix, out: Vector, block: int) -> None:
    first, end = span(block, _LANES, out.size)
    totals = _counters(np.float64)
    fill(totals, 0.0)
    # The last block overlaps the one before, so that the loop has a constant length.
    start = max(end - _LANES, 0)
    if end - start == _LANES:
        _count(bases, start, _LANES, totals)
    else:
        _count(bases, start, end, totals)
    rows, entropy = float(max(bases.shape[0], 1)), out[first:end]
    ones, twos, threes = (
        totals[0][first - start :],
        totals[1][first - start :],
        totals[2][first - start :],
    )
    for j in range(entropy.size):
        zeros = rows - ones[j] - twos[j] - threes[j]
        entropy[j] = (_term(zeros, rows) + _term(ones[j], rows)) + (
            _term(twos[j], rows) + _term(threes[j], rows)
        )
