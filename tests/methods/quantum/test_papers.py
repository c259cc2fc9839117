"""Each method against its paper's figures, at the paper's settings but mostly with fewer runs."""

import numpy as np
import pytest

import qcore
from qcore import problems
from qcore.bench.papers.knapsack import read_knapsack


def solve(method, name, *, paper=None, shift=None, runs=10, **options):
    problem = problems.get(name, paper=paper or method, shift=shift)
    keywords = {"method": method, "options": options, "runs": runs, "seed": 1}
    result = qcore.minimize_batch(**problem.arguments, **keywords)
    assert result.success.all()
    return result.fun


@pytest.mark.parametrize(("name", "limit"), [("rastrigin", 1.5e-11), ("griewank", 1e-5)])
def test_ircqea_is_precise_and_ahead_of_rcqea_and_qea(name, limit):
    improved, plain, binary = (
        np.median(solve(method, name, paper="ircqea", shift=1, runs=6, generations=500))
        for method in ("ircqea", "rcqea", "qea")
    )
    assert improved <= limit and improved < plain < binary


@pytest.mark.parametrize(
    ("name", "published"),
    {
        "tablet": 4.974e-14,
        "ackley": 3.0303,
        "griewank": 0.0963,
        "rastrigin": 3.404,
        "schwefel": 0.2116,
        "rosenbrock": 43.9263,
    }.items(),
)
def test_cpso(name, published):
    runs = 300 if name == "rosenbrock" else 30  # there the median of 50 runs varies twofold
    assert np.median(solve("cpso", name, runs=runs)) <= 2 * published


@pytest.mark.parametrize(
    ("name", "shift", "limit"),
    [("sphere", 1, 7.3e-12), ("rosenbrock", 1, 1e-11), ("schwefel", None, 1.3e-4)],
)
def test_arqea(name, shift, limit):
    assert np.median(solve("arqea", name, shift=shift)) <= limit


def test_rnaga():
    assert (solve("rnaga", "crescent", runs=50) <= 1.01 * 13.5908).all()
    assert solve("rnaga", "bump", runs=20).min() <= -1.1039


@pytest.mark.parametrize("intervals", [2, 3, 5])
def test_iqga(intervals):
    assert np.median(solve("iqga", "sphere", shift=1, intervals=intervals)) <= 3.7e-5


@pytest.mark.parametrize(("items", "published"), [(100, 609.5), (250, 1518.7), (500, 3008.0)])
def test_qea_on_han_and_kims_knapsacks(data_folder, items, published):
    keywords = {"method": "qea", "options": {"epsilon": 0.0}, "runs": 10, "seed": 1}
    result = qcore.minimize_batch(**read_knapsack(data_folder, items), **keywords)
    assert -result.fun.mean() == pytest.approx(published, rel=0.01)
