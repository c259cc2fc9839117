"""One population: a Python loop over the kernels against a fused loop and NumPy, and threads."""

import functools
import types
from unittest import mock

import numba
import numpy as np
import pytest

import qcore
from benchmarks import test_kernels
from benchmarks.functions import rosenbrock
from examples import own_method
from qcore import kernels

LOW, HIGH = np.full(30, -2.048), np.full(30, 2.048)


def rosenbrock_of_rows(x):
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (x[:, :-1] - 1) ** 2).sum(axis=1)


@numba.njit
def compiled_rosenbrock_of_rows(x):
    values = np.empty(len(x))
    for i in range(len(x)):
        values[i] = rosenbrock(x[i])
    return values


def over_kernels(population, generations):
    return own_method.search(compiled_rosenbrock_of_rows, LOW, HIGH, population, generations)[1]


def observe_in_numpy(alpha, beta, p, low, high, key, out):
    out[...] = low + (high - low) * beta**2  # p is 1, so there is nothing to draw


def in_numpy(population, generations):
    twins = types.SimpleNamespace(
        observe=observe_in_numpy,
        rotate=test_kernels.numpy_rotate,
        h_epsilon=test_kernels.numpy_h_epsilon,
    )
    with mock.patch.object(own_method, "kernels", twins):
        return own_method.search(rosenbrock_of_rows, LOW, HIGH, population, generations)[1]


@numba.njit
def fused_search(random, low, high, population, generations):
    """The example's loop as one compiled function, where the kernels run on one thread."""
    phase = random.uniform(0, np.pi / 2, (population, len(low)))
    alpha, beta, x, turn = np.cos(phase), np.sin(phase), phase, phase.copy()
    best_value, best_alpha, best_beta = np.inf, alpha[0].copy(), beta[0].copy()
    for generation in range(generations):
        kernels.observe(alpha, beta, 1.0, low, high, generation, x)
        for i in range(population):
            value = rosenbrock(x[i])
            if value < best_value:
                best_value, best_alpha, best_beta = value, alpha[i].copy(), beta[i].copy()
        for i in range(population):
            for j in range(len(low)):
                turn[i, j] = alpha[i, j] * best_beta[j] - beta[i, j] * best_alpha[j]
            step = random.standard_normal() * 10 ** random.uniform(-5, 0)
            turn[i, int(random.random() * len(low))] += step
        kernels.rotate(alpha, beta, turn)
        kernels.h_epsilon(alpha, beta, 1e-9)
    return best_value


LOOPS = {
    "Python loop over the kernels": over_kernels,
    "fused loop": lambda *sizes: fused_search(np.random.default_rng(0), LOW, HIGH, *sizes),
    "NumPy": in_numpy,
}


@pytest.mark.parametrize("loop", LOOPS)
@pytest.mark.parametrize("population", [10, 100, 1000, 10_000])
def test_own_method(race, population, loop):
    generations = max(20, 10_000 // population)

    def run():
        values.append(LOOPS[loop](population, generations))
        return population * generations

    values = []
    group = f"The loop of examples/own_method.py: {population:,} individuals by 30"
    notes = race(group, loop, run, unit="evaluations", peer=loop == "NumPy", rounds=5)
    notes["best value"] = f"{values[-1]:.3g}"
    assert values[-1] < 1000  # the best of 10,000 random points is about 3,000


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    "method", ["ircqea", "rcqea", "cpso", "arqea", "rnaga", "iqga", "qea", "dcqga", "qpso", "ga"]
)
def test_second_thread(race, method, threads):
    solve = functools.partial(qcore.minimize, rosenbrock, [(-2, 2)] * 100, method=method, seed=1)
    # A quarter of a second or more. One generation of the first two is 1,600,000 evaluations.
    budget = {"ircqea": 2_000_000, "rcqea": 2_000_000, "qea": 50_000}.get(method, 400_000)
    keywords = {"options": {"population": 2000}, "max_evals": budget}
    results = []

    def run():
        results.append(solve(workers=threads, **keywords))
        return results[-1].nfev

    group = f"Threads: one `{method}` population of 2,000 by 100"
    race(group, f"{threads} thread(s)", run, unit="evaluations", rounds=15, yardstick=threads == 1)
    if threads > 1:
        assert np.array_equal(results[-1].x, solve(workers=1, **keywords).x)
