"""The applications' results print readably."""

from qcore.apps._summary import summary
from qcore.apps.reconcile import reconcile, reconcile_series


def test_a_summary_is_short_and_leaves_out_what_is_empty():
    text = summary("Title", {"none": "", "many": "meter, " * 5000})
    assert "none" not in text and len(text.splitlines()) == 9 and text.endswith("[...]")


def test_a_reconciliation_shows_its_values_and_a_series_its_suspects():
    model, meters = {"equations": ["a = b"]}, {"a": (10, 1), "b": (11, 1)}
    assert "a = 10.5 +/- 0.707" in repr(reconcile(model, meters))
    series = reconcile_series(model, meters, {"a": [10, 10], "b": [11, 20]})
    assert "1 passed" in repr(series) and "in 1 of the rows" in repr(series)
