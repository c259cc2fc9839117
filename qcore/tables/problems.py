"""What the reader raises and warns of, and the sizes that it refuses."""

import warnings

MAX_FILE_BYTES = 200_000_000
MAX_TEXT_BYTES = 10_000_000
MAX_CELLS = 20_000_000
MAX_COLUMNS = 50_000


class InputError(ValueError):
    """A file that cannot be used. The message has the file, the line and the cause."""


class InputWarning(UserWarning):
    """A file that was read on an assumption that its owner should check."""


def error_at(source: str, line: int | None, cause: str) -> InputError:
    return InputError(f"{source}: {cause}" if line is None else f"{source}, line {line}: {cause}")


def warn_at(source: str, line: int | None, cause: str) -> None:
    warnings.warn(str(error_at(source, line, cause)), InputWarning, stacklevel=2)


def check_size(source: str, *, cells: int, columns: int = 0) -> None:
    for count, limit, what in ((cells, MAX_CELLS, "cells"), (columns, MAX_COLUMNS, "columns")):
        if count > limit:
            raise error_at(source, None, f"more than the limit of {limit:,} {what}; split the file")


def quote(cell: object) -> str:
    """A cell for a message: on one line, and short."""
    text = str(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")
