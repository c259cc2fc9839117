"""How the applications' results are printed."""

import textwrap
from collections.abc import Mapping

_WIDTH = 88  # fits a notebook's cell and most terminals
_MOST_LINES = 8  # of one entry, so that a plant of thousands of meters still fits a screen


def summary(title: str, entries: Mapping[str, str]) -> str:
    """The title, and under it each entry that is not empty."""
    wrapper = textwrap.TextWrapper(_WIDTH, subsequent_indent="    ", max_lines=_MOST_LINES)
    lines = [f"  {label}: {text}" for label, text in entries.items() if text]
    return "\n".join([textwrap.fill(title, _WIDTH), *map(wrapper.fill, lines)])
