"""The judge: how far a change lies outside what its series ordinarily does.

Every check measures a size, and asks for its ratio to the ordinary size:

    ordinary = noise + excess
    ratio    = size / ordinary, less a discount for earlier episodes as large
    score    = 100 (1 - 1 / ratio)

`noise` is what the forecast's noise alone would give, and the check supplies it. The rest is in a
MEMORY, of which a check has two at each of its scales: one for falls and one for rises.
"""

import math
from typing import NamedTuple

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import tuned
from floc_stream.detection.adaptive.numeric import LARGEST_SINGLE, wide

PRECEDENTS = 3
FALLS, RISES = 0, 1

MEMORY = np.dtype(
    [
        ("excess", "<f4"),  # Noise plus this is a high quantile of the sizes.
        ("habit", "<f4"),  # The share of the time that faults fill, over the share of a habit.
        ("above", "<u2"),  # Sizes in the present episode that passed the ordinary,
        ("peak", "<u2"),  # and the largest of them, as a code; 0 for none.
        ("precedents", "<u2", (PRECEDENTS,)),  # The largest peaks of past faults, in order.
    ]
)
MEMORIES = (MEMORY, (2,))

# A code is a size's logarithm in 16 bits.
CODES_AN_OCTAVE, CODE_OF_ONE = 256, 32768
_LONGEST_EPISODE = 64  # Sizes. What lasts longer is learnt, though it has not ended.
_MOST_HABIT = 3.0  # So that a habit which has ceased is soon forgotten.


class Policy(NamedTuple):
    """The tuned numbers that depend on what is measured."""

    records: int
    """That one size stands for."""
    tail: float
    least_pace: float
    habit_share: float
    most_discount: float


@inlined
def for_single_records() -> Policy:
    return Policy(
        1, tuned.SINGLE_TAIL, tuned.SINGLE_PACE, tuned.SINGLE_HABIT, tuned.SINGLE_MOST_DISCOUNT
    )


@inlined
def for_bins(size: int) -> Policy:
    pace = min(tuned.LASTING_PACE * math.sqrt(size), 0.2)
    return Policy(size, tuned.LASTING_TAIL, pace, tuned.LASTING_HABIT, tuned.LASTING_MOST_DISCOUNT)


@inlined
def side_of(signed: float) -> int:
    """FALLS or RISES."""
    return int(signed > 0)


@inlined
def excess_of(memories: np.ndarray, side: int, noise: float) -> float:
    """A series that often moves one way is given some room the other way too."""
    own, other = wide(memories[side].excess), tuned.OTHER_DIRECTION * memories[1 - side].excess
    return max(own, min(other, tuned.OTHER_DIRECTION_MOST * (own + noise)))


@part
def ratio_of(memory: Row, size: float, ordinary: float, policy: Policy) -> float:
    """How many times larger than ordinary a size is, after the discount for its precedents."""
    if size <= ordinary or not memory.precedents[0]:
        return size / ordinary
    octaves, reached, own = math.log2(size / ordinary), 0.0, 0.0
    for code in memory.precedents:
        own = max(math.log2(size_of(code) / ordinary), 0.0)
        reached += min(own, octaves + tuned.PRECEDENT_MARGIN) / PRECEDENTS
    slight = min(tuned.REPEAT_DISCOUNT * reached, policy.most_discount)
    if policy.records == 1:  # Heavy tails rarely repeat a size, so one precedent must do.
        largest = math.log2(size_of(memory.precedents[0]) / ordinary)
        reached = max(reached, min(largest, octaves + tuned.PRECEDENT_MARGIN))
    whole = reached + min(own, tuned.HABIT_MARGIN)  # It takes all three precedents to earn that.
    return 2.0 ** (octaves - slight - habit_weight(memory) * (whole - slight))


@part
def habit_weight(memory: Row) -> float:
    """From 0 for rare faults, to 1 for a habit."""
    return min(memory.habit, 1.0) ** tuned.HABIT_POWER


@inlined
def score_of(ratio: float) -> float:
    return 100 * (1 - 1 / max(ratio, 1.0))


@part
def beside_level(ratio: float, size: float, level: float) -> float:
    """A size that is tiny beside its level scores no more than 50, however unusual it is."""
    return min(ratio, max(size / (tuned.TINY_OF_LEVEL * abs(level) + 1e-300), 2.0))


@inlined
def observe(memories: np.ndarray, signed: float, noise: float) -> None:
    """Note a size. It teaches only when its episode is over, so no ramp raises its threshold."""
    memory = memories[side_of(signed)]
    if abs(signed) > noise + memory.excess:
        note_episode(memory, abs(signed), memory.above + 1)


@part
def note_episode(memory: Row, size: float, count: int) -> None:
    """The present episode has reached this size, and has lasted for `count` sizes."""
    memory.peak = max(memory.peak, _code_of(size))
    memory.above = min(max(memory.above, count), 0xFFFF)


@inlined
def learn(
    memories: np.ndarray,
    latest: float,
    noise: float,
    count: int,
    seen: int,
    interval: float,
    policy: Policy,
) -> None:
    """Learn from the last `count` of the `seen` sizes. Records are `interval` seconds apart."""
    for side in range(2):
        memory = memories[side]
        if memory.peak or memory.excess or memory.habit:
            latest_own = latest if side == RISES else -latest
            _learn_side(memory, latest_own, noise, count, seen, interval, policy)


@part
def _learn_side(
    memory: Row, latest: float, noise: float, count: int, seen: int, interval: float, policy: Policy
) -> None:
    """The quantile moves by stochastic approximation (Robbins and Monro).

    Each size above it raises it by one step, and every size lowers it by `tail` steps. So it
    settles where that share of the sizes is above it, however large those are.
    """
    ordinary = highest = noise + memory.excess
    rises = filled = 0.0
    goes_on = latest > tuned.EPISODE_END * ordinary and memory.above < _LONGEST_EPISODE
    if memory.peak and not goes_on:
        rises, highest = 1.0 * memory.above, max(size_of(memory.peak), ordinary)
        if highest > tuned.FAR * ordinary:
            # A fault teaches nothing, until faults fill so much of the time that they are a habit.
            seconds = min(tuned.EPISODE_RECORDS * interval, tuned.EPISODE_MOST_SECONDS)
            least = max(seconds, tuned.EPISODE_LEAST_SECONDS) / interval
            rises, filled = rises * habit_weight(memory), max(rises * policy.records, least)
            _add_precedent(memory)
        memory.above = memory.peak = 0

    remembered = max(tuned.HABIT_DAYS * 86400 / interval, tuned.HABIT_RECORDS)
    records = count * policy.records
    span = max(min(seen * policy.records + tuned.HABIT_PRIOR, remembered), records)
    habit = memory.habit + (filled / policy.habit_share - memory.habit * records) / span
    memory.habit = min(habit, _MOST_HABIT) if habit > 1e-3 or filled else 0.0

    pace = max(policy.least_pace, tuned.YOUNG_PACE / (seen + tuned.YOUNG_SIZES))
    quantile = min(ordinary * math.exp(pace * (rises - policy.tail * count)), highest)
    memory.excess = min(max(quantile - noise, 0.0), LARGEST_SINGLE)


@part
def _add_precedent(memory: Row) -> None:
    code = memory.peak
    for rank in range(PRECEDENTS):
        known = memory.precedents[rank]
        memory.precedents[rank], code = max(known, code), min(known, code)


@part
def fade(memories: np.ndarray) -> None:
    """Let a day pass."""
    codes = int(CODES_AN_OCTAVE / tuned.PRECEDENT_HALF_LIFE + 0.5)
    for memory in memories:
        for rank in range(PRECEDENTS):
            memory.precedents[rank] = max(wide(memory.precedents[rank]) - codes, 0.0)


@part
def shrink(memories: np.ndarray, kept: float, most: float) -> None:
    """Keep only this share of each size that was learnt, but take away no more than `most`."""
    for memory in memories:
        memory.excess = max(kept * memory.excess, memory.excess - most)
        memory.above = memory.peak = 0
        for rank in range(PRECEDENTS):
            size = size_of(memory.precedents[rank]) * (memory.precedents[rank] > 0)
            memory.precedents[rank] = _code_of(max(kept * size, size - most))
            if rank == 0 and size < 2 * most:  # Its faults may have been what is taken away.
                memory.habit *= kept


@part
def forget(memories: np.ndarray) -> None:
    shrink(memories, 0.0, math.inf)


@part
def size_of(code: int) -> float:
    return 2.0 ** ((wide(code) - CODE_OF_ONE) / CODES_AN_OCTAVE)


@part
def _code_of(size: float) -> int:
    return int(min(max(CODE_OF_ONE + CODES_AN_OCTAVE * math.log2(size + 1e-300), 0.0), 0xFFFF))
