"""What one cell holds: a number in some country's spelling, a missing value, or text."""

import datetime
import decimal
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

# Workbooks and data frames have real numbers; everything in a text file is text.
Cell = str | float

_MISSING = {"", "-", "--", "\u2013", "\u2014", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a"}
_MISSING |= {"<na>", "nat"}
_PLAIN_SIGNS = {0xFF01 + offset: 0x21 + offset for offset in range(94)}  # full-width ASCII
_PLAIN_SIGNS |= {0x2212: ord("-"), 0x2013: ord("-"), 0x2019: ord("'")}
_PLAIN_SIGNS |= dict.fromkeys((0xA0, 0x2009, 0x202F), ord(" "))
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\u200e\u200f]")
FORMULA_STARTS = ("=", "+", "-", "@")
# What historians and spreadsheets write in place of a reading.
_STATUS = re.compile(
    r"(?i)bad(?: ?(?:input|value|quality|data|total))?|(?:i/o )?timeout|no (?:good )?(?:data|sample"
    r"|result)|(?:comm|calc|scan|unit) ?(?:fail(?:ed|ure)?|off|down)|shutdown|pt created|configure"
    r"|not connect(?:ed)?|(?:over|under) ?range|out of serv(?:ice)?|intf shut|arc off-line"
    r"|uncertain|questionable|invalid|#(?:div/0|value|ref|num|null)!|#name\?|\[-\d+\] \D.*"
)


class Percentage(float):
    """A number that its workbook shows in per cent: 0.02 for 2 %."""


class Duration(str):
    """A time of day or a length of time. It is text as a label, and seconds as a number."""

    seconds: float

    @classmethod
    def of(cls, seconds: float) -> "Duration":
        minutes, rest = divmod(round(abs(seconds), 6), 60)
        text = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{rest:09.6f}".rstrip("0").rstrip(".")
        duration = cls("-" * (seconds < 0) + text)
        duration.seconds = seconds
        return duration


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
    if isinstance(value, np.timedelta64):  # NumPy counts it among the integers
        seconds = float(value / np.timedelta64(1, "s"))
        return "" if math.isnan(seconds) else Duration.of(seconds)
    if isinstance(value, datetime.timedelta):
        return Duration.of(value.total_seconds())
    if isinstance(value, datetime.time):
        minutes = 60 * value.hour + value.minute
        return Duration.of(60 * minutes + value.second + value.microsecond / 1e6)
    if isinstance(value, numbers.Real | decimal.Decimal) and not isinstance(value, bool):
        return "" if math.isnan(value) else float(value)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def as_text(cell: Cell) -> str:
    if not isinstance(cell, str):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, Duration):
        return str(cell)
    if not (cell.isascii() and cell.isprintable()):
        cell = " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).split())
    # The apostrophe is how spreadsheets, and our writer, mark text that looks like a formula.
    return cell[1:] if cell[:1] == "'" and cell[1:2] in FORMULA_STARTS else cell


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def is_status(cell: Cell) -> bool:
    """Whether it is one of the words that stand for a failed reading, such as 'Bad'."""
    return isinstance(cell, str) and bool(_STATUS.fullmatch(cell))


def is_word(cell: Cell) -> bool:
    """Whether it is text that cannot be a mistyped number."""
    return isinstance(cell, str) and not is_missing(cell) and not re.search(r"\d", cell)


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
