"""How results are laid out when they are printed."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

_WIDTH = 88  # fits a notebook's cell and most terminals
_LABEL = 8  # the least width of the labels, so that results of one kind line up
_ROWS = 5  # as many as pandas shows of a table's head
_ITEMS = 4  # of a vector in a table's cell; a longer one loses its middle


def labelled(fields: Mapping[str, Any]) -> str:
    """A line for each field, with a long value wrapped under its own start."""
    width = max([_LABEL, *map(len, fields)])
    lines = []
    for label, value in fields.items():
        room = max(_WIDTH - width - 2, _WIDTH // 2)
        if isinstance(value, np.ndarray):
            parts = np.array2string(value, max_line_width=room).splitlines()
        else:
            parts = textwrap.wrap(str(value), room, break_long_words=False, break_on_hyphens=False)
        lines.append(f"{label:>{width}}: " + ("\n" + " " * (width + 2)).join(parts))
    return "\n".join(lines)


def first_rows(*groups: Mapping[str, Any]) -> str:
    """The head of a table. Its columns come in groups, so that two may have the same name."""
    named = [item for group in groups for item in group.items()]
    count = len(named[0][1])
    columns = [["", *map(str, range(min(count, _ROWS)))]]
    columns += [[name, *map(_cell, values[:_ROWS])] for name, values in named]
    widths = [max(map(len, column)) for column in columns]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in zip(*columns, strict=True)]
    if count > _ROWS:
        lines.append(f"... and {count - _ROWS:,} more")
    return "\n".join(lines)


def _cell(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.ndim:
        if len(value) <= _ITEMS:
            return f"[{' '.join(map(_cell, value))}]"
        return f"[{_cell(value[0])} {_cell(value[1])} ... {_cell(value[-1])}]"
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)
