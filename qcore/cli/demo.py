"""`qcore demo`: a Weibull law for each of many samples of lifetimes, checked against SciPy."""

import argparse
import json
import time
from typing import Any

import numpy as np
from scipy import optimize

import qcore
from qcore.compiling.arrays import Matrix, Vector
from qcore.compiling.flags import compile_user_function
from qcore.compiling.threads import default_threads
from qcore.engine.problem.memory import require_memory

_LIFETIMES = 100  # in a sample
_BOUNDS = [(0.1, 10.0), (0.1, 30.0)]
_CHECKED_ROWS = 200
_SLACK = 1e-6  # of the value
_ACCEPTABLE_SHARE = 0.999


def _misfit(law: Vector, lifetimes: Vector) -> Any:
    """The negative logarithm of the likelihood."""
    shape, scale = law[0], law[1]
    ages = lifetimes / scale
    return np.sum(ages**shape - (shape - 1) * np.log(ages) - np.log(shape / scale))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rows", type=int, default=100_000, help="how many problems (100,000)")
    parser.add_argument("--learn", action="store_true", help="solve them with learn=True")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")


def _make_samples(rows: int, seed: int) -> Matrix:
    rng = np.random.default_rng(seed)
    samples = rng.weibull(rng.uniform(0.7, 4.0, (rows, 1)), (rows, _LIFETIMES))
    samples *= rng.uniform(1.0, 10.0, (rows, 1))
    return samples


def _by_scipy(samples: Matrix) -> tuple[Vector, float]:
    """Its least values and its seconds, with its quickest method and a compiled objective."""
    misfit, centre = compile_user_function(_misfit), np.mean(_BOUNDS, axis=1)
    misfit(centre, samples[0])
    settings = {"method": "SLSQP", "bounds": _BOUNDS, "options": {"ftol": 1e-8}}
    began = time.perf_counter()
    least = [optimize.minimize(misfit, centre, (row,), **settings).fun for row in samples]
    return np.array(least), time.perf_counter() - began


def run(arguments: argparse.Namespace) -> int:
    rows, seed = arguments.rows, arguments.seed
    if rows < 1 or seed < 0:
        raise ValueError("--rows must be at least 1, and --seed at least 0")
    require_memory(rows * 8 * (_LIFETIMES + 20), f"{rows:,} problems", "lower --rows")
    samples = _make_samples(rows, seed)
    qcore.minimize_batch(_misfit, _BOUNDS, samples[:20], seed=seed)  # compiles
    began = time.perf_counter()
    result = qcore.minimize_batch(_misfit, _BOUNDS, samples, seed=seed, learn=arguments.learn)
    seconds = time.perf_counter() - began

    checked = np.unique(np.linspace(0, rows - 1, _CHECKED_ROWS).astype(int))
    theirs, scipy_seconds = _by_scipy(samples[checked])
    ours = np.array([_misfit(result.x[row], samples[row]) for row in checked])
    as_good = int(np.count_nonzero(ours <= theirs + _SLACK * np.maximum(np.abs(theirs), 1.0)))
    solved, threads = int(result.success.sum()), default_threads()
    if arguments.json:
        figures = {"rows": rows, "solved": solved, "seconds": seconds, "threads": threads}
        figures |= {"evaluations": int(result.nfev.sum()), "checked": checked.size}
        print(json.dumps(figures | {"as_good": as_good, "scipy_seconds": scipy_seconds}))
    else:
        print(
            f"Solved {solved:,} of {rows:,} problems in {seconds:.1f} s: each is the likeliest "
            f"Weibull law for {_LIFETIMES} lifetimes.\n"
            f"On {as_good} of the {checked.size} that SciPy solved too, qcore's answer is as good "
            "or better.\n"
            f"qcore: {solved / seconds:7,.0f} problems a second, on {threads} "
            f"thread{'s' * (threads > 1)}\n"
            f"SciPy: {checked.size / scipy_seconds:7,.0f} problems a second, on 1 thread"
        )
    return 0 if min(solved / rows, as_good / checked.size) >= _ACCEPTABLE_SHARE else 1
