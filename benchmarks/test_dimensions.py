"""How `auto` grows with the number of variables, on a shifted ellipsoid."""

import tracemalloc

import numba
import numpy as np
import pytest

import qcore


@numba.njit
def ellipsoid(x, centre, weights):
    total = 0.0
    for j in range(x.size):
        total += weights[j] * (x[j] - centre[j]) ** 2
    return total


@pytest.mark.parametrize("variables", [100, 300, 1000])
def test_variables(race, variables):
    """The budget is spent long after the problem is solved, so that every part gets its turn."""
    args = np.random.default_rng(1).uniform(-4, 4, variables), np.logspace(0, 6, variables)

    def solve(**stop):
        return qcore.minimize(ellipsoid, [(-5, 5)] * variables, args, seed=1, workers=1, **stop)

    solved = solve(target=1e-8)
    tracemalloc.start()
    solve(max_evals=10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    notes = race(
        "Variables: `auto` on an ellipsoid of condition 1e6, 1,000 evaluations a variable",
        f"{variables:,} variables",
        lambda: solve(max_evals=1000 * variables).nfev,
        unit="evaluations",
        rounds=2,
        warm=False,
        yardstick=variables == 100,
    )
    notes |= {"evaluations to 1e-8": f"{solved.nfev:,}", "peak megabytes": round(peak / 1e6, 1)}
    assert solved.success
