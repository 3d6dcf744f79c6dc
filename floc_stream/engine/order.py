"""Which observations a series accepts: the rules on missing values, lateness and wrong clocks."""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, kernel, part
from floc_stream.detection.method import (
    CLOCK_ALL_PLANNED,
    CLOCK_DOUBTFUL,
    CLOCK_PLANNED,
    CLOCK_SET_BACK,
    CLOCK_STEADY,
)
from floc_stream.engine.counts import IGNORED, LATE, MISSING, PLANNED, USED
from floc_stream.engine.state import FROM_HISTORY

# In place of a clock, for an observation that gives no step.
_LATE, _IN_HISTORY, _PLANNED_AND_DOUBTFUL = -1, -2, -3

# A record this many typical intervals ahead is believed only once the next one bears it out.
# Otherwise a single wrong timestamp would make every later record late.
LEAP_INTERVALS = 16
# This many late records in a row mean that the clock was set back,
SET_BACK_RUN = 32
# unless they are about to catch up, as a device's buffered readings do.
CATCH_UP_INTERVALS = 200
_GAP_INTERVALS = 1.5  # A longer wait means that a record is missing.


@kernel
def admit(
    headers: np.ndarray,
    slots: np.ndarray,
    times: np.ndarray,
    values: np.ndarray,
    windows: np.ndarray,
    steps: np.ndarray,
    rows: np.ndarray,
    outcomes: np.ndarray,
) -> int:
    """Write each observation's outcome, and a step with its row for each that is accepted.

    `windows` has each one's LATEST_WINDOW, or is empty. Returns the number of steps.
    """
    accepted = 0
    for row in range(len(slots)):
        if not math.isfinite(values[row]):
            outcomes[row] = MISSING
            continue
        header, time = headers[slots[row]], times[row]
        if header.late_run == FROM_HISTORY and time <= header.time:
            clock, elapsed = _IN_HISTORY, 0
        elif len(windows) and _is_planned(header, time, windows[row]):
            clock, elapsed = _place_planned(header, time, windows[row])
        else:
            clock, elapsed = _place(header, time, 0)
        if clock < 0:
            outcomes[row] = LATE if clock == _LATE else IGNORED if clock == _IN_HISTORY else PLANNED
            continue
        step = steps[accepted]
        step.slot, step.index, step.value = slots[row], header.count, values[row]
        step.time, step.elapsed, step.clock = time, elapsed, clock
        rows[accepted], outcomes[row] = row, USED if clock < CLOCK_PLANNED else PLANNED
        header.count += clock < CLOCK_PLANNED
        accepted += 1
    return accepted


@inlined
def _is_planned(header: Row, time: int, window: Row) -> bool:
    """True inside a window, and for the first record after a gap that overlaps one."""
    is_after_gap = header.count > 0 and 0 < _GAP_INTERVALS * header.interval < time - header.time
    return time < window.end or (is_after_gap and header.time < window.end)


@part
def _place_planned(header: Row, time: int, window: Row) -> tuple[int, int]:
    planned = max(min(time, window.end) - max(header.time, window.start), 0)
    is_after_gap = time - header.time > _GAP_INTERVALS * header.interval
    clock, elapsed = _place(header, time, planned * is_after_gap)
    if clock == CLOCK_DOUBTFUL and time < window.end:
        return _PLANNED_AND_DOUBTFUL, 0
    if clock in (_LATE, CLOCK_DOUBTFUL):
        return clock, 0
    is_mostly_planned = clock == CLOCK_STEADY and 2 * planned > elapsed
    return CLOCK_ALL_PLANNED if window.is_for_all and is_mostly_planned else CLOCK_PLANNED, elapsed


@inlined
def _place(header: Row, time: int, planned: int) -> tuple[int, int]:
    """Returns a step's clock and elapsed time. A window explains `planned` of the latter."""
    if header.count == 0:
        header.time = header.stray_time = time
        return CLOCK_STEADY, 0
    elapsed = time - header.time
    if elapsed < 0:
        return _place_late(header, time)
    header.late_run = 0
    unexplained = elapsed - planned
    bears_out_leap = header.time < header.stray_time <= time
    if 0 < header.interval * LEAP_INTERVALS < unexplained and not bears_out_leap:
        header.stray_time = time
        return CLOCK_DOUBTFUL, 0
    if unexplained > 0:
        weight = 1 / LEAP_INTERVALS if header.interval > 0 else 1.0
        header.interval += weight * (unexplained - header.interval)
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
