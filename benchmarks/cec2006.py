"""How many of the constrained problems of CEC 2006 (Liang et al. 2006) each solver solves.

    python -m benchmarks.cec2006 auto sqp slsqp-restarts scipy-de --runs 5

A run has 50,000 evaluations. It is solved by a point within 0.1 % of the best known value whose
equalities hold to 1e-4 and whose inequalities hold to 1e-6. g20 and g22 are left out, as is usual:
g20 has no known feasible point, and hardly any solver finds one of g22.
"""

import argparse
import contextlib
import functools
import json
import warnings
from pathlib import Path

import numpy as np
from scipy import optimize

import qcore

PROBLEMS = [number for number in range(1, 25) if number not in (20, 22)]
BUDGET = 50_000
EQUALITY_TOLERANCE, INEQUALITY_TOLERANCE, ACCURACY = 1e-4, 1e-6, 1e-3
_REMEMBERED_POINTS = 4096


class Ended(Exception):
    """The problem is solved, or the budget is spent."""


class Scored:
    """A problem that judges every point. The objective and constraints at a point cost one."""

    def __init__(self, number):
        import pygmo

        definition = pygmo.cec2006(number)
        self._problem = pygmo.problem(definition)
        self.bounds = np.column_stack(self._problem.get_bounds())
        self.equalities = self._problem.get_nec()
        self.is_equality = np.arange(self._problem.get_nc()) < self.equalities
        best = self._problem.fitness(definition.best_known())[0]
        self._goal = best + ACCURACY * abs(best)
        self._recall = functools.lru_cache(_REMEMBERED_POINTS)(self._evaluate)
        self.evaluations, self.solved_at = 0, None

    def _evaluate(self, point):
        if self.evaluations >= BUDGET:
            raise Ended
        self.evaluations += 1
        x = np.clip(np.frombuffer(point), *self.bounds.T)
        values = self._problem.fitness(x)
        if (
            values[0] <= self._goal
            and (np.abs(values[1 : 1 + self.equalities]) <= EQUALITY_TOLERANCE).all()
            and (values[1 + self.equalities :] <= INEQUALITY_TOLERANCE).all()
        ):
            self.solved_at = self.evaluations
            raise Ended
        return values

    def objective(self, x):
        return self._recall(x.tobytes())[0]

    def constraints(self, x):
        """Equalities, which should be 0, and then inequalities, which should be at most 0."""
        return self._recall(x.tobytes())[1:]


def run_qcore(method, problem, rng):
    limits = qcore.Constraint(problem.constraints, np.where(problem.is_equality, 0, -np.inf), 0)
    qcore.minimize(
        problem.objective,
        problem.bounds,
        constraints=limits,
        method=method,
        max_evals=BUDGET,
        seed=rng,
        progress=False,
    )


def run_slsqp_restarts(problem, rng):
    split = problem.equalities
    limits = []
    if problem.is_equality.any():
        limits.append({"type": "eq", "fun": lambda x: problem.constraints(x)[:split]})
    if not problem.is_equality.all():
        limits.append({"type": "ineq", "fun": lambda x: -problem.constraints(x)[split:]})
    while True:
        start = rng.uniform(*problem.bounds.T)
        optimize.minimize(
            problem.objective,
            start,
            method="SLSQP",
            bounds=problem.bounds,
            constraints=limits,
            options={"maxiter": 300, "ftol": 1e-10},
        )


def run_scipy_de(problem, rng):
    """It cannot land on an equality, so it is given the tolerance as a band."""
    upper = np.where(problem.is_equality, EQUALITY_TOLERANCE, 0.0)
    lower = np.where(problem.is_equality, -EQUALITY_TOLERANCE, -np.inf)
    limits = optimize.NonlinearConstraint(problem.constraints, lower, upper)
    while True:
        optimize.differential_evolution(
            problem.objective, problem.bounds, constraints=limits, tol=1e-8, polish=False, rng=rng
        )


SOLVERS = {name: functools.partial(run_qcore, name) for name in qcore.METHODS} | {
    "slsqp-restarts": run_slsqp_restarts,
    "scipy-de": run_scipy_de,
}


def run(solver, number, seed):
    """The evaluations that it took, or None."""
    problem = Scored(number)
    with contextlib.suppress(Ended), warnings.catch_warnings(action="ignore"):
        SOLVERS[solver](problem, np.random.default_rng([number, seed]))
    return problem.solved_at


def describe(costs):
    solved = [cost for cost in costs if cost is not None]
    return f"{len(solved)}/{len(costs)}" + (f", {np.median(solved):,.0f}" if solved else "")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("solvers", nargs="+", choices=SOLVERS, metavar="solver")
    parser.add_argument("--problems", type=int, nargs="+", default=PROBLEMS)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--store", type=Path, help="a JSON file of runs, which are not made again")
    given = parser.parse_args()

    runs = json.loads(given.store.read_text()) if given.store and given.store.exists() else {}
    seeds = range(given.first_seed, given.first_seed + given.runs)
    solved = dict.fromkeys(given.solvers, 0)
    print("Runs that solved each problem, and their median evaluations\n")
    print("| Problem |", " | ".join(given.solvers), "|\n" + "|---" * (1 + len(solved)) + "|")
    for number in given.problems:
        cells = []
        for solver in given.solvers:
            jobs = {str((solver, number, seed)): seed for seed in seeds}
            runs |= {job: run(solver, number, jobs[job]) for job in jobs if job not in runs}
            if given.store:
                given.store.write_text(json.dumps(runs))
            cells.append(describe([runs[job] for job in jobs]))
            solved[solver] += sum(runs[job] is not None for job in jobs)
        print(f"| g{number:02} |", " | ".join(cells), "|", flush=True)
    means = " | ".join(f"{count / given.runs:.1f}" for count in solved.values())
    print(f"| Solved in a run, of {len(given.problems)} | {means} |")


if __name__ == "__main__":
    main()
