"""The share of 51 targets, from 1e2 to 1e-8, that each solver reaches on the 24 BBOB functions.

    python -m benchmarks.bbob auto minionpy-lshade --dimensions 10
    python -m benchmarks.bbob auto auto-lines auto-wide        # auto without one of its parts
    python -m benchmarks.bbob auto scipy-de pycma --mixint

All columns come from one run with the whole budget. A run stops at the last target.
"""

import argparse
import contextlib
import itertools
import json
import math
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.bbob_solvers import SOLVERS

TARGETS = np.logspace(2, -8, 51)
BUDGETS = (100, 1_000, 10_000)  # evaluations for each variable


class Scored:
    """An objective that notes its least error at each of `BUDGETS`."""

    def __init__(self, function, minimum, variables, budget):
        self._function, self._minimum = function, minimum
        self._marks = [each * variables for each in BUDGETS if each <= budget]
        self._best, self._noted = math.inf, []
        self.final_target = minimum + TARGETS[-1]
        self.left = self._marks[-1]
        self.done = False

    def __call__(self, x):
        value = self._function(x)
        if not self.done:
            self.left -= 1
            if value < self._best:
                self._best = value
            if self._marks[-1] - self.left == self._marks[len(self._noted)]:
                self._noted.append(self._best)
            self.done = self.left == 0 or value <= self.final_target
        return value

    def shares(self):
        bests = self._noted + [self._best] * (len(self._marks) - len(self._noted))
        return [float(np.mean(best <= self._minimum + TARGETS)) for best in bests]


def continuous_problem(function, instance, variables):
    import ioh

    problem = ioh.get_problem(function, instance, variables)
    box = np.array(problem.bounds.lb), np.array(problem.bounds.ub)
    return problem, problem.optimum.y, *box, np.zeros(variables, bool)


def mixint_problem(function, instance, variables):
    import cocoex

    chosen = f"dimensions:{variables} function_indices:{function} instance_indices:{instance}"
    suite = cocoex.Suite("bbob-mixint", "", chosen)
    problem = suite.get_problem(0)
    # COCO gives its optimum only as a file, and the problem that told it is then spent.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        problem._best_parameter("print")
        minimum = problem(np.loadtxt("._bbob_problem_best_parameter.txt"))
    problem.free()
    problem = suite.get_problem(0)
    integer = np.arange(variables) < problem.number_of_integer_variables
    return problem, minimum, np.array(problem.lower_bounds), np.array(problem.upper_bounds), integer


def run(solver, mixint, variables, budget, function, instance):
    make = mixint_problem if mixint else continuous_problem
    objective, minimum, low, high, integer = make(function, instance, variables)
    scored = Scored(objective, minimum, variables, budget)
    rng = np.random.default_rng([function, instance, variables])
    while not scored.done:
        SOLVERS[solver](scored, low, high, integer, scored.left, rng)
    return scored.shares()


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("solvers", nargs="+", choices=SOLVERS, metavar="solver")
    parser.add_argument("--dimensions", type=int, nargs="+", default=[10])
    parser.add_argument("--instances", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--budget", type=int, choices=BUDGETS, default=BUDGETS[-1])
    parser.add_argument("--mixint", action="store_true", help="the suite bbob-mixint")
    parser.add_argument("--functions", action="store_true", help="also print each function's share")
    parser.add_argument("--store", type=Path, help="a JSON file of runs, which are not made again")
    given = parser.parse_args()

    runs = json.loads(given.store.read_text()) if given.store and given.store.exists() else {}
    columns = [f"{each:,} d" for each in BUDGETS if each <= given.budget]
    print("| d | Solver |", " | ".join(columns), "|\n" + "|---" * (2 + len(columns)) + "|")
    for variables, solver in itertools.product(given.dimensions, given.solvers):
        shares = []
        for problem in itertools.product(range(1, 25), given.instances):
            job = (solver, given.mixint, variables, given.budget, *problem)
            if str(job) not in runs:
                runs[str(job)] = run(*job)
                if given.store:
                    given.store.write_text(json.dumps(runs))
            shares.append(runs[str(job)])
        means = " | ".join(f"{share:.3f}" for share in np.mean(shares, axis=0))
        print(f"| {variables} | {solver} | {means} |", flush=True)
        if given.functions:
            each = np.array(shares)[:, -1].reshape(24, -1).mean(axis=1)
            print(*(f"f{number}:{share:.2f}" for number, share in enumerate(each, 1)), flush=True)


if __name__ == "__main__":
    main()
