"""Times that lack their year or their whole date, and times in a pattern that the user gives.

Both are rewritten as ISO 8601. What is missing is first filled in from 2000-01-01, a leap year.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from functools import partial
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from floc_stream.errors import InputError
from floc_stream.files.tables.dates import dates_by_order, each_distinct, is_date, settle_order
from floc_stream.files.tables.zones import is_zone, offset_of
from floc_stream.formats.values import quoted

Lack = Literal["year", "date"]
_FILLER = date(2000, 1, 1)
_NO_YEAR = r"^(\d\d?([./-])\d\d?|[A-Za-z]{3,9} +\d\d?|\d\d?[ -][A-Za-z]{3,9})\.?(,?[ T]+\d\d?:.*)?$"
_DATE_IN_TEXT = re.compile(
    r"(?<![\d.])(?=(\d{4}([./-])\d\d?\2\d\d?|\d\d?([./-])\d\d?\3\d{4}|\d\d?/\d\d?/\d\d"
    r"|\d\d?[ -][a-z]{3,9}[ -]\d{4}"
    r"|\b[a-z]{3,9} +\d\d?,?(?: \d\d:[\d:]+(?: [a-z]+)?)? \d{4})(?!\d))",
    re.IGNORECASE,
)
# These could be a version or a serial number, so they need a label.
_LABELLED_DATE = re.compile(r"(?i)\b(?:date|datum)\W+(\d\d?([.-])\d\d?\2\d\d|20\d{6})(?![\d.])")
_YEAR_IN_TEXT = re.compile(r"\byear\W+([12]\d{3})\b", re.IGNORECASE)
_NEAR_DAYS = 2


def lacks_year(text: str) -> bool:
    """True for 17-03 09:20:31, 03/17 or Mar 17."""
    return bool(re.match(_NO_YEAR, text)) and is_date(with_year(pa.array([text]))[0].as_py())


def with_year(cells: pa.Array) -> pa.Array:
    dashed = pc.replace_substring_regex(cells, r"^(\d\d?)[./](\d\d?)\b", r"\1-\2")
    return pc.replace_substring_regex(dashed, _NO_YEAR, rf"\1-{_FILLER.year}\3")


def with_date(clocks: pa.Array) -> pa.Array:
    dated = pc.binary_join_element_wise(_FILLER.isoformat(), clocks, " ")
    return pc.if_else(pc.equal(clocks, ""), "", dated)


def lack_of(pattern: str) -> Lack | None:
    directives = set(re.findall("%(.)", pattern))
    return None if directives & set("YyGcx") else "year" if directives & set("djmbB") else "date"


def by_pattern(pattern: str, user_zone: ZoneInfo, cells: pa.Array) -> pa.Array:
    """Reads the cells with strptime. One that does not fit becomes empty."""
    return each_distinct(cells, partial(strptime, pattern, user_zone))


def strptime(pattern: str, user_zone: ZoneInfo, text: str) -> str:
    if "%Z" in pattern:  # Python knows only this computer's zone, and ignores even that.
        pattern = pattern.replace("%Z", "%z")
        text = re.sub(
            r"\b[A-Z]{3,4}\b",
            lambda word: offset_of(user_zone, word[0]) if is_zone(word[0]) else word[0],
            text,
        )
    if lack_of(pattern):
        pattern, text = f"{pattern} %Y", f"{text} {_FILLER.year}"
    try:
        return datetime.strptime(text, pattern).isoformat()
    except ValueError:
        return ""


def stated_date(preamble: str, lack: Lack, example: str, order: str | None) -> date | None:
    """The date that the lines above the header give for times such as `example`.

    Of several, one with the example's day is best, then one that is called a start, then the last.
    """
    day = re.sub(r"\d+:.*", "", example) if lack == "year" else ""
    numbers = {int(number) for number in re.findall(r"\b\d\d?\b", day)}
    found = []
    for number, line in enumerate(preamble.splitlines()):
        for match in (*_DATE_IN_TEXT.finditer(line), *_LABELLED_DATE.finditer(line)):
            text = re.sub(r" \d\d:[\d:]+( [A-Za-z]+)?", "", match[1])
            text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
            if dates := dates_by_order(text):
                has_day = any(int(each[-2:]) in numbers for each in dates.values())
                found.append((has_day, "start" in line.lower(), number, -match.start(), text))
    if found:
        dates = dates_by_order(text := max(found)[-1])
        if len(set(dates.values())) > 1 and order not in dates:
            order = settle_order([pa.array([text])])
        return date.fromisoformat(dates.get(order or "") or next(iter(dates.values())))
    year = _YEAR_IN_TEXT.search(preamble) if lack == "year" else None
    return date(int(year[1]), 7, 2) if year else None  # Mid-year is nearest to all of its days.


def order_without_year(columns: Iterable[pa.Array], stated: date) -> str:
    """The order of day and month that fits most dates, or else starts or ends on the stated one.

    The dates are as `with_year` writes them.
    """
    days = (pc.replace_substring_regex(cells, r"[, T].*", "").unique() for cells in columns)
    texts = {text for each in days for text in each.to_pylist()}
    gaps: dict[str, list[int]] = {"dmy": [], "mdy": []}
    for text in texts:
        for order, day in dates_by_order(text).items():
            gap = abs(date.fromisoformat(day) - stated.replace(year=_FILLER.year)).days
            gaps.get(order, []).append(min(gap, 366 - gap))
    best, other = sorted(gaps, key=lambda order: (-len(gaps[order]), sum(gaps[order])))
    if len(gaps[best]) == len(gaps[other]) and min(gaps[best], default=0) > _NEAR_DAYS:
        example = min(texts, key=lambda text: (not dates_by_order(text), text))
        raise InputError(
            f"dates such as {quoted(example.rpartition('-')[0])} can be read in several orders;"
            " give --date-order dmy or --date-order mdy"
        )
    return best


@dataclass
class Rollover:
    """Gives ISO times their real year or date, which moves on at each New Year or midnight."""

    lack: Lack
    stated: date | None
    _latest: tuple[int, float] | None = None
    """The last row's year or day since 1970, and how much of that had passed."""
    _pending: tuple[int, float] | None = None

    def __call__(self, times: pa.Array) -> pa.Array:
        """A table may be converted twice, so the next one follows on only after `advance`."""
        unit, width, parts = ("Y", 4, 12) if self.lack == "year" else ("D", 10, 24)
        times = times.fill_null("")
        is_time = pc.not_equal(times, "")
        if not len(known := times.filter(is_time)):
            return times
        shares = pc.utf8_slice_codeunits(known, width + 1, width + 3).cast(pa.int64()).to_numpy()
        shares = shares / parts
        period, share = self._latest or self._start(shares[0])
        # A long step forward is a gap, unless it is nearly a whole period: that is a small step
        # back, in a file whose newest rows come first.
        steps = np.diff(shares, prepend=share)
        periods = period + np.cumsum((steps < -0.5).astype(np.int64) - (steps > 0.9))
        self._pending = int(periods[-1]), shares[-1]
        prefixes = pa.array(periods.astype(f"M8[{unit}]").astype(str))
        whole = pc.binary_join_element_wise(prefixes, pc.utf8_slice_codeunits(known, width), "")
        return pc.replace_with_mask(times, is_time, whole)

    def advance(self) -> None:
        self._latest = self._pending

    def _start(self, share: float) -> tuple[int, float]:
        if self.lack == "date":
            return ((self.stated or _FILLER) - date(1970, 1, 1)).days, share
        if self.stated is None:
            return _FILLER.year - 1970, share
        # The date may be that of the export, so the nearest year is taken.
        return self.stated.year - 1970 + round(self.stated.month / 12 - share - 0.01), share
