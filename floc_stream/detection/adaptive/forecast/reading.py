"""Keeping the series' clock, and turning a record into the reading that is watched."""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import history as past
from floc_stream.detection.adaptive.forecast.counter import rate_of
from floc_stream.detection.adaptive.forecast.line import predict
from floc_stream.detection.adaptive.numeric import clamp
from floc_stream.detection.adaptive.state import STARTING
from floc_stream.detection.method import CLOCK_DOUBTFUL

_LARGEST_VALUE = 1e200  # Leaves room for sums and products.
_LAST_SHARE = 1 / 3


@inlined
def keep_time(core: Row, step: Row) -> None:
    """Advance the series' clock, and correct the last record's time if its leap was real."""
    core.clock += step.elapsed
    if core.in_doubt and core.history.pushed and 0 <= step.time - core.doubted_time <= step.elapsed:
        # The leap was real, so the record before this one gets its true time.
        since = step.time - core.doubted_time
        core.history.time[past.single(core.history, 0)] = core.clock - since
    core.in_doubt, core.doubted_time = step.clock == CLOCK_DOUBTFUL, step.time


@inlined
def reading_of(counter: Row, step: Row, is_named_counter: bool) -> float:
    """The value, or a counter's rate. NaN if the record says nothing."""
    value, is_counter = clamp(step.value, _LARGEST_VALUE), is_named_counter or counter.is_recognised
    rate = rate_of(counter, step, value, is_named_counter)
    if not is_counter:
        return value
    return rate if math.isnan(rate) else min(rate, _LARGEST_VALUE)


@part
def unwrapped(series: Row, angle: float, turn: float) -> float:
    """The angle, plus the whole turns that bring it nearest to the forecast.

    The last reading counts for a share, so that a jump of half a turn stays on one side.
    """
    core = series.core
    near = core.noise.last_value if core.has_range else angle
    if core.mode != STARTING:
        cyclic = series.calendar.offset + series.calendar.value
        expected = core.origin + predict(core.line, core.clock) + cyclic
        near = expected + _LAST_SHARE * (near - expected)
    return angle + turn * np.rint((near - angle) / turn)
