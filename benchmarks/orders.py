"""Permutations as black boxes, against pymoo's GA at equal evaluations.

    python -m benchmarks.orders [--budget 20000] [--seeds 1] [--no-peer]

Both call the same compiled objective from Python, and "compiled" is qcore given it directly.
pymoo has the operators of its manual: order crossover and inversion, with duplicates removed.
"""

import argparse
import time

import numba
import numpy as np

import qcore


@numba.njit
def tour(x, distance):
    total = 0.0
    for k in range(x.size):
        total += distance[int(x[k - 1]), int(x[k])]
    return total


@numba.njit
def makespan(x, duration):
    ends = np.zeros(duration.shape[1])
    for job in x:
        ready = 0.0
        for machine in range(ends.size):
            ready = ends[machine] = max(ready, ends[machine]) + duration[int(job), machine]
    return ends[-1]


@numba.njit
def traffic(x, tables):
    total = 0.0
    for a in range(x.size):
        for b in range(a):
            total += tables[0, a, b] * tables[1, int(x[a]), int(x[b])]
    return total


def problems():
    """Each is a name, an objective, its data and the number of items."""
    rng = np.random.default_rng(0)

    def distances(towns):
        places = rng.random((towns, 2))
        return np.linalg.norm(places[:, None] - places, axis=2)

    for towns in (50, 100):
        yield f"tour of {towns}", tour, distances(towns), towns
    for jobs in (20, 50):
        yield f"flow shop {jobs} x 10", makespan, 1.0 * rng.integers(1, 100, (jobs, 10)), jobs
    flows = rng.integers(0, 10, (30, 30)) * (rng.random((30, 30)) < 0.4)
    yield "assignment of 30", traffic, np.stack([flows, distances(30)]), 30


def by_qcore(fun, data, items, budget, seed):
    return compiled(lambda x, data: fun(x, data), data, items, budget, seed)


def compiled(fun, data, items, budget, seed):
    return qcore.minimize(fun, [qcore.Permutation(items)], data, max_evals=budget, seed=seed).fun


def pymoo(fun, data, items, budget, seed):
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.ox import OrderCrossover
    from pymoo.operators.mutation.inversion import InversionMutation
    from pymoo.operators.sampling.rnd import PermutationRandomSampling
    from pymoo.optimize import minimize

    class Ordering(Problem):
        def _evaluate(self, x, out, *args, **keywords):
            out["F"] = [fun(order, data) for order in x.astype(float)]

    method = GA(
        20, PermutationRandomSampling(), crossover=OrderCrossover(), mutation=InversionMutation()
    )
    problem = Ordering(n_var=items, xl=0, xu=items - 1, vtype=int)
    return minimize(problem, method, ("n_eval", budget), seed=seed).F[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--budget", type=int, default=20_000)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--no-peer", action="store_true")
    given = parser.parse_args()
    solvers = {"qcore": by_qcore, "compiled": compiled} | (
        {} if given.no_peer else {"pymoo": pymoo}
    )
    for name, *problem in problems():
        print(f"{name:18}", end="")
        for label, solver in solvers.items():
            solver(*problem, 1000, 0)
            began = time.process_time()
            value = np.mean([solver(*problem, given.budget, seed) for seed in range(given.seeds)])
            seconds = (time.process_time() - began) / given.seeds
            print(f"  {label} {value:7.5g} in {seconds:6.3f} s", end="")
        print(flush=True)


if __name__ == "__main__":
    main()
