"""Gao and Zhang (2011), table 2 and figure 2: the four parameters of a nonlinear system."""

import math
from typing import Any

import numpy as np

from qcore.api import minimize_batch
from qcore.bench.papers.exhibit import Exhibit, Figure
from qcore.bench.papers.published import find_paper
from qcore.compiling.arrays import Vector
from qcore.compiling.flags import allocating

TRUE = np.array([0.5, 0.3, 1.8, 0.9])
INPUTS = np.sin(2 * np.pi * np.arange(51) / 50)
_BOUNDS = [(0, 1), (0, 1), (0, 5), (0, 5)]
_NOISE_VARIANCE = 0.05
_PUBLISHED = {
    ("ircqea", False): (0.4998, 0.2999, 1.8018, 0.9014),
    ("rcqea", False): (0.4992, 0.2994, 1.8046, 0.9055),
    ("Jiang and Wang (2000)", False): (0.4916, 0.3014, 1.8432, 0.9267),
    ("Wang, Li and Zheng (2001)", False): (0.5069, 0.3048, 1.8095, 0.9077),
    ("ircqea", True): (0.4995, 0.2998, 1.8066, 0.9058),
    ("rcqea", True): (0.5016, 0.3013, 1.7937, 0.8926),
}
_NOTES = (
    "The estimate is that of the run with the least J, and the median error is over all the runs.",
    "With noise of variance 0.05 the standard errors are about 0.32, 0.18, 0.045 and 0.23, so no "
    "method can be expected to reach the published errors of under 0.008.",
)


@allocating
def outputs(theta: Vector, inputs: Vector) -> Vector:
    """Eq. 19."""
    y, x1, x2 = np.empty(inputs.size), 1.0, 1.0
    for t in range(inputs.size):
        y[t] = theta[2] * x2 - theta[3] * x1 * x1
        x1, x2 = theta[0] * x1 * x2, theta[1] * x1 * x1 + inputs[t]
    return y


@allocating
def misfit(theta: Vector, inputs: Vector, measured: Vector) -> float:
    """J, of eq. 18."""
    y, total = outputs(theta, inputs), 0.0
    for t in range(y.size):
        total += (y[t] - measured[t]) ** 2
    return total / (y.size - 1)


def estimation(runs: int, seed: int) -> list[Exhibit]:
    noise = np.random.default_rng(seed).normal(0, math.sqrt(_NOISE_VARIANCE), INPUTS.size)
    paper, rows, figures = find_paper("ircqea"), [], []
    for noisy in (False, True):
        measured, curves = outputs(TRUE, INPUTS) + noisy * noise, {}
        for entrant in paper.entrants:
            result = minimize_batch(
                misfit,
                _BOUNDS,
                args=(INPUTS, measured),
                method=str(entrant.method),
                options={**entrant.options, "generations": paper.generations[0]},
                runs=runs,
                seed=seed,
                history=True,
                progress=False,
            )
            rows += _rows(entrant.label, noisy, result.x[np.argsort(result.fun)])
            curves[entrant.label] = np.median(np.asarray(result.history), axis=0)
        title = f"figure 2: estimation {'with' if noisy else 'without'} noise"
        figures.append(Figure(title, "evaluations", "J", curves))
    for label, noisy in _PUBLISHED:
        if label not in curves:
            rows += _rows(label, noisy, np.full((1, TRUE.size), np.nan))
    return [Exhibit("table 2", "parameter estimation", rows, _NOTES, tuple(figures))]


def _rows(label: str, noisy: bool, best_first: Any) -> list[dict[str, Any]]:
    published, errors = _PUBLISHED.get((label, noisy), [math.nan] * 4), abs(best_first - TRUE)
    return [
        {
            "method": label,
            "noise": noisy,
            "parameter": f"theta{k + 1}",
            "true": true,
            "published": published[k],
            "published_error": round(abs(published[k] - true), 4),
            "estimate": best_first[0, k],
            "error": errors[0, k],
            "median_error": np.median(errors[:, k]),
        }
        for k, true in enumerate(TRUE.tolist())
    ]
