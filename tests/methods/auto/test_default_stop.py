"""With no budget and no target, `auto` stops soon, misses seldom, and says why it stopped."""

import numpy as np
import pytest
from scipy import optimize

import qcore


def bowl(x):
    return np.sum((x - 0.3) ** 2) + 0.1 * np.sum(x) ** 4


def narrow_well(x):
    return 0.01 * np.sum(x**2) - 2 * np.exp(-np.sum((x - 3) ** 2) / 0.1)


def rastrigin(x):
    return np.sum((x - 1) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1)))


def test_one_minimum_takes_a_few_descents():
    result = qcore.minimize(bowl, [(-5, 5)] * 8, seed=1)
    assert result.status == qcore.Status.CONVERGED and result.nfev < 600
    assert "descents from points spread over the box" in result.message
    assert "found no other" in result.message


def test_a_sum_over_the_variables_is_searched_line_by_line():
    result = qcore.minimize_batch(rastrigin, [(-5, 5)] * 10, runs=50, seed=1)
    assert result.fun.max() < 1e-9 and np.median(result.nfev) < 2500
    assert "is a sum over its variables" in result[0].message


@pytest.mark.parametrize(("budget", "misses"), [({}, 4), ({"max_evals": 20_000}, 1)])
def test_a_narrow_well_is_found(budget, misses):
    result = qcore.minimize_batch(narrow_well, [(-5, 5)] * 2, runs=100, seed=1, **budget)
    assert np.count_nonzero(result.fun > -1.8) <= misses


def test_effort_scales_the_evidence():
    runs = [qcore.minimize(bowl, [(-5, 5)] * 8, effort=effort, seed=1) for effort in (0, 1, 4)]
    assert 2 * runs[0].nfev < runs[1].nfev < 0.5 * runs[2].nfev
    assert "One descent" in runs[0].message
    assert [run.fun for run in runs] == pytest.approx([runs[2].fun] * 3, rel=1e-10)


def test_effort_zero_descends_from_the_start_that_is_given():
    assert qcore.minimize(rastrigin, [(-5, 5)], x0=[3.1], effort=0).x == pytest.approx(3, abs=0.02)


@pytest.mark.parametrize("effort", [-1, np.inf, np.nan, "high"])
def test_a_bad_effort_is_refused(effort):
    with pytest.raises((TypeError, ValueError), match="effort"):
        qcore.minimize(bowl, [(-5, 5)], effort=effort)


def test_the_stop_does_not_depend_on_offset_or_scale():
    def rescaled(x, scale, offset):
        return scale * narrow_well(x) + offset

    rows = np.repeat([1e-12, 1.0, 1e12], 20), np.repeat([0.0, 1e4, 0.0], 20)
    result = qcore.minimize_batch(rescaled, [(-5, 5)] * 2, rows, seed=1)
    np.testing.assert_allclose(result.x, 2.9985, atol=1e-3)


def test_a_flat_penalty_is_sampled_until_it_ends():
    def penalised(x):
        return np.sum((x - 0.1) ** 2) if np.sum(x) <= 1 else 1e10

    assert qcore.minimize_batch(penalised, [(0, 1)] * 7, runs=40, seed=1).fun.max() < 1e-9


@pytest.mark.parametrize("jit", [None, False])
def test_a_wall_across_two_variables_is_not_taken_for_a_sum(jit):
    def walled(x):
        return (x[0] - 1) ** 2 + 2 * (x[1] - 1) ** 2 if x[0] + x[1] < 1 else 1e10

    result = qcore.minimize_batch(
        walled, [(0, 1)] * 2, runs=8 if jit is False else 40, seed=1, jit=jit
    )
    np.testing.assert_allclose(result.fun, 2 / 3, atol=1e-4)


def test_it_says_so_if_all_values_were_equal():
    assert "All values were equal" in qcore.minimize(lambda x: 1e10, [(0, 1)] * 2, seed=1).message


def test_bounds_that_span_many_decades_are_sampled_by_logarithm():
    def peaks(x):
        decade = np.log10(x[0])
        return -2 * np.exp(-((decade + 3) ** 2)) - np.exp(-((decade - 3) ** 2))

    result = qcore.minimize_batch(peaks, [(1e-6, 1e5)], runs=40, seed=1)
    np.testing.assert_allclose(result.x, 1e-3, rtol=1e-4)


def test_a_smooth_problem_with_constraints_takes_about_as_long_as_a_few_descents():
    rng, assets = np.random.default_rng(0), 90
    factors, means = rng.normal(0, 0.1, (assets, 5)), rng.uniform(0.02, 0.15, assets)
    covariance = factors @ factors.T + np.diag(rng.uniform(0.01, 0.06, assets))

    def less_sharpe(weights):
        return -(means @ weights) / np.sqrt(weights @ covariance @ weights)

    limits = [
        optimize.LinearConstraint(np.ones(assets), 1, 1),
        optimize.LinearConstraint(np.kron(np.eye(9), np.ones(10)), 0.05, 0.2),
    ]
    problem = {"bounds": [(0, 1)] * assets, "constraints": limits}
    peer = optimize.minimize(less_sharpe, np.full(assets, 1 / assets), method="SLSQP", **problem)
    for jit in (None, False):
        result = qcore.minimize(less_sharpe, seed=1, jit=jit, **problem)
        assert result.success and result.fun <= peer.fun + 1e-6
        assert result.nfev < 6 * peer.nfev


def test_steps_hold_enough_points_for_four_workers():
    search, sizes = qcore.Optimizer([(-5, 5)] * 5, seed=1), []
    while not search.done:
        sizes.append(len(points := search.ask()))
        search.tell([bowl(x) for x in points])
    assert sum(sizes) / np.sum(np.ceil(np.array(sizes) / 4)) >= 3.4
