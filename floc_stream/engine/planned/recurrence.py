"""When a planned window recurs: by a cron expression, or by an iCalendar file's events.

Times are microseconds since the epoch, and a span is the half-open range [start, end).
"""

from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from dateutil.tz import resolve_imaginary

from floc_stream.engine.events import EPOCH
from floc_stream.engine.planned.calendars import occurrences
from floc_stream.errors import InputError

Span = tuple[int, int]

# Nothing recurs outside these years. Otherwise a wrong timestamp could ask for millions of repeats.
_FIRST, _LAST = 0, (datetime(2200, 1, 1, tzinfo=UTC) - EPOCH) // timedelta.resolution


def microseconds_of(moment: date, zone: ZoneInfo) -> int:
    return span_of(moment, moment, zone)[0]


def span_of(start: date, end: date, zone: ZoneInfo) -> Span:
    """A date stands for its midnight, and a time with no zone is in `zone`.

    A span that starts in an hour which the clocks skip moves on by that hour, and keeps its length.
    """
    first, last = _zoned(start, zone), _zoned(end, zone)
    if first.tzinfo is last.tzinfo and isinstance(start, datetime):
        last += resolve_imaginary(first) - first
    begins, ends = (
        (resolve_imaginary(each) - EPOCH) // timedelta.resolution for each in (first, last)
    )
    return begins, ends


def _zoned(moment: date, zone: ZoneInfo) -> datetime:
    full = moment if isinstance(moment, datetime) else datetime.combine(moment, time())
    return full if full.tzinfo else full.replace(tzinfo=zone)


def spans_of(
    cron: str | None, length: int, calendar: str | None, zone: ZoneInfo, start: int, end: int
) -> Iterator[Span]:
    """The occurrences that overlap this range, and perhaps a few around it."""
    if end > _FIRST and start < _LAST:
        since, until = (EPOCH + timedelta(microseconds=each) for each in (start, end))
        if cron:
            yield from _cron_spans(cron, length, since.astimezone(zone), end, zone)
        else:
            yield from (span_of(*each, zone) for each in occurrences(calendar or "", since, until))


def check_cron(expression: str) -> None:
    if len(expression.split()) != 5:
        raise InputError(
            'cron should have five fields, from the minute to the weekday, such as "0 2 * * sun"'
        )
    try:
        CronSim(expression, EPOCH)
    except CronSimError as error:
        raise InputError(f"cron {expression!r} cannot be used: {str(error).lower()}") from None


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
