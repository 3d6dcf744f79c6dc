"""When a planned window recurs: by a cron expression, or by an iCalendar file's events.

Times are microseconds since the epoch, and a span is the half-open range [start, end).
"""

from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import icalendar
import recurring_ical_events
from cronsim import CronSim, CronSimError

from floc_stream.engine.events import EPOCH
from floc_stream.errors import InputError

Span = tuple[int, int]

# Nothing recurs outside these years. Otherwise a wrong timestamp could ask for millions of repeats.
_FIRST, _LAST = 0, (datetime(2200, 1, 1, tzinfo=UTC) - EPOCH) // timedelta.resolution
_DAY = timedelta(days=1)


def microseconds_of(moment: date, zone: ZoneInfo) -> int:
    """A date stands for its midnight, and a time with no zone is in `zone`."""
    full = moment if isinstance(moment, datetime) else datetime.combine(moment, time())
    return ((full if full.tzinfo else full.replace(tzinfo=zone)) - EPOCH) // timedelta.resolution


def spans_of(
    cron: str | None, length: int, calendar: str | None, zone: ZoneInfo, start: int, end: int
) -> Iterator[Span]:
    """The occurrences that overlap this range, and perhaps a few around it."""
    if end > _FIRST and start < _LAST:
        since, until = (EPOCH + timedelta(microseconds=each) for each in (start, end))
        if cron:
            yield from _cron_spans(cron, length, since.astimezone(zone), end, zone)
        else:
            yield from _calendar_spans(calendar or "", since, until, zone)


def check_cron(expression: str) -> None:
    if len(expression.split()) != 5:
        raise InputError(
            'cron should have five fields, from the minute to the weekday, such as "0 2 * * sun"'
        )
    try:
        CronSim(expression, EPOCH)
    except CronSimError as error:
        raise InputError(f"cron {expression!r} cannot be used: {str(error).lower()}") from None


def check_calendar(text: str, name: str) -> None:
    try:
        events: list[Any] = icalendar.Calendar.from_ical(text).walk("VEVENT")
        frequencies = {each for event in events for each in _frequencies(event)}
        if frequencies & {"SECONDLY", "MINUTELY"}:
            raise ValueError("an event repeats more often than hourly")
        # An event that cannot be expanded must fail now, and not when its time comes.
        if any(event.start is None or event.end is None for event in events):
            raise ValueError("an event has no time")
        _events_of(text).between(EPOCH, EPOCH + _DAY)
    except Exception as error:  # The libraries raise many kinds for a damaged file.
        raise InputError(f"{name} is no usable iCalendar file: {str(error)[:200]}") from None


def _frequencies(event: Any) -> list[str]:
    rules = event.get("RRULE", [])
    return [rule["FREQ"][0].upper() for rule in (rules if isinstance(rules, list) else [rules])]


def _cron_spans(
    expression: str, length: int, since: datetime, end: int, zone: ZoneInfo
) -> Iterator[Span]:
    # All occurrences are equally long, so of those that began before `since` only the last matters.
    if earlier := next(CronSim(expression, since + timedelta(seconds=1), reverse=True), None):
        yield (start := microseconds_of(earlier, zone)), start + length
    for moment in CronSim(expression, since):
        if (start := microseconds_of(moment, zone)) >= end:
            return
        yield start, start + length


def _calendar_spans(text: str, since: datetime, until: datetime, zone: ZoneInfo) -> Iterator[Span]:
    # An all-day event has no zone, so the library may put it up to a day off.
    for event in _events_of(text).between(since - _DAY, until + _DAY):
        if str(event.get("STATUS", "")).upper() != "CANCELLED":
            yield microseconds_of(event.start, zone), microseconds_of(event.end, zone)


@lru_cache(maxsize=64)
def _events_of(text: str) -> Any:
    return recurring_ical_events.of(icalendar.Calendar.from_ical(text))
