"""What workers gain, and what checkpoints and executors cost."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import qcore
from benchmarks.functions import RASTRIGIN_BOX, rastrigin, rastrigin_centres
from qcore.engine.saving import checkpoint


@pytest.mark.parametrize("workers", [1, 4])
def test_waiting_objective(race, workers):
    centre = rastrigin_centres(1)[0]

    def waits(x):
        time.sleep(0.01)
        return rastrigin(x, centre)

    def run(max_evals=600):
        return qcore.minimize(
            waits, RASTRIGIN_BOX, max_evals=max_evals, seed=1, workers=workers
        ).nfev

    run(1)
    group = "Workers: `auto` on a Python objective that waits 10 ms, 10 variables"
    race(
        group,
        f"{workers} worker(s)",
        run,
        unit="evaluations",
        rounds=1,
        warm=False,
        yardstick=workers == 1,
    )


@pytest.mark.parametrize("saved", [False, True])
def test_checkpoint(race, saved, tmp_path, monkeypatch):
    centres, path = rastrigin_centres(100_000), tmp_path / "run" if saved else None
    saving, save = [], checkpoint.Checkpoint.save

    def timed_save(*arguments):
        began = time.perf_counter()
        save(*arguments)
        saving.append(time.perf_counter() - began)

    def run(rows=None):
        (tmp_path / "run").unlink(missing_ok=True)
        result = qcore.minimize_batch(
            rastrigin, RASTRIGIN_BOX, centres[:rows], target=1e-6, seed=1, checkpoint=path
        )
        return result.success.sum()

    run(2)
    monkeypatch.setattr(checkpoint.Checkpoint, "save", timed_save)
    name, began = "with a checkpoint" if saved else "without", time.perf_counter()
    group = "Checkpoints: 100,000 Rastrigin problems"
    notes = race(group, name, run, unit="problems", rounds=1, warm=False, yardstick=not saved)
    if saved:  # the two runs differ by less than the machine's noise, so this is timed itself
        share = sum(saving) / (time.perf_counter() - began)
        notes["saving"] = f"{len(saving)} times, {share:.2%} of the run"


@pytest.mark.parametrize("where", ["here", "on a Dask cluster of two local workers"])
def test_cost_of_a_chunk(race, where, monkeypatch):
    """Chunks of 100 rows with one evaluation each: all their time is overhead."""
    chunks = 200
    centres = np.zeros((100 * chunks, 10))

    def run(workers):
        qcore.minimize_batch(rastrigin, RASTRIGIN_BOX, centres, max_evals=1, workers=workers)
        return chunks

    group = "Chunks a second, with no work in them"
    monkeypatch.setattr("qcore.engine.running.remote_batches._MOST_ROWS", 100)
    if where == "here":
        with ThreadPoolExecutor(1) as pool:
            race(
                group,
                "on one thread of this process",
                lambda: run(pool),
                unit="chunks",
                yardstick=True,
            )
        return
    distributed = pytest.importorskip("distributed")
    with distributed.Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        race(group, where, lambda: run(client), unit="chunks")
