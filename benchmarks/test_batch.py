"""A batch whose minimum is known, and given to every entrant as its target."""

import pytest

import qcore
from benchmarks import rivals
from benchmarks.functions import (
    RASTRIGIN_BOX,
    rastrigin,
    rastrigin_centres,
    rastrigin_solved,
    rastrigin_with_vector_math,
    rosenbrock,
)

SOLVED = "With the known minimum as the target: Rastrigin, 10 variables, one core"


def solve(centres, fun=rastrigin, workers=1):
    result = qcore.minimize_batch(fun, RASTRIGIN_BOX, centres, target=1e-6, seed=1, workers=workers)
    return rastrigin_solved(result.x, centres)


@pytest.mark.parametrize(
    ("name", "fun"),
    [("qcore `auto`", rastrigin), ("qcore `auto`, `qcore.math.cos`", rastrigin_with_vector_math)],
)
def test_qcore(race, name, fun):
    centres = rastrigin_centres(10_000)
    share = solve(centres, fun) / len(centres)
    race(
        SOLVED,
        name,
        lambda: solve(centres, fun),
        unit="problems",
        warm=False,
        solved=f"{share:.2%}",
    )
    assert share >= 0.999


@pytest.mark.parametrize(
    ("name", "rival", "rows"),
    [
        ("pygmo `sade`", rivals.pygmo_sade, 100),
        ("fcmaes Bite", rivals.fcmaes_bite, 30),
        ("SciPy dual annealing", rivals.scipy_dual_annealing, 15),
        ("SciPy DE", rivals.scipy_de, 2),
    ],
)
def test_peer(race, name, rival, rows):
    centres = rastrigin_centres(rows)

    def run():
        points = [
            rival(lambda x, c=centre: rastrigin(x, c), RASTRIGIN_BOX, 100_000, seed, 1e-6)[0]
            for seed, centre in enumerate(centres)
        ]
        return rastrigin_solved(points, centres)

    share = run() / rows
    race(SOLVED, name, run, unit="problems", peer=True, warm=False, rounds=2, solved=f"{share:.0%}")


@pytest.mark.parametrize("threads", [1, 2])
def test_threads_on_one_population(race, threads):
    options = {"population": 10_000, "generations": 100}

    def run():
        box = [(-2, 2)] * 100
        return qcore.minimize(
            rosenbrock, box, method="cpso", options=options, seed=1, workers=threads
        ).nfev

    group = "Threads: one `cpso` population of 10,000 by 100"
    race(group, f"{threads} thread(s)", run, unit="evaluations", rounds=5, yardstick=threads == 1)
