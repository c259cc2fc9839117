"""How fast `qcore.fit` is on one core, in processor time, beside its peers in the same run.

python -m benchmarks.fit_speed [yardstick] [peers] [counts] [special] [shared] [first]
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc

import numpy as np
from scipy import special, stats

import qcore
from benchmarks.fit_cases import decay
from benchmarks.jobs import fit_peers
from benchmarks.jobs.fits import JOBS


def timed(run, rounds=2):
    """The least seconds, and the result."""
    seconds = []
    for _ in range(rounds):
        began = time.process_time()
        result = run()
        seconds.append(time.process_time() - began)
    return min(seconds), result


def fit(*arguments, **keywords):
    return qcore.fit(*arguments, seed=1, workers=1, **keywords)


def header(*columns):
    print(f"\n| {' | '.join(columns)} |\n|---|{'--:|' * (len(columns) - 1)}")


def race(name, curves, entrants):
    """`entrants(...)` maps labels to functions that give an rss for each of the first curves."""
    model, x, y, bounds, starts, true, solve = JOBS[name](curves)
    goal = ((model(x, *true.T[:, :, None]) - y) ** 2).sum(axis=1)
    solve(starts[:2], x, y[:2])
    fit(model, x, y[:1000], bounds, learn=True)
    header(name, "Right fits a second", "Right", "Share of the yardstick")
    runs, rates = {"by hand, good start": lambda: solve(starts, x, y)}, []
    for label, run in (runs | entrants(model, x, y, bounds, starts)).items():
        seconds, rss = timed(run)
        is_right = rss <= goal[: rss.size]
        rates.append(is_right.sum() / seconds)
        cells = f"{rates[-1]:,.0f} | {is_right.mean():.2%} | {rates[-1] / rates[0]:.3f}"
        print(f"| {label} | {cells} |", flush=True)


def yardstick():
    def entrants(model, x, y, bounds, starts):
        return {
            "qcore, good start": lambda: fit(model, x, y, bounds, p0=starts, effort=0).rss,
            "qcore, no guess": lambda: fit(model, x, y[:20_000], bounds).rss,
            "qcore, no guess, `learn`": lambda: fit(model, x, y, bounds, learn=True).rss,
        }

    for name in JOBS:
        race(name, 50_000, entrants)


def peers():
    for name in JOBS:

        def entrants(model, x, y, bounds, starts, pick=fit_peers.STARTS[name]):
            few, in_jax = y[:1000], fit_peers.optimistix_solver(model, x)
            in_jax(few, starts[:1000])
            return {
                "qcore, no guess": lambda: fit(model, x, y, bounds).rss,
                "qcore, picked starts": lambda: (
                    fit(
                        model, x, y, bounds, p0=np.clip(pick(x, y), *np.transpose(bounds)), effort=0
                    ).rss
                ),
                "`curve_fit`, picked starts": lambda: fit_peers.by_curve_fit(
                    model, x, few, pick(x, few)
                ),
                "Optimistix, picked starts": lambda: in_jax(few, pick(x, few)),
            }

        race(name, 10_000, entrants)


def counts():
    model, x, y, bounds, starts, true, _ = JOBS["spot"](20_000)
    header("Poisson, on the spots", "Speed against least squares", "95 % intervals cover")
    for label, keywords in {"good start": {"p0": starts, "effort": 0}, "no guess": {}}.items():
        squares, _ = timed(lambda k=keywords: fit(model, x, y, bounds, **k))
        seconds, fits = timed(lambda k=keywords: fit(model, x, y, bounds, loss="poisson", **k))
        covered = (abs(fits.params - true) <= 1.96 * fits.stderr).mean(axis=0)
        print(f"| {label} | {squares / seconds:.2f} | {covered.min():.1%} to {covered.max():.1%} |")


T, BINS = np.linspace(0.05, 10, 128), np.linspace(0, 12.5, 256)
PULSE = stats.norm.pdf(BINS, 1, 0.12) * BINS[1]
MEASURED = PULSE + 1e-4 * np.exp(-BINS / 5)  # its tail never ends
SPECIAL = {
    "wofz": lambda t, a, m, s: a * special.wofz((t - 3 * m + 0.3j) / s).real,
    "voigt_profile": lambda t, a, m, s: a * special.voigt_profile(t - 3 * m, s, 0.3),
    "erfcx": lambda t, a, m, s: a * special.erfcx(m * np.sqrt(t)) + s,
    "j1": lambda t, a, m, s: a * (2 * special.j1(m * t) / (m * t)) ** 2 + s,
    "i0e": lambda t, a, m, s: a * special.i0e(m * t) + s,
    "norm.pdf": lambda t, a, m, s: a * stats.norm.pdf(t, 3 * m, s),
    "piecewise": lambda t, a, m, s: np.piecewise(
        t, [t < 3 * m], [s, lambda u: s + a * (u - 3 * m)]
    ),
    "hstack": lambda t, a, m, s: np.hstack([a * np.exp(-m * t[:64]), s * np.exp(-m * t[:64])]),
    "FFT": lambda t, a, m, s: (
        a * np.fft.irfft(np.fft.rfft(np.exp(-t / m)) * np.fft.rfft(MEASURED)) + s
    ),
    "convolve": lambda t, a, m, s: a * np.convolve(np.exp(-t / m), PULSE)[: t.size] + s,
    "convolve, long response": lambda t, a, m, s: (
        a * np.convolve(np.exp(-t / m), MEASURED)[: t.size] + s
    ),
}


def special_functions():
    """`curve_fit` always gets the good start."""
    random, bounds = np.random.default_rng(0), [(0, 10), (0.2, 3), (0.1, 3)]
    true = random.uniform([1, 1, 0.5], [3, 2, 1], (10_000, 3))
    starts = true * random.uniform(0.85, 1.15, true.shape)
    header("Times `curve_fit`'s rate", "From its start", "With no guess", "As good")
    for name, model in SPECIAL.items():
        x = BINS if name.startswith(("FFT", "convolve")) else T
        y = np.array([model(x, *p) for p in true]) + random.normal(0, 0.02, (len(true), x.size))
        fit(model, x, y[:2], bounds)
        peer, rss = timed(lambda: fit_peers.by_curve_fit(model, x, y[:200], starts[:200]))  # noqa: B023
        near, _ = timed(lambda: fit(model, x, y, bounds, p0=starts, effort=0), 1)  # noqa: B023
        blind, fits = timed(lambda: fit(model, x, y[:5000], bounds), 1)  # noqa: B023
        as_good = np.mean(fits.rss[:200] <= rss * (1 + 1e-6))
        print(f"| {name} | {50 * peer / near:.1f} | {25 * peer / blind:.1f} | {as_good:.1%} |")


def shared():
    random, bounds = np.random.default_rng(0), [(0, 10), (0, 5), (-1, 1)]
    header("Curves that share a rate", "Seconds", "Peak memory, MB", "Rate")
    for count in (1000, 10_000, 100_000):
        y = decay(T[::2], random.uniform(1, 5, (count, 1)), 0.8, 0.1)
        y += random.normal(0, 0.2, y.shape)
        seconds, fits = timed(lambda y=y: fit(decay, T[::2], y, bounds, shared="rate"))
        tracemalloc.start()
        fit(decay, T[::2], y, bounds, shared="rate")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rate = f"{fits.params[0, 1]:.5f} ± {fits.stderr[0, 1]:.5f}"
        print(f"| {count:,} | {seconds:.2f} | {peak / 1e6:.1f} | {rate} |")


def first():
    """A whole script with one small fit, in a fresh process."""
    data = "import numpy as np; t = np.linspace(0, 4, 40); f = lambda t, a, k: a * np.exp(-k * t)\n"
    ours = data + "import qcore; qcore.fit(f, t, f(t, 2, 1) + 0.01 * np.sin(99 * t), [(0, 5)] * 2)"
    least = data + "import numba; numba.njit(f)(t, 2.0, 1.0)"
    header("Script", "Seconds")
    with tempfile.TemporaryDirectory() as cache:
        scripts = {"Numba compiles the model": least, "fit, cold": ours, "fit, warm": ours}
        for label, script in scripts.items():
            began, environment = sum(os.times()[2:4]), os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run(
                [sys.executable, "-c", script], env=environment, check=True, capture_output=True
            )
            print(f"| {label} | {sum(os.times()[2:4]) - began:.1f} |")


PARTS = {part.__name__: part for part in (yardstick, peers, counts, shared, first)}
PARTS["special"] = special_functions

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
