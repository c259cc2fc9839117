"""The runs whose checkpoints are kept here, each stopped part of the way.

`python -m tests.stored.runs` writes those that are missing. Never write one again: it stands for
the files that users have. The data are exact in binary, so that their digests hold on any machine.
"""

import functools
from pathlib import Path

import numba
import numpy as np

import qcore

FOLDER = Path(__file__).parent / "format_1"
BOX, CENTRE = [(-4, 4)] * 2, np.array([1.0, -2.0])
CENTRES = np.array([[1.0, -2.0], [0.5, 3.0], [-1.0, 0.0]])
TIMES = np.arange(8.0)
CURVES = np.array([[0.0, 2.0, 2.5, 3.0, 3.25, 3.25, 3.5, 3.5]]) * [[1], [2], [0.5]]


@numba.njit
def distance(x, centre):
    return (x[0] - centre[0]) ** 2 + (x[1] - centre[1]) ** 2


def saturation(t, top, half):
    return top * t / (half + t)


def single(fun, **more):
    return qcore.minimize(fun, BOX, (CENTRE,), max_evals=600, seed=1, jit=False, **more)


def batch(fun, **more):
    return qcore.minimize_batch(fun, BOX, CENTRES, max_evals=200, seed=1, jit=False, **more)


def fit(model, **more):
    return qcore.fit(model, TIMES, CURVES, [(0, 10), (0.25, 5)], seed=1, jit=False, **more)


CALLS = {"single": (single, distance), "batch": (batch, distance), "fit": (fit, saturation)}

RELEASED = "auto cmaes lshade sqp ircqea rcqea cpso arqea rnaga iqga qea dcqga qpso ga".split()
_CIRCLE = {"constraints": qcore.Constraint(lambda x: x[0] ** 2 + x[1] ** 2, 5, 5)}
# Name: the arguments that the file holds, and the functions that `load` must be given again.
SEARCHES = {method: ({"method": method}, {}) for method in RELEASED} | {
    "auto_on_an_equality": ({}, _CIRCLE),
    "qpso_on_an_equality": ({"method": "qpso"}, _CIRCLE),
    "auto_on_bits": ({"bounds": [(0, 1)] * 12, "integrality": True}, {}),
}


def step(optimizer):
    optimizer.tell([distance(x, CENTRE) for x in optimizer.ask()])


def counted(fun, calls, stop_at=None):
    @functools.wraps(fun)
    def counting(*arguments):
        calls.append(None)
        if len(calls) == stop_at:
            raise KeyboardInterrupt
        return fun(*arguments)

    return counting


def write_missing():
    FOLDER.mkdir(exist_ok=True)
    for name, (call, fun) in CALLS.items():
        if not (path := FOLDER / f"{name}.npz").exists():
            call(counted(fun, calls := []))
            try:
                call(counted(fun, [], stop_at=len(calls) * 3 // 5), checkpoint=path)
            except KeyboardInterrupt:
                print(path)
    for name, (arguments, functions) in SEARCHES.items():
        if not (path := FOLDER / f"optimizer_{name}.npz").exists():
            arguments = {"bounds": BOX, "max_evals": 2000, "seed": 1} | arguments
            optimizer = qcore.Optimizer(**arguments, **functions)
            for _ in range(3):
                step(optimizer)
            optimizer.save(path)
            print(path)


if __name__ == "__main__":
    write_missing()
