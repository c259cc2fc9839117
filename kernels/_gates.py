"""The rotation gate and the H-epsilon gate."""

import math
from typing import Any

from numpy.typing import NDArray

from qcore.compiling.arrays import flat
from qcore.compiling.flags import compiled, kernel, prange
from qcore.kernels._blocks import BLOCK, as_flat, count_blocks, span
from qcore.kernels._checks import as_share, check_array, check_written
from qcore.kernels._instructions import fma
from qcore.kernels._lanes import Lanes
from qcore.kernels._math import NEAR, sincos_near, sincos_small

Amplitudes = NDArray[Any]


def _check_amplitudes(alpha: Any, beta: Any, *others: Any) -> None:
    check_array("alpha", alpha)
    check_array("beta", beta, shape=alpha.shape)
    check_written("alpha", alpha, beta, *others)
    check_written("beta", beta, *others)


def _check_rotate(alpha: Any, beta: Any, delta: Any) -> tuple[Any, ...]:
    check_array("alpha", alpha)
    check_array("delta", delta, shape=alpha.shape)
    _check_amplitudes(alpha, beta, delta)
    return as_flat(alpha, beta, delta)


@kernel(check=_check_rotate)
def rotate(alpha: Amplitudes, beta: Amplitudes, delta: Amplitudes) -> None:
    """Turn each qubit (alpha, beta) anticlockwise by its angle in `delta`, in radians.

    Parameters
    ----------
    alpha, beta
        The qubits' amplitudes: float64 arrays of one shape, which are changed in place.
    delta
        An angle for each qubit, in the same shape.

    Examples
    --------
    >>> import numpy as np
    >>> alpha, beta = np.ones((1, 2)), np.zeros((1, 2))
    >>> rotate(alpha, beta, np.array([[np.pi / 6, np.pi / 2]]))
    >>> beta.round(3)
    array([[0.5, 1. ]])
    """
    if beta.size != alpha.size or delta.size != alpha.size:
        raise ValueError("alpha, beta and delta must have the same shape")
    for block in prange(count_blocks(alpha.size, BLOCK)):
        _rotate_block(alpha, beta, delta, block)


@compiled
def _rotate_block(alpha: Amplitudes, beta: Amplitudes, delta: Amplitudes, block: int) -> None:
    first, end = span(block, BLOCK, alpha.size)
    a, b, angle = flat(alpha)[first:end], flat(beta)[first:end], flat(delta)[first:end]
    wide = huge = 0
    for k in range(a.size):
        wide += abs(angle[k]) > math.pi / 4
    if not wide:  # as the methods' turns nearly always are
        for k in range(a.size):
            sine, cosine = sincos_small(angle[k])
            a[k], b[k] = fma(cosine, a[k], -sine * b[k]), fma(sine, a[k], cosine * b[k])
        return
    for k in range(a.size):
        is_huge = abs(angle[k]) > NEAR
        huge += is_huge
        sine, cosine = sincos_near(0.0 if is_huge else angle[k])
        a[k], b[k] = fma(cosine, a[k], -sine * b[k]), fma(sine, a[k], cosine * b[k])
    if huge:
        for k in range(a.size):
            if abs(angle[k]) > NEAR:
                sine, cosine = math.sin(angle[k]), math.cos(angle[k])
                a[k], b[k] = cosine * a[k] - sine * b[k], sine * a[k] + cosine * b[k]


def _check_h_epsilon(alpha: Any, beta: Any, eps: Any) -> tuple[Any, ...]:
    _check_amplitudes(alpha, beta)
    return *as_flat(alpha, beta), as_share("eps", eps, 0.5)


@kernel(check=_check_h_epsilon)
def h_epsilon(alpha: Amplitudes, beta: Amplitudes, eps: float) -> None:
    """Hold alpha² and beta² within [eps, 1 - eps], keeping their signs (Han and Kim 2004).

    Parameters
    ----------
    alpha, beta
        The qubits' amplitudes: float64 arrays of one shape, which are changed in place.
    eps
        The least probability that either state of a qubit keeps.

    Examples
    --------
    >>> import numpy as np
    >>> alpha, beta = np.ones((1, 1)), np.zeros((1, 1))
    >>> h_epsilon(alpha, beta, 0.01)
    >>> (beta**2).round(3)
    array([[0.01]])
    """
    if beta.size != alpha.size:
        raise ValueError("alpha and beta must have the same shape")
    for block in prange(count_blocks(alpha.size, BLOCK)):
        _hold_block(alpha, beta, eps, block)


@compiled
def _hold_block(alpha: Amplitudes, beta: Amplitudes, eps: float, block: int) -> None:
    first, end = span(block, BLOCK, alpha.size)
    a, b = flat(alpha)[first:end], flat(beta)[first:end]
    least, most = math.sqrt(eps), math.sqrt(1.0 - eps)
    for k in range(a.size):
        size_a, size_b = abs(a[k]), abs(b[k])
        small_a, small_b = size_a < least, size_b < least
        a[k] = math.copysign(least if small_a else (most if small_b else size_a), a[k])
        b[k] = math.copysign(most if small_a else (least if small_b else size_b), b[k])


def turn_and_hold(
    alpha: Lanes, beta: Lanes, sine: Lanes, cosine: Lanes, least: Lanes, most: Lanes
) -> tuple[Lanes, Lanes]:
    """`rotate` and `h_epsilon` in one formula, for qubits that stay in the first quadrant.

    A turn stops at an axis. `least` and `most` are the roots of eps and of 1 - eps.
    """

    def held(amplitude: Lanes) -> Lanes:
        above = (amplitude > least).choose(amplitude, least)
        within: Lanes = (above < most).choose(above, most)
        return within

    return held(cosine.fma(alpha, -sine * beta)), held(sine.fma(alpha, cosine * beta))
