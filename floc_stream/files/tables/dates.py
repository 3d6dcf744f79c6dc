"""Dates and times of day as people spell them, rewritten as ISO 8601."""

import re
from collections.abc import Callable, Iterable
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from floc_stream.errors import InputError
from floc_stream.formats.values import quoted

ORDERS = ("dmy", "mdy", "ymd")
_PARTS = (
    r"(?s)^(?P<day>.*?)(?:(?:,? at |[ T,_:]+)"
    r"(?P<clock>\d{1,2}:\d.*|\d{1,2}\.\d\d(?:\.\d\d.*)?|\d{1,2} ?[AaPp][Mm]))?$"
)
_YEAR_LAST = r"^(\D+ \d{1,2}) (\d\d:\d\d:\d\d(?: [A-Z]+)?) (\d{4})$"  # As `date` prints it.
_CLOCK = re.compile(
    # After a colon, minutes and seconds may lack a leading zero. Not after a point, as in 1.5.
    r"(\d{1,2})(?=[:.]|\s*[ap])(?:([:.])(\d\d|(?<=:)\d))?"
    r"(?:\2(\d\d|(?<=:)\d)(?:(?:[.,]|:(?=\d{3}))(\d+))?)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(z|utc|gmt|(?-i:[A-Z]{2,4}[TK]|MES?Z))?"
    r"\s*(?:([+-])(\d{1,2}):?(\d\d)?)?(?: \(?[a-z]{3,5}\)?)?",
    re.IGNORECASE | re.ASCII,
)
_NUMERIC = re.compile(r"(\d{1,4})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d{1,2})\.?", re.ASCII)
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_PERIODS = [
    re.compile(pattern, re.IGNORECASE | re.ASCII)
    for pattern in (
        r"(?P<year>[12]\d{3})(?:[-/]|-?m)(?P<month>\d\d)",
        r"(?P<month>\d\d?)/(?P<year>[12]\d{3})",
        r"(?P<month>[a-z]{3,9})[ -](?P<year>[12]\d{3})",
        r"(?P<year>[12]\d{3})[ -](?P<month>[a-z]{3,9})",
        r"(?P<year>[12]\d{3})[ -]?q(?P<quarter>[1-4])",
        r"q(?P<quarter>[1-4])[ /-](?P<year>[12]\d{3})",
        r"(?P<year>[12]\d{3})-?w(?P<week>\d\d)",
    )
]
_WORD_OR_NUMBER = re.compile(r"([0-9]{1,4})(?:st|nd|rd|th)?|([^\W\d]+)")


def to_iso(cells: pa.Array, order: Callable[[], str], offset_of: Callable[[str], str]) -> pa.Array:
    """Rewrites a column of dates, with or without times, as ISO 8601. Other cells become null.

    `order` gives the order of day, month and year. It is called only if a date is ambiguous.
    """
    parts = pc.extract_regex(pc.replace_substring_regex(cells, _YEAR_LAST, r"\1 \3 \2"), _PARTS)

    def day(text: str) -> str | None:
        found = dates_by_order(text)
        return found.get(order()) if _is_ambiguous(text) else next(iter(found.values()), None)

    days = each_distinct(parts.field("day"), day)
    clocks = pc.if_else(days.is_valid(), parts.field("clock"), "")
    return pc.binary_join_element_wise(
        days, each_distinct(clocks, lambda text: iso_clock(text, offset_of)), "T"
    )


def is_date(text: str) -> bool:
    parts = re.match(_PARTS, re.sub(_YEAR_LAST, r"\1 \3 \2", text))
    return parts is not None and bool(dates_by_order(parts["day"]))


def iso_clock(text: str, offset_of: Callable[[str], str] = lambda name: "Z") -> str | None:
    """A time of day in ISO 8601, or None if `text` is not one.

    `offset_of` turns a zone's abbreviation into an ISO offset.
    """
    if not text:
        return "00:00:00"
    match = _CLOCK.fullmatch(text.replace("\u202f", " "))
    if match is None:
        return None
    hour, _, minute, second, fraction, am_pm, name, sign, zone_hour, zone_minute = match.groups("")
    if am_pm:
        if int(hour) > 12:
            return None
        hour = str(int(hour) % 12 + 12 * (am_pm in "pP"))
    zone = f"{sign}{zone_hour:0>2}:{zone_minute:0>2}" if sign else name and offset_of(name.upper())
    return f"{hour:0>2}:{minute:0>2}:{second:0>2}.{fraction[:9]:0<6}{zone}"


def dates_by_order(text: str) -> dict[str, str]:
    """Maps each order of day, month and year in which `text` is a valid date to that ISO date."""
    if start := _period_start(text):
        return {"ymd": start}
    text = _WEEKDAY.sub("", text)
    if match := _NUMERIC.fullmatch(text):
        numbers = match[1], match[3], match[4]
        orders = ("ymd",) if len(match[1]) == 4 else ORDERS
    else:
        tokens = _WORD_OR_NUMBER.findall(text.lower())
        if len(tokens) != 3:
            return {}
        first, second, third = (number or month_number(word) for number, word in tokens)
        numbers = first, second, third
        match [bool(word) for _, word in tokens]:
            case [True, False, False]:
                orders = ("mdy",)
            case [False, True, False]:
                orders = ("ymd",) if len(first) == 4 else ("dmy",)
            case _:
                return {}
    found = {order: _iso_date(**dict(zip(order, numbers, strict=True))) for order in orders}
    return {order: day for order, day in found.items() if day}


def settle_order(columns: Iterable[pa.Array]) -> str:
    """Reads on until one order fits more dates than any other. Dotted dates are day first."""
    example, votes = "", dict.fromkeys(ORDERS, 0)
    for cells in columns:
        for text in pc.extract_regex(cells, _PARTS).field("day").unique().to_pylist():
            if _is_ambiguous(text):
                if "." in text:
                    return "dmy"
                example = example or text
                for order in dates_by_order(text):
                    votes[order] += 1
        best, second = sorted(votes.values(), reverse=True)[:2]
        if best > second:
            return max(votes, key=votes.__getitem__)
    flags = " or ".join(f"--date-order {order}" for order in ORDERS if votes[order] == best)
    raise InputError(f"dates such as {quoted(example)} can be read in several orders; give {flags}")


def _period_start(text: str) -> str | None:
    """The first day of a month, a quarter or an ISO week."""
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _PERIODS)), None)
    if match is None:
        return None
    parts = match.groupdict()
    if "week" in parts:
        try:
            return date.fromisocalendar(int(parts["year"]), int(parts["week"]), 1).isoformat()
        except ValueError:
            return None
    month = parts.get("month") or str(3 * int(parts["quarter"]) - 2)
    return _iso_date(parts["year"], month if month.isdigit() else month_number(month.lower()), "1")


def _is_ambiguous(text: str) -> bool:
    """True for a numeric date that does not start with a four-digit year, such as 01/02/2026."""
    match = _NUMERIC.fullmatch(_WEEKDAY.sub("", text))
    return match is not None and len(match[1]) < 4 and bool(dates_by_order(text))


def month_number(word: str) -> str:
    names = enumerate(_MONTHS.split(), 1)
    return next((str(n) for n, name in names if len(word) > 2 and name.startswith(word)), "0")


def _iso_date(y: str, m: str, d: str) -> str | None:
    if len(y) not in (2, 4):
        return None
    century = 0 if len(y) == 4 else 2000 if int(y) < 69 else 1900  # As POSIX has it.
    try:
        return date(century + int(y), int(m), int(d)).isoformat()
    except ValueError:
        return None


def each_distinct(cells: pa.Array, rewrite: Callable[[str], str | None]) -> pa.Array:
    """Applies `rewrite` to a column, calling it once for each distinct cell."""
    coded = cells.dictionary_encode()
    return pa.array(map(rewrite, coded.dictionary.to_pylist()), pa.string()).take(coded.indices)
