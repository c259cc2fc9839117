import json

import numpy as np
import pytest

from qcore.cli import main
from qcore.tables import read_table
from tests.apps.sensor.columns import delayed

TRAIN = "sensor train log.csv --target purity --hidden 3 --iterations 10 --seed 1"


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = np.column_stack(delayed(100)).round(4)
    lines = [f"{k},t{k},{a},{b},{c}\n" for k, (a, b, c) in enumerate(rows)]
    (tmp_path / "log.csv").write_text(",time,feed,steam,purity\n" + "".join(lines))
    return tmp_path / "log.csv"


@pytest.fixture
def qcore(capsys, log):
    def run(command, status=0):
        assert main(command.split()) == status
        captured = capsys.readouterr()
        return captured.err if status else captured.out

    return run


def test_train_then_predict(qcore, log):
    flags = "--lags feed=2 --target-lags 1 --out model --plot fit.png --json"
    report = json.loads(qcore(f"{TRAIN} {flags}"))
    assert report["inputs"] == ["feed", "steam"]
    assert list(report["baselines"]) == ["mean", "linear", "previous"]
    assert report["test_rmse"] < report["test_max_error"] < 0.05

    flags = "--out out.xlsx --plot out.png --json"
    predictions = json.loads(qcore(f"sensor predict model log.csv {flags}"))["predictions"]
    assert len(predictions) == 100 and predictions[0] is None
    written = read_table("out.xlsx")
    assert written.columns == ("row", "time", "predicted", "measured")
    misses = written.numbers("predicted", missing=np.nan) - written.numbers("measured")
    assert np.abs(misses[80:]).max() == pytest.approx(report["test_max_error"])
    assert all(log.with_name(name).stat().st_size > 5000 for name in ("fit.png", "out.png"))


def test_baselines_stand_beside_the_score(qcore):
    text = qcore(f"{TRAIN} --scheme BP --lags 2 --target-lags 1")
    for part in ("scheme bp", "mean of the", "previous measurement", "straight line does better"):
        assert part in text


def test_a_german_spreadsheet_gives_the_same_answer(qcore, log):
    clean = qcore(f"{TRAIN} --json")
    text = "Kolonne Süd\n\n" + log.read_text().replace(",", ";").replace(".", ",")
    log.write_bytes(text.encode("cp1252"))
    assert qcore(f"{TRAIN} --json") == clean


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--target purty", "log.csv, line 1: the column 'purty' is missing"),
        ("--target time", "log.csv, line 2: 't0' in column 'time' is not a number"),
        ("--inputs feed,purity", "cannot be an input"),
        ("--ignore feed,steam", "no column of numbers"),
        ("--lags feed=x", "write a count"),
        ("--lags feed=1 --inputs steam", "not an input"),
        ("--lags 99", "fewer inputs or lags"),
        ("--out log.csv", "would overwrite"),
    ],
)
def test_bad_input_leaves_the_old_model_whole(qcore, log, flags, message):
    log.with_name("model").write_text("old")
    assert message in qcore(f"{TRAIN} --out model {flags}", status=2)
    assert log.with_name("model").read_text() == "old"


def test_a_mistyped_number_is_an_error_and_not_a_dropped_column(qcore, log):
    log.write_text(log.read_text() + "100,t100,1O.5,1,1\n")
    assert "log.csv, line 102: '1O.5'" in qcore(TRAIN, status=2)


def test_predict_says_what_is_missing(qcore, log):
    qcore(f"{TRAIN} --target-lags 1 --out model")
    assert "not a saved sensor" in qcore("sensor predict log.csv model", status=2)
    log.write_text(log.read_text().replace("purity", "other"))
    assert "'purity' is missing" in qcore("sensor predict model log.csv", status=2)


def test_errors_within_a_tolerance_are_counted(qcore):
    report = json.loads(qcore(f"{TRAIN} --json"))
    assert 0 < report["test_errors_within"] < 20
    for share, count in (1.001, 20), (0.999, 19):
        flags = f"--json --within {share * report['test_max_error']}"
        assert json.loads(qcore(f"{TRAIN} {flags}"))["test_errors_within"] == count


def test_status_words_in_training_are_gaps_with_one_warning(log, capsys):
    rows = [line.split(",") for line in log.read_text().splitlines()]

    def train_with(feed, purity):
        rows[5][2], rows[9][4] = feed, purity
        log.write_text("\n".join(map(",".join, rows)))
        assert main(f"{TRAIN} --json".split()) == 0
        return capsys.readouterr()

    gaps, words = train_with("", ""), train_with("Bad", "I/O Timeout")
    assert json.loads(words.out)["test_rmse"] == json.loads(gaps.out)["test_rmse"]
    assert words.err.count("2 cells hold words") == 1


def test_a_column_that_is_only_partly_numbers_is_not_dropped_in_silence(log, capsys):
    header, *rows = log.read_text().splitlines()
    rows = [f"{row},{k}{'-' * (k % 3 > 0)}" for k, row in enumerate(rows)]
    log.write_text("\n".join([f"{header},drift", *rows]))
    assert main(TRAIN.split()) == 0
    assert "'drift' is not used, since most of its cells, such as '1-'" in capsys.readouterr().err
