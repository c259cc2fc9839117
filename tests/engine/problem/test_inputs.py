"""Bad input gets an error that says what to change, before the first evaluation."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import qcore
from qcore import Constraint
from tests.objectives import same_run

BOX = [(-1, 1), (0, 2)]


def never(*_):
    pytest.fail("the objective was called")


def sphere(x):
    return x @ x


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bounds": [(0, 1), (0, np.inf)]}, r"bounds\[1\].*finite"),
        ({"bounds": [(0, None)]}, r"bounds\[0\].*finite"),
        ({"bounds": [(2, 1)]}, r"bounds\[0\].*swap"),
        ({"bounds": [(-1e308, 1e308)]}, r"bounds\[0\].*narrow"),
        ({"bounds": []}, "bounds is empty"),
        ({"bounds": (0, 1)}, r"\(low, high\) pair"),
        ({"bounds": [(0, 1), (0,)]}, "bounds must be real numbers"),
        ({"bounds": [("0", "1")]}, "bounds must be real numbers"),
        ({"bounds": [(0.2, 0.8)], "integrality": True}, "whole number"),
        ({"integrality": [True] * 3}, "2 of them"),
        ({"x0": [0, 3]}, r"x0\[1\] is 3.0, outside"),
        ({"x0": [[0, 0], [np.nan, 0]]}, r"x0\[1, 0\]"),
        ({"x0": [0]}, "2 variables"),
        ({"max_evals": 0}, "max_evals"),
        ({"max_evals": 2.5}, "max_evals"),
        ({"max_time": -1}, "max_time"),
        ({"target": np.nan}, "target"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"constraint_tol": np.nan}, "constraint_tol"),
        ({"method": "ircqae"}, "Did you mean 'ircqea'"),
        ({"method": "qpso", "options": {"populaton": 9}}, "Did you mean 'population'"),
        ({"method": "qpso", "options": {"population": 0}}, "'population' must be"),
        ({"constraints": Constraint(sphere, 1, 0)}, "can never hold"),
        ({"constraints": Constraint(sphere, [0, 0], 1)}, "has 1 values"),
        ({"constraints": Constraint(lambda x: None, 0, 1)}, "returned None"),
        ({"constraints": {"type": "less", "fun": sphere}}, "'eq' or 'ineq'"),
        ({"constraints": LinearConstraint([[1, 2, 3]], 0, 1)}, "each of 2 variables"),
        ({"constraints": LinearConstraint([[1, 2]], 0, 1, True)}, "keep_feasible"),
    ],
)
def test_bad_value(keywords, message):
    with pytest.raises(ValueError, match=message):
        qcore.minimize(never, **{"bounds": BOX} | keywords)


@pytest.mark.parametrize(
    "keywords",
    [{k: "text"} for k in ("fun", "seed", "callback", "repair", "constraints", "options", "jit")]
    + [{"checkpoint": 3}, {"method": None}],
)
def test_wrong_type(keywords):
    with pytest.raises(TypeError, match=next(iter(keywords))):
        qcore.minimize(**{"fun": never, "bounds": BOX} | keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "give data"),
        ({"data": 3.0}, "one row a problem"),
        ({"data": (np.zeros(3), np.zeros(4))}, r"\[3, 4\] rows"),
        ({"data": np.zeros(3), "runs": 3}, "drop runs"),
        ({"runs": 0}, "runs"),
        ({"runs": 3, "bounds": [BOX] * 2}, "bounds has 2 rows"),
        ({"runs": 2, "bounds": [BOX, [(0, 1), (1, 0)]]}, r"bounds\[1, 1\]"),
        ({"runs": 3, "target": [1, 2]}, "target has 2 rows"),
        ({"runs": 3, "x0": np.zeros((2, 2))}, "x0 has 2 rows"),
    ],
)
def test_bad_batch(keywords, message):
    with pytest.raises(ValueError, match=message):
        qcore.minimize_batch(never, **{"bounds": BOX} | keywords)


def test_too_large_a_request_is_refused_with_its_size():
    with pytest.raises(MemoryError, match=r"[\d,.]+ GB.*population"):
        qcore.minimize(never, BOX, method="qpso", options={"population": 10**13})
    with pytest.raises(MemoryError, match=r"\d\d,000.0 GB"):
        qcore.minimize_batch(never, BOX, runs=10**12)


@pytest.mark.parametrize("returned", [(1.0, 2.0), None, "1", 1j, np.zeros(2), ([1], 2)])
def test_objective_must_return_one_number(returned):
    with pytest.raises(ValueError, match="one real number"):
        qcore.minimize(lambda x: returned, BOX)


@pytest.mark.parametrize("convert", [np.atleast_1d, np.float32, lambda v: [v], round])
def test_any_single_number_is_accepted(convert):
    result = qcore.minimize(lambda x: convert(x[0] ** 2 + 2), [(-1, 1)], seed=1, max_evals=500)
    assert result.fun == pytest.approx(2, abs=1e-6)


def test_vectorized_objective_must_return_a_value_a_point():
    with pytest.raises(ValueError, match=r"shape \(40,\)"):
        qcore.minimize(lambda x: x.sum(), BOX, vectorized=True, method="qpso")


def test_equivalent_spellings_make_the_same_run():
    keywords = {"seed": 1, "max_evals": 400}
    expected = qcore.minimize(sphere, BOX, method="qpso", **keywords)
    for bounds in (Bounds([-1, 0], [1, 2]), np.array(BOX, np.float32)):
        assert same_run(expected, qcore.minimize(sphere, bounds, method="QPSO", **keywords))


def test_constraint_forms_agree():
    forms = [
        LinearConstraint([[1, 0]], 0.5, np.inf),
        NonlinearConstraint(lambda x: x[0], 0.5, np.inf),
        {"type": "ineq", "fun": lambda x, least: x[0] - least, "args": (0.5,)},
        [Constraint(lambda x: [x[0], x[1]], lower=[0.5, -np.inf])],
    ]
    keywords = {"method": "qpso", "seed": 1, "max_evals": 4000}
    for form in forms:
        result = qcore.minimize(sphere, BOX, constraints=form, **keywords)
        assert result.x == pytest.approx([0.5, 0], abs=1e-3)


@pytest.mark.parametrize("seed", [None, np.random.default_rng(3), 2**100])
def test_reported_seed_replays_the_run(seed):
    first = qcore.minimize(sphere, BOX, seed=seed, max_evals=200, method="qpso")
    assert same_run(
        first, qcore.minimize(sphere, BOX, seed=first.seed, max_evals=200, method="qpso")
    )
