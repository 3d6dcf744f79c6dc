"""Holds each record against the forecasts of the followed changes, and decides how they stand.

- A change *grows* when its lasting gap passes the last such mark by more than chance would. Its
  score then rises with the gap. A stuck value's rises with its length instead.
- It has *recovered* when a CUSUM finds the readings back near the forecast. That is its ending.
- It is the *new normal* once it has not grown for long enough. It is followed for a while longer,
  so that a late return is still an ending.
"""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import judge, tuned
from floc_stream.detection.adaptive.checks.floc.ordinary import wander_of
from floc_stream.detection.adaptive.follow import chain, chart, events
from floc_stream.detection.adaptive.follow.forecast import (
    expected_by,
    moves_level,
    overshoots,
    staleness,
    trend_of,
    unseen_curve,
)
from floc_stream.detection.adaptive.forecast.band import width_of
from floc_stream.detection.adaptive.forecast.cycles.calendar import DAY, is_in_use
from floc_stream.detection.adaptive.forecast.noise import lasting_sigma, working_sigma
from floc_stream.detection.adaptive.forecast.predict import Forecast
from floc_stream.detection.adaptive.numeric import TINY, clamp
from floc_stream.detection.followed import NEW_NORMAL, OPEN, RECOVERED, Following
from floc_stream.kinds import JUMP, KINK, OUTLIER, SPIKE, STUCK

_ROUNDING = 1e-6  # Clipped evidence must reach the limit in a whole number of records.


@part
def follow(
    following: Following,
    series: Row,
    scales: np.ndarray,
    rules: np.ndarray,
    forecast: Forecast,
    may_publish: bool,
    parameters: Row,
    step: Row,
    alarm: Row,
) -> bool:
    """Apply a record to each followed change. Returns whether `alarm` now holds an event.

    Two events of one record could have the same id, so an event waits for a record that has none.
    """
    row, has_event, ways = series.latest.followed, False, 0
    while row:
        own, change = row, following.rows[row]
        row = change.link
        change.records += 1
        was = change.status, change.is_growing
        is_first = not ways >> judge.side_of(1.0 * change.direction) & 1
        ways |= moves_level(change) << judge.side_of(1.0 * change.direction)
        if change.status == RECOVERED:
            if change.records > 2 * change.grew_records + tuned.AFTER_ENDING:
                chain.remove(following, series, own)
            continue

        _measure(change, series, forecast, parameters, step)
        if (
            may_publish
            and not has_event
            and _is_back(following, change, series, is_first, parameters)
        ):
            has_event = events.end(change, series, scales, rules, forecast, parameters, step, alarm)
            change.status, change.is_growing = RECOVERED, False
            change.grew_records, change.records = min(change.records, tuned.AFTER_LONG) // 2, 0
            may_publish = False
        else:
            _settle(change, series)
            if may_publish and not has_event and change.held_size:
                has_event = events.release_step(change, series, forecast, parameters, step, alarm)
        if was != (change.status, change.is_growing) or _has_news(change, series):
            chain.tell(following, change, series)
        is_past = change.status == NEW_NORMAL and _is_past(change, series)
        if is_past or _has_become_ordinary(change, series, scales, rules, parameters):
            chain.remove(following, series, own)
    return has_event


@part
def note_ending(following: Following, series: Row, reading: float, step: Row, alarm: Row) -> None:
    """Stop following the change whose ending a check has written."""
    row = series.latest.followed
    while row:
        change = following.rows[row]
        is_same = change["type"] == alarm["type"] and change.index == alarm.ends_index
        if is_same and change.status != RECOVERED:
            change.status, change.latest_time, change.latest_value = RECOVERED, step.time, reading
            chain.tell(following, change, series)
            chain.remove(following, series, row)
            return
        row = change.link


@inlined
def _measure(change: Row, series: Row, forecast: Forecast, parameters: Row, step: Row) -> None:
    expected, stale = expected_by(change, series, forecast.cyclic), staleness(change, series)
    change.latest_time, change.latest_value = step.time, forecast.reading
    change.latest_expected, width = expected - series.latest.excused, width_of(series.band)
    is_outlier = change["type"] == OUTLIER and series.latest.has_group
    if is_outlier:
        change.latest_expected = series.latest.group
    below, above = change.reach[0] * width + stale, change.reach[1] * width + stale
    chart.add(change, step.time, forecast.reading, change.latest_expected, below, above)
    if moves_level(change):
        gap = change.direction * (forecast.reading - expected)
        # At a cycle's sharp edge, a few records on its wrong side would pass for a return.
        if not series.calendar.leeway or change["type"] == SPIKE:
            _weigh_return(change, series, gap, expected, stale, parameters, step)
        _follow_gap(change, series, gap, expected, stale + unseen_curve(change, series))
    elif change["type"] == STUCK and change.status == OPEN:
        change.ratio *= change.records / (change.records - 1)
    elif is_outlier and change.status == OPEN:
        change.ratio = max(
            change.ratio, change.direction * series.latest.apart / tuned.ORDINARY_SPREADS
        )


@inlined
def _follow_gap(change: Row, series: Row, gap: float, expected: float, stale: float) -> None:
    """Update the peak, and note any growth.

    The lasting gap is the least of three bins' means, so that no burst moves it. The bins widen as
    the change ages. A young spike is judged by single records, as its event was.
    """
    change.bin_total += gap
    change.bin_records += 1
    size = min(max(change.records // tuned.BINS_IN_AGE, tuned.SCALES[0]), tuned.SCALES[-2])
    chance = change.ordinary
    if change["type"] == SPIKE and change.records <= tuned.ONE_MOVE:
        lasting = gap
    elif change.bin_records >= size:
        mean, means = change.bin_total / change.bin_records, change.bin_means
        lasting = min(mean, means[0], means[1])
        means[0], means[1] = mean, means[0]
        # A kink is expected to grow, so less evidence will do than for a jump.
        of_noise = tuned.GROWTH_SIGMAS * lasting_sigma(series.core.noise) / math.sqrt(size)
        chance = change.wander + of_noise if change["type"] == KINK else max(chance, of_noise)
    else:
        return
    change.bin_total, change.bin_records = 0.0, 0
    if lasting > change.peak + chance:
        change.peak, change.expected_at_peak = lasting, expected

    # What the forecast's own slope has added to the gap is no move of the series.
    moved = lasting + min(change.direction * trend_of(change, series), 0.0)
    margin = max(tuned.GROWTH_SHARE * change.grown_to, stale + chance)
    if moved > change.grown_to + margin:
        ratio = judge.capped(moved / (change.ordinary + stale), moved, expected, 0.0)
        change.ratio, change.grown_to = max(change.ratio, ratio), moved
        change.grew_clock, change.grew_records = series.core.clock, change.records
        change.status, change.is_growing = OPEN, True


@inlined
def _weigh_return(
    change: Row, series: Row, gap: float, expected: float, stale: float, parameters: Row, step: Row
) -> None:
    """Update the CUSUM of the evidence that the series is back.

    Each record adds its log likelihood ratio, clipped so that a spike needs SPIKE_BACK records and
    a jump or a kink needs HOLD.
    """
    # Correlation widens the noise, but not a coarse sensor's rounding.
    noise = series.core.noise
    scatter = max(noise.sigma / math.sqrt(1 - noise.correlation**2), working_sigma(noise))
    # A change is found when chance makes it look large, so its size is taken as a little less.
    overrated = tuned.GROWTH_SIGMAS * scatter / math.sqrt(change.grew_records)
    peak = change.peak - min(overrated, change.peak / 2) * (change["type"] != SPIKE)
    if is_in_use(series.calendar) and abs(expected) < abs(change.expected_at_peak):
        peak *= abs(expected / change.expected_at_peak)  # A share of the traffic is less by night.
    near = max(parameters.min_ratio * (change.ordinary + stale), tuned.NEARLY_UNDONE * peak)
    most_left = min(max(change.wander + stale, tuned.UNDONE * peak), tuned.MOST_LEFT * peak)
    head_start = change.head_start * (change.records > tuned.WANDER_MEMORY)
    limit = min(min(near, most_left) + head_start, tuned.MOST_LEFT * peak)
    evidence = peak * (limit - gap)
    if change["type"] == SPIKE:
        evidence = tuned.BACK_EVIDENCE * (1 / tuned.SPIKE_BACK if evidence > 0 else -1.0)
    else:
        # However correlated the noise, a record that is right on the forecast counts for 1.
        sigma = min(lasting_sigma(noise), max(scatter, math.sqrt(peak * limit))) + TINY
        most = tuned.BACK_EVIDENCE / tuned.HOLD
        evidence = min(clamp(evidence / sigma / sigma, tuned.STILL_AWAY * most), most)
    change.back_evidence = min(max(change.back_evidence + evidence, 0.0), tuned.BACK_EVIDENCE)
    if not change.back_evidence:
        _reset_cusum(change)
        return
    change.back_time = change.back_time if change.back_records else step.time
    change.back_records += 1
    change.back_total += gap
    change.back_readings += change.latest_value


@inlined
def _is_back(
    following: Following, change: Row, series: Row, is_first: bool, parameters: Row
) -> bool:
    """True if the CUSUM has fired, and the series has not merely crossed to the other side.

    That does not matter to a spike, nor to a change that came on top of another in its direction.
    """
    if change.back_evidence < tuned.BACK_EVIDENCE - _ROUNDING:
        return False
    beyond = -change.back_total / change.back_records
    has_crossed = overshoots(change, series, beyond, parameters)
    has_crossed |= beyond > tuned.UNDONE * change.peak and _is_opposed(following, change)
    if change["type"] == SPIKE or not is_first or not has_crossed:
        return True
    _reset_cusum(change)
    return False


@inlined
def _reset_cusum(change: Row) -> None:
    change.back_records = 0
    change.back_evidence = change.back_total = change.back_readings = 0.0


@part
def _is_opposed(following: Following, change: Row) -> bool:
    """True if a later change in the other direction is not over."""
    row = change.link
    while row:
        later = following.rows[row]
        if moves_level(later) and later.direction != change.direction and later.status != RECOVERED:
            return True
        row = later.link
    return False


@inlined
def _hold_of(series: Row) -> float:
    return 1e6 * max(tuned.HOLD_SECONDS, tuned.HOLD_RECORDS * series.core.interval)


@inlined
def _settle(change: Row, series: Row) -> None:
    """Decide whether the change has stopped growing, and whether it is the new normal."""
    quiet, hold = series.core.clock - change.grew_clock, _hold_of(series)
    if quiet < hold or change.records - change.grew_records < tuned.HOLD_RECORDS:
        return
    # At its pace so far, a change that still grew would by now have passed its mark several times.
    grew_for = 1.0 * (change.grew_clock - change.onset_clock)
    share = max(tuned.GROWTH_SHARE, change.ordinary / (change.grown_to + TINY))
    if change.is_growing and quiet < tuned.MISSED_MARKS * min(share, tuned.MISSED_MARKS) * grew_for:
        return
    change.is_growing = False
    if change["type"] in (STUCK, OUTLIER):
        hold *= tuned.STUCK_HOLDS
    is_returning = change.back_records >= tuned.SPIKE_BACK
    if (
        quiet >= (max(hold, DAY) if change.ratio >= tuned.GRAVE_RATIO else hold)
        and not is_returning
    ):
        change.status = NEW_NORMAL


@inlined
def _is_past(change: Row, series: Row) -> bool:
    """True once a new normal is so old that a return from it would be a change of its own."""
    quiet, records = series.core.clock - change.grew_clock, change.records - change.grew_records
    is_old = quiet >= DAY or records >= tuned.LATE_RETURN_RECORDS
    # A slow drift may show its growth only after as long again.
    is_old &= records >= tuned.MISSED_MARKS * change.grew_records * (change["type"] == KINK)
    return not moves_level(change) or (
        is_old and quiet >= tuned.LATE_RETURN_HOLDS * _hold_of(series)
    )


@inlined
def _has_become_ordinary(
    change: Row, series: Row, scales: np.ndarray, rules: np.ndarray, parameters: Row
) -> bool:
    """True for one of a series' first changes, if such moves prove to be its habit: a sawtooth."""
    is_early = change.onset_index < tuned.FIRST_RECORDS and change["type"] == JUMP
    if not is_early or change.status == RECOVERED or change.records % tuned.YOUNG_LINE:
        return False
    side = judge.side_of(1.0 * change.direction)
    wander = wander_of(series, scales, rules, side, change.level) * parameters.habits
    ordinary = max(wander, tuned.BAND_SIGMAS * series.band.sigma)
    return series.core.restless > tuned.RESTLESS and parameters.min_ratio * ordinary > change.peak


@inlined
def _has_news(change: Row, series: Row) -> bool:
    """True if the score has risen, or the last follow-up's reading has become old."""
    if change.status != OPEN:
        return False
    since, age = series.core.clock - change.told_clock, series.core.clock - change.onset_clock
    is_old = since >= min(age / 2, _hold_of(series))
    is_old &= change.records - change.told_records >= tuned.HOLD
    return is_old or change.ratio > tuned.NEWS_RATIO * change.told_ratio
