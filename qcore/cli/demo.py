"""`qcore demo`: a law for each of many samples of lifetimes, twice over, checked against SciPy."""

import argparse
import json
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

import qcore
from qcore.compiling.arrays import Vector
from qcore.compiling.flags import compile_user_function
from qcore.compiling.threads import default_threads
from qcore.engine.problem.memory import require_memory

_LIFETIMES = 100  # in a sample
_BOUNDS = [(0.1, 10.0), (0.1, 30.0)]
_CHECKED_ROWS = 200
_CENSORED_SHARE = 0.05  # of the rows, for the second model
_SLACK = 1e-6  # of the value
_ACCEPTABLE_SHARE = 0.999


def weibull_misfit(law: Vector, lifetimes: Vector) -> Any:
    """The negative logarithm of the likelihood."""
    shape, scale = law[0], law[1]
    ages = lifetimes / scale
    return np.sum(ages**shape - (shape - 1) * np.log(ages) - np.log(shape / scale))


def censored_misfit(law: Vector, ages: Vector, has_failed: Any) -> Any:
    """The same for a gamma law, where some parts were still working at their age."""
    gamma = stats.gamma(law[0], scale=law[1])
    return -gamma.logpdf(ages[has_failed]).sum() - gamma.logsf(ages[~has_failed]).sum()


class _Job(NamedTuple):
    what: str
    misfit: Callable[..., Any]
    for_scipy: Callable[..., Any]  # compiled, if Numba takes it
    data: tuple[Any, ...]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rows", type=int, default=100_000, help="how many problems (100,000)")
    parser.add_argument("--learn", action="store_true", help="solve them with learn=True")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")


def _jobs(rows: int, seed: int) -> tuple[_Job, _Job]:
    rng = np.random.default_rng(seed)
    samples = rng.weibull(rng.uniform(0.7, 4.0, (rows, 1)), (rows, _LIFETIMES))
    samples *= rng.uniform(1.0, 10.0, (rows, 1))
    fewer = max(int(_CENSORED_SHARE * rows), 1)
    shapes, scales = rng.uniform(1.0, 4.0, (2, fewer, 1))
    lives = rng.gamma(shapes, scales, (fewer, _LIFETIMES))
    watched = rng.uniform(2.0, 20.0, lives.shape)
    return (
        _Job(
            f"Weibull law for {_LIFETIMES} lifetimes",
            weibull_misfit,
            compile_user_function(weibull_misfit),
            (samples,),
        ),
        _Job(
            f"gamma law for {_LIFETIMES} censored lifetimes, written with scipy.stats",
            censored_misfit,
            censored_misfit,
            (np.minimum(lives, watched), lives <= watched),
        ),
    )


def _by_scipy(job: _Job, rows: list[tuple[Any, ...]]) -> tuple[Vector, float]:
    """Its least values and its seconds, with its quickest method."""
    centre = np.mean(_BOUNDS, axis=1)
    job.for_scipy(centre, *rows[0])
    settings = {"method": "SLSQP", "bounds": _BOUNDS, "options": {"ftol": 1e-8}}
    began = time.perf_counter()
    least = [optimize.minimize(job.for_scipy, centre, row, **settings).fun for row in rows]
    return np.array(least), time.perf_counter() - began


def _figures(job: _Job, checks: int, arguments: argparse.Namespace) -> dict[str, Any]:
    count, seed = len(job.data[0]), arguments.seed
    qcore.minimize_batch(
        job.misfit, _BOUNDS, tuple(t[:20] for t in job.data), seed=seed
    )  # compiles
    began = time.perf_counter()
    result = qcore.minimize_batch(job.misfit, _BOUNDS, job.data, seed=seed, learn=arguments.learn)
    seconds = time.perf_counter() - began
    checked = np.unique(np.linspace(0, count - 1, checks).astype(int))
    rows = [tuple(table[k] for table in job.data) for k in checked]
    theirs, scipy_seconds = _by_scipy(job, rows)
    ours = np.array([job.misfit(x, *row) for x, row in zip(result.x[checked], rows, strict=True)])
    as_good = np.count_nonzero(ours <= theirs + _SLACK * np.maximum(np.abs(theirs), 1.0))
    return {
        "rows": count,
        "solved": int(result.success.sum()),
        "seconds": seconds,
        "threads": default_threads(),
        "evaluations": int(result.nfev.sum()),
        "ran_as": result.ran_as,
        "checked": checked.size,
        "as_good": int(as_good),
        "scipy_seconds": scipy_seconds,
    }


def _in_words(what: str, found: dict[str, Any]) -> str:
    solved, seconds, threads = found["solved"], found["seconds"], found["threads"]
    return (
        f"Solved {solved:,} of {found['rows']:,} problems in {seconds:.1f} s: each is the "
        f"likeliest {what}.\n"
        f"On {found['as_good']} of the {found['checked']} that SciPy solved too, qcore's answer is "
        "as good or better.\n"
        f"qcore: {solved / seconds:7,.0f} problems a second, on {threads} "
        f"thread{'s' * (threads > 1)}\n"
        f"SciPy: {found['checked'] / found['scipy_seconds']:7,.0f} problems a second, on 1 thread\n"
    )


def run(arguments: argparse.Namespace) -> int:
    rows = arguments.rows
    if rows < 1 or arguments.seed < 0:
        raise ValueError("--rows must be at least 1, and --seed at least 0")
    require_memory(rows * 8 * (_LIFETIMES + 40), f"{rows:,} problems", "lower --rows")
    found = []
    for job, checks in zip(
        _jobs(rows, arguments.seed), (_CHECKED_ROWS, _CHECKED_ROWS // 4), strict=True
    ):
        found.append(_figures(job, checks, arguments))
        if not arguments.json:
            print(_in_words(job.what, found[-1]), flush=True)
    if arguments.json:
        print(json.dumps(found[0] | {"censored": found[1]}))
    shares = [min(own["solved"] / own["rows"], own["as_good"] / own["checked"]) for own in found]
    return 0 if min(shares) >= _ACCEPTABLE_SHARE else 1
