"""A kink that is too slow for the bins, in a series that its peers or its loads explain.

What those leave has no trend of its own. So once the forecast has gone far from where it stood, the
series has drifted, though the line may have followed it there with no alarm.
"""

import math

import numpy as np

from floc_stream.compiled import Row, part
from floc_stream.detection.adaptive import judge
from floc_stream.detection.adaptive.checks.floc.changes import describe_drift
from floc_stream.detection.adaptive.checks.floc.ordinary import wander_of
from floc_stream.detection.adaptive.forecast.predict import Forecast
from floc_stream.detection.adaptive.state import WATCHING
from floc_stream.detection.method import WANTED

ANCHOR = np.dtype(
    [
        ("level", "<f8"),
        ("doubt", "<f4"),
        ("time", "<i8"),  # Of the last record at which the forecast was there.
        ("index", "<i8"),
        ("cycles", "u1"),  # 1 + how many were in use; 0 if there is no anchor.
    ]
)

_MARGIN = 1.5  # The forecast wobbles, and a step just short of an event must not pass by that.
_AT_ANCHOR, _BETTER = 0.5, 0.7  # Shares of the doubt.


@part
def watch(
    anchor: Row,
    series: Row,
    scales: np.ndarray,
    rules: np.ndarray,
    forecast: Forecast,
    parameters: Row,
    step: Row,
    alarm: Row,
) -> bool:
    """True if `alarm` now describes a kink that is to be published."""
    core, calendar, doubt = series.core, series.calendar, 1.0 * series.latest.doubt
    cycles = 1 + calendar.day.in_use + calendar.week.in_use
    if core.seen < parameters.warmup or series.latest.followed:
        anchor.cycles = 0  # A change that has been published accounts for any move.
        return False
    if core.mode != WATCHING or math.isnan(forecast.error):
        return False
    level = forecast.reading - forecast.error - (forecast.cyclic - calendar.offset)
    # The first anchor may be from a time when the model knew little.
    is_better = doubt < _BETTER * anchor.doubt and abs(level - anchor.level) < 2 * anchor.doubt
    if anchor.cycles != cycles or is_better:
        anchor.level, anchor.doubt, anchor.cycles = level, doubt, cycles
    doubt = max(doubt, 1.0 * anchor.doubt)
    moved = level - anchor.level
    if abs(moved) <= _AT_ANCHOR * doubt:
        anchor.time, anchor.index = step.time, step.index
    if abs(moved) <= _MARGIN * parameters.min_ratio * doubt or step.time <= anchor.time:
        return False
    wander = wander_of(series, scales, rules, judge.side_of(moved), level) * parameters.habits
    alarm.onset_time, alarm.onset_index = anchor.time, anchor.index
    describe_drift(series, forecast, anchor.level - calendar.offset, 0.0, moved, step, alarm)
    alarm.ratio = abs(moved) / (_MARGIN * doubt + wander)
    alarm.statistic = alarm.threshold * alarm.ratio / 2
    alarm.least_move, alarm.type_probability = parameters.min_kink * (step.time - anchor.time), 1.0
    return parameters.kinks and judge.decide(alarm, parameters) == WANTED
