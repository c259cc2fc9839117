"""Other readings of the papers, on the rows that the default reading does not reproduce.

    python -m benchmarks.readings [PAPER ...]

Each cell is the mean and the median of 30 runs, or the best and the median for `rnaga`.
"""

import math
import sys

import numpy as np

import qcore
from qcore import problems
from qcore.bench.papers.published import find_paper
from qcore.bench.papers.rerun import SHIFT

# Paper: its problems that are not reproduced, and the options that its text leaves open.
READINGS = {
    "ircqea": (
        ("schaffer", "rosenbrock", "griewank"),
        {"shrink": ["stall"], "shrink_period": [1, 3, 50, 1000], "replace": ["worst"]},
    ),
    "arqea": (
        ("schaffer", "ackley"),
        {
            "eta": [1e-3, 0.1, 1.0],
            "epsilon": [0.01, 0.3],
            "contraction": [0.1, 1.0],
            "rotation": [0.01 * math.pi],
        },
    ),
    "rnaga": (
        ("heat_exchanger", "quadratic"),
        {"bases": [6, 21], "pressure": [2, 64], "mutation_length": [3, None]},
    ),
    "iqga": (
        ("rastrigin", "rosenbrock"),
        {"intervals": [10, 30], "mutated": [0.5], "diagonal": [True]},
    ),
}


def cell(name, problem, options):
    result = qcore.minimize_batch(
        **problem.arguments, method=name, options=options, runs=30, seed=1, progress=False
    )
    values = np.where(result.success, result.fun, np.inf)
    return f"{values.min() if name == 'rnaga' else values.mean():.4g}, {np.median(values):.4g}"


def print_readings(name):
    (wanted, choices), paper = READINGS[name], find_paper(name)
    table = problems.of_paper(name, shift=SHIFT if paper.entrants[0].judged_when_moved else None)
    cases = [case for case in zip(table, paper.generations, strict=True) if case[0].name in wanted]
    print(f"\n| {name} | {' | '.join(p.name for p, _ in cases)} |\n{'|---' * (len(cases) + 1)}|")
    for options in [{}, *({key: value} for key in choices for value in choices[key])]:
        cells = [cell(name, p, options | {"generations": count}) for p, count in cases]
        print(f"| {options or 'default'} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or READINGS:
        print_readings(name)
