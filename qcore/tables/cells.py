"""What one cell holds: a number in some country's spelling, a missing value, or text."""

import datetime
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable

# Workbooks and data frames have real numbers; everything in a text file is text.
Cell = str | float

_MISSING = {"", "-", "--", "\u2013", "\u2014", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a"}
_MISSING |= {"<na>", "nat"}
_PLAIN_SIGNS = {0xFF01 + offset: 0x21 + offset for offset in range(94)}  # full-width ASCII
_PLAIN_SIGNS |= {0x2212: ord("-"), 0x2013: ord("-"), 0x2019: ord("'")}
_PLAIN_SIGNS |= dict.fromkeys((0xA0, 0x2009, 0x202F), ord(" "))
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\u200e\u200f]")
FORMULA_STARTS = ("=", "+", "-", "@")


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}([{thousands} '])[0-9]{{3}}(?:\1[0-9]{{3}})*)"
    digits = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return re.compile(rf"[-+]?{digits}(?:[eE][-+]?[0-9]+|[dD][-+][0-9]+)?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_TO_PYTHON = {".": str.maketrans("dD", "ee", ", '"), ",": str.maketrans(",dD", ".ee", ". '")}


def to_cell(value: object) -> Cell:
    """A value from a workbook or a data frame."""
    if isinstance(value, str):
        return value.strip()
    if value is None:
        return ""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return "" if math.isnan(value) else float(value)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def as_text(cell: Cell) -> str:
    if not isinstance(cell, str):
        return repr(cell).removesuffix(".0")
    if not (cell.isascii() and cell.isprintable()):
        cell = " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).split())
    # The apostrophe is how spreadsheets, and our writer, mark text that looks like a formula.
    return cell[1:] if cell[:1] == "'" and cell[1:2] in FORMULA_STARTS else cell


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def readings(cell: Cell) -> dict[str, float]:
    """The cell's value under each decimal mark that can read it: '1,234' has two."""
    if not isinstance(cell, str):
        return {".": cell, ",": cell}
    if not cell.isascii():
        cell = _INVISIBLE.sub("", cell).translate(_PLAIN_SIGNS)
    return {
        mark: float(cell.translate(_TO_PYTHON[mark]))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(cell)
    }


def is_number(cell: Cell) -> bool:
    return bool(readings(cell))


def has_unit(cell: Cell) -> bool:
    """Whether it is a number but for a currency before it, or a unit or a remark after it."""
    bare = re.sub(r"^[$€£¥]|\s*[^-+.,\d\s][^.,]*$", "", str(cell)[:100])
    return not is_number(cell) and is_number(bare)


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    marks: set[str] = set()
    for cell in cells:
        if isinstance(cell, str) and len(values := readings(cell)) == 1:
            marks.update(values)
    return marks
