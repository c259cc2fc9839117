"""Labels that stay readable."""

import pytest
from matplotlib.figure import Figure

from qcore.apps.blend import blend
from qcore.cli import _blend_plot
from qcore.cli._output import figure


def test_a_character_without_a_font_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="no installed font has"):  # noqa: SIM117
        with figure(tmp_path / "a.png") as (_, axes):
            axes[0, 0].set_xticks([1], ["\U00030000"])


def test_long_time_labels_are_slanted(tmp_path):
    with figure(tmp_path / "a.png", 2, size=(5, 5)) as (_, axes):
        axes[0, 0].set_xticks(range(5), ["2025-03-01 00:00:00"] * 5)
    assert [a.get_xticklabels()[1].get_rotation() for a in axes[:, 0]] == [30, 0]


def test_a_name_that_starts_with_an_underscore_is_in_the_legend(tmp_path, monkeypatch):
    drawn, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda f, *a, **k: (drawn.append(f), save(f, *a, **k)))
    plan = blend([{"name": "_a", "available": 1, "cost": 1}], [{"name": "p", "price": 2}])
    _blend_plot.draw(plan, tmp_path / "a.png")
    assert [text.get_text() for text in drawn[0].legends[0].get_texts()] == ["_a"]
