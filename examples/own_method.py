"""A quantum-inspired method of your own: a plain Python loop over `qcore.kernels`.

Each gene is a qubit, and beta² is its place in the box. In each generation every qubit turns
towards that of the best point so far, and one in each individual takes a random step too.
"""

import numpy as np

from qcore import kernels


def search(objective, low, high, population=200, generations=300, seed=0):
    """Minimise `objective`, which takes a point in each row and returns their values."""
    random, shape = np.random.default_rng(seed), (population, len(low))
    phase = random.uniform(0, np.pi / 2, shape)
    alpha, beta, x = np.cos(phase), np.sin(phase), np.empty(shape)
    best_value, best_x = np.inf, None
    for generation in range(generations):
        kernels.observe(alpha, beta, 1.0, low, high, generation, x)
        values = objective(x)
        if values[i := values.argmin()] < best_value:
            best_value, best_x = values[i], x[i].copy()
            best_alpha, best_beta = alpha[i].copy(), beta[i].copy()
        turn = alpha * best_beta - beta * best_alpha  # the sine of the angle to the best
        genes = random.integers(len(low), size=population)
        steps = random.standard_normal(population) * 10 ** random.uniform(-5, 0, population)
        turn[np.arange(population), genes] += steps
        kernels.rotate(alpha, beta, turn)
        kernels.h_epsilon(alpha, beta, 1e-9)
    return best_x, best_value


def rastrigin(x):
    z = x - 1.5
    return (z * z + 10 - 10 * np.cos(2 * np.pi * z)).sum(axis=1)


if __name__ == "__main__":
    x, value = search(rastrigin, np.full(10, -5.12), np.full(10, 5.12))
    print(f"{value:.2g} at {x.round(3)}")
    assert np.allclose(x, 1.5, atol=1e-2)
