"""From a path to text."""

import codecs
import os
from collections.abc import Sequence

from qcore.tables.code_pages import guess_code_page
from qcore.tables.problems import MAX_TEXT_BYTES, error_at

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old .xls or a locked workbook; save it as plain .xlsx or CSV",
    b"PK\x03\x04": "a workbook or zip archive, where text is needed",
    b"\x1f\x8b": "compressed; unpack it first",
    b"%PDF-": "a PDF; save the data as CSV or .xlsx",
}
_CONTROL_BYTES = bytes([*range(1, 9), *range(14, 26)])


def read_text(path: str | os.PathLike[str], *, encoding: str | None = None) -> str:
    """A text file in any common encoding, with `\\n` for its line ends."""
    return decode(read_bytes(path, MAX_TEXT_BYTES), os.fspath(path), encoding)


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    source = os.fspath(path)
    if os.path.isdir(source):
        raise error_at(source, None, "this is a folder; name a file in it")
    with open(source, "rb") as file:
        if os.fstat(file.fileno()).st_size <= limit:
            data = file.read(limit + 1)  # A pipe does not know its size.
            if len(data) <= limit:
                return data
    raise error_at(source, None, f"larger than the limit of {limit // 10**6} MB; split the file")


def decode(data: bytes, source: str, encoding: str | None, expect: Sequence[str] = ()) -> str:
    """Decode by the byte-order mark, else by `encoding`, else by what the bytes look like."""
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise error_at(source, None, f"this file is {kind}")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    encoding = encoding or _detect(data, source, expect)
    try:
        text = data.decode(encoding)
    except LookupError:
        cause = f"no encoding is called {encoding!r}; try utf-8, cp1252 or gbk"
        raise error_at(source, None, cause) from None
    except UnicodeDecodeError as error:
        line = _unify_line_ends(data[: error.start].decode(encoding, "replace")).count("\n") + 1
        cause = (
            f"the byte 0x{data[error.start]:02X} is not {encoding} text; "
            "save the file as UTF-8, or give its encoding with --encoding"
        )
        raise error_at(source, line, cause) from None
    # Joined files have marks in the middle, and DOS programs end theirs with Ctrl-Z.
    return _unify_line_ends(text).replace("\ufeff", "").replace("\0", "").rstrip("\x1a")


def _unify_line_ends(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _detect(data: bytes, source: str, expect: Sequence[str]) -> str:
    start = data[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 5 + 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(start.translate(None, _CONTROL_BYTES)) < 0.98 * len(start):
        raise error_at(source, None, "this is not a text file; save the data as CSV or .xlsx")
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return guess_code_page(data, source, expect)
    return "utf-8"
