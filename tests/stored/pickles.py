"""The objects whose pickles are kept here, written by release 0.1.0.

`python tests/stored/pickles.py`, with that release on the path, writes those that are missing.
Beside each object is what it showed then, as plain lists and numbers.
"""

import pickle
from pathlib import Path

import numpy as np

import qcore
from qcore.apps.sensor import SoftSensor

FOLDER = Path(__file__).parent / "pickles_0_1_0"
BOX, TIMES = [(-4, 4)] * 2, np.arange(8.0)
CURVES = np.array([[0.0, 2.0, 2.5, 3.0, 3.25, 3.25, 3.5, 3.5]]) * [[1], [2]]
READINGS = np.stack([np.arange(60) % 7 / 4, np.arange(60) % 11 / 8], axis=1)
RUN = {"method": "qpso", "max_evals": 200, "seed": 1, "jit": False, "history": True}


def distance(x, centre=1.0):
    return np.sum((x - centre) ** 2)


def saturation(t, top, half):
    return top * t / (half + t)


MAKERS = {
    "Result": lambda: qcore.minimize(distance, BOX, **RUN),
    "BatchResult": lambda: qcore.minimize_batch(distance, BOX, np.eye(2), **RUN),
    "FitResult": lambda: qcore.fit(
        saturation, TIMES, CURVES, [(0, 10), (0.25, 5)], seed=1, jit=False
    ),
    "Comparison": lambda: qcore.compare(
        distance, BOX, methods=["qpso", "ga"], runs=3, max_evals=200, seed=1, jit=False
    ),
    "SoftSensor": lambda: SoftSensor(3, random_state=1).fit(READINGS, READINGS @ [1.0, -2.0]),
}
_RESULT = "x fun nfev nit maxcv success status message seed history"
_FIT = "params stderr cov rss nfev success status message names seed"


def shown(name, thing):
    """What a user reads from the object."""
    if name == "SoftSensor":
        return {"predictions": thing.predict(READINGS).tolist()}
    if name == "Comparison":
        return {
            f"{label}.{key}": value
            for label, result in thing.results.items()
            for key, value in shown("BatchResult", result).items()
        }
    fields = (_FIT if name == "FitResult" else _RESULT).split()
    return {field: np.asarray(getattr(thing, field)).tolist() for field in fields}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name, make in MAKERS.items():
        if not (path := FOLDER / f"{name}.pickle").exists():
            thing = make()
            path.write_bytes(pickle.dumps((thing, shown(name, thing))))
