"""The per-record loop, which takes each record through the stages."""

import math
from typing import NamedTuple

import numpy as np

from floc_stream.compiled import Row, inlined, kernel, part, prefetch
from floc_stream.detection.adaptive import history as past
from floc_stream.detection.adaptive import noise as noises
from floc_stream.detection.adaptive import sketch, switching
from floc_stream.detection.adaptive.baseline import start
from floc_stream.detection.adaptive.counter import LASTING_FALL, looks_like_one
from floc_stream.detection.adaptive.cycles import calendar as calendars
from floc_stream.detection.adaptive.cycles import growth
from floc_stream.detection.adaptive.decision import decide, is_time_to_look
from floc_stream.detection.adaptive.ladder import steps as ladders
from floc_stream.detection.adaptive.ladder.bars import restless_from
from floc_stream.detection.adaptive.ladder.look import look
from floc_stream.detection.adaptive.line import predict
from floc_stream.detection.adaptive.stages import decide as verdicts
from floc_stream.detection.adaptive.stages import learn, prepare, signal, watch
from floc_stream.detection.adaptive.stages.predict import forecast
from floc_stream.detection.adaptive.state import ALARMED, STARTING, WATCHING
from floc_stream.detection.method import (
    CLOCK_DOUBTFUL,
    CLOCK_SET_BACK,
    DECIDING,
    MONITORING,
    NOT_FAR_YET,
    WANTED,
    WARMING_UP,
)

_NOTHING = -1  # In place of a reason: no change was found.
_AHEAD = 2  # Records.
_IN_CACHE = 2000  # Series whose states a processor keeps at hand by itself.
_ESTABLISHED = 200  # Rises, after which a counter's fall is news.


class States(NamedTuple):
    """Views of the same rows, one for each series."""

    series: np.ndarray
    scales: np.ndarray
    day: np.ndarray
    week: np.ndarray
    signs: np.ndarray


@kernel
def advance(
    parameter_row: np.ndarray,
    rules: np.ndarray,
    states: States,
    steps: np.ndarray,
    local_times: np.ndarray,
    trace: np.ndarray,
    alarms: np.ndarray,
    first: int,
) -> tuple[int, int]:
    """Apply the steps from `first` on, until they end or `alarms` is nearly full.

    Returns how many alarms were written, and the next step. Cycles use `local_times`.
    """
    parameters, count = parameter_row[0], 0
    for place in range(first, len(steps)):
        if count + 1 + signal.MOST_ALARMS > len(alarms):
            return count, place
        if len(states.series) > _IN_CACHE:
            _fetch_ahead(states, steps[min(place + _AHEAD, len(steps) - 1)], parameters)
        step, alarm, earlier = steps[place], alarms[count], count
        series, scales = states.series[step.slot], states.scales[step.slot]
        core, phase = series.core, phase_of(series, parameters)
        core.seen = min(core.seen + 1, parameters.warmup)

        prepare.keep_time(core, step)
        reading = prepare.reading_of(series.counter, step, parameters.counter)
        cyclic = _follow_cycles(series, states, step, local_times[place], reading, parameters)
        expected = core.origin + cyclic + predict(core.line, core.clock)
        verdict, baseline = _NOTHING, math.nan if core.mode == STARTING else expected
        compared = baseline
        if _says_nothing(series, reading, expected):
            compared = math.nan
            core.skipped = min(core.skipped + 1, 0xFFFF)
        else:
            verdict = _take(series, scales, rules, step, reading, cyclic, parameters, alarm)
        if not (series.counter.debt or parameters.counter) and verdict == _NOTHING:
            verdict = _follow_counter(series, states, step, parameters, alarm)

        count += verdict == WANTED
        if parameters.has_signs:
            signs = states.signs[step.slot]
            if verdict == WANTED:
                signal.note_change(signs, alarm)
            count = signal.tell(
                signs, series, reading, compared, cyclic, parameters, step, alarms, count
            )
        for new in range(earlier, count):
            alarms[new].step = place
            alarms[new].is_rate = series.counter.is_recognised or parameters.counter
        if len(trace):
            row, is_blind = trace[place], phase == WARMING_UP or series.counter.is_recognised
            row.phase, row.withheld = phase, max(verdict, WANTED)
            row.value = reading if parameters.counter else step.value
            row.baseline = math.nan if is_blind else baseline
            row.evidence = core.statistic / core.threshold if core.threshold else 0.0
    return count, len(steps)


@inlined
def _fetch_ahead(states: States, step: Row, parameters: Row) -> None:
    """In a large fleet, waiting for a state to come from memory takes longer than the work."""
    prefetch(states.series[step.slot])
    for scale in states.scales[step.slot]:
        prefetch(scale)
    if parameters.has_signs:
        prefetch(states.signs[step.slot])


@inlined
def phase_of(series: Row, parameters: Row) -> int:
    core = series.core
    if core.mode == STARTING or core.seen < parameters.blind:
        return WARMING_UP
    return DECIDING if core.mode == ALARMED else MONITORING


@inlined
def _slots_of(states: States, step: Row, parameters: Row) -> tuple[np.ndarray, np.ndarray]:
    day, week = states.day[step.slot], states.week[step.slot]
    return day[: parameters.day_slots], week[: parameters.week_slots]


@inlined
def _follow_cycles(
    series: Row,
    states: States,
    step: Row,
    local: int,
    reading: float,
    parameters: Row,
) -> float:
    """Teach the cycles, and return their part of the reading. NaN if that cannot be known."""
    calendar = series.calendar
    if not parameters.day_slots or math.isnan(reading):
        return 0.0
    if step.clock == CLOCK_DOUBTFUL:
        return math.nan if calendars.is_in_use(calendar) or parameters.is_season_named else 0.0
    number, within = calendars.locate(calendar, local, parameters.slot_rate)
    if number != calendar.day.number or not calendar.has_begun:
        had_day, (day, week) = calendar.day.in_use, _slots_of(states, step, parameters)
        if calendars.turn_to(calendar, day, week, number):
            switching.follow_cycle(series, had_day)
    calendars.observe(calendar, within, reading)
    if series.growth.share:
        periods = step.elapsed * parameters.slot_rate / parameters.day_slots
        growth.follow_trend(series.growth, calendar, periods)
        sigma = noises.marginal_sigma(series.core.noise)
        cyclic = calendars.expect(calendar, within)
        if growth.weigh(series.growth, calendar, cyclic, reading, sigma):
            switching.start_watching(series, 1.0)  # The lines have taken the growth for a slope.
    if parameters.is_season_named and not calendar.day.in_use:
        return math.nan
    return calendars.expect(calendar, within)


@inlined
def _says_nothing(series: Row, reading: float, expected: float) -> bool:
    """At a cycle's sharp edge or its recurring job, only a record far off means anything."""
    if math.isnan(reading - expected):
        return True
    leeway = series.calendar.leeway
    return leeway > 0 and (series.core.mode == STARTING or abs(reading - expected) < leeway)


@inlined
def _take(
    series: Row,
    scales: np.ndarray,
    rules: np.ndarray,
    step: Row,
    reading: float,
    cyclic: float,
    parameters: Row,
    alarm: Row,
) -> int:
    """Learn from a reading and watch it. Returns the verdict on any change that it concludes."""
    core, value = series.core, reading - cyclic - series.core.origin
    learn.note_reading(core, reading)
    if core.mode == STARTING:
        past.push(core.history, core.clock, value, 0.0, parameters)
        if core.history.pushed == past.SINGLES:
            start(core, scales, parameters)
        return _climb(series, scales, step, reading, cyclic, parameters, alarm)

    core.waited += core.mode == ALARMED
    expected = forecast(core, cyclic, series.calendar.coarseness)
    spreads = (value - expected.expected) / expected.spread
    is_stuck = noises.is_stuck(core.noise) and abs(spreads) < 3.5
    if not is_stuck:
        learn.remember(core, value, expected, parameters)
    if step.clock == CLOCK_SET_BACK and abs(spreads) > 4:
        # Old records are being sent again, or the trend is out of step: neither is a change.
        switching.start_watching(series, 1.0)
    if core.mode == STARTING or step.clock == CLOCK_DOUBTFUL:
        return _NOTHING

    if not is_stuck:
        watch.count_far_run(core, spreads / expected.doubt)
    if core.mode == WATCHING and not is_stuck:
        error = learn.fit(core, value, expected, parameters)
        way = noises.watch_size(core.noise, error)
        if watch.raises_alarm(series, scales, rules, error, spreads / expected.doubt, parameters):
            core.alarm_time = step.time
            series.ladder.restless_from = restless_from(series.ladder, verdicts.scrutiny_of(series))
        elif way != noises.STEADY:
            watch.follow_noise(series, scales, way, expected.least_sigma, parameters)
    verdict = _NOTHING
    if (
        core.mode == ALARMED
        and is_time_to_look(core)
        and decide(core, scales, parameters, step, alarm)
    ):
        verdict = _judge(series, scales, step, cyclic, True, parameters, alarm)
    if verdict == WANTED or (is_stuck and not _may_rest(series)):
        return verdict
    climbed = _climb(series, scales, step, reading, cyclic, parameters, alarm)
    return verdict if climbed == _NOTHING else climbed


@inlined
def _may_rest(series: Row) -> bool:
    """Errors that cease change the mean, though they look stuck. So does a night, every day."""
    return noises.is_at_rest(series.core.noise) and not series.calendar.day.in_use


@inlined
def _climb(
    series: Row,
    scales: np.ndarray,
    step: Row,
    reading: float,
    cyclic: float,
    parameters: Row,
    alarm: Row,
) -> int:
    """Give the reading to the ladder. Returns the verdict on any change that it shows."""
    core, ladder, scrutiny = series.core, series.ladder, verdicts.scrutiny_of(series)
    if step.clock == CLOCK_DOUBTFUL:
        return _NOTHING
    height = ladders.climb(ladder, core.clock / 1e6, reading - cyclic, scrutiny, parameters)
    if height == ladders.NO_RUNG and series.story.reason != NOT_FAR_YET:
        return _NOTHING
    return _look(series, scales, height, step, cyclic, parameters, alarm)


@part
def _look(
    series: Row,
    scales: np.ndarray,
    height: int,
    step: Row,
    cyclic: float,
    parameters: Row,
    alarm: Row,
) -> int:
    core, ladder, scrutiny = series.core, series.ladder, verdicts.scrutiny_of(series)
    if series.story.reason == NOT_FAR_YET and verdicts.has_come_far(
        series, cyclic, parameters, step, alarm
    ):
        series.story.reason = WANTED
        return _judge(series, scales, step, cyclic, False, parameters, alarm)
    if height == ladders.NO_RUNG:
        return _NOTHING
    if core.mode != ALARMED:
        ladder.restless_from = restless_from(ladder, scrutiny)
    is_plain = not (parameters.habits and ladder.restless_from <= min(height + 1, 3))
    if core.mode == ALARMED and is_plain and not scrutiny.resolution:
        return _NOTHING  # The bins are at work on it, and they type it better.
    if not look(series, height, scrutiny, parameters, step, alarm):
        return _NOTHING
    verdicts.sharpen(series.story, alarm, step)
    return _judge(series, scales, step, cyclic, False, parameters, alarm)


@part
def _judge(
    series: Row,
    scales: np.ndarray,
    step: Row,
    cyclic: float,
    is_from_bins: bool,
    parameters: Row,
    alarm: Row,
) -> int:
    scrutiny, verdict = verdicts.scrutiny_of(series), WANTED
    if not is_from_bins:  # The bins draw theirs before they restart the history.
        sketch.draw(series.core, step.time, parameters, alarm)
    if not verdicts.ends_published(series.story, alarm):
        verdict = verdicts.objection(series, alarm, is_from_bins, scrutiny, parameters, step)
    if verdict == WANTED:
        verdict = verdicts.filtered(series, alarm, cyclic, parameters, step)
        verdicts.move_on(series, alarm, cyclic, verdict == WANTED, parameters, step)
        if not is_from_bins:
            verdicts.refit(series.core, scales, alarm, parameters, step)
    elif not is_from_bins:
        ladders.restart(series.ladder, False)
    if verdict == WANTED:
        verdicts.publish(series, alarm, cyclic, parameters, step)
    else:
        verdicts.note_withheld(series.story, alarm, verdict)
    return verdict


@inlined
def _follow_counter(series: Row, states: States, step: Row, parameters: Row, alarm: Row) -> int:
    """Begin or cease to take the series for a counter. Returns the verdict on a fall."""
    counter, verdict = series.counter, _NOTHING
    if counter.below >= LASTING_FALL:
        # A smooth series that had only been rising turns round with no such drop.
        is_news = counter.rises >= _ESTABLISHED and step.value < 0.99 * counter.last_count
        switching.describe_fall(counter, step, alarm)
        alarm.points = 0  # The history holds rates.
        if is_news:
            verdict = verdicts.filtered(series, alarm, 0.0, parameters, step)
        if verdict == WANTED:
            verdicts.publish(series, alarm, 0.0, parameters, step)
    elif looks_like_one(counter) != counter.is_recognised and series.core.mode != ALARMED:
        counter.is_recognised = not counter.is_recognised
    else:
        return _NOTHING
    day, week = _slots_of(states, step, parameters)
    switching.change_units(series, day, week)
    return verdict
