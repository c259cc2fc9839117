"""Finding the header and the data among titles, units, totals and notes."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from qcore.spelling import loose
from qcore.tables.cells import Cell, as_text, is_missing, is_number, is_status, readings
from qcore.tables.problems import check_size, error_at, quote, warn_at
from qcore.tables.table import Table, without_unit

_HEADER_WITHIN = 200
_UNIT = (
    r"(?:[kMGmcdnµμu]?(?:g|m|s|l|L|t|mol|Pa|bar[ag]?|W|Wh|J|V|A|Hz|N|M)|h|hr|min|sec|d|day|K|"
    r"(?:°|deg ?)?[CF]|℃|deg|rad|psi[ag]?|tp[hd]|gpm|atm|bbl|bpd|gal|lb|ft|rpm|pp[mb]|Nm|"
    r"units?|counts?|USD|EUR|CNY|[$€£¥]|(?:wt|vol|mol)? ?%|a\.u\.|1)(?:\^?-?[23²³])?"
)
_UNITS = re.compile(rf"\(.*\)|\[.*\]|(?!1$){_UNIT}(?:[/*· ]{_UNIT})*")
_END = re.compile(r"(?i)(?:min|max)(?:imum)?\.?$|(?:lower|upper)(?: limit)?$")
_TOTALS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "合计", "总计", "итого"}


@dataclass
class Grid:
    """The rows of a file that are not empty, each with its line number."""

    source: str
    delimiter: str | None
    sheet: str | None = None
    rows: list[list[Cell]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    comments: dict[int, list[Cell]] = field(default_factory=dict)
    merged: list[tuple[int, int, int, int]] = field(
        default_factory=list
    )  # left, top, right, bottom
    cells: int = 0

    def add(self, line: int, row: list[Cell]) -> None:
        self.cells += len(row)
        check_size(self.source, cells=self.cells, columns=len(row))
        if row.count("") < len(row):
            self.rows.append(row)
            self.lines.append(line)


def _filled(row: Sequence[Cell]) -> int:
    return len(row) - row.count("")


def _at(row: Sequence[Cell], column: int) -> Cell:
    return row[column] if column < len(row) else ""


def _is_gap(cell: Cell) -> bool:
    return is_missing(cell) or is_status(cell)


def count_expected(row: Sequence[Cell], expect: Sequence[str]) -> int:
    """How many of the expected names the row has."""
    spelled = {loose(form) for cell in row for form in (as_text(cell), without_unit(as_text(cell)))}
    return sum(loose(name) in spelled for name in expect if not is_number(name))


class _Shape:
    """What the data rows near the top look like, to tell other rows from them."""

    def __init__(self, rows: Sequence[Sequence[Cell]]) -> None:
        rows = [row for row in rows if any(map(is_number, row))] or rows
        sample = rows[-max(len(rows) // 2, 2) :][-30:]
        self.width = Counter(map(len, reversed(sample))).most_common(1)[0][0]
        self.numeric = []
        for column in range(max(map(len, sample))):
            cells = [_at(row, column) for row in sample if not _is_gap(_at(row, column))]
            if cells and 2 * sum(map(is_number, cells)) >= len(cells):
                self.numeric.append(column)
        self.holds_settings = 2 * sum(map(self.is_setting, sample)) >= len(sample)

    def is_setting(self, row: Sequence[Cell]) -> bool:
        """Such as 'Interval, 60' among the details of an export."""
        return _filled(row) <= 2 and not is_number(row[0]) and not is_missing(row[0])

    def numbers_in(self, row: Sequence[Cell]) -> int:
        return sum(is_number(_at(row, column)) for column in self.numeric)

    def is_data(self, row: Sequence[Cell]) -> bool:
        cells = [_at(row, column) for column in self.numeric]
        return (
            all(is_number(cell) or _is_gap(cell) for cell in cells)
            and 2 * self.numbers_in(row) >= max(len(cells), 1)
            and (self.holds_settings or not self.is_setting(row))
        )

    def could_be_header(self, row: Sequence[Cell], exact_width: bool) -> bool:
        cells = [_at(row, column) for column in self.numeric]
        unnamed = sum(cell == "" for cell in cells[1:])  # An index column often has no name.
        return (
            (len(row) == self.width or not exact_width)
            and _filled(row) >= min(2, self.width)
            and 4 * unnamed <= len(cells)
            and not self.numbers_in(row)
            and not all(map(is_missing, row))
            and not (cells and all(map(is_status, cells)))
        )


def to_table(grid: Grid, expect: Sequence[str], decimal: str | None) -> Table:
    if not grid.rows:
        raise error_at(grid.source, None, "the file is empty")
    top = grid.rows[: max(5, min(_HEADER_WITHIN, 100_000 // max(map(len, grid.rows[:50]))))]
    shape = _Shape(top)
    index, start = _find_header(grid, top, shape, expect)
    header, header_line = (None, None) if index is None else (grid.rows[index], grid.lines[index])
    units: Sequence[Cell] = ()
    if index is not None and grid.merged:
        header, start = _merged_header(grid, index, shape)
    if header is None:
        # NumPy and gnuplot write the header as a comment.
        for line, row in grid.comments.items():
            if line < grid.lines[start] and shape.could_be_header(row, exact_width=True):
                header, header_line = row, line
    elif start < len(grid.rows) and _is_units(grid.rows[start], shape):
        units, start = grid.rows[start], start + 1

    stop = _end_of_data(grid, start, shape)
    rows, lines = grid.rows[start:stop], grid.lines[start:stop]
    if header is not None and header in rows:  # Files that were joined repeat their header.
        lines = [line for line, row in zip(lines, rows, strict=True) if row != header]
        rows = [row for row in rows if row != header]
    if not rows:
        raise error_at(grid.source, header_line, "there are no rows of data below the header")
    for line, row in grid.comments.items():
        if line > lines[0] and len(row) == shape.width and shape.is_data(row):
            warn_at(grid.source, line, "this row starts with '#', so it is left out as a comment")

    width = shape.width if header is None else len(header)
    if grid.delimiter is None:  # In a sheet, a cell's place says which column it is in.
        width = max(width, *map(len, rows))
    check_size(grid.source, cells=width * len(rows))
    _even_out(grid, rows, lines, width)
    names, columns, their_units = [], [], []
    for position in range(width):
        name = as_text(_at(header or (), position))
        cells = [row[position] for row in rows]
        if name or cells.count("") < len(cells):
            names.append(name)
            columns.append(cells)
            their_units.append(as_text(_at(units, position)))
    return Table(
        grid.source,
        names,
        columns,
        lines,
        header_line=header_line,
        decimal=decimal,
        delimiter=grid.delimiter,
        units=their_units,
    )


def _find_header(
    grid: Grid, top: Sequence[Sequence[Cell]], shape: _Shape, expect: Sequence[str]
) -> tuple[int | None, int]:
    """The index of the header, if there is one, and of the row after it."""
    first = next((index for index, row in enumerate(top) if shape.is_data(row)), len(top))
    exact_width = grid.delimiter == " "
    if expect:
        # A row that looks like data can be a header only at the very top: 'well, 400, 410'.
        named = [
            (count_expected(row, expect), len(row) == shape.width, _filled(row), -index)
            for index, row in enumerate(top)
            if index <= first or not shape.numbers_in(row)
            if index == 0 or not shape.is_data(row)
        ]
        hits, fits, filled, index = max(named, default=(0, False, 0, 0))
        if hits and (fits or not exact_width) and (hits > 1 or 2 * filled >= len(shape.numeric)):
            return -index, 1 - index

    candidates = [index for index in range(first) if shape.could_be_header(top[index], exact_width)]
    if candidates:
        # Of the last block of such rows, group names above the header repeat or leave gaps,
        # and units come below it.
        block = [candidates.pop()]
        while candidates and grid.lines[candidates[-1]] + 1 == grid.lines[block[0]]:
            block.insert(0, candidates.pop())
        index = max(block, key=lambda index: len(set(top[index]) - {""}))
        return index, index + 1

    # A first row with a fault in it is still data, so that the fault is reported.
    while first and len(top[first - 1]) == shape.width and _is_faulty_data(top[first - 1], shape):
        first -= 1
    return None, first if first < len(top) else 0


def _merged_header(grid: Grid, index: int, shape: _Shape) -> tuple[list[Cell], int]:
    """The names of a header with merged cells, and the index of the row after it.

    A name above several columns is joined to the names below it, where those need it: 'RON' above
    'min' and 'max' gives 'RON min' and 'RON max'.
    """
    top = bottom = grid.lines[index]
    for _, first, _, last in grid.merged:
        if first <= grid.lines[index] <= last:
            top, bottom = min(top, first), max(bottom, last)
    rows = dict(zip(grid.lines[: index + 5], grid.rows, strict=False))
    spans = [(left, line, right) for left, line, right, _ in grid.merged if left < right]
    below = rows.get(bottom + 1, [])
    if top == bottom and any(line == top for _, line, _ in spans):
        bottom += bool(below) and not any(map(is_number, below)) and not _is_units(below, shape)
    if top == bottom and sum(line == top - 1 for _, line, _ in spans) > 1:
        top -= 1
    tiers = [rows[line] for line in rows if top <= line <= bottom]
    lines = [line for line in rows if top <= line <= bottom]
    if len(tiers) > 1 and _is_units(tiers[-1], shape):
        del tiers[-1], lines[-1]
    parts: list[list[str]] = [[] for _ in range(max(map(len, tiers)))]
    for line, row in zip(lines, tiers, strict=True):
        texts = [as_text(_at(row, column)) for column in range(len(parts))]
        for left, _, right in (span for span in spans if span[1] == line != lines[-1]):
            for column in range(left, min(right, len(parts))):
                texts[column] = texts[left - 1]
        for part, text in zip(parts, texts, strict=True):
            part.extend([text] if text else [])
    own = Counter(part[-1] for part in parts if part)
    names: list[Cell] = [
        " ".join(part if part and (own[part[-1]] > 1 or any(map(_END.match, part))) else part[-1:])
        for part in parts
    ]
    return names, grid.lines.index(lines[-1]) + 1


def _is_faulty_data(row: Sequence[Cell], shape: _Shape) -> bool:
    if shape.is_setting(row) and len(shape.numeric) > 2:
        return False
    return bool(shape.numbers_in(row)) or all(map(is_missing, row)) or any(map(is_status, row))


def _is_units(row: Sequence[Cell], shape: _Shape) -> bool:
    cells = [str(cell) for cell in row if not is_missing(cell)]
    if not cells:
        return set(row) <= {"", "-"}  # Nothing has a unit.
    return not shape.numbers_in(row) and all(map(_UNITS.fullmatch, cells))


def _end_of_data(grid: Grid, start: int, shape: _Shape) -> int:
    """Where the data stop: before notes that stand apart, and before a row of totals."""
    rows, stop = grid.rows, len(grid.rows)
    for index in range(stop - 1, max(start, stop - 20), -1):
        row = rows[index]
        alone = _filled(row) == 1 or grid.delimiter == " "
        if shape.width < 2 or not alone or not shape.numeric or shape.numbers_in(row):
            break
        if any(map(is_number, row[:1])) or all(map(is_missing, row)):
            break
        if grid.lines[index] > grid.lines[index - 1] + 1:
            stop = index
    if stop - start > 2 and _is_total(rows[stop - 1], rows[start : stop - 1]):
        warn_at(grid.source, grid.lines[stop - 1], "this row of totals is left out")
        stop -= 1
    return stop


def _is_total(row: Sequence[Cell], above: Sequence[Sequence[Cell]]) -> bool:
    """A stream may be called 'total' too, so the numbers have to be the columns' sums."""
    if not any(loose(as_text(cell)).rstrip(":") in _TOTALS for cell in row):
        return False

    def adds_up(column: int, mark: str) -> bool:
        total = sum(readings(_at(other, column)).get(mark, 0.0) for other in above)
        return math.isclose(total, readings(row[column]).get(mark, math.nan), rel_tol=1e-4)

    columns = [column for column, cell in enumerate(row) if is_number(cell)]
    return bool(columns) and all(adds_up(column, ".") or adds_up(column, ",") for column in columns)


def _even_out(grid: Grid, rows: list[list[Cell]], lines: Sequence[int], width: int) -> None:
    """Pad short rows, unless that would be a guess; refuse cells that have no column."""
    for row, line in zip(rows, lines, strict=True):
        if len(row) == width:
            continue
        if _filled(row[width:]):
            advice = {
                ",": "a comma inside a number or a name needs quotes, or semicolons between cells",
                " ": "a name with a space in it needs quotes",
            }.get(grid.delimiter or "", "look for a stray separator")
        elif grid.delimiter == " ":
            advice = "where spaces separate the cells, write NaN for a missing one"
        else:
            row += [""] * (width - len(row))
            continue
        shown = quote((grid.delimiter or "").join(map(str, row)))
        cause = f"{shown} has {len(row)} cells, but the table has {width} columns; {advice}"
        raise error_at(grid.source, line, cause)
