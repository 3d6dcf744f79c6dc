"""Tracks how far a partition has come in event time: the watermark that closes its windows.

One wrong timestamp must not close them all, so a leap ahead is trusted only if Kafka's own
timestamp agrees, or once the records that follow have stayed ahead for as long as the lateness.
Times are microseconds.
"""

import numpy as np

from floc_stream.compiled import kernel

NEVER = -(1 << 62)

PROGRESS = np.dtype(
    [
        ("time", "i8"),
        ("first", "i8"),  # The first time that was trusted.
        ("leap_low", "i8"),  # The range of times in the current run of records that leapt ahead.
        ("leap_high", "i8"),
        ("live_at", "i8"),  # The latest record's Kafka timestamp, if its own time agrees with that.
    ]
)


def new_progress() -> np.ndarray:
    return np.array([(NEVER,) * len(PROGRESS.names or ())], PROGRESS)


@kernel
def advance(
    progress_row: np.ndarray,
    times: np.ndarray,
    stamps: np.ndarray,
    now: int,
    lateness: int,
    reached: np.ndarray,
) -> None:
    """Write into `reached` how far the partition had come with each observation."""
    progress = progress_row[0]
    for row in range(len(times)):
        time = times[row]
        is_live = abs(time - stamps[row]) <= lateness and stamps[row] <= now + lateness
        if is_live or time <= progress.time + lateness:
            progress.time, progress.leap_low = max(progress.time, time), NEVER
        elif progress.leap_low == NEVER:
            progress.leap_low = progress.leap_high = time
        else:
            progress.leap_low = min(progress.leap_low, time)
            progress.leap_high = max(progress.leap_high, time)
            span = progress.leap_high - progress.leap_low
            if span >= lateness:
                if progress.first == NEVER:
                    progress.first = progress.leap_low
                # The latest of them may be a leap of its own.
                progress.time = progress.leap_high if span <= 2 * lateness else progress.leap_low
                progress.leap_high = time
                progress.leap_low = time if time > progress.time + lateness else NEVER
        if progress.first == NEVER:
            progress.first = progress.time
        # A late record does not show whether the partition is live.
        if time >= progress.time - lateness:
            progress.live_at = stamps[row] if is_live else NEVER
        reached[row] = progress.time
