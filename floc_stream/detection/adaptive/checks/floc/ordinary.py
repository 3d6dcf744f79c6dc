"""The ordinary lasting departure on one scale, in the series' units and in each direction.

    ordinary = max(noise + excess, floor)

    noise    = half the threshold x the standard error of the mean of three bins
    excess   = margin x max(what this scale has learnt, a share of the next narrower scale's)
    floor    = max(a coarse sensor's step, a negligible move, the variation from day to day,
                   the new line's error after a change, a small share of the series' bursts)

With half the threshold in `noise`, twice the ordinary is just at the threshold in plain noise.
"""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import judge, tuned
from floc_stream.detection.adaptive.forecast.band import reach, width_of
from floc_stream.detection.adaptive.forecast.cycles.calendar import widening
from floc_stream.detection.adaptive.forecast.noise import is_coarse, lasting_sigma, marginal_sigma
from floc_stream.detection.adaptive.forecast.predict import negligible
from floc_stream.detection.adaptive.numeric import (
    LARGEST_SINGLE,
    TINY,
    float64,
    from_bfloat16,
    to_bfloat16,
)
from floc_stream.detection.bins import BIN_COUNT


@part
def measure(
    series: Row, scales: np.ndarray, index: int, size: int, level: float, parameters: Row
) -> None:
    """Bring a scale's `ordinary` up to date, with its `noise`, `weight` and `restless`."""
    scale = scales[index]
    noise = _noise(series, scale, size, parameters)
    floor = _floor(series, index, size, level, parameters)
    most_excess = 0.0
    for side in (judge.FALLS, judge.RISES):
        excess = excess_at(scale, side, size) * parameters.habits
        scale.ordinary[side] = to_bfloat16(max(noise + excess, floor))
        most_excess = max(most_excess, excess)

    if series.core.noise.repeats >= BIN_COUNT * size and series.core.noise.last_value == 0:
        _measure_stopped_count(series, scale, size, level, parameters)

    # J and K assume independent noise and know of no floor, so they count for less with either.
    inflation = _inflation(float64(series.core.noise.correlation), size)
    scale.weight = min(noise / (floor + TINY), 1.0) ** 2 / inflation
    day_to_day = _day_to_day(series) * parameters.habits
    scale.restless = round(255 * _restlessness(scale, noise, most_excess, day_to_day))


@part
def is_small_count(series: Row, expected: float) -> bool:
    """Whether a level is a few steps above zero, with the band that a count has there.

    The variance of a count, in its steps, is its mean. A share of a few calls is often zero too,
    but it leaps much further.
    """
    noise, step = series.core.noise, series.core.noise.resolution
    if not (is_coarse(noise) and tuned.FEWEST_COUNTS * step < expected < tuned.MOST_COUNTS * step):
        return False
    widest = tuned.BAND_SIGMAS * math.sqrt(tuned.DISPERSION * expected * step)
    return reach(series.band, series.band.sigma, judge.RISES) < widest


@part
def _measure_stopped_count(
    series: Row, scale: Row, size: int, level: float, parameters: Row
) -> None:
    """Lower the ordinary fall of a small count that has been zero throughout the three bins.

    Where m counts are expected, none come with the chance exp(-m). That is sqrt(2 m) sigmas, and
    not the sqrt(m) of Gaussian noise.
    """
    noise, expected = series.core.noise, level - min(series.core.wander, 0.0)
    if not is_small_count(series, expected):
        return
    variance = max(expected * noise.resolution, lasting_sigma(noise) ** 2)
    # The run may have begun when less was expected, so it counts for only a little beyond the bins.
    records = min(noise.repeats, 2 * BIN_COUNT * size)
    by_chance = parameters.threshold / 2 * math.sqrt(variance / (2 * records))
    excess = excess_at(scale, judge.FALLS, size) * parameters.habits
    floor = max(_day_to_day(series) * parameters.habits, 1.0 * series.changes.line_error)
    least = max(by_chance / width_of(series.band) + excess, floor)
    scale.ordinary[judge.FALLS] = min(scale.ordinary[judge.FALLS], to_bfloat16(least))


@inlined
def _noise(series: Row, scale: Row, size: int, parameters: Row) -> float:
    """The formula's `noise`. This also sets `scale.noise`, above which the judge learns.

    The noise is AR(1). A high correlation is really wander, which the excess describes better, so
    it is capped once the scale has had time to learn that.
    """
    sigma, window = marginal_sigma(series.core.noise), BIN_COUNT * size
    phi = float64(series.core.noise.correlation)
    trusted = min(phi, tuned.TRUSTED_CORRELATION)
    uncapped = sigma * math.sqrt(_inflation(phi, size) / window)
    variance = (1 - phi * phi) / (1 - trusted * trusted) * _inflation(trusted, size)
    capped = sigma * math.sqrt(variance / window)
    scale.noise = min(tuned.LASTING_SIGMAS * capped, LARGEST_SINGLE)

    youth = min(tuned.TRUSTED_BINS / scale.bins, 1.0) ** 2 if parameters.habits else 1.0
    standard_error = capped + youth * (uncapped - capped)
    standard_error *= 1 + tuned.YOUNG_SIGMA / (series.band.errors + 2 * tuned.YOUNG_SIGMA)
    return parameters.threshold / 2 * standard_error * widening(series.calendar)


@inlined
def _inflation(phi: float, size: int) -> float:
    """The variance of three bins' mean in AR(1) noise, over that in independent noise."""
    return min((1 + phi) / (1 - phi), 1.0 * BIN_COUNT * size)


@inlined
def excess_at(scale: Row, side: int, size: int) -> float:
    """The formula's `excess`. A scale that has seen few bins inflates its own, and borrows more."""
    youth = 1 / (scale.bins + 1)
    own = judge.excess_of(scale.memories, side, float64(scale.noise))
    own *= 1 + tuned.YOUNG_BINS * youth
    share = tuned.BORROWED + tuned.BORROWED_YOUNG * min(tuned.BORROWING_BINS * youth, 1.0) ** 2
    margin = tuned.LASTING_MARGIN * (tuned.WIDE_MARGIN if size >= tuned.WIDE_BIN else 1.0)
    return margin * max(own, share * from_bfloat16(scale.borrowed[side]))


@inlined
def borrow(scale: Row, narrower: Row, bins: int) -> None:
    """Follow the narrower scale's excess, with a delay. `bins` have passed since the last call."""
    learning_rate = min(bins / min(scale.bins, tuned.BORROWING_DELAY), 1.0)
    for side in (judge.FALLS, judge.RISES):
        theirs = judge.excess_of(narrower.memories, side, float64(narrower.noise))
        theirs = max(theirs, tuned.BORROWED * from_bfloat16(narrower.borrowed[side]))
        own = from_bfloat16(scale.borrowed[side])
        scale.borrowed[side] = to_bfloat16(own + learning_rate * (theirs - own))


@inlined
def _floor(series: Row, index: int, size: int, level: float, parameters: Row) -> float:
    learnt = max(_day_to_day(series), _share_of_bursts(series.band, level)) * parameters.habits
    given = max(_sensor_step(series, size), negligible(series, level))
    # A reference that follows closely does not depend on where the new line lies.
    line_error = series.changes.line_error * (1 - smoothness(series.core, index))
    return max(learnt, given, line_error)


@part
def wander_of(series: Row, scales: np.ndarray, rules: np.ndarray, side: int, level: float) -> float:
    """The most that the series ordinarily departs on any scale, beyond its noise."""
    most = max(_day_to_day(series), _share_of_bursts(series.band, level))
    for index in range(len(rules)):
        most = max(most, excess_at(scales[index], side, rules[index].size))
    return most


@inlined
def smoothness(core: Row, index: int) -> float:
    """From 0 to 1: how far the scale at `index` measures sudden steps, and not departures."""
    return 0.0 if index else min(float64(core.noise.correlation) / tuned.SMOOTH, 1.0) ** 2


@inlined
def _sensor_step(series: Row, size: int) -> float:
    """How far off a coarse sensor can sit by chance. One that hardly ever moves cannot."""
    noise, day = series.core.noise, series.calendar.day
    if day.in_use and day.benefit > tuned.NEARLY_ALL_CYCLE:  # Its steps are the cycle's own.
        return 0.0
    by_moves = (1 - noise.repeat_rate) / tuned.HARDLY_MOVES
    steps = min(tuned.SENSOR_STEPS, tuned.SENSOR_STEPS_A_BIN / size, by_moves)
    return noise.resolution * is_coarse(noise) * steps


@inlined
def _share_of_bursts(band: Row, level: float) -> float:
    """A small share of the bursts' size, in a series that has had three or more."""
    small = 0.0
    for memory in band.memories:
        if memory.precedents[-1]:
            burst = judge.size_of(memory.precedents[-1])
            rare = min(tuned.SMALL_OF_LEVEL * abs(level), tuned.SMALL_OF_BURSTS * burst)
            small = max(small, rare, tuned.SMALL_OF_HABIT * judge.habit_weight(memory) * burst)
    return small


@inlined
def _day_to_day(series: Row) -> float:
    """How far one day ordinarily lies from the profile, beyond what the noise explains."""
    day, week = series.calendar.day, series.calendar.week
    if not day.in_use:
        return 0.0
    typical = float64(
        min(day.typical_error, week.typical_error) if week.in_use else day.typical_error
    )
    of_noise = series.core.noise.sigma**2 / max(series.core.segment_records, 1)
    unexplained = typical * typical - tuned.SEGMENT_NOISE * of_noise
    return tuned.DAY_TO_DAY * math.sqrt(max(unexplained, 0.0))


@inlined
def _restlessness(scale: Row, noise: float, excess: float, day_to_day: float) -> float:
    """From 0 where noise is all that is ordinary, to 1 where wander or bursts are far larger."""
    # A small ARL lowers `noise`, which must not make plain noise look restless.
    own = max(noise, float64(scale.noise))
    plain = min(tuned.PLAIN_RATIO * own / (own + excess), 1.0) ** tuned.PLAIN_POWER
    return 1 - min(plain, 2 * noise / (day_to_day + TINY))


@inlined
def follow_restlessness(series: Row, scales: np.ndarray, records: int) -> None:
    """Move the series' restlessness towards that of its most restless scale.

    It moves slowly, so that a small change in plain noise does not make the series restless.
    """
    most = 0
    for scale in scales:
        most = max(most, scale.restless)
    memory = min(tuned.RESTLESS_YOUNG * series.band.errors + 1, tuned.RESTLESS_MEMORY)
    series.core.restless += min(records / memory, 1.0) * (most / 255 - series.core.restless)
