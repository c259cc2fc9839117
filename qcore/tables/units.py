"""Units as engineers write them, and the conversion of one to another."""

import functools
import re
import unicodedata
from typing import Any, NamedTuple

_LONGEST = 40
_PER_CENT = re.compile(
    r"(?i)(?P<before>wt|mass|w/w|mol|mole|vol|v/v)?[. -]*(?:%|per ?cent|pct)"
    r" ?(?P<after>wt|mass|w/w|mol|vol|v/v)?"
)
_BASES = {"mass": "wt", "w/w": "wt", "mole": "mol", "v/v": "vol"}
# What these mean in a plant, where Pint lacks them or has a coulomb, a farad or a beer barrel.
_PLANT_WORDS = {
    "C": "degC",
    "F": "degF",
    "bbl": "oil_barrel",
    "kbbl": "kilooil_barrel",
    "bpd": "(oil_barrel/day)",
    "tph": "(t/h)",
    "tpd": "(t/day)",
    "gpm": "(gallon/min)",
    "bara": "bar",
    "psia": "psi",
    "Nm3": "normal_cubic_metre",
    "Sm3": "standard_cubic_metre",
    "fraction": "dimensionless",
}
_DEFINITIONS = (
    "normal_cubic_metre = [normal_volume]",
    "standard_cubic_metre = [standard_volume]",
    "barg = bar; offset: 1.01325",
    "psig = psi; offset: 14.695949",
    "ppb = 1e-9",
    "USD = [currency]",
)


class Conversion(NamedTuple):
    """A value becomes `factor * value + offset`; a difference, such as a sigma, has no offset."""

    factor: float = 1.0
    offset: float = 0.0


SAME = Conversion()


def is_per_cent(unit: str) -> bool:
    return bool(_PER_CENT.fullmatch(unicodedata.normalize("NFKC", unit).strip()))


def basis_of(unit: str) -> str:
    """'wt', 'mol' or 'vol' for a per cent that says so, and else nothing."""
    found = _PER_CENT.fullmatch(unicodedata.normalize("NFKC", unit).strip())
    basis = (found["before"] or found["after"] or "").lower() if found else ""
    return _BASES.get(basis, basis)


@functools.lru_cache(maxsize=1000)
def conversion(source: str, target: str) -> Conversion | None:
    """How to turn a value in `source` into one in `target`; None if that cannot be done."""
    if source.replace(" ", "") == target.replace(" ", ""):
        return SAME
    if len({basis_of(source), basis_of(target)} - {""}) == 2:
        return None
    if is_per_cent(source) and is_per_cent(target):
        return SAME
    # Historians write in capitals, but MW is not mW: so the spelling as given goes first.
    for old in (source, source.lower()) if source.isupper() else (source,):
        for new in (target, target.lower()) if target.isupper() else (target,):
            if (found := _convert(old, new)) is not None:
                return found
    return SAME if source.casefold() == target.casefold() else None


def _convert(source: str, target: str) -> Conversion | None:
    if max(len(source), len(target)) > _LONGEST:
        return None
    try:
        old, new = (_registry().parse_units(_for_pint(unit)) for unit in (source, target))
        offset, far = (float(_registry().convert(value, old, new)) for value in (0.0, 1e9))
    except Exception:  # Pint's parser lets through whatever its tokeniser raises
        return None
    return Conversion(float(f"{(far - offset) / 1e9:.14g}"), float(f"{offset:.14g}"))


def _for_pint(unit: str) -> str:
    if is_per_cent(unit):
        return "percent"
    text = re.sub(r"\^|\*\*", "", unicodedata.normalize("NFKC", unit)).replace("\u2212", "-")
    if re.search(r"\d\d|\d\W+\d|\*\W*\*", text):  # so that no tower of powers is worked out
        raise ValueError(unit)
    text = re.sub(r"(?i)(?:°|deg\.?) ?([CF])\b", lambda found: found[1].upper(), text)
    text = re.sub(r"\w+", lambda word: _PLANT_WORDS.get(word[0], word[0]), text.replace("$", "USD"))
    return re.sub(r"(?<=[^\W\d])(-?\d)", r"**\1", text)


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(on_redefinition="ignore")
    for definition in _DEFINITIONS:
        registry.define(definition)
    return registry
