"""Matching the names that people type to the names that a file or a model has."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

_SPACING = re.compile(r"[\s_-]+")


def loose(name: str) -> str:
    """A name without its letter case, spacing and choice of Unicode form."""
    return _SPACING.sub("", unicodedata.normalize("NFKC", name).casefold())


def match_name(name: str, known: Iterable[str]) -> str | None:
    """`name` if it is known, else the only known name that differs just in case or spacing."""
    known = list(known)
    if name in known:
        return name
    wanted = loose(name)
    matches = {candidate for candidate in known if loose(candidate) == wanted}
    return matches.pop() if len(matches) == 1 else None


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence with the nearest known name, to end a message with; empty if none is near."""
    spelled = {loose(candidate): candidate for candidate in known}
    nearest = difflib.get_close_matches(loose(name)[:100], spelled, n=1)
    return f" Did you mean {spelled[nearest[0]]!r}?" if nearest else ""


def nearest_name(name: str, known: Iterable[str]) -> str:
    """The end of an error message about a mistyped name."""
    names = list(known)
    close = difflib.get_close_matches(str(name).lower(), names, n=1)
    guess = f"Did you mean {close[0]!r}? " if close else ""
    return f"{guess}Choose from: {', '.join(names) or 'nothing'}."
