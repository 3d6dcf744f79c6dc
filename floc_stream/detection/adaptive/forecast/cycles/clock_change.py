"""Noticing that a series' day has moved by an hour, as when its own clocks go to summer time."""

import numpy as np

from floc_stream.compiled import Row, part
from floc_stream.detection.adaptive import tuned
from floc_stream.detection.adaptive.numeric import float64, from_bfloat16, to_bfloat16


@part
def follow_clock_change(profile: Row, segments: np.ndarray, hours_ahead: int) -> int:
    """The hours, 1 or -1, by which a move explains the latest errors, or else 0.

    The errors that it explains are corrected, so that the profile does not learn them.
    """
    if not profile.in_use or abs(profile.last_error) < tuned.CLOCK_CLEAR * profile.typical_error:
        return 0
    for hours in range(-1, 2, 2):
        if abs(hours_ahead + hours) <= 1 and _is_explained(profile, segments, hours):
            for back in range(tuned.CLOCK_HOURS * len(segments) // 24):
                segment = segments[(profile.number - back) % len(segments)]
                if segment.error:
                    segment.error = to_bfloat16(
                        from_bfloat16(segment.error) - _move(profile, segments, back, hours)
                    )
            profile.last_error -= _move(profile, segments, 0, hours)
            return hours
    return 0


@part
def _move(profile: Row, segments: np.ndarray, back: int, hours: int) -> float:
    """The error that a move would cause, so many segments back."""
    number = profile.number - back
    moved = segments[(number + hours * len(segments) // 24) % len(segments)].usual
    return (float64(moved) - segments[number % len(segments)].usual) * profile.unit


@part
def _is_explained(profile: Row, segments: np.ndarray, hours: int) -> bool:
    """Whether a move by `hours` explains the latest errors, and better than a ramp or a scaling."""
    count = total = square = left_total = left_square = 0.0
    for back in range(tuned.CLOCK_HOURS * len(segments) // 24):
        segment = segments[(profile.number - back) % len(segments)]
        if segment.error:
            error = from_bfloat16(segment.error)
            left = error - _move(profile, segments, back, hours)
            count, total, square = count + 1, total + error, square + error * error
            left_total, left_square = left_total + left, left_square + left * left
    if count < tuned.CLOCK_SEGMENTS:
        return False
    scatter = square - total * total / count
    clear = tuned.CLOCK_CLEAR * max(profile.typical_error, 100.0 * profile.unit)
    if scatter <= count * clear * clear:
        return False
    unexplained = left_square - left_total * left_total / count
    # A quiet day's slow rise looks much like a late one, and so does a ramp. Neither is a move.
    alternative = max(
        _share_explained(profile, segments, True), _share_explained(profile, segments, False)
    )
    return unexplained < scatter * min(tuned.CLOCK_UNEXPLAINED, 1 - alternative)


@part
def _share_explained(profile: Row, segments: np.ndarray, by_ramp: bool) -> float:
    """The share of the latest errors' variance that a ramp, or else a scaled profile, explains."""
    count = errors = shapes = error_squares = shape_squares = products = 0.0
    for back in range(tuned.CLOCK_HOURS * len(segments) // 24):
        segment = segments[(profile.number - back) % len(segments)]
        if segment.error:
            error, shape = (
                from_bfloat16(segment.error),
                1.0 * back if by_ramp else float64(segment.usual),
            )
            count, errors, shapes = count + 1, errors + error, shapes + shape
            error_squares, shape_squares = error_squares + error**2, shape_squares + shape**2
            products += error * shape
    spreads = (error_squares - errors**2 / count) * (shape_squares - shapes**2 / count)
    return (products - errors * shapes / count) ** 2 / spreads if spreads > 0 else 0.0
