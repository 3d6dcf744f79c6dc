"""The ordinary lasting departure on one scale: the larger of noise + excess and a floor."""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import judge, tuned
from floc_stream.detection.adaptive.forecast.cycles.calendar import widening
from floc_stream.detection.adaptive.forecast.noise import is_coarse, marginal_sigma
from floc_stream.detection.adaptive.forecast.predict import negligible
from floc_stream.detection.adaptive.numeric import (
    LARGEST_SINGLE,
    float64,
    from_bfloat16,
    to_bfloat16,
)

_WIDE = 18  # Records in a bin.


@part
def measure(
    series: Row, scales: np.ndarray, index: int, size: int, level: float, parameters: Row
) -> None:
    """Bring a scale's `noise`, `ordinary` and `weight` up to date."""
    core, scale, window = series.core, scales[index], 3.0 * size
    sigma, phi = marginal_sigma(core.noise), float64(core.noise.correlation)
    trusted = min(phi, tuned.TRUSTED_CORRELATION)
    modelled = sigma * math.sqrt(_inflation(phi, window) / window)
    variance = (1 - phi * phi) / (1 - trusted * trusted) * _inflation(trusted, window)
    standard_error = sigma * math.sqrt(variance / window)
    scale.noise = min(tuned.LASTING_SIGMAS * standard_error, LARGEST_SINGLE)

    # A young scale has learnt little excess, so it relies on the uncapped AR(1) model.
    young_share = min(tuned.TRUSTED_BINS / scale.bins, 1.0) ** 2 if parameters.habits else 1.0
    # Half the threshold, so that in plain noise twice the ordinary is just at the threshold.
    noise = (
        0.5 * parameters.threshold * (standard_error + young_share * (modelled - standard_error))
    )
    noise *= 1 + 4 / (series.band.errors + 8)  # It is itself an estimate.
    noise *= widening(series.calendar)
    floor, highest = max(_flicker(series, size), negligible(series, level)), noise
    odd_day = _odd_day(series) * parameters.habits
    # A reference that follows closely does not depend on where the new line lies.
    aftermath = series.changes.aftermath * (1 - smoothness(core, index))
    floor = max(floor, odd_day, aftermath)
    floor = max(floor, _burst_floor(series.band, level) * parameters.habits)
    for side in range(2):
        learnt = noise + excess_at(scale, side, size) * parameters.habits
        scale.ordinary[side] = to_bfloat16(max(learnt, floor))
        highest = max(highest, learnt)
    scale.weight = min(noise / (floor + 1e-300), 1.0) ** 2 / _inflation(phi, window)
    # A small ARL lowers `noise`, which must not make plain noise look restless.
    plain_noise = max(noise, float64(scale.noise))
    plain = min(tuned.PLAIN_RATIO * plain_noise / (plain_noise + highest - noise), 1.0) ** 4
    scale.restless = round(255 * (1 - min(plain, 2 * noise / (odd_day + 1e-300))))


@inlined
def smoothness(core: Row, index: int) -> float:
    """From 0 to 1: how far the scale at `index` measures sudden steps, and not departures."""
    return 0.0 if index else min(float64(core.noise.correlation) / tuned.SMOOTH, 1.0) ** 2


@inlined
def _inflation(phi: float, window: float) -> float:
    """The variance of a mean of AR(1) noise, over that of a mean of independent records."""
    return min((1 + phi) / (1 - phi), window)


@inlined
def excess_at(scale: Row, side: int, size: int) -> float:
    """A scale's excess in one direction, with its margins.

    A scale that has seen few bins inflates its own excess, and borrows more of the narrower one's.
    """
    youth = 1 / (scale.bins + 1)
    own = judge.excess_of(scale.memories, side, float64(scale.noise)) * (
        1 + tuned.YOUNG_BINS * youth
    )
    share = tuned.BORROWED + tuned.BORROWED_YOUNG * min(tuned.BORROWING_BINS * youth, 1.0) ** 2
    margin = tuned.LASTING_MARGIN * (tuned.WIDE_MARGIN if size >= _WIDE else 1.0)
    return margin * max(own, share * from_bfloat16(scale.borrowed[side]))


@inlined
def borrow(scale: Row, narrower: Row, bins: int) -> None:
    """Follow the narrower scale's excess, with a delay. `bins` have passed since the last call."""
    learning_rate = min(bins / min(scale.bins, tuned.BORROWING_DELAY), 1.0)
    for side in range(2):
        theirs = judge.excess_of(narrower.memories, side, float64(narrower.noise))
        theirs = max(theirs, tuned.BORROWED * from_bfloat16(narrower.borrowed[side]))
        own = from_bfloat16(scale.borrowed[side])
        scale.borrowed[side] = to_bfloat16(own + learning_rate * (theirs - own))


@inlined
def _flicker(series: Row, size: int) -> float:
    """The floor for a coarse sensor, which can sit one step off unless it hardly ever moves."""
    noise, day = series.core.noise, series.calendar.day
    if day.in_use and day.benefit > 0.9:  # The steps between readings are the cycle's own.
        return 0.0
    steps = min(tuned.FLICKER_STEPS, tuned.FLICKER_RECORDS / size, 5 * (1 - noise.repeat_rate))
    return noise.resolution * is_coarse(noise) * steps


@inlined
def _burst_floor(band: Row, level: float) -> float:
    """The floor for a series that has had three bursts or more: a small share of their size."""
    small = 0.0
    for memory in band.memories:
        if memory.precedents[-1]:
            burst = judge.size_of(memory.precedents[-1])
            small = max(
                small, min(tuned.SMALL_OF_LEVEL * abs(level), tuned.SMALL_OF_BURSTS * burst)
            )
            small = max(small, tuned.SMALL_OF_HABIT * judge.habit_weight(memory) * burst)
    return small


@inlined
def _odd_day(series: Row) -> float:
    """How far one day ordinarily lies from the profile, beyond what the noise explains."""
    day, week = series.calendar.day, series.calendar.week
    if not day.in_use:
        return 0.0
    typical = float64(
        min(day.typical_error, week.typical_error) if week.in_use else day.typical_error
    )
    of_noise = 1.3 * series.core.noise.sigma**2 / max(series.core.segment_records, 1)
    return tuned.ODD_DAY * math.sqrt(max(typical * typical - of_noise, 0.0))


@inlined
def follow_restlessness(series: Row, scales: np.ndarray, records: int) -> None:
    """Move the series' restlessness towards that of its most restless scale.

    It is 0 for plain noise, and 1 where any scale wanders, bursts or switches. It moves slowly, so
    that a small change in plain noise does not make the series restless.
    """
    most = 0
    for scale in scales:
        most = max(most, scale.restless)
    learning_rate = min(records / min(series.band.errors / 4 + 1, tuned.RESTLESS_MEMORY), 1.0)
    series.core.restless += learning_rate * (most / 255 - series.core.restless)
