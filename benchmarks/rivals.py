"""Other optimisers behind one call, for the speed suites.

Each is `rival(fun, bounds, max_evals, seed, target=-inf) -> (x, evaluations)`, on one core, with
its own stop rules turned off as far as it allows. One that is not installed skips its entry.
"""

import numpy as np
import pytest
from scipy import optimize


class _PygmoProblem:
    def __init__(self, fun, bounds):
        self.fun, self.bounds = fun, np.transpose(bounds)

    def fitness(self, x):
        return (self.fun(x),)

    def get_bounds(self):
        return self.bounds

    def __deepcopy__(self, memo):  # pygmo copies its problem often
        return self


def _evolve(pygmo, algorithm, problem, size, max_evals, seed, target):
    """pygmo has no target, so it is checked every so many generations."""
    generations = max_evals // size - 1 if target == -np.inf else 50
    solver = pygmo.algorithm(algorithm(gen=generations, ftol=0, xtol=0, memory=True, seed=seed))
    population = pygmo.population(problem, size, seed=seed)
    while population.problem.get_fevals() + size < max_evals and population.champion_f[0] > target:
        population = solver.evolve(population)
    return population.champion_x, population.problem.get_fevals()


def pygmo_sade(fun, bounds, max_evals, seed, target=-np.inf):
    pygmo = pytest.importorskip("pygmo")
    return _evolve(pygmo, pygmo.sade, _PygmoProblem(fun, bounds), 20, max_evals, seed, target)


def pygmo_sade_on_its_own_rosenbrock(fun, bounds, max_evals, seed, target=-np.inf):
    pygmo = pytest.importorskip("pygmo")
    return _evolve(pygmo, pygmo.sade, pygmo.rosenbrock(len(bounds)), 20, max_evals, seed, target)


def pygmo_cmaes(fun, bounds, max_evals, seed, target=-np.inf):
    pygmo = pytest.importorskip("pygmo")
    return _evolve(pygmo, pygmo.cmaes, _PygmoProblem(fun, bounds), 20, max_evals, seed, target)


def _fcmaes(module):
    def rival(fun, bounds, max_evals, seed, target=-np.inf):
        result = pytest.importorskip(f"fcmaes.{module}").minimize(
            fun,
            bounds=optimize.Bounds(*np.transpose(bounds)),
            max_evaluations=max_evals,
            stop_fitness=target,
            rg=np.random.default_rng(seed),
        )
        return result.x, result.nfev

    return rival


fcmaes_de, fcmaes_bite = _fcmaes("decpp"), _fcmaes("bitecpp")


def minionpy_lshade(fun, bounds, max_evals, seed, target=-np.inf):
    minionpy = pytest.importorskip("minionpy")
    result = minionpy.Minimizer(
        lambda points: [fun(x) for x in np.asarray(points)],
        bounds=list(bounds),
        algo="LSHADE",
        maxevals=max_evals,
        seed=seed,
    ).optimize()
    return result.x, result.nfev


def scipy_de(fun, bounds, max_evals, seed, target=-np.inf):
    result = optimize.differential_evolution(
        fun,
        bounds,
        maxiter=max_evals // (15 * len(bounds)),
        tol=0,
        polish=False,
        rng=seed,
        callback=lambda intermediate_result: intermediate_result.fun <= target,
    )
    return result.x, result.nfev


def scipy_dual_annealing(fun, bounds, max_evals, seed, target=-np.inf):
    result = optimize.dual_annealing(
        fun, bounds, maxfun=max_evals, rng=seed, callback=lambda x, value, _: value <= target
    )
    return result.x, result.nfev


def pycma(fun, bounds, max_evals, seed, target=-np.inf):
    low, high = np.transpose(bounds)
    options = {"bounds": [low, high], "maxfevals": max_evals, "seed": seed + 1, "verbose": -9}
    x, strategy = pytest.importorskip("cma").fmin2(
        fun, (low + high) / 2, 0.25 * (high - low).max(), options | {"ftarget": target}
    )
    return x, strategy.countevals


def pymoo_de(fun, bounds, max_evals, seed, target=-np.inf):
    pytest.importorskip("pymoo")
    from pymoo.algorithms.soo.nonconvex.de import DE
    from pymoo.optimize import minimize
    from pymoo.problems.functional import FunctionalProblem

    low, high = np.transpose(bounds)
    problem = FunctionalProblem(len(low), fun, xl=low, xu=high)
    result = minimize(problem, DE(), ("n_eval", max_evals), seed=seed)
    return result.X, result.algorithm.evaluator.n_eval
