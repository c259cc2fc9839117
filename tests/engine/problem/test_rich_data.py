"""Data that carry more than numbers: masks, labels and rows of unequal length."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import qcore
from qcore.engine.evaluation import by_numba
from tests.objectives import same_run

BOX = [(-10, 10)]
QUICK = {"method": "sqp", "max_evals": 200, "seed": 1}
SWARM = {"method": "qpso", "max_evals": 200, "seed": 1}
NAMED = pd.DataFrame({"high": [1.0, 9.0], "low": [0.0, 0.0]}, index=["a", "b"])


def spread(x, row):
    return np.sum((row - x[0]) ** 2)


@pytest.mark.parametrize("vectorized", [False, True])
def test_masked_value_is_a_failed_point(vectorized):
    def fun(x):
        return np.ma.sqrt(np.ma.asarray(x[..., 0]) - 1) + 1

    result = qcore.minimize(fun, BOX, vectorized=vectorized, **SWARM)
    assert result.x[0] >= 1 and result.fun == fun(result.x)


def test_masked_constraint_does_not_hold():
    limit = qcore.Constraint(lambda x: [np.ma.sqrt(x[0] - 1)], upper=5)
    assert qcore.minimize(lambda x: x[0], BOX, constraints=limit, **SWARM).x[0] >= 1


def test_masked_told_value_is_a_failed_point():
    optimizer = qcore.Optimizer(BOX, **SWARM)
    values = np.ones(len(optimizer.ask()))
    values[3] = -9999
    optimizer.tell(np.ma.masked_equal(values, -9999))
    assert optimizer.result().fun == 1


@pytest.mark.parametrize("form", [lambda rows: rows, list, lambda rows: [rows[0], rows[1, 1:]]])
def test_masked_data_are_left_out(form):
    rows = np.ma.masked_equal([[1.0, 2.0, 3.0], [-9999, 4.0, -9999]], -9999)
    with pytest.warns(UserWarning, match="mask"):
        result = qcore.minimize_batch(spread, BOX, form(rows), **QUICK)
    np.testing.assert_allclose(result.x[:, 0], [2, 4], atol=1e-5)


def test_masked_bounds_are_refused():
    with pytest.raises(ValueError, match=r"bounds\[0\] is \(0.0, nan\)"):
        qcore.minimize(sum, np.ma.masked_equal([[0, 9999]], 9999))


def test_rows_of_unequal_length(monkeypatch, tmp_path):
    rows = [[1, 2], [3, 4, 8], [7]]
    result = qcore.minimize_batch(spread, BOX, rows, jit=True, **QUICK)
    np.testing.assert_allclose(result.x[:, 0], [1.5, 5, 7], atol=1e-5)
    monkeypatch.setattr(by_numba, "_compile", pytest.fail)
    longer = qcore.minimize_batch(spread, BOX, [*rows, [], list(range(9))], jit=True, **QUICK)
    np.testing.assert_array_equal(longer.x[:3], result.x)
    assert longer.fun[3] == 0 and longer.x[4, 0] == pytest.approx(4)
    with ThreadPoolExecutor(2) as pool:
        assert same_run(qcore.minimize_batch(spread, BOX, rows, workers=pool, **QUICK), result)
    saved = QUICK | {"jit": False, "checkpoint": tmp_path / "run"}
    boxes = [BOX, [(5, 5)], BOX]  # the pinned row splits the table
    plain = qcore.minimize_batch(spread, boxes, pa.array(rows), **saved)
    np.testing.assert_allclose(plain.x, result.x, atol=1e-5)
    with pytest.raises(qcore.CheckpointError, match="differs in: data"):
        qcore.minimize_batch(spread, boxes, [[1], [2, 3, 4, 8], [7]], **saved)


def test_rows_of_unlike_shape_are_refused():
    with pytest.raises(ValueError, match="differ only in length"):
        qcore.minimize_batch(spread, BOX, [[1, 2], 3])


@pytest.mark.parametrize(
    ("fun", "given", "right"),
    [
        (lambda x, c, s: (x[0] - c * s.std()) ** 2, pd.Series([1.0, 2.0, 3.0]), 1),
        (lambda x, c, t: (x[0] - c * t[0].sum()) ** 2, pd.DataFrame([[1.0, 2.0], [3.0, 4.0]]), 4),
    ],
)
def test_pandas_in_args_keeps_its_meaning(fun, given, right):
    traced = qcore.minimize_batch(fun, BOX, [1.0], (given,), **QUICK)
    with pytest.warns(UserWarning, match=f"{type(given).__name__} in args"):
        untraced = qcore.minimize_batch(
            fun, BOX, [1.0], (given,), repair=lambda x, *_: None, **QUICK
        )
    assert [traced.x[0, 0], untraced.x[0, 0]] == pytest.approx([right] * 2, abs=1e-5)


@pytest.mark.filterwarnings("error")
def test_pandas_in_args_is_compiled_where_an_array_means_the_same():
    result = qcore.minimize_batch(spread, BOX, args=(pd.Series([1.0, 3.0]),), runs=1, **QUICK)
    assert result.x[0, 0] == pytest.approx(2)


@pytest.mark.parametrize("bounds", [NAMED, NAMED.T])
@pytest.mark.parametrize(
    "x0", [pd.Series({"b": 0.75, "a": 0.25}), pa.table({"b": [0.75], "a": [0.25]})]
)
def test_variables_are_matched_by_name(bounds, x0):
    whole = pd.Series({"b": True, "a": False})
    result = qcore.minimize(sum, bounds, x0=x0, integrality=whole, **SWARM | {"max_evals": 1})
    assert result.x.tolist() == [0.25, 1]


def test_labels_that_do_not_match_are_refused():
    with pytest.raises(ValueError, match=r"x0 is labelled \['a', 'c'\]"):
        qcore.minimize(sum, NAMED, x0=pd.Series({"a": 0.5, "c": 0.5}))
    with pytest.raises(ValueError, match="the two variables or the two limits"):
        qcore.minimize(sum, pa.table({"a": [0, 1], "b": [2, 3]}))
    first = pd.Series({"p": 1.0, "q": 2.0})
    with pytest.raises(ValueError, match=r"data\[0\] and data\[1\] .* different orders"):
        qcore.minimize_batch(spread, BOX, (first, first[::-1]))
    with pytest.raises(ValueError, match=r"x and y .* different orders"):
        qcore.fit(lambda t, a: a * t, first, first[::-1], BOX)


def test_fit_matches_parameters_by_name():
    t = np.arange(5.0)
    start = pd.Series({"a": 0.5, "b": 5.0})
    found = qcore.fit(lambda t, b, a: a * t + b, t, 0.5 * t + 7, NAMED, p0=start, jit=False)
    np.testing.assert_allclose(found.params, [7, 0.5])


def test_values_may_be_told_in_any_order_and_saved_between(tmp_path):
    optimizer, shuffle = qcore.Optimizer(BOX, **SWARM), np.random.default_rng(0).permutation
    while not optimizer.done:
        values = optimizer.ask()[:, 0] ** 2
        first, *rest = shuffle(len(values))
        optimizer.tell(values[first], first)
        optimizer.save(tmp_path / "state")
        optimizer = qcore.Optimizer.load(tmp_path / "state")
        for wrong, words in (([first], "told already"), ([-1], "from 0 to"), ([0.5], "from 0 to")):
            with pytest.raises(ValueError, match=words):
                optimizer.tell([0.0], wrong)
        optimizer.tell(pd.Series(values)[rest].sort_values(), indices=rest)
    assert same_run(optimizer.result(), qcore.minimize(lambda x: x[0] ** 2, BOX, **SWARM))


def test_told_series_is_matched_by_its_index():
    optimizer = qcore.Optimizer(BOX, **SWARM)
    values = pd.Series(optimizer.ask()[:, 0]).sort_values()
    with pytest.raises(ValueError, match="shuffled index"):
        optimizer.tell(values.set_axis(values.index + 100))
    optimizer.tell(values)
    assert optimizer.result().x[0] == optimizer.result().fun == values.min()
