import argparse
import io
import json
import sys

import numpy as np
import pytest

from qcore.cli import _output
from qcore.tables import TableFormat


def parse(*flags):
    parser = argparse.ArgumentParser()
    _output.add_common_arguments(parser)
    return parser.parse_args(list(map(str, flags)))


def test_json_is_strict(capsys):
    _output.print_json({"x": np.array([1.0, np.nan]), "y": (np.inf, np.int64(2), np.True_)})
    assert json.loads(capsys.readouterr().out) == {"x": [1, None], "y": [None, 2, True]}


def test_tables_line_up(capsys):
    _output.print_table({"name": ["汽油", "b"], "value": [1234567.8, np.nan]}, title="Flows")
    assert capsys.readouterr().out == "Flows\nname    value\n汽油  1234568\nb           -\n"


def test_a_terminal_that_cannot_show_a_name_gets_escapes(monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", terminal)
    _output.print_text("é")
    assert terminal.buffer.getvalue().strip() == rb"\xe9"


def test_format_flags():
    arguments = parse("--decimal", "comma", "--delimiter", "tab", "--sheet", "2")
    assert _output.table_format(arguments) == TableFormat(decimal=",", delimiter="\t", sheet="2")


@pytest.mark.parametrize(
    ("flag", "name", "message"),
    [
        ("--out", "data.csv", "would overwrite"),
        ("--out", "absent/out.csv", "does not exist"),
        ("--out", ".", "is a folder"),
        ("--out", "out.xls", "written as .xlsx"),
        ("--plot", "plot.doc", "end the name in .png"),
    ],
)
def test_bad_outputs_are_refused_beforehand(tmp_path, flag, name, message):
    (tmp_path / "data.csv").touch()
    with pytest.raises(ValueError, match=message):
        _output.check_outputs(parse(flag, tmp_path / name), tmp_path / "data.csv")


def test_a_plot_without_matplotlib_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ValueError, match=r"qcore-opt\[plot\]"):
        _output.check_outputs(parse("--plot", tmp_path / "plot.png"))


def test_the_suffix_chooses_between_report_and_table(tmp_path):
    for name in ("out.json", "out.csv"):
        _output.write_result(tmp_path / name, {"x": [1.5]}, {"rss": 2})
    assert json.loads((tmp_path / "out.json").read_text()) == {"rss": 2}
    assert (tmp_path / "out.csv").read_text() == "x\n1.5\n"


def test_a_label_is_never_read_as_mathematics(tmp_path):
    with _output.figure(tmp_path / "plot.png") as (_, axes):
        axes[0, 0].set_xlabel(r"$\bad{ cost$")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_logarithmic_axis_shows_numbers(tmp_path):
    with _output.figure(tmp_path / "plot.png") as (_, axes):
        axes[0, 0].set(yscale="log", ylim=(1, 1000))
    labels = {label.get_text() for label in axes[0, 0].get_yticklabels()}
    assert {"1", "10", "100", "1000"} <= labels
