"""Writing files whole or not at all, with names that stay text."""

import contextlib
import csv
import math
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qcore.tables.cells import FORMULA_STARTS
from qcore.tables.problems import error_at

_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384

Value = str | int | float | None


@contextlib.contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path that replaces `path` if the block ends well, and is removed if not."""
    if os.path.exists(path) and not os.path.isfile(path):
        yield Path(path)  # A pipe or a device is written to, never replaced.
        return
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"{os.fspath(path)}: the folder does not exist; create it first")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise PermissionError(f"{os.fspath(path)}: no permission to write there")
    temporary = target.with_name(f".qcore-{secrets.token_hex(6)}{target.suffix}")
    try:
        yield temporary
        with open(temporary, "rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def write_table(path: str | os.PathLike[str], columns: Mapping[str, Iterable[Any]]) -> None:
    """Write columns as a workbook (.xlsx), with tabs (.tsv, .txt), or else as CSV."""
    values = [[_plain(value) for value in column] for column in columns.values()]
    rows: list[tuple[Value, ...]] = [tuple(columns), *zip(*values, strict=True)]
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx" and (len(rows) > _SHEET_ROWS or len(columns) > _SHEET_COLUMNS):
        raise error_at(os.fspath(path), None, "the result is too large for a workbook; write .csv")
    with atomic_path(path) as temporary:
        if suffix == ".xlsx":
            _write_workbook(temporary, rows)
        else:
            _write_text(temporary, rows, "\t" if suffix in (".tsv", ".txt") else ",")


def _plain(value: Any) -> Value:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return None if math.isnan(value) else value
    return value if value is None or isinstance(value, int) else str(value)


def _write_text(path: Path, rows: list[tuple[Value, ...]], delimiter: str) -> None:
    def defuse(value: Value) -> Value:
        if isinstance(value, str) and value.lstrip().startswith(FORMULA_STARTS):
            return "'" + value  # A spreadsheet would run it otherwise.
        return value

    # Excel needs the byte-order mark to read UTF-8; other programs are better off without.
    plain = all(value.isascii() for row in rows for value in row if isinstance(value, str))
    with open(path, "w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter)
        writer.writerows([defuse(value) for value in row] for row in rows)


def _write_workbook(path: Path, rows: list[tuple[Value, ...]]) -> None:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("result")

    def to_sheet(value: Value) -> Any:
        if isinstance(value, float) and math.isinf(value):
            value = str(value)  # A workbook has no infinite number.
        if not isinstance(value, str):
            return value
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("", value))
        cell.data_type = "s"  # openpyxl would store '=...' as a formula
        return cell

    for row in rows:
        sheet.append([to_sheet(value) for value in row])
    book.save(path)
