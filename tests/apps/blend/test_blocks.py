"""The structured Newton step against a dense one, made from differences."""

import numpy as np
import pytest

from qcore.apps.blend import Coefficients
from qcore.apps.blend._blocks import factorise, solve
from qcore.apps.blend._descent import LocalSolver
from qcore.apps.blend._limits import Limits, evaluate
from qcore.apps.blend._order import read_order
from tests.apps.blend.orders import order


@pytest.mark.parametrize(("stiffness", "is_minimum"), [(1.0, True), (1e-4, False)])
def test_the_step_and_its_inertia(stiffness, is_minimum):
    rng = np.random.default_rng(0)
    stock, wanted = order(0, days=3)
    stock = [row | {"min_use": 10 * rng.integers(2)} for row in stock]
    limits = Limits(read_order(stock, wanted), Coefficients(ron_aromatics=1e-3))
    blocks = LocalSolver(limits)._climb.blocks
    for field in ("stiffness", "give", "price", "volume_side", "row_side"):
        getattr(blocks, field)[:] = rng.uniform(0.5, 2, getattr(blocks, field).shape)
    blocks.stiffness *= stiffness
    blocks.give /= stiffness
    point = rng.uniform(0.1, 0.3, blocks.stiffness.shape)

    def slopes(volumes):
        return limits.matrix(volumes * limits.volume_unit).toarray()

    def differences(function):
        nudges = 1e-6 * np.eye(point.size).reshape(-1, *point.shape)
        return np.array([function(point + h) - function(point - h) for h in nudges]).T / 2e-6

    matrix = slopes(point)
    assert np.allclose(
        matrix, differences(lambda v: limits.excess(v * limits.volume_unit)), atol=1e-6
    )
    hessian = differences(lambda v: blocks.price @ slopes(v)) + np.diag(blocks.stiffness.ravel())
    dense = np.block([[hessian, matrix.T], [matrix, -np.diag(blocks.give)]])
    assert ((np.linalg.eigvalsh(dense) < 0).sum() == len(matrix)) == is_minimum
    evaluate(blocks.rows, point)
    assert factorise(blocks, 0.0) == is_minimum
    solve(blocks)
    step = np.r_[blocks.volume_step.ravel(), blocks.price_step]
    side = np.r_[blocks.volume_side.ravel(), blocks.row_side]
    assert np.allclose(dense @ step, side, atol=1e-7 * abs(step).max())
