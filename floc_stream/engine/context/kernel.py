"""The stage's per-record loop.

A field's record updates the view of each series of its unit. A reading waits until its unit's
fields have reported for the same moment, or until its series' next reading. It then becomes a step
for the detector or, with peers, joins its window's mean.
"""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, kernel, part
from floc_stream.detection.adaptive.forecast import counter as counters
from floc_stream.detection.method import (
    BY_LOADS,
    CLOCK_DOUBTFUL,
    CLOCK_PLANNED,
    CLOCK_SET_BACK,
    CLOCK_STOPPED,
    IS_JUDGED,
    IS_LEARNING,
    IS_PLANNED,
    IS_SETTLING,
    IS_STOPPED,
    NO_BASIS,
)
from floc_stream.engine.context import fields, load, output, peers, settling
from floc_stream.engine.context.state import CAUSE, FIRST_GIVEN, HEARD, JUDGED, NO_FIELD, World

# Rises with no fall after which a series is not judged, and after which it may be a counter. A
# machine that warms up or a sunrise rises for long too, and a wrong guess would mislead its peers.
_DOUBTFUL_RISES, _COUNTER_RISES = 30, 100
_LARGEST_VALUE = 1e100  # Leaves room for the models' squares.
# A series that still reports so many times after a stop does so all along, and can fall silent.
_REPORTS_WHEN_STOPPED = 3
# Windows. In an older group, a unit that turns out to be a counter has only just joined.
_YOUNG_GROUP = 100


@kernel
def advance(world: World, steps: np.ndarray, sources: np.ndarray, first: int, room: int) -> int:
    """Apply the steps from `first` on, while the output has `room`. Returns the next step.

    `sources` has each step's partition and offset, or is empty.
    """
    for row in range(first, len(steps)):
        if max(world.counts[HEARD], world.counts[JUDGED]) + room > len(world.judged):
            return row
        world.counts[CAUSE], step = row, steps[row]
        link, member = world.links[step.slot], world.members[step.slot]
        reading = step.value
        if link.is_watched and (link.is_in_context or link.field != NO_FIELD):
            reading = _reading_of(world, step)
        if link.field != NO_FIELD and not math.isnan(reading):
            _spread_field(world, step, reading)
        if not link.is_watched:
            continue
        if link.is_in_context and not member.has_begun:
            _join_unit(world, step.slot)
        heard = output.hear(world, step.slot, step.index, step.time, step.elapsed, step.value)
        heard.clock = step.clock
        if not link.is_in_context:
            context = output.add_step(world, step.slot, step.time, step.elapsed, step.value, 0)
            context.basis, world.judged[world.counts[JUDGED] - 1] = NO_BASIS, step
            continue
        if member.is_stopped and member.stopped_readings < _REPORTS_WHEN_STOPPED:
            member.stopped_readings += 1
            heard.clock = CLOCK_STOPPED
        _hold(world, step, reading)
        _copy_source(sources, row, member.pending.source)
        if fields.has_all_of(member, world.plans[link.plan], link.uses_loads, step.time):
            _release(world, step.slot)
    return len(steps)


@inlined
def _copy_source(sources: np.ndarray, row: int, into: np.ndarray) -> None:
    into[0], into[1] = (sources[row, 0], sources[row, 1]) if len(sources) else (-1, -1)


@inlined
def _reading_of(world: World, step: Row) -> float:
    """The value, or a counter's rate. NaN if the record says nothing."""
    counter, is_named = world.members[step.slot].counter, world.links[step.slot].is_counter
    value, was_counter = (
        min(max(step.value, -_LARGEST_VALUE), _LARGEST_VALUE),
        counter.is_recognised,
    )
    if step.clock >= CLOCK_PLANNED:
        counters.skip(counter)
        return math.nan if is_named or was_counter else value
    rate = counters.rate_of(counter, step, value, is_named)
    if counter.below == counters.NEW_UNIT:
        counters.take_unit_factor(counter)
        _change_units(world, step.slot)
    if is_named:
        return rate
    if counter.below >= counters.LASTING_FALL:
        counters.note_fall(counter)
    has_risen_long = was_counter or counter.rises >= _COUNTER_RISES
    may_count = has_risen_long and not world.links[step.slot].is_gauge
    counter.is_recognised = may_count and counters.looks_like_counter(counter)
    if counter.is_recognised != was_counter:
        _change_units(world, step.slot)
    return rate if counter.is_recognised else value


@inlined
def _may_be_counter(counter: Row, link: Row) -> bool:
    is_known = link.is_counter or link.is_gauge or counter.is_recognised or counter.has_fallen
    return not is_known and _DOUBTFUL_RISES <= counter.rises < _COUNTER_RISES


@part
def _change_units(world: World, slot: int) -> None:
    """Forget what was learnt from a series, whose readings now have another unit."""
    _forget(world, slot)
    number, other = world.links[slot].field, world.links[slot].next_in_unit
    while number != NO_FIELD and other != slot:
        link = world.links[other]
        for field in world.plans[link.plan].fields[FIRST_GIVEN:]:
            if field == number and link.uses_loads:
                _forget(world, other)
                output.touch(world, other, slot)
        other = link.next_in_unit
    group = world.links[slot].group
    if group >= 0 and world.members[group].judged < _YOUNG_GROUP:
        _forget(world, group)
        world.members[group].has_begun = False
        output.touch(world, group, slot)


@part
def _forget(world: World, slot: int) -> None:
    member, fresh = world.members[slot], world.blank_member[0]
    closed_at, pending = member.peer.closed_at, member.pending
    member.peer, member.seam, member.settling.wander = fresh.peer, fresh.seam, 0.0
    member.peer.closed_at, member.settling.readings = closed_at, 0
    member.must_restart, member.resolution, pending.value = True, 0.0, math.nan
    if world.links[slot].uses_loads:
        world.loads[slot] = world.blank_load[0]


@inlined
def _spread_field(world: World, step: Row, value: float) -> None:
    """Show a field's record to the series of its unit."""
    field, own = world.members[step.slot], world.links[step.slot]
    fields.note_value(field, value, step.time, own.is_watched)
    slot = step.slot
    while True:
        link, member = world.links[slot], world.members[slot]
        if link.is_in_context and member.has_begun:
            plan, pending = world.plans[link.plan], member.pending
            # A field that is nearer to the series' next reading belongs to that one.
            if pending.is_held and 2 * (step.time - pending.time) > pending.elapsed:
                _release(world, slot)
            was_stopped = member.is_stopped
            fields.show(member, plan, own.field, field.latest)
            if pending.is_held and fields.has_all_of(member, plan, link.uses_loads, pending.time):
                _release(world, slot)
            if member.is_stopped != was_stopped and pending.time < step.time:
                # Its silence does not count while it is stopped, and counts from its start.
                heard = output.hear(world, slot, 0, step.time, 0, math.nan)
                heard.clock = CLOCK_STOPPED if member.is_stopped else CLOCK_PLANNED
            output.touch(world, slot, step.slot)
        slot = link.next_in_unit
        if slot == step.slot:
            return


@part
def _join_unit(world: World, slot: int) -> None:
    """Show a new series what its unit's fields have last said."""
    member, plan, other = world.members[slot], world.plans[world.links[slot].plan], slot
    while not member.has_begun or other != slot:
        member.has_begun, link = True, world.links[other]
        if link.field != NO_FIELD and world.members[other].latest.fresh_until:
            fields.show(member, plan, link.field, world.members[other].latest)
        other = link.next_in_unit


@inlined
def _hold(world: World, step: Row, reading: float) -> None:
    """Make this the series' waiting reading, and with peers, close the windows that it passes."""
    member, link = world.members[step.slot], world.links[step.slot]
    pending = member.pending
    if pending.is_held:
        _release(world, step.slot)
    moved = abs(reading - pending.value) if step.index else 0.0
    member.resolution = min(member.resolution or moved, moved) if moved > 0 else member.resolution
    pending.time, pending.elapsed, pending.value = step.time, step.elapsed, reading
    pending.clock, pending.is_held = step.clock, link.group < 0
    if link.group < 0 or step.clock == CLOCK_DOUBTFUL:
        return
    plan, windows = world.plans[link.plan], member.peer.windows
    number, older = step.time // plan.every, int(windows[1].number < windows[0].number)
    for place in (older, 1 - older):
        window = windows[place]
        is_passed = step.time >= (window.number + 1) * plan.every + plan.lateness
        if window.is_open and (is_passed or number < window.number):
            _close(world, link.group, window.number, step.slot)
    if step.clock == CLOCK_SET_BACK:
        member.peer.closed_at = 0
    if member.peer.closed_at and step.time < member.peer.closed_at:
        return  # The other units have closed its window.
    window, pending.is_held = windows[number & 1], True
    if not window.is_open:
        window.number, window.readings, window.reason = number, 0, IS_JUDGED
        window.total = window.explained = window.excused = window.doubt = 0.0
        window.is_open, window.lacks_load = True, False


@part
def _close(world: World, group: int, number: int, cause: int) -> None:
    every, slot = world.plans[world.links[cause].plan].every, world.links[group].next_in_group
    while slot != group:
        pending = world.members[slot].pending
        if pending.is_held and pending.time // every == number:
            _release(world, slot)
        slot = world.links[slot].next_in_group
    peers.close(world, group, number, cause)


@part
def _release(world: World, slot: int) -> None:
    """Judge the series' waiting reading by its unit's fields as they stand."""
    member, link = world.members[slot], world.links[slot]
    pending, plan = member.pending, world.plans[link.plan]
    reading, pending.is_held = pending.value, False
    reason, explained, excused = IS_JUDGED, math.nan, 0.0
    model = world.loads[slot * link.uses_loads]
    has_loads = link.uses_loads and fields.set_loads(member, plan, model, pending.time)
    if pending.clock >= CLOCK_PLANNED:
        reason = IS_PLANNED
    elif fields.is_stopped_at(member, pending.time):
        reason = IS_STOPPED
    elif math.isnan(reading) or _may_be_counter(member.counter, link):
        reason = IS_LEARNING
    else:
        rest = reading - (
            load.predict(model, plan.loads, world.scratch[0], False) if has_loads else 0.0
        )
        was_settling = member.settling.is_on
        if settling.is_settling(member.settling, rest, pending.time, plan.settle):
            reason = IS_SETTLING
        elif has_loads:
            explained = load.learn(
                model,
                plan.loads,
                pending,
                member.resolution,
                member.is_new_mode,
                was_settling,
                world.scratch,
            )
            excused, member.is_new_mode = model.track.excused, False
            reason = IS_LEARNING if model.track.is_uncertain else IS_JUDGED

    if link.group < 0:
        value = member.seam.reading if math.isnan(reading) else reading
        context = output.add_step(world, slot, pending.time, pending.elapsed, value, pending.clock)
        context.reason, context.source[0], context.source[1] = (
            reason,
            pending.source[0],
            pending.source[1],
        )
        if not math.isnan(explained):
            context.basis, context.explained, context.excused = BY_LOADS, explained, excused
            context.expected = explained + model.track.level
            context.doubt = model.doubt
            # The detector takes each change of mode as a new mode. The curve goes on learning, so
            # the shift that a mode gave last time may no longer hold.
            context.mode = 1.0 * member.mode_changed_at
        output.conclude(world, slot, explained)
    elif not math.isnan(reading):
        window = member.peer.windows[pending.time // plan.every & 1]
        window.mode = fields.mode_of(member)
        window.first = window.first if window.readings else reading
        window.readings, window.total = window.readings + 1, window.total + (reading - window.first)
        window.reason, window.lacks_load = (
            window.reason or reason,
            window.lacks_load or not has_loads,
        )
        if not math.isnan(explained):
            window.explained, window.excused = (
                window.explained + explained,
                window.excused + excused,
            )
            window.doubt = max(window.doubt, model.doubt)
