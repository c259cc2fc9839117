"""The scores of `auto`, and of the best peer, on suites other than BBOB.

    python -m benchmarks.quality nonsmooth cec2022 gtop --solver auto

A score is the share of a suite's targets that are met. benchmarks/jobs/suites.py defines each.
"""

import argparse
import functools

import numpy as np

import qcore
from benchmarks.jobs import suites

SUITES = {
    "nonsmooth": suites.nonsmooth,
    "cec2022": suites.cec2022,
    "gtop": functools.partial(suites.gtop, seeds=8),
    "small": suites.small,
    "scales": suites.scales,
    "large": suites.large,
}


def auto(fun, low, high, budget, seed, integer=False):
    bounds = np.column_stack([low, high])
    return qcore.minimize(fun, bounds, max_evals=budget, seed=seed, integrality=integer).x


def arrde(fun, low, high, budget, seed, integer=False):
    import minionpy

    settings = {"bounds": [*zip(low, high, strict=True)], "maxevals": budget, "seed": seed}
    search = minionpy.Minimizer(lambda points: [*map(fun, points)], algo="ARRDE", **settings)
    return search.optimize().x


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="+", choices=SUITES)
    parser.add_argument("--solver", choices=("auto", "arrde"), default="auto")
    given = parser.parse_args()
    for name in given.suites:
        score = SUITES[name]({"auto": auto, "arrde": arrde}[given.solver])
        print(f"| {name} | {score:.3f} |", flush=True)


if __name__ == "__main__":
    main()
