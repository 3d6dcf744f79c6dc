"""When a series will reach its limit, by the longest of the trends that can be believed.

A trend is believed if its slope is clear, if it has lasted long enough for the time that is left,
and if the series has not made a habit of turning back from where it now stands.
"""

import math
from typing import NamedTuple

import numpy as np

from floc_stream.compiled import Row, allocating, part
from floc_stream.detection.adaptive.limit import peaks
from floc_stream.detection.adaptive.limit.peaks import DAY, WIDTHS
from floc_stream.detection.adaptive.limit.trend import Trend, depth_of, fit, variance_at

_WINDOWS = (peaks.BLOCKS, 16, 10, 6)  # Blocks.
_FEWEST_BLOCKS, _FEWEST_TROUGHS = 4, 10
_MANY_BLOCKS = 16  # Fewer show no curve, and may lie close to their line by chance.
# A clear slope is so many standard errors, before Student's correction. Blocks of under a day give
# chance many more tries.
_CLEAR, _CLEAR_SOONER = 3.0, 4.0
_STEADY = 0.3  # Each half of its window shows this share of it.
_RANGE = 1.6  # Standard deviations. Simulated ranges then hold the true time in nine cases of ten.
_JITTERS = 1.7  # By so many, the highest of many readings lies above their highest median.
_SHARPER = 2.0  # A shorter window is preferred if its range is so many times narrower.
_BEND = 0.04  # However straight a line has been, its time may be off by this share.
_WITHIN_BLOCK = 1 / 10  # Of a block: how far the rise within it may lead or lag the peaks' line.
_WHOLE_SWING = 0.9  # This share of a swing is as good as all of it.
_ON_GRID = 0.01  # Of a sensor's step: a limit so near to one of its values is that value.
_FLATTEST = -0.99  # A curve that would never get there takes 4.7 times as long as its tangent.
# A kink looks like a knee at first, so a curve takes at least 0.7 of its tangent's time, or 0.4 at
# the range's early end. The late end allows for it to bend no further.
_LIKELY, _SOONEST = 1.0, 4.0
_OFF_THE_LINE = 3.0  # Standard deviations, beyond which the series has stepped or stopped.
# A trend is extended by as long as it has lasted; and the longer that is, the more times as long.
_BRIEF, _MOST_REACH = 3 * 3600.0, 4.0
# In its first days, a series' rise may be its daily round, unless that has lasted for over a day.
_YOUNG, _YOUNG_REACH = 3 * DAY, 1 / 4
_YOUNG_HORIZONS = 1.5  # Nor is a series young that has been seen for so many times `warn_before`.
_OVERRULED = 1.4  # A range stretches towards the time that it overrules, by at most this factor.
_FIRST_WEEK = 7 * DAY
HABIT = 2  # So many falls are a habit, or just one in a series' first week,
_LIKE_CLIMB = 0.35  # if each undid this share of the present climb,
_ABOVE_FREQUENT = 1.3  # and so many times the falls that come often.
_SEVERAL = 4  # Two may be just the ends of one long tooth.


class Arrival(NamedTuple):
    """Seconds from now. They are infinite if no trend is believed."""

    likely: float
    earliest: float
    latest: float
    level: float
    """The height of the line through the peaks, now."""
    slope: float
    noise: float
    walk_variance: float
    since: float
    """The time from which the trend was fitted."""


@allocating
def arrival_of(state: Row, height: float, warn_before: float) -> Arrival:
    """`state` is a `watch.STATE`, and `height` that of its latest reading."""
    now = state.clock
    is_young = now < min(_YOUNG, _YOUNG_HORIZONS * warn_before)
    best = by_troughs = _never(height, now)
    steepest, is_on_line = 0.0, False  # Of the coarser tiers' whole windows.
    for number in range(len(WIDTHS) - 1, -1, -1):
        width, longest, drift = WIDTHS[number], peaks.complete(state.tiers[number]), steepest
        # A collector holds a heap's peaks level, while a leak raises its troughs.
        if longest >= _FEWEST_TROUGHS and by_troughs.likely == math.inf:
            trend, arrival = _try_window(state, height, number, longest, drift, True)
            if _is_in_reach(arrival, trend, is_young):
                by_troughs = arrival
        if is_on_line and width < DAY:  # The hours' ups and downs add nothing to such a line.
            continue
        for window in _WINDOWS:
            count = longest if window == peaks.BLOCKS else window * (window < longest)
            if count < _FEWEST_BLOCKS:
                continue
            trend, arrival = _try_window(state, height, number, count, drift, False)
            if count == longest:
                steepest = max(steepest, trend.line.slope)
                if arrival.likely < math.inf:
                    is_on_line = _is_on_line(trend, width, now, height)
            if _is_in_reach(arrival, trend, is_young) and _replaces(arrival, trend, count, best):
                best = _overruling(arrival, best)
    # The peaks get there no later than the troughs do.
    return by_troughs if by_troughs.latest < best.earliest or best.likely == math.inf else best


@part
def _never(height: float, now: float) -> Arrival:
    return Arrival(math.inf, 0.0, math.inf, height, 0.0, math.nan, 0.0, now)


@allocating
def _try_window(
    state: Row, height: float, number: int, count: int, drift: float, of_troughs: bool
) -> tuple[Trend, Arrival]:
    """The trend of the latest `count` blocks of tier `number`, and its arrival if it is believed.

    `drift` is the slope of a longer trend, on which this one may be only a tooth.
    """
    tier, width, never = state.tiers[number], WIDTHS[number], _never(height, state.clock)
    trend = fit(tier, count, width, state.resolution, of_troughs, False)
    if not _is_rising(trend, count, width, state.resolution):
        return trend, never
    if count >= _MANY_BLOCKS:
        trend = fit(tier, count, width, state.resolution, of_troughs, True)
    if trend.line.slope <= 0:
        return trend, never
    depth = depth_of(tier, count, width, trend.line.slope, 0.5)
    arrival = _extend(trend, count, number, depth, state, height)
    fall = _least_like_fall(trend, tier, width, depth)
    falls = peaks.count_falls(state.tiers, fall, arrival.level, drift, 0.0)
    return trend, never if falls >= (1 if state.clock < _FIRST_WEEK else HABIT) else arrival


@part
def _is_on_line(trend: Trend, width: float, now: float, height: float) -> bool:
    """False if the series bends towards its limit, or has run ahead of the trend."""
    lead = _leeway(trend, now) + trend.line.slope * min(width, DAY) / 2
    return trend.growth <= trend.growth_doubt and height <= _level_at(trend, now) + lead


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


@allocating
def _least_like_fall(trend: Trend, tier: Row, width: float, depth: float) -> float:
    """How large an earlier fall must be, to suggest that this trend will turn back too.

    Falls within a block suggest nothing, if several have come in the time of such a trend.
    """
    slope, share = trend.line.slope, max(1 - _SEVERAL * width / max(trend.unbroken, width), 0.5)
    frequent = depth_of(tier, peaks.complete(tier), width, slope, share)
    return _LIKE_CLIMB * slope * trend.unbroken + max(1.5 * depth, _ABOVE_FREQUENT * frequent)


@part
def _is_in_reach(arrival: Arrival, trend: Trend, is_young: bool) -> bool:
    """Whether a trend has lasted long enough to be extended so far."""
    span = trend.last - trend.first
    times = _YOUNG_REACH * max(span / DAY, 1.0) ** 2 if is_young else max(span / _BRIEF, 1.0)
    return (arrival.latest if span < DAY else arrival.likely) <= span * min(times, _MOST_REACH)


@part
def _replaces(shorter: Arrival, trend: Trend, count: int, longer: Arrival) -> bool:
    """A shorter window is more often steep by chance, so it must contradict the longer one, or be
    far more precise. `trend` and `count` are the shorter's.
    """
    if longer.likely == math.inf:
        return True
    span = trend.last - trend.first
    chance = _OFF_THE_LINE * math.sqrt(2 * longer.noise**2 + longer.walk_variance * span)
    has_turned = abs(shorter.slope - longer.slope) * span > chance
    is_apart = shorter.latest < longer.earliest or shorter.earliest > longer.latest
    is_sharper = _SHARPER * (shorter.latest - shorter.earliest) < longer.latest - longer.earliest
    return (has_turned and is_apart) or (is_sharper and (has_turned or count >= _MANY_BLOCKS))


@part
def _overruling(shorter: Arrival, longer: Arrival) -> Arrival:
    """The shorter window's arrival, with a range that allows for a return to the longer's pace."""
    likely, earliest, latest, level, slope, noise, walk_variance, since = shorter
    if longer.likely < math.inf:
        earliest = min(earliest, max(longer.likely, likely / _OVERRULED))
        latest = max(latest, min(longer.likely, likely * _OVERRULED))
    return Arrival(likely, earliest, latest, level, slope, noise, walk_variance, since)


@part
def _level_at(trend: Trend, now: float) -> float:
    return trend.line.level + trend.line.slope * (now - trend.line.pivot)


@part
def _leeway(trend: Trend, now: float) -> float:
    return _OFF_THE_LINE * math.sqrt(variance_at(trend, now))


@allocating
def _extend(
    trend: Trend, count: int, number: int, depth: float, state: Row, height: float
) -> Arrival:
    """`number` is that of the trend's tier, and `depth` how far the series falls in its blocks."""
    width = WIDTHS[number]
    now, slope, noise = state.clock, trend.line.slope, math.sqrt(trend.line.noise_variance)
    level, leeway = _level_at(trend, now), _leeway(trend, now)
    above, below = (depth, 0.0) if trend.of_troughs else (0.0, depth)
    if height > level + 1.5 * above + leeway:
        level = height - above
    elif height < level - 1.5 * below - leeway:
        level = height + below
    # Of many noisy peaks, one gets there before their line does.
    early = noise * min(0.6 * math.log1p(noise / (slope * width)), 2.0) + _JITTERS * state.jitter
    early = max(early, _rounding(height, state.resolution))
    # Where the series swings, it arrives only with the next peak.
    wait = min(_between_peaks(state.tiers, number, depth, slope), below / slope)
    sigmas, likely = _student(_RANGE, count - 2), max(-(level + early) / slope, 0.0) + wait / 2
    unseen = wait**2 / 12 + (_WITHIN_BLOCK * width) ** 2 + (state.jitter / 2 / slope) ** 2
    earliest = latest = likely
    for _ in range(4):  # The doubt depends on the time, so each end is found by iteration.
        earliest = max(likely - sigmas * _doubt(trend, now, earliest, unseen), 0.0)
        latest = likely + sigmas * _doubt(trend, now, latest, unseen)
    if trend.of_troughs:  # The peaks may begin to rise with them at any time.
        earliest = max(earliest - above / slope, 0.0)
    return Arrival(
        _on_curve(likely, min(max(trend.growth - trend.growth_doubt, 0.0), trend.growth), _LIKELY),
        _on_curve(earliest, trend.growth + trend.growth_doubt, _SOONEST),
        _on_curve(latest, min(trend.growth - trend.growth_doubt, 0.0), 0.0),
        level,
        slope,
        noise,
        trend.line.walk_variance,
        trend.first,
    )


@allocating
def _between_peaks(tiers: np.ndarray, number: int, depth: float, slope: float) -> float:
    """The width of the finest blocks that still hold the whole swing of tier `number`."""
    while number and peaks.complete(tiers[number - 1]):
        finer, width = tiers[number - 1], WIDTHS[number - 1]
        if depth_of(finer, peaks.complete(finer), width, slope, 0.5) < _WHOLE_SWING * depth:
            break
        number -= 1
    return WIDTHS[number]


@part
def _rounding(height: float, resolution: float) -> float:
    """How far short of the limit a coarse sensor's value is first rounded to it, or past it."""
    if not resolution:
        return 0.0
    steps = -height / resolution
    return resolution * (0.5 + steps - math.ceil(steps - _ON_GRID))


@part
def _doubt(trend: Trend, now: float, ahead: float, unseen: float) -> float:
    """The standard deviation of an arrival that is so many seconds ahead.

    `unseen` is the variance from what happens between the peaks.
    """
    of_line = variance_at(trend, now + ahead) / trend.line.slope**2
    return math.sqrt(of_line + unseen + (_BEND * ahead) ** 2)


@part
def _on_curve(seconds: float, growth: float, most_bend: float) -> float:
    """How long a curve takes to rise as far as its tangent does in so many seconds."""
    bend = min(max(growth * seconds, _FLATTEST), most_bend)
    return seconds * math.log1p(bend) / bend if bend else seconds
