"""NIST's 27 nonlinear regressions with no starting guess: `python -m benchmarks.nist [SEEDS]`.

The data sets are read from `nist_strd` in the folder that QCORE_DATA names.
"""

import os
import re
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, pi, sin

from qcore import fit


def _saturation(x, b1, b2):
    return b1 * (1 - exp(-b2 * x))


def _chwirut(x, b1, b2, b3):
    return exp(-b1 * x) / (b2 + b3 * x)


def _enso(x, b1, b2, b3, b4, b5, b6, b7, b8, b9):
    cycles = ((12, b2, b3), (b4, b5, b6), (b7, b8, b9))
    return b1 + sum(a * cos(2 * pi * x / n) + b * sin(2 * pi * x / n) for n, a, b in cycles)


def _gauss(x, b1, b2, b3, b4, b5, b6, b7, b8):
    peaks = b3 * exp(-((x - b4) ** 2) / b5**2) + b6 * exp(-((x - b7) ** 2) / b8**2)
    return b1 * exp(-b2 * x) + peaks


def _cubics(x, b1, b2, b3, b4, b5, b6, b7):
    return (b1 + b2 * x + b3 * x**2 + b4 * x**3) / (1 + b5 * x + b6 * x**2 + b7 * x**3)


def _lanczos(x, b1, b2, b3, b4, b5, b6):
    return b1 * exp(-b2 * x) + b3 * exp(-b4 * x) + b5 * exp(-b6 * x)


MODELS = {
    "Bennett5": lambda x, b1, b2, b3: b1 * (b2 + x) ** (-1 / b3),
    "BoxBOD": _saturation,
    "Chwirut1": _chwirut,
    "Chwirut2": _chwirut,
    "DanWood": lambda x, b1, b2: b1 * x**b2,
    "ENSO": _enso,
    "Eckerle4": lambda x, b1, b2, b3: b1 / b2 * exp(-0.5 * ((x - b3) / b2) ** 2),
    "Gauss1": _gauss,
    "Gauss2": _gauss,
    "Gauss3": _gauss,
    "Hahn1": _cubics,
    "Kirby2": lambda x, b1, b2, b3, b4, b5: (b1 + b2 * x + b3 * x**2) / (1 + b4 * x + b5 * x**2),
    "Lanczos1": _lanczos,
    "Lanczos2": _lanczos,
    "Lanczos3": _lanczos,
    "MGH09": lambda x, b1, b2, b3, b4: b1 * (x**2 + x * b2) / (x**2 + x * b3 + b4),
    "MGH10": lambda x, b1, b2, b3: b1 * exp(b2 / (x + b3)),
    "MGH17": lambda x, b1, b2, b3, b4, b5: b1 + b2 * exp(-x * b4) + b3 * exp(-x * b5),
    "Misra1a": _saturation,
    "Misra1b": lambda x, b1, b2: b1 * (1 - (1 + b2 * x / 2) ** -2),
    "Misra1c": lambda x, b1, b2: b1 * (1 - (1 + 2 * b2 * x) ** -0.5),
    "Misra1d": lambda x, b1, b2: b1 * b2 * x / (1 + b2 * x),
    "Nelson": lambda x, b1, b2, b3: b1 - b2 * x[0] * exp(-b3 * x[1]),
    "Rat42": lambda x, b1, b2, b3: b1 / (1 + exp(b2 - b3 * x)),
    "Rat43": lambda x, b1, b2, b3, b4: b1 / (1 + exp(b2 - b3 * x)) ** (1 / b4),
    "Roszman1": lambda x, b1, b2, b3, b4: b1 - b2 * x - np.arctan(b3 / (x - b4)) / pi,
    "Thurber": _cubics,
}


class Certified(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    bounds: np.ndarray
    params: np.ndarray
    stderr: np.ndarray
    rss: float


def load(name, folder):
    """Each box is the span of both starts and the answer, widened by their largest magnitude."""
    text = (Path(folder) / "nist_strd" / f"{name}.dat").read_text()
    rows = np.array([row.split() for row in re.findall(r"^\s*b\d+ =(.*)", text, re.M)], float)
    y, *x = np.loadtxt(text.rpartition("Data:")[2].splitlines()[1:]).T
    listed = rows[:, :3]
    width = np.abs(listed).max(axis=1)
    low = np.maximum(listed.min(axis=1) - width, np.where((listed > 0).all(axis=1), 0, -np.inf))
    high = np.minimum(listed.max(axis=1) + width, np.where((listed < 0).all(axis=1), 0, np.inf))
    rss = float(re.findall(r"Residual Sum of Squares:\s*(\S+)", text)[0])
    y = np.log(y) if name == "Nelson" else y
    return Certified(np.squeeze(x), y, np.c_[low, high], rows[:, 2], rows[:, 3], rss)


class Score(NamedTuple):
    reached: np.ndarray  # for each seed: the certified rss to 6 digits
    stderr_error: np.ndarray  # the largest relative one, for each seed whose parameters match
    nfev: np.ndarray


def score(name, folder, seeds):
    """Each row of a batch has a seed of its own."""
    case = load(name, folder)
    fits = fit(MODELS[name], case.x, np.tile(case.y, (seeds, 1)), case.bounds, seed=1)
    reached = fits.rss < 1e-20 if name == "Lanczos1" else np.abs(fits.rss / case.rss - 1) < 1e-6
    matches = np.isclose(fits.params, case.params, rtol=1e-3, atol=0).all(axis=1)
    return Score(reached, np.abs(fits.stderr[matches] / case.stderr - 1).max(axis=1), fits.nfev)


def main(seeds):
    folder = os.environ.get("QCORE_DATA", Path(__file__).parents[2] / "shared" / "data")
    print("| Data set | Reached the rss | Same parameters | Worst stderr error | Evaluations |")
    print("|---|---|---|---|---|")
    for name in MODELS:
        reached, errors, nfev = score(name, folder, seeds)
        worst = errors.max(initial=0)
        print(f"| {name} | {reached.sum()} | {errors.size} | {worst:.0e} | {nfev.mean():,.0f} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
