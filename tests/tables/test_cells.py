"""Cells that are more than a number or a name."""

import datetime

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from qcore.tables import InputError, InputWarning, read_table


def workbook(path, rows, merged=()):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def test_times_and_durations(tmp_path):
    rows = [[datetime.time(1, k), datetime.timedelta(hours=25 + k), k] for k in range(2)]
    table = read_table(workbook(tmp_path / "a.xlsx", [["at", "after", "y"], *rows]))
    assert table.texts("at") == ["01:00:00", "01:01:00"]
    assert table.numbers("after").tolist() == [90_000, 93_600]
    assert read_table({"t": np.array([1500], "m8[ms]")}).numbers("t").tolist() == [1.5]


def test_merged_header_cells(tmp_path):
    rows = [["Order"], ["name", "RON", None, "price"], [None, "min", "max"], ["a", 1, 2, 3]]
    path = workbook(tmp_path / "a.xlsx", rows, ["A1:D1", "A2:A3", "B2:C2", "D2:D3"])
    table = read_table(path, expect=["name", "price"])
    assert table.columns == ("name", "RON min", "RON max", "price") and len(table) == 1


def test_status_words_even_in_the_first_row_and_most_of_a_column(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("a,b,c\nBad,Bad,Bad\n1,I/O Timeout,4\n2,Bad,tripped\n3,5,6x\n4,Bad,7\n")
    table = read_table(path)
    assert table.columns == ("a", "b", "c") and table.is_numeric("b")
    with pytest.warns(InputWarning, match=r"line 2: 7 cells hold words.*'Bad' \(5\)"):
        table = table.without_status_words("abc")
    assert table.numbers("b", missing=0).tolist() == [0, 0, 0, 5, 0]
    with pytest.raises(InputError, match="line 5: '6x'"):
        table.numbers("c", missing=0)


def test_columns_are_aligned_by_their_index():
    one, other = pd.Series({"x": 1, "y": 2}), pd.Series({"y": 20, "x": 10})
    assert read_table({"a": one, "b": other}).numbers("b").tolist() == [10, 20]
