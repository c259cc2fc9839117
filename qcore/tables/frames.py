"""Labelled data in memory: pandas, polars, Arrow, NumPy's record arrays, and dicts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def column_labels(data: Any) -> list[Any] | None:
    """The labels of a table's columns; None for anything that has none."""
    if isinstance(data, Mapping) and not hasattr(data, "toarray"):  # a sparse matrix may be a dict
        return list(data)
    if isinstance(data, np.ndarray):
        return list(data.dtype.names) if data.dtype.names else None
    # Arrow's `columns` are the data themselves.
    labels = getattr(data, "column_names", None) if hasattr(data, "schema") else None
    labels = getattr(data, "columns", None) if labels is None else labels
    return None if labels is None else list(labels)


def row_labels(data: Any) -> Any:
    """The index of a pandas object, or else None."""
    index = getattr(data, "index", None)
    return index if hasattr(index, "get_indexer") else None


def in_order_of(values: Any, rows: Any) -> Any:
    """A pandas column whose index has the labels `rows` in another order, put in theirs."""
    own = row_labels(values)
    if rows is None or own is None or own.equals(rows) or len(own) != len(rows):
        return values
    is_shuffled = own.is_unique and rows.is_unique and own.isin(rows).all()
    return values.loc[rows] if is_shuffled else values


def plain_values(column: Any) -> Sequence[Any]:
    """A column's values as Python's own, with None for one that is masked or null."""
    if hasattr(column, "to_pylist"):
        return list(column.to_pylist())
    return [None if value is np.ma.masked else value for value in column]
