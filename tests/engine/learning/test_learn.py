"""`learn=True`: as right as the full search, for far fewer evaluations, and as repeatable."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.stats import beta

import qcore
from qcore.engine.learning.features import describe_rows
from qcore.engine.problem.definition import read_problem

BOX = [(-5, 5)] * 2
CENTRES = np.random.default_rng(0).uniform(-3, 3, (2000, 2))


def funnel(x, centre):
    """Its least value, 0, lies at the centre, inside rings of false minima."""
    radius = np.sum((x - centre) ** 2)
    return radius + 1 - np.cos(3 * radius)


@pytest.fixture(scope="module")
def learnt():
    return qcore.minimize_batch(funnel, BOX, CENTRES, learn=True, seed=1, workers=1)


def same(first, second):
    names = ("x", "fun", "nfev", "status", "message", "miss_rate")
    return all(np.array_equal(first[name], second[name]) for name in names)


def test_it_finds_the_minima_for_a_fraction_of_the_evaluations(learnt):
    full = qcore.minimize_batch(funnel, BOX, CENTRES, seed=1)
    np.testing.assert_allclose(learnt.x, CENTRES, atol=1e-5)
    assert learnt.nfev.sum() < 0.4 * full.nfev.sum()
    assert full.miss_rate is None
    assert learnt.miss_rate == pytest.approx(beta.ppf(0.95, 1, 300))  # no miss in the audit
    assert sum("like rows" in message for message in learnt.message) > 1400


def test_threads_and_executors_change_nothing(learnt):
    with ThreadPoolExecutor(2) as pool:
        for workers in (2, pool):
            again = qcore.minimize_batch(funnel, BOX, CENTRES, learn=True, seed=1, workers=workers)
            assert same(again, learnt)


def test_a_run_that_is_stopped_again_and_again_ends_the_same(learnt, tmp_path, monkeypatch):
    monkeypatch.setattr("qcore.engine.running.run.SLICE_SECONDS", 1e-4)
    keywords = {"learn": True, "seed": 1, "checkpoint": tmp_path / "run"}
    for finished in (60, 300, 1200):

        def stop(so_far, finished=finished):
            return np.count_nonzero(so_far.status > qcore.Status.RUNNING) >= finished

        stopped = qcore.minimize_batch(funnel, BOX, CENTRES, callback=stop, **keywords)
        assert stopped.miss_rate is None
    for _ in range(2):
        assert same(qcore.minimize_batch(funnel, BOX, CENTRES, **keywords), learnt)


def test_rows_unlike_the_pilot_get_the_full_search():
    centres = CENTRES / 30
    centres[1234] = 4.0
    result = qcore.minimize_batch(funnel, BOX, centres, learn=True, seed=1)
    is_quick = ["like rows" in message for message in result.message]
    assert sum(is_quick) > 1400 and not is_quick[1234]
    np.testing.assert_allclose(result.x, centres, atol=1e-5)


def test_rows_that_teach_nothing_are_all_searched_in_full():
    def hidden_well(x, key):
        place = 4 * np.sin(1e4 * key)
        return 0.01 * np.sum(x**2) - 2 * np.exp(-np.sum((x - place) ** 2) / 0.5)

    result = qcore.minimize_batch(hidden_well, [(-5, 5)], CENTRES[:, 0], learn=True, seed=1)
    assert np.mean(result.fun > -1.8) <= result.miss_rate <= 0.01


def test_a_small_batch_is_searched_in_full():
    few = [qcore.minimize_batch(funnel, BOX, CENTRES[:9], learn=on, seed=1) for on in (True, False)]
    assert few[0].miss_rate == 0.0
    assert np.array_equal(few[0].x, few[1].x)


def test_a_named_method_is_refused():
    with pytest.raises(ValueError, match="method='auto'"):
        qcore.minimize_batch(funnel, BOX, CENTRES, learn=True, method="cmaes")


@pytest.mark.parametrize(
    "data",
    [
        [[1.0, 2.0], [], [3.0, np.inf, 8.0], [1.0, 2.0]],
        np.ma.masked_equal([[1.0] * 20, [-9999.0] * 20, [3.0] * 20, [1.0] * 20], -9999),
        np.array([1j, 2, 3, 1j]),
        (np.array([*"abcd"]), np.array([1, 2, 3, 1])),
    ],
)
def test_any_table_is_described_so_that_equal_rows_look_alike(data):
    for view in describe_rows(read_problem(funnel, BOX, batch=True, data=data), np.arange(4)):
        assert np.array_equal(view[0], view[3], equal_nan=True)
        assert not np.array_equal(view[0], view[2], equal_nan=True)
