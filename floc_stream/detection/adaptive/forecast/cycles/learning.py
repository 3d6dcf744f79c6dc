"""What a profile learns at the end of a period, and whether it is worth using."""

import math
from typing import NamedTuple

import numpy as np

from floc_stream.compiled import Row, allocating, part
from floc_stream.detection.adaptive import tuned
from floc_stream.detection.adaptive.forecast.cycles import segments as segment_marks
from floc_stream.detection.adaptive.numeric import (
    LARGEST_SINGLE,
    MAD_TO_SIGMA,
    TINY,
    clamp,
    float64,
    from_bfloat16,
    median,
    minmod,
    quantile,
)

LARGEST_USUAL = 32_000  # In a segment's 16 bits.

_FEWEST_OF = 4  # A period is learnt from if one in this many of the known segments had records.
_RISE_ERROR, _LEVEL_ERROR = 0.01, 1e-13  # Rounding, for which no profile should get credit.
# An error is cut to this many times the size that most segments' stay under. One absurd value
# would else take up all of the segments' 16 bits.
_ABSURD, _MOST_SEGMENTS = 100, 0.9
_ERROR_MEMORY = 3  # Periods over which the typical error is averaged.
# In a day off, this share of the segments is far off, and few of those had been before.
_DAY_OFF, _FEW_RUNS = 1 / 4, 1 / 3
_ADOPTED = 0.85  # The share of a far error that is adopted once it recurs; the rest may be noise.


class _Period(NamedTuple):
    """The segments that had records, in the order of time."""

    indexes: np.ndarray
    errors: np.ndarray
    passed: np.ndarray  # The share of the period, less a half.


@allocating
def learn_period(profile: Row, segments: np.ndarray, alternative: np.ndarray) -> None:
    """Update the profile from the errors of the period that has ended.

    `alternative` is what would be expected without this profile, repeated to fill the period.
    """
    period = _take_errors(profile, segments)
    if len(period.indexes) == 0:
        return
    usual = np.empty(len(segments))
    for index in range(len(segments)):
        usual[index] = segments[index].usual * float64(profile.unit)
    unexplained = _take_out_trend(profile, period, usual)
    if profile.periods:
        _weigh_benefit(profile, period, usual, alternative, unexplained)
    _correct(profile, segments, period, usual)
    _store_usual(profile, segments, usual)
    profile.periods = min(profile.periods + 1, 255)


@part
def _store_usual(profile: Row, segments: np.ndarray, usual: np.ndarray) -> None:
    """Store the usual values in 16 bits, interpolating segments that no record has reached."""
    largest, last = 0.0, -1
    for index in range(2 * len(segments)):
        if segment_marks.is_known(segments[index % len(segments)]):
            own, earlier = usual[index % len(segments)], usual[last % len(segments)]
            for gap in range(last + 1 if last >= 0 else index, index):
                usual[gap % len(segments)] = earlier + (own - earlier) * (gap - last) / (
                    index - last
                )
            largest, last = max(largest, abs(own)), index
    profile.unit = min(largest, LARGEST_SINGLE) / LARGEST_USUAL
    for index in range(len(segments)):
        units = usual[index] / profile.unit if profile.unit else 0.0
        segments[index].usual = math.floor(clamp(units, float64(LARGEST_USUAL)) + 0.5)


@allocating
def _take_errors(profile: Row, segments: np.ndarray) -> _Period:
    """Take the errors out of the segments. If too few, they are left for the next period."""
    indexes, errors = np.empty(len(segments), np.int64), np.empty(len(segments))
    passed, count, known = np.empty(len(segments)), 0, 0
    for order in range(len(segments)):
        index = (profile.first_place + order) % len(segments)
        known += segment_marks.is_known(segments[index])
        if segments[index].error:
            indexes[count], errors[count] = index, from_bfloat16(segments[index].error)
            passed[count] = (order + 0.5) / len(segments) - 0.5
            count += 1
    if count < max(2, known // _FEWEST_OF):
        count = 0
    for row in range(count):
        segments[indexes[row]].error = 0
    return _Period(indexes[:count], errors[:count], passed[:count])


@allocating
def _take_out_trend(profile: Row, period: _Period, usual: np.ndarray) -> float:
    """Move the period's own level and trend out of its errors, and into the profile.

    A jump imitates a trend between periods, and a wrong profile imitates one within a period. So
    the trend changes only as far as both show it.

    Returns how much more the level has risen in this period than the trend now says.
    """
    errors, passed, count = period.errors, period.passed, len(period.errors)
    shift, steeper, old_rise = median(errors), 0.0, float64(profile.rise)
    if profile.periods == 1:
        # The first period's trend went into the profile. It shows as a shift from end to end.
        quarter = max(count // 4, 1)
        profile.rise = minmod(median(errors[:quarter]), median(errors[count - quarter :]))
        for order in range(len(usual)):
            index = (profile.first_place + order) % len(usual)
            usual[index] -= profile.rise * ((order + 0.5) / len(usual) - 0.5)
    elif profile.periods:
        half = count // 2
        apart = median(passed[half:]) - median(passed[:half])
        steeper = minmod((median(errors[half:]) - median(errors[:half])) / apart, shift)
        profile.rise = clamp(profile.rise + steeper, LARGEST_SINGLE)
    for row in range(count):
        errors[row] -= shift + steeper * passed[row]
    profile.level += shift + profile.rise
    profile.last_error -= shift + steeper / 2
    return shift + old_rise - profile.rise


@allocating
def _weigh_benefit(
    profile: Row, period: _Period, usual: np.ndarray, alternative: np.ndarray, unexplained: float
) -> None:
    """Update the share of the errors that the profile saves, and decide whether it is in use."""
    count = len(period.errors)
    others = np.empty(count)
    for row in range(count):
        index = period.indexes[row]
        others[row] = period.errors[row] + usual[index] - alternative[index % len(alternative)]
    missed_without = _scatter(others)
    for row in range(count):  # A profile gets no credit for correcting a trend that is out of date.
        others[row] -= unexplained * period.passed[row]
    missed, missed_without = _scatter(period.errors), min(missed_without, _scatter(others))
    if profile.periods == 1 and len(alternative) == 1:
        # Nor does it get any for undoing a trend that was really a single step.
        for row in range(count):
            others[row] += (unexplained + profile.rise) * period.passed[row]
        missed_without = min(missed_without, _scatter(others))
    rounding = count * (_RISE_ERROR * abs(profile.rise) + _LEVEL_ERROR * abs(profile.level)) + TINY
    benefit = max(1 - (missed + rounding) / (missed_without + rounding), tuned.WORST_BENEFIT)
    periods = min(profile.periods, tuned.PERIODS_REMEMBERED)
    profile.benefit += (benefit - profile.benefit) / periods
    profile.useless = min(profile.useless + 1, 255) if benefit < 0 else 0
    # Longer than a long weekend: the cycle has ceased.
    if profile.useless > segment_marks.LONGEST_RUN:
        profile.benefit = min(profile.benefit, 0.0)
    # Few periods and few segments can show a benefit by chance. Once in use, a profile stays until
    # it is useless.
    needed = tuned.BENEFIT_TO_START * (1 + 1 / periods) + 2 / (count * periods)
    # A quick rhythm, such as a duty cycle, may fall in step for a day or two.
    if len(alternative) == 1:
        needed += tuned.QUICK_CAUTION * _quickness(usual) ** 2 / periods
    profile.in_use = profile.benefit > (tuned.BENEFIT_TO_STAY if profile.in_use else needed)


@part
def _quickness(usual: np.ndarray) -> float:
    """From 0 for a profile that moves once a period, to 1 for one that moves at every segment."""
    moved = 0.0
    for index in range(len(usual)):
        moved += abs(usual[index] - usual[index - 1])
    return min(moved / (_scatter(usual) + TINY), 1.0)


@part
def _scatter(values: np.ndarray) -> float:
    """The sum of the absolute deviations from the median."""
    centre, total = median(values), 0.0
    for value in values:
        total += abs(value - centre)
    return total


@allocating
def _correct(profile: Row, segments: np.ndarray, period: _Period, usual: np.ndarray) -> None:
    """Move each segment's usual value towards this period's.

    A far error is clipped, unless it has recurred in the same direction for several periods.
    """
    sizes = np.empty(len(period.errors))
    for row in range(len(sizes)):
        sizes[row] = abs(period.errors[row])
    size = min(MAD_TO_SIGMA * median(sizes), LARGEST_SINGLE)
    largest_error = _ABSURD * quantile(sizes, _MOST_SEGMENTS) or math.inf
    if profile.periods <= 1 or profile.typical_error == 0:
        profile.typical_error = size
    far = tuned.FAR_SEGMENT * max(profile.typical_error, profile.unit)
    learning_rate = (
        1
        / min(profile.periods + 1, tuned.PERIODS_REMEMBERED)
        * (tuned.ODD_LEARNING_RATE if size > far else 1.0)
    )
    profile.typical_error += (min(size, far) - profile.typical_error) / _ERROR_MEMORY
    # Three days off in a row must not undo a profile that has proved itself.
    patience = segment_marks.LONGEST_RUN if profile.in_use and profile.periods > 2 else 1
    far_segments = completed = 0
    for row in range(len(sizes)):
        run = _run_after(segments[period.indexes[row]], period.errors[row], far)
        far_segments, completed = far_segments + (run != 0), completed + (abs(run) > patience)
    # A weekend completes the runs of a few segments that were slightly off before it. Adopting its
    # errors there would leave a notch in the profile.
    is_day_off = far_segments > _DAY_OFF * len(sizes) and completed < _FEW_RUNS * far_segments

    for row in range(len(sizes)):
        index, error = period.indexes[row], period.errors[row]
        segment = segments[index]
        run = _run_after(segment, error, far)
        if is_day_off:
            run = min(max(run, -patience), patience)
        if abs(run) > patience or not segment_marks.is_known(segment):
            usual[index] += clamp(error, largest_error) * (_ADOPTED if run else 1.0)
            run = 0
        else:
            usual[index] += learning_rate * clamp(error, far)
        segment_marks.set_run(segment, run)


@part
def _run_after(segment: Row, error: float, far: float) -> int:
    """The segment's signed run of far errors, once this error is counted."""
    if abs(error) <= far or not segment_marks.is_known(segment):
        return 0
    return (
        max(segment_marks.run_of(segment), 0) + 1
        if error > 0
        else min(segment_marks.run_of(segment), 0) - 1
    )
