"""Compiled code means what the Python meant, on programs that nobody chose.

`python -m benchmarks.generated_programs` runs thousands more.
"""

import warnings

import numpy as np
import pytest

import qcore
from qcore.engine.evaluation import by_trace
from qcore.expressions.graph.nodes import NotTraceableError
from tests.expressions.checking import in_python
from tests.expressions.generated_programs import VARIABLES, compare, program

BOX = [(-2, 2)] * VARIABLES


@pytest.mark.parametrize(("first", "order"), [(0, 2), (30, 1)])
def test_values_and_derivatives_are_pythons(first, order):
    values, slopes, bends = sum(compare(seed, order) for seed in range(first, first + 15))
    assert values >= 40 and slopes >= 50 and bends >= 30 * (order > 1)


@pytest.mark.parametrize("seed", range(3))
def test_what_numba_compiles_gives_pythons_values(seed, monkeypatch):
    def refuse(*arguments, **keywords):
        raise NotTraceableError("it is to be left to Numba")

    monkeypatch.setattr(by_trace, "with_trace", refuse)
    source, objective, data = program(seed, depth=2)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", ".*runs as Python|.*solved again")
        result = qcore.minimize_batch(objective, BOX, data, max_evals=20, seed=seed)
    right = [in_python(objective, x, (row,))[0] for x, row in zip(result.x, data, strict=True)]
    assert result.fun == pytest.approx(right, 1e-6, 1e-9, nan_ok=True), source
