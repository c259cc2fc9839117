"""COCO's `bbob-mixint` suite at 1,000 evaluations a variable, against pycma with restarts.

    python -m benchmarks.mixint [--solvers qcore pycma] [--dimensions 5 10] [--instances 1]

A run scores the share of 51 targets, from 1e2 to 1e-8 above the minimum, that it meets.
"""

import argparse
import contextlib
import warnings

import cocoex
import numpy as np

import qcore
from benchmarks.mixed import SOLVERS, SpentError

TARGETS = np.logspace(2, -8, 51)


def pycma(fun, bounds, budget, seed):
    import cma

    whole = [j for j, kind in enumerate(bounds) if isinstance(kind, qcore.Integer)]
    low, high = np.array([k if isinstance(k, tuple) else (k.low, k.high) for k in bounds], float).T
    rng = np.random.default_rng(seed)
    options = {"integer_variables": whole, "bounds": [low, high], "CMA_stds": (high - low) / 5}
    options |= {"seed": seed + 1, "verbose": -9}
    cma.fmin2(fun, lambda: rng.uniform(low, high), 1, options, restarts=9)


def least_value(problem):
    """The suite scales each function of `bbob`, and keeps its minimum."""
    scales = [1, 1e-3, 0.1, 0.1, 1, 0.01, 1, 0.01, 0.01, 1e-3, 0.01, 1e-4]
    scales += [0.1, 1, 0.1, 1, 10, 1, 10, 0.1, 1, 1, 10, 0.1]
    plain = cocoex.BareProblem("bbob", problem.id_function, problem.dimension, problem.id_instance)
    return scales[problem.id_function - 1] * plain.best_value()


def gap(solver, problem, budget):
    pairs = list(zip(problem.lower_bounds, problem.upper_bounds, strict=True))
    whole = problem.number_of_integer_variables
    values = []

    def metered(x):
        if len(values) == budget:
            raise SpentError
        values.append(problem(x))
        return values[-1]

    bounds = [qcore.Integer(*pair) for pair in pairs[:whole]] + pairs[whole:]
    with contextlib.suppress(SpentError), warnings.catch_warnings(action="ignore"):
        solver(metered, bounds, budget, problem.id_instance)
    above = min(values) - least_value(problem)
    assert above > -1e-9, "the minimum is wrong"
    return above


def scores(solver, dimension, instances, budget):
    """One for each of the 24 functions."""
    numbers = ",".join(map(str, instances))
    suite = cocoex.Suite("bbob-mixint", f"instances:{numbers}", f"dimensions:{dimension}")
    gaps = np.array([gap(solver, problem, budget) for problem in suite])
    return (gaps.reshape(24, -1, 1) <= TARGETS).mean(axis=(1, 2))


def main():
    solvers = SOLVERS | {"pycma": pycma}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--solvers", nargs="+", choices=solvers, default=["qcore", "pycma"])
    parser.add_argument("--dimensions", nargs="+", type=int, default=[5, 10])
    parser.add_argument("--instances", nargs="+", type=int, default=[1])
    parser.add_argument("--budget", type=int, help="in place of 1,000 a variable")
    given = parser.parse_args()
    for dimension in given.dimensions:
        for name in given.solvers:
            each = scores(
                solvers[name], dimension, given.instances, given.budget or 1000 * dimension
            )
            print(f"{dimension:3} {name:7} {each.mean():.3f} ", *(f"{99 * v:2.0f}" for v in each))


if __name__ == "__main__":
    main()
