"""Results print readably."""

import numpy as np

import qcore
from qcore.engine.printing import first_rows, labelled


def test_a_long_value_wraps_under_its_own_start():
    lines = labelled({"message": "word " * 40, "x": np.linspace(0, 1, 30)}).splitlines()
    assert max(map(len, lines)) <= 88 and " ".join(lines).count("word") == 40
    assert [line[:10].strip() for line in lines if line[:10].strip()] == ["message:", "x:"]


def test_a_table_shows_its_head_and_counts_the_rest():
    lines = first_rows({"a": np.arange(1007) / 2}, {"a": np.ones((1007, 9))}).splitlines()
    assert lines[0].split() == ["a", "a"] and lines[2] == "1  0.5  [1 1 ... 1]"
    assert lines[6:] == ["... and 1,002 more"]


def test_a_batch_shows_its_first_rows():
    batch = qcore.minimize_batch(lambda x, c: (x[0] - c) ** 2, [(-5, 5)], [1.0, 2.0], seed=1)
    title, header, *rows = repr(batch).splitlines()
    assert "2 succeeded" in title and header.split() == ["fun", "nfev", "success", "x"]
    assert [row.split()[-1] for row in rows] == ["[1]", "[2]"]
