"""Decide: is a change that was found worth an event? And what follows from it either way?

A change arrives as an alarm in the terms in which it was watched: without the cycle, and for a
counter in its rate. One that is published leaves in the series' own terms.
"""

import math

import numpy as np

from floc_stream.compiled import Row, allocating, inlined, part
from floc_stream.detection.adaptive import history as past
from floc_stream.detection.adaptive.baseline import restart_from, resume, start_over
from floc_stream.detection.adaptive.counter import may_be_one
from floc_stream.detection.adaptive.cycles.growth import note_jump
from floc_stream.detection.adaptive.ladder import steps as ladders
from floc_stream.detection.adaptive.ladder.bars import KNOWN_AGE, OVER_PRECEDENT, Scrutiny, bar_of
from floc_stream.detection.adaptive.ladder.rung import is_ready
from floc_stream.detection.adaptive.ladder.state import RUNGS
from floc_stream.detection.adaptive.noise import is_coarse
from floc_stream.detection.adaptive.numeric import LARGEST_SINGLE, wide
from floc_stream.detection.adaptive.sketch import add_cycle
from floc_stream.detection.method import (
    HABIT,
    NO_INDEX,
    NOT_FAR_YET,
    OTHER_DIRECTION,
    TOO_SMALL,
    TYPE_OFF,
    WANTED,
    WARM_UP,
)
from floc_stream.kinds import JUMP, KINK

FIRST_WATCHED = 20  # Records that a change needs before it, where no warm-up was given.

# In sigmas: what is plain enough to be published during a warm-up.
_PLAIN_JUMP, _PLAIN_KINK, _PLAIN_IN_GIVEN_WARMUP = 3.0, 5.0, 4.0
_COUNTER_SHOWN = 200  # Records, by which a counter has shown itself.
_SOON, _AGAIN = 100, 2500  # Records since the last change: part of it, and the start of a habit.
_FLANK = 15  # Records. Changes that follow closer are one ragged edge, and not a precedent each.
# In bars. The bins take wander for kinks more often than for jumps.
_NEWS_JUMP, _NEWS_KINK = 1.1, 2.0
_FIRST_HOUR, _LADDER_LEARNT = 3_600_000_000, 1000  # Microseconds, and records.
_LEG_RECORDS, _LEG_SIGMAS = 60, 50.0  # Less may be the flank of an incident.
_UNDONE = 0.35  # A jump is undone when no more than this share of it is left.


@inlined
def scrutiny_of(series: Row) -> Scrutiny:
    noise, day = series.core.noise, series.calendar.day
    benefit = day.benefit * day.in_use
    return Scrutiny(
        noise.sigma,
        wide(noise.correlation),
        noise.resolution * is_coarse(noise),
        noise.repeat_rate < 0.85,
        1 + benefit * benefit / 2,  # The stronger a cycle, the more of it is missed on an odd day.
        2.0 * day.typical_error * day.in_use,
    )


@part
def moved_by(alarm: Row, step: Row) -> float:
    """How far the change has moved the series so far."""
    return alarm["size"] * (1.0 if alarm["type"] == JUMP else (step.time - alarm.onset_time) / 1e6)


@part
def objection(
    series: Row, alarm: Row, is_from_bins: bool, scrutiny: Scrutiny, parameters: Row, step: Row
) -> int:
    """Why the change is no news, whatever the user asked for; or WANTED."""
    core, moved = series.core, abs(moved_by(alarm, step))
    age = step.index - alarm.onset_index + 1
    if step.index < _COUNTER_SHOWN and may_be_one(series.counter):
        return WARM_UP
    if core.seen < parameters.warmup:
        sigmas, is_jump = moved / alarm.noise, alarm["type"] == JUMP
        if parameters.is_warmup_given:
            is_plain = core.has_changed and is_jump and sigmas >= _PLAIN_IN_GIVEN_WARMUP
        else:
            is_plain = sigmas >= (_PLAIN_JUMP if is_jump else _PLAIN_KINK) or not is_from_bins
            is_plain = is_plain and alarm.onset_index >= FIRST_WATCHED
        if not is_plain:
            return WARM_UP
    if is_from_bins and moved < 0.75 * scrutiny.resolution and core.noise.repeat_rate > 0.4:
        return HABIT  # Less than a step of the sensor. The ladder's means tell that better.
    if (
        is_from_bins
        and parameters.habits
        and _is_habit(series.ladder, alarm, moved, age, scrutiny, parameters)
    ):
        return HABIT
    return WANTED


@part
def _is_unproven(core: Row, step: Row) -> bool:
    """Minutes of a series that moves in fits and starts say little about how far it may go."""
    noise = core.noise
    is_fitful = noise.raw_correlation > 0.45 or noise.repeat_rate > 0.35
    is_new = core.clock < _FIRST_HOUR and step.index < _LADDER_LEARNT
    return is_new and is_fitful and noise.resolution > 0


@part
def _is_habit(
    ladder: Row, alarm: Row, moved: float, age: int, scrutiny: Scrutiny, parameters: Row
) -> bool:
    """The bins know only of noise. Judge their change on the rung whose bins would span it."""
    height = 0
    while height < 4 and age >= 22 * 3**height:
        height += 1
    if ladder.restless_from > min(height + 3, RUNGS - 1) and not scrutiny.floor:
        return False
    while height and ladder.rungs[height].age < KNOWN_AGE:
        height -= 1
    if is_ready(ladder.rungs[height]):
        # Wander bends the bins' own baseline, and so makes up part of the change.
        moved = min(moved, alarm.direction * ladders.displacement(ladder, height))
    bars = _NEWS_JUMP if alarm["type"] == JUMP else _NEWS_KINK
    return moved < bars * bar_of(ladder, height, scrutiny, parameters)


@part
def filtered(series: Row, alarm: Row, cyclic: float, parameters: Row, step: Row) -> int:
    """Why a change that is real is not published, as by the user's settings; or WANTED."""
    is_jump, size = alarm["type"] == JUMP, abs(alarm["size"])
    if series.counter.is_recognised:
        is_jump, size = False, abs(moved_by(alarm, step))
    if not (parameters.jumps if is_jump else parameters.kinks):
        return TYPE_OFF
    if alarm.direction == -parameters.direction:
        return OTHER_DIRECTION
    if ends_published(series.story, alarm):
        return WANTED
    if parameters.habits and _is_unproven(series.core, step):
        if alarm.onset_index < parameters.warmup:
            return WARM_UP
        if abs(moved_by(alarm, step)) < OVER_PRECEDENT * series.ladder.recent:
            return HABIT
    if size < (parameters.min_jump if is_jump else parameters.min_kink * 1e6):
        return TOO_SMALL
    if abs(moved_by(alarm, step)) < parameters.min_change * abs(alarm.before_level + cyclic):
        return TOO_SMALL if alarm["type"] == JUMP else NOT_FAR_YET
    return WANTED


@part
def note_withheld(story: Row, alarm: Row, reason: int) -> None:
    """A kink that is on its way to the minimum change gives way only to one that turns back."""
    turns_back = alarm["type"] == KINK and alarm["size"] * story.change < 0
    if story.reason != NOT_FAR_YET or turns_back:
        story.onset_time, story.onset_index = alarm.onset_time, alarm.onset_index
        story.level, story.slope = alarm.before_level, alarm.before_slope
        story.change, story.kind, story.reason = alarm["size"], alarm["type"], reason


@part
def sharpen(story: Row, alarm: Row, step: Row) -> None:
    """The ladder may bear out a change that the bins were doubted on. They describe it better."""
    moved = moved_by(alarm, step)
    is_near = 2 * abs(story.onset_index - alarm.onset_index) < step.index - alarm.onset_index
    if story.reason != HABIT or story.change * moved <= 0 or not is_near:
        return
    if story.kind == JUMP and alarm["type"] == KINK and abs(story.change) > 0.7 * abs(moved):
        alarm["type"], alarm["size"], alarm.type_probability = JUMP, story.change, 0.5
    if story.kind == alarm["type"]:
        alarm.onset_time, alarm.onset_index = story.onset_time, story.onset_index
        story.reason = WANTED


@part
def has_come_far(series: Row, cyclic: float, parameters: Row, step: Row, alarm: Row) -> bool:
    """Has the kink that waits now moved the series by the minimum? If so, `alarm` describes it."""
    story, core, ladder = series.story, series.core, series.ladder
    seconds, lowest = (step.time - story.onset_time) / 1e6, ladder.rungs[0]
    if lowest.held < 3 or seconds <= 0:
        return False
    direction = 1 if story.change > 0 else -1
    before = story.level + story.slope * seconds - ladder.origin
    moved = math.inf
    for place in range(3):
        moved = min(moved, direction * (lowest.values[place] - before))
    if moved <= parameters.min_change * abs(story.level + cyclic):
        return False
    alarm["type"], alarm["size"], alarm.direction = KINK, direction * moved / seconds, direction
    alarm.index, alarm.time, alarm.type_probability = step.index, step.time, parameters.confidence
    alarm.onset_time, alarm.onset_index = story.onset_time, story.onset_index
    alarm.before_level, alarm.before_slope = story.level, story.slope
    alarm.noise, alarm.threshold = core.noise.sigma, core.threshold
    alarm.statistic = max(moved / core.noise.sigma, wide(core.threshold))
    return True


@part
def _undoes(story: Row, alarm: Row) -> bool:
    is_alike = alarm["type"] == story.open_kind
    return is_alike and abs(story.open_size + alarm["size"]) < _UNDONE * abs(story.open_size)


@part
def _has_room_for_kink(story: Row, alarm: Row) -> bool:
    """Only one change is kept open, and a recent jump is the likelier to be undone."""
    return not story.open_size or story.open_kind == KINK or alarm.index - story.open_index > _AGAIN


@part
def ends_published(story: Row, alarm: Row) -> bool:
    """Whoever was told of a jump is told when the level comes back, habit or not."""
    return alarm["type"] == JUMP and story.open_index != NO_INDEX and _undoes(story, alarm)


@part
def move_on(
    series: Row, alarm: Row, cyclic: float, is_published: bool, parameters: Row, step: Row
) -> None:
    """The change is real, published or not. Let the ladder and the cycle start from it."""
    story, ladder, size = series.story, series.ladder, alarm["size"]
    is_again = series.core.has_changed and ladder.count < _AGAIN
    is_habit_forming = parameters.habits and (is_again or ladder.restless_from <= 1)
    alarm.ends_index = NO_INDEX
    is_round_trip = ladder.count < _SOON and series.core.has_changed
    is_undone = _undoes(story, alarm)
    if is_undone:
        alarm.ends_time, alarm.ends_index, story.open_size = story.open_time, story.open_index, 0.0
    elif alarm["type"] == JUMP or _has_room_for_kink(story, alarm):
        story.open_time, story.open_size, story.open_kind = alarm.time, size, alarm["type"]
        story.open_index = alarm.index if is_published else NO_INDEX
    if alarm["type"] == JUMP:
        risen = alarm.before_slope * (step.time - alarm.onset_time) / 1e6
        note_jump(series.growth, series.calendar, cyclic, alarm.before_level + risen, size)
        left = abs(alarm.before_level + size - ladder.origin)
        is_round_trip |= is_undone or (series.core.has_changed and left < _UNDONE * abs(size))
    else:
        series.growth.share = 0.0
        if is_again:
            ladders.note_leg(ladder, _leg_before_turn(ladder, alarm, step))
    if is_round_trip and (is_undone or ladder.count >= _FLANK):
        ladders.note_round_trip(ladder, moved_by(alarm, step))
    ladders.restart(ladder, is_habit_forming and not is_round_trip)
    series.core.has_changed, moved = True, min(abs(moved_by(alarm, step)), LARGEST_SINGLE)
    if parameters.habits and _is_unproven(series.core, step):
        ladder.recent = max(wide(ladder.recent), moved)
    else:
        ladder.recent = is_habit_forming * moved


@part
def _leg_before_turn(ladder: Row, kink: Row, step: Row) -> float:
    """How far the series went since its last change, if this kink turns a long ramp round; or 0."""
    age, slope = step.index - kink.onset_index, kink.before_slope
    spacing = (step.time - kink.onset_time) / 1e6 / max(age, 1)
    leg = abs(slope) * spacing * (ladder.count - age)
    is_long = ladder.count > _LEG_RECORDS and leg > _LEG_SIGMAS * kink.noise
    return leg if is_long and slope * (slope + kink["size"]) < 0 else 0.0


@allocating
def refit(core: Row, scales: np.ndarray, alarm: Row, parameters: Row, step: Row) -> None:
    """Start the baseline again after a change that the ladder found, so that it is told once."""
    places, _ = past.cells(core.history, parameters)
    first, since = 0, core.clock - (step.time - alarm.onset_time) * 2 // 3
    while first < len(places) and core.history.time[places[first]] < since:
        first += 1
    if len(places) - first < 5:
        start_over(core)
        return
    slope = alarm.before_slope + (alarm["size"] if alarm["type"] == KINK else 0.0)
    restart_from(core, first, len(places), slope / 1e6, parameters)
    resume(core, scales)


@part
def publish(series: Row, alarm: Row, cyclic: float, parameters: Row, step: Row) -> None:
    """Put the alarm into the series' own terms."""
    core, counter, moved = series.core, series.counter, moved_by(alarm, step)
    core.seen, core.has_changed = min(step.index - alarm.onset_index + 1, parameters.warmup), True
    if series.story.reason == NOT_FAR_YET:
        series.story.reason = WANTED
    alarm.before_level += cyclic
    alarm.follows_spike = 0
    add_cycle(alarm, cyclic)
    alarm.relative_size = moved / abs(alarm.before_level)
    if counter.is_recognised:
        rate = alarm.before_level
        alarm["type"], alarm["size"], alarm.before_slope = KINK, moved, rate
        counted = (rate + moved) * (step.time - alarm.onset_time) / 1e6
        alarm.before_level = max(counter.last_count - counted, 0.0)
    is_jump = alarm["type"] == JUMP
    alarm.after_level = alarm.before_level + (alarm["size"] if is_jump else 0.0)
    alarm.after_slope = alarm.before_slope + (0.0 if is_jump else alarm["size"])
