"""Wang and Wang (2012), tables 4 to 7: a day's gasoline blending."""

import math
from typing import Any

import numpy as np

from qcore.apps.blend import Coefficients, blend
from qcore.apps.blend._limits import Limits
from qcore.apps.blend._order import read_order
from qcore.bench.papers.exhibit import Exhibit

COMPONENTS: dict[str, list[Any]] = {
    "name": ["reformate", "naphtha", "butane", "catalytic", "alkylate"],
    "ron": [94.1, 70.7, 93.8, 92.9, 95.0],
    "mon": [80.5, 68.7, 90.0, 80.8, 91.7],
    "olefins": [1.0, 1.8, 0, 48.8, 0],
    "aromatics": [58.0, 2.7, 0, 22.8, 0],
    "rvp": [3.8, 12.0, 138.0, 5.3, 6.6],
    "available": [12000, 6500, 3000, 4500, 7000],
    "cost": [34.0, 26.0, 10.3, 31.3, 37.0],
}
PRODUCTS: dict[str, list[Any]] = {
    "name": ["regular", "premium"],
    "price": [33, 37],
    "min_volume": [7000, 10000],
    "max_volume": [8000, 10000],
    "min_ron": [88.5, 91.5],
    "min_mon": [77.0, 80.0],
    "max_rvp": [10.8, 10.8],
}
_QUALITIES = ("ron", "mon", "rvp")
# The recipes of regular and premium, the qualities of each, and the profit.
_PUBLISHED: dict[str, tuple[Any, Any, float]] = {
    "edmp-RGA": (
        [[5148.91, 2549.27, 150.69, 161.14, 0], [3761.76, 1629.76, 219.72, 4288.99, 109.76]],
        [[88.51457, 77.902265, 10.79993], [91.83916, 80.000004, 10.79803]],
        75916.9507,
    ),
    "nmDNA-GA": (
        [[5000.2, 2488.3, 145.8, 165.6, 0], [3842.5, 1546.3, 220.2, 4331.1, 59.9]],
        [[88.5, 77.896, 10.7823], [91.539, 80.0373, 10.7449]],
        75112,
    ),
    "PSO": (
        [[2776.1, 2555.6, 136.3, 2532, 0], [5472.7, 1678, 225.3, 1968, 656]],
        [[88.7, 78.3841, 10.8004], [91.5002, 80.0406, 10.8006]],
        74618,
    ),
}
_NOTES = (
    "The paper omits the components' data, which are recalled from the literature. 'Recomputed' "
    "is what each recipe gives with them.",
    "The published profit of edmp-RGA cannot be had: its recipe makes 10 barrels too many of each "
    "product, and its premium RON is under the limit of 91.5.",
)


def gasoline(seed: int) -> list[Exhibit]:
    plans = {
        f"{method} (ours)": blend(COMPONENTS, PRODUCTS, method=method, options=options, seed=seed)
        for method, options in (("rnaga", {"generations": 1000}), ("auto", None))
    }
    recipes = {name: np.array(figures[0], float) for name, figures in _PUBLISHED.items()}
    for name, plan in plans.items():
        if plan.success:
            recipes[name] = np.array([[*plan.recipes[p].values()] for p in PRODUCTS["name"]])
    limits = Limits(read_order(COMPONENTS, PRODUCTS), Coefficients())
    margin = np.subtract.outer(PRODUCTS["price"], COMPONENTS["cost"])
    qualities, profits = [], []
    for name, volumes in recipes.items():
        _, printed, profit = _PUBLISHED.get(name, (None, np.full((2, 3), np.nan), math.nan))
        for product, theirs, found in zip(
            PRODUCTS["name"], printed, limits.qualities(volumes), strict=True
        ):
            row = {"method": name, "product": product}
            for k, quality in enumerate(_QUALITIES):
                row |= {f"published_{quality}": theirs[k], f"recomputed_{quality}": found[k]}
            qualities.append(row)
        profits.append(
            {"method": name, "published": float(profit), "recomputed": (margin * volumes).sum()}
        )
    failures = tuple(f"{name}: {plan.message}" for name, plan in plans.items() if not plan.success)
    return [
        Exhibit("table 4", "barrels in premium gasoline", _recipe_rows(recipes, 1)),
        Exhibit("table 5", "barrels in regular gasoline", _recipe_rows(recipes, 0)),
        Exhibit("table 6", "the products' qualities", qualities),
        Exhibit("table 7", "profit, in dollars", profits, _NOTES + failures),
    ]


def _recipe_rows(recipes: dict[str, Any], product: int) -> list[dict[str, Any]]:
    return [
        {"component": component} | {name: volumes[product, k] for name, volumes in recipes.items()}
        for k, component in enumerate(COMPONENTS["name"])
    ]
