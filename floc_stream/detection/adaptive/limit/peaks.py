"""A series' past as blocks of time, each with its peak, in tiers from seconds to weeks."""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part

DAY = 86400.0
# Seconds. A block of a day or a week holds one peak of that cycle, whenever it begins.
WIDTHS = (10.0, 60.0, 300.0, 1200.0, 3600.0, 4 * 3600.0, DAY, 7 * DAY)
BLOCKS = 24  # The complete blocks that a tier keeps. Those with no reading are left out.
_NEAR = 0.3  # Of a fall: the peaks of a cycle or a sawtooth may differ by so much,
_NEAR_LIMIT = 0.5  # but only by this share of the way to the limit, or no warning could come.

BLOCK = np.dtype(
    [
        ("time", "<f8"),  # Of its peak.
        ("peak", "<f4"),
        ("before", "<f4"),  # The lowest height before the peak,
        ("after", "<f4"),  # and after it.
    ]
)
TIER = np.dtype([("opened", "<u4"), ("blocks", BLOCK, (BLOCKS + 1,))])
"""A ring of blocks, of which the newest is still open."""


@inlined
def block_at(tier: Row, age: int) -> Row:
    """The open block has the age 0."""
    return tier.blocks[(tier.opened - 1 - age) % (BLOCKS + 1)]


@inlined
def complete(tier: Row) -> int:
    return min(tier.opened - 1, BLOCKS)


@inlined
def add(tiers: np.ndarray, time: float, height: float) -> None:
    for number in range(len(WIDTHS)):
        tier, width = tiers[number], WIDTHS[number]
        block = block_at(tier, 0)
        if not tier.opened or math.floor(time / width) != math.floor(block.time / width):
            tier.opened += 1
            block = block_at(tier, 0)
            block.time, block.peak, block.before, block.after = time, height, height, height
        elif height > block.peak:
            block.before = min(block.before, block.after)
            block.time, block.peak, block.after = time, height, height
        else:
            block.after = min(block.after, height)


@part
def shift(tiers: np.ndarray, by: float) -> None:
    for tier in tiers:
        for block in tier.blocks:
            block.peak += by
            block.before += by
            block.after += by


@part
def count_falls(tiers: np.ndarray, size: float, height: float, drift: float, since: float) -> int:
    """How often the series has fallen by `size` or more, after the time `since`.

    Unless `height` is NaN, a fall counts only if its peak was short of the limit, and would have
    come near `height` with a rise of `drift` a second since.
    """
    now, most = block_at(tiers[0], 0).time, 0
    for tier in tiers:
        falls, peak, time, trough, is_rising, is_counted = 0, -math.inf, 0.0, 0.0, True, False
        for age in range(complete(tier), -1, -1):
            block = block_at(tier, age)
            for point in (block.before, block.peak, block.after):
                if point > (peak if is_rising else trough + max(size, peak - trough) / 2):
                    peak, time, trough, is_rising, is_counted = (
                        point,
                        block.time,
                        point,
                        True,
                        False,
                    )
                trough = min(trough, point)
                is_rising &= peak - trough <= size
                near = min(_NEAR * (peak - trough), -_NEAR_LIMIT * peak)
                reached = peak + drift * (now - time) + near
                is_like = math.isnan(height) or (peak < 0 and reached >= height)
                if not (is_rising or is_counted) and is_like and time >= since:
                    falls, is_counted = falls + 1, True
        most = max(most, falls)
    return most
