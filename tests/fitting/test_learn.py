import numpy as np
import pytest

import qcore
from benchmarks.fit_cases import FAMILIES
from tests.fitting.test_fit import same_fit


def fit(family, y, **keywords):
    return qcore.fit(family.model, family.x, y, family.bounds, seed=1, **keywords)


@pytest.mark.parametrize(("name", "share"), [("dose response", 0.4), ("two peaks", 0.9)])
def test_learning_saves_work_and_bounds_its_misses(name, share):
    y, _ = FAMILIES[name].draw(8000)
    y[5] = np.nan
    full, learnt = fit(FAMILIES[name], y), fit(FAMILIES[name], y, learn=True)
    assert full.miss_rate is None and 0 < learnt.miss_rate <= 0.01
    assert np.mean(learnt.rss > full.rss * (1 + 1e-6)) <= learnt.miss_rate
    assert learnt.nfev.sum() < share * full.nfev.sum()
    assert np.array_equal(learnt.status, full.status) and learnt[9].miss_rate == learnt.miss_rate


def test_learning_is_the_same_on_any_threads_and_after_a_stop(tmp_path):
    family, calls = FAMILIES["two peaks"], iter(range(999))
    y, keywords = family.draw(5000)[0], {"learn": True, "checkpoint": tmp_path / "fit"}
    stopped = fit(family, y, callback=lambda _: next(calls) == 3, **keywords)
    assert not stopped.success.all() and qcore.Status.NOT_FINITE not in stopped.status
    assert same_fit(fit(family, y, workers=2, **keywords), fit(family, y, learn=True, workers=1))
