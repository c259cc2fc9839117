import json

from qcore.cli import demo, main


def test_demo_solves_its_rows_and_checks_them_against_scipy(capsys, monkeypatch):
    monkeypatch.setattr(demo, "_CHECKED_ROWS", 20)
    assert main(["demo", "--rows", "300"]) == 0
    printed = capsys.readouterr()
    assert "Solved 300 of 300" in printed.out and "On 20 of the 20" in printed.out
    assert printed.out.count("problems a second") == 2
    assert "%" not in printed.err  # no bar, since this is no terminal


def test_demo_fails_where_scipy_does_better(capsys, monkeypatch):
    monkeypatch.setattr(demo, "_by_scipy", lambda samples: (-1e9 * samples[:, 0], 1.0))
    assert main(["demo", "--rows", "30", "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["as_good"] == 0


def test_bad_size_is_bad_input(capsys):
    assert main(["demo", "--rows", "0"]) == main(["demo", "--rows", str(10**13)]) == 2
    assert capsys.readouterr().err.count("--rows") == 2
