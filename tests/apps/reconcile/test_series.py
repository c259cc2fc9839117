import numpy as np
import pytest

from qcore.apps.reconcile import _solver, reconcile, reconcile_series
from tests.apps.reconcile.plants import case, snapshots


@pytest.mark.parametrize("name", ["bypass", "column", "pai_fisher"])
def test_each_row_is_reconciled_as_it_would_be_alone(name):
    model, measurements = case(name)
    table = snapshots(measurements, reconcile(model, measurements).values, rows=12, gaps=0.1)
    table[next(iter(measurements))][3] *= 1.1
    result = reconcile_series(model, measurements, {"time": np.arange(12), **table})
    assert result.labels == {"time": [str(row) for row in range(12)]}
    for row in range(12):
        alone = reconcile(model, {n: (table[n][row], s) for n, (_, s) in measurements.items()})
        assert result.objective[row] == pytest.approx(alone.objective, rel=1e-7, abs=1e-7)
        assert (result.dof[row], result.passed[row]) == (
            alone.global_test.dof,
            alone.global_test.passed,
        )
        assert (result.suspects[row], result.unobservable[row]) == (
            alone.suspects,
            alone.unobservable,
        )
        for ours, theirs in (result.values, alone.values), (result.sigma, alone.sigma):
            found = {variable: column[row] for variable, column in ours.items()}
            assert found == pytest.approx(theirs, rel=1e-4, abs=1e-7, nan_ok=True)


def test_the_statistics_hold_over_many_rows():
    model, measurements = case("bypass")
    truth = reconcile(model, measurements).values
    table = snapshots(measurements, truth, rows=4000)
    result = reconcile_series(model, measurements, table)
    assert result.passed.mean() == pytest.approx(0.95, abs=0.012)
    assert np.mean([bool(names) for names in result.suspects]) < 0.05
    assert result.values["F2"].std() == pytest.approx(result.sigma["F2"][0], rel=0.04)
    table["F3"] += 8
    faulty = reconcile_series(model, measurements, table)
    assert np.mean([names[:1] == ("F3",) for names in faulty.suspects]) > 0.98


def test_threads_and_neighbours_do_not_change_a_row(monkeypatch):
    model, measurements = case("column")
    table = snapshots(measurements, reconcile(model, measurements).values, rows=40, gaps=0.1)
    together = reconcile_series(model, measurements, table)
    monkeypatch.setattr(_solver, "default_threads", lambda: 2)
    monkeypatch.setattr(_solver, "_ENTRIES_PER_CHUNK", 500)
    backwards = reconcile_series(model, measurements, {n: v[::-1] for n, v in table.items()})
    assert np.array_equal(together.objective, backwards.objective[::-1])
    assert together.suspects == backwards.suspects[::-1]


def test_a_row_without_readings_spares_the_others():
    model, measurements = case("bypass")
    table = {name: [value, None, value] for name, (value, _) in measurements.items()}
    result = reconcile_series(model, measurements, table)
    assert result.unobservable == ((), tuple(measurements), ())
    assert result.objective[::2] == pytest.approx(6.4075)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"F7": [1.0]}, "'F7' is no variable of the model"),
        ({"F6": None}, "the column 'F6' is missing"),
        ({"F6": ["off"]}, "row 1: 'off' in column 'F6' is not a number"),
    ],
)
def test_bad_columns(change, cause):
    model, measurements = case("bypass")
    table = {name: [value] for name, (value, _) in measurements.items()} | change
    with pytest.raises(ValueError, match=cause):
        reconcile_series(model, measurements, {n: v for n, v in table.items() if v})
