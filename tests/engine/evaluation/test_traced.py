"""What a trace gains, and the gradients that a user gives."""

import numpy as np
import pytest
from qcore.expressions import programs
from scipy import optimize, special, stats

import qcore
from qcore.engine.evaluation import by_trace
from qcore.engine.problem.definition import read_problem
from tests.objectives import same_run

BOX = [(-2, 2)] * 6


def valley(x, centre):
    z = x - centre + 1
    return np.sum(100 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2)


def valley_slope(x, centre):
    return optimize.rosen_der(x - centre + 1)


def variance_recurrence(p, returns):
    variance, total = 1.0, 0.0
    for r in returns:
        total += np.log(variance) + r * r / variance
        variance = p[0] + p[1] * r * r + p[2] * variance
    return total


def traced(objective, variables, data):
    problem = read_problem(objective, [(0, 1)] * variables, batch=True, data=data)
    return by_trace.with_trace(problem, gradients=True)


def test_exact_gradients_save_evaluations_and_a_row_still_replays():
    centres = np.random.default_rng(0).uniform(-1, 1, (3, 6))
    batches = [qcore.minimize_batch(valley, BOX, centres, seed=1, jit=jit) for jit in (None, False)]
    assert 3 * batches[0].nfev.sum() < batches[1].nfev.sum()
    for batch, jit in zip(batches, (None, False), strict=True):
        np.testing.assert_allclose(batch.x, centres, atol=1e-4)
        alone = qcore.minimize(valley, BOX, (centres[2],), seed=batch[2].seed, jit=jit)
        assert same_run(alone, batch[2])


def test_a_sum_of_squares_is_seen():
    assert traced(valley, 6, np.zeros((1, 6))).has_curvature
    assert not traced(variance_recurrence, 3, np.ones((1, 50))).has_curvature


def test_scipys_functions_are_traced():
    def misfit(p, y):
        return special.gammaln(p[1]) - 3 * p[1] - np.sum(stats.norm.logpdf(y, p[0]))

    draws = np.array([[0.1, 0.5, 1.2]])
    result = qcore.minimize_batch(misfit, [(-2, 2), (1, 50)], draws, seed=1)
    assert result.x[0, 0] == pytest.approx(0.6) and special.psi(result.x[0, 1]) == pytest.approx(3)


def test_traced_code_is_read_back_from_disk(monkeypatch):
    first = qcore.minimize(valley, BOX[:3], (np.zeros(3),), seed=1)
    monkeypatch.setattr(programs, "_recent", type(programs._recent)(1))
    monkeypatch.setattr(programs.Graph, "_compile", None)
    assert same_run(first, qcore.minimize(valley, BOX[:3], (np.zeros(3),), seed=1))


@pytest.mark.parametrize("together", [False, True])
def test_a_given_gradient_is_used_and_counts_with_its_value(together):
    calls, centre = {"fun": 0, "jac": 0}, np.full(6, 0.5)

    def jac(x, centre):
        calls["jac"] += 1
        return valley_slope(x, centre)

    def fun(x, centre):
        calls["fun"] += 1
        return (valley(x, centre), jac(x, centre)) if together else valley(x, centre)

    result = qcore.minimize(fun, BOX, (centre,), jac=together or jac, seed=1)
    by_differences = qcore.minimize(valley, BOX, (centre,), seed=1, jit=False)
    assert result.x == pytest.approx(centre, abs=1e-6) and 3 * result.nfev < by_differences.nfev
    assert 0 < calls["jac"] <= calls["fun"] <= result.nfev + 1


def test_a_constraints_gradient_is_used():
    calls = []

    def normal(x):
        calls.append(1)
        return 2 * x

    ball = optimize.NonlinearConstraint(lambda x: x @ x, -np.inf, 6, jac=normal)
    assert qcore.minimize(np.sum, BOX, constraints=ball, seed=1).fun == pytest.approx(-6, abs=1e-5)
    assert calls


def test_a_gradient_that_cannot_be_used_is_named():
    with pytest.warns(UserWarning, match="jac is not used by method='cmaes'"):
        qcore.minimize(valley, BOX, (np.zeros(6),), jac=valley_slope, method="cmaes", max_evals=20)


def test_a_gradient_of_the_wrong_size_is_refused():
    with pytest.raises(ValueError, match="jac"):
        qcore.minimize(valley, BOX, (np.zeros(6),), jac=lambda x, centre: x[:2])
