"""Traced `odeint` and `solve_ivp` against closed forms, and against SciPy at tight tolerances."""

import numpy as np
import pytest
from scipy.integrate import odeint, solve_ivp

import qcore
from qcore.expressions.graph.nodes import NotTraceableError
from qcore.expressions.library.solvers.steppers import (
    IMPLICIT_ORDER,
    dormand_prince,
    extrapolated_euler,
)
from qcore.expressions.recording import FAILED
from tests.expressions.checking import Compiled, check, differences

T = np.linspace(0, 4, 6)
TIGHT = {"rtol": 1e-11, "atol": 1e-13}


class Forward(Compiled):
    """Without reverse mode, which for these loops is forward mode compiled once more."""

    def _plan(self, roots, variables):
        functions = super()._plan(roots, variables)
        return {name: function for name, function in functions.items() if name != "reverse"}


def assert_solves(function, exact, *points, order=1):
    """At the default tolerances, at which SciPy's own result would be no reference."""
    compiled = Forward(function, len(points[0]), order=order)
    for x in np.array(points, float):
        right = np.ravel(exact(x))
        for found in compiled.call("values", x)[0]:
            np.testing.assert_allclose(found, right, 2e-6, 1e-7)
        slopes = differences(lambda p: np.ravel(exact(p)) @ compiled.weights, x, 1e-4)
        if order:
            np.testing.assert_allclose(compiled.call("forward", x)[0], [slopes] * 2, 2e-5, 2e-6)


@pytest.mark.parametrize("is_implicit", [False, True])
def test_orders(is_implicit):
    def slope(t, y):
        return -2 * t * y * y

    def step(x):
        y = np.array([0.8 + 0 * x[0]])
        if is_implicit:
            return extrapolated_euler(slope, np.array([[-1.6]]), 0.5, y, x[0])[0]
        return dormand_prince(slope, 0.5, y, x[0])[0]

    compiled = Compiled(step, 1, order=0)
    errors = [compiled.call("values", [h])[0][0, 0] - 1 / (1 + (0.5 + h) ** 2) for h in (0.2, 0.1)]
    assert np.log2(abs(errors[0] / errors[1])) > (IMPLICIT_ORDER if is_implicit else 5) + 0.3


def test_odeint_with_second_derivatives():
    def rhs(y, t, a, b):
        return [y[1], -a * np.sin(y[0]) + np.cos(b * t)]

    check(lambda x: odeint(rhs, [1, 0], T, (x[0], 1.3), **TIGHT), [0.7], rtol=1e-8, step=1e-2)


def test_ragged_times_in_either_direction():
    def function(x, t):
        y = odeint(lambda t, y: -x[0] * y[0] * t, x[1], t, tfirst=True, tcrit=[1.1], **TIGHT)
        return np.sum(y[:, 0] * t)

    rows = [(T[::-1] / 2,), (np.array([0.0, 1, 1, 2]),)]
    check(function, [0.7, 1.3], T, rows=rows, lengths=[4, 6], order=1, rtol=1e-8, step=1e-3)


def test_sensitivities_of_a_state_at_rest():
    def function(x):
        return solve_ivp(
            lambda t, y: x[0] * np.cos(3 * t) - x[1] * y, (0, 4), [0], t_eval=T, method="BDF"
        )["y"]

    def exact(x):
        waves = x[1] * (np.cos(3 * T) - np.exp(-x[1] * T)) + 3 * np.sin(3 * T)
        return x[0] * waves / (x[1] ** 2 + 9)

    assert_solves(function, exact, [0, 2], [1, 2], [0, 1e6], [1e6, 1e6])


def test_stiff_kinetics():
    def function(x, rtol=1e-3, atol=(1e-6, 1e-10, 1e-6)):
        def rhs(t, c, k):
            slow, quick = k[0] * c[0] - k[2] * c[1] * c[2], k[1] * c[1] ** 2
            return -slow, slow - quick, quick

        times, rates = [0.1, 10, 1e3, 1e5], x * np.array([0.04, 3e7, 1e4])
        sol = solve_ivp(
            rhs, (0, 1e5), [1, 0, 0], "LSODA", times, args=(rates,), rtol=rtol, atol=atol
        )
        return sol.y * np.array([[1], [1e4], [1]])

    assert_solves(function, lambda x: function(x, 1e-12, 1e-17), [1, 1, 1])


def test_switching_times():
    doses = np.arange(6) * 0.5

    def function(x):
        def rhs(t, y):
            pulse = 1000.0 if x[0] <= t < x[0] + 1e-3 else 0.0
            return [pulse - y[0], np.sum(2 * t - x[1] > doses)]

        sol = solve_ivp(rhs, (0, 4), [0, 0])
        return sol.y[0][-1], sol.y[:, -1][1], sol.t[-1] * sol.success

    def exact(x):
        return 1000 * np.expm1(1e-3) * np.exp(x[0] - 4), np.sum(4 - (doses + x[1]) / 2), 4

    assert_solves(function, exact, [2.3, 0.4])


def test_restarts_in_a_loop():
    def function(x):
        y = np.zeros(1)
        for _ in range(20):
            sol = solve_ivp(lambda t, y: -x[0] * y, (0, 1), y + 1)
            y = sol.y[:, -1]
        return y

    assert_solves(function, lambda x: np.sum(np.exp(-x[0] * np.arange(1, 21))), [0.3])


def test_max_step_finds_a_narrow_peak():
    def function(x):
        sol = solve_ivp(lambda t, y: np.exp(-((t - x[0]) ** 2) * 100), (0, 99), [0], max_step=0.1)
        return sol.y[0, -1]

    assert_solves(function, lambda x: np.sqrt(np.pi) / 10, [61.0], order=0)


def test_dense_output():
    times = np.array([3, 0.5, 2])

    def function(x):
        sol = solve_ivp(lambda t, y: -y, (0, 4), [1.0], dense_output=True).sol
        return np.append(sol(times * x[0]), sol(x[0]))

    assert_solves(function, lambda x: np.exp(-x[0] * np.append(times, 1)), [0.8], order=0)


def test_many_states():
    size = 17
    laplacian = np.eye(size, k=1) + np.eye(size, k=-1) - 2 * np.eye(size)
    rates, modes = np.linalg.eigh(laplacian)

    def function(x):
        return odeint(lambda u, t: x[0] * (laplacian @ u), np.ones(size), T / 4)[:, 3]

    def exact(x):
        return np.exp(x[0] * np.outer(T / 4, rates)) @ (modes[3] * modes.sum(0))

    assert_solves(function, exact, [1.0], [500.0])


def test_wild_points_fail():
    def function(x):
        return odeint(lambda y, t: x[0] * y**2 + np.sqrt(x[1]) * np.cos(x[1] * t), 1.0, T)

    compiled = Compiled(function, 2, order=0)
    for x in ([1, 0], [0, -1], [np.nan, 0], [0, 1e9]):
        values, outcome = compiled.call("values", x)
        assert outcome == FAILED
        assert np.isnan(values).all()


@pytest.mark.parametrize(
    ("use", "keywords", "message"),
    [
        (lambda sol: sol.y[0].max(), {}, "t_eval"),
        (lambda sol: np.sum(sol.y), {}, "t_eval"),
        (lambda sol: 2 * sol.y[0], {}, "t_eval"),
        (lambda sol: sol.y[0, 1], {}, "t_eval"),
        (lambda sol: len(sol.t), {}, "t_eval"),
        (lambda sol: sol.y[0, -1], {"events": lambda t, y: y[0]}, "events"),
    ],
)
def test_refusals(use, keywords, message):
    with pytest.raises(NotTraceableError, match=message):
        Compiled(lambda x: use(solve_ivp(lambda t, y: -y, (0, 1), x, **keywords)), 1)


def test_a_loose_call_stays_traced():
    def objective(x):
        sol = solve_ivp(lambda t, y: -x[0] * y, (0, 4), [x[1]], t_eval=T)
        return np.sum((sol.y[0] - 2 * np.exp(-T)) ** 2)

    result = qcore.minimize(objective, [(0, 5), (0, 5)], jit="trace", seed=1)
    assert result.ran_as == "traced"
    np.testing.assert_allclose(result.x, [1, 2], 1e-5)
