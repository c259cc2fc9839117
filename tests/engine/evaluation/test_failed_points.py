"""An error that belongs to one point does what NaN there would do, however the function runs."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

import qcore
from qcore.compiling.loop_limit import MOST_PASSES, LoopLimitError
from qcore.compiling.user_functions import compile_function
from tests.objectives import untraced

BOX = [(-3, 1), (-1, 1)]  # at its centre and its trial point, x[0] is negative
SETTINGS = {"seed": 1, "max_evals": 600}


def raising(x):
    return (np.linalg.cholesky(x[0] * np.eye(2))[0, 0] - 0.5) ** 2 + x[1] ** 2


def returning_nan(x):
    return raising(x) if x[0] > 0 else np.nan


COMPILED = numba.njit(raising)


def assert_same(one, other):
    np.testing.assert_array_equal(one.x, other.x)
    np.testing.assert_array_equal(one.nfev, other.nfev)


WAYS = {
    "plain": lambda f: qcore.minimize(f, BOX, jit=False, **SETTINGS),
    "threads": lambda f: qcore.minimize(f, BOX, jit=False, workers=2, **SETTINGS),
    "vectorized": lambda f: qcore.minimize(
        lambda points: [*map(f, points)], BOX, vectorized=True, **SETTINGS
    ),
    "constraint": lambda f: qcore.minimize(
        np.sum, BOX, constraints=qcore.Constraint(f, 0, 0.1), jit=False, method="qpso", **SETTINGS
    ),
    "front": lambda f: qcore.pareto(lambda x: (f(x), f(x) + x[1]), BOX, jit=False, **SETTINGS),
}


@pytest.mark.parametrize("way", WAYS)
def test_in_python_a_singular_matrix_is_nan(way):
    result = WAYS[way](raising)
    assert result.success
    assert_same(result, WAYS[way](returning_nan))


@pytest.mark.parametrize(
    "keywords",
    [
        {"max_evals": 600},
        {"max_evals": 600, "integrality": [False, True]},
        {"max_evals": 60_000, "options": {"population": 20_000}, "workers": 2},
    ],
)
def test_under_numba_a_singular_matrix_is_nan(keywords):
    box = [(-0.002, 1), (-1, 1)] if "workers" in keywords else BOX  # each failure halts the team
    result = qcore.minimize(COMPILED, box, method="qpso", seed=1, **keywords)
    python = keywords | {"jit": False, "workers": 1}
    assert_same(result, qcore.minimize(returning_nan, box, method="qpso", seed=1, **python))


@pytest.mark.parametrize("jit", [True, False])
@pytest.mark.parametrize("loss", ["linear", "poisson"])
def test_a_model_may_be_singular(jit, loss):
    def model(t, variance, rate):
        return np.linalg.cholesky(variance * np.eye(2))[0, 0] * np.exp(-rate * t)

    t = np.linspace(0, 3, 13)
    curves = [model(t, 4.0, 0.7)] * 3
    result = qcore.fit(model, t, curves, [(-9, 6), (0, 2)], loss=loss, jit=jit, seed=1)
    np.testing.assert_allclose(result.params, [[4, 0.7]] * 3, rtol=1e-4)


def test_a_run_with_no_value_says_why():
    def scaled(x, sign):
        return np.linalg.cholesky(sign * (1 + x[0] ** 2) * np.eye(2))[0, 0]

    with ThreadPoolExecutor(2) as threads:
        for keywords in ({"jit": False}, {"jit": True}, {"jit": False, "workers": threads}):
            with pytest.warns(UserWarning, match="Every point failed.*positive definite"):
                assert not qcore.minimize(scaled, BOX, -1.0, **keywords, **SETTINGS).success
            with pytest.warns(UserWarning, match="Every point of row 1 .*positive definite"):
                rows = qcore.minimize_batch(scaled, BOX, [1.0, -1.0, 1.0], **keywords, **SETTINGS)
            assert rows.success.tolist() == [True, False, True]


def stuck_in_a_corner(x):
    def halved(gap):
        while gap > 1e-3:
            if x[0] > 0.8 and x[1] < -0.7:
                continue
            gap *= 0.5
        return gap

    return (x[0] - 0.5) ** 2 + x[1] ** 2 + halved(1.0)


@pytest.mark.parametrize(
    ("fun", "passes"),
    [(stuck_in_a_corner, "1,000,000"), (lambda x: untraced(stuck_in_a_corner(x)), "10,000,000")],
)
def test_an_endless_loop_fails_its_point(fun, passes):
    with pytest.warns(UserWarning, match=f"while loop made {passes} passes"):
        result = qcore.minimize(fun, BOX, x0=[0.9, -0.9], jit=True, method="cmaes", **SETTINGS)
    np.testing.assert_allclose(result.x, [0.5, 0], atol=1e-3)


def many_passes(outer, inner):
    total = 0
    for _ in range(outer):
        left = inner
        while left:
            left, total = left - 1, total + 1
    return total


def test_the_limit_is_for_one_run_of_one_while_loop_that_qcore_compiled():
    limited = compile_function(many_passes)
    assert limited(3, MOST_PASSES) == limited(3 * MOST_PASSES, 1) == 3 * MOST_PASSES
    with pytest.raises(LoopLimitError):
        limited(1, 2 * MOST_PASSES)
    assert compile_function(numba.njit(many_passes))(1, 2 * MOST_PASSES) == 2 * MOST_PASSES
