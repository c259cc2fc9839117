import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import LinearConstraint

import qcore
from tests.objectives import rastrigin, same_run

BOX, CENTRE = [(-5, 5)] * 3, np.array([0.3, -1.2, 2.1])


def compare(**keywords):
    keywords = {"methods": ["qpso", "ga"], "runs": 9, "max_evals": 900, "seed": 1} | keywords
    return qcore.compare(rastrigin, BOX, (CENTRE,), **keywords)


def test_the_table_summarises_one_batch_for_each_method():
    comparison = compare(target=2.0)
    runs = qcore.minimize_batch(
        rastrigin, BOX, args=(CENTRE,), runs=9, method="qpso", max_evals=900, target=2.0, seed=1
    )
    assert same_run(comparison.results["qpso"], runs)
    row = comparison.to_frame().loc["qpso"]
    expected = [runs.fun.min(), runs.fun.mean(), np.median(runs.fun), runs.fun.max()]
    assert list(row[["best", "mean", "median", "worst"]]) == pytest.approx(expected)
    assert row["deviation"] == pytest.approx(runs.fun.std(ddof=1))
    assert (row["success"], row["evaluations"]) == (runs.success.mean(), runs.nfev.mean())
    assert [line.split()[0] for line in repr(comparison).splitlines()] == ["method", "qpso", "ga"]


def test_costs_are_equal_and_the_curves_end_at_the_results():
    comparison = compare(methods=["qpso", ("qpso", {"population": 9})])
    assert list(comparison.results) == ["qpso", "qpso population=9"]
    assert comparison.table["evaluations"] == [900, 900]
    evaluations, low, median, high = comparison.convergence("qpso").T
    assert (evaluations[-1], median[-1]) == (900, comparison.table["median"][0])
    assert (low <= median).all() and (median <= high).all() and (np.diff(median) <= 0).all()
    assert len(comparison.plot(Figure().subplots()).lines) == 2


def test_infeasible_runs_give_no_values():
    table = compare(constraints=LinearConstraint([[1, 1, 1]], 99, np.inf)).table
    assert table["feasible"] == table["success"] == [0, 0] and np.isnan(table["best"]).all()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"methods": ["qpso", "cpos"]}, "cpso"),
        ({"methods": ["ga", "GA"]}, "twice"),
        ({"methods": []}, "empty"),
        ({"method": "ga"}, "give methods="),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        compare(**keywords)
