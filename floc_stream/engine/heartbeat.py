"""A series' heartbeat: how long it may be silent, by the event time of the series around it.

A series is silent once it has sent nothing for far longer than is usual for it, by the shared clock
of `event_time.py`. Its silence then gets a follow-up at each of its `milestones`. Time in a planned
window does not count. Times are microseconds.
"""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, kernel
from floc_stream.detection.method import (
    CLOCK_DOUBTFUL,
    CLOCK_PLANNED,
    CLOCK_SET_BACK,
    CLOCK_STOPPED,
)
from floc_stream.detection.pauses import KEPT_PAUSES, PAUSE, habitual, note_pause, ordinary_pause
from floc_stream.engine.event_time import DAY, advance_shared
from floc_stream.engine.observations import NEVER

HEARTBEAT = np.dtype(
    [
        ("pauses", PAUSE, (KEPT_PAUSES,)),
        ("time", "<i8"),  # The time, index and value of the series' last record.
        ("index", "<i8"),
        ("value", "<f8"),
        ("heard", "<i8"),  # The shared clock at that record.
        ("shift", "<i8"),  # Added to the series' timestamps to put them on the shared clock.
        ("lag", "<i8"),  # How far its records still trail that clock.
        ("allowed", "<i8"),  # The longest silence that raises no event; 0 while it is not known.
        ("interval", "<f4"),  # The mean time between its records.
        ("usual", "<f4"),  # The part of `allowed` that does not depend on the hour.
        ("records", "u1"),  # How many records it has learnt from, up to 255.
        # How many of its current silence's milestones have been told, or SETTLED once all have.
        ("told", "u1"),
    ]
)
SETTLED = 255

RETURN = np.dtype([("row", "i8"), ("now", "i8")])
"""A step that ends a silence, and the shared clock just before it."""

_FEWEST_RECORDS = 20  # A series with fewer records cannot fall silent.
_SHORTEST_SILENCE = 60e6  # A sender may batch its records for this long.
_SILENT_INTERVALS = 10  # A silence lasts at least this many of the series' intervals.
# Records that arrive at random leave uneven gaps. So a series is also allowed _PAUSE_FACTOR times
# its habitual pause, up to _RANDOM_INTERVALS intervals.
_RANDOM_INTERVALS, _PAUSE_FACTOR = 25, 6
_SETTLING_INTERVALS = 720  # A silence of this many intervals, and of a day, is the new normal.


@kernel
def update_heartbeats(
    clock_row: np.ndarray,
    heartbeats: np.ndarray,
    heartbeat_rows: np.ndarray,
    steps: np.ndarray,
    min_ratios: np.ndarray,
    live_from: int,
    returns: np.ndarray,
    before: np.ndarray,
) -> int:
    """Apply each step to its heartbeat and to the clock. Returns how many steps end a silence.

    `heartbeat_rows` has each step's row in `heartbeats`, or -1 if its series has none. For each
    step that ends a silence, a RETURN goes to `returns`, and the heartbeat as it was before that
    step goes to `before`. A silence must last `min_ratios` times the ordinary pause, which is the
    ratio that the step's `min_score` asks for. Steps before `live_from` are being replayed, and
    have advanced the clock already.
    """
    clock, count = clock_row[0], 0
    for row in range(len(steps)):
        if heartbeat_rows[row] < 0:
            continue
        heartbeat, step = heartbeats[heartbeat_rows[row]], steps[row]
        is_silent = heartbeat.told or (row >= live_from and clock.now > _deadline(heartbeat))
        if math.isnan(step.value):  # Its unit has stopped or started, which ends no silence.
            if not is_silent and heartbeat.records:
                _pause(
                    heartbeat, step, step.time + heartbeat.shift + heartbeat.lag, min_ratios[row]
                )
                clock.earliest = min(clock.earliest, _deadline(heartbeat))
            continue
        if is_silent:
            returns[count].row, returns[count].now, before[count] = row, clock.now, heartbeat
            count += 1
        if step.clock == CLOCK_SET_BACK:
            heartbeat.shift = 0
        if row >= live_from:
            heard = advance_shared(clock, heartbeat, step)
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
            heartbeat.value = step.value
            _pause(heartbeat, step, heard, min_ratios[row])
        clock.earliest = min(clock.earliest, _deadline(heartbeat))
    return count


@inlined
def _deadline(heartbeat: Row) -> int:
    return (
        heartbeat.heard + heartbeat.allowed if heartbeat.allowed and not heartbeat.told else NEVER
    )


@inlined
def _pause(heartbeat: Row, step: Row, heard: int, min_ratio: float) -> None:
    """Count any silence from this step on, or not at all while its unit is stopped."""
    heartbeat.time, heartbeat.heard, heartbeat.told, heartbeat.allowed = step.time, heard, 0, 0
    if heartbeat.records >= _FEWEST_RECORDS and step.clock != CLOCK_STOPPED:
        _update_allowed(heartbeat, False, min_ratio)


@inlined
def _learn(heartbeat: Row, step: Row, heard: int, min_ratio: float) -> None:
    """Update a heartbeat's pauses, interval, last record and allowed silence with one step."""
    gap, waited = 1.0 * step.elapsed, 1.0 * (heard - heartbeat.heard)
    if step.time >= heartbeat.time:  # The time for which its unit was stopped is no pause.
        gap = min(gap, 1.0 * (step.time - heartbeat.time))
    if step.clock == CLOCK_DOUBTFUL or waited > 2 * gap + _SHORTEST_SILENCE / 2:
        gap = waited  # Its own time cannot be trusted, or its records come in batches.
    should_refresh = heartbeat.records < _FEWEST_RECORDS or step.index % 256 == 0
    if heartbeat.records and (should_refresh or gap * _PAUSE_FACTOR > heartbeat.usual):
        note_pause(heartbeat.pauses, heartbeat.time, gap)
        should_refresh = True
    if step.elapsed:
        clipped = min(step.elapsed, _SILENT_INTERVALS * heartbeat.interval or math.inf)
        heartbeat.interval += (clipped - heartbeat.interval) / max(min(heartbeat.records, 32), 1)
    heartbeat.records = min(heartbeat.records + (step.elapsed > 0 or not heartbeat.records), 255)
    if step.clock != CLOCK_DOUBTFUL:
        heartbeat.time = step.time
    heartbeat.index, heartbeat.value = step.index, step.value
    heartbeat.heard, heartbeat.told = heard, 0
    if heartbeat.records >= _FEWEST_RECORDS:
        _update_allowed(heartbeat, should_refresh or not heartbeat.allowed, min_ratio)


@inlined
def _update_allowed(heartbeat: Row, should_refresh: bool, min_ratio: float) -> None:
    """Set the allowed silence: `usual`, or longer if earlier pauses at this hour justify it.

    `usual` itself is recomputed only if `should_refresh`.
    """
    if should_refresh:
        uneven = min(
            _PAUSE_FACTOR * habitual(heartbeat.pauses, heartbeat.time),
            _RANDOM_INTERVALS * heartbeat.interval,
        )
        heartbeat.usual = max(_SHORTEST_SILENCE, _SILENT_INTERVALS * heartbeat.interval, uneven)
    longest = 0.0
    for index in range(KEPT_PAUSES):
        longest = max(longest, heartbeat.pauses[index].length)
    from_pauses = 0.0
    if min_ratio * longest > heartbeat.usual:
        from_pauses = min_ratio * ordinary_pause(heartbeat.pauses, heartbeat.time)
    # In whole seconds. Dividing integers is several times quicker than flooring a float's quotient.
    heartbeat.allowed = int(min(max(heartbeat.usual, from_pauses), 1e18)) // 1_000_000 * 1_000_000


def milestones(allowed: int, interval: float) -> list[int]:
    """The lengths at which a silence is told: its event, each doubling, and the new normal.

    `allowed` is without planned time. A series that ordinarily pauses for days gets one doubling,
    so that no silence is the new normal as soon as it is found.
    """
    last, lengths = max(DAY, int(_SETTLING_INTERVALS * interval), 2 * allowed), [allowed]
    while lengths[-1] < last:
        lengths.append(min(2 * lengths[-1], last))
    return lengths


def least_allowed(usual: np.ndarray) -> np.ndarray:
    """The least that `allowed` can be, with no planned time and no precedent at that hour."""
    return usual.astype(float).clip(_SHORTEST_SILENCE, 1e18).astype(np.int64) // 10**6 * 10**6


def deadlines(heartbeats: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """The soonest that the series in these rows reach a milestone, by the shared clock.

    It is NEVER for one that has passed them all, or has no allowed silence yet.
    """
    heard, allowed, told = (heartbeats[name][rows] for name in ("heard", "allowed", "told"))
    due = heard + allowed
    if len(silent := np.flatnonzero(told)):
        usual, interval = (heartbeats[name][rows][silent] for name in ("usual", "interval"))
        doubled = least_allowed(usual) * 2.0 ** told[silent]
        last = np.maximum(_SETTLING_INTERVALS * interval.astype(float), DAY)
        length = np.minimum(doubled, last).clip(max=1e18).astype(np.int64)
        due[silent] = heard[silent] + np.maximum(length, allowed[silent])
    return np.where((allowed > 0) & (told != SETTLED), due, NEVER)
