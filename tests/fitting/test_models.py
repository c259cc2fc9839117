"""However a model is written, and whichever way it is run, the answer is the same."""

import math
import warnings

import numba
import numpy as np
import pytest
from scipy import signal, special

import qcore
from qcore.fitting.linearity import find_linear
from tests import children

T = np.linspace(0.1, 4, 37)
BOUNDS, TRUE = [(0.1, 5), (0.1, 3)], [2.0, 0.7]
KERNEL = np.array([0.25, 0.5, 0.25])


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


POINTWISE = {
    "numpy": lambda t, a, b: a * np.exp(-b * t) * np.cos(t) + np.log(b * t),
    "qcore.math": lambda t, a, b: a * qcore.math.exp(-b * t) + qcore.math.sin(b * t),
    "njit": numba.njit(lambda t, a, b: a * np.tanh(b * t)),
    "where": lambda t, a, b: np.where(t > b, a * (t - b), 0.0),
    "branch": with_a_branch,
    "x alone is not pointwise": lambda t, a, b: a * np.exp(-b * np.cumsum(t) / t.sum()),
    "overwrites x": overwrites_x,
}
OTHERS = {
    "cumulative sum": lambda t, a, b: a * np.cumsum(np.exp(-b * t)),
    "convolution": lambda t, a, b: np.convolve(a * np.exp(-b * t), KERNEL)[1:-1],
    "normalised": lambda t, a, b: a * np.exp(-b * t) / np.exp(-b * t).sum(),
    "loop": in_a_loop,
    "scipy.special": lambda t, a, b: a * special.erf(b * t),
    "scipy.signal": lambda t, a, b: signal.lfilter([a], [1, -math.exp(-b)], t),
}


@pytest.mark.parametrize("name", POINTWISE | OTHERS)
def test_the_true_parameters_are_found(name):
    model = (POINTWISE | OTHERS)[name]
    y = getattr(model, "py_func", model)(T.copy(), *TRUE)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        result = qcore.fit(model, T, y, BOUNDS, seed=1)
    np.testing.assert_allclose(result.params, TRUE, rtol=1e-7)
    assert len(said) == (name == "scipy.signal")  # the one that must run as Python


def test_a_pointwise_model_allocates_nothing_for_an_evaluation():
    script = """
        import numpy as np, qcore
        from numba.core.runtime import rtsys
        t = np.linspace(0, 4, 40)
        def fit(curves):
            y = np.tile(np.exp(-t) + 0.1 * np.sin(50 * t), (curves, 1))
            return qcore.fit(lambda t, a, b: a * np.exp(-b * t), t, y, [(0, 5)] * 2).nfev.sum()
        fit(1)
        before = rtsys.get_allocation_stats().alloc
        print(fit(1000), rtsys.get_allocation_stats().alloc - before)
    """
    evaluations, allocations = map(int, children.run(script, NUMBA_NRT_STATS=1)[0].split())
    assert evaluations > 20_000 and allocations < 2000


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
