"""The per-record loop: forecast a record, run the checks on it, and emit what scores enough."""

import math
from typing import NamedTuple

import numpy as np

from floc_stream.compiled import Row, inlined, kernel, part, prefetch
from floc_stream.detection.adaptive import expectation, in_context, judge, restart, sketch, tuned
from floc_stream.detection.adaptive.checks import runner as checks
from floc_stream.detection.adaptive.checks.floc import changes, confirm, drift
from floc_stream.detection.adaptive.checks.floc import watch as floc
from floc_stream.detection.adaptive.checks.floc.scales import alarm_statistic
from floc_stream.detection.adaptive.checks.floc.watch import NO_CHANGE
from floc_stream.detection.adaptive.follow import chain
from floc_stream.detection.adaptive.follow import verdict as verdicts
from floc_stream.detection.adaptive.follow.begin import begin
from floc_stream.detection.adaptive.follow.forecast import follow_new_cycle, follow_scaled_cycle
from floc_stream.detection.adaptive.forecast import band as bands
from floc_stream.detection.adaptive.forecast import cadence, modes
from floc_stream.detection.adaptive.forecast import noise as noises
from floc_stream.detection.adaptive.forecast.counter import (
    LASTING_FALL,
    NEW_UNIT,
    looks_like_counter,
    skip,
    take_unit_factor,
)
from floc_stream.detection.adaptive.forecast.cycles import calendar as calendars
from floc_stream.detection.adaptive.forecast.cycles import growth
from floc_stream.detection.adaptive.forecast.predict import Forecast, forecast_for
from floc_stream.detection.adaptive.forecast.reading import keep_time, reading_of, unwrapped
from floc_stream.detection.adaptive.numeric import float64
from floc_stream.detection.adaptive.state import ALARMED, STARTING
from floc_stream.detection.followed import FOLLOW_UPS, FREE, Following
from floc_stream.detection.method import (
    CLOCK_DOUBTFUL,
    CLOCK_PLANNED,
    DECIDING,
    LOW_SCORE,
    MONITORING,
    NO_BASIS,
    NO_INDEX,
    WANTED,
    WARMING_UP,
)
from floc_stream.kinds import KINK

_MOST_ALARMS = 1 + checks.MOST_ALARMS  # For one record.
_AHEAD = 2  # How many records ahead a state is prefetched.
_IN_CACHE = 400  # The states of this many series fit the processor's cache, and need no prefetch.
_ESTABLISHED = 200  # A counter's fall is reported only after this many rises in a row.
_TURNED_ROUND = 0.99  # A smaller drop is taken for a smooth, rising series that has turned round.
_STOPPED = 0.25  # A counter whose rate is below this share of its change may have stopped.
_FADE = 128  # Records between fadings. A record after a longer wait than _SLOW brings one too.
_SLOW = calendars.DAY // _FADE


class States(NamedTuple):
    """Views of the same rows, one for each series."""

    series: np.ndarray
    scales: np.ndarray
    day: np.ndarray
    week: np.ndarray
    checks: np.ndarray
    in_context: np.ndarray


@kernel
def advance(
    parameter_row: np.ndarray,
    rules: np.ndarray,
    states: States,
    following: Following,
    steps: np.ndarray,
    contexts: np.ndarray,
    local_times: np.ndarray,
    trace: np.ndarray,
    alarms: np.ndarray,
    suppressed: np.ndarray,
    first: int,
) -> tuple[int, int, int]:
    """Apply the steps from `first` on, until they end or an array for output is nearly full.

    Returns how many alarms and suppressed changes were written, and the next step. Cycles use
    `local_times`. `contexts` is empty, or has each step's STEP_CONTEXT.
    """
    parameters, count, suppressions = parameter_row[0], 0, 0
    for row in range(first, len(steps)):
        told = following.counts[FOLLOW_UPS]
        is_full = count + _MOST_ALARMS > len(alarms) or suppressions == len(suppressed)
        is_full |= told + chain.MOST_FOLLOW_UPS > len(following.follow_ups)
        if is_full or following.counts[FREE] < _MOST_ALARMS:
            return count, suppressions, row
        if len(states.series) > _IN_CACHE:
            _fetch_ahead(states, steps[min(row + _AHEAD, len(steps) - 1)], parameters)
        step, alarm, earlier = steps[row], alarms[count], count
        series, scales = states.series[step.slot], states.scales[step.slot]
        core, phase = series.core, phase_of(series, parameters)
        has_quickened = cadence.follow(series.cadence, step.time - core.doubted_time)
        keep_time(core, step)
        if has_quickened:
            restart.follow_cadence(series, scales)
        # The context's stage has made a counter's readings rates already.
        is_in_context = len(contexts) > 0 and contexts[row].basis != NO_BASIS
        if step.clock >= CLOCK_PLANNED:
            _skip_planned(series, step, parameters.counter and not is_in_context)
            if len(trace):
                _trace(
                    series,
                    forecast_for(series, series.latest.reading, math.nan),
                    phase,
                    parameters,
                    trace[row],
                )
            continue

        core.seen = min(core.seen + 1, parameters.warmup)
        local, explained = local_times[row], 0.0
        if is_in_context:
            reading = step.value
            explained = _explain(following, series, states, step, contexts[row], local, parameters)
        else:
            reading = reading_of(series.counter, step, parameters.counter)
        if parameters.wraps_at:
            reading = unwrapped(series, reading, parameters.wraps_at)
        cyclic = _follow_cycles(
            following, series, states, step, local, reading - explained, parameters
        )
        cyclic += explained
        forecast = forecast_for(series, reading, cyclic)
        if is_in_context and in_context.note_resuming(
            states.in_context[step.slot], series, forecast, step
        ):
            forecast = forecast_for(series, reading, cyclic)
            if parameters.has_checks:  # The move from the last reading is no spike either.
                states.checks[step.slot].previous.reading = reading
                states.checks[step.slot].previous.cyclic = cyclic
        if not math.isnan(reading):
            _note_latest(series, reading, cyclic)
        if len(trace):
            _trace(series, forecast, phase, parameters, trace[row])
        is_usable, verdict = _is_usable(series, forecast), NO_CHANGE
        if is_in_context:
            # A stuck sensor's context moves on, but that is no further fault.
            is_stuck = parameters.has_checks and states.checks[step.slot].stuck.event["size"] != 0
            series.latest.has_group &= not is_stuck
            is_usable &= not (is_stuck or contexts[row].is_repeat)
        if is_usable:
            verdict = floc.watch(
                following, series, scales, rules, forecast, step, parameters, alarm
            )
            if verdict == LOW_SCORE and is_in_context:
                drift.note_doubted(states.in_context[step.slot].anchor, series, step, alarm)
            elif verdict == NO_CHANGE and is_in_context:
                verdict = _watch_drift(series, states, rules, forecast, step, parameters, alarm)
        elif core.mode == ALARMED:
            series.alarm.skipped = min(series.alarm.skipped + 1, 0xFFFF)
        if not (series.counter.debt or is_in_context) and verdict != WANTED:
            fall = _follow_counter(following, series, states, rules, step, parameters, alarm)
            verdict = verdict if fall == NO_CHANGE else fall
        count += verdict == WANTED
        if series.alarm.direction and core.mode != ALARMED:
            confirm.clear(series.alarm)
        if verdict > WANTED:
            changes.report_suppressed(series, alarm, verdict, step, suppressed[suppressions])
            suppressed[suppressions].step = row
            suppressions += 1

        if parameters.has_checks:
            own_checks = states.checks[step.slot]
            if has_quickened:
                own_checks.previous.number = 0
            count = checks.watch(
                own_checks,
                following,
                series,
                forecast,
                is_usable,
                verdict == WANTED,
                parameters,
                step,
                trace,
                row,
                alarms,
                count,
            )
        if count > earlier or series.latest.followed or following.counts[FOLLOW_UPS] > told:
            count = _follow_changes(
                following, series, scales, rules, forecast, parameters, step, alarms, earlier, count
            )
            for new in range(earlier, count):
                alarms[new].step = row
            for new in range(told, following.counts[FOLLOW_UPS]):
                following.follow_ups[new].link = row
        if step.index % _FADE == 0 or step.elapsed > _SLOW:
            _fade_memories(series, states, step, parameters)
    return count, suppressions, len(steps)


@part
def _follow_changes(
    following: Following,
    series: Row,
    scales: np.ndarray,
    rules: np.ndarray,
    forecast: Forecast,
    parameters: Row,
    step: Row,
    alarms: np.ndarray,
    first: int,
    stop: int,
) -> int:
    """Follow the earlier changes, and begin to follow this record's. Returns the new `stop`."""
    if not math.isnan(forecast.value) and step.clock != CLOCK_DOUBTFUL:
        stop += verdicts.follow(
            following,
            series,
            scales,
            rules,
            forecast,
            first == stop,
            parameters,
            step,
            alarms[first],
        )
    for index in range(first, stop):
        alarm = alarms[index]
        alarm.is_young, alarm.slope_doubt = False, math.inf
        if alarm.ends_index != NO_INDEX:
            verdicts.note_ending(following, series, forecast.reading, step, alarm)
        elif alarm.eases_index == NO_INDEX and alarm.points:
            begin(following, series, scales, rules, forecast, parameters, step, alarm)
        if series.counter.is_recognised and alarm["type"] <= KINK:
            changes.as_change_of_counts(series.counter, step, alarm)
            alarm.slope_doubt = _STOPPED * abs(alarm["size"])
        alarm.interval = sketch.usual_interval(series.core)
        alarm.is_rate = series.counter.is_recognised or parameters.counter
    return stop


@inlined
def _fetch_ahead(states: States, step: Row, parameters: Row) -> None:
    """Prefetch a state. In a large fleet, waiting for memory takes longer than the work."""
    prefetch(states.series[step.slot])
    for scale in states.scales[step.slot]:
        prefetch(scale)
    if parameters.has_checks:
        prefetch(states.checks[step.slot])


@inlined
def phase_of(series: Row, parameters: Row) -> int:
    core = series.core
    if core.mode == STARTING or core.seen < parameters.blind:
        return WARMING_UP
    return DECIDING if core.mode == ALARMED else MONITORING


@inlined
def _segments_of(states: States, step: Row, parameters: Row) -> tuple[np.ndarray, np.ndarray]:
    day, week = states.day[step.slot], states.week[step.slot]
    return day[: parameters.day_segments], week[: parameters.week_segments]


@part
def _explain(
    following: Following,
    series: Row,
    states: States,
    step: Row,
    context: Row,
    local: int,
    parameters: Row,
) -> float:
    """The part of a reading that its context explains. It is taken out as a cycle's is."""
    own, explained = states.in_context[step.slot].modes, context.explained + context.excused
    if context.restarts:
        chain.remove_all(following, series)
        day, week = _segments_of(states, step, parameters)
        restart.change_units(series, states.scales[step.slot], day, week, 0.0)
        if parameters.has_checks:
            states.checks[step.slot].previous.number = 0
    in_context.note(states.in_context[step.slot], series, context)
    shift = modes.shift_of(own, context.mode)
    if own.left:
        cyclic = 0.0
        if parameters.day_segments and step.clock != CLOCK_DOUBTFUL:
            within = _turn_cycles(following, series, states, step, local, parameters)
            cyclic = calendars.expect(series.calendar, within)
        modes.measure(own, series, forecast_for(series, step.value, cyclic + explained + shift))
    return explained + own.shifts[0]


@part
def _watch_drift(
    series: Row,
    states: States,
    rules: np.ndarray,
    forecast: Forecast,
    step: Row,
    parameters: Row,
    alarm: Row,
) -> int:
    anchor, scales = states.in_context[step.slot].anchor, states.scales[step.slot]
    if not drift.watch(anchor, series, scales, rules, forecast, parameters, step, alarm):
        return NO_CHANGE
    sketch.draw(series, forecast.reading, step.time, parameters, alarm)
    changes.publish(series, alarm, forecast.cyclic, parameters, step)
    return WANTED


@inlined
def _turn_cycles(
    following: Following, series: Row, states: States, step: Row, local: int, parameters: Row
) -> float:
    """Turn to the cycles' segment for this local time, and return how far into that it lies."""
    calendar = series.calendar
    number, within = calendars.locate(calendar, local, parameters.segment_rate)
    if number != calendar.day.number or not calendar.has_begun:
        had_day, had_week = calendar.day.in_use, calendar.week.in_use
        day, week = _segments_of(states, step, parameters)
        series.core.segment_records = min(calendar.day.count, 0xFFFF)
        old = float64(calendar.value)
        if calendars.turn_to(calendar, day, week, number):
            follow_new_cycle(following, series, old, float64(calendar.value))
            restart.follow_cycle(series, states.scales[step.slot], had_day, had_week)
        part_of_day = calendar.day.number % len(day) * bands.PARTS_OF_DAY // len(day)
        if part_of_day != series.band.part:
            bands.turn_to(series.band, part_of_day)
    return within


@inlined
def _follow_cycles(
    following: Following,
    series: Row,
    states: States,
    step: Row,
    local: int,
    reading: float,
    parameters: Row,
) -> float:
    """Update the cycles, and return their part of the reading, or NaN if that is not known."""
    calendar = series.calendar
    if not parameters.day_segments or math.isnan(reading):
        return 0.0
    if step.clock == CLOCK_DOUBTFUL:
        return math.nan if calendars.is_in_use(calendar) or parameters.is_season_named else 0.0
    within = _turn_cycles(following, series, states, step, local, parameters)
    calendars.observe(calendar, within, reading)
    if series.growth.share:
        periods = step.elapsed * parameters.segment_rate / parameters.day_segments
        growth.follow_trend(series.growth, calendar, periods)
        sigma = noises.marginal_sigma(series.core.noise)
        cyclic = calendars.expect(calendar, within)
        factor = 1.0 + series.growth.share
        if growth.weigh(series.growth, calendar, cyclic, reading, sigma):
            follow_scaled_cycle(following, series, factor)
            restart.follow_growth(series)
    if parameters.is_season_named and not calendar.day.in_use:
        return math.nan
    return calendars.expect(calendar, within)


@inlined
def _is_usable(series: Row, forecast: Forecast) -> bool:
    """Whether the checks should see this record.

    At a cycle's sharp edge or its recurring job, they see only a record that is outside the leeway.
    """
    if math.isnan(forecast.value):
        return False
    return series.calendar.leeway == 0 or abs(forecast.error) >= series.calendar.leeway


@part
def _fade_memories(series: Row, states: States, step: Row, parameters: Row) -> None:
    """Fade the new line's allowed error, and the judge's precedents for the days that passed."""
    if step.index % _FADE == 0:
        series.changes.line_error *= 0.5 ** (_FADE / tuned.LINE_ERROR_HALF_LIFE)
    today = series.core.clock // calendars.DAY & 0xFF
    days = max((today - series.core.faded_at) & 0xFF, step.elapsed // calendars.DAY)
    if days:
        series.core.faded_at = today
        judge.fade(series.band.memories, days)
        for scale in states.scales[step.slot]:
            judge.fade(scale.memories, days)
        if parameters.has_checks:
            checks.fade(states.checks[step.slot], days)


@inlined
def _follow_counter(
    following: Following,
    series: Row,
    states: States,
    rules: np.ndarray,
    step: Row,
    parameters: Row,
    alarm: Row,
) -> int:
    """Begin or cease to take the series for a counter, or follow its new unit.

    Returns the verdict on a fall.
    """
    counter, scales, verdict = series.counter, states.scales[step.slot], NO_CHANGE
    factor, is_counter = 0.0, not parameters.is_gauge and looks_like_counter(counter)
    if counter.below == NEW_UNIT:
        chain.remove_all(following, series)
        factor = take_unit_factor(counter)
    elif parameters.counter:
        return NO_CHANGE
    elif counter.below >= LASTING_FALL:
        chain.remove_all(following, series)
        is_reportable = (
            counter.climb >= _ESTABLISHED and step.value < _TURNED_ROUND * counter.last_count
        )
        changes.describe_fall(counter, step, alarm)
        if is_reportable:
            series.changes.open_size = 0.0
            verdict = changes.conclude(
                following, series, scales, rules, 0.0, parameters, step, alarm
            )
    elif is_counter != counter.is_recognised and series.core.mode != ALARMED:
        chain.remove_all(following, series)
        counter.is_recognised = not counter.is_recognised
    else:
        return NO_CHANGE
    day, week = _segments_of(states, step, parameters)
    restart.change_units(series, scales, day, week, factor)
    if parameters.has_checks:
        states.checks[step.slot].previous.number = 0
    return verdict


@part
def _skip_planned(series: Row, step: Row, is_named_counter: bool) -> None:
    """Keep a record in a planned window for display, and learn nothing from it."""
    skip(series.counter)
    is_counter = series.counter.is_recognised or is_named_counter
    _note_latest(series, math.nan if is_counter else step.value, math.nan)


@inlined
def _note_latest(series: Row, reading: float, cyclic: float) -> None:
    latest = series.latest
    latest.reading, latest.cyclic, latest.is_known = reading, cyclic - series.calendar.offset, True


@part
def _trace(series: Row, forecast: Forecast, phase: int, parameters: Row, row: Row) -> None:
    """Fill in a TRACE."""
    expectation.describe(series, forecast, parameters, row)
    needed = alarm_statistic(series.core, parameters)
    row.phase, row.evidence = phase, series.core.statistic / needed if needed else 0.0
