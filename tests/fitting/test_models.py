"""However a model is written, and whichever way it is run, the answer is the same."""

import math
import warnings

import numba
import numpy as np
import pytest
import scipy.fft
from scipy import signal, special, stats
from scipy.optimize import curve_fit

import qcore
from qcore.fitting.models.linearity import find_linear
from qcore.fitting.models.traced import TracedModel
from tests.objectives import untraced

T = np.linspace(0.1, 4, 37)
BOUNDS, TRUE = [(0.1, 5), (0.1, 3)], [2.0, 0.7]
KERNEL = np.array([0.25, 0.5, 0.25])
RESPONSE = np.exp(-0.5 * ((T - 0.6) / 0.15) ** 2) + 0.01
KNOTS = np.linspace(0, 3.5, 200)
LONG = np.exp(-np.arange(1500) / 900)


def in_a_loop(t, a, b):
    y = np.empty(t.size)
    for i in range(t.size):
        y[i] = a * math.exp(-b * t[i])
    return y


def with_a_branch(t, a, b):
    return a * t**b if b < 1 else a * t


def overwrites_x(t, a, b):
    t *= b
    return a * np.exp(-t)


def shifted(t, a, b, size):
    turn = np.exp(-2j * np.pi * b * np.fft.rfftfreq(size))
    return np.fft.irfft(np.fft.rfft(np.exp(-t / a), size) * turn, size)[: t.size]


TRACED = {
    "numpy": lambda t, a, b: a * np.exp(-b * t) * np.cos(t) + np.log(b * t),
    "qcore.math": lambda t, a, b: a * qcore.math.exp(-b * t) + qcore.math.sin(b * t),
    "njit": numba.njit(lambda t, a, b: a * np.tanh(b * t)),
    "where": lambda t, a, b: np.where(t > b, a * (t - b), 0.0),
    "branch": with_a_branch,
    "x alone is not pointwise": lambda t, a, b: a * np.exp(-b * np.cumsum(t) / t.sum()),
    "overwrites x": overwrites_x,
    "cumulative sum": lambda t, a, b: a * np.cumsum(np.exp(-b * t)),
    "normalised": lambda t, a, b: a * np.exp(-b * t) / np.exp(-b * t).sum(),
    "loop": in_a_loop,
    "overflow": lambda t, a, b: a / (1 + np.exp(400 * (t - 2 * b) ** 3)),
    "erf": lambda t, a, b: a * special.erf(b * t - 1) + special.erfc(b - t) + special.ndtr(t / b),
    "erfcx": lambda t, a, b: a * special.erfcx(b * t - 1),
    "wofz": lambda t, a, b: abs(special.wofz(a * (t - 2) + 1j * (b - 0.25 * t)) + 1),
    "voigt": lambda t, a, b: special.voigt_profile(t**6, a, b) * (1 + t**12),
    "bessel": lambda t, a, b: special.j1(b * t) + special.i0e(a - t) + special.i1e(a * t),
    "norm.pdf": lambda t, a, b: stats.norm.pdf(t, a, b),
    "piecewise": lambda t, a, b: np.piecewise(t, [t < a], [lambda u: b * u, lambda u: b * a]),
    "hstack": lambda t, a, b: np.hstack([a * np.exp(-t[:20]), a * t[20:] ** b]),
    "even table": lambda t, a, b: a * np.interp(t - b, KNOTS, np.sin(3 * KNOTS)),
    "uneven table": lambda t, a, b: a * np.interp(t * b, KNOTS**2, np.cos(KNOTS), right=0.0),
    "short kernel": lambda t, a, b: np.convolve(a * np.exp(-b * t), KERNEL)[1:-1],
    "long kernel": lambda t, a, b: np.convolve(RESPONSE, a * np.exp(-b * t))[: t.size],
    "both vary": lambda t, a, b: np.convolve(np.exp(-b * t), np.exp(-((t - a) ** 2)), "same"),
    "by FFT": lambda t, a, b: np.convolve(LONG ** (9 * b), a * LONG, "same")[:1480:40],
    "fftconvolve": lambda t, a, b: signal.fftconvolve(a * np.exp(-b * t), RESPONSE[:10], "same"),
    "correlate": lambda t, a, b: np.correlate(a * np.exp(-b * t), RESPONSE[:8], "same"),
    "FFT of 128": lambda t, a, b: shifted(t, a, b, 128),
    "FFT of 90": lambda t, a, b: shifted(t, a, b, 90),
    "FFT of a prime": lambda t, a, b: abs(scipy.fft.fft(np.exp((1j * a - b) * t))),
}


@pytest.mark.parametrize("name", TRACED)
def test_a_traced_model_has_curve_fits_answer_and_errors(name):
    model, plain = TRACED[name], getattr(TRACED[name], "py_func", TRACED[name])
    with np.errstate(all="ignore"):
        y = plain(T.copy(), *TRUE)
        y = y + 1e-3 * y.std() * np.random.default_rng(0).standard_normal(T.size)
        params, cov = curve_fit(lambda t, a, b: plain(t.copy(), a, b), T, y, TRUE, ftol=1e-14)
    with warnings.catch_warnings(action="error"):
        result = qcore.fit(model, T, y, BOUNDS, seed=1)
    assert result.ran_as == "traced"
    np.testing.assert_allclose(result.params, params, rtol=1e-6)
    np.testing.assert_allclose(result.stderr, np.sqrt(np.diag(cov)), rtol=1e-4)


def test_what_nothing_compiles_runs_as_python():
    def model(t, a, b):
        return a * special.airy(b * t)[0]

    with pytest.warns(UserWarning, match="runs as Python"):
        result = qcore.fit(model, T, model(T, *TRUE), BOUNDS, seed=1)
    np.testing.assert_allclose(result.params, TRUE, rtol=1e-7)


def test_a_voigt_profile_may_end_as_a_lorentzian():
    def model(t, sigma, gamma):
        return special.voigt_profile(t, sigma, gamma)

    y = model(T, 0.0, 0.7) - 1e-3 * (model(T, 0.3, 0.7) - model(T, 0.0, 0.7))
    result = qcore.fit(model, T, y, [(0, 2), (0, 3)], seed=1)
    assert result.params[0] < 1e-4 and result.params[1] == pytest.approx(0.7, 1e-3)


def test_integer_powers_mean_what_python_means():
    def traced(t, a, b, digits=3):
        return a * 10**-digits * 1000 * np.exp(-b * t) * (2**70 / 2.0**70)

    def untraceable(t, a, b):
        digits = int(3 + 0 * b)
        return untraced(a) * t * 10**-digits * 1000 + b

    y = traced(T, *TRUE)
    np.testing.assert_allclose(qcore.fit(traced, T, y, BOUNDS).params, TRUE, rtol=1e-7)
    with pytest.warns(UserWarning, match="does not mean what the Python does"):
        result = qcore.fit(untraceable, T, untraceable(T, *TRUE), BOUNDS, seed=1)
    np.testing.assert_allclose(result.params, TRUE, rtol=1e-7)


def test_complex_functions_mean_what_numpy_means():
    def model(f, r, tau):
        s = np.sqrt(2j * np.pi * f * tau)
        return np.abs(r / (s * np.tanh(s)))

    f = np.geomspace(1e-2, 1e5, 30)
    result = qcore.fit(model, f, model(f, 2, 100), [(0.01, 100), (0.01, 1e3)], seed=1)
    np.testing.assert_allclose(result.params, [2, 100], rtol=1e-5)


def test_a_bound_of_zero_may_be_divided_by():
    def model(f, r, c):
        return abs(r + 1 / (2j * np.pi * f * c))

    f = np.geomspace(1, 1e5, 30)
    result = qcore.fit(model, f, model(f, 10, 1e-5), [(0, 100), (0, 1e-3)], seed=1)
    np.testing.assert_allclose(result.params, [10, 1e-5], rtol=1e-7)


def test_an_index_past_the_end_raises():
    prices = np.array([3.0, 2.0, 1.0])
    with pytest.raises(IndexError):
        qcore.fit(lambda t, k: prices[int(k)] * t, T, 0 * T, [(0, 3.9)], seed=1)


def test_a_difference_at_the_answers_is_caught(monkeypatch):
    """The trace sees a model that differs from the user's only near the answer."""

    def model(t, a, b):
        return a * np.exp(-b * t)

    def false(t, a, b):
        return a * np.exp(-b * t) + np.where(abs(b - 0.7) < 0.01, 1e-3, 0.0)

    of = TracedModel.of
    monkeypatch.setattr(TracedModel, "of", lambda _, *rest: of(false, *rest))
    with pytest.warns(UserWarning, match="is solved again"):
        result = qcore.fit(model, T, model(T, *TRUE), BOUNDS, seed=1)
    np.testing.assert_allclose(result.params, TRUE, rtol=1e-7)


def test_a_changed_closure_is_seen():
    def model(t, a, b):
        return a * np.exp(-b * t) + offset

    for offset in (0.0, 1.0):
        result = qcore.fit(model, T, model(T, *TRUE), BOUNDS, seed=1)
        np.testing.assert_allclose(result.params, TRUE, rtol=1e-7, err_msg=f"{offset}")


def test_the_models_own_exception_reaches_the_caller():
    def model(t, a, b):
        raise KeyError("boom")

    with pytest.raises(KeyError, match="boom"):
        qcore.fit(model, T, T, BOUNDS)


@pytest.mark.parametrize(
    ("model", "linear"),
    [
        (lambda a, b, c: a * np.exp(-b * T) + c, [0, 2]),
        (lambda a, b, c: a * b * T + c, [0, 2]),
        (lambda a, b, c: np.abs(a - 1) * T + b**2 + np.sin(c), []),
    ],
)
def test_linear_parameters_are_found_from_values(model, linear):
    assert find_linear(lambda p: model(*p), np.zeros(3), np.full(3, 5.0), 2.0**-52) == linear
