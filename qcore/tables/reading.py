"""The one way in: a path, a data frame or plain Python data to a Table."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from qcore.tables.cells import as_text, is_number, to_cell
from qcore.tables.decoding import decode, read_bytes
from qcore.tables.delimited import split_text
from qcore.tables.frames import column_labels, in_order_of, plain_values, row_labels
from qcore.tables.layout import Grid, count_expected, to_table
from qcore.tables.problems import MAX_FILE_BYTES, error_at
from qcore.tables.table import Table
from qcore.tables.workbook import split_workbook


class DataFrame(Protocol):
    @property
    def columns(self) -> Any: ...

    def __getitem__(self, name: Any, /) -> Any: ...


TableSource = (
    str | os.PathLike[str] | Table | DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]]
)


@dataclass(frozen=True)
class TableFormat:
    """What cannot always be told from a file itself. None means: work it out."""

    encoding: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"the decimal mark must be '.' or ',', not {self.decimal!r}")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise ValueError(f"the delimiter must be one character, not {self.delimiter!r}")


def read_table(
    source: TableSource, *, expect: Sequence[str] = (), format: TableFormat | None = None
) -> Table:
    """Read a table. The names in `expect` help to find the header, and need not all be there."""
    if isinstance(source, Table):
        return source
    format = format or TableFormat()
    if not isinstance(source, str | os.PathLike):
        return _from_memory(source, expect, format)
    name = os.fspath(source)
    data = read_bytes(name, MAX_FILE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        grid = _choose_sheet(split_workbook(data, name, format.sheet), name, expect)
    else:
        grid = split_text(decode(data, name, format.encoding, expect), name, format.delimiter)
    return to_table(grid, expect, format.decimal)


def _choose_sheet(grids: Sequence[Grid], source: str, expect: Sequence[str]) -> Grid:
    def merit(grid: Grid) -> tuple[int, bool]:
        top = [row[:1000] for row in grid.rows[:50]]
        has_data = sum(any(map(is_number, row)) for row in top) > 1
        return max(count_expected(row, expect) for row in top), has_data

    merits = [(merit(grid), grid) for grid in grids if grid.rows]
    if not merits:
        raise error_at(source, None, "the workbook is empty")
    most = max(merit for merit, _ in merits)
    best = [grid for merit, grid in merits if merit == most]
    if len(best) > 1:
        sheets = " and ".join(repr(grid.sheet) for grid in best[:5])
        raise error_at(source, None, f"the sheets {sheets} could each be meant; give --sheet")
    return best[0]


def _from_memory(source: Any, expect: Sequence[str], format: TableFormat) -> Table:
    if isinstance(source, Mapping):
        rows = row_labels(next(iter(source.values()), None))
        columns = [(name, in_order_of(values, rows)) for name, values in source.items()]
    elif (labels := column_labels(source)) is not None:
        if len(set(labels)) < len(labels):
            raise error_at("the table", None, "two columns have the same name; rename one")
        columns = [(name, source[name]) for name in labels]
        if (index := row_labels(source)) is not None:
            levels = [(name, index.get_level_values(k)) for k, name in enumerate(index.names)]
            columns[:0] = [level for level in levels if level[0] not in (None, *labels)]
            lacks_names = "name" in expect and not count_expected(list(map(str, labels)), ["name"])
            if index.names == [None] and index.inferred_type == "string" and lacks_names:
                columns.insert(0, ("name", index))
            elif index.names == [None] and index.dtype.kind == "M" and "time" not in labels:
                columns.insert(0, ("time", index))
    elif isinstance(source, Sequence) and all(isinstance(row, Mapping) for row in source):
        names = dict.fromkeys(name for row in source for name in row)
        columns = [(name, [row.get(name) for row in source]) for name in names]
    else:
        raise TypeError(
            "a table is a path, a data frame, a dict of columns or a list of dicts, "
            f"not {type(source).__name__}"
        )
    cells = []
    for name, values in columns:
        if isinstance(values, str) or not hasattr(values, "__iter__"):
            raise error_at("the table", None, f"column {name!r} must be a list, one value a row")
        cells.append([to_cell(value) for value in plain_values(values)])
        if len(cells[-1]) != len(cells[0]):
            cause = f"column {name!r} has {len(cells[-1])} rows, but the first has {len(cells[0])}"
            raise error_at("the table", None, cause)
    if not cells or not cells[0]:
        raise error_at("the table", None, "there are no rows of data")
    headers = [as_text(to_cell(name)) for name, _ in columns]
    return Table("the table", headers, cells, decimal=format.decimal)
