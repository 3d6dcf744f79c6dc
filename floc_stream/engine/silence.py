"""Series that have stopped reporting, judged by the event time of the series around them.

The series of an engine share one clock, which their own timestamps move. It never leaps: a series
that comes from far ahead, by a wrong clock or after an outage of the whole input, shifts its own
timeline instead. So the clock shows for how long others have been reporting. A series is silent
once that is far longer than its own habit. Time in a planned window does not count.
Times are microseconds.
"""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, kernel, part
from floc_stream.detection.adaptive.judge import score_of
from floc_stream.detection.method import (
    ALARM,
    CLOCK_ALL_PLANNED,
    CLOCK_DOUBTFUL,
    CLOCK_PLANNED,
    CLOCK_SET_BACK,
    NO_INDEX,
)
from floc_stream.detection.pauses import KEPT_PAUSES, PAUSE, habitual, note_pause, ordinary_pause
from floc_stream.engine.observations import LATEST_TIME
from floc_stream.kinds import SILENT

NEVER = 1 << 62

CLOCK = np.dtype(
    [
        ("now", "i8"),
        ("pace", "f8"),  # The interval of the series that a typical record belongs to; 0 at first.
        ("earliest", "i8"),  # No series in memory falls silent before this.
    ]
)

HEARTBEAT = np.dtype(
    [
        ("pauses", PAUSE, (KEPT_PAUSES,)),
        ("time", "<i8"),  # Of the series' last record,
        ("index", "<i8"),
        ("value", "<f8"),
        ("heard", "<i8"),  # and the shared clock then.
        ("shift", "<i8"),  # From the series' timestamps to the shared clock.
        ("lag", "<i8"),  # How far its records still trail that clock.
        ("allowed", "<i8"),  # The longest silence that is no news; 0 while that is not known.
        ("interval", "<f4"),
        ("usual", "<f4"),  # The part of `allowed` that does not depend on the hour.
        ("records", "u1"),
        ("is_told", "?"),
    ]
)

RETURN = np.dtype([("row", "i8"), ("now", "i8")])
"""A step that ends a silence, and the shared clock just before it."""

_FEWEST_RECORDS = 20
_SHORTEST = 60e6  # Senders batch for this long.
_INTERVALS = 10
_RANDOM_INTERVALS, _OVER_RANDOM = 25, 6  # For gaps as uneven as those of chance arrivals.
_LEAP = 4.0  # Paces.


@kernel
def listen(
    clock_row: np.ndarray,
    heartbeats: np.ndarray,
    places: np.ndarray,
    steps: np.ndarray,
    min_ratios: np.ndarray,
    live_from: int,
    returns: np.ndarray,
    before: np.ndarray,
) -> int:
    """Note each step in the heartbeat at its place, if it has one. Returns how many end a silence.

    A RETURN for each goes to `returns`, and their series' heartbeats until then to `before`.
    A silence must be `min_ratios` times the ordinary, as each step's `min_score` asks.
    Steps before `live_from` are being replayed, and have moved the clock already.
    """
    clock, count = clock_row[0], 0
    for row in range(len(steps)):
        if places[row] < 0:
            continue
        heartbeat, step = heartbeats[places[row]], steps[row]
        if heartbeat.is_told or (row >= live_from and clock.now > _deadline(heartbeat)):
            returns[count].row, returns[count].now, before[count] = row, clock.now, heartbeat
            count += 1
        if step.clock == CLOCK_SET_BACK:
            heartbeat.shift = 0
        if row >= live_from:
            heard = _move(clock, heartbeat, step)
        else:
            is_known = heartbeat.records > 0
            heard = (
                min(step.time + heartbeat.shift + heartbeat.lag, clock.now)
                if is_known
                else clock.now
            )
        if step.clock < CLOCK_PLANNED:
            _learn(heartbeat, step, heard, min_ratios[row])
        else:
            heartbeat.time, heartbeat.heard, heartbeat.is_told = step.time, heard, False
        clock.earliest = min(clock.earliest, _deadline(heartbeat))
    return count


@inlined
def _deadline(heartbeat: Row) -> int:
    return (
        heartbeat.heard + heartbeat.allowed
        if heartbeat.allowed and not heartbeat.is_told
        else NEVER
    )


@inlined
def _move(clock: Row, heartbeat: Row, step: Row) -> int:
    if step.clock == CLOCK_DOUBTFUL:
        return clock.now
    if not clock.pace and not heartbeat.records:
        clock.now = clock.now or step.time
    interval = heartbeat.interval or step.elapsed * (step.clock < CLOCK_PLANNED)
    if interval:
        pace = clock.pace or interval
        clock.pace = pace + (min(interval, 2 * pace) - pace) / 8
    ahead = step.time + heartbeat.shift - clock.now
    # A window of every series excuses them all, so the clock may leap over it.
    if ahead > _LEAP * clock.pace and step.clock != CLOCK_ALL_PLANNED:
        heartbeat.shift -= ahead
    else:
        clock.now += max(ahead, 0)
    heartbeat.lag = max(-ahead, 0)
    return clock.now


@inlined
def _learn(heartbeat: Row, step: Row, heard: int, min_ratio: float) -> None:
    gap, waited = 1.0 * step.elapsed, 1.0 * (heard - heartbeat.heard)
    if step.clock == CLOCK_DOUBTFUL or waited > 2 * gap + _SHORTEST / 2:
        gap = waited  # Its own time cannot be trusted, or its records come in batches.
    is_due = heartbeat.records < _FEWEST_RECORDS or step.index % 256 == 0
    if heartbeat.records and (is_due or gap * _OVER_RANDOM > heartbeat.usual):
        note_pause(heartbeat.pauses, heartbeat.time, gap)
        is_due = True
    if step.elapsed:
        own = min(step.elapsed, _INTERVALS * heartbeat.interval or math.inf)
        heartbeat.interval += (own - heartbeat.interval) / max(min(heartbeat.records, 32), 1)
    heartbeat.records = min(heartbeat.records + (step.elapsed > 0 or not heartbeat.records), 255)
    if step.clock != CLOCK_DOUBTFUL:
        heartbeat.time = step.time
    heartbeat.index, heartbeat.value, heartbeat.heard, heartbeat.is_told = (
        step.index,
        step.value,
        heard,
        False,
    )
    if heartbeat.records >= _FEWEST_RECORDS:
        _allow(heartbeat, is_due or not heartbeat.allowed, min_ratio)


@part
def _allow(heartbeat: Row, is_due: bool, min_ratio: float) -> None:
    if is_due:
        uneven = min(
            _OVER_RANDOM * habitual(heartbeat.pauses, heartbeat.time),
            _RANDOM_INTERVALS * heartbeat.interval,
        )
        heartbeat.usual = max(_SHORTEST, _INTERVALS * heartbeat.interval, uneven)
    longest = 0.0
    for place in range(KEPT_PAUSES):
        longest = max(longest, heartbeat.pauses[place].length)
    excuse = 0.0
    if min_ratio * longest > heartbeat.usual:
        excuse = min_ratio * ordinary_pause(heartbeat.pauses, heartbeat.time)
    heartbeat.allowed = int(min(max(heartbeat.usual, excuse) // 1e6 * 1e6, 1e18))


def deadlines(heartbeats: np.ndarray) -> np.ndarray:
    """When each falls silent by the shared clock; NEVER if it has, or cannot yet."""
    is_watched = (heartbeats["allowed"] > 0) & ~heartbeats["is_told"]
    return np.where(is_watched, heartbeats["heard"] + heartbeats["allowed"], NEVER)


def alarm_of(heartbeat: np.void, planned: int = 0, back: np.void | None = None) -> np.ndarray:
    """An array of one ALARM: that the series is silent or, given its STEP, that it is back.

    It depends on the series alone, and not on when the silence was noticed. `planned` is the part
    of what the heartbeat allows that planned windows have added.
    """
    alarms = np.zeros(1, ALARM)
    alarm, time, index = (
        alarms.view(np.recarray)[0],
        int(heartbeat["time"]),
        int(heartbeat["index"]),
    )
    for name in (
        "size",
        "relative_size",
        "score",
        "type_probability",
        "statistic",
        "noise",
        "after_level",
    ):
        alarm[name] = math.nan
    alarm["type"], alarm.direction, alarm.ends_index = SILENT, -1, NO_INDEX
    alarm.time, alarm.index = min(time + int(heartbeat["allowed"]), LATEST_TIME), index
    alarm.onset_time, alarm.onset_index = time, index
    alarm.before_level, alarm.threshold = heartbeat["value"], heartbeat["allowed"] / 1e6
    if back is None:
        ordinary = ordinary_pause(heartbeat["pauses"].view(np.recarray), time)
        # What is allowed was rounded down to a second.
        alarm.score = score_of((int(heartbeat["allowed"]) - planned + 1e6) / max(ordinary, 1.0))
    else:
        alarm.ends_time, alarm.ends_index, alarm.direction = alarm.time, index, 1
        alarm.time = alarm.onset_time = back["time"]
        alarm.index = alarm.onset_index = back["index"]
        alarm.after_level, alarm.statistic = back["value"], max(back["time"] - time, 0) / 1e6
    return alarms
