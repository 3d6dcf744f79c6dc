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
from floc_stream.detection.lulls import KEPT_LULLS, LULL, habitual, note_lull, ordinary_lull
from floc_stream.detection.method import (
    ALARM,
    CLOCK_ALL_PLANNED,
    CLOCK_DOUBTFUL,
    CLOCK_PLANNED,
    CLOCK_SET_BACK,
    NO_INDEX,
)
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

PULSE = np.dtype(
    [
        ("lulls", LULL, (KEPT_LULLS,)),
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
    pulses: np.ndarray,
    places: np.ndarray,
    steps: np.ndarray,
    min_ratios: np.ndarray,
    live_from: int,
    returns: np.ndarray,
    before: np.ndarray,
) -> int:
    """Note each step in the pulse at its place, if it has one. Returns how many end a silence.

    A RETURN for each goes to `returns`, and their series' pulses until then to `before`.
    A silence must be `min_ratios` times the ordinary, as each step's `min_score` asks.
    Steps before `live_from` are being replayed, and have moved the clock already.
    """
    clock, count = clock_row[0], 0
    for row in range(len(steps)):
        if places[row] < 0:
            continue
        pulse, step = pulses[places[row]], steps[row]
        if pulse.is_told or (row >= live_from and clock.now > _deadline(pulse)):
            returns[count].row, returns[count].now, before[count] = row, clock.now, pulse
            count += 1
        if step.clock == CLOCK_SET_BACK:
            pulse.shift = 0
        if row >= live_from:
            heard = _move(clock, pulse, step)
        else:
            is_known = pulse.records > 0
            heard = min(step.time + pulse.shift + pulse.lag, clock.now) if is_known else clock.now
        if step.clock < CLOCK_PLANNED:
            _learn(pulse, step, heard, min_ratios[row])
        else:
            pulse.time, pulse.heard, pulse.is_told = step.time, heard, False
        clock.earliest = min(clock.earliest, _deadline(pulse))
    return count


@inlined
def _deadline(pulse: Row) -> int:
    return pulse.heard + pulse.allowed if pulse.allowed and not pulse.is_told else NEVER


@inlined
def _move(clock: Row, pulse: Row, step: Row) -> int:
    if step.clock == CLOCK_DOUBTFUL:
        return clock.now
    if not clock.pace and not pulse.records:
        clock.now = clock.now or step.time
    interval = pulse.interval or step.elapsed * (step.clock < CLOCK_PLANNED)
    if interval:
        pace = clock.pace or interval
        clock.pace = pace + (min(interval, 2 * pace) - pace) / 8
    ahead = step.time + pulse.shift - clock.now
    # A window of every series excuses them all, so the clock may leap over it.
    if ahead > _LEAP * clock.pace and step.clock != CLOCK_ALL_PLANNED:
        pulse.shift -= ahead
    else:
        clock.now += max(ahead, 0)
    pulse.lag = max(-ahead, 0)
    return clock.now


@inlined
def _learn(pulse: Row, step: Row, heard: int, min_ratio: float) -> None:
    gap, waited = 1.0 * step.elapsed, 1.0 * (heard - pulse.heard)
    if step.clock == CLOCK_DOUBTFUL or waited > 2 * gap + _SHORTEST / 2:
        gap = waited  # Its own time cannot be trusted, or its records come in batches.
    is_due = pulse.records < _FEWEST_RECORDS or step.index % 256 == 0
    if pulse.records and (is_due or gap * _OVER_RANDOM > pulse.usual):
        note_lull(pulse.lulls, pulse.time, gap)
        is_due = True
    if step.elapsed:
        own = min(step.elapsed, _INTERVALS * pulse.interval or math.inf)
        pulse.interval += (own - pulse.interval) / max(min(pulse.records, 32), 1)
    pulse.records = min(pulse.records + (step.elapsed > 0 or not pulse.records), 255)
    if step.clock != CLOCK_DOUBTFUL:
        pulse.time = step.time
    pulse.index, pulse.value, pulse.heard, pulse.is_told = step.index, step.value, heard, False
    if pulse.records >= _FEWEST_RECORDS:
        _allow(pulse, is_due or not pulse.allowed, min_ratio)


@part
def _allow(pulse: Row, is_due: bool, min_ratio: float) -> None:
    if is_due:
        uneven = min(
            _OVER_RANDOM * habitual(pulse.lulls, pulse.time), _RANDOM_INTERVALS * pulse.interval
        )
        pulse.usual = max(_SHORTEST, _INTERVALS * pulse.interval, uneven)
    longest = 0.0
    for place in range(KEPT_LULLS):
        longest = max(longest, pulse.lulls[place].length)
    excuse = 0.0
    if min_ratio * longest > pulse.usual:
        excuse = min_ratio * ordinary_lull(pulse.lulls, pulse.time)
    pulse.allowed = int(min(max(pulse.usual, excuse) // 1e6 * 1e6, 1e18))


def deadlines(pulses: np.ndarray) -> np.ndarray:
    """When each falls silent by the shared clock; NEVER if it has, or cannot yet."""
    is_watched = (pulses["allowed"] > 0) & ~pulses["is_told"]
    return np.where(is_watched, pulses["heard"] + pulses["allowed"], NEVER)


def alarm_of(pulse: np.void, planned: int = 0, back: np.void | None = None) -> np.ndarray:
    """An array of one ALARM: that the series is silent or, given its STEP, that it is back.

    It depends on the series alone, and not on when the silence was noticed. `planned` is the part
    of what the pulse allows that planned windows have added.
    """
    alarms = np.zeros(1, ALARM)
    alarm, time, index = alarms.view(np.recarray)[0], int(pulse["time"]), int(pulse["index"])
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
    alarm.time, alarm.index = min(time + int(pulse["allowed"]), LATEST_TIME), index
    alarm.onset_time, alarm.onset_index = time, index
    alarm.before_level, alarm.threshold = pulse["value"], pulse["allowed"] / 1e6
    if back is None:
        ordinary = ordinary_lull(pulse["lulls"].view(np.recarray), time)
        # What is allowed was rounded down to a second.
        alarm.score = score_of((int(pulse["allowed"]) - planned + 1e6) / max(ordinary, 1.0))
    else:
        alarm.ends_time, alarm.ends_index, alarm.direction = alarm.time, index, 1
        alarm.time = alarm.onset_time = back["time"]
        alarm.index = alarm.onset_index = back["index"]
        alarm.after_level, alarm.statistic = back["value"], max(back["time"] - time, 0) / 1e6
    return alarms
