"""Changed noise: four blocks in a row that are rougher, or smoother, than the series' habit.

Roughness is the mean step from one residual to the next, which no jump or slope moves. It is held
as a logarithm, so that a bar is a factor.
"""

import math

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive.numeric import agreed, clamp, wide
from floc_stream.detection.adaptive.signs.state import BLOCK
from floc_stream.detection.adaptive.signs.telling import Sample, begin, describe, end, rank
from floc_stream.kinds import NOISE

_BLOCKS = 4
_LEAST = math.log(1.7)  # One block of Gaussian noise in a thousand is off by this factor.
_SCATTERS, _OVER_PRECEDENT = 3.2, 1.6
_FIRST_WATCHED, _MEMORY, _SETTLING = 8, 200, 10  # Blocks.
_STEP_TO_SIGMA = math.sqrt(math.pi) / 2
_UNDONE = 0.4


@inlined
def add(spread: Row, step_size: float, is_repeat: bool) -> None:
    spread.total += step_size
    spread.repeats += is_repeat


@part
def note_change(spread: Row) -> None:
    """Noise that comes with a new level is part of that event."""
    spread.settling = _SETTLING


@part
def forget(spread: Row) -> None:
    spread.age = spread.held = 0
    spread.told["size"] = spread.peak = 0.0
    for place in range(3):
        spread.precedents[place] = 0.0


@part
def end_block(
    spread: Row, sample: Sample, elapsed: int, parameters: Row, step: Row, alarm: Row
) -> bool:
    """Returns whether `alarm` now describes a change of the noise."""
    least = max(0.5 * sample.resolution, 1e-9 * abs(sample.reading), 1e-300)
    newest, is_still = math.log(max(spread.total / BLOCK, least)), spread.repeats > 0.7 * BLOCK
    spread.total, spread.repeats, spread.settling = 0.0, 0, max(spread.settling, 1) - 1
    if is_still:  # Stuck, or too sparse to have a spread.
        spread.held = 0
        return False
    oldest, blocks = wide(spread.blocks[_BLOCKS - 1]), spread.blocks
    for place in range(_BLOCKS - 1, 0, -1):
        blocks[place] = blocks[place - 1]
    blocks[0], spread.held = newest, min(spread.held + 1, _BLOCKS + 1)
    if spread.held > _BLOCKS:
        _learn(spread, oldest, elapsed)
    if spread.held < _BLOCKS or not spread.age:
        return False

    lasting, mean = newest - spread.level, 0.0
    for place in range(_BLOCKS):
        lasting, mean = (
            agreed(lasting, blocks[place] - spread.level),
            mean + blocks[place] / _BLOCKS,
        )
    if lasting * spread.peak <= 0:
        rank(spread.precedents, 3, abs(wide(spread.peak)))
        spread.peak = 0.0
    spread.peak = lasting if abs(lasting) > abs(spread.peak) else spread.peak
    moved, told = mean - spread.level, spread.told["size"]
    is_undone = lasting * told < 0 and abs(lasting) > 0.5 * abs(told) and moved / told < _UNDONE - 1
    bar = _bar(spread, parameters.habits)
    if not is_undone and (abs(lasting) <= bar or spread.age < _FIRST_WATCHED):
        return False

    before, after = _STEP_TO_SIGMA * math.exp(spread.level), _STEP_TO_SIGMA * math.exp(mean)
    rank(spread.precedents, 3, abs(moved))
    spread.level, spread.peak, spread.held = mean, 0.0, 0
    describe(alarm, NOISE, after - before, sample.reading - sample.residual, before, step)
    alarm.after_level, alarm.relative_size = alarm.before_level, after / before - 1
    alarm.statistic, alarm.threshold = math.exp(abs(lasting)), math.exp(min(bar, abs(lasting)))
    alarm.onset_index = max(step.index - _BLOCKS * BLOCK + 1, 0)
    alarm.onset_time = step.time - _BLOCKS * elapsed
    if is_undone:
        end(spread.told, alarm)
        return True
    if spread.settling or not sample.may_tell or alarm.direction == -parameters.direction:
        return False
    begin(spread.told, moved, step)
    return True


@part
def _bar(spread: Row, habits: bool) -> float:
    precedent = min(spread.precedents[0], 1.5 * spread.precedents[1])
    bar = max(_LEAST, _SCATTERS * spread.scatter, habits * _OVER_PRECEDENT * precedent)
    return bar * (1 + 4 / spread.age)


@part
def _learn(spread: Row, block: float, elapsed: int) -> None:
    spread.age = min(spread.age + 1, _MEMORY)
    if spread.age == 1:
        spread.level, spread.scatter = block, 0.0
    off = clamp(block - spread.level, max(2 * _LEAST, 4 * spread.scatter))
    spread.level += off / spread.age
    spread.scatter += (abs(off) - spread.scatter) / spread.age
    for place in range(3):
        spread.precedents[place] *= max(0.5 ** (elapsed / (60 * 86400e6)), 0.99)
