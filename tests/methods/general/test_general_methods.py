"""What `auto`, `cmaes`, `lshade` and `sqp` must find, beyond the shared contract."""

import itertools

import numba
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import qcore
from qcore import Status, problems
from qcore.methods.population import sort_by_rank

GENERAL = ["auto", "cmaes", "lshade", "sqp"]


@numba.njit
def valley(x, curved, factor, offset):
    """Rosenbrock's function or a sphere, least at x = 1."""
    total = (x[-1] - 1.0) ** 2 * (not curved)
    for j in range(x.size - 1):
        total += (x[j] - 1.0) ** 2 + curved * 100.0 * (x[j + 1] - x[j] ** 2) ** 2
    return factor * total + offset


@pytest.mark.parametrize("method", GENERAL)
@pytest.mark.parametrize(
    ("args", "within"),
    [
        ((True, 1.0, 1e6), 2e-4),
        ((False, 1e-12, 0.0), 1e-7),
        ((False, 1.0, -100.0), 1e-6),
        ((True, 1e100, 0.0), 1e-6),
        ((True, 1e-100, 0.0), 1e-6),
    ],
)
def test_offset_and_scale_cost_only_what_floats_must(method, args, within):
    result = qcore.minimize(valley, [(-3, 3)] * 4, args, method=method, seed=1)
    assert result.x == pytest.approx(np.ones(4), abs=within)


@pytest.mark.parametrize("args", [(1.0, 0.0), (1e-30, 0.0), (1e30, 0.0), (1.0, 1e6)])
def test_auto_stops_by_itself_only_without_a_stop_rule(args):
    alone = qcore.minimize(valley, [(-3, 3)] * 4, (False, *args), seed=1)
    assert alone.status == Status.CONVERGED and alone.nfev < 10_000
    told = qcore.minimize(valley, [(-3, 3)] * 4, (False, *args), max_evals=15_000, seed=1)
    assert (told.status, told.nfev) == (Status.MAX_EVALS, 15_000)


@pytest.mark.parametrize("method", GENERAL)
@pytest.mark.parametrize("name", ["tablet", "rosenbrock"])
def test_rotated_narrow_valleys(method, name):
    problem = problems.get(name, 10, shift=3, rotate=3)
    result = qcore.minimize_batch(**problem.arguments, runs=9, method=method, target=1e-8, seed=1)
    assert result.success.sum() >= (6 if method == "lshade" else 9)  # it alone never restarts


@pytest.mark.parametrize(
    ("name", "dimension", "rotate"),
    [("rastrigin", 30, None), ("schwefel", 20, None), ("ackley", 10, 2), ("griewank", 20, 2)],
)
def test_auto_among_many_minima(name, dimension, rotate):
    problem = problems.get(name, dimension, shift=None if name == "schwefel" else 2, rotate=rotate)
    result = qcore.minimize_batch(
        **problem.arguments, runs=5, target=problem.minimum + 1e-6, seed=1
    )
    assert result.success.all()


def test_auto_on_a_small_budget():
    problem = problems.get("tablet", 10, shift=1, rotate=1)
    assert qcore.minimize(**problem.arguments, max_evals=500, seed=1).fun < 1e-3


@pytest.mark.parametrize(("method", "variables"), [("auto", 1000), ("cmaes", 150)])
def test_a_shifted_ellipsoid_in_many_dimensions(method, variables):
    centre, weight = (
        np.random.default_rng(0).uniform(-4, 4, variables),
        np.logspace(0, 6, variables),
    )

    def ellipsoid(x):
        return (x - centre) ** 2 @ weight

    box = [(-5, 5)] * variables
    keywords = {"method": method, "target": 1e-8, "max_evals": 150_000, "vectorized": True}
    assert qcore.minimize(ellipsoid, box, seed=1, **keywords).success


@pytest.mark.parametrize("seed", range(3))
def test_auto_finds_the_best_knapsack(seed):
    weight, profit = np.random.default_rng(seed).uniform(1, 10, (2, 16))
    every, room = np.array([*itertools.product((0, 1), repeat=16)]), weight.sum() / 2
    result = qcore.maximize(
        lambda x: x @ profit,
        [(0, 1)] * 16,
        integrality=True,
        constraints=LinearConstraint(weight, ub=room),
        max_evals=15_000,
        vectorized=True,
        seed=seed,
    )
    assert result.fun == pytest.approx((every @ profit)[every @ weight <= room].max())


@pytest.mark.parametrize("count", [0, 1, 37, 1024, 1025, 3000])
def test_sorting_by_rank(count):
    rank = np.random.default_rng(count).integers(-50, 50, count + 5) << 55
    order = np.full(count + 5, -1)
    sort_by_rank(order, rank, count)
    assert sorted(order[:count]) == list(range(count)) and (order[count:] == -1).all()
    assert (np.diff(rank[order[:count]]) >= 0).all()
