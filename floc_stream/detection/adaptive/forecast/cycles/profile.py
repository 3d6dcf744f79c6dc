"""A cycle's profile, and how a segment's records are gathered into one error.

A series is modelled as `level` + `rise` x (the share of the period that has passed, less a half) +
the segment's usual value. The errors of a whole period wait in the segments, until `learning` can
separate the period's own level and trend from what the profile got wrong.
"""

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import tuned
from floc_stream.detection.adaptive.forecast.cycles.segments import (
    half_octaves,
    roughness_of,
    set_roughness,
)
from floc_stream.detection.adaptive.numeric import LARGEST_SINGLE, TINY, clamp, float64, to_bfloat16

PROFILE = np.dtype(
    [
        ("number", "<i8"),  # The segment that is being filled, counted from the epoch.
        ("level", "<f8"),
        ("first_value", "<f8"),  # In that segment. The next three are relative to it.
        ("total", "<f4"),
        ("high", "<f4"),
        ("low", "<f4"),
        ("count", "<u4"),
        ("last_error", "<f4"),  # Of the segment before.
        ("rise", "<f4"),
        # The size of one unit of a segment's 16-bit `usual`.
        ("unit", "<f4"),
        ("typical_error", "<f4"),
        ("typical_roughness", "<f4"),
        ("benefit", "<f4"),  # The share of the errors that the profile has lately saved.
        ("first_place", "<u2"),  # The index of the segment with which periods begin.
        ("closed", "u1"),  # Segments so far, up to 2.
        ("periods", "u1"),  # How many periods it has learnt from.
        ("useless", "u1"),  # Periods in a row in which it saved none.
        ("in_use", "?"),
    ]
)

# An error of exactly zero is stored as this bfloat16, since 0 means that no record came.
_NEGATIVE_ZERO = 0x8000
_OUTLYING_LEVEL = 1000  # A first segment that is this many times the second was an outlier.
_LEAST_ROUGHNESS = 4.0  # In the profile's units: less may be their rounding.
_ROUGHNESS_RATE, _YOUNG_ROUGHNESS_RATE = 0.0125, 0.06  # The typical roughness' step at a segment.
_MOST_FALL, _MOST_RISE = 3, 8  # Half octaves by which a segment's roughness moves in one period.


@inlined
def gather(profile: Row, value: float) -> None:
    """Add a value to the segment that is being filled."""
    if profile.count == 0:
        profile.first_value = value
        profile.total = profile.high = profile.low = 0.0
    offset = clamp(value - profile.first_value, LARGEST_SINGLE)
    profile.total += offset
    profile.high, profile.low = max(profile.high, offset), min(profile.low, offset)
    profile.count += 1


@part
def close_segment(profile: Row, segments: np.ndarray) -> float:
    """Store the error of the records that were gathered. Returns their mean, extremes aside."""
    index, mean = profile.number % len(segments), profile.total / profile.count
    if profile.count >= 3:
        mean = (float64(profile.total) - profile.high - profile.low) / (profile.count - 2)
    segment, value = segments[index], profile.first_value + mean
    # Errors have few digits, so the first level must be near the series, and not an outlier.
    if profile.closed == 0 or (
        profile.closed == 1 and abs(profile.level) > _OUTLYING_LEVEL * abs(value)
    ):
        profile.level = value
    profile.closed = min(profile.closed + 1, 2)
    passed = ((index - profile.first_place) % len(segments) + 0.5) / len(segments)
    expected = profile.level + profile.rise * (passed - 0.5) + segment.usual * float64(profile.unit)
    error = clamp(value - expected, LARGEST_SINGLE)
    segment.error = to_bfloat16(error) or _NEGATIVE_ZERO

    moved = error - profile.last_error - mean
    _note_roughness(profile, segment, max(abs(moved + profile.high), abs(moved + profile.low)))
    profile.last_error, profile.count = error, 0
    return value


@inlined
def least_roughness(profile: Row) -> float:
    return max(profile.typical_roughness, _LEAST_ROUGHNESS * profile.unit) + TINY


@inlined
def leeway_in(profile: Row, segment: Row) -> float:
    """How far from the profile a record may lie and mean nothing. 0 in an ordinary segment."""
    if roughness_of(segment) < tuned.UNSURE_SEGMENT:
        return 0.0
    return tuned.LEEWAY * least_roughness(profile) * 2.0 ** (roughness_of(segment) / 2)


@inlined
def _note_roughness(profile: Row, segment: Row, roughness: float) -> None:
    """Update the profile's typical roughness, and this segment's roughness relative to it."""
    if profile.typical_roughness == 0:
        profile.typical_roughness = min(roughness, LARGEST_SINGLE)
    # These steps balance where a quarter of the segments are rougher.
    learning_rate = _ROUGHNESS_RATE if profile.periods > 1 else _YOUNG_ROUGHNESS_RATE
    profile.typical_roughness *= (
        1 + 3 * learning_rate if roughness > profile.typical_roughness else 1 - learning_rate
    )
    if profile.periods == 0:  # With no profile yet, even a smooth slope is rough.
        return
    new, old = half_octaves(roughness / least_roughness(profile)), roughness_of(segment)
    if profile.periods > 1:  # One incident must not make a segment unsure.
        most_rise = tuned.UNSURE_SEGMENT - 1 if old < tuned.UNSURE_SEGMENT else _MOST_RISE
        new = old + min(max(int((new - old) / 2), -_MOST_FALL), most_rise)
    set_roughness(segment, new)
