"""How long a series takes to settle after a start, and after a change of mode.

The readings since then are averaged in blocks, each half as long again as all before it. A series
has a transient if it has moved far beyond its ordinary wander. That is over at the first block
which adds next to nothing to the move. The series follows a high quantile of those times.
"""

import numpy as np

from floc_stream.compiled import Row, inlined, part

START, NEW_MODE = range(2)
_SETTLED, _WAITING, _MOVING = range(3)

SETTLING = np.dtype(
    [
        ("since", "<i8"),
        ("learnt", "<f4", (2,)),  # Microseconds, for each cause; 0 until one has been measured.
        ("cause", "u1"),
        ("phase", "u1"),
        ("is_on", "?"),  # Readings are being held back.
        ("unsettled", "u1"),  # Starts in a row after which none was judged.
        ("age", "<u4"),  # Readings since.
        ("block_from", "<u4"),  # The age at which the present block began.
        ("first", "<f8"),
        ("total", "<f8"),  # Of the present block, and the mean of the last, both from `first`.
        ("moved", "<f8"),
        ("level", "<f8"),  # The fading mean of settled readings, and their distance from it.
        ("wander", "<f8"),
        ("readings", "u1"),
    ]
)

_LEAST_AGE = 2  # Readings that are never judged.
# Until a time has been measured: the readings that are held back in case a transient shows. A
# mode's are few, since a fault in them would be taken for the new mode's level.
_FIRST_WAIT = (32, 8)
_LONGEST_WAIT = 128  # Readings, after which there was no transient.
_FAR_WANDERS = 6.0
_NEXT_TO_NOTHING = 0.03
_MOST_RISE, _MOST_FALL = 1.5, 0.85  # The factors by which one measurement may move the time.
_WANDER_MEMORY = 64


@part
def begin(settling: Row, cause: int, time: int) -> None:
    """The unit has started, or changed its mode. That is part of a start that is under way."""
    if cause == NEW_MODE and settling.is_on and settling.cause == START:
        return
    if settling.phase == _MOVING or settling.is_on:
        settling.unsettled = min(settling.unsettled + settling.is_on, 255)
    settling.since, settling.cause, settling.phase, settling.is_on = time, cause, _WAITING, True
    settling.age = settling.block_from = 0
    settling.total = settling.moved = 0.0


@inlined
def is_settling(settling: Row, reading: float, time: int, given: int) -> bool:
    """Take a reading of a running unit. `given` is the user's time to settle, or negative."""
    if given >= 0:
        settling.is_on &= time < settling.since + given
    elif settling.phase != _SETTLED or settling.is_on:
        _measure(settling, reading, time)
    if settling.is_on:
        return True
    settling.readings, settling.unsettled = min(settling.readings + 1, _WANDER_MEMORY), 0
    if settling.readings > 1:
        settling.wander += (abs(reading - settling.level) - settling.wander) / settling.readings
    settling.level += (reading - settling.level) / settling.readings
    return False


@part
def _measure(settling: Row, reading: float, time: int) -> None:
    if not settling.age:
        settling.first = reading
    settling.age += 1
    settling.total += reading - settling.first
    elapsed, size = 1.0 * (time - settling.since), settling.age - settling.block_from
    if settling.phase != _SETTLED and 2 * size >= settling.block_from:
        moved = settling.total / size
        added = (moved - settling.moved) * (1 if moved > 0 else -1)
        is_far = abs(moved) > _FAR_WANDERS * settling.wander
        if is_far and added > _NEXT_TO_NOTHING * abs(moved):
            settling.phase = _MOVING
        elif settling.phase == _MOVING:
            _note_time(settling, elapsed * (1 - size / 2 / settling.age))
        elif settling.age >= _LONGEST_WAIT:
            _note_time(settling, 1.0)
        settling.moved, settling.total, settling.block_from = moved, 0.0, settling.age
    learnt = settling.learnt[settling.cause]
    if learnt:
        is_early = elapsed < learnt
    else:
        is_early = settling.phase == _MOVING or settling.age <= _FIRST_WAIT[settling.cause]
    was_on, settling.is_on = settling.is_on, is_early or settling.age <= _LEAST_AGE
    if was_on and not settling.is_on:
        settling.level = reading


@part
def _note_time(settling: Row, measured: float) -> None:
    learnt = settling.learnt[settling.cause]
    if learnt > 1:
        measured = min(max(measured, _MOST_FALL * learnt), _MOST_RISE * learnt)
    settling.learnt[settling.cause], settling.phase = measured, _SETTLED
