"""Gao and Gu (2012), table 4 and figure 2: a distillation column, reconciled by a penalty."""

import time

import numpy as np

from qcore.bench.papers.exhibit import Exhibit, Figure
from qcore.compiling.arrays import Matrix, Vector
from qcore.optimizer import Optimizer

_GENERATIONS = (0, 300, 500, 800, 1000)
# The flows; then the fractions x of the residue, y of the distillate and z of the feed.
# Each has its bounds, its true value, and table 4 up to generation 800, after which nothing moves.
_VARIABLES = {
    "J": (450, 451, 450.96, 450.63, 450.45, 450.65, 450.87),
    "D": (195, 197, 196, 196.52, 196.55, 196.33, 196.11),
    "W": (254, 256, 254.96, 255.09, 255.21, 255.11, 255),
    "x1": (0, 0.0005, 0, 0.0014, 0.0010, 0.0008, 0.0004),
    "x2": (0, 0.002, 0, 0.0013, 0.0010, 0.0008, 0.0001),
    "x3": (0, 0.0002, 0, 0, 0, 0, 0),
    "x4": (0, 0.002, 0, 0.0007, 0, 0, 0),
    "x5": (0, 0.002, 0, 0.0011, 0.0014, 0.0008, 0.0002),
    "x6": (0, 1.1, 1, 0.9993, 0.9993, 0.9997, 0.9997),
    "y1": (0.06, 0.08, 0.0726, 0.0713, 0.0717, 0.0727, 0.0730),
    "y2": (0, 0.06, 0.0517, 0.0526, 0.0520, 0.0517, 0.0514),
    "y3": (0.16, 0.18, 0.1674, 0.1694, 0.1655, 0.1662, 0.1666),
    "y4": (0.5, 0.52, 0.5037, 0.5055, 0.5050, 0.5041, 0.5032),
    "y5": (0.24, 0.25, 0.2407, 0.2434, 0.2437, 0.2424, 0.2411),
    "y6": (0, 0.01, 0, 0.0003, 0, 0, 0),
    "z1": (0.02, 0.04, 0.0315, 0.0336, 0.0321, 0.0317, 0.0314),
    "z2": (0.005, 0.007, 0.0068, 0.0059, 0.0066, 0.0066, 0.0068),
    "z3": (0.06, 0.08, 0.0726, 0.0737, 0.0733, 0.0729, 0.0722),
    "z4": (0.2, 0.23, 0.2185, 0.2109, 0.2177, 0.2196, 0.2205),
    "z5": (0.09, 0.11, 0.1044, 0.1022, 0.1021, 0.1029, 0.104),
    "z6": (0.56, 0.57, 0.5662, 0.5671, 0.5673, 0.5670, 0.5666),
}
_COLUMNS = np.array(list(_VARIABLES.values())).T
_TRUE = _COLUMNS[2]
PUBLISHED_POINTS = _COLUMNS[[3, 4, 5, 6, 6]]
PUBLISHED_E = (90.7819, 65.7062, 57.6636, 50.7454, 50.7454)


def penalised_error(points: Matrix) -> Vector:
    """E, of eq. 15, for each row. Its weights are not printed, and are taken to be 1."""
    feed, distillate, residue = points[:, :3].T[..., None]
    x, y, z = np.split(points[:, 3:], 3, axis=1)
    sums = [fractions.sum(axis=1, keepdims=True) - 1 for fractions in (x, y, z)]
    misses = [feed - distillate - residue, feed * z - distillate * y - residue * x, *sums]
    return np.asarray((np.hstack([points - _TRUE, *misses]) ** 2).sum(axis=1))


def distillation(seed: int) -> list[Exhibit]:
    options = {"intervals": 4, "generations": _GENERATIONS[-1]}
    search = Optimizer(_COLUMNS[:2].T, method="iqga", options=options, seed=seed)
    bests: list[Vector] = []
    values: list[float] = []
    began = time.perf_counter()
    while not search.done:
        points = search.ask()
        search.tell(errors := penalised_error(points))
        gains = not values or errors.min() < values[-1]
        bests.append(points[errors.argmin()] if gains else bests[-1])
        values.append(errors.min() if gains else values[-1])
    seconds = time.perf_counter() - began
    ours = np.array([PUBLISHED_POINTS[0], *(bests[g] for g in _GENERATIONS[1:])])
    published = np.column_stack([PUBLISHED_POINTS, PUBLISHED_E]).T
    found = np.column_stack([ours, penalised_error(ours)]).T
    rows = []
    for name, theirs, own in zip([*_VARIABLES, "E"], published, found, strict=True):
        row = {"variable": name}
        for generation, one, other in zip(_GENERATIONS, theirs, own, strict=True):
            row |= {f"published_{generation}": one, f"ours_{generation}": round(other, 6)}
        rows.append(row)
    recomputed = ", ".join(f"{value:.2f}" for value in penalised_error(PUBLISHED_POINTS[:4]))
    notes = (
        f"One run, with L = 4. Its last gain came in generation {np.argmin(values)}, and it took "
        f"{seconds:.2g} s; the paper's came in generation 786, after 4.3 s.",
        "Generation 0 is the readings. E adds the squared imbalances to the squared distances from "
        f"the paper's true values; for its own columns this gives {recomputed}.",
        "The paper's y2 of 0.0517 is 0.0157 with two digits swapped. Its answer keeps that value, "
        "and misses the balance by 7 kmol/h, which is nearly all of its E.",
    )
    curves = {
        "iqga, L = 4": np.column_stack([np.arange(len(values)), values]),
        "published": np.column_stack([_GENERATIONS, PUBLISHED_E]),
    }
    figure = Figure("figure 2: the column", "generation", "E", curves)
    return [Exhibit("table 4", "the distillation column, by generation", rows, notes, (figure,))]
