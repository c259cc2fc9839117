"""From what size a second thread pays for running a method's hooks as Python, and how well.

    python -m benchmarks.break_even [METHOD ...]

For steps of each size, in genes, it prints the speed of the Python loop over the parallel kernels,
on two threads, as a multiple of the fused loop's on one. The last column is the same for a
population of 2,000. Run it on a quiet machine. The objective is Rosenbrock's in 100 variables,
which is cheap: with a dearer one the threads pay sooner.
"""

import sys
import time
from unittest import mock

import numpy as np

import qcore
from benchmarks.functions import rosenbrock
from qcore.engine.running import lane_pool

METHODS = ("ircqea", "iqga", "cpso", "arqea", "rnaga", "qea", "dcqga", "qpso", "ga")
VARIABLES, STEPS, LARGE, ROUNDS = 100, 100, 2000, 5
GENES = (5_000, 10_000, 20_000, 30_000, 50_000)
TRIALS = {"iqga": 3, "dcqga": 2, "rnaga": 2}  # that an individual makes in a step


def gain(method, population):
    budget = STEPS * population * TRIALS.get(method, 1)
    keywords = {"method": method, "options": {"population": population}, "max_evals": budget}
    times, answers = {1: [], 2: []}, {}
    for workers in (1, 2) * ROUNDS:
        began = time.perf_counter()
        box = [(-2, 2)] * VARIABLES
        answers[workers] = qcore.minimize(rosenbrock, box, workers=workers, seed=1, **keywords).x
        times[workers].append(time.perf_counter() - began)
    assert np.array_equal(answers[1], answers[2])
    return min(times[1]) / min(times[2])


if __name__ == "__main__":
    headers = [*(f"{genes:,}" for genes in GENES), f"A population of {LARGE:,}"]
    print(f"| Genes a step | {' | '.join(headers)} |\n|---{'|--:' * len(headers)}|")
    with mock.patch.object(lane_pool, "_WIDE_GENES", 1):
        for method in sys.argv[1:] or METHODS:
            sizes = [genes // VARIABLES // TRIALS.get(method, 1) for genes in GENES]
            gains = [gain(method, size) for size in (*sizes, LARGE)]
            print(f"| `{method}` | {' | '.join(f'{g:.2f}' for g in gains)} |", flush=True)
