"""Complementary Gaussian mutation (Gao and Zhang 2011)."""

import math
from typing import Any

import numpy as np

from qcore.compiling.arrays import Matrix, Vector
from qcore.compiling.flags import inlined, kernel, prange
from qcore.kernels._blocks import count_blocks, part, rows_in_block, span
from qcore.kernels._checks import as_key, check_array, check_box, check_written
from qcore.kernels._instructions import nearest
from qcore.kernels._random import advanced, derive, normal_pair

COARSE = 1.0 / math.sqrt(3.0)
"""The deviation of a coarse step for each unit of beta (eq. 4)."""


@inlined
def moved_gene(x: float, step: float, low: float, high: float) -> float:
    """Move by `step` widths of the range, reflecting at its ends as often as needed (eq. 3, 5)."""
    width = high - low
    moved = x + width * step
    if not low <= moved <= high:
        share = (x - low) / width + step
        moved = low + width * abs(share - 2.0 * nearest(0.5 * share))
    moved = moved if moved > low else low  # NaN becomes `low`
    return moved if moved < high else high


def _check(
    x: Any, alpha: Any, beta: Any, fine: Any, low: Any, high: Any, key: Any, out: Any
) -> tuple[Any, ...]:
    check_array("x", x, ndim=2)
    for name, array in ("alpha", alpha), ("beta", beta), ("out", out):
        check_array(name, array, shape=x.shape)
    check_box(low, high, x.shape[1])
    check_written("out", out, x, alpha, beta, low, high)
    if not isinstance(fine, bool | np.bool_):
        raise TypeError(f"fine must be True or False, not {fine!r}")
    return x, alpha, beta, bool(fine), low, high, as_key(key), out


@kernel(check=_check)
def complementary_mutation(
    x: Matrix,
    alpha: Matrix,
    beta: Matrix,
    fine: bool,
    low: Vector,
    high: Vector,
    key: int,
    out: Matrix,
) -> None:
    """Write a Gaussian trial for each gene of `x` to `out`, reflected into the box.

    Parameters
    ----------
    x, alpha, beta
        The points and their qubits' amplitudes: float64 arrays of individuals by genes.
    fine
        If true, a trial's standard deviation is |alpha| widths of the box, and else |beta| /
        √3.
    low, high
        The box: float64 arrays with an element for each gene.
    key
        An integer that fixes the random numbers. Pass a new one to each call.
    out
        Receives the trials. It has the shape of `x`.

    Examples
    --------
    >>> import numpy as np
    >>> x, alpha, beta, out = np.full((4, 1000, 1), 0.5)
    >>> alpha[:] = 0.01
    >>> complementary_mutation(x, alpha, beta, True, np.zeros(1), np.ones(1), 7, out)
    >>> print(out.mean().round(2), out.std().round(2))
    0.5 0.01
    """
    rows, genes = out.shape
    if x.shape != out.shape or alpha.shape != out.shape or beta.shape != out.shape:
        raise ValueError("x, alpha, beta and out must have the same shape")
    if min(low.size, high.size) < genes:
        raise ValueError("low and high must have an element for each gene")
    for block in prange(count_blocks(rows, rows_in_block(genes))):
        _mutate_block(x, alpha, beta, fine, low, high, key, out, block)


@inlined
def _mutate_block(
    x: Matrix,
    alpha: Matrix,
    beta: Matrix,
    fine: bool,
    low: Vector,
    high: Vector,
    key: int,
    out: Matrix,
    block: int,
) -> None:
    rows, genes = out.shape
    first, end = span(block, rows_in_block(genes), rows)
    amplitude, scale = (alpha, 1.0) if fine else (beta, COARSE)
    _fill_normal(part(out, first * genes, (end - first) * genes), derive(key, block))
    for i in range(first, end):
        old, size = part(x, i * genes, genes), part(amplitude, i * genes, genes)
        new = part(out, i * genes, genes)
        for j in range(genes):
            new[j] = moved_gene(old[j], scale * abs(size[j]) * new[j], low[j], high[j])


@inlined
def _fill_normal(noise: Vector, key: int) -> None:
    """Each draw gives one number to either half."""
    pairs = noise.size // 2
    front, back = part(noise, 0, pairs), part(noise, noise.size - pairs, pairs)
    for k in range(pairs):
        front[k], back[k] = normal_pair(key, 0)
        key = advanced(key)
    if noise.size % 2:
        noise[pairs] = normal_pair(key, 0)[0]
