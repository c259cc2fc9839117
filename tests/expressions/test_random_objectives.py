"""Compiled code means what the Python meant, on objectives that nobody chose.

To run more of them, set QCORE_RANDOM_OBJECTIVES to their number.
"""

import os
import warnings

import numpy as np
import pytest
from qcore.expressions.tracing.tape import NotTraceableError

import qcore
from qcore.engine.evaluation import by_trace
from qcore.engine.problem.definition import read_problem
from tests.expressions.random_objectives import VARIABLES, write_objective

COUNT = int(os.environ.get("QCORE_RANDOM_OBJECTIVES", 60))
BOX = [(-2, 2)] * VARIABLES
POINTS = 4


def random_problem(seed, depth=3):
    source, length = write_objective(seed, depth)
    exec(source, scope := {})
    return source, scope["objective"], np.random.default_rng(seed).normal(size=(2, length))


def in_python(objective, x, row):
    with np.errstate(all="ignore"):
        return float(objective(x.copy(), row))


def slopes(objective, x, row, step):
    """By differences, forward and backward."""
    here = in_python(objective, x, row)
    moves = step * np.eye(VARIABLES)
    sides = [[in_python(objective, x + sign * move, row) for move in moves] for sign in (1, -1)]
    return (np.array(sides) - here) / [[step], [-step]]


def compare_trace(seed):
    """The number of values and of slopes that could be judged, and were right."""
    source, objective, data = random_problem(seed)
    problem = read_problem(objective, BOX, batch=True, data=data)
    try:
        traced = by_trace.with_trace(problem, gradients=True).traced
    except NotTraceableError:
        return 0, 0
    points, values = (
        np.random.default_rng(seed).uniform(-2, 2, (POINTS, VARIABLES)),
        np.zeros(POINTS),
    )
    gradient, curvature = np.zeros((POINTS, 1, VARIABLES)), np.zeros((POINTS, VARIABLES, VARIABLES))
    block = points, np.arange(1, POINTS + 1), values, np.zeros((POINTS, 0)), gradient, curvature
    traced.evaluate(problem, 1, *block)  # not the row that was traced
    judged = 0
    for x, value, ours in zip(points, values, gradient[:, 0], strict=True):
        right = in_python(objective, x, data[1])
        blur = 1e-12 * np.abs(np.nan_to_num(slopes(objective, x, data[1], 1e-12))).max()
        assert value == pytest.approx(right, 1e-9, 1e-11 + 10 * blur, nan_ok=True), source
        sides, finer = (slopes(objective, x, data[1], step) for step in (1e-5, 1e-6))
        theirs, slack = (
            sides.mean(axis=0),
            1e-5 * np.abs(sides).max(axis=0) + 1e-8 * (1 + abs(right)),
        )
        is_smooth = (np.abs(finer.mean(axis=0) - theirs) < slack) & (np.ptp(finer, 0) < 100 * slack)
        assert (np.abs(ours - theirs) < 10 * slack)[is_smooth].all(), (
            f"{source}\n{x} {ours} {theirs}"
        )
        judged += np.count_nonzero(is_smooth & (theirs != 0))
    return POINTS, judged


@pytest.mark.parametrize("first", range(0, COUNT, 20))
def test_traced_values_and_gradients_are_pythons(first):
    values, gradients = np.sum([compare_trace(seed) for seed in range(first, first + 20)], axis=0)
    assert values >= 15 * POINTS and gradients >= 50


@pytest.mark.parametrize("seed", range(COUNT // 20))
def test_what_numba_compiles_gives_pythons_values(seed, monkeypatch):
    def refuse(*arguments, **keywords):
        raise NotTraceableError

    monkeypatch.setattr(by_trace, "with_trace", refuse)
    source, objective, data = random_problem(seed, depth=2)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", ".*runs as Python|.*solved again")
        result = qcore.minimize_batch(objective, BOX, data, max_evals=20, seed=seed)
    right = [in_python(objective, x, row) for x, row in zip(result.x, data, strict=True)]
    assert result.fun == pytest.approx(right, 1e-6, 1e-9, nan_ok=True), source
