import numpy as np
import pytest

from qcore.apps.reconcile._sparse_lu import factorise, lay_out, solve


def system_of(matrix, pattern):
    rows, columns = np.nonzero(pattern | pattern.T | np.eye(len(matrix), dtype=bool))
    blueprint, places = lay_out(len(matrix), rows, columns)
    system = blueprint.build()
    system.matrix.value[places] = matrix[rows, columns]
    return system


@pytest.mark.parametrize(("size", "density"), [(1, 1), (7, 1), (60, 0.05), (60, 0.5)])
def test_it_solves_systems_that_need_pivoting(size, density):
    rng = np.random.default_rng(size)
    pattern = (rng.random((size, size)) < density) | np.eye(size, dtype=bool)[::-1]
    matrix, wanted, found = (
        rng.normal(size=pattern.shape) * pattern,
        rng.normal(size=size),
        np.empty(size),
    )
    system = system_of(matrix, pattern)
    assert factorise(system)
    solve(system, matrix @ wanted, found)
    assert found == pytest.approx(wanted, abs=1e-8)


@pytest.mark.parametrize("value", [1.0, np.nan])
def test_it_refuses_a_singular_matrix(value):
    assert not factorise(system_of(np.full((3, 3), value), np.ones((3, 3), bool)))
