"""Which observations a series accepts: those that have a value, and are not late or planned."""

import math
from collections.abc import Iterator

import numpy as np

from floc_stream.compiled import Row, inlined, kernel, part
from floc_stream.detection.method import (
    CLOCK_ALL_PLANNED,
    CLOCK_DOUBTFUL,
    CLOCK_PLANNED,
    CLOCK_STEADY,
    STEP,
)
from floc_stream.engine.event_time import CLOCK_LATE, advance_series
from floc_stream.engine.observations import IGNORED, LATE, MISSING, PLANNED, USED, contiguous
from floc_stream.engine.planned.schedule import NO_WINDOWS
from floc_stream.engine.stages import Batch

# Like CLOCK_LATE, these stand in for a CLOCK_* code when an observation is not accepted.
_IN_HISTORY, _PLANNED_AND_DOUBTFUL = -2, -3
_FROM_HISTORY = 0xFFFF  # The `late_run` of a primed series, which no real run reaches.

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
    batch = batch if accepted == size else batch[rows[:accepted]]
    batch.steps = steps[:accepted]
    yield batch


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
            clock, elapsed = advance_series(header, time, 0)
        if clock < 0:
            outcomes[row] = (
                LATE if clock == CLOCK_LATE else IGNORED if clock == _IN_HISTORY else PLANNED
            )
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
    """Like `advance_series`, for a record for which `_is_planned` is true."""
    planned = max(min(time, window.end) - max(header.time, window.start), 0)
    is_after_gap = time - header.time > _GAP_INTERVALS * header.interval
    clock, elapsed = advance_series(header, time, planned * is_after_gap)
    if clock == CLOCK_DOUBTFUL and time < window.end:
        return _PLANNED_AND_DOUBTFUL, 0
    if clock in (CLOCK_LATE, CLOCK_DOUBTFUL):
        return clock, 0
    is_mostly_planned = clock == CLOCK_STEADY and 2 * planned > elapsed
    return CLOCK_ALL_PLANNED if window.is_for_all and is_mostly_planned else CLOCK_PLANNED, elapsed


def mark_as_primed(headers: np.ndarray, slots: np.ndarray) -> None:
    """Have these series pass over the records up to their time, which their history included."""
    headers["late_run"][slots] = _FROM_HISTORY
