"""A whole script, from the interpreter's start to its exit."""

import itertools
import os
import subprocess
import sys

OBJECTIVE = """
import numba, numpy as np

@numba.njit
def fun(x):
    total = 0.0
    for j in range(x.size - 1):
        total += 100.0 * (x[j + 1] - x[j] ** 2) ** 2 + (x[j] - 1.0) ** 2
    return total
"""
SOLVES = OBJECTIVE + "import qcore; assert qcore.minimize(fun, [(-2, 2)] * 5, seed=1).fun < 1e-6"
GROUP = "Start-up: a script with one small compiled problem"


def run_script(script, **environment):
    subprocess.run([sys.executable, "-c", script], env=os.environ | environment, check=True)
    return 1


def test_objective_alone(race):
    name = "only compiles and calls the objective"
    race(
        GROUP,
        name,
        lambda: run_script(OBJECTIVE + "fun(np.ones(5))"),
        unit="scripts",
        rounds=5,
        yardstick=True,
    )


def test_warm_cache(race):
    race(GROUP, "solves it, warm cache", lambda: run_script(SOLVES), unit="scripts", rounds=5)


def test_cold_cache(race, tmp_path):
    folders = (str(tmp_path / str(k)) for k in itertools.count())

    def run():
        return run_script(SOLVES, NUMBA_CACHE_DIR=next(folders))

    race(GROUP, "solves it, cold cache", run, unit="scripts", rounds=2, warm=False)
