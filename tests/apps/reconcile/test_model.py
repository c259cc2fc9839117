import re

import pytest

from qcore.apps.reconcile import reconcile

MODEL = """# A tee. Its name is not "tea".
components = ["x", "y"]
splitters = ["tee"]
equations = [
  "heat = 4.2 * A",
]

[streams]
A = { to = "tee" }
B = { from = "tee" }
C = { from = "tee" }

[bounds]
A.x = [0, 0.5]

[[correlation]]
between = ["A", "B"]
r = 0.2
"""
READINGS = "name,value,sigma\nA,10,1\nB,4,1\nC,5,1\nA.x,0.6,0.1\n"


@pytest.fixture
def run(tmp_path):
    def run(model=MODEL, readings=READINGS):
        (tmp_path / "m.toml").write_text(model, encoding="utf-8-sig")
        (tmp_path / "r.csv").write_text(readings, encoding="utf-8")
        return reconcile(tmp_path / "m.toml", tmp_path / "r.csv")

    return run


def test_the_model_as_written(run):
    values = run().values
    assert (values["C.x"], values["B.y"], values["heat"]) == pytest.approx(
        (0.5, 0.5, 4.2 * values["A"])
    )
    assert run(readings=READINGS.upper()).values == values


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("splitters", "spliters", 3, "Did you mean 'splitters'"),
        ('["tee"]', '["tea"]', 3, "no unit 'tea'"),
        ('["x", "y"]', '"x"', 2, "must be a list"),
        ('["x", "y"]', '["x", "x"]', 2, "'A.x' comes twice"),
        ("4.2 * A", "__import__(A)", 5, "not one of the allowed functions"),
        ("heat = 4.2 * A", "A <= 3", 5, "Limits go in"),
        ("heat = 4.2 * A", "heat + A", 5, "needs '='"),
        ("heat = 4.2 * A", "(" * 60 + "A" + ")" * 60 + " = 1", 5, "nest"),
        (
            'C = { from = "tee" }',
            'C = { from = "te" }',
            11,
            "'te' has no inlet.*Did you mean 'tee'",
        ),
        ("B = { from", "B = { form", 10, "Did you mean 'from'"),
        ('B = { from = "tee" }', 'B = "tee"', 10, "must be a table"),
        ('B = { from = "tee" }', "B = { from = tee }", 10, "TOML"),
        ("A.x = [0, 0.5]", "A.z = [0, 0.5]", 14, "no variable 'A.z'"),
        ("A.x = [0, 0.5]", "A = [2, 1]", 14, "low first"),
        ("A.x = [0, 0.5]", "A = [-2, -1]", 14, "within"),
        ("A.x = [0, 0.5]", 'A = [0, "big"]', 14, "needs a number"),
        ("A.x = [0, 0.5]", "composition_total = 100", 14, "above the first"),
        ('"A", "B"', '"A", "heat"', 17, "not among the measurements"),
        ("r = 0.2", "r = 1.2", 18, "between -1 and 1"),
    ],
)
def test_a_bad_model_names_its_line(run, old, new, line, cause):
    with pytest.raises(ValueError, match=rf"m\.toml, line {line}: .*{cause}"):
        run(MODEL.replace(old, new))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("Cc,5,1", "'Cc' is no variable"),
        ("C,5,-1", "must be above 0"),
        ("C,5,0", "equal bounds"),
        ("C,5,", "no sigma"),
        ("C,five,1", "is not a number"),
        ("a,5,1", "measured twice"),
    ],
)
def test_a_bad_measurement_names_its_line(run, row, cause):
    with pytest.raises(ValueError, match=rf"r\.csv, line 4: .*{re.escape(cause)}"):
        run(readings=READINGS.replace("C,5,1", row))


def test_correlations_must_be_possible_together(run):
    more = '[[correlation]]\nbetween = ["C", "{}"]\nr = {}\n'
    with pytest.raises(ValueError, match="contradict"):
        run(MODEL + more.format("A", 0.9) + more.format("B", -0.9))


def test_a_model_over_the_limit_is_refused():
    streams = {f"F{k}": {"from": "u", "to": "u"} for k in range(10_001)}
    with pytest.raises(ValueError, match="limit of 10,000"):
        reconcile({"streams": streams}, {"F0": (1, 1)})
