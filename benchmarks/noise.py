"""The noisy and the binary suite of `jobs/suites.py`, and how honest a noisy result is.

python -m benchmarks.noise [--seeds 3] [--binary]
"""

import argparse
import warnings

import numpy as np

import qcore
from benchmarks.jobs import suites


def by_qcore(**keywords):
    def solve(fun, low, high, budget, seed, integer=False):
        bounds = np.column_stack([low, high])
        with warnings.catch_warnings(action="ignore"):
            return qcore.minimize(
                fun, bounds, max_evals=budget, seed=seed, integrality=integer, **keywords
            ).x

    return solve


def pycma(fun, low, high, budget, seed, integer=False):
    """The mean of a population of 100."""
    import cma

    options = {"popsize": 100, "bounds": [low, high], "seed": seed, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy((low + high) / 2, 0.2 * (high - low).max(), options)
    for _ in range(budget // 100):
        points = strategy.ask()
        strategy.tell(points, [fun(x) for x in points])
    return strategy.result.xfavorite


def shaken(x):
    return np.sum((x - 1.0) ** 2) + np.random.normal()  # noqa: NPY002


def honesty():
    for noisy in (True, False):
        with warnings.catch_warnings(action="ignore"):
            found = qcore.minimize_batch(
                shaken, [(-5, 5)] * 5, runs=1000, noisy=noisy, max_evals=10_000, seed=1
            )
        true = np.sum((found.x - 1.0) ** 2, axis=1)
        misses = found.fun - true
        covered = (
            f", {np.mean(abs(misses) < 2 * found.stderr):.1%} within 2 stderr" if noisy else ""
        )
        print(f"noisy={noisy}: true value {np.median(true):.2g}, bias {misses.mean():.3f}{covered}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--binary", action="store_true", help="the binary suite alone")
    given = parser.parse_args()
    if given.binary:
        print(f"binary: {suites.binary(by_qcore(), seeds=given.seeds):.3f}")
        return
    solvers = {"noisy=True": by_qcore(noisy=True), "noisy=False": by_qcore(), "pycma": pycma}
    for name, solver in solvers.items():
        scores = (suites.noisy(solver, sigma=sigma, seeds=given.seeds) for sigma in (1, 0.01))
        print(f"{name:12} sigma 1 and 0.01:", *(f"{score:.3f}" for score in scores), flush=True)
    honesty()


if __name__ == "__main__":
    main()
