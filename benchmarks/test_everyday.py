"""The main job: batches in plain NumPy, solved by the default call, with no target."""

import tracemalloc
from pathlib import Path
from time import perf_counter

import numba
import numpy as np
import pytest

import qcore
from benchmarks.jobs.everyday import JOBS, slack

BEST = np.load(Path(__file__).parent / "jobs" / "best.npz")  # of each job's first 300 rows
ROWS, ROWS_TO_LEARN_FROM = 2000, 10_000


def share_right(job, values):
    best = BEST[job][: len(values)]
    return np.mean(np.asarray(values)[: len(best)] <= best + slack(best))


def enter(race, job, name, solve, *, peer=False, **keywords):
    """`solve()` returns each row's least value. Its first call, which compiles, is not timed."""
    shares = []

    def run():
        shares.append(share_right(job, values := solve()))
        return shares[-1] * len(values)

    title = f"Everyday batch: {job}, right answers on one core"
    notes = race(title, name, run, unit="answers", peer=peer, warm=False, **keywords)
    notes["right"] = f"{shares[-1]:.1%}"
    return shares[-1]


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("learn", [False, True])
def test_qcore(race, job, learn):
    objective, bounds, data = JOBS[job](ROWS_TO_LEARN_FROM if learn else ROWS)

    def solve(data=data):
        return qcore.minimize_batch(objective, bounds, data, seed=1, workers=1, learn=learn).fun

    solve(data[:300])
    name = "qcore, `learn=True`" if learn else "qcore"
    assert enter(race, job, name, solve, rounds=2) >= 0.99


@pytest.mark.parametrize("job", JOBS)
def test_loop(race, job):
    peers = pytest.importorskip("benchmarks.jobs.peers")
    objective, bounds, data = JOBS[job](40)
    solve, compiled = peers.PEERS[job], numba.njit(objective)
    solve(compiled, bounds, data[0])

    def loop():
        return [solve(compiled, bounds, row) for row in data]

    library = "pygmo" if job in ("arm", "rastrigin") else "SciPy"
    enter(race, job, f"a loop over {library}", loop, peer=True, rounds=2, yardstick=True)


@pytest.mark.parametrize("job", [job for job in JOBS if job != "rastrigin"])
def test_jax(race, one_core, job):
    in_jax = pytest.importorskip("benchmarks.jobs.in_jax")
    objective, bounds, data = JOBS[job](300)
    began = perf_counter()
    solve = in_jax.solver(job, objective, bounds).lower(data).compile()
    compiling = f"{perf_counter() - began:.1f} s"
    name = "Optimistix under `jit(vmap)`"
    enter(race, job, name, lambda: np.asarray(solve(data)), peer=True, compiling=compiling)


@pytest.mark.parametrize("threads", [1, 2])
def test_threads(race, threads):
    objective, bounds, data = JOBS["weibull"](5000)

    def run():
        return qcore.minimize_batch(objective, bounds, data, seed=1, workers=threads).success.sum()

    group, name = "Threads: the weibull batch", f"{threads} thread(s)"
    race(group, name, run, unit="problems", yardstick=threads == 1)


@pytest.mark.parametrize("rows", [30_000, 300_000])
def test_rows(race, rows):
    objective, bounds, data = JOBS["smile"](3000)
    data = np.tile(data, (rows // len(data), 1))
    qcore.minimize_batch(objective, bounds, data[:300])
    beyond = []

    def run():
        tracemalloc.start()  # compiled code allocates nothing, so this sees all and costs little
        result = qcore.minimize_batch(objective, bounds, data, seed=1)
        results, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        beyond.append(peak - results)
        return np.count_nonzero(result.success)

    keywords = {"unit": "problems", "rounds": 1, "warm": False, "yardstick": rows == 30_000}
    notes = race("Rows: the smile batch on all cores", f"{rows:,} rows", run, **keywords)
    notes["memory beyond inputs and results"] = f"{beyond[0] / 1e6:.1f} MB"
    assert beyond[0] < 100e6
