"""Changed noise: four blocks in a row that are rougher, or smoother, than ordinary.

Roughness is the mean step from one record to the next, which no jump or slope moves. It is held as
a logarithm, so that the size which the judge sees is the logarithm of a factor.
"""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import judge, tuned
from floc_stream.detection.adaptive.checks.interface import (
    CANDIDATE,
    NOTHING,
    OPEN_EVENT,
    Sample,
    describe,
    end,
)
from floc_stream.detection.adaptive.forecast.band import BLOCK
from floc_stream.detection.adaptive.forecast.noise import is_coarse
from floc_stream.detection.adaptive.forecast.predict import negligible
from floc_stream.detection.adaptive.numeric import (
    LARGEST_SINGLE,
    TINY,
    clamp,
    float64,
    median_of_three,
    minmod,
)
from floc_stream.kinds import NOISE

KIND, SECTION = NOISE, "spread"

STATE = np.dtype(
    [
        ("event", OPEN_EVENT),
        ("memories", *judge.MEMORIES),
        ("block_clock", "<i8"),  # When the last block ended.
        ("total", "<f4"),  # The sum of this block's absolute steps from one record to the next.
        ("blocks", "<f4", (4,)),  # The logarithms of the latest blocks' mean steps, newest first,
        ("level", "<f4"),  # and their usual value.
        ("clip", "<f4"),  # The most that one step counts for.
        ("age", "<u2"),  # In blocks.
        ("held", "u1"),  # How many of `blocks` follow the last change or gap.
        ("settling", "u1"),  # Blocks in which a new spread still belongs to the last change.
        ("repeats", "u1"),  # Repeated values in this block.
    ]
)

_BLOCKS = 4
_FIRST_WATCHED, _LEVEL_MEMORY, _SETTLING = 8, 200, 10  # Blocks.
_STILL = 0.7  # A block in which this share of the values are repeats has no spread.
_NEGLIGIBLE_SHARE = 0.1  # Noise matters at a smaller size than a move of the level does.
_POISSON_MARGIN = 1.5  # On the variance, since the mean has moved during the blocks.
_STEP_TO_SIGMA = math.sqrt(math.pi) / 2


@inlined
def watch(spread: Row, series: Row, sample: Sample, parameters: Row, step: Row, alarm: Row) -> int:
    if sample.follows_change:  # Noise that comes with a change is part of it.
        spread.settling = _SETTLING
    if not sample.number:
        return NOTHING
    if sample.number == 1:
        _forget(spread, series.core.clock)
    spread.total += min(abs(sample.difference), spread.clip if spread.age else LARGEST_SINGLE)
    spread.repeats += series.core.noise.repeats > 0
    if sample.number % BLOCK:
        return NOTHING
    return _end_block(spread, series, sample, parameters, step, alarm)


@part
def _forget(spread: Row, clock: int) -> None:
    spread.age = spread.held = spread.repeats = 0
    spread.event["size"] = spread.total = 0.0
    spread.block_clock = clock
    judge.forget(spread.memories)


@part
def _end_block(
    spread: Row, series: Row, sample: Sample, parameters: Row, step: Row, alarm: Row
) -> int:
    """Compare the last four blocks with the usual roughness."""
    core = series.core
    elapsed, spread.block_clock = core.clock - spread.block_clock, core.clock
    # A smaller mean step is a sensor's or a float's rounding, or too small to matter.
    rounding = max(core.noise.resolution / 2 * is_coarse(core.noise), 1e-9 * abs(sample.reading))
    least = max(rounding, _NEGLIGIBLE_SHARE * negligible(series, sample.reading), TINY)
    if not _shift_blocks(spread, least):
        return NOTHING
    lasting, mean = spread.blocks[0] - float64(spread.level), 0.0
    for block in spread.blocks:
        lasting, mean = minmod(lasting, block - spread.level), mean + block / _BLOCKS

    noise, side = 0.5 * math.log(tuned.NOISE_FACTOR), judge.side_of(lasting)
    excess = tuned.NOISE_MARGIN * judge.excess_of(spread.memories, side, noise) * parameters.habits
    ordinary = (noise + excess) * (1 + tuned.YOUNG_BINS / spread.age)
    ratio = abs(lasting) / ordinary
    if parameters.habits:
        ratio = judge.ratio_of(spread.memories[side], abs(lasting), ordinary, judge.for_bins(BLOCK))
    if side == judge.FALLS:
        ratio = min(ratio, tuned.MOST_FOR_STEADIER)
    judge.observe(spread.memories, lasting, noise)
    judge.learn(
        spread.memories,
        lasting,
        noise,
        1,
        spread.age,
        float64(core.interval),
        judge.for_bins(BLOCK),
    )

    moved, open_size = mean - spread.level, spread.event["size"]
    is_undone = (
        open_size != 0 and lasting / open_size < -0.5 and moved / open_size < tuned.UNDONE - 1
    )
    if not is_undone and (ratio < parameters.min_ratio or spread.age < _FIRST_WATCHED):
        return NOTHING
    before, after = _STEP_TO_SIGMA * math.exp(spread.level), _STEP_TO_SIGMA * math.exp(mean)
    spread.level, spread.held = mean, 0
    level = sample.reading if math.isnan(sample.error) else sample.reading - sample.error
    describe(alarm, NOISE, after - before, level, before, step)
    alarm.after_level, alarm.relative_size = alarm.before_level, after / before - 1
    alarm.ratio, alarm.statistic = ratio, math.exp(abs(lasting))
    alarm.threshold = math.exp(abs(lasting) * min(parameters.min_ratio / ratio, 1.0))
    alarm.onset_index = max(step.index - _BLOCKS * BLOCK + 1, 0)
    alarm.onset_time = step.time - _BLOCKS * elapsed
    if is_undone:
        return end(spread.event, alarm)
    return NOTHING if spread.settling or _is_of_counts(core, level, after) else CANDIDATE


@part
def _is_of_counts(core: Row, level: float, sigma: float) -> bool:
    """True if a small count has no more than Poisson's spread, which follows its mean."""
    step = core.noise.resolution
    is_count = is_coarse(core.noise) and core.lowest == 0 and level < tuned.MOST_COUNTS * step
    return is_count and sigma * sigma < _POISSON_MARGIN * max(level, step) * step


@part
def _shift_blocks(spread: Row, least: float) -> bool:
    """Close the present block, and return whether there are four to compare.

    The block that drops out updates the usual roughness.
    """
    newest, is_still = math.log(max(spread.total / BLOCK, least)), spread.repeats > _STILL * BLOCK
    spread.total, spread.repeats, spread.settling = 0.0, 0, max(spread.settling, 1) - 1
    if is_still:  # Stuck, or too sparse to have a spread.
        spread.held = 0
        return False
    oldest, blocks = float64(spread.blocks[_BLOCKS - 1]), spread.blocks
    for index in range(_BLOCKS - 1, 0, -1):
        blocks[index] = blocks[index - 1]
    blocks[0], spread.held = newest, min(spread.held + 1, _BLOCKS + 1)
    if spread.held > _BLOCKS:
        spread.age = min(spread.age + 1, 0xFFFF)
        if spread.age == 1:  # The very first block may hold a burst, which nothing has clipped.
            spread.level = median_of_three(
                oldest, float64(blocks[_BLOCKS - 1]), float64(blocks[_BLOCKS - 2])
            )
        else:
            spread.level += clamp(oldest - spread.level, 1.0) / min(spread.age, _LEVEL_MEMORY)
    spread.clip = min(tuned.NOISE_CLIP * math.exp(max(spread.level, newest - 1)), LARGEST_SINGLE)
    return spread.held >= _BLOCKS and spread.age > 0
