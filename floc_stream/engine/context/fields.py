"""Each series' view of its unit's state, mode and loads."""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.engine.context import settling
from floc_stream.engine.context.state import FIELDS, FIRST_GIVEN, MODE_FIELD, NO_FIELD, STATE_FIELD
from floc_stream.engine.context.words import LEAST_WORD, LOWER_CASE
from floc_stream.engine.observations import NEVER

# A field that reports by the clock is stale after this many of its intervals, and of its longest
# gaps. One that reports only when it changes never is.
_STALE_INTERVALS, _STALE_GAPS = 10, 3
_REGULAR_REPEATS = 20
_GAP_FADING = 0.999  # At each record.


@inlined
def note_value(field: Row, value: float, time: int, is_load: bool) -> None:
    """Keep a field's record as its `latest`."""
    latest = field.latest
    if latest.fresh_until:
        gap = max(1.0 * (time - latest.time), 0.0)
        field.longest_gap = max(_GAP_FADING * field.longest_gap, gap)
        field.mean_gap += (gap - field.mean_gap) / _REGULAR_REPEATS
        field.repeats = min(field.repeats + (is_load or value == latest.value), _REGULAR_REPEATS)
    latest.value, latest.time, latest.fresh_until = value, time, NEVER
    if field.repeats == _REGULAR_REPEATS:
        patience = max(_STALE_INTERVALS * field.mean_gap, _STALE_GAPS * field.longest_gap)
        latest.fresh_until = time + int(min(patience, 1e18))


@inlined
def show(member: Row, plan: Row, number: int, latest: Row) -> None:
    """Update a series' view of the field with this number, and note a start or a new mode."""
    for place in range(FIELDS):
        if plan.fields[place] != number:
            continue
        view = member.views[place]
        is_first = not view.fresh_until
        if place == STATE_FIELD and (is_first or view.value != latest.value):
            was_stopped, member.is_stopped = member.is_stopped, not holds(plan, latest.value)
            # What was judged before the state was known may have been a stopped unit.
            member.must_restart |= is_first and member.judged > 0
            if member.is_stopped != was_stopped:
                member.stopped_readings = 0
            if was_stopped and not member.is_stopped:
                member.started_at = latest.time
                settling.begin(member.settling, settling.START, latest.time)
        elif place == STATE_FIELD and latest.time > view.fresh_until and not member.is_stopped:
            settling.begin_unseen(member.settling, latest.time)
        elif place == MODE_FIELD and view.value != latest.value and not is_first:
            member.mode_changed_at, member.is_new_mode = latest.time, True
            if not member.is_stopped:
                settling.begin(member.settling, settling.NEW_MODE, latest.time)
        view.value, view.time, view.fresh_until = latest.value, latest.time, latest.fresh_until


@part
def holds(plan: Row, value: float) -> bool:
    """Whether a unit runs, if its state has this value."""
    threshold = plan.threshold
    if value < LEAST_WORD:
        return plan.holds[(value >= threshold) + (value > threshold)] > 0
    word = np.float64(value).view(np.int64) | LOWER_CASE
    if not plan.is_plain:
        return plan.holds[1 if word == np.float64(threshold).view(np.int64) | LOWER_CASE else 2] > 0
    is_running = False
    for running in plan.running_words:
        is_running |= word == running
    return is_running


@inlined
def has_all_of(member: Row, plan: Row, uses_loads: bool, time: int) -> bool:
    """True once each field that the series needs has reported for this time."""
    for place in range(FIELDS if uses_loads else FIRST_GIVEN):
        view = member.views[place]
        if plan.fields[place] != NO_FIELD and not (view.fresh_until and view.time >= time):
            return False
    return True


@inlined
def is_stopped_at(member: Row, time: int) -> bool:
    """A unit whose state has gone stale is judged, so that it is never unwatched for good."""
    return member.is_stopped and time <= member.views[STATE_FIELD].fresh_until


@inlined
def mode_of(member: Row) -> float:
    view = member.views[MODE_FIELD]
    return view.value if view.fresh_until else math.nan


@inlined
def set_loads(member: Row, plan: Row, load: Row, time: int) -> bool:
    """Hand the loads to the model. False if one is missing or stale."""
    for number in range(plan.loads):
        view = member.views[FIRST_GIVEN + number]
        if not view.fresh_until or time > view.fresh_until or not abs(view.value) < 1e100:
            return False
        load.axes[number].value = view.value
    return True
