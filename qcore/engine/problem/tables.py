"""The tables of a batch: a row for each problem, which may be masked or of its own length."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qcore.engine.problem.checks import check_row_count, is_masked


@dataclasses.dataclass(frozen=True)
class Ragged:
    """Rows of unequal length, end to end. Row `i` is `values[edges[i]:edges[i + 1]]`."""

    values: NDArray[Any]
    edges: NDArray[np.int64]

    @classmethod
    def of(cls, rows: list[NDArray[Any]]) -> "Ragged":
        filled = [row for row in rows if len(row)] or rows[:1]  # an empty list has no say in dtype
        join = np.ma.concatenate if any(map(is_masked, filled)) else np.concatenate
        return cls(join(filled), np.cumsum([0, *map(len, rows)], dtype=np.int64))

    def __len__(self) -> int:
        return len(self.edges) - 1

    def __getitem__(self, which: Any) -> Any:
        """One row, or the table of a slice or an array of them."""
        if isinstance(which, slice):
            first, last, _ = which.indices(len(self))
            edges = self.edges[first : last + 1]
            return Ragged(self.values[edges[0] : edges[-1]], edges - edges[0])
        if isinstance(which, np.ndarray):
            return Ragged.of([self[row] for row in which.tolist()])
        return self.values[self.edges[which] : self.edges[which + 1]]


Table = NDArray[Any] | Ragged


def size_of_row(table: Table) -> int:
    """The count of numbers in a row, on average."""
    return (table.values if isinstance(table, Ragged) else table).size // len(table)


def widened(table: Table, all_floats: bool) -> Table:
    """Narrow types would overflow or round in the user's arithmetic. Integers stay indices."""
    if isinstance(table, Ragged):
        return Ragged(_widened(table.values, all_floats), np.require(table.edges, None, ["W"]))
    return _widened(table, all_floats)


def _widened(table: NDArray[Any], all_floats: bool) -> NDArray[Any]:
    kind = table.dtype.kind
    if kind == "O" and all(isinstance(item, int | float | np.number) for item in table.flat):
        kind = "f"
    widest = {"f": np.float64, "i": np.int64, "u": np.int64, "c": np.complex128}
    dtype = np.float64 if all_floats and kind in "biu" else widest.get(kind, table.dtype)
    if isinstance(table, np.ma.MaskedArray):
        return table.astype(dtype)
    return np.require(table, dtype, ["C", "A", "W", "E"])


def _array(value: Any) -> NDArray[Any]:
    """It keeps a mask that hides anything, so that the user's function sees it."""
    return np.ma.asarray(value) if is_masked(value) else np.asarray(value)


def _read_table(table: Any) -> Table:
    if isinstance(table, list) and any(map(is_masked, table)):
        if len(set(map(np.shape, table))) == 1:
            return _array(np.ma.stack(table))
    else:
        try:
            table = _array(table)
        except ValueError:
            pass  # its rows are unequal
        else:
            holds_rows = table.dtype.hasobject and table.ndim == 1 and len(table) > 0
            if not (holds_rows and all(_is_row_like(row, table[0]) for row in table)):
                return _array(table)
    try:
        return Ragged.of([_array(row) for row in table])
    except (TypeError, ValueError) as error:
        raise ValueError(
            "the rows of a table of data may differ only in length: each must be an array or a "
            f"list, with the same further axes ({error})"
        ) from None


def _is_row_like(row: Any, first: Any) -> bool:
    return (
        isinstance(row, np.ndarray)
        and row.ndim > 0
        and (row.dtype, row.shape[1:]) == (first.dtype, first.shape[1:])
    )


def as_tables(data: Any) -> tuple[Any, ...]:
    return () if data is None else data if isinstance(data, tuple) else (data,)


def read_data(data: Any, runs: int | None, bounds_rows: int) -> tuple[tuple[Table, ...], int]:
    """Return the tables, unconverted, and the number of problems."""
    tables = tuple(map(_read_table, as_tables(data)))
    if any(isinstance(table, np.ndarray) and table.ndim == 0 for table in tables):
        raise ValueError("data needs one row a problem; pass what all problems share in args")
    lengths = [len(table) for table in tables]
    if runs is not None:
        if tables:
            raise ValueError("runs repeats one problem, so pass its data in args, or drop runs")
        lengths = [runs]
    if not lengths and bounds_rows == 1:
        raise ValueError("give data with one row a problem, or runs=n to repeat one problem")
    if len(set(lengths)) > 1:
        raise ValueError(f"the tables of data have {lengths} rows; each needs one row a problem")
    rows = lengths[0] if lengths else bounds_rows
    check_row_count("bounds", bounds_rows, rows)
    return tables, rows
