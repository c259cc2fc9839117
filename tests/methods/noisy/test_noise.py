"""`noisy=True`, and the warning without it."""

import warnings

import numpy as np
import pytest

import qcore
from qcore import Choice, Integer, Permutation

BOX = [(-5, 5)] * 3


def bowl(x):
    return np.sum((x - 1.0) ** 2, axis=-1)


def shaken(x):
    return np.sum((x - 1.0) ** 2) + np.random.normal()  # noqa: NPY002


def with_noise(fun, sigma=1.0, seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: fun(x) + sigma * rng.normal()


def errors_in_stderrs(batch):
    return (batch.fun - bowl(batch.x)) / batch.stderr


@pytest.mark.parametrize(("budget", "regret"), [(200, 0.5), (3000, 0.01)])
def test_value_is_unbiased_and_its_error_honest(budget, regret):
    batch = qcore.minimize_batch(shaken, BOX, runs=400, noisy=True, max_evals=budget, seed=1)
    errors = errors_in_stderrs(batch)
    assert abs(errors.mean()) < 0.2 and 0.85 < errors.std() < 1.25
    assert np.median(bowl(batch.x)) < regret and (batch.nfev == budget).all()
    assert batch[7].stderr == batch.stderr[7] == batch.to_frame()["stderr"][7]


def test_target_needs_evidence():
    keywords = {"runs": 200, "noisy": True, "max_evals": 3000, "seed": 2}
    within = qcore.minimize_batch(shaken, BOX, target=1.0, **keywords)
    assert (within.status == qcore.Status.TARGET_REACHED).all() and np.median(within.nfev) < 1500
    assert (bowl(within.x) <= 1.0).all() and abs(errors_in_stderrs(within).mean()) < 0.3
    beyond = qcore.minimize_batch(shaken, BOX, target=-0.2, **keywords)
    assert not beyond.success.any() and "not reached" in beyond[0].message


def test_result_is_an_estimate_whenever_the_run_is_stopped():
    def stopped(seed):
        fun = with_noise(bowl, seed=seed)
        found = qcore.minimize(fun, BOX, noisy=True, seed=seed, callback=lambda r: r.nfev > 500)
        return found.fun - bowl(found.x), found.stderr

    misses, stderrs = np.transpose([stopped(seed) for seed in range(40)])
    assert abs(misses.mean()) < 0.3 and np.isfinite(stderrs).all()


def test_ask_and_tell_resumes_to_the_same_run(tmp_path):
    keywords = {"noisy": True, "max_evals": 1500, "seed": 3}
    optimizer, fun = qcore.Optimizer(BOX, maximize=True, **keywords), with_noise(bowl)
    for step in range(1500):
        if not optimizer.done:
            optimizer.tell([-fun(x) for x in optimizer.ask()])
        if step in (5, 40, 70):
            optimizer.save(tmp_path / "run")
            optimizer = qcore.Optimizer.load(tmp_path / "run")
    direct, told = qcore.minimize(with_noise(bowl), BOX, **keywords), optimizer.result()
    assert np.array_equal(told.x, direct.x)
    assert (-told.fun, told.stderr) == (direct.fun, direct.stderr)


def test_checkpoint_of_compiled_noise_resumes(tmp_path):
    keywords = {"noisy": True, "max_evals": 2000, "seed": 4, "jit": True}
    path = tmp_path / "run"
    qcore.minimize(shaken, BOX, checkpoint=path, callback=lambda r: r.nfev > 900, **keywords)
    resumed = qcore.minimize(shaken, BOX, checkpoint=path, **keywords)
    assert resumed.fun == qcore.minimize(shaken, BOX, **keywords).fun


def test_small_or_no_noise_costs_no_precision():
    for sigma in (1e-9, 0.0):
        found = qcore.minimize(with_noise(bowl, sigma), BOX, noisy=True, max_evals=3000, seed=1)
        assert bowl(found.x) < 1e-10 and found.stderr <= sigma


def test_constraints_and_failures():
    def fun(x):
        return np.nan if x[1] > 2 else bowl(x)

    limit = qcore.Constraint(lambda x: x[0], upper=0)
    keywords = {"noisy": True, "max_evals": 6000, "seed": 1}
    held = qcore.minimize(with_noise(fun, 0.3), BOX, constraints=limit, **keywords)
    assert held.success and held.x[0] <= 1e-6 and bowl(held.x) < 1.1
    assert bowl(qcore.minimize(with_noise(fun, 0.3), BOX, **keywords).x) < 0.02


def test_every_kind_of_variable():
    def fun(p):
        return (
            (p.x - 1) ** 2
            + abs(p.n - 3)
            + (p.kind != "b")
            + np.sum(p.order != np.arange(p.order.size))
        )

    for items in (1, 5):
        space = {"x": (-5, 5), "n": Integer(0, 9), "kind": Choice([*"abcd"])}
        space["order"] = Permutation(items)
        found = qcore.minimize(with_noise(fun), space, noisy=True, max_evals=6000, seed=1)
        assert (found.params["n"], found.params["kind"]) == (3, "b")
        assert found.params["order"].tolist() == [*range(items)] and abs(found.x[0] - 1) < 0.1


@pytest.mark.parametrize("method", ["cmaes", "qpso"])
def test_named_method_is_shown_means(method):
    batch = qcore.minimize_batch(
        shaken, BOX, runs=100, method=method, noisy=True, max_evals=5000, seed=1
    )
    assert abs(errors_in_stderrs(batch).mean()) < 0.35 and np.median(bowl(batch.x)) < 0.15


@pytest.mark.parametrize("budget", [1, 2, 3, 7, 30])
def test_tiny_budget_is_kept(budget):
    found = qcore.minimize(with_noise(bowl), BOX, noisy=True, max_evals=budget, x0=[0, 0, 0])
    assert found.nfev == budget and abs(found.fun - bowl(found.x)) < 6


@pytest.mark.parametrize("stop", [{"max_evals": 200}, {"target": 0.0}, {"method": "qpso"}])
def test_without_the_flag_a_second_look_warns(stop):
    calls, fun = [], with_noise(bowl)
    with pytest.warns(UserWarning, match="noisy=True"):
        found = qcore.minimize(lambda x: calls.append(x) or fun(x), BOX, seed=1, **stop)
    assert len(calls) == found.nfev <= stop.get("max_evals", np.inf) and found.stderr is None


def test_second_look_in_a_batch_and_in_ask_and_tell():
    with pytest.warns(UserWarning, match="a row's best point"):
        qcore.minimize_batch(shaken, BOX, runs=3, max_evals=100)
    optimizer, fun = qcore.Optimizer(BOX, max_evals=100), with_noise(bowl)
    with pytest.warns(UserWarning, match="noisy=True"):
        while not optimizer.done:
            optimizer.tell([fun(x) for x in optimizer.ask()])


def test_rounding_is_not_taken_for_noise():
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(action="error"):
        found = qcore.minimize(
            lambda x: (bowl(x) + 1) * (1 + 1e-15 * rng.random()) - 1, BOX, seed=1
        )
    assert found.fun < 1e-10
