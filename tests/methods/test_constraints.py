import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import qcore
from qcore import Constraint, Status, problems

BOX = [(0, 2)] * 3


def squares(x):
    return x @ x


@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint([1, 1, 0], 1, 1),
        LinearConstraint([[1, 1, 0], [2, 2, 0], [-1, -1, 0]], [1, 2, -1], [1, 2, -1]),
        NonlinearConstraint(lambda x: x[0] + x[1], 1, 1),
        {"type": "eq", "fun": lambda x, total: x[0] + x[1] - total, "args": (1,)},
        {"type": "ineq", "fun": lambda x: x[0] + x[1] - 1},
        Constraint(lambda x: (x[0] + x[1], (x[0] + x[1]) ** 2), 1, 1),
        [LinearConstraint([1, 1, 0], 1, 1), Constraint(lambda x: np.exp(x[0] + x[1]), np.e, np.e)],
    ],
)
@pytest.mark.parametrize("method", ["auto", "sqp"])
def test_every_form_and_dependent_equalities(method, constraints):
    result = qcore.minimize(
        squares, BOX, constraints=constraints, method=method, max_evals=2000, seed=1
    )
    assert result.success and result.maxcv <= 1e-6
    assert result.x == pytest.approx([0.5, 0.5, 0], abs=2e-3)


@pytest.mark.parametrize("objective", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("constraint", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_any_scale(objective, constraint, unit):
    units = np.array([unit, 1.0])
    circle = Constraint(lambda x: constraint * squares(x / units), constraint, constraint)
    result = qcore.minimize(
        lambda x: objective * np.sum(x / units),
        np.outer(units, [-2, 2]),
        constraints=circle,
        constraint_tol=1e-9 * constraint,
        max_evals=600,
        seed=1,
    )
    assert result.success
    assert result.x / units == pytest.approx([-np.sqrt(0.5)] * 2, abs=1e-4)


def test_contradictory_equalities_give_the_least_violation():
    twice = LinearConstraint([[1, 1, 0]] * 2, [1, 2], [1, 2])
    result = qcore.minimize(squares, BOX, constraints=twice, max_evals=3000, seed=1)
    assert (result.success, result.status) == (False, Status.INFEASIBLE)
    assert result.maxcv == pytest.approx(0.5, abs=1e-3)


def test_an_equality_among_integers_and_reals():
    result = qcore.minimize(
        lambda x: squares(x - (2.4, 3.7, 0.2)),
        [(0, 10), (0, 10), (0, 1)],
        integrality=[True, True, False],
        constraints=Constraint(lambda x: x[0] * x[1] + x[2], 9.5, 9.5),
        max_evals=8000,
        seed=1,
    )
    assert result.success and result.x == pytest.approx([3, 3, 0.5], abs=1e-5)


def test_each_row_has_its_own_limits():
    def total(x, weight):
        return x[0] + weight * x[1]

    def radius(x, weight):
        return x[0] ** 2 + x[1] ** 2

    weights, limits = np.linspace(-3, 3, 50), np.linspace(0.5, 4, 50)[:, None]
    ring = Constraint(radius, limits, limits)
    result = qcore.minimize_batch(total, [(-3, 3)] * 2, weights, constraints=ring, seed=1)
    assert result.success.all()
    assert result.fun == pytest.approx(-np.sqrt(limits[:, 0] * (1 + weights**2)), abs=1e-5)


@pytest.mark.parametrize("name", ["crescent", "heat_exchanger", "quadratic"])
def test_the_papers_problems_within_a_thousandth(name):
    problem = problems.get(name)
    result = qcore.minimize_batch(**problem.arguments, runs=10, max_evals=5000, seed=1)
    assert result.success.all() and result.fun == pytest.approx(problem.minimum, rel=1e-3)


def test_the_bump_is_solved_as_well_as_in_any_paper():
    result = qcore.minimize_batch(**problems.get("bump").arguments, runs=6, seed=1)
    assert result.success.all() and np.median(result.fun) <= -1.1314
