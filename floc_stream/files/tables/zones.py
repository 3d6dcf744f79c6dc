"""The time zones that a file states: after a time, in a header, or in a column of their own."""

import re
import unicodedata
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from floc_stream.errors import InputError
from floc_stream.formats.values import quoted

# Unambiguous abbreviations, by their hours east of UTC. CST, IST, BST and AST each name several
# zones.
_HOURS = {
    0: "Z UTC GMT WET",
    1: "CET MEZ WEST WAT",
    2: "CEST MESZ EET SAST CAT",
    3: "EEST MSK EAT",
    5: "PKT",
    7: "ICT",
    8: "HKT SGT AWST",
    9: "JST KST",
    10: "AEST",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
    -3: "BRT ART",
    -4: "EDT",
    -5: "EST CDT",
    -6: "MDT",
    -7: "MST PDT",
    -8: "PST AKDT",
    -9: "AKST",
    -10: "HST",
}
_OFFSETS = {name: f"{hours:+03}:00" for hours, names in _HOURS.items() for name in names.split()}
_AMBIGUOUS = {"CST", "IST", "BST", "AST", "ADT"}
_SIGN = r"(?P<sign>[+\u2212\u2013-]) ?"
_SIZE = r"(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d)|(?P<fraction>\.\d\d?))?(?![\d.])"
_OFFSET = re.compile(rf"(?i)(?:(?:utc|gmt) ?)?(?:{_SIGN})?{_SIZE}", re.ASCII)
_OFFSET_IN_NAME = re.compile(rf"(?i)(?:(?:utc|gmt) ?|[ (\[](?=.\d\d:\d\d)){_SIGN}{_SIZE}", re.ASCII)
_MINUTES_WEST = re.compile(r"\) ?\((-?\d{1,3})\)$")  # Windows: (Eastern Daylight Time)(240).
_REGION = re.compile(r"Etc/GMT[+-]\d\d?|[A-Z][a-z]+(?:/[A-Z][A-Za-z_-]+){1,2}|US/[A-Z][a-z]+")
_LONG_NAME = re.compile(r"(?:[A-Z][a-z]+ )+(?:Standard|Daylight|Summer) Time")


def offset_of(zone: ZoneInfo, abbreviation: str) -> str:
    """An abbreviation's ISO 8601 offset. If the user's `zone` uses it, that decides its meaning."""
    if offset := _abbreviations(zone).get(abbreviation) or _OFFSETS.get(abbreviation):
        return offset
    raise InputError(f"{abbreviation} does not name one time zone; give it with --timezone")


def is_zone(text: str) -> bool:
    return text in _OFFSETS or text in _AMBIGUOUS or bool(_OFFSET.fullmatch(text) or _region(text))


def zone_of_cell(text: str, user_zone: ZoneInfo) -> tzinfo | None:
    """The zone that a cell names, or None if it names none. An empty cell means `user_zone`."""
    if not text:
        return user_zone
    if text in _OFFSETS or text in _AMBIGUOUS:
        text = offset_of(user_zone, text)
    offset = _OFFSET.fullmatch(text)
    return _fixed(offset) if offset else _region(text)


def zone_in_name(name: str, user_zone: ZoneInfo, is_user_zone_given: bool) -> tzinfo | None:
    """The zone that a column's name states, as in "Date Time, GMT-05:00" or "time_utc"."""
    name = unicodedata.normalize("NFKC", name)
    if region := next(filter(None, map(_region, _REGION.findall(name))), None):
        return region
    if offset := _OFFSET_IN_NAME.search(name):
        return _fixed(offset)
    if (west := _MINUTES_WEST.search(name)) and int(west[1]) % 15 == 0:
        return timezone(timedelta(minutes=-int(west[1])))
    words = re.findall(r"[^\W_]+", re.sub(r"(?i)(utc|gmt)(?![a-z])", " UTC ", name))
    stated = {word for word in words if len(word) > 1 and word.isalpha() and is_zone(word)}
    if re.search(r"(?i)(utc|gmt) ?0?[1-9]\d?\b", name):  # An offset that has lost its sign.
        stated = set(_AMBIGUOUS)
    if not stated and not _LONG_NAME.search(name):
        return None
    # Many write CET for local time all year, summer time included. So if the user's zone uses the
    # abbreviation, that zone is meant, and not a fixed offset.
    if (stated - {"UTC"}) & _abbreviations(user_zone).keys():
        return user_zone
    if len(stated) == 1 and not stated & _AMBIGUOUS:
        return zone_of_cell(stated.pop(), user_zone)
    if is_user_zone_given:
        return user_zone
    raise InputError(f"{quoted(name)} does not name one time zone; give it with --timezone")


def _abbreviations(zone: ZoneInfo) -> dict[str | None, str]:
    """What a zone calls itself in summer and in winter, with the ISO offsets."""
    moments = (datetime(2025, month, 1, tzinfo=zone) for month in (7, 1))
    return {moment.tzname(): moment.isoformat()[-6:] for moment in moments}


def _fixed(offset: re.Match[str]) -> tzinfo:
    hours = int(offset["hours"]) + float(offset["fraction"] or 0)
    size = timedelta(hours=hours, minutes=int(offset["minutes"] or 0))
    return timezone(size if offset["sign"] in ("+", None) else -size)


def _region(text: str) -> ZoneInfo | None:
    try:
        return ZoneInfo(text) if _REGION.fullmatch(text) else None
    except (ZoneInfoNotFoundError, OSError):
        return None
