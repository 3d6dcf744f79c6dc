"""Begins to follow a change as its event is published: freezes the forecast that held before it."""

import math

import numpy as np

from floc_stream.compiled import Row, part
from floc_stream.detection.adaptive import judge, tuned
from floc_stream.detection.adaptive.checks.floc.ordinary import wander_of
from floc_stream.detection.adaptive.expectation import reach_of
from floc_stream.detection.adaptive.follow import chain, chart
from floc_stream.detection.adaptive.follow.forecast import expected_by, moves_level
from floc_stream.detection.adaptive.forecast.band import width_of
from floc_stream.detection.adaptive.forecast.cycles.calendar import DAY, is_in_use
from floc_stream.detection.adaptive.forecast.noise import lasting_sigma, resolution_for
from floc_stream.detection.adaptive.forecast.predict import Forecast
from floc_stream.detection.adaptive.numeric import TINY, float64, minmod
from floc_stream.detection.adaptive.state import STARTING
from floc_stream.detection.followed import OPEN, Following
from floc_stream.kinds import JUMP, KINK, OUTLIER, SPIKE


@part
def begin(
    following: Following,
    series: Row,
    scales: np.ndarray,
    rules: np.ndarray,
    forecast: Forecast,
    parameters: Row,
    step: Row,
    alarm: Row,
) -> None:
    """Follow the change that `alarm` describes, and write its first follow-up."""
    change, core = following.rows[chain.append(following, series)], series.core
    change["type"], change.direction, change["size"] = alarm["type"], alarm.direction, alarm["size"]
    change.time, change.index, change.onset_index = alarm.time, alarm.index, alarm.onset_index
    change.onset_clock = core.clock - (step.time - alarm.onset_time)
    change.type_probability, change.ratio = alarm.type_probability, judge.final_ratio(alarm)
    change.records = change.grew_records = step.index - alarm.onset_index + 1

    cyclic = series.calendar.offset if math.isnan(forecast.cyclic) else forecast.cyclic
    _freeze(change, series, scales, rules, cyclic, parameters, alarm)
    _join_earlier(following, change, series, cyclic, forecast.reading, alarm)
    change.expected_at_peak = change.latest_expected = expected_by(change, series, cyclic)
    if change["type"] == OUTLIER:
        change.latest_expected = alarm.before_level
    change.latest_time, change.latest_value = step.time, forecast.reading
    change.grown_to, change.grew_clock = change.peak, core.clock
    # The start of a slow drift is easily taken for a small jump.
    is_small_jump = change["type"] == JUMP and change.peak < parameters.min_ratio * change.ordinary
    change.is_growing = change["type"] == KINK or is_small_jump
    alarm.is_young = _may_be_its_day(change, series, alarm)
    chart.start(change, alarm)
    chain.tell(following, change, series)


@part
def _freeze(
    change: Row,
    series: Row,
    scales: np.ndarray,
    rules: np.ndarray,
    cyclic: float,
    parameters: Row,
    alarm: Row,
) -> None:
    """Set the forecast, and what is ordinary around it.

    A later gap scores as a sudden jump of that size would have, and no more than in proportion to
    the change itself, which has had its discount for precedents.
    """
    core, side = series.core, judge.side_of(1.0 * alarm.direction)
    level = alarm.level if moves_level(change) else alarm.before_level
    change.level, change.gain = level - (cyclic - series.calendar.offset), 1.0
    change.wander = wander_of(series, scales, rules, side, level) * parameters.habits
    if series.latest.is_explained:
        change.wander = min(change.wander, 1.0 * series.latest.most_wander)
    change.ordinary = max(scales[0].noise + change.wander, 1.0 * series.latest.doubt) + TINY
    if moves_level(change):
        change.peak = abs(alarm.move)
        # A kink is scored as it stood at its alarm, but its statistic has grown with it.
        ratio = alarm.ratio
        if change["type"] == KINK:
            ratio = parameters.min_ratio * alarm.statistic / alarm.threshold
        change.ordinary = max(change.ordinary, change.peak / max(ratio, 1.0), alarm.resolution / 2)
    if is_in_use(series.calendar) and core.mode != STARTING:
        # A series that left from a passing high is back once it is as on other days.
        change.head_start = max(alarm.direction * (alarm.line_level + cyclic - level), 0.0)
    for edge in (judge.FALLS, judge.RISES):
        reach = reach_of(series, edge, level, alarm.noise, parameters)
        change.reach[edge] = reach / width_of(series.band)

    # A line through n even records has a spread of n^3 / 12 squared intervals. Wander at its ends
    # tilts it, as noise does.
    interval = 1e6 * float64(core.interval)
    span = (12 * alarm.spread * interval) ** (1 / 3)
    standard_error = lasting_sigma(core.noise) / math.sqrt(alarm.spread + TINY)
    doubt = tuned.SLOPE_SIGMAS * standard_error + change.wander / (span + TINY)
    # A slow drift tilts the recent fit, and an older bend the long line. Both must show a slope.
    slope = minmod(alarm.before_slope, alarm.line_slope) / 1e6
    if span < tuned.YOUNG_LINE * interval:
        doubt = max(doubt, abs(slope))
    change.doubt, change.spread = min(doubt, change.ordinary / (interval + 1)), alarm.spread
    change.slope = slope * (abs(slope) > doubt)
    if change["type"] == KINK:  # What is left after a rise has levelled off is the fit's error.
        alarm.slope_doubt = abs(alarm["size"]) / 2
    elif abs(slope) > tuned.DATED_SLOPE * doubt:
        alarm.slope_doubt = 1e6 * doubt
    if series.latest.is_explained:  # What its peers or its loads leave has no trend of its own.
        change.slope = change.doubt = 0.0
    change.most_trend = _most_trend(change, core, level)


@part
def _most_trend(change: Row, core: Row, level: float) -> float:
    """A restless series' slope takes it no further than it has been, unless it is on new ground.

    The slope that a kink has ended is extended for no longer than the series had been watched.
    """
    room = max(core.highest - level if change.slope > 0 else level - core.lowest, 0.0)
    is_bounded = core.restless > tuned.RESTLESS and room > tuned.AT_EDGE * (
        core.highest - core.lowest
    )
    most = room if is_bounded else math.inf
    return min(most, abs(change.slope) * change.onset_clock) if change["type"] == KINK else most


@part
def _may_be_its_day(change: Row, series: Row, alarm: Row) -> bool:
    """True in a series' first days, but not for a sudden change of what has been flat noise."""
    core = series.core
    if core.clock >= tuned.YOUNG_DAYS * DAY or change["type"] == OUTLIER:
        return False
    is_moving = (
        abs(alarm.line_slope) / 1e6 * math.sqrt(alarm.spread) > tuned.SLOPE_SIGMAS * alarm.noise
    )
    is_moving |= core.restless > tuned.PLAIN or is_in_use(series.calendar)
    step = (
        alarm.resolution
        if moves_level(change)
        else resolution_for(core.noise, math.inf, change.level)
    )
    return change["type"] == KINK or is_moving or step > 0


@part
def _join_earlier(
    following: Following, change: Row, series: Row, cyclic: float, reading: float, alarm: Row
) -> None:
    """Link the change to the series' open ones, whose forecasts are the more trustworthy.

    An open change has moved the series' own forecast. So a new one takes its whole forecast if the
    two are one move, or if the series has crossed to its other side. It takes only the slope while
    the series' own line is young.
    """
    row, own = series.latest.followed, expected_by(change, series, cyclic)
    while following.rows[row].link and moves_level(change):
        earlier = following.rows[row]
        row = earlier.link
        if earlier.status != OPEN or not moves_level(earlier):
            continue
        expected = expected_by(earlier, series, cyclic)
        is_same_way = earlier.direction == change.direction
        is_one_move = is_same_way and change.onset_index - earlier.index < tuned.ONE_MOVE
        is_one_move &= earlier["type"] == SPIKE
        has_crossed = not is_same_way and change.direction * (reading - expected) > 0
        if is_one_move and change["type"] in (JUMP, KINK) and not earlier.has_sequel:
            earlier.has_sequel = True
            alarm.follows_time, alarm.follows_index = earlier.time, earlier.index
        if is_one_move or has_crossed:
            change.peak = max(change.peak + change.direction * (own - expected), TINY)
            change.level = earlier.level + earlier.slope * (
                change.onset_clock - earlier.onset_clock
            )
            change.gain, change.head_start = earlier.gain, earlier.head_start * is_one_move
        if (
            is_one_move
            or has_crossed
            or change.onset_index - earlier.onset_index < tuned.YOUNG_LINE
        ):
            change.slope, change.spread, change.doubt = earlier.slope, earlier.spread, earlier.doubt
            change.most_trend = earlier.most_trend
        if is_one_move or has_crossed:
            return
