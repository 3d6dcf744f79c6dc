"""An iCalendar file's events, and the check that they mean certain hours and can be expanded."""

import math
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import Any

import icalendar
import recurring_ical_events

from floc_stream.errors import InputError

_DAY = timedelta(days=1)
_TRIAL = timedelta(weeks=5)
_TRIAL_SECONDS, _TRIAL_SECONDS_A_BYTE = 3.0, 1e-5  # Of CPU time.
_TIME_PROPERTIES = ("DTSTART", "DTEND", "RECURRENCE-ID", "EXDATE", "RDATE")

_parsing = threading.Lock()


class _OutOfTime(BaseException):
    """Not an Exception, which the libraries would catch."""


def occurrences(text: str, since: datetime, until: datetime) -> Iterator[tuple[date, date]]:
    """The start and end of each that overlaps this range, and of a few around it."""
    # An all-day event has no zone, so the library may put it up to a day off.
    for event in _expansion_of(text).between(since - _DAY, until + _DAY):
        if str(event.get("STATUS", "")).upper() != "CANCELLED":
            start, end = event.start, event.end
            # Some programs end a single whole day on that same day.
            yield start, end + _DAY if type(start) is date and end == start else end


def check_calendar(text: str, name: str) -> None:
    """What cannot be expanded must fail now, and not when its time comes."""
    now = datetime.now(UTC)
    try:
        with _cpu_limit(_TRIAL_SECONDS + _TRIAL_SECONDS_A_BYTE * len(text)):
            for event in _parsed(text).walk("VEVENT"):
                if fault := _fault_of(event):
                    raise ValueError(f"the event {_name_of(event)!r} {fault}")
            list(occurrences(text, now, now + _TRIAL))
    except _OutOfTime:
        # A rule that was interrupted keeps its lock.
        _expansion_of.cache_clear()
        _parsed.cache_clear()
        raise InputError(
            f"{name} is no usable iCalendar file: its repeats take too long to follow. One may "
            "never occur, or have begun centuries ago"
        ) from None
    except Exception as error:  # The libraries raise many kinds for a damaged file.
        raise InputError(f"{name} is no usable iCalendar file: {str(error)[:300]}") from None


def _fault_of(event: Any) -> str | None:
    for value in (each for name in _TIME_PROPERTIES for each in _values(event, name)):
        first = getattr(value, "dts", [value])[0].dt
        zone = value.params.get("TZID")
        if zone and isinstance(first, datetime) and not first.tzinfo:
            return f"has the unknown time zone {zone!r}"
    if _wall_time(event.end, event.start) < _wall_time(event.start, event.start):
        return "ends before it starts"
    for rule in _values(event, "RRULE"):
        if min(rule.get("INTERVAL", [1])) < 1:
            return "has an INTERVAL below 1"
        frequency = rule["FREQ"][0].upper()
        hours = len(rule.get("BYHOUR", range(24 if frequency == "HOURLY" else 1)))
        a_day = hours * math.prod(len(rule.get(part, [0])) for part in ("BYMINUTE", "BYSECOND"))
        if a_day > 24 or frequency in ("SECONDLY", "MINUTELY"):
            return "repeats more often than hourly"
    return None


def _wall_time(moment: date, start: date) -> datetime:
    """On the clock of the event's start."""
    if not isinstance(moment, datetime):
        return datetime(moment.year, moment.month, moment.day)
    zone = getattr(start, "tzinfo", None)
    is_elsewhere = zone and moment.tzinfo and moment.tzinfo is not zone
    return (moment.astimezone(zone) if is_elsewhere else moment).replace(tzinfo=None)


def _values(event: Any, name: str) -> list[Any]:
    found = event.get(name, [])
    return found if isinstance(found, list) else [found]


def _name_of(event: Any) -> str:
    return str(event.get("SUMMARY") or event.get("UID", ""))[:80]


@lru_cache(maxsize=64)
def _expansion_of(text: str) -> Any:
    return recurring_ical_events.of(_parsed(text))


@lru_cache(maxsize=64)
def _parsed(text: str) -> Any:
    with _parsing:
        # The library keeps the first definition of each custom zone, for the whole process.
        icalendar.timezone.tzp.use_default()
        calendar = icalendar.Calendar.from_ical(text)
    _separate_copies(calendar.walk("VEVENT"))
    return calendar


def _separate_copies(events: list[Any]) -> None:
    """Of events with one UID, the library keeps one. That is right only for a later SEQUENCE."""
    by_uid = defaultdict(list)
    for event in events:
        if "RECURRENCE-ID" not in event:
            by_uid[str(event.get("UID"))].append(event)
    for uid, versions in by_uid.items():
        latest = max(event.get("SEQUENCE", 0) for event in versions)
        copies = [event for event in versions if event.get("SEQUENCE", 0) == latest]
        for number, event in enumerate(copies[1:]):
            event["UID"] = f"{uid} copy {number}"


@contextmanager
def _cpu_limit(seconds: float) -> Iterator[None]:
    """Raise _OutOfTime in this thread after so long. A signal could stop only the main thread."""
    deadline, earlier, calls = time.thread_time() + seconds, sys.getprofile(), 0

    def at_each_call(*_: object) -> None:
        nonlocal calls
        calls += 1
        if not calls % 10_000 and time.thread_time() > deadline:
            raise _OutOfTime

    sys.setprofile(at_each_call)
    try:
        yield
    finally:
        sys.setprofile(earlier)
