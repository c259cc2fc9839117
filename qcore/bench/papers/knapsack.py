"""Han and Kim's knapsacks, read from the user's copy of their data."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from qcore.compiling.arrays import Vector
from qcore.compiling.flags import allocating
from qcore.kernels._random import below, derive
from qcore.tables import read_table

SIZES = (100, 250, 500)


@allocating
def lost_profit(x: Vector, weights: Vector, profits: Vector, capacity: float) -> float:
    total = 0.0
    for j in range(x.size):
        total -= x[j] * profits[j]
    return total


@allocating
def fit_the_load(x: Vector, weights: Vector, profits: Vector, capacity: float) -> None:
    """Drop random items until the load fits, then add random items while it does.

    The draws are keyed on the selection, so that a seeded run repeats.
    """
    load, key, draws = 0.0, 0, 0
    for j in range(x.size):
        load += x[j] * weights[j]
        key += derive(0, j) * int(x[j])
    while load > capacity:
        j, draws = below(key, draws, x.size), draws + 1
        load -= x[j] * weights[j]
        x[j] = 0.0
    # The capacity is half the total weight, so some item is always left that does not fit.
    while True:
        j, draws = below(key, draws, x.size), draws + 1
        if x[j] == 0.0:
            load += weights[j]
            if load > capacity:
                return
            x[j] = 1.0


def read_knapsack(folder: str | os.PathLike[str] | None, items: int) -> dict[str, Any]:
    """The keywords that state one knapsack to `minimize_batch`."""
    name = f"knapsack{items}_Wi_Pi.txt"
    places = [] if folder is None else [Path(folder, name), Path(folder, "knapsack", name)]
    path = next((place for place in places if place.is_file()), None)
    if path is None:
        raise ValueError(
            f"The knapsacks are not shipped with qcore: give --data the folder that holds {name}, "
            "from Han's repository gookiehan/khhan.com on GitHub"
        )
    table = read_table(path)
    if len(table.columns) != 2 or len(table) != items:
        raise table.error(None, f"expected {items} rows, each of a weight and a profit")
    weights, profits = (np.array(table.numbers(column)) for column in table.columns)
    for row in np.flatnonzero(~((weights > 0) & (weights < 1e100) & np.isfinite(profits))):
        raise table.error(int(row), "a weight must be positive, and both numbers finite")
    return {
        "fun": lost_profit,
        "bounds": [(0, 1)] * items,
        "args": (weights, profits, float(weights.sum()) / 2),
        "integrality": True,
        "repair": fit_the_load,
    }
