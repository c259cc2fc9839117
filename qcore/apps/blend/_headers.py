"""Which columns of an order are limits, however their names are written."""

import re
import unicodedata
from collections.abc import Callable

from qcore.tables import Table, loose
from qcore.tables.problems import quote, warn_at
from qcore.tables.table import unit_in, without_unit
from qcore.tables.units import SAME, conversion

_ENDS = {
    "min": r"min(?:imum|imal)?|at[ _]least|lower(?:[ _](?:limit|bound))?|lsl|>=?|≥|最小|下限",
    "max": r"max(?:imum|imal)?|at[ _]most|upper(?:[ _](?:limit|bound))?|usl|<=?|≤|最大|上限",
}
_GAP = r"[\s_.:,()\[\]-]"


def limit_columns(table: Table, is_known: Callable[[str], bool]) -> dict[tuple[str, str], str]:
    """The column of each limit, by its end ('min' or 'max') and what it limits."""
    found: dict[tuple[str, str], str] = {}
    seen: dict[tuple[str, str], str] = {}
    for column in table.columns:
        if limit := _as_limit(column, is_known):
            end, subject = limit
            if (other := seen.get((end, loose(subject)))) is not None:
                cause = f"the columns {quote(other)} and {quote(column)} could each be"
                raise table.header_error(f"{cause} '{end}_{subject}'; rename all but one")
            found[limit] = seen[end, loose(subject)] = column
    return found


def _as_limit(column: str, is_known: Callable[[str], bool]) -> tuple[str, str] | None:
    whole = unicodedata.normalize("NFKC", column).lower()
    guess = None
    # The brackets may hold a unit, the end or the subject: 'RON (min)', 'min(RON)'.
    for text in (without_unit(whole), re.sub(r"\s*[(\[][^(\[]*$", "", whole), whole):
        for end, words in _ENDS.items():
            for pattern in (
                rf"(?:{words})(?P<gap>{_GAP}*)(?P<subject>.+)",
                rf"(?P<subject>.+?)(?P<gap>{_GAP}*)(?:{words}){_GAP}*",
            ):
                if parts := re.fullmatch(pattern, text):
                    subject = without_unit(parts["subject"]).strip(" _.:,()[]%")
                    if is_known(subject):
                        return end, subject
                    if parts["gap"] and subject:  # 'minerals' is no limit on 'erals'
                        guess = guess or (end, subject)
    return guess


def check_units(*columns: tuple[Table, str]) -> None:
    """Numbers that are compared with each other must be in one unit."""
    stated = [
        (table, column, unit)
        for table, column in columns
        if (unit := table.unit(column))
        and not (unit == unit_in(column) and _as_limit(f"{unit} x", "x".__eq__))
    ]
    for table, column, unit in stated[1:]:
        first, name, wanted = stated[0]
        cause = f"{quote(column)} is in {unit}, but {quote(name)} of {first.source} is in {wanted}"
        if (change := conversion(unit, wanted)) is None:
            warn_at(table.source, None, f"{cause}; they are taken as the same unit")
        elif change != SAME:
            raise table.header_error(f"{cause}; give both in one unit")
