"""Named columns that remember where each cell came from."""

import contextlib
import copy
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qcore.spelling import did_you_mean, loose
from qcore.tables.cells import (
    Cell,
    Duration,
    Percentage,
    as_text,
    decimal_marks,
    has_unit,
    is_missing,
    is_number,
    is_status,
    is_word,
    readings,
)
from qcore.tables.problems import InputError, error_at, quote, warn_at

_DATED = re.compile(r"\d\D*[^\d.,]\d\d")  # as 1 Jan 2025 and 8:30 are, but not 5 m3
_NOT_PLAIN = re.compile(r"[^-+.0-9eE\n]")
_SURE_POINT = re.compile(r"\.(?![0-9]{3}$)|^[-+]?0\.", re.MULTILINE)
_INFINITIES = {"inf": math.inf, "infinity": math.inf, "∞": math.inf}
_INFINITIES |= {f"-{word}": -math.inf for word in _INFINITIES}
_INFINITIES |= {"unlimited": math.inf, "no limit": math.inf}


def without_unit(name: str) -> str:
    """'flow' from 'flow (kg/h)' or 'flow [kg/h]'."""
    if not name.endswith((")", "]", "\uff09")):
        return name
    return re.split(r"[(\[\uff08]", name, maxsplit=1)[0].rstrip() or name


def unit_in(name: str) -> str:
    """'kg/h' from 'flow (kg/h)'; empty if the name has no unit."""
    return name[len(without_unit(name)) :].strip()[1:-1].strip()


class Table:
    """Columns of cells. A cell is only judged when its column is asked for.

    `lines` has each row's line in the file; a table made in memory has rows counted from 1.
    """

    def __init__(
        self,
        source: str,
        names: Sequence[str],
        cells: Sequence[Sequence[Cell]],
        lines: Sequence[int] | None = None,
        *,
        header_line: int | None = None,
        decimal: str | None = None,
        delimiter: str | None = None,
        units: Sequence[str] = (),
    ) -> None:
        self.source = source
        self.columns = tuple(name or str(number) for number, name in enumerate(names, 1))
        self.has_header = any(names)
        self.unnamed = {self.columns[index] for index, name in enumerate(names) if not name}
        self.lines = lines or range(1, len(cells[0]) + 1)
        self._in_file = lines is not None
        self._cells = dict(zip(self.columns, cells, strict=True))
        self._counts = Counter(self.columns)
        self._header_line = header_line
        self._decimal = decimal
        self._delimiter = delimiter
        self._units = dict(zip(self.columns, units, strict=False))

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return self.find(name) is not None

    def error(self, row: int | None, cause: str) -> InputError:
        """An error to raise about a row, counted from 0, or about the whole table."""
        if row is not None and not self._in_file:
            return InputError(f"{self.source}, row {self.lines[row]}: {cause}")
        return error_at(self.source, None if row is None else self.lines[row], cause)

    def header_error(self, cause: str) -> InputError:
        """An error to raise about the columns."""
        line = self._header_line or (self.lines[0] if self._in_file else None)
        return error_at(self.source, line, cause)

    def find(self, name: str) -> str | None:
        """The column called `name`: exactly, or else but for case, spacing or a unit."""
        matches = [name] * self._counts[name] or self._loose_names.get(loose(name), [])
        if len(matches) > 1:
            listed = " and ".join(map(quote, matches[:3]))
            cause = f"the columns {listed} could each be {quote(name)}; rename all but one"
            raise self.header_error(cause)
        return matches[0] if matches else None

    def require(self, *names: str) -> None:
        for name in names:
            self._column(name)

    def unit(self, name: str) -> str:
        """A column's unit, from its name or the row of units; empty if there is none."""
        column = self._column(name)
        below = self._units.get(column, "")
        if below[:1] in ("(", "["):
            below = below[1:-1].strip()
        return unit_in(column) or ("" if is_missing(below) else below)

    def unused(self, used: Iterable[str]) -> tuple[str, ...]:
        """A phrase for each column that holds something and is not among `used`."""
        taken = {self.find(name) for name in used}
        return tuple(
            f"column {quote(column)} of {self.source}"
            for column, cells in self._cells.items()
            if column not in taken and (self._counts[column] > 1 or not all(map(is_missing, cells)))
        )

    def without_status_words(self, names: Iterable[str], *, any_word: bool = True) -> "Table":
        """A copy in which words such as 'Bad' in these columns are gaps, counted in one warning.

        With `any_word`, every word in a column that also has numbers is taken for a status.
        """
        changed, counts, first = {}, Counter[str](), len(self)
        for column in dict.fromkeys(map(self._column, names)):
            cells = self._cells[column]
            if self._plain_numbers(cells) is not None:
                continue
            is_open = any_word and any(map(is_number, cells))
            words = {cell for cell in set(cells) if is_status(cell) or (is_open and is_word(cell))}
            if words:
                counts.update(str(cell) for cell in cells if cell in words)
                first = min(first, next(row for row, cell in enumerate(cells) if cell in words))
                changed[column] = ["" if cell in words else cell for cell in cells]
        if counts:
            listed = ", ".join(
                f"{quote(word)} ({count:,})" for word, count in counts.most_common(5)
            )
            total, columns = counts.total(), ", ".join(map(quote, list(changed)[:5]))
            what = "1 cell holds a word" if total == 1 else f"{total:,} cells hold words"
            cause = f"{what}, taken as a missing reading: {listed}{', ...' * (len(counts) > 5)}"
            where = f"{cause}, in {columns}{', ...' * (len(changed) > 5)}"
            warn_at(self.source, self.lines[first] if self._in_file else None, where)
        return self._with(changed)

    def percentages(self, name: str) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """A column's numbers, NaN in its gaps, and which are marked as per cent: '2%' gives 2."""
        column = self._column(name)
        bare, marked = list(self._cells[column]), np.zeros(len(self), bool)
        for row, cell in enumerate(bare):
            if isinstance(cell, Percentage):
                bare[row], marked[row] = 100 * cell, True
            elif isinstance(cell, str) and cell.endswith(("%", "\uff05")):
                text = cell[:-1].removeprefix("±").strip()
                if is_number(text):
                    bare[row], marked[row] = text, True
        return self._with({column: bare}).numbers(column, missing=math.nan), marked

    def _with(self, columns: Mapping[str, Sequence[Cell]]) -> "Table":
        table = copy.copy(self)
        table._cells = self._cells | dict(columns)
        return table

    def is_numeric(self, name: str) -> bool:
        """Whether most of what the column holds is numbers. A stray word does not change that."""
        return self._is_mostly(name, is_number)

    def has_units(self, name: str) -> bool:
        """Whether most of the column is numbers with a unit or a currency."""
        return self._is_mostly(name, lambda cell: has_unit(cell) and not _DATED.search(str(cell)))

    def first_non_number(self, name: str) -> int | None:
        """The first row with digits that are no number, in a column where others are numbers."""
        cells = self._cells[self._column(name)]
        if not any(map(is_number, cells[:: len(cells) // 200 + 1])):
            return None
        is_fine = (is_number(c) or is_missing(c) or is_word(c) or is_status(c) for c in cells)
        return next((row for row, fine in enumerate(is_fine) if not fine), None)

    def _is_mostly(self, name: str, is_kind: Callable[[Cell], bool]) -> bool:
        cells = [cell for cell in self._cells[self._column(name)] if not is_missing(cell)]
        sample = cells[:: len(cells) // 200 + 1]
        if any(map(is_status, sample)):  # a meter may be down for most of a log
            cells = [cell for cell in cells if not is_status(cell)]
            sample = cells[:: len(cells) // 200 + 1]
        return bool(sample) and 2 * sum(map(is_kind, sample)) >= len(sample)

    def texts(self, name: str, *, missing: str | None = None) -> list[str]:
        """A column as text. An empty cell is an error, unless `missing` stands in for it."""
        column = self._column(name)
        texts = [as_text(cell) for cell in self._cells[column]]
        if missing is not None:
            return [text or missing for text in texts]
        if "" in texts:
            raise self.error(texts.index(""), f"column {quote(column)} is empty; fill it in")
        return texts

    def numbers(self, name: str, *, missing: float | None = None) -> NDArray[np.float64]:
        """A column as finite numbers. A gap is an error, unless `missing` stands in for it."""
        column = self._column(name)
        cells = self._cells[column]
        if (plain := self._plain_numbers(cells)) is not None:
            return plain
        values = np.empty(len(cells))
        mark = self._decimal
        for row, cell in enumerate(cells):
            found = readings(cell)
            if not found:
                values[row] = self._not_a_number(row, column, missing)
                continue
            if self._decimal and self._decimal not in found:
                cause = f"does not have the decimal mark {self._decimal!r} that was asked for"
                raise self._cell_error(row, column, cause)
            if len(set(found.values())) > 1:
                mark = mark or self._settle_mark(row, column)
                values[row] = found[mark]
            else:
                values[row] = found.popitem()[1]
            if math.isinf(values[row]) and values[row] != missing:
                raise self._cell_error(row, column, "is not a finite number")
        return values

    def _plain_numbers(self, cells: Sequence[Cell]) -> NDArray[np.float64] | None:
        """The whole column at once, when every cell is spelled as Python would spell it."""
        text = "\n".join([cell for cell in cells if isinstance(cell, str)])
        if _NOT_PLAIN.search(text):
            return None
        sure = self._decimal == "." or (self._decimal is None and _SURE_POINT.search(text))
        if sure or "." not in text:
            with contextlib.suppress(ValueError):
                values = np.array([float(cell) for cell in cells])
                if np.isfinite(values).all():
                    return values
        return None

    def _not_a_number(self, row: int, column: str, missing: float | None) -> float:
        cell = self._cells[column][row]
        if isinstance(cell, Duration):
            return cell.seconds
        if missing is not None and (
            is_missing(cell) or _INFINITIES.get(str(cell).lower()) == missing
        ):
            return missing
        if cell == "":
            unsaved = self._in_file and self._delimiter is None
            advice = " (a formula has none until a spreadsheet program has saved it)" * unsaved
            raise self.error(row, f"column {quote(column)} has no value{advice}; give a number")
        cause = "is not a number"
        if has_unit(cell):
            cause += "; take the unit or the text out of the cell"
        raise self._cell_error(row, column, cause)

    def _settle_mark(self, row: int, column: str) -> str:
        """Whether '1,234' or '1.234' is about 1 or about 1000, from the other numbers."""
        cells = self._cells[column]
        cell = str(cells[row])
        marks = decimal_marks(cells) or self._decimal_marks
        if not marks:
            # Grouping leaves small numbers bare; three fixed decimals leave none bare.
            bare = any(isinstance(other, str) and other.lstrip("+-").isdecimal() for other in cells)
            own = "," if "," in cell else "."
            if self._delimiter == ";":
                marks = set() if bare else {own}
            elif own == ".":
                marks = {own}
        if len(marks) == 1:
            return next(iter(marks))
        point, comma = (readings(cell)[mark] for mark in ".,")
        cause = f"could be {point:g} or {comma:g}; give --decimal point or --decimal comma"
        raise self._cell_error(row, column, cause)

    def _cell_error(self, row: int, column: str, cause: str) -> InputError:
        cell = self._cells[column][row]
        return self.error(row, f"{quote(cell)} in column {quote(column)} {cause}")

    def _column(self, name: str) -> str:
        if (column := self.find(name)) is not None:
            return column
        if self.has_header:
            listed = ", ".join(map(quote, self.columns[:20])) + ", ..." * (len(self.columns) > 20)
            has = f"The columns are {listed}.{did_you_mean(name, self.columns)}"
        else:
            has = f"No header was found, so the columns are numbered 1 to {len(self.columns)}."
        raise self.header_error(f"the column {quote(name)} is missing. {has}")

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return decimal_marks(cell for cells in self._cells.values() for cell in cells[:2000])

    @cached_property
    def _loose_names(self) -> dict[str, list[str]]:
        whole: dict[str, list[str]] = {}
        bare: dict[str, list[str]] = {}
        for column in self.columns:
            whole.setdefault(loose(column), []).append(column)
            bare.setdefault(loose(without_unit(column)), []).append(column)
        return bare | whole
