"""From an xlsx workbook to rows of cells."""

import io
import warnings
import zipfile
from typing import Any

from qcore.spelling import match_name
from qcore.tables.cells import to_cell
from qcore.tables.layout import Grid
from qcore.tables.problems import MAX_FILE_BYTES, InputError, check_size, error_at

_MAX_ROWS = 1_048_576  # Excel's own limit
# Real sheets pack to about a tenth of their size; a file made to exhaust memory, far further.
_MAX_PACKING = 100
_ALWAYS_SAFE_BYTES = 5_000_000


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


def _split_sheet(worksheet: Any, source: str, cells_so_far: int) -> Grid:
    grid = Grid(source, delimiter=None, sheet=worksheet.title)
    worksheet.reset_dimensions()  # Some programs declare a wrong or enormous extent.
    for number, values in enumerate(worksheet.iter_rows(values_only=True), 1):
        if number > _MAX_ROWS:
            raise error_at(source, None, f"a sheet has more than the limit of {_MAX_ROWS:,} rows")
        if values.count(None) == len(values):
            grid.cells += len(values)
        else:
            grid.add(number, ["" if value is None else to_cell(value) for value in values])
        check_size(source, cells=cells_so_far + grid.cells)
    return grid
