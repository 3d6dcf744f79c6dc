"""A kink that is too slow for the bins, in a series in context.

What its peers or its loads leave has no trend of its own. So once the forecast has gone far from
where it stood, the series has drifted, though the line may have followed it there with no alarm.
A series with only a state or a mode may have a trend. It is anchored only where a change was
found, which was too small to be told from the doubt of its context.
"""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import judge
from floc_stream.detection.adaptive.checks.floc.changes import describe_drift
from floc_stream.detection.adaptive.checks.floc.ordinary import wander_of
from floc_stream.detection.adaptive.forecast.predict import Forecast
from floc_stream.detection.adaptive.state import WATCHING
from floc_stream.detection.method import WANTED

ANCHOR = np.dtype(
    [
        ("level", "<f8"),
        ("slope", "<f8"),  # A second, from `since`. It is 0 for a series that is explained.
        ("since", "<i8"),
        ("until", "<i8"),  # A line is extended for no longer than it was fitted.
        ("doubt", "<f4"),
        ("wander", "<f4"),  # As it was known there. The scales take a drift itself for wander.
        ("time", "<i8"),  # Of the last record at which the forecast was there.
        ("index", "<i8"),
        ("cycles", "u1"),  # 1 + how many were in use; 0 if there is no anchor.
    ]
)

_MARGIN = 1.5  # The forecast wobbles, and a step just short of an event must not pass by that.
_REFRESH = 16  # Records.
_AT_ANCHOR, _BETTER = 0.5, 0.7  # Shares of the doubt.


@part
def note_doubted(anchor: Row, series: Row, step: Row, alarm: Row) -> None:
    """Anchor a series at the line that this unpublished change has left, unless it has one."""
    if not anchor.cycles:
        anchor.level, anchor.slope = alarm.line_level + series.calendar.offset, alarm.line_slope
        anchor.since = anchor.time = alarm.onset_time
        anchor.index, anchor.until = alarm.onset_index, step.time + series.core.clock // 2
        anchor.doubt, anchor.cycles = series.latest.doubt, _cycles_of(series.calendar)
        anchor.wander = abs(alarm.move) * alarm.threshold / (2 * alarm.statistic)


@part
def _wander(
    series: Row, scales: np.ndarray, rules: np.ndarray, level: float, parameters: Row
) -> float:
    falls = wander_of(series, scales, rules, judge.FALLS, level)
    return max(falls, wander_of(series, scales, rules, judge.RISES, level)) * parameters.habits


@inlined
def _level_at(anchor: Row, time: int) -> float:
    return anchor.level + anchor.slope * (time - anchor.since) / 1e6


@inlined
def _cycles_of(calendar: Row) -> int:
    return 1 + calendar.day.in_use + calendar.week.in_use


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
    if core.seen < parameters.warmup or series.latest.followed:
        anchor.cycles = 0  # A change that has been published accounts for any move.
        return False
    if core.mode != WATCHING or math.isnan(forecast.error):
        return False
    level = forecast.reading - forecast.error - (forecast.cyclic - calendar.offset)
    cycles = _cycles_of(calendar)
    # The first anchor may be from a time when the model knew little.
    is_better = doubt < _BETTER * anchor.doubt and abs(level - anchor.level) < 2 * anchor.doubt
    if series.latest.is_explained and (anchor.cycles != cycles or is_better):
        anchor.level, anchor.slope, anchor.doubt, anchor.cycles = level, 0.0, doubt, cycles
        anchor.until, anchor.wander = 0, _wander(series, scales, rules, level, parameters)
    if anchor.cycles != cycles or 0 < anchor.until < step.time:
        anchor.cycles = 0
        return False
    doubt = max(doubt, 1.0 * anchor.doubt)
    moved = level - _level_at(anchor, step.time)
    if abs(moved) <= _AT_ANCHOR * doubt:
        anchor.time, anchor.index = step.time, step.index
        if step.index % _REFRESH == 0:
            anchor.wander = _wander(series, scales, rules, level, parameters)
    if abs(moved) <= _MARGIN * parameters.min_ratio * doubt or step.time <= anchor.time:
        return False
    alarm.onset_time, alarm.onset_index = anchor.time, anchor.index
    before = _level_at(anchor, anchor.time) - calendar.offset
    describe_drift(series, forecast, before, anchor.slope, moved, step, alarm)
    alarm.ratio = abs(moved) / (_MARGIN * doubt + anchor.wander)
    alarm.statistic = alarm.threshold * alarm.ratio / 2
    alarm.least_move, alarm.type_probability = parameters.min_kink * (step.time - anchor.time), 1.0
    return parameters.kinks and judge.decide(alarm, parameters) == WANTED
