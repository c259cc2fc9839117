"""A derivative that is false at a start or on a bound does not end a descent there."""

import numpy as np
import pytest
from scipy import optimize

import qcore

ONE_DESCENT = {"effort": 0, "seed": 1}


def box_cox(value, power):
    return np.log(value) if power == 0 else (value**power - 1) / power


def negative_entropy(p):
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sum(np.where(p > 0, p * np.log(p), 0.0))


@pytest.mark.parametrize("keywords", [ONE_DESCENT, {"method": "sqp", "options": {"restarts": 0}}])
@pytest.mark.parametrize("power", [-1, 1])
def test_a_branch_for_the_start_is_left(power, keywords):
    def misfit(x):
        return (box_cox(3.0, x[0]) - box_cox(3.0, power)) ** 2 + (x[1] - 1) ** 2

    result = qcore.minimize(misfit, [(-2, 2)] * 2, x0=[0, 0], **keywords)
    np.testing.assert_allclose(result.x, [power, 1], atol=1e-5)


@pytest.mark.parametrize("size", [3, 60])
def test_a_masked_logarithm_leaves_its_bound(size):
    start = np.resize([0, 0.5, 0.9], size)
    result = qcore.minimize(negative_entropy, [(0, 1)] * size, x0=start, **ONE_DESCENT)
    np.testing.assert_allclose(result.x, 1 / np.e, atol=1e-4)


def test_a_masked_logarithm_leaves_its_bound_under_an_equality():
    whole = optimize.LinearConstraint(np.ones(3), 1, 1)
    result = qcore.minimize(
        negative_entropy, [(0, 1)] * 3, x0=[0, 0.5, 0.5], constraints=whole, **ONE_DESCENT
    )
    np.testing.assert_allclose(result.x, 1 / 3, atol=1e-4)


# With the second, no variable gains alone. With the third, the tip is the minimum.
@pytest.mark.parametrize(("centre", "answer"), [(2, 1.75), (0.4, 0.15), (0.1, 0)])
def test_a_gradient_that_is_nan_at_the_tip_of_a_cone(centre, answer):
    def objective(x):
        return np.sum((x - centre) ** 2) + np.linalg.norm(x)

    def slope(x):
        with np.errstate(invalid="ignore"):
            return 2 * (x - centre) + x / np.linalg.norm(x)

    box, start = [(-5, 5)] * 4, np.zeros(4)
    result = qcore.minimize(objective, box, jac=slope, x0=start, jit=False, **ONE_DESCENT)
    np.testing.assert_allclose(result.x, answer, atol=1e-4)


@pytest.mark.parametrize("bounds", [None, [(0, 5), (0, 2)]])
def test_a_fit_leaves_a_branch_for_its_start(bounds):
    def model(t, height, power):
        return height * box_cox(t, power)

    t = np.linspace(1, 5, 20)
    result = qcore.fit(model, t, model(t, 2, 0.7), bounds, p0=[1, 0], effort=0)
    np.testing.assert_allclose(result.params, [2, 0.7], rtol=1e-6)
