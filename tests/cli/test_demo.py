from qcore.cli import main


def test_demo_solves_and_checks_its_rows(capsys):
    assert main(["demo", "--rows", "300"]) == 0
    printed = capsys.readouterr()
    assert "Solved 300 of 300" in printed.out and "problems a second" in printed.out
    assert "100%" in printed.err


def test_bad_size_is_bad_input(capsys):
    assert main(["demo", "--rows", "0"]) == main(["demo", "--rows", str(10**13)]) == 2
    assert capsys.readouterr().err.count("--rows") == 2
