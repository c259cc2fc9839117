"""Factorisations, filters and transforms against NumPy's and SciPy's."""

import numpy as np
import pytest
from scipy import fft, linalg, signal

from qcore.expressions.recording import FAILED
from tests.expressions.checking import Compiled, check, in_turn
from tests.expressions.test_numpy import lines_of

X = [0.7, -0.4, 1.3]
# a is square, s is positive definite too, t is tall, and b is a vector.
PRELUDE = """
def function(x, y):
    b = np.sin(x[0] * y + x[1])
    a = np.cos(x[2] * np.outer(y, y + 1) + x[0] * y) + x[1] * np.eye(len(y))[::-1]
    s = np.exp(-x[0] * (y[:, None] - y) ** 2) + np.diag(1 + x[2] * y**2)
    t = np.column_stack([np.exp(x[0] * y), np.sin(x[1] * y)])
    return """
OF_ANY_SIZE = """
    la.solve(a, b) @ y; y @ la.solve(a, t); np.trace(la.inv(a) @ s); la.det(a)
    la.slogdet(a).logabsdet; y @ la.cholesky(s) @ b; y @ linalg.cho_solve(linalg.cho_factor(s), b)
    y @ linalg.expm(a) @ b; y @ linalg.solve_triangular(s, t, trans="T"); la.lstsq(t, b)[0]
    la.pinv(t) @ y; signal.lfilter([1, x[0]], [2, x[1], 0.1], b) @ y; np.convolve(b, x)[2:] @ y
    signal.lfilter(x, 1, y) @ b
"""
OF_ONE_SIZE = """
    linalg.solve(s, b, assume_a="pos"); linalg.lu_solve(linalg.lu_factor(a), b, 1); la.slogdet(a)[0]
    la.qr(t).Q; la.qr(a, "r"); linalg.qr(t)[1]; la.eigvalsh(s); la.eigh(s).eigenvectors ** 2
    linalg.eigh(a + a.T, s, eigvals_only=True); la.svd(t.T, compute_uv=False); la.norm(a, 2)
    la.svd(t, False).U ** 2; la.svd(a).Vh ** 2; la.lstsq(t.T, x[:2])[0]; np.polyfit(y, b, 1)
    la.matrix_power(a, -3); la.solve(np.stack([a, s]), b); la.det(np.stack([a, s, a @ s]))
    abs(la.solve(a + 1j * s, b)); linalg.expm(1j * s).imag
    linalg.solve_discrete_lyapunov(0.1 * a[:2, :2], s[:2, :2]); np.convolve(b, x, "same")
    np.correlate(b, y, "full"); signal.fftconvolve(x, b, "same"); signal.lfilter(x, [1, x[1]], t, 0)
    signal.lfilter(x, [1, x[1]], b, zi=signal.lfilter_zi(x, [1, x[1]]))[1]; abs(np.fft.fft(b, 90))
    np.fft.irfft(fft.rfft(b, 128) ** 2); np.fft.ifft(b, 101, norm="ortho").imag; abs(np.fft.fft2(a))
"""


def function_of(line):
    exec(
        PRELUDE + line,
        scope := {"np": np, "la": np.linalg, "linalg": linalg, "signal": signal, "fft": fft},
    )
    return scope["function"]


def row(count):
    return np.random.default_rng(count).uniform(-1.5, 1.5, count)


FIXED, RAGGED = [(7, 2, None), (3, 1, None), (7, 1, None)], [(19, 1, [4, 19])]


@pytest.mark.parametrize(
    ("line", "count", "order", "lengths"),
    in_turn(lines_of(OF_ANY_SIZE), FIXED + RAGGED) + in_turn(lines_of(OF_ONE_SIZE), FIXED[1:]),
)
def test_values_and_derivatives(line, count, order, lengths):
    keywords = {"rows": [(row(4),)], "lengths": lengths} if lengths else {}
    keywords["step"] = 1e-6 if lengths else 1e-5
    check(function_of(line), X, row(count), order=order, rtol=1e-9, slope_rtol=1e-5, **keywords)


@pytest.mark.parametrize("size", [2, 3, 6])
@pytest.mark.parametrize("routine", [np.linalg.cholesky, np.linalg.inv])
def test_a_factorisation_that_fails_fails_its_point(routine, size):
    def function(x):
        return np.fmin(routine(np.ones((size, size)) + x[0] * np.eye(size))[0, 0], 5.0)

    def forgiving(x):
        try:
            return function(x)
        except np.linalg.LinAlgError:
            return 1e10

    values, outcome = Compiled(function, 1, order=0).call("values", [0.0])
    assert np.isnan(values).all() and outcome == FAILED
    check(forgiving, [0.5], points=[[0.0]])


def test_least_squares_of_deficient_rank_has_the_least_norm():
    check(lambda x, y: np.linalg.lstsq(np.outer(y, x), y**2)[0], X, row(9), order=1)


def test_a_long_convolution_goes_by_transforms():
    y = row(3000)
    check(lambda x, y: np.convolve(np.sin(x[0] * y), y * x[1])[::500], X, y, order=1, rtol=1e-9)
