"""Gao and Gu (2012), tables 5 and 6: the juice plant, reconciled in three ways."""

import time
from typing import Any

from qcore.apps.reconcile import reconcile
from qcore.bench.papers.exhibit import Exhibit
from qcore.cli._paper_plants.juice_data import METERS, MODEL, PUBLISHED

# The paper's name for each column, our method for it, and its objective and seconds in table 6.
_COLUMNS = {
    "crowe": ("crowe", 330.59, 1.031),
    "nlp": ("auto", 191.25, 8.281),
    "iqga": ("iqga", 249.36, 3.035),
}
_NOTES = (
    "NLP is nonlinear programming, which is our default method. The paper does not say how its "
    "run of Crowe's method weighted the component flows.",
    "The paper prints only some of the readings; the others are those of Rao and Narasimhan "
    "(1996). Our iqga has its points moved onto the balances, where the paper's has a penalty.",
)


def juice(seed: int, generations: int = 1000) -> list[Exhibit]:
    reconcile(MODEL, METERS, method="iqga", max_evals=9)  # compiling is not to be timed
    values: list[dict[str, Any]] = []
    for name in PUBLISHED:
        reading, sigma = METERS.get(name, (float("nan"),) * 2)
        values.append({"variable": name, "measured": float(reading), "sigma": sigma})
    totals = []
    for k, (column, (method, objective, seconds)) in enumerate(_COLUMNS.items()):
        options = {"generations": generations} if method == "iqga" else None
        began = time.process_time()
        result = reconcile(MODEL, METERS, method=method, options=options, seed=seed)
        totals.append(
            {"method": column, "published_objective": objective, "objective": result.objective}
            | {"published_seconds": seconds, "seconds": round(time.process_time() - began, 3)}
        )
        for row, (name, published) in zip(values, PUBLISHED.items(), strict=True):
            row |= {f"published_{column}": float(published[k]), column: result.values[name]}
    return [
        Exhibit("table 5", "the juice plant's reconciled values", values),
        Exhibit("table 6", "the sum of squared adjustments, in sigmas", totals, _NOTES),
    ]
