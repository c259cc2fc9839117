"""Describing each row's problem by a few numbers, so that like rows can be found.

There are two views. In one a value's place matters, as in a curve. In the other only the values'
spread does, as in a sample.
"""

import numpy as np
from numpy.typing import NDArray

from qcore.engine.problem.checks import Floats
from qcore.engine.problem.definition import Problem
from qcore.engine.problem.tables import Ragged, Table, size_of_row

_MOST_PLACES = 128  # a longer row is thinned
_QUANTILES = np.array([0.02, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.98])
_FEWEST_FOR_SPREAD = 12  # values; a shorter row is more likely a list of settings
_VALUES_AT_ONCE = 2**19


def describe_rows(problem: Problem, rows: NDArray[np.int64]) -> tuple[Floats, Floats]:
    """The view by place and the view by spread, with a line for each of these rows."""
    limits = problem.constraints
    tables = [
        table
        for table in (*problem.data, problem.low, problem.high, limits.lower, limits.upper)
        if len(table) == problem.rows and size_of_row(table) and _is_numeric(table)
    ]
    by_place, by_spread = [np.zeros((rows.size, 1))], [np.zeros((rows.size, 1))]
    for table in tables:
        step = max(1, _VALUES_AT_ONCE // size_of_row(table))
        views = [_views(table[rows[k : k + step]]) for k in range(0, rows.size, step)]
        by_place.append(np.vstack([view[0] for view in views]))
        by_spread.append(np.vstack([view[1] for view in views]))
    return np.hstack(by_place), np.hstack(by_spread)


def _is_numeric(table: Table) -> bool:
    return (table.values if isinstance(table, Ragged) else table).dtype.kind in "biufc"


def _as_floats(values: NDArray[np.generic]) -> Floats:
    """A line for each row; what is masked or infinite becomes NaN."""
    kind = np.complex128 if values.dtype.kind == "c" else np.float64
    lines = np.ma.filled(values.astype(kind), np.nan).reshape(len(values), -1)
    if kind is np.complex128:
        lines = np.hstack([lines.real, lines.imag])
    return np.where(np.isfinite(lines), lines, np.nan)


def _views(table: Table) -> tuple[Floats, Floats]:
    if isinstance(table, Ragged):
        return _views_of_ragged(table)
    lines = _as_floats(table)
    thinned = lines[:, :: -(-lines.shape[1] // _MOST_PLACES)]
    return thinned, _spread(lines) if lines.shape[1] >= _FEWEST_FOR_SPREAD else lines


def _views_of_ragged(table: Ragged) -> tuple[Floats, Floats]:
    """Each row is stretched to one length."""
    values, lengths = (
        _as_floats(table.values[:, None] if table.values.size else np.zeros((1, 1))),
        np.diff(table.edges),
    )
    shares = (np.arange(_MOST_PLACES) + 0.5) / _MOST_PLACES
    places = table.edges[:-1, None] + (shares * lengths[:, None]).astype(np.int64)
    lines = np.where(lengths[:, None] > 0, values[places.clip(max=len(values) - 1), -1], np.nan)
    return lines, np.column_stack([_spread(lines), lengths])


def _spread(lines: Floats) -> Floats:
    ordered = np.sort(lines, axis=1)  # NaN last
    counts = np.maximum(lines.shape[1] - np.isnan(ordered).sum(axis=1), 1)
    quantiles = np.take_along_axis(ordered, (_QUANTILES * counts[:, None]).astype(np.int64), axis=1)
    roughness = np.nansum(np.abs(np.diff(lines, axis=1)), axis=1)
    return np.column_stack([quantiles, np.nansum(lines, axis=1) / counts, roughness / counts])
