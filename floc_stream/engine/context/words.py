"""A word as a reading, so that a state such as "running" or a recipe travels like any number.

A word is a float far beyond any measurement. Its low 56 bits are eight ASCII characters, the last
one lowest. A longer word, or one of another script, has a digest in place of its first characters.
"""

import struct
import zlib

LEAST_WORD = 2.0**769
"""Every value from here up is a word."""

_WORD, _SHORTENED = 0x7 << 60, 1 << 56
_MOST_CHARACTERS, _KEPT_CHARACTERS = 8, 4
LOWER_CASE = sum(0x20 << 7 * place for place in range(_MOST_CHARACTERS))
"""Two words that differ only in their letter case have the same bits once these are set."""


def value_of(text: str) -> float:
    """The reading that stands for a state or a mode. Text that is a number is that number.

    `true` and `false` are 1 and 0, so that a boolean is the same in a format that has only text.

    >>> word_of(value_of(" Running ")), word_of(value_of("2026.10-beta")), value_of("1.50")
    ('Running', '…beta', 1.5)
    """
    word = text.strip()
    if word.lower() in ("true", "false"):
        return float(word.lower() == "true")
    try:
        return float(word or "nan")
    except ValueError:
        pass
    if len(word) <= _MOST_CHARACTERS and word.isascii():
        return _as_float(_WORD | _packed(word))
    digest = zlib.crc32(word.casefold().encode(errors="replace")) % (1 << 28)
    ending = word.casefold()[-_KEPT_CHARACTERS:].encode("ascii", "replace").decode()
    return _as_float(_WORD | _SHORTENED | digest << 28 | _packed(ending))


def word_of(value: float) -> str:
    """A state or a mode as text. Of a long word, only the end is known."""
    if not value >= LEAST_WORD:
        return f"{value:.15g}"
    (bits,) = struct.unpack("<q", struct.pack("<d", value))
    places = range(_KEPT_CHARACTERS if bits & _SHORTENED else _MOST_CHARACTERS)
    text = "".join(chr(bits >> 7 * place & 0x7F) for place in reversed(places)).lstrip("\0")
    return "…" * bool(bits & _SHORTENED) + text


def _packed(word: str) -> int:
    return sum(ord(character) << 7 * place for place, character in enumerate(reversed(word)))


def _as_float(bits: int) -> float:
    return float(struct.unpack("<d", struct.pack("<q", bits))[0])
