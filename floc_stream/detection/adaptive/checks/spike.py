"""Spikes: a record far outside the ordinary band, or a step far larger than the ordinary step."""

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
    keep_open,
)
from floc_stream.detection.adaptive.forecast.band import BLOCK, WAS_CONSTANT, sigma_after, width_of
from floc_stream.detection.adaptive.forecast.noise import is_coarse
from floc_stream.detection.adaptive.forecast.predict import negligible, within_range
from floc_stream.detection.adaptive.numeric import LARGEST_SINGLE, clamp, float64, minmod
from floc_stream.detection.method import NO_INDEX
from floc_stream.kinds import SPIKE

KIND, SECTION = SPIKE, "spike"

EXCURSION = np.dtype(
    [
        ("event", OPEN_EVENT),
        ("level", "<f8"),  # The line that the series left, without its cycle.
        ("slope", "<f4"),
        ("change_index", "<i8"),  # Of the jump or kink that it became, or NO_INDEX.
        ("back", "u1"),  # Records in a row near that line.
    ]
)

STATE = np.dtype(
    [
        ("excursions", EXCURSION, (2,)),  # The newest, and one that has lasted.
        ("memories", *judge.MEMORIES),  # The judge's, for the steps from one record to the next.
        ("step_sigma", "<f4"),
        ("swing", "<f4"),  # The fading mean of the steps that crossed the forecast.
        # The direction of the return from a spike, until the forecast has followed it; else 0.
        ("returning", "i1"),
    ]
)

_NEWEST, _LASTING = 0, 1
_FIRST_WATCHED = 30  # Records.
_PAIR_SHARE = 0.7  # Two errors in a row need about this share of the size that one needs.
_SWING_MEMORY, _SWING_CLIP = 8, 8  # Records, and sigmas.
_BACK_RUN = 3  # Records in a row near the old level, which end a spike.
# In records: the age at which a spike counts as lasting, and for how long the slope of the line
# that it left is extrapolated.
_LASTED, _LINE_HOLDS = 30, 300


@inlined
def watch(spikes: Row, series: Row, sample: Sample, parameters: Row, step: Row, alarm: Row) -> int:
    if not sample.number:
        return NOTHING
    if sample.number == 1:
        _forget(spikes)
    band, width = series.band, width_of(series.band)
    noise = tuned.BAND_SIGMAS * band.sigma
    if spikes.step_sigma < WAS_CONSTANT * band.sigma or sample.number < _FIRST_WATCHED // 2:
        spikes.step_sigma = min(
            math.sqrt(2 - 2 * series.core.noise.correlation) * band.sigma, LARGEST_SINGLE
        )
    step_noise = max(tuned.STEP_SIGMAS * spikes.step_sigma, tuned.STEP_OF_BAND * noise)
    if not spikes.returning * sample.error > noise * width:
        spikes.returning = 0
    proposal = NOTHING
    if spikes.excursions[_NEWEST].event["size"] or spikes.excursions[_LASTING].event["size"]:
        proposal = _follow(spikes, sample, step, alarm)
    least = parameters.min_ratio * width
    is_far = (
        abs(sample.error) > _PAIR_SHARE * least * noise or abs(sample.jolt) > least * step_noise
    )
    if is_far and proposal == NOTHING and sample.number > _FIRST_WATCHED:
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
    """Propose the record as a spike, unless one that is open covers it.

    The ratio is the largest of three: that of the error, that of the last two errors together, and
    in a smooth series that of the step.
    """
    band, size, ratio = series.band, 0.0, 0.0
    level = sample.reading - (sample.jolt if math.isnan(sample.error) else sample.error)
    floor = least_ordinary(series, level)
    swing = tuned.BAND_SIGMAS * tuned.SWING * spikes.swing / width_of(band)
    if not math.isnan(sample.error):
        size = minmod(sample.error, sample.reading - within_range(series.core, level))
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
    if not _is_new_spike(spikes, size, step):
        return NOTHING
    describe(alarm, SPIKE, size, level, sample.sigma, step)
    alarm.ratio, alarm.move, alarm.level, alarm.least_move = ratio, size, level, parameters.min_jump
    alarm.statistic = abs(size) / sample.sigma
    alarm.threshold = alarm.statistic * parameters.min_ratio / judge.final_ratio(alarm)
    alarm.before_slope = alarm.after_slope = series.core.line.slope * 1e6
    return CANDIDATE


@part
def begin(spikes: Row, sample: Sample, step: Row, alarm: Row) -> None:
    newest = spikes.excursions[_NEWEST]
    if newest.event["size"]:
        _set_aside(newest, spikes.excursions[_LASTING])
    keep_open(newest.event, alarm["size"], step)
    newest.level = alarm.level - sample.cyclic
    newest.slope = clamp(alarm.before_slope, LARGEST_SINGLE)
    newest.change_index, newest.back = NO_INDEX, 0


@part
def least_ordinary(series: Row, level: float) -> float:
    """The floor of the ordinary error: one step of a coarse sensor, or a negligible move."""
    noise = series.core.noise
    return max(noise.resolution * is_coarse(noise), negligible(series, level))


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


@part
def _is_new_spike(spikes: Row, size: float, step: Row) -> bool:
    """False if an open spike, or the return from one, covers this size and it is not far larger."""
    newest, lasting = spikes.excursions[_NEWEST], spikes.excursions[_LASTING]
    if newest.event["size"]:
        is_worse = size / newest.event["size"] > tuned.WORSE
        return is_worse and not lasting.event["size"]
    if spikes.returning * size > 0 or (lasting.event["size"] * size < 0 and lasting.back):
        return False
    is_recent = lasting.event["size"] * size > 0 and step.index - lasting.event.index < 3 * _LASTED
    return not is_recent or size / lasting.event["size"] > tuned.WORSE


@part
def _follow(spikes: Row, sample: Sample, step: Row, alarm: Row) -> int:
    """End a spike once the series is back. Only one ends at a record, so that ids differ."""
    newest, lasting = spikes.excursions[_NEWEST], spikes.excursions[_LASTING]
    if newest.event["size"] and not newest.back and step.index - newest.event.index > _LASTED:
        _set_aside(newest, lasting)
    for which in (_NEWEST, _LASTING):
        own = spikes.excursions[which]
        size, seconds = own.event["size"], (step.time - own.event.time) / 1e6
        if size and own.back < _BACK_RUN:
            trend = own.slope * seconds * (step.index - own.event.index < _LINE_HOLDS)
            left = (sample.reading - sample.cyclic - own.level) / size
            left = min(left, left - trend / size)  # The slope may have been a young line's error.
            own.back = own.back + 1 if left < tuned.UNDONE else 0
        if size and own.back >= _BACK_RUN:
            describe(alarm, SPIKE, -size, sample.reading + size, sample.sigma, step)
            spikes.returning = alarm.direction
            return end(own.event, alarm)
    return NOTHING


@part
def _set_aside(newest: Row, lasting: Row) -> None:
    """Move the newest spike into `lasting`. A spike that was there never gets an ending."""
    lasting.event.time, lasting.event.index = newest.event.time, newest.event.index
    lasting.event["size"], newest.event["size"] = newest.event["size"], 0.0
    lasting.level, lasting.slope = newest.level, newest.slope
    lasting.change_index, lasting.back = newest.change_index, newest.back


@part
def note_change(spikes: Row, change: Row) -> None:
    """Link a jump or a kink that is being published to the spike that it continues or undoes."""
    newest, lasting = spikes.excursions[_NEWEST], spikes.excursions[_LASTING]
    if lasting.event["size"] and change.ends_index == lasting.change_index != NO_INDEX:
        lasting.back = _BACK_RUN
    is_free = not lasting.event["size"] or _began_long_before(lasting, change)
    if newest.event["size"] * change.direction > 0 and is_free:
        _set_aside(newest, lasting)
    is_near = not _began_long_before(lasting, change)
    if (
        lasting.event["size"] * change.direction > 0
        and lasting.change_index == NO_INDEX
        and is_near
    ):
        lasting.change_index = change.index
        change.follows_time, change.follows_index = lasting.event.time, lasting.event.index


@part
def _began_long_before(excursion: Row, change: Row) -> bool:
    return change.onset_index - excursion.event.index >= _LASTED


@part
def _forget(spikes: Row) -> None:
    """Forget the learnt steps and let open spikes end, since the units or the cadence changed."""
    judge.forget(spikes.memories)
    for which in (_NEWEST, _LASTING):
        spikes.excursions[which].back = _BACK_RUN
