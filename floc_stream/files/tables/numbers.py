"""Parses columns of numbers, with a decimal point or comma and any thousands separators."""

import re
import unicodedata
from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from floc_stream.errors import InputError
from floc_stream.formats.values import MISSING_WORDS, quoted

MISSING = (*MISSING_WORDS, "nan", "-", "--", "#n/a", "\\n", "undefined", "no data")
_PLAIN = r"(?i)^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)$"
_NEGATIVE = re.compile(r"\(([\d., ']+)\)|([\d., ']+)-")


def _spelling(mark: str, group: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group} ']\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}})"
    return rf"^[+-]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?$"


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_ANY_SPELLING = re.compile("|".join([_PLAIN, *_SPELLINGS.values()]), re.ASCII)


def is_number(text: str) -> bool:
    return bool(_ANY_SPELLING.match(_tidy(text)))


def to_values(cells: pa.Array, mark: Callable[[], str], is_plain: bool) -> pa.Array:
    """Parses a column of text. Missing values become NaN, and unreadable ones null.

    `mark` gives the decimal mark, which may take a pass over the file. If `is_plain`, a point is
    assumed, and `mark` is called only when a cell casts doubt on that.
    """
    cells = pc.if_else(pc.is_in(pc.utf8_lower(cells), pa.array(MISSING)), "nan", cells)
    plain = pc.match_substring_regex(cells, _PLAIN)
    if is_plain and pc.all(plain).as_py():
        return cells.cast(pa.float64())
    cells = _tidied(cells)
    is_doubtful = not is_plain or _matching(cells, r"^[+-]?[\d ']*(,|\.\d+[.,])\d")
    decimal = mark() if is_doubtful else "."
    bare = pc.replace_substring_regex(cells, "[ ',]" if decimal == "." else "[ '.]", "")
    fits = pc.match_substring_regex(cells, _SPELLINGS[decimal] + "|^[+-]?(?i:nan|inf|infinity)$")
    if decimal == ",":
        bare = pc.replace_substring(bare, ",", ".")
        fits = pc.and_(fits, pc.match_substring_regex(bare, _PLAIN))
    return pc.if_else(fits, bare, None).cast(pa.float64())


def settle_mark(columns: Iterable[pa.Array], usual: str) -> str:
    """Reads on until the numbers show the decimal mark.

    If none does, it is `usual`, the mark that is customary with the file's separator. Numbers such
    as 1,234 that fit both marks may make it ask the user.
    """
    unsure: dict[str, str] = {}
    has_whole = False
    for cells in map(_tidied, columns):
        point, comma = (
            pc.match_substring_regex(cells, spelling).to_numpy(zero_copy_only=False)
            for spelling in _SPELLINGS.values()
        )
        if lead := int(point.sum()) - int(comma.sum()):
            return "." if lead > 0 else ","
        either = cells.take(np.flatnonzero(point & comma))
        has_whole = has_whole or bool(_matching(either, r"^[+-]?\d+$"))
        unsure |= {mark: text for mark in ".," if (text := _matching(either, f"[{mark}]"))}
    if unsure.keys() <= {usual}:
        return usual
    if unsure.keys() == {"."} and not has_whole:  # Every number has three decimals.
        return "."
    example = quoted(unsure.get(",") or unsure["."])
    raise InputError(
        f"{example} may have decimals or thousands; give --decimal point or --decimal comma"
    )


def _matching(cells: pa.Array, pattern: str) -> str:
    """The first cell that matches the pattern, or "" if none does."""
    found = cells.filter(pc.match_substring_regex(cells, pattern))
    return found[0].as_py() if len(found) else ""


def _tidied(cells: pa.Array) -> pa.Array:
    odd = pc.match_substring_regex(cells, r"[^ -~]|[)-]$")
    tidy = pa.array(map(_tidy, cells.filter(odd).to_pylist()), pa.string())
    return pc.replace_with_mask(cells, odd, tidy)


def _tidy(text: str) -> str:
    """Normalises full-width digits, typographic signs and spaces, and negatives like (5) or 5-."""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'")
    negative = _NEGATIVE.fullmatch(text)
    return f"-{negative[1] or negative[2]}" if negative else text
