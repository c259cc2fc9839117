"""From what size a second thread pays for running a method's hooks as Python.

    python -m benchmarks.break_even [METHOD ...]

For steps of each size, in genes, it prints the speed of the Python loop over the parallel kernels,
on two threads, as a multiple of the fused loop's on one. Run it on a quiet machine. The objective
is Rosenbrock's in 100 variables, which is cheap: with a dearer one the threads pay sooner.
"""

import sys
import time
from unittest import mock

import qcore
from benchmarks.functions import rosenbrock
from qcore.engine.running import lane_pool

METHODS = ("ircqea", "iqga", "cpso", "arqea", "dcqga", "rnaga", "qea")
VARIABLES, STEPS = 100, 40
GENES = (2_000, 5_000, 10_000, 20_000, 50_000, 100_000, 200_000)
TRIALS = {"iqga": 3, "dcqga": 2, "rnaga": 2}  # that an individual makes in a step


def seconds(method, points, workers):
    options = {"population": max(1, points // TRIALS.get(method, 1))}
    keywords = {"method": method, "options": options, "max_evals": STEPS * points, "seed": 1}
    times = []
    for _ in range(6):
        began = time.perf_counter()
        qcore.minimize(rosenbrock, [(-2, 2)] * VARIABLES, workers=workers, **keywords)
        times.append(time.perf_counter() - began)
    return min(times)


if __name__ == "__main__":
    print(f"| Genes | {' | '.join(f'{genes:,}' for genes in GENES)} |\n|---{'|--:' * len(GENES)}|")
    with mock.patch.object(lane_pool, "_WIDE_GENES", 1):
        for method in sys.argv[1:] or METHODS:
            sizes = [genes // VARIABLES for genes in GENES]
            gains = [seconds(method, size, 1) / seconds(method, size, 2) for size in sizes]
            print(f"| `{method}` | {' | '.join(f'{gain:.2f}' for gain in gains)} |", flush=True)
