"""Decides on a pending alarm: confirm it as a jump or a kink, dismiss it, or wait for more."""

import math

import numpy as np

from floc_stream.compiled import Row, allocating, inlined, part
from floc_stream.detection.adaptive import judge, tuned
from floc_stream.detection.adaptive.checks.floc import scales as floc
from floc_stream.detection.adaptive.checks.floc.fit import Comparison, Fit, Search, compare
from floc_stream.detection.adaptive.checks.floc.ordinary import excess_at
from floc_stream.detection.adaptive.forecast.baseline import flatten, restart_from, start_over
from floc_stream.detection.adaptive.forecast.line import predict
from floc_stream.detection.adaptive.forecast.noise import (
    is_coarse,
    marginal_sigma,
    relearn,
    working_sigma,
)
from floc_stream.detection.adaptive.forecast.outliers import local_sigma, residual_at
from floc_stream.detection.adaptive.forecast.predict import Forecast
from floc_stream.detection.adaptive.history import SINGLES, cells
from floc_stream.detection.adaptive.numeric import clamp, float64, from_bfloat16, median_of_three
from floc_stream.detection.adaptive.sketch import draw, usual_interval
from floc_stream.detection.adaptive.state import ALARMED, WATCHING
from floc_stream.kinds import JUMP, KINK

_ENDED_AFTER = 3  # Records back at the baseline; fewer may be outliers within a jump.
_FITS_SLOW_AFTER = 32  # After each this many records of waiting, fits are one more record apart.
_MOST_WEAK_FITS = 3


@part
def raise_alarm(
    series: Row, scales: np.ndarray, size: int, found: floc.Finding, step: Row, parameters: Row
) -> None:
    """Make a finding the pending alarm. `size` is the bin size of the scale that found it."""
    pending, scale, side = series.alarm, scales[found.scale], judge.side_of(found.statistic)
    series.core.mode = ALARMED
    pending.time, pending.direction = step.time, 1 if found.statistic > 0 else -1
    pending.scale, pending.ordinary = found.scale, from_bfloat16(scale.ordinary[side])
    pending.bin_size = pending.excess = 0
    series.latest.reference = scale.reference
    if found.is_lasting:
        pending.bin_size, pending.excess = size, excess_at(scale, side, size) * parameters.habits
    pending.waited = pending.waited_before = pending.skipped = pending.weak_looks = 0
    pending.statistic, pending.lowest, pending.highest = 0.0, math.inf, -math.inf


@part
def clear(pending: Row) -> None:
    """Blank an alarm that is no longer pending, so that it need not be stored."""
    pending.time = pending.waited = pending.skipped = pending.waited_before = pending.bin_size = 0
    pending.scale = pending.direction = pending.weak_looks = 0
    pending.lowest = pending.highest = pending.statistic = pending.ordinary = pending.excess = 0.0


@inlined
def follow(series: Row, forecast: Forecast, size: int) -> None:
    """Update the pending alarm with a record. `size` is the bin size with the largest statistic."""
    pending = series.alarm
    if size < pending.bin_size and series.core.statistic > tuned.TAKEOVER * pending.statistic:
        pending.bin_size, pending.waited_before = size, pending.waited
    pending.statistic = max(pending.statistic, series.core.statistic)
    pending.lowest = min(pending.lowest, forecast.reading)
    pending.highest = max(pending.highest, forecast.reading)


@inlined
def is_fit_due(pending: Row) -> bool:
    """Whether to fit at this record.

    A fit costs as much as hundreds of records, so a long wait fits less often.
    """
    return pending.waited % (1 + pending.waited // _FITS_SLOW_AFTER) == 0


@inlined
def restlessness(series: Row) -> float:
    """From 0 to 1: the larger of the whole series' restlessness and that of the alarm's scale."""
    return max(1 - _noise_share(series.alarm), float64(series.core.restless))


@inlined
def _noise_share(pending: Row) -> float:
    """From 0 to 1: how much of the ordinary on the alarm's scale is noise, and not excess."""
    share = 1 - pending.excess / (pending.ordinary + 1e-37)
    return min(max(tuned.PLAIN_RATIO * share, 0.0), 1.0)


@allocating
def fit_and_decide(
    series: Row, scales: np.ndarray, error: float, parameters: Row, step: Row, alarm: Row
) -> bool:
    """Fit the history once, and confirm, dismiss or keep the pending alarm.

    Returns whether `alarm` now describes a change.
    """
    core, pending = series.core, series.alarm
    found = compare(core, _search(series), parameters)
    kind = _likelier(found, parameters)
    fit = found.jump if kind == JUMP else found.kink
    # A fit's strength is measured against the noise, which says little of a restless series.
    strength = max(fit.strength * _noise_share(pending) ** 2, core.statistic)
    is_strong = strength >= tuned.FADED * core.threshold and fit.size != 0

    is_ready = parameters.confidence == 0 and core.seen >= parameters.warmup and fit.size != 0
    # The narrowest scale knows only how far the series ordinarily steps, and not how far it ramps.
    ordinary: float = float64(pending.ordinary)
    if kind == KINK and pending.scale == 0:
        ordinary = max(
            ordinary, from_bfloat16(scales[1].ordinary[judge.side_of(pending.direction)])
        )
    is_clear = is_strong and _is_clear(series, fit, kind, ordinary, parameters)
    may_be_drift = kind == JUMP and _may_have_drifted(series, fit, parameters)
    if is_clear and _has_lasted(series, fit, kind) and not may_be_drift:
        is_shapeless = found.misfit > tuned.SHAPELESS and _has_stayed_out(series)
        is_ready |= is_shapeless or _is_typed(series, found, fit, kind, parameters)
    # In a restless series, a burst with a tail is no news unless it is far above the threshold.
    may_be_hump = not is_ready and _marginality(series) < tuned.PLAIN
    flanks = _flanks_of_hump(series, scales, parameters) if may_be_hump else -math.inf
    if flanks > tuned.FLANKS and found.jump.size != 0:
        is_ready, kind, fit = True, JUMP, found.jump
        # The readings since the alarm are only its tail, and no bound on its size.
        pending.lowest, pending.highest = core.lowest, core.highest
    if is_ready:
        _describe(series, found, kind, parameters, step, alarm)
        slope = core.line.slope if kind == JUMP else fit.before_slope + fit.size
        restart_from(core, fit.first, slope, kind == JUMP, parameters)
        floc.restart(scales)
        return True

    pending.weak_looks = 0 if is_strong else pending.weak_looks + 1
    longest = parameters.max_wait + tuned.HOLD + tuned.WAIT_BINS * pending.bin_size
    is_overdue = pending.waited >= longest and not may_be_drift
    has_ended = found.ended_probability > tuned.ENDED and found.ended_ago >= _ENDED_AFTER
    is_out_again = pending.direction * error > 2 * pending.ordinary and core.suspects & 1 == 1
    is_out_again |= flanks > 0
    if has_ended and not is_out_again:
        flatten(core, found.ended_first, found.ended_last, parameters)
    elif pending.weak_looks < _MOST_WEAK_FITS and not is_overdue:
        return False
    elif found.misfit > 2:  # The records are wilder than the noise, so the noise has grown.
        grown = working_sigma(core.noise) * min(math.sqrt(found.misfit), 2.0)
        relearn(core.noise, max(grown, local_sigma(core)))
    core.mode, core.noise.previous = WATCHING, 0.0
    floc.dismiss(scales, pending.scale)
    if not has_ended and core.statistic > tuned.LOST * core.threshold:
        start_over(core, False)  # No change explains the records, so it is the line that is wrong.
    return False


@part
def _search(series: Row) -> Search:
    """Which onsets the fit should consider, and in what noise.

    If a lasting departure raised the alarm, all three bins had moved, so the change was already
    more than one bin old.
    """
    pending, size = series.alarm, series.alarm.bin_size
    return Search(
        1 * pending.direction,
        size + pending.waited - pending.waited_before if size else 0,
        size // 2,
        float64(series.core.noise.correlation) * (size < tuned.WIDE_BIN),
    )


@part
def _likelier(found: Comparison, parameters: Row) -> int:
    """The likelier type, JUMP or KINK.

    A type that is off is chosen only when it is clear, since its changes are not published.
    """
    jump = found.jump_probability * (1.0 if parameters.jumps else tuned.UNWANTED_TYPE)
    kink = (1 - found.jump_probability) * (1.0 if parameters.kinks else tuned.UNWANTED_TYPE)
    return JUMP if jump >= kink else KINK


@part
def _marginality(series: Row) -> float:
    """1 for a restless series' alarm at the threshold. 0 for a plain series or a large alarm."""
    octaves = math.log2(series.alarm.statistic / series.core.threshold)
    return restlessness(series) * min(max(1 - octaves / tuned.MARGINAL_OCTAVES, 0.0), 1.0)


@part
def _has_lasted(series: Row, fit: Fit, kind: int) -> bool:
    """Whether the change is old enough to publish.

    A restless series' marginal moves mostly pass, so they must last longer than large ones.
    """
    pending = series.alarm
    if kind == JUMP and floc.would_end_jump(series, fit.size):
        return fit.age >= tuned.HOLD
    hold = tuned.MARGINAL_HOLD * _marginality(series)
    return fit.age >= tuned.HOLD and pending.waited + 2 * pending.bin_size * (kind == JUMP) >= hold


@allocating
def _may_have_drifted(series: Row, step: Fit, parameters: Row) -> bool:
    """Whether a small step may be a drift that went on unseen, as while a machine was stopped.

    That shows once as much time has passed again as the gap at its onset lasted.
    """
    core = series.core
    is_small = abs(step.size) < tuned.SMALL_ACROSS_GAP * marginal_sigma(core.noise)
    if not is_small or step.age > tuned.MOST_GAP_WAIT or floc.would_end_jump(series, step.size):
        return False
    indexes, widths = cells(core.history, parameters)
    first, last = max(step.first - 1, 0), min(step.first + 1, len(indexes) - 1)
    span = core.history.time[indexes[last]] - core.history.time[indexes[first]]
    records = widths[first] + widths[step.first] + tuned.HOLD
    return core.clock - step.onset_clock < span - 1e6 * records * usual_interval(core)


@part
def _has_stayed_out(series: Row) -> bool:
    """Do the latest records all lie far to the alarm's side? Then it is no burst."""
    far = tuned.FAR * marginal_sigma(series.core.noise)
    for age in range(tuned.HOLD - 1):
        if series.alarm.direction * residual_at(series.core, age) < far:
            return False
    return True


@part
def _flanks_of_hump(series: Row, scales: np.ndarray, parameters: Row) -> float:
    """How far the latest records are out beside a full-length excursion, in standard errors.

    A hump recedes as it ages, so that neither a step nor a ramp fits it. It has lasted all the same
    if its flanks are out too. Returns minus infinity unless the single records hold such an
    excursion, and the latest has receded from it but is still out.
    """
    core, direction, sigma = series.core, series.alarm.direction, series.band.sigma
    side, length = judge.side_of(1.0 * direction), tuned.LONGEST_EXCURSION
    excess = excess_at(scales[0], side, tuned.SCALES[0]) * parameters.habits
    sigma = max(sigma, tuned.ROUNDING * core.noise.resolution * is_coarse(core.noise))
    far = parameters.min_ratio * max(float64(series.alarm.ordinary), tuned.FAR / 2 * sigma)
    highest, newest = 0.0, -1
    for first in range(SINGLES - length + 1 if core.history.pushed >= SINGLES else 0):
        total, least = 0.0, math.inf
        for age in range(first, first + length):
            out = direction * residual_at(core, age)
            total, least = total + out, min(least, out)
        if least > far and total > highest:
            highest, newest = total, first
    tail = direction * residual_at(core, 0)
    if not tuned.HUMP_TAIL * sigma < tail < tuned.STILL_OUT * highest / length:
        return -math.inf
    total, phi, count = 0.0, float64(core.noise.correlation), SINGLES - length
    for age in range(SINGLES):
        if not newest <= age < newest + length:
            total += clamp((direction * residual_at(core, age) - excess) / sigma, tuned.FAR_RECORD)
    return total / math.sqrt(count * min(1 + 2 * phi, count))


@part
def _is_clear(series: Row, fit: Fit, kind: int, ordinary: float, parameters: Row) -> bool:
    """Is the fitted change itself as large as what raised the alarm?"""
    pending, restless = series.alarm, restlessness(series)
    moved = abs(fit.size) * (series.core.clock - fit.onset_clock if kind == KINK else 1)
    if kind == JUMP and floc.would_end_jump(series, fit.size):
        return True
    still_out = pending.direction * residual_at(series.core, 0)
    if restless > tuned.RESTLESS and still_out < tuned.STILL_OUT * moved:
        return False  # It is a burst, which has already turned back.
    # A fit's strength is measured against the noise, so a restless series is judged by size.
    strength = min(tuned.CLEAR, tuned.FADED * series.core.threshold) * (1 - restless)
    strength += tuned.CLEAR_STEP * _marginality(series) * (kind == JUMP)
    return fit.strength >= strength and moved >= parameters.min_ratio * ordinary * restless


@part
def _is_typed(series: Row, found: Comparison, fit: Fit, kind: int, parameters: Row) -> bool:
    """Is the type sure, and is it clear on which side of the user's minimum the size lies?"""
    if found.ended_probability >= tuned.MAY_HAVE_ENDED:
        return False
    if series.alarm.waited >= parameters.max_wait:
        return True
    probability = found.jump_probability if kind == JUMP else 1 - found.jump_probability
    least = parameters.min_jump if kind == JUMP else parameters.min_kink
    is_clear_of_least = abs(abs(fit.size) - least) * fit.strength >= 2 * abs(fit.size)
    needed = max(
        parameters.confidence, tuned.WARMUP_CONFIDENCE * (series.core.seen < parameters.warmup)
    )
    return probability >= needed and (is_clear_of_least or not least)


@allocating
def _shift_to_readings(core: Row, step: Fit, parameters: Row) -> float:
    """How far a step's level before lies short of the readings just before its onset.

    A fall that takes several records fits no step well, and the fit then meets it part of the way.
    """
    if step.first < 3:
        return 0.0
    indexes, values = cells(core.history, parameters)[0], np.empty(3)
    for age in range(3):
        cell = indexes[step.first - 1 - age]
        since = step.onset_clock - core.history.time[cell]
        values[age] = core.history.value[cell] + step.before_slope * since
    shift = median_of_three(values[0], values[1], values[2]) - step.before_level
    is_short = shift * step.size < 0 and abs(shift) > tuned.FAR * marginal_sigma(core.noise)
    return shift if is_short else 0.0


@allocating
def _describe(
    series: Row, found: Comparison, kind: int, parameters: Row, step: Row, alarm: Row
) -> None:
    """Fill in `alarm` from the fit of this kind."""
    core, pending = series.core, series.alarm
    fit = found.jump if kind == JUMP else found.kink
    alarm["type"], alarm.direction = kind, pending.direction
    alarm.onset_index = max(step.index - pending.skipped - fit.age + 1, 0)
    alarm.onset_time = step.time - (core.clock - fit.onset_clock)
    alarm.index, alarm.time = step.index - pending.skipped - pending.waited, pending.time
    if alarm.index < alarm.onset_index:  # Noise raised the alarm just before a real change.
        alarm.index, alarm.time = alarm.onset_index, alarm.onset_time
    alarm["size"] = fit.size * (1e6 if kind == KINK else 1.0)
    alarm.type_probability = found.jump_probability if kind == JUMP else 1 - found.jump_probability
    alarm.statistic, alarm.threshold = pending.statistic, core.threshold
    alarm.noise = marginal_sigma(core.noise)
    alarm.before_level, alarm.before_slope = core.origin + fit.before_level, fit.before_slope * 1e6
    if kind == JUMP:
        shift = _shift_to_readings(core, fit, parameters)
        alarm.before_level, alarm["size"] = alarm.before_level + shift, fit.size - shift
    alarm.line_level = core.origin + predict(core.line, fit.onset_clock)
    alarm.line_slope, alarm.spread = 1e6 * core.line.slope, core.line.spread
    draw(series, math.nan, step.time, parameters, alarm)
