import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numba
import numpy as np
import pytest
from distributed import Client, LocalCluster

import qcore
from qcore.engine.lanes.state import Worker
from qcore.engine.running import executors, lane_pool, run
from tests.objectives import rastrigin, same_run, shifted_sphere

BOX = [(-5, 5)] * 3
CENTRES = np.random.default_rng(0).uniform(-3, 3, (400, 3))
SETTINGS = {"seed": 1, "max_evals": 200, "method": "qpso"}


@pytest.fixture(scope="module")
def client():
    keywords = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **keywords) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        yield request.getfixturevalue("client")
        return
    spawn = multiprocessing.get_context("spawn")
    pool = ThreadPoolExecutor(2) if request.param == "threads" else ProcessPoolExecutor(1, spawn)
    with pool:
        yield pool


def test_closure_on_an_executor_makes_the_same_run(executor):
    centre = CENTRES[0]
    problem = SETTINGS | {
        "fun": lambda x: ((x - centre) ** 2).sum(),
        "bounds": BOX,
        "constraints": qcore.Constraint(lambda x: x[0] + x[1], 1),
        "repair": lambda x: x.sort(),
    }
    assert same_run(qcore.minimize(**problem, workers=executor), qcore.minimize(**problem))


def test_exception_comes_back_from_an_executor(executor):
    with pytest.raises(ZeroDivisionError):
        qcore.minimize(lambda x: 1 / 0, BOX, workers=executor)


def test_batch_on_an_executor_equals_the_local_one(executor):
    centres = CENTRES.astype(np.float32)
    centres[77] = 1000
    with pytest.warns(UserWarning, match="row 77"):
        local = qcore.minimize_batch(shifted_sphere, BOX, centres, **SETTINGS)
    with pytest.warns(UserWarning, match="row 77"):
        spread = qcore.minimize_batch(shifted_sphere, BOX, centres, workers=executor, **SETTINGS)
    assert same_run(local, spread)


def test_killed_dask_worker_loses_no_row(client, tmp_path):
    victims = list(client.run(os.getpid).values())[:1]

    def kill_once(so_far):
        if victims and 0 < so_far.success.sum() < len(so_far) / 2:
            os.kill(victims.pop(), signal.SIGKILL)

    keywords = SETTINGS | {"max_evals": 20_000}
    spread = qcore.minimize_batch(
        shifted_sphere, BOX, CENTRES, workers=client, callback=kill_once, **keywords
    )
    assert not victims
    assert same_run(spread, qcore.minimize_batch(shifted_sphere, BOX, CENTRES, **keywords))


def test_batch_stopped_on_an_executor_resumes_locally(tmp_path):
    keywords = SETTINGS | {"checkpoint": tmp_path / "run"}
    with ThreadPoolExecutor(1) as pool:
        part = qcore.minimize_batch(
            rastrigin, BOX, CENTRES, workers=pool, callback=lambda r: r.success.any(), **keywords
        )
    assert 0 < part.success.sum() < len(CENTRES)
    resumed = qcore.minimize_batch(rastrigin, BOX, CENTRES, **keywords)
    assert same_run(resumed, qcore.minimize_batch(rastrigin, BOX, CENTRES, **SETTINGS))


def test_a_number_of_workers_evaluates_a_python_objective_at_once():
    together = threading.Barrier(4, timeout=60)
    result = qcore.minimize(lambda x: together.wait() * 0.0, BOX, workers=4, **SETTINGS)
    assert result.nfev == 200


def test_unsendable_objective_is_refused():
    lock = threading.Lock()
    with ProcessPoolExecutor(1) as pool, pytest.raises(TypeError, match="ThreadPoolExecutor"):
        qcore.minimize(lambda x: lock.locked(), BOX, workers=pool)


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="Numba has one thread")
def test_slow_compiled_objective_moves_to_threads_and_keeps_its_bits(monkeypatch):
    keywords = SETTINGS | {"max_evals": 50_000}
    serial = qcore.minimize(rastrigin, BOX, CENTRES[0], workers=1, **keywords)
    moves, move = [], lane_pool.on_threads.Team
    monkeypatch.setattr(lane_pool.on_threads, "Team", lambda *a: moves.append(1) or move(*a))
    monkeypatch.setattr(lane_pool, "_SLOW_STEP", -1.0)
    monkeypatch.setattr(run, "SLICE_SECONDS", 1e-4)
    assert same_run(serial, qcore.minimize(rastrigin, BOX, CENTRES[0], workers=2, **keywords))
    assert moves == [1]


def test_threads_that_mostly_wait_give_way_to_one_and_try_again(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(lane_pool.on_threads, "monotonic", lambda: clock[0])
    team = lane_pool.on_threads.Team(Worker.blueprint().build(), 2, 0.1)

    def after(seconds, busy):
        clock[0] += seconds
        team.tally.elapsed += seconds
        for worker in team._workers:
            worker.busy += busy
        return team.threads_that_pay()

    assert [after(0.1, 0.09), after(0.1, 0.01), after(0.2, 0.1), after(0.1, 0.05)] == [2, 1, 1, 2]
    assert [after(0.1, 0.01), after(0.4, 0.2), after(0.2, 0.1), after(0.1, 0.09)] == [1, 1, 2, 2]


def test_exception_leaves_a_parallel_kernel(monkeypatch):
    monkeypatch.setattr(lane_pool, "_WIDE_GENES", 1)
    with pytest.raises(ValueError, match="boom"):
        qcore.minimize(shifted_sphere, BOX, np.full(3, 1000.0), workers=2, **SETTINGS)


def test_max_time_reaches_into_the_chunks():
    with ThreadPoolExecutor(2) as pool:  # leaving it waits for every chunk
        endless = SETTINGS | {"max_evals": 1e15, "max_time": 1.0, "workers": pool}
        qcore.minimize_batch(rastrigin, BOX, CENTRES[:2], **SETTINGS)
        result = qcore.minimize_batch(rastrigin, BOX, CENTRES[:2], **endless)
    assert (result.status == qcore.Status.MAX_TIME).all() and (result.nfev > 0).all()


def test_workers_that_join_a_cluster_are_counted(client, monkeypatch):
    monkeypatch.setattr(executors, "_RECOUNT_SECONDS", -1)
    remote = executors.Remote(client, None)
    assert remote.width <= 2
    monkeypatch.setattr(client, "nthreads", lambda: dict.fromkeys(range(5), 2))
    assert remote.width == 10
