import json

import numpy as np

from qcore.cli import demo, main


def test_demo_solves_its_rows_and_checks_them_against_scipy(capsys, monkeypatch):
    monkeypatch.setattr(demo, "_CHECKED_ROWS", 20)
    assert main(["demo", "--rows", "300"]) == 0
    printed = capsys.readouterr()
    assert "Solved 300 of 300" in printed.out and "On 20 of the 20" in printed.out
    assert "Solved 15 of 15" in printed.out and "On 5 of the 5" in printed.out
    assert printed.out.count("problems a second") == 4
    assert "%" not in printed.err  # no bar, since this is no terminal


def test_demo_fails_where_scipy_does_better(capsys, monkeypatch):
    monkeypatch.setattr(demo, "_by_scipy", lambda job, rows: (np.full(len(rows), -1e9), 1.0))
    assert main(["demo", "--rows", "30", "--json"]) == 1
    figures = json.loads(capsys.readouterr().out)
    for own in (figures, figures["censored"]):
        assert own["as_good"] == 0 and own["ran_as"] == "traced"


def test_bad_size_is_bad_input(capsys):
    assert main(["demo", "--rows", "0"]) == main(["demo", "--rows", str(10**13)]) == 2
    assert capsys.readouterr().err.count("--rows") == 2
