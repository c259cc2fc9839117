"""Generated plant records."""

import numpy as np


def curved(rows=300, noise=0.05, seed=0):
    """Three inputs in unlike units, and a target that no straight line explains."""
    random = np.random.default_rng(seed)
    unit = random.uniform(-1, 1, (rows, 3))
    target = np.sin(3 * unit[:, 0]) + 2 * unit[:, 0] * unit[:, 1] + 0.5 * unit[:, 2]
    return unit * [20, 0.01, 1] + [350, 0.5, 0], 80 + target + random.normal(0, noise, rows)


def delayed(rows=300, noise=0.01, seed=0):
    """A first-order response to the first of two inputs, two rows late."""
    random = np.random.default_rng(seed)
    inputs, target = random.normal(size=(rows, 2)), random.normal(0, noise, rows)
    for row in range(2, rows):
        target[row] += 0.8 * target[row - 1] + inputs[row - 2, 0]
    return inputs, target


def rmse(predicted, measured):
    return np.sqrt(np.mean((predicted - measured) ** 2))
