"""Which code page a file that is not UTF-8 was saved in.

A table often has only a word or two outside ASCII, too few for a statistical detector. So each
common page is charged roughly the bits that its language would need to write those words, and
the cheapest wins. charset-normalizer gets the files that none of them explains.
"""

import itertools
import re
from collections.abc import Callable, Sequence
from functools import partial

from qcore.spelling import loose
from qcore.tables.problems import quote, warn_at

_CLEAR_LEAD_BITS = 3.0
_PLAUSIBLE_BITS_A_BYTE = 8.0
_UNLIKELY = 24.0
_COMMON_SYMBOLS = "°µ²³€£±§·«»№™®©\xa0\xd7\u2013\u2014\u2018\u2019\u201c\u201d\u201e"
_RARE_LETTERS = "ÐðÞþÝýÿƒªº"
# No page below uses a byte under 0x40 in a pair, so those bytes end words in all of them.
_WORD = re.compile(rb"[\x40-\xff]+")
_HIGH_BYTE = re.compile(rb"[\x80-\xff]")


def _alphabet_bits(latin: bool, before: str, character: str, after: str) -> float:
    if not character.isalpha() or character in _COMMON_SYMBOLS:
        inside_word = before.isalpha() and after.isalpha()
        return (5 if character in _COMMON_SYMBOLS else 13) + 8 * inside_word
    bits = 5.0 + 7 * (character.isupper() and before.islower())
    if latin:  # Accents come singly, among plain letters.
        return bits + 5 * (not before.isascii()) + 4 * (character in _RARE_LETTERS)
    beside_latin = any(other.isascii() and other.isalpha() for other in (before, after))
    russian = "\u0410" <= character <= "\u044f"
    return bits + character.isupper() + 10 * beside_latin + 5 * (not russian)


def _double_byte_bits(
    page: str, blocks: Sequence[tuple[int, int, float]], before: str, character: str, after: str
) -> float:
    code = int.from_bytes(character.encode(page, "replace"))
    if page in ("gb18030", "cp949") and code & 0xFF < 0xA1:
        return _UNLIKELY  # Outside the national standard that the page extends.
    inside_latin_word = all(other.isascii() and other.isalpha() for other in (before, after))
    bits = next((bits for first, last, bits in blocks if first <= code <= last), _UNLIKELY)
    return bits + 4 * inside_latin_word


def _blocks(page: str, *blocks: tuple[int, int, float]) -> Callable[[str, str, str], float]:
    return partial(_double_byte_bits, page, blocks)


# Each page's handicap in bits, and its cost of a character. The blocks of the double-byte pages
# are punctuation, the common characters and the less common ones.
_PAGES: dict[str, tuple[float, Callable[[str, str, str], float]]] = {
    "cp1252": (0, partial(_alphabet_bits, True)),
    "cp1250": (3, partial(_alphabet_bits, True)),
    "cp1251": (3, partial(_alphabet_bits, False)),
    "gb18030": (
        0,
        _blocks("gb18030", (0xA1A1, 0xA6FE, 11), (0xB0A1, 0xD7FE, 11), (0xD8A1, 0xF7FE, 17)),
    ),
    "cp950": (
        4,
        _blocks("cp950", (0xA140, 0xA3BF, 11), (0xA440, 0xC67E, 12), (0xC940, 0xF9FE, 19)),
    ),
    "cp932": (4, _blocks("cp932", (0x8140, 0x8396, 8), (0x889F, 0x9872, 11), (0xA1, 0xDF, 11))),
    # Korean uses a part of the Chinese range, so only a long text that keeps to it is Korean.
    "cp949": (2.5, _blocks("cp949", (0xA1A1, 0xA3FE, 11), (0xB0A1, 0xC8FE, 10.8))),
}


def guess_code_page(data: bytes, source: str, expect: Sequence[str]) -> str:
    """The likeliest encoding, with a warning when another is about as likely."""
    found = _HIGH_BYTE.search(data)
    first = found.start() if found else 0
    # Whole lines, so that no character is cut in two.
    end = data.find(b"\n", first + 100_000)
    sample = data[data.rfind(b"\n", 0, first) + 1 : end if end > 0 else None][:1_000_000]
    distinct = dict.fromkeys(word[:200] for word in _WORD.findall(sample) if not word.isascii())
    words = b" ".join(itertools.islice(distinct, 200))
    readings = _readings(data, words, expect)
    high_bytes = len(_HIGH_BYTE.findall(words))
    line = data.count(b"\n", 0, first) + 1

    def doubt(page: str, other: str) -> None:
        shown = quote(" ".join(words.decode(page, "replace").split()[:3]))
        cause = f"the encoding is not marked; read as {page}, which gives {shown}{other}"
        warn_at(source, line, f"{cause}. If that is wrong, give --encoding or save as UTF-8")

    bits, page, text = readings[0] if readings else (float("inf"), "utf-8", "")
    as_utf8 = words.decode("utf-8", "replace")
    broken = as_utf8.count("\ufffd")
    if sum(not character.isascii() for character in as_utf8) >= 3 * broken and (
        bits > 6.5 * high_bytes or broken == 0
    ):
        return "utf-8"  # UTF-8 with stray bytes: decoding it names the first one's line.
    foreign_bytes = len(words) - sum(map(str.isascii, text.strip()))
    if bits > _PLAUSIBLE_BITS_A_BYTE * (foreign_bytes + 1):
        from charset_normalizer import from_bytes

        best = from_bytes(sample).best()
        page = best.encoding if best else page
        doubt(page, "")
        return page
    for other_bits, other_page, other_text in readings[1:]:
        if other_text != text and other_bits - bits < _CLEAR_LEAD_BITS:
            doubt(page, f", but it could be {other_page}")
            break
    return page


def _readings(data: bytes, words: bytes, expect: Sequence[str]) -> list[tuple[float, str, str]]:
    """The cost, name and text of each page that can decode the file, cheapest first."""
    wanted = [loose(name) for name in expect if not name.isascii()]
    readings = []
    for page, (bits, character_bits) in _PAGES.items():
        try:
            start = loose(data.decode(page)[:100_000])
        except UnicodeDecodeError:
            continue
        text = f" {words.decode(page, 'replace')} "
        for before, character, after in zip(text, text[1:], text[2:], strict=False):
            if not character.isascii():
                bits += character_bits(before, character, after)
        # A column that the caller asked for by name settles the matter.
        bits -= 1000 * any(name in start for name in wanted)
        readings.append((bits, page, text))
    return sorted(readings, key=lambda reading: reading[0])
