"""What the name of a topic's field, or of a file's column, hints about its use."""

import re

from floc_stream.formats.settings import HEADER_PREFIX

MOMENT = {"timestamp", "datetime", "time", "date", "epoch", "ts", "datum", "zeit", "zeitstempel"}
"""Alone, each of these names a time."""
TIME = MOMENT | {"t", "dt", "at", "updated", "when"}
"""Words that hint at a time, alone or in a longer name."""

SERIES = {"series", "sensor", "device", "host", "metric", "tag", "entity", "station", "machine"}
SERIES |= {"meter", "instance", "asset"}
SCOPE = {"site", "plant", "building", "room", "location", "region", "zone", "city", "country"}
SCOPE |= {"line", "rack", "cluster", "node", "server", "hostname", "service", "job", "channel"}
SCOPE |= {"probe", "field", "measurement", "variable", "parameter", "symbol", "ticker"}
"""Where or what a series measures: part of its name, though less surely than SERIES is."""
SOURCE = SERIES | SCOPE | {"name", "topic", "subject", "source"}

ID = {"id", "key", "serial", "uuid", "mac", "eui"}
BOOKKEEPING = {"seq", "sequence", "offset", "version", "index", "partition"}
ONE_OFF = {"event", "message", "msg", "trace", "span", "request", "correlation", "reading"}
"""An id with one of these words, such as trace_id, identifies a record and not a series."""
PASSING = {"thread", "session", "request", "trace", "span", "transaction", "correlation"}
"""What one of these names may only have made the row, as a load test's thread does."""

_MOMENT, _TIME, _SERIES, _SCOPE = ("|".join(sorted(each)) for each in (MOMENT, TIME, SERIES, SCOPE))

# These match a name as `words` writes it.
TIME_NAME = re.compile(
    rf"((event|unix|epoch|utc|local) ?)?(time stamp|date time|{_MOMENT})"
    r"( (utc|unix|epoch|s|sec|seconds|ms|millis|us|ns))?"
)
CALENDAR_NAME = re.compile(r"\b(date|datum|day|month|year|yr|jahr|period|y{2,4}mm\w*)\b")
TIME_WORD = re.compile(rf"{CALENDAR_NAME.pattern}|\b({TIME_NAME.pattern}|{_TIME})\b")
CLOCK_NAME = re.compile(r"(time|zeit|uhrzeit|hour|heure|hora|tid|hhmm(ss)?)( (utc|local|of day))?")
DATE_PARTS = ("year", "month", "day", "hour", "minute", "second")
KEY_NAME = re.compile(rf"(key|{_SERIES})( ?(id|name|key))?|id|name")
SCOPE_NAME = re.compile(rf"({_SCOPE})( ?(id|name|code))?")
VALUE_NAME = re.compile(r"value|val|reading|wert")
INDEX_NAME = re.compile(r"|unnamed \d+|index|index level \d+|row|no|nr|record|rownames")
CODE_NAME = re.compile(r"(.* )?(id|no|nr|number|seq|sequence|serial|code|cd)")
ZONE_NAME = re.compile(r"(.* )?(tz|time ?zone|zeitzone|(utc|gmt) offset)( .*)?")
REMARK_NAME = re.compile(
    r"(unit|note|comment|remark|description|message)s?|uom|.*\b(flags?|status|quality|qc)"
)


def words(name: str) -> str:
    """A name in lower case, with single spaces for its punctuation and underscores."""
    return " ".join(re.findall(r"[^\W_]+", name.casefold()))


def last_words(path: str) -> set[str]:
    """The lower-case words of a path's last name, or of its last two for one such as device.id."""
    names = path.removeprefix(HEADER_PREFIX).split(".")
    last = ".".join(names[-2:]) if names[-1].lower() in ID else names[-1]
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", last)} or {last}


def may_name_series(path: str) -> bool:
    return bool(last_words(path) & (SOURCE | ID)) and not last_words(path) & ONE_OFF
