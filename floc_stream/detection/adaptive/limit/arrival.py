"""When a series will reach its limit, by the longest of the trends that can be believed.

A trend is believed if its slope is clear, if it has lasted long enough for the time that is left,
and if the series has not made a habit of turning back from where it now stands.
"""

import math
from typing import NamedTuple

import numpy as np

from floc_stream.compiled import allocating, part
from floc_stream.detection.adaptive.limit import peaks
from floc_stream.detection.adaptive.limit.peaks import DAY, WIDTHS
from floc_stream.detection.adaptive.limit.trend import Trend, fit, variance_at

_WINDOWS = (peaks.BLOCKS, 16, 10, 6)  # Blocks.
_FEWEST_BLOCKS = 4
# A clear slope is so many standard errors, before Student's correction. Blocks of under a day give
# chance many more tries.
_CLEAR, _CLEAR_SOONER = 3.0, 4.0
_STEADY = 0.3  # Each half of its window shows this share of it.
_RANGE = 1.5  # Standard deviations. Simulated ranges then hold the true time in nine cases of ten.
_JITTERS = 1.7  # By so many, the highest of many readings lies above their highest median.
_SHARPER = 2.0  # A shorter window is preferred if its range is so many times narrower.
_BEND = 0.02  # However straight a line has been, its time may be off by this share.
_OFF_THE_LINE = 3.0  # Standard deviations, beyond which the series has stepped or stopped.
# A trend is extended by as long as it has lasted; and the longer that is, the more times as long.
_BRIEF, _MOST_REACH = 3 * 3600.0, 4.0
# In its first days, a series' rise may be its daily round.
_YOUNG, _YOUNG_REACH = 3 * DAY, 1 / 4
_FIRST_WEEK = 7 * DAY
HABIT = 2  # So many falls are a habit, or just one in a series' first week,
_LIKE_CLIMB = 0.35  # if each undid this share of the present climb.


class Arrival(NamedTuple):
    """Seconds from now. They are infinite if no trend is believed."""

    likely: float
    earliest: float
    latest: float
    level: float
    """The height of the line through the peaks, now."""
    slope: float
    noise: float
    since: float
    """The time from which the trend was fitted."""


@allocating
def arrival_of(
    tiers: np.ndarray, now: float, height: float, resolution: float, jitter: float
) -> Arrival:
    """`jitter` is how far a reading usually lies from the median of three that the peaks are of."""
    best = Arrival(math.inf, 0.0, math.inf, height, 0.0, math.nan, now)
    steepest, is_on_line = 0.0, False
    for number in range(len(WIDTHS) - 1, -1, -1):
        tier, width, fitted, drift = tiers[number], WIDTHS[number], 0, steepest
        if is_on_line and width < DAY:  # The hours' ups and downs add nothing to such a line.
            break
        for window in _WINDOWS:
            count = min(window, peaks.complete(tier))
            if count < _FEWEST_BLOCKS or count == fitted:
                continue
            trend = fit(tier, count, width, resolution)
            steepest, fitted = steepest if fitted else max(steepest, trend.line.slope), count
            if not _is_rising(trend, count, width, resolution):
                continue
            # The peaks already allow for what falls within a block.
            fall = _LIKE_CLIMB * trend.climb + 1.5 * trend.depth
            arrival = _extend(trend, count, now, height, width, jitter)
            falls = peaks.count_falls(tiers, fall, arrival.level, drift, 0.0)
            if falls >= (1 if now < _FIRST_WEEK else HABIT):
                continue
            if fitted == min(peaks.BLOCKS, peaks.complete(tier)):
                lead = _leeway(trend, now) + trend.line.slope * min(width, DAY) / 2
                is_on_line = height <= _level_at(trend, now) + lead
            if _replaces(arrival, best) and arrival.likely <= _reach(trend, now):
                best = arrival
    return best


@part
def _is_rising(trend: Trend, count: int, width: float, resolution: float) -> bool:
    """Whether a slope is steady, and more than noise, wander or one step of a sensor explain."""
    slope, error = trend.line.slope, math.sqrt(trend.line.slope_variance)
    has_moved = slope * (trend.last - trend.first) > 1.5 * resolution
    is_steady = trend.least_slope > _STEADY * slope
    return (
        has_moved
        and is_steady
        and slope > _student(_CLEAR if width >= DAY else _CLEAR_SOONER, count - 2) * error
    )


@part
def _student(normal: float, freedom: int) -> float:
    """About the quantile of Student's t that matches one of the normal distribution."""
    return math.sqrt(freedom * math.expm1(normal**2 * (freedom - 1.5) / (freedom - 1) ** 2))


@part
def _reach(trend: Trend, age: float) -> float:
    """How many seconds ahead a trend may be extended."""
    span = trend.last - trend.first
    return span * (_YOUNG_REACH if age < _YOUNG else min(max(span / _BRIEF, 1.0), _MOST_REACH))


@part
def _replaces(shorter: Arrival, longer: Arrival) -> bool:
    """A shorter window is more often steep by chance, so it must contradict the longer one, or be
    far more precise.
    """
    is_apart = shorter.latest < longer.earliest or shorter.earliest > longer.latest
    return (
        is_apart or _SHARPER * (shorter.latest - shorter.earliest) < longer.latest - longer.earliest
    )


@part
def _level_at(trend: Trend, now: float) -> float:
    line = trend.line
    return line.level + line.slope * (now - line.pivot) + trend.bend * (now - trend.last)


@part
def _leeway(trend: Trend, now: float) -> float:
    return _OFF_THE_LINE * math.sqrt(variance_at(trend, now))


@part
def _extend(
    trend: Trend, count: int, now: float, height: float, width: float, jitter: float
) -> Arrival:
    line = trend.line
    slope, noise = (
        max(line.slope + trend.bend, _STEADY * line.slope),
        math.sqrt(line.noise_variance),
    )
    level, leeway = _level_at(trend, now), _leeway(trend, now)
    if height > level + leeway:
        level = height
    elif height < level - 1.5 * trend.depth - leeway:
        level = height + trend.depth
    # Of many noisy peaks, one gets there before their line does.
    early = noise * min(0.6 * math.log1p(noise / (slope * width)), 2.0) + _JITTERS * jitter
    # Where the series swings, it arrives only with the next peak.
    wait = min(width, trend.depth / slope)
    on_line = max(-(level + early) / slope, 0.0)
    sigmas, likely = _student(_RANGE, count - 2), on_line + wait / 2
    earliest = latest = likely
    for _ in range(4):  # The doubt depends on the time, so each end is found by iteration.
        earliest = max(likely - sigmas * _doubt(trend, slope, now, earliest, wait, jitter), 0.0)
        latest = likely + sigmas * _doubt(trend, slope, now, latest, wait, jitter)
    return Arrival(likely, earliest, latest, level, slope, noise, trend.first)


@part
def _doubt(
    trend: Trend, slope: float, now: float, ahead: float, wait: float, jitter: float
) -> float:
    """The standard deviation of an arrival that is so many seconds ahead."""
    of_line = (
        variance_at(trend, now + ahead) + (jitter / 2) ** 2 + (trend.bend * ahead / 2) ** 2
    ) / slope**2
    return math.sqrt(of_line + wait**2 / 12 + (_BEND * ahead) ** 2)
