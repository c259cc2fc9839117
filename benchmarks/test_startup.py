"""A whole script, from the interpreter's start to its exit."""

import itertools
import os
import subprocess
import sys

import numpy as np
import pytest

import qcore
from benchmarks.jobs.everyday import JOBS

BATCH = """
import numpy as np

def misfit(law, lifetimes):
    ages = lifetimes / law[1]
    return np.sum(ages ** law[0] - (law[0] - 1) * np.log(ages) - np.log(law[0] / law[1]))

box, samples = [(0.1, 10), (0.1, 30)], np.random.default_rng(0).weibull(2, (100, 100))
"""
FIT = """
import numpy as np

def peak(t, height, centre, width):
    return height * np.exp(-0.5 * ((t - centre) / width) ** 2)

t = np.linspace(0, 10, 50)
curves = peak(t, 2, 4, 1) + np.random.default_rng(0).normal(0, 0.05, (100, 50))
"""
# What a script defines, how it only compiles and calls that, and how it solves.
SCRIPTS = {
    "one small batch": (
        BATCH,
        "import numba; numba.njit(misfit)(np.ones(2), samples[0])",
        "import qcore; assert qcore.minimize_batch(misfit, box, samples).success.all()",
    ),
    "one small stack of fits": (
        FIT,
        "import numba; numba.njit(peak)(t, 1.0, 1.0, 1.0)",
        "import qcore; assert qcore.fit(peak, t, curves, bounds=[(0.1, 9)] * 3).success.all()",
    ),
}


def script(race, job, name, step, folders=None, **keywords):
    def run():
        cache = {"NUMBA_CACHE_DIR": str(next(folders))} if folders else {}
        code = SCRIPTS[job][0] + SCRIPTS[job][step]
        subprocess.run([sys.executable, "-c", code], env=os.environ | cache, check=True)
        return 1

    race(f"Start-up: a script with {job}", name, run, unit="scripts", **keywords)


@pytest.mark.parametrize("job", SCRIPTS)
def test_function_alone(race, job):
    script(race, job, "only compiles its function with Numba, and calls it", 1, yardstick=True)


@pytest.mark.parametrize("job", SCRIPTS)
def test_warm_cache(race, job):
    script(race, job, "solves it, warm cache", 2)


@pytest.mark.parametrize("job", SCRIPTS)
def test_empty_cache(race, job, tmp_path):
    folders = (tmp_path / str(k) for k in itertools.count())
    script(race, job, "solves it, empty cache", 2, folders, rounds=1, warm=False)


@pytest.mark.parametrize("points", [500, 5000])
def test_new_objective(race, points):
    """Each round has another length, so that no earlier trace can serve it."""
    objective, bounds, data = JOBS["garch"](1)
    qcore.minimize_batch(objective, bounds, data, max_evals=1)
    lengths = iter(points + 1 + np.random.default_rng().permutation(50))

    def run():
        returns = np.resize(data, (1, next(lengths)))
        return len(qcore.minimize_batch(objective, bounds, returns, max_evals=1))

    group = "Start-up: tracing and compiling a Python loop over the data (garch)"
    race(group, f"{points:,} points", run, unit="calls", warm=False, yardstick=points == 500)
