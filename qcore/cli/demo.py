"""`qcore demo`: many Rastrigin problems, each with its own centre, in one call."""

import argparse
import json
import time

import numpy as np

import qcore
from qcore.compiling.arrays import Vector
from qcore.compiling.flags import compile_user_function
from qcore.engine.problem.memory import require_memory
from qcore.kernels._math import cos

_VARIABLES = 10
_TARGET = 1e-6
_NEAR = 1e-4  # a value of 1e-6 is at most 7.1e-5 from the centre
_ACCEPTABLE_SHARE = 0.999


@compile_user_function
def _rastrigin(x: Vector, centre: Vector) -> float:
    total = 0.0
    for j in range(x.size):
        z = x[j] - centre[j]
        total += z * z + 10.0 * (1.0 - cos(2.0 * np.pi * z))
    return total


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rows", type=int, default=100_000, help="how many problems (100,000)")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")


def run(arguments: argparse.Namespace) -> int:
    rows, seed = arguments.rows, arguments.seed
    if rows < 1 or seed < 0:
        raise ValueError("--rows must be at least 1, and --seed at least 0")
    require_memory(rows * 8 * 4 * _VARIABLES, f"{rows:,} problems", "lower --rows")
    centres = np.random.default_rng(seed).uniform(-3, 3, (rows, _VARIABLES))
    bounds = [(-5.12, 5.12)] * _VARIABLES
    qcore.minimize_batch(_rastrigin, bounds, centres[:1], target=_TARGET, seed=seed)  # compiles
    began = time.perf_counter()
    result = qcore.minimize_batch(
        _rastrigin, bounds, centres, target=_TARGET, seed=seed, progress=not arguments.json
    )
    seconds = time.perf_counter() - began
    solved = int((result.success & (np.abs(result.x - centres).max(axis=1) < _NEAR)).sum())
    evaluations = int(result.nfev.sum())
    if arguments.json:
        figures = {"rows": rows, "solved": solved, "seconds": seconds, "evaluations": evaluations}
        print(json.dumps(figures))
    else:
        print(
            f"Solved {solved:,} of {rows:,} ({solved / rows:.3%}) {_VARIABLES}-dimensional "
            f"Rastrigin problems, checked against their known centres.\n"
            f"{solved / seconds:,.0f} problems a second: {evaluations:,} evaluations "
            f"in {seconds:.2f} s."
        )
    return 0 if solved >= _ACCEPTABLE_SHARE * rows else 1
