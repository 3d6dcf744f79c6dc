"""What a check offers, and what it is given.

A check is a module that `runner.CHECKS` lists. It has:

    KIND     the kind of event that it proposes, from kinds.py
    SECTION  the name of its own section of a series' state
    STATE    that section's dtype. All zeros is a series that has seen nothing
    watch(state, series, sample, parameters, step, alarm) -> NOTHING, CANDIDATE or ENDING

`watch` sees each record whose time is believed, while its kind is asked for, and keeps in `state`
what it learns. `step` (the raw record) and `alarm` are the STEP and ALARM of detection/method.py;
`series` and `parameters` are in adaptive/state.py. A field named `size` or `type` needs brackets,
since NumPy has attributes of those names.

To propose a candidate, it calls `describe` and sets `alarm.ratio`: how many times larger than
ordinary the thing is. The judge makes that the score, 100 (1 - 1 / ratio). So 2 is just published,
and 5.6 is critical in a series that stands alone. A warm-up or the settings may refuse a
candidate, and the check may then propose it again at the next record.

Two names of fields in STATE have a meaning. `event` is an OPEN_EVENT, which is filled in when a
candidate is published. It is open while its `size` is not 0, and the check ends it with `describe`
and then `end`. `memories` are the judge's, and fade by the day.
"""

import math
from typing import NamedTuple

import numpy as np

from floc_stream.compiled import Row, part
from floc_stream.detection.adaptive.numeric import LARGEST_SINGLE
from floc_stream.detection.method import NO_INDEX

NOTHING, CANDIDATE, ENDING = range(3)

OPEN_EVENT = np.dtype(
    [
        ("time", "<i8"),  # Of the alarm that began it.
        ("index", "<i8"),
        ("size", "<f4"),  # The logarithm of the factor by which it changed; 0 once it has ended.
    ]
)


class Sample(NamedTuple):
    """One record beside its forecast. A counter's reading is its rate."""

    reading: float
    cyclic: float
    """The cycle's part of the reading."""
    error: float
    """The distance from the forecast. NaN while the line starts again."""
    difference: float
    """The move from the previous record, less what the cycle and the slope expected of it."""
    jolt: float
    """The part of that difference by which the reading itself has moved."""
    sigma: float
    leverage_factor: float
    number: int
    """Counts the usable records from 1, and again when the units or the cadence have changed.

    It is 0 for a record that has no forecast to be held against. Only `step.value` then holds.
    """
    follows_change: bool
    """A jump or a kink is published at this record."""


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
    alarm.ratio = alarm.move = alarm.level = alarm.least_move = alarm.resolution = math.nan
    alarm.ends_index = alarm.follows_index = alarm.eases_index = NO_INDEX


@part
def keep_open(event: Row, alarm: Row) -> None:
    """Keep a published alarm as an OPEN_EVENT, so that its ending can name it."""
    size = math.log1p(alarm.relative_size) if alarm.relative_size > -1 else 1.0
    event.time, event.index = alarm.time, alarm.index
    event["size"] = alarm.direction * min(max(abs(size), 1e-37), LARGEST_SINGLE)


@part
def end(event: Row, alarm: Row) -> int:
    """Make `alarm` the ending of an OPEN_EVENT, and close that event."""
    alarm.ends_time, alarm.ends_index = event.time, event.index
    alarm.direction = -1 if event["size"] > 0 else 1
    event["size"] = 0.0
    return ENDING
