import numpy as np
import pytest

import qcore
from qcore import problems

EVERY = [(paper, p.name) for paper in problems.PAPERS for p in problems.of_paper(paper)]
MOVES = [{}, {"shift": 1}, {"rotate": 2}, {"shift": 3, "rotate": 3}]

PLAIN = {
    "sphere": lambda x, i: x @ x,
    "tablet": lambda x, i: 1e6 * x[0] ** 2 + x[1:] @ x[1:],
    "ackley": lambda x, i: (
        20 + np.e - 20 * np.exp(-0.2 * np.mean(x**2) ** 0.5) - np.exp(np.cos(2 * np.pi * x).mean())
    ),
    "griewank": lambda x, i: x @ x / 4000 - np.prod(np.cos(x / np.sqrt(i))) + 1,
    "rastrigin": lambda x, i: np.sum(x**2 - 10 * np.cos(2 * np.pi * x) + 10),
    "schwefel": lambda x, i: 418.9829 * len(x) - x @ np.sin(np.sqrt(abs(x))),
    "rosenbrock": lambda x, i: np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2),
    "schaffer": lambda x, i: 0.5 + (np.sin(np.sqrt(x @ x)) ** 2 - 0.5) / (1 + 0.001 * x @ x) ** 2,
    "exponential": lambda x, i: i / 10 @ (np.exp(x) - x) - 5.5,
}

# fmt: off
PRINTED = {
    "crescent": (13.59085, [2.246826, 2.381865], [0]),
    "heat_exchanger": (
        7049.330923,
        [579.3167, 1359.943, 5110.071, 182.0174, 295.5985, 217.9799, 286.4162, 395.5979],
        [0, 1, 2, 3, 4, 5],
    ),
    "quadratic": (
        24.3062,
        [2.171996, 2.363683, 8.773926, 5.095984, 0.9906548, 1.430574, 1.321644, 9.828726,
         8.280092, 8.375927],
        [0, 1, 2, 3, 4, 5],
    ),
    "bump": (
        -1.1314,
        [3.1520, 9.4137, 6.2666, 4.6805, 3.1172, 3.1085, 3.0997, 3.0910, 3.0821, 3.0733, 0.2080,
         3.0554, 0.2003, 0.1965, 0.1929, 0.1894, 0.1859, 0.1826, 0.1793, 0.1762],
        [0],
    ),
}
# fmt: on


def slacks(problem, x):
    return problem.constraints[0].fun(np.array(x, float), *problem.args)


@pytest.mark.parametrize("name", PLAIN)
def test_values_match_the_formula(name):
    problem = problems.get(name)
    for x in np.random.default_rng(0).uniform(*problem.bounds.T, (5, problem.dimension)):
        assert problem(x) == pytest.approx(PLAIN[name](x, np.arange(1, len(x) + 1)), rel=1e-12)


@pytest.mark.parametrize("name", PRINTED)
def test_constrained_problems_at_their_printed_optima(name):
    value, x, active = PRINTED[name]
    problem = problems.get(name)
    assert problem(x) == pytest.approx(value, rel=2e-5)
    if name == "bump":  # the printed point is only a local minimum
        assert problem.minimum < value - 0.07
    else:
        assert problem.minimum == pytest.approx(value, rel=2e-5)
        assert problem.x == pytest.approx(x, rel=1e-3)
    assert np.flatnonzero(slacks(problem, problem.x) < 1e-6).tolist() == active


def test_schwefel_has_each_papers_sign_and_floor():
    assert problems.get("schwefel", paper="cpso")([-420.9687] * 10) == pytest.approx(
        1.2728e-4, 1e-4
    )
    assert problems.get("schwefel", paper="iqga")([420.9687] * 30) == pytest.approx(3.818e-4, 1e-3)


@pytest.mark.parametrize("move", MOVES, ids=str)
@pytest.mark.parametrize(("paper", "name"), EVERY)
def test_the_optimum_is_in_the_box_and_has_the_minimum(paper, name, move):
    problem = problems.get(name, paper=paper, **move)
    assert (problem.bounds[:, 0] < problem.x).all() and (problem.x < problem.bounds[:, 1]).all()
    assert problem(problem.x) == pytest.approx(problem.minimum, rel=1e-8, abs=1e-11)
    if problem.constraints:
        assert slacks(problem, problem.x).min() > -1e-6


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", PLAIN)
def test_moving_uncovers_no_better_point(name, seed):
    problem = problems.get(name, 2, shift=seed, rotate=seed if seed % 2 else None)
    axis = np.linspace(*problem.bounds[0], 60)
    assert min(problem([a, b]) for a in axis for b in axis) > problem.minimum


def test_a_moved_constrained_problem_keeps_its_own_box():
    plain, moved = problems.get("heat_exchanger"), problems.get("heat_exchanger", shift=1, rotate=1)
    box = moved.constraints[1]
    assert box.A @ moved.x - box.lb == pytest.approx(plain.x - plain.bounds[:, 0])
    assert box.ub - box.A @ moved.x == pytest.approx(plain.bounds[:, 1] - plain.x)


def test_rotation_keeps_distances_and_seeds_repeat():
    problem = problems.get("sphere", 5, shift=4, rotate=4)
    assert problem(problem.x + 1) == pytest.approx(5)
    turned = problems.get("tablet", 5, rotate=4)
    assert turned([0, 1, 0, 0, 0]) > 100
    assert (problems.get("sphere", 5, shift=4).x == problem.x).all()
    assert (problems.get("sphere", 5, shift=5).x != problem.x).all()


def test_problems_run_alone_and_in_a_batch():
    problem = problems.get("sphere", 3, shift=1, rotate=1)
    one = qcore.minimize(**problem.arguments, method="sqp", max_evals=300, seed=1)
    many = qcore.minimize_batch(**problem.arguments, method="sqp", max_evals=300, runs=3, seed=1)
    assert np.vstack([one.x, many.x]) == pytest.approx(np.tile(problem.x, (4, 1)), abs=1e-6)


@pytest.mark.parametrize(
    ("name", "keywords", "complaint"),
    [
        ("rastrigan", {}, "Did you mean 'rastrigin'"),
        ("tablet", {"paper": "iqga"}, "no problem in the iqga paper"),
        ("sphere", {"paper": "cspo"}, "Did you mean 'cpso'"),
        ("rosenbrock", {"dimension": 1}, "from 2 up"),
        ("bump", {"dimension": 5}, "always has 20"),
        ("sphere", {"shift": True}, "must be a seed"),
        ("sphere", {"bounds": (1, 2)}, "outside these bounds"),
        ("sphere", {"bounds": (2, 1)}, "low < high"),
    ],
)
def test_bad_requests(name, keywords, complaint):
    with pytest.raises(ValueError, match=complaint):
        problems.get(name, **keywords)


def test_a_point_of_the_wrong_size_is_refused():
    problem = problems.get("sphere", 3)
    with pytest.raises(ValueError, match="shape"):
        problem([1, 2])
    with pytest.raises(ValueError, match="one element for each"):
        problem.fun(np.zeros(4), *problem.args)
