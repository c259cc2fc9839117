"""The labels of pandas, Arrow and Polars objects. Wherever two meet, they are matched or refused.

Labels that only count from zero are no labels. What has none is taken by place.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

Labels = Sequence[Any] | None

_LOW = {"low", "lower", "lo", "lb", "min", "minimum"}
_HIGH = {"high", "upper", "hi", "ub", "max", "maximum"}


def _unless_counting(labels: Any) -> Labels:
    is_counting = np.array_equal(np.asarray(labels), np.arange(len(labels)))
    return None if is_counting else list(labels)


def _index(value: Any) -> Any:
    index = getattr(value, "index", None)
    return index if hasattr(index, "get_indexer") else None  # a list's is a method


def _columns(value: Any) -> Any:
    return value.column_names if hasattr(value, "column_names") else getattr(value, "columns", None)


def last_axis(value: Any) -> Any:
    """A table's columns, or the index of a Series."""
    return _index(value) if (columns := _columns(value)) is None else columns


def bounds_by_variable(bounds: Any) -> tuple[Any, Labels]:
    """A table of bounds with a row for each variable, and the variables' names if it has them."""
    if (columns := _columns(bounds)) is None:
        return bounds, None
    index = _index(bounds)
    rows = None if index is None else _unless_counting(index)
    columns, table = _unless_counting(columns), np.asarray(bounds)
    for sides, names, pairs in ((columns, rows, table), (rows, columns, table.T)):
        words = [str(side).lower() for side in sides or ()]
        if len(words) == 2 and _LOW.intersection(words) and _HIGH.intersection(words):
            return (pairs if words[0] in _LOW else pairs[:, ::-1]), names
    if table.shape == (2, 2) and columns and not rows:
        raise ValueError(
            f"bounds has the columns {columns}, which may be the two variables or the two limits; "
            "name the columns 'low' and 'high', or pass a list of (low, high) pairs"
        )
    return bounds, rows


def in_order_of(names: Labels, value: Any, name: str) -> Any:
    """Put the last axis of `value`, which runs over the variables, in the order of their names."""
    own = None if names is None or (axis := last_axis(value)) is None else _unless_counting(axis)
    if names is None or own is None or own == list(names):
        return value
    return np.asarray(value)[..., order_of(names, own, name)]


def order_of(names: Sequence[Any], own: Sequence[Any], name: str) -> list[int]:
    """Where each of the variables' names stands among the labels of the argument `name`."""
    if len(own) != len(names) or len(set(own)) != len(own) or set(own) != set(names):
        raise ValueError(
            f"{name} is labelled {own!r:.200}, but the variables are {list(names)!r:.200}; use the "
            "same names, or pass a NumPy array to take it by place"
        )
    return [own.index(label) for label in names]


def require_same_order(axes: Mapping[str, Any]) -> None:
    """Refuse inputs that run over the same things, and list the same labels in two orders."""
    labelled = [(name, axis) for name, axis in axes.items() if hasattr(axis, "get_indexer")]
    for k, (name, axis) in enumerate(labelled):
        for other_name, other in labelled[:k]:
            if len(axis) == len(other) and not axis.equals(other) and set(axis) == set(other):
                raise ValueError(
                    f"{other_name} and {name} have the same labels in different orders; put them "
                    "in one order with .loc, or pass NumPy arrays to pair them by place"
                )


def require_same_rows(tables: Mapping[str, Any]) -> None:
    require_same_order({name: _index(table) for name, table in tables.items()})


def places_of(values: Any, points: Sequence[int], source: str) -> Any:
    """What puts the values in the order of the points, if they are labelled with their numbers."""
    if (index := _index(values)) is None or (own := _unless_counting(index)) is None:
        return slice(None)
    if set(own) == set(points):
        return index.get_indexer(points)
    if index.dtype.kind in "iu" and not index.is_monotonic_increasing:
        raise ValueError(
            f"{source} have a shuffled index that does not number the points; sort it, or pass a "
            "NumPy array to take them by place"
        )
    return slice(None)
