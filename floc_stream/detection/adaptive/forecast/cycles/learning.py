"""What a profile learns at the end of a period, and whether it is worth using."""

import math
from typing import NamedTuple

import numpy as np

from floc_stream.compiled import Row, allocating, part
from floc_stream.detection.adaptive import tuned
from floc_stream.detection.adaptive.forecast.cycles import segments as marks
from floc_stream.detection.adaptive.forecast.cycles.profile import least_roughness
from floc_stream.detection.adaptive.numeric import (
    LARGEST_SINGLE,
    MAD_TO_SIGMA,
    agreed,
    clamp,
    from_half,
    median,
    quantile,
    wide,
)

LARGEST_USUAL = 32_000  # In a segment's 16 bits.


class _Period(NamedTuple):
    """The segments that had records, in the order of time."""

    places: np.ndarray
    errors: np.ndarray
    passed: np.ndarray  # The share of the period, less a half.


@allocating
def learn_period(profile: Row, segments: np.ndarray, rival: np.ndarray) -> None:
    """`rival` is what would be expected without this profile, repeated to fill the period."""
    period = _take_errors(profile, segments)
    if len(period.places) == 0:
        return
    usual = np.empty(len(segments))
    for place in range(len(segments)):
        usual[place] = segments[place].usual * wide(profile.unit)
    unexplained = _take_out_trend(profile, period, usual)
    if profile.periods:
        _weigh_benefit(profile, period, usual, rival, unexplained)
        _follow_swell(profile, period, usual)
    _correct(profile, segments, period, usual)
    _store_usual(profile, segments, usual)
    profile.periods = min(profile.periods + 1, 255)


@part
def _store_usual(profile: Row, segments: np.ndarray, usual: np.ndarray) -> None:
    """Segments that no record has reached are filled in between their neighbours."""
    largest, last = 0.0, -1
    for place in range(2 * len(segments)):
        if marks.is_known(segments[place % len(segments)]):
            own, earlier = usual[place % len(segments)], usual[last % len(segments)]
            for gap in range(last + 1 if last >= 0 else place, place):
                usual[gap % len(segments)] = earlier + (own - earlier) * (gap - last) / (
                    place - last
                )
            largest, last = max(largest, abs(own)), place
    profile.unit = min(largest, LARGEST_SINGLE) / LARGEST_USUAL
    for place in range(len(segments)):
        units = usual[place] / profile.unit if profile.unit else 0.0
        segments[place].usual = math.floor(clamp(units, wide(LARGEST_USUAL)) + 0.5)


@allocating
def _take_errors(profile: Row, segments: np.ndarray) -> _Period:
    """Empties the segments of their errors. Too few to learn from are left for the next period."""
    places, errors = np.empty(len(segments), np.int64), np.empty(len(segments))
    passed, count, known = np.empty(len(segments)), 0, 0
    for order in range(len(segments)):
        place = (profile.first_place + order) % len(segments)
        known += marks.is_known(segments[place])
        if segments[place].error:
            places[count], errors[count] = place, from_half(segments[place].error)
            passed[count] = (order + 0.5) / len(segments) - 0.5
            count += 1
    if count < max(2, known // 4):
        count = 0
    for row in range(count):
        segments[places[row]].error = 0
    return _Period(places[:count], errors[:count], passed[:count])


@allocating
def _take_out_trend(profile: Row, period: _Period, usual: np.ndarray) -> float:
    """A jump imitates a trend between periods, and a wrong profile one within. Both must show.

    Returns how much more the level has risen in this period than the trend now says.
    """
    errors, passed, count = period.errors, period.passed, len(period.errors)
    shift, steeper, old_rise = median(errors), 0.0, wide(profile.rise)
    if profile.periods == 1:
        # The first period's trend went into the profile. It shows as a shift from end to end.
        quarter = max(count // 4, 1)
        profile.rise = agreed(median(errors[:quarter]), median(errors[count - quarter :]))
        for order in range(len(usual)):
            place = (profile.first_place + order) % len(usual)
            usual[place] -= profile.rise * ((order + 0.5) / len(usual) - 0.5)
    elif profile.periods:
        half = count // 2
        apart = median(passed[half:]) - median(passed[:half])
        steeper = agreed((median(errors[half:]) - median(errors[:half])) / apart, shift)
        profile.rise = clamp(profile.rise + steeper, LARGEST_SINGLE)
    for row in range(count):
        errors[row] -= shift + steeper * passed[row]
    profile.level += shift + profile.rise
    profile.last_error -= shift + steeper / 2
    return shift + old_rise - profile.rise


@allocating
def _weigh_benefit(
    profile: Row, period: _Period, usual: np.ndarray, rival: np.ndarray, unexplained: float
) -> None:
    count = len(period.errors)
    others = np.empty(count)
    for row in range(count):
        place = period.places[row]
        others[row] = period.errors[row] + usual[place] - rival[place % len(rival)]
    missed_by_rival = _scatter(others)
    for row in range(count):  # A profile also mends a trend that is out of date, but is no cycle.
        others[row] -= unexplained * period.passed[row]
    missed, missed_by_rival = _scatter(period.errors), min(missed_by_rival, _scatter(others))
    if profile.periods == 1 and len(rival) == 1:
        for row in range(count):  # Nor is it one if it only undoes a trend that was a single step.
            others[row] += (unexplained + profile.rise) * period.passed[row]
        missed_by_rival = min(missed_by_rival, _scatter(others))
    # Half floats round a trend by this much, which no profile should get credit for.
    rounding = count * (0.01 * abs(profile.rise) + 1e-13 * abs(profile.level)) + 1e-300
    benefit = max(1 - (missed + rounding) / (missed_by_rival + rounding), -0.3)
    periods = min(profile.periods, tuned.PERIODS_REMEMBERED)
    profile.benefit += (benefit - profile.benefit) / periods
    profile.useless = min(profile.useless + 1, 255) if benefit < 0 else 0
    if profile.useless > marks.LONGEST_RUN:  # Longer than a long weekend: the cycle has ceased.
        profile.benefit = min(profile.benefit, 0.0)
    # Few periods and few segments can show a benefit by chance. Once in use, it stays until useless.
    needed = 0.12 * (1 + 1 / periods) + 2 / (count * periods)
    if len(rival) == 1:  # A quick rhythm, such as a duty cycle, may fall in step for a day or two.
        needed += tuned.QUICK_CAUTION * _quickness(usual) ** 2 / periods
    profile.in_use = profile.benefit > (0.03 if profile.in_use else needed)


@part
def _quickness(usual: np.ndarray) -> float:
    """From 0 for a profile that moves once a period, to 1 for one that moves at every segment."""
    moved = 0.0
    for place in range(len(usual)):
        moved += abs(usual[place] - usual[place - 1])
    return min(moved / (_scatter(usual) + 1e-300), 1.0)


@part
def _scatter(values: np.ndarray) -> float:
    centre, total = median(values), 0.0
    for value in values:
        total += abs(value - centre)
    return total


@part
def _follow_swell(profile: Row, period: _Period, usual: np.ndarray) -> None:
    """Scale the whole profile when two periods in a row find the cycle larger, or smaller."""
    shared = square = 0.0
    centre = median(usual)
    for row in range(len(period.errors)):
        own = usual[period.places[row]] - centre
        shared, square = shared + period.errors[row] * own, square + own * own
    swell = shared / square if abs(shared) < tuned.LARGEST_SWELL * square else 0.0
    growth = agreed(swell, wide(profile.swell))
    profile.swell = swell
    for row in range(len(period.errors)):
        period.errors[row] -= growth * (usual[period.places[row]] - centre)
    for place in range(len(usual)):
        usual[place] += growth * (usual[place] - centre)


@allocating
def _correct(profile: Row, segments: np.ndarray, period: _Period, usual: np.ndarray) -> None:
    sizes = np.empty(len(period.errors))
    for row in range(len(sizes)):
        sizes[row] = abs(period.errors[row])
    size = min(MAD_TO_SIGMA * median(sizes), LARGEST_SINGLE)
    # One absurd value would take up all of the segments' 16 bits.
    absurd = 100 * quantile(sizes, 0.9) or math.inf
    if profile.periods <= 1 or profile.typical_error == 0:
        profile.typical_error = size
    far = tuned.FAR_SEGMENT * max(profile.typical_error, profile.unit)
    pace = (
        1
        / min(profile.periods + 1, tuned.PERIODS_REMEMBERED)
        * (tuned.ODD_PACE if size > far else 1.0)
    )
    profile.typical_error += (min(size, far) - profile.typical_error) / 3
    # Three days off in a row must not undo a profile that has proved itself.
    patience = marks.LONGEST_RUN if profile.in_use and profile.periods > 2 else 1
    far_segments = completed = 0
    for row in range(len(sizes)):
        run = _run_after(segments[period.places[row]], period.errors[row], far)
        far_segments, completed = far_segments + (run != 0), completed + (abs(run) > patience)
    # A weekend completes the runs of a few segments that were slightly off before it. Its errors are
    # not theirs, and would leave a notch in the profile.
    is_day_off = far_segments > len(sizes) / 4 and completed < far_segments / 3

    for row in range(len(sizes)):
        place, error = period.places[row], period.errors[row]
        segment = segments[place]
        run = _run_after(segment, error, far)
        if is_day_off:
            run = min(max(run, -patience), patience)
        if abs(run) > patience or not marks.is_known(segment):
            usual[place] += clamp(error, absurd) * (0.85 if run else 1.0)
            run = 0
        else:
            usual[place] += pace * clamp(error, far)
        if run and profile.periods == 1:  # Two periods disagree, and either may be right.
            doubt = marks.half_octaves(abs(error) / least_roughness(profile))
            marks.set_roughness(segment, max(marks.roughness_of(segment), doubt))
        marks.set_run(segment, run)


@part
def _run_after(segment: Row, error: float, far: float) -> int:
    if abs(error) <= far or not marks.is_known(segment):
        return 0
    return max(marks.run_of(segment), 0) + 1 if error > 0 else min(marks.run_of(segment), 0) - 1
