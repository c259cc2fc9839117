"""From an xlsx workbook to rows of cells."""

import io
import re
import warnings
import zipfile
from typing import Any

from qcore.spelling import match_name
from qcore.tables.cells import Cell, Percentage, to_cell
from qcore.tables.layout import Grid
from qcore.tables.problems import MAX_FILE_BYTES, InputError, check_size, error_at

_MAX_ROWS = 1_048_576  # Excel's own limit
# Real sheets pack to about a tenth of their size; a file made to exhaust memory, far further.
_MAX_PACKING = 100
_ALWAYS_SAFE_BYTES = 5_000_000
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]{1,3}\d+:[A-Z]{1,3}\d+)""")


def split_workbook(data: bytes, source: str, sheet: str | None) -> list[Grid]:
    """The sheet that was asked for, or else every visible sheet."""
    import openpyxl

    try:
        _check_archive(data, source)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False
            )
            grids: list[Grid] = []
            for worksheet in _choose_sheets(book.worksheets, source, sheet):
                cells_so_far = sum(grid.cells for grid in grids)
                grids.append(_split_sheet(worksheet, source, cells_so_far))
                grids[-1].merged = _merged_ranges(data, worksheet)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged file causes
        cause = f"this is not a readable .xlsx workbook ({error}); save it again as .xlsx or CSV"
        raise error_at(source, None, " ".join(cause.split())) from None
    for grid in grids:
        if len(book.worksheets) > 1:
            grid.source = f"{source}, sheet {grid.sheet!r}"
    return grids


def _check_archive(data: bytes, source: str) -> None:
    # zipfile never unpacks more than a member declares, so the declared sizes can be trusted.
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limit = min(MAX_FILE_BYTES, max(_ALWAYS_SAFE_BYTES, _MAX_PACKING * len(data)))
        if unpacked > limit:
            cause = (
                f"the workbook unpacks to {unpacked / 1e6:,.0f} MB, and the limit for a file of "
                f"its size is {limit / 1e6:,.0f} MB; save the table as CSV"
            )
            raise error_at(source, None, cause)
        for member in archive.infolist():
            if member.filename.endswith((".xml", ".rels")):
                with archive.open(member) as part:
                    if b"<!DOCTYPE" in part.read(4096).replace(b"\0", b""):
                        cause = "the workbook declares XML entities, which no spreadsheet writes"
                        raise error_at(source, None, cause)


def _choose_sheets(worksheets: list[Any], source: str, sheet: str | None) -> list[Any]:
    if sheet is None:
        return [worksheet for worksheet in worksheets if worksheet.sheet_state == "visible"]
    titles = [worksheet.title for worksheet in worksheets]
    if title := match_name(sheet, titles):
        return [worksheets[titles.index(title)]]
    if sheet.isdecimal() and 1 <= int(sheet) <= len(titles):
        return [worksheets[int(sheet) - 1]]
    raise error_at(source, None, f"no sheet is called {sheet!r}; it has {', '.join(titles)}")


def _merged_ranges(data: bytes, worksheet: Any) -> list[tuple[int, int, int, int]]:
    """openpyxl gives these only for a sheet that it holds whole, at many times the memory."""
    from openpyxl.utils import range_boundaries

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        path = getattr(worksheet, "_worksheet_path", "")
        text = archive.read(path) if path in archive.namelist() else b""
    return [range_boundaries(found.decode()) for found in _MERGED.findall(text)]


def _read_cell(cell: Any) -> Cell:
    value = to_cell(cell.value)
    # A sign in quotes or after a backslash is only printed, and does not scale the number.
    if isinstance(value, float) and "%" in (shown := cell.number_format or ""):
        return Percentage(value) if "%" in re.sub(r'"[^"]*"|\\.', "", shown) else value
    return value


def _split_sheet(worksheet: Any, source: str, cells_so_far: int) -> Grid:
    grid = Grid(source, delimiter=None, sheet=worksheet.title)
    worksheet.reset_dimensions()  # Some programs declare a wrong or enormous extent.
    for number, row in enumerate(worksheet.iter_rows(), 1):
        values = [cell.value for cell in row]
        if number > _MAX_ROWS:
            raise error_at(source, None, f"a sheet has more than the limit of {_MAX_ROWS:,} rows")
        if values.count(None) == len(values):
            grid.cells += len(values)
        else:
            grid.add(number, [_read_cell(cell) for cell in row])
        check_size(source, cells=cells_so_far + grid.cells)
    return grid
