"""Scores a confirmed jump or kink, decides whether to publish it, and finds what it ends.

A change arrives in the terms in which it was watched: without the cycle, and for a counter in its
rate. One that is published leaves with the cycle put back.
"""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import judge, tuned
from floc_stream.detection.adaptive.checks.floc.confirm import restlessness
from floc_stream.detection.adaptive.follow.forecast import returning_from
from floc_stream.detection.adaptive.forecast.counter import may_be_counter, note_fall
from floc_stream.detection.adaptive.forecast.cycles.calendar import DAY, is_in_use
from floc_stream.detection.adaptive.forecast.cycles.growth import note_jump
from floc_stream.detection.adaptive.forecast.noise import resolution_for
from floc_stream.detection.adaptive.forecast.predict import Forecast, within_range
from floc_stream.detection.adaptive.numeric import LARGEST_SINGLE, TINY, clamp, from_bfloat16
from floc_stream.detection.bins import BIN_COUNT
from floc_stream.detection.followed import RECOVERED, Following
from floc_stream.detection.method import (
    HABIT,
    LOW_SCORE,
    NO_INDEX,
    NOT_FAR_YET,
    OTHER_DIRECTION,
    RETURN,
    TYPE_OFF,
    WANTED,
    WARM_UP,
)
from floc_stream.kinds import JUMP, KINK, SPIKE

FIRST_WATCHED = 20  # Records that a change needs before it, where no warm-up was given.

_BEYOND_NOISE = 3.0  # A move this many times a scale's noise is one that a user would ask about.
_FAIR_SAMPLE = 1 / 3  # Of the records since an onset.
_COUNTER_SHOWN = 200  # A counter is expected to be recognised within this many records.
_JUMP_STAYS_OPEN = 2500  # Records before a kink may replace a jump as the open change.


@part
def conclude(
    following: Following,
    series: Row,
    scales: np.ndarray,
    rules: np.ndarray,
    cyclic: float,
    parameters: Row,
    step: Row,
    alarm: Row,
) -> int:
    """Score a confirmed change, and update the open change.

    Returns WANTED if `alarm` is to be published, and else the reason why not.
    """
    changes, moved = series.changes, abs(moved_by(alarm, step))
    _propose(series, alarm, _ratio_of(alarm, parameters, step), cyclic, parameters, step)
    is_observed = _is_observed(series.core, alarm, cyclic)
    is_undoing = is_observed and _undoes(changes, alarm)
    is_ending = is_undoing and changes.open_index != NO_INDEX
    reason = _reason_to_suppress(
        series, alarm, is_ending and alarm["type"] == JUMP, parameters, step
    )

    if not is_observed:
        _note_suppressed(changes, alarm, LOW_SCORE)
        return LOW_SCORE

    alarm.ends_index = alarm.eases_index = NO_INDEX
    returning = _returning_from(following, series, cyclic, parameters, step, alarm)
    # A spike's ending cannot stand for that of a jump which is no longer followed.
    if returning and not (is_ending and following.rows[returning]["type"] == SPIKE):
        reason = _note_return(following.rows[returning], reason, step, alarm)
    elif is_undoing:  # It is no longer followed, or was never published.
        alarm.ends_time, alarm.ends_index = changes.open_time, changes.open_index
    is_doubted = moved < parameters.min_ratio * series.latest.doubt
    if is_undoing:
        note_undone(series, scales, rules, alarm)
    elif not (returning or is_doubted) and reason != WARM_UP and _may_stay_open(changes, alarm):
        changes.open_time, changes.open_kind = alarm.time, alarm["type"]
        changes.open_index = alarm.index if reason == WANTED else NO_INDEX
        changes.open_size = clamp(alarm["size"], LARGEST_SINGLE)
    if alarm["type"] == KINK:
        series.growth.share = 0.0
    elif reason != WARM_UP:
        risen = alarm.before_slope * (step.time - alarm.onset_time) / 1e6
        note_jump(series.growth, series.calendar, cyclic, alarm.before_level + risen, alarm["size"])
    line_error = tuned.LINE_ERROR * moved * restlessness(series) ** 2
    line_error *= tuned.LINE_ERROR_WHEN_BACK if is_undoing else 1.0
    changes.line_error = min(line_error * parameters.habits, LARGEST_SINGLE)
    series.core.has_changed |= reason != WARM_UP

    if reason == WANTED:
        publish(series, alarm, cyclic, parameters, step)
    else:
        _note_suppressed(changes, alarm, reason)
    return reason


@part
def _returning_from(
    following: Following, series: Row, cyclic: float, parameters: Row, step: Row, alarm: Row
) -> int:
    """The row of the followed change that this one takes back, wholly or in part, or 0."""
    before = alarm.level + alarm.before_slope * (step.time - alarm.onset_time) / 1e6
    after, is_sudden = before + alarm.move, alarm["type"] == JUMP
    return returning_from(following, series, before, after, is_sudden, cyclic, parameters)


@part
def _note_return(change: Row, reason: int, step: Row, alarm: Row) -> int:
    """The verdict on a move back from a followed change. Its ending will tell of the return.

    Two such moves are news all the same: a kink that stops a drift, and a step back after which the
    series stays away. The second is held until that is known (follow/events.py).
    """
    change.has_moved_back = True
    if reason != WANTED or change.status == RECOVERED or alarm.direction == change.direction:
        return RETURN
    if alarm["type"] == JUMP:
        change.held_time, change.held_index = alarm.onset_time, alarm.onset_index
        change.held_level, change.held_size = alarm.level, alarm["size"]
        change.held_ratio = judge.final_ratio(alarm)
        return RETURN
    slope_left = (alarm.before_slope + alarm["size"] - 1e6 * change.slope) * change.direction
    if change.has_sequel or not change.is_growing:
        return RETURN
    if slope_left > tuned.UNDONE * abs(alarm.before_slope - 1e6 * change.slope):
        return RETURN
    change.has_sequel = True
    alarm.eases_time, alarm.eases_index, alarm.eases_type = (
        change.time,
        change.index,
        change["type"],
    )
    return WANTED


@part
def _ratio_of(alarm: Row, parameters: Row, step: Row) -> float:
    """The change's ratio to the ordinary. A statistic equals its threshold at a ratio of 2.

    A ramp grows while its alarm waits, so it is scored as it stood just after the alarm, though
    that alone never takes it below `min_ratio`.
    """
    ratio = 2 * alarm.statistic / alarm.threshold
    if alarm["type"] == JUMP:
        return ratio
    share = (alarm.index - alarm.onset_index + tuned.HOLD) / (step.index - alarm.onset_index + 1)
    return min(ratio, max(ratio * share, parameters.min_ratio))


@part
def moved_by(alarm: Row, step: Row) -> float:
    """How far the change has moved the series so far."""
    return alarm["size"] * (1.0 if alarm["type"] == JUMP else (step.time - alarm.onset_time) / 1e6)


@part
def _is_observed(core: Row, alarm: Row, cyclic: float) -> bool:
    """False for a jump that lies mostly outside the range of all readings, such as below zero.

    Such a jump is an error of the forecast, and no move of the series.
    """
    if alarm["type"] != JUMP or not alarm.points:
        return True
    before = alarm.before_level + cyclic
    moved = within_range(core, before + alarm["size"]) - within_range(core, before)
    return moved / alarm["size"] > tuned.OBSERVED


@part
def _propose(
    series: Row, alarm: Row, ratio: float, cyclic: float, parameters: Row, step: Row
) -> None:
    """Fill in what the judge needs to know of a change."""
    alarm.move, alarm.level = moved_by(alarm, step), alarm.before_level + cyclic
    # The model of a series' context may be off by the doubt, and by more across a stop.
    latest = series.latest
    spans_stop = alarm.onset_index <= latest.resumed_index + tuned.HOLD
    doubt = max(latest.doubt, latest.resumed_doubt * spans_stop)
    alarm.ratio = min(ratio, abs(alarm.move) / doubt) if doubt else ratio
    alarm.resolution = resolution_for(series.core.noise, alarm.move, alarm.level)
    if series.counter.is_recognised:  # A move of the rate is a change of the count's slope.
        alarm.least_move = parameters.min_kink * 1e6
    elif alarm["type"] == KINK:
        alarm.least_move = parameters.min_kink * (step.time - alarm.onset_time)
    else:
        alarm.least_move = parameters.min_jump


@part
def _reason_to_suppress(
    series: Row, alarm: Row, is_ending: bool, parameters: Row, step: Row
) -> int:
    """The first reason not to publish the change, or WANTED if there is none."""
    verdict = judge.decide(alarm, parameters)
    if not is_ending and _is_too_early(series, alarm, parameters, step):
        return WARM_UP
    is_jump = alarm["type"] == JUMP and not series.counter.is_recognised
    if not (parameters.jumps if is_jump else parameters.kinks):
        return TYPE_OFF
    return WANTED if is_ending and verdict != OTHER_DIRECTION else verdict


@part
def _is_too_early(series: Row, alarm: Row, parameters: Row, step: Row) -> bool:
    """Whether the warm-up suppresses the change. Only a large one is published during a warm-up.

    Nothing is published while a new series may yet turn out to be a counter.
    """
    core, is_jump = series.core, alarm["type"] == JUMP
    if step.index < _COUNTER_SHOWN and may_be_counter(series.counter) and not parameters.is_gauge:
        return True
    if not is_jump and (
        series.latest.is_relearning or _retraces(series, alarm.direction, parameters)
    ):
        return True
    if core.seen >= parameters.warmup:
        return False
    sigmas = abs(moved_by(alarm, step)) / alarm.noise
    if parameters.is_warmup_given:
        return not (core.has_changed and is_jump and sigmas >= tuned.PLAIN_IN_GIVEN_WARMUP)
    is_plain = sigmas >= (tuned.PLAIN_JUMP if is_jump else tuned.PLAIN_KINK)
    return not is_plain or alarm.onset_index < FIRST_WATCHED


@part
def _retraces(series: Row, direction: int, parameters: Row) -> bool:
    """Whether a young series that curves over hours has only bent within its own range.

    That is what a daily cycle does, in the days before it has been learnt.
    """
    core, pending = series.core, series.alarm
    if parameters.is_warmup_given or not parameters.day_segments:
        return False
    if core.clock >= tuned.YOUNG_DAYS * DAY or is_in_use(series.calendar):
        return False
    phi = core.noise.correlation
    is_curved = core.interval * phi / (1 - phi) > tuned.DAILY_CURVE
    is_inside = pending.highest < core.highest if direction > 0 else pending.lowest > core.lowest
    return is_curved and is_inside


@part
def _undoes(changes: Row, alarm: Row) -> bool:
    """Whether the alarm takes back most of the open change."""
    left = abs(changes.open_size + alarm["size"])
    return alarm["type"] == changes.open_kind and left < tuned.UNDONE * abs(changes.open_size)


@part
def _may_stay_open(changes: Row, alarm: Row) -> bool:
    """Whether the alarm may become the open change.

    Only one change is kept open, and a recent jump is likelier to be undone than a kink.
    """
    is_stale = alarm.index - changes.open_index > _JUMP_STAYS_OPEN
    return alarm["type"] == JUMP or not changes.open_size or changes.open_kind == KINK or is_stale


@part
def note_undone(series: Row, scales: np.ndarray, rules: np.ndarray, alarm: Row) -> None:
    """Close the open change, and give the judge its size and its length as one episode.

    The line started again at the change's onset, so the scales saw only its first records.
    """
    changes = series.changes
    records = alarm.index - changes.open_index if changes.open_index != NO_INDEX else 0
    seconds = (alarm.time - changes.open_time) / 1e6
    size = changes.open_size * (1.0 if changes.open_kind == JUMP else seconds / 2)
    side, changes.open_size = judge.side_of(size), 0.0
    # A ramp is no precedent for a sudden step, which the narrowest scale judges.
    for index in range(int(changes.open_kind == KINK), len(rules)):
        memories, bins = scales[index].memories, records // rules[index].size
        if changes.open_kind == JUMP:  # A recovery is no precedent for a fault.
            memories[1 - side].peak = memories[1 - side].above = 0
        if bins >= BIN_COUNT and size:
            judge.note_episode(memories[side], abs(size), bins)
            if changes.open_kind == KINK:  # A ramp that has turned round goes both ways.
                judge.note_episode(memories[1 - side], abs(size), bins)


@inlined
def note_habit(series: Row, narrowest: Row, size: int, step: Row) -> bool:
    """Has a move begun that is far beyond the noise, but ordinary for this series?

    It raises no alarm. It is noted so that a user can see why there was no event.
    """
    changes, ratio = series.changes, 2 * narrowest.lasting / series.core.threshold
    move = ratio * from_bfloat16(narrowest.ordinary[judge.side_of(ratio)])
    was_away, changes.is_away = changes.is_away, abs(move) > _BEYOND_NOISE * narrowest.noise
    if was_away or not changes.is_away or changes.reason == NOT_FAR_YET:
        return False
    changes.onset_index = max(step.index - BIN_COUNT * size, 0)
    changes.onset_time = step.time - int(1e6 * BIN_COUNT * size * series.core.interval)
    changes["size"], changes.kind, changes.reason = move, JUMP, HABIT
    changes.score = int(judge.score_of(abs(ratio)))
    return True


@part
def _note_suppressed(changes: Row, alarm: Row, reason: int) -> None:
    """Keep the alarm as the last suppressed change.

    A kink that has yet to reach the minimum change is replaced only by a kink in the other
    direction.
    """
    turns_back = alarm["type"] == KINK and alarm["size"] * changes["size"] < 0
    if changes.reason != NOT_FAR_YET or turns_back:
        changes.onset_time, changes.onset_index = alarm.onset_time, alarm.onset_index
        changes.level, changes.slope = alarm.before_level, alarm.before_slope
        changes["size"], changes.kind, changes.reason = alarm["size"], alarm["type"], reason
        changes.score, changes.type_percent = int(alarm.score), int(100 * alarm.type_probability)


@part
def report_suppressed(series: Row, alarm: Row, reason: int, step: Row, row: Row) -> None:
    """Fill in a SUPPRESSED. A habit has raised no alarm, so the state alone describes it."""
    changes = series.changes
    row.time, row.reason = step.time, reason
    if reason == HABIT:
        row.onset_time, row.onset_index = changes.onset_time, changes.onset_index
        row["type"], row["size"], row.score = JUMP, changes["size"], changes.score
    else:
        row.onset_time, row.onset_index = alarm.onset_time, alarm.onset_index
        row["type"], row["size"], row.score = alarm["type"], alarm["size"], alarm.score


@part
def has_reached_min_change(
    series: Row, forecast: Forecast, parameters: Row, step: Row, alarm: Row
) -> bool:
    """True if the suppressed kink has reached the minimum change. `alarm` then describes it."""
    changes, core = series.changes, series.core
    seconds, direction = (step.time - changes.onset_time) / 1e6, 1 if changes["size"] > 0 else -1
    level = forecast.reading - forecast.cyclic - forecast.error
    moved = direction * (level - changes.level - changes.slope * seconds)
    if seconds <= 0 or moved <= parameters.min_change * abs(changes.level + forecast.cyclic):
        return False
    alarm.onset_time, alarm.onset_index = changes.onset_time, changes.onset_index
    describe_drift(series, forecast, changes.level, changes.slope, direction * moved, step, alarm)
    alarm.statistic = max(moved / forecast.sigma, 1.0 * core.threshold)
    alarm.ratio = max(100 / (100 - changes.score), parameters.min_ratio)
    judge.score(alarm)
    alarm.type_probability = changes.type_percent / 100 if changes.type_percent else math.nan
    if changes.open_kind == KINK and changes.open_index == NO_INDEX:
        changes.open_time, changes.open_index = alarm.time, alarm.index
    return True


@part
def describe_drift(
    series: Row, forecast: Forecast, level: float, slope: float, moved: float, step: Row, alarm: Row
) -> None:
    """Describe a kink that has `moved` the series off a line, since the onset that `alarm` has."""
    seconds = (step.time - alarm.onset_time) / 1e6
    alarm["type"], alarm["size"], alarm.direction = KINK, moved / seconds, 1 if moved > 0 else -1
    alarm.index, alarm.time, alarm.move = step.index, step.time, moved
    alarm.ends_index = alarm.eases_index = NO_INDEX
    alarm.before_level, alarm.before_slope, alarm.level = level, slope, level + forecast.cyclic
    alarm.noise, alarm.threshold, alarm.resolution = forecast.sigma, series.core.threshold, 0.0
    alarm.line_level, alarm.line_slope, alarm.spread = level, slope, series.core.line.spread


@part
def describe_fall(counter: Row, step: Row, alarm: Row) -> None:
    """Describe a supposed counter's lasting fall as a jump. The series is a gauge after all."""
    earlier = counter.below - 1
    # A counter's value can only drop by a step, so the type is certain.
    alarm["type"], alarm.direction, alarm.type_probability = JUMP, -1, 1.0
    alarm.index, alarm.time, alarm.onset_index = step.index, step.time, step.index - earlier
    alarm.onset_time = step.time - int(1e6 * counter.since * earlier / counter.below)
    alarm.before_level, alarm.before_slope = counter.last_count, counter.mean_rate
    alarm["size"], alarm.points = step.value - counter.last_count, 0  # The history holds rates.
    alarm.noise = counter.wobble * counter.spacing
    ordinary = (counter.mean_rate + counter.wobble) * counter.spacing + TINY
    alarm.statistic, alarm.threshold = min(-alarm["size"] / ordinary, 1e300), 2.0
    note_fall(counter)
    counter.last_count, counter.since = step.value, 0.0


@part
def publish(series: Row, alarm: Row, cyclic: float, parameters: Row, step: Row) -> None:
    """Put the alarm into the series' own terms, and restart the warm-up from its onset."""
    core = series.core
    core.seen = min(step.index - alarm.onset_index + 1, parameters.warmup)
    # If the last suppressed change was the start of this one, it is suppressed no longer.
    if series.changes.reason == NOT_FAR_YET or series.changes.is_away:
        series.changes.reason = WANTED
    if alarm.ends_index != NO_INDEX:
        alarm.score = math.nan
    alarm.before_level += cyclic
    restate_threshold(alarm, parameters)
    alarm.follows_index = NO_INDEX
    alarm.noise = max(alarm.noise, tuned.ROUNDING * alarm.resolution)
    if alarm.points:
        _clamp_to_observed(series, alarm, step)
    alarm.move = moved_by(alarm, step)
    alarm.relative_size = alarm.move / abs(alarm.before_level)
    is_jump = alarm["type"] == JUMP
    alarm.after_level = alarm.before_level + (alarm["size"] if is_jump else 0.0)
    alarm.after_slope = alarm.before_slope + (0.0 if is_jump else alarm["size"])


@part
def restate_threshold(alarm: Row, parameters: Row) -> None:
    """Give the threshold that `min_score` asks for. It may have risen since the alarm passed it."""
    alarm.threshold = min(alarm.threshold * parameters.min_ratio / 2, alarm.statistic)


@part
def as_change_of_counts(counter: Row, step: Row, alarm: Row) -> None:
    """Restate a jump or a kink of a recognised counter's rate as a kink of its counts."""
    is_kink_back = alarm["type"] == KINK and alarm.ends_index != NO_INDEX
    rate = alarm.before_level - alarm.move * is_kink_back
    # A fitted ramp can overshoot, but no rate is negative.
    alarm.move, rate = max(rate + alarm.move, 0.0) - max(rate, 0.0), max(rate, 0.0)
    alarm["type"], alarm["size"], alarm.type_probability = KINK, alarm.move, 1.0
    alarm.before_slope, alarm.after_slope = rate, rate + alarm.move
    alarm.relative_size = alarm.move / abs(rate)
    counted = alarm.after_slope * (step.time - alarm.onset_time) / 1e6
    alarm.before_level = alarm.after_level = max(counter.last_count - counted, 0.0)


@inlined
def _clamp_to_observed(series: Row, alarm: Row, step: Row) -> None:
    """Clamp the alarm's levels to those that the series has had, since a fit can overshoot."""
    core, pending = series.core, series.alarm
    before, after = within_range(core, alarm.before_level), alarm.before_level + alarm["size"]
    if alarm["type"] == KINK:
        alarm.before_level = before
        return
    if pending.waited + 1 > _FAIR_SAMPLE * (step.index - alarm.onset_index):
        # The readings since the alarm are a fair sample of those since the onset.
        risen = alarm.before_slope * (alarm.time - alarm.onset_time) / 1e6
        after = min(max(after, pending.lowest - max(risen, 0.0)), pending.highest - min(risen, 0.0))
    after = within_range(core, after)
    if (after - before) * alarm.direction <= 0:
        after = within_range(core, alarm.before_level + alarm["size"])
    alarm.before_level, alarm["size"] = before, after - before
