"""Writes the steps for the heartbeats and the detectors, and bridges a basis that is missing.

A detector has learnt the noise of what is left under one basis: the peers, the loads or neither.
While that basis is missing for a short time, a series' ordinary moves are put down to its context,
and only a sudden one is judged. If it stays missing, or a better one comes to stay, the detector
starts again. So there is no event at the seam.
"""

import math

from floc_stream.compiled import Row, inlined
from floc_stream.detection.method import (
    BY_HISTORY,
    CLOCK_PLANNED,
    IS_JUDGED,
    WITHOUT_BASIS,
)
from floc_stream.engine.context.fields import mode_of
from floc_stream.engine.context.settling import START
from floc_stream.engine.context.state import CAUSE, HEARD, JUDGED, World
from floc_stream.engine.context.tracking import GATE

_SUPPORT_MEMORY = 100  # Steps.
_GAINED, _LOST = 0.6, 0.1  # The support at which a basis is taken up, and given up.
_UNCOMMITTED = 20  # So young a detector loses nothing by starting again.
_FAR_STEPS = 16  # A sudden move is judged for so many steps, which is enough to publish it.
_UNSTEADY, _STRIDE_MEMORY = 4, 100


@inlined
def hear(world: World, slot: int, index: int, time: int, elapsed: int, value: float) -> Row:
    """Add a step for a heartbeat, and return it for its `clock` to be set."""
    count = world.counts[HEARD]
    step, world.heard_rows[count] = world.heard[count], world.counts[CAUSE]
    step.slot, step.index, step.time, step.elapsed, step.value = slot, index, time, elapsed, value
    world.counts[HEARD] += 1
    return step


@inlined
def add_step(world: World, slot: int, time: int, elapsed: int, value: float, clock: int) -> Row:
    """Add a step for a detector, and return its context, which `conclude` must complete."""
    count, member = world.counts[JUDGED], world.members[slot]
    step, context = world.judged[count], world.contexts[count]
    step.slot, step.index, step.time, step.elapsed = slot, member.judged, time, elapsed
    step.value, step.clock = value, clock
    context.row, context.reason, context.basis = world.counts[CAUSE], IS_JUDGED, BY_HISTORY
    context.explained = context.excused = context.doubt = 0.0
    context.expected = context.apart = context.group = context.group_low = context.group_high = (
        math.nan
    )
    context.peers, context.readings, context.source[1], context.restarts = 0, 1, -1, False
    context.is_rate = member.counter.is_recognised or world.links[slot].is_counter
    context.has_loads, context.is_repeat = world.links[slot].uses_loads, False
    context.mode = context.unit_mode = mode_of(member)
    context.started_at, context.mode_changed_at = member.started_at, member.mode_changed_at
    world.counts[JUDGED] += 1
    return context


@inlined
def conclude(world: World, slot: int, of_loads: float) -> None:
    """Complete the latest step. Its context has the best basis that there is for it now.

    `of_loads` is the loads' part of the reading, or NaN if there is none.
    """
    member, last = world.members[slot], world.counts[JUDGED] - 1
    step, context, seam = world.judged[last], world.contexts[last], member.seam
    # What is slow to settle after a start is so in a new mode too, though its peers may hide that.
    if step.time < context.mode_changed_at + member.settling.learnt[START] + 2 * step.elapsed:
        seam.unsteady = _UNSTEADY
    if context.reason == IS_JUDGED:
        _choose_basis(member, context)
        if context.basis < seam.basis or (seam.basis != context.basis and math.isnan(of_loads)):
            of_loads = 0.0 if seam.basis == BY_HISTORY else math.nan
        if context.basis > seam.basis and not math.isnan(of_loads):
            context.explained, context.excused = of_loads * (seam.basis != BY_HISTORY), 0.0
            context.basis, context.mode = seam.basis, context.unit_mode
        if context.basis == seam.basis:
            _note_move(seam, step.value, context)
        else:
            _bridge(seam, step.value, context)
    else:
        seam.unsteady = _UNSTEADY
    if context.reason == IS_JUDGED:
        context.restarts, member.must_restart = member.must_restart, False
        member.judged += 1
    else:
        step.clock = CLOCK_PLANNED


@inlined
def touch(world: World, slot: int, cause: int) -> None:
    """Flag a state as unsaved that the record of the series in the slot `cause` has changed."""
    note = world.notes[slot]
    if not note.unsaved:
        note.unsaved, note.unsaved_from = True, world.notes[cause].unsaved_from


@inlined
def _choose_basis(member: Row, context: Row) -> None:
    seam = member.seam
    if context.basis == seam.basis:
        seam.support += (1 - seam.support) / _SUPPORT_MEMORY
        return
    seam.support -= seam.support / _SUPPORT_MEMORY
    is_better = context.basis > seam.basis
    is_young = is_better and member.judged < _UNCOMMITTED
    if is_young or seam.support < (1 - _GAINED if is_better else _LOST) or not member.judged:
        seam.basis, seam.support, member.must_restart = context.basis, 1.0, member.judged > 0


@inlined
def _note_move(seam: Row, reading: float, context: Row) -> None:
    if seam.steps and seam.unsteady < _UNSTEADY:
        move = abs(reading - seam.reading)
        move = min(move, GATE * seam.stride) if seam.steps > _UNCOMMITTED and seam.stride else move
        seam.stride = math.sqrt(seam.stride**2 + (move**2 - seam.stride**2) / seam.steps)
    seam.steps, seam.far_run = min(seam.steps + 1, _STRIDE_MEMORY), 0
    seam.reading, seam.explained = reading, context.explained + context.excused
    seam.unsteady, seam.mode = max(seam.unsteady - 1, 0), context.mode


@inlined
def _bridge(seam: Row, reading: float, context: Row) -> None:
    move = reading - seam.reading
    is_far = abs(move) > GATE * seam.stride and seam.steps > _UNCOMMITTED and not seam.unsteady
    seam.far_run = (seam.far_run + 1) * is_far
    if not is_far:
        seam.reading, seam.explained = reading, seam.explained + move
        # A reading that repeats itself exactly may be stuck.
        context.is_repeat = not move
        context.reason = WITHOUT_BASIS if move else IS_JUDGED
    elif seam.far_run == _FAR_STEPS:
        seam.reading = reading
    seam.unsteady = max(seam.unsteady - 1, 0)
    context.explained, context.excused, context.doubt = seam.explained, 0.0, seam.stride
    context.basis, context.mode = BY_HISTORY, seam.mode
