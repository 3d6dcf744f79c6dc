"""Which observations a series accepts: the rules on missing values, lateness and wrong clocks."""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, kernel
from floc_stream.detection.method import CLOCK_DOUBTFUL, CLOCK_SET_BACK, CLOCK_STEADY

_LATE = -1

# A record this many typical intervals ahead is believed only once the next one bears it out.
# Otherwise a single wrong timestamp would make every later record late.
LEAP_INTERVALS = 16
# This many late records in a row mean that the clock was set back,
SET_BACK_RUN = 32
# unless they are about to catch up, as a device's buffered readings do.
CATCH_UP_INTERVALS = 200


@kernel
def admit(
    headers: np.ndarray,
    slots: np.ndarray,
    times: np.ndarray,
    values: np.ndarray,
    steps: np.ndarray,
    rows: np.ndarray,
) -> tuple[int, int]:
    """Write a step, and its row in the input, for each accepted observation.

    Returns how many were accepted and how many were late. The rest were missing.
    """
    accepted = late = 0
    for row in range(len(slots)):
        if not math.isfinite(values[row]):
            continue
        header, time = headers[slots[row]], times[row]
        clock, elapsed = _place(header, time)
        if clock == _LATE:
            late += 1
            continue
        step = steps[accepted]
        step.slot, step.index, step.value = slots[row], header.count, values[row]
        step.time, step.elapsed, step.clock = time, elapsed, clock
        rows[accepted] = row
        header.count += 1
        accepted += 1
    return accepted, late


@inlined
def _place(header: Row, time: int) -> tuple[int, int]:
    if header.count == 0:
        header.time = header.stray_time = time
        return CLOCK_STEADY, 0
    elapsed = time - header.time
    if elapsed < 0:
        return _place_late(header, time)
    header.late_run = 0
    bears_out_leap = header.time < header.stray_time <= time
    if 0 < header.interval * LEAP_INTERVALS < elapsed and not bears_out_leap:
        header.stray_time = time
        return CLOCK_DOUBTFUL, 0
    if elapsed > 0:
        weight = 1 / LEAP_INTERVALS if header.interval > 0 else 1.0
        header.interval += weight * (elapsed - header.interval)
    header.time = header.stray_time = time
    return CLOCK_STEADY, elapsed


@inlined
def _place_late(header: Row, time: int) -> tuple[int, int]:
    spacing = time - header.stray_time if header.late_run > 0 else 0
    header.stray_time = time
    header.late_run = min(header.late_run + 1, SET_BACK_RUN)
    if header.late_run < SET_BACK_RUN or spacing <= 0:
        return _LATE, 0
    typical = min(header.interval, LEAP_INTERVALS * spacing) if header.interval > 0 else spacing
    if header.time - time <= CATCH_UP_INTERVALS * typical:
        return _LATE, 0
    header.time, header.late_run, header.interval = time, 0, typical
    return CLOCK_SET_BACK, int(typical * SET_BACK_RUN)


@kernel
def note_applied(
    headers: np.ndarray, notes: np.ndarray, slots: np.ndarray, offsets: np.ndarray, heard: int
) -> None:
    """Record which Kafka records each state now includes."""
    for row in range(len(slots)):
        header, note = headers[slots[row]], notes[slots[row]]
        header.next_offset, header.heard = offsets[row] + 1, heard
        if not note.unsaved:
            note.unsaved, note.unsaved_from = True, offsets[row]
