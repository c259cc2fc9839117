"""Models in the usual NumPy and SciPy, beside a loop over SciPy, on one core and in processor time.

python -m benchmarks.models [job ...]
"""

import functools
import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.jobs import model_peers
from benchmarks.jobs.everyday import slack
from benchmarks.jobs.models import JOBS, STARTS

BEST = np.load(Path(__file__).parent / "jobs" / "models_best.npz")  # of each job's first 100 rows
ROWS, PEER_SECONDS = 1000, 1.0


def timed(run):
    began = time.process_time()
    result = run()
    return time.process_time() - began, result


def share_right(name, values):
    best = BEST[name][: len(values)]
    return np.mean(np.asarray(values)[: len(best)] <= best + slack(best))


def by_qcore(name):
    """The seconds of a first call that does next to nothing; right answers a second; share."""
    import qcore

    objective, bounds, data = JOBS[name](ROWS)

    def solve(**keywords):
        return qcore.minimize_batch(
            objective, bounds, data, seed=1, workers=1, jit="trace", **keywords
        )

    first, _ = timed(lambda: solve(max_evals=1))
    seconds, result = timed(solve)
    rows = range(len(BEST[name]))  # judged by the user's own function
    right = share_right(name, [objective(result.x[i], *model_peers.row_of(data, i)) for i in rows])
    return first, right * ROWS / seconds, right


def by_peer(name):
    objective, bounds, data = JOBS[name](len(BEST[name]))
    rows = [model_peers.row_of(data, i) for i in range(len(BEST[name]))]
    solve = model_peers.solver(name, objective, bounds, STARTS[name], rows[0])
    points, seconds = [], 0
    solve(*rows[0])
    while len(points) < len(rows) and (seconds < PEER_SECONDS or len(points) < 5):
        spent, point = timed(functools.partial(solve, *rows[len(points)]))
        points, seconds = [*points, point], seconds + spent
    right = share_right(name, [objective(x, *row) for x, row in zip(points, rows, strict=False)])
    return right * len(points) / seconds, right


def main(names):
    from qcore.cli import main as command

    command(["warm"])
    print(
        "| Model | Times the peer | Right answers a second | Right | Peer right | First call, s |"
    )
    print("|---|--:|--:|--:|--:|--:|")
    ratios = []
    for name in names:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            (first, rate, right), (peer_rate, peer_right) = by_qcore(name), by_peer(name)
        ratios.append(rate / peer_rate)
        cells = f"{ratios[-1]:.3g} | {rate:,.0f} | {right:.0%} | {peer_right:.0%} | {first:.1f}"
        print(f"| {name} | {cells} |", flush=True)
    print(f"| geometric mean | {np.exp(np.mean(np.log(ratios))):.1f} | | | | |")


if __name__ == "__main__":
    # An empty cache, so that each model's first call has to compile it.
    with tempfile.TemporaryDirectory() as cache, threadpool_limits(1):
        os.environ["NUMBA_CACHE_DIR"] = cache
        import numba

        numba.config.CACHE_DIR = cache
        main(sys.argv[1:] or JOBS)
