"""Starting afresh when what is watched becomes something else: a rate, or a series less its day."""

import numpy as np

from floc_stream.compiled import Row, part
from floc_stream.detection.adaptive.baseline import start_over
from floc_stream.detection.adaptive.counter import note_fall
from floc_stream.detection.adaptive.ladder import steps as ladders
from floc_stream.detection.method import NO_INDEX, NOT_FAR_YET, WANTED
from floc_stream.kinds import JUMP


@part
def start_watching(series: Row, habits_kept: float) -> None:
    start_over(series.core)
    ladders.forget_habits(series.ladder, habits_kept)
    series.growth.share = 0.0
    if series.story.reason == NOT_FAR_YET:
        series.story.reason = WANTED


@part
def follow_cycle(series: Row, had_day: bool) -> None:
    """A cycle has come into use, gone out of it, or moved by an hour."""
    day = series.calendar.day
    if had_day and day.in_use:
        # The level is what it was, so the ladder goes on. A ramp can pass for a clock change.
        start_over(series.core)
        series.growth.share = 0.0
    elif had_day:
        start_watching(series, 0.0)  # The habits are those of the wrong day that was taken out.
    else:
        start_watching(series, 0.6 * (1 - day.benefit))  # Most of the habits were the day itself.


@part
def change_units(series: Row, day: np.ndarray, week: np.ndarray) -> None:
    """From values to rates, or back. Nothing that was learnt holds."""
    start_watching(series, 0.0)
    noise, calendar = series.core.noise, series.calendar
    noise.resolution = noise.raw_correlation = noise.correlation_weight = noise.correlation = 0.0
    series.story.open_size = calendar.offset = calendar.coarseness = calendar.hours_ahead = 0
    calendar.value = calendar.slope = calendar.day_slope = calendar.leeway = 0.0
    calendar.has_begun = False
    for profile, slots in ((calendar.day, day), (calendar.week, week)):
        profile.periods = profile.closed = profile.count = profile.in_use = 0
        profile.unit = profile.rise = profile.typical_roughness = 0.0
        for place in range(len(slots)):
            slots[place].usual = slots[place].error = slots[place].marks = 0


@part
def describe_fall(counter: Row, step: Row, alarm: Row) -> None:
    """What was taken for a counter has fallen for good, so it is a level after all."""
    earlier = counter.below - 1
    alarm["type"], alarm.direction, alarm.type_probability = JUMP, -1, 1.0
    alarm.index, alarm.time, alarm.onset_index = step.index, step.time, step.index - earlier
    alarm.onset_time = step.time - int(1e6 * counter.since * earlier / counter.below)
    alarm.before_level, alarm.before_slope = counter.last_count, counter.mean_rate
    alarm["size"] = step.value - counter.last_count - counter.mean_rate * counter.since
    alarm.noise = counter.wobble * counter.spacing
    alarm.statistic = alarm.threshold = counter.below
    alarm.ends_index = NO_INDEX
    note_fall(counter)
    counter.last_count, counter.since, counter.below = step.value, 0.0, 0
