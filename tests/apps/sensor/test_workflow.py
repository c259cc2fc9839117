import numpy as np
import pytest

from qcore.apps.sensor import SoftSensor, predict, train
from tests.apps.sensor.columns import curved, delayed, rmse

QUICK = {"hidden": 4, "iterations": 20, "random_state": 1}


def table(inputs, targets):
    return {f"u{number}": column for number, column in enumerate(inputs.T, 1)} | {"y": targets}


@pytest.mark.parametrize("split", ["last", "interleaved"])
def test_nothing_is_fitted_on_the_test_rows(split):
    inputs, targets = curved(100)
    sensor = SoftSensor(drop_outliers=True, **QUICK)
    first = train(table(inputs, targets), "y", sensor, split=split)
    rows = np.flatnonzero(first.tested)
    assert rows.tolist() == list(range(80, 100) if split == "last" else range(4, 100, 5))
    inputs[rows] += 1000
    targets[rows] -= 1000
    second = train(table(inputs, targets), "y", sensor, split=split)
    np.testing.assert_array_equal(first.predicted[~first.tested], second.predicted[~first.tested])
    assert second.tested.sum() == 20  # outliers are not spared from the test
    assert not hasattr(sensor, "seed_")


def test_scores_and_baselines_are_what_they_say():
    inputs, y = delayed(100)
    result = train(table(inputs, y), "Y", SoftSensor(target_lags=1, **QUICK))
    design = np.column_stack([inputs[1:], y[:-1], np.ones(99)])
    line = design @ np.linalg.lstsq(design[:79], y[1:80])[0]
    assert result.baselines == pytest.approx(
        {
            "mean": rmse(y[1:80].mean(), y[80:]),
            "linear": rmse(line[79:], y[80:]),
            "previous": rmse(y[79:-1], y[80:]),
        }
    )
    misses = result.sensor.predict(inputs, y)[80:] - y[80:]
    assert result.test_rmse == pytest.approx(rmse(misses, 0))
    assert result.test_max_error == pytest.approx(np.abs(misses).max())


def test_a_target_that_is_seldom_sampled():
    inputs, targets = curved(200)
    targets[np.arange(200) % 5 != 0] = np.nan
    result = train(table(inputs, targets), "y", SoftSensor(**QUICK), split="interleaved")
    assert (result.sensor.n_rows_, result.tested.sum()) == (32, 8)
    assert np.isfinite(result.predicted).all()


def test_columns_without_names_are_matched_by_their_layout(tmp_path):
    inputs, targets = curved(50)
    path = tmp_path / "data.txt"
    whole = np.column_stack([inputs[:, 0], targets, inputs[:, 1:]])
    np.savetxt(path, whole)
    result = train(path, 2, SoftSensor(**QUICK), inputs=[3, 1])
    for layout in (whole, inputs, inputs[:, [1, 0]]):
        np.savetxt(path, layout)
        np.testing.assert_array_equal(predict(result.sensor, path).predicted, result.predicted)
    np.savetxt(path, np.column_stack([whole, targets]))
    with pytest.raises(ValueError, match="there are 5"):
        predict(result.sensor, path)


@pytest.mark.parametrize(
    ("split", "lags", "linear", "limit"),
    [
        ("interleaved", {}, 0.141, 0.097),
        ("last", {}, 0.197, np.inf),
        ("last", {"lags": {"5": 3}, "target_lags": 4}, 0.0050, np.inf),
        ("last", {"lags": 3, "target_lags": 4}, None, np.inf),
    ],
)
def test_the_debutanizer(data_folder, split, lags, linear, limit):
    path = data_folder / "soft_sensor" / "debutanizer_data.txt"
    result = train(path, 8, SoftSensor(random_state=1, **lags), split=split)
    assert linear is None or result.baselines["linear"] == pytest.approx(linear, rel=0.01)
    assert result.test_rmse <= min(limit, 1.05 * min(result.baselines.values()))


def test_a_log_with_the_newest_row_first_is_refused():
    times = np.datetime64("2025-03-01T00:00") - np.arange(50)
    with pytest.raises(ValueError, match="run backwards"):
        train({"time": times} | table(*curved(50)), "y")


def test_columns_that_are_no_readings_are_left_out():
    inputs, y = curved(40)
    clean = table(inputs, y)
    labels = {
        "Time": 45_000 + np.arange(40) / 24,
        "shift": [f"{hour % 24}:30" for hour in range(40)],
        "sampled": ["1 Jan 2025"] * 40,
        "feed": [f"{flow}.25 m3/h" for flow in range(40)],
    }
    with pytest.warns(UserWarning, match="'feed' is not used.*unit") as caught:
        result = train(labels | clean, "y", SoftSensor(**QUICK))
    assert len(caught) == 1 and result.inputs == tuple(clean)[:-1]
