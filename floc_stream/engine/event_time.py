"""Event time, and when a timestamp is believed. Times are microseconds since the epoch.

Any device's clock may be wrong, so three rules hold wherever the present is taken from timestamps:

1. Time only moves forward, and what lies behind it is late.
2. A leap ahead is believed only if something else confirms it: Kafka's timestamp for the same
   record, or the records that follow. So one wrong timestamp moves nothing.
3. A time that was believed and proves wrong is given up. So a wrong clock does no lasting harm.

Three clocks follow these rules. Each measures a leap by what is usual at its own scale.

- A series' clock (`advance_series`) decides which of its records are late.
- The shared clock of a partition's series (`advance_shared`) measures their silences.
- A partition's watermark (`advance_watermark`) closes windows.
"""

import numpy as np

from floc_stream.compiled import Row, inlined, kernel
from floc_stream.detection.method import (
    CLOCK_ALL_PLANNED,
    CLOCK_DOUBTFUL,
    CLOCK_PLANNED,
    CLOCK_SET_BACK,
    CLOCK_STEADY,
)
from floc_stream.engine.observations import LONG_AGO, NEVER

CLOCK_LATE = -1  # Stands in for a step's CLOCK_* code: a late record gives no step.

_LEAP_INTERVALS = 16  # A record that is more of its series' typical intervals ahead is a leap.
# This many late records in a row mean that a series' clock was set back,
_SET_BACK_RUN = 32
# unless they are about to catch up, as a device's buffered readings do.
_CATCH_UP_INTERVALS = 200

_LEAP_PACES = 4.0  # A record that is more paces ahead of the shared clock is a leap.

DAY = 86_400 * 10**6
"""No record is written so long before it happens, even if its time zone is misread."""
# The same where Kafka's timestamps cannot tell: there are none, or every record is far ahead.
_YEAR = 366 * DAY
# Less than any error of a time zone. It is also how long a partition that agreed with Kafka's
# timestamps is expected to do so again.
_QUARTER_HOUR = 900 * 10**6

SHARED_CLOCK = np.dtype(
    [
        ("now", "i8"),
        ("pace", "f8"),  # The interval of the series that a typical record belongs to; 0 at first.
        ("earliest", "i8"),  # No series in memory reaches a milestone of silence before this.
    ]
)

WATERMARK = np.dtype(
    [
        ("time", "i8"),
        ("first", "i8"),  # The first time that was believed.
        ("leap_low", "i8"),  # The range of times in the current run of records that leapt ahead.
        ("leap_high", "i8"),
        ("live_at", "i8"),  # The latest record's Kafka timestamp, if its own time agrees with that.
    ]
)
"""A field that has no value yet is LONG_AGO."""


@inlined
def advance_series(header: Row, time: int, planned: int) -> tuple[int, int]:
    """Update the times in a series' header, and return the step's CLOCK_* code and elapsed time.

    `planned` is the part of the elapsed time that a planned window explains.
    """
    if header.count == 0:
        header.time = header.stray_time = time
        return CLOCK_STEADY, 0
    elapsed = time - header.time
    if elapsed < 0:
        return _classify_late(header, time)
    header.late_run = 0
    unexplained = elapsed - planned
    confirms_leap = header.time < header.stray_time <= time
    if 0 < header.interval * _LEAP_INTERVALS < unexplained and not confirms_leap:
        header.stray_time = time
        return CLOCK_DOUBTFUL, 0
    if unexplained > 0:
        weight = 1 / _LEAP_INTERVALS if header.interval > 0 else 1.0
        header.interval += weight * (unexplained - header.interval)
    header.time = header.stray_time = time
    return CLOCK_STEADY, elapsed


@inlined
def _classify_late(header: Row, time: int) -> tuple[int, int]:
    """Reject a record as late, unless a run of late ones shows that the clock was set back."""
    spacing = time - header.stray_time if header.late_run > 0 else 0
    header.stray_time = time
    header.late_run = min(header.late_run + 1, _SET_BACK_RUN)
    if header.late_run < _SET_BACK_RUN or spacing <= 0:
        return CLOCK_LATE, 0
    typical = min(header.interval, _LEAP_INTERVALS * spacing) if header.interval > 0 else spacing
    if header.time - time <= _CATCH_UP_INTERVALS * typical:
        return CLOCK_LATE, 0
    header.time, header.late_run, header.interval = time, 0, typical
    return CLOCK_SET_BACK, int(typical * _SET_BACK_RUN)


@inlined
def advance_shared(clock: Row, heartbeat: Row, step: Row) -> int:
    """Advance a SHARED_CLOCK to a step, and return its time.

    This clock never leaps. If a series' time is far ahead, because its clock is wrong or the whole
    input had an outage, the series' heartbeat gets a `shift` from the clock instead. So the clock
    shows for how long other series have been reporting.
    """
    if step.clock == CLOCK_DOUBTFUL:
        return clock.now
    if not clock.pace and not heartbeat.records:
        clock.now = clock.now or step.time
    interval = heartbeat.interval or step.elapsed * (step.clock < CLOCK_PLANNED)
    if interval:
        pace = clock.pace or interval
        clock.pace = pace + (min(interval, 2 * pace) - pace) / 8
    ahead = step.time + heartbeat.shift - clock.now
    # The clock may leap over a planned window that covers every series, as none falls silent in it.
    if ahead > _LEAP_PACES * clock.pace and step.clock != CLOCK_ALL_PLANNED:
        heartbeat.shift -= ahead
    else:
        clock.now += max(ahead, 0)
    heartbeat.lag = max(-ahead, 0)
    return clock.now


@inlined
def _is_impossible(time: int, believed: int, written_at: int, margin: int) -> bool:
    """Whether a time is over `margin` ahead of both what is believed and its record's writing."""
    return believed != LONG_AGO and time > max(believed, written_at) + margin


@kernel
def advance_watermark(
    watermarks: np.ndarray,
    times: np.ndarray,
    stamps: np.ndarray,
    now: int,
    lateness: int,
    reached: np.ndarray,
) -> bool:
    """Apply records to an array of one WATERMARK. Returns whether it was given up and begun anew.

    `stamps` are Kafka's timestamps, and negative where there is none. `reached` gets the watermark
    at each record, or NEVER for one whose time is impossible, so that it is late for any window.
    """
    mark, was_given_up = watermarks[0], False
    for row in range(len(times)):
        time, stamp = times[row], stamps[row]
        # A producer sets the stamp, perhaps by the same wrong clock.
        written_at = now if stamp < 0 else min(stamp, now)
        if stamp >= 0 and time <= written_at + lateness and mark.time > now + DAY:
            mark.time = mark.first = mark.leap_low = mark.live_at = LONG_AGO
            was_given_up = True
        can_kafka_tell = stamp >= 0 and mark.time <= written_at + DAY
        if _is_impossible(time, mark.time, written_at, DAY if can_kafka_tell else _YEAR):
            reached[row] = NEVER
            continue
        was_just_live = written_at < mark.live_at + _QUARTER_HOUR
        if not (was_just_live and _is_impossible(time, mark.time, written_at, _QUARTER_HOUR)):
            is_live = stamp >= 0 and abs(time - stamp) <= lateness and stamp <= now + lateness
            _follow(mark, time, is_live, lateness)
            # A late record does not show whether the partition is live.
            if time >= mark.time - lateness:
                mark.live_at = stamp if is_live else LONG_AGO
        reached[row] = mark.time
    return was_given_up


@inlined
def _follow(mark: Row, time: int, is_live: bool, lateness: int) -> None:
    """Move a watermark to a time, if Kafka confirms it or records stay there for the lateness."""
    if is_live or time <= mark.time + lateness:
        mark.time, mark.leap_low = max(mark.time, time), LONG_AGO
    elif mark.leap_low == LONG_AGO:
        mark.leap_low = mark.leap_high = time
    else:
        mark.leap_low, mark.leap_high = min(mark.leap_low, time), max(mark.leap_high, time)
        span = mark.leap_high - mark.leap_low
        if span >= lateness:
            if mark.first == LONG_AGO:
                mark.first = mark.leap_low
            # The latest of them may be a leap of its own.
            mark.time = mark.leap_high if span <= 2 * lateness else mark.leap_low
            mark.leap_high = time
            mark.leap_low = time if time > mark.time + lateness else LONG_AGO
    if mark.first == LONG_AGO:
        mark.first = mark.time


def believed_times(times: np.ndarray) -> np.ndarray:
    """Rules 1 and 2 for times that are all known at once: their running maximum.

    A median of three comes first, so that one wrong timestamp does not raise all later ones.
    """
    if len(times) >= 3:
        inner = np.sort([times[:-2], times[1:-1], times[2:]], axis=0)[1]
        times = np.concatenate([[min(times[0], inner[0])], inner, times[-1:]])
    return np.maximum.accumulate(times)
