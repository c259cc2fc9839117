import csv
import json
from pathlib import Path

import pytest

from tests.cli.plant_commands import EXAMPLES, runner


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return runner(capsys)


def test_a_built_in_problem(run):
    command = "bench sphere -d 4 --methods auto ga:population=9 --runs 3 --seed 1"
    report = json.loads(run(f"{command} --json --plot plot.png --out table.csv"))
    assert [row["success"] for row in report["methods"]] == [1, 0]
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")
    assert "ga population=9" in Path("table.csv").read_text() and "ga population=9" in run(command)


def test_a_users_file_with_its_own_bounds_and_constraints(run):
    command = f"bench {EXAMPLES / 'spring.py'}:weight --methods auto --runs 2 --max-evals 5000"
    (row,) = json.loads(run(f"{command} --json"))["methods"]
    assert row["worst"] == pytest.approx(0.012665, 1e-4)


def test_a_papers_table_with_its_mutation_curves(run):
    report = json.loads(run("bench --paper rnaga --runs 1 --json --plot plot.png"))
    first = report["rows"][0]
    assert first["published"] == 13.5908 and first["ours"] == pytest.approx(13.5908, 0.01)
    early, late = report["mutation_probability"].values()
    assert max(early) < 0.05 < max(late) <= 0.2
    assert "niche_ga" in {row["method"] for row in report["rows"]}
    profits = {row["method"]: row["recomputed"] for row in report["tables"]["table 7"]["rows"]}
    assert profits["auto (ours)"] == pytest.approx(75862.04, abs=0.1)
    assert profits["edmp-RGA"] == pytest.approx(75916.95, abs=3)
    assert 70_000 < profits["rnaga (ours)"] <= profits["auto (ours)"]
    premium = report["tables"]["table 6"]["rows"][1]
    assert premium["recomputed_ron"] == pytest.approx(91.39, abs=0.01)


def test_a_papers_own_columns(run):
    printed = run("bench --paper cpso --runs 2 --out table.csv")
    assert "published deviation" in printed
    first = next(csv.DictReader(Path("table.csv").read_text("utf-8-sig").splitlines()))
    best, mean, deviation = (float(first[name]) for name in ("best", "ours", "deviation"))
    assert deviation == pytest.approx(2**0.5 * (mean - best), rel=1e-6, abs=0)
    assert float(first["published_seconds"]) == 17.484


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "Name a problem"),
        ("spher", "sphere"),
        ("sphere --methods cpos", "cpso"),
        ("sphere --bounds 1 2 3", "takes pairs"),
        ("sphere --runs 0", "1 or more"),
        ("--paper cpso -d 3", "Leave out --dimension"),
        ("--paper qea", "give --data"),
        ("absent.py:f --bounds 0 1 -d 2", "absent.py"),
        ("broken.py:f --bounds 0 1 -d 2", "broken.py, line 2"),
    ],
)
def test_bad_input(run, flags, message):
    Path("broken.py").write_text("def f(x):\n    return x[0] +\n")
    assert message in run(f"bench {flags}", status=2)
