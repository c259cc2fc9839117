import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import qcore
from tests.objectives import same_run

BOX = [(-5, 5)] * 2
SETTINGS = {"method": "qpso", "seed": 1, "max_evals": 400}


def sphere(x):
    return x @ x


def finish(optimizer):
    while not optimizer.done:
        optimizer.tell([sphere(x) for x in optimizer.ask()])
    return optimizer.result()


def test_calls_out_of_turn_are_refused():
    optimizer = qcore.Optimizer(BOX, **SETTINGS)
    assert not optimizer.result().success
    with pytest.raises(RuntimeError, match="`ask` before `tell`"):
        optimizer.tell([1.0])
    finish(optimizer)
    with pytest.raises(RuntimeError, match="has ended"):
        optimizer.ask()


def test_refused_values_lose_nothing():
    optimizer = qcore.Optimizer(BOX, **SETTINGS)
    points = optimizer.ask()
    for wrong in ([1.0], [None] * len(points), points):
        with pytest.raises(ValueError, match="The values must"):
            optimizer.tell(wrong)
    assert (optimizer.ask() == points).all()
    assert same_run(finish(optimizer), qcore.minimize(sphere, BOX, **SETTINGS))


def test_whole_problem_survives_saving(tmp_path):
    problem = SETTINGS | {
        "constraints": LinearConstraint([[1, 1]], 1, np.inf),
        "integrality": [True, False],
        "x0": [2, 2],
        "target": 0.1,
        "history": True,
    }
    optimizer = qcore.Optimizer([(-4.5, 4.5), (-5, 5)], **problem)
    optimizer.tell([sphere(x) for x in optimizer.ask()])
    optimizer.save(tmp_path / "state")
    resumed = qcore.Optimizer.load(tmp_path / "state")
    expected = qcore.minimize(sphere, [(-4.5, 4.5), (-5, 5)], **problem)
    assert same_run(finish(resumed), expected)
    resumed.save(tmp_path / "state")
    ended = qcore.Optimizer.load(tmp_path / "state")
    assert ended.done and same_run(ended.result(), expected)
    np.testing.assert_array_equal(ended.result().history, expected.history)


def test_functions_must_be_passed_to_load(tmp_path):
    functions = {"constraints": qcore.Constraint(sphere, 1), "repair": lambda x: x.sort()}
    qcore.Optimizer(BOX, **SETTINGS, **functions).save(tmp_path / "state")
    with pytest.raises(qcore.CheckpointError, match="constraints, repair"):
        qcore.Optimizer.load(tmp_path / "state")
    resumed = qcore.Optimizer.load(tmp_path / "state", **functions)
    assert same_run(finish(resumed), qcore.minimize(sphere, BOX, **SETTINGS, **functions))
