"""The objectives that qcore and its peers are both given."""

import numba
import numpy as np

from qcore import math as vector_math


@numba.njit
def rosenbrock(x):
    total = 0.0
    for j in range(x.size - 1):
        total += 100.0 * (x[j + 1] - x[j] * x[j]) ** 2 + (x[j] - 1.0) ** 2
    return total


def _rastrigin_with(cos):
    @numba.njit
    def rastrigin(x, centre):
        total = 0.0
        for j in range(x.size):
            z = x[j] - centre[j]
            total += z * z + 10.0 * (1.0 - cos(2.0 * np.pi * z))
        return total

    return rastrigin


rastrigin = _rastrigin_with(np.cos)
rastrigin_with_vector_math = _rastrigin_with(vector_math.cos)
RASTRIGIN_BOX = [(-5.12, 5.12)] * 10


def rastrigin_centres(rows):
    return np.random.default_rng(0).uniform(-3, 3, (rows, len(RASTRIGIN_BOX)))


def rastrigin_solved(x, centres):
    """How many points are at their centre, as near as a value of 1e-6 allows."""
    return int((np.abs(np.asarray(x) - centres).max(axis=-1) < 1e-4).sum())
