"""What was stored in format 1 opens, whole, and the work goes on from it."""

import shutil

import numpy as np
import pytest

import qcore
from tests.stored import runs

# A method that has changed since goes on from its best point, and says so.
pytestmark = pytest.mark.filterwarnings("ignore:.*saved by another version of this method")


@pytest.mark.parametrize("name", runs.CALLS)
def test_checkpoint(name, tmp_path):
    call, fun = runs.CALLS[name]
    path = shutil.copy(runs.FOLDER / f"{name}.npz", tmp_path)
    fresh = call(runs.counted(fun, all_calls := []))
    resumed = call(runs.counted(fun, later_calls := []), checkpoint=path)
    assert np.all(resumed.success) and 0 < len(later_calls) < 0.8 * len(all_calls)
    answer = "params" if name == "fit" else "x"
    np.testing.assert_allclose(resumed[answer], fresh[answer], atol=1e-5)


@pytest.mark.parametrize("name", runs.SEARCHES)
def test_optimizer(name):
    path = runs.FOLDER / f"optimizer_{name}.npz"
    optimizer = qcore.Optimizer.load(path, **runs.SEARCHES[name][1])
    before = optimizer.result()
    assert before.nfev > 0 and before.fun == pytest.approx(runs.distance(before.x, runs.CENTRE))
    while not optimizer.done:
        runs.step(optimizer)
    after = optimizer.result()
    assert after.success and after.nfev > before.nfev
    assert after.fun <= before.fun or not before.success
