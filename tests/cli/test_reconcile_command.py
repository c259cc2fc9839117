import json
from pathlib import Path

import pytest

from qcore.tables import read_table
from tests.cli.plant_commands import SAVERS, copy_examples, edit, runner

BYPASS = "reconcile bypass.toml bypass.csv"
COLUMN = "reconcile column.toml column.csv"
LOG = """time,F1,F2,F3,F4,F5,F6
06:00,101.91,64.45,34.65,64.2,36.44,98.88
07:00,100,64,,64,36,100
08:00,100,64,46,64,36,100
"""


@pytest.fixture
def qcore(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    copy_examples("reconcile", tmp_path)
    Path("log.csv").write_text(LOG)
    return runner(capsys)


def test_json(qcore):
    report = json.loads(qcore("reconcile juice.toml juice.csv --json"))
    assert report["objective"] == pytest.approx(190.64, abs=0.005)
    assert report["values"]["F1"] == pytest.approx(3637.2, abs=0.05)
    assert 0 < report["sigma"]["F1"] < 37.07
    assert report["unobservable"] == ["F2", "F3"]
    assert report["values"]["F2"] is None and report["sigma"]["F3"] is None
    limit = pytest.approx(27.587, abs=1e-3)
    assert report["global_test"] == {"passed": False, "dof": 17, "limit": limit}
    assert report["suspects"] == [step["name"] for step in report["eliminations"]] != []


def test_the_table_names_the_suspect_and_dropping_it_helps(qcore):
    text = qcore(COLUMN)
    assert "test failed" in text and "check the meter D.c2" in text
    assert any(line.startswith("D.c2") and line.endswith("suspect") for line in text.splitlines())
    report = json.loads(qcore(f"{COLUMN} --drop D.c2 --confidence 0.999 --json"))
    assert report["objective"] == pytest.approx(23.15, abs=0.005)
    assert report["global_test"]["passed"]


@pytest.mark.parametrize("name", ["out.csv", "out.tsv", "out.xlsx"])
def test_what_is_written_is_what_is_printed(qcore, name):
    report = json.loads(qcore(f"{BYPASS} --json --out {name}"))
    table = read_table(name)
    for column, key in ("value", "values"), ("sigma", "sigma"):
        written = dict(zip(table.texts("name"), table.numbers(column), strict=True))
        assert written == pytest.approx(report[key], rel=1e-14)


def test_series(qcore):
    text = qcore(f"{BYPASS} --series log.csv --out out.csv")
    assert "3 rows: 2 passed the test, 1 failed it, 0 had no solution" in text
    table = read_table("out.csv")
    assert table.texts("time") == ["06:00", "07:00", "08:00"]
    assert table.numbers("F3")[:2] == pytest.approx([35.72, 36])
    assert table.texts("suspects", missing="") == ["", "", "F3"]
    report = json.loads(qcore(f"{BYPASS} --series log.csv --json --out out.json"))
    assert report["global_test"]["dof"] == [4, 3, 4]
    assert json.loads(Path("out.json").read_text()) == report


@pytest.mark.parametrize("command", [COLUMN, f"{BYPASS} --series log.csv"])
def test_plots(qcore, command):
    qcore(f"{command} --plot picture.svg")
    assert "suspect" in Path("picture.svg").read_text(encoding="utf-8")


def test_the_papers_method_repeats_with_its_seed(qcore):
    command = f"{BYPASS} --method IQGA --option generations=20 --json --seed"
    first, again, other = (json.loads(qcore(f"{command} {seed}")) for seed in (1, 1, 2))
    assert first == again and first["values"] != other["values"]
    assert first["objective"] >= 6.4075 and first["imbalance"] < 1e-9


@pytest.mark.parametrize("saver", SAVERS)
def test_files_as_people_save_them(qcore, saver):
    commands = f"{COLUMN} --json", f"{BYPASS} --series log.csv --json"
    clean = list(map(qcore, commands))
    for name in ("column.csv", "bypass.csv", "log.csv"):
        SAVERS[saver](name, Path(name).read_text())
    Path("column.toml").write_text(Path("column.toml").read_text(), encoding="utf-16")
    # A label keeps the spelling of its column.
    assert [qcore(command).replace('"TIME"', '"time"') for command in commands] == clean


def test_no_solution_is_status_1_and_writes_nothing(qcore):
    edit("bypass.toml", "[streams]", 'equations = ["F1 = F6 + 1"]\n[streams]')
    assert "F1 = F6 + 1" in qcore(f"{BYPASS} --out out.csv --plot out.png", status=1)
    assert json.loads(qcore(f"{BYPASS} --json", status=1))["objective"] is None
    assert not list(Path().glob("out.*"))
    assert "3 had no solution" in qcore(f"{BYPASS} --series log.csv", status=1)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("bypass.csv", "sigma", "spread", "line 1: the column 'sigma' is missing"),
        ("bypass.csv", "F3,", "F33,", "line 4: 'F33' is no variable"),
        ("bypass.csv", "34.65,1", "34.65,-1", "line 4: the sigma of 'F3' is -1"),
        ("bypass.csv", "34.65", "broken", "line 4: 'broken' in column 'value'"),
        ("bypass.csv", "34.65", "34,65", "line 4: 'F3,34,65,1' has 4 cells"),
        ("bypass.toml", 'to = "valve"', 'to = "valv"', "line 5: the unit 'valv' has no outlet"),
        ("log.csv", "46", "4O", "line 4: '4O' in column 'F3'"),
        ("log.csv", "F5", "F55", "line 1: the column 'F55' is no variable"),
    ],
)
def test_a_fault_names_its_line_and_leaves_the_old_output(qcore, file, old, new, message):
    Path("out.csv").write_text("old")
    edit(file, old, new)
    series = "--series log.csv" * (file == "log.csv")
    assert f"{file}, {message}" in qcore(f"{BYPASS} {series} --out out.csv", status=2)
    assert Path("out.csv").read_text() == "old"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--drop F9", "cannot drop 'F9'"),
        ("--confidence 95", "below 1"),
        ("--method iqgaa", "iqga"),
        ("--option generations=5", "named method"),
        ("--method iqga --option generations", "NAME=VALUE"),
        ("--out bypass.csv", "would overwrite"),
        ("--series absent.csv", "absent.csv"),
    ],
)
def test_bad_flags(qcore, flags, message):
    assert message in qcore(f"{BYPASS} {flags}", status=2)
