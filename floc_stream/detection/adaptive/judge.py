"""The judge: scores a candidate by how far it lies outside what its series ordinarily does.

Each check measures a size, such as a record's error, and scores it in four steps:

    ordinary = noise + excess
    octaves  = log2(size / ordinary)
    ratio    = 2 ** (octaves - discount)
    score    = 100 (1 - 1 / ratio)

So twice the ordinary scores 50, and four times scores 75. The check works out `ordinary`, to which
it adds its own margins and floors: see `checks.floc.ordinary.measure` for jumps and kinks, and
`checks.spike.ordinary_error` for spikes. `ratio_of` and `decide` do the rest.

- `noise` is the size that the forecast's noise alone would give. The check supplies it.
- `excess` is how far a high quantile of the past sizes lies above `noise`.
- An episode begins when a size passes noise + excess, and is learnt from once it is over.
- A fault is an episode whose peak passed `tuned.FAULT_RATIO` times noise + excess.
- The precedents are the peaks of the three largest faults. They fade as days pass, and they set the
  discount, so that a repeat scores less than a first occurrence.
- A habit is faults that fill several percent of the time. The discount then grows until a size like
  the precedents counts as ordinary.

All but `noise` is kept in a MEMORY. A check has two at each of its scales: one for falls and one
for rises.
"""

import math
from typing import NamedTuple

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import tuned
from floc_stream.detection.adaptive.numeric import LARGEST_SINGLE, TINY, float64
from floc_stream.detection.method import LOW_SCORE, NOT_FAR_YET, OTHER_DIRECTION, TOO_SMALL, WANTED
from floc_stream.kinds import KINK

PRECEDENTS = 3
FALLS, RISES = 0, 1

MEMORY = np.dtype(
    [
        ("excess", "<f4"),  # Noise plus this is a high quantile of the sizes.
        # The share of the time that faults fill, divided by `Policy.habit_share`. 1 is a habit.
        ("habit", "<f4"),
        ("above", "<u2"),  # How many sizes in the present episode passed noise + excess.
        ("peak", "<u2"),  # The largest of those sizes, as a code; 0 if there is no episode.
        # The codes of the largest faults' peaks, largest first; 0 for none.
        ("precedents", "<u2", (PRECEDENTS,)),
    ]
)
MEMORIES = (MEMORY, (2,))

# A code stores a size in 16 bits, as CODE_OF_ONE + CODES_AN_OCTAVE * log2(size).
CODES_AN_OCTAVE, CODE_OF_ONE = 256, 32768
_LONGEST_EPISODE = 64  # An episode of this many sizes is learnt from, even if it goes on.
_SCORE_TOLERANCE = 0.01  # A statistic that just reached its threshold is stored rounded.
_LEAST_HABIT = 1e-3  # Below this `habit` is set to 0, so that a quiet series skips the learning.
_MOST_HABIT = 3.0  # The cap on `habit`, so that a habit which has ceased is soon forgotten.


class Policy(NamedTuple):
    """The tuned numbers that depend on what is measured."""

    records: int
    """How many records one size stands for."""
    tail: float
    least_learning_rate: float
    habit_share: float
    most_discount: float


@inlined
def for_single_records() -> Policy:
    """The policy for the error or the step of one record."""
    return Policy(
        1,
        tuned.SINGLE_TAIL,
        tuned.SINGLE_LEARNING_RATE,
        tuned.SINGLE_HABIT,
        tuned.SINGLE_MOST_DISCOUNT,
    )


@inlined
def for_bins(size: int) -> Policy:
    """The policy for a departure that is measured in bins of `size` records."""
    learning_rate = min(tuned.LASTING_LEARNING_RATE * math.sqrt(size), tuned.LASTING_FASTEST_RATE)
    return Policy(
        size, tuned.LASTING_TAIL, learning_rate, tuned.LASTING_HABIT, tuned.LASTING_MOST_DISCOUNT
    )


@inlined
def side_of(signed: float) -> int:
    """The index of the memory for a signed size: FALLS or RISES."""
    return int(signed > 0)


@inlined
def excess_of(memories: np.ndarray, side: int, noise: float) -> float:
    """The excess to use on one side: its own, or a capped share of the other side's if larger.

    A series that often moves one way is thus given some room the other way too.
    """
    own, other = float64(memories[side].excess), tuned.OTHER_DIRECTION * memories[1 - side].excess
    return max(own, min(other, tuned.OTHER_DIRECTION_MOST * (own + noise)))


@part
def ratio_of(memory: Row, size: float, ordinary: float, policy: Policy) -> float:
    """How many times larger than ordinary a size is, after the discount for its precedents.

    The discount is in octaves above the ordinary. `covered` is the mean of the precedents' octaves,
    each capped just above this size's own. Where faults are rare, the discount is a capped share of
    `covered`. In a habit it is all of `covered` and a margin, so that a size like the precedents
    scores 0. `habit_weight` interpolates between the two.
    """
    if size <= ordinary or not memory.precedents[0]:
        return size / ordinary
    octaves, covered, precedent_octaves = math.log2(size / ordinary), 0.0, 0.0
    for code in memory.precedents:
        precedent_octaves = max(math.log2(size_of(code) / ordinary), 0.0)
        covered += min(precedent_octaves, octaves + tuned.PRECEDENT_MARGIN) / PRECEDENTS
    repeat_discount = min(tuned.REPEAT_DISCOUNT * covered, policy.most_discount)
    if policy.records == 1:  # Heavy tails rarely repeat a size, so one precedent must do.
        largest = math.log2(size_of(memory.precedents[0]) / ordinary)
        covered = max(covered, min(largest, octaves + tuned.PRECEDENT_MARGIN))
    # The loop ended on the smallest precedent, so the margin needs all three to be large.
    habit_discount = covered + min(precedent_octaves, tuned.HABIT_MARGIN)
    return 2.0 ** (
        octaves - repeat_discount - habit_weight(memory) * (habit_discount - repeat_discount)
    )


@part
def habit_weight(memory: Row) -> float:
    """How far the faults count as a habit: from 0 if they are rare, to 1."""
    return min(memory.habit, 1.0) ** tuned.HABIT_POWER


@part
def decide(alarm: Row, parameters: Row) -> int:
    """Score a candidate, and return WANTED or the first reason not to publish it.

    A comparison with NaN is false, so a rule passes over the kinds that lack what it is about.
    """
    score(alarm)
    if alarm["size"] * parameters.direction < 0:
        return OTHER_DIRECTION
    if alarm.score < score_of(parameters.min_ratio) - _SCORE_TOLERANCE:
        return LOW_SCORE
    if abs(alarm.move) < alarm.least_move:
        return TOO_SMALL
    if abs(alarm.move) < parameters.min_change * abs(alarm.level):
        return NOT_FAR_YET if alarm["type"] == KINK else TOO_SMALL
    return WANTED


@part
def score(alarm: Row) -> None:
    """Give a candidate its score. No other function writes one."""
    alarm.score = score_of(final_ratio(alarm))


@inlined
def score_of(ratio: float) -> float:
    """The score, from 0 to 100, of a ratio to the ordinary. A ratio of 1 or less scores 0."""
    return 100 * (1 - 1 / max(ratio, 1.0))


@part
def final_ratio(alarm: Row) -> float:
    """A candidate's ratio, capped so that a tiny move or one step of a sensor scores only 50."""
    if math.isnan(alarm.move):
        return alarm.ratio
    return capped(alarm.ratio, alarm.move, alarm.level, alarm.resolution)


@inlined
def capped(ratio: float, move: float, level: float, resolution: float) -> float:
    tiny = max(tuned.TINY_OF_LEVEL * abs(level), resolution / 2) + TINY
    return min(ratio, max(abs(move) / tiny, 2.0))


@inlined
def observe(memories: np.ndarray, signed: float, noise: float) -> None:
    """Add a signed size to the present episode, if it passes noise + excess.

    The quantile rises only when the episode is over, so that a ramp cannot raise its own threshold.
    """
    memory = memories[side_of(signed)]
    if abs(signed) > noise + memory.excess:
        note_episode(memory, abs(signed), memory.above + 1)


@part
def note_episode(memory: Row, size: float, count: int) -> None:
    """Record that the present episode has reached `size`, and has lasted for `count` sizes."""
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
    """Update both memories after a block of `count` sizes, of `seen` so far.

    `latest` is the newest signed size, which shows whether an episode goes on. Records are
    `interval` seconds apart.
    """
    for side in range(2):
        memory = memories[side]
        if memory.peak or memory.excess or memory.habit:
            latest_own = latest if side == RISES else -latest
            _learn_side(memory, latest_own, noise, count, seen, interval, policy)


@part
def _learn_side(
    memory: Row, latest: float, noise: float, count: int, seen: int, interval: float, policy: Policy
) -> None:
    """Close an episode that has ended, and update one memory's habit and quantile.

    The quantile moves by stochastic approximation (Robbins and Monro), on a log scale. Each size
    above it raises it by one step, and every size lowers it by `tail` steps. So it settles where
    that share of the sizes is above it, however large those are. It never rises past the episode's
    peak.
    """
    ordinary = highest = noise + memory.excess
    exceedances = fault_records = 0.0
    goes_on = latest > tuned.EPISODE_END * ordinary and memory.above < _LONGEST_EPISODE
    if memory.peak and not goes_on:
        exceedances, highest = 1.0 * memory.above, max(size_of(memory.peak), ordinary)
        if highest > tuned.FAULT_RATIO * ordinary:
            # A fault raises the quantile only as far as faults have become a habit.
            seconds = min(tuned.EPISODE_RECORDS * interval, tuned.EPISODE_MOST_SECONDS)
            fewest_records = max(seconds, tuned.EPISODE_LEAST_SECONDS) / interval
            exceedances, fault_records = (
                exceedances * habit_weight(memory),
                max(exceedances * policy.records, fewest_records),
            )
            _add_precedent(memory)
        memory.above = memory.peak = 0

    # `habit` is a running mean, over `span` records, of the share of them that faults fill.
    remembered = max(tuned.HABIT_DAYS * 86400 / interval, tuned.HABIT_RECORDS)
    records = count * policy.records
    span = max(min(seen * policy.records + tuned.HABIT_PRIOR, remembered), records)
    habit = memory.habit + (fault_records / policy.habit_share - memory.habit * records) / span
    memory.habit = min(habit, _MOST_HABIT) if habit > _LEAST_HABIT or fault_records else 0.0

    learning_rate = max(
        policy.least_learning_rate, tuned.YOUNG_LEARNING_RATE / (seen + tuned.YOUNG_SIZES)
    )
    quantile = min(
        ordinary * math.exp(learning_rate * (exceedances - policy.tail * count)), highest
    )
    memory.excess = min(max(quantile - noise, 0.0), LARGEST_SINGLE)


@part
def _add_precedent(memory: Row) -> None:
    """Insert the episode's peak among the sorted precedents, and drop the smallest."""
    code = memory.peak
    for rank in range(PRECEDENTS):
        known = memory.precedents[rank]
        memory.precedents[rank], code = max(known, code), min(known, code)


@part
def fade(memories: np.ndarray, days: int) -> None:
    """Shrink the precedents by so many days' worth of their half-life."""
    codes = days * int(CODES_AN_OCTAVE / tuned.PRECEDENT_HALF_LIFE + 0.5)
    for memory in memories:
        for rank in range(PRECEDENTS):
            memory.precedents[rank] = max(float64(memory.precedents[rank]) - codes, 0.0)


@part
def shrink(memories: np.ndarray, kept: float, most: float) -> None:
    """Multiply each learnt size by `kept`, but take no more than `most` off it.

    Any episode that is under way is dropped.
    """
    for memory in memories:
        memory.excess = max(kept * memory.excess, memory.excess - most)
        memory.above = memory.peak = 0
        for rank in range(PRECEDENTS):
            size = size_of(memory.precedents[rank]) * (memory.precedents[rank] > 0)
            memory.precedents[rank] = _code_of(max(kept * size, size - most))
            # The part that is taken off may have caused the faults, so their habit shrinks too.
            if rank == 0 and size < 2 * most:
                memory.habit *= kept


@part
def forget(memories: np.ndarray) -> None:
    shrink(memories, 0.0, math.inf)


@part
def size_of(code: int) -> float:
    """The size that a code stands for."""
    return 2.0 ** ((float64(code) - CODE_OF_ONE) / CODES_AN_OCTAVE)


@part
def _code_of(size: float) -> int:
    return int(min(max(CODE_OF_ONE + CODES_AN_OCTAVE * math.log2(size + TINY), 0.0), 0xFFFF))
