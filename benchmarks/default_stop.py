"""What the default stop reaches, and what it spends, with no budget and no target.

    python -m benchmarks.default_stop

The objectives are called as Python, so every slope is found by differences.
"""

import argparse

import numpy as np

import qcore
from benchmarks.bbob import TARGETS, continuous_problem


def narrow_well(x):
    return 0.01 * np.sum(x**2) - 2 * np.exp(-np.sum((x - 3) ** 2) / 0.1)


def bbob(variables, instances):
    """Each function's share of the targets, and its evaluations."""
    table = np.empty((24, len(instances), 2))
    for function, k in np.ndindex(table.shape[:2]):
        objective, least, low, high, _ = continuous_problem(function + 1, instances[k], variables)
        found = qcore.minimize(objective, np.column_stack([low, high]), seed=k, jit=False)
        table[function, k] = np.mean(found.fun - least <= TARGETS), found.nfev
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, nargs="+", default=[1, 2, 3, 4, 5])
    parser.add_argument("--functions", action="store_true", help="also print each function's share")
    given = parser.parse_args()
    print("| Problem | Right | Median evaluations |\n|---|--:|--:|")
    for variables in (3, 8):
        shares, spent = np.moveaxis(bbob(variables, given.instances), -1, 0)
        print(f"| BBOB, {variables} variables | {shares.mean():.3f} | {np.median(spent):,.0f} |")
        if given.functions:
            each = zip(shares.mean(axis=1), spent.mean(axis=1), strict=True)
            print(*(f"f{k}:{share:.2f}/{cost:.0f}" for k, (share, cost) in enumerate(each, 1)))
    for name, more in (("A narrow well", {}), ("The same, max_evals=20000", {"max_evals": 20_000})):
        runs = qcore.minimize_batch(narrow_well, [(-5, 5)] * 2, runs=1000, seed=1, **more)
        print(f"| {name} | {np.mean(runs.fun < -1.8):.3f} | {np.median(runs.nfev):,.0f} |")


if __name__ == "__main__":
    main()
