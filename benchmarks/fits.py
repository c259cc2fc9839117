"""How often `qcore.fit` is right, and its error bars honest.

python -m benchmarks.fits [CURVES]
"""

import sys

import numpy as np
from scipy import stats

import qcore
from benchmarks.fit_cases import FAMILIES
from examples import discrete_system


def right_fits(curves):
    print("| Curves | Parameters | Points | Right | Evaluations |\n|---|--:|--:|--:|--:|")
    for name, family in FAMILIES.items():
        y, rss = family.draw(curves, seed=101)
        fits = qcore.fit(family.model, family.x, y, family.bounds, seed=1)
        cells = len(family.bounds), y.shape[1], f"{np.mean(fits.rss <= rss):.2%}"
        print(f"| {name} | {' | '.join(map(str, cells))} | {fits.nfev.mean():,.0f} |", flush=True)


def coverage(draws):
    """The share of 95 % intervals that hold the true parameters of Gao and Zhang's system."""
    model, inputs, true = discrete_system.model, discrete_system.inputs, discrete_system.true
    noise = np.random.default_rng(101).standard_normal((draws, inputs.size))
    print("\n| Noise variance | Covered, θ1 to θ4 | Median standard errors | At a bound |")
    print("|--:|---|---|--:|")
    for variance in (0.05, 0.005, 0.0005):
        y = model(inputs, *true) + np.sqrt(variance) * noise
        fits = qcore.fit(model, inputs, y, discrete_system.bounds, seed=1)
        reach = stats.t.ppf(0.975, fits.dof)[:, None] * fits.stderr
        covered = ", ".join(f"{s:.1%}" for s in (np.abs(fits.params - true) <= reach).mean(axis=0))
        errors = ", ".join(f"{error:.2g}" for error in np.median(fits.stderr, axis=0))
        print(f"| {variance} | {covered} | {errors} | {fits.at_bound.any(axis=1).mean():.1%} |")


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
    right_fits(count)
    coverage(count)
