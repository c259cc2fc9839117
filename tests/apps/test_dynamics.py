import numpy as np
import pytest
from scipy.integrate import solve_ivp

import qcore
from examples import discrete_system, reaction_network
from qcore.apps.dynamics import ode, state_space


def test_state_space_is_the_plain_recursion():
    x1, x2, expected = 1.0, 1.0, []
    for r in discrete_system.inputs:
        expected.append(1.8 * x2 - 0.9 * x1**2)
        x1, x2 = 0.5 * x1 * x2, 0.3 * x1**2 + r
    found = discrete_system.model(discrete_system.inputs, *discrete_system.true)
    np.testing.assert_allclose(found, expected, rtol=1e-14)


@pytest.mark.filterwarnings("error")  # so that it may not fall back to Python
def test_the_papers_system_without_noise():
    model, inputs, true = discrete_system.model, discrete_system.inputs, discrete_system.true
    y = np.tile(model(inputs, *true), (20, 1))
    result = qcore.fit(model, inputs, y, discrete_system.bounds, seed=1)
    assert np.abs(result.params - true).max() < 1e-6
    assert result.names == ("theta1", "theta2", "theta3", "theta4")


@pytest.mark.parametrize("stiff", [False, True])
def test_ode_agrees_with_scipy_at_times_in_any_order(stiff):
    times, rates = np.array([3.0, 0.0, 0.5, 9.0, 0.5]), reaction_network.rates
    exact = solve_ivp(
        rates, (0, 9), [1, 0, 0], args=(2, 0.3, 1), rtol=1e-11, atol=1e-13, dense_output=True
    )
    found = ode(rates, [1, 0, 0], stiff=stiff)(times, 2, 0.3, 1)
    np.testing.assert_allclose(found, exact.sol(times).ravel(), atol=1e-7)


def test_implicit_steps_solve_a_stiff_system_that_explicit_ones_give_up():
    def fast(t, y, rate):
        return -rate * (y[0] - np.cos(t))

    times = np.array([1.0, 2.0])
    assert np.isnan(ode(fast, 0.0, max_steps=300)(times, 1e7)).all()
    np.testing.assert_allclose(ode(fast, 0.0, stiff=True)(times, 1e7), np.cos(times), atol=1e-6)


@pytest.mark.filterwarnings("error")
def test_a_diverging_trial_ranks_last_and_does_not_hang():
    model, times = ode(lambda t, y, k: k * y[0] ** 2, 1.0), np.linspace(0, 2, 15)
    result = qcore.fit(model, times, 1 / (1 - 0.4 * times), [(0, 10)], seed=1)
    assert result.params == pytest.approx([0.4], abs=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("stiff", [False, True])
def test_a_reaction_network(stiff):
    model, times = ode(reaction_network.rates, [1, 0, 0], stiff=stiff), reaction_network.times
    result = qcore.fit(model, times, model(times, 1.2, 0.4, 0.5), [(0, 20)] * 3, seed=1)
    np.testing.assert_allclose(result.params, [1.2, 0.4, 0.5], rtol=1e-6)


def test_bad_systems_are_refused():
    with pytest.raises(ValueError, match="initial must be finite"):
        state_space(discrete_system.step, [1, np.nan])
    with pytest.raises(ValueError, match="earlier t0"):
        reaction_network.model(np.array([-1.0]), 1, 1, 1)
    with pytest.raises(ValueError):
        ode(lambda t, y, k: (k, k), [1.0, 2.0, 3.0])(np.ones(1), 1.0)
