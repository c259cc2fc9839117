"""Observing qubits: as bits, or as real numbers in a box."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.compiling.arrays import Matrix, Vector, flat
from qcore.compiling.flags import compiled, kernel, prange
from qcore.kernels._blocks import BLOCK, as_flat, count_blocks, rows_in_block, scratch, span
from qcore.kernels._bulk_random import STEP, as_uniform, fill_draws
from qcore.kernels._checks import as_key, as_share, check_array, check_box, check_written
from qcore.kernels._lanes import Lanes
from qcore.kernels._lanewise import lanewise
from qcore.kernels._random import derive


def _check_observe(
    alpha: Any, beta: Any, p: Any, low: Any, high: Any, key: Any, out: Any
) -> tuple[Any, ...]:
    check_array("alpha", alpha, ndim=2)
    check_array("beta", beta, shape=alpha.shape)
    check_array("out", out, shape=alpha.shape)
    check_box(low, high, alpha.shape[1])
    check_written("out", out, alpha, beta, low, high)
    return alpha, beta, as_share("p", p), low, high, as_key(key), out


@kernel(check=_check_observe)
def observe(
    alpha: Matrix, beta: Matrix, p: float, low: Vector, high: Vector, key: int, out: Matrix
) -> None:
    """Map beta², with probability `p`, or else alpha², onto the box (Lv, Chen and Yu 2008).

    Parameters
    ----------
    alpha, beta
        The qubits' amplitudes: float64 arrays of individuals by genes.
    p
        The probability that a gene is read from beta.
    low, high
        The box: float64 arrays with an element for each gene.
    key
        An integer that fixes the random numbers. Pass a new one to each call.
    out
        Receives the points. It has the shape of `alpha`.

    Examples
    --------
    >>> import numpy as np
    >>> alpha, beta, out = np.array([[0.6]]), np.array([[0.8]]), np.empty((1, 1))
    >>> observe(alpha, beta, 1.0, np.array([0.0]), np.array([100.0]), 7, out)
    >>> out.round(3)
    array([[64.]])
    """
    rows, genes = out.shape
    if alpha.shape != out.shape or beta.shape != out.shape or min(low.size, high.size) < genes:
        raise ValueError("alpha, beta and out must have one shape, and the bounds one gene each")
    for block in prange(count_blocks(rows, rows_in_block(genes))):
        _observe_block(alpha, beta, p, low, high, key, out, block)


@compiled
def _observe_block(
    alpha: Matrix,
    beta: Matrix,
    p: float,
    low: Vector,
    high: Vector,
    key: int,
    out: Matrix,
    block: int,
) -> None:
    rows, genes = out.shape
    first, end = span(block, rows_in_block(genes), rows)
    a, b, share = flat(alpha[first:end]), flat(beta[first:end]), flat(out[first:end])
    stream, draws = derive(key, block), scratch(np.int32)
    if first + 1 < end:
        fill_draws(draws[: share.size], stream, 0)
        _choose_and_map((share,), (a, b, draws, p, 0.0, 1.0))
        for i in range(first, end):
            _map((out[i],), (out[i], low, high))
    elif p < 1.0:
        for j in range(0, genes, BLOCK):
            part = share[j : j + BLOCK]
            fill_draws(draws[: part.size], stream, j)
            _choose_and_map((part,), (a[j:], b[j:], draws, p, low[j:], high[j:]))
    else:
        _square_and_map((share,), (b, low, high))


def _in_range(share: Lanes, low: Lanes, high: Lanes) -> tuple[Lanes]:
    x = low + (high - low) * share
    return ((high < x).choose(high, x),)


_map = lanewise(4)(_in_range)


@lanewise(8)
def _square_and_map(beta: Lanes, low: Lanes, high: Lanes) -> tuple[Lanes]:
    return _in_range(beta * beta, low, high)


@lanewise(8)
def _choose_and_map(
    alpha: Lanes, beta: Lanes, draw: Lanes, p: Lanes, low: Lanes, high: Lanes
) -> tuple[Lanes]:
    chosen = (draw < (p - 0.5) / STEP).choose(beta, alpha)
    return _in_range(chosen * chosen, low, high)


def _check_observe_bits(beta: Any, key: Any, out: Any) -> tuple[Any, ...]:
    check_array("beta", beta)
    check_array("out", out, np.uint8, shape=beta.shape)
    check_written("out", out, beta)
    return *as_flat(beta), as_key(key), *as_flat(out)


@kernel(check=_check_observe_bits)
def observe_bits(beta: NDArray[Any], key: int, out: NDArray[Any]) -> None:
    """Set each bit of `out` to 1 with probability beta² (Han and Kim 2002).

    Parameters
    ----------
    beta
        The qubits' amplitudes of the state 1, as float64.
    key
        An integer that fixes the random numbers. Pass a new one to each call.
    out
        Receives the bits. It is a uint8 array with the shape of `beta`.

    Examples
    --------
    >>> import numpy as np
    >>> bits = np.empty((1, 2), np.uint8)
    >>> observe_bits(np.array([[0.0, 1.0]]), 7, bits)
    >>> bits.tolist()
    [[0, 1]]
    """
    if out.size != beta.size:
        raise ValueError("beta and out must have the same shape")
    for block in prange(count_blocks(beta.size, BLOCK)):
        _observe_bits_block(beta, key, out, block)


@compiled
def _observe_bits_block(beta: NDArray[Any], key: int, out: NDArray[Any], block: int) -> None:
    first, end = span(block, BLOCK, beta.size)
    draws = scratch(np.int32)[: end - first]
    fill_draws(draws, derive(key, block), 0)
    _collapse((flat(out)[first:end],), (flat(beta)[first:end], draws))


@lanewise(16)
def _collapse(beta: Lanes, draw: Lanes) -> tuple[Lanes]:
    return (as_uniform(draw) < beta * beta,)
