"""What the checks for spikes, changed noise and stuck values share: writing their alarms."""

import math

from floc_stream.compiled import Row, part
from floc_stream.detection.adaptive.numeric import LARGEST_SINGLE
from floc_stream.detection.method import NO_INDEX


@part
def describe(alarm: Row, kind: int, size: float, level: float, noise: float, step: Row) -> None:
    """Fill in an alarm that begins at this record, and moves the series by `size` from `level`."""
    alarm["type"], alarm["size"], alarm.direction = kind, size, 1 if size > 0 else -1
    alarm.time = alarm.onset_time = step.time
    alarm.index = alarm.onset_index = step.index
    alarm.before_level, alarm.after_level, alarm.noise = level, level + size, noise
    alarm.before_slope = alarm.after_slope = 0.0
    alarm.relative_size = size / abs(level)
    alarm.score = alarm.type_probability = alarm.statistic = alarm.threshold = math.nan
    alarm.ends_index, alarm.follows_spike = NO_INDEX, 0


@part
def begin(event: Row, size: float, step: Row) -> None:
    """Keep an OPEN_EVENT, so that its ending can name it."""
    kept = math.copysign(min(max(abs(size), 1e-37), LARGEST_SINGLE), size)
    event.time, event.index, event["size"] = step.time, step.index, kept


@part
def end(event: Row, alarm: Row) -> None:
    """Make `alarm` the ending of an OPEN_EVENT, and close that event."""
    alarm.ends_time, alarm.ends_index, alarm.score = event.time, event.index, math.nan
    alarm.direction = -1 if event["size"] > 0 else 1
    event["size"] = 0.0
