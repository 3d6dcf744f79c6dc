"""What the signs share: the record as they see it, their precedents, and their alarms."""

import math
from typing import NamedTuple

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.method import NO_INDEX

_DAYS_TO_GROW_UP, _RECORDS_TO_GROW_UP = 3 * 86400e6, 1500


class Sample(NamedTuple):
    reading: float
    residual: float
    """From the cycle and the baseline."""
    cyclic: float
    slope: float
    """The baseline's, in units a second."""
    resolution: float
    is_trusted: bool
    """False while the baseline rests on so few records that the residual may be its own error."""
    may_tell: bool
    """False during a warm-up, when the signs only learn."""


@inlined
def youth(signs: Row, clock: int) -> float:
    """From 1, falling to 0 once a series has had the time or the records to show its habits."""
    days, records = (
        (clock - signs.first_clock) / _DAYS_TO_GROW_UP,
        signs.count / _RECORDS_TO_GROW_UP,
    )
    return max(1 - max(days, records), 0.0)


@inlined
def rank(largest: np.ndarray, count: int, size: float) -> None:
    """Put `size` among the first `count`, which are sorted with the largest first."""
    for place in range(count):
        known = largest[place]
        largest[place], size = max(known, size), min(known, size)


@part
def describe(alarm: Row, kind: int, size: float, level: float, noise: float, step: Row) -> None:
    """An alarm that begins at this record, and moves the series by `size` from `level`."""
    alarm["type"], alarm["size"], alarm.direction = kind, size, 1 if size > 0 else -1
    alarm.time = alarm.onset_time = step.time
    alarm.index = alarm.onset_index = step.index
    alarm.before_level, alarm.after_level, alarm.noise = level, level + size, noise
    alarm.before_slope = alarm.after_slope = 0.0
    alarm.relative_size = size / abs(level)
    alarm.type_probability = alarm.statistic = alarm.threshold = math.nan
    alarm.ends_index, alarm.follows_spike = NO_INDEX, 0


@part
def begin(condition: Row, size: float, step: Row) -> None:
    condition.time, condition.index, condition["size"] = step.time, step.index, size


@part
def end(condition: Row, alarm: Row) -> None:
    alarm.ends_time, alarm.ends_index = condition.time, condition.index
    alarm.direction = -1 if condition["size"] > 0 else 1
    condition["size"] = 0.0
