import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from sklearn.datasets import make_friedman1
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import check_estimator

from qcore.apps.sensor import SoftSensor
from tests.apps.sensor.columns import curved, delayed, rmse

FORMAT_1 = Path(__file__).with_name("format_1.json")


def quick(**settings):
    return SoftSensor(**{"hidden": 4, "iterations": 20, "random_state": 1} | settings)


def test_scikit_learns_own_checks():
    results = check_estimator(quick(iterations=3), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 40


def test_a_grid_search_finds_the_lag():
    search = GridSearchCV(quick(target_lags=1), {"lags": [0, 2]}, cv=2).fit(*delayed())
    assert search.best_params_ == {"lags": 2}
    assert search.best_score_ > 0.99


def test_weights_are_routed_through_a_search():
    inputs = np.linspace(0, 1, 90)[:, None]
    is_good = np.arange(90) % 3 > 0
    targets, weights = np.where(is_good, 2 * inputs[:, 0], 50), np.where(is_good, 1, 1e-9)
    with sklearn.config_context(enable_metadata_routing=True):
        sensor = quick().set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        search = GridSearchCV(sensor, {"hidden": [1]}, cv=2)
        search.fit(inputs, targets, sample_weight=weights)
    assert search.best_score_ > 0.999
    assert search.predict([[0.5]]) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("labelled", [pa.table, pl.DataFrame, dict])
def test_other_tables_are_matched_by_name(labelled):
    inputs, targets = delayed()
    feed, steam = inputs.T
    sensor = quick().fit(labelled({"feed": feed, "steam": steam}), targets)
    swapped = labelled({"steam": steam, "feed": feed})
    np.testing.assert_array_equal(sensor.predict(swapped), sensor.predict(inputs))


def test_rows_are_matched_by_their_index():
    inputs, targets = map(pd.DataFrame, curved(60))
    shuffled = targets[0].sample(frac=1, random_state=0)
    assert quick().fit(inputs, shuffled).score(inputs, targets[0]) == pytest.approx(
        quick().fit(inputs, targets[0]).score(inputs, shuffled)
    )


def test_masked_values_are_missing():
    inputs, targets = curved(100)
    inputs[3, 1] = targets[7] = -9999
    inputs, targets = np.ma.masked_equal(inputs, -9999), np.ma.masked_equal(targets, -9999)
    sensor = quick().fit(inputs, targets)
    assert sensor.n_rows_ == 98
    assert np.flatnonzero(np.isnan(sensor.predict(list(inputs)))).tolist() == [3]


def test_a_clear_signal_is_learnt_nearly_to_its_noise():
    inputs, targets = make_friedman1(6000, noise=1.0, random_state=0)
    sensor = SoftSensor(random_state=1).fit(inputs[:4000], targets[:4000])
    assert rmse(sensor.predict(inputs[4000:]), targets[4000:]) < 1.04


def test_scikit_learn_is_not_needed():
    program = (
        "import sys; sys.modules['sklearn'] = None\n"
        "from qcore.apps.sensor import SoftSensor\n"
        "x = [[row] for row in range(9)]\n"
        "print(SoftSensor().fit(x, range(0, 18, 2)).predict([[20]]).round(6))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.strip() == "[40.]", done.stderr


def test_the_default_learns_a_curved_target_nearly_to_its_noise():
    sensor = SoftSensor(random_state=1).fit(*curved(noise=0.05))
    inputs, truth = curved(noise=0, seed=1)
    assert rmse(sensor.predict(inputs), truth) < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_the_default_does_not_learn_noise(seed):
    random = np.random.default_rng(seed)
    inputs = random.normal(size=(1200, 6))
    targets = inputs[:, 0] + random.normal(size=1200)
    sensor = SoftSensor(random_state=seed).fit(inputs[:200], targets[:200])
    assert rmse(sensor.predict(inputs[200:]), inputs[200:, 0]) < 0.35


@pytest.mark.parametrize(
    ("scheme", "iterations"), [("a", 300), ("B", 150), ("c", 30), ("bp", 2000)]
)
def test_each_scheme_beats_a_straight_line(scheme, iterations):
    inputs, targets = curved()
    design = np.column_stack([inputs, np.ones(len(inputs))])
    line = design @ np.linalg.lstsq(design, targets)[0]
    sensor = quick(hidden=6, scheme=scheme, iterations=iterations).fit(inputs, targets)
    assert rmse(sensor.predict(inputs), targets) < 0.9 * rmse(line, targets)


def test_gradient_steps_help_the_swarm_and_the_swarm_keeps_its_start():
    def score(scheme, iterations):
        return (
            quick(hidden=10, scheme=scheme, iterations=iterations).fit(*curved()).score(*curved())
        )

    assert score("b", 30) > score("a", 30)
    assert score("c", 5) >= score("bp", 300) - 1e-12


def test_a_method_alone_selects_scheme_a():
    sensors = [quick(method=method).fit(*curved()) for method in ("cpso", "qpso")]
    assert [sensor.scheme_ for sensor in sensors] == ["a", "a"]
    assert sensors[0].score(*curved()) != sensors[1].score(*curved())


@pytest.mark.parametrize("scheme", ["auto", "a", "b", "c", "bp"])
def test_the_reported_seed_repeats_a_training(scheme):
    inputs, targets = curved(100)
    first = quick(scheme=scheme, random_state=None).fit(inputs, targets)
    again = quick(scheme=scheme, random_state=first.seed_).fit(inputs, targets)
    np.testing.assert_array_equal(first.predict(inputs), again.predict(inputs))


@pytest.mark.parametrize("scheme", ["auto", "b", "bp"])
def test_awkward_data_give_finite_predictions(scheme):
    inputs, targets = curved(60)
    inputs = np.column_stack([inputs, inputs[:, 0], np.ones(60)])
    assert np.isfinite(quick(scheme=scheme, scale=False).fit(inputs, targets).predict(inputs)).all()
    flat = quick(scheme=scheme).fit(inputs, np.full(60, 3e-9)).predict(inputs)
    np.testing.assert_allclose(flat, 3e-9, rtol=1e-9)


def test_a_prediction_uses_no_later_row_and_not_its_own_target():
    inputs, targets = delayed()
    sensor = quick(lags=2, target_lags=2, smooth=True, drop_outliers=True).fit(inputs, targets)
    before = sensor.predict(inputs, targets)
    inputs[101:], targets[100:] = 50, 50
    after = sensor.predict(inputs, targets)
    np.testing.assert_array_equal(before[:101], after[:101])
    assert before[101] != after[101]


def test_its_own_predictions_stand_in_for_missing_targets():
    sensor = quick(lags={0: 2}, target_lags=1).fit(*delayed())
    inputs, targets = delayed(seed=1)
    sparse = np.where(np.arange(300) < 5, targets, np.nan)
    predicted = sensor.predict(inputs, sparse)
    assert np.isnan(predicted[0])
    assert rmse(predicted[5:], targets[5:]) < 0.03
    with pytest.raises(ValueError, match=r"predict\(X, y\)"):
        sensor.predict(inputs)


def test_rows_with_gaps_are_left_out():
    inputs, targets = curved(100)
    inputs[3, 1] = targets[7] = np.nan
    sensor = quick().fit(inputs, targets)
    assert sensor.n_rows_ == 98
    assert np.flatnonzero(np.isnan(sensor.predict(inputs))).tolist() == [3]


def test_the_three_sigma_rule_drops_a_spike():
    inputs = np.linspace(0, 1, 50)[:, None]
    targets = 2 * inputs[:, 0]
    targets[20] = 100
    sensor = quick(drop_outliers=True).fit(inputs, targets)
    assert sensor.n_rows_ == 49
    np.testing.assert_allclose(sensor.predict(inputs), 2 * inputs[:, 0], atol=1e-9)


def test_a_data_frame_is_matched_by_name():
    inputs, targets = delayed()
    frame = pd.DataFrame(inputs, columns=["feed", "steam"])
    sensor = quick(lags={"Feed": 2}).fit(frame, targets)
    np.testing.assert_array_equal(sensor.predict(frame[["steam", "feed"]]), sensor.predict(inputs))
    with pytest.raises(ValueError, match="lacks the input 'steam'"):
        sensor.predict(frame[["feed"]])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"hidden": 0}, "hidden must be"),
        ({"scheme": "d"}, "scheme must be"),
        ({"lags": -1}, "lags must be"),
        ({"lags": {3: 1}}, "column index"),
        ({"lags": 1500}, "limit is 2000"),
        ({"target_lags": 400}, "fewer inputs or lags"),
        ({"scheme": "bp", "method": "cpso"}, "no swarm"),
        ({"method": "cpos"}, "cpso"),
        ({"scheme": "a", "options": {"populaton": 9}}, "population"),
        ({"random_state": -1}, "random_state"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        quick(**settings).fit(*curved())


def test_saving_and_pickling_keep_every_bit(tmp_path):
    inputs, targets = curved()
    sensor = quick(lags={1: 2}, target_lags=1, smooth=True).fit(inputs, targets)
    sensor.save(tmp_path / "model")
    loaded = SoftSensor.load(tmp_path / "model")
    refitted = SoftSensor(**loaded.get_params()).fit(inputs, targets)
    for copy in (loaded, refitted, pickle.loads(pickle.dumps(sensor))):
        np.testing.assert_array_equal(
            copy.predict(inputs, targets), sensor.predict(inputs, targets)
        )


def test_format_1_still_means_the_same():
    # By hand: the features (feed, steam, feed a row ago, the last target) scale to (1, 1, 0, 2).
    predicted = SoftSensor.load(FORMAT_1).predict([[10, 0], [12, 1]], [7, np.nan])
    assert predicted[1] == pytest.approx(5 + 2 * (0.1 + 1.25 + 2 * np.tanh(0.5) - np.tanh(-0.5)))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda saved: saved.update(format=2), "format 2.*upgrade"),
        (lambda saved: saved.pop("kind"), "not a saved sensor"),
        (lambda saved: saved.pop("network"), "'network' is missing"),
        (lambda saved: saved["network"]["linear"].pop(), "network.linear must be"),
        (lambda saved: saved["network"].update(bias=None), "network.bias must be"),
        (lambda saved: saved["recipe"].update(lags=[2, -1]), "whole numbers"),
        (lambda saved: saved["target_scaling"].update(spread=[0]), "positive"),
    ],
)
def test_a_damaged_model_is_refused(tmp_path, damage, message):
    saved = json.loads(FORMAT_1.read_text())
    damage(saved)
    (tmp_path / "model.json").write_text(json.dumps(saved))
    with pytest.raises(ValueError, match=f"model.json.*{message}"):
        SoftSensor.load(tmp_path / "model.json")
