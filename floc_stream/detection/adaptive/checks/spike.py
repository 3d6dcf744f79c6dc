"""Spikes: a record far outside the ordinary band, or a step far larger than the ordinary step."""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import judge, tuned
from floc_stream.detection.adaptive.checks.interface import (
    CANDIDATE,
    NOTHING,
    Sample,
    describe,
)
from floc_stream.detection.adaptive.forecast.band import BLOCK, WAS_CONSTANT, sigma_after, width_of
from floc_stream.detection.adaptive.forecast.cadence import early_widening
from floc_stream.detection.adaptive.forecast.noise import is_coarse, resolution_for
from floc_stream.detection.adaptive.forecast.outliers import residual_at
from floc_stream.detection.adaptive.forecast.predict import negligible, within_range
from floc_stream.detection.adaptive.history import SINGLES
from floc_stream.detection.adaptive.numeric import LARGEST_SINGLE, float64, minmod
from floc_stream.kinds import SPIKE

KIND, SECTION = SPIKE, "spike"

STATE = np.dtype(
    [
        ("memories", *judge.MEMORIES),  # The judge's, for the steps from one record to the next.
        ("step_sigma", "<f4"),
        ("swing", "<f4"),  # The fading mean of the steps that crossed the forecast.
    ]
)

FIRST_WATCHED = 30  # Records.
_PAIR_SHARE = 0.7  # Two errors in a row need about this share of the size that one needs.
_SWING_MEMORY, _SWING_CLIP = 8, 8  # Records, and sigmas.


@inlined
def watch(spikes: Row, series: Row, sample: Sample, parameters: Row, step: Row, alarm: Row) -> int:
    if not sample.number:
        return NOTHING
    if sample.number == 1:
        judge.forget(spikes.memories)
    band, width = series.band, width_of(series.band)
    noise = tuned.BAND_SIGMAS * band.sigma
    if spikes.step_sigma < WAS_CONSTANT * band.sigma or sample.number < FIRST_WATCHED // 2:
        spikes.step_sigma = min(
            math.sqrt(2 - 2 * series.core.noise.correlation) * band.sigma, LARGEST_SINGLE
        )
    step_noise = max(tuned.STEP_SIGMAS * spikes.step_sigma, tuned.STEP_OF_BAND * noise)
    proposal = NOTHING
    least = parameters.min_ratio * width
    is_far = (
        abs(sample.error) > _PAIR_SHARE * least * noise or abs(sample.jolt) > least * step_noise
    )
    if is_far and sample.number > FIRST_WATCHED:
        proposal = _propose(spikes, series, sample, step_noise, parameters, step, alarm)

    # Noise that has grown swings from side to side, and the flank of a spike does not.
    has_crossed = sample.error * (sample.error - sample.jolt) < 0
    swing = (
        min(abs(sample.jolt), _SWING_CLIP * max(sample.sigma, band.sigma), LARGEST_SINGLE)
        * has_crossed
    )
    spikes.swing += (swing - spikes.swing) * (1 / _SWING_MEMORY)
    spikes.step_sigma = sigma_after(float64(spikes.step_sigma), sample.jolt / width, sample.number)
    judge.observe(spikes.memories, sample.jolt / width, step_noise)
    if sample.number % BLOCK == 0:
        interval, policy = float64(series.core.interval), judge.for_single_records()
        judge.learn(spikes.memories, 0.0, step_noise, BLOCK, band.errors, interval, policy)
    return proposal


@part
def _propose(
    spikes: Row,
    series: Row,
    sample: Sample,
    step_noise: float,
    parameters: Row,
    step: Row,
    alarm: Row,
) -> int:
    """Propose the record as a spike.

    The ratio is the largest of three: that of the error, that of the last two errors together, and
    in a smooth series that of the step.
    """
    band, size, ratio = series.band, 0.0, 0.0
    level = sample.reading - (sample.jolt if math.isnan(sample.error) else sample.error)
    early = early_widening(series.cadence, step.elapsed) * tuned.BAND_SIGMAS * band.sigma
    floor = max(least_ordinary(series, level), early)
    swing = tuned.BAND_SIGMAS * tuned.SWING * spikes.swing / width_of(band)
    if not math.isnan(sample.error):
        size = minmod(sample.error, sample.reading - within_range(series.core, level))
        size = minmod(size, _recent_move(series.core, sample.error))
        noise, least = tuned.BAND_SIGMAS * band.sigma, max(floor, swing)
        ratio = _ratio(band, band.memories, size / sample.leverage_factor, noise, least, parameters)
        # Two far records in a row are rarer than one, as far as the noise is uncorrelated.
        pair = minmod(size, sample.error - sample.jolt) / sample.leverage_factor
        share = math.sqrt((1 + series.core.noise.correlation) / 2)
        noise, least = share * noise, max(floor, (1 + share) / 2 * swing)
        ratio = max(ratio, _ratio(band, band.memories, pair, noise, least, parameters))
    # A step back towards the forecast is the end of something, and no spike. And in uncorrelated
    # noise a step is only the error again, which has been judged.
    is_back = sample.error * sample.jolt < tuned.STEP_AWAY * sample.jolt * sample.jolt
    is_smooth = spikes.step_sigma < tuned.SMOOTH_STEP * band.sigma
    if math.isnan(sample.error) or (is_smooth and not is_back):
        least = max(floor, math.sqrt(2) * swing)
        of_step = _ratio(band, spikes.memories, sample.jolt, step_noise, least, parameters)
        if of_step > ratio:
            size, ratio = size if ratio > 1 else sample.jolt, of_step
    level = sample.reading - size
    resolution = resolution_for(series.core.noise, size, level)
    describe(alarm, SPIKE, size, level, max(sample.sigma, tuned.ROUNDING * resolution), step)
    alarm.ratio, alarm.move, alarm.level, alarm.least_move = ratio, size, level, parameters.min_jump
    alarm.resolution, alarm.statistic = resolution, abs(size) / alarm.noise
    alarm.threshold = alarm.statistic * min(parameters.min_ratio / judge.final_ratio(alarm), 1.0)
    alarm.before_slope = alarm.after_slope = series.core.line.slope * 1e6
    return CANDIDATE


@part
def _recent_move(core: Row, error: float) -> float:
    """How far the series has moved to the error's side within the history's single records.

    A spike is sudden. The tip of a long, steady climb, as of a sawtooth, is none.
    """
    if core.history.pushed < SINGLES:
        return error
    direction, start = math.copysign(1.0, error), math.inf
    for age in range(1, SINGLES):
        start = min(start, direction * residual_at(core, age))
    return error + core.wander - direction * start


@part
def least_ordinary(series: Row, level: float) -> float:
    """The floor of the ordinary error: a coarse sensor's step, a negligible move, or a doubt."""
    noise = series.core.noise
    return max(
        noise.resolution * is_coarse(noise), negligible(series, level), 1.0 * series.latest.doubt
    )


@part
def ordinary_error(
    band: Row, memories: np.ndarray, side: int, noise: float, floor: float, parameters: Row
) -> float:
    """The ordinary size of an error or a step: noise + excess, or `floor` if that is larger."""
    youth, excess = 1 / (band.errors + 1), judge.excess_of(memories, side, noise)
    return max(noise * (1 + tuned.YOUNG_NOISE * youth) + excess * parameters.habits, floor)


@part
def _ratio(
    band: Row, memories: np.ndarray, signed: float, noise: float, floor: float, parameters: Row
) -> float:
    """A signed error's or step's discounted ratio to the ordinary, at this time of day."""
    side, size = judge.side_of(signed), abs(signed) / width_of(band)
    ordinary = ordinary_error(band, memories, side, noise, floor, parameters)
    if not parameters.habits:
        return size / ordinary
    return judge.ratio_of(memories[side], size, ordinary, judge.for_single_records())
