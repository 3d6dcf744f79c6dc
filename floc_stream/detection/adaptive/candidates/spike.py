"""Spikes: a record far outside the ordinary band, or a step far larger than the ordinary step."""

import math
from typing import NamedTuple

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import judge, tuned
from floc_stream.detection.adaptive.candidates.alarms import begin, describe, end
from floc_stream.detection.adaptive.forecast.band import BLOCK, sigma_after, width_of
from floc_stream.detection.adaptive.forecast.noise import is_coarse
from floc_stream.detection.adaptive.forecast.predict import negligible, within_range
from floc_stream.detection.adaptive.numeric import LARGEST_SINGLE, clamp, float64, minmod
from floc_stream.detection.method import NO_INDEX
from floc_stream.kinds import SPIKE

_NEWEST, _LASTING = 0, 1
_FIRST_WATCHED = 30  # Records.
_BACK_RUN = 3  # Records in a row near the old level, which end a spike.
# In records: the age at which a spike counts as lasting, and for how long the slope of the line
# that it left is extrapolated.
_LASTED, _LINE_HOLDS = 30, 300


class Sample(NamedTuple):
    """One record, as the checks for spikes and changed noise see it."""

    reading: float
    cyclic: float
    error: float
    """The distance from the forecast. NaN while the line starts again."""
    step: float
    """The move from the record before, as far as neither the cycle nor the slope explains it."""
    sigma: float
    leverage_factor: float
    may_publish: bool


@inlined
def watch(checks: Row, series: Row, sample: Sample, parameters: Row, step: Row, alarm: Row) -> bool:
    """Returns whether `alarm` now describes a spike, or the end of one."""
    spikes, band, width = checks.spikes, series.band, width_of(series.band)
    noise = tuned.BAND_SIGMAS * band.sigma
    if spikes.step_sigma < 1e-3 * band.sigma or checks.count < _FIRST_WATCHED // 2:
        spikes.step_sigma = min(
            math.sqrt(2 - 2 * series.core.noise.correlation) * band.sigma, LARGEST_SINGLE
        )
    step_noise = max(tuned.STEP_SIGMAS * spikes.step_sigma, tuned.STEP_OF_BAND * noise)
    if not spikes.returning * sample.error > noise * width:
        spikes.returning = 0
    is_found = False
    if spikes.excursions[_NEWEST].event["size"] or spikes.excursions[_LASTING].event["size"]:
        is_found = _follow(spikes, sample, step, alarm)
    least = parameters.min_ratio * width
    is_far = abs(sample.error) > 0.7 * least * noise or abs(sample.step) > least * step_noise
    if is_far and not is_found and sample.may_publish and checks.count > _FIRST_WATCHED:
        is_found = _propose(spikes, series, sample, step_noise, parameters, step, alarm)

    # Noise that has grown swings from side to side, and the flank of a spike does not.
    has_crossed = sample.error * (sample.error - sample.step) < 0
    swing = min(abs(sample.step), 8 * max(sample.sigma, band.sigma), LARGEST_SINGLE) * has_crossed
    spikes.swing += (swing - spikes.swing) * (1 / 8)
    spikes.step_sigma = sigma_after(float64(spikes.step_sigma), sample.step / width, checks.count)
    judge.observe(spikes.memories, sample.step / width, step_noise)
    if checks.count % BLOCK == 0:
        interval, policy = float64(series.core.interval), judge.for_single_records()
        judge.learn(spikes.memories, 0.0, step_noise, BLOCK, band.errors, interval, policy)
    return is_found


@part
def _propose(
    spikes: Row,
    series: Row,
    sample: Sample,
    step_noise: float,
    parameters: Row,
    step: Row,
    alarm: Row,
) -> bool:
    """Score the record, and return whether `alarm` now describes a new spike.

    The ratio is the largest of three: that of the error, that of the last two errors together, and
    in a smooth series that of the step.
    """
    band, size, ratio = series.band, 0.0, 0.0
    level = sample.reading - (sample.step if math.isnan(sample.error) else sample.error)
    floor = least_ordinary(series, level)
    swing = tuned.BAND_SIGMAS * tuned.SWING * spikes.swing / width_of(band)
    if not math.isnan(sample.error):
        size = minmod(sample.error, sample.reading - within_range(series.core, level))
        noise, least = tuned.BAND_SIGMAS * band.sigma, max(floor, swing)
        ratio = _ratio(band, band.memories, size / sample.leverage_factor, noise, least, parameters)
        # Two far records in a row are rarer than one, as far as the noise is uncorrelated.
        pair = minmod(size, sample.error - sample.step) / sample.leverage_factor
        share = math.sqrt((1 + series.core.noise.correlation) / 2)
        noise, least = share * noise, max(floor, (1 + share) / 2 * swing)
        ratio = max(ratio, _ratio(band, band.memories, pair, noise, least, parameters))
    # A step back towards the forecast is the end of something, and no spike. And in uncorrelated
    # noise a step is only the error again, which has been judged.
    is_back = sample.error * sample.step < tuned.STEP_AWAY * sample.step * sample.step
    is_smooth = spikes.step_sigma < tuned.SMOOTH_STEP * band.sigma
    if math.isnan(sample.error) or (is_smooth and not is_back):
        least = max(floor, math.sqrt(2) * swing)
        of_step = _ratio(band, spikes.memories, sample.step, step_noise, least, parameters)
        if of_step > ratio:
            size, ratio = size if ratio > 1 else sample.step, of_step
    level = sample.reading - size
    ratio = judge.cap_if_tiny(ratio, abs(size), level)
    if ratio < parameters.min_ratio or not _is_new_spike(spikes, size, step):
        return False
    least = max(parameters.min_jump, parameters.min_change * abs(level))
    if size * parameters.direction < 0 or abs(size) < least:
        return False

    describe(alarm, SPIKE, size, level, sample.sigma, step)
    alarm.score, alarm.statistic = judge.score_of(ratio), abs(size) / sample.sigma
    alarm.threshold = alarm.statistic * parameters.min_ratio / ratio
    alarm.before_slope = alarm.after_slope = series.core.line.slope * 1e6
    newest = spikes.excursions[_NEWEST]
    if newest.event["size"]:
        _set_aside(newest, spikes.excursions[_LASTING])
    begin(newest.event, size, step)
    newest.level, newest.slope = level - sample.cyclic, clamp(alarm.before_slope, LARGEST_SINGLE)
    newest.change_index, newest.back = NO_INDEX, 0
    return True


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
def _follow(spikes: Row, sample: Sample, step: Row, alarm: Row) -> bool:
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
            end(own.event, alarm)
            spikes.returning = alarm.direction
            return True
    return False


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
        lasting.change_index, change.follows_spike = change.index, 1


@part
def _began_long_before(excursion: Row, change: Row) -> bool:
    return change.onset_index - excursion.event.index >= _LASTED


@part
def forget(spikes: Row) -> None:
    """Forget the learnt steps and let open spikes end, since the units or the cadence changed."""
    judge.forget(spikes.memories)
    for which in (_NEWEST, _LASTING):
        spikes.excursions[which].back = _BACK_RUN
