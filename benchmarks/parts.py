"""What `auto` loses without a part, where variables act separately but do not add up.

    python -m benchmarks.parts [PART ...]

BBOB's separable functions are all sums, which the line search solves before any other part runs.
A cell is the share of 40 runs that come within 1e-6 of the minimum.
"""

import sys

import numba
import numpy as np

import qcore
from benchmarks.bbob_solvers import without_part
from benchmarks.functions import rastrigin
from qcore import problems

VARIABLES = 30


@numba.njit
def log_rastrigin(x, centre):
    return np.log1p(rastrigin(x, centre))


def cases():
    for name in ("ackley", "griewank"):
        yield name, problems.get(name, VARIABLES, shift=1).arguments
    centre = np.random.default_rng(1).uniform(-4, 4, VARIABLES)
    box = [(-5.12, 5.12)] * VARIABLES
    yield "log(1 + rastrigin)", {"fun": log_rastrigin, "bounds": box, "args": (centre,)}


def solved(arguments, part, budget):
    with without_part(part):
        result = qcore.minimize_batch(
            **arguments, runs=40, max_evals=budget * VARIABLES, target=1e-6, seed=1
        )
    return f"{result.success.mean():.0%}"


if __name__ == "__main__":
    print("| Function | Without | 1,000 d | 10,000 d |\n|---|---|---|---|")
    for name, arguments in cases():
        for part in [None, *(sys.argv[1:] or ["mutation"])]:
            shares = " | ".join(solved(arguments, part, budget) for budget in (1000, 10_000))
            print(f"| {name} | {part or ''} | {shares} |", flush=True)
