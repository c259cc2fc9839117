import numba
import numpy as np
import pytest

import qcore
from tests.objectives import shifted_sphere

BOX = [(-5, 5)] * 3
SETTINGS = {"target": 1e-9, "max_evals": 3000}


@pytest.fixture(scope="module")
def solve():
    return qcore.make_solver(shifted_sphere, BOX, (np.zeros(3),), **SETTINGS)


def test_inside_a_prange_it_makes_the_runs_of_minimize(solve):
    @numba.njit(parallel=True)
    def solve_all(centres, x, status):
        for row in numba.prange(len(centres)):
            solution = solve(row, centres[row] * 1.0)  # a temporary, which must outlive the run
            x[row], status[row] = solution.x, solution.status

    centres = np.random.default_rng(0).uniform(-3, 3, (20, 3))
    centres[4] = 1000
    x, status = np.empty((20, 3)), np.empty(20, np.int64)
    solve_all(centres, x, status)
    assert status[4] == qcore.Status.RAISED and np.isnan(x[4]).all()
    for row in (0, 5, 19):
        expected = qcore.minimize(shifted_sphere, BOX, (centres[row],), seed=row, **SETTINGS)
        assert (list(x[row]), status[row]) == (list(expected.x), expected.status)


def test_wrong_call_is_refused(solve):
    with pytest.raises(numba.TypingError, match=r"solve\(seed, \*args\)"):
        solve(1)
