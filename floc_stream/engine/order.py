"""Which observations a series accepts: the rules on missing values, lateness and wrong clocks."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from floc_stream.compiled import Row, inlined, kernel, part
from floc_stream.detection.method import (
    CLOCK_ALL_PLANNED,
    CLOCK_DOUBTFUL,
    CLOCK_PLANNED,
    CLOCK_SET_BACK,
    CLOCK_STEADY,
    STEP,
)
from floc_stream.engine.observations import IGNORED, LATE, MISSING, PLANNED, USED, contiguous
from floc_stream.engine.planned.schedule import NO_WINDOWS
from floc_stream.engine.stages import Batch

# These stand in for a CLOCK_* code when an observation is not accepted.
_LATE, _IN_HISTORY, _PLANNED_AND_DOUBTFUL = -1, -2, -3
_FROM_HISTORY = 0xFFFF  # The `late_run` of a primed series, which no real run reaches.

# A record this many typical intervals ahead is trusted only once the next one confirms it.
# Otherwise a single wrong timestamp would make every later record late.
LEAP_INTERVALS = 16
# This many late records in a row mean that the clock was set back,
SET_BACK_RUN = 32
# unless they are about to catch up, as a device's buffered readings do.
CATCH_UP_INTERVALS = 200
_GAP_INTERVALS = 1.5  # A longer wait means that a record is missing.


def admit(batch: Batch) -> Iterator[Batch]:
    """The stage that drops missing and late observations, and makes a STEP of each other one."""
    observations, counts, size = batch.observations, batch.counts, len(batch)
    steps, rows, outcomes = np.empty(size, STEP), np.empty(size, np.int64), np.empty(size, np.uint8)
    times, values = contiguous(observations.times), contiguous(observations.values)
    windows = NO_WINDOWS if batch.windows is None else batch.windows
    accepted = _admit(
        batch.table.headers, batch.slots, times, values, windows, steps, rows, outcomes
    )
    if accepted == size and batch.windows is None:
        counts.used += accepted
    else:
        counts.add(observations, outcomes)
    yield replace(batch if accepted == size else batch[rows[:accepted]], steps=steps[:accepted])


@kernel
def _admit(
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

    `windows` has each observation's LATEST_WINDOW, or is empty. Returns the number of steps.
    """
    accepted = 0
    for row in range(len(slots)):
        if not math.isfinite(values[row]):
            outcomes[row] = MISSING
            continue
        header, time = headers[slots[row]], times[row]
        if header.late_run == _FROM_HISTORY and time <= header.time:
            clock, elapsed = _IN_HISTORY, 0
        elif len(windows) and _is_planned(header, time, windows[row]):
            clock, elapsed = _classify_planned(header, time, windows[row])
        else:
            clock, elapsed = _classify_time(header, time, 0)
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
def _classify_planned(header: Row, time: int, window: Row) -> tuple[int, int]:
    """Like `_classify_time`, for a record for which `_is_planned` is true."""
    planned = max(min(time, window.end) - max(header.time, window.start), 0)
    is_after_gap = time - header.time > _GAP_INTERVALS * header.interval
    clock, elapsed = _classify_time(header, time, planned * is_after_gap)
    if clock == CLOCK_DOUBTFUL and time < window.end:
        return _PLANNED_AND_DOUBTFUL, 0
    if clock in (_LATE, CLOCK_DOUBTFUL):
        return clock, 0
    is_mostly_planned = clock == CLOCK_STEADY and 2 * planned > elapsed
    return CLOCK_ALL_PLANNED if window.is_for_all and is_mostly_planned else CLOCK_PLANNED, elapsed


@inlined
def _classify_time(header: Row, time: int, planned: int) -> tuple[int, int]:
    """Update the header's times, and return the step's CLOCK_* code and elapsed time.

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
    if 0 < header.interval * LEAP_INTERVALS < unexplained and not confirms_leap:
        header.stray_time = time
        return CLOCK_DOUBTFUL, 0
    if unexplained > 0:
        weight = 1 / LEAP_INTERVALS if header.interval > 0 else 1.0
        header.interval += weight * (unexplained - header.interval)
    header.time = header.stray_time = time
    return CLOCK_STEADY, elapsed


@inlined
def _classify_late(header: Row, time: int) -> tuple[int, int]:
    """Reject a record as late, unless a run of late ones shows that the clock was set back."""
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


def mark_as_primed(headers: np.ndarray, slots: np.ndarray) -> None:
    """Have these series pass over the records up to their time, which their history included."""
    headers["late_run"][slots] = _FROM_HISTORY
