"""The entrants of the BBOB tables. Each makes one run; the harness restarts it until the end.

An entrant is `solve(f, low, high, integer, budget, rng)`. Peers have their own default settings,
but for tolerances, which are tightened so that they do not stop short of the last target.
"""

import contextlib
import dataclasses
import functools
from unittest import mock

import numpy as np


def _seed(rng):
    return int(rng.integers(1, 2**31))


def qcore_method(method, f, low, high, integer, budget, rng):
    import qcore

    bounds = np.column_stack([low, high])
    qcore.minimize(
        f,
        bounds,
        method=method,
        integrality=integer,
        max_evals=budget,
        target=f.final_target,
        seed=_seed(rng),
        progress=False,
    )


@contextlib.contextmanager
def without_part(part):
    from qcore.engine.lanes import layout
    from qcore.methods.auto import portfolio

    def fewer_arms(shape):
        arms = choose_arms(shape)
        return arms | {part: dataclasses.replace(arms[part], share=0.0)} if part else arms

    choose_arms = portfolio.choose_arms
    with (
        mock.patch.object(portfolio, "choose_arms", side_effect=fewer_arms) as chooser,
        mock.patch.object(layout, "_lay_out", layout._lay_out.__wrapped__),  # past its cache
    ):
        yield
    chooser.assert_called()


def auto_without(part, *problem):
    with without_part(part):
        qcore_method("auto", *problem)


def minion(algorithm, f, low, high, integer, budget, rng):
    import minionpy

    minionpy.Minimizer(
        lambda points: [f(x) for x in points],
        list(zip(low, high, strict=True)),
        x0=[list(rng.uniform(low, high))] if "CMAES" in algorithm else None,
        algo=algorithm,
        maxevals=budget,
        seed=_seed(rng),
        callback=lambda _: f.done,
        options={"x_tol": 1e-13, "f_tol": -1.0} if algorithm == "LSHADE" else None,
    ).optimize()


def fcmaes(module, f, low, high, integer, budget, rng):
    import importlib

    from scipy.optimize import Bounds

    importlib.import_module(f"fcmaes.{module}").minimize(
        f, Bounds(low, high), max_evaluations=budget, stop_fitness=f.final_target, rg=rng
    )


def pycma(f, low, high, integer, budget, rng):
    import cma

    options = {
        "bounds": [list(low), list(high)],
        "CMA_stds": high - low,
        "integer_variables": list(np.flatnonzero(integer)),
        "maxfevals": budget,
        "termination_callback": lambda _: f.done,
        "seed": _seed(rng),
        "verbose": -9,
    }

    def start():
        return low + (high - low) * rng.uniform(0.1, 0.9, low.size)

    cma.fmin2(f, start, 0.2, options, restarts=9, bipop=True)


def scipy_de(f, low, high, integer, budget, rng):
    from scipy.optimize import differential_evolution

    differential_evolution(
        lambda points: np.array([f(x) for x in points.T.copy()]),
        list(zip(low, high, strict=True)),
        integrality=integer,
        maxiter=budget // (15 * low.size),
        tol=1e-13,
        polish=False,
        vectorized=True,
        updating="deferred",
        callback=lambda intermediate_result: f.done,
        rng=rng,
    )


SOLVERS = {
    **{name: functools.partial(qcore_method, name) for name in ("auto", "cmaes", "lshade")},
    **{
        f"auto-{part}": functools.partial(auto_without, part)
        for part in ("lines", "descent", "mutation", "wide", "near", "blend", "lshade", "close")
    },
    "minionpy-lshade": functools.partial(minion, "LSHADE"),
    "minionpy-arrde": functools.partial(minion, "ARRDE"),
    "minionpy-bipop": functools.partial(minion, "BIPOP_aCMAES"),
    "fcmaes-cma": functools.partial(fcmaes, "cmaescpp"),
    "fcmaes-bite": functools.partial(fcmaes, "bitecpp"),
    "pycma": pycma,
    "scipy-de": scipy_de,
}
