"""One record's way through the check for jumps and kinks.

1. The record joins the history, and FLOC's bins on every scale (scales.py).
2. A statistic that reaches the threshold raises an alarm. Until one does, the forecast learns.
3. A pending alarm is fitted until it is confirmed as a jump or a kink, or dismissed (confirm.py).
4. A confirmed change goes to the judge (changes.py), and the line starts again from its onset.

Unlike the other checks, this one always runs, because the forecast depends on what it finds.
"""

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import history as past
from floc_stream.detection.adaptive import restart, sketch, tuned
from floc_stream.detection.adaptive.checks.floc import changes, confirm, ordinary
from floc_stream.detection.adaptive.checks.floc import scales as floc
from floc_stream.detection.adaptive.forecast import learn
from floc_stream.detection.adaptive.forecast import noise as noises
from floc_stream.detection.adaptive.forecast.baseline import start
from floc_stream.detection.adaptive.forecast.cycles import calendar as calendars
from floc_stream.detection.adaptive.forecast.predict import Forecast, has_run_away
from floc_stream.detection.adaptive.state import ALARMED, STARTING, WATCHING
from floc_stream.detection.followed import Following
from floc_stream.detection.method import (
    CLOCK_DOUBTFUL,
    CLOCK_SET_BACK,
    HABIT,
    NOT_FAR_YET,
    WANTED,
)

NO_CHANGE = -1
"""The verdict when no change was found. Other verdicts are WANTED or a reason to suppress."""

_REFRESH = 8  # Records between updates of the slow-moving estimates.


@inlined
def watch(
    following: Following,
    series: Row,
    scales: np.ndarray,
    rules: np.ndarray,
    forecast: Forecast,
    step: Row,
    parameters: Row,
    alarm: Row,
) -> int:
    """Learn from a record, and look for a jump or a kink. Returns the verdict on any."""
    core = series.core
    learn.note_reading(core, forecast.reading)
    if core.mode == STARTING:
        past.push(core.history, core.clock, forecast.value, forecast.cyclic, 0.0, parameters)
        if core.history.pushed == past.SINGLES:
            start(core, parameters)
            floc.restart(scales)
        return NO_CHANGE

    series.alarm.waited += core.mode == ALARMED
    # A value that is stuck near the forecast is ignored.
    is_stuck = (
        noises.is_stuck(core.noise) and abs(forecast.error) < tuned.BAND_SIGMAS * forecast.sigma
    )
    if is_stuck and not _is_at_rest(series, forecast):
        if core.mode == ALARMED:
            core.mode = WATCHING
            floc.dismiss(scales, len(scales))
        return NO_CHANGE
    learn.add_to_history(series, forecast, parameters)
    # When old records are sent again, the trend is out of step. That is no change.
    is_off = abs(forecast.error) > tuned.OFF_THE_LINE * forecast.sigma
    is_out_of_step = step.clock == CLOCK_SET_BACK and is_off
    if is_out_of_step or (core.mode == WATCHING and has_run_away(core, forecast)):
        restart.new_line(series, False)
    if core.mode == STARTING or step.clock == CLOCK_DOUBTFUL:
        return NO_CHANGE

    is_due = core.history.pushed % _REFRESH == 0
    if is_due:
        ordinary.follow_restlessness(series, scales, _REFRESH)
    if is_due or learn.is_young(core) or core.seen == parameters.warmup - 1:
        _refresh(series, step, parameters)
    found = floc.watch(series, scales, rules, forecast, parameters)
    core.statistic = abs(found.statistic)
    if not is_stuck:
        learn.update_band_and_wander(series, forecast)
    if core.mode == WATCHING and core.statistic >= floc.alarm_statistic(core, parameters):
        confirm.raise_alarm(series, scales, rules[found.scale].size, found, step, parameters)
    elif (
        core.mode == WATCHING
        and not is_stuck
        and learn.update_line_and_noise(series, forecast, parameters)
    ):
        restart.follow_calm(series, scales, forecast.sigma)
    if core.mode == ALARMED:
        confirm.follow(series, forecast, rules[found.scale].size)
        is_due = confirm.is_fit_due(series.alarm)
        if is_due and confirm.fit_and_decide(
            series, scales, forecast.error, parameters, step, alarm
        ):
            return changes.conclude(
                following, series, scales, rules, forecast.cyclic, parameters, step, alarm
            )
    elif series.changes.reason == NOT_FAR_YET and changes.has_reached_min_change(
        series, forecast, parameters, step, alarm
    ):
        sketch.draw(series, forecast.reading, step.time, parameters, alarm)
        changes.publish(series, alarm, forecast.cyclic, parameters, step)
        return WANTED
    elif core.restless > tuned.RESTLESS and changes.note_habit(
        series, scales[0], rules[0].size, step
    ):
        return HABIT
    return NO_CHANGE


@part
def _is_at_rest(series: Row, forecast: Forecast) -> bool:
    """Whether a long run of one value is a real level, as that of a count which stays at zero.

    A daily cycle may explain such a run, but not where it expects a small count to go on.
    """
    noise = series.core.noise
    if not series.calendar.day.in_use:
        return noises.is_at_rest(noise)
    return forecast.reading == 0 and ordinary.is_small_count(series, -forecast.residual)


@inlined
def _refresh(series: Row, step: Row, parameters: Row) -> None:
    """Bring the mean interval, the correlation and the threshold up to date."""
    core, calendar = series.core, series.calendar
    core.interval = (core.clock + 1) * 1e-6 / (step.index + 1)
    if series.cadence.has_quickened and series.cadence.regularity:
        core.interval = series.cadence.spacing * 1e-6
    noises.settle_correlation(core.noise)
    threshold = (
        parameters.threshold if core.seen >= parameters.warmup - 1 else tuned.WARMUP_THRESHOLD
    )
    # As Student's t widens the normal, for a noise level that is itself an estimate.
    widening = (threshold * threshold + 1) / 2 * noises.uncertainty(core.noise)
    core.threshold = threshold * (1 + min(widening, tuned.MOST_WIDENING))
    core.threshold *= calendars.widening(calendar)
