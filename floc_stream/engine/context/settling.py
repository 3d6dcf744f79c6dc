"""How long a series takes to settle after a start, and after a change of mode.

The readings since then are averaged in blocks, each half as long as all before it. A series has a
transient if it moves far beyond its ordinary wander, block after block. That is over once a block
adds next to nothing, or the slope has died away. The series follows a high quantile of those times.

A slow rise through every run, as of the demand in a day shift, looks like a transient too. So
the wait never takes more than half of a long run, and no series is left unwatched for it.
"""

import numpy as np

from floc_stream.compiled import Row, inlined, part

START, NEW_MODE = range(2)
_SETTLED, _WAITING, _MOVING = range(3)

SETTLING = np.dtype(
    [
        ("since", "<i8"),
        ("learnt", "<f4", (2,)),  # Microseconds, for each cause; 0 until one has been measured.
        ("run", "<f4"),  # Microseconds: the present run so far, and the longest of late.
        ("longest_run", "<f4"),
        ("runs", "u1"),
        ("cause", "u1"),
        ("phase", "u1"),
        ("is_on", "?"),  # Readings are being held back.
        ("unsettled", "u1"),  # Starts in a row after which none was judged.
        ("age", "<u4"),  # Readings since.
        ("block_from", "<u4"),  # The age at which the present block began.
        ("first", "<f8"),
        ("total", "<f8"),  # Of the present block, and the mean of the last, both from `first`.
        ("moved", "<f8"),
        ("steepest", "<f8"),  # The most that it had moved for each reading.
        ("moving_blocks", "u1"),
        ("inrush", "<f4"),  # How long a move in the very first readings has lasted.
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
_NEXT_TO_NOTHING, _DIED_AWAY = 0.03, 0.035  # Shares of the move, and of the steepest slope.
# A move that lasts fewer blocks is a step, or noise, unless it comes in the very first readings.
_TRANSIENT_BLOCKS, _INRUSH_AGE = 3, 8
_RISE, _FALL = 0.3, 0.15  # The share by which the time follows a longer, and a shorter one.
_WANDER_MEMORY = 64
_RUN_FADING = 0.99  # Of the longest run, at each start.
_FIRST_RUNS = 3  # So few may all be short by chance.


@part
def begin(settling: Row, cause: int, time: int) -> None:
    """The unit has started, or changed its mode. That is part of a start that is under way."""
    if cause == NEW_MODE and settling.is_on and settling.cause == START:
        return
    settling.unsettled = min(settling.unsettled + settling.is_on, 255)
    settling.longest_run = max(_RUN_FADING * settling.longest_run, settling.run)
    settling.runs = min(settling.runs + 1, _FIRST_RUNS + 1)
    settling.since, settling.cause, settling.phase, settling.is_on = time, cause, _WAITING, True
    settling.age = settling.block_from = 0
    settling.total = settling.moved = settling.steepest = settling.inrush = 0.0
    settling.moving_blocks = 0


@part
def begin_unseen(settling: Row, time: int) -> None:
    """The unit may have stopped and started while it did not report. Wait, but measure nothing."""
    begin(settling, START, time)
    settling.phase = _SETTLED


@inlined
def is_settling(settling: Row, reading: float, time: int, given: int) -> bool:
    """Take a reading of a running unit. `given` is the user's time to settle, or negative."""
    settling.run = (time - settling.since) * (settling.since > 0)
    if given >= 0:
        settling.is_on &= time < settling.since + given
    elif settling.phase != _SETTLED or settling.is_on:
        _measure(settling, reading, time)
    if settling.is_on:
        return True
    settling.readings, settling.unsettled = min(settling.readings + 1, _WANDER_MEMORY), 0
    if settling.readings > 1 and settling.phase != _MOVING:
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
        _end_block(settling, size, elapsed * (1 - size / 2 / settling.age))
    learnt = settling.learnt[settling.cause]
    if learnt:
        is_early = elapsed < learnt
    else:
        is_early = settling.phase == _MOVING or settling.age <= _FIRST_WAIT[settling.cause]
    is_early &= settling.runs <= _FIRST_RUNS or 2 * elapsed <= settling.longest_run
    was_on, settling.is_on = settling.is_on, is_early or settling.age <= _LEAST_AGE
    if was_on and not settling.is_on:
        settling.level = reading


@part
def _end_block(settling: Row, size: int, middle: float) -> None:
    """`middle` is the time from the start to the middle of the block."""
    moved = settling.total / size
    added = (moved - settling.moved) * (1 if moved > 0 else -1)
    settling.moved, settling.total, settling.block_from = moved, 0.0, settling.age
    settling.steepest = max(settling.steepest, abs(moved) / settling.age)
    least = max(_NEXT_TO_NOTHING * abs(moved), _DIED_AWAY * settling.steepest * size)
    if abs(moved) > _FAR_WANDERS * settling.wander and added > least:
        settling.phase, settling.moving_blocks = _MOVING, settling.moving_blocks + 1
    elif settling.moving_blocks >= _TRANSIENT_BLOCKS and settling.age > _INRUSH_AGE:
        _note_time(settling, middle)
    elif settling.age >= _LONGEST_WAIT:
        _note_time(settling, settling.inrush or 1.0)
    else:
        if settling.phase == _MOVING and settling.age <= _INRUSH_AGE:
            settling.inrush = middle
        settling.phase, settling.moving_blocks = _WAITING, 0


@part
def _note_time(settling: Row, measured: float) -> None:
    learnt = settling.learnt[settling.cause]
    if learnt:
        measured = learnt + (measured - learnt) * (_RISE if measured > learnt else _FALL)
    settling.learnt[settling.cause], settling.phase = measured, _SETTLED
