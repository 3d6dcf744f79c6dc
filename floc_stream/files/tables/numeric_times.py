"""Dates and times of day that are written as numbers: 20260131, 1958.2027, 1000 for 10:00.

One such cell could as well be an epoch time or a reading, so a column is judged as a whole.
"""

import re
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from floc_stream.files.tables.dates import dates_by_order, is_date
from floc_stream.files.tables.numbers import to_values
from floc_stream.files.tables.partial_times import lacks_year, with_year
from floc_stream.formats.inference.field_names import CALENDAR_NAME, CLOCK_NAME, TIME_WORD

Item = TypeVar("Item")

_NEARLY_ALL = 0.9  # Not all cells must fit, since a column may also hold a unit or a total.
_MOST_CELLS = 200
_YEAR = r"(?:1[89]|2[01])\d\d"
_DECIMAL_YEAR = r"^(1[5-9]|2[01])\d\d([.,]\d*)?$"


class Spelling(NamedTuple):
    """One way to write dates or times of day as numbers, such as YYYYMMDD."""

    name: str
    rewrite: Callable[[pa.Array], pa.Array]
    """Rewrites a column as text that `dates.py` reads."""


def _rewriting(name: str, pattern: str, to: str, digits: int = 0) -> Spelling:
    """A spelling that pads numbers with zeros to `digits`, and replaces `pattern` by `to`."""

    def rewrite(cells: pa.Array) -> pa.Array:
        bare = pc.replace_substring_regex(cells, r"^(\d+)\.0$", r"\1") if digits else cells
        padded = pc.if_else(pc.ascii_is_decimal(bare), pc.utf8_lpad(bare, digits, "0"), bare)
        return pc.replace_substring_regex(padded, f"^{pattern}$", to)

    return Spelling(name, rewrite)


_DAY, _PAIR = rf"({_YEAR})(\d\d)(\d\d)", r"(\d\d)"
_COMPACT = [
    _rewriting("YYYYMMDD", _DAY, r"\1-\2-\3", 8),
    _rewriting("YYYYMMDDhh", rf"{_DAY}[ _-]?{_PAIR}", r"\1-\2-\3 \4:00", 8),
    _rewriting("YYYYMMDDhhmm", rf"{_DAY}[ _-]?{_PAIR * 2}", r"\1-\2-\3 \4:\5", 8),
    _rewriting("YYYYMMDDhhmmss", rf"{_DAY}[ _-]?{_PAIR * 2}(\d\d(?:\.\d+)?)", r"\1-\2-\3 \4:\5:\6"),
    _rewriting("YYYYMMDDhhmmssfff", rf"{_DAY}{_PAIR * 3}(\d{{3}})", r"\1-\2-\3 \4:\5:\6.\7"),
    _rewriting("YYYYMMDD and a time", rf"{_DAY}[ T](\d+:.*)", r"\1-\2-\3 \4"),
]
# These are believed only under a name such as "date". With slashes, the order is settled later.
_SHORT = [
    _rewriting("YYYYMM", rf"({_YEAR}){_PAIR}", r"\1-\2-01", 6),
    _rewriting("dates", rf"{_PAIR * 2}({_YEAR})", r"\1/\2/\3", 8),
    _rewriting("dates", _PAIR * 3, r"\1/\2/\3"),
]
_CLOCKS = {
    r"([01]?\d|2[0-3])\.[0-5]\d(\.[0-5]\d([.,]\d+)?)?": Spelling("hh.mm.ss", lambda cells: cells),
    r"(([01]?\d|2[0-4])?[0-5])?\d": _rewriting("hhmm", _PAIR * 2, r"\1:\2", 4),
    r"(((([01]?\d|2[0-3])?[0-5])?\d)?[0-5])?\d": _rewriting("hhmmss", _PAIR * 3, r"\1:\2:\3", 6),
}
_HOURS = _rewriting("hours", _PAIR, r"\1:00", 2)
NO_YEAR = Spelling("dates without a year", with_year)
_ELAPSED_NAME = re.compile(r"\b([tx]|elapsed|time|zeit|sec(ond)?s?|millis|minutes|hours)\b")
_ELAPSED_UNITS = {
    "milliseconds": (r"ms|msec|millis(econds)?", 1e-3),
    "microseconds": (r"us|μs|micros(econds)?", 1e-6),
    "minutes": (r"min(ute)?s?", 60),
    "hours": (r"h|hrs?|hours?", 3600),
    "days": (r"d|days?", 86400),
}
_EPOCHS = r"1\d{9}(\d{3}){0,3}([.,]\d+)?"  # From 2001 to 2033, in s, ms, us or ns.


def date_spelling(name: str, cells: Sequence[str]) -> Spelling | None:
    """How a column writes dates as numbers, or None if it does not.

    `name` is the column's, as `field_names.words` writes it.
    """
    is_named, is_calendar = TIME_WORD.search(name), CALENDAR_NAME.search(name)
    some = [cell for cell in cells[:: len(cells) // 20 + 1] if cell]
    is_day = name in ("date", "datum") or (some and ":" in some[0])
    if is_day and nearly_all(some, lacks_year):
        return NO_YEAR
    cells = _sampled(cells)
    if not _fits(cells, r"\d{4}[\d .,:_T-]*"):
        return None
    if is_named or len(set(cells)) >= 5:
        for spelling in _COMPACT + (_SHORT if is_calendar else []):
            texts = spelling.rewrite(pa.array(cells, pa.string())).to_pylist()
            changed = [new if new != old else "" for old, new in zip(cells, texts, strict=True)]
            if nearly_all(changed, _is_moment):
                return spelling
    has_decimals = any(re.search(r"[.,]\d*[1-9]", cell) for cell in cells)
    if _fits(cells, _DECIMAL_YEAR) and (is_calendar or (is_named and has_decimals)):
        return Spelling("decimal years" if has_decimals else "years", _from_years)
    return None


def clock_spelling(name: str, cells: Sequence[str]) -> Spelling | None:
    """How a column writes times of day as numbers, or None if it does not.

    It is asked only if another column holds dates with no time of day.
    """
    cells = _sampled(cells)
    fits = partial(_fits, cells)
    dotted, *_ = _CLOCKS
    if not CLOCK_NAME.fullmatch(name):
        is_clock = fits(dotted) and fits(r".*\..*\..*") and not all(map(is_date, cells))
        return _CLOCKS[dotted] if is_clock else None
    if fits(r"[01]?\d|2[0-4]"):
        return _HOURS
    return next((spelling for pattern, spelling in _CLOCKS.items() if fits(pattern)), None)


def elapsed_spelling(name: str, cells: Sequence[str], is_first: bool) -> Spelling | None:
    """How a column counts time, if it moves one way and its name or its size says that it does.

    It is asked only if the table has no other time. A counter also only rises, so the column must
    be the first, unless it has both the name and the size of an epoch time.
    """
    if not (is_first or TIME_WORD.search(name)):
        return None
    is_epoch = _fits(_sampled(cells), _EPOCHS)
    if not (is_epoch or (is_first and _ELAPSED_NAME.search(name))):
        return None
    units = (
        unit for unit, (names, _) in _ELAPSED_UNITS.items() if re.search(rf"\b({names})$", name)
    )
    unit = None if is_epoch else next(units, None)

    def seconds(cells: pa.Array) -> pa.Array:
        numbers = to_values(pc.replace_substring(cells, ",", "."), lambda: ".", is_plain=True)
        return pc.multiply(numbers, _ELAPSED_UNITS[unit][1] if unit else 1)

    steps = np.diff(seconds(pa.array(cells, pa.string())).to_numpy(zero_copy_only=False))
    steps = steps[np.isfinite(steps) & (steps != 0)]
    # Times are kept in microseconds, so smaller steps would all be one time.
    if len(steps) < 5 or max((steps > 0.99e-6).mean(), (steps < -0.99e-6).mean()) < _NEARLY_ALL:
        return None
    if unit is None:
        return Spelling("epoch times" if is_epoch else "seconds", lambda cells: cells)
    return Spelling(unit, lambda cells: seconds(cells).cast(pa.string()).fill_null(""))


def _fits(cells: Sequence[str], pattern: str) -> bool:
    return nearly_all(cells, re.compile(pattern).fullmatch)


def _sampled(cells: Sequence[str]) -> list[str]:
    """An even sample of the cells that start with a digit. Empty if most filled cells do not."""
    filled = [cell for cell in cells if cell[:1].isdigit()]
    is_mostly_digits = 2 * len(filled) >= sum(map(bool, cells))
    return filled[:: len(filled) // _MOST_CELLS + 1] if is_mostly_digits else []


def nearly_all(cells: Sequence[Item], fits: Callable[[Item], object]) -> bool:
    return sum(bool(fits(cell)) for cell in cells) >= _NEARLY_ALL * max(len(cells), 1)


def _is_moment(text: str) -> bool:
    try:
        return bool(
            dates_by_order(text) or datetime.fromisoformat(text.replace(" 24:00", " 00:00"))
        )
    except ValueError:
        return False


def _from_years(cells: pa.Array) -> pa.Array:
    """Rewrites whole or decimal years, such as 1958.2027, as timestamps."""
    is_year = pc.match_substring_regex(cells, _DECIMAL_YEAR)
    numbers = pc.replace_substring(pc.if_else(is_year, cells, "1970"), ",", ".")
    fractions, years = np.modf(numbers.cast(pa.float64()).to_numpy())
    start, end = (
        (years + n - 1970).astype(np.int64).astype("M8[Y]").astype("M8[s]") for n in (0, 1)
    )
    moments = start + np.rint(fractions * (end - start).astype(np.int64)).astype("m8[s]")
    # Any other number would be read as epoch seconds, so a prefix makes it unreadable.
    others = pc.replace_substring_regex(cells, r"^([\d.,]+)$", r"year \1")
    return pc.if_else(is_year, pa.array(moments).cast(pa.string()), others)
