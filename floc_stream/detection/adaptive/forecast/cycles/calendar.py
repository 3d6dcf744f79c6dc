"""The day's and the week's profiles together: what they expect of a record, and when they learn.

The day has fine segments, and is fed with records. The week has coarse ones, and is fed with the
day's segments. Where the week is in use it sets the level, and the day adds its detail as far as
that weekday is busy. A season from the settings replaces the day, and has no week.
"""

import math

import numpy as np

from floc_stream.compiled import Row, allocating, inlined, part
from floc_stream.detection.adaptive import tuned
from floc_stream.detection.adaptive.forecast.cycles.clock_change import follow_clock_change
from floc_stream.detection.adaptive.forecast.cycles.learning import LARGEST_USUAL, learn_period
from floc_stream.detection.adaptive.forecast.cycles.profile import (
    PROFILE,
    close_segment,
    gather,
    leeway_in,
)
from floc_stream.detection.adaptive.forecast.cycles.segments import slope_between
from floc_stream.detection.adaptive.numeric import TINY, float64, median

HOUR = 3_600_000_000
DAY = 24 * HOUR
DAY_SEGMENTS, WEEK_SEGMENTS = 96, 42
_SEGMENTS_IN_WEEK_SEGMENT = 7 * DAY_SEGMENTS // WEEK_SEGMENTS
_WEEK_SEGMENTS_IN_DAY = WEEK_SEGMENTS // 7

_PERIODS_WORTH = 2 * tuned.PERIODS_REMEMBERED - 1  # A fading mean is as precise as this many.
_JITTER = 0.002  # Of a segment.
_CENTRE_MEMORY = 500  # Records.
_QUIET = 0.25  # A part of the week whose busyness is this far from 1 is unlike the usual day.
_BUSYNESS_PRIOR = 8.0  # The weight of a busyness of 1, in squared typical errors.
_BUSIEST = 1.5  # No weekday has more than this times the usual day's detail.
_CURVATURE = 0.1  # The share of the rise between segments that a straight line in each misses.
_BFLOAT16_ERROR = 0.003

CALENDAR = np.dtype(
    [
        ("day", PROFILE),
        ("week", PROFILE),
        ("offset", "<f8"),  # Added to the cycle, so that a change to it need not move the baseline.
        ("value", "<f4"),  # The cycle in this segment,
        ("slope", "<f4"),  # and its rise across the segment.
        ("day_slope", "<f4"),  # The day's own, whether it is in use or not.
        ("leeway", "<f4"),
        ("centre", "<f4"),  # Where in their segments records fall on average, from 0 to 1.
        ("coarseness", "<f4"),  # Errors below this may be the profile's own.
        ("busyness", "<f4"),  # The share of the day's detail that this part of the week has.
        ("week_rest", "<f4"),  # What the week adds to that in its present segment,
        ("week_slope", "<f4"),  # and the rise of this across the segment.
        ("hours_ahead", "i1"),  # Of the series' own clock, since a clock change.
        ("has_begun", "?"),
    ]
)


def named_segments(period: int) -> int:
    """The segments in a season: half hours of a week, or else 288, which is five minutes of a day.

    A schedule's edges then fall between segments.
    """
    return 336 if period % (7 * DAY) == 0 else 288


@inlined
def is_in_use(calendar: Row) -> bool:
    return calendar.day.in_use or calendar.week.in_use


@inlined
def widening(calendar: Row) -> float:
    """The factor on the noise of long sums, as a young profile's errors last a whole segment."""
    if not is_in_use(calendar):
        return 1.0
    profile = calendar.week if calendar.week.in_use else calendar.day
    return math.sqrt(1 + 1 / min(profile.periods, _PERIODS_WORTH))


@inlined
def locate(calendar: Row, local: int, segments_a_microsecond: float) -> tuple[int, float]:
    """The segment's number since the epoch, and how far into the segment this time lies."""
    # A little early, so that records due at a segment's start stay in it despite jitter.
    position = (local + calendar.hours_ahead * HOUR) * segments_a_microsecond + _JITTER
    return math.floor(position), position - math.floor(position)


@inlined
def expect(calendar: Row, within: float) -> float:
    """The cycle's value at the share `within` of the present segment."""
    if calendar.slope == 0:  # The forecast then need not wait for `centre` to be updated.
        return calendar.offset + calendar.value
    return calendar.offset + calendar.value + calendar.slope * (within - calendar.centre)


@inlined
def observe(calendar: Row, within: float, reading: float) -> None:
    """Add a reading to the present segment, less the day's slope across that segment."""
    learning_rate = 1 / (
        _CENTRE_MEMORY if calendar.day.periods else min(calendar.day.count + 1, 100)
    )
    calendar.centre += learning_rate * (within - calendar.centre)
    gather(calendar.day, reading - calendar.day_slope * (within - calendar.centre))


@part
def turn_to(calendar: Row, day: np.ndarray, week: np.ndarray, number: int) -> bool:
    """Close the present segment, and open another. Returns whether the cycle is now different."""
    used = (calendar.day.in_use, calendar.week.in_use)
    if not calendar.has_begun:
        _begin(calendar, len(day), number)
    hours = 0
    if calendar.day.count:
        value = close_segment(calendar.day, day)
        if len(week):
            usual = week[calendar.week.number % WEEK_SEGMENTS].usual * float64(calendar.week.unit)
            gather(calendar.week, value - _with_week(calendar, day) + usual)
            # A quiet weekend morning looks like a clock change, so none is sought then.
            is_quiet = calendar.week.in_use and abs(calendar.busyness - 1) > _QUIET
            if not is_quiet or calendar.hours_ahead:
                hours = follow_clock_change(calendar.day, day, calendar.hours_ahead)
            calendar.hours_ahead += hours
            number += hours * DAY_SEGMENTS // 24

    has_learnt = _begins_period(calendar.day, len(day), number)
    if has_learnt:
        _learn_day(calendar, day, len(week) == 0)
    is_stale = len(week) > 0 and number - calendar.day.number > tuned.STALE_DAYS * len(day)
    if is_stale:
        calendar.day.in_use = calendar.day.periods = calendar.coarseness = 0
    calendar.day.number = number
    if len(week) and (has_learnt or number // _SEGMENTS_IN_WEEK_SEGMENT != calendar.week.number):
        _turn_week(calendar, day, week, number // _SEGMENTS_IN_WEEK_SEGMENT)
    if is_stale:
        calendar.week.in_use = calendar.week.periods = 0
    look_up(calendar, day, week)
    return hours != 0 or used != (calendar.day.in_use, calendar.week.in_use)


@part
def look_up(calendar: Row, day: np.ndarray, week: np.ndarray) -> None:
    """Set what the profiles expect in the present segment."""
    index, unit = calendar.day.number % len(day), float64(calendar.day.unit)
    before, after = day[index - 1].usual * unit, day[(index + 1) % len(day)].usual * unit
    calendar.day_slope = slope_between(before, day[index].usual * unit, after)
    calendar.value = calendar.slope = calendar.leeway = 0.0
    if calendar.day.in_use:
        calendar.value, calendar.slope = day[index].usual * unit, calendar.day_slope
        calendar.leeway = leeway_in(calendar.day, day[index])
    if calendar.week.in_use:
        calendar.value = _with_week(calendar, day)
        calendar.slope *= calendar.busyness
        calendar.slope += calendar.week_slope / _SEGMENTS_IN_WEEK_SEGMENT
        calendar.leeway += leeway_in(calendar.week, week[calendar.week.number % WEEK_SEGMENTS])


@part
def _begin(calendar: Row, segment_count: int, number: int) -> None:
    calendar.has_begun = True
    calendar.day.number, calendar.week.number = number, number // _SEGMENTS_IN_WEEK_SEGMENT
    calendar.day.first_place = number % segment_count
    calendar.week.first_place = calendar.week.number % WEEK_SEGMENTS


@inlined
def _begins_period(profile: Row, segment_count: int, number: int) -> bool:
    """Whether segment `number` lies in a later period than the profile's present segment."""
    old = (profile.number - profile.first_place) // segment_count
    return (number - profile.first_place) // segment_count > old


@part
def _with_week(calendar: Row, day: np.ndarray) -> float:
    """The cycle in the day's present segment: the week's level, and the day's scaled detail."""
    number = calendar.day.number
    within = (number % _SEGMENTS_IN_WEEK_SEGMENT + 0.5) / _SEGMENTS_IN_WEEK_SEGMENT - 0.5
    detail = calendar.busyness * day[number % DAY_SEGMENTS].usual * float64(calendar.day.unit)
    return detail + calendar.week_rest + calendar.week_slope * within


@allocating
def _learn_day(calendar: Row, day: np.ndarray, is_named: bool) -> None:
    """Learn from the day or season that has ended, and update `coarseness`."""
    profile, flat = calendar.day, np.empty(1)
    flat[0] = 0.0
    learn_period(profile, day, flat)
    if is_named:
        profile.in_use = profile.periods >= 2
    steps = np.empty(len(day))
    for index in range(len(day)):
        steps[index] = abs(float64(day[index].usual) - day[index - 1].usual)
    # A line in each segment misses some curvature, and the first period was rounded to bfloat16.
    units = (
        _CURVATURE * median(steps) + _BFLOAT16_ERROR * LARGEST_USUAL / max(profile.periods, 1) + 2
    )
    calendar.coarseness = units * profile.unit if profile.in_use else 0.0


@allocating
def _turn_week(calendar: Row, day: np.ndarray, week: np.ndarray, number: int) -> None:
    """Move the week to segment `number`, and fit how much of the day's detail applies there."""
    profile, day_means = calendar.week, np.empty(_WEEK_SEGMENTS_IN_DAY)
    unit = calendar.day.unit / _SEGMENTS_IN_WEEK_SEGMENT if calendar.day.in_use else 0.0
    for coarse in range(len(day_means)):
        total = 0
        for index in range(
            coarse * _SEGMENTS_IN_WEEK_SEGMENT, (coarse + 1) * _SEGMENTS_IN_WEEK_SEGMENT
        ):
            total += day[index].usual
        day_means[coarse] = total * unit
    if number != profile.number and profile.count:
        close_segment(profile, week)
    if _begins_period(profile, WEEK_SEGMENTS, number):
        learn_period(profile, week, day_means)
    profile.number = number

    weekly, daily = (
        np.empty(3),
        np.empty(3),
    )  # This segment and its neighbours, relative to this one.
    own, own_day = week[number % WEEK_SEGMENTS].usual, day_means[number % len(day_means)]
    for near in range(3):
        weekly[near] = (
            float64(week[(number + near - 1) % WEEK_SEGMENTS].usual) - own
        ) * profile.unit
        daily[near] = day_means[(number + near - 1) % len(day_means)] - own_day
    # Where the day hardly moves, busyness cannot be estimated, so a prior pulls it to 1.
    prior = _BUSYNESS_PRIOR * profile.typical_error * profile.typical_error + TINY
    shared = weekly[0] * daily[0] + weekly[2] * daily[2] + prior
    busyness = min(max(shared / (daily[0] * daily[0] + daily[2] * daily[2] + prior), 0.0), _BUSIEST)
    calendar.busyness = busyness if calendar.day.in_use else 0.0
    calendar.week_rest = own * float64(profile.unit) - busyness * own_day
    calendar.week_slope = slope_between(
        weekly[0] - busyness * daily[0], 0.0, weekly[2] - busyness * daily[2]
    )
